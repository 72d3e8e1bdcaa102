"""A course for one plant: exercises from easy to hard, each tried before it is kept.

The sizes and times of the faults are assumed, but for the length of a recorded stop.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import tomlkit

from twin.core.errors import InputError
from twin.core.readings import FEED
from twin.core.stop import Stop
from twin.model.balance import solve
from twin.model.detours import chosen_ports, gates, reached
from twin.model.plant import Plant
from twin.render.formatter import Formatter, span
from twin.stores.folder import DataFolder
from twin.stores.protocol import rows_of
from twin.training import faults
from twin.training.exercise import FORMAT, Exercise, Level, easiest_first, parse_exercise
from twin.training.fairness import goals_on
from twin.training.from_recording import fault_table, stop_fault
from twin.training.orders import cleanable_before

PLANT_FILE = "plant.toml"
_TRIAL_SEEDS, _MOST_MISSES, _MOST_DRAFTS = range(4), 1, 4
_STOPS, _SHORTEST_STOP_MIN, _LONGEST_STOP_MIN = 3, 2.0, 25.0
_EARLY = {"after_min": 5, "vary_min": 2}
_BRIEFING = "Take over the line. Keep the throughput high and the bales in grade."


class _Draft(NamedTuple):
    level: Level
    title: str
    briefing: str
    lesson: str
    faults: list[faults.AnyFault]
    minutes: int = 30


class TrainingCourse(NamedTuple):
    exercises: list[Exercise]
    """Each is named as its file, which lies beside ``PLANT_FILE``."""
    left_out: dict[str, str]
    """By topic, the reason."""


def write_course(
    plant_text: str, stops: Iterable[Stop] = (), trying: Callable[[str], object] = str
) -> TrainingCourse:
    """``stops`` are the recorded ones. ``trying`` is told of each topic."""
    try:
        blank = _exercise("", _Draft("easy", "Blank", "", "", []), plant_text)
    except InputError as error:
        causes = (problem.rpartition(": ")[2] for problem in error.problems)
        raise InputError(*(f"the plant allows no exercise: {cause}" for cause in causes)) from None
    kept: dict[str, tuple[_Draft, Exercise]] = {}
    left_out: dict[str, str] = {}

    def keep_first(topic: str, drafts: Iterable[_Draft], reason: str) -> None:
        trying(topic)
        left_out[topic] = reason
        for draft in islice(drafts, _MOST_DRAFTS):
            answers = (fault.answer(blank.plant) for fault in draft.faults if fault.needs_answer)
            hints = [f"When the fault occurs, {answer}." for answer in answers]
            if _is_worth_playing(exercise := _exercise(topic, draft, plant_text, hints)):
                kept[topic] = draft, exercise
                del left_out[topic]
                return
            left_out[topic] = (
                "the sensors do not show the fault, or the right action gains too little"
            )

    plant, stop_drafts = blank.plant, _stops(blank.plant, stops)
    for number in range(1, _STOPS + 1):
        level: Level = "easy" if number == 1 else "medium"
        drafts = (draft._replace(level=level) for draft in stop_drafts)
        keep_first(f"stop-{number}", drafts, "no other machine stops")
    keep_first("feed", _overfeeding(plant), "")
    keep_first("pickers", _absences(blank), "the plant has no pickers")
    keep_first("wear", _wear(plant), "the plant has nothing to clean")
    keep_first("bypass", _bypasses(plant), "the plant has no gate")
    keep_first("scale", _scales(plant), "the feed has no scale")
    keep_first("audit", _audits(blank), "no graded product comes from a machine to clean")
    firsts = [kept[topic][0] for topic in ("wear", "feed", "pickers", "bypass") if topic in kept]
    seconds = [draft for topic, (draft, _) in kept.items() if topic.startswith("stop")]
    both = (_together(first, second) for first in firsts for second in seconds)
    keep_first("two-faults", both, "the course has no two faults to join")
    ordered = enumerate(easiest_first(exercise for _, exercise in kept.values()), start=1)
    return TrainingCourse([replace(e, name=f"{n:02d}-{e.name}") for n, e in ordered], left_out)


def recorded_stops(folder: DataFolder) -> list[Stop]:
    with folder.series() as series:
        return [stop for row in rows_of(series.read("stop")) if (stop := Stop.from_row(row))]


def _exercise(name: str, draft: _Draft, plant_text: str, hints: Sequence[str] = ()) -> Exercise:
    plant_keys = {"format": FORMAT, "title": draft.title, "level": draft.level, "plant": PLANT_FILE}
    texts = {"briefing": f"{draft.briefing} {_BRIEFING}".strip(), "lesson": draft.lesson}
    lists = {"hints": list(hints), "faults": [fault_table(fault) for fault in draft.faults]}
    text = tomlkit.dumps({**plant_keys, "minutes": draft.minutes, **texts, **lists})
    return parse_exercise(name, text, plant_text, name)


def _is_worth_playing(exercise: Exercise) -> bool:
    """The reference operator must answer its faults, and gain by that."""
    trials = (goals_on(exercise, seed) for seed in _TRIAL_SEEDS)
    misses = (goals for goals in trials if goals.notice or goals.unscored)
    return len(list(islice(misses, _MOST_MISSES + 1))) <= _MOST_MISSES


def _stops(plant: Plant, recorded: Iterable[Stop]) -> Iterator[_Draft]:
    """Each machine's costliest recorded stop, and then the stops that the plant file expects."""
    machines, fmt, used = plant.places("machine"), Formatter(plant), set[str]()
    found = [
        (stop, f"This stop is from your plant's data. On {fmt.moment(stop.start)} it lasted "
         f"{span(stop.seconds)}, and cost {fmt.mass(stop.lost_kg)} of feed.")
        for stop in sorted(recorded, key=lambda stop: -stop.lost_kg)
        if stop.cause in ("failure", "clog") and stop.machine in machines and stop.lost_kg > 0
    ]  # fmt: skip
    expected = [
        (law.mttr_min / law.mtbf_min, Stop(name, cause, 0.0, 60 * law.mttr_min))
        for name in machines
        for cause in ("failure", "clog")
        if (law := plant.stop_law(name, cause))
    ]
    for _, stop in sorted(expected, key=lambda each: -each[0]):
        found.append((stop, f"Such a stop takes about {span(stop.seconds)} on this plant."))
    found.append((Stop(plant.feed.to, "failure", 0.0, 480.0), "This stop is invented."))
    for stop, source in found:
        if stop.machine not in used and stop.seconds >= 60 * _SHORTEST_STOP_MIN:
            used.add(stop.machine)
            minutes = min(round(stop.seconds / 60, 1), _LONGEST_STOP_MIN)
            lesson = f"{source} The repair begins only when the crew is there, so send it at once."
            briefing = "The crew is in the workshop, and cannot hear alarms there."
            fault = stop_fault(stop, minutes, **_EARLY)
            title = f"A stop at {plant.label(stop.machine):.100}"
            yield _Draft("easy", title, briefing, lesson, [fault], max(round(minutes) + 15, 25))


def _overfeeding(plant: Plant) -> Iterator[_Draft]:
    briefing = "The tipping floor is full, and the loader driver wants to clear it quickly."
    lesson = "With a faster feed, sorters and pickers miss more. Keep the planned feed rate."
    fault = _early(faults.FeedFault(rate_tph=round(1.55 * plant.feed_tph, 3)))
    yield _Draft("easy", "A full tipping floor", briefing, lesson, [fault])


def _absences(blank: Exercise) -> Iterator[_Draft]:
    """The cabins at the end of the largest graded products first."""
    plant, graded = blank.plant, _graded(blank)

    def rank(cabin: str) -> int:
        product = plant.units[cabin].destinations[-1]
        return graded.index(product) if product in graded else len(graded)

    briefing = "Several people feel ill, and there are no replacements today."
    lesson = "First put pickers in the cabins on which a product's grade depends."
    for cabin in sorted((name for name, count in plant.staff.items() if count >= 1), key=rank):
        radio = f"{plant.label(cabin)} here. We are ill, and going home."
        fault = faults.AbsenceFault(unit=cabin, pickers=int(plant.staff[cabin]), radio=radio)
        yield _Draft("easy", "Too few pickers", briefing, lesson, [_early(fault)])


def _wear(plant: Plant) -> Iterator[_Draft]:
    """Of the machines that have a sensor, those that wear fastest first. Then the others."""
    inflows = solve(plant).inflows
    watched = {*plant.instruments.analysers, *plant.instruments.scales}

    def rank(name: str) -> tuple[bool, float]:
        unit = plant.units[name]
        is_watched = not watched.isdisjoint([name, *unit.destinations])
        return is_watched, unit.wear(plant.grid).per_h(inflows[name])

    briefing = "Nothing has been cleaned since yesterday, and cleaning a machine stops the line."
    lesson = "A short cleaning stop costs less than bad sorting, if you clean the right machine."
    for unit in sorted(plant.places("unit to clean"), key=rank, reverse=True):
        fault = _early(faults.WearFault(unit=unit, to=0.6, over_min=2))
        yield _Draft("medium", "A dirty machine", briefing, lesson, [fault], 45)


def _bypasses(plant: Plant) -> Iterator[_Draft]:
    """A stop that only a gate can bypass, or else a gate that is left in the wrong position."""
    ports, title = chosen_ports(plant), "Using a bypass"
    briefing = "Fitters work on the line today. You can turn the gates under Settings."
    for name, gate in gates(plant).items():
        usual = reached(plant, ports)
        for number, port in enumerate(gate.ports):
            passed = usual - reached(plant, ports | {name: number})
            if passed and not gate.fallback:
                lesson = "A bypass keeps the line running during a repair. Turn it back afterwards."
                unit = min(passed, key=plant.routes.order.index)
                stop = _early(faults.StopFault(unit=unit, minutes=12))
                yield _Draft("medium", title, briefing, lesson, [stop])
            if port != gate.port:
                lesson = "A line on bypass keeps running, but loses product. Check the gates."
                turn = _early(faults.GateFault(unit=name, position=port))
                yield _Draft("medium", title, briefing, lesson, [turn])


def _scales(plant: Plant) -> Iterator[_Draft]:
    briefing = "The last shift had poor bales at a steady feed, and did not find out why."
    lesson = "The loader follows the feed scale. If other sensors show more, check that scale."
    if FEED in plant.instruments.scales:
        fault = _early(faults.ScaleFault(scale=FEED, reads=0.6))
        yield _Draft("hard", "Scales that disagree", briefing, lesson, [fault], 45)


def _audits(blank: Exercise) -> Iterator[_Draft]:
    plant, graded = blank.plant, _graded(blank)
    briefing = "Samples are handed in today, and the desk lists them. A full sample weighs about "
    briefing += f"{plant.instruments.audit_kg:g} kg."
    lesson = "A small sample can mislead, so take a full audit before you stop the line. A full "
    lesson += "sample is a measurement: if the twin disagrees with it, believe the sample."
    for product in graded:
        other = next((name for name in graded if name != product), product)
        low = round(0.8 * (plant.products[other].min_purity or 0.0), 2)
        small_kg = plant.instruments.audit_kg / 25
        for unit in cleanable_before(plant, product)[:1]:
            events: list[faults.AnyFault] = [
                faults.AuditFault(product=other, purity=low, sample_kg=small_kg, after_min=2),
                faults.WearFault(unit=unit, to=0.6, needs_answer=False, after_min=9, vary_min=1),
                faults.AuditFault(product=product, after_min=16, vary_min=1),
            ]
            yield _Draft("hard", "Two audits", briefing, lesson, events, 45)


def _together(first: _Draft, stop: _Draft) -> _Draft:
    later = [fault.model_copy(update={"after_min": 18}) for fault in stop.faults]
    lesson = f"A second fault can occur at any time. {first.lesson} {stop.lesson}"
    briefing = f"{first.briefing} {stop.briefing}"
    return _Draft("hard", "Two faults", briefing, lesson, first.faults + later, stop.minutes + 15)


def _graded(blank: Exercise) -> list[str]:
    """The products with a limit on their purity, the largest first."""
    products = blank.plant.products.items()
    names = (name for name, spec in products if spec.targets and spec.min_purity)
    return sorted(names, key=lambda name: -blank.planned_tph[name])


def _early(fault: faults.AnyFault) -> faults.AnyFault:
    return fault.model_copy(update=_EARLY)
