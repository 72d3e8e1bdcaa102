"""A candidate as an ordinary plant."""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count, takewhile
from textwrap import wrap
from typing import Any

import numpy as np
import tomlkit

from twin.core.errors import InputError
from twin.model.dotted import flattened
from twin.model.plant import Plant
from twin.model.plantfile import plant_from
from twin.model.spec import Ints
from twin.model.tomlfile import split_key
from twin.planning.layouts import money
from twin.planning.layouts.batch import ABSENT, Feasibility, LayoutBatch
from twin.planning.layouts.spec import with_value
from twin.planning.layouts.study import Study

_INLINE_CHARACTERS = 80


@dataclass(frozen=True)
class Candidate:
    plant: Plant
    text: str
    """Its plant file."""
    products: dict[str, str]
    """For each of its products, the product of the study's plant that it is sold as."""


def candidate(study: Study, number: int) -> Candidate:
    """The candidate with this number in the report, which counts from 1."""
    if not 1 <= number <= study.space.count:
        raise InputError(f"no candidate {number}: this study has 1 to {study.space.count}")
    return built(study, study.space.batch(np.array([number - 1])), f"candidate {number}")


def built(study: Study, batch: LayoutBatch, name: str) -> Candidate:
    """The plant of the one layout in ``batch``."""
    tables, slots = tomllib.loads(study.plant_text), study.space.slots
    scores = study.evaluator(batch)
    if scores.verdicts[0] > Feasibility.BREAKS_A_LIMIT:
        raise InputError(f"{name} cannot be built: {Feasibility(scores.verdicts[0]).description}")
    outlets = _add_outlets(study, tables, batch, scores.sold_as[0])
    tables["products"] = {own: tables["products"][own] for own, _ in outlets.values()}
    tables["feed"] |= {"to": slots[batch.entry[0]], "rate_tph": float(batch.rate_tph[0])}
    tables["units"] = {}
    for slot, load_tph in enumerate(study.evaluator.flows(batch).loads[0]):
        if batch.which[0, slot] == ABSENT:
            continue
        _, table, unit, sized_for_tph = batch.machines[batch.which[0, slot]]
        ends = [outlets[~to][0] if to < 0 else slots[to] for to in batch.to[0, slot]]
        ports = dict(zip(unit.ports, ends, strict=False))
        table = table | {"to": ports if len(ports) > 1 else ends[0]}
        if sized_for_tph:
            equipment = money.sized(unit, float(load_tph) / sized_for_tph)
            table["equipment"] = equipment.model_dump(exclude_unset=True)
        tables["units"][slots[slot]] = table
    _drop_references(study.plant, tables)
    tables["title"] = f"{study.title[:95]}, {name}"
    plant = plant_from(tables, name)
    return Candidate(plant, _text(study, tables, name), dict(outlets.values()))


def _add_outlets(
    study: Study, tables: dict[str, Any], batch: LayoutBatch, buyers: Ints
) -> dict[int, tuple[str, str]]:
    """Each outlet's own product, and the one that it is sold as. A second gets a numbered copy."""
    outlets: dict[int, tuple[str, str]] = {}
    for outlet, product in enumerate(study.space.outlets):
        if not product and ~outlet not in batch.to:
            continue
        own = sold_as = product or list(study.plant.products)[buyers[outlet]]
        if (own, sold_as) in outlets.values():
            taken = {*tables["products"], *study.plant.balers, *study.space.slots}
            copy = next(n for n in count(2) if f"{sold_as[:60]}_{n}" not in taken)
            own, label = f"{sold_as[:60]}_{copy}", f"{study.plant.label(sold_as)[:110]} {copy}"
            tables["products"][own] = tables["products"][sold_as] | {"name": label}
        if not product and study.file.routing and study.file.routing.outlet_equipment:
            given = study.file.routing.outlet_equipment.model_dump(exclude_unset=True)
            tables |= with_value(tables, ("economics", "equipment", f"{own}_outlet"), given)
        outlets[outlet] = own, sold_as
    return outlets


def _drop_references(plant: Plant, tables: dict[str, Any]) -> None:
    """Remove what names a unit or a product that the candidate does not have."""
    gone = {*plant.units, *plant.products} - {*tables["units"], *tables["products"]}
    for key in ("interlock", "sensors", "alarms"):  # An alarm is named as KIND/SOURCE.
        _keep_only(tables.get(key, {}), lambda name: name.rpartition("/")[2] not in gone)
    advice = tables.get("advice", {})
    if "bounds" in advice:
        advice["bounds"] = flattened(advice["bounds"])
    _keep_only(advice, lambda key: gone.isdisjoint(split_key(key)[1:2]))
    for name, tag in plant.tags.items():
        left = [source for source in tag.sources if source not in gone]
        if tag.target(name)[0] in gone or (tag.sources and not left):
            del tables["tags"][name]
        elif left:
            tables["tags"][name]["sources"] = left
    for shift in tables.get("calendar", {}).get("shifts", ()):
        own = flattened(shift.get("settings", {})).items()
        if own:
            shift["settings"] = {
                key: value for key, value in own if gone.isdisjoint(split_key(key)[1:2])
            }


def _keep_only(table: dict[str, Any], is_kept: Callable[[str], bool]) -> None:
    """Filter each list of names in a table, and each table by name."""
    for key, names in table.items():
        if isinstance(names, list):
            table[key] = list(filter(is_kept, names))
        elif isinstance(names, dict):
            table[key] = {name: value for name, value in names.items() if is_kept(name)}


def _text(study: Study, tables: dict[str, Any], name: str) -> str:
    """The plant file's opening comment is kept, since it names the sources of its figures."""
    credit = takewhile(lambda line: line.startswith("#"), study.plant_text.lstrip().split("\n"))
    origin = f"This is {name} of the study {study.title!r}. It is built on {study.file.plant!r}."
    head = [f"# {line}" for line in wrap(origin, 98, break_on_hyphens=False)]
    document = {key: _laid_out(value, depth=1) for key, value in tables.items()}
    return "\n".join([*head, "#", *credit, tomlkit.dumps(document)])


def _laid_out(value: object, depth: int) -> object:
    """Short tables inside a unit or a product go on one line."""
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        items = tomlkit.array()
        items.extend(map(_inline, value))
        return items.multiline(True)
    if not isinstance(value, dict):
        return value
    if depth > 2 and len(str(value)) < _INLINE_CHARACTERS:
        return _inline(value)
    return {key: _laid_out(inner, depth + 1) for key, inner in value.items()}


def _inline(value: object) -> object:
    if not isinstance(value, dict):
        return value
    table = tomlkit.inline_table()
    table.update({key: _inline(inner) for key, inner in value.items()})
    return table
