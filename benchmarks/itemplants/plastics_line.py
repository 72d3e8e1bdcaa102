"""A plastics recovery facility: it breaks bought bales of mixed rigid plastics and sorts them.

This plant is a hold-out: tune nothing on it. All constants are assumed, not measured.
An item's mass includes its cap, its label and the liquid in it. A clump is one item with a second
one pressed into it, and the two stay together to the end of the line.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np
from numpy.random import Generator

from benchmarks.itemplants import base
from benchmarks.itemplants.base import HOUR, SLICE_S, Bale, Flags, Floats, Run

MINUTE = HOUR // 60
# Median dry g, length in mm, width over length; the shares that hold liquid and that are hidden
# from a sorter by a sleeve, dirt or black pigment; loose kg/m3. A piece of grit is a pinch of it.
MATERIALS = {
    "pet_clear": (24, 220, 0.42, 0.14, 0.05, 32),
    "pet_coloured": (26, 220, 0.42, 0.12, 0.07, 32),
    "pet_trays": (17, 170, 0.70, 0.02, 0.12, 28),
    "hdpe_natural": (42, 240, 0.58, 0.08, 0.02, 27),
    "hdpe_coloured": (50, 220, 0.48, 0.12, 0.09, 36),
    "pp": (21, 135, 0.72, 0.04, 0.10, 35),
    "mixed_plastics": (22, 140, 0.60, 0.02, 0.20, 40),
    "plastic_films": (8, 280, 0.65, 0.00, 0.10, 18),
    "mixed_papers": (14, 170, 0.65, 0.03, 0.05, 55),
    "ferrous": (44, 105, 0.72, 0.05, 0.00, 110),
    "non_ferrous": (15, 110, 0.62, 0.08, 0.00, 45),
    "grit": (18, 24, 0.75, 0.00, 0.50, 450),
}
M = len(MATERIALS)
CLEAR, TINTED, TRAY, NATURAL, COLOURED, PP, OTHER, FILM, PAPER, STEEL, ALU, GRIT = range(M)
DRY_G, LENGTH_MM, ASPECT, WET, HIDDEN, LOOSE_KG_M3 = np.array(list(MATERIALS.values())).T
MASS_SPREAD, LIQUID_OVER_DRY = 0.45, 0.6
MEAN_KG = DRY_G / 1000 * np.exp(MASS_SPREAD**2 / 2) * (1 + WET * LIQUID_OVER_DRY)
# An item's columns. FLAT and COVER run from 0 to 1. The last two are the second item of a clump.
MAT, KG, LONG_M, WIDE_M, FLAT, COVER, GUEST, GUEST_KG = range(8)

SOURCES = (  # The share of the trucks, how hard the bales are pressed, and % by material.
    (0.40, 1.0, (35, 6, 6, 12, 10, 12, 4, 3, 3, 4, 1, 4)),  # Kerbside, sorted by machine.
    (0.25, 0.8, (47, 8, 2, 16, 10, 6, 2, 2, 2, 2, 1, 2)),  # Bottles, sorted by hand.
    (0.20, 1.3, (24, 5, 10, 8, 10, 19, 7, 5, 4, 2, 1, 5)),  # Pots, tubs and trays left in.
    (0.15, 1.0, (31, 6, 5, 11, 9, 10, 4, 3, 4, 10, 3, 4)),  # Banks for plastics and cans.
)
GRADES = {"pet": CLEAR, "natural": NATURAL, "coloured": COLOURED, "tubs": PP, "cans": STEEL}
TARGETS = {product: (list(MATERIALS)[material],) for product, material in GRADES.items()}
BUNKER_M3 = dict(zip(TARGETS, (60, 40, 30, 30, 12), strict=True))
BALE_LOOSE_M3 = dict(zip(TARGETS, (11, 13, 11, 10, 4.5), strict=True))
LINE: base.Layout = {
    "breaker": (None, "trommel", 2),
    "trommel": ("fines", "magnet", 5),
    "magnet": ("cans", "air_drum", 1),
    "air_drum": ("residue", "nir_pet", 1),
    "nir_pet": ("nir_clean", "nir_pe", 2),
    "nir_clean": ("residue", "cabin", 2),
    "cabin": ("residue", "pet", 3),
    "nir_pe": ("nir_natural", "nir_pp", 2),
    "nir_natural": ("natural", "coloured", 2),
    "nir_pp": ("tubs", "residue", 2),
}
# Valve blocks of 0.25 m; the chance to fire at an item that is not read, and at each material.
SORTERS = {
    "nir_pet": (8, 0.02, np.array([99, 30, 35, 0.3, 0.3, 0.4, 4, 1, 0.5, 0.3, 0.3, 1]) / 100),
    "nir_clean": (6, 0.25, np.array([1, 90, 60, 96, 96, 96, 85, 85, 92, 85, 85, 50]) / 100),
    "nir_pe": (6, 0.02, np.array([0.3, 0.3, 0.5, 99, 98, 1.2, 2, 45, 0.8, 0.3, 0.3, 1]) / 100),
    "nir_natural": (4, 0.05, np.array([5, 1, 5, 98.5, 3, 8, 3, 30, 1, 0.5, 0.5, 1]) / 100),
    "nir_pp": (6, 0.02, np.array([0.3, 0.3, 0.4, 1, 1, 98, 3, 20, 0.6, 0.3, 0.3, 1]) / 100),
}
BELT_M_S, LANE_M = 2.8, 0.125
STANDS_OUT = np.array([0.002, 0.7, 0.35, 0.85, 0.9, 0.65, 0.5, 0.8, 0.85, 0.9, 0.9, 0.1])
# Mean hours between jams, and their median minutes. A jam stops a unit and all that feeds it.
JAMS = {"breaker": (3, 4), "trommel": (40, 15), "air_drum": (14, 7), "nir_pet": (30, 9)}
JAMS |= {"nir_clean": (50, 8), "nir_pe": (50, 8), "nir_pp": (50, 8), "baler": (7, 9)}
LOOKALIKES = ((CLEAR, TINTED, 0.003), (TINTED, CLEAR, 0.04), (TRAY, CLEAR, 0.05))
LOOKALIKES += ((COLOURED, PP, 0.008), (PP, COLOURED, 0.008), (OTHER, PP, 0.06))


@dataclass(frozen=True)
class Setup(base.Setup):
    rate_tph: float = 4.0
    pickers: int = 2
    aperture_mm: float = 45.0


def make_items(rng: Generator, kg: Floats, hardness: float, wetness: float) -> Floats:
    """About ``kg`` of each material, as the breaker lets it fall. Hard bales leave more clumps."""
    mat = rng.permutation(np.repeat(np.arange(M), rng.poisson(kg / MEAN_KG)))
    n = len(mat)
    (size, shape), (flat, wet, sleeve, cover) = rng.standard_normal((2, n)), rng.random((4, n))
    items = np.zeros((n, 8))
    liquid = (wet < WET[mat] * wetness) * rng.exponential(LIQUID_OVER_DRY, n)
    items[:, MAT] = items[:, GUEST] = mat
    items[:, KG] = DRY_G[mat] / 1000 * np.exp(MASS_SPREAD * size) * (1 + liquid)
    items[:, FLAT] = flat ** (0.5 / hardness)
    items[:, LONG_M] = LENGTH_MM[mat] / 1000 * np.exp(0.2 * size + 0.13 * shape)
    items[:, WIDE_M] = items[:, LONG_M] * ASPECT[mat] * (0.75 + 0.35 * items[:, FLAT])
    items[:, COVER] = np.where(sleeve < HIDDEN[mat], 0.65 + 0.35 * cover, 0.4 * cover)
    clumps = rng.binomial(n // 2, 0.02 * hardness**2)
    items, guests = items[: n - clumps], items[n - clumps :]
    items[:clumps, GUEST], items[:clumps, GUEST_KG] = guests[:, MAT], guests[:, KG]
    sizes = slice(LONG_M, WIDE_M + 1)
    items[:clumps, sizes] = 1.15 * np.maximum(items[:clumps, sizes], guests[:, sizes])
    return items


def weigh(items: Floats, selected: Flags | bool) -> Floats:
    kg = np.bincount(items[:, MAT].astype(int) + M * selected, items[:, KG], 2 * M)
    guest_kg = np.bincount(items[:, GUEST].astype(int) + M * selected, items[:, GUEST_KG], 2 * M)
    return (kg + guest_kg).reshape(2, M)


def draw_trucks(seed: int, slices: int) -> list[tuple[Floats, float, float]]:
    """By slice: the mix, hardness and wetness of the load that the forklift is working off."""
    rng, loads = np.random.default_rng([seed, 20]), []
    while len(loads) < slices:
        _, hardness, mix_pct = SOURCES[rng.choice(len(SOURCES), p=[s[0] for s in SOURCES])]
        mix = np.array(mix_pct) * rng.lognormal(0, 0.15, M)
        load = (mix, hardness * rng.lognormal(0, 0.1), rng.lognormal(0, 0.3))
        loads += [load] * int(rng.uniform(2, 5) * HOUR)
    return loads


class Breaker:
    """Tears up one bale at a time. A bale comes away in slabs, and its two ends differ."""

    def __init__(self, seed: int, slices: int, rate_tph: float) -> None:
        self.trucks, self.slice_kg = draw_trucks(seed, slices), 1000 * rate_tph / HOUR
        self.bale_rng, self.rng = (np.random.default_rng([seed, 21, k]) for k in range(2))
        self.surge = base.wander(np.random.default_rng([seed, 22]), slices, 0.01)
        self.t, self.flow = 0, self.tear()  # Set `t`, then take a slice of items from `flow`.

    def tear(self) -> Iterator[Floats]:
        rng = self.bale_rng
        while True:
            left_over = rng.random() < 0.15  # From the stack of an earlier truck.
            mix, hardness, wetness = self.trucks[max(self.t - left_over * 4 * HOUR, 0)]
            ends = mix * rng.lognormal(0, 0.18, M) * rng.lognormal(0, 0.12, (2, M))
            ends /= ends.sum(axis=1, keepdims=True)
            left_kg = bale_kg = rng.normal(460, 45) * hardness**0.5
            pace = 1.05 * rng.lognormal(0, 0.07) / hardness**0.2
            for _ in range(rng.integers(1, 5)):  # The wires are cut, and only a trickle falls.
                yield make_items(self.rng, 0.25 * self.slice_kg * ends[0], hardness, wetness)
            while left_kg > 0:
                kg = min(self.slice_kg * pace * np.exp(0.18 * self.surge[self.t]), left_kg)
                mix = ends[1] + (ends[0] - ends[1]) * left_kg / bale_kg
                left_kg -= kg
                yield make_items(self.rng, kg * mix, hardness, wetness)


def trommel(rng: Generator, items: Floats, aperture_mm: float, blinded: float) -> Flags:
    """An item falls if it meets an open hole that it fits, in one of its tumbles."""
    clearance = np.maximum(1 - 1000 * items[:, WIDE_M] / aperture_mm, 0)
    tumbles = 30 / (1 + items[:, KG].sum() / 20)
    return rng.random(len(items)) > (1 - 0.5 * (1 - blinded) * clearance**2) ** tumbles


def magnet(rng: Generator, items: Floats) -> Flags:
    """It lifts an item with enough steel for its weight and depth. A can drags a neighbour."""
    steel_kg = items[:, KG] * (items[:, MAT] == STEEL)
    steel_kg += items[:, GUEST_KG] * (items[:, GUEST] == STEEL)
    needed = rng.lognormal(-0.85, 0.5, len(items)) * (items[:, KG].sum() / 11) ** 0.3
    lifted = steel_kg > needed * (items[:, KG] + items[:, GUEST_KG])
    lifted[1:] |= lifted[:-1] & (rng.random(len(items) - 1) < 0.07 * np.exp(-items[1:, KG] / 0.04))
    return lifted


def air_drum(rng: Generator, items: Floats, air_m_s: float) -> Flags:
    """The air carries off an item that sinks more slowly than it rises, as the item is turned."""
    facing_m2 = items[:, LONG_M] * items[:, WIDE_M] * (0.6 + 0.4 * items[:, FLAT])
    sinks_m_s = np.sqrt(2 * 9.81 * (items[:, KG] + items[:, GUEST_KG]) / (1.2 * 1.1 * facing_m2))
    return sinks_m_s * rng.lognormal(0, 0.22, len(items)) < air_m_s


def optical(rng: Generator, items: Floats, unit: str, haze: float, dead: bool) -> Flags:
    """Items lie in lanes of the belt. Two that lie on each other may share the fate of one."""
    (blocks, blind_fire, fire), n = SORTERS[unit], len(items)
    face, read, call, hit, touch, top, along = rng.random((7, n))
    lane = (rng.beta(1.4, 1.4, n) * 2 * blocks).astype(int)  # The middle carries more.
    shown = np.where(face < 0.4, items[:, GUEST], items[:, MAT]).astype(int)
    signal = (1 - items[:, COVER]) * np.exp(-haze)
    chance = np.where(read > np.exp(-((signal / 0.25) ** 1.5)), fire[shown], blind_fire)
    kg = items[:, KG] + items[:, GUEST_KG]
    missed = 0.005 + 0.06 * (1 - items[:, FLAT]) ** 2 + kg**2 / (kg**2 + 0.3)  # Rolls, or heavy.
    ejected = (call < chance) & (hit > missed)
    at_m = (lane + along) * BELT_M_S * SLICE_S
    order = np.argsort(at_m)
    one, other = order[:-1], order[1:]
    reach_m = (items[one, LONG_M] + items[other, LONG_M]) / 2
    across = np.minimum((items[one, WIDE_M] + items[other, WIDE_M]) / (2 * LANE_M), 1)
    joined = touch[one] < 0.45 * across * (1 - (at_m[other] - at_m[one]) / reach_m)
    one, other = one[joined], other[joined]
    ejected[one] = ejected[other] = np.where(top[one] < 0.5, ejected[one], ejected[other])
    return ejected & (lane // 2 != 2) if dead else ejected


def cabin(rng: Generator, items: Floats, picks: float) -> Flags:
    """The pickers take the largest of what they notice, as far as their hands keep up."""
    odd = np.maximum(STANDS_OUT[items[:, MAT].astype(int)], STANDS_OUT[items[:, GUEST].astype(int)])
    noticed = np.flatnonzero(rng.random(len(items)) < odd * (1 - np.exp(-picks / 7)))
    taken = np.zeros(len(items), bool)
    taken[noticed[np.argsort(-items[noticed, LONG_M])[: rng.poisson(picks)]]] = True
    return taken


class Baler:
    """One baler empties the fullest bunker, oldest layer first, and cuts bales by volume.

    What stays on its feed belt goes into the next bale, of whatever product that is.
    """

    def __init__(self, seed: int) -> None:
        self.rng, self.ids = np.random.default_rng([seed, 23]), count(1)
        self.layers: dict[str, deque[tuple[float, Floats]]] = {p: deque() for p in TARGETS}
        self.held_m3 = dict.fromkeys(TARGETS, 0.0)
        self.product: str | None = None
        self.chamber_kg, self.wanted_m3, self.ready_at = np.zeros(M), 0.0, 0

    def step(self, run: Run, t: int) -> None:
        for product, layers in self.layers.items():
            if m3 := float(run.kg[product][t] @ (1 / LOOSE_KG_M3)):
                layers.append((m3, run.kg[product][t]))
                self.held_m3[product] += m3
            run.level[product][t] = min(max(self.held_m3[product] / BUNKER_M3[product], 0), 1)
        if not run.running["baler"][t] or t < self.ready_at:
            return
        if self.product is None:
            fullest = max(TARGETS, key=lambda product: run.level[product][t])
            if run.level[fullest][t] > 0.6:
                self.product, self.ready_at = fullest, t + 2 * MINUTE
            return
        product, layers = self.product, self.layers[self.product]
        if self.wanted_m3 <= 0:
            self.wanted_m3 = BALE_LOOSE_M3[product] * self.rng.normal(1, 0.04)
        stop_at_m3 = max(self.wanted_m3 - 0.6, 0)  # One stroke of the ram.
        while layers and self.wanted_m3 > stop_at_m3:
            m3, kg = layers.popleft()
            self.held_m3[product] -= m3
            self.wanted_m3, self.chamber_kg = self.wanted_m3 - m3, self.chamber_kg + kg
        if self.wanted_m3 <= 0:
            left_kg = self.chamber_kg * self.rng.uniform(0, 0.012)
            run.bales.append(Bale(t, product, f"P{next(self.ids):05}", self.chamber_kg - left_kg))
            self.chamber_kg, self.ready_at = left_kg, t + MINUTE
            if self.held_m3[product] < BALE_LOOSE_M3[product]:
                self.product = None

    def held_kg(self) -> float:
        layers_kg = sum(kg.sum() for layers in self.layers.values() for _, kg in layers)
        return float(layers_kg + self.chamber_kg.sum())


def plan_stops(seed: int, slices: int) -> dict[str, Flags]:
    """By unit: when it stands. Each shift has a meal, and ends with cleaning on an empty line."""
    minute = np.arange(slices) % (8 * HOUR) // MINUTE
    down = {unit: (abs(minute - 255) < 13) | (minute >= 465) for unit in (*LINE, "baler")}
    down["breaker"] |= (abs(minute - 253) < 15) | (minute >= 461)
    for k, (unit, (every_h, median_min)) in enumerate(JAMS.items()):
        rng, t = np.random.default_rng([seed, 24, k]), 0
        while (t := t + int(rng.exponential(every_h * HOUR))) < slices:
            down[unit][t : t + int(median_min * rng.lognormal(0, 0.5) * MINUTE)] = True
    for unit, (*outlets, _) in reversed(list(LINE.items())):
        for to in LINE.keys() & outlets:
            down[unit] |= down[to]
    return down


def run_line(plant: base.ItemPlant, seed: int, slices: int, setup: base.Setup) -> Run:
    run, down = plant.empty_run(seed, slices), plan_stops(seed, slices)
    breaker, baler = Breaker(seed, slices, setup.rate_tph), Baler(seed)
    rng, rngs = np.random.default_rng([seed, 25]), np.random.default_rng([seed, 26]).spawn(10)
    drift = {unit: base.wander(own, slices, 5) for unit, own in zip(LINE, rngs, strict=True)}
    smear, pegged, held = 0.0, 0.0, False  # On the lenses; in the trommel; by a full bunker.

    def select(unit: str, items: Floats, t: int) -> Flags:
        now, fault, minute = drift[unit][t], setup.fault_in(t), t % (8 * HOUR) // MINUTE
        if unit in SORTERS:
            seen, area_m2 = items.copy(), 0.8 * items[:, LONG_M] * items[:, WIDE_M]
            seen[:, KG], seen[:, GUEST_KG] = 0.6 * area_m2, 0.4 * area_m2
            run.area_m2[unit][t] = weigh(seen, False)[0]
            dead = fault == "valves" and unit == "nir_pet"
            return optical(rng, items, unit, (0.05 + smear) * np.exp(0.3 * now), dead)
        if unit == "cabin":  # The pickers take their short breaks in turn, with the line running.
            hands = max(setup.pickers - (110 <= minute < 140 or 360 <= minute < 390), 0)
            return cabin(rng, items, hands * 5.5 * np.exp(0.12 * now - 0.0005 * (minute % 255)))
        if unit == "trommel":
            blinded = 0.8 if fault == "blinded" else 1 - np.exp(-pegged)
            return trommel(rng, items, setup.aperture_mm, blinded)
        air_m_s = 2.3 * np.exp(0.04 * now - 0.1 * pegged)  # The filter clogs as the trommel does.
        return magnet(rng, items) if unit == "magnet" else air_drum(rng, items, air_m_s)

    belts = base.Belts(run, LINE, 8, select, weigh)
    run.running = {unit: ~flags for unit, flags in down.items()}
    for t in range(slices):
        if t % (8 * HOUR) == 0:  # The trommel gets a thorough cleaning only once a day.
            smear, pegged = 0.15 * smear, (0.6 if t % (24 * HOUR) else 0.1) * pegged
        held = t > 0 and max(level[t - 1] for level in run.level.values()) > (0.8 if held else 0.95)
        run.running["breaker"][t] &= not held
        if run.running["breaker"][t]:
            breaker.t = t
            fed_kg = belts.feed(next(breaker.flow), t)
            smear += fed_kg[GRIT] * breaker.trucks[t][2] / 5000
            pegged += (fed_kg[FILM] + fed_kg[PAPER]) / 10000
        belts.step(t)
        baler.step(run, t)
    run.in_process_kg, run.unbaled_kg = belts.held_kg(), baler.held_kg()
    return run


def take_sample(run: Run, product: str, t: int) -> tuple[int, Floats] | None:
    """A bin is held in the falling stream three times, 6 minutes apart, for about 8 kg each time.

    The sample bears the time of its last cut. Its pieces are named by eye, and a few wrongly.
    """
    rng = np.random.default_rng([run.seed, 27, list(run.kg).index(product), t])
    kg = np.zeros(M)
    for pause in (0, 6 * MINUTE, 6 * MINUTE):
        fallen_kg = run.kg[product][t + pause :].cumsum(axis=0)
        cut_kg = 8 * rng.lognormal(0, 0.25)
        waited = int(np.searchsorted(fallen_kg.sum(axis=1), cut_kg))
        if waited == len(fallen_kg):
            return None
        t += pause + waited
        last_kg = run.kg[product][t]  # The bin catches all but a part of this last slice.
        pieces = np.ceil(last_kg / MEAN_KG).astype(int)
        spilt = rng.binomial(pieces, min((fallen_kg[waited].sum() - cut_kg) / last_kg.sum(), 1))
        kg += np.maximum(fallen_kg[waited] - last_kg * spilt / np.maximum(pieces, 1), 0)
    for true, named, chance in LOOKALIKES:
        wrong_kg = MEAN_KG[true] * rng.binomial(int(kg[true] / MEAN_KG[true]), chance)
        kg[[true, named]] += -wrong_kg, wrong_kg
    return t, kg


PLANT = base.ItemPlant(
    name="plastics_line",
    plant_file=Path(__file__).with_suffix(".toml"),
    materials=tuple(MATERIALS),
    targets=TARGETS,
    layout=LINE,
    sorters=tuple(SORTERS),
    setup=Setup(),
    run_line=run_line,
    bale_scale=base.BaleScale(noise_kg=7, step_kg=2, missed=0.015, repeated=0.005),
    take_sample=take_sample,
)
