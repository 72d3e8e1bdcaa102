"""Read a user's TOML file into a ``Spec``, and report all of its mistakes with their lines."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from twin.core.errors import InputError, nearest, unknown
from twin.core.measures import in_metric, key_advice, quantity_problem
from twin.core.text import decode
from twin.model.spec import KeyPath, Problem

MAX_BYTES = 2_000_000
_MAX_PROBLEMS = 100
_MISSING = "is missing"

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
            f"{origin}: format: {_shown(version)} is newer than this version reads "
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
        problems += _explained(model, data, error)
    problems += islice(also, max(_MAX_PROBLEMS - len(problems), 0) + 1)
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
    if len(messages) > _MAX_PROBLEMS:
        messages[_MAX_PROBLEMS:] = [f"{origin}: there are more mistakes; correct these first"]
    return InputError(*messages)


def shown_key(path: KeyPath) -> str:
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path)[1:200]


def split_key(dotted: str) -> tuple[str, ...]:
    """The parts of a dotted key. One with dots of its own is quoted, and ``a[1]`` is ``a.1``."""
    dotted = dotted if '"' in dotted or "'" in dotted else re.sub(r"\[(\d+)\]", r".\1", dotted)
    parts = re.findall(r'"[^"]*"|\'[^\']*\'|[^.]+', dotted)
    return tuple(part.strip().strip("\"'") for part in parts)


def join_key(parts: Iterable[str]) -> str:
    return ".".join(f'"{part}"' if "." in part else part for part in parts)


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


def _explained(model: type[BaseModel], data: object, error: ValidationError) -> Iterator[Problem]:
    """One problem for each mistake, and none for what only follows from another."""
    details = error.errors(include_url=False)[: 2 * _MAX_PROBLEMS]
    paths = [_path(data, detail["loc"], detail["type"] == "missing") for detail in details]
    problems: dict[KeyPath, list[str]] = {}
    misspelt = set()
    for detail, path in zip(details, paths, strict=True):
        kind, context, given = detail["type"], detail.get("ctx", {}), detail["input"]
        if kind.endswith("_type") or kind == "too_short":
            # Of a key that may be one thing or another, only the reading that got furthest counts.
            others = [(d["type"], p) for d, p in zip(details, paths, strict=True)]
            deeper = any(p[: len(path)] == path != p for _, p in others)
            nearer = any(p == path and not t.endswith("_type") and t != kind for t, p in others)
            if deeper or nearer:
                continue
        key = next((part for part in reversed(path) if isinstance(part, str)), "")
        if kind == "extra_forbidden":
            keys = _keys_at(model, detail["loc"][:-1])
            misspelling = nearest(key, keys), unknown("key", key, keys)
            meant, message = key_advice(key, given, keys) or misspelling
            misspelt.add((*path[:-1], meant))
        elif (
            kind == "float_type"
            and isinstance(given, str)
            and (why := quantity_problem(key, given))
        ):
            message = why
        elif kind in ("missing", "union_tag_not_found"):
            path, message = path if kind == "missing" else (*path, "kind"), _MISSING
        elif kind == "union_tag_invalid":
            kinds = re.findall(r"'([^']*)'", context["expected_tags"])
            path, message = (*path, "kind"), unknown("kind", context["tag"], kinds)
        elif kind == "literal_error" and isinstance(given, str) and "'" in context["expected"]:
            message = unknown("choice", given, re.findall(r"'([^']*)'", context["expected"]))
        elif kind == "value_error":
            message = str(context["error"])
        else:
            shown = "" if isinstance(given, dict | list) else f", not {_shown(given)}"
            message = _plainly(detail["msg"]) + shown
            if isinstance(given, float) and isinstance(typed := _at(data, path), str):
                message += f" (which is {typed!r})"
        if kind.endswith("_type") and path in problems and message not in problems[path]:
            other_type = problems[path].pop().partition(", not ")[0]
            message = other_type + message.replace("must be", " or")
        problems.setdefault(path, []).append(message)
    for path, messages in problems.items():
        yield from ((path, m) for m in messages if m != _MISSING or path not in misspelt)


def _shown(value: object) -> str:
    """A value as the file spells it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and value.bit_length() > 200:
        return "a number this long"
    return (repr(value) if isinstance(value, str) else str(value))[:60]


def _plainly(message: str) -> str:
    message = re.sub(r"^\w+ should", "must", message).replace(" after validation", "")
    message = re.sub(r"a valid dictionary.*", "a table", message).replace("valid tuple", "list")
    message = re.sub(r"a valid boolean.*", "true or false", message)
    message = message.replace("a valid string", "text in quotes").replace("a valid ", "a ")
    message = message.replace("less than or equal to", "at most").replace("a integer", "an integer")
    return message.replace("greater than or equal to", "at least").replace("1" + "0" * 12, "1e12")


def _path(data: Any, location: KeyPath, missing: bool) -> KeyPath:
    """A pydantic location, without the names of the types that it tried."""
    path = []
    for depth, part in enumerate(location, start=1):
        in_list = isinstance(data, list | tuple) and isinstance(part, int) and part < len(data)
        is_tag = isinstance(data, dict) and data.get("kind") == part and depth < len(location)
        if in_list or (isinstance(data, dict) and part in data and not is_tag):
            path.append(part)
            data = data[part]
        elif missing and depth == len(location):
            path.append(part)
    return tuple(path)


def _at(data: Any, path: KeyPath) -> object:
    for part in path:
        data = data[part]
    return data


def _keys_at(model: type[BaseModel], location: KeyPath) -> list[str]:
    """The keys of the table that a pydantic location leads to."""

    def models_in(annotation: object) -> list[type[BaseModel]]:
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            return [annotation]
        return [found for argument in get_args(annotation) for found in models_in(argument)]

    candidates = [model]
    for part in location:
        tagged = [
            m for m in candidates if getattr(m.model_fields.get("kind"), "default", 0) == part
        ]
        fields = [m.model_fields[str(part)] for m in candidates if part in m.model_fields]
        inner = [found for field in fields for found in models_in(field.annotation)]
        candidates = tagged or (inner if len(candidates) == 1 else []) or candidates
    return [field.alias or key for m in candidates for key, field in m.model_fields.items()]
