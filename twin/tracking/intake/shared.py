"""Signals that have several tags: add their parts up, or notice that they overwrite each other."""

import math
from typing import Self

from twin.core.readings import EVENTS, Reading, is_held
from twin.core.snapshot import Saved, SignalKey, Stateful
from twin.model.effects import rivalry
from twin.model.plant import Plant
from twin.model.settings.tags import by_signal


class SharedSignals(Stateful):
    _latest: Saved[dict[str, Reading]]
    """By tag, of those that add up."""
    _turns: Saved[dict[SignalKey, list[str]]]
    """The last tags that gave a signal. Once one has come back after another, they stay."""

    def __init__(self, plant: Plant) -> None:
        self._latest, self._turns = {}, {}
        self._tags, self._names = plant.mapped_tags, by_signal(plant.mapped_tags)

    def _refit(self, fresh: Self) -> None:
        self._turns = {
            key: turns
            for key, turns in self._turns.items()
            if set(turns) <= set(self._names.get(key, ())) and not self._tags[turns[0]].combine
        }

    def take(self, reading: Reading) -> Reading:
        """The signal's reading, from that of one of its tags."""
        key, tag = (reading.source, reading.signal), reading.tag or ""
        if reading.signal not in EVENTS and tag in self._names.get(key, ()):
            if self._tags[tag].combine:
                self._latest[tag] = reading
                return self._sum(reading, self._names[key])
            turns = self._turns.setdefault(key, [])
            if tag not in turns[-1:] and not _is_rivalry(turns):
                turns[:] = *turns[-2 * len(self._names[key]) :], tag
        return reading._replace(tag=None)

    def _sum(self, reading: Reading, names: list[str]) -> Reading:
        """It is unknown while any part is. A part of a counter holds until its next count."""
        total, until, holds = 0.0, math.inf, is_held(reading.signal)
        for part in map(self._latest.get, names):
            if not (part and isinstance(part.value, float | int)):
                return reading._replace(value=None, tag=None)
            total, until = total + part.value, min(until, part.ts + part.holds_for_s)
        if holds and until <= reading.ts:
            return reading._replace(value=None, tag=None)
        hold_s = until - reading.ts if holds else reading.hold_s
        return reading._replace(value=total, hold_s=hold_s, tag=None)

    def warnings(self) -> list[str]:
        turns = self._turns.items()
        return [rivalry(*key, sorted(set(own))) for key, own in turns if _is_rivalry(own)]


def _is_rivalry(turns: list[str]) -> bool:
    """Whether tags alternate. Each may follow the other once, as a live feed does a recording."""
    return len(turns) > len(set(turns)) + 1
