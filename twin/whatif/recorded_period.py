"""A recorded period as the start of a what-if: fitted to its record, and with its doubts."""

from functools import cached_property

import numpy as np

from twin.core.randomness import random_stream
from twin.estimation.estimator import Estimator
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.stores.protocol import SeriesStore
from twin.whatif.change import Change, change_of
from twin.whatif.period_data import read_period
from twin.whatif.recorded_case import EstimateErrors, RecordedCase
from twin.whatif.scenario import Scenario
from twin.whatif.scenario_run import Outcome, pair_seed

# All assumed.
_WITHIN_S = 20.0  # A stop's losses agree if they differ by less than so many seconds of feed.
_FIT_TO = 0.003  # Of a product's mass, for each material in it.
_EARLY_DOUBT = 0.1  # Of the prior variance: early in a period, the estimator knew less.


class RecordedPeriod:
    """``estimator`` says how unsure the series are."""

    def __init__(
        self, plant: Plant, series: SeriesStore, start: float, end: float, estimator: Estimator
    ) -> None:
        self.shift = shift = read_period(plant, series, start, end)
        self.plant, self.start, self.end, self.loads = plant, shift.start, shift.end, shift.loads
        self._states, self._gaussian = estimator.states, estimator.gaussian
        self.notes: list[str] = []
        if estimator.informed_ts is None:
            self.notes.append(
                "No sensor but the feed's scale had a say, so the sorting is the plant file's."
            )
        if (silent_min := shift.recorded["silent_s"] / 60) >= 5:
            self.notes.append(
                f"The feed was unknown for {silent_min:.0f} min, which count as none."
            )

    def change(self, scenario: Scenario) -> Change:
        return change_of(scenario, self.plant, self.start, self.end, self.shift.halts)

    def case(self, seed: int, number: int) -> RecordedCase:
        """For one pair of runs. Every second case has the opposite errors of the one before."""
        revision, withheld = self._fitted
        normal = random_stream(seed, "estimator", "errors", number // 2).normal(size=len(revision))
        doubt = self._doubt(revision + self._root @ normal * (-1) ** number)
        return RecordedCase(self.shift, pair_seed(seed, number), doubt, withheld)

    @cached_property
    def _root(self) -> Array:
        """The symmetric root is the same on every computer, whatever signs the axes come with."""
        variances, axes = np.linalg.eigh(self._gaussian.covariance)
        return (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T

    def _doubt(self, errors: Array) -> EstimateErrors:
        states, network = self._states, self._states.network
        wear = np.zeros(len(network.units))
        wear[network.wearing] = errors[states.wear]
        mix = errors[states.mix] + errors[states.truck]
        return EstimateErrors(mix, network.drift_table(errors[states.drift]), wear)

    @cached_property
    def _fitted(self) -> tuple[Array, Array]:
        """One trial run shows what the series leave out."""
        doubt, nothing = self._doubt(np.zeros_like(self._gaussian.mean)), 0 * self.shift.fed_kg
        outcome, taken_kg = RecordedCase(self.shift, 0, doubt, nothing).trial(
            self.change(Scenario())
        )
        return self._revision(outcome), self._withheld(taken_kg)

    def _revision(self, trial: Outcome) -> Array:
        """Audits revise the recorded products, but not the recorded mix and drift. This does.

        It is one Kalman update, with each material's mass in each product as a measurement.
        """
        plant, states, gaussian = self.plant, self._states, self._gaussian
        recorded_t, made_t = (
            np.array(
                [plant.grid.vector(totals["products"][p]["materials_t"]) for p in plant.products]
            )
            for totals in (self.shift.recorded, trial.results)
        )
        if min(recorded_t.sum(), made_t.sum()) <= 0:
            return np.zeros_like(gaussian.mean)
        made_t *= recorded_t.sum() / made_t.sum()  # A miss in the feed is not the sorters' doing.
        whole_t = np.maximum(made_t, recorded_t).sum(axis=1, keepdims=True) + 1e-9
        response = states.respond(gaussian.mean)
        slopes = np.array([states.slopes(response, name) for name in plant.products])
        slopes = (slopes * (made_t / whole_t)[..., None]).reshape(made_t.size, -1)
        cross = slopes @ (gaussian.covariance + _EARLY_DOUBT * gaussian.prior)
        spread = cross @ slopes.T + _FIT_TO**2 * np.eye(len(slopes))
        return np.linalg.solve(spread, ((recorded_t - made_t) / whole_t).ravel()) @ cross

    def _withheld(self, taken_kg: Array) -> Array:
        """Where the real line lost more to a stop than the model does, that loss is replayed."""
        shift, withheld = self.shift, np.zeros_like(taken_kg)
        for episode in shift.episodes:
            excess_kg = (taken_kg - shift.fed_kg)[episode]
            if excess_kg.sum() > _WITHIN_S * shift.bridged_tph[episode].mean() / 3.6:
                over_kg = np.maximum(excess_kg, 0)
                cut_kg = over_kg * excess_kg.sum() / over_kg.sum()
                withheld[episode] = cut_kg / np.maximum(taken_kg[episode], 1e-9)
        return withheld
