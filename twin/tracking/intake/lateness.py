"""Decide whether an old reading was held back by a gateway, or has a wrong clock."""

import math

from twin.core.measures import DAY_S
from twin.core.readings import Reading
from twin.core.snapshot import Saved, Stateful
from twin.tracking.intake.consensus import FAR_S

# All assumed.
LATEST_DAYS = 31
"""A reading that comes later than this is not put in its place, unless it is imported."""
_STEADY_S, _STEADY_TIMES = 60.0, 5
_LEAPS = 20


class Lateness(Stateful):
    """A backlog catches up with the plant's time. A wrong clock stays as far behind as it is."""

    first_ts: Saved[float] = math.inf
    """Of the earliest reading that was handed on."""
    _behind: Saved[dict[str, tuple[float, float, int]]]
    """By source: how far it is behind, when that was last seen, and in how many minutes."""
    _leaps: Saved[list[tuple[float, float]]]
    """The latest gaps in the plant's time."""

    def __init__(self) -> None:
        self._behind, self._leaps = {}, []

    def is_forwarded(self, reading: Reading, now_ts: float, is_first: bool) -> bool:
        """Whether it was held back. A signal's first reading may be a retained message instead."""
        lag_s = now_ts - reading.ts
        was_s, seen_ts, times = self._behind.get(reading.source, (math.inf, now_ts, 0))
        if abs(lag_s - was_s) > _STEADY_S:
            was_s, seen_ts, times = lag_s, now_ts, 0
        elif now_ts >= seen_ts + _STEADY_S:
            seen_ts, times = now_ts, times + 1
        self._behind[reading.source] = was_s, seen_ts, times
        if lag_s > FAR_S and times >= _STEADY_TIMES:
            return False
        return reading.ts >= max(
            now_ts - LATEST_DAYS * DAY_S, self.first_ts - DAY_S * (not is_first)
        )

    def leap(self, from_ts: float, to_ts: float) -> None:
        if from_ts == -math.inf:
            self.first_ts = to_ts
        else:
            self._leaps = [*self._leaps[-_LEAPS:], (from_ts, to_ts)]

    def is_skipped(self, start: float, end: float) -> bool:
        """Whether the plant's time has lately leapt over all of this span."""
        return any(before - FAR_S <= start and end < after for before, after in self._leaps)

    def leapt_s(self, since_ts: float) -> float:
        """The longest gap that has ended since this time."""
        return max((after - before for before, after in self._leaps if after > since_ts), default=0)
