"""What-ifs and advice on plants that share no law with the twin, and how fast both are.

``python -m benchmarks.advice whatif | loop [--seeds N ...]`` uses the item plants, in tier c.
``python -m benchmarks.advice speed [--kept FOLDER]`` uses 30 days of ``single-stream``.
"""

# ruff: noqa: E402
from twin.core.process import tune_process

tune_process()  # As the commands do.

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.accuracy import print_table, run_all
from benchmarks.itemplants import PLANTS, base, scoring
from benchmarks.itemplants.base import HOUR, SLICE_S, START_TS, ItemPlant, Run
from benchmarks.itemplants.operating import Operator, as_readings, operated, true_figures
from twin.api import balance
from twin.core.readings import Reading
from twin.feeds.files.recordings import read_recording
from twin.model.plantfile import changed_text, load_plant
from twin.service.adviser import Adviser
from twin.service.forecaster import Forecaster
from twin.stores.folder import DataFolder
from twin.stores.journal import Imported
from twin.stores.sqlite import SqliteStore
from twin.tracking.pipeline import Pipeline, in_records
from twin.whatif import comparison
from twin.whatif.pairs import Pairs
from twin.whatif.pool import Pool
from twin.whatif.recorded_period import RecordedPeriod
from twin.whatif.scenario import Scenario

LINES = "container_line", "fibre_line"
HOURS, SCORED_FROM_H, WARM_UP_H = 72, 48, 4
CLEAR = {"margin": 300.0, "feed_t": 2.0, "purity": 0.005, "recovery": 0.005}
"""Over a day. Two runs of an item plant differ by about half as much by chance."""

CHANGES = {  # A factor on the rate, more pickers, and a factor on the aperture.
    "Feed 20 % slower": (0.8, 0, 1.0),
    "Feed 20 % faster": (1.2, 0, 1.0),
    "A picker less": (1.0, -1, 1.0),
    "A picker more": (1.0, 1, 1.0),
    "Holes 25 % wider": (1.0, 0, 1.25),
}
POOR = {"Slow, with 3 pickers too many": (0.6, 3), "40 % too fast, with no pickers": (1.4, -99)}
ADVISED_EVERY_H, LOOP_SWING, SEARCH_H = 2, 0.15, 24


# What-ifs


class Effect(NamedTuple):
    plant: str
    change: str
    true: float
    predicted: dict[str, Any]
    by_file: float
    """What the plant file's own laws predict, without the twin."""


def effects(name: str, seed: int, tier: str) -> list[Effect]:
    """Three days are recorded. The twin predicts each change of the third, which is then run."""
    plant, described = PLANTS[name], load_plant(PLANTS[name].plant_file)
    setup, (sensors, text) = plant.setup, scoring.tier_inputs(plant, tier)
    run, pipeline = operated(plant, seed, HOURS, Operator(seed, setup.rate_tph)), Pipeline(text)
    readings = sorted(as_readings(base.readings(plant, run, sensors)), key=lambda each: each.ts)
    with tempfile.TemporaryDirectory() as scratch, SqliteStore(Path(scratch, "series")) as series:
        for points in pipeline.follow(in_records(readings)):
            series.write(points)
        day = START_TS + 3600 * SCORED_FROM_H, START_TS + 3600 * HOURS
        past = RecordedPeriod(described, series, *day, pipeline.state.estimator)

    def truth(faster: float, more: int, wider: float) -> dict[str, float]:
        operator = Operator(seed, faster * setup.rate_tph, from_h=SCORED_FROM_H - WARM_UP_H)
        own = {"pickers": setup.pickers + more, "aperture_mm": wider * setup.aperture_mm}
        again = operated(plant, seed, HOURS, operator, **own)
        return true_figures(plant, described, again, SCORED_FROM_H)

    def settings(rate_tph: float, faster: float, more: int, wider: float) -> dict[str, float]:
        changes = {
            "feed.rate_tph": (faster != 1, faster * rate_tph),
            "feed.spare_t_per_day": (faster > 1, 1e4),  # The item plants never run out.
            f"units.{plant.cabin}.pickers": (more, setup.pickers + more),
            f"units.{plant.screen}.aperture_mm": (wider != 1, wider * setup.aperture_mm),
        }
        return {key: value for key, (is_changed, value) in changes.items() if is_changed}

    before, in_file, found = truth(1, 0, 1), _by_file(plant, {}), []
    pairs = Pairs(past, 0, range(20), Pool(workers=1), lambda: None)
    for title, change in CHANGES.items():
        asked = past.change(Scenario(settings=settings(float(past.data.set_tph[0]), *change)))
        [(_, variants)] = pairs.variants([asked])
        said = comparison.differences(described, asked.plant, pairs.baselines, variants)
        by_file = _by_file(plant, settings(setup.rate_tph, *change))
        for figure, true in truth(*change).items():
            product, _, key = figure.rpartition("/")
            if abs(true - before[figure]) >= CLEAR[key]:
                predicted = said["products"][product][key] if product else said[key]
                rival = by_file[figure] - in_file[figure] if product else np.nan
                found.append(Effect(name, title, true - before[figure], predicted, rival))
    return found


def _by_file(plant: ItemPlant, settings: Mapping[str, float]) -> dict[str, float]:
    products = balance(load_plant(plant.plant_file, settings)).json["products"]
    return {f"{n}/{key}": products[n][key] for n in plant.targets for key in ("purity", "recovery")}


def print_effects(found: Sequence[Effect]) -> None:
    def row(title: str, own: Sequence[Effect]) -> list[str]:
        errors = np.abs(
            [[e.predicted["difference"] / e.true - 1, e.by_file / e.true - 1] for e in own]
        )
        of_quality = errors[np.isfinite(errors[:, 1])]
        held = np.mean([e.predicted["low"] <= e.true <= e.predicted["high"] for e in own])
        plain = [e for e in own if e.predicted["verdict"] in ("higher", "lower")]
        right = sum(e.true * e.predicted["difference"] > 0 for e in plain)
        shares = np.median(errors[:, 0]), *np.median(of_quality, axis=0), held
        return [
            title,
            str(len(own)),
            *(f"{100 * s:.0f} %" for s in shares),
            f"{right} of {len(plain)}",
        ]

    of_rate = [e for e in found if e.change.startswith("Feed")]
    groups = {f"Feed rate, {name}": [e for e in of_rate if e.plant == name] for name in LINES}
    groups |= {"Feed rate, both": of_rate, "Other changes": [e for e in found if e not in of_rate]}
    errors = "Median error", "Of purities and recoveries", "The same, by the file alone"
    print_table(
        "What-ifs on the third day",
        ["Change", "Clear effects", *errors, "In range", "Plain verdicts that were right"],
        [row(title, own) for title, own in (groups | {"All": found}).items() if own],
    )


# The closed loop


class Advised(Operator):
    """Takes all advice. No more waste comes than for ``most_tph``."""

    def __init__(self, plant: ItemPlant, seed: int, aim_tph: float, most_tph: float) -> None:
        super().__init__(seed, aim_tph, LOOP_SWING)
        self._plant, self._most_tph, (self._sensors, text) = (
            plant,
            most_tph,
            scoring.tier_inputs(plant, "c"),
        )
        self._pickers = f"units.{plant.cabin}.pickers"
        self._pipeline = Pipeline(
            changed_text(text, {"advice.controls": ["feed.rate_tph", self._pickers]})
        )
        self._adviser, self._sent_s, self.taken = Adviser(), -1, 0
        self._adviser.throttle = lambda: None

    def __call__(self, run: Run, t: int) -> Mapping[str, Any]:
        changes: dict[str, Any] = {}
        if t and t % (ADVISED_EVERY_H * HOUR) == 0:
            due = base.readings(self._plant, run, self._sensors)
            new = [m for m in due if self._sent_s < m.arrival_s < t * SLICE_S]
            self._pipeline.apply(Imported(as_readings(new)))
            self._pipeline.drain()
            self._sent_s, state = t * SLICE_S - 1, self._pipeline.state
            for advice in self._adviser.renew(state)["advice"]:
                self.taken += bool(advice["settings"])
                if rate_tph := advice["settings"].get("feed.rate_tph"):
                    faster = rate_tph / state.set_rates_tph().sum()
                    self.aim_tph = min(self.aim_tph * faster, self._most_tph)
                if self._pickers in advice["settings"]:
                    changes["pickers"] = int(advice["settings"][self._pickers])
        return changes | dict(super().__call__(run, t))


def margins(
    plant: ItemPlant, seed: int, operator: Operator, pickers: int, hours: int
) -> np.ndarray:
    """The true margin of the whole run, and of its last day."""
    run, described = (
        operated(plant, seed, hours, operator, pickers=pickers),
        load_plant(plant.plant_file),
    )
    return np.array([true_figures(plant, described, run, h)["margin"] for h in (0, hours - 24)])


def best_fixed(plant: ItemPlant, seed: int, most_tph: float) -> tuple[float, int]:
    """By a day of the true plant: the best number of pickers, and then the best rate."""

    def margin(rate_tph: float, pickers: int) -> float:
        return margins(plant, seed, Operator(seed, rate_tph, LOOP_SWING), pickers, SEARCH_H)[0]

    found = {(most_tph, pickers): margin(most_tph, pickers) for pickers in range(4)}
    rate_tph, pickers = max(found, key=found.__getitem__)
    while margin(0.85 * rate_tph, pickers) > found[rate_tph, pickers]:
        rate_tph *= 0.85
        found[rate_tph, pickers] = margin(rate_tph, pickers)
    return rate_tph, pickers


def closed_loop(name: str, seed: int, start: str) -> list[list[str]]:
    """From a poor start. The first of them is followed by a start from the best settings."""
    plant, (faster, more) = PLANTS[name], POOR[start]
    poor = faster * plant.setup.rate_tph, max(plant.setup.pickers + more, 0)
    most_tph = max(poor[0], plant.setup.rate_tph)
    best = best_fixed(plant, seed, most_tph)
    at_poor, at_best = (
        margins(plant, seed, Operator(seed, r, LOOP_SWING), n, HOURS) for r, n in (poor, best)
    )
    rows = []
    for title, (rate_tph, pickers) in {
        start: poor,
        **({"The best": best} if faster < 1 else {}),
    }.items():
        got = margins(
            plant, seed, program := Advised(plant, seed, rate_tph, most_tph), pickers, HOURS
        )
        won = (got - at_poor) / (at_best - at_poor) if title == start else got / at_best - 1
        money = (
            f"{each[0]:,.0f}" for each in (at_poor if title == start else at_best, at_best, got)
        )
        shares = (
            f"{100 * share:.0f} %" if title == start else f"{100 * share:+.1f} %" for share in won
        )
        rows.append(
            [
                name,
                str(seed),
                title,
                f"{best[0]:g} t/h, {best[1]}",
                *money,
                *shares,
                str(program.taken),
            ]
        )
    print(*rows, sep="\n", file=sys.stderr, flush=True)
    return rows


# Speed


def renewal(data: Path) -> Iterator[str]:
    """As the live twin makes it: behind a forecast, on a thread that rests."""
    pipeline = Pipeline.resume(DataFolder(data).latest_snapshot())
    forecaster, adviser, state = Forecaster(), Adviser(), pipeline.state
    for title, pickers in ("The first advice", None), ("After a change of pickers", 4.0):
        if pickers:  # A reported number is in force from the end of its minute.
            ts, later = state.ts + 600, read_recording(data.parent / "live.jsonl", state.plant)
            sent = [each for each in later if isinstance(each, Reading) and each.ts < ts + 70]
            sent.append(Reading(ts, "paper_cabin", "pickers", pickers))
            pipeline.apply(Imported(sorted(sent, key=lambda each: each.ts)))
            if pipeline.state.line.plant.staff["paper_cabin"] != pickers:
                raise AssertionError("the change is not in force")
        began, cpu_s = time.monotonic(), time.process_time()
        forecaster.latest(state)
        while not ((results := adviser.latest(state)) and results["ts"] == state.ts):
            time.sleep(0.1)
        seconds = time.monotonic() - began
        cores = (time.process_time() - cpu_s) / seconds
        yield f"{title}: {seconds:.1f} s, at {cores:.2f} of a core"
    forecaster.close()
    adviser.close()


def speed(kept: Path, days: int, dask: str | None) -> None:
    from benchmarks.correction import built

    data = built(days, kept) / "data"
    print(*renewal(data), sep="\n", flush=True)
    where, began = ["--dask", dask] if dask else ["--workers", "2"], time.monotonic()
    asked = (
        "whatif",
        "single-stream",
        data,
        "--from",
        "2000-01-01",
        "--set",
        "feed.rate_tph=18",
        "--json",
    )
    done = subprocess.run(
        [sys.executable, "-m", "twin", *map(str, asked), *where], check=True, stdout=subprocess.PIPE
    )
    result = json.loads(done.stdout)
    days_run, seconds = (result["end"] - result["start"]) / 86_400, time.monotonic() - began
    print(f"A what-if of {days_run:.0f} days, {result['runs']} pairs: {seconds:.0f} s")
    print(f"Its baseline is within {100 * result['match']['worst']:.1f} % of the record")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.advice", description=__doc__)
    add = parser.add_argument
    add("part", choices=("whatif", "loop", "speed"))
    add("--seeds", nargs="+", type=int, default=[56, 57, 58], help="default: 56 to 58")
    add("--tier", choices=scoring.TIERS, default="c", help="of the what-ifs")
    add("--workers", type=int, default=2)
    add("--days", type=int, default=30, help="of the speed's folder")
    add("--kept", type=Path, help="a folder that keeps it, as for benchmarks.correction")
    add("--dask", help="a scheduler, in place of two local processes")
    given = parser.parse_args()
    cases = [(name, seed) for name in LINES for seed in given.seeds]
    if given.part == "whatif":
        found = run_all(effects, [(*case, given.tier) for case in cases], given.workers)
        print_effects([effect for own in found for effect in own])
    elif given.part == "loop":
        found = run_all(
            closed_loop, [(*case, start) for case in cases for start in POOR], given.workers
        )
        money = (
            "Left alone",
            "Best fixed",
            "With advice",
            "Won in 3 days",
            "On the third",
            "Pieces taken",
        )
        head = ["Plant", "Seed", "Start", "Best rate and pickers", *money]
        print_table("The true margin of three days", head, [row for rows in found for row in rows])
    else:
        with tempfile.TemporaryDirectory() as scratch:
            speed(given.kept or Path(scratch), given.days, given.dask)


if __name__ == "__main__":
    main()
