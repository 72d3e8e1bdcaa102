"""Limit a variant to the waste that was delivered: a faster line only gets it sooner."""

import math
from typing import NamedTuple

import numpy as np

from twin.core.measures import DAY_S
from twin.model.spec import Array, Flags
from twin.tracking.deliveries import RUN_OUT_S

_DUST_KG = 1.0


class Ration(NamedTuple):
    """What an infeed of the variant has until the next offer."""

    offer: int
    """The number of the baseline's offer whose waste it has come to."""
    most_tph: float = math.inf


class Floor:
    """One infeed's waste, day by day from the start. The baseline's feed says how much there is.

    ``times`` are those of the offers and then the end. ``fed_kg`` is the baseline's total by each.
    ``is_idle`` says which offers have no waste.
    ``spare_kg`` is by day: what a faster line may take beyond that.
    """

    def __init__(self, times: Array, is_idle: Flags, fed_kg: Array, spare_kg: Array) -> None:
        self._times, self._is_idle, self._fed_kg, self._spare_kg = times, is_idle, fed_kg, spare_kg
        self._days = ((times[:-1] - times[0] + 1e-3) // DAY_S).astype(int)
        self._day, self._last, self._lead_kg = -1, 0, 0.0
        spells = np.cumsum(~is_idle)
        idle_s = np.bincount(spells, np.diff(times) * is_idle)[spells]
        self._has_run_out = is_idle & (idle_s >= RUN_OUT_S)

    def ration(self, offer: int, fed_kg: float, pace: float) -> Ration:
        """For a variant that has taken ``fed_kg``, and has been set to ``pace`` times the rate.

        A faster line draws on the spare waste first. A slower one catches up where the baseline
        had run out of waste.
        """
        if (day := self._days[offer]) != self._day:
            self._day, self._last = day, int(self._days.searchsorted(day, side="right"))
            self._lead_kg = fed_kg - self._fed_kg[offer]
        fed_kg -= self._lead_kg + self._spare_kg[day] * (pace > 1)
        reached = max(int(self._fed_kg.searchsorted(fed_kg, side="right")) - 1, 0)
        if pace > 1:
            left_kg = self._fed_kg[self._last] - fed_kg
            source = offer if self._is_idle[offer] else min(max(reached, offer), self._last - 1)
        elif pace < 1 and self._has_run_out[offer]:
            left_kg, source = self._fed_kg[offer + 1] - fed_kg, min(reached, offer)
        else:
            return Ration(offer)
        seconds = self._times[offer + 1] - self._times[offer]
        return Ration(source, 3.6 * left_kg / max(seconds, 1.0) * (left_kg > _DUST_KG))


def spare_kg(times: Array, per_day_t: float, won_kg: list[tuple[float, float]]) -> Array:
    """By day: the plant file's spare waste, and what lay waiting through stops that are removed."""
    spare = np.full(int((times[-1] - times[0]) // DAY_S) + 1, 1000 * per_day_t)
    for ts, kg in won_kg:
        spare[int(max(ts - times[0], 0) // DAY_S)] += kg
    return spare
