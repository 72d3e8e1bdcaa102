"""Machines stop, wait for the shared crew, and are repaired."""

import math
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field
from itertools import product
from typing import Self

import simpy

from twin.core.randomness import random_stream
from twin.core.snapshot import Saved, Stateful, kept
from twin.core.stop import STATE_OF, Stop, StopCause
from twin.engine.arrays import CLOG, FAILURE
from twin.engine.clock import Clock, Process
from twin.engine.line import Line

_AGES: dict[StopCause, int] = {"failure": FAILURE, "clog": CLOG}


@dataclass
class RepairJob:
    """A stop that is not over."""

    cause: StopCause
    length_s: float
    needs_crew: bool
    since: float | None = None
    ticket: int = 0
    """Its place in the queue for the crew."""
    due: float | None = None
    """Set once the crew is there."""
    suspended_ts: float | None = None
    """Since when it has waited for someone to send the crew."""
    is_released: bool = False
    """Whether the crew has been sent after such a wait."""


@dataclass
class MachineRecord:
    jobs: list[RepairJob] = field(default_factory=list)
    counts: dict[StopCause, int] = field(default_factory=lambda: dict.fromkeys(STATE_OF, 0))
    draws: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_AGES, 0))
    planned: dict[str, list[list[float]]] = field(default_factory=lambda: {c: [] for c in _AGES})
    """Ages and lengths of stops that come before any random one."""
    drawn_for_min: dict[str, float] = field(default_factory=dict)
    """The ``mtbf_min`` under which its present limits were drawn."""


class Maintenance(Stateful):
    """One process for each unit and baler."""

    _records: Saved[dict[str, MachineRecord]]

    def __init__(self, line: Line, clock: Clock, seed: int) -> None:
        self._line, self._clock, self._seed = line, clock, seed
        crew = line.plant.crew
        self._crew = simpy.Resource(clock.env, crew.size if crew else len(line.machines))
        self._records = {name: MachineRecord() for name in line.machines}
        self.finished: list[Stop] = []

    def _refit(self, fresh: Self) -> None:
        self._records = kept(self._records, fresh._records)

    def start(self) -> None:
        for name, cause in product(self._records, _AGES):
            if not self._keep_life(name, cause):
                self._draw_life(name, cause)
        self._processes = {
            name: self._clock.env.process(self._stop_and_repair(name))
            for name in sorted(self._records, key=self._place_in_queue)
        }

    def _stop_and_repair(self, name: str) -> Process:
        clock, record = self._clock, self._records[name]
        while True:
            if not record.jobs:
                self._line.halt(name, None)
                clock.ring(f"repaired {name}")
                yield clock.bell(f"stop {name}")
            job = record.jobs[0]
            self._line.halt(name, STATE_OF[job.cause])
            if job.since is None:
                job.since, job.ticket = clock.ts, 1 + max(j.ticket for j in self._jobs())
                record.counts[job.cause] += 1
            if job.suspended_ts is not None:
                yield clock.bell(f"release {name}")
            try:
                with self._crew.request() if job.needs_crew else nullcontext() as turn:
                    if turn is not None:
                        yield turn
                    if job.due is None:
                        job.due = clock.ts + job.length_s
                    yield clock.until(job.due, name)
            except simpy.Interrupt:  # It has been suspended.
                continue
            if job.cause == "cleaning" and name in self._line.plant.units:
                self._line.set_wear(name, 0.0)
            self.finished.append(Stop(name, job.cause, job.since, clock.ts))
            record.jobs.pop(0)

    def stop(self, name: str, cause: StopCause, length_s: float, needs_crew: bool = True) -> None:
        """Stop a machine now, or after the stop that it is in."""
        self._records[name].jobs.append(RepairJob(cause, length_s, needs_crew))
        self._clock.ring(f"stop {name}")

    def suspend(self, longer_than_s: float) -> None:
        """Call the crew off each repair that is at least this long, until it is released.

        Left to itself, the crew goes to each stop at once.
        """
        for name, job in self.current_jobs().items():
            is_repair = job.needs_crew and job.cause != "cleaning" and job.length_s >= longer_than_s
            if is_repair and job.suspended_ts is None and not job.is_released:
                job.suspended_ts, job.due = self._clock.ts, None
                self._processes[name].interrupt()

    def release(self, name: str) -> None:
        """Let the crew begin a suspended repair."""
        if (job := self.current_jobs().get(name)) and job.suspended_ts is not None:
            job.suspended_ts, job.is_released = None, True
            self._clock.ring(f"release {name}")

    def current_jobs(self) -> dict[str, RepairJob]:
        """Of the machines that stand."""
        return {name: record.jobs[0] for name, record in self._records.items() if record.jobs}

    def counts(self) -> dict[str, dict[StopCause, int]]:
        return {name: record.counts for name, record in self._records.items()}

    def reset_counts(self) -> None:
        """Leave the stops so far out of the results."""
        for record in self._records.values():
            record.counts = dict.fromkeys(record.counts, 0)

    def plan(self, name: str, cause: StopCause, stops: Iterable[tuple[float, float]]) -> None:
        """Fix a machine's next stops: the age in seconds at which each comes, and its length.

        Such a length includes any wait for the crew. After the last, random stops follow again.
        """
        self._records[name].planned[cause] = [[age_s, length_s] for age_s, length_s in stops]
        self._draw_life(name, cause)

    def stop_the_aged(self) -> None:
        """Stop each machine that has reached its limit."""
        load = self._line.state_arrays
        for number, age in zip(*(load.age_s >= load.limit_s).nonzero(), strict=True):
            name, cause = list(self._line.machines)[number], list(_AGES)[age]
            record, law = self._records[name], self._line.plant.stop_law(name, cause)
            if record.planned[cause]:
                self.stop(name, cause, record.planned[cause].pop(0)[1], needs_crew=False)
            elif law:
                rng = random_stream(self._seed, name, f"{cause} length", record.draws[cause])
                self.stop(name, cause, law.draw_length_s(rng))
                record.draws[cause] += 1
            self._draw_life(name, cause)

    def _draw_life(self, name: str, cause: StopCause) -> None:
        """Set the age at which a machine's next stop of this cause comes."""
        record, law = self._records[name], self._line.plant.stop_law(name, cause)
        load, at = self._line.state_arrays, (self._line.machines[name], _AGES[cause])
        if record.planned[cause]:
            load.limit_s[at] = record.planned[cause][0][0]
        elif law:
            rng = random_stream(self._seed, name, cause, record.draws[cause])
            self._live_for(at, law.draw_uptime_s(rng))
            record.drawn_for_min[cause] = law.mtbf_min
        else:
            load.limit_s[at] = math.inf

    def _keep_life(self, name: str, cause: StopCause) -> bool:
        """Keep a saved limit, if there is one. What is left of it stretches with an edited mean."""
        record, law = self._records[name], self._line.plant.stop_law(name, cause)
        load, at = self._line.state_arrays, (self._line.machines[name], _AGES[cause])
        if not law or load.limit_s[at] == math.inf:
            return False
        before_min = record.drawn_for_min.get(cause, law.mtbf_min)
        if before_min != law.mtbf_min and not record.planned[cause]:
            self._live_for(at, (load.limit_s[at] - load.age_s[at]) * law.mtbf_min / before_min)
            record.drawn_for_min[cause] = law.mtbf_min
        return True

    def _live_for(self, at: tuple[int, int], life_s: float) -> None:
        # However short the life, the machine gets one step of work before it stops again.
        load = self._line.state_arrays
        load.limit_s[at] = max(load.age_s[at] + life_s, math.nextafter(load.age_s[at], math.inf))

    def _jobs(self) -> Iterable[RepairJob]:
        return (job for record in self._records.values() for job in record.jobs)

    def _place_in_queue(self, name: str) -> int:
        return next((job.ticket for job in self._records[name].jobs), 0)
