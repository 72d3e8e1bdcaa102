"""What the estimator estimates, what it assumes beforehand, and how sensors see it.

All spreads here are assumed. They are standard deviations of logs, or of log-odds.
"""

from typing import Self

import numpy as np

from twin.core.readings import FEED
from twin.core.snapshot import Saved, Stateful
from twin.estimation.kalman import Gaussian, Linearisation
from twin.estimation.measurements import Measurement, item_kg, wanted
from twin.estimation.network import FlowSensitivity, Response
from twin.model.grid import mass_of
from twin.model.plant import Plant, Truckloads
from twin.model.spec import Array

_HOUR_S = 3600.0
_MIX_SD, _MIX_MEMORY_S = 0.2, 24 * _HOUR_S
_TRUCK_SD = 0.2  # At least: a filter that expects a smooth feed blames the sorters for it.
_DRIFT_SD, _DRIFT_MEMORY_S = 0.22, 200 * _HOUR_S
_TOGETHER_SD = np.array([0.5, 0.3])  # Of all that a unit should let pass, and should select.
_TRUCKLOAD_OFFSET_SD = 0.06
_LEAST_SENSITIVITY = 0.25
_BLINDING_SD, _BLINDING_MEMORY_S = 0.06, 2 * _HOUR_S  # It follows moisture, which no sensor gives.
WEAR_SD, _WEAR_MEMORY_S = 0.025, 6 * _HOUR_S
_BIAS_MEMORY_S = 200 * _HOUR_S


class States(Stateful):
    """The Gaussian over one plant: where each quantity lies in it, and what follows from it."""

    _sensor_keys: Saved[list[tuple[str, str]]]

    def __init__(self, plant: Plant) -> None:
        self.plant, self.network, self.gaussian = plant, FlowSensitivity(plant), Gaussian()
        self.usual_shares = mass_of(plant.grid.feed)
        self.item_kg = item_kg(plant)
        self.good, self.target = wanted(plant)
        network, gaussian, materials = self.network, self.gaussian, list(plant.materials)

        trucks = plant.feed.truckloads or Truckloads()
        truck_sd = np.hypot(trucks.mix_cvs(plant.grid), np.full(len(materials), _TRUCK_SD))
        same, truck_s = np.eye(len(materials)), 60 * trucks.minutes
        self.mix = gaussian.add([f"mix/{m}" for m in materials], same * _MIX_SD**2, _MIX_MEMORY_S)
        self.truck = gaussian.add([f"truck/{m}" for m in materials], same * truck_sd**2, truck_s)

        unit, material = network.drift_unit, network.drift_material
        self.is_target = network.selected[unit, material] > 0.5
        group = 2 * unit + self.is_target
        self._scale = 1 / np.maximum(network.sensitivity, _LEAST_SENSITIVITY)
        pairs = zip(unit, material, strict=True)
        keys = [f"drift/{network.units[u]}/{materials[m]}" for u, m in pairs]
        together = (group[:, None] == group) * _TOGETHER_SD[group % 2] ** 2
        prior = np.eye(len(keys)) * _DRIFT_SD**2 + together
        self.drift = gaussian.add(keys, prior, _DRIFT_MEMORY_S)
        groups, self._group = np.unique(group, return_inverse=True)
        keys = [f"truckload_offset/{network.units[group // 2]}/{group % 2}" for group in groups]
        self.truckload_offset = self._add_alike(keys, _TRUCKLOAD_OFFSET_SD, truck_s)
        """What a truckload's sizes, moisture and load do to a unit, beyond the model."""
        self.wearing = [network.units[u] for u in network.wearing]
        self.wear = self._add_alike([f"wear/{u}" for u in self.wearing], WEAR_SD, _WEAR_MEMORY_S)
        for quantity, name in enumerate(self.wearing, start=self.wear.start):
            if "moisture" in plant.units[name].wears_with():
                gaussian.prior[quantity, quantity] = _BLINDING_SD**2
                gaussian.memory_s[quantity] = _BLINDING_MEMORY_S
        self.sensors: dict[tuple[str, str], slice] = {}
        """Where the biases of each scale and analyser lie."""
        self._sensor_keys = []
        self.add_sensor("scale", FEED)

    def _add_alike(self, keys: list[str], sd: float, memory_s: float) -> slice:
        return self.gaussian.add(keys, np.eye(len(keys)) * sd**2, memory_s)

    def _refit(self, fresh: Self) -> None:
        saved, self._sensor_keys = self._sensor_keys, fresh._sensor_keys
        for kind, source in saved:
            if source in self.network.nodes:
                self.add_sensor(kind, source)

    def add_sensor(self, kind: str, source: str) -> bool:
        """Give a sensor its biases, if it has any and they are not there yet."""
        if kind not in ("scale", "analyser") or (kind, source) in self.sensors:
            return False
        parts = [""] if kind == "scale" else [f"/{material}" for material in self.plant.materials]
        keys = [f"{kind}/{source}{part}" for part in parts]
        self.sensors[kind, source] = self._add_alike(keys, self.bias_sd(kind), _BIAS_MEMORY_S)
        self._sensor_keys.append((kind, source))
        return True

    def bias_sd(self, kind: str) -> float:
        """Of a scale or an analyser. None is taken to be perfect, whatever the plant file says."""
        table = self.plant.instruments
        return max(table.scale_bias, 0.015) if kind == "scale" else max(table.analyser_bias, 0.03)

    def shares(self, state: Array) -> Array:
        """The feed's mix."""
        weights = self.usual_shares * np.exp(np.clip(state[self.mix] + state[self.truck], -20, 20))
        return weights / weights.sum()

    def drifts(self, state: Array) -> Array:
        """As the line takes them: offsets for each size, of which a screen needs larger ones."""
        drifts = state[self.drift] + state[self.truckload_offset][self._group]
        return np.clip(drifts * self._scale, -20, 20)

    def respond(self, state: Array) -> Response:
        return self.network.respond(self.shares(state), self.drifts(state), state[self.wear])

    def slopes(self, response: Response, source: str) -> Array:
        """``[material, quantity]``: how the log of each material's flow to a node responds."""
        node, material = self.network.nodes[source], self.network.drift_material
        slopes = np.zeros((len(self.usual_shares), len(self.gaussian.mean)))
        by_drift = response.by_drift[node] * self._scale
        slopes[:, self.mix] = slopes[:, self.truck] = response.by_feed
        slopes[material, self.drift.start + np.arange(len(material))] = by_drift
        slopes[material, self.truckload_offset.start + self._group] = by_drift
        slopes[:, self.wear] = response.by_wear[node]
        return slopes

    def rows(
        self,
        measurement: Measurement,
        state: Array,
        response: Response,
        before: Response,
        feed_bias: float,
    ) -> Linearisation:
        """Linearised at ``state``. The model had run with ``before``, and less ``feed_bias``."""
        kind, source, measured, modelled_kg, noise, counted_kg = measurement
        node, slopes = self.network.nodes[source], self.slopes(response, source)
        mass_kg = modelled_kg * response.flow[node] / before.flow[node]
        own = self.sensors.get((kind, source))
        if kind in ("scale", "bales"):
            slope = (mass_kg / mass_kg.sum() @ slopes)[None]
            slope[0, self.sensors["scale", FEED]] -= 1
            bias = feed_bias - state[self.sensors["scale", FEED]]
            if own:
                slope[0, own] += 1
                bias = bias + state[own]
            residual = np.log(np.maximum(measured / mass_kg.sum(), 0.05)) - bias
            return Linearisation(residual, slope, np.array([noise**2]))

        if own:
            mass_kg = mass_kg * np.exp(state[own])
            slopes[:, own] += np.eye(len(mass_kg))
        shares = mass_kg / mass_kg.sum()
        slopes -= shares @ slopes
        # A count scatters by Poisson's law. Far above its prediction, it is taken as a log.
        grain = self.item_kg / counted_kg + 1e-4
        used = np.isfinite(measured) & (modelled_kg > 1e-5 * modelled_kg.sum())
        shares, grain = np.maximum(shares[used], 1e-9), grain[used]
        excess = (measured[used] - shares) / (shares + 3 * grain)
        as_log = 0.5 + 1.5 * np.log((1 + np.maximum(excess, 0)) / 1.5)
        residual = np.where(excess > 0.5, as_log, excess) * (1 + 3 * grain / shares)
        return Linearisation(residual, slopes[used], noise**2 + grain / shares)

    def quality_slopes(self, response: Response) -> Array:
        """``[product, 2, quantity]``: how the log-odds of purity and of recovery respond."""
        flow = response.flow[len(self.network.units) : -1]
        slopes = np.array([self.slopes(response, name) for name in self.plant.products])
        here = np.eye(len(flow))[..., None]
        good, target = self.good[:, None], self.target[:, None]
        purity = _unit(flow * here * good) - _unit(flow * here * (1 - good))
        recovery = _unit(flow * here * target) - _unit(flow * (1 - here) * target)
        has_targets = target[..., None].any(axis=2, keepdims=True)
        contrast = np.stack([purity, recovery], axis=1) * has_targets
        return np.tensordot(contrast, slopes, axes=2)

    def effects(self, state: Array) -> Array:
        """``[product, 2, unit]``, and last the feed: how far each has moved those log-odds."""
        network = self.network
        owners = np.zeros((len(state), len(network.units) + 1))
        owners[np.r_[self.drift], network.drift_unit] = 1
        owners[np.r_[self.wear], network.wearing] = 1
        owners[np.r_[self.mix, self.truck], -1] = 1
        slopes = self.quality_slopes(self.respond(state / 2))  # Midway, as it is not linear.
        return (slopes * state) @ owners


def _unit(weights: Array) -> Array:
    return weights / (weights.sum(axis=(1, 2), keepdims=True) + 1e-300)
