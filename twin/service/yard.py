"""A data folder's tickets beside its feed: the stock on the floor, and whose waste was fed when."""

import json
import math
import pickle
from collections import Counter, defaultdict
from datetime import datetime, time, timedelta
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from twin.core.book import Ticket, name_key
from twin.core.measures import DAY_S
from twin.core.readings import FEED, STOCKTAKE
from twin.core.series import materials_of
from twin.estimation import supplier_mixes
from twin.estimation.blending import SUPPLIER_SD, FloorBlend, Queue, trace
from twin.estimation.classes import audited
from twin.estimation.floor_stock import FloorStock
from twin.estimation.measurements import item_kg
from twin.model.plant import Plant, Truckloads
from twin.model.spec import Array
from twin.stores.book import Book
from twin.stores.folder import DataFolder
from twin.stores.protocol import rows_of
from twin.stores.renamed import under_ids_of

LONGEST_DAYS = 92
"""Of a longer period, the last so many days tell the suppliers' mixes."""
USUAL_DAYS = 31

_WAITS_S = 7 * DAY_S  # Assumed: the longest that a load waits.
_LATELY_S = 8 * 3600
_EVERY_S = 300
_MOST_QUANTITIES = 600  # Suppliers times materials. The smallest suppliers count as one.
_LEAST_LOAD_SD = 0.15


class LoadSample(NamedTuple):
    """An audit of the feed, as it was sorted."""

    ts: float
    sorted_kg: dict[str, float]
    load: str | None
    """The ticket's number or the supplier, as the audit names it."""
    supplier: str | None
    """``None`` for a sample from the belt, or one whose load is not known."""


def midnights(plant: Plant, start: float, end: float) -> Array:
    """From the last one up to ``start`` to the first one from ``end`` on."""
    first, last = (datetime.fromtimestamp(ts, plant.zone).date() for ts in (start, end - 1e-3))
    days = (first + timedelta(days=n) for n in range((last - first).days + 2))
    return np.array([datetime.combine(day, time(), plant.zone).timestamp() for day in days])


def named(plant: Plant, tickets: list[Ticket]) -> list[Ticket]:
    """With one name for each supplier: the plant file's, or else the commonest spelling."""
    spellings = Counter(ticket.supplier for ticket in tickets).most_common()[::-1]
    names = {name_key(name): name for name, _ in spellings} | plant.supplier_names
    usual = {name: names[name_key(name)] for name, _ in spellings}
    return [Ticket(ts, usual[supplier], kg, number) for ts, supplier, kg, number in tickets]


@lru_cache(maxsize=2)
def _traced(arguments: bytes) -> FloorBlend:
    """A page asks again at each click. The arguments are pickled, since arrays have no hash."""
    return trace(*pickle.loads(arguments))


class Yard:
    """One period. What is asked of it is worked out once."""

    def __init__(self, folder: DataFolder, start: float, end: float) -> None:
        self.plant, self.book = folder.plant(), Book(folder)
        self.series = under_ids_of(self.plant, folder.series())
        self.start, self.end = start, end
        self._tickets = named(self.plant, self.book.tickets(start - _WAITS_S, end))
        self.tickets = [ticket for ticket in self._tickets if ticket.ts >= start]
        first, last = self.series.span("line") or (0.0, -60.0)
        until = min(end, last + 60)
        self.fed_span = min(max(start, first, until - LONGEST_DAYS * DAY_S), until), until
        """The part that the estimates rest on."""

    @cached_property
    def suppliers(self) -> list[str]:
        """Largest first, with those whose earlier loads may have been fed in this period."""
        kg: dict[str, float] = defaultdict(float)
        for ticket in self._tickets:
            kg[ticket.supplier] += ticket.net_kg
        return sorted(kg, key=lambda name: -kg[name])

    def column(self, supplier: str) -> int:
        """Its place in ``mixes``. Place 0 is for waste without a ticket, and the smallest ones."""
        return self._columns.get(supplier, 0)

    @cached_property
    def _columns(self) -> dict[str, int]:
        most = max(_MOST_QUANTITIES // len(self.plant.materials), 8)
        return {name: place for place, name in enumerate(self.suppliers[:most], start=1)}

    @cached_property
    def samples(self) -> list[LoadSample]:
        """Oldest first."""
        found = []
        for row in rows_of(self.series.read("audit", self.start, self.end)):
            if row["source"] in self.plant.infeeds:
                ts, load = float(row["ts"]), str(row.get("load", "")) or None
                kg = json.loads(str(row["classes"])) if "classes" in row else materials_of(row)
                found.append(LoadSample(ts, kg, load, self.supplier_of(load, ts)))
        return found

    def supplier_of(self, load: str | None, ts: float) -> str | None:
        """By its name, or by the ticket with this number that is nearest in time."""
        if not load:
            return None
        same = self._numbered.get(name_key(load).lstrip("0"), [])
        ticket = min(same, key=lambda each: abs(each.ts - ts), default=None)
        return self._names.get(name_key(load), ticket.supplier if ticket else None)

    @cached_property
    def _names(self) -> dict[str, str]:
        return {name_key(name): name for name in self.suppliers} | self.plant.supplier_names

    @cached_property
    def _numbered(self) -> dict[str, list[Ticket]]:
        """A spreadsheet drops the zeros before a number."""
        numbered = defaultdict(list)
        for ticket in self._tickets:
            if ticket.number:
                numbered[name_key(ticket.number).lstrip("0")].append(ticket)
        return numbered

    @cached_property
    def _fed(self) -> tuple[Array, Array]:
        """The edges of short spans, and ``[span, material]`` in kg."""
        start, end = self.fed_span
        edges = np.arange(start // _EVERY_S * _EVERY_S, end + _EVERY_S - 1e-3, _EVERY_S)
        frame = self.series.sums("line", start, end, _EVERY_S).set_index("ts")
        frame = frame.reindex(edges[:-1], columns=[f"kg_{m}" for m in self.plant.materials])
        return edges.clip(start, end), frame.fillna(0.0).to_numpy(float)

    @cached_property
    def _fed_kg(self) -> Array:
        """The total by each edge."""
        return np.append(0.0, self._fed[1].sum(axis=1).cumsum())

    @cached_property
    def floor(self) -> FloorStock | None:
        """``None`` if no ticket is from a time with readings."""
        (start, end), times = self.fed_span, self._fed[0]
        loads = [each for each in self._tickets if start - _WAITS_S <= each.ts < end + DAY_S]
        if not (loads and start < end and loads[0].ts < end and loads[-1].ts > start - DAY_S):
            return None
        counts = self.book.entries(STOCKTAKE, start - DAY_S, min(self.end + 1, end + DAY_S))
        counted = [
            (each.ts, float(each.value)) for each in counts if isinstance(each.value, float | int)
        ]
        load_ts, load_kg = np.array([(each.ts, each.net_kg) for each in loads]).T
        days = midnights(self.plant, start, end)
        return FloorStock(times, self._fed_kg, load_ts, load_kg, days, counted)

    @cached_property
    def seen(self) -> Array:
        """By material: how much of a load's swing the line's sensors show."""
        frame = self.series.read("condition", *self.fed_span, FEED)
        frame = frame.reindex(columns=[f"seen_{m}" for m in self.plant.materials]).astype(float)
        return (
            frame.median().fillna(0.0).to_numpy() if len(frame) else 0.0 * self.plant.feed_mixes[0]
        )

    @cached_property
    def _queue(self) -> Queue:
        since, gaps = self.fed_span[0] - _WAITS_S, self.floor.gaps if self.floor else ()
        loads = [(t.ts, self.column(t.supplier), t.net_kg) for t in self._tickets if t.ts >= since]
        usual_kg = sum(kg for *_, kg in loads) / len(loads) if loads else 1.0
        for start, _, kg in gaps:
            loads += [(start, 0, kg / (count := math.ceil(kg / usual_kg)))] * count
        _, supplier, mass_kg = np.array(sorted(loads, key=lambda load: load[0]) or [(0, 0, 1.0)]).T
        return Queue(supplier.astype(int), mass_kg, len(self._columns) + 1)

    @cached_property
    def blend(self) -> FloorBlend:
        times, fed_kg = self._fed
        if not self.floor:
            return trace(self._queue, fed_kg[:0], self.seen, np.zeros(1), 0.0)
        stock_kg = self.floor.by_the_books(times)
        # If the tickets begin with the readings, the first load was probably the first to be fed.
        is_first = self._tickets[0].ts > times[0] - DAY_S
        start_kg = min(float(stock_kg.min()), 0.0 if is_first else math.inf)
        return _traced(pickle.dumps((self._queue, fed_kg, self.seen, stock_kg, start_kg)))

    def origin(self, ts: float, back_kg: float = 0.0, ahead_kg: float = 0.0) -> Array:
        """By place in ``mixes``: the probable shares in the waste that was fed around a time."""
        blend = self.blend
        if not self.floor:
            return np.eye(self._queue.suppliers)[0]
        fed_kg = float(np.interp(ts, self._fed[0], self._fed_kg))
        place_kg = fed_kg + float(np.interp(fed_kg, blend.fed_kg, blend.place_kg - blend.fed_kg))
        margin_kg = max(1.7 * blend.width_kg - (back_kg + ahead_kg) / 2, 1.0)
        ends = place_kg - back_kg - margin_kg, place_kg + ahead_kg + margin_kg
        return np.asarray(self._queue.origin(np.array(ends))[0].clip(0, 1))

    def fed_origin(self, start: float, end: float) -> Array:
        """The same over a span."""
        [fed_kg] = np.diff(np.interp([start, end], self._fed[0], self._fed_kg))
        return self.origin(end, back_kg=float(fed_kg))

    @cached_property
    def mixes(self) -> Array:
        """``[draw, place, material]``."""
        plant, grid = self.plant, self.plant.grid
        made = self.series.sums("product", *self.fed_span).drop(columns=["ts", "source"]).sum()
        usual = np.array([made.get(f"kg_{material}", 0.0) for material in plant.materials])
        seen = self.seen if self.floor and usual.any() else 0 * self.seen
        usual = usual if usual.any() else grid.vector(plant.composition)
        fed = self.fed_origin(*self.fed_span)
        samples = []
        for ts, sorted_kg, load, supplier in self.samples:
            if self.column(supplier or "") or (not load and self.floor):
                origin = np.eye(len(fed))[self.column(supplier)] if supplier else self.origin(ts)
                classes, shares = audited(plant, sorted_kg, np.zeros(len(usual), bool))
                samples.append(
                    supplier_mixes.SortedSample(origin, classes, shares, sum(sorted_kg.values()))
                )
        trucks = plant.feed.truckloads or Truckloads()
        load_sd = np.maximum(trucks.mix_cvs(grid), np.full(len(usual), _LEAST_LOAD_SD))
        found = self.blend, usual / usual.sum(), seen, fed, samples, load_sd, item_kg(plant)
        return supplier_mixes.mixes(*found)

    def mixes_of(self, supplier: str) -> Array:
        """``[draw, material]``. Of one that has no place of its own, nothing is known."""
        if place := self.column(supplier):
            return self.mixes[:, place]
        scatter = np.random.default_rng(0).lognormal(0, SUPPLIER_SD, self.mixes[:, 0].shape)
        drawn = self.expected_mix(np.eye(self._queue.suppliers)[0]) * scatter
        return np.asarray(drawn / drawn.sum(axis=1, keepdims=True))

    def expected_mix(self, origin: Array) -> Array:
        """Waste without a ticket, or that has not come yet, has the mean mix."""
        mixes = self.mixes.mean(axis=0)
        mixes[0] = self.fed_origin(*self.fed_span) @ mixes
        return np.asarray(origin @ mixes)

    def coming(self, ts: float, mass_kg: float) -> Array:
        """By material: its share in the next so much feed, over that in the last hours'."""
        lately = self.expected_mix(self.fed_origin(ts - _LATELY_S, ts))
        factors = self.expected_mix(self.origin(ts, ahead_kg=mass_kg)) / lately
        # Where loads blend over more than that mass, their order says little of it.
        return 1 + (factors - 1) / (1 + (self.blend.width_kg / max(mass_kg, 1.0)) ** 2)
