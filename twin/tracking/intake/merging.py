"""Merge the punctual readings with the late ones, one time stamp after the other."""

import math
from bisect import insort
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from operator import attrgetter

from twin.core.entries import id_of
from twin.core.readings import ENTRIES, MOTOR_UNITS, Reading
from twin.core.snapshot import Saved, Stateful

EARLY_AUDIT_S = 86_400.0
"""An audit that is dated further ahead of the readings does not wait for them."""

_TS = attrgetter("ts")


class LateReadings:
    """All that came after its time, in order, for a twin that follows that time again."""

    def __init__(
        self, readings: Iterator[Reading], entries: Iterable[Reading], overtaken: Collection[str]
    ) -> None:
        """``overtaken`` has the ids of audits that came before readings of their time did."""
        self._readings, self._entries = readings, deque(sorted(entries, key=_TS))
        self._next, self._overtaken = next(readings, None), overtaken
        self.after_ts = -math.inf
        """Older ones are not among them, so they stay late."""

    @property
    def next_ts(self) -> float:
        return self._next.ts if self._next else math.inf

    def come_before(self, audit: Reading) -> bool:
        return self.next_ts <= audit.ts or id_of(audit) in self._overtaken

    def until(self, ts: float) -> Iterator[Reading]:
        while self._next and self._next.ts <= ts:
            yield self._next
            self._next = next(self._readings, None)
        while self._entries and self._entries[0].ts <= ts:
            yield self._entries.popleft()


class Merger(Stateful):
    """Readings of one stamp are put in a fixed order, so the way that each came has no effect."""

    ts: Saved[float] = -math.inf
    """The last stamp that was handed on."""
    _due: Saved[deque[Reading]]
    _ahead: Saved[list[Reading]]
    """Entries from files, and audits that came early, until the readings reach their time."""

    def __init__(self, infeeds: Collection[str]) -> None:
        self._due, self._ahead = deque(), []
        # An infeed's total tells of the time before its stamp, which any other reading would end.
        self._ranks = {(name, "total_t"): -1 for name in infeeds}

    def add(self, due: Iterable[Reading], ahead: Iterable[Reading]) -> None:
        self._due += due
        for entry in ahead:
            insort(self._ahead, entry, key=_TS)

    def next_ts(self, late: LateReadings | None) -> float | None:
        """The next stamp to hand on. An entry keeps its place in the order of arrival."""
        if not self._due:
            return None
        if self._due[0].signal in ENTRIES:
            return self.ts
        return min(self._due[0].ts, late.next_ts) if late else self._due[0].ts

    def pop(self, ts: float, late: LateReadings | None) -> tuple[list[Reading], list[bool]]:
        """The readings up to ``next_ts``, and for each late one whether it was new."""
        due, ahead, are_new = self._due, self._ahead, []
        if due[0].signal in ENTRIES:
            entry = due.popleft()
            is_early = entry.signal == "audit" and ts < entry.ts <= ts + EARLY_AUDIT_S
            if is_early and late and late.come_before(entry):
                insort(ahead, entry, key=_TS)
                return [], []
            return [entry], []
        self.ts, readings = ts, []
        while due and due[0].ts == ts:
            readings.append(due.popleft())
        while ahead and ahead[0].ts <= ts:
            readings.append(ahead.pop(0))
        for reading in late.until(ts) if late else ():
            are_new.append(reading not in readings)
            readings += [reading] * are_new[-1]
        return sorted(readings, key=self._place) if readings[1:] else readings, are_new

    def rest(self) -> list[Reading]:
        """The entries that still wait, since no more readings will come."""
        ahead, self._ahead = self._ahead, []
        return sorted(ahead, key=self._place)

    def _place(self, reading: Reading) -> tuple[float, int, str, str, str]:
        ts, source, signal = reading[:3]
        if signal in ENTRIES:
            return ts, 2, source, signal, repr(reading[3:5])
        # A motor's value stands in for a run signal, so it comes after that.
        rank = self._ranks.get((source, signal), int(signal in MOTOR_UNITS))
        return ts, rank, source, signal, reading.tag or ""
