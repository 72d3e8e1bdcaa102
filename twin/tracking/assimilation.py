"""Set what the sensors saw beside what the model had there, and let the estimator learn from it."""

import math
from typing import Self

import numpy as np

from twin.accounts.kpis import by_material
from twin.core.readings import FEED, Reading
from twin.core.series import Point, material_fields
from twin.core.snapshot import Saved, Stateful
from twin.estimation.measurements import (
    ANALYSER_NOISE,
    AUDIT_NOISE,
    SCALE_NOISE,
    Measurement,
    item_kg,
)
from twin.model.grid import mass_of
from twin.model.spec import Array
from twin.tracking.follower import LineTime, WindowFlows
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


class Assimilator(Stateful):
    """Sums what the line did over each of the estimator's windows, and pairs it with readings."""

    spreads: Saved[np.ndarray]
    """``Estimator.spreads``, which is costly and changes slowly."""
    _names: Saved[list[str]]
    _arrived_kg: Saved[np.ndarray]
    _seconds: Saved[float] = 0.0
    _unheard_s: Saved[float] = 0.0
    _idle_s: Saved[float] = 0.0
    _filling_s: Saved[float]
    """How long the model must still be fed before it holds what the real line does."""
    _tallied: Saved[list[tuple[str, list[float], list[float], float]]]
    _last: Saved[dict[str, list[float]]]

    def __init__(self, state: TwinState) -> None:
        self._state, self._plant, steady = state, state.plant, state.estimator.steady
        usual = {**steady.inflows, **steady.products, FEED: steady.feed}
        self._usual_kg_s = {name: float(mass_of(stream).sum()) for name, stream in usual.items()}
        self._nodes = state.line.nodes | {FEED: len(state.line.nodes)}
        self._names, self._item_kg = [*self._nodes, *self._plant.materials], item_kg(self._plant)
        self._arrived_kg = np.zeros((len(usual), len(self._plant.materials)))
        self._filling_s = self._fill_s = self._plant.longest_transit_s()
        self._tallied, self._last, self.spreads = [], {}, state.estimator.spreads()

    def _refit(self, fresh: Self) -> None:
        if self._names != fresh._names:  # The open window was of another plant.
            vars(self).update(vars(fresh), spreads=self._state.estimator.spreads())
            self._seconds = self._unheard_s = self._idle_s = 0.0

    def tally(self, product: str, level: float | None) -> None:
        """Note what a product's bales and bunker level say of its flow."""
        if self._filling_s > 0:
            return
        loose_kg = self._state.line.waiting_kg(product)
        if seen := self._state.bunkers.measurement(product, loose_kg, level):
            masses = seen.measured.tolist(), seen.modelled_kg.tolist()
            self._tallied.append((product, *masses, seen.noise))

    def close(self, end: float, time: LineTime, flows: WindowFlows) -> None:
        """Take in a minute. If that ends a window, correct the line."""
        self._arrived_kg += flows.arrived_kg
        self._seconds += time.seconds
        self._unheard_s += time.seconds
        self._idle_s += time.seconds - time.feeding_s
        if time.silent_s > 0:
            self._filling_s = self._fill_s + self._seconds - self._idle_s
        if end % EVERY_S == 0:
            with self._state.estimating():
                self._learn(end)
            self._arrived_kg[:], self._seconds, self._idle_s, self._tallied = 0.0, 0.0, 0.0, []

    def _learn(self, end: float) -> None:
        state, follower, estimator = self._state, self._state.follower, self._state.estimator
        means = state.signals.close(end - self._seconds, end)
        scale = state.signals.held.get((FEED, "rate_tph"))
        checked = any(signal == "rate_tph" and source != FEED for source, signal in means)
        follower.feed_is_stuck = bool(scale and scale.is_stuck() and checked)
        if follower.feed_is_stuck:
            estimator.distrust_feed(end)
        if self._filling_s > 0:  # The sensors see waste that was fed while we were not looking.
            means = {key: mean for key, mean in means.items() if key[0] == FEED}
            self._filling_s -= self._seconds - self._idle_s
        if self._arrived_kg.sum() > 1e-6:
            measured = self._eased(end, self._measurements(means))
            estimator.learn(end, min(self._unheard_s, _LONGEST_GAP_S), state.line.wears(), measured)
            self._unheard_s = 0.0
            follower.apply(estimator.estimate())
            if end % _SPREADS_EVERY_S == 0 or (measured and len(state.ledger.ts) < 10):
                self.spreads = estimator.spreads()

    def zeroed(self, scale: str) -> None:
        with self._state.estimating():
            self._state.estimator.zeroed(scale)
            self._state.follower.apply(self._state.estimator.estimate())

    def _measurements(self, means: Means) -> list[Measurement]:
        declared, seconds = self._plant.instruments, self._seconds
        minutes = seconds / 60
        pace = self._arrived_kg[-1].sum() / seconds / max(self._usual_kg_s[FEED], 1e-12)
        measurements = [
            Measurement("bales", product, np.array(measured), np.array(modelled), noise)
            for product, measured, modelled, noise in self._tallied
        ]
        for (source, signal), mean in means.items():
            if source not in self._nodes or (source, signal) == (FEED, "rate_tph"):
                continue
            modelled_kg = self._arrived_kg[self._nodes[source]].copy()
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
                seen = Measurement("analyser", source, shares, modelled_kg, noise)
                measurements.append(seen._replace(counted_kg=float(modelled_kg.sum())))
        return measurements

    def _eased(self, end: float, measurements: list[Measurement]) -> list[Measurement]:
        """A change reaches each sensor at another time, so a window of change counts less."""
        feed_kg = max(self._arrived_kg[-1].sum(), 1e-9)
        last, self._last = self._last, {}
        moves: dict[str, list[Array]] = {"scale": [], "analyser": []}
        for seen in (each for each in measurements if each.kind in moves):
            shares = np.nan_to_num(seen.measured) / (feed_kg if seen.kind == "scale" else 1)
            self._last[key := f"{seen.kind}/{seen.source}"] = shares.tolist()
            if key in last:
                usual = (shares + last[key]) / 2
                counting = usual * self._item_kg / seen.counted_kg if seen.kind == "analyser" else 0
                variance = 2 * ((usual * seen.noise) ** 2 + counting)
                moved = (shares - last[key]) ** 2 / (variance + 1e-12)
                moves[seen.kind].append(moved[usual > 0.01])
        surprise = max((np.concatenate([[0], *m]).mean() for m in moves.values()), default=0)
        slack = min(math.sqrt(max(_EASE * surprise, 1)), _UNSETTLED)
        stopped = end - self._seconds < self._state.downtime.changed_ts + _SETTLING_S
        if stopped or self._idle_s > 0.01 * self._seconds:
            slack = _UNSETTLED
        return [s._replace(noise=s.noise * slack) if s.kind in moves else s for s in measurements]

    def audit(self, entry: Reading, sorted_kg: dict[str, float], now: float) -> list[Point]:
        """Take in a sample of any age. Returns its own point, and those that it revises."""
        state, plant, product = self._state, self._plant, entry.source
        ledger, estimator = state.ledger, state.estimator
        bale = state.bunkers.find(product, entry.ref) if entry.ref else None
        rows_kg = state.bunkers.rows_of(product, bale) if bale else np.zeros(0)
        if rows_kg.sum() <= 0:
            rows_kg = ledger.rows_near(product, entry.ts)
        if rows_kg.sum() > 0:
            expected, sampled = ledger.mix(product, rows_kg)[0], ledger.ts[rows_kg > 0]
        else:
            flow = estimator.flows()[product]
            expected, sampled = flow / flow.sum(), np.array([entry.ts])

        sample_kg = sum(sorted_kg.values())
        shares = plant.grid.vector(sorted_kg) / sample_kg
        # A sample from before the ledger's rows says the less of them, the older it is.
        noise = AUDIT_NOISE * math.sqrt(1 + max(sampled[0] - entry.ts, 0) / 7200)
        sample, points = Measurement("audit", product, shares, expected, noise, sample_kg), []
        with state.estimating():
            revision = estimator.audit(now, state.line.wears(), sample)
            state.follower.apply(estimator.estimate())
            self._arrived_kg[len(plant.units) : -1] *= revision.lasting
            self.spreads = estimator.spreads()
            points = ledger.revise(revision, sampled[0], sampled[-1])
            state.bunkers.revise()

        spec = plant.products[product]
        fields = material_fields(by_material(plant, shares * sample_kg)) | {"sample_kg": sample_kg}
        if spec.targets:
            good = plant.grid.among(spec.targets + spec.accepts)
            fields |= {"purity": float(good @ shares), "expected_purity": float(good @ expected)}
        if entry.ref:
            fields |= {"bale": bale.id if bale else entry.ref, "bale_found": float(bool(bale))}
        return [*points, Point("audit", product, entry.ts, fields)]
