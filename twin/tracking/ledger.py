"""What has reached each product: in all, and minute by minute for as long as audits revise it."""

from collections.abc import Iterable
from copy import deepcopy
from typing import Self

import numpy as np

from twin.core.series import Point
from twin.core.snapshot import Saved, Stateful
from twin.estimation.measurements import Revision, wanted
from twin.estimation.odds import purity_odds, with_purity_odds
from twin.estimation.offsets import Offset, PurityOffsets
from twin.model.plant import Plant
from twin.model.spec import Array, Flags
from twin.tracking.product_series import Minutes, ProductSeries
from twin.tracking.spreads import SPAN_S, Spreads

KEPT_MINUTES = 720
"""Of production. Older rows are final."""
WATER = ""
"""The key of a product's water, among its materials."""

# All assumed.
_OFFSET_EVERY_S = 600.0
_LEAST_SCATTER = 0.08  # Of the log-odds of bales' purities, beyond the model's own swings.

_SHIFT_S = 8 * 3600.0
_SENT_AT_ONCE = 60  # Rows that become points, when the oldest is about to leave unsent.
_ARRAYS = ("ts", "mass_kg", "water_kg", "spread", "reached_kg", "offset", "learnt", "planned")


class Ledger(Stateful):
    """Arrays are ``[row, product, material]``. A row is a minute in which something was made."""

    ts: Saved[np.ndarray]
    mass_kg: Saved[np.ndarray]
    water_kg: Saved[np.ndarray]
    spread: Saved[np.ndarray]
    """Of the log-odds of purity and of recovery."""
    reached_kg: Saved[np.ndarray]
    """A product's total by the end of each row."""
    offset: Saved[np.ndarray]
    """What audits add to the log-odds of purity."""
    learnt: Saved[np.ndarray]
    """``Estimator.learnt``, as each row was made."""
    planned: Saved[np.ndarray]
    """``[row, product]``: the same for ``Estimator.planned_shift``."""
    _planned_shift: Saved[np.ndarray]
    offsets: Saved[PurityOffsets]
    _spreads: Saved[Spreads]
    _names: Saved[tuple[list[str], list[str]]]
    _wanted: Saved[list[list[int]]]
    """``[product, material]``: 1 if it is accepted, and 2 for a target. Empty if unknown."""
    _older: Saved[dict[str, dict[str, float]]]
    """By product and material: what is no longer in the rows."""
    _reached: Saved[dict[str, float]]

    def __init__(self, plant: Plant, spreads: Array) -> None:
        self.products = list(plant.products)
        self._names, self._older, self._reached = (self.products, list(plant.materials)), {}, {}
        self._good, self.series = wanted(plant)[0], ProductSeries(plant)
        self._wanted = np.sum(wanted(plant), axis=0, dtype=int).tolist()
        products, materials = self._good.shape
        self.ts, (self.mass_kg, self.learnt) = np.zeros(0), np.zeros((2, 0, products, materials))
        self.water_kg, self.reached_kg, self.offset, self.planned = np.zeros((4, 0, products))
        self._planned_shift = np.zeros(products)
        self.spread = np.zeros((0, products, 2))
        self.offsets, self._spreads = PurityOffsets(plant), Spreads(spreads)
        self._first_spreads = spreads
        self._points: list[Point] = []
        self._latest: tuple[float, Offset, Array] | None = None
        self._unsent = 0
        """How many of the last rows are new or revised."""

    def _refit(self, fresh: Self) -> None:
        was_wanted, self._wanted = self._wanted or fresh._wanted, fresh._wanted
        if (self._names, was_wanted) != (fresh._names, fresh._wanted):  # Then the past is final.
            self._add_rows(self._older, self.mass_kg.sum(axis=0), self.water_kg.sum(axis=0))
            vars(self).update({key: getattr(fresh, key) for key in ("_names", *_ARRAYS)})
            self.renew_spreads(self._first_spreads)
            self.offsets.forget()
        if self._planned_shift.shape != fresh._planned_shift.shape:
            self._planned_shift = fresh._planned_shift

    def plan(self, shift: Array) -> None:
        """The planned shift of the rows to come."""
        if not np.array_equal(shift, self._planned_shift):
            self._planned_shift, self._latest = shift, None

    def add(self, ts: float, mass_kg: Array, water_kg: Array, learnt: Array) -> None:
        for name, kg in zip(self.products, mass_kg.sum(axis=1).tolist(), strict=True):
            self._reached[name] = self.reached(name) + kg
        mass_kg, spread, offset = self._as_row(ts, mass_kg)
        reached_kg = [self._reached[name] for name in self.products]
        row = ts, mass_kg, water_kg, spread, reached_kg, offset, learnt, self._planned_shift
        if full := len(self.ts) >= KEPT_MINUTES:
            self._add_rows(self._older, self.mass_kg[0], self.water_kg[0])
            if self._unsent >= len(self.ts):  # The later rows may yet be revised before a drain.
                self._points += self.series.points(self._minutes(slice(_SENT_AT_ONCE)))
                self._unsent = max(len(self.ts) - _SENT_AT_ONCE, 0)
        for key, value in zip(_ARRAYS, row, strict=True):
            setattr(self, key, np.concatenate([getattr(self, key)[int(full) :], [value]]))
        self._unsent += 1

    def _as_row(self, ts: float, mass_kg: Array) -> tuple[Array, Array, Array]:
        """The mass with the audits' offsets, the spreads, and the offsets."""
        middle = ts // _OFFSET_EVERY_S * _OFFSET_EVERY_S + _OFFSET_EVERY_S / 2
        if not self._latest or self._latest[0] != middle:
            anew = self._offsets_at(np.array([middle]), self._planned_shift[None])
            self._latest = middle, anew, self._spread(anew.variance[0])
        modelled = self.odds(mass_kg)
        offset = self._latest[1].of(modelled)[0]
        return self.with_odds(mass_kg, modelled + offset), self._latest[2], offset

    def _spread(self, offset_variance: Array) -> Array:
        is_audited = np.array([self.offsets.count(name) > 0 for name in self.products])
        return self._spreads.whole(offset_variance, is_audited)

    def renew_spreads(self, of_filter: Array) -> None:
        self._spreads.renew(of_filter, self._swings())
        self._latest = None

    def _swings(self) -> Array:
        """By product: the standard deviation of the model's log-odds of purity, over 10 minutes."""
        if not len(self.ts):
            return np.zeros(len(self.products))
        starts = np.arange(0, len(self.ts), 10)
        mass_kg = np.add.reduceat(self.mass_kg, starts)
        weights = mass_kg.sum(axis=2) + 1e-12
        offset = (
            np.add.reduceat((self.offset + self.planned) * self.mass_kg.sum(axis=2), starts)
            / weights
        )
        odds = self.odds(mass_kg) - offset
        return np.sqrt(np.average((odds - np.average(odds, 0, weights)) ** 2, 0, weights))

    def _offsets_at(self, ts: Array, planned: Array, span_s: float = SPAN_S) -> Offset:
        """Each field is ``[time, product]``."""
        products = zip(self.products, planned.T, self._spreads.passing, strict=True)
        each = [self.offsets.at(name, ts, own, span_s, sd) for name, own, sd in products]
        return Offset(*np.stack(each, axis=2))

    def odds(self, mass_kg: Array) -> Array:
        """The log-odds of purity, of ``[..., product, material]``."""
        return purity_odds(mass_kg, self._good)

    def with_odds(self, mass_kg: Array, odds: Array) -> Array:
        return with_purity_odds(mass_kg, self._good, odds)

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

    def reached_at(self, product: str, ts: float) -> float:
        """The running total at a recent time."""
        if not len(self.ts):
            return self.reached(product)
        rows = slice(self.ts.searchsorted(ts - 60), None)
        later = 1 - np.clip((ts - self.ts[rows]) / 60, 0, 1)
        rows_kg = self.mass_kg[rows, self.products.index(product)].sum(axis=1)
        return self.reached(product) - float(later @ rows_kg)

    def time_of(self, product: str, total_kg: float) -> float:
        """When the running total came to this mass, as far back as the rows go."""
        return float(
            np.interp(total_kg, self.reached_kg[:, self.products.index(product)], self.ts + 60)
        )

    def rows_near(self, product: str, ts: float, mass_kg: float = 0.0) -> Array:
        """The product's mass in the rows nearest to a time: ten, or as many as hold ``mass_kg``."""
        nearest = np.argsort(np.abs(self.ts + 30 - ts), kind="stable")
        rows_kg = self.mass_kg[:, self.products.index(product)].sum(axis=1)
        count = min(max(int(rows_kg[nearest].cumsum().searchsorted(mass_kg)) + 1, 10), 120)
        rows_kg[nearest[count:]] = 0.0
        return rows_kg

    def latest_kg(self, product: str, minutes: int) -> Array:
        """By material, over the last minutes of production."""
        return self.mass_kg[-minutes:, self.products.index(product)].sum(axis=0)

    def mix(self, product: str, rows_kg: Array) -> tuple[Array, float, float]:
        """Of so much from each row: shares by material, moisture, and the spread of purity."""
        number, [rows] = self.products.index(product), rows_kg.nonzero()
        mass, weights = self.mass_kg[rows, number], rows_kg[rows] / rows_kg.sum()
        parts = weights / np.maximum(mass.sum(axis=1), 1e-300)
        span_s, passing_sd = 60 / (weights @ weights), self._spreads.passing[number]
        variance = (weights @ self.spread[rows, number, 0]) ** 2
        variance += max(self.offsets.extra_variance(product, span_s, SPAN_S, passing_sd), 0.0)
        return parts @ mass, float(parts @ self.water_kg[rows, number]), float(np.sqrt(variance))

    def offset_of(self, product: str, rows_kg: Array) -> tuple[float, float]:
        """The audits' offset and the planned shift, of so much from each row."""
        number, weights = self.products.index(product), rows_kg / rows_kg.sum()
        return float(weights @ self.offset[:, number]), float(weights @ self.planned[:, number])

    def unseen(self, product: str, ts: float) -> tuple[float, float, float]:
        """The spread of purity and the same two, for a sample of a time that has no row."""
        number = self.products.index(product)
        planned, passing_sd = self._planned_shift[[number]], self._spreads.passing[number]
        offset = self.offsets.at(product, np.array([ts]), planned, 0.0, passing_sd)
        spread = self._spread(offset.variance)[number, 0]
        return float(spread), float(offset.level[0]), float(planned[0])

    def outlook(self, ts: float) -> Array:
        """``[3, product]``, in log-odds of purity, for the next shift or so: what the audits add to
        the model's, how unsure its mean is, and how far its bales will scatter."""
        anew = self._offsets_at(np.array([ts + SPAN_S]), self._planned_shift[None], _SHIFT_S)
        passing = zip(self.products, self._spreads.passing, strict=True)
        brief = [self.offsets.extra_variance(name, SPAN_S, _SHIFT_S, sd) for name, sd in passing]
        scatter = np.sqrt(np.maximum(self._swings() ** 2, brief) + _LEAST_SCATTER**2)
        return np.array([anew.level[0], self._spread(anew.variance[0])[:, 0], scatter])

    def alike_kg(self, minutes: int, since: float) -> Array:
        """Those of the last rows that were made with the present settings and routes."""
        is_alike = np.abs(self.planned - self._planned_shift).max(axis=1, initial=0.0) < 0.02
        return self.mass_kg[-minutes:][(is_alike & (self.ts >= since))[-minutes:]]

    def modelled_kg(self) -> Array:
        """All rows, without the audits' offsets."""
        return self.with_odds(self.mass_kg, self.odds(self.mass_kg) - self.offset)

    # Changes to past rows. ``revisions.py`` works them out.

    def fit_offsets(self, product: str) -> None:
        spreads, number = self._spreads, self.products.index(product)
        self.offsets.fit(product, spreads.passing[number], spreads.unchecked[number])

    def revise(self, revision: Revision, weighed: list[str], is_open: Flags) -> None:
        """Only rows that are open change their purity. The ``weighed`` products keep their mass."""
        odds, anew = self.odds(self.mass_kg), self._offsets_at(self.ts + 30, self.planned)
        modelled_kg = revision.applied(self.modelled_kg())
        modelled = self.odds(modelled_kg)
        offset = np.where(is_open, anew.of(modelled), odds - modelled)
        spread, self._latest = self._spread(anew.variance), None
        self.spread[..., 0] = np.where(is_open, spread[..., 0], self.spread[..., 0])
        self.spread[..., 1] = np.minimum(self.spread[..., 1], spread[..., 1])
        self.offset, kept_kg = offset, self.mass_kg.sum(axis=2)[:, np.isin(self.products, weighed)]
        self.replace(self.with_odds(modelled_kg, modelled + offset), weighed, kept_kg)

    def replace(self, mass_kg: Array, fixed: list[str], fixed_kg: Array) -> None:
        """New last rows, in which ``fixed`` products have this mass. Each row keeps its total."""
        rows, is_fixed = slice(len(self.ts) - len(mass_kg), None), np.isin(self.products, fixed)
        before_kg, made_kg = self.mass_kg[rows].sum(axis=2), mass_kg.sum(axis=2)
        total_kg, free_kg = before_kg.sum(axis=1), made_kg[:, ~is_fixed].sum(axis=1)
        rest_kg = np.maximum(total_kg - fixed_kg.sum(axis=1), 0.2 * free_kg)
        after_kg = made_kg * (rest_kg / np.maximum(free_kg, 1e-300))[:, None]
        after_kg[:, is_fixed] = fixed_kg * (made_kg[:, is_fixed] > 0)
        after_kg *= (total_kg / after_kg.sum(axis=1))[:, None]
        self.mass_kg[rows] = mass_kg * (after_kg / np.maximum(made_kg, 1e-300))[..., None]
        self.water_kg[rows] *= np.divide(after_kg, before_kg, out=after_kg * 0, where=before_kg > 0)
        self.reached_kg[rows] += (after_kg - before_kg).cumsum(axis=0)
        for name, kg in zip(
            self.products, (after_kg - before_kg).sum(axis=0).tolist(), strict=True
        ):
            self._reached[name] = self.reached(name) + kg
        self._unsent = max(self._unsent, len(mass_kg))

    # Points

    def latest(self, count: int) -> Minutes:
        return self._minutes(slice(max(len(self.ts) - count, 0), None))

    def _minutes(self, rows: slice) -> Minutes:
        return Minutes(self.ts[rows], self.mass_kg[rows], self.water_kg[rows], self.spread[rows])

    def drain(self) -> list[Point]:
        """The points of the rows that are new or revised."""
        points = self._points + self.series.points(self.latest(self._unsent))
        self._points, self._unsent = [], 0
        return points

    def open_points(self, ts: float, mass_kg: Array, water_kg: Array) -> list[Point]:
        """Those of a minute that has not ended."""
        mass_kg, spread, _ = self._as_row(ts, mass_kg)
        return self.series.points(
            Minutes(np.array([ts]), mass_kg[None], water_kg[None], spread[None])
        )


def _add(total_kg: dict[str, float], more_kg: Iterable[tuple[str, float]]) -> None:
    for material, kg in more_kg:
        total_kg[material] = total_kg.get(material, 0.0) + kg
