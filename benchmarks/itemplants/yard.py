"""A weighbridge and a tipping floor, where loads wait and blend. All constants are assumed.

Masses are wet. A load's mass is fixed when it is tipped, and the items that are really fed are
taken off the hopper, so the books close exactly. The trucks on offer are the same in every setup,
but a full floor sends some of them elsewhere.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.itemplants.base import HOUR, SLICE_S, Floats, Sample, Ticket, Yard, wander

Loader = Literal["oldest", "newest"]

HABITS = {  # Trucks a day, mean kg, the usual hours, their spread, and factors from Monday on.
    "Town": (15.5, 4600, (9.5, 14.0), 1.3, (1.1, 1.0, 1.0, 1.0, 1.1, 0.9, 0.8)),
    "Flats": (9.0, 4200, (7.0, 12.0, 20.0), 1.5, (1.1, 1.0, 1.0, 1.0, 1.0, 1.0, 0.9)),
    "Country": (6.0, 5400, (12.0, 16.0), 1.2, (1.0, 1.2, 1.0, 1.2, 1.1, 1.0, 0.5)),
    "Events": (4.5, 3000, (8.0, 17.0, 23.5), 2.0, (1.4, 0.5, 0.5, 0.6, 0.8, 1.4, 1.8)),
}
NAMES = tuple(HABITS)
START_H = 6  # On a Monday.
OPENING_KG, BUCKET_KG, HOPPER_KG, DREGS_KG = 32_000, 280, 200, 40
PLAN_KG = ((0, 7, 17, 24), (62_000, 38_000, 80_000, 62_000))  # The stock by the hour of the day.
SAMPLE_EVERY_KG, SAMPLE_KG, STEP_KG = 75_000, 60, 20


class Waste(NamedTuple):
    """How a line makes its items."""

    soak: Floats  # By material: the water in a kg of dry mass, at a wetness of 1.
    draw_load: Callable[[Generator, int], list[float]]  # The mix, then wet, crush, dark and flow.
    make_items: Callable[[Generator, dict[str, Floats], int, float], Floats]
    weigh: Callable[[Floats, bool], Floats]


@dataclass(eq=False)
class Heap:
    kg: Floats  # By material.
    traits: Floats  # Wet, crush, dark and flow.
    hidden_until: float = 0.0  # The loader passes it over until this slice.


def trucks(seed: int, slices: int) -> Iterator[tuple[int, int, int]]:
    """Each truck on offer: its slice, its supplier, and a seed of its own."""
    for day in range(slices // (24 * HOUR) + 2):
        rng = np.random.default_rng([seed, 20, day])
        for k, (daily, _, hours, spread_h, week) in enumerate(HABITS.values()):
            for _ in range(rng.binomial(round(daily * week[day % 7] / 0.8), 0.8)):
                hour = 24 * day + rng.normal(rng.choice(hours), spread_h) - START_H
                if hour >= 0:
                    yield int(hour * HOUR), k, int(rng.integers(2**62))


class Floor:
    """In each slice, call ``tip``, and then ``feed`` if the line runs. ``yard`` holds the books."""

    def __init__(self, seed: int, slices: int, loader: Loader, waste: Waste) -> None:
        self.loader, self.waste, m = loader, waste, len(waste.soak)
        streams = (np.random.default_rng([seed, 21, k]) for k in range(100))
        self.rng, opening = next(streams), next(streams)
        self.bursts = np.exp(0.2 * wander(next(streams), slices, 0.008) - 0.02)
        self.weather = np.exp(0.3 * wander(next(streams), slices, 18))
        self.season = np.exp(0.06 * np.array([wander(next(streams), slices, 72) for _ in range(m)]))
        self.coming = deque(sorted(trucks(seed, slices)))
        self.yard = Yard([], [], {name: np.zeros(m) for name in NAMES}, np.zeros(slices))
        self.billed_kg, self.due_kg = dict.fromkeys(NAMES, 0.0), dict.fromkeys(NAMES, 0.0)
        self.heaps: list[Heap] = []  # Oldest first. Each touches the next.
        self.face: Heap | None = None  # Where the loader digs.
        self.hopper, self.stock_kg = Heap(np.zeros(m), np.ones(4)), 0.0
        daily = np.array([habit[0] for habit in HABITS.values()])
        while self.stock_kg < OPENING_KG:
            self._load(opening, int(opening.choice(len(NAMES), p=daily / daily.sum())), 0)
        self.yard.opening_kg = self.stock_kg

    def tip(self, t: int) -> None:
        """Let in the trucks that are due, unless the floor is too full for the time of day."""
        while self.coming and self.coming[0][0] <= t:
            _, supplier, seed = self.coming.popleft()
            rng = np.random.default_rng(seed)
            plan_kg = np.interp((t / HOUR + START_H) % 24, *PLAN_KG)
            if self.stock_kg < plan_kg + rng.uniform(-15_000, 20_000):
                self._book(rng, NAMES[supplier], self._load(rng, supplier, t), t)
        self.yard.stock_kg[t] = self.stock_kg

    def feed(self, rng: Generator, t: int, rate_tph: float) -> Floats:
        """The items of one slice. There are none if only dregs are left."""
        while self.heaps and self.hopper.kg.sum() < HOPPER_KG:
            self._scoop(t)
        items = self._items(rng, self.hopper, rate_tph * self.bursts[t])
        kg = self.waste.weigh(items, False)[0]
        if not self.heaps and self.stock_kg - kg.sum() < DREGS_KG:
            return items[:0]
        self.hopper.kg -= kg
        self.yard.stock_kg[t] = self.stock_kg = self.stock_kg - float(kg.sum())
        return items

    def _swell(self, wet: float) -> Floats:
        """Really fed kg for each nominal kg."""
        return (1 + self.waste.soak * wet) / (1 + self.waste.soak)

    def _items(self, rng: Generator, heap: Heap, rate_tph: float) -> Floats:
        mix = np.maximum(heap.kg, 1e-9) / self._swell(heap.traits[0])
        world = dict(zip(("wet", "crush", "dark", "flow"), heap.traits[:, None], strict=True))
        return self.waste.make_items(rng, {"mix": mix[None] / mix.sum(), **world}, 0, rate_tph)

    def _load(self, rng: Generator, supplier: int, t: int) -> Heap:
        """Put a new load on the floor."""
        mix, traits = np.split(np.array(self.waste.draw_load(rng, supplier)), [-4])
        traits[0] *= self.weather[t]
        mix *= self.season[:, t]
        nominal_kg = HABITS[NAMES[supplier]][1] * rng.uniform(0.6, 1.4)
        hidden_h = rng.lognormal(2.5, 0.5) * (rng.random() < 0.15)
        heap = Heap(nominal_kg * mix / mix.sum() * self._swell(traits[0]), traits)
        heap.hidden_until = t + hidden_h * HOUR
        self.heaps.append(heap)
        self.stock_kg += float(heap.kg.sum())
        return heap

    def _book(self, rng: Generator, name: str, load: Heap, t: int) -> None:
        """Weigh a load, and sample it if that is due. The sample goes back on the heap."""
        net_kg = float(STEP_KG * round((load.kg.sum() + rng.normal(0, 15)) / STEP_KG))
        ticket = Ticket(t * SLICE_S, f"{len(self.yard.tickets) + 1:05}", name, net_kg)
        self.yard.tickets.append(ticket)
        self.yard.true_kg[name] += load.kg
        self.billed_kg[name] += net_kg
        if self.billed_kg[name] > self.due_kg[name]:
            self.due_kg[name] += SAMPLE_EVERY_KG
            kg = np.zeros_like(load.kg)
            while kg.sum() < SAMPLE_KG - 5:  # A shovel holds about 11 kg.
                kg += self.waste.weigh(self._items(rng, load, 4.0), False)[0]
            self.yard.samples.append(Sample(ticket.time_s, ticket.number, name, kg.round(2)))

    def _scoop(self, t: int) -> None:
        """One bucket: most of it from the face, and the rest from the heaps that touch it."""
        rng, heaps, hopper = self.rng, self.heaps, self.hopper
        if self.face is None or self.face not in heaps or rng.random() < 0.15:
            queue = [heap for heap in heaps if heap.hidden_until <= t] or heaps
            if self.loader == "newest" and rng.random() < 0.9:
                queue = queue[::-1]
            self.face = queue[min(rng.geometric(0.55), len(queue)) - 1]
        at, bucket_kg = heaps.index(self.face), BUCKET_KG * rng.uniform(0.7, 1.3)
        near = heaps[max(at - 1, 0) : at + 2]
        shares = rng.dirichlet([4.0 if heap is self.face else 0.7 for heap in near])
        for heap, share in zip(near, shares, strict=True):
            left_kg, kg = heap.kg.sum(), share * bucket_kg
            if left_kg - kg < DREGS_KG:
                kg = left_kg
                heaps.remove(heap)
            hopper.traits += (heap.traits - hopper.traits) * kg / (kg + max(hopper.kg.sum(), 1))
            hopper.kg += heap.kg * kg / left_kg
            heap.kg *= 1 - kg / left_kg
