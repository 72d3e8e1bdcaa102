"""A run's score from 0 to 100, from what really happened. The weights and spans are assumed."""

from typing import NamedTuple

from twin.training.exercise import recovery
from twin.training.exercise_run import ExerciseRun

WEIGHTS = {"in_grade": 35, "recovery": 15, "feed_tph": 30, "response_min": 20}
HINT_POINTS = 2

# How far below its goal each figure earns nothing.
_GRADE_SPAN, _RECOVERY_SPAN = 0.35, 0.08
_LEAST_FEED = 0.7  # Of its goal.
_LATEST = 3.0  # Times its goal.


class Part(NamedTuple):
    value: float | None
    """``None`` if there was nothing to measure, or, of the response, no answer."""
    goal: float
    points: float
    most: float


class Score(NamedTuple):
    total: float
    parts: dict[str, Part]
    """By the keys of ``[goals]``. Those that do not apply to the run are left out."""
    hints: int


def score(run: ExerciseRun, hints: int = 0) -> Score:
    """Before the end it is the score so far."""
    exercise, history = run.exercise, run.history
    goals, plant = exercise.goals, exercise.plant
    fed_kg, made_kg = history.so_far()
    feed_tph = 3.6 * fed_kg / max(run.ts - exercise.start, 1.0)
    fed = feed_tph / goals["feed_tph"]
    # A line that hardly runs sorts very well, and must not be paid for that.
    worked = min(fed / _LEAST_FEED, 1.0)

    earned: dict[str, tuple[float | None, float]] = {}
    if any(product.grades and product.bale_kg for product in plant.products.values()):
        in_grade, bales = history.bales()
        share = in_grade / bales if bales else None
        earned["in_grade"] = share, worked * _ramp(share or 0, goals["in_grade"], _GRADE_SPAN)
    recovered = recovery(plant, made_kg)
    earned["recovery"] = recovered, worked * _ramp(recovered, goals["recovery"], _RECOVERY_SPAN)
    earned["feed_tph"] = feed_tph, _ramp(fed, 1.0, 1 - _LEAST_FEED)
    if response := _response(run):
        earned["response_min"] = response[0], worked * response[1]

    scale = 100 / sum(WEIGHTS[key] for key in earned)
    parts = {
        key: Part(value, goals[key], scale * WEIGHTS[key] * share, scale * WEIGHTS[key])
        for key, (value, share) in earned.items()
    }
    total = sum(part.points for part in parts.values()) - HINT_POINTS * hints
    return Score(min(max(total, 0.0), 100.0), parts, hints)


def _response(run: ExerciseRun) -> tuple[float | None, float] | None:
    """The mean minutes to an answer, and the share of the points. A fresh fault does not count."""
    goal_min, minutes = run.exercise.goals["response_min"], []
    for event in run.history.fault_events:
        if event.fault.needs_answer and event.answered_ts is not None:
            minutes.append((event.answered_ts - event.ts) / 60)
        elif event.fault.needs_answer and run.ts - event.ts > 60 * goal_min:
            minutes.append(float("inf"))
    if not minutes:
        return None
    answered = [m for m in minutes if m < float("inf")]
    shares = [_ramp(-m / goal_min, -1.0, _LATEST - 1) for m in minutes]
    return sum(answered) / len(answered) if answered else None, sum(shares) / len(shares)


def _ramp(value: float, goal: float, span: float) -> float:
    """1 at the goal and above, 0 at ``span`` below it, and linear between.

    >>> _ramp(0.8, goal=0.9, span=0.4), _ramp(0.95, 0.9, 0.4), _ramp(0.1, 0.9, 0.4)
    (0.75, 1.0, 0.0)
    """
    return round(min(max(1 - (goal - value) / span, 0.0), 1.0), 12)
