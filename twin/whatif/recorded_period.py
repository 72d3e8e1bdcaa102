"""Run a recorded period again. The baseline finds what it takes to repeat it; a variant keeps that.

The baseline has each stop when it was recorded, and notes how far each clogged unit had aged by
then. It also notes by how much the estimated wear ran ahead of the plant file's law. In a variant
a unit clogs at that age, whenever it gets there, and wears by its own law plus that lead.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from twin.accounts.kpis import by_material
from twin.core.randomness import random_stream
from twin.core.readings import FEED
from twin.engine.line import Line
from twin.engine.scheduler import Turn
from twin.engine.simulation import Simulation
from twin.estimation.estimator import ErrorModel, Estimator
from twin.estimation.measurements import MOST_WEAR, EstimateErrors
from twin.estimation.reliability import StopLaws, with_stop_laws
from twin.model.plant import Plant
from twin.model.settings_in_force import as_set
from twin.model.spec import Array
from twin.model.stops import Failure
from twin.stores.protocol import SeriesStore
from twin.tracking.lookahead import stop_laws
from twin.whatif.change import Change, change_of
from twin.whatif.feed_profile import FeedProfile
from twin.whatif.period_data import MINUTE_S, PeriodData, read_period
from twin.whatif.scenario import Scenario
from twin.whatif.scenario_run import BaselineTrace, Offers, Outcome, ScenarioRun, pair_seed, step_s
from twin.whatif.stops import Planned, further_failures, next_clog, refitted
from twin.whatif.supply import Deliverers, new_supply

Event = tuple[float, Callable[[], object]]

_WARM_UP_S = 600
_LONG_STEPS = 3  # A long period takes so many of the usual steps as one.
_LEAST_WEAR = 0.05  # Below this, an error in wear no longer shrinks with the wear.
_WITHIN_S = 20.0  # Assumed: a stop's losses agree if they differ by fewer seconds of feed.


@dataclass(frozen=True)
class RecordedCase:
    """A period as it may have been, with the seed that one pair of runs shares."""

    period: PeriodData
    seed: int
    errors: EstimateErrors
    withheld: Array
    """[minute]: the share of the offer that the real line left, though the model would take it."""
    clog_laws: StopLaws

    def run(
        self, change: Change, trace: BaselineTrace | None = None
    ) -> tuple[Outcome, BaselineTrace]:
        """Without ``trace``, this is the baseline."""
        return _RecordedRun(self, change, trace).play()

    def trial(self, unchanged: Change) -> tuple[Outcome, Array]:
        """The baseline, and the kilograms that it is fed in each minute."""
        baseline, fed_kg = _RecordedRun(self, unchanged, None), [0.0]
        for ts in np.minimum(self.period.minutes + MINUTE_S, self.period.end).tolist():
            baseline.scheduler.at(ts, lambda: fed_kg.append(baseline.run.line.fed_kg()))
        outcome, _ = baseline.play()
        return outcome, np.diff(fed_kg)


class RecordedPeriod:
    """The start of a what-if, fitted to its record. ``estimator`` says how unsure that is."""

    def __init__(
        self, plant: Plant, series: SeriesStore, start: float, end: float, estimator: Estimator
    ) -> None:
        data, counted = read_period(plant, series, start, end), estimator.reliability.count
        # Of a unit that has only a run signal, the twin may have taken the stops for clogs.
        clogging = [u for u in plant.units if counted(u, "clog") and not counted(u, "failure")]
        stops = (
            replace(stop, cause="clog")
            if stop.machine in clogging and stop.cause == "failure" and not stop.is_bypassed
            else stop
            for stop in data.stops
        )
        self.data = data = replace(data, stops=tuple(stops))
        self.plant, self.start, self.end, self.loads = plant, data.start, data.end, data.loads
        self.estimator = estimator
        self.notes: list[str] = []
        self.deliverers: Deliverers | None = None
        if estimator.informed_ts is None:
            note = "Only the feed scale sent data, so the sorting is that of the plant file."
            self.notes.append(note)
        if (minutes := data.recorded.silent_s / 60) >= 5:
            self.notes.append(f"The feed was unknown for {minutes:.0f} min, and counts as 0 there.")

    def change(self, scenario: Scenario) -> Change:
        supply = new_supply(
            scenario.suppliers, self.plant, self.data.recorded.feed_t, self.deliverers
        )
        return change_of(scenario, self.plant, self.start, self.end, self.data.stops, supply)

    def case(self, seed: int, number: int) -> RecordedCase:
        """For one pair of runs. Every second case has the opposite errors of the one before."""
        model, withheld = self._fitted
        errors = model.draw(random_stream(seed, "estimator", "errors", number // 2), (-1) ** number)
        own = pair_seed(seed, number)
        return RecordedCase(self.data, own, errors, withheld, self._clog_laws(own))

    def _clog_laws(self, seed: int | None) -> StopLaws:
        """All other stops come as they were recorded."""
        laws, plant = stop_laws(self.estimator, seed), self.plant
        return {k: law for k, law in laws.items() if k[1] == "clog" and plant.stop_law(*k)}

    @cached_property
    def undrawn(self) -> Outcome:
        """The baseline at the best estimate, with no errors drawn."""
        model, withheld = self._fitted
        case = RecordedCase(self.data, 0, model.draw(None), withheld, {})
        return case.run(self.change(Scenario()))[0]

    @cached_property
    def _fitted(self) -> tuple[ErrorModel, Array]:
        """One trial run shows what the series leave out."""
        plant, model = self.plant, self.estimator.errors()
        case = RecordedCase(self.data, 0, model.draw(None), 0 * self.data.fed_kg, {})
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
            if excess_kg.sum() > _WITHIN_S * period.bridged_tph[episode].sum(axis=1).mean() / 3.6:
                over_kg = np.maximum(excess_kg, 0)
                cut_kg = over_kg * excess_kg.sum() / over_kg.sum()
                withheld[episode] = cut_kg / np.maximum(taken_kg[episode], 1e-9)
        return withheld


class _RecordedRun(ScenarioRun):
    """One run of the period: the baseline, which fills in its ``BaselineTrace``, or a variant."""

    def __init__(self, case: RecordedCase, change: Change, trace: BaselineTrace | None) -> None:
        self._period = period = case.period
        self._case, self._change, self._was = case, change, period.plant
        self._stops = refitted(period.stops, period.plant, change.plant, change.removed, case.seed)
        self._age_before_s: dict[int, float] = {}
        self._bound: Line | None = None

        # Errors act in proportion, as the estimator takes them, so that opposite ones cancel.
        mix = case.errors.mix - (period.shares * case.errors.mix).sum(axis=2, keepdims=True)
        self._shares = period.shares * (1 + np.clip(mix, -0.9, 0.9))
        self._rates_tph = period.bridged_tph * (1 - self._withheld()[:, None])
        self._rates_tph *= 1 - case.errors.feed_bias
        relative = period.wear / np.maximum(period.wear.mean(axis=0), _LEAST_WEAR)
        self._wear = np.clip(period.wear + case.errors.wear * relative, 0, MOST_WEAR)
        infeeds = zip(
            period.plant.infeeds, period.set_tph.tolist(), period.mean_shares, strict=True
        )
        profiles = {
            name: FeedProfile(tph, by_material(period.plant, mix), case.errors.laws.follows)
            for name, tph, mix in infeeds
        }
        super().__init__(self._start(), period.plant, change, profiles, case.errors.laws, trace)

    def play(self) -> tuple[Outcome, BaselineTrace]:
        self._plan_stops()
        for ts, settings in self._period.settings:
            self.scheduler.at(ts, partial(self.replay_settings, settings), Turn.RECORDED)
        gone = [self._period.stops[number] for number in self._change.removed]
        self.supply(self._recorded_offers(), [(stop.start, stop.lost_kg) for stop in gone])
        for ts, event in self._stop_events():
            self.scheduler.at(ts, event, Turn.RECORDED)
        outcome = self.outcome_at(self._period.end)
        if self.is_baseline:
            self.trace.last_ages_s = {u: self.run.line.clog_age_s(u) for u in self._was.units}
        return outcome, self.trace

    # The start

    def _start(self) -> Simulation:
        period, plant = self._period, self._change.plant
        feeds = {  # The recorded truckloads come instead.
            name: feed.model_copy(update={"truckloads": None})
            if name in self._was.infeeds
            else feed
            for name, feed in plant.infeeds.items()
        }
        plant = plant.model_copy(update={"feed": feeds.pop(FEED), "feeds": feeds})
        step = step_s(plant) * (_LONG_STEPS if period.is_long else 1)
        plant = with_stop_laws(plant, self._was, self._case.clog_laws)
        line = (
            self._warmed_up(Line(as_set(plant, period.start), step)) if period.was_loaded else None
        )
        run = Simulation(plant, self._case.seed, period.start, step, line)
        for name, content_kg in period.bunkers_kg.items():
            spec = plant.products.get(name)
            shares = plant.grid.vector(period.recorded.masses_t.get(name, {}))
            if spec and spec.bale_kg and shares.sum() > 0 and content_kg > 0:
                room_kg = spec.bunker_kg or np.inf
                mass_kg = min(content_kg, room_kg) if spec.baler else content_kg % spec.bale_kg
                run.baling.fill(name, [mass_kg * shares / shares.sum()])
                run.run(0)
        return run

    def _warmed_up(self, line: Line) -> Line:
        period, infeeds = self._period, list(line.plant.infeeds)
        for name, tph, mix in zip(self._was.infeeds, period.set_tph, self._shares[0], strict=True):
            shares = line.plant.grid.vector(by_material(self._was, mix))
            line.offer(tph, shares, infeed=infeeds.index(name))
        line.advance(round(_WARM_UP_S / line.step_s))
        for unit in line.units:
            line.set_wear(unit, 0.0)
        return line

    def _withheld(self) -> Array:
        """What was lost around a stop goes with that stop."""
        period, withheld = self._period, self._case.withheld.copy()
        gone = [stop for number, stop in enumerate(period.stops) if number not in self._stops]
        for episode in period.episodes if gone else ():
            minutes = period.minutes[episode]
            if any(s.start < minutes[-1] + MINUTE_S and s.end > minutes[0] for s in gone):
                withheld[episode] = 0.0
        return withheld

    # Feed and condition

    def _recorded_offers(self) -> Offers:
        """The offer is averaged over each block, or up to a leap in its rate."""
        period, minutes, rates_tph = self._period, self._period.minutes, self._rates_tph
        begins_block = (minutes % period.block_s == 0) | (minutes == minutes[0])
        recorded_tph = period.bridged_tph * (1 - self._case.withheld[:, None])
        leaps = np.abs(np.diff([recorded_tph, period.bridged_tph], axis=1, prepend=0)).max(
            axis=(0, 2)
        )
        turns = np.diff(period.overtime, prepend=False)
        firsts = np.flatnonzero(begins_block | (leaps > period.leap_tph) | turns)
        offered = np.add.reduceat(self._shares * (rates_tph[..., None] + 1e-9), firsts)
        lengths = np.diff(firsts, append=len(minutes))[:, None]
        times = np.append(np.maximum(minutes[firsts], period.start), period.end)
        self._blocks = (begins_block.cumsum() - 1)[firsts].tolist()
        self._overtime: list[bool] = period.overtime[firsts].tolist()
        for number in np.flatnonzero((turns | period.overtime)[firsts]).tolist():
            self.scheduler.at(times[number], partial(self._work_on, number), Turn.RECORDED)
        shares = offered / offered.sum(axis=2, keepdims=True)
        return Offers(times, np.add.reduceat(rates_tph, firsts) / lengths, shares)

    def works(self, offer: int) -> bool:
        return self._overtime[offer] or super().works(offer)

    def _work_on(self, offer: int) -> None:
        self.run.scheduled = self.works(offer)

    def set_condition(self, offer: int, source: int, beyond: Array) -> None:
        line, period, block = self.run.line, self._period, self._blocks[offer]
        if offer and block == self._blocks[offer - 1]:
            return
        if line is not self._bound:
            self._bind(line)
        wears = line.wears()
        if self.is_baseline:
            leads = (1 - self._wear[block]) / np.maximum(1 - wears, 1e-9)
            # The cleaning of a unit that stands may be about to end.
            is_working = [block == 0 or not line.is_halted(name) for name in line.units]
            self.trace.wear_leads.append(np.where(is_working, leads, 1.0))
        here, drifts = [line.nodes[name] for name in self._kept], beyond.copy()
        recorded = period.drift[self._blocks[source]][self._rows]
        drifts[np.ix_(here, self._materials)] += self._offsets + recorded
        wears[here] = 1 - (1 - wears[here]) * self.trace.wear_leads[block][self._rows]
        line.set_condition(drifts, wears)

    def _bind(self, line: Line) -> None:
        """Match the recorded units with this line's: by name, if they are of the same kind."""
        was, plant, planned = self._was, line.plant, self._change.plant
        shared = [name for name in was.units if name in plant.units and name in planned.units]
        self._kept = [name for name in shared if plant.units[name].kind == was.units[name].kind]
        self._bound = line
        self._rows = [was.unit_order.index(name) for name in self._kept]
        self._materials = [list(plant.materials).index(name) for name in was.materials]
        # An error moves a share up as far as its opposite moves it down.
        rows = [planned.unit_order.index(name) for name in self._kept]
        columns = [list(planned.materials).index(name) for name in was.materials]
        share = self._change.selected[np.ix_(rows, columns)]
        error = np.clip(self._case.errors.drift[self._rows], -0.9, 0.9)
        self._offsets = np.log((1 + (1 - share) * error) / (1 - share * error))

    # Stops

    def _plan_stops(self) -> None:
        run, was, period = self.run, self._was, self._period
        for name in run.line.machines:
            if name not in was.units and name not in was.balers:
                continue  # A new machine has random stops.
            before, law = (p.stop_law(name, "failure") for p in (was, run.plant))
            rng = random_stream(run.seed, name, "further failures", 0)
            failures = further_failures(before, law, period.end - period.start, rng)
            run.maintenance.plan(name, "failure", failures)
            before, law = (p.stop_law(name, "clog") for p in (was, self._change.plant))
            if self.is_baseline:
                run.maintenance.plan(name, "clog", [(np.inf, 0.0)])
            elif before and law:
                clogs = self._clogs(
                    name, run.plant.stop_law(name, "clog") or law, law.mtbf_min / before.mtbf_min
                )
                run.maintenance.plan(name, "clog", clogs)

    def _clogs(self, unit: str, law: Failure, stretch: float) -> Planned:
        """The recorded clogs, and then the one that would have come after the period."""
        recorded = self._period.stops
        ages_s = {n: s for n, s in self.trace.clog_ages_s.items() if recorded[n].machine == unit}
        stops = {number: stop for number, stop in self._stops.items() if number in ages_s}
        planned = [(ages_s[n] * stretch, stop.seconds) for n, stop in stops.items()]
        last_s = self.trace.last_ages_s[unit]
        clear_s = (last_s - max(ages_s.values(), default=0.0)) * stretch
        more_s, length_s = next_clog(law, clear_s, random_stream(self._case.seed, unit, "next", 0))
        return [*planned, (last_s * stretch + more_s, length_s)]

    def _stop_events(self) -> Iterator[Event]:
        for number, stop in self._stops.items():
            if stop.cause == "hold":
                yield stop.start, partial(self.add_holds, 1)
                yield stop.end, partial(self.add_holds, -1)
            elif stop.is_bypassed:
                yield stop.start, partial(self._bypass, stop.machine, True)
                yield stop.end, partial(self._bypass, stop.machine, False)
            elif self.is_baseline or number not in self.trace.clog_ages_s:
                if self.is_baseline and stop.cause == "clog" and stop.machine in self._was.units:
                    yield self.run.step_before(stop.start), partial(self._note_age, number)
                yield stop.start, partial(self._stop, number)

    def _bypass(self, unit: str, is_bypassed: bool) -> None:
        if unit in self.run.plant.units:
            self.run.bypass(unit, is_bypassed)

    def _note_age(self, number: int) -> None:
        self._age_before_s[number] = self.run.line.clog_age_s(self._stops[number].machine)

    def _stop(self, number: int) -> None:
        stop, run = self._stops[number], self.run
        if number in self._age_before_s:
            age_s = self.run.line.clog_age_s(stop.machine)
            if age_s > self._age_before_s[number]:
                self.trace.clog_ages_s[number] = age_s
        if stop.cause != "hold" and stop.machine in run.line.machines:
            run.stop(stop.machine, stop.seconds, stop.cause, crew=False)
