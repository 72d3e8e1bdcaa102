"""Learn how far each sensor really scatters about the model, from the filter's own errors.

The mean product of a row's error before and after an update is its true variance (Desroziers et
al. 2005). Errors that follow each other count as fewer, by their lag-one correlation.
"""

import numpy as np

from twin.core.readings import OTHER
from twin.core.snapshot import Saved, Stateful
from twin.estimation.measurements import Measurement
from twin.estimation.odds import within
from twin.model.spec import Array, Ints

# All assumed.
_WINDOWS = 120
_MARGIN = 2.0  # For the slow errors that a lag of one window does not show.
_LARGEST_SD = 3.0  # A larger error may be a fault, which must not pass for scatter.
_MOST_CORRELATED = 0.6
_FIRST = {"scale": 2.0, "analyser": 2.0, "bales": 0.3}
_FIRST_WEIGHT = 3.0
# Lumps and wrong delays can put the sum of all scales far off. One window would then set the
# unweighed outlets for hours, so where there is such a sum, the scales' first windows count less.
_FIRST_DOUBT, _DOUBT_KEPT = 50.0, 0.7
_LEAST = {"scale": 1.0, "analyser": 1.0, "bales": 0.02}


class Scatter(Stateful):
    """Errors are in declared standard deviations, and factors are on the declared variance."""

    _sums: Saved[dict[str, np.ndarray]]
    """By sensor, ``[5, material]``: the count, three running means, and the last error."""

    def __init__(self) -> None:
        self._sums = {}

    def factors(self, seen: Measurement) -> Array:
        if seen.kind == "audit":
            return np.ones(len(seen.measured))
        sums, rows = self._of(seen)
        count, product, square, lagged, _ = sums[:, rows]
        if seen.kind == "bales":  # A larger error is of the flow, and the books must follow it.
            return within(product, _LEAST[seen.kind], 1.0)
        if seen.is_of_feed:  # It sees the mix itself, so an error that lasts is the filter's.
            return np.maximum(square - np.maximum(lagged, 0), _LEAST[seen.kind])
        follows = within(lagged / square, 0, _MOST_CORRELATED)
        learnt = np.maximum(_MARGIN * product * (1 + follows) / (1 - follows), _LEAST[seen.kind])
        doubt = _FIRST_DOUBT * _DOUBT_KEPT ** (count - _FIRST_WEIGHT)
        return learnt + doubt * (seen.kind == "scale" and f"scale/{OTHER}" in self._sums)

    def learn(self, seen: Measurement, factors: Array, before: Array, after: Array) -> None:
        """From its errors before and after an update that used these ``factors``."""
        if seen.kind == "audit" or seen.slack > 1:
            return
        sums, rows = self._of(seen)
        limit = _LARGEST_SD * np.sqrt(factors / (1 if seen.kind == "bales" else _MARGIN))
        cut = limit / np.maximum(np.abs(after), limit)
        before, after, own = within(before * cut, -2 * limit, 2 * limit), after * cut, sums[:, rows]
        own[0] = np.minimum(own[0] + 1, _WINDOWS)
        own[1:4] += (np.array([before, after, own[4]]) * after - own[1:4]) / own[0]
        own[4] = after
        sums[:, rows] = own

    def _of(self, seen: Measurement) -> tuple[Array, Ints]:
        """A class stands in the column of its first material."""
        key = f"{seen.kind}/{seen.source}"
        classes = np.ones((1, 1)) if seen.classes is None else seen.classes
        if key not in self._sums or self._sums[key].shape[1] != classes.shape[1]:
            weight, first = 1 if seen.kind == "bales" else _FIRST_WEIGHT, _FIRST[seen.kind]
            self._sums[key] = np.outer([weight, first, first, 0, 0], np.ones(classes.shape[1]))
        return self._sums[key], classes.argmax(axis=1)
