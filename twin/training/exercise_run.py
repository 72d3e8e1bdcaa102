"""One run of an exercise. The same seed and the same log always give the same run."""

import math
from collections import deque
from collections.abc import Iterable
from itertools import count
from typing import NamedTuple, cast

import numpy as np

from twin.core.errors import InputError
from twin.core.randomness import random_stream
from twin.core.readings import FEED, Reading
from twin.core.series import Point
from twin.core.status import LiveState, Status
from twin.emulation.emulator import PERIOD_S
from twin.engine.scheduler import Turn
from twin.model.plant import Plant
from twin.stores.journal import Arrived, Imported
from twin.tracking.pipeline import Pipeline
from twin.training.exercise import WARM_UP_S, Exercise
from twin.training.faults import Fault
from twin.training.history import FaultEvent, RunHistory
from twin.training.orders import EntryOrder, Order
from twin.training.true_plant import Desk, TruePlant

STEPS_PER_MIN = 60 // PERIOD_S


class ScaleView(NamedTuple):
    """What a belt scale shows, right or wrong."""

    tph: list[float]
    """Its means over each of the last three minutes, the newest last."""
    planned_tph: float


class AuditResult(NamedTuple):
    ts: float
    """When it was handed in."""
    product: str
    sample_kg: float
    purity: float
    planned_purity: float
    twin_purity: float | None
    """The twin's estimate just before it."""


class OperatorView(NamedTuple):
    """All that a trainee can see. A policy gets nothing else."""

    minute: float
    plant: Plant
    """As planned."""
    now: LiveState | None
    """``None`` in a run without a twin."""
    desk: Desk
    scales: dict[str, ScaleView]
    audits: list[AuditResult]
    """Oldest first."""
    ts: float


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
        crew_comes_after_s = 60 * spec.crew_comes_after_min
        self.true_plant = TruePlant(plant, seed, exercise.start - WARM_UP_S, crew_comes_after_s)
        self.pipeline = Pipeline(plant) if watched else None
        self._points: list[Point] = []
        self._audits: list[AuditResult] = []
        self._numbers = count()
        unread = [0.0] * 3 * STEPS_PER_MIN
        scales = (name for name in plant.instruments.scales if name not in plant.feeds)
        self._scales = {name: deque(unread, len(unread)) for name in scales}
        self._infeeds_tph = dict.fromkeys(plant.infeeds, 0.0)
        """The desk shows their sum."""
        for fault in spec.faults:
            due = fault.due(plant, exercise.start)
            # Faults of one time draw the same number, and so stay together.
            rng = random_stream(seed, "exercise", "time", round(due - exercise.start))
            self._schedule(fault, due + 60 * fault.vary_min * rng.uniform(-1, 1))
        for extra in injected:
            self.inject(extra)
        while self.ts < exercise.start:
            self._move()
        self.history = RunHistory(self.true_plant, self._seen())

    @property
    def ts(self) -> float:
        return self.true_plant.run.ts

    @property
    def steps(self) -> int:
        return self.exercise.spec.minutes * STEPS_PER_MIN

    @property
    def is_over(self) -> bool:
        return self.step >= self.steps

    def view(self) -> OperatorView:
        exercise, minute, scales = self.exercise, self.step / STEPS_PER_MIN, {}
        for name, read in self._scales.items():
            means_tph = np.reshape(read, (-1, STEPS_PER_MIN)).mean(axis=1).tolist()
            scales[name] = ScaleView(means_tph, exercise.planned_tph[name])
        desk, audits = self.true_plant.desk(), list(self._audits)
        return OperatorView(minute, exercise.plant, self._seen(), desk, scales, audits, self.ts)

    def status(self) -> Status:
        """As the operator's pages take it."""
        assert self.pipeline
        return self.pipeline.status()

    def drain(self) -> list[Point]:
        """The twin's series, as far as they are new or revised."""
        points, self._points = self._points, []
        return points + (self.pipeline.drain() if self.pipeline else [])

    def inject(self, fault: Fault) -> None:
        self._schedule(fault, fault.due(self.exercise.plant, self.exercise.start))

    def give(self, order: Order) -> None:
        """Give an order now. One that is refused raises ``InputError``, and leaves no trace."""
        if self.is_over:
            raise InputError("the exercise is over")
        order.give(self.true_plant)
        if isinstance(order, EntryOrder) and self.pipeline:
            self.pipeline.apply(Arrived([order.reading()], self.ts, receipts=[str(len(self.log))]))
        self.log.append((self.step, order))
        self.history.ordered(self.ts, order)

    def advance(self, steps: int) -> None:
        for _ in range(min(steps, self.steps - self.step)):
            self._move()
            self.step += 1
            self.history.stepped()
            if self.step % STEPS_PER_MIN == 0:
                self.history.close_minute(self._seen())

    def replay(self, log: Iterable[tuple[int, Order]], until: int) -> None:
        """Give logged orders at their steps, and run on to the step ``until``."""
        for step, order in log:
            self.advance(step - self.step)
            self.give(order)
        self.advance(until - self.step)

    def _schedule(self, fault: Fault, due: float) -> None:
        true_since, number = math.inf, next(self._numbers)

        def is_triggered() -> bool:
            nonlocal true_since
            if fault.once and not fault.once.holds(self.true_plant):
                true_since = math.inf
                return False
            true_since = min(true_since, self.ts)
            return self.ts >= true_since + 60 * (fault.once.for_min if fault.once else 0)

        def occur() -> None:
            words = fault.told(self.true_plant.known)
            fault.begin(self.true_plant, self.ts)
            self.history.fault_events.append(FaultEvent(self.ts, fault, number, words))
            if fault.radio:
                self.radio.append((self.ts, fault.radio))

        due = max(due, self.exercise.start)
        self.true_plant.scheduler.at(due, occur, Turn.ACTION, is_triggered)

    def _move(self) -> None:
        readings = self.true_plant.step()
        rates = {r.source: cast(float, r.value) for r in readings if r.signal == "rate_tph"}
        self._infeeds_tph |= {name: rates[name] for name in rates.keys() & self._infeeds_tph}
        rates[FEED] = sum(self._infeeds_tph.values())
        for name, read in self._scales.items():
            read.append(rates.get(name, read[-1]))
        self._audits += filter(None, (self._result(r) for r in readings if r.signal == "audit"))
        if self.pipeline:
            if self.pipeline.plant is not self.true_plant.known:
                self._points = self.drain()
                self.pipeline.change_plant(self.true_plant.known)
            self.pipeline.apply(Imported(readings))

    def _result(self, audit: Reading) -> AuditResult | None:
        name, kg, now = audit.source, cast(dict[str, float], audit.value), self._seen()
        spec = self.exercise.plant.products.get(name)
        if not spec or (purity := spec.purity(kg)) is None:
            return None
        planned = spec.purity(self.exercise.planned_mix[name]) or 0.0
        estimate = now["products"][name]["purity"] if now else None
        return AuditResult(self.ts, name, sum(kg.values()), purity, planned, estimate)

    def _seen(self) -> LiveState | None:
        return self.pipeline.now() if self.pipeline else None
