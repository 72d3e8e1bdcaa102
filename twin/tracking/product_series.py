"""The ``product`` series: each product's mass, purity and recovery, with their intervals."""

from typing import NamedTuple

import numpy as np

from twin.core.series import Point
from twin.estimation.measurements import wanted
from twin.estimation.odds import interval
from twin.model.plant import Plant
from twin.model.spec import Array


class Minutes(NamedTuple):
    """Arrays are ``[row, product, ...]``."""

    ts: Array
    mass_kg: Array
    water_kg: Array
    spread: Array


class ProductSeries:
    def __init__(self, plant: Plant) -> None:
        self._plant, (self._good, self._target) = plant, wanted(plant)

    def fields(self, minutes: Minutes) -> dict[str, Array]:
        """Each is ``[row, product]``."""
        _, mass_kg, water_kg, spread = minutes
        total, good = mass_kg.sum(axis=2), (mass_kg * self._good).sum(axis=2)
        target = (mass_kg * self._target).sum(axis=2)
        everywhere = mass_kg.sum(axis=1) @ self._target.T
        pure = interval(good / np.maximum(total, 1e-300), spread[..., 0])
        recovered = interval(target / np.maximum(everywhere, 1e-300), spread[..., 1])
        return {
            "mass_kg": total,
            "water_kg": water_kg,
            "good_kg": good,
            "good_low_kg": pure[0] * total,
            "good_high_kg": pure[1] * total,
            "target_kg": target,
            "target_low_kg": recovered[0] * everywhere,
            "target_high_kg": recovered[1] * everywhere,
            "target_everywhere_kg": everywhere,
        }

    def points(self, minutes: Minutes) -> list[Point]:
        fields = self.fields(minutes)
        names = [*fields, *(f"kg_{material}" for material in self._plant.materials)]
        table = np.concatenate([np.stack(list(fields.values()), axis=2), minutes.mass_kg], axis=2)
        return [
            Point("product", product, when, dict(zip(names, values, strict=True)))
            for when, row in zip(minutes.ts.tolist(), table.tolist(), strict=True)
            for product, values in zip(self._plant.products, row, strict=True)
        ]
