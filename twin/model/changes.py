"""Write changes, as ``--set`` gives them, into the unchecked tables of a plant file."""

import tomllib
from collections.abc import Iterable, Mapping, MutableMapping
from copy import deepcopy
from typing import Any

from twin.core.errors import InputError, unknown
from twin.model.dotted import flattened, spelled_out
from twin.model.materials import filled_mix
from twin.model.spec import Key
from twin.model.tomlfile import split_key

Changes = Mapping[str, object] | Iterable[str] | None
"""New values by dotted key, or texts such as ``units.trommel.rpm=12``. ``None`` removes a key."""


def parse_changes(changes: Changes) -> dict[str, object]:
    """Changes as values by dotted key. A value that is not TOML is taken as text."""
    if isinstance(changes, Mapping):
        return dict(changes)
    parsed: dict[str, object] = {}
    for change in changes or ():
        key, equals, value = (part.strip() for part in change.partition("="))
        if not (key and equals and value):
            raise InputError(f"--set {change}: write KEY=VALUE, such as feed.rate_tph=18")
        try:
            parsed[key] = tomllib.loads(f"value = {value}")["value"]
        except (ValueError, RecursionError):
            parsed[key] = None if value == "none" else value
    return parsed


def apply_changes(data: MutableMapping[str, Any], changes: Changes) -> bool:
    """Write changes into the tables of a plant file. Returns whether there were any."""
    by_path = {split_key(key): value for key, value in parse_changes(changes).items()}
    for path, value in by_path.items():
        if not path:
            raise InputError("a change needs a key, such as feed.rate_tph")
        if len(path) > 2 and path[0] in ("units", "products", "balers", "feeds"):
            known = data.get(path[0], {})
            if isinstance(known, Mapping) and path[1] not in known and not _is_new(path, by_path):
                raise InputError(f"{'.'.join(path)}: {unknown(path[0][:-1], path[1], known)}")
        _set(data, path, value)
        _set_for_all_shifts(data, path)
    for mix in {path[:-1] for path in by_path if path[-2:-1] == ("composition",)}:
        if mix[0] in ("feed", "feeds") and isinstance(shares := _at(data, mix), MutableMapping):
            _make_room(shares, {path[-1] for path in by_path if path[:-1] == mix})
    return bool(by_path)


def _at(table: Any, path: Key) -> Any:
    for part in path:
        table = table.get(part) if isinstance(table, Mapping) else None
    return table


def _set_for_all_shifts(data: MutableMapping[str, Any], path: Key) -> None:
    """Remove the shifts' own values for a changed key, since they would override the change."""
    shifts = _at(data, ("calendar", "shifts"))
    for shift in shifts if isinstance(shifts, list) else ():
        if isinstance(own := flattened(_at(shift, ("settings",))), Mapping):
            kept = {k: v for k, v in own.items() if split_key(k)[: len(path)] != path}
            if len(kept) < len(own):
                shift["settings"] = spelled_out(kept)


def _is_new(path: Key, by_path: Mapping[Key, object]) -> bool:
    """A new unit needs its kind, and anything else that is new a route. Else it is mistyped."""
    if path[0] == "units":
        return (*path[:2], "kind") in by_path
    if path[0] == "feeds":
        return (*path[:2], "to") in by_path
    named = (
        v.values() if isinstance(v, dict) else v if isinstance(v, list) else [v]
        for v in by_path.values()
    )
    return any(path[1] in names for names in named)


def _set(table: Any, path: Key, value: object) -> None:
    for depth, part in enumerate(path, start=1):
        key: str | int = part
        if isinstance(table, list) and part.isdecimal() and 1 <= int(part) <= len(table):
            key = int(part) - 1  # Items of a list count from 1, as in error messages.
        elif not isinstance(table, MutableMapping):
            raise InputError(f"{'.'.join(path)}: {'.'.join(path[: depth - 1])} has no {part!r}")
        elif part not in table:
            if value is None:
                raise InputError(f"{'.'.join(path)}: {unknown('key', part, table)}")
            for inner in reversed(path[depth:]):  # Whole: tomlkit may store a copy of a new table.
                value = {inner: value}
            table[key] = deepcopy(value)
            return
        if depth < len(path):
            table = table[key]
        elif value is None:
            del table[key]
        else:
            table[key] = deepcopy(value)


def _make_room(shares: MutableMapping[str, float], pinned: set[str]) -> None:
    """Scale the shares that were not set, so that all sum to 1 again."""
    if all(isinstance(share, int | float) and 0 <= share <= 1 for share in shares.values()):
        given = {name: share for name, share in shares.items() if name in pinned}
        if sum(given.values()) <= 1:
            shares.update({m: s for m, s in filled_mix(shares, given).items() if m not in given})
