"""An exercise file: a briefing, a plant, faults, goals and hints."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Annotated, Literal, get_args

from pydantic import Field

from twin.accounts import kpis
from twin.core.errors import InputError
from twin.core.readings import FEED
from twin.model import tomlfile
from twin.model.balance import Balance, solve
from twin.model.calendar import ClockTime
from twin.model.dotted import Settings
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.model.plantfile import bundled, find, parse_plant, with_changes
from twin.model.settings_in_force import as_set
from twin.model.spec import Label, Positive, Problem, Spec
from twin.training.faults import AnyFault, Sentence, Skill, problems_of

FORMAT = 1
MAX_MINUTES = 480
WARM_UP_S = 300
"""The line has run for so long when the trainee takes over."""

Level = Literal["easy", "medium", "hard"]
Goal = Annotated[float, Field(strict=True, ge=0.01, le=1)]


class Goals(Spec):
    """The results that earn full points, if the reference operator reaches them too."""

    in_grade: Goal = 0.9
    """The share of the bales that meet a grade."""
    recovery: Goal | None = None
    """The mean recovery of the products. Default: that of the steady balance minus 0.02."""
    feed_tph: Positive | None = None
    """The mean feed rate. Default: 85 % of the feed of the steady balance."""
    response_min: Positive = 6.0
    """The time from a fault to the first order that answers it."""


class ExerciseFile(Spec):
    format: Literal[1]
    """The version of the file format. A newer version is refused."""
    title: Label
    """The name of the exercise on pages and in the training record."""
    level: Level = "medium"
    """Exercises are listed from easy to hard."""
    plant: Annotated[str, Field(min_length=1, max_length=1000)]
    """A bundled plant, or a path from this file's folder."""
    settings: Settings = Field(default_factory=dict)
    """New values for keys of the plant file, as in ``--set``."""
    minutes: Annotated[int, Field(strict=True, ge=5, le=MAX_MINUTES)] = 40
    """The length of the exercise, in minutes."""
    starts_at: ClockTime | None = None
    """The time of day at the start. The line has then run for 5 minutes. Default: 5 minutes after
    the first shift begins."""
    briefing: Annotated[str, Field(min_length=1, max_length=4000)]
    """The text that the trainee reads before the start."""
    lesson: Annotated[str, Field(max_length=4000)] = ""
    """What the exercise teaches. The debrief shows this text."""
    hints: Annotated[tuple[Sentence, ...], Field(max_length=10)] = ()
    """The trainee can ask for them one after the other. Each costs points."""
    crew_comes_after_min: Annotated[float, Field(strict=True, ge=0, le=MAX_MINUTES)] = 15.0
    """After this time, the crew goes to a stopped machine without being sent."""
    goals: Goals | None = None
    """Without this table, all goals follow from the reference operator's results."""
    faults: Annotated[tuple[AnyFault, ...], Field(max_length=200)] = ()
    """What goes wrong, and when."""


@dataclass(frozen=True, eq=False)
class Exercise:
    """A checked exercise. It keeps both texts, so that an attempt still opens after an edit."""

    name: str
    spec: ExerciseFile
    plant: Plant
    text: str
    plant_text: str

    @cached_property
    def start(self) -> float:
        """In Unix seconds."""
        first = self.plant.calendar.first_start(self.plant.zone)
        if self.spec.starts_at is None:
            return first + WARM_UP_S
        day = datetime.fromtimestamp(first, self.plant.zone).date()
        return datetime.combine(day, self.spec.starts_at, self.plant.zone).timestamp()

    @property
    def end(self) -> float:
        return self.start + 60 * self.spec.minutes

    @cached_property
    def _steady(self) -> Balance:
        return solve(self.plant)

    @cached_property
    def planned_tph(self) -> dict[str, float]:
        """What the steady balance has at the feed, each unit and each product."""
        streams = {FEED: self._steady.feed, **self._steady.inflows, **self._steady.products}
        return {name: 3.6 * float(mass_of(stream).sum()) for name, stream in streams.items()}

    @cached_property
    def planned_mix(self) -> dict[str, dict[str, float]]:
        """What the steady balance has in each product, by material."""
        streams = self._steady.products.items()
        return {name: kpis.by_material(self.plant, mass_of(stream)) for name, stream in streams}

    @cached_property
    def goals(self) -> dict[str, float]:
        """As the file asks, with those that it leaves out worked out from the plant."""
        plant, goals, made = self.plant, self.spec.goals or Goals(), self.planned_mix
        return {
            "in_grade": goals.in_grade,
            "recovery": goals.recovery or max(round(mean_recovery(plant, made) - 0.02, 2), 0.01),
            "feed_tph": goals.feed_tph or round(0.85 * self.planned_tph[FEED], 6),
            "response_min": goals.response_min,
        }


def mean_recovery(plant: Plant, made_kg: dict[str, dict[str, float]]) -> float:
    """The mean of the products' recoveries, so that a small product counts as much as a large."""
    shares = recoveries(plant, made_kg).values()
    return sum(shares) / len(shares) if shares else 0.0


def recoveries(plant: Plant, made_kg: dict[str, dict[str, float]]) -> dict[str, float]:
    shares = {name: kpis.recovery(plant, name, made_kg) for name in plant.products}
    return {name: share for name, share in shares.items() if share is not None}


def load_exercise(name_or_path: str | Path) -> Exercise:
    """The exercise in a file, or a bundled one. Raises ``InputError`` with its mistakes."""
    path = find(name_or_path, "exercises", "exercise")
    text, origin = tomlfile.read_text(path), str(name_or_path)
    spec = _spec(text, origin)
    beside = path.parent / spec.plant
    try:
        is_bundled = spec.plant in bundled() and not beside.is_file()
        is_file = bool(beside.suffix) or beside.is_file()
        named = beside if is_file else spec.plant
        plant_path = bundled()[spec.plant] if is_bundled else find(named)
    except (InputError, OSError, ValueError) as error:
        raise tomlfile.located([(("plant",), str(error))], text, origin) from None
    return parse_exercise(path.stem, text, tomlfile.read_text(plant_path), origin)


def parse_exercise(name: str, text: str, plant_text: str, origin: str) -> Exercise:
    spec = _spec(text, origin)
    plant = parse_plant(plant_text, spec.plant)
    try:
        plant = with_changes(plant, spec.settings) if spec.settings else plant
    except InputError as error:
        causes = (each.removeprefix("changed plant: ") for each in error.problems)
        raise tomlfile.located([(("settings",), each) for each in causes], text, origin) from None
    exercise = Exercise(name, spec, plant, text, plant_text)
    exercise = replace(exercise, plant=as_set(exercise.plant, exercise.start + 1e-3))
    if problems := list(_problems(exercise)):
        raise tomlfile.located(problems, text, origin)
    return exercise


def offered(where: str | None = None) -> list[Exercise]:
    """One exercise, those in a folder, or else the bundled ones. From easy to hard."""
    if not where:
        paths = list(bundled("exercises").values())
    elif os.path.isdir(where):  # noqa: PTH112 (It never raises, whatever the name.)
        # A folder may hold the exercises' plants too.
        files = sorted(Path(where).glob("*.toml"))
        paths = [p for p in files if not re.search(r"(?m)^\s*\[units\.", tomlfile.read_text(p))]
        if not paths:
            raise InputError(f"{where}: this folder holds no exercise file")
    else:
        return [load_exercise(where)]
    return easiest_first(map(load_exercise, paths))


def easiest_first(exercises: Iterable[Exercise]) -> list[Exercise]:
    return sorted(exercises, key=lambda e: (get_args(Level).index(e.spec.level), e.spec.minutes))


@lru_cache(256)
def skills_of(text: str) -> tuple[Skill, ...]:
    """What the exercise in this text practises."""
    faults = _spec(text, "exercise").faults
    found = {fault.skill for fault in faults if fault.needs_answer and not fault.once}
    return tuple(skill for skill in Skill if skill in found) or (Skill.RUNNING,)


def _spec(text: str, origin: str) -> ExerciseFile:
    return tomlfile.validated(ExerciseFile, tomlfile.parse(text, origin, FORMAT), text, origin)


def _problems(exercise: Exercise) -> Iterator[Problem]:
    plant, spec = exercise.plant, exercise.spec
    if not plant.feed_tph:
        yield ("plant",), "its feed.rate_tph is 0, so there is nothing to run"
    if not any(product.targets for product in plant.products.values()):
        yield ("plant",), "none of its products has targets, so there is nothing to score"
    if not plant.calendar.phase(plant.zone, exercise.start + 1e-3).works:
        yield ("starts_at",), "by the plant's calendar, the line is not running at that time"
    for number, fault in enumerate(spec.faults):
        for keys, message in problems_of(fault, plant):
            yield ("faults", number, *keys), message
        if fault.due(plant, exercise.start) + 60 * fault.vary_min >= exercise.end:
            key = "at" if fault.at else "after_min"
            yield ("faults", number, key), f"may come after the end, at {spec.minutes} min"
