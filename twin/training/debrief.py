"""The debrief: a run beside doing nothing and the reference operator, with the same seed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from twin.model.plant import Plant
from twin.model.spec import Array
from twin.render.formatter import Formatter, percent, span
from twin.training.exercise_run import STEPS_PER_MIN, ExerciseRun
from twin.training.faults import Fault
from twin.training.history import Minute
from twin.training.lost_points import LostPoints, lost_points, standstills
from twin.training.policies import play
from twin.training.score import RunGoals, Score, is_won, score

_OTHERS = ("none", "reference")
_MOMENT_MIN = 5


class Event(NamedTuple):
    ts: float
    lane: Literal["happened", "saw", "did"]
    words: str


class Moment(NamedTuple):
    start: float
    end: float
    lost_kg: float
    """Of good product: target material that reached its product while that was in grade."""
    words: str


@dataclass(frozen=True)
class Debrief:
    score: Score
    others: dict[str, Score]
    """Of the policies ``none`` and ``reference``."""
    timeline: list[Event]
    reference_did: list[Event]
    costliest: Moment
    lost: list[LostPoints]


def debrief(
    run: ExerciseRun, injected: Iterable[Fault] = (), hints: int = 0, goals: RunGoals | None = None
) -> Debrief:
    faults = list(injected)
    others = {name: play(run.exercise, name, run.seed, faults) for name in _OTHERS}
    return Debrief(
        score(run, hints, goals),
        {name: score(other, goals=goals) for name, other in others.items()},
        timeline(run),
        [event for event in timeline(others["reference"]) if event.lane == "did"],
        costliest(run.exercise.plant, run.history.minutes, others["reference"].history.minutes),
        lost_points(run, others["reference"], hints, goals),
    )


def timeline(run: ExerciseRun) -> list[Event]:
    plant, history, start = run.exercise.plant, run.history, run.exercise.start
    events = [Event(each.ts, "happened", each.words) for each in history.fault_events]
    events += _state_changes(plant, history.minutes)
    events += [Event(ts, "saw", f"Radio: {said}") for ts, said in run.radio]
    events += [Event(ts, "saw", f"Alarm: {title}") for (_, ts), title in history.alarms.items()]
    last_given: dict[str, int] = {}
    for step, order in run.log:
        # A policy that insists on an order gives it again each minute.
        if last_given.get(same := repr(order)) != step - STEPS_PER_MIN:
            events.append(Event(start + 60 * step / STEPS_PER_MIN, "did", order.describe(plant)))
        last_given[same] = step
    return sorted(events, key=lambda event: event.ts)


def _state_changes(plant: Plant, minutes: list[Minute]) -> Iterable[Event]:
    """When the line stopped and ran again, and when a product left its grade and came back."""
    held_by, off = None, set[str]()
    for minute, following in zip(minutes, [*minutes[1:], *minutes[-1:]], strict=True):
        ts = minute.ts - 60
        if minute.held_by != held_by:
            held_by = minute.held_by
            why = held_by and held_by.describe(plant)
            text = f"The line was stopped, because {why}" if why else "The line ran again"
            yield Event(ts, "happened", text)
        if not (minute.held_by or following.held_by):
            now, later = _off_grade(plant, minute), _off_grade(plant, following)
            for name in sorted((now & later) - off):
                yield Event(ts, "happened", f"{plant.label(name)} went off grade")
            for name in sorted(off - now - later):
                yield Event(ts, "happened", f"{plant.label(name)} was back in grade")
            off = (off | (now & later)) & (now | later)


def _off_grade(plant: Plant, minute: Minute) -> set[str]:
    return {
        name
        for name, kg in minute.made_kg.items()
        if plant.products[name].grades and sum(kg.values()) > 1e-6
        if plant.products[name].grade(kg, minute.water_kg[name]) is None
    }


def good_kg(plant: Plant, minutes: list[Minute]) -> Array:
    """``[minute, product]``: the target material that reached it while it was in grade."""
    good = np.zeros((len(minutes), len(plant.products)))
    for row, minute in zip(good, minutes, strict=True):
        off = _off_grade(plant, minute)
        for number, (name, spec) in enumerate(plant.products.items()):
            if name not in off:
                row[number] = sum(minute.made_kg[name].get(m, 0.0) for m in spec.targets)
    return good


def costliest(plant: Plant, own: list[Minute], reference: list[Minute]) -> Moment:
    """The five minutes that lost the most good product, against the reference's usual minute.

    Tonnes that were not fed count only as far as the reference fed more in all. So a cleaning that
    it needed too is not blamed, but the wait for it is.
    """
    out_kg, their_out_kg = (
        np.array([sum(sum(kg.values()) for kg in minute.made_kg.values()) for minute in run])
        for run in (own, reference)
    )
    ran = their_out_kg >= their_out_kg.max() / 2
    usual_out_kg = max(float(np.median(their_out_kg[ran])), 1e-9)
    usual_yield = np.median(good_kg(plant, reference)[ran], axis=0) / usual_out_kg
    short_kg = np.maximum(usual_out_kg - out_kg, 0)
    behind_kg = max(their_out_kg[: len(own)].sum() - out_kg.sum(), 0)
    needless = min(behind_kg / max(short_kg.sum(), 1e-9), 1)
    lost_kg = np.outer(out_kg + needless * short_kg, usual_yield) - good_kg(plant, own)

    length = min(_MOMENT_MIN, len(own))
    losses_kg = np.convolve(lost_kg.sum(axis=1), np.ones(length), "valid")
    first = int(np.argmax(losses_kg >= 0.9 * losses_kg.max()))  # The first of near equals.
    window, loss_kg = slice(first, first + length), float(losses_kg[first])
    fmt, start, end = Formatter(plant), own[first].ts - 60, own[first + length - 1].ts
    if loss_kg < 0.05 * length * usual_out_kg:
        text = "In no five minutes did you lose much more than the reference operator."
        return Moment(start, end, 0.0, f"{standstills(plant, own)} {text}".strip())
    product = list(plant.products)[int(lost_kg[window].sum(axis=0).argmax())]
    text = f"From {fmt.time(start)} to {fmt.time(end)}, {_cause(plant, own[window], product)}. "
    text += f"That cost about {fmt.weight(round(loss_kg, -1))} of good product."
    return Moment(start, end, loss_kg, text)


def _cause(plant: Plant, minutes: list[Minute], product: str) -> str:
    reasons = [minute.held_by for minute in minutes if minute.held_by]
    if len(reasons) >= 2:
        mostly = max(reasons, key=reasons.count).describe(plant)
        return f"the line was stopped for {len(reasons)} min, because {mostly}"
    spec, label = plant.products[product], plant.label(product)
    if off := [m for m in minutes if product in _off_grade(plant, m)]:
        purity = min(spec.purity(m.made_kg[product]) or 0.0 for m in off)
        over = spec.grades[-1].exceeded(off[0].made_kg[product], off[0].water_kg[product])
        if over and purity >= spec.grades[-1].min_purity:
            return f"{label} was off grade, with {over[0].label(plant.material_label)} too high"
        return f"{label} was off grade, with a purity as low as {percent(purity)}"
    feed_tph = sum(minute.fed_kg for minute in minutes) * 0.06 / len(minutes)
    if feed_tph < 0.9 * plant.feed_tph:
        return f"the line took only {Formatter(plant).rate(feed_tph)}"
    return f"a lot of {label} went to the wrong product"


def shown(key: str, value: float | None, fmt: Formatter) -> str:
    """A part's value or goal, with its unit."""
    if key == "response_min":
        return "no answer" if value is None else span(60 * value)
    return fmt.rate(value or 0.0) if key == "feed_tph" else percent(value, 1)


def as_json(
    run: ExerciseRun, result: Score, lost: list[LostPoints], notice: str
) -> Mapping[str, object]:
    """What ``twin train --json`` prints of a run."""
    start = run.exercise.start
    return {
        "exercise": run.exercise.name,
        "seed": run.seed,
        "score": result.total,
        "parts": {key: part._asdict() for key, part in result.parts.items()},
        "hints": result.hints,
        "is_won": is_won(result.total),
        "lost": [each._asdict() for each in lost],
        "notice": notice,
        "timeline": [
            {"minute": (ts - start) / 60, "lane": lane, "words": words}
            for ts, lane, words in timeline(run)
        ],
    }
