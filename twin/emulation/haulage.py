"""Invented suppliers and buyers for an emulated plant, for the demonstration."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from twin.accounts.kpis import by_material
from twin.core.bale import lasting_id
from twin.core.book import Lot, Shipment, Ticket
from twin.core.randomness import random_stream
from twin.core.readings import FEED, Reading
from twin.engine.simulation import Simulation
from twin.engine.tipping import TippedLoad, Tipping
from twin.estimation.measurements import item_kg, wanted

# All assumed. For each supplier: its share of the trucks, and a factor on its contaminants.
_SUPPLIERS = {
    "North district": (0.4, 0.9),
    "South district": (0.25, 1.6),
    "Retail park": (0.2, 0.5),
    "County": (0.15, 1.0),
}
_MIX_SD, _SAME_SUPPLIER = 0.2, 0.5  # The next truck is often from the same supplier.
_LOAD_S, _STOCK_S = 1000.0, 5400.0  # Of feeding.
_SAMPLE_KG, _SAMPLED_LATE = 60.0, 1.2
_TRUCK_KG = 20_000.0


class Haulage(Tipping):
    """Trucks come as the floor has room, and loads are sampled by the plant file's rule."""

    def __init__(self, run: Simulation, first_number: int = 1) -> None:
        super().__init__(run)
        plant, self._first = run.plant, first_number
        self._trucks, contaminants = np.array([*_SUPPLIERS.values()]).T
        shape = len(_SUPPLIERS), len(plant.materials)
        factors = random_stream(0, FEED, "suppliers", 0).lognormal(0, _MIX_SD, shape)
        factors = np.where(wanted(plant)[0].any(axis=0), factors, contaminants[:, None])
        mixes = plant.feed_mixes[0] * factors / (self._trucks @ factors)
        self._mixes = mixes / mixes.sum(axis=1, keepdims=True)
        self._rng, self._supplier = random_stream(run.seed, FEED, "trucks", 0), 0
        self._unsampled_kg = Counter[str]()

    def offer(self, seconds: float) -> list[Reading]:
        plant, rng, samples = self.run.plant, self._rng, []
        kg_s, every_t = plant.feed.rate_tph / 3.6, plant.weighbridge.sample_every_t
        if self.stock_kg < _STOCK_S * kg_s * rng.random() ** 8:
            if rng.random() > _SAME_SUPPLIER:
                self._supplier = int(rng.choice(len(_SUPPLIERS), p=self._trucks))
            name, mix = [*_SUPPLIERS][self._supplier], self._mixes[self._supplier]
            net_kg = max(round(_LOAD_S * kg_s * rng.uniform(0.7, 1.3), -1), 10.0)
            ticket = Ticket(self.run.ts, name, net_kg, str(self._first + len(self.loads)))
            self.add(TippedLoad(ticket, by_material(plant, mix)))
            self._unsampled_kg[name] += round(net_kg)
            if every_t and self._unsampled_kg[name] > 1000 * _SAMPLED_LATE * every_t:
                del self._unsampled_kg[name]
                sorted_kg = rng.poisson(_SAMPLE_KG * mix / item_kg(plant)) * item_kg(plant)
                found = by_material(plant, sorted_kg.round(2))
                samples.append(Reading(ticket.ts, FEED, "audit", found, ticket.number))
        return [*super().offer(seconds), *samples]

    def unfed(self) -> set[str | None]:
        """The numbers of the loads that are still mostly on the floor."""
        ends = zip(self.loads, self._ends_kg, strict=True)
        return {t.number for (t, _), end_kg in ends if end_kg - t.net_kg / 2 > self.fed_kg}


def with_shipments(readings: Iterable[Reading], name: Callable[[str], str]) -> Iterator[Reading]:
    """Add a shipment whenever a product's weighed bales fill a truck."""
    waiting, count = defaultdict[str, list[Lot]](list), 0
    for reading in readings:
        yield reading
        ts, product, signal, kg = reading[:4]
        if signal == "bale_kg" and isinstance(kg, float):
            if sum(lot.mass_kg for lot in waiting[product]) + kg > _TRUCK_KG:
                lots, count = (*waiting.pop(product),), count + 1
                yield Shipment(ts, f"{name(product)} buyer", lots, f"S-{count:04d}").reading()
            waiting[product].append(Lot(product, lasting_id(product, ts), kg))
