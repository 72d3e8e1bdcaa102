"""Record a plant that differs from its file, and score a tracker that saw only the readings."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from twin.accounts.kpis import quality
from twin.core.readings import FEED, Reading
from twin.core.series import Point
from twin.emulation.emulator import PERIOD_S, Emulator
from twin.emulation.perturbed_plant import perturbed
from twin.engine.simulation import Simulation
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.tracking.tracker import Tracker

HOUR_S = 3600


class Recording(NamedTuple):
    start: float
    readings: list[Reading]
    truth: Array
    """[hour, product, 2]: purity and recovery, of the products that have targets."""
    wear: dict[str, float]
    """The most that each unit was truly worn."""


def scored_products(plant: Plant) -> list[str]:
    return [name for name, product in plant.products.items() if product.targets]


def hidden_emulator(plant: Plant, seed: int) -> Emulator:
    return Emulator(Simulation(perturbed(plant, seed), seed), drifts=True)


def record(emulator: Emulator, hours: int) -> Recording:
    run = emulator.run
    plant, start, readings, truth = run.plant, run.ts, [], []
    wear = np.zeros(len(run.line.units))
    before = {name: run.baling.materials_kg(name) for name in plant.products}
    for _ in range(hours):
        for _ in range(HOUR_S // PERIOD_S):
            readings += emulator.step()
            wear = np.maximum(wear, run.line.wears())
        now = {name: run.baling.materials_kg(name) for name in plant.products}
        made = {name: {m: kg - before[name][m] for m, kg in now[name].items()} for name in now}
        truth.append([list(quality(plant, name, made).values()) for name in scored_products(plant)])
        before = now
    worst = dict(zip(run.line.units, wear.tolist(), strict=True))
    return Recording(start, readings, np.array(truth, dtype=np.float64), worst)


SENSORS: dict[str, Callable[[Reading], bool]] = {
    "all sensors": lambda reading: True,
    "no audits": lambda reading: reading.signal != "audit",
    "model alone": lambda r: r.signal == "state" or (r.source, r.signal) == (FEED, "rate_tph"),
}
"""Even the model alone is told the feed rate and the stops."""


def follow(plant: Plant, readings: Iterable[Reading]) -> tuple[Tracker, list[Point]]:
    tracker = Tracker(plant)
    for reading in readings:
        tracker.take(reading)
    return tracker, tracker.drain()


def hourly(plant: Plant, points: list[Point], start: float, hours: int, revised: bool) -> Array:
    """``[hour, product, 2, 3]``: purity and recovery, each as low end, estimate and high end."""
    products = scored_products(plant)
    made = [p for p in points if p.measurement == "product" and p.source in products]
    latest = {(p.source, p.ts): p.fields for p in (made if revised else reversed(made))}
    fields = [f"{part}{end}_kg" for part in ("good", "target") for end in ("_low", "", "_high")]
    sums = np.zeros((hours, len(products), 8))
    for (product, ts), values in latest.items():
        if 0 <= (hour := int((ts - start) // HOUR_S)) < hours:
            row = [values[field] for field in (*fields, "mass_kg", "target_everywhere_kg")]
            sums[hour, products.index(product)] += row
    with np.errstate(invalid="ignore"):
        return sums[..., :6].reshape(hours, -1, 2, 3) / sums[..., 6:, None]


def score(estimate: Array, truth: Array) -> tuple[Array, Array]:
    """For purity and recovery: the mean absolute error in points, and how often intervals hold."""
    estimate, truth = estimate.reshape(-1, 2, 3), truth.reshape(-1, 2)
    made = np.isfinite(truth).all(axis=1) & np.isfinite(estimate).all(axis=(1, 2))
    low, middle, high = np.moveaxis(estimate[made], -1, 0)
    holds = (low <= truth[made]) & (truth[made] <= high)
    return 100 * np.abs(middle - truth[made]).mean(axis=0), holds.mean(axis=0)
