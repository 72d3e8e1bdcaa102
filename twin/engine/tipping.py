"""A tipping floor before a run: the line is fed load after load, and waits when none is left."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from twin.core.book import Ticket, name_key
from twin.core.readings import FEED, Reading
from twin.engine.simulation import Simulation
from twin.model.grid import mass_of
from twin.model.plant import Plant

_STEP_S = 60.0


class TippedLoad(NamedTuple):
    ticket: Ticket
    composition: Mapping[str, float] | None
    """Without it, the plant file's."""


def loads_of(plant: Plant, tickets: Iterable[Ticket]) -> list[TippedLoad]:
    """Each with its supplier's mix in the plant file."""
    names = plant.supplier_names
    own = ((each, plant.suppliers.get(names.get(name_key(each.supplier), ""))) for each in tickets)
    return [
        TippedLoad(ticket, supplier.composition if supplier else None) for ticket, supplier in own
    ]


class Tipping:
    """It serves the first infeed, in the order of arrival. The floor is empty at the start."""

    def __init__(self, run: Simulation, loads: Iterable[TippedLoad] = ()) -> None:
        self.run, self._fed = run, -1
        self.loads: list[TippedLoad] = []
        self._ends_kg: list[float] = []
        self._come, self._told = 0, 0
        for load in sorted(loads, key=lambda load: load.ticket.ts):
            if load.ticket.ts >= run.ts:
                self.add(load)

    def add(self, load: TippedLoad) -> None:
        self.loads.append(load)
        self._ends_kg.append(load.ticket.net_kg + (self._ends_kg[-1] if self._ends_kg else 0.0))

    @property
    def fed_kg(self) -> float:
        return float(mass_of(self.run.line.fed_by_infeed()[0]).sum())

    @property
    def stock_kg(self) -> float:
        while self._come < len(self.loads) and self.loads[self._come].ticket.ts <= self.run.ts:
            self._come += 1
        return max(self._ends_kg[self._come - 1] - self.fed_kg, 0.0) if self._come else 0.0

    def offer(self, seconds: float) -> list[Reading]:
        """Before each step of the run. Returns the tickets of the loads that have come."""
        most_tph, number = 3.6 * self.stock_kg / seconds, bisect_right(self._ends_kg, self.fed_kg)
        is_short = most_tph < self.run.line.plant.feed.rate_tph
        if is_short or number != self._fed:
            mix = self.loads[number].composition if number < self._come else None
            rate_tph = most_tph if is_short else None
            self.run.supply.adjust(FEED, rate_tph=rate_tph, composition=dict(mix) if mix else None)
            self._fed = -1 if is_short else number
        come, self._told = self.loads[self._told : self._come], self._come
        return [load.ticket.reading() for load in come]

    def run_until(self, ts: float) -> None:
        while (left_s := ts - self.run.ts) > 1e-3:
            self.offer(step_s := min(left_s, _STEP_S))
            self.run.run(step_s)
