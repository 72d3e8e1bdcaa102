"""A line that moves as the real one does: by its measured feed and its measured stops."""

import math
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np

from twin.core.snapshot import Snapshot
from twin.engine.arrays import RUNNING
from twin.engine.line import Line
from twin.estimation.estimator import Estimator
from twin.model.calendar import Phase
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.tracking.downtime import Downtime
from twin.tracking.infeed import Infeed

_TRICKLE = 0.01  # Of the usual rate. An empty belt's scale reads less.
_USUAL_OVER_S = 3600.0


@dataclass
class LineTime:
    """The fields of the ``line`` series that add up."""

    seconds: float = 0.0
    scheduled_s: float = 0.0
    feeding_s: float = 0.0
    silent_s: float = 0.0
    feed_kg: float = 0.0
    lost_kg: float = 0.0


class WindowFlows(NamedTuple):
    """What moved in a window, by material."""

    sent_kg: Array
    """By port."""
    arrived_kg: Array
    """By node, and last the feed."""
    made_kg: Array
    """By product."""
    water_kg: Array
    """By product, of all materials."""


class Follower:
    """It draws no random failures. The estimator sets its feed's mix and its units' condition."""

    def __init__(self, plant: Plant, estimator: Estimator, saved: Snapshot | None = None) -> None:
        saved = saved or {}
        self._plant, self._estimator = plant, estimator
        self.line = Line(plant, 1.0, saved.get("line"))
        self.infeed = Infeed(**saved.get("infeed", {}))
        self.downtime = Downtime(self.line, saved.get("downtime"))
        self.window, self.total = (LineTime(**saved.get(key, {})) for key in ("window", "total"))
        self.usual_kg_s: float = saved.get("usual_kg_s", plant.feed.rate_tph / 3.6)
        """The feed rate while there is any, over the last hour or so."""
        self.full_for: list[str] = list(saved.get("full_for", ()))
        """The balers with a full bunker."""
        self.feed_is_stuck: bool = saved.get("feed_is_stuck", False)
        self._pending_kg: float = saved.get("pending_kg", 0.0)
        self._phase = Phase(*saved["phase"]) if saved.get("phase") else None
        self._moisture = plant.grid.of("moisture")
        self.shares, self._gain = estimator.shares(), math.exp(-estimator.feed_bias())
        same = saved.get("ports") == self._port_names()
        self._sent_kg = saved["sent_kg"].copy() if same else mass_of(self.line.sent())

        steady = estimator.states.network.steady
        loads = {u: mass_of(steady.inflows[u]).sum() * 3.6 for u in plant.units}
        tightest = max(
            loads[u] / (unit.capacity_tph or math.inf) for u, unit in plant.units.items()
        )
        self._strain_per_kg_s = tightest / max(mass_of(steady.feed).sum(), 1e-12)

    def _port_names(self) -> list[str]:
        return [*("/".join(port) for port in self.line.ports), *self._plant.materials]

    def snapshot(self) -> Snapshot:
        return {
            "line": self.line.snapshot(),
            "infeed": asdict(self.infeed),
            "downtime": self.downtime.snapshot(),
            "window": asdict(self.window),
            "total": asdict(self.total),
            "usual_kg_s": self.usual_kg_s,
            "full_for": list(self.full_for),
            "feed_is_stuck": self.feed_is_stuck,
            "pending_kg": self._pending_kg,
            "phase": list(self._phase or ()),
            "ports": self._port_names(),
            "sent_kg": self._sent_kg.copy(),
        }

    def feed_kg_s(self, ts: float) -> float:
        if self.feed_is_stuck and self.line.load.halt[self.line.layout.entry]:
            return 0.0
        return self.infeed.kg_s(ts) * self._gain

    def is_feeding(self, ts: float) -> bool:
        return self.feed_kg_s(ts) > _TRICKLE * self.usual_kg_s

    def is_at_rest(self, ts: float) -> bool:
        moving = self.line.load.state[: len(self.line.units)] == RUNNING
        return self.infeed.kg_s(ts) == 0 and not moving.any()

    def waiting_kg(self) -> float:
        """What is counted as fed and is not yet on the line."""
        return self._pending_kg + self.infeed.owed_kg * self._gain

    def fed_kg(self) -> float:
        return self.total.feed_kg + self.window.feed_kg + self.infeed.owed_kg * self._gain

    def run(self, start: float, end: float, at_rest: bool = False) -> None:
        """Follow the line over a span in which no reading came."""
        while start < end:
            until = self.infeed.steady_until(start, min(end, self.phase(start).until))
            seconds, feeding, window = until - start, self.is_feeding(start), self.window
            feed_kg = self.infeed.draw(start, until) * self._gain
            if self.feed_is_stuck and not feeding:
                feed_kg = 0.0
            if not at_rest:
                self._move(start, until, feed_kg)
            known, works = self.infeed.is_known(start), self.downtime.works
            lost_kg = self.usual_kg_s * seconds if works and known and not feeding else 0.0
            self.downtime.spend(start, seconds, lost_kg, self.full_for)
            window.seconds += seconds
            window.scheduled_s += seconds * (works or feeding)
            window.feeding_s += seconds * feeding
            window.silent_s += seconds * (not known)
            window.feed_kg += feed_kg
            window.lost_kg += lost_kg
            if feeding:
                weight = -math.expm1(-seconds / _USUAL_OVER_S)
                self.usual_kg_s += weight * (feed_kg / seconds - self.usual_kg_s)
            start = until
        self.phase(end)

    def phase(self, ts: float) -> Phase:
        """The calendar's phase at the present time."""
        if self._phase is None or ts >= self._phase.until:
            if self._phase:
                worn = self.line.load.wear.copy()
                self.line.recover(self._phase)
                for unit in np.flatnonzero((self.line.load.wear == 0) & (worn > 0)):
                    self._estimator.cleaned(self.line.units[unit])
            self._phase = self._plant.calendar.phase(self._plant.zone, ts)
            self.downtime.set_schedule(ts, self._phase.works)
        return self._phase

    def _move(self, start: float, end: float, feed_kg: float) -> None:
        self._pending_kg += feed_kg
        if steps := math.floor(end) - math.floor(start):
            beyond_kg = feed_kg * (end % 1) / (end - start)
            kg_s, self._pending_kg = (self._pending_kg - beyond_kg) / steps, beyond_kg
            self.line.offer(kg_s * 3.6, self.shares, self._moisture)
            # Measured beats modelled: a line that takes more than its file allows can do so.
            self.line.follow(steps, stretch=max(1.0, 1.02 * kg_s * self._strain_per_kg_s))

    def loose(self) -> tuple[Array, Array]:
        """What has reached each product in this window: by material, and its water."""
        streams = np.array([self.line.waiting(name) for name in self._plant.products])
        return mass_of(streams), streams[:, -1].sum(axis=1)

    def loose_kg(self, product: str) -> float:
        return float(self.line.load.waiting_kg[self.line.nodes[product]])

    def close(self) -> tuple[LineTime, WindowFlows]:
        """End a window."""
        window, self.window = self.window, LineTime()
        for key, value in vars(window).items():
            setattr(self.total, key, getattr(self.total, key) + value)
        made_kg, water_kg = self.loose()
        for name in self._plant.products:
            self.line.take(name)
        before, self._sent_kg = self._sent_kg, mass_of(self.line.sent())
        sent_kg, fed_kg = np.maximum(self._sent_kg - before, 0), window.feed_kg * self.shares
        arrived_kg = np.vstack([self.line.arrivals(sent_kg, fed_kg), fed_kg])
        for unit in self.downtime.cleaned:
            if unit in self._plant.units:
                self.line.set_wear(unit, 0.0)
                self._estimator.cleaned(unit)
        self.downtime.cleaned.clear()
        return window, WindowFlows(sent_kg, arrived_kg, made_kg, water_kg)

    def wears(self) -> Array:
        return self.line.load.wear[self._estimator.states.network.wearing]

    def apply_estimates(self) -> None:
        """Go on with what the estimator now believes, also of the load that is on the line."""
        estimator, before = self._estimator, self.shares
        self.shares, self._gain = estimator.shares(), math.exp(-estimator.feed_bias())
        if not np.array_equal(before, self.shares):
            self.line.reweigh(
                np.divide(self.shares, before, out=np.ones_like(before), where=before > 0)
            )
        drifts = estimator.drifts()
        for unit in np.unique(estimator.states.network.drift_unit):
            self.line.set_drift(self.line.units[unit], drifts[unit])
        for name, wear in estimator.wears().items():
            self.line.set_wear(name, wear)
