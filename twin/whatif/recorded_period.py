"""A recorded period as the start of a what-if: fitted to its record, with its uncertainty."""

from functools import cached_property

import numpy as np

from twin.core.randomness import random_stream
from twin.estimation.estimator import ErrorModel, Estimator
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.stores.protocol import SeriesStore
from twin.whatif.change import Change, change_of
from twin.whatif.period_data import read_period
from twin.whatif.recorded_case import RecordedCase
from twin.whatif.scenario import Scenario
from twin.whatif.scenario_run import pair_seed

# Assumed.
_WITHIN_S = 20.0  # A stop's losses agree if they differ by less than so many seconds of feed.


class RecordedPeriod:
    """``estimator`` says how unsure the series are."""

    def __init__(
        self, plant: Plant, series: SeriesStore, start: float, end: float, estimator: Estimator
    ) -> None:
        self.data = data = read_period(plant, series, start, end)
        self.plant, self.start, self.end, self.loads = plant, data.start, data.end, data.loads
        self._estimator = estimator
        self.notes: list[str] = []
        if estimator.informed_ts is None:
            self.notes.append(
                "Only the feed scale sent data, so the sorting is that of the plant file."
            )
        if (silent_min := data.recorded.silent_s / 60) >= 5:
            self.notes.append(
                f"The feed was unknown for {silent_min:.0f} min, which count as none."
            )

    def change(self, scenario: Scenario) -> Change:
        return change_of(scenario, self.plant, self.start, self.end, self.data.stops)

    def case(self, seed: int, number: int) -> RecordedCase:
        """For one pair of runs. Every second case has the opposite errors of the one before."""
        model, withheld = self._fitted
        errors = model.draw(random_stream(seed, "estimator", "errors", number // 2), (-1) ** number)
        return RecordedCase(self.data, pair_seed(seed, number), errors, withheld)

    @cached_property
    def _fitted(self) -> tuple[ErrorModel, Array]:
        """One trial run shows what the series leave out."""
        plant, model = self.plant, self._estimator.errors()
        case = RecordedCase(self.data, 0, model.draw(None), 0 * self.data.fed_kg)
        trial, taken_kg = case.trial(self.change(Scenario()))
        recorded_t = [plant.grid.vector(t) for t in self.data.recorded.masses_t.values()]
        made_t = [plant.grid.vector(p["materials_t"]) for p in trial.results["products"].values()]
        model.fit(np.array(recorded_t), np.array(made_t))
        return model, self._withheld(taken_kg)

    def _withheld(self, taken_kg: Array) -> Array:
        """Where the real line lost more to a stop than the model does, that loss is replayed."""
        period, withheld = self.data, np.zeros_like(taken_kg)
        for episode in period.episodes:
            excess_kg = (taken_kg - period.fed_kg)[episode]
            if excess_kg.sum() > _WITHIN_S * period.bridged_tph[episode].mean() / 3.6:
                over_kg = np.maximum(excess_kg, 0)
                cut_kg = over_kg * excess_kg.sum() / over_kg.sum()
                withheld[episode] = cut_kg / np.maximum(taken_kg[episode], 1e-9)
        return withheld
