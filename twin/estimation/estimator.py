"""An iterated Kalman filter over the feed's mix, the sorters' condition and the sensors' biases."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from twin.core.readings import FEED
from twin.core.snapshot import Snapshot
from twin.estimation.jumps import Jumps
from twin.estimation.kalman import Innovation, Linearisation
from twin.estimation.network import Response
from twin.estimation.states import WEAR_SD, Measurement, States
from twin.model.plant import Plant
from twin.model.spec import Array

# All assumed.
SCALE_FAULT = 0.07
"""A scale that is off by more than this is named, and no longer trusted."""
WEAR_FAULT = {"fouling": 0.16, "blinding": 0.42, "fatigue": 0.45}
"""Wear beyond this is a finding."""
_RESTLESS_SD = 0.004  # For each minute, of a quantity that has gone wrong.
_CREDIBLE = 30.0  # How far a sample's chi-square may exceed twice its rows before it is doubted.
_NEW_MATERIAL_SHARE = 0.003


class Revision(NamedTuple):
    """What an audit says of the past. Factors and spreads are by product."""

    lasting: Array
    """[product, material]: factors on flows, from what changes slowly."""
    passing: Array
    """The same, from the truckload that was sampled."""
    narrowing: Array
    """[product, 2]: by how much the variance of each quality's log-odds has fallen."""


class Estimator:
    """It sees only sights. It holds no mass: the line that follows the plant does."""

    def __init__(self, plant: Plant, saved: Snapshot | None = None) -> None:
        saved = saved or {}
        self.states = states = States(plant)
        self.gaussian = states.gaussian
        for kind, source in saved.get("sensors", ()):
            if source in states.network.nodes:
                states.add_sensor(kind, source)
        if saved:
            self.gaussian.restore(saved["belief"])
        self._new_materials: list[str] = []
        self._admit(saved.get("new_materials", ()))
        self._jumps = Jumps(self._faults(), saved.get("jumps"))
        self._found: dict[str, dict[str, Any]] = {
            key: dict(found)
            for key, found in saved.get("found", {}).items()
            if key in self.gaussian.index
        }
        self._rivals: dict[str, list[str]] = dict(saved.get("rivals", {}))
        self.informed_ts: float | None = saved.get("informed_ts")
        """When a sensor other than the feed's scale last had a say."""

    def snapshot(self) -> Snapshot:
        return {
            "sensors": [list(key) for key in self.states.sensors],
            "belief": self.gaussian.snapshot(),
            "new_materials": list(self._new_materials),
            "jumps": self._jumps.snapshot(),
            "found": {key: dict(found) for key, found in self._found.items()},
            "rivals": dict(self._rivals),
            "informed_ts": self.informed_ts,
        }

    # What it believes

    def shares(self) -> Array:
        return self.states.shares(self.gaussian.mean)

    def drifts(self) -> Array:
        """``[unit, material]``, with units from downstream."""
        return self.states.network.drift_table(self.states.drifts(self.gaussian.mean))

    def wears(self) -> dict[str, float]:
        wears = np.clip(self.gaussian.mean[self.states.wear], 0, 0.98)
        return dict(zip(self.states.wearing, wears.tolist(), strict=True))

    def feed_bias(self) -> float:
        """The log of what the feed's scale reads over the truth. 0 while it is trusted."""
        key = f"scale/{FEED}"
        return float(self.gaussian.mean[self.gaussian.index[key]]) if key in self._found else 0.0

    def spreads(self, response: Response | None = None) -> Array:
        """``[product, 2]``: the standard deviation of the log-odds of purity and of recovery."""
        slopes = self.states.quality_slopes(response or self.states.respond(self.gaussian.mean))
        flat = slopes.reshape(-1, slopes.shape[-1])
        variance = ((flat @ self.gaussian.covariance) * flat).sum(axis=1)
        return np.sqrt(np.maximum(variance, 0)).reshape(-1, 2)

    def findings(self) -> list[dict[str, Any]]:
        """The scales that read wrong and the units that are worn, as JSON."""
        findings = []
        for key, found in self._found.items():
            kind, source = key.split("/")
            value = float(self.gaussian.mean[self.gaussian.index[key]])
            findings.append(
                {
                    "kind": "scale" if kind == "scale" else self.states.plant.units[source].WEAR,
                    "source": source,
                    "size": float(np.expm1(value) if kind == "scale" else np.clip(value, 0, 1)),
                    "since": found["since"],
                    "rivals": [
                        dict(zip(("kind", "source"), r.split("/"), strict=True))
                        for r in found["rivals"]
                    ],
                }
            )
        return findings

    # Learning

    def learn(
        self, ts: float, seconds: float, wears: Array, measurements: Sequence[Measurement]
    ) -> None:
        """Take in a window, in which the line's wear came to ``wears``."""
        states, gaussian = self.states, self.gaussian
        gaussian.mean[states.wear] = wears
        self._prepare(measurements)
        ran_with, feed_bias = gaussian.mean.copy(), self.feed_bias()
        kept = gaussian.age(seconds)
        gaussian.mean[states.wear] = wears  # The line's own law has aged them.
        for key in self._found:
            quantity = gaussian.index[key]
            gaussian.mean[quantity] = ran_with[quantity]
            gaussian.covariance[quantity, quantity] += _RESTLESS_SD**2 * min(seconds / 60, 60)
        if measurements:
            self.informed_ts = ts
            seen = self._update(measurements, ran_with, states.respond(ran_with), feed_bias)
            if seen and (jump := self._jumps.weigh(seen, gaussian, kept)):
                self._rivals[jump.fault] = jump.rivals
                if jump.fault.startswith("scale/") and abs(jump.size) > SCALE_FAULT:
                    self._found.setdefault(jump.fault, {"since": ts, "rivals": jump.rivals})
        self._review(ts)

    def audit(self, ts: float, wears: Array, measurement: Measurement) -> Revision:
        """Take in a sorted sample, whose ``modelled_kg`` is the estimate for what was sampled."""
        states, gaussian = self.states, self.gaussian
        gaussian.mean[states.wear] = wears
        self._prepare([measurement])
        self.informed_ts = ts
        old, before = gaussian.mean.copy(), states.respond(gaussian.mean)
        wide = self.spreads(before)
        self._update([self._doubted(measurement, before)], old, before, 0.0)
        after = states.respond(gaussian.mean)
        for passing in (states.truck, states.truckload_offset):  # That truckload is long gone.
            gaussian.mean[passing] = old[passing]
        lasting = states.respond(gaussian.mean)
        products = slice(len(states.network.units), -1)
        return Revision(
            (lasting.flow / before.flow)[products],
            (after.flow / lasting.flow)[products],
            np.maximum(wide**2 - self.spreads(before) ** 2, 0),
        )

    def _doubted(self, measurement: Measurement, before: Response) -> Measurement:
        """A sample that nothing explains may be mistyped or of another product, and counts less."""
        rows = self.states.rows(measurement, self.gaussian.mean, before, before, 0.0)
        spread = rows.slope @ self.gaussian.covariance @ rows.slope.T + np.diag(rows.variance)
        surprise = rows.residual @ np.linalg.solve(spread, rows.residual)
        excess = surprise / (_CREDIBLE + 2 * len(rows.residual))
        if excess <= 1:
            return measurement
        return measurement._replace(noise=float(np.hypot(measurement.noise, excess - 1)))

    def cleaned(self, unit: str) -> None:
        if (key := f"wear/{unit}") in self.gaussian.index:
            self.gaussian.mean[self.gaussian.index[key]] = 0.0
            self.gaussian.forget(self.gaussian.index[key], WEAR_SD / 2)
            self._jumps = Jumps(self._faults())

    def zeroed(self, scale: str) -> None:
        """Stop correcting a scale that has been set right."""
        if (key := f"scale/{scale}") in self.gaussian.index:
            self.gaussian.mean[self.gaussian.index[key]] = 0.0
            self.gaussian.forget(self.gaussian.index[key], self.states.bias_sd("scale"))
            self._found.pop(key, None)
            self._jumps = Jumps(self._faults())

    def distrust_feed(self, ts: float) -> None:
        """Let the other scales alone say what is fed."""
        quantity = self.gaussian.index[key := f"scale/{FEED}"]
        self.gaussian.covariance[quantity, quantity] += 0.05**2
        self._found.setdefault(key, {"since": ts, "rivals": []})

    def _prepare(self, measurements: Sequence[Measurement]) -> None:
        """Make room for sensors and materials that are new."""
        if sum(
            self.states.add_sensor(measurement.kind, measurement.source)
            for measurement in measurements
        ):
            self._jumps = Jumps(self._faults())
        if self.states.usual_shares.all():
            return
        shown = [
            s.measured > _NEW_MATERIAL_SHARE
            for s in measurements
            if s.kind in ("analyser", "audit")
        ]
        new = np.flatnonzero(sum(shown) * (self.states.usual_shares == 0))
        self._admit([list(self.states.plant.materials)[material] for material in new])
        self.gaussian.covariance[self.states.mix.start + new, self.states.mix.start + new] += 2.0**2

    def _admit(self, materials: Sequence[str]) -> None:
        self._new_materials += materials
        unfed = self.states.plant.grid.among(materials) * (self.states.usual_shares == 0)
        self.states.usual_shares = self.states.usual_shares + unfed * _NEW_MATERIAL_SHARE

    def _update(
        self,
        measurements: Sequence[Measurement],
        ran_with: Array,
        before: Response,
        feed_bias: float,
    ) -> Innovation | None:
        def rows_at(state: Array) -> Linearisation:
            same = np.array_equal(state, ran_with)
            response = before if same else self.states.respond(state)
            rows = [
                self.states.rows(measurement, state, response, before, feed_bias)
                for measurement in measurements
            ]
            return Linearisation(*map(np.concatenate, zip(*rows, strict=True)))

        # A mix that is measured in the feed, or sorted by hand, is never an outlier.
        trusted = all(
            measurement.kind == "audit" or measurement.source == FEED
            for measurement in measurements
        )
        return self.gaussian.update(rows_at, trusted, start=ran_with)

    def _faults(self) -> dict[str, Array]:
        """Each thing that can go wrong at once: a scale, a unit's wear, or its selection."""
        states, index = self.states, self.gaussian.index
        along = np.eye(len(index))
        faults = {
            key: along[at] for key, at in index.items() if key.startswith(("scale/", "wear/"))
        }
        for number, name in enumerate(states.network.units):
            targets = (states.network.drift_unit == number) & states.is_target
            if targets.any() and name not in states.wearing:
                faults[f"drift/{name}"] = 2 * along[states.drift][targets].sum(axis=0)
        return faults

    def _review(self, ts: float) -> None:
        """Name what has clearly gone wrong, and clear what is right again."""
        units = self.states.plant.units
        limits = {
            f"wear/{u}": WEAR_FAULT.get(units[u].WEAR or "", 0.5) for u in self.states.wearing
        }
        limits |= {f"scale/{s}": SCALE_FAULT for kind, s in self.states.sensors if kind == "scale"}
        for key, limit in limits.items():
            quantity = self.gaussian.index[key]
            value, sd = self.gaussian.mean[quantity], self.gaussian.sd(quantity)
            size = abs(value) if key.startswith("scale/") else value
            if key in self._found and size + sd < 0.6 * limit:
                del self._found[key]
            elif key not in self._found and size > limit and size > 2.5 * sd:
                self._found[key] = {"since": ts, "rivals": self._rivals.pop(key, [])}
