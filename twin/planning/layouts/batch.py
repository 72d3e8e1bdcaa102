"""The steady state of many layouts at once.

The rules are those of ``twin.model.balance``. Only the walk differs: that goes by name through one
plant, and this goes by slot through all layouts together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from twin.core.readings import FEED
from twin.model.balance import (
    MAX_ROUNDS,
    TOLERANCE,
    close_loops,
    material_shares,
    next_step,
    split_at,
)
from twin.model.grid import Grid, mass_of
from twin.model.routes import trace
from twin.model.spec import Array, Flags, Ints
from twin.model.units.base import Unit

ABSENT = -1
_OUT = -1
_NUMBERS_AT_ONCE = 1_500_000


class Feasibility(IntEnum):
    WITHIN_LIMITS = 0
    BREAKS_A_LIMIT = 1
    TRAPS_A_MATERIAL = 2
    NO_STEADY_STATE = 3

    @property
    def description(self) -> str:
        return self.name.lower().replace("_", " ")


class Machine(NamedTuple):
    """A unit at one of its settings, wherever it is routed."""

    family: str
    """Its id in the catalogue or the plant. All of a family share one draw of coefficients."""
    table: dict[str, object]
    unit: Unit
    sized_for_tph: float | None = None


@dataclass(frozen=True)
class LayoutBatch:
    """Layouts, each with the same number of slots for machines."""

    machines: Sequence[Machine]
    which: Ints
    """``[layout, slot]``: the machine there, or ``ABSENT``."""
    to: Ints
    """``[layout, slot, port]``: the slot that it feeds, or ``~k`` for outlet ``k``."""
    entry: Ints
    rate_tph: Array

    def take(self, rows: Ints) -> "LayoutBatch":
        keys = ("which", "to", "entry", "rate_tph")
        return replace(self, **{key: getattr(self, key)[rows] for key in keys})


class BatchFlows(NamedTuple):
    """In t/h."""

    loads: Array
    """``[layout, slot]``."""
    outlets: Array
    """``[layout, outlet, material]``."""
    water: Array
    """``[layout, outlet]``."""
    verdicts: Ints


def layouts_at_once(grid: Grid, slots: int) -> int:
    """How many make a batch whose arrays stay at some tens of megabytes."""
    return int(np.clip(_NUMBERS_AT_ONCE // (grid.feed.size * (slots + 1) * 6), 4, 4096))


def solve_batch(
    grid: Grid, batch: LayoutBatch, outlets: int, log_odds: Array | None = None
) -> BatchFlows:
    """Iterate load effects to their fixed point, and cut each feed back to its tightest capacity.

    ``log_odds[layout, slot, material]`` is added to the machines' own offsets.
    """
    count, slots = batch.which.shape
    capacity_tph = np.array([m.unit.capacity_tph or np.inf for m in batch.machines] + [np.inf])
    depends_on_load = np.array([bool(m.unit.drivers(grid)) for m in batch.machines] + [False])
    splits = np.zeros((*batch.to.shape, *grid.shape))
    _write_splits(splits, grid, batch, batch.which != ABSENT, None, log_odds)
    per_t = np.zeros((count, slots, *grid.feed.shape))
    aims, aimed_for = splits.copy(), np.zeros_like(per_t)  # Splits, and the inflows that give them.
    rate_tph, verdicts = batch.rate_tph.copy(), np.zeros(count, np.int64)
    step, last_change = np.ones(count), np.full(count, np.inf)
    rows = np.arange(count)  # Those that have not settled yet.
    for turn in range(MAX_ROUNDS):
        part, old = batch.take(rows), splits[rows]
        per_t[rows], trapped = _inflows(part, old, grid.feed)
        failure = Feasibility.NO_STEADY_STATE if turn else Feasibility.TRAPS_A_MATERIAL
        verdicts[rows[trapped]] = failure
        loads = np.maximum(mass_of(per_t[rows]).sum(axis=-1), 1e-200)
        rate_tph[rows] = np.minimum(part.rate_tph, (capacity_tph[part.which] / loads).min(axis=1))
        loaded = depends_on_load[part.which] & ~trapped[:, None]
        if not loaded.any():
            break
        new, inflows = aims[rows], per_t[rows] * rate_tph[rows, None, None, None] / 3.6
        moved = np.abs(inflows - aimed_for[rows]).max(axis=(2, 3))
        stale = loaded & (moved > 1e-14 * inflows.max(axis=(2, 3)))
        _write_splits(new, grid, part, stale, inflows, None if log_odds is None else log_odds[rows])
        aims[rows], aimed_for[rows] = new, inflows
        # Weighted by the load, or a loop that fills for ever would seem to settle.
        change = (np.abs(new - old).max(axis=(2, 3, 4)) * np.maximum(loads, 1)).max(axis=1)
        step[rows], last_change[rows] = next_step(step[rows], change, last_change[rows]), change
        moving = change >= TOLERANCE
        rows = rows[moving]
        if not rows.size:
            break
        splits[rows] += step[rows, None, None, None, None] * (new - old)[moving]
    else:
        verdicts[rows] = Feasibility.NO_STEADY_STATE
    inflows = per_t * rate_tph[:, None, None, None]
    shares = material_shares(splits, per_t[:, :, :-1])
    leaves = (~batch.to.reshape(count, 1, -1) == np.arange(outlets)[:, None]).astype(np.float64)
    mass, water = (
        leaves @ (shares * inflow[:, :, None]).reshape(count, -1, grid.shape[1])
        for inflow in (mass_of(inflows), inflows[:, :, -1])
    )
    return BatchFlows(mass_of(inflows).sum(axis=-1), mass, water.sum(axis=-1), verdicts)


def _write_splits(
    splits: Array,
    grid: Grid,
    batch: LayoutBatch,
    where: Flags,
    inflows: Array | None,
    log_odds: Array | None,
) -> None:
    """Each machine works out all of its cases in one call. Without ``inflows`` they run empty."""
    for number in np.unique(batch.which[where]):
        unit, cases = batch.machines[number].unit, where & (batch.which == number)
        inflow = np.zeros_like(grid.feed) if inflows is None else inflows[cases]
        split = split_at(unit, grid, inflow, log_odds=None if log_odds is None else log_odds[cases])
        splits[cases, : len(unit.ports)] = split


def _inflows(batch: LayoutBatch, splits: Array, feed: Array) -> tuple[Array, Flags]:
    """Streams ``[layout, slot]`` for a unit of feed, and the layouts that trap a material."""
    network = _Wirings(batch)
    per_feed, stuck = network.per_feed(splits)
    mass = per_feed * feed[:-1]
    trapped = ((stuck * feed[:-1]).sum(axis=1) > 1e-9 * mass_of(feed)).any(axis=-1)
    if splits.shape[3] > 1 and feed[-1].any():  # Water follows the mass of its material.
        per_feed, _ = network.per_feed(material_shares(splits, mass)[:, :, :, None])
    return np.concatenate([mass, per_feed[:, :, :1] * feed[-1]], axis=2), trapped


class _Wirings:
    """All of a batch's wirings laid over each other, with the loops cut open.

    One walk downstream then serves every layout, and only the slots that loops return to are left
    for ``close_loops``.
    """

    def __init__(self, batch: LayoutBatch) -> None:
        self._entry, self._to = batch.entry, np.maximum(batch.to, _OUT)
        onward = {str(slot): np.unique(to) for slot, to in enumerate(self._to.swapaxes(0, 1))}
        onward[FEED] = np.unique(batch.entry)
        order, returns = trace(FEED, {key: map(str, to) for key, to in onward.items()})
        self._order = [int(slot) for slot in order[1:]]
        self._returns = {(int(source), int(to)) for source, to in returns}
        self._heads = sorted({to for _, to in self._returns})

    def per_feed(self, splits: Array) -> tuple[Array, Array]:
        """Each cell's inflows ``[layout, slot, size, material]``, and its share that is stuck."""
        (count, slots, _), heads = self._to.shape, self._heads
        # A kilogram starts at each head, and a last one at the entry: [slot, start, layout, ...].
        reached = np.zeros((slots, len(heads) + 1, count, *splits.shape[3:]))
        reached[heads, range(len(heads))] = reached[self._entry, -1, range(count)] = 1.0
        ends = np.zeros((len(heads) + 1, *reached.shape[1:]))  # The last stands for all outlets.
        for slot in self._order:
            for port, places in enumerate(self._to[:, slot].T):
                for to in np.unique(places).tolist():
                    share = splits[:, slot, port] * (places == to)[:, None, None]
                    if (slot, to) in self._returns:
                        ends[heads.index(to)] += reached[slot] * share
                    elif to != _OUT:
                        reached[to] += reached[slot] * share
                    elif heads:
                        ends[-1] += reached[slot] * share
        if not heads:
            return reached[:, -1].swapaxes(0, 1), np.zeros_like(reached[0, 0])
        passes, is_trap = close_loops(ends.transpose(2, 3, 4, 1, 0))
        inflows = reached[:, -1] + (reached[:, :-1] * np.moveaxis(passes, -1, 0)).sum(axis=1)
        return inflows.swapaxes(0, 1), (passes * is_trap).sum(axis=-1)
