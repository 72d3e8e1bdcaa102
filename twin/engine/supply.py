"""The waste on offer: one truckload after another."""

import math
from typing import Unpack

import numpy as np
from typing_extensions import TypedDict

from twin.core.randomness import random_stream
from twin.core.snapshot import Saved, Stateful
from twin.engine.clock import Clock, Process
from twin.engine.line import Line
from twin.model.spec import Array

_WETTEST = 0.95


class FeedChanges(TypedDict, total=False):
    """What differs from the plant file's feed. ``None`` means as in the file again."""

    rate_tph: float | None
    composition: dict[str, float] | None
    moisture: dict[str, float] | None


class Supply(Stateful):
    """Offers the plant file's feed, or an adjusted one, times each truckload's scatter."""

    adjusted: Saved[FeedChanges]

    def __init__(self, line: Line, clock: Clock, seed: int) -> None:
        self._line, self._clock, self._seed = line, clock, seed
        self.adjusted, self.rate_tph = {}, 0.0
        """``rate_tph`` is what is on offer now."""

    def start(self) -> None:
        self._offer()
        if self._line.plant.feed.truckloads:
            self._clock.env.process(self._tip())

    def adjust(self, **changes: Unpack[FeedChanges]) -> None:
        self.adjusted |= changes
        self._offer()

    def _tip(self) -> Process:
        while True:
            next_ts = self._clock.start + (self._truckload() + 1) * self._every_s()
            yield self._clock.until(next_ts, "feed")
            self._offer()

    def _every_s(self) -> float:
        trucks = self._line.plant.feed.truckloads
        return 60 * trucks.minutes if trucks else math.inf

    def _truckload(self) -> int:
        return math.floor((self._clock.ts - self._clock.start + 1e-3) / self._every_s())

    def _offer(self) -> None:
        feed, grid, adjusted = self._line.plant.feed, self._line.plant.grid, self.adjusted
        rate_tph = feed.rate_tph if (asked_tph := adjusted.get("rate_tph")) is None else asked_tph
        shares = grid.vector(adjusted.get("composition") or feed.composition)
        moisture = grid.vector(adjusted.get("moisture") or {}, default=grid.of("moisture"))
        if trucks := feed.truckloads:
            rng = random_stream(self._seed, "feed", "truckload", self._truckload())
            normal = rng.normal(size=2 + len(shares))
            rate_tph *= float(_lognormal(normal[0], trucks.rate_cv))
            moisture = np.minimum(moisture * _lognormal(normal[1], trucks.moisture_cv), _WETTEST)
            shares = shares * _lognormal(normal[2:], trucks.mix_cvs(grid))
        self.rate_tph = rate_tph
        self._line.offer(rate_tph, shares, moisture)


def _lognormal(normal: Array, cv: float | Array) -> Array:
    """Factors with a mean of 1."""
    variance = np.log1p(np.square(cv))
    return np.exp(normal * np.sqrt(variance) - variance / 2)
