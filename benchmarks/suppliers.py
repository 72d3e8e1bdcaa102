"""Each supplier's mix on the container line, beside what its own samples say. Errors are in points.

Loads wait and blend on a floor whose laws the twin does not know. ``year`` times a month's report.
"""

import argparse
import pickle
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.itemplants import base, scoring
from benchmarks.itemplants.base import HOUR, START_TS
from benchmarks.itemplants.container_line import PLANT
from twin.core.book import Lot, Shipment, Ticket
from twin.core.readings import FEED, Reading
from twin.model.plantfile import plant_text
from twin.queries.month import Month
from twin.queries.shipments import content
from twin.queries.suppliers import suppliers
from twin.render.formatter import Formatter
from twin.render.month import Shown
from twin.service.replay import replay
from twin.service.stock import Stock
from twin.service.yard import DAY_S, Yard
from twin.stores.folder import DataFolder

SCORED = "rejects", "pet"
_LOAD_BALES, _AHEAD_H = 40, 4


def followed(seed, hours, tier, loader, parent):
    """The truth, and a data folder. What ``parent`` holds already is used again."""
    truth = parent / f"{loader}-{hours:g}-{seed}.pickle"
    if not truth.exists():
        run = PLANT.simulate(seed, hours, replace(PLANT.setup, loader=loader))
        truth.write_bytes(pickle.dumps(run))
    run, path = pickle.loads(truth.read_bytes()), parent / f"{truth.stem}-{tier}"
    if not path.exists():
        sensors, text = scoring.tier_inputs(PLANT, tier)
        sent = [Reading(START_TS + m.time_s, *m[1:]) for m in base.readings(PLANT, run, sensors)]
        for time_s, number, supplier, kg in run.yard.tickets:
            sent.append(Ticket(START_TS + time_s, supplier, kg, number).reading())
        for time_s, number, _, kg in run.yard.samples:
            sorted_kg = dict(zip(PLANT.materials, kg.round(2).tolist(), strict=True))
            sent.append(Reading(START_TS + time_s, FEED, "audit", sorted_kg, number))
        replay(text, sorted(sent, key=lambda reading: reading.ts), path)
    return run, DataFolder(path)


def _shares(kg):
    return dict(zip(PLANT.materials, kg / kg.sum(), strict=True))


def scores(seed, **how):
    """By figure: one value for each case."""
    (run, folder), found = followed(seed, **how), defaultdict(list)
    shown = suppliers(folder, 0.0, np.inf)["suppliers"]
    for name, kg in run.yard.true_kg.items():
        own, true = shown[name], _shares(kg)
        sampled = _shares(sum(each.kg for each in run.yard.samples if each.supplier == name))
        for m in PLANT.materials:
            low, high = own["composition_low"][m], own["composition_high"][m]
            for key in ["all materials", *[m, f"{m} of {name}"] * (m in SCORED)]:
                found[f"{key}: twin"].append(100 * abs(own["composition"][m] - true[m]))
                found[f"{key}: samples"].append(100 * abs(sampled[m] - true[m]))
                found[f"{key}: held, %"].append(100 * (low <= true[m] <= high))
                found[f"{key}: width"].append(100 * (high - low))
    dirtiest = max(shown, key=lambda name: _shares(run.yard.true_kg[name])["rejects"])
    named = max(shown, key=lambda name: shown[name]["dirtiest_chance"])
    found["the dirtiest is named, %"].append(100 * (named == dirtiest))
    return found | _coming(run, folder) | _certificates(run, folder)


def _coming(run, folder):
    """The mix of the next hours, as a factor on that of the last eight, through the last week."""
    found, fed_kg = defaultdict(list), run.kg["feed"]
    for hour in range(run.slices // HOUR // 2, run.slices // HOUR - _AHEAD_H, 13):
        ts, t = START_TS + 3600 * hour, hour * HOUR
        last, ahead = (
            fed_kg[t - 8 * HOUR : t].sum(axis=0),
            fed_kg[t : t + _AHEAD_H * HOUR].sum(axis=0),
        )
        yard = Yard(folder, ts - 14 * DAY_S, ts)
        factors = dict(zip(yard.plant.materials, yard.coming(ts, ahead.sum()), strict=True))
        for name, kg in ("with", last * [factors[m] for m in PLANT.materials]), ("without", last):
            error = 100 * np.abs(kg / kg.sum() - ahead / ahead.sum()).mean()
            found[f"next {_AHEAD_H} hours' feed: {name} the loads"].append(error)
    return found


def _certificates(run, folder):
    """Truckloads of bales in the order in which they were made. Traces are not scored."""
    found, stock, true_kg = defaultdict(list), Stock(folder), {b.id: b.kg for b in run.bales}
    for product in PLANT.targets:
        bales = [bale for bale in stock.made(product) if bale.id in true_kg]
        for first in range(0, len(bales) - _LOAD_BALES, _LOAD_BALES):
            load = bales[first : first + _LOAD_BALES]
            true = _shares(sum(true_kg[bale.id] for bale in load))
            for m, (share, low, high) in content(stock.plant, product, load).shares.items():
                if max(share, true[m]) > 0.005:
                    found["certificates: held, %"].append(100 * (low <= true[m] <= high))
                    found["certificates: error"].append(100 * abs(share - true[m]))
    return found


def year(parent):
    """An hour's work, 60 tickets and 10 shipments of 40 bales a day."""
    shifts = [{"name": "Day", "start": "06:00", "end": "07:00"}]
    text, taken_s = plant_text("bottle-plant", {"calendar.shifts": shifts}), []
    for days, name in (30, "2026-03"), (395, "2027-03"):
        sent = []
        for ts in (START_TS + DAY_S * np.arange(days)).tolist():
            sent += [Reading(ts + 60 * n, FEED, "rate_tph", 9.0 * (n < 60)) for n in range(61)]
            sent += [Ticket(ts + n, f"S{n % 7}", 150.0, f"{ts}-{n}").reading() for n in range(60)]
            for n in range(10):
                lots = tuple(Lot("pet", f"{ts}-{n}-{bale}", 5.0) for bale in range(40))
                sent.append(Shipment(ts + n, "Buyer", lots).reading())
        if not (path := parent / f"days-{days}").exists():
            replay(text, sorted(sent, key=lambda reading: reading.ts), path)
        folder, runs = DataFolder(path), []
        for _ in range(7):
            began = time.process_time()
            Shown.of(Month(folder, name), Formatter(folder.plant())).report().html()
            runs.append(time.process_time() - began)
        taken_s.append(min(runs))
    first, later = taken_s
    print(
        f"The first month: {first:.2f} s. A year later: {later:.2f} s, or {later / first:.2f} times"
    )


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.suppliers", description=__doc__)
    add = parser.add_argument
    add("part", nargs="?", choices=("mixes", "year"), default="mixes")
    add("--seeds", nargs="+", type=int, default=range(101, 111), help="default: 101 to 110")
    add("--hours", type=int, default=336, help="default: 336")
    add("--tier", choices=scoring.TIERS, default="c")
    add("--loader", choices=("oldest", "newest"), default="oldest")
    add("--cache", type=Path, help="a folder of your own that keeps runs, as pickles, and folders")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(2) as pool:
        (parent := options.cache or Path(scratch)).mkdir(exist_ok=True)
        if options.part == "year":
            return year(parent)
        how = {key: getattr(options, key) for key in ("hours", "tier", "loader")}
        runs = list(pool.map(partial(scores, parent=parent, **how), options.seeds))
    for key in runs[0]:
        values = [value for run in runs for value in run[key]]
        print(f"{key:<44}{np.mean(values):8.2f}  of {len(values)}")
    return None


if __name__ == "__main__":
    main()
