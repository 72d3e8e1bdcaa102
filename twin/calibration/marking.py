"""Write fitted values into a plant file's text: its comments stay, and each value gets a source."""

import textwrap
import tomllib
from collections.abc import Sequence
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable

from twin.calibration.findings import Finding, TomlValue, joined
from twin.model.plantfile import changed_text
from twin.model.spec import Key
from twin.model.tomlfile import join_key
from twin.render.formatter import one_line


def marked_text(text: str, findings: Sequence[Finding]) -> str:
    for finding in findings:
        changes = {value.key: value.fitted for value in finding.values if value.determined}
        source = one_line(finding.source)
        plain = changed_text(text, finding.changes())
        try:
            text = _marked(text, changes, source)
            if tomllib.loads(text) == tomllib.loads(plain):
                continue
        except (TOMLKitError, ValueError, AttributeError):
            pass
        # Dotted keys and tables in several pieces have no one line to mark.
        listed = textwrap.wrap(f"Fitted from {source}: {joined(map(join_key, changes))}", 98)
        text = "".join(f"# {line}\n" for line in listed) + plain
    return text


def _marked(text: str, changes: dict[Key, TomlValue], source: str) -> str:
    document = tomlkit.parse(text)
    lines: dict[Key, tuple[Any, list[str]]] = {}
    for key, value in changes.items():
        table: Any = document
        line: tuple[Any, int] | None = None  # The table whose line holds the value, and its depth.
        for depth, part in enumerate(key):
            last = depth == len(key) - 1
            if last and value is None:
                del table[part]
                break
            if last or part not in table:
                new = tomlkit.inline_table() if depth else tomlkit.table()
                _put(table, part, _item(value) if last else new)
            if line is None and (last or isinstance(table[part], InlineTable)):
                line = table, depth
            table = table[part]
        if line and value is not None:
            holder, depth = line
            lines.setdefault(key[: depth + 1], (holder, []))[1].extend(key[depth + 1 : depth + 2])
    for key, (holder, inner) in lines.items():
        item = holder[key[-1]]
        if isinstance(item, InlineTable):
            holder[key[-1]] = tomlkit.value(_inline(item))
            item = holder[key[-1]]
        which = f" ({joined(inner)})" if inner and set(inner) != set(item) else ""
        mark = f"# Fitted{which} from {source}"
        if mark not in item.trivia.comment:
            item.trivia.comment = f"{item.trivia.comment} {mark}".strip()
            item.trivia.comment_ws = item.trivia.comment_ws or " "
    return tomlkit.dumps(document)


def _inline(table: InlineTable) -> str:
    """Spaced as people write it."""
    pairs = (
        f"{tomlkit.key(k).as_string()} = "
        + (_inline(v) if isinstance(v, InlineTable) else tomlkit.item(v).as_string())
        for k, v in table.items()
    )
    return f"{{ {', '.join(pairs)} }}"


def _item(value: TomlValue) -> object:
    if not isinstance(value, list):
        return value
    rows = textwrap.wrap(", ".join(map(repr, value)), 94)
    return tomlkit.array("[\n" + "".join(f"    {row}\n" for row in rows) + "]")


def _put(table: Any, key: str, value: object) -> None:
    """A new key goes before the comments at a table's end, which are about the next table."""
    tail = []
    if isinstance(table, tomlkit.items.Table) and key not in table:
        while table.value.body and table.value.body[-1][0] is None:
            tail.append(table.value.body.pop())
    table[key] = value
    if tail:
        table.value.body.extend(reversed(tail))
