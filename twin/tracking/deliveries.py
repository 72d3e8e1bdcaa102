"""How much waste has come in the last days, and whether the line ran out of it."""

import math

from twin.core.snapshot import Saved, Stateful

# Both assumed.
_MEMORY_S = 48 * 3600.0  # Of scheduled time.
RUN_OUT_S = 1200.0
"""So long without feed, the waste has run out. In a shorter gap the loader was away."""


class Deliveries(Stateful):
    _sums: Saved[tuple[float, float, float]] = (0.0, 0.0, 0.0)
    """Kilograms fed, seconds of feeding, and seconds in which the waste had run out."""
    _gap_s: Saved[float] = 0.0

    def add(self, scheduled_s: float, fed_kg: float, feeding_s: float, starved_s: float) -> None:
        """A minute. ``starved_s`` is its time without feed for which no machine is to blame."""
        before_s, self._gap_s = self._gap_s, 0.0 if feeding_s > 30 else self._gap_s + starved_s
        out_s = self._gap_s * (self._gap_s >= RUN_OUT_S) - before_s * (before_s >= RUN_OUT_S)
        kept, (kg, fed_s, idle_s) = math.exp(-scheduled_s / _MEMORY_S), self._sums
        self._sums = kept * kg + fed_kg, kept * fed_s + feeding_s, kept * idle_s + max(out_s, 0.0)

    @property
    def mean_tph(self) -> float:
        """While the line was fed."""
        return 3.6 * self._sums[0] / max(self._sums[1], 1.0)

    @property
    def idle_share(self) -> float:
        """Of the time in which the line could have been fed."""
        return self._sums[2] / max(self._sums[1] + self._sums[2], 1.0)
