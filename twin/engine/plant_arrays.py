"""Turn a plant into the arrays of the compiled step."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from twin.core.errors import InputError
from twin.engine.arrays import NONE, RATIO, SUM, WEAR, PlantArrays, aligned
from twin.model.balance import inflows_in_use, solve_or_none
from twin.model.detours import chosen_ports, gates, on_standby
from twin.model.plant import Plant
from twin.model.spec import Array, Ints
from twin.model.units.base import Driver, leak_factors

MAX_BELT_CELLS = 30_000_000

# Where tables are worked out. The steady load is a node, so a calm run meets the balance exactly.
_LOADS = np.array([0, 0.4, 0.7, 1, 1.25, 1.6, 2.2, 3.5, 8])
_WEARS = np.array([0, 0.2, 0.45, 0.7, 1])


def plant_arrays(plant: Plant, step_s: float) -> PlantArrays:
    """Shared between all runs of one plant, and never written to."""
    parts = {"materials", "feed", "feeds", "units", "interlock"}
    text = plant.model_dump_json(include=parts, exclude={"units": {"__all__": {"failure", "clog"}}})
    clogs = (plant.units[name].clog for name in plant.unit_order)
    laws = [(c.at_tph / 3.6, c.load_exponent, c.film_doubles_at) if c else (0, 0, 0) for c in clogs]
    arrays = _tabulate(_Key(text + str([*plant.products]), plant), step_s)
    return arrays._replace(clog_law=np.array(laws, dtype=np.float64))


def with_bypasses(plant: Plant, arrays: PlantArrays, bypassed: Collection[str]) -> PlantArrays:
    """The same arrays, with the ways that lead past these units."""
    names, ports = plant.unit_order, chosen_ports(plant, bypassed)
    route = [
        first + ports[u] if u in ports else NONE
        for u, first in zip(names, arrays.first_port, strict=False)
    ]
    is_bypassed = np.array([name in bypassed for name in names])
    return arrays._replace(route=np.array(route, dtype=np.int64), is_bypassed=is_bypassed)


@dataclass(frozen=True)
class _Key:
    text: str
    plant: Plant = field(compare=False)


@lru_cache(maxsize=8)
def _tabulate(key: _Key, step_s: float) -> PlantArrays:
    plant, grid = key.plant, key.plant.grid
    names = plant.unit_order
    units = [plant.units[name] for name in names]
    nodes = {name: index for index, name in enumerate([*names, *plant.products])}
    edges = [(name, to) for name in names for to in plant.units[name].destinations]
    slots = [  # What a unit sends to itself must come round in a later step.
        max(round(unit.delay_s / step_s), int(name in unit.destinations))
        for name, unit in zip(names, units, strict=True)
    ]
    if sum(slots) * grid.feed.size > MAX_BELT_CELLS:
        raise InputError("the units' transit_s add up to more than the engine can hold")

    steady = solve_or_none(plant)  # A loop that keeps filling has none, but it can be run.
    inflows = inflows_in_use(plant, steady) if steady else {}
    axes: list[tuple[int, Array, Array]] = []
    axis_counts, tables = [], []
    wear_weights = np.zeros((len(units), 2, grid.feed.size))
    chosen = np.full(len(units), 0.5)
    for number, (name, unit) in enumerate(zip(names, units, strict=True)):
        usual = inflows[name] if steady and inflows[name].any() else None
        if steady and usual is not None:
            sent = (steady.splits[name] * usual[:-1]).sum(axis=(1, 2))
            chosen[number] = sent @ unit.selecting / max(sent.sum(), 1e-300)
        own = [_axis(d, grid.feed if usual is None else usual) for d in unit.drivers(grid)]
        if unit.WEAR:
            own.append((WEAR, np.zeros((2, grid.feed.size)), _WEARS))
        mesh = list(np.meshgrid(*(at for _, _, at in own), indexing="ij"))
        wear = mesh.pop() if unit.WEAR else 0.0
        tables.append(unit.separation(grid, mesh, wear)[..., :-1, :, :].ravel())
        axes += own
        axis_counts.append(len(own))
        for term, weights in enumerate(unit.wear(grid).per_kg):
            wear_weights[number, term] = weights.ravel()

    axis_nodes = np.zeros((len(axes), len(_LOADS)))
    for row, (_, _, at) in zip(axis_nodes, axes, strict=True):
        row[: len(at)] = at
    lock = plant.interlock
    locked = () if lock is None else names if lock.units is None else lock.units
    first_port = _starts([len(unit.ports) for unit in units])
    fallback, standby = np.full(len(units), NONE, np.int64), on_standby(plant)
    for name, gate in gates(plant).items():
        if gate.fallback not in (None, gate.port):
            fallback[nodes[name]] = first_port[nodes[name]] + gate.ports.index(gate.fallback)
    breakages = [unit.breakage(grid) for unit in units]
    breaks = np.array([matrix is not None for matrix in breakages])
    breakage = np.array([matrix.transpose(1, 2, 0) for matrix in breakages if matrix is not None])
    arrays = PlantArrays(
        step_s=float(step_s),
        materials=len(plant.materials),
        mass_cells=grid.size_shares.size,
        entries=np.array([nodes[feed.to] for feed in plant.infeeds.values()], dtype=np.int64),
        restart_s=float(lock.restart_s if lock else 0),
        capacity_kg=np.array([(unit.capacity_tph or np.inf) / 3.6 * step_s for unit in units]),
        buffer_kg=np.array([unit.buffer_kg for unit in units], dtype=np.float64),
        interlocked=np.array([name in locked for name in names]),
        first_slot=_starts(slots),
        first_port=first_port,
        destination=np.array([nodes[to] for _, to in edges], dtype=np.int64),
        returns=np.array([edge in plant.routes.returns for edge in edges]),
        route=np.zeros(0, np.int64),
        fallback=fallback,
        on_standby=np.array([name in standby for name in names]),
        is_bypassed=np.zeros(0, np.bool_),
        breaker=np.where(breaks, breaks.cumsum() - 1, NONE).astype(np.int64),
        breakage=np.ascontiguousarray(breakage.reshape(-1, grid.shape[0], *grid.shape)),
        selecting=np.array([flag for unit in units for flag in unit.selecting]),
        leak_factors=leak_factors(chosen),
        file_log_odds=np.array([grid.vector(unit.log_odds) for unit in units]),
        first_axis=_starts(axis_counts),
        axis_weights=aligned(
            np.reshape([weights for _, weights, _ in axes], (-1, 2, grid.feed.size))
        ),
        axis_kind=np.array([kind for kind, _, _ in axes], dtype=np.int64),
        axis_nodes=axis_nodes,
        axis_length=np.array([len(at) for _, _, at in axes], dtype=np.int64),
        first_entry=_starts([table.size for table in tables]),
        tables=aligned(np.concatenate(tables)),
        wear_per_s=np.array([unit.wear(grid).per_s for unit in units], dtype=np.float64),
        wear_weights=aligned(wear_weights),
        clog_law=np.zeros((len(units), 3)),
        film=aligned(grid.weights(grid.wrapping()).ravel()),
    )
    return with_bypasses(plant, arrays, ())


def _axis(driver: Driver, usual: Array) -> tuple[int, Array, Array]:
    value = float(driver.at(usual))
    if driver.per is None:
        weights = np.array([driver.weights.ravel(), driver.weights.ravel()])
        return SUM, weights, _LOADS * (value if value > 1e-12 else driver.weights.max() or 1.0)
    nodes = np.unique(np.clip([0, 0.7 * value, value, value + (1 - value) / 4, 1], 0, 1).round(14))
    return RATIO, np.array([driver.weights.ravel(), driver.per.ravel()]), nodes


def _starts(counts: list[int]) -> Ints:
    return np.cumsum([0, *counts], dtype=np.int64)
