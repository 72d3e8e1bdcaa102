"""Set what the sensors saw beside what the model had there, and let the estimator learn from it."""

import math
from typing import Any

import numpy as np

from twin.core.readings import FEED, Reading
from twin.core.series import Point
from twin.core.snapshot import Snapshot
from twin.estimation.states import ANALYSER_NOISE, AUDIT_NOISE, SCALE_NOISE, Measurement
from twin.model.grid import mass_of
from twin.model.spec import Array
from twin.tracking.follower import LineTime, WindowFlows
from twin.tracking.series_points import material_fields
from twin.tracking.twin_state import TwinState

EVERY_S = 120
"""The estimator's window: about the time that a new truckload takes to reach all sensors."""

# All assumed.
_UNSETTLED = 5.0  # How much less a window counts in which machines stop or start.
_EASE = 1.5  # Times the mean squared move since the last window, in standard deviations.
_SETTLING_S = 100.0  # After a machine has stopped or started.
_THIN = 0.15  # Of its usual flow: a belt with less says nothing.
_LONGEST_GAP_S = 3600.0  # In a pause the truckload changes, but idle machines do not drift.
_SPREADS_EVERY_S = 600

Means = dict[tuple[str, str], dict[str, float]]


class Assimilator:
    """Sums what the line did over each of the estimator's windows, and pairs it with readings."""

    def __init__(self, twin_state: TwinState, saved: Snapshot | None = None) -> None:
        self._plant, self._signals = twin_state.plant, twin_state.signals
        self._follower, self._estimator = twin_state.follower, twin_state.estimator
        self._bunkers, self._ledger = twin_state.bunkers, twin_state.ledger
        self._network = self._estimator.states.network
        steady = self._network.steady
        usual = {**steady.inflows, **steady.products, FEED: steady.feed}
        self._usual_kg_s = {name: float(mass_of(stream).sum()) for name, stream in usual.items()}
        saved = saved if saved and saved["names"] == self._names() else {}
        self._arrived_kg = np.zeros((len(usual), len(self._plant.materials)))
        self._arrived_kg += saved.get("arrived_kg", 0)
        self._seconds: float = saved.get("seconds", 0.0)
        self._unheard_s: float = saved.get("unheard_s", 0.0)
        self._idle_s: float = saved.get("idle_s", 0.0)
        self._fill_s = self._plant.longest_transit_s()
        self._filling_s: float = saved.get("filling_s", 0.0 if saved else self._fill_s)
        """How long the model must still be fed before it holds what the real line does."""
        self._tallied: list[list[Any]] = list(saved.get("tallied", ()))
        self._last: dict[str, list[float]] = dict(saved.get("last", {}))
        self.spreads: Array = saved["spreads"].copy() if saved else self._estimator.spreads()
        """``Estimator.spreads``, which is costly and changes slowly."""

    def _names(self) -> list[str]:
        return [*self._network.nodes, *self._plant.materials]

    def snapshot(self) -> Snapshot:
        return {
            "names": self._names(),
            "arrived_kg": self._arrived_kg.copy(),
            "seconds": self._seconds,
            "unheard_s": self._unheard_s,
            "idle_s": self._idle_s,
            "filling_s": self._filling_s,
            "tallied": list(self._tallied),
            "last": dict(self._last),
            "spreads": self.spreads.copy(),
        }

    def tally(self, product: str, level: float | None) -> None:
        """Note what a product's bales and bunker level say of its flow."""
        if self._filling_s > 0:
            return
        if measurement := self._bunkers.measurement(
            product, self._follower.loose_kg(product), level
        ):
            masses = measurement.measured.tolist(), measurement.modelled_kg.tolist()
            self._tallied.append([product, *masses, measurement.noise])

    def close(self, end: float, time: LineTime, flows: WindowFlows) -> None:
        """Take in a minute. If that ends a window, correct the line."""
        follower, estimator = self._follower, self._estimator
        self._arrived_kg += flows.arrived_kg
        self._seconds += time.seconds
        self._unheard_s += time.seconds
        self._idle_s += time.seconds - time.feeding_s
        if time.silent_s > 0:
            self._filling_s = self._fill_s + self._seconds - self._idle_s
        if end % EVERY_S:
            return
        means = self._signals.close(end - self._seconds, end)
        scale = self._signals.held.get((FEED, "rate_tph"))
        checked = any(signal == "rate_tph" and source != FEED for source, signal in means)
        follower.feed_is_stuck = bool(scale and scale.is_stuck() and checked)
        if follower.feed_is_stuck:
            estimator.distrust_feed(end)
        if self._filling_s > 0:  # The sensors see waste that was fed while we were not looking.
            means = {key: mean for key, mean in means.items() if key[0] == FEED}
            self._filling_s -= self._seconds - self._idle_s
        if self._arrived_kg.sum() > 1e-6:
            measurements = self._eased(end, self._measurements(means))
            estimator.learn(
                end, min(self._unheard_s, _LONGEST_GAP_S), follower.wears(), measurements
            )
            self._unheard_s = 0.0
            follower.apply_estimates()
            if end % _SPREADS_EVERY_S == 0 or (measurements and len(self._ledger.ts) < 10):
                self.spreads = estimator.spreads()
        self._arrived_kg[:], self._seconds, self._idle_s, self._tallied = 0.0, 0.0, 0.0, []

    def _measurements(self, means: Means) -> list[Measurement]:
        declared, seconds = self._plant.instruments, self._seconds
        minutes = seconds / 60
        pace = self._arrived_kg[-1].sum() / seconds / max(self._usual_kg_s[FEED], 1e-12)
        measurements = [
            Measurement("bales", product, np.array(measured), np.array(modelled), noise)
            for product, measured, modelled, noise in self._tallied
        ]
        for (source, signal), mean in means.items():
            if source not in self._network.nodes or (source, signal) == (FEED, "rate_tph"):
                continue
            modelled_kg = self._arrived_kg[self._network.nodes[source]].copy()
            usual_kg = seconds * self._usual_kg_s[source] * (min(pace, 1.0) or 1.0)
            if modelled_kg.sum() <= max(_THIN * usual_kg, 1e-3):
                continue
            if signal == "rate_tph":
                # Both this scale and the feed's scatter.
                noise = math.sqrt(2 * declared.scale_noise**2 / minutes + SCALE_NOISE**2)
                measured_kg = np.array([mean[""] / 3.6 * seconds])
                measurements.append(Measurement("scale", source, measured_kg, modelled_kg, noise))
            else:
                # Shares that leave no room say that the other materials are absent.
                shares = self._plant.grid.vector(mean, 0.0 if sum(mean.values()) > 0.98 else np.nan)
                noise = math.sqrt(declared.analyser_noise**2 / minutes + ANALYSER_NOISE**2)
                seen_kg = float(modelled_kg.sum())
                measurements.append(
                    Measurement("analyser", source, shares, modelled_kg, noise, seen_kg)
                )
        return measurements

    def _eased(self, end: float, measurements: list[Measurement]) -> list[Measurement]:
        """A change reaches each sensor at another time, so a window of change counts less."""
        feed_kg, item_kg = max(self._arrived_kg[-1].sum(), 1e-9), self._estimator.states.item_kg
        last, self._last = self._last, {}
        moves: dict[str, list[Array]] = {"scale": [], "analyser": []}
        for measurement in (
            measurement for measurement in measurements if measurement.kind in moves
        ):
            shares = np.nan_to_num(measurement.measured) / (
                feed_kg if measurement.kind == "scale" else 1
            )
            self._last[key := f"{measurement.kind}/{measurement.source}"] = shares.tolist()
            if key in last:
                usual = (shares + last[key]) / 2
                counting = (
                    usual * item_kg / measurement.counted_kg
                    if measurement.kind == "analyser"
                    else 0
                )
                variance = 2 * ((usual * measurement.noise) ** 2 + counting)
                moves[measurement.kind].append(
                    ((shares - last[key]) ** 2 / (variance + 1e-12))[usual > 0.01]
                )
        surprise = max((np.concatenate([[0], *m]).mean() for m in moves.values()), default=0)
        slack = min(math.sqrt(max(_EASE * surprise, 1)), _UNSETTLED)
        stopped = end - self._seconds < self._follower.downtime.changed_ts + _SETTLING_S
        if stopped or self._idle_s > 0.01 * self._seconds:
            slack = _UNSETTLED
        return [s._replace(noise=s.noise * slack) if s.kind in moves else s for s in measurements]

    def audit(self, entry: Reading, sorted_kg: dict[str, float], now: float) -> list[Point]:
        """Take in a sample of any age. Returns its own point, and those that it revises."""
        product, ledger, estimator = entry.source, self._ledger, self._estimator
        plant, states = self._plant, self._estimator.states
        bale = self._bunkers.find(product, entry.ref) if entry.ref else None
        rows_kg = self._bunkers.rows_of(product, bale) if bale else np.zeros(0)
        if rows_kg.sum() <= 0:
            rows_kg = ledger.rows_near(product, entry.ts)
        if rows_kg.sum() > 0:
            expected, sampled = ledger.mix(product, rows_kg)[0], ledger.ts[rows_kg > 0]
        else:
            flow = states.respond(estimator.gaussian.mean).flow[self._network.nodes[product]]
            expected, sampled = flow / flow.sum(), np.array([entry.ts])
        sample_kg = sum(sorted_kg.values())
        shares = plant.grid.vector(sorted_kg) / sample_kg
        # A sample from before the ledger's rows says the less of them, the older it is.
        noise = AUDIT_NOISE * math.sqrt(1 + max(sampled[0] - entry.ts, 0) / 7200)
        measurement = Measurement("audit", product, shares, expected, noise, sample_kg)
        revision = estimator.audit(now, self._follower.wears(), measurement)
        self._follower.apply_estimates()
        self._arrived_kg[len(self._network.units) : -1] *= revision.lasting
        self.spreads = estimator.spreads()
        points = ledger.revise(revision, sampled[0], sampled[-1])
        self._bunkers.revise()

        spec = plant.products[product]
        fields = material_fields(plant, shares * sample_kg) | {"sample_kg": sample_kg}
        if spec.targets:
            good = plant.grid.among(spec.targets + spec.accepts)
            fields |= {"purity": float(good @ shares), "expected_purity": float(good @ expected)}
        if entry.ref:
            fields |= {"bale": bale["id"] if bale else entry.ref, "bale_found": float(bool(bale))}
        return [*points, Point("audit", product, entry.ts, fields)]
