"""Read a user's TOML file into a ``Spec``, and report all of its mistakes with their lines."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from twin.core.errors import InputError
from twin.core.measures import in_metric
from twin.core.text import decode
from twin.model.spec import KeyPath, Problem
from twin.model.validation_errors import MAX_PROBLEMS, explained, shown_value

MAX_BYTES = 2_000_000

Model = TypeVar("Model", bound=BaseModel)

_KEY = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_DOTTED = rf"{_KEY}(?:\s*\.\s*{_KEY})*"


def read_text(path: Path) -> str:
    """The text of a file, however an editor saved it."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES // 1_000_000} MB")
    return unicodedata.normalize("NFC", decode(data, path))  # An accent, however typed, is one.


def parse(text: str, origin: str, newest_format: int = 1) -> dict[str, Any]:
    """The tables of a TOML text whose format this version can read."""
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{origin}: not valid TOML: nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{origin}: not valid TOML: {error}{_hint(text, str(error))}") from None
    version = data.get("format")
    if isinstance(version, int) and version > newest_format:
        raise InputError(
            f"{origin}: format: {shown_value(version)} is newer than this version reads "
            f"({newest_format}); upgrade mrf-twin"
        )
    return data


def table_in(parent: dict[str, Any], key: str) -> dict[str, Any]:
    """An unchecked table. It is empty if the key is missing or holds something else."""
    return value if isinstance(value := parent.get(key), dict) else {}


def tables_in(parent: dict[str, Any], key: str) -> dict[str, dict[str, Any]]:
    """The same for a table of tables, such as ``units``."""
    return {name: table_in(parent[key], name) for name in table_in(parent, key)}


def _hint(text: str, message: str) -> str:
    found, lines = re.search(r"line (\d+)", message), text.split("\n")
    line = lines[int(found[1]) - 1] if found and int(found[1]) <= len(lines) else ""
    if message.startswith("Cannot declare"):
        return "; move these keys into the table of that name further up"
    if re.search("[\u201c\u201d\u201e\u2018\u2019]", line):
        return "; use straight quotes"
    if re.search("[\u00a0\u202f\u200b]", line):
        return "; this line holds a special space character, so type it again"
    if re.search(r"= *-?\d+,\d", line[:1000]):
        return "; use a decimal point"
    has_unit = re.search(r"= *-?[\d.]+ *(/ *)?[a-df-zA-DF-Z]", line[:1000])
    return '; put a number with its unit in quotes, as "96 in"' if has_unit else ""


class Mistakes(Exception):
    """Problems by their keys. ``located`` adds their file and lines."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems


def validated(
    model: type[Model], data: object, text: str, origin: str, also: Iterable[Problem] = ()
) -> Model:
    """``data`` as a ``model``, or an ``InputError`` with its mistakes and those in ``also``."""
    try:
        return checked(model, data, also)
    except Mistakes as mistakes:
        raise located(mistakes.problems, text, origin) from None


def checked(model: type[Model], data: object, also: Iterable[Problem] = ()) -> Model:
    problems: list[Problem] = []
    try:
        result = model.model_validate(in_metric(data))
    except ValidationError as error:
        problems += explained(model, data, error)
    problems += islice(also, max(MAX_PROBLEMS - len(problems), 0) + 1)
    if problems:
        raise Mistakes(*problems)
    return result


def located(problems: Iterable[Problem], text: str, origin: str) -> InputError:
    """An error that gives each problem's file, line and key, in the order of the file."""
    lines = _key_lines(text)
    found = []
    for path, message in dict.fromkeys(problems):
        line = next((lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in lines), 0)
        place = f"{origin}, line {line}" if line else origin
        found.append((line, ": ".join(filter(None, [place, shown_key(path), message]))))
    messages = [message for _, message in sorted(found, key=lambda item: item[0])]
    if len(messages) > MAX_PROBLEMS:
        messages[MAX_PROBLEMS:] = [f"{origin}: there are more mistakes; correct these first"]
    return InputError(*messages)


def shown_key(path: KeyPath) -> str:
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path)[1:200]


def split_key(dotted: str) -> tuple[str, ...]:
    """The parts of a dotted key. One with dots of its own is quoted, and ``a[1]`` is ``a.1``."""
    dotted = dotted if '"' in dotted or "'" in dotted else re.sub(r"\[(\d+)\]", r".\1", dotted)
    parts = re.findall(r'"[^"]*"|\'[^\']*\'|[^.]+', dotted)
    return tuple(re.sub(r"""^(["'])(.*)\1$""", r"\2", part.strip()) for part in parts)


def join_key(parts: Iterable[str]) -> str:
    """The inverse of ``split_key``.

    >>> print(join_key(["units", "belt[1]", "to"]), join_key(["units", '2" screen', "to"]))
    units."belt[1]".to units.'2" screen'.to
    """
    return ".".join(map(_quoted, parts))


def _quoted(part: str) -> str:
    if '"' in part:
        return f"'{part}'"
    return f'"{part}"' if re.search(r"[.\[]|^'", part) else part


def _key_lines(text: str) -> dict[KeyPath, int]:
    lines: dict[KeyPath, int] = {}
    table: KeyPath = ()
    repeats: dict[KeyPath, int] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        if header := re.match(rf"\s*(\[\[?)\s*({_DOTTED})\s*\]", line[:500]):
            table = split_key(header[2])
            if header[1] == "[[":
                repeats[table] = repeats.get(table, -1) + 1
                table = (*table, repeats[table])
            lines.setdefault(table, number)
        elif key := re.match(rf"\s*({_DOTTED})\s*=", line[:500]):
            lines.setdefault((*table, *split_key(key[1])), number)
    return lines
