"""Find loops that trap a material, also in a plant file that has other mistakes."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic import ValidationError

from twin.core.errors import nearest
from twin.model.balance import TrapError, flows, unit_split
from twin.model.kinds import KINDS
from twin.model.materials import Material
from twin.model.plant import Feed, Plant
from twin.model.spec import Problem
from twin.model.units.base import Unit

MAX_LOOPS = 50

Table = dict[str, Any]

_NO_SAY_IN_ROUTES = Unit.model_fields.keys() - {"kind", "to", "log_odds"}


def loop_problems(feed: Table, material_tables: Table, unit_tables: Table) -> Iterator[Problem]:
    """A unit that cannot be understood counts as a way out, so no trap is reported wrongly."""
    try:
        fed = Feed.model_validate(feed | {"rate_tph": 1, "truckloads": None})
        materials = {m: Material.model_validate(table) for m, table in material_tables.items()}
    except ValidationError:
        return  # Reported with the other invalid values.
    units = {name: u for name, table in unit_tables.items() if (u := _unit(table, materials))}
    tables: Table = {"feed": fed, "materials": materials, "units": units, "products": {}}
    plant = Plant.model_construct(**tables)
    if len(plant.routes.returns) > MAX_LOOPS:
        yield ("units",), f"has {len(plant.routes.returns)} loops, and the limit is {MAX_LOOPS}"
    elif plant.routes.returns and fed.composition.keys() <= materials.keys():
        grid, empty = plant.grid, np.zeros_like(plant.grid.feed)
        splits = {name: unit_split(plant, name, empty, 0, grid) for name in plant.routes.order}
        try:
            flows(plant, splits, grid.feed)
        except TrapError as error:
            yield from error.traps


def _unit(table: Any, materials: dict[str, Material]) -> Unit | None:
    """The unit, if all that decides its split is sound."""
    if not isinstance(table, dict) or not (kind := KINDS.get(str(table.get("kind")))):
        return None
    fields = kind.model_fields
    keys = [k for k in table if (k if k in fields else nearest(k, fields)) not in _NO_SAY_IN_ROUTES]
    with suppress(ValidationError, KeyError):  # The second, for a port without a destination.
        unit = kind.model_validate({key: table[key] for key in keys})
        named = {name for key in unit.MATERIAL_KEYS for name in _names(getattr(unit, key))}
        known = all(m.value(key) is not None for m in materials.values() for key in unit.needs())
        routed = len(unit.destinations) == (1 if isinstance(unit.to, str) else len(unit.to))
        if known and routed and named <= materials.keys():
            return unit
    return None


def _names(value: Any) -> list[str]:
    if isinstance(value, dict):
        return [n for k, v in value.items() for n in (v if isinstance(v, tuple) else [k])]
    return list(value)
