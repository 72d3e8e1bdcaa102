"""Set what the sensors saw beside what the model had there, and let the estimator learn from it."""

import math
from typing import Self

import numpy as np

from twin.core.snapshot import Saved, Stateful
from twin.estimation.classes import analysed
from twin.estimation.measurements import ANALYSER_NOISE, SCALE_NOISE, WINDOW_S, Made, Measurement
from twin.model.grid import mass_of
from twin.tracking.follower import LineTime, WindowFlows
from twin.tracking.revisions import move
from twin.tracking.twin_state import TwinState

# All assumed.
_UNSETTLED = 25.0  # How much less a window counts in which machines stop or start.
_SETTLING_S = 160.0  # After a machine has stopped or started.
_THIN = 0.15  # Of its usual flow: a belt with less says nothing.
_LONGEST_GAP_S = 3600.0  # In a pause the truckload changes, but idle machines do not drift.
_SPREADS_EVERY_S = 600
_BOOKS_EVERY_S = 1200
_MOST_SHARES = 120  # In one window. Beyond that, analysers take turns: the cost is by the square.

Means = dict[tuple[str, str], dict[str, float]]


class Assimilator(Stateful):
    """Sums what the line did over each of the estimator's windows, and pairs it with readings."""

    _names: Saved[list[str]]
    _arrived_kg: Saved[np.ndarray]
    _seconds: Saved[float] = 0.0
    _unheard_s: Saved[float] = 0.0
    _idle_s: Saved[float] = 0.0
    _filling_s: Saved[float]
    """How long the model must still be fed before it holds what the real line does."""

    def __init__(self, state: TwinState) -> None:
        self._state, self._plant, steady = state, state.plant, state.estimator.steady
        usual = {**steady.inflows, **steady.products, **steady.feeds}
        self._usual_kg_s = {name: float(mass_of(stream).sum()) for name, stream in usual.items()}
        self._infeeds = self._plant.infeeds
        self._nodes = {name: i for i, name in enumerate([*state.line.nodes, *self._infeeds])}
        self._names = [*self._nodes, *self._plant.materials]
        self._arrived_kg = np.zeros((len(usual), len(self._plant.materials)))
        self._filling_s = self._fill_s = self._plant.longest_transit_s()

    def _refit(self, fresh: Self) -> None:
        if self._names != fresh._names:  # The open window was of another plant.
            vars(self).update(vars(fresh))
            self._seconds = self._unheard_s = self._idle_s = 0.0

    def close(self, end: float, time: LineTime, flows: WindowFlows) -> None:
        """Take in a minute. If that ends a window, correct the line."""
        self._arrived_kg += flows.arrived_kg
        self._seconds += time.seconds
        self._unheard_s += time.seconds
        self._idle_s += time.seconds - time.feeding_s
        follower = self._state.follower
        with self._state.estimating():
            self._state.estimator.adjust(follower.line.plant)
            self._state.estimator.route(end, follower.line.ports_in_use())
        self._state.ledger.plan(self._state.estimator.planned_shift)
        if time.silent_s > 0 or follower.is_in_doubt(end):
            self._filling_s = self._fill_s + self._seconds - self._idle_s
        if end % WINDOW_S == 0:
            with self._state.estimating():
                self._learn(end)
            self._arrived_kg[:], self._seconds, self._idle_s = 0.0, 0.0, 0.0

    def _learn(self, end: float) -> None:
        state, follower, estimator = self._state, self._state.follower, self._state.estimator
        means = state.signals.close(end - self._seconds, end)
        scales = (state.signals.held.get((name, "rate_tph")) for name in self._infeeds)
        checked = any(signal == "rate_tph" and s not in self._infeeds for s, signal in means)
        follower.infeeds.is_stuck = checked and any(scale and scale.is_stuck() for scale in scales)
        if follower.infeeds.is_stuck:
            estimator.distrust_feed(end)
        if self._filling_s > 0:  # The sensors see waste that was fed while we were not looking.
            means = {key: mean for key, mean in means.items() if key[0] in self._infeeds}
            self._filling_s -= self._seconds - self._idle_s
        weighed = self._weighings(end)
        if weighed or self._arrived_kg.sum() > 1e-6:
            measured = [*weighed, *self._measurements(end, means)]
            made = {name: self._made(name, means) for name in self._plant.products}
            seconds, wears = min(self._unheard_s, _LONGEST_GAP_S), state.line.wears()
            estimator.learn(end, seconds, wears, measured, made, follower.infeeds.loads_kg_s())
            fed_s = self._seconds - self._idle_s
            # The rate of a window with a stop or a start says little of the load.
            fed_kg = self._arrived_kg[-len(self._infeeds) :].sum(axis=1) * (self._idle_s < 1)
            estimator.operate(end, fed_s, 3.6 * fed_kg / max(fed_s, 1.0))
            self._unheard_s = 0.0
            follower.apply(estimator.estimate())
            if end % _SPREADS_EVERY_S == 0 or (measured and len(state.ledger.ts) < 10):
                state.ledger.renew_spreads(estimator.spreads())
        if end % _BOOKS_EVERY_S == 0:
            self._correct_books()

    def _made(self, product: str, means: Means) -> Made:
        rate, level = (means.get((product, signal)) for signal in ("rate_tph", "level_pct"))
        return Made(
            self._arrived_kg[self._nodes[product]],
            rate[""] / 3.6 * self._seconds if rate else None,
            level[""] / 100 if level else None,
            self._state.bunkers.accounts[product].weighed_kg,
        )

    def _weighings(self, end: float) -> list[Measurement]:
        """Of each product whose baler has just paused: how far the books are off its bales."""
        state, estimator, measurements = self._state, self._state.estimator, []
        for name in self._plant.products:
            if run := state.weighing.ended_run(name, end, state.signals.level(name, end)):
                estimator.open_books(name, run.booked_sd_kg, run.opening_sd_kg)
                made_kg, stock_kg, sd_kg = estimator.book_error(name, run.noise_kg)
                unexplained_kg = made_kg + stock_kg - run.gap_kg
                if state.weighing.awaits_number(name, end, unexplained_kg):
                    continue
                missed_kg = state.weighing.close_run(name, unexplained_kg, sd_kg)
                gap_kg = np.array([run.gap_kg + missed_kg])
                measurements.append(Measurement("bales", name, gap_kg, np.zeros(0), run.noise_kg))
        return measurements

    def _correct_books(self) -> None:
        """Weighed bales outrank the model: the minutes of each run get what they say is missing."""
        state, estimator, ledger = self._state, self._state.estimator, self._state.ledger
        signals = state.signals.held
        errors = {name: estimator.book_error(name) for name in estimator.weighed()}
        if errors and len(ledger.ts):
            unbooked = {
                name: state.weighing.settle(name, error.made_kg, (name, "rate_tph") in signals)
                for name, error in errors.items()
            }
            moved_kg, since = move(ledger, unbooked)
            for name, error in errors.items():
                estimator.booked(name, moved_kg[name], error.stock_kg)
                state.weighing.restock(name, error.stock_kg)
            state.bunkers.revise(since)

    def zeroed(self, scale: str) -> None:
        with self._state.estimating():
            self._state.estimator.zeroed(scale)
            self._state.follower.apply(self._state.estimator.estimate())

    def overhauled(self, unit: str) -> None:
        self._state.line.set_wear(unit, 0.0)
        with self._state.estimating():
            self._state.estimator.overhauled(unit)
            self._state.follower.apply(self._state.estimator.estimate())

    def _measurements(self, end: float, means: Means) -> list[Measurement]:
        declared, seconds = self._plant.instruments, self._seconds
        minutes = seconds / 60
        infeeds = self._infeeds
        planned_kg = seconds * sum(self._usual_kg_s[name] for name in infeeds)
        pace = self._arrived_kg[-len(infeeds) :].sum() / max(planned_kg, 1e-12)
        stopped = end - seconds < self._state.downtime.changed_ts + _SETTLING_S
        slack = _UNSETTLED if stopped or self._idle_s > 0.01 * seconds else 1.0
        analysers = [
            source for source, signal in means if signal == "composition" and source not in infeeds
        ]
        turns = math.ceil(len(analysers) * len(self._plant.materials) / _MOST_SHARES) or 1
        heard = {*infeeds, *analysers[int(end // WINDOW_S) % turns :: turns]}
        measurements = []
        for (source, signal), mean in means.items():
            if source not in self._nodes or (source in infeeds and signal == "rate_tph"):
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
            elif signal == "composition" and source in heard:
                classes, shares = analysed(self._plant, mean)
                noise = math.sqrt(declared.analyser_noise**2 / minutes + ANALYSER_NOISE**2)
                seen = Measurement(
                    "analyser", source, shares, modelled_kg, noise, modelled_kg.sum()
                )
                if len(shares) > 1 and shares.any():
                    measurements.append(
                        seen._replace(classes=classes, is_of_feed=source in infeeds)
                    )
        return [each._replace(slack=slack) for each in measurements]
