"""Where the time went: machines' states, the root causes of lost feed, and the bottleneck."""

from typing import NamedTuple

import numpy as np

from twin.accounts import kpis
from twin.accounts.cost import ratio
from twin.core.readings import UnitState
from twin.model.spec import Array
from twin.queries.figures import Figures

STATE_FIELDS = {
    UnitState.RUNNING: "running_s",
    UnitState.STARVED: "starved_s",
    UnitState.PLANNED: "planned_s",
    UnitState.BLOCKED: "blocked_s",
    UnitState.CLOGGED: "clogged_s",
    UnitState.DOWN: "down_s",
}
STATES = tuple(STATE_FIELDS)
"""In the order of a timeline's numbers. The last two are faults."""

_FAULT_SHOWS_FROM = 0.05
_LEAST_LOST_KG = 5


class Timeline(NamedTuple):
    edges_ts: Array
    machines: list[str]
    states: Array
    """``[machine, span]``: a number in ``STATES``, or NaN where nothing is known."""


class LostFeed(NamedTuple):
    machine: str | None
    """``None`` for feed that was lost because none came."""
    lost_kg: float
    running_share: float
    """Of all lost feed: its own and that of the larger causes."""


def machine_names(figures: Figures) -> list[str]:
    return [*figures.plant.units, *figures.plant.balers]


def timeline(figures: Figures, most: int = 240) -> Timeline:
    """Each span has the state that took most of it, or a fault that took a twentieth."""
    (frame, every_s), (start, end) = figures.buckets("unit", most), figures.covered
    machines = machine_names(figures)
    edges = np.arange(start // every_s * every_s, max(end, start + 1) + every_s, every_s)
    seconds = np.zeros((len(machines), len(edges) - 1, len(STATES)))
    if len(frame):
        rows = frame["source"].map({name: n for n, name in enumerate(machines)}).to_numpy(float)
        spans = ((frame["ts"].to_numpy() - edges[0]) // every_s).astype(int)
        known = ~np.isnan(rows) & (spans >= 0) & (spans < len(edges) - 1)
        spent = frame[list(STATE_FIELDS.values())].to_numpy()
        seconds[rows[known].astype(int), spans[known]] = spent[known]
    total, faults = seconds.sum(axis=2), seconds[..., -2:]
    is_fault = faults.sum(axis=2) >= _FAULT_SHOWS_FROM * total
    states = np.where(is_fault, len(STATES) - 2 + faults.argmax(axis=2), seconds.argmax(axis=2))
    states = np.where(total > 0, states, np.nan)
    # A line at rest has one point for up to an hour, which covers the spans after its own.
    for machine, first in np.argwhere(total > every_s + 1):
        last = first + round(total[machine, first] / every_s)
        states[machine, first:last] = states[machine, first]
    return Timeline(np.clip(edges, start, end), machines, states)


def root_causes(figures: Figures) -> list[LostFeed]:
    """The largest first, as in a Pareto chart. A machine may since have left the plant file."""
    charged = {name: figures.machine(name).lost_kg for name in figures.sources("unit")}
    total_kg = max(figures.line.lost_kg, sum(charged.values()))
    lost = [*charged.items(), (None, total_kg - sum(charged.values()))]
    causes, so_far_kg = [], 0.0
    for name, kg in sorted(lost, key=lambda pair: -pair[1]):
        if kg >= _LEAST_LOST_KG:
            so_far_kg += kg
            causes.append(LostFeed(name, kg, so_far_kg / total_kg))
    return causes


def availability(figures: Figures, name: str) -> float | None:
    sums = figures.totals("unit", name)
    return kpis.availability({state: sums[field] for state, field in STATE_FIELDS.items()})


def utilisation(figures: Figures, name: str) -> float | None:
    """A unit's load over its capacity while it turned, or the share of time that a baler worked."""
    sums, plant = figures.machine(name), figures.plant
    if name in plant.balers:
        return ratio(sums.running_s, sums.turning_s)
    return ratio(3.6 * sums.passed_kg, sums.turning_s * (plant.units[name].capacity_tph or 0.0))


def bottleneck(figures: Figures) -> tuple[str, float] | None:
    """The machine that is nearest to its capacity, and how near."""
    used = [(n, share) for n in machine_names(figures) if (share := utilisation(figures, n))]
    return max(used, key=lambda pair: pair[1], default=None)
