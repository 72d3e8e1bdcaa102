"""What a what-if starts from: a period that was recorded, or the live state, looking ahead."""

import tempfile
import time
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from twin.accounts.usage import working_share
from twin.core.errors import InputError
from twin.core.randomness import random_stream
from twin.core.snapshot import Snapshot
from twin.engine.simulation import Simulation
from twin.estimation.estimator import Estimator
from twin.estimation.laws import Laws
from twin.estimation.reliability import StopLaws, with_stop_laws
from twin.feeds.files.options import NO_OPTIONS, ReadOptions
from twin.model.plant import Feed, Plant
from twin.model.plantfile import load_plant
from twin.model.prices import priced
from twin.model.renaming import Renames
from twin.model.settings_in_force import as_set, by_shift
from twin.model.spec import Array
from twin.queries.periods import Periods
from twin.queries.plant_history import PlantHistory
from twin.render.formatter import sentence
from twin.service.hindsight import Hindsight
from twin.service.sources import accepted_readings, open_recording
from twin.service.yard import USUAL_DAYS, Yard
from twin.stores.folder import DataFolder
from twin.stores.journal import Item
from twin.stores.protocol import SeriesStore
from twin.stores.sqlite import SqliteStore
from twin.tracking.lookahead import look_ahead, stop_laws
from twin.tracking.pipeline import Pipeline, in_records
from twin.tracking.renaming import with_ids
from twin.tracking.twin_state import TwinState
from twin.whatif.change import Change, change_of
from twin.whatif.period_data import BLOCK_S, check_length, observed_loads, setting_tph
from twin.whatif.recorded_period import RecordedPeriod
from twin.whatif.scenario import Scenario
from twin.whatif.scenario_run import (
    BaselineTrace,
    FeedProfile,
    Offers,
    Outcome,
    ScenarioRun,
    pair_seed,
    step_s,
)
from twin.whatif.supply import Deliverers, new_supply

_DAY_S, _MAX_AHEAD_H = 86_400, 7 * 24
_NEEDED = ("line", "unit", "condition", "stop", "product", "bale", "bunker", "infeed", "setting")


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
        self.loads = observed_loads(state.plant, series, state.ts - _DAY_S, state.ts)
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


BasePeriod = RecordedPeriod | AheadPeriod


def open_base_period(
    plant: Plant | str | Path,
    recording: str | Path,
    start: str | None = None,
    end: str | None = None,
    ahead_h: float | None = None,
    options: ReadOptions = NO_OPTIONS,
) -> BasePeriod:
    """A period of a recording or a data folder, or with ``ahead_h`` the hours after it.

    Without ``start`` and ``end``, that is a whole recording, or a folder's last finished shift.
    """
    plant = plant if isinstance(plant, Plant) else load_plant(plant)
    if "://" not in str(recording) and Path(recording).is_dir():
        folder = DataFolder(recording)
        is_its_own = any(
            plant in (own, priced(own, time.time()))
            for own in (version.plant() for version in reversed(folder.plants()))
        )
        if is_its_own and ahead_h is not None and not (start or end):
            return folder_ahead(folder, ahead_h)
        if ahead_h is None:
            periods, zone = Periods.of_folder(folder, plant), options.zone(plant.zone)
            period = periods.choose(periods.last_finished_shift, start, end, zone=zone)
            period = periods.require_data(period)
            if is_its_own:
                return folder_period(folder, period.start, period.end)
            return followed(plant, accepted_readings(folder, period.start, period.end))
    return followed(plant, open_recording(recording, plant, options, start, end), ahead_h)


def followed(plant: Plant, items: Iterable[Item], ahead_h: float | None = None) -> BasePeriod:
    """Follow readings, which are in order of time, as the live twin would have."""
    pipeline = Pipeline(plant)
    state = pipeline.state
    with tempfile.TemporaryDirectory() as scratch, SqliteStore(Path(scratch) / "series") as series:
        for points in pipeline.follow(in_records(items)):
            series.write(point for point in points if point.measurement in _NEEDED)
            if (span := series.span("line")) and ahead_h is None:
                check_length(span[1] - span[0])
        if (ts := pipeline.ts) is None:
            raise InputError("the recording has no usable reading in that period")
        base: BasePeriod
        if ahead_h is None:
            base = RecordedPeriod(plant, series, span[0] if span else ts, ts, state.estimator)
        else:
            base = AheadPeriod(state, ahead_h, series)
    if problem := state.faults.problem(None):
        base.notes.append(sentence(problem))
    return base


def folder_period(folder: DataFolder, start: float, end: float) -> RecordedPeriod:
    """A period as the twin followed it, under the plant file of that time."""
    check_length(end - start)
    spans = PlantHistory.of_folder(folder).within(start, end)
    plant = next(span.plant for span in spans if span.end > (start + end) / 2 or span is spans[-1])
    past = Hindsight.before(folder, end, until_ts=end)
    is_kept = past.start.mark.ts < end
    learnt = (state := past.follow(end).state).estimator
    if renames := Renames.between(state.plant, plant):
        learnt = with_ids(learnt, renames)
    estimator = Estimator(plant).restored(learnt.snapshot())
    period = RecordedPeriod(plant, folder.series(), start, end, estimator)
    period.deliverers = _deliverers(folder, start, end)
    if len(spans) > 1:
        period.notes.append("The plant file was edited in this period; the runs use one version.")
    if not is_kept:
        period.notes.append(
            "This period's journal has expired, so the ranges use what the twin knew later."
        )
    return period


def folder_ahead(folder: DataFolder, hours: float) -> AheadPeriod:
    if not (snapshot := folder.latest_snapshot()):
        raise InputError(f"{folder.path}: the twin has saved no state yet; try again in a minute")
    ahead = AheadPeriod(Pipeline.resume(snapshot).state, hours, folder.series())
    ahead.deliverers = _deliverers(folder, ahead.start - 7 * _DAY_S, ahead.start)
    return ahead


def _deliverers(folder: DataFolder, start: float, end: float) -> Deliverers:
    """Their mixes are known from the weeks round the period."""
    around_s = max(USUAL_DAYS * _DAY_S - (end - start), 0.0) / 2
    return Deliverers(cache(partial(Yard, folder, start - around_s, end + around_s)), start, end)
