"""Simulated sampling campaigns on a plant that differs from its file, and what they achieve.

The sampling here shares no code or constant with the fit. It draws single items of unequal mass,
of a mean that the fit does not know, from a stream whose mix wanders.
"""

import argparse
import csv
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from twin.accounts.kpis import balance_results
from twin.calibration.fitting import Calibration, calibrate
from twin.model.balance import solve
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.model.plantfile import load_plant, with_changes
from twin.model.spec import Array
from twin.planning.uncertainty import intervals

SAMPLE_KG, SAMPLES_PER_STREAM, MIX_CV = 50.0, 3, 0.15
MISTAKES = ("wrong label", "swapped columns", "slipped decimal point")

Rows = list[list[Any]]


def filed_plant() -> Plant:
    """The demonstration plant's 26 units, with two more materials to make 16."""
    more = ["feed.composition.textiles=0.02", "feed.composition.wood=0.015"]
    return load_plant("single-stream", more)


def other_feed(plant: Plant, rng: np.random.Generator) -> dict[str, Any]:
    shares = np.array(list(plant.feed.composition.values()))
    shares = shares * rng.lognormal(0, 0.3, len(shares))
    mix = dict(zip(plant.feed.composition, (shares / shares.sum()).tolist(), strict=True))
    return {"feed.composition": mix, "feed.rate_tph": plant.feed.rate_tph * rng.uniform(0.8, 1.0)}


def real_plant(filed: Plant, rng: np.random.Generator) -> Plant:
    """Other sizes, apertures, crews and sorters. Most of these no fitted key can copy."""
    changes = other_feed(filed, rng)
    for name, material in filed.materials.items():
        if material.x0_mm:
            changes[f"materials.{name}.x0_mm"] = material.x0_mm * rng.lognormal(0, 0.1)
    for name, unit in filed.units.items():
        own: dict[str, Any] = {}
        if unit.kind == "optical":
            own = {
                "hit_rate": rng.uniform(0.75, 0.97),
                "false_rate": rng.uniform(0.005, 0.05),
                "carry_over": rng.uniform(0.05, 0.3),
            }
        elif unit.kind == "manual":
            own = {"picks_per_min": rng.uniform(25, 55), "hit_rate": rng.uniform(0.6, 0.9)}
        elif unit.kind in ("trommel", "disc_screen"):
            own = {"aperture_mm": vars(unit)["aperture_mm"] * rng.uniform(0.85, 1.15)}
        elif len(unit.ports) > 1:
            own = {"log_odds": {m: rng.normal(0, 0.8) for m in filed.materials}}
        changes |= {f"units.{name}.{key}": value for key, value in own.items()}
    return with_changes(filed, changes)


def grab(shares: Array, item_kg: Array, rng: np.random.Generator) -> list[float]:
    mix = shares * rng.lognormal(0, MIX_CV, len(shares))
    counts = rng.poisson(SAMPLE_KG * mix / mix.sum() / item_kg)
    masses = [kg * rng.lognormal(-0.5, 1.0, n).sum() for n, kg in zip(counts, item_kg, strict=True)]
    return np.round(masses, 2).tolist()


def campaign(real: Plant, rng: np.random.Generator, ports: bool = True) -> tuple[Rows, Rows]:
    """Samples of the feed, the products and the sorting units' ports. Products are weighed."""
    balance = solve(real)
    streams = {"feed": balance.feed, **balance.products}
    ends = [to for unit in real.units.values() for to in unit.destinations]
    for name, unit in real.units.items():
        for port, to, out in zip(
            unit.ports, unit.destinations, balance.outflows[name], strict=True
        ):
            if ports and len(unit.ports) > 1 and (to not in real.products or ends.count(to) > 1):
                streams[f"{name}.{port}"] = out
    usual_kg = np.array([m.value("item_mass_kg") or 0.03 for m in real.materials.values()])
    item_kg = usual_kg * rng.lognormal(0, 0.4, len(usual_kg))
    samples: Rows = [["stream", *real.materials]]
    for name, stream in streams.items():
        samples += [[name, *grab(mass_of(stream), item_kg, rng)] for _ in range(SAMPLES_PER_STREAM)]
    flows: Rows = [["stream", "rate_tph", "mass_t"]]
    flows.append(["feed", round(mass_of(balance.feed).sum() * 3.6 * rng.normal(1, 0.03), 2), ""])
    for name, stream in balance.products.items():
        flows.append([name, "", round(mass_of(stream).sum() * 28.8 * rng.normal(1, 0.01), 2)])
    return samples, flows


def plant_mistake(samples: Rows, mistake: str, rng: np.random.Generator) -> int:
    """Spoil one sample, and return its line."""
    index = int(rng.integers(1, len(samples)))
    row = samples[index]
    largest = 1 + int(np.argmax(row[1:]))
    if mistake == "wrong label":
        others = [other for other in samples[1:] if other[0] != row[0]]
        row[1:] = [kg * rng.normal(1, 0.1) for kg in others[rng.integers(len(others))][1:]]
    elif mistake == "swapped columns":
        beside = largest - 1 if largest > 1 else 2
        row[largest], row[beside] = row[beside], row[largest]
    else:
        row[rng.choice([n for n in range(1, len(row)) if row[n] >= 1])] *= 10
    return index + 1


def fitted_to(filed: Plant, samples: Rows, flows: Rows) -> Calibration:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, "samples.csv"), Path(folder, "flows.csv")]
        for path, rows in zip(paths, (samples, flows), strict=True):
            with path.open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows(rows)
        return calibrate(filed, paths)


def purity_error(model: Plant, real: Plant, feed: dict[str, Any]) -> float:
    """The mean over products, in points, with both plants on the same ``feed``."""

    def purities(plant: Plant) -> Array:
        fed = with_changes(plant, feed)
        products = balance_results(fed, solve(fed))["products"].values()
        return np.array([p["purity"] for p in products if p["purity"] is not None])

    return float(100 * np.abs(purities(model) - purities(real)).mean())


def named_lines(result: Calibration) -> list[int]:
    suspects = result.findings[0].details["suspects"]
    return [int(s["place"].split()[-1]) for s in suspects if "samples.csv" in s["place"]]


def covered(result: Calibration, real: Plant) -> list[bool]:
    """For each fitted coefficient, whether its interval holds the true one, to 0.01 points."""
    balance, inside = solve(real), []
    for stream, by_material in result.findings[0].details["coefficients"].items():
        unit, port = stream.split(".")
        out = mass_of(balance.outflows[unit][real.units[unit].ports.index(port)])
        true = out / (mass_of(balance.inflows[unit]) + 1e-200)
        for share, material in zip(true, real.materials, strict=True):
            if by_material[material]["determined"]:
                low, high = by_material[material]["interval"]
                inside.append(bool(low - 1e-4 <= share <= high + 1e-4))
    return inside


def bounded(fitted: Plant, real: Plant, feed: dict[str, Any]) -> list[tuple[bool, float]]:
    """For each purity and recovery on a known feed: whether its interval holds, and its width."""
    feed = feed | {"feed.truckloads.mix_cv": 0.0, "feed.truckloads.rate_cv": 0.0}
    real = with_changes(real, feed)
    true = balance_results(real, solve(real))["products"]
    return [
        (span["low"] <= true[name][figure] <= span["high"], span["high"] - span["low"])
        for name, spans in intervals(with_changes(fitted, feed), draws=60)["products"].items()
        for figure, span in spans.items()
        if span
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=12)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--products-only", action="store_true", help="Sample no ports.")
    parser.add_argument("--intervals", action="store_true", help="Test the balance's too.")
    args, filed = parser.parse_args(), filed_plant()
    errors, seconds, inside, false_alarms = [], [], [], 0
    bounds: list[tuple[bool, float]] = []
    named: dict[str, list[bool]] = {mistake: [] for mistake in MISTAKES}
    for trial in range(args.trials):
        rng = np.random.default_rng(args.seed + trial)
        real = real_plant(filed, rng)
        samples, flows = campaign(real, rng, ports=not args.products_only)
        mistake = MISTAKES[trial % len(MISTAKES)]
        line = plant_mistake(samples, mistake, rng)
        start = time.process_time()
        result = fitted_to(filed, samples, flows)
        seconds.append(time.process_time() - start)
        feed = other_feed(filed, rng)
        errors.append([purity_error(model, real, feed) for model in (filed, result.plant)])
        found = line in named_lines(result)
        named[mistake].append(found)
        false_alarms += len(result.findings[0].details["suspects"]) - found
        inside += covered(result, real)
        bounds += bounded(result.plant, real, feed) if args.intervals else []
        print(
            f"{trial + 1}: purity error {errors[-1][0]:.2f} to {errors[-1][1]:.2f} points; "
            f"{mistake} {'named' if found else 'missed'}; {seconds[-1]:.1f} s",
            flush=True,
        )
    start = time.process_time()
    solve(filed)
    balance_s = time.process_time() - start
    before, after = np.mean(errors, axis=0)
    print(f"{len(filed.units)} units, {len(filed.materials)} materials, {len(samples) - 1} samples")
    print(
        f"Purity error on another feed: {before:.2f} to {after:.2f}, less {1 - after / before:.0%}"
    )
    for mistake, outcomes in named.items():
        print(f"Named, {mistake}: {sum(outcomes)} of {len(outcomes)}")
    print(f"Sound samples or flows named: {false_alarms} in {args.trials} campaigns")
    print(f"95 % intervals that hold the true coefficient: {np.mean(inside):.1%}")
    if bounds:
        held, widths = zip(*bounds, strict=True)
        print(f"90 % intervals that hold the true purity or recovery: {sum(held)} of {len(held)}")
        print(f"Their median width: {100 * np.median(widths):.1f} points")
    median_s = np.median(seconds)
    print(
        f"CPU time, with intervals: {median_s:.1f} s, or {median_s / balance_s:.0f} steady balances"
    )


if __name__ == "__main__":
    main()
