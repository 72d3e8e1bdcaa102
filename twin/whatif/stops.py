"""The stops of a recorded period, and what becomes of them on a changed plant."""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from twin.core.measures import WEEK_S
from twin.core.randomness import excess_s, random_stream
from twin.core.readings import FEED
from twin.core.stop import Stop
from twin.model.plant import Plant
from twin.model.stops import Failure
from twin.queries.figures import Figures
from twin.queries.periods import ReportPeriod
from twin.stores.protocol import SeriesStore

_SAME_TIME_S = 15.0  # States are read only so often.

Planned = list[tuple[float, float]]
"""For ``Maintenance.plan``: ages and lengths in seconds."""


@dataclass(frozen=True)
class RecordedStop(Stop):
    """A stop, cut to the start and the end of a period."""

    unseen_s: float = 0.0
    """How much longer it may have lasted, behind a pause or the end of the record."""


def recorded_stops(
    plant: Plant, series: SeriesStore, start: float, end: float
) -> list[RecordedStop]:
    """The stops of a period, in order of time. The parts before and after a pause are joined."""
    stops: list[RecordedStop] = []
    latest: dict[str, int] = {}
    since_a_week = Figures(plant, series, ReportPeriod("", start - WEEK_S, end), end)
    for whole in reversed(since_a_week.stops()):
        since, until = max(whole.start, start), min(whole.end, end)
        if until <= since or whole.machine not in (FEED, *plant.units, *plant.balers):
            continue
        phase = plant.calendar.phase(plant.zone, until + _SAME_TIME_S)
        is_overtime = not plant.calendar.is_in_shift(plant.zone, whole.start)
        resumes = until if phase.works or (is_overtime and whole.lost_kg) else phase.until
        unseen_s = math.inf if resumes >= end else resumes - until
        stop = replace(RecordedStop(**vars(whole)), start=since, end=until, unseen_s=unseen_s)
        last = stops[latest[stop.machine]] if stop.machine in latest else None
        if last and last.cause == stop.cause and since < last.end + last.unseen_s + _SAME_TIME_S:
            joined = replace(stop, start=last.start, reason=last.reason or stop.reason)
            stops[latest[stop.machine]] = replace(joined, lost_kg=last.lost_kg + stop.lost_kg)
        else:
            latest[stop.machine] = len(stops)
            stops.append(stop)
    return stops


def refitted(
    stops: Sequence[RecordedStop], was: Plant, plant: Plant, removed: frozenset[int], seed: int
) -> dict[int, RecordedStop]:
    """The recorded stops that the changed plant has too, by their number, each with its new end.

    A longer ``mtbf_min`` thins breakdowns out, ``mttr_min`` scales the work, and the wait for the
    crew is worked out anew.
    """
    kept, free = {}, _free_crew(plant, len(stops))
    for number, (stop, work_s) in enumerate(zip(stops, _work_s(stops, was), strict=True)):
        laws = (p.stop_law(stop.machine, stop.cause) for p in (was, plant))
        before, law = (None, None) if stop.is_bypassed else laws
        rng = random_stream(seed, stop.machine, "recorded stop", number)
        rarer = law.mtbf_min / before.mtbf_min if law and before else 1.0
        spared = rng.random() * rarer > 1 and stop.cause == "failure"
        if number in removed or spared or (before and not law):
            continue
        if stop.machine not in (FEED, *plant.units, *plant.balers):
            continue
        length_s = seen_s = work_s or stop.seconds
        if before and law:
            if stop.unseen_s > _SAME_TIME_S:
                more_s = _beyond(before.draw_length_s, seen_s, rng)
                length_s += min(more_s, stop.unseen_s - _SAME_TIME_S)
            length_s *= law.mttr_min / before.mttr_min
        begins = max(stop.start, free[0]) if work_s else stop.start
        if work_s:
            heapq.heapreplace(free, begins + min(length_s, seen_s if stop.unseen_s else math.inf))
        kept[number] = replace(stop, end=begins + length_s)
    return kept


def _work_s(stops: Sequence[RecordedStop], plant: Plant) -> Iterator[float]:
    """How long the crew worked on each stop, or 0 if the stop cannot have had the crew."""
    free = _free_crew(plant, len(stops))
    for stop in stops:
        work_s = stop.end - max(stop.start, free[0])
        if stop.cause == "hold" or stop.is_bypassed or work_s < _SAME_TIME_S:
            yield 0.0
        else:
            heapq.heapreplace(free, stop.end)
            yield work_s


def _free_crew(plant: Plant, most: int) -> list[float]:
    """A heap of the times from which each of the crew is free."""
    return [-math.inf] * (plant.crew.size if plant.crew else most)


def next_clog(law: Failure, clear_s: float, rng: np.random.Generator) -> tuple[float, float]:
    """After ``clear_s`` of age without a clog: the further age to the next, and its length."""
    return max(_beyond(law.draw_uptime_s, clear_s, rng), 1e-3), law.draw_length_s(rng)


def further_failures(
    before: Failure | None, law: Failure | None, seconds: float, rng: np.random.Generator
) -> Planned:
    """The breakdowns that a shorter ``mtbf_min`` adds to the recorded ones. No others follow."""
    planned: Planned = []
    per_s = (1 / law.mtbf_min if law else 0) / 60 - (1 / before.mtbf_min if before else 0) / 60
    age_s = 0.0
    while law and per_s > 0 and (age_s := age_s + max(rng.exponential(1 / per_s), 1)) < seconds:
        planned.append((age_s, law.draw_length_s(rng)))
    return [*planned, (math.inf, 0.0)]


def _beyond(
    draw: Callable[[np.random.Generator], float], least_s: float, rng: np.random.Generator
) -> float:
    """By how much a draw exceeds ``least_s``, given that it does. Else, a fresh draw."""
    return excess_s(draw, least_s, rng) or draw(rng)
