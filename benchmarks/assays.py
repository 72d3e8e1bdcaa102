"""Score the twin on real assays: ``python -m benchmarks.assays hourly_assays.csv``.

The file holds the hourly silica of an iron-ore concentrate, from "Quality Prediction in a Mining
Process" by Kaggle's user edumagalhaes (CC0). It is not part of this project. The twin gets every
fourth assay as an audit of a one-splitter plant, and is scored on the others.
"""

import csv
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from twin.core.readings import Reading
from twin.stores.journal import Imported
from twin.tracking.pipeline import Pipeline

EVERY_H, SKIP_H, SAMPLE_KG = 4, 48, 50.0
START_TS = 1_772_409_600.0
PLANT = """
format = 1
name = "flotation"
materials = { ore = { item_mass_kg = 0.001 }, silica = { item_mass_kg = 0.001 } }
feed = { to = "cells", rate_tph = 400.0, composition = { ore = 0.85, silica = 0.15 } }
products = { concentrate = { targets = ["ore"] }, tailings = {} }

[units.cells]
kind = "splitter"
split = { ore = 0.85, silica = 0.1 }
to = { primary = "concentrate", secondary = "tailings" }
"""


def purities(path: Path) -> np.ndarray:
    with path.open(encoding="utf-8") as file:
        silica_pct = [float(row["% Silica Concentrate"]) for row in csv.DictReader(file)]
    return 1 - np.array(silica_pct) / 100


def follow(true: np.ndarray) -> dict[str, np.ndarray]:
    """``[hour, (purity, low, high)]``, as first shown and after revision."""
    pipeline, rows, first = Pipeline(PLANT), {}, []

    def hour_of(hour: int) -> np.ndarray:
        sums = np.sum([rows.get(60 * hour + minute, np.zeros(4)) for minute in range(60)], axis=0)
        return sums[1:] / sums[0]

    for hour, purity in enumerate(true.tolist()):
        times = START_TS + 3600 * hour + np.arange(0, 3601, 240)
        readings = [Reading(ts, "feed", "rate_tph", 400.0) for ts in times[hour > 0 :].tolist()]
        if hour % EVERY_H == 0:
            sample = {"ore": SAMPLE_KG * purity, "silica": SAMPLE_KG * (1 - purity)}
            readings.append(Reading(times[0] + 1800.0, "concentrate", "audit", sample))
        for points in pipeline.follow([Imported(readings[:-1]), Imported(readings[-1:])]):
            for series, source, ts, fields in points:
                if (series, source) == ("product", "concentrate"):
                    keys = ("mass_kg", "good_kg", "good_low_kg", "good_high_kg")
                    rows[round((ts - START_TS) / 60)] = np.array([fields[key] for key in keys])
        first.append(hour_of(hour))
    return {"first": np.array(first), "revised": np.array([hour_of(h) for h in range(len(true))])}


def score(true: np.ndarray) -> dict[str, float]:
    """Errors in points, on the hours that were not given. Each rival has its best smoothing."""
    hours, given = np.arange(len(true)), true[::EVERY_H]
    scored = (hours % EVERY_H > 0) & (hours >= SKIP_H)
    figures = {}
    for name, shown in follow(true).items():
        figures[f"{name}_error"] = 100 * np.abs(shown[:, 0] - true)[scored].mean()
        figures[f"{name}_held"] = ((shown[:, 1] <= true) & (true <= shown[:, 2]))[scored].mean()
        figures[f"{name}_width"] = 100 * (shown[:, 2] - shown[:, 1])[scored].mean()
    age_h = hours[:, None] - hours[::EVERY_H]
    for name, usable in (("past", age_h >= 0), ("both_sides", True)):
        weights = [
            np.exp(-np.abs(age_h) / memory_h) * usable for memory_h in (1, 2, 3, 5, 8, 12, 24)
        ]
        errors = [np.abs(each @ given / each.sum(axis=1) - true)[scored].mean() for each in weights]
        figures[f"smoothed_{name}_error"] = 100 * min(errors)
    return {name: float(value) for name, value in figures.items()}


def main(arguments: Sequence[str]) -> None:
    if not 1 <= len(arguments) <= 3:
        sys.exit("Usage: python -m benchmarks.assays hourly_assays.csv [FIRST_HOUR [END_HOUR]]")
    first, end = [*map(int, arguments[1:]), None, None][:2]
    for name, value in score(purities(Path(arguments[0]))[first:end]).items():
        print(f"{name:26}{value:6.2f}")


if __name__ == "__main__":
    main(sys.argv[1:])
