"""Why a run lost each of the points that it lost."""

from collections import Counter, defaultdict
from typing import NamedTuple

from twin.model.plant import Plant
from twin.render.formatter import Formatter, counted, number, percent, span
from twin.training.exercise import recoveries
from twin.training.exercise_run import ExerciseRun
from twin.training.history import Minute
from twin.training.score import (
    HINT_POINTS,
    LEAST_FEED,
    PARTS,
    RunGoals,
    as_written,
    responses,
    score,
)

_NAMED = 3  # The most causes in one sentence.


class LostPoints(NamedTuple):
    part: str
    points: float
    words: str

    @property
    def shown(self) -> str:
        return f"{number(-max(self.points, 0.1), 1)} points"


def lost_points(
    run: ExerciseRun, reference: ExerciseRun, hints: int = 0, goals: RunGoals | None = None
) -> list[LostPoints]:
    """The largest loss first. They add up to 100 less the score."""
    result = score(run, hints, goals)
    causes = {
        "in_grade": _off_grade(run),
        "recovery": _missed(run, reference),
        "feed_tph": _not_fed(run, reference),
        "response_min": _late(run, goals or as_written(run)),
    }
    feed, lost = result.parts["feed_tph"], []
    fed = (feed.value or 0.0) / feed.goal
    for key, part in result.parts.items():
        is_short = key == "response_min" or (part.value or 0.0) < part.goal
        words = [causes[key]] if is_short else []
        if fed < LEAST_FEED and key != "feed_tph":
            words.append(
                f"The line fed only {percent(fed, 0)} of its goal, so this part earned at most "
                f"{percent(fed / LEAST_FEED, 0)} of its points."
            )
        if part.most - part.points > 1e-6:
            lost.append(LostPoints(PARTS[key], part.most - part.points, " ".join(words).strip()))
    if cost := min(HINT_POINTS * hints, sum(part.points for part in result.parts.values())):
        lost.append(LostPoints("Hints", cost, f"You took {counted(hints, 'hint')}."))
    return sorted(lost, key=lambda each: -each.points)


def standstills(plant: Plant, minutes: list[Minute]) -> str:
    """For how long the line was stopped, and why. Empty if it ran throughout."""
    reasons = Counter(minute.held_by for minute in minutes if minute.held_by)
    told = [f"{n} min because {why.describe(plant)}" for why, n in reasons.most_common(_NAMED)]
    stood = f"The line was stopped for {reasons.total()} of {len(minutes)} min"
    return f"{stood}: {', '.join(told)}." if told else ""


def _not_fed(run: ExerciseRun, reference: ExerciseRun) -> str:
    def running_tph(minutes: list[Minute]) -> float | None:
        fed_kg = [minute.fed_kg for minute in minutes if not minute.held_by]
        return 0.06 * sum(fed_kg) / len(fed_kg) if fed_kg else None

    plant, own, theirs = run.exercise.plant, run.history.minutes, reference.history.minutes
    fmt, words = Formatter(plant), [standstills(plant, own)]
    if (own_tph := running_tph(own)) is not None:
        words.append(f"While it ran, the line took {fmt.rate(own_tph)}.")
    stood = f"The reference operator had {sum(bool(m.held_by) for m in theirs)} min of stops"
    their_tph = running_tph(theirs)
    words.append(f"{stood}." if their_tph is None else f"{stood}, and fed {fmt.rate(their_tph)}.")
    return " ".join(words)


def _off_grade(run: ExerciseRun) -> str:
    plant = run.exercise.plant
    made, off = defaultdict[str, float](float), defaultdict[str, float](float)
    for name, size, is_in_grade in run.history.bales():
        made[name] += size
        off[name] += 0.0 if is_in_grade else size
    told = [
        f"{number(size, 1)} of {number(made[name], 1)} bales of {plant.label(name)}"
        for name, size in sorted(off.items(), key=lambda each: -each[1])[:_NAMED]
        if size
    ]
    return f"Off grade: {', '.join(told)}." if told else "No bale was made."


def _missed(run: ExerciseRun, reference: ExerciseRun) -> str:
    plant = run.exercise.plant
    own, theirs = (recoveries(plant, each.history.so_far()[1]) for each in (run, reference))
    gaps = {name: theirs.get(name, 0.0) - share for name, share in own.items()}
    worst = sorted(gaps, key=gaps.__getitem__, reverse=True)[:_NAMED]
    told = [
        f"{percent(own[name])} of {plant.label(name)} (the reference operator: "
        f"{percent(theirs.get(name))})"
        for name in worst
        if name == worst[0] or gaps[name] > 0.01
    ]
    return f"You recovered {', '.join(told)}." if told else "Nothing was sorted."


def _late(run: ExerciseRun, goals: RunGoals) -> str:
    plant, words = run.exercise.plant, []
    for event, minutes, share in responses(run, goals):
        if share < 1:
            did = "gave no answer" if minutes is None else f"answered after {span(60 * minutes)}"
            words.append(
                f"{Formatter(plant).time(event.ts)}: {event.words.rstrip('.')}. You {did}; the "
                f"goal was to {event.fault.answer(plant)} within {span(60 * goals.response_min)}."
            )
    return " ".join(words)
