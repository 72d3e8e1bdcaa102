"""Run a recorded period again. The baseline finds what it takes to repeat it; a variant keeps that.

The baseline has each stop when it was recorded, and notes how far each clogged unit had aged by
then. It also notes by how much the estimated wear ran ahead of the plant file's law. In a variant
a unit clogs at that age, whenever it gets there, and wears by its own law plus that lead.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from twin.accounts.kpis import by_material
from twin.core.randomness import random_stream
from twin.core.snapshot import Snapshot
from twin.engine.arrays import CLOG, RUNNING
from twin.engine.line import Line
from twin.engine.plant_arrays import unit_order
from twin.engine.simulation import Simulation
from twin.model.grid import mass_of
from twin.model.spec import Array
from twin.model.stops import Failure
from twin.whatif import stops
from twin.whatif.change import Change
from twin.whatif.feed_profile import FeedProfile
from twin.whatif.period_data import BLOCK_S, MINUTE_S, PeriodData
from twin.whatif.scenario_run import Event, Outcome, ScenarioRun, step_s

_WARM_UP_S = 600
_LEAP = 0.1  # Of the usual rate, from one minute to the next.
_MOST_WEAR = 0.98
_LEAST_WEAR = 0.05  # Below this, an error in wear no longer shrinks with the wear.


class EstimateErrors(NamedTuple):
    """One draw of the estimator's errors, which lasts for the whole period."""

    mix: Array
    """[material], in log shares."""
    drift: Array
    """[unit, material], in log-odds."""
    wear: Array
    """[unit]."""


@dataclass
class BaselineTrace:
    """What a baseline notes for its variants."""

    clog_ages_s: dict[int, float] = field(default_factory=dict)
    """By the number of the recorded stop. A clog that no load brought about has none."""
    last_ages_s: dict[str, float] = field(default_factory=dict)
    wear_leads: list[Array] = field(default_factory=list)
    """For each block, by unit: a factor on ``1 - wear``."""


@dataclass(frozen=True)
class RecordedCase:
    """A shift as it may have been, with the luck that one pair of runs shares."""

    shift: PeriodData
    seed: int
    doubt: EstimateErrors
    withheld: Array
    """[minute]: the share of the offer that the real line left, though the model would take it."""

    def run(
        self, change: Change, marks: BaselineTrace | None = None
    ) -> tuple[Outcome, BaselineTrace]:
        """Without ``marks``, this is the baseline."""
        return _RecordedRun(self, change, marks).play()

    def trial(self, unchanged: Change) -> tuple[Outcome, Array]:
        """The baseline, and the kilograms that it is fed in each minute."""
        baseline, fed_kg = _RecordedRun(self, unchanged, None), [0.0]
        ends = np.minimum(self.shift.minutes + MINUTE_S, self.shift.end).tolist()
        outcome, _ = baseline.play((ts, lambda: fed_kg.append(baseline.fed_kg())) for ts in ends)
        return outcome, np.diff(fed_kg)


class _RecordedRun:
    """One run of the period: the baseline, which fills in its ``BaselineTrace``, or a variant."""

    def __init__(self, rerun: RecordedCase, change: Change, marks: BaselineTrace | None) -> None:
        self._shift = shift = rerun.shift
        self._rerun, self._change, self._was = rerun, change, shift.plant
        self._is_baseline, self._marks = marks is None, marks or BaselineTrace()
        self._halts = stops.refitted(
            shift.halts, shift.plant, change.plant, change.removed, rerun.seed
        )
        self._age_before_s: dict[int, float] = {}
        self._bound: Line | None = None

        # Errors act in proportion, as the estimator takes them, so that opposite ones cancel.
        errors = rerun.doubt.mix - (shift.shares @ rerun.doubt.mix)[:, None]
        self._shares = shift.shares * (1 + np.clip(errors, -0.9, 0.9))
        self._rates_tph = shift.bridged_tph * (1 - self._withheld())
        relative = shift.wear / np.maximum(shift.wear.mean(axis=0), _LEAST_WEAR)
        self._wear = np.clip(shift.wear + rerun.doubt.wear * relative, 0, _MOST_WEAR)
        self._play = ScenarioRun(
            self._start(),
            shift.plant,
            change,
            FeedProfile(shift.set_tph, by_material(shift.plant, shift.mean_shares)),
        )

    def play(self, also: Iterable[Event] = ()) -> tuple[Outcome, BaselineTrace]:
        self._plan_stops()
        events = [*self._feed_events(), *self._stop_events(), *also]
        outcome = self._play.until(self._shift.end, events)
        if self._is_baseline:
            self._marks.last_ages_s = {unit: self._clog_age_s(unit) for unit in self._was.units}
        return outcome, self._marks

    def fed_kg(self) -> float:
        return float(mass_of(self._play.run.line.fed()).sum())

    # The start

    def _start(self) -> Simulation:
        shift, plant = self._shift, self._change.plant
        feed = plant.feed.model_copy(update={"truckloads": None})  # The recorded ones come instead.
        plant, step = plant.model_copy(update={"feed": feed}), step_s(plant)
        saved = {"line": self._loaded(Line(plant, step))} if shift.was_loaded else None
        run = Simulation(plant, self._rerun.seed, shift.start, step, saved)
        for name, content_kg in shift.bunkers_kg.items():
            if name in plant.products and name in shift.recorded["products"]:
                _fill_bunker(run, name, content_kg, shift.recorded["products"][name]["materials_t"])
        return run

    def _loaded(self, line: Line) -> Snapshot:
        """A line that has been running, with all its totals at zero."""
        shares = line.plant.grid.vector(by_material(self._was, self._shares[0]))
        line.offer(self._shift.set_tph, shares)
        line.advance(round(_WARM_UP_S / line.step_s))
        for product in line.plant.products:
            line.take(product)
        snapshot = line.snapshot()
        for total in ("totals", "fed", "through", "sent", "state_s", "age_s", "wear"):
            snapshot["load"][total][:] = 0
        return snapshot

    def _withheld(self) -> Array:
        """What was lost around a stop goes with that stop."""
        shift, withheld = self._shift, self._rerun.withheld.copy()
        gone = [halt for number, halt in enumerate(shift.halts) if number not in self._halts]
        for episode in shift.episodes if gone else ():
            minutes = shift.minutes[episode]
            if any(h.start < minutes[-1] + MINUTE_S and h.end > minutes[0] for h in gone):
                withheld[episode] = 0.0
        return withheld

    # Feed and condition

    def _feed_events(self) -> Iterator[Event]:
        """The offer is averaged over each block, or up to a leap in its rate."""
        shift, minutes, rates_tph = self._shift, self._shift.minutes, self._rates_tph
        begins_block = (minutes % BLOCK_S == 0) | (minutes == minutes[0])
        leaps = np.abs(np.diff(rates_tph, prepend=0)) > _LEAP * shift.set_tph
        turns = np.diff(shift.overtime, prepend=False)
        firsts = np.flatnonzero(begins_block | leaps | turns)
        offered = np.add.reduceat(self._shares * (rates_tph[:, None] + 1e-9), firsts)
        mean_tph = np.add.reduceat(rates_tph, firsts) / np.diff(firsts, append=len(minutes))
        for first, rate_tph, mass in zip(firsts, mean_tph.tolist(), offered, strict=True):
            ts = max(float(minutes[first]), shift.start)
            yield ts, partial(self._play.offer, rate_tph, by_material(self._was, mass / mass.sum()))
            if turns[first] or shift.overtime[first]:
                yield ts, partial(self._work_on, bool(shift.overtime[first]))
            if begins_block[first]:
                yield ts, partial(self._condition, int(ts // BLOCK_S - shift.start // BLOCK_S))

    def _work_on(self, in_a_pause: bool) -> None:
        run = self._play.run
        run.scheduled = in_a_pause or run.plant.calendar.phase(run.plant.zone, run.ts + 1e-3).works

    def _condition(self, block: int) -> None:
        line = self._play.run.line
        if line is not self._bound:
            self._bind(line)
        load, here, there = line.load, self._here, self._there
        drift = self._shift.drift[block][there]
        load.log_odds[np.ix_(here, self._materials)] = np.clip(self._log_odds + drift, -40, 40)
        if self._is_baseline:
            leads = (1 - self._wear[block]) / np.maximum(1 - load.wear, 1e-9)
            is_working = load.halt[: len(leads)] == RUNNING  # Or its cleaning may be about to end.
            self._marks.wear_leads.append(np.where(is_working | (block == 0), leads, 1.0))
        leads = self._marks.wear_leads[block][there]
        load.wear[here] = np.clip(1 - (1 - load.wear[here]) * leads, 0, 1)
        load.split_for_kg[:] = -1  # So that the kernel works the splits out anew.

    def _bind(self, line: Line) -> None:
        """Match the recorded units with this line's: by name, if they are of the same kind."""
        was, plant, planned = self._was, line.plant, unit_order(self._change.plant)
        kept = [
            (number, name)
            for number, name in enumerate(unit_order(was))
            if name in plant.units and name in planned
            if plant.units[name].kind == was.units[name].kind
        ]
        self._bound, self._there = line, [number for number, _ in kept]
        self._here = [line.nodes[name] for _, name in kept]
        self._materials = [list(plant.materials).index(name) for name in was.materials]
        in_file = [[plant.units[u].log_odds.get(m, 0.0) for m in was.materials] for _, u in kept]
        # An error moves a share up as far as its opposite moves it down.
        share = self._change.selected[
            np.ix_(
                [planned.index(name) for _, name in kept],
                [list(self._change.plant.materials).index(name) for name in was.materials],
            )
        ]
        error = np.clip(self._rerun.doubt.drift[self._there], -0.9, 0.9)
        offsets = np.log((1 + (1 - share) * error) / (1 - share * error))
        self._log_odds = np.reshape(in_file, offsets.shape) + offsets

    # Stops

    def _plan_stops(self) -> None:
        run, was, shift = self._play.run, self._was, self._shift
        for name in run.line.machines:
            if name not in was.units and name not in was.balers:
                continue  # A new machine takes its chances.
            before, law = (stops.law_of(p, name, "failure") for p in (was, run.plant))
            rng = random_stream(run.seed, name, "further failures", 0)
            failures = stops.further_failures(before, law, shift.end - shift.start, rng)
            run.maintenance.plan(name, "failure", failures)
            if self._is_baseline:
                run.maintenance.plan(name, "clog", [(np.inf, 0.0)])
            elif (before := stops.law_of(was, name, "clog")) and (
                law := stops.law_of(run.plant, name, "clog")
            ):
                clogs = self._clogs(name, law, law.mtbf_min / before.mtbf_min)
                run.maintenance.plan(name, "clog", clogs)

    def _clogs(self, unit: str, law: Failure, stretch: float) -> stops.Planned:
        """The recorded clogs, and then the one that the real shift did not live to see."""
        ages_s = {
            number: age_s
            for number, age_s in self._marks.clog_ages_s.items()
            if self._shift.halts[number].machine == unit
        }
        halts = {number: halt for number, halt in self._halts.items() if number in ages_s}
        planned = [(ages_s[n] * stretch, halt.end - halt.start) for n, halt in halts.items()]
        last_s = self._marks.last_ages_s[unit]
        clear_s = (last_s - max(ages_s.values(), default=0.0)) * stretch
        more_s, length_s = stops.next_clog(
            law, clear_s, random_stream(self._rerun.seed, unit, "next", 0)
        )
        return [*planned, (last_s * stretch + more_s, length_s)]

    def _stop_events(self) -> Iterator[Event]:
        clock = self._play.run.clock
        for number, halt in self._halts.items():
            if halt.cause == "hold":
                yield halt.start, partial(self._play.hold, 1)
                yield halt.end, partial(self._play.hold, -1)
            elif self._is_baseline or number not in self._marks.clog_ages_s:
                if self._is_baseline and halt.cause == "clog" and halt.machine in self._was.units:
                    step_before = clock.start + (clock.step_at(halt.start) - 1) * clock.step_s
                    yield step_before, partial(self._note_age, number)
                yield halt.start, partial(self._stop, number)

    def _note_age(self, number: int) -> None:
        self._age_before_s[number] = self._clog_age_s(self._halts[number].machine)

    def _stop(self, number: int) -> None:
        halt, run = self._halts[number], self._play.run
        if number in self._age_before_s:
            age_s = self._clog_age_s(halt.machine)
            if age_s > self._age_before_s[number]:
                self._marks.clog_ages_s[number] = age_s
        if halt.cause != "hold" and halt.machine in run.line.machines:
            run.stop(halt.machine, halt.end - halt.start, halt.cause, crew=False)

    def _clog_age_s(self, unit: str) -> float:
        line = self._play.run.line
        return float(line.load.age_s[line.machines[unit], CLOG])


def _fill_bunker(run: Simulation, name: str, content_kg: float, mix: dict[str, float]) -> None:
    """What was there before is no part of the run's totals."""
    plant = run.plant
    spec, shares = plant.products[name], plant.grid.vector(mix)
    if not (spec.bale_kg and shares.sum() > 0 and content_kg > 0):
        return
    mass_kg = min(content_kg, spec.bunker_kg or np.inf) if spec.baler else content_kg % spec.bale_kg
    run.line.put(name, plant.grid.stream(mass_kg * shares / shares.sum()))
    run.run(0)
    loose, bunker = run.line.waiting(name), run.baling.bunkers[name]
    bunker.cut_kg = by_material(plant, mass_of(loose), -1.0)
    bunker.cut_water_kg = -float(loose[-1].sum())
