"""A run's score from 0 to 100, from what really happened. The weights and spans are assumed."""

from typing import NamedTuple

from twin.model.plant import Plant
from twin.model.spec import Positive, Share, Spec
from twin.training.exercise import mean_recovery
from twin.training.exercise_run import ExerciseRun
from twin.training.history import FaultEvent

PARTS = {
    "in_grade": "Bales in grade",
    "recovery": "Recovery",
    "feed_tph": "Throughput",
    "response_min": "Response time",
}
WEIGHTS = {"in_grade": 35, "recovery": 15, "feed_tph": 30, "response_min": 20}
HINT_POINTS = 2
WINNING_POINTS = 85

# How far below its goal each figure earns nothing.
_GRADE_SPAN, _RECOVERY_SPAN = 0.35, 0.08
LEAST_FEED = 0.7  # Of its goal.
_LATEST = 3.0  # Times its goal.


class RunGoals(Spec):
    """What earns full marks on one seed."""

    in_grade: Share
    recovery: Share
    feed_tph: Positive
    response_min: Positive
    unscored: tuple[int, ...] = ()
    """The numbers of the faults that the reference operator did not answer either."""
    notice: str = ""
    """Why there is little to win, if that is so."""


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

    @property
    def output(self) -> float:
        """Out of 100, by the parts that measure what the line made."""
        parts = [part for key, part in self.parts.items() if key != "response_min"]
        return 100 * sum(part.points for part in parts) / sum(part.most for part in parts)


def is_won(total: float) -> bool:
    """By the score as it is shown."""
    return round(total) >= WINNING_POINTS


def most_points(plant: Plant, has_response: bool = True) -> dict[str, float]:
    """Of each part. One that does not apply leaves its points to the others."""
    has_grades = any(product.grades and product.bale_kg for product in plant.products.values())
    applies = {"in_grade": has_grades, "response_min": has_response}
    weights = {key: weight for key, weight in WEIGHTS.items() if applies.get(key, True)}
    return {key: 100 / sum(weights.values()) * weight for key, weight in weights.items()}


def as_written(run: ExerciseRun) -> RunGoals:
    return RunGoals.model_validate(run.exercise.goals)


def score(run: ExerciseRun, hints: int = 0, goals: RunGoals | None = None) -> Score:
    """Before the end it is the score so far. Without ``goals``, those of the file hold."""
    exercise, history = run.exercise, run.history
    goals, plant = goals or as_written(run), exercise.plant
    fed_kg, made_kg = history.so_far()
    feed_tph = 3.6 * fed_kg / max(run.ts - exercise.start, 1.0)
    fed = feed_tph / goals.feed_tph
    # A line that hardly runs sorts very well, and must not get points for that.
    worked = min(fed / LEAST_FEED, 1.0)

    bales, recovered, answers = (
        history.bales(),
        mean_recovery(plant, made_kg),
        responses(run, goals),
    )
    count = sum(size for _, size, _ in bales)
    in_grade = sum(size for _, size, is_in_grade in bales if is_in_grade) / count if count else None
    minutes = [answer.minutes for answer in answers if answer.minutes is not None]
    earned = {
        "in_grade": (in_grade, worked * _ramp(in_grade or 0, goals.in_grade, _GRADE_SPAN)),
        "recovery": (recovered, worked * _ramp(recovered, goals.recovery, _RECOVERY_SPAN)),
        "feed_tph": (feed_tph, _ramp(fed, 1.0, 1 - LEAST_FEED)),
        "response_min": (
            sum(minutes) / len(minutes) if minutes else None,
            worked * sum(answer.share for answer in answers) / max(len(answers), 1),
        ),
    }
    parts = {
        key: Part(earned[key][0], getattr(goals, key), most * earned[key][1], most)
        for key, most in most_points(plant, bool(answers)).items()
    }
    total = sum(part.points for part in parts.values()) - HINT_POINTS * hints
    return Score(min(max(total, 0.0), 100.0), parts, hints)


class FaultResponse(NamedTuple):
    event: FaultEvent
    minutes: float | None
    """``None`` without an answer."""
    share: float
    """Of its points."""


def responses(run: ExerciseRun, goals: RunGoals) -> list[FaultResponse]:
    """To the faults that are scored. A fresh one does not count yet."""
    found, goal_min = [], goals.response_min
    for event in run.history.fault_events:
        if not event.fault.needs_answer or event.number in goals.unscored:
            continue
        if event.answered_ts is not None:
            minutes = (event.answered_ts - event.ts) / 60
            share = _ramp(-minutes / goal_min, -1.0, _LATEST - 1)
            found.append(FaultResponse(event, minutes, share))
        elif run.ts - event.ts > 60 * goal_min:
            found.append(FaultResponse(event, None, 0.0))
    return found


def _ramp(value: float, goal: float, span: float) -> float:
    """1 at the goal and above, 0 at ``span`` below it, and linear between.

    >>> _ramp(0.8, goal=0.9, span=0.4), _ramp(0.95, 0.9, 0.4), _ramp(0.1, 0.9, 0.4)
    (0.75, 1.0, 0.0)
    """
    return round(min(max(1 - (goal - value) / span, 0.0), 1.0), 12)
