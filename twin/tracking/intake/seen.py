"""The recent readings of each signal, in ten bytes each, to detect duplicates."""

import math
import zlib
from array import array
from bisect import bisect_left, bisect_right
from typing import Self

import numpy as np

from twin.core.readings import ENTRIES, Reading
from twin.core.snapshot import Saved, Snapshot, Stateful

MEMORY = 4000
"""How many readings of each signal are remembered, at least."""


class Seen(Stateful):
    """Two readings are the same if signal, tag, stamp and value are.

    The value matters because a controller that stamps whole seconds can stop and start in one.
    """

    _signals: Saved[list[tuple[str, str, int]]]
    """As saved: how many of ``_stamps`` and ``_marks`` belong to each signal."""
    _stamps: Saved[np.ndarray]
    _marks: Saved[np.ndarray]

    def __init__(self) -> None:
        self._recent: dict[tuple[str, str], tuple[array[float], array[int]]] = {}

    def _refit(self, fresh: Self) -> None:
        end = 0
        for source, signal, count in self._signals:
            part = slice(end, end := end + count)
            stamps, marks = self._stamps[part], self._marks[part]
            self._recent[source, signal] = array("d", stamps), array("H", marks)

    def __contains__(self, reading: Reading) -> bool:
        stamps, marks = self._recent.get(reading[1:3], ((), ()))
        same_time = slice(bisect_left(stamps, reading.ts), bisect_right(stamps, reading.ts))
        return _mark(reading) in marks[same_time]

    def add(self, reading: Reading) -> bool:
        """Remember a reading, and say whether it is new."""
        try:
            stamps, marks = self._recent[reading[1:3]]
        except KeyError:
            stamps, marks = self._recent[reading[1:3]] = array("d"), array("H")
        place = len(stamps)
        if place and reading.ts <= stamps[-1]:
            if reading in self:
                return False
            place = bisect_right(stamps, reading.ts)
        stamps.insert(place, reading.ts)
        marks.insert(place, _mark(reading))
        if len(stamps) > MEMORY + MEMORY // 4:
            del stamps[:-MEMORY], marks[:-MEMORY]
        return True

    def is_alone(self, reading: Reading) -> bool:
        """Whether its signal has had no other reading."""
        return len(self._recent[reading[1:3]][0]) == 1

    def is_superseded(self, reading: Reading, by_ts: float) -> bool:
        """Whether its signal has had a newer reading, up to ``by_ts``."""
        stamps, _ = self._recent[reading[1:3]]
        return bisect_right(stamps, reading.ts) < bisect_right(stamps, by_ts)

    def snapshot(self) -> Snapshot:
        stamps, marks = array("d"), array("H")
        for each in self._recent.values():
            stamps += each[0]
            marks += each[1]
        self._signals = [(*key, len(each[0])) for key, each in self._recent.items()]
        self._stamps, self._marks = np.array(stamps, np.float64), np.array(marks, np.uint16)
        return super().snapshot()


def _mark(reading: Reading) -> int:
    """Sixteen bits of the value. Unlike the hash of text, that of a number never varies."""
    value = reading.value
    if reading.signal in ENTRIES:
        value = repr((sorted(value.items()) if isinstance(value, dict) else value, reading.ref))
    elif isinstance(value, dict):
        value = round(math.hypot(*value.values()), 9)
    if reading.tag:
        value = f"{reading.tag}={value}"
    if value is None:
        return 65535
    return (zlib.crc32(ascii(value[:]).encode()) if isinstance(value, str) else hash(value)) % 65521
