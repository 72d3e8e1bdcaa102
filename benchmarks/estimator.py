"""How close the estimator comes to a simulated truth that it cannot read.

Each seed is another perturbed ``single-stream`` plant. It runs for three shifts, and the last two
are scored, because a twin in service has a past. See docs/estimator.md.
"""

import argparse
import time
from collections import Counter
from collections.abc import Callable
from itertools import takewhile
from typing import Any

import numpy as np

from benchmarks.hidden_truth import (
    HOUR_S,
    SENSORS,
    Recording,
    follow,
    hidden_emulator,
    hourly,
    record,
    score,
    scored_products,
)
from twin.accounts.kpis import balance_results
from twin.core.series import Point
from twin.emulation.emulator import PERIOD_S, Emulator
from twin.model.balance import solve
from twin.model.kinds import KINDS
from twin.model.plant import Plant
from twin.model.plantfile import load_plant
from twin.tracking.tracker import Tracker
from twin.whatif.pool import Pool

HOURS, SCORED_FROM = 24, 8
FAULT_AFTER_H, FAULT_WITHIN_S = 2, 1800
WEAR_FAULT = {kind.WEAR: kind.WEAR_INFO.alarm_above for kind in KINDS.values() if kind.WEAR}

LENSES = ("pet_sorter", "fibre_sorter", "hdpe_sorter", "plastics_sorter", "carton_sorter")
SCREENS = ("trommel", "cardboard_screen")
SCALES = ("feed", "container_belt", "fibre_belt", "unders_belt", "residue")
FAULTS: dict[str, tuple[tuple[str, ...], Callable[[Emulator, str], None]]] = {
    "fouling": (LENSES, lambda emulator, unit: emulator.run.line.set_wear(unit, 0.35)),
    "blinding": (SCREENS, lambda emulator, unit: emulator.run.line.set_wear(unit, 0.7)),
    "scale": (SCALES, lambda emulator, scale: emulator.scale_gain.update({scale: 1.15})),
}


def alarms(points: list[Point]) -> list[tuple[float, str, str]]:
    raised = {
        (p.ts, p.source): p.fields
        for p in points
        if p.measurement == "alarm" and "kind" in p.fields
    }
    return [(ts, str(fields["kind"]), str(fields["about"])) for (ts, _), fields in raised.items()]


def is_false(plant: Plant, truth: Recording, ts: float, kind: str, source: str) -> bool:
    """No scale is faulty here. Wear, purity and recovery alarms must be near the truth."""
    if kind in WEAR_FAULT:
        return truth.wear[source] < 0.8 * WEAR_FAULT[kind]
    if kind in ("purity", "recovery"):
        usual = balance_results(plant, solve(plant))["products"][source]["recovery"]
        limit = (
            plant.products[source].min_purity
            if kind == "purity"
            else usual - plant.alarms.recovery_drop
        )
        hours = {int((ts - truth.start - back_s) // HOUR_S) for back_s in (1, 1200)}
        at = scored_products(plant).index(source), int(kind == "recovery")
        return all(truth.truth[hour][at] > limit + plant.alarms.deadband for hour in hours)
    return kind in ("scale", "stuck")


def healthy_day(seed: int) -> dict[str, Any]:
    plant = load_plant("single-stream")
    truth = record(hidden_emulator(plant, seed), HOURS)
    day: dict[str, Any] = {"truth": truth.truth}
    for name, keeps in SENSORS.items():
        began = time.process_time()
        _, points = follow(plant, filter(keeps, truth.readings))
        day[name] = hourly(plant, points, truth.start, HOURS, revised=True)
        if name == "all sensors":
            day["speed"] = HOURS * HOUR_S / (time.process_time() - began)
            day["as first shown"] = hourly(plant, points, truth.start, HOURS, revised=False)
            scored = [a for a in alarms(points) if a[0] >= truth.start + SCORED_FROM * HOUR_S]
            day["alarms"] = [kind for _, kind, _ in scored]
            day["false"] = [
                (int((alarm[0] - truth.start) // (8 * HOUR_S)), alarm[1])
                for alarm in scored
                if is_false(plant, truth, *alarm)
            ]
    return day


def fault_trials(seed: int) -> dict[str, tuple[str, float | None]]:
    """For each kind of fault: where it was, and the minutes until it alone was named."""
    plant = load_plant("single-stream")
    healthy = hidden_emulator(plant, seed)
    saved = follow(plant, record(healthy, FAULT_AFTER_H).readings)[0].snapshot()
    trials = {}
    for kind, (places, inject) in FAULTS.items():
        emulator = Emulator(healthy.run.fork(), drifts=True).restored(healthy.snapshot())
        tracker, place, start = (
            Tracker(plant).restored(saved),
            places[seed % len(places)],
            emulator.run.ts,
        )
        inject(emulator, place)
        for _ in range(FAULT_WITHIN_S // PERIOD_S):
            for reading in emulator.step():
                tracker.take(reading)
        named = [
            a for a in alarms(tracker.drain()) if a[0] >= start and a[1] in (*WEAR_FAULT, "scale")
        ]
        right = list(takewhile(lambda alarm, want=(kind, place): alarm[1:] == want, sorted(named)))  # type: ignore[misc]
        trials[kind] = place, (right[0][0] - start) / 60 if right else None
    return trials


def report(days: list[dict[str, Any]], trials: list[dict[str, tuple[str, float | None]]]) -> None:
    truth, shifts = np.array([day["truth"] for day in days]), len(days) * (HOURS - SCORED_FROM) // 8
    print(
        f"Hourly figures of {shifts} shifts: mean error in points, and share held by 90 % intervals"
    )
    print(f"{'':28}{'purity':>8}{'recovery':>10}{'held':>8}{'held':>8}")
    rows = [(name, name, slice(SCORED_FROM, None)) for name in ("as first shown", *SENSORS)]
    rows += [
        (f"first shift, {name}", name, slice(SCORED_FROM))
        for name in ("as first shown", "model alone")
    ]
    for title, name, hours in rows:
        error, held = score(np.array([day[name] for day in days])[:, hours], truth[:, hours])
        print(f"{title:28}{error[0]:8.2f}{error[1]:10.2f}{held[0]:8.0%}{held[1]:8.0%}")
    false = Counter((number, shift) for number, day in enumerate(days) for shift, _ in day["false"])
    most = max(false.values(), default=0)
    print(f"False alarms: {false.total()} in {shifts} shifts, at most {most} in one")
    print("  by kind:", dict(Counter(kind for day in days for _, kind in day["false"])))
    print("  all alarms:", dict(Counter(kind for day in days for kind in day["alarms"])))
    for kind in FAULTS:
        minutes = [t[kind][1] for t in trials if t[kind][1] is not None]
        missed = ", ".join(t[kind][0] for t in trials if t[kind][1] is None) or "none"
        print(
            f"{kind}: named first and within 30 min in {len(minutes)} of {len(trials)} runs, "
            f"after {np.median(minutes or [np.nan]):.0f} min in the median; missed: {missed}"
        )
    print(
        f"Tracking ran at {np.median([day['speed'] for day in days]):,.0f} times real time, by CPU"
    )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=10)
    parser.add_argument(
        "--first-seed", type=int, default=2000, help="Lower ones were used to tune."
    )
    options = parser.parse_args(arguments)
    seeds = range(options.first_seed, options.first_seed + options.plants)
    with Pool() as pool:
        report(list(pool.map(healthy_day, seeds)), list(pool.map(fault_trials, seeds)))


if __name__ == "__main__":
    main()
