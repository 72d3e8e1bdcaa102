"""A what-if's suppliers: how the waste changes if one brings less, more, or is new."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from twin.core.book import name_key
from twin.core.errors import InputError, unknown
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.service.yard import Yard
from twin.whatif.scenario import SupplierChange


class Deliverers(NamedTuple):
    """Who brought a period's waste."""

    yard: Callable[[], Yard]
    start: float
    end: float


class NewSupply(NamedTuple):
    """For a kilogram of the period's waste. Materials are those of its plant."""

    kept: Array
    """``[draw, material]``: a factor on each."""
    added_kg: Array
    gate_fee_per_t: float
    """The new mean."""

    def applied(self, shares: Array, seed: int) -> Array:
        """Kilograms by material. Each pair of runs has its own draw of the suppliers' mixes."""
        return np.asarray(shares * self.kept[seed % len(self.kept)] + self.added_kg)


def new_supply(
    changes: Mapping[str, SupplierChange], plant: Plant, fed_t: float, known: Deliverers | None
) -> NewSupply | None:
    """The waste and the mean gate fee after ``changes``. Raises ``InputError``."""
    if not changes:
        return None
    kept, added = np.ones((1, len(plant.materials))), np.zeros(len(plant.materials))
    usual_fee = plant.economics.gate_fee_per_t
    mass, fees = 1.0, usual_fee
    for name, change in changes.items():
        fee = change.gate_fee_per_t
        if change.composition is None:
            share, part, listed_fee = _part(name, plant, known)
            kept, more = kept + (change.factor - 1) * part, (change.factor - 1) * share
            old_fee = usual_fee if listed_fee is None else listed_fee
            fees += share * (change.factor * (old_fee if fee is None else fee) - old_fee)
        else:
            if strangers := change.composition.keys() - plant.materials.keys():
                problem = unknown("material", min(strangers), plant.materials)
                raise InputError(f"what-if: suppliers.{name}.composition: {problem}")
            mix, more = plant.grid.vector(change.composition), (change.mass_t or 0.0) / fed_t
            added += more * mix / mix.sum()
            fees += more * (usual_fee if fee is None else fee)
        mass += more
    return NewSupply(np.maximum(kept, 0.0), added, fees / mass if mass > 1e-6 else usual_fee)


def _part(name: str, plant: Plant, known: Deliverers | None) -> tuple[float, Array, float | None]:
    """A supplier's share of the feed, the same of each material by draw, and its own gate fee."""
    place = f"what-if: suppliers.{name}"
    if not (known and (yard := known.yard()).floor):
        raise InputError(
            f"{place}: this needs a data folder with tickets of that time. "
            "For a new supplier, give its mass_t and its composition"
        )
    if not (own := next((s for s in yard.suppliers if name_key(s) == name_key(name)), None)):
        raise InputError(f"{place}: {unknown('supplier', name, yard.suppliers)}")
    fed, column = yard.fed_origin(known.start, known.end), yard.column(own)
    if not (column and fed[column] > 1e-4):
        raise InputError(f"{place}: less than 0.01 % of the feed in this period came from it")
    parts = fed[column] * yard.mixes[:, column] / (fed @ yard.mixes)
    by_name = dict(zip(yard.plant.materials, parts.T, strict=True))
    part = np.array([by_name.get(m, fed[column] + 0 * parts[:, 0]) for m in plant.materials]).T
    listed = yard.plant.suppliers.get(own)
    return float(fed[column]), part, listed.gate_fee_per_t if listed else None
