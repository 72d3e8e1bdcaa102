"""Find, read, change and check plant files."""

import time
import tomllib
from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from contextlib import suppress
from copy import deepcopy
from importlib.resources import files
from pathlib import Path
from typing import Any

from twin.core.errors import InputError, unknown
from twin.core.measures import in_metric
from twin.model import tomlfile
from twin.model.checks import cross_problems
from twin.model.control_checks import control_problems
from twin.model.dotted import flattened
from twin.model.materials import filled_mix, with_library
from twin.model.plant import FORMAT, Plant
from twin.model.prices import price_problems, priced
from twin.model.renaming import renaming_problems
from twin.model.spec import Key, Problem

Changes = Mapping[str, object] | Iterable[str] | None
"""New values by dotted key, or texts such as ``units.trommel.rpm=12``. ``None`` removes a key."""

_MAX_VARIANTS = 64


def bundled(folder: str = "plants") -> dict[str, Path]:
    """The scenario files of one kind that ship with the twin, by name."""
    root = Path(str(files("twin.scenarios").joinpath(folder)))
    return {path.stem: path for path in sorted(root.glob("*.toml"))}


def find(name_or_path: str | Path, folder: str = "plants", what: str = "plant") -> Path:
    """A user's file, or else the bundled one of that name."""
    path, known = Path(name_or_path), bundled(folder)
    try:
        if path.is_file() or (path.exists() and str(path) not in known):
            return path
    except (OSError, ValueError):
        raise InputError(f"{str(path)[:80]}: not a valid file name") from None
    if str(path) in known:
        return known[str(path)]
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{path}: no such file")
    raise InputError(f"no such file, and {unknown(f'bundled {what}', str(path), known)}")


def load_plant(name_or_path: str | Path, changes: Changes = ()) -> Plant:
    """The plant in a file, or a bundled one, with today's prices. ``changes`` outrank those.

    Raises ``InputError`` with all of its mistakes.
    """
    text, origin = tomlfile.read_text(find(name_or_path)), str(name_or_path)
    if not (plant := parse_plant(text, origin, changes)).prices:
        return plant
    return with_changes(priced(parse_plant(text, origin), time.time()), changes)


def parse_plant(text: str, origin: str = "plant file", changes: Changes = ()) -> Plant:
    data = tomlfile.parse(text, origin, FORMAT)
    return plant_from(data, f"{origin} as changed" if _apply(data, changes) else origin, text)


def plant_text(name_or_path: str | Path, changes: Changes = ()) -> str:
    """The checked text of a plant file, with any changes written into it."""
    text = tomlfile.read_text(find(name_or_path))
    parse_plant(text, str(name_or_path), changes)
    return changed_text(text, changes)


def changed_text(text: str, changes: Changes) -> str:
    """A plant file with changes written into it, and its comments kept where that is possible."""
    if not (changes := parse_changes(changes)):
        return text
    import tomlkit
    from tomlkit.exceptions import TOMLKitError

    tables = tomllib.loads(text)
    _apply(tables, changes)
    afresh = tomlkit.dumps(tables)
    # tomlkit can lose or misplace an edit to a table that stands in several pieces.
    with suppress(TOMLKitError, LookupError, ValueError):
        document = tomlkit.parse(text)
        _apply(document, changes)
        if tomllib.loads(edited := tomlkit.dumps(document)) == tomllib.loads(afresh):
            return edited
    return afresh


def with_changes(plant: Plant, changes: Changes) -> Plant:
    """A checked copy of ``plant`` with some keys changed."""
    data = _editable(plant)
    return plant_from(data, "changed plant") if _apply(data, changes) else plant


def with_settings(plant: Plant, settings: Mapping[str, object]) -> Plant:
    """With these values in all shifts. Equal ones give the same object, which shares its balance.

    Only each value is checked, since a real gate may close a loop for a while.
    """
    if not (settings or plant.calendar.has_settings):
        return plant
    if (key := repr(sorted(settings.items()))) not in plant.variants:
        if len(plant.variants) >= _MAX_VARIANTS:
            plant.variants.clear()
        _apply(data := _editable(plant), _for_all_shifts(plant, settings))
        plant.variants[key] = tomlfile.validated(Plant, data, "", "changed plant")
    return plant.variants[key]


def _for_all_shifts(plant: Plant, settings: Mapping[str, object]) -> dict[str, object]:
    shifts = enumerate(plant.calendar.shifts, start=1)
    return {f"calendar.shifts.{n}.settings": {} for n, own in shifts if own.settings} | {**settings}


def _editable(plant: Plant) -> dict[str, Any]:
    data = plant_tables(plant)
    for name, table in data["materials"].items():  # So that a new `like` takes effect.
        typical = with_library(name, {"like": table["like"]} if "like" in table else {})
        data["materials"][name] = {
            k: v for k, v in table.items() if k == "like" or v != typical.get(k)
        }
    return data


def plant_tables(plant: Plant) -> dict[str, Any]:
    """The tables of a plant file that gives this plant."""
    data = plant.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    for name, unit in plant.units.items():
        data["units"][name]["kind"] = unit.kind
    return data


def plant_from(tables: dict[str, Any], origin: str = "plant", text: str = "") -> Plant:
    """The checked plant that these tables describe. Their ``text`` gives mistakes a line."""
    plant = tomlfile.validated(Plant, tables, text, origin, also=cross_problems(in_metric(tables)))
    checks = _shift_problems, control_problems, price_problems, renaming_problems
    if problems := [problem for check in checks for problem in check(plant)]:
        raise tomlfile.located(problems, text, origin)
    return plant


def _shift_problems(plant: Plant) -> Iterator[Problem]:
    for number, own in enumerate(shift.settings for shift in plant.calendar.shifts):
        place = "calendar", "shifts", number, "settings"
        try:
            if wrong := [key for key in own if not _may_differ_by_shift(tomlfile.split_key(key))]:
                yield (
                    place,
                    f"a shift can set only an infeed's rate_tph or a unit's keys, not {wrong[0]}",
                )
            elif own and _shape(with_changes(plant, _for_all_shifts(plant, own))) != _shape(plant):
                yield place, "a shift cannot change the flowsheet; use a gate"
        except InputError as error:
            yield from ((place, each.removeprefix("changed plant: ")) for each in error.problems)


def _may_differ_by_shift(path: Key) -> bool:
    is_rate = path[-1:] == ("rate_tph",) and (path[0], len(path)) in (("feed", 2), ("feeds", 3))
    return is_rate or (path[:1] == ("units",) and len(path) > 2)


def _shape(plant: Plant) -> object:
    units = [(name, unit.kind, unit.ports, unit.destinations) for name, unit in plant.units.items()]
    return units, plant.grid.shape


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


def _apply(data: MutableMapping[str, Any], changes: Changes) -> bool:
    """Write changes into the tables of a plant file. Returns whether there were any."""
    by_path = {tomlfile.split_key(key): value for key, value in parse_changes(changes).items()}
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
    """Else a shift's own value would undo the change in silence."""
    shifts = _at(data, ("calendar", "shifts"))
    for shift in shifts if isinstance(shifts, list) else ():
        if isinstance(own := flattened(_at(shift, ("settings",))), Mapping):
            kept = {k: v for k, v in own.items() if tomlfile.split_key(k)[: len(path)] != path}
            if len(kept) < len(own):
                shift["settings"] = kept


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
