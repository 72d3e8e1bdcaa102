"""How the flows of a plant respond to its feed and its sorters' condition.

This is the steady balance, by material, about the plant's usual load. The running line gives the
estimator its predictions, with delays, stops and load effects. This gives their derivatives.
"""

from typing import NamedTuple

import numpy as np

from twin.core.readings import FEED
from twin.model.balance import Balance, flows, solve_or_none, split_at
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.model.spec import Array

MAX_DRIFTS = 300
"""Of all pairs of a unit and a material, only those that matter most are estimated."""

_WEARS = np.array([0, 0.2, 0.45, 0.7, 0.9, 1])


class Response(NamedTuple):
    """For a kilogram of feed. Nodes are the units, then the products, then the feed."""

    flow: Array
    """[node, material]: what arrives."""
    by_feed: Array
    """[material, material]: how the log of a material's flows moves with each log feed share."""
    by_drift: Array
    """[node, drift]: how the log flow of the drift's material moves with its log-odds."""
    by_wear: Array
    """[node, material, wear]: how the log flow moves with a unit's wear."""


class FlowSensitivity:
    """Units are numbered from downstream, as on the line."""

    def __init__(self, plant: Plant) -> None:
        self.plant, grid = plant, plant.grid
        self.units = plant.unit_order
        self.nodes = {name: i for i, name in enumerate([*self.units, *plant.products, FEED])}
        self.steady = steady = usual_balance(plant)
        specs = [plant.units[name] for name in self.units]
        self._owner = np.repeat(np.arange(len(specs)), [len(unit.ports) for unit in specs])
        self._first = np.searchsorted(self._owner, np.arange(len(specs)))
        self._to = np.array([self.nodes[to] for unit in specs for to in unit.destinations])
        self._selecting = np.array([flag for unit in specs for flag in unit.selecting])[:, None]

        splits, sensitivities, selected = [], [], []
        for name, unit in zip(self.units, specs, strict=True):
            inflow = steady.inflows[name]
            sizes = inflow[:-1] + 1e-15 * grid.size_shares + 1e-300
            sizes /= sizes.sum(axis=0)
            cells = unit.separation(grid, [d.at(inflow) for d in unit.drivers(grid)], _WEARS)
            cells = unit.shifted(cells, grid.vector(unit.log_odds))
            splits.append((cells * sizes).sum(axis=2))
            # An offset acts on each size apart, and so moves a sharp screen's total but little.
            by_size = cells[0, np.array(unit.selecting)].sum(axis=0)
            selected.append((by_size * sizes).sum(axis=0))
            spread = (by_size * (1 - by_size) * sizes).sum(axis=0)
            sensitivities.append(spread / np.maximum(selected[-1] * (1 - selected[-1]), 1e-12))
        self._splits = np.concatenate(splits, axis=1)  # [wear, port, material]
        self._sensitivity = np.clip(sensitivities, 0, 1)
        self.selected = np.array(selected)
        """[unit, material]: the share that a clean unit selects at its usual load."""

        wears = np.abs(self._splits[-1] - self._splits[0]).max(axis=1)
        self.wearing = np.flatnonzero(np.add.reduceat(wears, self._first) > 1e-6)
        """The units whose wear changes their split."""
        self.drift_unit, self.drift_material = (self._sensitivity > 1e-6).nonzero()
        self._keep_drifts_that_matter()
        self.sensitivity = self._sensitivity[self.drift_unit, self.drift_material]
        """[drift]: how far it moves the log-odds of its material as a whole."""

    def _keep_drifts_that_matter(self) -> None:
        shares = np.maximum(mass_of(self.plant.grid.feed), 1e-3)
        usual = self.respond(shares, np.zeros(len(self.drift_unit)), np.zeros(len(self.wearing)))
        products = slice(len(self.units), -1)
        flow = usual.flow[products]
        whole = np.minimum(flow.sum(axis=1, keepdims=True), flow.sum(axis=0)) + 1e-12
        weight = (flow / whole)[:, self.drift_material]
        effect = np.abs(usual.by_drift[products] * weight).max(axis=0)
        kept = np.sort(np.argsort(-effect, kind="stable")[: min(MAX_DRIFTS, (effect > 2e-4).sum())])
        self.drift_unit, self.drift_material = self.drift_unit[kept], self.drift_material[kept]

    def drift_table(self, drifts: Array) -> Array:
        """``[unit, material]``, with 0 where no drift is estimated."""
        table = np.zeros_like(self._sensitivity)
        table[self.drift_unit, self.drift_material] = drifts
        return table

    def respond(self, shares: Array, drifts: Array, wears: Array) -> Response:
        owner, ports = self._owner, np.arange(len(self._owner))
        wear = np.zeros(len(self.units))
        wear[self.wearing] = np.clip(wears, 0, 0.98)
        below = (np.searchsorted(_WEARS, wear, side="right") - 1)[owner]
        rise = self._splits[below + 1, ports] - self._splits[below, ports]
        slope = rise / np.diff(_WEARS)[below, None]
        gain = np.exp(self._selecting * (self.drift_table(drifts) * self._sensitivity)[owner])
        odds = (self._splits[below, ports] + slope * (wear[owner] - _WEARS[below])[:, None]) * gain
        total = self._by_unit(odds)[owner]
        split = odds / total
        selected = self._by_unit(split * self._selecting)[owner]
        by_drift = split * (self._selecting - selected) * self._sensitivity[owner]
        by_wear = (slope * gain - split * self._by_unit(slope * gain)[owner]) / total

        nodes = len(self.nodes)
        transfer = np.zeros((len(shares), nodes, nodes))
        np.add.at(transfer.transpose(1, 2, 0), (owner, self._to), split)
        transfer[:, -1, self.nodes[self.plant.feed.to]] = 1
        # What arrives at each node for a kilogram that enters another. The leak opens dead loops.
        reach = np.linalg.inv(np.eye(nodes) - transfer * (1 - 1e-12))
        flow = np.maximum(shares[:, None] * reach[:, -1], 1e-15).T
        onward = reach[:, self._to].transpose(1, 0, 2) * flow[owner][..., None] / flow.T
        by_drift, by_wear = (
            self._by_unit(each[..., None] * onward) for each in (by_drift, by_wear)
        )
        by_drift, by_wear = by_drift[self.drift_unit, self.drift_material], by_wear[self.wearing]
        return Response(flow, np.eye(len(shares)) - shares, by_drift.T, by_wear.T)

    def _by_unit(self, by_port: Array) -> Array:
        return np.add.reduceat(by_port, self._first, axis=0)


def usual_balance(plant: Plant) -> Balance:
    """The steady balance. A plant that has none at its usual rate gets the splits of no load."""
    if balance := solve_or_none(plant):
        return balance
    grid, empty = plant.grid, np.zeros_like(plant.grid.feed)
    splits = {name: split_at(unit, grid, empty) for name, unit in plant.units.items()}
    return flows(plant, splits, grid.feed * plant.feed.rate_tph / 3.6)
