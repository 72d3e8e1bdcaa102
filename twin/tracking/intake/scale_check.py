"""A scale's totaliser is not used while its rate is known. So notice when the two disagree."""

import math
from dataclasses import dataclass

from twin.core.readings import Reading
from twin.core.snapshot import Saved, Stateful

# All assumed.
_APART = 0.06  # A short ton is 9 % less than a tonne.
_LEAST_S, _MEMORY_S = 600.0, 4 * 3600.0


@dataclass
class _Scale:
    ts: float
    rate_tph: float = 0.0
    known_until: float = -math.inf
    total: tuple[float, float] | None = None
    """The time and the value of the last count, if the rate has been known ever since."""
    since_t: float = 0.0
    by_rate_t: float = 0.0
    by_total_t: float = 0.0
    step_t: float = 0.0
    seconds: float = 0.0


class ScaleCheck(Stateful):
    _scales: Saved[dict[str, _Scale]]

    def __init__(self) -> None:
        self._scales = {}

    def take(self, reading: Reading) -> None:
        """A ``rate_tph``, or a ``total_t`` that only rises."""
        ts, value = reading.ts, reading.value
        if not (scale := self._scales.get(reading.source)):
            if reading.signal == "rate_tph":
                return
            scale = self._scales[reading.source] = _Scale(ts)
        scale.since_t += scale.rate_tph * (ts - scale.ts) / 3600
        scale.total, scale.ts = scale.total if ts <= scale.known_until else None, ts
        if not isinstance(value, float):
            scale.total, scale.known_until = None, -math.inf
        elif reading.signal == "rate_tph":
            scale.rate_tph, scale.known_until = value, ts + reading.holds_for_s
        else:
            if scale.total:
                seconds, rise_t = ts - scale.total[0], value - scale.total[1]
                kept = math.exp(-seconds / _MEMORY_S)
                scale.by_rate_t = kept * scale.by_rate_t + scale.since_t
                scale.by_total_t = kept * scale.by_total_t + rise_t
                scale.step_t = max(kept * scale.step_t, min(rise_t, 1.0))
                scale.seconds += seconds
            scale.total, scale.since_t = (ts, value), 0.0

    def warnings(self) -> list[str]:
        return [
            f"the totaliser of {source} has recently risen by {scale.by_total_t:.1f} t, but its "
            f"rate gives {scale.by_rate_t:.1f} t; the rate is used, so check the unit of each tag"
            for source, scale in self._scales.items()
            if scale.seconds >= _LEAST_S
            and abs(scale.by_total_t - scale.by_rate_t)
            > _APART * max(scale.by_total_t, scale.by_rate_t) + (2 * scale.step_t or 1.0)
        ]
