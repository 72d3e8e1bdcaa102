"""How the flows of a plant respond to its feed and its sorters' condition.

This is the steady balance by material, at the load that each unit then has. The running line gives
the estimator its predictions, with delays and stops. This gives their derivatives.
"""

from typing import NamedTuple

import numpy as np

from twin.estimation.measurements import MOST_WEAR
from twin.model.balance import Balance, flows, inflows_in_use, solve_or_none, split_at, usual_feeds
from twin.model.detours import Ports, chosen_ports
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.model.spec import Array, Ints
from twin.model.units.base import LEAK, leak_factors

MAX_DRIFTS = 300
"""Of all pairs of a unit and a material, only those that matter most are estimated."""

_WEARS = np.array([0, 0.2, 0.45, 0.7, 0.9, 1])
_LOAD_STEP = np.log(1.2)  # A split is the mean over this much less and more load: belts surge.
_LOAD_RANGE = 4.0  # Of the log of a load over the usual one.
_AJAR = 1e-6  # Takes each way that is not in use, so that all flows keep their slopes.
_LOAD_ROUNDS, _LOAD_SETTLED = 6, 0.01


class Response(NamedTuple):
    """For a kilogram of feed. Nodes are the units, then the products, then the infeeds."""

    flow: Array
    """[node, material]: what arrives."""
    loads: Array
    """[unit]: the log of each one's load over its usual load."""
    mixes: Array
    """[infeed, material]: the shares that it was worked out for."""
    origin: Array
    """[node, material, infeed]: the share of a flow that came from each infeed."""
    by_drift: Array
    """[node, drift]: how the log flow of the drift's material moves with its log-odds."""
    by_wear: Array
    """[node, material, wear]: how the log flow moves with a unit's wear."""
    by_load: Array
    """[node, material, load]: the same with the log of a unit's load."""
    load_by: Array
    """[load, cause]: how each load moves with the feed's shares, the drifts and the wears."""
    sent: Array
    """[port, material]: what leaves."""

    @property
    def fed(self) -> Array:
        """By material."""
        return self.flow[-len(self.mixes) :].sum(axis=0)


class _Splits(NamedTuple):
    """Each is ``[port, material]``."""

    split: Array
    by_drift: Array
    by_wear: Array
    by_load: Array


class Settled(NamedTuple):
    """The balance once the loads have settled."""

    flow: Array
    loads: Array
    from_each: Array
    """[infeed, node, material]."""
    splits: _Splits
    transfer: Array


class FlowSensitivity:
    """Units are numbered from downstream, as on the line."""

    def __init__(self, plant: Plant) -> None:
        self.plant, grid = plant, plant.grid
        self.units, self.as_set = plant.unit_order, plant
        self.nodes = {n: i for i, n in enumerate([*self.units, *plant.products, *plant.infeeds])}
        self.products = slice(len(self.units), len(self.units) + len(plant.products))
        self.steady = steady = usual_balance(plant)
        self.usual_kg_s = max(float(mass_of(steady.feed).sum()), 1e-12)
        self._specs = specs = [plant.units[name] for name in self.units]
        self._owner = np.repeat(np.arange(len(specs)), [len(unit.ports) for unit in specs])
        self._first = np.searchsorted(self._owner, np.arange(len(specs)))
        self._to = np.array([self.nodes[to] for unit in specs for to in unit.destinations])
        self._selecting = np.array([flag for unit in specs for flag in unit.selecting])[:, None]
        self._tables: dict[tuple[int, int, int], Array] = {}

        inflows = np.array([*map(inflows_in_use(plant, steady).__getitem__, self.units)])
        self.inflows = inflows + 1e-12 * self.usual_kg_s * grid.stream(np.ones(grid.shape[1]))
        masses = mass_of(self.inflows)
        self._sizes = self.inflows[:, :-1] / masses[:, None]
        self._load_of = np.zeros_like(masses)
        """[unit, material]: the load that a kilogram a second gives, over the usual load."""
        for number, unit in enumerate(specs):
            if (drivers := unit.drivers(grid)) and drivers[0].per is None:
                by_material = (self.inflows[number] * drivers[0].weights).sum(axis=0)
                self._load_of[number] = by_material / masses[number] / (by_material.sum() or 1.0)
        self._loaded = np.flatnonzero(self._load_of.any(axis=1))

        cells = np.concatenate([steady.splits[name][:, : grid.shape[0]] for name in self.units])
        by_size = self._by_unit(cells * self._selecting[..., None])
        self.selected = (by_size * self._sizes).sum(axis=1)
        """[unit, material]: the share that a clean unit selects at its usual load."""
        chosen = (self.selected * masses).sum(axis=1) / masses.sum(axis=1)
        self._least = LEAK * leak_factors(chosen)[..., None, None]
        # An offset acts on each size apart, and so moves a sharp screen's total but little.
        by_size = np.clip(by_size, self._least[0], 1 - self._least[1])
        whole = (by_size * self._sizes).sum(axis=1)
        spread = (by_size * (1 - by_size) * self._sizes).sum(axis=1)
        sensitivity = np.clip(spread / np.maximum(whole * (1 - whole), 1e-12), 0, 1)

        worn = [n for n, unit in enumerate(specs) if unit.WEAR]
        effects = [np.abs(self._cells(n, 0, 0)[0, 0] - self._cells(n, 0, 4)[0, 1]) for n in worn]
        self.wearing = np.array(worn, int)[[effect.max() > 1e-6 for effect in effects]]
        """The units whose wear changes their split."""
        self.drift_unit, self.drift_material = (sensitivity > 1e-6).nonzero()
        self._keep_drifts_that_matter()
        self.sensitivity = sensitivity[self.drift_unit, self.drift_material]
        """[drift]: how far it moves the log-odds of its material as a whole."""

        sides = [self._sides(n, cells[self._owner == n]) for n in range(len(specs))]
        opened = self._drifted(np.concatenate(sides, axis=1), np.zeros_like(masses))[0]
        self._shut_and_opened = (cells * self._sizes[self._owner]).sum(axis=1), opened
        self.route(chosen_ports(plant))

    def adjust(self, plant: Plant) -> None:
        """Take over the settings that are in force."""
        self.as_set, specs = plant, [plant.units[name] for name in self.units]
        changed = {n for n, unit in enumerate(specs) if unit != self._specs[n]}
        self._specs = specs
        self._tables = {key: table for key, table in self._tables.items() if key[0] not in changed}

    def route(self, ports: Ports) -> None:
        """From now on, these units send all by one port."""
        self._set_ways(ports, _AJAR)
        splits = (self._routed(each) for each in self._shut_and_opened)
        shut, opened = (self._arrivals(self._transfer(each)) for each in splits)
        fed = self.plant.feed_mixes * [[part] for part in self.plant.feed_parts.values()] + 1e-12
        self.leaked = np.einsum("fnm,fm->nm", np.maximum(opened - shut, 0), fed / fed.sum(axis=0))
        """[node, material]: the share of the material that only the leaks bring there."""

    def _set_ways(self, ports: Ports, ajar: float) -> None:
        self._own, self._forced = np.ones((len(self._owner), 1)), np.zeros((len(self._owner), 1))
        """[port]: its share is ``_own`` times the unit's split, and ``_forced``."""
        for name, port in ports.items():
            unit, rows = self._specs[self.nodes[name]], self._owner == self.nodes[name]
            self._own[rows] = 0.0 if unit.is_diverter else ajar
            self._forced[rows] = ajar / len(unit.ports) if unit.is_diverter else 0.0
            self._forced[self._first[self.nodes[name]] + port] += 1 - ajar

    def _routed(self, split: Array) -> Array:
        return split * self._own + self._forced

    def _keep_drifts_that_matter(self) -> None:
        """Whichever way the gates stand, and whichever infeeds run."""
        self._set_ways(chosen_ports(self.plant), ajar=1.0)
        mixes = np.maximum(self.plant.feed_mixes, 1e-3)
        at_rest = np.zeros(len(self.drift_unit)), np.zeros(len(self.wearing))
        usual = self.respond(mixes, *at_rest, np.full(len(mixes), self.usual_kg_s / len(mixes)))
        self.reach = np.einsum("um,umi->ui", usual.flow, usual.origin)[: len(self.units)]
        """[unit, infeed]: in proportion to what a kilogram of each brings there."""
        products = self.products
        flow = usual.flow[products]
        whole = np.minimum(flow.sum(axis=1, keepdims=True), flow.sum(axis=0)) + 1e-12
        weight = (flow / whole)[:, self.drift_material]
        effect = np.abs(usual.by_drift[products] * weight).max(axis=0)
        kept = np.sort(np.argsort(-effect, kind="stable")[: min(MAX_DRIFTS, (effect > 2e-4).sum())])
        self.drift_unit, self.drift_material = self.drift_unit[kept], self.drift_material[kept]

    def drift_table(self, drifts: Array) -> Array:
        """``[unit, material]``, with 0 where no drift is estimated."""
        table = np.zeros_like(self.selected)
        table[self.drift_unit, self.drift_material] = drifts
        return table

    def settle(
        self, mixes: Array, drifts: Array, wears: Array, feeds_kg_s: Array, near: Array | None
    ) -> Settled:
        """For the infeeds' mixes and rates. Loads that are ``near`` shorten the search."""
        feed_kg_s = feeds_kg_s.sum()
        fed = mixes * np.maximum(feeds_kg_s / feed_kg_s, _AJAR)[:, None]
        units, wear = len(self.units), np.zeros(len(self.units))
        wear[self.wearing] = np.clip(wears, 0, MOST_WEAR)
        loads = np.zeros(units) if near is None else near
        for _ in range(_LOAD_ROUNDS):
            splits = self._splits(loads, wear, self.drift_table(drifts))
            transfer = self._transfer(splits.split)
            from_each = np.maximum(fed[:, None] * self._arrivals(transfer), 1e-15)
            flow = from_each.sum(axis=0)
            parts = flow[:units] * self._load_of * feed_kg_s
            before, loads = (
                loads,
                np.log(parts.sum(axis=1) + 1e-300).clip(-_LOAD_RANGE, _LOAD_RANGE),
            )
            moved = np.abs(
                splits.by_load * (loads - before)[self._owner, None] / (splits.split + 0.01)
            )
            if moved.max() < _LOAD_SETTLED:
                break
        return Settled(flow, loads, from_each, splits, transfer)

    def respond(
        self,
        mixes: Array,
        drifts: Array,
        wears: Array,
        feeds_kg_s: Array,
        near: Response | None = None,
    ) -> Response:
        """As ``settle``, with the slopes."""
        settled = self.settle(mixes, drifts, wears, feeds_kg_s, near.loads if near else None)
        (flow, loads, from_each, splits, transfer), units = settled, len(self.units)
        parts = flow[:units] * self._load_of * feeds_kg_s.sum()
        # What arrives at each node for a kilogram that enters another.
        reach = np.tile(np.eye(len(self.nodes)), (mixes.shape[1], 1, 1))
        reach[:, :units] += np.linalg.solve(np.eye(units) - transfer[..., :units], transfer)

        def onward(by_port: Array, of_units: Ints) -> Array:
            """``[node, material, unit]``: what a change in these units' splits does."""
            ports = np.flatnonzero(np.isin(self._owner, of_units))
            sent = (by_port * flow[self._owner])[ports].T[..., None] * reach[:, self._to[ports]]
            by_unit = np.add.reduceat(sent, self._owner[ports].searchsorted(of_units), axis=1)
            return by_unit.transpose(2, 0, 1) / flow[..., None]

        # A drift moves only its own material.
        numbers, ports = (self.drift_unit[:, None] == self._owner).nonzero()
        own = self.drift_material[numbers]
        moved = (splits.by_drift * flow[self._owner])[ports, own, None] * reach[
            own, self._to[ports]
        ]
        by_drift = np.add.reduceat(moved, numbers.searchsorted(np.arange(len(self.drift_unit))))
        response = Response(
            flow,
            loads,
            mixes,
            (from_each / flow).transpose(1, 2, 0),
            by_drift.T / flow[:, self.drift_material],
            onward(splits.by_wear, self.wearing),
            onward(splits.by_load, self._loaded),
            np.zeros(0),
            splits.split * flow[self._owner],
        )
        # A load is moved by each cause directly, and through the loads before it.
        weights = (parts / (parts.sum(axis=1, keepdims=True) + 1e-300))[self._loaded]
        direct = np.einsum("lm,lmc->lc", weights, self._direct(response, self._loaded))
        coupling = np.einsum("lm,lmk->lk", weights, response.by_load[self._loaded])
        return response._replace(load_by=np.linalg.solve(np.eye(len(weights)) - coupling, direct))

    def slopes(self, response: Response, nodes: Ints) -> Array:
        """``[node, material, cause]``, by the infeeds' log shares, the drifts and the wears."""
        return self._direct(response, nodes) + response.by_load[nodes] @ response.load_by

    def _direct(self, response: Response, nodes: Ints) -> Array:
        materials = response.mixes.shape[1]
        by_share = np.eye(materials)[:, None] - response.mixes
        by_feed = (response.origin[nodes, ..., None] * by_share).reshape(
            len(nodes), materials, response.mixes.size
        )
        is_own = np.arange(materials)[:, None] == self.drift_material
        by_drift = response.by_drift[nodes, None] * is_own
        return np.concatenate([by_feed, by_drift, response.by_wear[nodes]], axis=2)

    def _splits(self, loads: Array, wear: Array, drifts: Array) -> _Splits:
        """Between the four nearest tables of each unit."""
        load_node = np.floor(loads / _LOAD_STEP).astype(int) * self._load_of.any(axis=1)
        wear_node = np.searchsorted(_WEARS, wear, side="right") - 1
        nodes = enumerate(zip(load_node.tolist(), wear_node.tolist(), strict=True))
        sides = np.concatenate([self._table(unit, *at) for unit, at in nodes], axis=3)
        corners, by_drift = self._drifted(sides, drifts)
        wear_step = np.diff(_WEARS)[wear_node]
        along = np.array([loads / _LOAD_STEP % 1, (wear - _WEARS[wear_node]) / wear_step])
        of_load, of_wear = (np.array([1 - part, part]) for part in along[:, self._owner])
        rise = np.array([[-1.0], [1.0]]) * np.ones(len(self._owner))

        def between(values: Array, by_load: Array, by_wear: Array) -> Array:
            return np.einsum("lwpm,lp,wp->pm", values, by_load, by_wear)

        return _Splits(
            self._routed(between(corners, of_load, of_wear)),
            self._own * between(by_drift, of_load, of_wear),
            self._own * between(corners, of_load, rise / wear_step[self._owner]),
            self._own * between(corners, rise / _LOAD_STEP, of_wear),
        )

    def _table(self, number: int, load_node: int, wear_node: int) -> Array:
        """The ``_sides`` of ``_cells``, kept for later."""
        if (key := (number, load_node, wear_node)) not in self._tables:
            if len(self._tables) > 20 * len(self.units):
                self._tables.clear()
            self._tables[key] = self._sides(number, self._cells(*key))
        return self._tables[key]

    def _cells(self, number: int, load_node: int, wear_node: int) -> Array:
        """``[load, wear, port, size, material]``: a unit's splits at these nodes and the next."""
        unit, grid = self._specs[number], self.plant.grid
        values = [driver.at(self.inflows[number]) for driver in unit.drivers(grid)]
        if self._load_of[number].any():
            values[0] = values[0] * np.exp((load_node + np.arange(-1, 3)[:, None]) * _LOAD_STEP)
        wears = np.tile(_WEARS[wear_node : wear_node + 2], (4, 1))
        cells = unit.shifted(unit.separation(grid, values, wears), grid.vector(unit.log_odds))
        return (cells[:-2] + cells[1:-1] + cells[2:]) / 3

    def _sides(self, number: int, cells: Array) -> Array:
        """``[2, ..., port, size, material]``. A port's side is the selecting ports, or the others.

        First comes the share that goes to its side, with the leaks. Second is the port's part of
        that, times the size's part of the material.
        """
        selecting, cells = self._selecting[self._owner == number, None], cells + 1e-30
        taken, left = ((cells * on).sum(axis=-3, keepdims=True) for on in (selecting, ~selecting))
        base = np.clip(taken, self._least[0, number], 1 - self._least[1, number])
        parts = cells / np.where(selecting, taken, left) * self._sizes[number]
        return np.array([np.where(selecting, base, 1 - base), parts])

    def _drifted(self, sides: Array, drifts: Array) -> tuple[Array, Array]:
        """``[..., port, material]``: the splits with the drifts, and their slopes by them."""
        (base, parts), sign = sides, np.where(self._selecting, 1, -1)
        odds = base * np.exp(sign * drifts[self._owner])[:, None]
        share = odds / (odds + (1 - base))
        sent = parts * share
        slope = sign * np.einsum("...sm,...sm->...m", sent, 1 - share)
        return np.einsum("...sm->...m", sent), slope

    def _transfer(self, split: Array) -> Array:
        """``[material, unit, node]``: what goes straight there. Dead loops lose a trace."""
        transfer = np.zeros((split.shape[1], len(self.units), len(self.nodes)))
        np.add.at(transfer.transpose(1, 2, 0), (self._owner, self._to), split * (1 - 1e-12))
        return transfer

    def _arrivals(self, transfer: Array) -> Array:
        """``[infeed, node, material]``, for a kilogram of each material at each infeed."""
        units, infeeds = len(self.units), self.plant.infeeds
        fed = np.zeros((len(infeeds), len(self.nodes)))
        for row, (name, feed) in zip(fed, infeeds.items(), strict=True):
            row[[self.nodes[name], self.nodes[feed.to]]] = 1
        system = np.eye(units) - transfer[..., :units].swapaxes(1, 2)
        passed = np.linalg.solve(system, fed.T[None, :units])
        return fed[..., None] + (passed.swapaxes(1, 2) @ transfer).transpose(1, 2, 0)

    def _by_unit(self, by_port: Array) -> Array:
        return np.add.reduceat(by_port, self._first, axis=0)


def usual_balance(plant: Plant) -> Balance:
    """The steady balance. A plant that has none at its usual rate gets the splits of no load."""
    if balance := solve_or_none(plant):
        return balance
    grid, empty = plant.grid, np.zeros_like(plant.grid.feed)
    splits = {name: split_at(unit, grid, empty) for name, unit in plant.units.items()}
    fed = {name: kg * plant.infeeds[name].rate_tph / 3.6 for name, kg in usual_feeds(plant).items()}
    return flows(plant, splits, fed)
