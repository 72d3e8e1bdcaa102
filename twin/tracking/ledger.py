"""What has reached each product: in all, and minute by minute for as long as audits revise it."""

from collections.abc import Iterable
from copy import deepcopy
from typing import Self

import numpy as np

from twin.core.series import Point
from twin.core.snapshot import Saved, Stateful
from twin.estimation.measurements import Revision, interval, wanted
from twin.model.plant import Plant
from twin.model.spec import Array

KEPT_MINUTES = 720
"""Of production. An older audit still corrects the present."""
WATER = ""
"""The key of a product's water, among its materials."""

_LASTING_S = 24 * 3600.0  # Assumed: how fast an audit's effect fades, back from its sample.
_PASSING_S = 900.0
_ARRAYS = ("ts", "mass_kg", "water_kg", "spread", "reached_kg")


class Ledger(Stateful):
    """Arrays are ``[row, product, material]``. A row is a minute in which something was made."""

    ts: Saved[np.ndarray]
    mass_kg: Saved[np.ndarray]
    water_kg: Saved[np.ndarray]
    spread: Saved[np.ndarray]
    """Of the log-odds of purity and of recovery."""
    reached_kg: Saved[np.ndarray]
    """A product's total by the end of each row, as first estimated."""
    _names: Saved[tuple[list[str], list[str]]]
    _older: Saved[dict[str, dict[str, float]]]
    """By product and material: what is no longer in the rows."""
    _reached: Saved[dict[str, float]]

    def __init__(self, plant: Plant) -> None:
        self._plant, self.products = plant, list(plant.products)
        self._names, self._older, self._reached = (self.products, list(plant.materials)), {}, {}
        self._good, self._target = wanted(plant)
        products, materials = self._good.shape
        self.ts, self.mass_kg = np.zeros(0), np.zeros((0, products, materials))
        self.water_kg, self.reached_kg = np.zeros((2, 0, products))
        self.spread = np.zeros((0, products, 2))

    def _refit(self, fresh: Self) -> None:
        if self._names != fresh._names:  # Products or materials have changed, so the past is final.
            self._add_rows(self._older, self.mass_kg.sum(axis=0), self.water_kg.sum(axis=0))
            vars(self).update({key: getattr(fresh, key) for key in ("_names", *_ARRAYS)})

    def add(self, ts: float, mass_kg: Array, water_kg: Array, spread: Array) -> None:
        for name, kg in zip(self.products, mass_kg.sum(axis=1).tolist(), strict=True):
            self._reached[name] = self.reached(name) + kg
        row = ts, mass_kg, water_kg, spread, [self._reached[name] for name in self.products]
        full = len(self.ts) >= KEPT_MINUTES
        if full:
            self._add_rows(self._older, self.mass_kg[0], self.water_kg[0])
        for key, value in zip(_ARRAYS, row, strict=True):
            setattr(self, key, np.concatenate([getattr(self, key)[int(full) :], [value]]))

    def _add_rows(
        self, totals: dict[str, dict[str, float]], mass_kg: Array, water_kg: Array
    ) -> None:
        products, materials = self._names
        rows = np.column_stack([mass_kg, water_kg]).tolist()
        for product, row in zip(products, rows, strict=True):
            _add(totals.setdefault(product, {}), zip([*materials, WATER], row, strict=True))

    def keep_removed(self, product: str, masses_kg: dict[str, float], water_kg: float) -> None:
        """Book the last that has reached a product which no longer exists."""
        _add(self._older.setdefault(product, {}), [*masses_kg.items(), (WATER, water_kg)])

    def reached(self, product: str) -> float:
        return self._reached.get(product, 0.0)

    def totals_kg(self, loose_kg: Array, loose_water_kg: Array) -> dict[str, dict[str, float]]:
        """By product and material, with what has arrived since the last row."""
        totals = deepcopy(self._older)
        mass_kg, water_kg = self.mass_kg.sum(axis=0), self.water_kg.sum(axis=0)
        self._add_rows(totals, mass_kg + loose_kg, water_kg + loose_water_kg)
        return totals

    def rows_of(self, product: str, from_kg: float, to_kg: float) -> Array:
        """How much each row gave to a stretch of a product's running total, first in, first out."""
        ends = self.reached_kg[:, self.products.index(product)]
        first_kg = self.mass_kg[:1, self.products.index(product)].sum(axis=1)
        starts = np.concatenate([ends[:1] - first_kg, ends[:-1]])
        return np.maximum(np.minimum(ends, to_kg) - np.maximum(starts, from_kg), 0)

    def rows_near(self, product: str, ts: float) -> Array:
        """The product's mass in the ten rows that lie nearest to a time."""
        weights = np.zeros(len(self.ts))
        nearest = np.argsort(np.abs(self.ts + 30 - ts), kind="stable")[:10]
        weights[nearest] = self.mass_kg[nearest, self.products.index(product)].sum(axis=1)
        return weights

    def latest_kg(self, product: str, minutes: int) -> Array:
        """By material, over the last minutes of production."""
        return self.mass_kg[-minutes:, self.products.index(product)].sum(axis=0)

    def mix(self, product: str, rows_kg: Array) -> tuple[Array, float, float]:
        """Of so much from each row: shares by material, moisture, and the spread of purity."""
        number = self.products.index(product)
        mass = self.mass_kg[:, number]
        parts = rows_kg / rows_kg.sum() / np.maximum(mass.sum(axis=1), 1e-300)
        spread = rows_kg @ self.spread[:, number, 0] / rows_kg.sum()
        return parts @ mass, float(parts @ self.water_kg[:, number]), float(spread)

    def revise(self, revision: Revision, start: float, end: float) -> list[Point]:
        """Correct the past for a sample of what was made from ``start`` to ``end``."""
        before_s, after_s = np.maximum(start - self.ts, 0), np.maximum(self.ts - end, 0)
        lasting = np.exp(-before_s / _LASTING_S)[:, None, None]
        passing = np.exp(-(before_s + after_s) / _PASSING_S)[:, None, None]
        revised = self.mass_kg * revision.lasting**lasting * revision.passing**passing
        revised *= (self.mass_kg.sum(axis=(1, 2)) / revised.sum(axis=(1, 2)))[:, None, None]
        self.water_kg *= revised.sum(axis=2) / np.maximum(self.mass_kg.sum(axis=2), 1e-300)
        self.mass_kg = revised
        variance = self.spread**2
        self.spread = np.sqrt(np.maximum(variance - lasting**2 * revision.narrowing, variance / 2))
        return self._points(self.ts, self.mass_kg, self.water_kg, self.spread)

    def sums(self, mass_kg: Array, water_kg: Array, spread: Array) -> dict[str, Array]:
        """The fields of the ``product`` series, each ``[row, product]``."""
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

    def row_points(self, ts: float, mass_kg: Array, water_kg: Array, spread: Array) -> list[Point]:
        return self._points(np.array([ts]), mass_kg[None], water_kg[None], spread[None])

    def _points(self, ts: Array, mass_kg: Array, water_kg: Array, spread: Array) -> list[Point]:
        sums = self.sums(mass_kg, water_kg, spread)
        names = [*sums, *(f"kg_{material}" for material in self._plant.materials)]
        table = np.concatenate([np.stack(list(sums.values()), axis=2), mass_kg], axis=2).tolist()
        return [
            Point("product", product, when, dict(zip(names, values, strict=True)))
            for when, row in zip(ts.tolist(), table, strict=True)
            for product, values in zip(self.products, row, strict=True)
        ]


def _add(total_kg: dict[str, float], more_kg: Iterable[tuple[str, float]]) -> None:
    for material, kg in more_kg:
        total_kg[material] = total_kg.get(material, 0.0) + kg
