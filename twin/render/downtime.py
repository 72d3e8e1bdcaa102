"""Where the time went: stops, their root causes, availability and the bottleneck."""

from typing import NamedTuple

import numpy as np

from twin.accounts.cost import ratio
from twin.accounts.kpis import availability
from twin.core.readings import FEED, UnitState
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.queries.figures import Event, Figures
from twin.render.page import Flagged
from twin.render.table import Column, Table, estimated, measured, newest_note

STATES = (
    UnitState.RUNNING,
    UnitState.STARVED,
    UnitState.PLANNED,
    UnitState.BLOCKED,
    UnitState.CLOGGED,
    UnitState.DOWN,
)
"""In the order of a timeline's numbers. The last two are faults."""

_FAULT_SHOWS_FROM = 0.05
_EST = "estimated"


class Timeline(NamedTuple):
    edges_ts: Array
    machines: list[str]
    states: Array
    """``[machine, span]``: a number in ``STATES``, or NaN where nothing is known."""


def timeline(figures: Figures, most: int = 240) -> Timeline:
    """Each span has the state that took most of it, or a fault that took a twentieth."""
    frame, (start, end) = figures.buckets("unit", most), figures.covered
    every_s, machines = frame.attrs["every_s"], [*figures.plant.units, *figures.plant.balers]
    edges = np.arange(start // every_s * every_s, max(end, start + 1) + every_s, every_s)
    seconds = np.zeros((len(machines), len(edges) - 1, len(STATES)))
    if len(frame):
        rows = frame["source"].map({name: n for n, name in enumerate(machines)}).to_numpy(float)
        spans = ((frame["ts"].to_numpy() - edges[0]) // every_s).astype(int)
        known = ~np.isnan(rows) & (spans >= 0) & (spans < len(edges) - 1)
        spent = frame[[f"{state}_s" for state in STATES]].to_numpy()
        seconds[rows[known].astype(int), spans[known]] = spent[known]
    total, faults = seconds.sum(axis=2), seconds[..., -2:]
    states = np.where(
        faults.sum(axis=2) >= _FAULT_SHOWS_FROM * total,
        len(STATES) - 2 + faults.argmax(axis=2),
        seconds.argmax(axis=2),
    )
    states = np.where(total > 0, states, np.nan)
    # A line at rest has one point for up to an hour, which covers the spans after its own.
    for machine, first in np.argwhere(total > every_s + 1):
        states[machine, first : first + round(total[machine, first] / every_s)] = states[
            machine, first
        ]
    return Timeline(np.clip(edges, start, end), machines, states)


def stop_name(plant: Plant, stop: Event) -> str:
    return "Whole line" if stop["source"] == FEED else plant.label(stop["source"])


def stops(figures: Figures, last: int | None = None) -> Table:
    rows = [
        [
            stop["ts"],
            stop_name(figures.plant, stop),
            stop["state"].capitalize() if stop["over"] else Flagged(f"Still {stop['state']}"),
            stop["seconds"],
            stop["lost_kg"],
            stop["lost_kg"] * figures.cost_per_lost_kg,
            stop.get("reason") or None,
        ]
        for stop in figures.events("stop", last=last)
        if "state" in stop
    ]
    columns = [
        Column("Began", "time"),
        Column("Machine"),
        Column("State"),
        measured("Lasted", "span"),
        estimated("Feed lost", "mass"),
        estimated("Cost", "money"),
        Column("Reason"),
    ]
    return Table(columns, rows, "Stops", "No stop in this period.", newest_note(rows, last))


def causes(figures: Figures) -> Table:
    """The Pareto table. What no machine is charged with was lost for want of feed."""
    plant, charged = figures.plant, figures.sums("unit")
    lost = [
        (plant.label(name), unit["lost_kg"], unit["clogged_s"] + unit["down_s"], unit["idled_s"])
        for name, unit in charged.items()
    ]
    total_kg = max(figures.line["lost_kg"], sum(row[1] for row in lost))
    unfed = ("No feed, or starting up", total_kg - sum(row[1] for row in lost), None, None)
    rows, so_far_kg = [], 0.0
    for name, kg, stopped_s, idled_s in sorted([*lost, unfed], key=lambda row: -row[1]):
        if kg >= 5:
            so_far_kg += kg
            cost = kg * figures.cost_per_lost_kg
            rows.append([name, kg, so_far_kg / total_kg, cost, stopped_s, idled_s])
    columns = [
        Column("Root cause"),
        estimated("Feed lost", "mass"),
        Column("Running total", "share"),
        estimated("Cost", "money"),
        measured("Its own faults", "span"),
        Column("Others idled", "span", basis="summed"),
    ]
    note = "Starved and blocked time is charged to the machine that caused it."
    return Table(columns, rows, "Lost feed by root cause", "No feed was lost.", note)


def utilisation(figures: Figures, name: str) -> float | None:
    """A unit's load over its capacity while it turned, or the share of time that a baler worked."""
    sums, plant = figures.sums("unit")[name], figures.plant
    turning_s = sums["running_s"] + sums["starved_s"]
    if name in plant.balers:
        return ratio(sums["running_s"], turning_s)
    return ratio(3.6 * sums["passed_kg"], turning_s * (plant.units[name].capacity_tph or 0.0))


def bottleneck(figures: Figures) -> tuple[str, float] | None:
    """The machine that is nearest to its capacity, and how near."""
    machines = [*figures.plant.units, *figures.plant.balers]
    used = [(name, share) for name in machines if (share := utilisation(figures, name))]
    return max(used, key=lambda pair: pair[1], default=None)


def machines(figures: Figures) -> Table:
    plant, rows = figures.plant, []
    for name in [*plant.units, *plant.balers]:
        seconds = {state: figures.sums("unit")[name][f"{state}_s"] for state in UnitState}
        rows.append(
            [
                plant.label(name),
                availability(seconds),
                utilisation(figures, name),
                seconds[UnitState.CLOGGED] + seconds[UnitState.DOWN] or None,
                seconds[UnitState.BLOCKED] or None,
                seconds[UnitState.STARVED] or None,
            ]
        )
    columns = [
        Column("Machine"),
        Column("Availability", "share"),
        estimated("Of capacity", "share"),
        Column("Faults", "span"),
        Column("Blocked", "span"),
        Column("Starved", "span"),
    ]
    return Table(columns, sorted(rows, key=lambda row: 1 if row[1] is None else row[1]), "Machines")
