"""A run of a plant through time: SimPy decides, and the compiled step moves the mass."""

import math
from collections.abc import Callable, Iterable
from typing import Self

from twin.accounts.kpis import run_results
from twin.accounts.staffing import Staffing
from twin.core.bale import Bale
from twin.core.errors import InputError
from twin.core.results import RunResults
from twin.core.snapshot import Saved, Snapshot, Stateful
from twin.core.stop import Stop, StopCause
from twin.engine import arrays
from twin.engine.baling import Baling
from twin.engine.clock import Clock, Process
from twin.engine.line import Line
from twin.engine.maintenance import Maintenance
from twin.engine.supply import Supply
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.model.settings_in_force import Reported, as_set

MAX_HOURS = 24 * 366 * 2


class Simulation(Stateful):
    """Run it in pieces of any length, and act on it between them: the outcome is the same.

    >>> from twin.model.plantfile import load_plant
    >>> run = Simulation(load_plant("bottle-plant"), seed=1)
    >>> run.run(3600)
    >>> round(run.results()["feed_t"], 6)
    9.0
    """

    held: Saved[bool] = False
    """Whether an operator has stopped the line."""
    reported: Saved[Reported]
    """The settings that the real plant had, which outrank its file and its shifts."""
    _bypassed: Saved[list[str]]
    _staffing: Saved[tuple[Staffing, float]]
    """Up to the last change of settings, and the time of that."""
    _time: Saved[tuple[float, float, int]]
    """The start, the length of a step, and the steps taken."""
    seed: Saved[int]
    line: Saved[Line]
    supply: Saved[Supply]
    maintenance: Saved[Maintenance]
    baling: Saved[Baling]

    def __init__(
        self,
        plant: Plant,
        seed: int = 0,
        start: float | None = None,
        step_s: float = 1.0,
        line: Line | None = None,
        reported: Reported | None = None,
    ) -> None:
        """A run from ``start``, in Unix seconds, that is empty or has the load of ``line``.

        Use ``baling.fill``, ``stop`` and ``supply.adjust`` for the rest of a starting state.
        """
        start = plant.calendar.first_start(plant.zone) if start is None else start
        self._assemble(plant, seed, Clock(start, step_s), reported or {})
        self.line.restored(line.restarted().snapshot() if line else None)
        self._start()

    def _assemble(self, plant: Plant, seed: int, clock: Clock, reported: Reported) -> None:
        self.plant, self.seed, self._clock = plant, seed, clock
        """``plant`` is as its file has it. The line's has the settings that are in force."""
        self.reported, self._bypassed, self._staffing = reported, [], (Staffing(), clock.ts)
        self._is_set = True
        self.line = Line(as_set(plant, clock.ts + 1e-3, reported), clock.step_s)
        self.supply = Supply(self.line, clock, seed)
        self.maintenance = Maintenance(self.line, clock, seed)
        self.baling = Baling(self.line, clock)
        self.scheduled = True
        """Whether the calendar wants it to run."""

    def _start(self) -> None:
        """All that a process remembers is in the state, so each begins from there."""
        self.line.bypass(self._bypassed, as_saved=True)
        for part in (self.supply, self.maintenance, self.baling):
            part.start()
        self._clock.env.process(self._keep_calendar())
        self._settle()

    def _load(self, plant: Plant, snapshot: Snapshot) -> Self:
        self._assemble(plant, snapshot["seed"], Clock(*snapshot["time"]), snapshot["reported"])
        self.restored(snapshot)._start()
        return self

    @classmethod
    def resume(cls, plant: Plant, snapshot: Snapshot) -> Self:
        """Go on from a snapshot, also on an edited plant."""
        return cls.__new__(cls)._load(plant, snapshot)

    def snapshot(self) -> Snapshot:
        self._settle()
        self._time = self._clock.start, self._clock.step_s, self._clock.step
        return super().snapshot()

    def fork(self, plant: Plant | None = None) -> Self:
        """An independent copy."""
        return self.resume(plant or self.plant, self.snapshot())

    def reconfigure(self, plant: Plant) -> None:
        """Go on as an edited plant. Each unit keeps its load, its wear, its drift and its stop."""
        self._staffing[0].add(self.line.plant.staff, self._paid_s())
        self._staffing = self._staffing[0], self.ts
        snapshot, (bales, stops) = self.snapshot(), self.drain()
        was, leak = self.plant.infeeds, self.line.leak
        self._load(plant, snapshot)
        self.baling.finished[:0], self.maintenance.finished[:0] = bales, stops
        self.line.leak = leak
        for name in was.keys() & plant.infeeds:  # A new setting of the feed ends a passing change.
            if plant.infeeds[name].rate_tph != was[name].rate_tph:
                self.supply.adjust(name, rate_tph=None)
            if plant.infeeds[name].composition != was[name].composition:
                self.supply.adjust(name, composition=None)

    def report(self, settings: Reported) -> None:
        """From now on, these are the settings that outrank the file's and the shifts'."""
        if settings != self.reported:
            self.reported = settings
            self.reconfigure(self.plant)

    def bypass(self, unit: str, is_bypassed: bool = True) -> None:
        """A unit stands, and the material goes round it or passes it unsorted. Or that is over."""
        self._bypassed = sorted({*self._bypassed} - {unit} | ({unit} if is_bypassed else set()))
        self.line.bypass(self._bypassed)

    def _paid_s(self) -> float:
        """Since the last change of settings."""
        return self.plant.calendar.paid_s(self.plant.zone, self._staffing[1], self.ts)

    @property
    def start(self) -> float:
        return self._clock.start

    @property
    def feeding_s(self) -> float:
        """How long the line has taken feed."""
        return float(self.line.state_arrays.totals[arrays.FEEDING_S])

    def step_before(self, ts: float) -> float:
        """The time of the last step before ``ts``."""
        return self.start + (self._clock.step_at(ts) - 1) * self._clock.step_s

    @property
    def ts(self) -> float:
        """The run's present time, in Unix seconds."""
        return self._clock.ts

    def run(self, seconds: float) -> None:
        self.run_until(self.ts + seconds)

    def run_until(self, ts: float) -> None:
        end = self._clock.step_at(ts)
        self._settle()
        while (clock := self._clock).step < end:
            mode = arrays.HELD if self.held else arrays.WORKING
            steps = int(min(clock.steps_to_next_event(), end - clock.step))
            clock.pass_steps(self.line.advance(steps, mode if self.scheduled else arrays.PAUSED))
            self._settle()
            if not self._is_set:
                self.reconfigure(self.plant)

    def _settle(self) -> None:
        self.maintenance.stop_the_aged()
        self.baling.attend()
        self._clock.settle()

    def _keep_calendar(self) -> Process:
        while True:
            plant, ts = self.plant, self._clock.ts + 1e-3
            phase = plant.calendar.phase(plant.zone, ts)
            self.scheduled = phase.works
            self._is_set = as_set(plant, ts, self.reported) is self.line.plant
            yield self._clock.until(phase.until, "calendar")
            self.line.recover(phase)

    def stop(
        self, machine: str, seconds: float, cause: StopCause = "failure", crew: bool = True
    ) -> None:
        """Stop a unit or a baler. The time counts from when the crew is there, if it is needed."""
        self.maintenance.stop(machine, cause, seconds, crew)
        self._settle()

    def clean(self, unit: str, seconds: float | None = None) -> None:
        """Send the crew to stop a unit and undo its wear."""
        usual_s = 60 * self.plant.cleaning_min
        self.stop(unit, usual_s if seconds is None else seconds, "cleaning")

    def drain(self) -> tuple[list[Bale], list[Stop]]:
        """The bales and the stops that have ended since the last call."""
        finished = self.baling.finished, self.maintenance.finished
        self.baling.finished, self.maintenance.finished = [], []
        return finished

    def results(self) -> RunResults:
        """What ``twin simulate --json`` prints."""
        plant, line, baling = self.plant, self.line, self.baling
        return run_results(
            plant,
            feed_kg=line.fed_kg(),
            in_process_kg=float(mass_of(line.in_process()).sum()),
            scheduled_s=float(line.state_arrays.totals[arrays.SCHEDULED_S]),
            feeding_s=self.feeding_s,
            masses_kg={name: baling.materials_kg(name) for name in plant.products},
            water_kg={name: baling.water_kg(name) for name in plant.products},
            bales=baling.totals(),
            state_s={name: line.state_s(name) for name in [*plant.units, *plant.balers]},
            passed_kg=line.passed_kg(),
            pickers=self._staffing[0].means(line.plant.staff, self._paid_s()),
            stop_counts=self.maintenance.counts(),
        )


def simulate(
    plant: Plant,
    hours: float,
    seed: int,
    start: float | None = None,
    track: Callable[[range], Iterable[int]] = iter,
    driver: Callable[[Simulation], Callable[[float], None]] = lambda run: run.run_until,
) -> RunResults:
    """The results of a run from an empty line, in constant memory. ``track`` sees its hours.

    ``driver`` gives what takes the run to a time.
    """
    check_hours(hours)
    run_until = driver(run := Simulation(plant, seed, start))
    for hour in track(range(math.ceil(hours))):
        run_until(run.start + min(hour + 1, hours) * 3600)
        run.drain()
    return run.results()


def check_hours(hours: float) -> None:
    if not 0 < hours <= MAX_HOURS:
        raise InputError(f"--hours must be above 0 and at most {MAX_HOURS}, not {hours:g}")
