"""The steady state of a plant: flows that its units' splits reproduce."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from twin.core.errors import InputError
from twin.core.readings import FEED
from twin.model.breakage import broken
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
    feeds: dict[str, Array]
    """The same, by infeed."""
    inflows: dict[str, Array]
    """Into each unit. Where that breaks items, with their sizes after it."""
    outflows: dict[str, Array]
    """Out of each unit, by port."""
    products: dict[str, Array]
    splits: dict[str, Array]
    """Each unit's ``[port, size, material]`` at its steady load."""
    bottleneck: str | None = None
    """The unit whose capacity holds the feed back, if one does."""
    strain: Array | None = None
    """``[infeed, unit]``: the share of a unit's capacity that 1 kg/s takes."""


class TrapError(InputError):
    """Loops that some materials never leave."""

    def __init__(self, *problems: str, traps: Sequence[Problem] = ()) -> None:
        super().__init__(*problems)
        self.traps = traps


def usual_feeds(plant: Plant, grid: Grid | None = None) -> ByName:
    """One kilogram of each infeed."""
    grid = grid or plant.grid
    if not plant.feeds:
        return {FEED: grid.feed}
    return dict(zip(plant.infeeds, map(grid.stream, plant.feed_mixes), strict=True))


def flows(
    plant: Plant, splits: Mapping[str, Array], feeds: ByName, grid: Grid | None = None
) -> Balance:
    """The streams for given splits. Raises ``InputError`` if a loop traps a material."""
    inflows, whole = _OpenFlowsheet(plant, grid or plant.grid).streams(splits, feeds)
    feed = np.sum([*feeds.values()], axis=0)
    return Balance(
        feed,
        feeds,
        {name: inflows[name] for name in splits},
        {name: whole[name] * inflows[name] for name in splits},
        {name: inflows.get(name, np.zeros_like(feed)) for name in plant.products},
        dict(splits),
    )


class _OpenFlowsheet:
    """A flowsheet with its loops cut open, so that one walk downstream visits every unit."""

    def __init__(self, plant: Plant, grid: Grid) -> None:
        order, returns = plant.routes
        self.entries = {name: feed.to for name, feed in plant.infeeds.items()}
        self.materials = list(plant.materials)
        self.edges = {
            name: [(to, (name, to) in returns) for to in plant.units[name].destinations]
            for name in order
        }
        self.heads = sorted({to for _, to in returns}, key=order.index)
        """The units that loops return to."""
        breakages = ((name, plant.units[name].breakage(grid)) for name in order)
        self.breakage = {name: matrix for name, matrix in breakages if matrix is not None}

    def streams(self, splits: Mapping[str, Array], feeds: ByName) -> tuple[ByName, ByName]:
        """The stream into each unit and product, and the splits with a last row for water."""
        fed = dict.fromkeys(self.entries.values(), 0 * next(iter(feeds.values())))
        for name, stream in feeds.items():
            fed[self.entries[name]] = fed[self.entries[name]] + stream
        mass = self._inflows(splits, {u: stream[:-1] for u, stream in fed.items()}, self.breakage)
        wet = {  # Water follows the mass of its material.
            u: splits[u][:, :1] if len(edges) == 1 else material_shares(splits[u], mass[u])[:, None]
            for u, edges in self.edges.items()
        }
        water = self._inflows(wet, {u: stream[-1:] for u, stream in fed.items()}, {})
        return (
            {name: np.concatenate([mass[name], water[name]]) for name in mass},
            {name: np.concatenate([splits[name], wet[name]], axis=1) for name in wet},
        )

    def _inflows(self, splits: Mapping[str, Array], fed: ByName, breakage: ByName) -> ByName:
        inflows = self._returning(splits, fed, breakage) if self.heads else {}
        inflows |= {name: inflows.get(name, 0.0) + stream for name, stream in fed.items()}
        for name, edges in self.edges.items():
            inflows[name] = broken(inflows[name], breakage.get(name))
            for (to, returns), outflow in zip(edges, splits[name] * inflows[name], strict=True):
                if not returns:
                    inflows[to] = inflows[to] + outflow if to in inflows else outflow
        return inflows

    def _returning(self, splits: Mapping[str, Array], fed: ByName, breakage: ByName) -> ByName:
        """What comes back to each head, from where one kilogram put in at each of them ends up.

        Where mass moves between sizes, each size at each head is a start of its own.
        """
        feed, heads = np.sum([*fed.values()], axis=0), len(self.heads)
        sizes, whole = (len(feed), feed.sum(axis=0, keepdims=True)) if breakage else (1, feed)
        starts = np.eye(heads * sizes + 1)  # The last is the feed.
        pulses = starts[:-1].reshape(heads, sizes, -1, 1).swapaxes(1, 2) * np.ones_like(feed)
        under_way = dict(zip(self.heads, pulses, strict=True))
        for name, stream in fed.items():
            pulse = starts[-1, :, None, None] * (stream / np.maximum(whole, 1e-300))
            under_way[name] = under_way.get(name, 0.0) + pulse
        ends = np.zeros((heads + 1, *pulses.shape[1:]))  # The last stands for all products.
        for name, edges in self.edges.items():
            inflow = broken(under_way.pop(name), breakage.get(name))
            for (to, returns), share in zip(edges, splits[name], strict=True):
                if returns or to not in self.edges:
                    ends[self.heads.index(to) if returns else -1] += inflow * share
                else:
                    under_way[to] = under_way.get(to, 0.0) + inflow * share
        if breakage:
            back = ends[:-1].transpose(3, 1, 0, 2).reshape(feed.shape[1], len(starts), -1)
            closed = close_loops(np.dstack([back, ends[-1].sum(axis=1).T]))
            passes, is_trap = (x.reshape(-1, heads, sizes).transpose(2, 0, 1) for x in closed)
        else:
            passes, is_trap = close_loops(ends.transpose(2, 3, 1, 0))
        returned = passes * whole[..., None]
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


def metered(offered_kg_s: Array, strain: Array) -> tuple[Array, int | None]:
    """The infeeds' rates within all capacities, and the tightest unit if that holds any back.

    The infeeds that pass a full unit are cut back in proportion. The others are not.

    >>> metered(np.array([3.0, 1.0, 5.0]), np.array([[0.5, 0], [0.5, 0], [0, 0.1]]))
    (array([1.5, 0.5, 5. ]), 0)
    """
    rates_kg_s, is_free, tightest = offered_kg_s.copy(), offered_kg_s > 0, None
    while (asked := (offered_kg_s * is_free) @ strain).any():
        left = np.maximum(1 - (rates_kg_s * ~is_free) @ strain, 0)
        factors = np.divide(left, asked, out=np.full_like(left, np.inf), where=asked > 1e-300)
        if factors[unit := int(factors.argmin())] > 1:
            break
        passes = is_free & (strain[:, unit] > 0)
        rates_kg_s[passes] *= factors[unit]
        is_free, tightest = is_free & ~passes, unit if tightest is None else tightest
    return rates_kg_s, tightest


def solve(
    plant: Plant, wear: Mapping[str, float] | None = None, grid: Grid | None = None
) -> Balance:
    """Iterate load effects to their fixed point. Units are clean unless ``wear`` says otherwise.

    The feed is cut back to what the tightest capacity lets through.
    """
    grid, wear, units = grid or plant.grid, wear or {}, plant.units
    network, feeds = _OpenFlowsheet(plant, grid), usual_feeds(plant, grid)
    offered_kg_s = np.array([feed.rate_tph / 3.6 for feed in plant.infeeds.values()])
    capacities_kg_s = np.array([(unit.capacity_tph or np.inf) / 3.6 for unit in units.values()])
    drivers = {name: unit.drivers(grid) for name, unit in units.items()}
    driven_at = {name: [0.0] * len(own) for name, own in drivers.items()}

    def aim(name: str) -> Array:
        split = units[name].separation(grid, driven_at[name], wear.get(name, 0.0))
        return _with_offsets(units[name], grid, split)

    def for_a_kilogram() -> Array:
        """``[infeed, unit, size + 1, material]``."""
        each = (network.streams(splits, {name: feed})[0] for name, feed in feeds.items())
        return np.array([[inflows[name] for name in units] for inflows in each])

    aims = {name: aim(name) for name in units}
    splits, step, last_change = dict(aims), np.ones(()), np.inf
    per_kg = for_a_kilogram()
    for _ in range(MAX_ROUNDS):
        passes = per_kg[:, :, :-1].sum(axis=(2, 3))
        rates_kg_s, tightest = metered(offered_kg_s, passes / capacities_kg_s)
        inflows, changes = np.tensordot(rates_kg_s, per_kg, 1), {}
        for (name, own), inflow, most in zip(drivers.items(), inflows, passes.max(0), strict=True):
            values = [float(driver.at(inflow)) for driver in own]
            if not all(map(partial(math.isclose, rel_tol=1e-13), values, driven_at[name])):
                driven_at[name] = values
                aims[name] = aim(name)
            if aims[name] is not splits[name]:
                # Weighted by the load, or a loop that fills for ever would seem to settle.
                changes[name] = np.abs(aims[name] - splits[name]).max() * max(most, 1.0)
        change = max(changes.values(), default=0.0)
        if change < TOLERANCE:
            fed = {name: feeds[name] * kg_s for name, kg_s in zip(feeds, rates_kg_s, strict=True)}
            bottleneck = None if tightest is None else list(units)[tightest]
            balance = flows(plant, splits, fed, grid)
            return replace(balance, bottleneck=bottleneck, strain=passes / capacities_kg_s)
        step, last_change = next_step(step, change, last_change), change
        for u in changes:
            splits[u] = aims[u] if step == 1 else splits[u] + step * (aims[u] - splits[u])
        try:
            per_kg = for_a_kilogram()
        except TrapError:
            break
    raise InputError(
        f"units.{max(changes, key=changes.__getitem__)}: no steady state at "
        f"{plant.feed_tph:g} t/h: the load in its loop keeps growing. "
        "Lower the feed rate, or add an outlet to the loop"
    )


def inflows_in_use(plant: Plant, steady: Balance) -> ByName:
    """Each unit's steady inflow. A standby unit has what it would get with the gates turned."""
    inflows, grid = dict(steady.inflows), plant.grid
    idle = {name for name, inflow in inflows.items() if not inflow.any()}
    for name, feed in usual_feeds(plant).items() if idle else ():
        if (entry := plant.infeeds[name].to) in idle:
            inflows[entry] = feed * plant.feed_tph / 3.6
    for name in plant.routes.order if idle else ():
        unit, inflow = plant.units[name], inflows[name]
        if name in idle:
            inflow = inflows[name] = np.vstack(
                [broken(inflow[:-1], unit.breakage(grid)), inflow[-1]]
            )
        elif not unit.is_diverter:
            continue
        split = (
            np.ones((len(unit.ports), 1, 1)) if unit.is_diverter else split_at(unit, grid, inflow)
        )
        water = material_shares(split, inflow[:-1]) * inflow[-1]
        for to, mass, wet in zip(unit.destinations, split * inflow[:-1], water, strict=True):
            if to in idle and (name, to) not in plant.routes.returns:
                inflows[to] = inflows[to] + np.vstack([mass, wet])
    return inflows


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
