"""The plant files that a line has run under, so that each period is reported under its own."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple, Self

from twin.model.plant import Plant
from twin.model.prices import priced, since_ts
from twin.model.renaming import Renames
from twin.stores.folder import DataFolder

OUTPUT = ("materials", "products")
MACHINES = ("units", "balers")


class PlantSpan(NamedTuple):
    start: float
    end: float
    plant: Plant


class PlantHistory:
    def __init__(self, versions: Sequence[tuple[float | None, Callable[[], Plant]]]) -> None:
        """Each version has the time at which it took over. That minute counts as its own.

        The last one's dated prices hold for all of them, since a price is often known afterwards.
        So do its ids, for what has been renamed.
        """
        self.edits = [-math.inf if ts is None else ts // 60 * 60 for ts, _ in versions[1:]]
        spans = zip(pairwise([-math.inf, *self.edits, math.inf]), versions, strict=True)
        self.last = last = versions[-1][1]()
        self._prices = last.prices

        def under_last_ids(load: Callable[[], Plant]) -> Plant:
            return Renames.between(plant := load(), last).plant(plant)

        dates = sorted({since_ts(last, price) for price in self._prices})
        self._spans = [
            (since, until, cache(partial(under_last_ids, load)))
            for (start, end), (_, load) in spans
            for since, until in pairwise([start, *(ts for ts in dates if start < ts < end), end])
            if start < end
        ]

    @classmethod
    def of(cls, plant: Plant) -> Self:
        return cls([(None, lambda: plant)])

    @classmethod
    def of_folder(cls, folder: DataFolder) -> Self:
        return cls([(version.since_ts, version.plant) for version in folder.plants()])

    @property
    def has_edits(self) -> bool:
        return len(self._spans) > 1

    def within(self, start: float, end: float) -> list[PlantSpan]:
        """Oldest first, and cut to that time. There is always one."""
        return [
            PlantSpan(max(since, start), min(until, end), priced(load(), since, self._prices))
            for since, until, load in self._spans
            if until > start and (since < end or since <= start)
        ]

    def is_repriced(self, start: float, end: float) -> bool:
        """Whether bales of that time were made before their price was known."""
        return any(
            priced(load(), since).products != priced(load(), since, self._prices).products
            for since, until, load in self._spans
            if until > start and since < end and load().prices != self._prices
        )


def widened(
    plant: Plant, others: Iterable[Plant], tables: Sequence[str], names: Collection[str]
) -> Plant:
    """The plant, with those ``names`` that only the others have in these tables.

    Nothing leads to what is added, so the result serves for names, grades and prices. It cannot be
    solved, edited or drawn.
    """
    more: dict[str, dict[str, object]] = {}
    for other in others:
        for table in tables:
            for name, spec in getattr(other, table).items():
                if name in names and name not in getattr(plant, table):
                    more.setdefault(table, dict(getattr(plant, table)))[name] = spec
    return plant.model_copy(update=more) if more else plant
