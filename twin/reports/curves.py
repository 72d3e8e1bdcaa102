"""How well a sorting unit does at each load, by its model."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from twin.model.balance import unit_split
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.reports.figures import steady


class Curve(NamedTuple):
    load_tph: Array
    recovery: Array
    """The share of the wanted materials that the unit takes out."""
    purity: Array
    """Their share in all that it takes out."""
    wanted: list[str]


def efficiency(
    plant: Plant,
    name: str,
    up_to_tph: float,
    wear: float = 0.0,
    drift: Mapping[str, float] | None = None,
) -> Curve | None:
    """With the mix of the steady balance. ``None`` for a unit that sorts nothing.

    Wanted are the materials that the clean unit selects at least half as well as its best.
    """
    unit, grid, usual = plant.units[name], plant.grid, steady(plant).inflows[name]
    mix = mass_of(usual)
    if len(unit.ports) < 2 or mix.sum() <= 0:
        return None

    def taken(split: Array) -> Array:
        """Of the usual inflow, by material."""
        return (split[list(unit.selecting)].sum(axis=0) * usual[:-1]).sum(axis=0)

    clean = taken(unit_split(plant, name, usual, 0.0, grid)) / np.maximum(mix, 1e-300)
    clean[mix < 0.002 * mix.sum()] = 0.0
    if clean.max() <= 0:
        return None
    wanted, offsets = clean >= clean.max() / 2, grid.vector(drift or {})
    load_tph = np.linspace(0.02, 1, 30) * up_to_tph
    splits = (unit_split(plant, name, usual * t / 3.6 / mix.sum(), wear, grid) for t in load_tph)
    kg = np.array([taken(unit.shifted(split, offsets)) for split in splits])
    good = kg[:, wanted].sum(axis=1)
    return Curve(
        load_tph,
        good / mix[wanted].sum(),
        good / np.maximum(kg.sum(axis=1), 1e-300),
        [material for material, flag in zip(plant.materials, wanted, strict=True) if flag],
    )
