"""A plant as edges: the feed and every port. Any stream that can be sampled is a sum of them."""

import numpy as np

from twin.calibration.sheets import Names
from twin.core.readings import FEED
from twin.model.balance import Balance, material_shares
from twin.model.plant import Plant
from twin.model.spec import Array


class EdgeNetwork:
    """Edge 0 is the first infeed. Arrays of flows and shares are ``[material, edge]``."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.materials = plant, list(plant.materials)
        self.edges = [(FEED, "")] + [(u, p) for u, unit in plant.units.items() for p in unit.ports]
        ends = [plant.feed.to] + [to for unit in plant.units.values() for to in unit.destinations]
        starts = np.array([unit for unit, _ in self.edges])
        self.siblings = (starts[:, None] == starts).astype(np.float64)
        """``[edge, edge]``: 1 where both leave the same unit."""
        self.feeds = (starts[:, None] == np.array(ends)).astype(np.float64)
        """``[edge, edge]``: 1 where the second enters the unit that the first leaves."""
        self.free = np.flatnonzero(starts[:-1] == starts[1:])
        """All ports but each unit's last, which takes the rest."""
        one = np.eye(len(self.edges))
        self.streams: dict[str, Array] = {FEED: one[0]}
        """Each stream's weights on the edges. A unit's id stands for its inflow."""
        labels = {FEED: "Feed"}
        for name in (*plant.units, *plant.products):
            self.streams[name] = (np.array(ends) == name).astype(np.float64)
            labels[name] = plant.label(name)
        for edge, (unit, port) in list(enumerate(self.edges))[1:]:
            self.streams[f"{unit}.{port}"] = one[edge]
            labels[f"{unit}.{port}"] = f"{plant.label(unit)} {port}"
        self.names = Names("stream", labels)

    def ports_of(self, unit: str) -> list[int]:
        return [edge for edge, (name, _) in enumerate(self.edges) if name == unit]

    def shares_in(self, balance: Balance) -> Array:
        """The transfer coefficients of a steady balance."""
        splits, inflows = balance.splits, balance.inflows
        by_unit = [material_shares(splits[u], inflows[u][:-1]) for u in self.plant.units]
        return np.vstack([np.ones(len(self.plant.materials)), *by_unit]).T

    def flows(self, shares: Array, feed: Array) -> Array:
        return np.linalg.solve(self._system(shares), np.eye(len(self.edges))[0]) * feed[:, None]

    def slopes(self, shares: Array, flows: Array) -> Array:
        """``[material, edge, 1 + free]``: flows against the log of the feed and each log-odds."""
        moved = np.eye(len(self.edges))[:, self.free] - shares[:, None, self.free]
        direct = flows[:, :, None] * self.siblings[:, self.free] * moved
        return np.dstack([flows, np.linalg.solve(self._system(shares), direct)])

    def _system(self, shares: Array) -> Array:
        return np.eye(len(self.edges)) - shares[:, :, None] * self.feeds
