"""The plant floor of an exercise: the hidden truth, the people on it, and what they are doing."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from twin.core.readings import FEED, Reading
from twin.emulation.emulator import Emulator
from twin.engine.actions import ChangeSettings
from twin.engine.maintenance import RepairJob
from twin.engine.simulation import Simulation
from twin.model.plant import Plant
from twin.model.plantfile import with_changes
from twin.model.units.manual import Manual
from twin.model.units.optical import Optical

ZEROING = "zeroing a scale"
_CLEARS_ITSELF_S = 120.0  # Assumed: a stop shorter than this is dealt with by whoever is near.
_UNTIL_FURTHER_NOTICE_S = 1e9


@dataclass
class Task:
    """Something that has been set going, and is not yet done."""

    due: float
    do: Callable[[], object]
    words: str | None
    """What the control desk shows meanwhile. Nothing, if it is hidden."""
    needs_crew: bool


class Desk(NamedTuple):
    """What an operator knows without any sensor: set points, and where the people are."""

    feed_tph: float
    is_stopped: bool
    pickers: dict[str, float]
    sensitivity: dict[str, float]
    crew_at: dict[str, str]
    """The machines at which the crew works, or to which it has been sent, each with its job."""
    crew_left_ts: float
    """When it last had a job."""
    wait_for_crew: list[str]
    """The machines that stand, and to which no one has been sent."""
    under_way: list[str]


class TruePlant:
    """Faults and orders act on this. Only ``desk`` and ``known`` may be shown to a trainee."""

    def __init__(self, plant: Plant, seed: int, start: float, crew_comes_after_s: float) -> None:
        self.emulator = Emulator(Simulation(plant, seed, start))
        self.known = plant
        """The plant with the settings that the operator knows of."""
        self.set_tph = self.loaded_tph = plant.feed.rate_tph
        """What the operator asked for, and what the loader aims for by the feed's scale."""
        self.unattended: dict[str, tuple[float, float]] = {}
        """The machines that stand and wait for the crew: since when, and how much work they are."""
        self.crew_at: dict[str, str] = {}
        self.zeroed: list[str] = []
        """The scales that have been zeroed, of which the twin has not been told yet."""
        self._crew_comes_after_s = crew_comes_after_s
        self._crew_left_ts = 0.0
        self._tasks: list[Task] = []
        self._caught: set[tuple[str, float | None]] = set()

    @property
    def run(self) -> Simulation:
        return self.emulator.run

    def step(self) -> list[Reading]:
        """One period of the sensors."""
        self._catch_stops()
        for machine, (since, _) in list(self.unattended.items()):
            if self.run.ts >= since + self._crew_comes_after_s and machine not in self.crew_at:
                self.send_crew(machine, "repair", 0.0, partial(self.mend, machine))
        for task in list(self._tasks):
            if task.due <= self.run.ts and not (task.needs_crew and self._crew_is_busy()):
                self._tasks.remove(task)
                task.do()
        readings = self.emulator.step()
        if self.crew_at:
            self._crew_left_ts = self.run.ts
        sent = {task.words for task in self._tasks if task.needs_crew}
        self.crew_at = {
            machine: job
            for machine, job in self.crew_at.items()
            if self._crew_words(machine, job) in sent or self._is_worked_on(machine)
        }
        return readings

    def desk(self) -> Desk:
        units = self.known.units
        waiting = [task.words for task in self._tasks if task.words]
        working = [
            f"The crew is at {self.known.label(machine)} ({job})"
            for machine, job in self.crew_at.items()
            if self._crew_words(machine, job) not in waiting
        ]
        return Desk(
            self.set_tph,
            self.run.held,
            {name: unit.pickers for name, unit in units.items() if isinstance(unit, Manual)},
            {name: unit.sensitivity for name, unit in units.items() if isinstance(unit, Optical)},
            dict(self.crew_at),
            self._crew_left_ts,
            [machine for machine in self.unattended if machine not in self.crew_at],
            working + waiting,
        )

    def after(self, seconds: float, do: Callable[[], object], words: str | None = None) -> None:
        self._tasks.append(Task(self.run.ts + seconds, do, words, False))

    # Feed and settings

    def load(self, rate_tph: float | None = None) -> None:
        """The loader goes by the feed's scale, so one that reads low makes it feed more."""
        self.loaded_tph = self.loaded_tph if rate_tph is None else rate_tph
        self.run.supply.adjust(rate_tph=self.loaded_tph / self.emulator.scale_gain.get(FEED, 1.0))

    def change(self, settings: Mapping[str, Any], is_known: bool = True) -> None:
        self.emulator.run = ChangeSettings(settings=dict(settings)).apply(self.run)
        if is_known:
            self.known = with_changes(self.known, settings)

    def staff(self, cabin: str, more: float) -> None:
        self.change({f'units."{cabin}".pickers': max(self.desk().pickers[cabin] + more, 0)})

    # The crew

    def send_crew(self, machine: str, job: str, walk_s: float, do: Callable[[], object]) -> None:
        """It starts once it has walked there, and has finished its earlier jobs."""
        self.crew_at[machine] = job
        self._tasks.append(Task(self.run.ts + walk_s, do, self._crew_words(machine, job), True))

    def mend(self, machine: str) -> None:
        """The crew begins to put a standing machine right."""
        if waiting := self.unattended.pop(machine, None):
            self._rewrite(self.run.maintenance.health[machine].jobs[0], waiting[1], needs_crew=True)

    def _catch_stops(self) -> None:
        """The engine's crew goes to a stop at once. Here it waits to be sent."""
        for machine in list(self.run.maintenance.health):
            for job in self.run.maintenance.health[machine].jobs[:1]:
                is_work = job.needs_crew and job.length_s >= _CLEARS_ITSELF_S
                if is_work and job.cause != "cleaning" and (machine, job.since) not in self._caught:
                    self._caught.add((machine, job.since))
                    self.unattended[machine] = self.run.ts, job.length_s
                    self._rewrite(job, _UNTIL_FURTHER_NOTICE_S, needs_crew=False)

    def _rewrite(self, job: RepairJob, length_s: float, needs_crew: bool) -> None:
        job.length_s, job.needs_crew, job.due = length_s, needs_crew, None
        old, self.emulator.run = self.run, self.run.fork()  # Processes restart from their state.
        self.run.baling.finished[:0], self.run.maintenance.finished[:0] = old.drain()

    def _is_worked_on(self, machine: str) -> bool:
        return any(job.needs_crew for job in self.run.maintenance.health[machine].jobs[:1])

    def _crew_is_busy(self) -> bool:
        crew = self.known.crew
        return sum(map(self._is_worked_on, self.run.maintenance.health)) >= (
            crew.size if crew else 1
        )

    def _crew_words(self, machine: str, job: str) -> str:
        return f"The crew is called to {self.known.label(machine)} ({job})"
