"""What has reached each product: in all, and minute by minute for as long as audits revise it."""

from collections.abc import Iterable
from copy import deepcopy
from typing import Self

import numpy as np

from twin.core.series import Point
from twin.core.snapshot import Saved, Stateful
from twin.estimation.measurements import Revision, interval, log_odds, share_of, wanted
from twin.estimation.offsets import AuditedPurity, Offset, PurityOffsets
from twin.model.plant import Plant
from twin.model.spec import Array, Flags

KEPT_MINUTES = 720
"""Of production. Older rows are final."""
WATER = ""
"""The key of a product's water, among its materials."""

# All assumed.
_SPAN_S = 3600.0  # A row's interval is that of an hour like it, since rows are summed.
_PASSING_IN_SPAN = 0.6  # The share of a truckload's variance that such a mean keeps.
_RECOVERY_SD = 0.1  # What the model's laws leave unexplained, in log-odds.
_OFFSET_EVERY_S = 600.0
_AUDITED = 0.3  # Of the filter's lasting variance: what an audited product's offset does not hold.
_VOUCHED_S = 600.0  # After a sample.
_LEAST_MOVED, _MOST_MOVED = 0.02, 0.5  # Of the mass of the rows that share an error in the books.

_ARRAYS = ("ts", "mass_kg", "water_kg", "spread", "reached_kg", "offset", "learnt")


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
    """``[row, product, 2]``: what audits add to the log-odds of purity, and its variance."""
    learnt: Saved[np.ndarray]
    """``Estimator.learnt``, as each row was made."""
    offsets: Saved[PurityOffsets]
    spreads: Saved[np.ndarray]
    """``Estimator.spreads``, which is costly and changes slowly."""
    _names: Saved[tuple[list[str], list[str]]]
    _older: Saved[dict[str, dict[str, float]]]
    """By product and material: what is no longer in the rows."""
    _reached: Saved[dict[str, float]]

    def __init__(self, plant: Plant, spreads: Array) -> None:
        self._plant, self.products = plant, list(plant.products)
        self._names, self._older, self._reached = (self.products, list(plant.materials)), {}, {}
        self._good, self._target = wanted(plant)
        products, materials = self._good.shape
        self.ts, (self.mass_kg, self.learnt) = np.zeros(0), np.zeros((2, 0, products, materials))
        self.water_kg, self.reached_kg = np.zeros((2, 0, products))
        self.spread, self.offset = np.zeros((2, 0, products, 2))
        self.offsets, self.spreads = PurityOffsets(plant), spreads
        self._points: list[Point] = []
        self._latest: tuple[float, Array, Offset] | None = None
        self._unsent = 0
        """How many of the last rows are new or revised."""

    def _refit(self, fresh: Self) -> None:
        if self._names != fresh._names:  # Products or materials have changed, so the past is final.
            self._add_rows(self._older, self.mass_kg.sum(axis=0), self.water_kg.sum(axis=0))
            vars(self).update({key: getattr(fresh, key) for key in ("_names", "spreads", *_ARRAYS)})
            self.offsets.forget()

    def add(self, ts: float, mass_kg: Array, water_kg: Array, learnt: Array) -> None:
        for name, kg in zip(self.products, mass_kg.sum(axis=1).tolist(), strict=True):
            self._reached[name] = self.reached(name) + kg
        mass_kg, spread, offset = self._as_row(ts, mass_kg)
        reached_kg = [self._reached[name] for name in self.products]
        row = ts, mass_kg, water_kg, spread, reached_kg, offset, learnt
        if full := len(self.ts) >= KEPT_MINUTES:
            self._add_rows(self._older, self.mass_kg[0], self.water_kg[0])
            self._points = self.drain() if self._unsent >= len(self.ts) else self._points
        for key, value in zip(_ARRAYS, row, strict=True):
            setattr(self, key, np.concatenate([getattr(self, key)[int(full) :], [value]]))
        self._unsent += 1

    def _as_row(self, ts: float, mass_kg: Array) -> tuple[Array, Array, Array]:
        """The mass with the audits' offsets, the spreads, and the offsets."""
        middle = ts // _OFFSET_EVERY_S * _OFFSET_EVERY_S + _OFFSET_EVERY_S / 2
        if not self._latest or self._latest[0] != middle or self._latest[1] is not self.spreads:
            self._latest = middle, self.spreads, self._offsets_at(np.array([middle]))
        modelled, passing = self._odds(mass_kg), self.spreads[1]
        offset = np.column_stack([self._latest[2].of(modelled)[0], self._latest[2].variance[0]])
        recovery = _PASSING_IN_SPAN * passing[:, 1] ** 2 + _RECOVERY_SD**2
        spread = np.sqrt(self._lasting_variance() + np.column_stack([offset[:, 1], recovery]))
        return self._with_odds(mass_kg, modelled + offset[:, 0]), spread, offset

    def _lasting_variance(self) -> Array:
        """The filter's. Once a product is audited, its offset's variance holds a part of that."""
        counted = [(_AUDITED if self.offsets.count(name) else 1.0, 1.0) for name in self.products]
        return self.spreads[0] ** 2 * counted

    def _offsets_at(self, ts: Array) -> Offset:
        """Each field is ``[time, product]``."""
        products = zip(self.products, self.spreads[1, :, 0], strict=True)
        each = [self.offsets.at(name, ts, _SPAN_S, passing_sd) for name, passing_sd in products]
        return Offset(*np.stack(each, axis=2))

    def _odds(self, mass_kg: Array) -> Array:
        """The log-odds of purity, of ``[..., product, material]``."""
        return log_odds(
            (mass_kg * self._good).sum(axis=-1) / np.maximum(mass_kg.sum(axis=-1), 1e-300)
        )

    def _with_odds(self, mass_kg: Array, odds: Array) -> Array:
        """Each product with this purity and its own mass. An empty side fills like the feed."""
        some = mass_kg + 1e-12 * (mass_kg.sum(axis=-2, keepdims=True) + 1e-9)
        good, bad = (some * side for side in (self._good, 1 - self._good))
        good, bad = (kg / np.maximum(kg.sum(axis=-1, keepdims=True), 1e-300) for kg in (good, bad))
        purity = share_of(odds)[..., None]
        moved = (np.abs(odds - self._odds(mass_kg)) > 1e-9) & good.any(axis=-1) & bad.any(axis=-1)
        tilted = (purity * good + (1 - purity) * bad) * mass_kg.sum(axis=-1, keepdims=True)
        return np.where(moved[..., None], tilted, mass_kg)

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
        number, filled = self.products.index(product), np.clip((ts - self.ts) / 60, 0, 1)
        return self.reached(product) - float((1 - filled) @ self.mass_kg[:, number].sum(axis=1))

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
        number, weights = self.products.index(product), rows_kg / rows_kg.sum()
        mass = self.mass_kg[:, number]
        parts = weights / np.maximum(mass.sum(axis=1), 1e-300)
        span_s, passing_sd = 60 / (weights @ weights), self.spreads[1, number, 0]
        variance = (weights @ self.spread[:, number, 0]) ** 2
        variance += max(self.offsets.extra_variance(product, span_s, _SPAN_S, passing_sd), 0.0)
        return parts @ mass, float(parts @ self.water_kg[:, number]), float(np.sqrt(variance))

    def offset_of(self, product: str, rows_kg: Array) -> float:
        return float(rows_kg @ self.offset[:, self.products.index(product), 0] / rows_kg.sum())

    def unseen(self, product: str, ts: float) -> tuple[float, float]:
        """The spread of purity and the audits' offset, for a sample of a time that has no row."""
        number = self.products.index(product)
        offset = self.offsets.at(product, np.array([ts]), 0.0, self.spreads[1, number, 0])
        variance = self._lasting_variance()[number, 0] + offset.variance[0]
        return float(np.sqrt(variance)), float(offset.level[0])

    def modelled_kg(self) -> Array:
        """All rows, without the audits' offsets."""
        return self._with_odds(self.mass_kg, self._odds(self.mass_kg) - self.offset[..., 0])

    # Revisions

    def catch_up(self, hindsight: Revision, usual_kg: Array) -> None:
        """Give each row what has been learnt since it was made. Products keep their mass."""
        self._shift_offsets(hindsight, usual_kg)
        factors = hindsight.factors / np.exp(self.learnt)
        self.learnt = np.zeros_like(self.learnt)
        self._revise(hindsight._replace(factors=factors), self.products, self._open_rows("", 0.0))

    def revise(
        self,
        revision: Revision,
        usual_kg: Array,
        weighed: list[str],
        source: str,
        sample: AuditedPurity | None,
    ) -> None:
        """Correct all rows for an audit. The ``weighed`` products keep their mass.

        The sample has the model's purity from before this revision.
        """
        is_open = self._open_rows(source, sample.ts if sample else 0.0)
        if sample:
            self.offsets.add(source, sample)
        self._shift_offsets(revision, usual_kg)
        if sample:
            _, passing_sd, unseen_sd = self.spreads[:, self.products.index(source), 0]
            self.offsets.fit(source, passing_sd, min(passing_sd / (unseen_sd + 1e-9), 1) ** 3)
        self._revise(revision, weighed, is_open)

    def _open_rows(self, sampled: str, ts: float) -> Flags:
        """``[row, product]``: after its last audit, or between the two around a new one.

        Audits vouch for the other rows, which keep their purity.
        """
        is_open = np.zeros(self.water_kg.shape, bool)
        for number, name in enumerate(self.products):
            previous, following, last = self.offsets.neighbours(
                name, ts if name == sampled else np.inf
            )
            between = (self.ts > previous + _VOUCHED_S) & (self.ts < following)
            is_open[:, number] = between | (self.ts > last + _VOUCHED_S)
        return is_open

    def _shift_offsets(self, revision: Revision, usual_kg: Array) -> None:
        shifts = self._odds(revision.applied(usual_kg)) - self._odds(usual_kg)
        for name, shift in zip(self.products, shifts.tolist(), strict=True):
            self.offsets.shift(name, shift)

    def _revise(self, revision: Revision, weighed: list[str], is_open: Flags) -> None:
        odds, anew = self._odds(self.mass_kg), self._offsets_at(self.ts + 30)
        modelled_kg = revision.applied(self.modelled_kg())
        modelled = self._odds(modelled_kg)
        kept = odds - modelled, self.offset[..., 1]
        offset = np.moveaxis(np.where(is_open, (anew.of(modelled), anew.variance), kept), 0, 2)
        variance = self.spread**2
        variance[..., 0] -= self.offset[..., 1]
        narrowed = np.maximum(variance - revision.narrowing, 0)
        narrowed[..., 0] = np.minimum(narrowed[..., 0], self._lasting_variance()[:, 0])
        narrowed = np.maximum(
            narrowed,
            np.minimum(variance, self._lasting_variance() + np.array([0, _RECOVERY_SD**2])),
        )
        narrowed[..., 0] = np.where(is_open, narrowed[..., 0], variance[..., 0]) + offset[..., 1]
        self.spread, self.offset = np.sqrt(narrowed), offset
        kept_kg = self.mass_kg.sum(axis=2)[:, np.isin(self.products, weighed)]
        self._replace(self._with_odds(modelled_kg, modelled + offset[..., 0]), weighed, kept_kg)

    def move(self, errors_kg: dict[str, tuple[float, float]]) -> tuple[dict[str, float], float]:
        """Book more of these products, at the cost of the others.

        Each has the mass to add, and how much of its latest mass is to share that.
        Returns how much could be added, and the time of the first row that changed.
        """
        names = [name for name in self.products if name in errors_kg]
        numbers, (more_kg, over_kg) = (
            np.isin(self.products, names),
            np.array([errors_kg[n] for n in names]).T,
        )
        made_kg = self.mass_kg.sum(axis=2)[:, numbers]
        later_kg = made_kg.sum(axis=0) - made_kg.cumsum(axis=0)
        shares = later_kg < np.maximum(over_kg, np.abs(more_kg) / _MOST_MOVED)
        shares &= np.abs(more_kg) > _LEAST_MOVED * over_kg
        if not (rows := int(shares.any(axis=1).sum())):
            return dict.fromkeys(names, 0.0), np.inf
        mass_kg, made_kg, shares = self.mass_kg[-rows:], made_kg[-rows:], shares[-rows:]
        ratios = np.ones((rows, len(self.products)))
        ratios[:, numbers] += shares * np.clip(
            more_kg / ((made_kg * shares).sum(axis=0) + 1e-9), -0.8, 4
        )
        # Most likely the feed held more of what these products are made of, and so did the losses.
        in_feed = (ratios[..., None] * mass_kg).sum(axis=1) / (mass_kg.sum(axis=1) + 1e-12)
        shifted_kg, before_kg = mass_kg * in_feed[:, None], self.reached_kg[-1, numbers]
        self._replace(
            self._with_odds(shifted_kg, self._odds(mass_kg)), names, made_kg * ratios[:, numbers]
        )
        moved_kg = (self.reached_kg[-1, numbers] - before_kg).tolist()
        return dict(zip(names, moved_kg, strict=True)), float(self.ts[-rows])

    def _replace(self, mass_kg: Array, fixed: list[str], fixed_kg: Array) -> None:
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

    def drain(self) -> list[Point]:
        """The points of the rows that are new or revised."""
        rows, points = slice(len(self.ts) - self._unsent, None), self._points
        self._points, self._unsent = [], 0
        arrays = self.ts, self.mass_kg, self.water_kg, self.spread
        return points + self._as_points(*(array[rows] for array in arrays))

    def open_points(self, ts: float, mass_kg: Array, water_kg: Array) -> list[Point]:
        """Those of a minute that has not ended."""
        mass_kg, spread, _ = self._as_row(ts, mass_kg)
        return self._as_points(np.array([ts]), mass_kg[None], water_kg[None], spread[None])

    def _as_points(self, ts: Array, mass_kg: Array, water_kg: Array, spread: Array) -> list[Point]:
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
