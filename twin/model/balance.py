"""The steady state of a plant: flows that its units' splits reproduce."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from twin.errors import InputError
from twin.model.grid import Grid, mass_of
from twin.model.spec import Array

if TYPE_CHECKING:
    from twin.model.plant import Plant

_TOLERANCE = 1e-10
_MAX_ROUNDS = 400


def solve_network(transfer: Array, exits: Array, feed: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Each unit's inflow in networks with fixed splits (Wolf 2011, eq. 4.7), batched.

    ``transfer[..., a, b]`` is the share of unit a's inflow that goes to unit b, ``exits[..., a]``
    the share that goes to products, and ``feed[..., a]`` its fresh feed. Also returns the units
    from which no way leads out. They swallow what enters them, so any inflow there is a trap.
    """
    escapes = exits > 0
    while not escapes.all():
        wider = escapes | ((transfer > 0) & escapes[..., None, :]).any(axis=-1)
        if (wider == escapes).all():
            transfer = transfer * escapes[..., None]
            break
        escapes = wider
    system = np.eye(transfer.shape[-1]) - transfer.swapaxes(-1, -2)
    inflow = np.linalg.solve(system, np.broadcast_to(feed, exits.shape)[..., None])[..., 0]
    return np.maximum(inflow, 0), ~escapes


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


def flows(plant: "Plant", splits: Mapping[str, Array], feed: Array) -> Balance:
    """The streams for given splits. Raises ``InputError`` if a loop traps a material."""
    mass = _inflows(plant, splits, feed[:-1])
    # Water follows the mass of its material.
    wet = {}
    for (name, split), inflow in zip(splits.items(), mass, strict=True):
        weights = inflow + 1e-200
        wet[name] = (split * weights).sum(axis=1, keepdims=True) / weights.sum(axis=0)
    streams = np.concatenate([mass, _inflows(plant, wet, feed[-1:])], axis=1)
    inflows = dict(zip(splits, streams, strict=True))
    outflows = {u: np.concatenate([splits[u], wet[u]], axis=1) * inflows[u] for u in splits}
    products = {name: np.zeros_like(feed) for name in plant.products}
    for name, unit in plant.units.items():
        for destination, outflow in zip(unit.destinations, outflows[name], strict=True):
            if destination in products:
                products[destination] += outflow
    return Balance(feed, inflows, outflows, products, dict(splits))


def _inflows(plant: "Plant", splits: Mapping[str, Array], feed: Array) -> Array:
    index = {name: number for number, name in enumerate(splits)}
    transfer = np.zeros((*feed.shape, len(index), len(index) + 1))  # The last column is the exit.
    for name, split in splits.items():
        for destination, share in zip(plant.units[name].destinations, split, strict=True):
            transfer[..., index[name], index.get(destination, -1)] += share
    entry = np.eye(len(index))[index[plant.feed.to]]
    try:
        per_feed, dead_end = solve_network(transfer[..., :-1], transfer[..., -1], entry)
    except np.linalg.LinAlgError:
        raise InputError("a loop lets next to nothing of a material out") from None
    inflows = per_feed * feed[..., None]
    trapped = ((inflows * dead_end).sum(axis=0) > 1e-9 * feed.sum(axis=0)[:, None]).nonzero()
    if trapped[0].size:
        materials, units = list(plant.materials), list(index)
        raise InputError(
            *(
                f"units.{units[unit]}: a loop traps {materials[material]!r}: "
                "from here, all or some sizes of it can never reach a product"
                for material, unit in zip(*trapped, strict=True)
            )
        )
    return np.moveaxis(inflows, -1, 0)


def unit_split(plant: "Plant", name: str, inflow: Array, wear: float, grid: Grid) -> Array:
    """How a unit splits this inflow, in kg/s, with the offsets of the plant file."""
    unit = plant.units[name]
    split = unit.separation(grid, [driver.at(inflow) for driver in unit.drivers(grid)], wear)
    return unit.shifted(split, grid.vector(unit.log_odds)) if unit.log_odds else split


def solve(
    plant: "Plant", wear: Mapping[str, float] | None = None, grid: Grid | None = None
) -> Balance:
    """Iterate load effects to their fixed point. Units are clean unless ``wear`` says otherwise.

    The feed is cut back to what the tightest capacity lets through.
    """
    grid, wear = grid or plant.grid, wear or {}
    offered_kg_s = rate_kg_s = plant.feed.rate_tph / 3.6
    empty = np.zeros_like(grid.feed)
    splits = {u: unit_split(plant, u, empty, wear.get(u, 0.0), grid) for u in plant.units}
    loaded = [name for name, unit in plant.units.items() if unit.drivers(grid)]
    step, last_change = 1.0, np.inf
    for _ in range(_MAX_ROUNDS):
        per_kg = flows(plant, splits, grid.feed)
        most_kg_s = {
            name: unit.capacity_tph / 3.6 / max(mass_of(per_kg.inflows[name]).sum(), 1e-300)
            for name, unit in plant.units.items()
            if unit.capacity_tph
        }
        rate_kg_s = min([offered_kg_s, *most_kg_s.values()])
        changes = {
            u: unit_split(plant, u, per_kg.inflows[u] * rate_kg_s, wear.get(u, 0.0), grid)
            - splits[u]
            for u in loaded
        }
        change = max((np.abs(difference).max() for difference in changes.values()), default=0.0)
        if change < _TOLERANCE:
            return Balance(
                per_kg.feed * rate_kg_s,
                *(
                    {name: stream * rate_kg_s for name, stream in streams.items()}
                    for streams in (per_kg.inflows, per_kg.outflows, per_kg.products)
                ),  # type: ignore[arg-type]
                splits=splits,
                bottleneck=next((u for u, most in most_kg_s.items() if most == rate_kg_s), None),
            )
        step = max(step / 2, 0.1) if change > last_change else min(step * 1.2, 1.0)
        last_change = change
        splits |= {u: splits[u] + step * difference for u, difference in changes.items()}
    worst = max(changes, key=lambda name: np.abs(changes[name]).max())
    raise InputError(
        f"units.{worst}: no steady state at {plant.feed.rate_tph:g} t/h: "
        "the load in its loop keeps growing. Lower the feed, or give the loop a way out"
    )
