"""A plant that is only arithmetic, from its weighbridge to its bales. A day has two short shifts.

Trucks come from 05:00, and loads are fed in that order. Crew B gets the dirty ones.
"""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from twin.core.book import Lot, Shipment, Ticket
from twin.core.readings import Reading
from twin.service.replay import replay
from twin.stores.folder import DataFolder

TEXT = """\
format = 1
name = "works"
currency = "EUR"

[feed]
to = "sorter"
rate_tph = 6.0
composition = { pet = 0.5, hdpe = 0.15, rejects = 0.35 }

[units.sorter]
kind = "splitter"
to = { primary = "bottles", secondary = "residue" }
split = { pet = 0.95, hdpe = 0.04, rejects = 0.04 }

[products.bottles]
targets = ["pet"]
bale_kg = 500
price_per_t = 50
grades = [
    { name = "A", min_purity = 0.96, price_per_t = 300 },
    { name = "B", min_purity = 0.85, price_per_t = 260 },
]

[products.residue]
price_per_t = -50

[calendar]
shifts = [
    { name = "First", start = "06:00", end = "07:00", crew = "A" },
    { name = "Second", start = "07:00", end = "08:00", crew = "B" },
]

[weighbridge]
sample_every_t = 20
"""
MATERIALS = "pet", "hdpe", "rejects"
SPLIT = np.array([0.95, 0.04, 0.04])
ODD_NAME = "=1+1 <b>Mall</b> **x**"
MIXES = {"Clean": (0.65, 0.15, 0.2), "Dirty": (0.35, 0.12, 0.53), ODD_NAME: (0.5, 0.25, 0.25)}
_TRUCKS = (0.7, 0.1, 0.2), (0.1, 0.7, 0.2)


def at(day, hour=0.0):
    return datetime.fromisoformat(day).replace(tzinfo=UTC).timestamp() + 3600 * hour


class Truth(NamedTuple):
    readings: list[Reading]
    tickets: list[Ticket]
    residue_trucks: list[Shipment]
    floor_kg: dict[float, float]
    """At each midnight."""


def run(first_day, days, seed=1, scale=1.0):
    rng, truth = np.random.default_rng(seed), Truth([], [], [], {})
    floor, bunker_kg, residue_kg, bales = [], 0.0, 0.0, 0
    for day in range(days):
        midnight = at(first_day) + timedelta(days=day).total_seconds()
        truth.floor_kg[midnight] = sum(kg for kg, _ in floor)
        ts, due_kg = midnight + 5 * 3600, 12_000 + rng.uniform(200, 1500)
        while (stock_kg := sum(kg for kg, _ in floor)) < due_kg:
            name = str(rng.choice(list(MIXES), p=_TRUCKS[int(stock_kg > 5500)]))
            kg, mix = round(rng.uniform(700, 1300), -1), MIXES[name] * rng.lognormal(0, 0.08, 3)
            floor.append([kg, mix / mix.sum()])
            truth.tickets.append(Ticket(ts := ts + 240, name, kg, str(1000 + len(truth.tickets))))
        for minute in range(120):
            ts, fed = midnight + 6 * 3600 + 60 * minute, np.zeros(3)
            while (left_kg := 100 - fed.sum()) > 1e-9:
                fed += (taken_kg := min(left_kg, floor[0][0])) * floor[0][1]
                floor[0][0] -= taken_kg
                floor = [load for load in floor if load[0] > 0]
            shares = dict(zip(MATERIALS, (fed / 100).round(4).tolist(), strict=True))
            truth.readings.append(Reading(ts, "feed", "rate_tph", 6.0 * scale + minute % 2 * 1e-3))
            truth.readings.append(Reading(ts, "feed", "composition", shares))
            bunker_kg, residue_kg = bunker_kg + fed @ SPLIT, residue_kg + fed @ (1 - SPLIT)
            if bunker_kg >= 550:
                kg, bales = float(round(rng.uniform(480, 520))), bales + 1
                truth.readings.append(Reading(ts + 59, "bottles", "bale_kg", kg, f"B{bales}"))
                bunker_kg -= kg
        truth.readings.append(Reading(ts + 60, "feed", "rate_tph", 0.0))
        if day % 3 == 2:
            lots, residue_kg = (Lot("residue", "", round(residue_kg)),), 0.0
            truth.residue_trucks.append(Shipment(ts + 7200, "Landfill", lots, f"R{day}"))
    truth.floor_kg[midnight + 86_400] = sum(kg for kg, _ in floor)
    return truth


def followed(path, readings, text=TEXT):
    replay(text, sorted(readings, key=lambda reading: reading.ts), path)
    return DataFolder(path)


def ticket_file(path, tickets):
    rows = (
        f'{t.number},{datetime.fromtimestamp(t.ts, UTC):%Y-%m-%d,%H:%M},"{t.supplier}",{t.net_kg:g}'
        for t in tickets
    )
    path.write_text("\n".join(["Ticket,Date,Time In,Supplier,Net (kg)", *rows]), encoding="utf-8")
    return path


def residue_file(path, trucks):
    rows = (
        f"{s.number},{datetime.fromtimestamp(s.ts, UTC):%Y-%m-%d %H:%M},Tip,Residue,{s.mass_kg}"
        for s in trucks
    )
    path.write_text("\n".join(["Shipment,Time,Buyer,Product,Net (kg)", *rows]), encoding="utf-8")
    return path
