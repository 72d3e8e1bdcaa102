"""The history of the routes in use, and the plant file's flows under the present routes."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

import numpy as np

from twin.core.snapshot import Saved, Stateful
from twin.estimation.odds import purity_odds
from twin.estimation.states import States
from twin.model.detours import Ports, chosen_ports
from twin.model.spec import Array

_KEPT = 200
_NO_FLOW = 1e-4  # Of the feed.


class RoutesTaken(Stateful):
    """Keeps the network of ``states`` on the ports in use."""

    _changes: Saved[list[tuple[float, dict[str, int]]]]
    planned_shift: Saved[np.ndarray]
    """By product: how far the routes, the settings and the infeeds' parts move its purity.

    That is in log-odds, by the plant file's laws, from the purity of the file's own values.
    """

    def __init__(self, states: States) -> None:
        self._states, self._changes = states, []
        self._ports_in_file = chosen_ports(states.plant)
        self._in_file = purity_odds(self.planned_flows(), states.good)
        self.planned_shift = np.zeros_like(self._in_file)

    def _refit(self, fresh: Self) -> None:
        units = self._states.plant.units
        self._changes = [
            (ts, ports)
            for ts, ports in self._changes
            if all(name in units and port < len(units[name].ports) for name, port in ports.items())
        ]
        self._states.network.route(self.ports_at(np.inf))
        if self.planned_shift.shape != fresh.planned_shift.shape:
            self.planned_shift = fresh.planned_shift

    @property
    def changed_ts(self) -> float | None:
        return self._changes[-1][0] if self._changes else None

    def ports_at(self, ts: float) -> Ports:
        earlier = (ports for since, ports in reversed(self._changes) if since <= ts)
        return next(earlier, self._ports_in_file)

    def change(self, ts: float, ports: Ports) -> None:
        self._changes = [*self._changes[-_KEPT:], (ts, dict(ports))]
        self._states.network.route(ports)

    @contextmanager
    def as_at(self, ts: float) -> Iterator[None]:
        then, now, network = self.ports_at(ts), self.ports_at(np.inf), self._states.network
        if then != now:
            network.route(then)
        try:
            yield
        finally:
            if then != now:
                network.route(now)

    def planned_flows(self) -> Array:
        """``[product, material]``, for a kilogram of feed at the usual rate."""
        states, network = self._states, self._states.network
        feeds_kg_s = states.feeds_kg_s * (network.usual_kg_s / states.feeds_kg_s.sum())
        as_new = np.zeros(len(network.drift_unit)), np.zeros(len(network.wearing))
        return network.respond(states.plant.feed_mixes, *as_new, feeds_kg_s).flow[network.products]

    def replan(self) -> Array:
        """Returns ``planned_flows``. A product that gets nothing keeps its last shift."""
        flows = self.planned_flows()
        shift = purity_odds(flows, self._states.good) - self._in_file
        self.planned_shift = np.where(flows.sum(axis=1) > _NO_FLOW, shift, self.planned_shift)
        return flows
