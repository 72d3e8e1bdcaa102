"""A container line, simulated item by item. All constants are assumed, not measured.

It makes PET, HDPE, steel, aluminium and flats from the loads of four suppliers. A machine acts on
each item's own size, mass, shape and look, and on the neighbours that it really touches.
"""

from collections import deque
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from benchmarks.itemplants import base, yard
from benchmarks.itemplants.base import HOUR, SLICE_S, Bale, Flags, Floats, Run, wander

MATERIALS = {  # Design share, grams, width mm, its log spread, length/width, flatness, soak, kg/m3.
    "pet": (0.24, 26, 85, 0.22, 2.4, 0.30, 0.05, 28),
    "hdpe": (0.10, 46, 105, 0.28, 2.0, 0.24, 0.05, 26),
    "mixed_plastics": (0.11, 14, 90, 0.40, 1.4, 0.38, 0.08, 35),
    "plastic_films": (0.07, 7, 190, 0.45, 1.4, 0.85, 0.20, 18),
    "ferrous": (0.11, 44, 78, 0.25, 1.5, 0.22, 0.03, 95),
    "non_ferrous": (0.05, 14, 68, 0.22, 1.8, 0.28, 0.05, 35),
    "multilayer": (0.05, 28, 95, 0.22, 2.0, 0.45, 0.15, 45),
    "mixed_papers": (0.08, 11, 130, 0.50, 1.4, 0.78, 0.30, 60),
    "broken_glass": (0.06, 10, 24, 0.45, 1.4, 0.30, 0.01, 600),
    "rejects": (0.13, 14, 48, 0.70, 1.5, 0.38, 0.25, 180),
}
M = len(MATERIALS)
PET, HDPE, MIXED, FILM, STEEL, ALU, CARTON, PAPER, GLASS, REJECT = range(M)
DESIGN, GRAMS, WIDTH_MM, SPREAD, ASPECT, FLATNESS, SOAK, BULK_KG_M3 = np.array(
    [*MATERIALS.values()]
).T
MEAN_KG = GRAMS / 1000 * np.exp(2 * SPREAD**2 + 0.25**2 / 2) * (1 + SOAK)
MEAN_KG[[PET, HDPE]] += 0.01 * 0.15  # One bottle in 100 still holds liquid.
LOOKALIKES = [(MIXED, PET, 0.05), (MIXED, HDPE, 0.02), (FILM, HDPE, 0.30), (CARTON, HDPE, 0.02)]
UNREADABLE = np.array([0.05, 0.06, 0.15, 0.10, 0, 0, 0, 0, 0, 0])  # Black or sleeved.
SUPPLIERS = [  # Share of trucks, factors on the design mix, wetness, compaction, unreadables.
    (0.45, [1.0, 1.0, 1.1, 1.0, 1.0, 0.8, 1.1, 1.0, 1.0, 1.0], 1.0, 1.0, 1.0),  # Town.
    (0.25, [0.8, 0.8, 1.1, 1.3, 0.9, 0.7, 0.9, 1.4, 1.3, 1.5], 1.4, 1.5, 1.2),  # Flats.
    (0.20, [1.0, 1.3, 0.9, 0.7, 1.4, 0.9, 1.1, 0.7, 0.7, 0.7], 0.8, 0.7, 0.9),  # Country.
    (0.10, [1.5, 0.6, 0.7, 1.2, 0.5, 2.0, 0.5, 0.8, 0.9, 0.7], 0.7, 0.5, 0.7),  # Events.
]
# An item is a row. WIDE and LONG are in m.
# A GUEST of another material may be nested in it; KG includes GUEST_KG.
MAT, KG, WIDE, LONG, FLAT, WET, LOOKS, SIGNAL, GUEST, GUEST_KG = range(10)

LINE: base.Layout = {
    "opener": (None, "trommel", 2),
    "trommel": ("fines", "ballistic", 6),
    "ballistic": ("flats", "magnet", 2),
    "magnet": ("steel", "nir_pet", 1),
    "nir_pet": ("cabin", "nir_hdpe", 1),
    "nir_hdpe": ("hdpe", "eddy", 1),
    "eddy": ("alu", "nir_scav", 1),
    "nir_scav": ("return_belt", "residue", 1),
    "return_belt": (None, "magnet", 4),
    "cabin": ("residue", "pet", 3),
}
UNITS = list(LINE)
SORTERS = {"nir_pet": ([PET], 2.0), "nir_hdpe": ([HDPE], 1.4), "nir_scav": ([PET, HDPE], 1.0)}
TARGETS = {
    "pet": ("pet",),
    "hdpe": ("hdpe",),
    "steel": ("ferrous",),
    "alu": ("non_ferrous",),
    "flats": ("plastic_films", "mixed_papers"),
}
BALE_KG = {"pet": 300, "hdpe": 300, "steel": 500, "alu": 200, "flats": 450}
BUNKER_M3 = {"pet": 40, "hdpe": 30, "steel": 14, "alu": 15, "flats": 45}
MTBF_H = {**dict.fromkeys(UNITS, 60), "opener": 12, "baler": 8}
CLOG_H = {"trommel": 12, "ballistic": 5}
AUDIT_KG = 50


@dataclass(frozen=True)
class Setup(base.Setup):
    """The pickers are those of the PET cabin, and the aperture is the trommel's."""

    rate_tph: float = 5.0
    pickers: int = 2
    aperture_mm: float = 50.0
    loader: yard.Loader | None = None
    """Which loads it takes first from a tipping floor. Without one, loads are fed as they come."""


def draw_load(rng: Generator, supplier: int) -> list[float]:
    """A load's mix, and then its wetness, compaction, unreadables and flow."""
    _, factors, *traits = SUPPLIERS[supplier]
    mix = DESIGN * np.array(factors) * rng.lognormal(0, 0.15, M)
    return [*mix, *(np.array(traits) * rng.lognormal(0, 0.2, 3)), rng.lognormal(0, 0.07)]


def draw_world(seed: int, n: int) -> dict[str, Floats]:
    """All that is the same whatever the setup: trucks, weather, bursts and slow drift."""
    streams = (np.random.default_rng([seed, 0, k]) for k in range(100))
    rng, rows = next(streams), list[list[float]]()
    while len(rows) < n:
        load = draw_load(rng, rng.choice(4, p=[s[0] for s in SUPPLIERS]))
        rows += [load] * int(rng.uniform(20, 50) * 60 / SLICE_S)
    padded = np.array(rows[:1] * 17 + rows[:n])  # The hopper blends loads over 3 minutes.
    loads = np.lib.stride_tricks.sliding_window_view(padded, 18, axis=0).mean(axis=2)
    mix = loads[:, :M] * np.exp(0.06 * np.array([wander(next(streams), n, 72) for _ in range(M)]).T)
    return {
        "mix": mix / mix.sum(axis=1, keepdims=True),
        "wet": loads[:, M] * np.exp(0.3 * wander(next(streams), n, 18)),
        "crush": loads[:, M + 1],
        "dark": loads[:, M + 2],
        "flow": loads[:, M + 3] * np.exp(0.2 * wander(next(streams), n, 0.008) - 0.02),
        **{unit: wander(next(streams), n, 36) for unit in UNITS},
    }


def make_items(rng: Generator, world: dict[str, Floats], t: int, rate_tph: float) -> Floats:
    """The items fed in one slice. Bags make the mix lumpy."""
    kg = rate_tph * 1000 / HOUR * world["flow"][t] * world["mix"][t] * rng.gamma(12, 1 / 12, M)
    mat = rng.permutation(np.repeat(np.arange(M), rng.poisson(kg / MEAN_KG)))
    n, crush = len(mat), world["crush"][t]
    z, u, it = rng.standard_normal((4, n)), rng.random((4, n)), np.zeros((n, 10))
    scale = np.exp(SPREAD[mat] * z[0])
    it[:, MAT], it[:, WET] = mat, world["wet"][t] * rng.exponential(1, n)
    it[:, WIDE] = WIDTH_MM[mat] / 1000 * scale
    it[:, LONG] = it[:, WIDE] * ASPECT[mat]
    it[:, KG] = GRAMS[mat] / 1000 * scale**2 * np.exp(0.25 * z[1]) * (1 + SOAK[mat] * it[:, WET])
    it[:, KG] += 0.15 * ((mat <= HDPE) & (u[0] < 0.01))
    it[:, FLAT] = np.clip(FLATNESS[mat] + 0.05 * (crush - 1) + 0.13 * z[2], 0, 1)
    it[:, SIGNAL] = np.exp(0.4 * z[3] - 0.08 * it[:, WET])  # Dirt and water dull the spectrum.
    it[:, LOOKS] = np.where(u[1] < UNREADABLE[mat] * world["dark"][t], REJECT, mat)
    edge = np.zeros(M)
    for true, seen, share in LOOKALIKES:
        it[(mat == true) & (u[2] >= edge[true]) & (u[2] < edge[true] + share), LOOKS] = seen
        edge[true] += share
    hosts = np.flatnonzero((u[3] < 0.03 * crush) & (it[:, WIDE] > 0.06))
    guests = rng.integers(0, max(n, 1), len(hosts))
    it[hosts, GUEST] = mat[guests]
    it[hosts, GUEST_KG] = np.minimum(it[guests, KG], it[hosts, KG])
    it[:, KG] += it[:, GUEST_KG]
    return it


def by_material(it: Floats, chosen: Flags | bool) -> Floats:
    """Kg by material: a row for the items that were not chosen, and one for those that were."""
    own = np.bincount(it[:, MAT].astype(int) + M * chosen, it[:, KG] - it[:, GUEST_KG], 2 * M)
    nested = np.bincount(it[:, GUEST].astype(int) + M * chosen, it[:, GUEST_KG], 2 * M)
    return (own + nested).astype(float).reshape(2, M)


WASTE = yard.Waste(SOAK, draw_load, make_items, by_material)


def share_of(it: Floats, mat: int) -> Floats:
    """The share of each item's mass that is of one material."""
    guest = it[:, GUEST_KG] / it[:, KG]
    return (it[:, MAT] == mat) * (1 - guest) + (it[:, GUEST] == mat) * guest


def lay_out(
    rng: Generator, it: Floats, width_m: float, speed_m_s: float, reach_m: float = 0.0
) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats, Floats, Floats]:
    """Drop items on a belt in clumps, more of them in the middle.

    Returns the pairs (upper, lower) that lie within `reach_m`, how far they overlap along and
    across the belt, and each item's place across it.
    """
    n = len(it)
    u = rng.random((5, n))
    front = np.cumsum(u[4] ** 3) * (
        4 * speed_m_s * SLICE_S / n
    )  # Most gaps are small, a few are long.
    across = 0.7 * u[0] + 0.3 * u[1]
    dx = np.where(u[2] < 0.5, it[:, LONG], it[:, WIDE])
    back, half = front + dx, (it[:, LONG] + it[:, WIDE] - dx) / 2
    left, right, index = across * width_m - half, across * width_m + half, np.arange(n)
    count = front.searchsorted(back + reach_m) - index - 1  # Those that begin before it ends.
    a = index.repeat(count)
    b = np.arange(len(a)) + (index + 1 + count - count.cumsum())[a]
    oy = np.minimum(right[a], right[b]) - np.maximum(left[a], left[b])
    near = (oy > -reach_m).nonzero()[0]
    a, b = a[near], b[near]
    upper = np.where(u[3][a] > u[3][b], a, b)
    return upper, a + b - upper, np.minimum(back[a], back[b]) - front[b], oy[near], across


def trommel(rng: Generator, it: Floats, aperture_mm: float, blinded: float) -> Flags:
    """Each tumble that reaches the wall is one try at a hole. A deep bed allows fewer."""
    tries = np.rint(min(60, 360 / it[:, KG].sum()) * rng.uniform(0.7, 1.3, len(it)))
    narrow = it[:, WIDE] * (1 - 0.25 * it[:, FLAT]) * 1000  # Flat things slip in on the diagonal.
    chance = 0.45 * (1 - blinded) * np.clip(1 - narrow / aperture_mm, 0, 1) ** 2
    clings = rng.random(len(it)) < 0.04 * it[:, WET]
    return (rng.random(len(it)) > (1 - chance) ** tries) & ~clings


def ballistic(rng: Generator, it: Floats, drift: float, wrapped: float) -> Flags:
    """Flat, light and wet things climb. What lies on a large sheet may ride up with it."""
    climb = it[:, FLAT] + 0.02 * it[:, WET] - 0.4 * it[:, KG] + 0.08 * rng.standard_normal(len(it))
    up = climb > 0.60 + 0.015 * drift + 0.05 * wrapped
    upper, lower, ox, oy, _ = lay_out(rng, it, 2.4, 1.2)
    rests = ox * oy > 0.6 * it[upper, WIDE] * it[upper, LONG]
    rides = rests & (rng.random(len(upper)) < 0.3)
    up[upper[rides]] = up[lower[rides]]
    return up


def magnet(rng: Generator, it: Floats, drift: float) -> Flags:
    """Steel lifts if the pull beats its own weight and its burden, and may take that along."""
    upper, lower, ox, oy, _ = lay_out(rng, it, 1.2, 1.5)
    resting = it[upper, KG] * ox * oy / (it[upper, WIDE] * it[upper, LONG])
    weight = it[:, KG] + np.bincount(lower, resting, len(it))
    pull = share_of(it, STEEL) * it[:, KG] * rng.lognormal(1.15 + 0.08 * drift, 0.55, len(it))
    lifts = pull > weight
    pinched = lifts[lower] & (rng.random(len(upper)) < 0.35 * it[upper, FLAT])
    lifts[upper[pinched]] = True
    return lifts


def eddy(rng: Generator, it: Floats, drift: float) -> Flags:
    """Conductors are thrown past a plate. Items that touch share their momentum."""
    kick = share_of(it, ALU) + 0.15 * share_of(it, CARTON)
    throw = kick * rng.lognormal(0, 0.4, len(it)) * np.minimum(1, it[:, WIDE] / 0.06)
    a, b, *_ = lay_out(rng, it, 1.2, 1.8)
    hit = rng.random(len(a)) < 0.3
    a, b = a[hit], b[hit]
    throw[a] = throw[b] = (throw[a] * it[a, KG] + throw[b] * it[b, KG]) / (it[a, KG] + it[b, KG])
    return throw + 0.13 * rng.standard_normal(len(it)) > 0.42 + 0.025 * drift


def optical(
    rng: Generator,
    it: Floats,
    targets: list[int],
    width_m: float,
    drift: float,
    dust: float,
    dead: bool,
) -> Flags:
    """The camera sees what lies on top. Jets hit that footprint, and all that lies in it."""
    n, reach_m, area = len(it), 0.015, it[:, WIDE] * it[:, LONG]
    upper, lower, ox, oy, across = lay_out(rng, it, width_m, 2.8, reach_m)
    covered = np.bincount(lower, np.maximum(ox, 0) * np.maximum(oy, 0), n) / area
    z = rng.standard_normal((3, n))
    signal = it[:, SIGNAL] * (1 - covered) * np.exp(0.2 * z[0] - dust + 0.1 * drift)
    fires = (signal > 0.33) & ((it[:, LOOKS] == targets[0]) | (it[:, LOOKS] == targets[-1]))
    if dead:
        fires &= (across < 0.25) | (across > 0.42)  # One valve block of six.
    rolled = np.abs(z[1]) * 0.04 * (1 - it[:, FLAT])  # Round things move after the scan.
    blast = fires * np.clip(1 - rolled / it[:, WIDE], 0, 1) * area
    shared = (ox + reach_m) * (oy + reach_m)
    blast += np.bincount(upper, fires[lower] * shared, n)
    blast += np.bincount(lower, fires[upper] * shared * 0.5, n)
    flies = np.minimum(blast, area) / np.maximum(it[:, KG], area / 1.5) * np.exp(0.3 * z[2]) > 0.17
    return flies ^ (rng.random(n) < 0.004)  # Some bounce off the splitter.


def cabin(rng: Generator, it: Floats, picks: float) -> Flags:
    """Pickers take the most striking wrong items first, until their hands are full."""
    wrong = it[:, MAT] != PET
    noticed = np.where(wrong, np.where(it[:, LOOKS] == PET, 0.45, 0.85), 0.003)
    striking = it[:, WIDE] * rng.lognormal(0, 0.5, len(it)) * (rng.random(len(it)) < noticed)
    taken = np.zeros(len(it), bool)
    taken[np.argsort(-striking)[: rng.poisson(picks)]] = True
    return taken & (striking > 0.03)


class Stops:
    """Breakdowns by the clock, clogs by accumulated strain, and the interlock."""

    def __init__(self, seed: int) -> None:
        self.rng = {u: np.random.default_rng([seed, 1, k]) for k, u in enumerate(MTBF_H)}
        self.clog_rng = {u: np.random.default_rng([seed, 2, k]) for k, u in enumerate(CLOG_H)}
        self.due = {u: self.rng[u].exponential(h * HOUR) for u, h in MTBF_H.items()}
        self.slack = {u: self.clog_rng[u].exponential(h * HOUR) for u, h in CLOG_H.items()}
        self.until = dict.fromkeys(MTBF_H, 0.0)

    def stop(self, unit: str, end: float) -> None:
        """Halt all that feeds the unit too. They restart in turn, from the far end."""
        last = UNITS.index(unit) if unit in LINE else -1
        if unit in UNITS[3:-1]:  # Each unit in the loop feeds all the others.
            last = UNITS.index("return_belt")
        self.until[unit] = max(self.until[unit], end)
        for k in range(last + 1):
            self.until[UNITS[k]] = max(self.until[UNITS[k]], end + (last - k) // 2)

    def break_down(self, t: int) -> None:
        for unit, rng in self.rng.items():
            if t >= self.due[unit]:
                self.stop(unit, t + rng.lognormal(1.7, 0.7) * 60 / SLICE_S)
                self.due[unit] = t + rng.exponential(MTBF_H[unit] * HOUR)

    def strain(self, t: int, unit: str, kg: Floats) -> None:
        """Only surges clog, and long soft things count several times."""
        self.slack[unit] -= max(0.0, (kg.sum() + 6 * kg[FILM]) / 14 - 0.9) ** 2 * 3
        if self.slack[unit] < 0:
            self.stop(unit, t + self.clog_rng[unit].lognormal(1.6, 0.6) * 60 / SLICE_S)
            self.slack[unit] = self.clog_rng[unit].exponential(CLOG_H[unit] * HOUR)


class Baler:
    """One press for all bunkers. It turns to the fullest that holds a bale, oldest layers first."""

    def __init__(self, seed: int) -> None:
        self.rng, self.free_at = np.random.default_rng([seed, 3]), 0
        self.layers = {p: deque[Floats]() for p in BALE_KG}
        self.held = {p: np.zeros(M) for p in BALE_KG}
        self.count = dict.fromkeys(BALE_KG, 0)

    def step(self, run: Run, t: int) -> None:
        for p, held in self.held.items():
            self.layers[p].append(run.kg[p][t])
            held += run.kg[p][t]
            loose = (held / BULK_KG_M3).sum() / BUNKER_M3[p]
            run.level[p][t] = loose * (1 - 0.12 * loose)  # A deep heap settles.
        ready = [p for p, held in self.held.items() if held.sum() > 1.2 * BALE_KG[p]]
        if ready and t >= self.free_at and run.running["baler"][t]:
            p = max(ready, key=lambda p: run.level[p][t])
            bale, goal = np.zeros(M), BALE_KG[p] * self.rng.uniform(0.9, 1.1)
            while bale.sum() < goal:
                bale += self.layers[p].popleft()
            self.held[p] -= bale
            self.count[p] += 1
            self.free_at = t + 150 // SLICE_S
            run.bales.append(Bale(self.free_at, p, f"{p}-B{self.count[p]}", bale))


def run_line(plant: base.ItemPlant, seed: int, n: int, setup: base.Setup) -> Run:
    """Each shift has a 30-minute break after 4 hours, with cleaning."""
    world, stops, baler = draw_world(seed, n), Stops(seed), Baler(seed)
    rng = np.random.default_rng([seed, 4])
    run = plant.empty_run(seed, n)
    dust = film = 0.0  # On the lenses, and wrapped round holes and paddles.
    loader = setup.loader if isinstance(setup, Setup) else None
    floor = yard.Floor(seed, n, loader, WASTE) if loader else None
    run.yard = floor.yard if floor else None

    def select(unit: str, it: Floats, t: int) -> Flags:
        drift, fault = world[unit][t], setup.fault_in(t)
        if unit in SORTERS:
            run.area_m2[unit][t] = np.bincount(it[:, MAT].astype(int), it[:, WIDE] * it[:, LONG], M)
            dead = fault == "valves" and unit == "nir_pet"
            return optical(rng, it, *SORTERS[unit], drift, dust, dead)
        if unit == "trommel":
            blinded = 0.7 if fault == "blinded" else 0.4 * np.tanh(film)
            return trommel(rng, it, setup.aperture_mm, blinded)
        if unit == "ballistic":
            return ballistic(rng, it, drift, np.tanh(film))
        if unit == "cabin":
            pace = 38 * (1 + 0.1 * drift) * (1 - 0.15 * (t % (4 * HOUR) / (4 * HOUR)) ** 2)
            return cabin(rng, it, setup.pickers**0.9 * pace * SLICE_S / 60)
        return {"magnet": magnet, "eddy": eddy}[unit](rng, it, drift)

    belts = base.Belts(run, LINE, 10, select, by_material)
    for t in range(n):
        setup = setup.operated(run, t)
        stops.break_down(t)
        if t % (8 * HOUR) == 4 * HOUR:
            stops.stop("cabin", t + HOUR // 2)
            dust, film = 0.2 * dust, 0.2 * film
        if t and max(level[t - 1] for level in run.level.values()) > 0.95:
            stops.stop("cabin", t + 60 // SLICE_S)
        for unit, flags in run.running.items():
            flags[t] = t >= stops.until[unit]
        if floor:
            floor.tip(t)
        if run.running["opener"][t]:
            if floor:
                items, wet = floor.feed(rng, t, setup.rate_tph), floor.hopper.traits[0]
            else:
                items, wet = make_items(rng, world, t, setup.rate_tph), world["wet"][t]
            fed = belts.feed(items, t)
            dust += (fed[GLASS] + fed[REJECT]) / 30000
            film += fed[FILM] * wet / 5000
            for unit in CLOG_H:
                stops.strain(t, unit, fed)
        belts.step(t)
        baler.step(run, t)
    run.in_process_kg = belts.held_kg()
    run.unbaled_kg = float(sum(held.sum() for held in baler.held.values()))
    return run


def take_sample(run: Run, product: str, t: int) -> tuple[int, Floats] | None:
    """The very items that fell next, until 50 kg lay there."""
    heap_kg = run.kg[product][t : t + 2 * HOUR].cumsum(axis=0)
    half, full = np.searchsorted(heap_kg.sum(axis=1), [AUDIT_KG / 2, AUDIT_KG]).tolist()
    return (t + half, heap_kg[full]) if full < len(heap_kg) else None


PLANT = base.ItemPlant(
    name="container_line",
    plant_file=Path(__file__).with_suffix(".toml"),
    materials=tuple(MATERIALS),
    targets=TARGETS,
    layout=LINE,
    sorters=tuple(SORTERS),
    setup=Setup(),
    run_line=run_line,
    bale_scale=base.BaleScale(noise_kg=2),
    take_sample=take_sample,
)
