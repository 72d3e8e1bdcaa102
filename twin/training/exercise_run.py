"""One run of an exercise. The same seed and the same log always give the same run."""

from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple, cast

import numpy as np

from twin.core.errors import InputError
from twin.core.randomness import random_stream
from twin.core.series import Point
from twin.emulation.emulator import PERIOD_S
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.tracking.tracker import Tracker
from twin.training.exercise import WARM_UP_S, Exercise
from twin.training.faults import Fault
from twin.training.history import FaultEvent, RunHistory
from twin.training.orders import EntryOrder, Order
from twin.training.true_plant import Desk, TruePlant

STEPS_PER_MIN = 60 // PERIOD_S


class Belt(NamedTuple):
    """What a belt scale shows, right or wrong."""

    tph: list[float]
    """Its means over each of the last three minutes, the newest last."""
    planned_tph: float


class OperatorView(NamedTuple):
    """All that a trainee can see. A policy gets nothing else."""

    minute: float
    plant: Plant
    """As planned."""
    now: dict[str, Any]
    """As ``Tracker.now`` gives it."""
    desk: Desk
    scales: dict[str, Belt]


class ExerciseRun:
    """``injected`` are an instructor's faults. Without ``watched`` there is no twin, for speed."""

    def __init__(
        self, exercise: Exercise, seed: int, injected: Iterable[Fault] = (), watched: bool = True
    ) -> None:
        self.exercise, self.seed = exercise, seed
        self.step = 0
        """Periods of the sensors since the trainee took over."""
        self.log: list[tuple[int, Order]] = []
        self.radio: list[tuple[float, str]] = []
        plant, spec = exercise.plant, exercise.spec
        self.true_plant = TruePlant(
            plant, seed, exercise.start - WARM_UP_S, 60 * spec.crew_comes_after_min
        )
        self.tracker = Tracker(plant) if watched else None
        self._points: list[Point] = []
        self._feed_tph = 0.0
        self._scales = {
            name: deque([0.0] * 3 * STEPS_PER_MIN, maxlen=3 * STEPS_PER_MIN)
            for name in plant.instruments.scales
        }
        self._to_come: list[tuple[float, Fault]] = []
        self._held_since: dict[int, float] = {}
        for fault in spec.faults:
            due = fault.due(plant, exercise.start)
            rng = random_stream(
                seed, "exercise", "time", round(due - exercise.start)
            )  # Ties stay ties.
            self._to_come.append((due + 60 * fault.vary_min * rng.uniform(-1, 1), fault))
        for extra in injected:
            self.inject(extra)
        while self.ts < exercise.start:
            self._move()
        self.record = RunHistory(self.true_plant, self._seen())

    @property
    def ts(self) -> float:
        return self.true_plant.run.ts

    @property
    def steps(self) -> int:
        return self.exercise.spec.minutes * STEPS_PER_MIN

    @property
    def is_over(self) -> bool:
        return self.step >= self.steps

    def screen(self) -> OperatorView:
        scales = {
            name: Belt(
                np.reshape(read, (-1, STEPS_PER_MIN)).mean(axis=1).tolist(),
                self.exercise.planned_tph[name],
            )
            for name, read in self._scales.items()
        }
        minute = self.step / STEPS_PER_MIN
        return OperatorView(
            minute, self.exercise.plant, self._seen(), self.true_plant.desk(), scales
        )

    def drain(self) -> list[Point]:
        """The twin's series, as far as they are new or revised."""
        points, self._points = self._points, []
        return points + (self.tracker.drain() if self.tracker else [])

    def inject(self, fault: Fault) -> None:
        self._to_come.append((fault.due(self.exercise.plant, self.exercise.start), fault))

    def give(self, order: Order) -> None:
        """Give an order now. One that is refused raises ``InputError``, and leaves no trace."""
        if self.is_over:
            raise InputError("the exercise is over")
        order.give(self.true_plant)
        if isinstance(order, EntryOrder) and self.tracker:
            self.tracker.take(order.reading())
        self.log.append((self.step, order))
        self.record.ordered(self.ts, order)

    def advance(self, steps: int) -> None:
        for _ in range(min(steps, self.steps - self.step)):
            self._strike()
            self._move()
            self.step += 1
            self.record.stepped()
            if self.step % STEPS_PER_MIN == 0:
                self.record.close_minute(self._seen())

    def replay(self, log: Iterable[tuple[int, Order]], until: int) -> None:
        """Give logged orders at their steps, and run on to the step ``until``."""
        for step, order in log:
            self.advance(step - self.step)
            self.give(order)
        self.advance(until - self.step)

    def _strike(self) -> None:
        for number, (due, fault) in enumerate(self._to_come):
            if due > self.ts:
                continue
            if fault.once:
                if not fault.once.holds(self.true_plant, self._feed_tph):
                    self._held_since.pop(number, None)
                    continue
                if self.ts < self._held_since.setdefault(number, self.ts) + 60 * fault.once.for_min:
                    continue
            self._to_come[number] = float("inf"), fault
            fault.strike(self.true_plant)
            self.record.fault_events.append(FaultEvent(self.ts, fault))
            if fault.radio:
                self.radio.append((self.ts, fault.radio))

    def _move(self) -> None:
        before_kg = self._fed_kg()
        readings = self.true_plant.step()
        self._feed_tph = (self._fed_kg() - before_kg) * 3.6 / PERIOD_S
        rates = {r.source: cast(float, r.value) for r in readings if r.signal == "rate_tph"}
        for name, read in self._scales.items():
            read.append(rates.get(name, read[-1]))
        if self.tracker:
            if self.tracker.plant is not self.true_plant.known:
                self._points = self.drain()
                self.tracker = Tracker(self.true_plant.known, self.tracker.snapshot())
            while self.true_plant.zeroed:
                self.tracker.estimator.zeroed(self.true_plant.zeroed.pop())
                self.tracker.follower.apply_estimates()
            for reading in readings:
                self.tracker.take(reading)

    def _fed_kg(self) -> float:
        return float(mass_of(self.true_plant.run.line.fed()).sum())

    def _seen(self) -> dict[str, Any]:
        return self.tracker.now() if self.tracker else {}
