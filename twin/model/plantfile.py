"""Find, read, change and check plant files."""

import time
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from twin.core.errors import InputError, unknown
from twin.core.measures import in_metric
from twin.model import tomlfile
from twin.model.changes import Changes, apply_changes, parse_changes
from twin.model.checks import cross_problems
from twin.model.control_checks import control_problems
from twin.model.materials import with_library
from twin.model.plant import FORMAT, Plant
from twin.model.prices import price_problems, priced
from twin.model.renaming import renaming_problems
from twin.model.spec import Key, Problem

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
    if not changes:
        return _parsed(text, origin)
    data = tomlfile.parse(text, origin, FORMAT)
    return plant_from(
        data, f"{origin} as changed" if apply_changes(data, changes) else origin, text
    )


@lru_cache(maxsize=64)  # A plant is frozen, so all who read one text can share it.
def _parsed(text: str, origin: str) -> Plant:
    return plant_from(tomlfile.parse(text, origin, FORMAT), origin, text)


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
    apply_changes(tables, changes)
    afresh = tomlkit.dumps(tables)
    # tomlkit can lose or misplace an edit to a table that stands in several pieces.
    with suppress(TOMLKitError, LookupError, ValueError):
        document = tomlkit.parse(text)
        apply_changes(document, changes)
        if tomllib.loads(edited := tomlkit.dumps(document)) == tomllib.loads(afresh):
            return edited
    return afresh


def with_changes(plant: Plant, changes: Changes) -> Plant:
    """A checked copy of ``plant`` with some keys changed."""
    data = _editable(plant)
    return plant_from(data, "changed plant") if apply_changes(data, changes) else plant


def with_settings(plant: Plant, settings: Mapping[str, object]) -> Plant:
    """The plant with ``settings`` in all shifts. Equal settings give the same cached object.

    Only each value is checked, since a real gate may close a loop for a while.
    """
    if not (settings or plant.calendar.has_settings):
        return plant
    if not (variant := plant.variants.get(key := repr(sorted(settings.items())))):
        if len(plant.variants) >= _MAX_VARIANTS:
            plant.variants.clear()
        apply_changes(data := _editable(plant), _for_all_shifts(plant, settings))
        variant = plant.variants[key] = tomlfile.validated(Plant, data, "", "changed plant")
    return variant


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
