"""Machines stop, wait for the shared crew, and are put right."""

import math
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field, replace
from typing import Literal, NamedTuple

import simpy

from twin.core.randomness import random_stream
from twin.core.readings import UnitState
from twin.core.snapshot import Snapshot
from twin.engine.arrays import CLOG, FAILURE
from twin.engine.clock import Clock, Process
from twin.engine.line import Line
from twin.model.stops import Failure

Cause = Literal["failure", "clog", "cleaning"]

_STATES = {"failure": UnitState.DOWN, "clog": UnitState.CLOGGED, "cleaning": UnitState.PLANNED}
_AGES: dict[Cause, int] = {"failure": FAILURE, "clog": CLOG}


class Stop(NamedTuple):
    """A machine's stop that is over. Times are Unix seconds."""

    machine: str
    cause: Cause
    start: float
    end: float


@dataclass
class RepairJob:
    """A stop that is not over."""

    cause: Cause
    length_s: float
    needs_crew: bool
    since: float | None = None
    ticket: int = 0
    """Its place in the queue for the crew."""
    due: float | None = None
    """Set once the crew is there."""


@dataclass
class MachineRecord:
    jobs: list[RepairJob] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_STATES, 0))
    draws: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_AGES, 0))
    planned: dict[str, list[list[float]]] = field(default_factory=lambda: {c: [] for c in _AGES})
    """Ages and lengths of stops that come before any random one."""
    drawn_for_min: dict[str, float] = field(default_factory=dict)
    """The ``mtbf_min`` under which its present limits were drawn."""


class Maintenance:
    """One process for each unit and baler."""

    def __init__(self, line: Line, clock: Clock, seed: int, saved: Snapshot | None) -> None:
        self._line, self._clock, self._seed = line, clock, seed
        crew = line.plant.crew
        self._crew = simpy.Resource(clock.env, crew.size if crew else len(line.machines))
        self.health = {name: _restored((saved or {}).get(name)) for name in line.machines}
        self.finished: list[Stop] = []
        for name in line.machines:
            for cause in _AGES:
                if not (saved and self._keep_life(name, cause)):
                    self.draw_life(name, cause)
        for name in sorted(line.machines, key=self._place_in_queue):
            clock.env.process(self._stop_and_mend(name))

    def snapshot(self) -> Snapshot:
        return {name: asdict(health) for name, health in self.health.items()}

    def _stop_and_mend(self, name: str) -> Process:
        clock, health = self._clock, self.health[name]
        while True:
            if not health.jobs:
                self._line.halt(name, None)
                clock.ring(f"mended {name}")
                yield clock.bell(f"stop {name}")
            job = health.jobs[0]
            self._line.halt(name, _STATES[job.cause])
            if job.since is None:
                job.since, job.ticket = clock.ts, 1 + max(j.ticket for j in self._jobs())
                health.counts[job.cause] += 1
            with self._crew.request() if job.needs_crew else nullcontext() as turn:
                if turn is not None:
                    yield turn
                if job.due is None:
                    job.due = clock.ts + job.length_s
                yield clock.until(job.due, name)
            if job.cause == "cleaning" and name in self._line.plant.units:
                self._line.set_wear(name, 0.0)
            self.finished.append(Stop(name, job.cause, job.since, clock.ts))
            health.jobs.pop(0)

    def stop(self, name: str, cause: Cause, length_s: float, needs_crew: bool = True) -> None:
        """Stop a machine now, or after the stop that it is in."""
        self.health[name].jobs.append(RepairJob(cause, length_s, needs_crew))
        self._clock.ring(f"stop {name}")

    def plan(self, name: str, cause: Cause, stops: Iterable[tuple[float, float]]) -> None:
        """Fix a machine's next stops: the age in seconds at which each comes, and its length.

        Such a length includes any wait for the crew. After the last, chance takes over again.
        """
        self.health[name].planned[cause] = [[age_s, length_s] for age_s, length_s in stops]
        self.draw_life(name, cause)

    def stop_the_aged(self) -> None:
        """Stop each machine that has reached its limit."""
        load = self._line.load
        for number, age in zip(*(load.age_s >= load.limit_s).nonzero(), strict=True):
            name, cause = list(self._line.machines)[number], list(_AGES)[age]
            health, law = self.health[name], self._law(name, cause)
            if health.planned[cause]:
                self.stop(name, cause, health.planned[cause].pop(0)[1], needs_crew=False)
            elif law:
                rng = random_stream(self._seed, name, f"{cause} length", health.draws[cause])
                self.stop(name, cause, law.draw_length_s(rng))
                health.draws[cause] += 1
            self.draw_life(name, cause)

    def draw_life(self, name: str, cause: Cause) -> None:
        """Set the age at which a machine's next stop of this cause comes."""
        health, law, load = self.health[name], self._law(name, cause), self._line.load
        at = self._line.machines[name], _AGES[cause]
        if health.planned[cause]:
            load.limit_s[at] = health.planned[cause][0][0]
        elif law:
            rng = random_stream(self._seed, name, cause, health.draws[cause])
            self._live_for(at, law.draw_uptime_s(rng))
            health.drawn_for_min[cause] = law.mtbf_min
        else:
            load.limit_s[at] = math.inf

    def _keep_life(self, name: str, cause: Cause) -> bool:
        """Keep a saved limit, if there is one. What is left of it stretches with an edited mean."""
        health, law, load = self.health[name], self._law(name, cause), self._line.load
        at = self._line.machines[name], _AGES[cause]
        if not law or load.limit_s[at] == math.inf:
            return False
        before_min = health.drawn_for_min.get(cause, law.mtbf_min)
        if before_min != law.mtbf_min and not health.planned[cause]:
            self._live_for(at, (load.limit_s[at] - load.age_s[at]) * law.mtbf_min / before_min)
            health.drawn_for_min[cause] = law.mtbf_min
        return True

    def _live_for(self, at: tuple[int, int], life_s: float) -> None:
        # However short the life, the machine gets one step of work before it stops again.
        load = self._line.load
        load.limit_s[at] = max(load.age_s[at] + life_s, math.nextafter(load.age_s[at], math.inf))

    def _law(self, name: str, cause: Cause) -> Failure | None:
        plant = self._line.plant
        return getattr(plant.units.get(name) or plant.balers[name], cause, None)

    def _jobs(self) -> Iterable[RepairJob]:
        return (job for health in self.health.values() for job in health.jobs)

    def _place_in_queue(self, name: str) -> int:
        return next((job.ticket for job in self.health[name].jobs), 0)


def _restored(saved: Snapshot | None) -> MachineRecord:
    if saved is None:
        return MachineRecord()
    return replace(MachineRecord(**saved), jobs=[RepairJob(**job) for job in saved["jobs"]])
