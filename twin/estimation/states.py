"""What the estimator estimates, what it assumes beforehand, and how sensors see it.

All spreads here are assumed. They are standard deviations of logs, or of log-odds.
"""

from typing import Self

import numpy as np

from twin.core.measures import HOUR_S
from twin.core.readings import FEED
from twin.core.snapshot import Saved, Stateful
from twin.estimation.kalman import Gaussian, Linearisation
from twin.estimation.laws import (
    CAUTION,
    LOAD_SD,
    SETTING_SD,
    SHARED_BY_LOAD,
    OperatingPoint,
    load_regressors,
    setting_sd,
)
from twin.estimation.measurements import Basis, Measurement, item_kg, per_kg, wanted
from twin.estimation.network import FlowSensitivity, Response
from twin.estimation.odds import log_odds, share_of
from twin.model.grid import mass_of
from twin.model.plant import Plant, Truckloads
from twin.model.spec import Array, Flags

_MIX_SD, _MIX_MEMORY_S = 0.2, 24 * HOUR_S
_TRUCK_SD = 0.2  # At least: a filter that expects a smooth feed blames the sorters for it.
# A plant file is far off and stays so, while a machine drifts slowly: so these are wide, and last.
# Each pair is of what a unit should let pass, and of what it should select.
_DRIFT_SD, _TOGETHER_SD = np.array([0.9, 0.35]), np.array([0.6, 0.5])
_RARE = np.array([[0.01, 0.15], [1.4, 0.8]])  # A factor on both, by the share that goes wrong.
_ROUGH_MEMORY_S, _ROUGH_PRIOR_S, _ROUGHEST = 48 * HOUR_S, 0.25 * HOUR_S, 6.0
_DRIFT_MEMORY_S = 3000 * HOUR_S
_TRUCKLOAD_OFFSET_SD = 0.06
_LEAST_SENSITIVITY = 0.25
_BLINDING_SD, _BLINDING_MEMORY_S = 0.06, 2 * HOUR_S  # It follows moisture, which no sensor gives.
WEAR_SD, _WEAR_MEMORY_S = 0.025, 6 * HOUR_S
_BIAS_MEMORY_S, _FACTOR_MEMORY_S = 200 * HOUR_S, 5000 * HOUR_S
_SORTER_SD = 0.2  # At least, for the statistics of a sorter, which is no instrument.
_CONVERSION_SD = 0.7  # Of a material's mass for an area or a count, about the plant file's.
_PACE_SD, _LEAST_PACE_SD = 0.6, 0.004  # Of the law's pace of wear, and in wear an hour.


class States(Stateful):
    """The Gaussian over one plant: where each quantity lies in it, and what follows from it."""

    _sensor_keys: Saved[list[tuple[str, str]]]
    bases: Saved[dict[str, Basis]]
    """By source: what each analyser's shares are taken to be shares of."""
    feeds_kg_s: Saved[np.ndarray]
    """By infeed: the rates at which loads are worked out."""

    _rough_sums: Saved[tuple[float, float]] = (0.0, 0.0)
    """The squares of the truckloads' estimates, and what the plant file's spread would give."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.network, self.gaussian = plant, FlowSensitivity(plant), Gaussian()
        self.usual_mixes, self.item_kg = plant.feed_mixes, item_kg(plant)
        self.feeds_kg_s = self.network.usual_kg_s * np.array([*plant.feed_parts.values()])
        self.good, self.target = wanted(plant)
        network, gaussian, materials = self.network, self.gaussian, list(plant.materials)

        trucks = [feed.truckloads or Truckloads() for feed in plant.infeeds.values()]
        least_sd, truck_s = np.full(len(materials), _TRUCK_SD), 60 * trucks[0].minutes
        self.truck_sd = np.ravel(
            [np.maximum(each.mix_cvs(plant.grid), least_sd) for each in trucks]
        )
        shares = [*materials, *(f"{name}/{m}" for name in plant.feeds for m in materials)]
        self.mix = self._add_alike([f"mix/{m}" for m in shares], _MIX_SD, _MIX_MEMORY_S)
        """Of each infeed in turn, as is ``truck``."""
        self.truck = gaussian.add(
            [f"truck/{m}" for m in shares],
            np.diag(self.truck_sd**2),
            np.repeat([60.0 * each.minutes for each in trucks], len(materials)),
        )

        unit, material = network.drift_unit, network.drift_material
        self.is_target = network.selected[unit, material] > 0.5
        group = 2 * unit + self.is_target
        self._scale = 1 / np.maximum(network.sensitivity, _LEAST_SENSITIVITY)
        pairs = zip(unit, material, strict=True)
        keys = [f"drift/{network.units[u]}/{materials[m]}" for u, m in pairs]
        together = (group[:, None] == group) * _TOGETHER_SD[group % 2] ** 2
        prior = np.diag(_DRIFT_SD[group % 2] ** 2) + together
        wrong = np.minimum(network.selected, 1 - network.selected)[unit, material]
        rare = np.interp(np.log(wrong + 1e-9), np.log(_RARE[0]), _RARE[1])
        prior *= np.outer(rare, rare)
        self.drift = gaussian.add(keys, prior, _DRIFT_MEMORY_S)
        groups, self._group = np.unique(group, return_inverse=True)
        self._in_group = 1.0 * (group[:, None] == groups)
        keys = [f"truckload_offset/{network.units[group // 2]}/{group % 2}" for group in groups]
        self.truckload_offset = self._add_alike(keys, _TRUCKLOAD_OFFSET_SD, truck_s)
        """What a truckload's sizes, moisture and load do to a unit, beyond the model."""
        self.wearing = [network.units[u] for u in network.wearing]
        blinds = ["moisture" in plant.units[name].wears_with() for name in self.wearing]
        self.wear = gaussian.add(
            [f"wear/{u}" for u in self.wearing],
            np.diag(np.where(blinds, _BLINDING_SD, WEAR_SD) ** 2),
            np.where(blinds, _BLINDING_MEMORY_S, _WEAR_MEMORY_S),
        )
        gaussian.covariance[self.wear, self.wear] = np.eye(len(blinds)) * WEAR_SD**2
        self.sorters = np.unique(unit)
        keys = [f"load/{network.units[u]}/{n}" for u in self.sorters for n in range(len(LOAD_SD))]
        own, shared = (np.tile(sd, len(self.sorters)) for sd in (LOAD_SD, SHARED_BY_LOAD))
        prior = (np.diag(own**2) + shared.T @ shared) / CAUTION**2
        self.load = gaussian.add(keys, prior, _DRIFT_MEMORY_S)
        """The slopes by load of each of the ``sorters``. See ``laws.py``."""
        parts = np.array([*plant.feed_parts.values()]) + 1e-3
        self.reach = network.reach / (network.reach @ parts * 3.6 * network.usual_kg_s)[:, None]
        self.reach *= parts.sum()
        laws = [plant.units[name].wear(plant.grid) for name in self.wearing]
        inflows = network.inflows[network.wearing]
        self.law_pace = np.array([law.per_h(own) for law, own in zip(laws, inflows, strict=True)])
        prior = np.diag(np.maximum(_PACE_SD * self.law_pace, _LEAST_PACE_SD) ** 2)
        self.pace = gaussian.add([f"pace/{u}/" for u in self.wearing], prior, _DRIFT_MEMORY_S)
        """The wear of an hour, beyond the law's."""
        self.sensors: dict[tuple[str, str], slice] = {}
        """Where each sensor's biases lie, the errors of each weighed product's books, and the
        slopes of each setting that has varied."""
        self._sensor_keys, self.bases = [], {}
        self._slopes_of: tuple[Response | None, dict[str, Array]] = None, {}
        self.add_sensor("scale", FEED)

    def _add_alike(self, keys: list[str], sd: float, memory_s: float) -> slice:
        return self.gaussian.add(keys, np.eye(len(keys)) * sd**2, memory_s)

    def conditions(self) -> OperatingPoint:
        """With the inflows of a usual truckload, as the sorters now leave them."""
        network, lasting = self.network, self.gaussian.mean * ~self.passing()
        flows_kg_s = self.respond(lasting).flow[: len(network.units)] * network.usual_kg_s
        usual_kg_s = mass_of(network.inflows)
        # A unit that a gate now leaves out is taken as it would be in use.
        is_fed = flows_kg_s.sum(axis=1, keepdims=True) > 0.01 * usual_kg_s.sum(axis=1)[:, None]
        inflows = network.inflows * np.where(is_fed, flows_kg_s / usual_kg_s, 1.0)[:, None]
        is_target, scale = network.selected > 0.5, network.drift_table(self._scale)
        drifts = network.drift_table(lasting[self.drift])
        by_load = load_regressors(network.as_set, inflows, drifts, is_target)
        return OperatingPoint(network.as_set, inflows, self.reach, is_target, scale, by_load)

    def _refit(self, fresh: Self) -> None:
        saved, self._sensor_keys = self._sensor_keys, fresh._sensor_keys
        bases, self.bases = self.bases, {}
        if self.feeds_kg_s.shape != fresh.feeds_kg_s.shape:
            self.feeds_kg_s = fresh.feeds_kg_s
        with self.gaussian.growing():
            for kind, source in saved:
                place = source.partition("/")[0]
                if place in (self.plant.products if kind == "bales" else self.network.nodes):
                    self.add_sensor(kind, source, bases.get(source, "mass"))

    def add_sensor(self, kind: str, source: str, basis: Basis = "mass") -> bool:
        """Give a sensor its quantities, if it has any and they are not there yet."""
        if kind == "audit" or (kind, source) in self.sensors:
            return False
        if kind == "scale":
            own = self._add_alike([f"scale/{source}"], self.scale_sd(), _BIAS_MEMORY_S)
        elif kind == "setting":
            keys = [f"setting/{source}/{number}" for number in range(len(SETTING_SD))]
            sd = setting_sd(source.partition("/")[2]) / CAUTION
            own = self.gaussian.add(keys, np.diag(sd**2), _DRIFT_MEMORY_S)
        elif kind == "bales":
            own = self._add_alike([f"made/{source}", f"stock/{source}"], 0.0, np.inf)
        else:
            basis = self.bases[source] = self.plant.basis(source) or basis
            keys = [f"analyser/{source}/{basis}/{material}" for material in self.plant.materials]
            own = self._add_alike(keys, self.analyser_sd(source, basis), _FACTOR_MEMORY_S)
        self.sensors[kind, source] = own
        self._sensor_keys.append((kind, source))
        self._slopes_of = None, {}
        return True

    def scale_sd(self) -> float:
        """No sensor is taken to be perfect, whatever the plant file says."""
        return max(self.plant.instruments.scale_bias, 0.015)

    def analyser_sd(self, source: str, basis: Basis) -> float:
        least = _SORTER_SD if source in self.plant.units else 0.03
        return max(
            self.plant.instruments.analyser_bias, least if basis == "mass" else _CONVERSION_SD
        )

    def passing(self) -> Flags:
        """The quantities that come anew with each truckload."""
        flags = np.zeros(len(self.gaussian.mean), bool)
        flags[self.truck] = flags[self.truckload_offset] = True
        return flags

    def roughness(self) -> float:
        """The variance of truckloads, over what was assumed."""
        seen, expected = self._rough_sums
        return min(max((seen + _ROUGH_PRIOR_S) / (expected + _ROUGH_PRIOR_S), 1.0), _ROUGHEST)

    def learn_roughness(self, seconds: float) -> None:
        """An estimate should vary by its prior variance, less what the sensors leave of that."""
        gaussian, kept = self.gaussian, np.exp(-seconds / _ROUGH_MEMORY_S)
        left = gaussian.covariance.diagonal()[self.truck] / self.truck_sd**2 / self.roughness()
        now = (
            ((gaussian.mean[self.truck] / self.truck_sd) ** 2).sum(),
            np.maximum(1 - left, 0).sum(),
        )
        seen, expected = (kept * np.array(self._rough_sums) + seconds * np.array(now)).tolist()
        self._rough_sums = seen, expected

    def feed_seen(self) -> Array:
        """The part of the variance of each material's share that the sensors have taken away."""
        count, mixes = len(self.truck_sd), self.mixes(self.gaussian.mean * ~self.passing())
        left = self.gaussian.given_others(self.passing())[:count, :count]
        fed = mixes * (self.feeds_kg_s + 1e-12)[:, None]
        slopes = np.hstack(
            [np.diag(kg) - np.outer(kg, mix) for kg, mix in zip(fed, mixes, strict=True)]
        )
        unseen = slopes**2 @ self.truck_sd**2 * self.roughness() + 1e-300
        return np.clip(1 - ((slopes @ left) * slopes).sum(axis=1) / unseen, 0, 1)

    def mixes(self, state: Array) -> Array:
        """``[infeed, material]``."""
        logs = (state[self.mix] + state[self.truck]).clip(-20, 20)
        weights = self.usual_mixes * np.exp(logs.reshape(self.usual_mixes.shape))
        return weights / weights.sum(axis=1, keepdims=True)

    def drifts(self, state: Array) -> Array:
        """As the line takes them: offsets for each size, of which a screen needs larger ones."""
        drifts = state[self.drift] + state[self.truckload_offset][self._group]
        return np.clip(drifts * self._scale, -20, 20)

    def selected(self, unit: str, state: Array) -> float:
        """The share of its targets that a clean unit selects."""
        network, number = self.network, self.network.nodes[unit]
        own = (network.drift_unit == number) & self.is_target
        materials = network.drift_material[own]
        shares = share_of(log_odds(network.selected[number, materials]) + state[self.drift][own])
        return float(np.average(shares, weights=self.usual_mixes.mean(axis=0)[materials] + 1e-9))

    def respond(self, state: Array, near: Response | None = None) -> Response:
        causes = self.mixes(state), self.drifts(state), state[self.wear]
        return self.network.respond(*causes, self.feeds_kg_s, near)

    def slopes(self, response: Response, source: str) -> Array:
        """``[material, quantity]``: how the log of each material's flow to a node responds."""
        if self._slopes_of[0] is not response:
            self._slopes_of = response, {}
        if source not in (known := self._slopes_of[1]):
            [causes] = self.network.slopes(response, np.array([self.network.nodes[source]]))
            shares, wears = self.usual_mixes.size, self.usual_mixes.size + len(self._scale)
            slopes = known[source] = np.zeros((len(causes), len(self.gaussian.mean)))
            slopes[:, self.mix] = slopes[:, self.truck] = causes[:, :shares]
            slopes[:, self.drift] = causes[:, shares:wears] * self._scale
            slopes[:, self.truckload_offset] = slopes[:, self.drift] @ self._in_group
            slopes[:, self.wear] = causes[:, wears:]
        return known[source]

    def by_drifts(self, response: Response, change: Array) -> Array:
        """``[product, material]``: what a change of the drifts does to each log flow."""
        slopes = (self.slopes(response, name)[:, self.drift] for name in self.plant.products)
        return np.array([own @ change[self.drift] for own in slopes])

    def rows(
        self,
        seen: Measurement,
        state: Array,
        response: Response,
        before: Response,
        feed_bias: float,
    ) -> Linearisation:
        """Linearised at ``state``. The model had run with ``before``, and less ``feed_bias``."""
        own, variance = self.sensors.get((seen.kind, seen.source)), np.array([seen.noise**2])
        node, slopes = self.network.nodes[seen.source], self.slopes(response, seen.source)
        leaked = self.network.leaked[node] * before.fed / before.flow[node].sum()
        leaked_kg = leaked * seen.modelled_kg.sum() * (seen.kind != "scale")
        mass_kg = (seen.modelled_kg + leaked_kg) * response.flow[node] / before.flow[node]
        if seen.classes is None:
            slope = (mass_kg / mass_kg.sum() @ slopes)[None]
            # The slopes are of a usual truckload. In this one too, the shares add up to 1.
            origin = mass_kg / mass_kg.sum() @ response.origin[node]
            moved = (origin[:, None] * (response.mixes - self.mixes(state))).ravel()
            for mix in (self.mix, self.truck):
                slope[0, mix] += moved
            slope[0, self.sensors["scale", FEED]] -= 1
            bias = feed_bias - state[self.sensors["scale", FEED]]
            if own:
                slope[0, own] += 1
                bias = bias + state[own]
            residual = _tamed(seen.measured / mass_kg.sum() * np.exp(-bias) - 1)
            return Linearisation(residual, slope, variance)

        weights = per_kg(self.plant, self.bases[seen.source]) * np.exp(state[own]) if own else 1.0
        parts = seen.classes * (mass_kg * weights)
        amounts, whole = parts.sum(axis=1) + 1e-300, parts.sum() + 1e-300
        within = parts / amounts[:, None] - parts.sum(axis=0) / whole
        slopes = within @ slopes
        if own:
            slopes[:, own] = within
        # The line has no leak until it drifts, so both sides of the comparison get one.
        leaks = seen.classes @ (leaked_kg * weights) / whole
        shares, measured = (
            np.maximum(amounts / whole, 1e-9),
            seen.measured * (1 - leaks.sum()) + leaks,
        )
        # A count scatters by Poisson's law.
        grain = parts @ (self.item_kg * weights) / amounts / seen.counted_kg * mass_kg.sum() / whole
        grain += 1e-4
        excess = (measured - shares) / (shares + 3 * grain)
        residual = _tamed(excess) * (1 + 3 * grain / shares)
        is_there = amounts > 1e-5 * whole
        return Linearisation(
            residual * is_there, slopes * is_there[:, None], variance + grain / shares
        )

    def quality_slopes(self, response: Response) -> Array:
        """``[product, 2, quantity]``: how the log-odds of purity and of recovery respond."""
        flow = response.flow[self.network.products]
        slopes = np.array([self.slopes(response, name) for name in self.plant.products])
        sides = np.stack([self.good, 1 - self.good, self.target], axis=1) * flow[:, None]
        good, other, target = (sides @ slopes).swapaxes(0, 1)
        lost = self.target @ np.einsum("pm,pmq->mq", flow, slopes) - target
        kg = [*sides.sum(axis=2).T, (self.target * (flow.sum(axis=0) - flow)).sum(axis=1)]
        good, other, target, lost = [good, other, target, lost] / np.maximum(kg, 1e-12)[..., None]
        has_targets = self.target[..., None].any(axis=1, keepdims=True)
        return np.stack([good - other, target - lost], axis=1) * has_targets

    def by_owner(self, effects: Array) -> Array:
        """Sums over the quantities of each unit, and last over those of the feed."""
        sums = np.zeros(len(self.network.units) + 1)
        np.add.at(sums, self.network.drift_unit, effects[self.drift])
        sums[self.network.wearing] += effects[self.wear]
        sums[-1] = effects[self.mix].sum() + effects[self.truck].sum()
        return sums


def _tamed(excess: Array) -> Array:
    """A relative error. Only far above its prediction is it a log, which lumpy flow would bias."""
    return np.minimum(excess, 1.5) + np.log(np.maximum(1 + excess, 2.5) / 2.5)
