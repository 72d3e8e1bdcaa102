"""Finds the few readings of a file whose date is a mistake, such as 2062 for 2026."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeGuard

import numpy as np

from twin.core.measures import DAY_S
from twin.core.readings import ENTRIES, Reading, Rejected
from twin.feeds.times import iso

FAR_DAYS = 180
FEW = 0.05
"""Of a file's readings. More than that, so far from the others, are taken to be meant."""

_DayOfTag = tuple[int, str, str, str | None]


class Strays:
    """``count`` sees all of a file, and then ``rejected`` takes the strays out of it.

    An audit is never one: it moves no clock, and is held for a decision instead.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._counts: Counter[_DayOfTag] = Counter()
        self._examples: dict[_DayOfTag, Reading] = {}

    def count(self, items: Iterable[Reading | Rejected]) -> Iterator[Reading | Rejected]:
        for item in items:
            if _moves_clock(item):
                key = int(item.ts // DAY_S), item.source, item.signal, item.tag
                self._counts[key] += 1
                self._examples[key] = item
            yield item

    def rejected(self, items: Iterator[Reading | Rejected]) -> Iterator[Reading | Rejected]:
        """As in ``items``, all that is rejected comes before the first reading."""
        strays = None
        for item in items:
            if isinstance(item, Reading) and strays is None:
                strays = self._days() if self._counts else {}
                for key, (ts, source, signal, *_) in self._examples.items():
                    if why := strays.get(key[0]):
                        name = f"{source}/{signal}"
                        detail = f"{self._path}: {name} is dated {iso(ts)}, {why}"
                        rejected = Rejected("stray date", detail, tag=key[3] or name, ts=ts)
                        yield from [rejected] * self._counts[key]
            if not (strays and _moves_clock(item) and item.ts // DAY_S in strays):
                yield item

    def _days(self) -> dict[int, str]:
        """The days that are mistakes, each with the reason."""
        by_day: Counter[int] = Counter()
        for key, count in self._counts.items():
            by_day[key[0]] += count
        days, counts = np.array(sorted(by_day.items())).T
        gaps, tomorrow = np.diff(days, prepend=days[0]), time.time() // DAY_S + 1
        groups = np.cumsum(gaps > FAR_DAYS)
        shares = np.bincount(groups, counts) / counts.sum()
        # All of an emulated shift may lie in the future, or seem to by this computer's clock.
        is_future = np.cumsum((gaps > 2) & (days > tomorrow)) > 0
        is_future &= counts[days <= tomorrow].sum() >= counts.sum() / 2
        future = dict.fromkeys(days[is_future].tolist(), "which is in the future")
        far = days[shares[groups] <= min(FEW, shares.max() / 2)].tolist()
        return dict.fromkeys(far, f"over {FAR_DAYS} days from the rest of the file") | future


def _moves_clock(item: Reading | Rejected) -> TypeGuard[Reading]:
    return isinstance(item, Reading) and item.signal not in ENTRIES
