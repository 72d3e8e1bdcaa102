"""What both forms of a study offer: numbered candidates, in batches or as plant files."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from twin.core.errors import InputError
from twin.model import tomlfile
from twin.model.checks import cross_problems
from twin.model.plant import Plant
from twin.model.spec import Problem
from twin.model.units.base import Unit
from twin.planning.layouts.batch import Ints, LayoutBatch, Machine
from twin.planning.layouts.spec import Key, Table


class StudyMistakes(Exception):
    """Problems by their keys in the study file. Its reader adds their lines."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems


class Space(ABC):
    """Candidates count from 0 here, and from 1 for people."""

    count: int
    summary: str
    """Where the count comes from, in a few words."""
    machines: Sequence[Machine]
    slots: Sequence[str]
    """The ids of the units in an exported plant."""
    outlets: Sequence[str | None]
    """The product at each outlet, or ``None`` for the one that pays best."""
    baseline: LayoutBatch | None = None
    """What payback is counted against. Without one, it is against having no line."""

    @abstractmethod
    def batch(self, numbers: Ints) -> LayoutBatch: ...

    @abstractmethod
    def columns(self, numbers: Ints, sold_as: Ints) -> dict[str, Any]:
        """What sets these candidates apart, as columns of a table."""

    @abstractmethod
    def describe(self, number: int, sold_as: Ints) -> str:
        """The same for one, in a line of text."""


def checked_unit(
    plant_tables: Table, name: str, table: Table, place: Key, places: Sequence[str]
) -> Unit:
    """A unit that may lead to ``places``, checked against the plant's materials."""
    data: Table = {
        key: plant_tables[key] for key in ("format", "name", "materials") if key in plant_tables
    }
    data |= {
        "feed": plant_tables["feed"] | {"to": name},
        "units": {name: table},
        "products": {other: {} for other in places if other != name},
    }
    try:
        return tomlfile.validated(Plant, data, "", "", also=cross_problems(data)).units[name]
    except InputError as error:
        problems = []
        for problem in error.problems:
            key, _, message = problem.partition(": ")
            if f"{key}.".startswith(f"units.{name}."):
                problems.append(((*place, *tomlfile.split_key(key[len(name) + 6 :])), message))
            else:
                problems.append((place, problem))
        raise StudyMistakes(*problems) from None
