"""An attempt that someone is playing: it keeps time, feeds the pages, and saves itself."""

import secrets
import threading
import time
import weakref
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.emulation.emulator import PERIOD_S
from twin.stores.inbox import entry_problem
from twin.stores.sqlite import SqliteStore
from twin.training.attempts import Attempt, Attempts, read_attempt
from twin.training.debrief import Debrief, debrief
from twin.training.exercise import Exercise
from twin.training.exercise_run import STEPS_PER_MIN, ExerciseRun
from twin.training.fairness import fair_seed, goals_on
from twin.training.faults import Fault, problems_of
from twin.training.orders import EntryOrder, Order
from twin.training.score import RunGoals, score

_AWAY_S = 10.0  # With no page open for this long, the attempt pauses.
_KEPT_OPEN = 30  # And any more that are being watched.


class OpenAttempt:
    """Any thread may use it. Time passes only in ``tick``, so a closed page loses nothing."""

    def __init__(
        self, attempt: Attempt, attempts: Attempts, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.attempt, self._attempts, self._clock = attempt, attempts, clock
        self.exercise = attempt.load_exercise()
        self.speed, self.is_running = 10, False
        self.is_taken_over = False
        """From the end of the briefing, until the trainee leaves."""
        self.lock = threading.RLock()
        self._scratch = TemporaryDirectory(prefix="twin-train-", ignore_cleanup_errors=True)
        self._ticked_at, self._owed_s = clock(), 0.0
        self._debrief: Debrief | None = None
        self._restore()

    @property
    def is_watched(self) -> bool:
        """Whether a page has it open."""
        return self._clock() - self._ticked_at <= _AWAY_S

    def set_running(self, is_running: bool) -> None:
        with self.lock:
            self.tick()
            self.is_running, self._owed_s = is_running and not self.run.is_over, 0.0

    def tick(self) -> None:
        """Catch up with the wall clock."""
        with self.lock:
            self.is_running &= self.is_watched
            before, self._ticked_at = self._ticked_at, self._clock()
            if self.is_running:
                owed_s = self._owed_s + self.speed * (self._ticked_at - before)
                steps, self._owed_s = divmod(owed_s, PERIOD_S)
                self.advance(int(steps))

    def advance(self, steps: int) -> None:
        with self.lock:
            if steps and not self.run.is_over:
                self.run.advance(steps)
                self._publish()

    def give(self, order: Order) -> None:
        with self.lock:
            self.run.give(order)
            self._publish()

    def enter(self, entry: Reading) -> None:
        if problem := entry_problem(entry, self.exercise.plant):
            raise InputError(*problem.splitlines())
        fields = {key: getattr(entry, key) for key in ("ts", "source", "signal", "value", "ref")}
        self.give(EntryOrder.model_validate(fields))

    def hint(self) -> None:
        with self.lock:
            self._save(hints=min(self.attempt.hints + 1, len(self.exercise.spec.hints)))

    def inject(self, fault: Fault) -> None:
        """It occurs now, and again at this minute after a rewind."""
        with self.lock:
            if self.run.is_over:
                raise InputError("the exercise is over")
            if problems := [message for _, message in problems_of(fault, self.exercise.plant)]:
                raise InputError(*problems)
            # A little early, so that rounding never makes it a step late.
            minute = max(self.run.step / STEPS_PER_MIN - 1e-3, 0.0)
            fault = fault.model_copy(update={"after_min": minute, "at": None})
            injected, goals = (*self.attempt.injected, fault), self.attempt.goals
            self.run.inject(fault)
            goals = goals and goals_on(self.exercise, self.attempt.seed, injected)
            self._save(injected=injected, goals=goals)

    def rewind(self, minute: float) -> None:
        """Go back, and forget the orders from then on. The seed and the hints taken stay."""
        with self.lock:
            if self.run.is_over:
                raise InputError("the exercise is over; retry the same scenario")
            step = min(max(round(minute * STEPS_PER_MIN), 0), self.run.step)
            log = tuple(line for line in self.run.log if line[0] < step)
            update = {"step": step, "log": log, "rewinds": self.attempt.rewinds + 1}
            self.attempt, self.is_running = self.attempt.model_copy(update=update), False
            self._close_series()
            self._restore()

    def debrief(self) -> Debrief:
        with self.lock:
            if not self.run.is_over:
                raise InputError("the debrief comes at the end")
            if self._debrief is None:
                attempt = self.attempt
                self._debrief = debrief(self.run, attempt.injected, attempt.hints, attempt.goals)
            return self._debrief

    def close(self) -> None:
        with self.lock:
            self._close_series()
            self._scratch.cleanup()

    def _restore(self) -> None:
        self.run: ExerciseRun = self.attempt.replayed(self.exercise)
        store = SqliteStore(Path(self._scratch.name) / f"{self.attempt.rewinds}.sqlite")
        store.write(self.run.drain())
        self.series = store
        """It is another one after a rewind."""
        # At exit too, since Windows cannot delete a file that is open.
        self._close_series = weakref.finalize(self, store.close)
        self._publish()

    def _publish(self) -> None:
        run = self.run
        self.series.write(run.drain())
        self.view, self.status = run.view(), run.status()
        """The same until the next step or order, so that pages may read it without the lock."""
        self.is_running &= not run.is_over
        hints, goals = self.attempt.hints, self.attempt.goals
        total = score(run, hints, goals).total if run.is_over else None
        self._save(step=run.step, log=tuple(run.log), score=total)

    def _save(self, **changes: object) -> None:
        if self.attempt.score is None:  # A finished one is never rewritten.
            self.attempt = self.attempt.model_copy(update=changes)
            self._attempts.save(self.attempt)


class Classroom:
    """The open attempts of one server. They share nothing."""

    def __init__(self, attempts: Attempts) -> None:
        self.attempts = attempts
        self._open: dict[str, OpenAttempt] = {}
        self._lock = threading.Lock()

    def begin(self, exercise: Exercise, trainee: str, seed: int | None = None) -> OpenAttempt:
        """On another seed, if this one leaves nothing to win."""
        first = secrets.randbelow(1_000_000) if seed is None else seed
        return self._begin(exercise, trainee, *fair_seed(exercise, first))

    def retry(self, earlier: OpenAttempt) -> OpenAttempt:
        """With the same seed, and without an instructor's faults."""
        exercise, trainee, seed = earlier.exercise, earlier.attempt.trainee, earlier.attempt.seed
        return self._begin(exercise, trainee, seed, goals_on(exercise, seed))

    def _begin(self, exercise: Exercise, trainee: str, seed: int, goals: RunGoals) -> OpenAttempt:
        attempt = Attempt(
            id=secrets.token_hex(8),
            trainee=trainee,
            began_ts=time.time(),
            exercise=exercise.name,
            title=exercise.spec.title,
            seed=seed,
            goals=goals,
            exercise_text=exercise.text,
            plant_text=exercise.plant_text,
        )
        self.attempts.save(attempt)
        return self.open(attempt.id)

    def open(self, attempt_id: str) -> OpenAttempt:
        """One that is not open is replayed from its file."""
        with self._lock:
            current = self._open.pop(attempt_id, None)
            if current is None:
                current = OpenAttempt(read_attempt(self.attempts.path(attempt_id)), self.attempts)
            self._open[attempt_id] = current
            for key in list(self._open)[:-_KEPT_OPEN]:
                if not self._open[key].is_watched:
                    self._open.pop(key).close()
            return current

    def in_progress(self) -> list[OpenAttempt]:
        with self._lock:
            attempts = [c for c in self._open.values() if c.is_taken_over and not c.run.is_over]
        return sorted(attempts, key=lambda current: current.attempt.began_ts)
