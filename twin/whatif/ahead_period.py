"""Run the hours to come, from the present state of a followed line."""

from dataclasses import dataclass

import numpy as np

from twin.accounts.paid_hours import working_share
from twin.core.errors import InputError
from twin.core.measures import DAY_S
from twin.core.randomness import random_stream
from twin.core.snapshot import Snapshot
from twin.engine.simulation import Simulation
from twin.estimation.laws import Laws
from twin.estimation.reliability import StopLaws, with_stop_laws
from twin.model.plant import Feed, Plant
from twin.model.prices import priced
from twin.model.settings_in_force import as_set, by_shift
from twin.model.spec import Array
from twin.stores.protocol import SeriesStore
from twin.tracking.lookahead import look_ahead, stop_laws
from twin.tracking.twin_state import TwinState
from twin.whatif.change import Change, change_of
from twin.whatif.feed_profile import FeedProfile
from twin.whatif.period_data import BLOCK_S, observed_loads, setting_tph
from twin.whatif.scenario import Scenario
from twin.whatif.scenario_run import BaselineTrace, Offers, Outcome, ScenarioRun, pair_seed, step_s
from twin.whatif.supply import Deliverers, new_supply

_MAX_AHEAD_H = 7 * 24


@dataclass(frozen=True)
class AheadCase:
    """The live state as it may be, with the seed that one pair of runs shares."""

    plant: Plant
    snapshot: Snapshot
    end: float
    set_tph: dict[str, float]
    laws: Laws
    stop_laws: StopLaws

    def run(
        self, change: Change, trace: BaselineTrace | None = None
    ) -> tuple[Outcome, BaselineTrace]:
        run = _AheadRun(self, change, trace)
        return run.outcome_at(self.end), run.trace


class _AheadRun(ScenarioRun):
    def __init__(self, case: AheadCase, change: Change, trace: BaselineTrace | None) -> None:
        was, usual = case.plant, case.snapshot["supply"]["adjusted"]
        run = Simulation.resume(with_stop_laws(change.plant, was, case.stop_laws), case.snapshot)
        profiles = {
            n: FeedProfile(case.set_tph[n], usual[n]["composition"], case.laws.follows)
            for n in usual
        }
        super().__init__(run, was, change, profiles, case.laws, trace)
        self._beyond: dict[str, Array] = {}
        shifts = [start for start, _, _ in by_shift(was, run.ts, case.end)]
        times = np.unique([*np.arange(run.ts, case.end - 1, BLOCK_S), *shifts, case.end])
        now = as_set(was, run.ts).infeeds

        def rate_tph(name: str, feed: Feed) -> float:
            """The usual rate, as far up or down as the shift's planned rate is."""
            pace = usual[name]["rate_tph"] / now[name].rate_tph if now[name].rate_tph else 1.0
            return float(feed.rate_tph * pace if feed != now[name] else usual[name]["rate_tph"])

        planned = (as_set(was, ts + 1e-3).infeeds for ts in times[:-1])
        rates_tph = np.array([[rate_tph(*each) for each in own.items()] for own in planned])
        mixes = [was.grid.vector(usual[name]["composition"]) for name in was.infeeds]
        self.supply(Offers(times, rates_tph, np.tile(mixes, (len(rates_tph), 1, 1))))

    def set_condition(self, offer: int, source: int, beyond: Array) -> None:
        line, before = self.run.line, self._beyond
        self._beyond = dict(zip(line.units, beyond, strict=True))
        for name, offsets in self._beyond.items():
            if (moved := offsets - before.get(name, 0.0)).any():
                line.set_drift(name, line.drift(name) + moved)


class AheadPeriod:
    """The hours to come, from where a followed line now stands."""

    def __init__(self, state: TwinState, hours: float, series: SeriesStore) -> None:
        if not 0.05 <= hours <= _MAX_AHEAD_H:
            raise InputError(f"look ahead from 0.05 to {_MAX_AHEAD_H} hours, not {hours:g}")
        if state.ts is None:
            raise InputError("no reading has arrived yet, so there is no state to start from")
        self._state, self.estimator = state, state.estimator
        self.plant = priced(state.plant, state.ts)
        self._errors = state.estimator.errors()
        self.loads = observed_loads(state.plant, series, state.ts - DAY_S, state.ts)
        self.start, self.end = state.ts, state.ts + 3600 * hours
        self.notes: list[str] = []
        self.deliverers: Deliverers | None = None

    def change(self, scenario: Scenario) -> Change:
        plant, kg_s = self.plant, self._state.follower.infeeds.usual_kg_s
        fed_s = working_share(plant.calendar) * plant.calendar.paid_s(
            plant.zone, self.start, self.end
        )
        supply = new_supply(
            scenario.suppliers, plant, max(kg_s * fed_s, 1.0) / 1000, self.deliverers
        )
        return change_of(scenario, plant, self.start, self.end, None, supply)

    def case(self, seed: int, number: int) -> AheadCase:
        plant, state = self.plant, self._state
        run = look_ahead(state, own := pair_seed(seed, number), scatter=True, step_s=step_s(plant))
        set_tph = {
            name: setting_tph(state.line.plant.infeeds[name], fed.usual_kg_s * 3.6, over_s=2 * 3600)
            for name, fed in state.follower.infeeds.accounts.items()
        }
        rng = random_stream(seed, "estimator", "errors", number // 2)
        laws = self._errors.draw(rng, (-1) ** number).laws
        stops = stop_laws(self.estimator, own)
        return AheadCase(plant, run.snapshot(), self.end, set_tph, laws, stops)
