"""The estimator, as the rest of the twin uses it. ``measurements.py`` has the types that it takes.

Behind it is an iterated Kalman filter over the feed's mix, the sorters' condition and the sensors'
biases. No other package sees that filter.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from twin.core.readings import FEED
from twin.core.snapshot import Saved, Stateful
from twin.core.status import Diagnosis, Suspect
from twin.estimation.errors import ErrorModel as ErrorModel
from twin.estimation.jumps import Jumps
from twin.estimation.kalman import Gaussian, Innovation, Linearisation
from twin.estimation.measurements import Estimate, Measurement, Revision
from twin.estimation.network import FlowSensitivity, Response
from twin.estimation.states import WEAR_SD, States
from twin.model.plant import Plant
from twin.model.spec import Array

# All assumed.
SCALE_FAULT = 0.07
"""A scale that is off by more than this is named, and no longer trusted."""
_BLAMED_FROM = 0.1  # In the log-odds of a quality.
_RESTLESS_SD = 0.004  # For each minute, of a quantity that has gone wrong.
_CREDIBLE = 30.0  # How far a sample's chi-square may exceed twice its rows before it counts less.
_NEW_MATERIAL_SHARE = 0.003


@dataclass
class _Found:
    since: float
    rivals: list[str]


class Estimator(Stateful):
    """It sees only measurements. It holds no mass: the line that follows the plant does.

    ``wears`` is always the line's wear, for each unit from downstream.
    """

    _states: Saved[States]
    _gaussian: Saved[Gaussian]
    _jumps: Saved[Jumps]
    _new_materials: Saved[list[str]]
    _found: Saved[dict[str, _Found]]
    _rivals: Saved[dict[str, list[str]]]
    informed_ts: Saved[float | None] = None
    """When a sensor other than the feed scale last sent data."""

    def __init__(self, plant: Plant) -> None:
        self._states, self._jumps = States(plant), Jumps()
        self._gaussian = self._states.gaussian
        self._new_materials, self._found, self._rivals = [], {}, {}
        self._jumps.watch(self._faults())
        self._blamed_mean = self._effects = np.zeros(0)
        self.steady = self._states.network.steady
        """The balance about which it works."""

    def _refit(self, fresh: Self) -> None:
        self._admit()
        self._jumps.watch(self._faults(), go_on=True)
        self._found = {k: found for k, found in self._found.items() if k in self._gaussian.index}

    # Estimates

    def estimate(self) -> Estimate:
        """The best one. Its ``feed_bias`` is 0 while the feed scale is trusted."""
        return self._estimate(self._gaussian.mean)._replace(feed_bias=self.feed_bias())

    def sample(self, wears: Array, rng: np.random.Generator | None) -> Estimate:
        """What lasts beyond this truckload: a draw, or without ``rng`` the best estimate."""
        states, state = self._states, self._gaussian.mean.copy()
        state[states.wear] = wears[states.network.wearing]
        if rng:
            covariance = self._gaussian.covariance
            state = rng.multivariate_normal(state, covariance, method="eigh", check_valid="ignore")
        state[states.truck] = state[states.truckload_offset] = 0.0
        return self._estimate(state)

    def _estimate(self, state: Array) -> Estimate:
        states, network = self._states, self._states.network
        drifts, wears = network.drift_table(states.drifts(state)), state[states.wear].clip(0, 0.98)
        return Estimate(
            states.shares(state),
            float(state[self._gaussian.index[f"scale/{FEED}"]]),
            {network.units[unit]: drifts[unit] for unit in np.unique(network.drift_unit)},
            dict(zip(states.wearing, wears.tolist(), strict=True)),
        )

    def errors(self) -> ErrorModel:
        return ErrorModel(self._states)

    def feed_bias(self) -> float:
        key = f"scale/{FEED}"
        return float(self._gaussian.mean[self._gaussian.index[key]]) if key in self._found else 0.0

    def flows(self) -> dict[str, Array]:
        """By unit and product: the kilograms of each material that come for a kilogram of feed."""
        flow = self._states.respond(self._gaussian.mean).flow
        return dict(zip(self._states.network.nodes, flow, strict=True))

    def spreads(self) -> Array:
        """``[product, 2]``: the standard deviation of the log-odds of purity and of recovery."""
        return self._spreads(self._states.respond(self._gaussian.mean))

    def _spreads(self, response: Response) -> Array:
        slopes = self._states.quality_slopes(response)
        flat = slopes.reshape(-1, slopes.shape[-1])
        variance = ((flat @ self._gaussian.covariance) * flat).sum(axis=1)
        return np.sqrt(np.maximum(variance, 0)).reshape(-1, 2)

    def blame(self, product: str, quality: Literal["purity", "recovery"]) -> str | None:
        """The unit, or the feed, whose estimated departure from the plant file costs most."""
        states, mean = self._states, self._gaussian.mean
        if not np.array_equal(mean, self._blamed_mean):
            self._effects, self._blamed_mean = states.effects(mean), mean.copy()
        number = list(states.plant.products).index(product)
        effects = self._effects[number, int(quality == "recovery")]
        worst = int(effects.argmin())
        return [*states.network.units, FEED][worst] if effects[worst] < -_BLAMED_FROM else None

    def findings(self) -> list[Diagnosis]:
        """The scales that read wrong and the units that are worn."""
        findings, units = [], self._states.plant.units
        for key, found in self._found.items():
            kind, source = key.split("/")
            value = float(self._gaussian.mean[self._gaussian.index[key]])
            size = float(np.expm1(value) if kind == "scale" else np.clip(value, 0, 1))
            kind = kind if kind == "scale" else units[source].WEAR or kind
            places = (rival.split("/") for rival in found.rivals)
            rivals = [Suspect(kind=what, source=where) for what, where in places]
            findings.append(
                Diagnosis(kind=kind, source=source, size=size, since=found.since, rivals=rivals)
            )
        return findings

    # Learning

    def learn(
        self, ts: float, seconds: float, wears: Array, measured: Sequence[Measurement]
    ) -> None:
        """Take in a window, in which the line's wear came to ``wears``."""
        states, gaussian = self._states, self._gaussian
        self._prepare(wears, measured)
        with gaussian.all_or_nothing():
            ran_with, feed_bias = gaussian.mean.copy(), self.feed_bias()
            kept = gaussian.age(seconds)
            gaussian.mean[states.wear] = ran_with[states.wear]  # The line's own law has aged them.
            for key in self._found:
                quantity = gaussian.index[key]
                gaussian.mean[quantity] = ran_with[quantity]
                gaussian.covariance[quantity, quantity] += _RESTLESS_SD**2 * min(seconds / 60, 60)
            seen = measured and self._update(measured, ran_with, feed_bias)
            jump = self._jumps.weigh(seen, gaussian, kept) if seen else None
        if measured:
            self.informed_ts = ts
        if jump:
            self._rivals[jump.fault] = jump.rivals
            if jump.fault.startswith("scale/") and abs(jump.size) > SCALE_FAULT:
                self._found.setdefault(jump.fault, _Found(ts, jump.rivals))
        self._review(ts)

    def audit(self, ts: float, wears: Array, sample: Measurement) -> Revision:
        """Take in a sorted sample, whose ``modelled_kg`` is the estimate for what was sampled."""
        states, gaussian = self._states, self._gaussian
        self._prepare(wears, [sample])
        with gaussian.all_or_nothing():
            old, before = gaussian.mean.copy(), states.respond(gaussian.mean)
            wide = self._spreads(before)
            self._update([self._downweighted(sample, before)], old, 0.0)
            after = states.respond(gaussian.mean)
            for passing in (states.truck, states.truckload_offset):  # That truckload is long gone.
                gaussian.mean[passing] = old[passing]
        self.informed_ts = ts
        lasting = states.respond(gaussian.mean)
        products = slice(len(states.network.units), -1)
        return Revision(
            (lasting.flow / before.flow)[products],
            (after.flow / lasting.flow)[products],
            np.maximum(wide**2 - self._spreads(before) ** 2, 0),
        )

    def _downweighted(self, measurement: Measurement, before: Response) -> Measurement:
        """A sample that nothing explains may be mistyped or of another product, and counts less."""
        rows = self._states.rows(measurement, self._gaussian.mean, before, before, 0.0)
        spread = rows.slope @ self._gaussian.covariance @ rows.slope.T + np.diag(rows.variance)
        surprise = rows.residual @ np.linalg.solve(spread, rows.residual)
        excess = surprise / (_CREDIBLE + 2 * len(rows.residual))
        if excess <= 1:
            return measurement
        return measurement._replace(noise=float(np.hypot(measurement.noise, excess - 1)))

    def cleaned(self, unit: str) -> None:
        self._set_to_zero(f"wear/{unit}", WEAR_SD / 2)

    def zeroed(self, scale: str) -> None:
        """Stop correcting a scale that has been set right."""
        self._set_to_zero(f"scale/{scale}", self._states.bias_sd("scale"))
        self._found.pop(f"scale/{scale}", None)

    def _set_to_zero(self, key: str, sd: float) -> None:
        if key in self._gaussian.index:
            self._gaussian.set_to_zero(self._gaussian.index[key], sd)
            self._jumps.watch(self._faults())

    def distrust_feed(self, ts: float) -> None:
        """Let the other scales alone say what is fed."""
        quantity = self._gaussian.index[key := f"scale/{FEED}"]
        self._gaussian.covariance[quantity, quantity] += 0.05**2
        self._found.setdefault(key, _Found(ts, []))

    def _prepare(self, wears: Array, measurements: Sequence[Measurement]) -> None:
        """Take over the line's wear, and make room for sensors and materials that are new."""
        states = self._states
        self._gaussian.mean[states.wear] = wears[states.network.wearing]
        if sum(states.add_sensor(each.kind, each.source) for each in measurements):
            self._jumps.watch(self._faults())
        if states.usual_shares.all():
            return
        mixes = [each.measured for each in measurements if each.kind in ("analyser", "audit")]
        shown = sum(mix > _NEW_MATERIAL_SHARE for mix in mixes)
        new = np.flatnonzero(shown * (states.usual_shares == 0))
        self._new_materials += [list(states.plant.materials)[material] for material in new]
        self._admit()
        self._gaussian.covariance[states.mix.start + new, states.mix.start + new] += 2.0**2

    def _admit(self) -> None:
        usual, is_new = (
            self._states.usual_shares,
            self._states.plant.grid.among(self._new_materials),
        )
        self._states.usual_shares = usual + is_new * (usual == 0) * _NEW_MATERIAL_SHARE

    def _update(
        self, measured: Sequence[Measurement], ran_with: Array, feed_bias: float
    ) -> Innovation | None:
        states, before = self._states, self._states.respond(ran_with)

        def rows_at(state: Array) -> Linearisation:
            response = before if np.array_equal(state, ran_with) else states.respond(state)
            rows = [states.rows(each, state, response, before, feed_bias) for each in measured]
            return Linearisation(*map(np.concatenate, zip(*rows, strict=True)))

        # A mix that is measured in the feed, or sorted by hand, is never an outlier.
        trusted = all(each.kind == "audit" or each.source == FEED for each in measured)
        return self._gaussian.update(rows_at, trusted, ran_with)

    def _faults(self) -> dict[str, Array]:
        """Each thing that can go wrong at once: a scale, a unit's wear, or its selection."""
        states, index = self._states, self._gaussian.index
        along = np.eye(len(index))
        faults = {key: along[index[key]] for key in index if key.startswith(("scale/", "wear/"))}
        for number, name in enumerate(states.network.units):
            targets = (states.network.drift_unit == number) & states.is_target
            if targets.any() and name not in states.wearing:
                faults[f"drift/{name}"] = 2 * along[states.drift][targets].sum(axis=0)
        return faults

    def _review(self, ts: float) -> None:
        """Name what has clearly gone wrong, and clear what is right again."""
        units = self._states.plant.units
        limits = {f"wear/{u}": units[u].WEAR_INFO.alarm_above for u in self._states.wearing}
        limits |= {f"scale/{s}": SCALE_FAULT for kind, s in self._states.sensors if kind == "scale"}
        for key, limit in limits.items():
            quantity = self._gaussian.index[key]
            value, sd = self._gaussian.mean[quantity], self._gaussian.sd(quantity)
            size = abs(value) if key.startswith("scale/") else value
            if key in self._found and size + sd < 0.6 * limit:
                del self._found[key]
            elif key not in self._found and size > limit and size > 2.5 * sd:
                self._found[key] = _Found(ts, self._rivals.pop(key, []))


def selected_shares(plant: Plant) -> Array:
    """``[unit, material]``: the share that each clean unit selects at its usual load."""
    return FlowSensitivity(plant).selected
