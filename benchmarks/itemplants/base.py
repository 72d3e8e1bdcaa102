"""What the item plants share: the hidden truth, the belts, the sensors and their readings."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Layout = Mapping[str, tuple[str | None, str, int]]
"""By unit: where selected items go, where the rest go, and the slices in transit."""

SLICE_S = 10
HOUR = 3600 // SLICE_S  # In slices, like every `t`.
START_TS = 1772431200  # 2026-03-02T06:00Z, the start of a shift.
AUDIT_DELAY_S = 5400
GATE = "bypass_gate"


@dataclass(frozen=True)
class Setup:
    """What a what-if may change. Each plant has a subclass with its own defaults.

    A fault is a dead valve block or a blinded fines screen. It outlasts cleaning.
    """

    rate_tph: float
    pickers: int
    aperture_mm: float
    fault: Literal["valves", "blinded"] | None = None
    fault_at_h: float = 10.0
    operator: "Callable[[Run, int], Mapping[str, Any]] | None" = None
    """Is asked before each slice, and gives the fields that change then."""

    def operated(self, run: "Run", t: int) -> Self:
        """The setup for the next slice. A run notes each number of pickers."""
        if not self.operator:
            return self
        changes = self.operator(run, t)
        if not t or changes.get("pickers", self.pickers) != self.pickers:
            run.pickers[t] = changes.get("pickers", self.pickers)
        return replace(self, **changes) if changes else self

    def fault_in(self, t: int) -> str | None:
        return self.fault if t >= self.fault_at_h * HOUR else None


class Bale(NamedTuple):
    t: int  # When it was tied.
    product: str
    id: str
    kg: Floats  # By material.


class Ticket(NamedTuple):
    time_s: int
    number: str
    supplier: str
    net_kg: float


class Sample(NamedTuple):
    time_s: int
    number: str  # That of the load's ticket.
    supplier: str
    kg: Floats  # By material.


@dataclass
class Yard:
    """The records of a weighbridge, and the hidden truth of its tipping floor."""

    tickets: list[Ticket]
    samples: list[Sample]
    true_kg: dict[str, Floats]  # By supplier: what its ticketed loads held, by material.
    stock_kg: Floats  # On the floor and in the hopper, at the end of each slice.
    opening_kg: float = 0.0  # The stock before the first slice. It has no tickets.


@dataclass
class Run:
    """The hidden truth. Masses are wet. Arrays are [slice] or [slice, material]."""

    seed: int
    kg: dict[str, Floats]  # The feed, each product, and each sorter's inflow.
    area_m2: dict[str, Floats]  # Each sorter's inflow.
    running: dict[str, Flags]
    level: dict[str, Floats]  # Each bunker, from 0 to 1.
    ports_kg: dict[str, Floats]  # By unit, over the whole run: [not selected or selected, material]
    bypassed: dict[str, Flags] = field(default_factory=dict)  # When a gate leads round a unit.
    bales: list[Bale] = field(default_factory=list)
    pickers: dict[int, int] = field(default_factory=dict)  # From each slice on, with an operator.
    in_process_kg: float = 0.0  # On the belts at the end.
    unbaled_kg: float = 0.0  # In the bunkers and the baler at the end.
    yard: Yard | None = None

    @property
    def slices(self) -> int:
        return len(self.kg["feed"])

    def hourly_kg(self, stream: str) -> Floats:
        """[hour, material], for the whole hours."""
        hours = self.slices // HOUR
        return self.kg[stream][: hours * HOUR].reshape(hours, HOUR, -1).sum(axis=1)


@dataclass(frozen=True)
class Sensors:
    """What a plant has beside the feed scale and the run flags."""

    bales: bool = False
    audit_every_h: int = 0  # For each audited stream. The streams take turns, an hour apart.
    scales: tuple[str, ...] = ()
    levels: bool = False
    statistics: Literal["mass", "area"] | None = None  # The basis of the sorters' shares.
    high_scale: str | None = None  # A fault: this scale reads 15 % high.
    high_from_h: float = 10.0
    gate: bool = True  # Whether the gate of a bypass reports its position.


@dataclass(frozen=True)
class BaleScale:
    noise_kg: float
    step_kg: int = 1
    missed: float = 0.0  # The share of bales whose weight is not sent.
    repeated: float = 0.0  # The share that is sent again half a minute later.


@dataclass(frozen=True)
class ItemPlant:
    """The interface of a plant. ``dataclasses.replace(plant.setup, ...)`` gives other setups."""

    name: str
    plant_file: Path
    materials: tuple[str, ...]
    targets: Mapping[str, tuple[str, ...]]  # By product. These products are baled.
    layout: Layout
    sorters: tuple[str, ...]  # The fault "valves" is on the first.
    setup: Setup
    run_line: Callable[["ItemPlant", int, int, Setup], Run]  # Given the seed and the slices.
    bale_scale: BaleScale
    take_sample: Callable[[Run, str, int], tuple[int, Floats] | None]  # Its slice and its kg.
    cabin: str = "cabin"  # The unit of the setup's pickers, and that of its aperture.
    screen: str = "trommel"
    bypass: str | None = None  # This unit is bypassed and switched off, for hours at a time.

    @property
    def products(self) -> tuple[str, ...]:
        return (*self.targets, "fines", "residue")

    @property
    def audited(self) -> tuple[str, ...]:
        return (*self.targets, "residue")

    @property
    def tiers(self) -> dict[str, Sensors]:
        """a: the feed scale and run flags. b: also bale weights, and a daily audit of each product.

        c: also product scales, levels, sorter statistics by mass, and one audit an hour.
        d: as c, but the statistics are shares of area.
        """
        return {
            "a": Sensors(),
            "b": Sensors(True, 24),
            "c": Sensors(True, len(self.audited), self.audited, True, "mass"),
            "d": Sensors(True, len(self.audited), self.audited, True, "area"),
        }

    def is_target(self, product: str) -> Flags:
        """By material."""
        return np.isin(self.materials, self.targets[product])

    def simulate(self, seed: int, hours: float, setup: Setup | None = None) -> Run:
        """Run the line from empty. A seed gives the same trucks and weather in every setup."""
        return self.run_line(self, seed, int(hours * HOUR), setup or self.setup)

    def empty_run(self, seed: int, slices: int) -> Run:
        shape = (slices, len(self.materials))
        return Run(
            seed,
            kg={s: np.zeros(shape) for s in ("feed", *self.products, *self.sorters)},
            area_m2={s: np.zeros(shape) for s in self.sorters},
            running={u: np.zeros(slices, bool) for u in (*self.layout, "baler")},
            level={p: np.zeros(slices) for p in self.targets},
            ports_kg={u: np.zeros((2, len(self.materials))) for u in self.layout},
            bypassed={self.bypass: spells(seed, slices)} if self.bypass else {},
        )


def spells(seed: int, slices: int) -> Flags:
    """In turn, 3 to 6 hours off and 2 to 4 hours on."""
    rng = np.random.default_rng([seed, 10])
    ends = rng.uniform([3, 2], [6, 4], (slices // HOUR // 5 + 1, 2)).cumsum() * HOUR
    return ends.searchsorted(np.arange(slices)) % 2 == 1


def wander(rng: Generator, slices: int, hours: float) -> Floats:
    """A stationary random drift of unit spread that forgets in about ``hours``."""
    keep, kicks, out = np.exp(-1 / (hours * HOUR)), rng.standard_normal(slices).tolist(), []
    value, gain = kicks[0], (1 - keep**2) ** 0.5
    for kick in kicks:
        value = keep * value + gain * kick
        out.append(value)
    return np.array(out)


class Belts:
    """Carries items, the rows of an array, from unit to unit, and books them in a run.

    ``select(unit, items, t)`` says which items a unit selects. ``weigh(items, selected)`` gives
    their kg as [not selected or selected, material].
    """

    def __init__(
        self,
        run: Run,
        layout: Layout,
        columns: int,
        select: Callable[[str, Floats, int], Flags],
        weigh: Callable[[Floats, Flags | bool], Floats],
    ) -> None:
        self.run, self.layout, self.select, self.weigh = run, layout, select, weigh
        self.no_items = np.empty((0, columns))
        self.moving = {u: deque([self.no_items] * slices) for u, (*_, slices) in layout.items()}
        self.waiting: dict[str, list[Floats]] = {u: [] for u in layout}

    def feed(self, items: Floats, t: int) -> Floats:
        """Put items on the first unit. Returns their kg by material."""
        self.waiting[next(iter(self.layout))].append(items)
        self.run.kg["feed"][t] = self.weigh(items, False)[0]
        return self.run.kg["feed"][t]

    def step(self, t: int) -> None:
        run = self.run
        for unit, (selected_to, rest_to, _) in self.layout.items():
            if not run.running[unit][t]:
                continue
            if unit in run.bypassed and run.bypassed[unit][t]:
                self.waiting[rest_to] += self.waiting[unit]
                self.waiting[unit] = []
            self.moving[unit].append(np.concatenate([self.no_items, *self.waiting[unit]]))
            items, self.waiting[unit] = self.moving[unit].popleft(), []
            if not len(items):
                continue
            chosen = self.select(unit, items, t) if selected_to else np.zeros(len(items), bool)
            kg = self.weigh(items, chosen)
            run.ports_kg[unit] += kg
            if unit in run.area_m2:
                run.kg[unit][t] = kg[0] + kg[1]
            for side, to in enumerate((rest_to, selected_to)):
                if to and to in self.layout:
                    self.waiting[to].append(items.compress(chosen if side else ~chosen, axis=0))
                elif to:
                    run.kg[to][t] += kg[side]

    def held_kg(self) -> float:
        heaps = (items for u in self.layout for items in (*self.moving[u], *self.waiting[u]))
        return float(sum(self.weigh(items, False).sum() for items in heaps))


class Message(NamedTuple):
    """One reading. Times are seconds since the start."""

    time_s: int
    source: str
    signal: str
    value: float | bool | str | dict[str, float]
    bale: str | None = None

    @property
    def arrival_s(self) -> int:
        return self.time_s + (AUDIT_DELAY_S if self.signal == "audit" else 0)


def readings(plant: ItemPlant, run: Run, sensors: Sensors) -> list[Message]:
    """All that the sensors send, in order of arrival. A sensor errs alike in every tier."""
    if sensors.high_scale not in (None, "feed", *sensors.scales):
        raise ValueError(f"there is no scale on {sensors.high_scale!r}")
    messages = [*_run_flags(run), *_rates(run, sensors)]
    for flags in run.bypassed.values() if sensors.gate else ():
        messages += (
            Message(s, GATE, "position", "bypass" if on else "sort") for s, on in _changes(flags)
        )
    messages += (Message(t * SLICE_S, plant.cabin, "pickers", n) for t, n in run.pickers.items())
    if sensors.statistics:
        messages += _statistics(plant, run, run.area_m2 if sensors.statistics == "area" else run.kg)
    if sensors.levels:
        messages += _levels(run)
    if sensors.bales:
        messages += _bale_weights(run, plant.bale_scale)
    for time_s, product, kg in audits(plant, run, sensors):
        messages.append(Message(time_s, product, "audit", _named(plant.materials, kg)))
    return sorted(messages, key=lambda message: message.arrival_s)


def audits(plant: ItemPlant, run: Run, sensors: Sensors) -> Iterator[tuple[int, str, Floats]]:
    """Each sample's time in seconds, its product, and its kg by material."""
    for k, product in enumerate(plant.audited if sensors.audit_every_h else ()):
        for due in range(k * HOUR + 2 * HOUR // 3, run.slices, sensors.audit_every_h * HOUR):
            if sample := plant.take_sample(run, product, due):
                t, kg = sample
                yield t * SLICE_S, product, kg.round(2)


def _named(materials: Iterable[str], values: Floats) -> dict[str, float]:
    return dict(zip(materials, values.tolist(), strict=True))


def _changes(flags: Flags) -> Iterator[tuple[int, bool]]:
    for t in np.flatnonzero(np.r_[True, flags[1:] != flags[:-1]]).tolist():
        yield t * SLICE_S, bool(flags[t])


def _run_flags(run: Run) -> Iterator[Message]:
    """A unit that is bypassed runs empty for half a minute, and is then switched off."""
    for unit, flags in run.running.items():
        if unit in run.bypassed:
            flags = flags & ~(run.bypassed[unit] & np.roll(run.bypassed[unit], 30 // SLICE_S))
        yield from (Message(time_s, unit, "running", on) for time_s, on in _changes(flags))


def _rates(run: Run, sensors: Sensors) -> Iterator[Message]:
    """A belt scale has a constant gain error, a zero that drifts, and noise."""
    for source in ("feed", *sensors.scales):
        rng = np.random.default_rng([run.seed, 5, list(run.kg).index(source)])
        true_tph = run.kg[source].sum(axis=1) * HOUR / 1000
        gain, zero_tph = rng.normal(1, 0.01), 0.01 * true_tph.mean() * wander(rng, run.slices, 12)
        noise = rng.normal(1, 0.03, run.slices)
        shown_tph = np.maximum(true_tph * gain * noise + zero_tph, 0) * (true_tph > 0)
        if source == sensors.high_scale:
            shown_tph[int(sensors.high_from_h * HOUR) :] *= 1.15
        for t, value in enumerate(shown_tph.round(4).tolist()):
            yield Message(t * SLICE_S, source, "rate_tph", value)


def _statistics(plant: ItemPlant, run: Run, seen: Mapping[str, Floats]) -> Iterator[Message]:
    """Each sorter sends the shares of its inflow over the last minute."""
    for k, unit in enumerate(plant.sorters):
        rng = np.random.default_rng([run.seed, 6, k])
        for t in range(6, run.slices, 6):
            sums = seen[unit][t - 6 : t].sum(axis=0) * rng.lognormal(0, 0.03, len(plant.materials))
            if sums.sum() > 0:
                shares = _named(plant.materials, (sums / sums.sum()).round(5))
                yield Message(t * SLICE_S, unit, "composition", shares)


def _levels(run: Run) -> Iterator[Message]:
    rng = np.random.default_rng([run.seed, 7])
    for product, level in run.level.items():
        shown_pct = np.clip(100 * level + rng.normal(0, 2, run.slices), 0, 100).round(1).tolist()
        for t in range(0, run.slices, 3):
            yield Message(t * SLICE_S, product, "level_pct", shown_pct[t])


def _bale_weights(run: Run, scale: BaleScale) -> Iterator[Message]:
    noise_rng, link_rng = (np.random.default_rng([run.seed, k]) for k in (8, 9))
    for bale in run.bales:
        steps = round((bale.kg.sum() + noise_rng.normal(0, scale.noise_kg)) / scale.step_kg)
        draw = link_rng.random()
        sent = 0 if draw < scale.missed else 2 if draw > 1 - scale.repeated else 1
        for t in (bale.t, bale.t + 30 // SLICE_S)[:sent]:
            if t < run.slices:
                yield Message(t * SLICE_S, bale.product, "bale_kg", steps * scale.step_kg, bale.id)
