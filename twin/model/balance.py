"""The steady state of a plant: flows that its units' splits reproduce."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from twin.core.errors import InputError
from twin.model.grid import Grid
from twin.model.plant import Plant
from twin.model.spec import Array, Flags, Problem
from twin.model.units.base import Unit

ByName = dict[str, Array]

TOLERANCE = 1e-10
MAX_ROUNDS = 400
_MAX_PASSES = 1e6  # A material that goes round a loop more often is as good as trapped.


def close_loops(ends: Array) -> tuple[Array, Flags]:
    """What returns to each head of a loop for a kilogram of feed (Wolf 2011, eq. 4.7).

    With the loops cut open, ``ends[..., a, b]`` is the share of what starts at head a that arrives
    back at head b. The last start is the feed, and the last end stands for all products. Also
    returns the heads from which no way leads out: whatever reaches one is trapped.
    """
    # The trace of leakage keeps a loop that is all but closed from making the system singular.
    transfer, escapes = ends[..., :-1, :-1] * (1 - 1e-15), ends[..., :-1, -1] > 0
    while not escapes.all():
        wider = escapes | ((transfer > 0) & escapes[..., None, :]).any(axis=-1)
        if (wider == escapes).all():
            transfer = transfer * escapes[..., None]
            break
        escapes = wider
    system = np.eye(transfer.shape[-1]) - transfer.swapaxes(-1, -2)
    passes = np.maximum(np.linalg.solve(system, ends[..., -1, :-1, None])[..., 0], 0)
    return passes, ~escapes | (passes > _MAX_PASSES)


def next_step(step: Array | float, change: Array | float, last_change: Array | float) -> Array:
    """How far the next round moves the splits toward their aims: less, if this one overshot."""
    return np.clip(step * np.where(change > 1.01 * last_change, 0.5, 1.2), 0.1, 1.0)


def material_shares(split: Array, mass: Array) -> Array:
    """``[..., port, material]``: a split over all the sizes in ``mass[..., size, material]``."""
    if split.shape[-2] == 1:
        return split[..., 0, :]
    weights = mass[..., None, :, :] + 1e-200
    return (split * weights).sum(axis=-2) / weights.sum(axis=-2)


@dataclass(frozen=True)
class Balance:
    """Streams in kg/s. See ``twin.model.grid`` for their cells."""

    feed: Array
    """What the line takes."""
    inflows: dict[str, Array]
    """Into each unit."""
    outflows: dict[str, Array]
    """Out of each unit, by port."""
    products: dict[str, Array]
    splits: dict[str, Array]
    """Each unit's ``[port, size, material]`` at its steady load."""
    bottleneck: str | None = None
    """The unit whose capacity holds the feed back, if one does."""


class TrapError(InputError):
    """Loops that some materials never leave."""

    def __init__(self, *problems: str, traps: Sequence[Problem] = ()) -> None:
        super().__init__(*problems)
        self.traps = traps


def flows(plant: Plant, splits: Mapping[str, Array], feed: Array) -> Balance:
    """The streams for given splits. Raises ``InputError`` if a loop traps a material."""
    network = _OpenFlowsheet(plant)
    inflows, whole = network.streams(splits, feed)
    return Balance(
        feed,
        {name: inflows[name] for name in splits},
        {name: whole[name] * inflows[name] for name in splits},
        {name: inflows.get(name, np.zeros_like(feed)) for name in plant.products},
        dict(splits),
    )


class _OpenFlowsheet:
    """A flowsheet with its loops cut open, so that one walk downstream visits every unit."""

    def __init__(self, plant: Plant) -> None:
        order, returns = plant.routes
        self.entry, self.materials = plant.feed.to, list(plant.materials)
        self.edges = {
            name: [(to, (name, to) in returns) for to in plant.units[name].destinations]
            for name in order
        }
        self.heads = sorted({to for _, to in returns}, key=order.index)
        """The units that loops return to."""

    def streams(self, splits: Mapping[str, Array], feed: Array) -> tuple[ByName, ByName]:
        """The stream into each unit and product, and the splits with a last row for water."""
        mass = self._inflows(splits, feed[:-1])
        wet = {  # Water follows the mass of its material.
            u: splits[u][:, :1] if len(edges) == 1 else material_shares(splits[u], mass[u])[:, None]
            for u, edges in self.edges.items()
        }
        water = self._inflows(wet, feed[-1:])
        return (
            {name: np.concatenate([mass[name], water[name]]) for name in mass},
            {name: np.concatenate([splits[name], wet[name]], axis=1) for name in wet},
        )

    def _inflows(self, splits: Mapping[str, Array], feed: Array) -> ByName:
        inflows = self._returning(splits, feed) if self.heads else {}
        inflows[self.entry] = inflows.get(self.entry, 0.0) + feed
        for name, edges in self.edges.items():
            for (to, returns), outflow in zip(edges, splits[name] * inflows[name], strict=True):
                if not returns:
                    inflows[to] = inflows[to] + outflow if to in inflows else outflow
        return inflows

    def _returning(self, splits: Mapping[str, Array], feed: Array) -> ByName:
        """What comes back to each head, from where one kilogram put in at each of them ends up."""
        starts = [*self.heads, self.entry]
        pulses = np.eye(len(starts))[:, :, None, None] * np.ones_like(feed)
        under_way = dict(zip(self.heads, pulses, strict=False))
        under_way[self.entry] = under_way.get(self.entry, 0.0) + pulses[-1]
        ends = np.zeros_like(pulses)  # [end, start, ...]. The last end stands for all products.
        for name, edges in self.edges.items():
            inflow = under_way.pop(name)
            for (to, returns), share in zip(edges, splits[name], strict=True):
                if returns or to not in self.edges:
                    ends[self.heads.index(to) if returns else -1] += inflow * share
                else:
                    under_way[to] = under_way.get(to, 0.0) + inflow * share
        passes, is_trap = close_loops(ends.transpose(2, 3, 1, 0))
        returned = passes * feed[..., None]
        stuck = (returned * is_trap).sum(axis=0)
        if (trapped := stuck > 1e-9 * feed.sum(axis=0)[:, None]).any():
            raise self._trap(trapped)
        return dict(zip(self.heads, returned.transpose(2, 0, 1), strict=True))

    def _trap(self, trapped: Flags) -> TrapError:
        traps: list[Problem] = []
        for head, flags in zip(self.heads, trapped.T, strict=True):
            if caught := [repr(m) for m, flag in zip(self.materials, flags, strict=True) if flag]:
                cause = "what returns here, in all or some sizes, never reaches a product"
                traps.append((("units", head), f"a loop traps {', '.join(caught)}: {cause}"))
        return TrapError(*(f"units.{path[1]}: {text}" for path, text in traps), traps=traps)


def split_at(
    unit: Unit, grid: Grid, inflow: Array, wear: float = 0.0, log_odds: Array | None = None
) -> Array:
    """How a unit splits one inflow or many, in kg/s. ``log_odds`` is added to its own offsets."""
    split = unit.separation(grid, [driver.at(inflow) for driver in unit.drivers(grid)], wear)
    return _with_offsets(unit, grid, split, log_odds)


def _with_offsets(unit: Unit, grid: Grid, split: Array, extra: Array | None = None) -> Array:
    if extra is None and not unit.log_odds:
        return split
    return unit.shifted(split, grid.vector(unit.log_odds) + (0.0 if extra is None else extra))


def solve(
    plant: Plant, wear: Mapping[str, float] | None = None, grid: Grid | None = None
) -> Balance:
    """Iterate load effects to their fixed point. Units are clean unless ``wear`` says otherwise.

    The feed is cut back to what the tightest capacity lets through.
    """
    grid, wear, network = grid or plant.grid, wear or {}, _OpenFlowsheet(plant)
    units, offered_kg_s = plant.units, plant.feed.rate_tph / 3.6
    drivers = {name: unit.drivers(grid) for name, unit in units.items()}
    driven_at = {name: [0.0] * len(own) for name, own in drivers.items()}

    def aim(name: str) -> Array:
        split = units[name].separation(grid, driven_at[name], wear.get(name, 0.0))
        return _with_offsets(units[name], grid, split)

    aims = {name: aim(name) for name in units}
    splits, step, last_change = dict(aims), np.ones(()), np.inf
    per_kg = network.streams(splits, grid.feed)[0]
    for _ in range(MAX_ROUNDS):
        most_kg_s = {
            name: unit.capacity_tph / 3.6 / max(per_kg[name][:-1].sum(), 1e-100)
            for name, unit in units.items()
            if unit.capacity_tph
        }
        rate_kg_s = min([offered_kg_s, *most_kg_s.values()])
        changes = {}
        for name, own in drivers.items():
            values = [float(driver.at(per_kg[name] * rate_kg_s)) for driver in own]
            if not all(map(partial(math.isclose, rel_tol=1e-13), values, driven_at[name])):
                driven_at[name] = values
                aims[name] = aim(name)
            if aims[name] is not splits[name]:
                # Weighted by the load, or a loop that fills for ever would seem to settle.
                passes = max(per_kg[name][:-1].sum(), 1.0)
                changes[name] = np.abs(aims[name] - splits[name]).max() * passes
        change = max(changes.values(), default=0.0)
        if change < TOLERANCE:
            bottleneck = next((u for u, most in most_kg_s.items() if most == rate_kg_s), None)
            return replace(flows(plant, splits, grid.feed * rate_kg_s), bottleneck=bottleneck)
        step, last_change = next_step(step, change, last_change), change
        for u in changes:
            splits[u] = aims[u] if step == 1 else splits[u] + step * (aims[u] - splits[u])
        try:
            per_kg = network.streams(splits, grid.feed)[0]
        except TrapError:
            break
    raise InputError(
        f"units.{max(changes, key=changes.__getitem__)}: no steady state at "
        f"{plant.feed.rate_tph:g} t/h: the load in its loop keeps growing. "
        "Lower the feed, or give the loop a way out"
    )


_solved: deque[tuple[Plant, Balance | None]] = deque(maxlen=32)  # A classroom has many plants.


def solve_or_none(plant: Plant) -> Balance | None:
    """A plant whose loop keeps filling has no steady state, but it can be run and followed.

    The balances of the last plants are kept and shared, so never edit one.
    """
    for known, balance in _solved.copy():
        if known is plant:
            return balance
    try:
        balance = solve(plant)
    except InputError:
        balance = None
    _solved.append((plant, balance))
    return balance
