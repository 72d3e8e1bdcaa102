"""Goals that can be reached, and seeds that leave something to win. All margins are assumed."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from twin.core.randomness import random_stream
from twin.core.readings import FEED
from twin.training.exercise import Exercise
from twin.training.exercise_run import ExerciseRun
from twin.training.faults import Fault
from twin.training.policies import play
from twin.training.score import RunGoals, is_won, score

LEAST_LEAD = 5.0
"""Of the reference operator over doing nothing, in points out of 100 for output alone."""

# How far a goal lies behind the reference operator's result.
_GRADE_MARGIN, _RECOVERY_MARGIN, _FEED_MARGIN, _RESPONSE_MARGIN_MIN = 0.02, 0.005, 0.02, 2.0
_LEAST_RUNNING = 0.25  # Of the planned feed.
_MOST_SEEDS, _MOST_MINUTES_TRIED = 10, 1000

_STOPPED = "The line is stopped for most of this scenario, whatever you do."
_NO_LEAD = "There is little to win in this scenario: doing nothing gives almost the same output."


class _Trial(NamedTuple):
    seed: int
    goals: RunGoals


def fair_seed(exercise: Exercise, seed: int) -> tuple[int, RunGoals]:
    """This seed, or else the first that follows from it and leaves something to win.

    If none of a few does, the goals' ``notice`` says so.
    """
    rng, trials = random_stream(seed, "exercise", "other seeds", 0), []
    has_task = any(fault.needs_answer for fault in exercise.spec.faults)
    for _ in range(min(_MOST_SEEDS, _MOST_MINUTES_TRIED // exercise.spec.minutes)):
        trials.append(trial := _Trial(seed, goals_on(exercise, seed)))
        if not trial.goals.notice or (trial.goals.notice == _NO_LEAD and not has_task):
            return trial
        seed = int(rng.integers(1_000_000))
    return min(trials, key=lambda trial: trial.goals.notice == _STOPPED)


def goals_on(exercise: Exercise, seed: int, injected: Iterable[Fault] = ()) -> RunGoals:
    """From what the reference operator achieves with this seed and these faults."""
    faults = list(injected)
    reference, idle = (play(exercise, name, seed, faults) for name in ("reference", "none"))
    goals = _within_reach(reference)
    good, bad = score(reference, goals=goals), score(idle, goals=goals)
    if (good.parts["feed_tph"].value or 0) < _LEAST_RUNNING * exercise.planned_tph[FEED]:
        return goals.model_copy(update={"notice": _STOPPED})
    if is_won(bad.total) or good.output < bad.output + LEAST_LEAD:
        return goals.model_copy(update={"notice": _NO_LEAD})
    return goals


def _within_reach(reference: ExerciseRun) -> RunGoals:
    """A goal of the file holds if the reference operator meets it."""
    exercise, parts = reference.exercise, score(reference).parts
    asked = exercise.goals if exercise.spec.goals else {}

    def goal(key: str, less: float = 0.0, times: float = 1.0) -> float:
        reached = (parts[key].value or 0.0) if key in parts else 0.0
        return asked[key] if reached >= asked.get(key, math.inf) else max(times * reached - less, 0)

    events = [event for event in reference.history.fault_events if event.fault.needs_answer]
    slowest_s = max((e.answered_ts - e.ts for e in events if e.answered_ts), default=0.0)
    response_min = asked.get("response_min", -1.0)
    if slowest_s > 60 * response_min:
        response_min = math.ceil(slowest_s / 60) + _RESPONSE_MARGIN_MIN
    return RunGoals(
        in_grade=goal("in_grade", _GRADE_MARGIN),
        recovery=goal("recovery", _RECOVERY_MARGIN),
        feed_tph=max(goal("feed_tph", times=1 - _FEED_MARGIN), 1e-6),
        response_min=response_min,
        unscored=tuple(event.number for event in events if event.answered_ts is None),
    )
