"""Check the belt scales by mass balances, which need no law of any machine.

What the products weigh must add up to the feed. What a product's scale has counted must be in its
bunker or in its bales. A scale that goes wrong bends the running gap of each balance that it is in.
A likelihood ratio test weighs that bend against the gap's usual scatter, and against other causes.
"""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from twin.core.readings import FEED
from twin.core.snapshot import Saved, Stateful
from twin.estimation.measurements import Made
from twin.estimation.variances import fitted
from twin.model.products import Product
from twin.model.spec import Array, Flags, Ints

# All assumed. Spans are in the estimator's windows, and spreads are relative.
_KEPT, _BLOCK, _LEAST_BEFORE, _LONGEST_AGO = 300, 5, 45, 90
_TRUCKLOAD, _DRIFT = 15, 360  # How long such errors last.
_BALING = 2  # From the fall of a level to the weight of its bale.
_FAULT_SD, _GAIN_SD, _DRIFT_SD, _UNKNOWN_SD = 0.15, 0.05, 0.01, 0.4
_LINE_SD = np.array([0.1, 0.02, 0.2])  # The load on the line, the scales, the unweighed outlets.
_BUNKER_SD = np.array([0.01, 0.04, 0.05])  # The level, the scale, the density of the heap.
_PRIOR_POINTS = 2.0
_ENOUGH, _LEAD, _BREAK = 14.0, 4.0, 12.0  # Twice the log of the Bayes factor.
_SMALLEST, _LARGEST = 0.07, 0.6
_FALL, _FULL = 0.08, 0.97  # Of a bunker.
_MOST_BREAKS = 12


class WrongScale(NamedTuple):
    source: str
    bias: float
    """The log of what it now reads over the truth."""
    windows_ago: int


class _History(NamedTuple):
    """Each is ``[window, place]``: the products, and last the feed. NaN is not measured."""

    scale_kg: Array
    bias: Array
    level: Array
    weighed_kg: Array


class _Balance(NamedTuple):
    """At some points in time."""

    window: Array
    gap_kg: Array
    assumed: Array
    """The covariance of the gaps, without the ``parts``."""
    parts: Array
    """``[part, point, point]``: the covariances whose size is learnt."""
    causes: dict[str, Array]
    """``[point, onset]``: what a change of size 1 would add to the gaps."""
    break_kg: float
    """The usual size of a single step in the gap, as from a missed weighing."""
    after_cut: Flags
    """The points before which such a step is likely."""


class Balances(Stateful):
    """``shares`` are the products' usual shares of the feed."""

    _products: Saved[list[str]]
    _history: Saved[np.ndarray]
    _sizes: Saved[dict[str, list[float]]]

    def __init__(self, shares: Mapping[str, float], specs: Mapping[str, Product]) -> None:
        self._products, self._shares = list(shares), np.array(list(shares.values()))
        self._specs, self._sizes = specs, {}
        self.forget()

    def _refit(self, fresh: Self) -> None:
        if self._products != fresh._products:
            vars(self).update(vars(fresh))

    def expect(self, shares: Array) -> None:
        """The products' usual shares under the present routes."""
        self._shares = shares

    def forget(self) -> None:
        self._history = np.zeros((0, len(_History._fields), len(self._products) + 1))

    def add(self, made: Mapping[str, Made], fed_kg: float, biases: Mapping[str, float]) -> None:
        """``fed_kg`` has reached the products, by the feed scale. ``biases`` are the filter's."""
        rows = [
            (each.on_scale_kg, biases.get(name), each.level, each.weighed_kg)
            for name, each in made.items()
        ]
        window = np.array([*rows, (fed_kg, biases[FEED], None, None)], float).T
        self._history = np.concatenate([self._history[1 - _KEPT :], [window]])

    def check(self) -> WrongScale | None:
        """The scale whose sudden change clearly explains the gaps. A find clears the history."""
        history, count = _History(*self._history.swapaxes(0, 1)), len(self._history)
        first = max(_LEAST_BEFORE, count - _LONGEST_AGO)
        onsets = np.arange(count - 2 * _BLOCK, first - 1, -_BLOCK)
        if not len(onsets) or np.isnan(history.scale_kg[:, :-1]).all():
            return None
        balances = {name: self._bunker(name, history, onsets) for name in self._products}
        sums: dict[str, Array] = {}
        for name, balance in (balances | {FEED: self._line(history, onsets)}).items():
            for cause, own in self._weigh(name, balance, first).items() if balance else ():
                sums[cause] = sums.get(cause, 0) + own
        factors = {cause: _bayes_factor(own[0], own[1], _sd(cause)) for cause, own in sums.items()}
        best, second = sorted(factors, key=lambda cause: -factors[cause].max())[:2]
        (kind, source), at = best.split("/"), int(factors[best].argmax())
        if kind != "scale" or factors[best][at] < max(_ENOUGH, factors[second].max() + _LEAD):
            return None
        evidence, information = sums[best][:, at]
        if not _SMALLEST < abs(too_much := evidence / information) < _LARGEST:
            return None
        self.forget()
        before = history.bias[onsets[at] - _BLOCK, [*self._products, FEED].index(source)]
        bias = np.nan_to_num(before) - np.log1p(-too_much)
        return WrongScale(source, float(bias), count - int(onsets[at]))

    def refutes_feed(self, bias: float) -> bool:
        """Whether the latest products add up to the feed as it is read, and not as corrected.

        The filter can hide any wrong correction in an outlet that has no scale.
        """
        scale_kg = _History(*self._history[-_BLOCK:].swapaxes(0, 1)).scale_kg.sum(axis=0)
        if len(self._history) < _BLOCK or not scale_kg[-1] > 0:
            return False
        unweighed = self._shares @ np.isnan(scale_kg[:-1])
        weighed = np.nansum(scale_kg[:-1]) / scale_kg[-1] * np.exp([0.0, bias])
        as_read, corrected = np.abs(1 - unweighed - weighed)
        return bool(corrected > max(3 * as_read, _SMALLEST + _UNKNOWN_SD * unweighed))

    def _line(self, history: _History, onsets: Ints) -> _Balance:
        """An outlet without a scale is taken to get its usual share, give or take a truckload."""
        fed_kg, is_unseen = history.scale_kg[:, -1], np.isnan(history.scale_kg[:, :-1])
        scale_kg = np.nan_to_num(history.scale_kg[:, :-1])
        unseen_kg = np.outer(fed_kg, self._shares) * is_unseen
        others_kg, everywhere = unseen_kg.sum(axis=1), np.ones(len(fed_kg), bool)
        points = _Points(everywhere, ~everywhere)
        flows_kg = {f"scale/{FEED}": -fed_kg, "outlet/": -others_kg}
        for number in np.flatnonzero(~is_unseen.all(axis=0)):
            flows_kg[f"scale/{self._products[number]}"] = scale_kg[:, number]
        assumed = _GAIN_SD**2 * _outer(points.total(np.column_stack([scale_kg, fed_kg])))
        assumed += _UNKNOWN_SD**2 * _outer(points.total(unseen_kg))
        parts = [
            np.diag(fed_kg.mean() ** 2 / points.windows),
            points.wandering(fed_kg, 0),
            points.wandering(others_kg, _TRUCKLOAD),
        ]
        return _Balance(
            points.window,
            points.total(scale_kg.sum(axis=1) + others_kg - fed_kg),
            assumed + _DRIFT_SD**2 * points.wandering(fed_kg, _DRIFT),
            np.array(parts) * _LINE_SD[:, None, None] ** 2,
            {cause: points.since(kg, onsets) for cause, kg in flows_kg.items()},
            _BLOCK * float(fed_kg.mean()) + 1.0,
            points.after_cut,
        )

    def _bunker(self, name: str, history: _History, onsets: Ints) -> _Balance | None:
        """A level is of volume, so the mass of a full bunker is learnt, and a heap may settle."""
        number, spec = self._products.index(name), self._specs[name]
        size_kg, bale_kg = spec.bunker_kg, spec.bale_kg
        scale_kg, _, level, weighed_kg = (each[:, number] for each in history)
        if not (size_kg and bale_kg) or np.isnan(scale_kg).all():
            return None
        bales_kg = np.diff(weighed_kg, prepend=weighed_kg[0])
        is_baled = (bales_kg != 0) | (np.diff(level, prepend=0) < -_FALL)
        is_quiet = (np.convolve(is_baled, np.ones(2 * _BALING + 1), "same") == 0) & (level < _FULL)
        is_quiet[-_BALING:] = False
        if not (bales_kg > 0).any() or is_quiet[: onsets[0]].sum() < _LEAST_BEFORE / 3:
            return None
        points = _Points(is_quiet, is_baled)
        unseen_kg = history.scale_kg[:, -1] * self._shares[number] * np.isnan(scale_kg)
        scale_kg, heap_kg = np.nan_to_num(scale_kg), points.mean(np.nan_to_num(level) * size_kg)
        came_kg = scale_kg + unseen_kg
        baled_kg = points.mean(np.nan_to_num(bales_kg).cumsum())
        assumed = _GAIN_SD**2 * _outer(points.total(scale_kg))
        assumed += _UNKNOWN_SD**2 * _outer(np.column_stack([heap_kg, heap_kg**2 / size_kg]))
        assumed += _UNKNOWN_SD**2 * points.wandering(unseen_kg, _TRUCKLOAD)
        parts = [
            np.diag(size_kg**2 / points.windows),
            points.wandering(scale_kg, 0),
            _outer(heap_kg) * points.alike(2 * _TRUCKLOAD),
        ]
        return _Balance(
            points.window,
            points.total(came_kg) - points.mean(came_kg) / 2 - baled_kg - heap_kg,
            assumed + _DRIFT_SD**2 * points.wandering(scale_kg, _DRIFT),
            np.array(parts) * _BUNKER_SD[:, None, None] ** 2,
            {
                f"scale/{name}": points.since(scale_kg, onsets),
                f"level/{name}": heap_kg[:, None] * (points.window[:, None] >= onsets),
            },
            bale_kg,
            points.after_cut,
        )

    def _weigh(self, name: str, balance: _Balance, first_onset: int) -> dict[str, Array]:
        """By cause, ``[2, onset]``. The scatter is learnt from the time before all onsets."""
        sizes = np.array(self._sizes.get(name, np.ones(len(balance.parts))))
        before = slice(max(int((balance.window < first_onset).sum()), 1))
        for _ in range(3):
            weighed, assumed = _with_breaks(balance, sizes)
            known = (
                balance.gap_kg[before],
                assumed[before, before],
                balance.parts[:, before, before],
            )
            used, sizes = sizes, fitted(*known, sizes, _PRIOR_POINTS, rounds=3).sizes
            if (sizes < 1.3 * used).all():
                break
        self._sizes[name] = sizes.tolist()
        return dict(zip(balance.causes, np.split(weighed, len(balance.causes), 1), strict=True))


def _with_breaks(balance: _Balance, sizes: Array) -> tuple[Array, Array]:
    """Each cause's evidence and information, and the assumed covariance, with steps left free.

    A step is left free if it is about as large as a bale, or if no cause explains it better.
    Those at the cuts are judged together first, since several would pass for a bend.
    """
    points, step_kg = len(balance.gap_kg), balance.break_kg
    signatures = np.column_stack([np.tri(points), *balance.causes.values()])
    sd = [np.full(each.shape[1], _sd(cause)) for cause, each in balance.causes.items()]
    sds = np.concatenate([np.full(points, step_kg), *sd])
    assumed = balance.assumed + step_kg**2 * (100 + 1e-6 * np.eye(points))  # Its start is unknown.
    learnt, steps = (
        np.tensordot(sizes, balance.parts, 1),
        step_kg * np.tri(points)[:, balance.after_cut],
    )
    bales = steps.T @ np.linalg.solve(assumed + learnt + _outer(steps), balance.gap_kg)
    assumed += _outer(3 * steps[:, np.abs(bales) > 0.5])
    inverse = np.linalg.inv(assumed + learnt)
    for _ in range(_MOST_BREAKS):
        weighted = inverse @ signatures
        evidence, information = balance.gap_kg @ weighted, (weighted * signatures).sum(axis=0)
        factors = _bayes_factor(evidence, information, sds)
        step = int(factors[:points].argmax())
        is_large = abs(evidence[step]) > step_kg / 2 * information[step]
        if factors[step] < max(_BREAK, -np.inf if is_large else factors[points:].max() - _LEAD):
            break
        inverse -= _outer(weighted[:, step]) / (information[step] + (3 * step_kg) ** -2)
        assumed = assumed + _outer(3 * step_kg * signatures[:, step])
    return np.array([evidence, information])[:, points:], assumed


class _Points:
    """Means over blocks of windows. A block leaves out some windows, and ends at a cut."""

    def __init__(self, is_used: Flags, is_cut: Flags) -> None:
        numbers = np.arange(len(is_used))
        block = (numbers - len(numbers)) // _BLOCK + is_cut.cumsum()
        members = (np.unique(block[is_used])[:, None] == block) & is_used
        self.windows = members.sum(axis=1)
        self._means = members / self.windows[:, None]
        self.window = self._means @ numbers
        self.after_cut = np.diff(self._means @ is_cut.cumsum(), prepend=0) > 0.5

    def mean(self, values: Array) -> Array:
        return self._means @ values

    def total(self, kg: Array) -> Array:
        return self._means @ kg.cumsum(axis=0)

    def since(self, kg: Array, onsets: Ints) -> Array:
        return self.total(kg[:, None] * (np.arange(len(kg))[:, None] >= onsets))

    def alike(self, memory: float) -> Array:
        return np.exp(-np.abs(self.window[:, None] - self.window) / (memory + 1e-9))

    def wandering(self, kg: Array, memory: float) -> Array:
        """The covariance of a flow's total, for a relative error of 1 that lasts so long."""
        steps_kg, spans = np.diff(self.total(kg), prepend=0), np.diff(self.window, prepend=-1)
        averaged = np.diag(np.minimum((2 * memory + 1) / spans, 1) - 1)
        return (_outer(steps_kg) * (self.alike(memory) + averaged)).cumsum(axis=0).cumsum(axis=1)


def _outer(columns: Array) -> Array:
    columns = columns[:, None] if columns.ndim == 1 else columns
    return columns @ columns.T


def _sd(cause: str) -> float:
    return _FAULT_SD if cause.startswith("scale/") else _UNKNOWN_SD


def _bayes_factor(evidence: Array, information: Array, sd: Array | float) -> Array:
    """Twice its log, for a change whose size has this standard deviation."""
    information = np.maximum(information, 0)
    return evidence**2 / (information + sd**-2.0) - np.log1p(information * sd**2)
