"""Write the exports of docs/tutorial/. Run it as ``python -m docs.scripts.tutorial_exports``.

They come from the benchmarks' container line, which is simulated item by item and shares no law
with the twin. It works one shift on each weekday of February 2026.
"""

import csv
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from pathlib import Path
from unittest import mock
from zoneinfo import ZoneInfo

import numpy as np

from benchmarks.itemplants import base, container_line
from benchmarks.itemplants.base import HOUR, SLICE_S, Run
from benchmarks.itemplants.container_line import PLANT

FOLDER = Path(__file__).parents[1] / "tutorial"
SEED, SHIFT_S, LOG_EVERY_S = 1, 8 * 3600, 120
FEBRUARY = (datetime(2026, 2, day, 6, tzinfo=ZoneInfo("Europe/Berlin")) for day in range(1, 29))
SHIFT_STARTS = [start for start in FEBRUARY if start.weekday() < 5]
SCALES = {"feed": "WT101.Flow", "residue": "WT601.Flow"}
NIR_CLASSES = {
    "PET": ["pet"],
    "PE": ["hdpe"],
    "Plastics": ["mixed_plastics", "plastic_films"],
    "Fibre": ["multilayer", "mixed_papers"],
    "Other": ["ferrous", "non_ferrous", "broken_glass", "rejects"],
}
MACHINES = {
    "opener": "Bag opener",
    "trommel": "Trommel",
    "ballistic": "Ballistic",
    "magnet": "Magnet",
    "nir_pet": "NIR 1",
    "nir_hdpe": "NIR 2",
    "eddy": "ECS",
    "nir_scav": "NIR 3",
    "return_belt": "Return belt",
    "cabin": "Cabin",
    "baler": "Baler",
}
PRODUCTS = {"pet": "PET", "hdpe": "HDPE", "steel": "FE", "alu": "ALU", "flats": "2D"}
CLASSES = "PET", "HDPE", "Other plastics", "Film", "Steel", "Aluminium", "Cartons", "Paper"
CLASSES += "Glass", "Rest"
AUDITED = "pet", "hdpe", "alu"
MISTYPED = "26.02.2026", "pet"
"""The audit whose first class loses a decimal place. The tutorial corrects it."""

Row = Iterable[object]
Stop = tuple[int, int, str, str]
"""Its start and its end in seconds, the unit and the reason."""


def simulate() -> tuple[Run, list[Stop]]:
    """The hidden truth, and the breakdowns and clogs that the crew would write down."""
    stops: list[Stop] = []

    class LoggedStops(container_line.Stops):
        cause: tuple[int, str] | None = None

        def break_down(self, t):
            self.cause = t, "Fault"
            super().break_down(t)
            self.cause = None

        def strain(self, t, unit, kg):
            self.cause = t, "Clogged"
            super().strain(t, unit, kg)
            self.cause = None

        def stop(self, unit, end):
            if self.cause:
                stops.append((self.cause[0] * SLICE_S, int(end * SLICE_S), unit, self.cause[1]))
            super().stop(unit, end)

    with mock.patch.object(container_line, "Stops", LoggedStops):
        return PLANT.simulate(SEED, len(SHIFT_STARTS) * SHIFT_S / 3600), stops


def clock(time_s: int) -> datetime:
    """The simulation knows no nights: each shift goes on where the last one ended."""
    shift = min(time_s // SHIFT_S, len(SHIFT_STARTS) - 1)
    return SHIFT_STARTS[shift] + timedelta(seconds=time_s - shift * SHIFT_S)


def historian(messages: list[base.Message]) -> Iterator[Row]:
    """Means over two minutes: each scale in kg/h, and the first sorter's statistics in % of area.

    A scale's mean is of the minutes after the row's time, and the sorter's of those before it.
    """
    rates = [
        [m.value for m in messages if (m.source, m.signal) == (source, "rate_tph")]
        for source in SCALES
    ]
    means = 1000 * np.reshape(rates, (len(SCALES), -1, LOG_EVERY_S // SLICE_S)).mean(axis=2)
    seen = defaultdict(list)
    for time_s, source, signal, shares, _ in messages:
        if (source, signal) == ("nir_pet", "composition"):
            by_class = [sum(shares[m] for m in materials) for materials in NIR_CLASSES.values()]
            seen[math.ceil(time_s / LOG_EVERY_S)].append(by_class)
    yield "Time", *SCALES.values(), *(f"NIR1.Area.{name}" for name in NIR_CLASSES)
    blank = [""] * len(NIR_CLASSES)
    for row, values in enumerate(means.T.round().astype(int)):
        at = clock(row * LOG_EVERY_S)
        percent = (100 * np.mean(seen[row], axis=0)).round(1) if row in seen else blank
        yield f"{at:%Y-%m-%d %H:%M}", *values, *percent
        if (row + 1) * LOG_EVERY_S % SHIFT_S == 0:
            yield f"{at + timedelta(seconds=LOG_EVERY_S):%Y-%m-%d %H:%M}", 0, 0, *blank


def stop_log(stops: list[Stop]) -> Iterator[Row]:
    yield "Date", "Machine", "Start", "End", "Reason"
    for start_s, end_s, unit, reason in stops:
        shift_end_s = (start_s // SHIFT_S + 1) * SHIFT_S - 1
        start, end = clock(start_s), clock(min(end_s, shift_end_s))
        if end_s - start_s >= 120 and f"{start:%H:%M}" != f"{end:%H:%M}":
            yield f"{start:%d.%m.%Y}", MACHINES[unit], f"{start:%H:%M}", f"{end:%H:%M}", reason


def bale_weights(messages: list[base.Message]) -> Iterator[Row]:
    yield "Time", "Tag", "Value", "Bale"
    for time_s, product, signal, kg, bale in messages:
        if signal == "bale_kg" and bale:
            label = f"{PRODUCTS[product]}-{bale.rpartition('B')[2]}"
            yield f"{clock(time_s):%d.%m.%Y %H:%M:%S}", f"Baler.{PRODUCTS[product]}", kg, label


def audits(run: Run) -> Iterator[Row]:
    yield "Date", "Time", "Stream", *(f"{name} (kg)" for name in CLASSES)
    for shift in range(len(SHIFT_STARTS)):
        for hour, product in enumerate(AUDITED, start=1):
            sample = PLANT.take_sample(run, product, (8 * shift + hour) * HOUR)
            assert sample
            at, kg = clock(sample[0] * SLICE_S), sample[1].round(2)
            if (f"{at:%d.%m.%Y}", product) == MISTYPED:
                print(f"The sample of {at} truly held {kg[0]} kg of {CLASSES[0]}")
                kg[0] /= 10
            yield f"{at:%d.%m.%Y}", f"{at:%H:%M}", PRODUCTS[product], *(f"{x:.2f}" for x in kg)


def main() -> None:
    run, stops = simulate()
    messages = base.readings(
        PLANT, run, base.Sensors(bales=True, scales=("residue",), statistics="area")
    )
    tables = {
        "historian": historian(messages),
        "stops": stop_log(stops),
        "bales": bale_weights(messages),
        "audits": audits(run),
    }
    for name, rows in tables.items():
        with (FOLDER / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    main()
