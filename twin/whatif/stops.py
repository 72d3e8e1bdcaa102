"""The stops of a recorded shift, and what becomes of them on a changed plant."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from twin.core.randomness import random_stream
from twin.core.readings import FEED
from twin.model.plant import Plant
from twin.model.stops import Failure

_CAUSES = {"down": "failure", "clogged": "clog", "planned": "cleaning"}
_SAME_TIME_S = 15.0  # States are read only so often.
_DRAWS = 200

Planned = list[tuple[float, float]]
"""For ``Upkeep.plan``: ages and lengths in seconds."""


class RecordedStop(NamedTuple):
    """A stop that was recorded. Times are Unix seconds."""

    machine: str
    """``feed`` if the whole line was held."""
    cause: Literal["failure", "clog", "cleaning", "hold"]
    start: float
    end: float
    unseen_s: float = 0.0
    """How much longer it may have lasted, behind a pause or the end of the record."""
    reason: str = ""


def recorded_stops(
    plant: Plant, points: Iterable[dict[str, Any]], start: float, end: float
) -> list[RecordedStop]:
    """From points of the ``stop`` series, in order of time. A pause cuts no stop in two."""
    halts: list[RecordedStop] = []
    latest: dict[str, int] = {}
    for point in points:
        machine, state = point["source"], point.get("state")
        if state not in _CAUSES or machine not in (FEED, *plant.units, *plant.balers):
            continue
        since, until = max(point["ts"], start), min(point["ts"] + point["seconds"], end)
        if until <= since:
            continue
        phase = plant.calendar.phase(plant.zone, until + _SAME_TIME_S)
        resumes = until if phase.works else phase.until
        cause: Any = "hold" if machine == FEED else _CAUSES[state]
        reason = point["reason"] if isinstance(point.get("reason"), str) else ""
        halt = RecordedStop(
            machine, cause, since, until, math.inf if resumes >= end else resumes - until
        )
        last = halts[latest[machine]] if machine in latest else None
        if last and last.cause == cause and since < last.end + last.unseen_s + _SAME_TIME_S:
            halts[latest[machine]] = halt._replace(start=last.start, reason=last.reason or reason)
        else:
            latest[machine] = len(halts)
            halts.append(halt._replace(reason=reason))
    return halts


def law_of(plant: Plant, machine: str, cause: str) -> Failure | None:
    return getattr(plant.units.get(machine) or plant.balers.get(machine), cause, None)


def refitted(
    halts: Sequence[RecordedStop], was: Plant, plant: Plant, removed: frozenset[int], seed: int
) -> dict[int, RecordedStop]:
    """The recorded stops that the changed plant has too, by their number, each with its new end.

    A longer ``mtbf_min`` thins breakdowns out, ``mttr_min`` scales the work, and the wait for the
    crew is worked out anew.
    """
    kept, free = {}, _free_hands(plant, len(halts))
    for number, (halt, work_s) in enumerate(zip(halts, _work_s(halts, was), strict=True)):
        before, law = (law_of(p, halt.machine, halt.cause) for p in (was, plant))
        rng = random_stream(seed, halt.machine, "recorded stop", number)
        rarer = law.mtbf_min / before.mtbf_min if law and before else 1.0
        spared = rng.random() * rarer > 1 and halt.cause == "failure"
        if number in removed or spared or (before and not law):
            continue
        if halt.machine not in (FEED, *plant.units, *plant.balers):
            continue
        seen_s = work_s or halt.end - halt.start
        length_s = seen_s
        if before and law:
            if halt.unseen_s > _SAME_TIME_S:
                more_s = _beyond(before.draw_length_s, seen_s, rng)
                length_s += min(more_s, halt.unseen_s - _SAME_TIME_S)
            length_s *= law.mttr_min / before.mttr_min
        begins = max(halt.start, free[0]) if work_s else halt.start
        if work_s:
            heapq.heapreplace(free, begins + min(length_s, seen_s if halt.unseen_s else math.inf))
        kept[number] = halt._replace(end=begins + length_s)
    return kept


def _work_s(halts: Sequence[RecordedStop], plant: Plant) -> Iterator[float]:
    """How long the crew worked on each stop, or 0 if the stop cannot have had the crew."""
    free = _free_hands(plant, len(halts))
    for halt in halts:
        work_s = halt.end - max(halt.start, free[0])
        if halt.cause == "hold" or work_s < _SAME_TIME_S:
            yield 0.0
        else:
            heapq.heapreplace(free, halt.end)
            yield work_s


def _free_hands(plant: Plant, most: int) -> list[float]:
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
    for _ in range(_DRAWS):
        if (drawn_s := draw(rng)) > least_s:
            return drawn_s - least_s
    return draw(rng)
