"""The question: what is changed, and which settings are swept or searched."""

import math
from collections.abc import Iterator, Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, AwareDatetime, BeforeValidator, Field, model_validator

from twin.core.errors import InputError
from twin.core.stop import StopCause
from twin.engine.actions import AnyAction, Timed
from twin.model import tomlfile
from twin.model.dotted import Settings, flattened
from twin.model.materials import Composition
from twin.model.plant import Plant
from twin.model.plantfile import find
from twin.model.spec import Label, Number, Positive, Share, Spec
from twin.render.formatter import Formatter

FORMAT = 1
MAX_VALUES, MAX_POINTS, MAX_SEARCHED = 50, 200, 4
MAX_SWEPT, MAX_FACTOR = 2, 10


def _rising(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] >= bounds[1]:
        raise ValueError("give the lower bound first, and then a higher one")
    return bounds


def whole_if_can(value: float) -> float:
    """A whole number as an integer, which some settings must be."""
    return int(value) if float(value).is_integer() else value


Values = Annotated[tuple[Number, ...], Field(min_length=2, max_length=MAX_VALUES)]
Bounds = Annotated[tuple[Number, Number], AfterValidator(_rising)]
Sweep = Annotated[dict[str, Values], BeforeValidator(flattened), Field(max_length=MAX_SWEPT)]
Search = Annotated[dict[str, Bounds], BeforeValidator(flattened), Field(max_length=MAX_SEARCHED)]


class Removal(Timed):
    """Recorded stops that do not happen: those that fit all the keys that are given."""

    unit: str | None = None
    """A unit or a baler, or ``feed`` for a stop of the whole line."""
    cause: StopCause | None = None
    """Only the stops with this cause."""
    day: date | None = None
    """The day of ``at``, in a period of several days."""

    @model_validator(mode="after")
    def _has_a_time_on_its_day(self) -> Self:
        if self.day and self.at is None:
            raise ValueError("give at as well as day")
        return self

    def due(self, plant: Plant, start: float) -> float:
        if self.day and self.at is not None:
            return datetime.combine(self.day, self.at, plant.zone).timestamp()
        return super().due(plant, start)

    def when(self) -> str:
        return super().when() + (f" on {self.day.day} {self.day:%b}" if self.day else "")

    @property
    def is_timed(self) -> bool:
        return self.at is not None or self.after_min is not None

    def describe(self, plant: Plant) -> str:
        what = self.cause or "stop"
        of = f" of {plant.label(self.unit)}" if self.unit else ""
        return f"without the {what}{of} {self.when()}" if self.is_timed else f"no {what}{of}"


class SupplierChange(Spec):
    """A supplier that brings less or more waste, or a new supplier."""

    factor: Annotated[float, Field(strict=True, ge=0, le=MAX_FACTOR)] = 1.0
    """Multiplies the supplier's recorded tonnes. 0 removes the supplier."""
    mass_t: Positive | None = None
    """The waste of a new supplier, in the whole period."""
    composition: Composition | None = None
    """The shares of the materials in a new supplier's waste. Needed with ``mass_t``."""
    gate_fee_per_t: Number | None = None
    """What the supplier pays. Default: the fee in the plant file."""

    @model_validator(mode="after")
    def _is_old_or_new(self) -> Self:
        if (self.mass_t is None) != (self.composition is None) or (
            self.mass_t and self.factor != 1
        ):
            raise ValueError("give a factor, or for a new supplier both mass_t and composition")
        return self

    def describe(self, name: str, fmt: Formatter) -> str:
        fee = self.gate_fee_per_t
        paying = "" if fee is None else f", at a gate fee of {fmt.price(fee)}"
        if self.mass_t and (mix := self.composition):
            most = max(mix, key=mix.__getitem__)
            mass = f"{1000 * self.mass_t / fmt.ton_kg:.6g} {fmt.ton}"
            share = f"{100 * mix[most]:.0f} % {fmt.plant.material_label(most)}"
            return f"{mass} from a new supplier, {name}, with {share}{paying}"
        if not self.factor:
            return f"without the waste of {name}"
        return f"{100 * self.factor:g} % of the waste of {name}{paying}"


class SavedWith(Spec):
    """The What-if page writes this table when it saves. It has no effect on a run."""

    on: AwareDatetime
    """When the what-if was saved."""
    by: str | None = None
    """The user who saved it."""
    start: AwareDatetime
    """The start of its period."""
    end: AwareDatetime
    """The end of its period."""
    looks_ahead: bool = False
    """Whether the period was a look ahead."""
    verdict: str | None = None
    """The result in metric units, if exactly these changes were run on this period."""


class Scenario(Spec):
    """What is to be different. A sweep or a search comes on top of the other changes."""

    format: Literal[1] = 1
    """The version of the file format. A newer version is refused."""
    title: Label | None = None
    """The name of the what-if on pages and in reports."""
    plant: Annotated[str, Field(min_length=1)] | None = None
    """Another plant that sorts the same waste: a bundled plant, or a path from this file's
    folder."""
    settings: Settings = Field(default_factory=dict)
    """New values for keys of the plant file, as in ``--set``. ``"none"`` removes a key."""
    actions: Annotated[tuple[AnyAction, ...], Field(max_length=200)] = ()
    """What is done to the line during the period."""
    remove_stops: Annotated[tuple[Removal, ...], Field(max_length=200)] = ()
    """Recorded stops that do not happen."""
    suppliers: Annotated[dict[Label, SupplierChange], Field(max_length=50)] = Field(
        default_factory=dict
    )
    """Changes to the waste, by the supplier's name on the tickets."""
    sweep: Sweep = Field(default_factory=dict)
    """The values to try, by key of the plant file. At most 200 combinations."""
    search: Search = Field(default_factory=dict)
    """``[low, high]``, by key of the plant file. Give a sweep or a search, not both."""
    objective: Literal["margin", "revenue"] = "margin"
    """What a sweep or a search maximises."""
    min_in_grade: Share | None = None
    """The lowest share of bales in grade that the best point may have. Default: the baseline's
    share minus 0.02."""
    saved: SavedWith | None = None
    """Written by the What-if page."""

    @model_validator(mode="after")
    def _is_one_study(self) -> Self:
        if self.sweep and self.search:
            raise ValueError("give a sweep or a search, not both")
        if (points := math.prod(map(len, self.sweep.values()))) > MAX_POINTS:
            raise ValueError(f"a sweep can have {MAX_POINTS} points, and this one has {points}")
        return self

    @property
    def plant_name(self) -> str | None:
        return Path(self.plant).name if self.plant else None

    @property
    def bare(self) -> "Scenario":
        """Only what bears on its result."""
        return self.model_copy(update={"title": None, "saved": None})

    @property
    def is_empty(self) -> bool:
        return self.bare == Scenario(objective=self.objective)

    def tables(self) -> dict[str, Any]:
        """The tables of a file that gives this scenario."""
        tables = self.model_dump(mode="json", exclude_defaults=True)
        for table, action in zip(tables.get("actions", ()), self.actions, strict=True):
            table["kind"] = action.kind
        return {"format": FORMAT} | tables

    def changed(self, /, **keys: Any) -> "Scenario":
        """A checked copy with other values for some keys."""
        return tomlfile.validated(Scenario, self.tables() | keys, "", "what-if")

    def plus(self, table: str, entry: object, place: str | None = None) -> "Scenario":
        """With one more entry in a list, or under the name ``place``. None may stand twice."""
        old = self.tables().get(table)
        if place is not None:
            return self.changed(**{table: (old or {}) | {place: entry}})
        new = self.changed(**{table: [*(old or ()), entry]})
        return self if getattr(new, table)[-1] in getattr(self, table) else new

    def ranging(self, table: str, key: str, values: list[float]) -> "Scenario":
        """With one more setting in its ``sweep`` or its ``search``, and without the other."""
        most = MAX_SWEPT if table == "sweep" else MAX_SEARCHED
        if len(ranges := getattr(self, table) | {key: values}) > most:
            raise InputError(f"a {table} takes at most {most} settings; remove one first")
        return self.changed(**{"sweep": {}, "search": {}, table: ranges})

    def without(self, table: str, place: str | int | None) -> "Scenario":
        """Without one entry of a table, or without all of it."""
        if place is None:
            return self.changed(**{table: None})
        del (entries := self.tables()[table])[place]
        return self.changed(**{table: entries})

    def at(self, settings: Mapping[str, float]) -> "Scenario":
        """One point of its sweep or its search."""
        update = {"settings": self.settings | dict(settings), "sweep": {}, "search": {}}
        return self.model_copy(update=update)

    def toml(self) -> str:
        import tomlkit

        def spelled(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: spelled(inner) for key, inner in value.items()}
            if isinstance(value, list):
                return [spelled(inner) for inner in value]
            return "none" if value is None else value

        return tomlkit.dumps(spelled(self.tables()))

    def describe(self, plant: Plant, fmt: Formatter | None = None) -> Iterator[str]:
        """Each change, for people to read."""
        if self.plant:
            yield f"the plant {self.plant_name}"
        for key, value in self.settings.items():
            yield f"without {key}" if value is None else f"{key} = {value}"
        for action in self.actions:
            yield f"{action.when()}, {action.describe(plant)}"
        for removal in self.remove_stops:
            yield removal.describe(plant)
        for name, change in self.suppliers.items():
            yield change.describe(name, fmt or Formatter(plant))


def load_scenario(name_or_path: str | Path) -> Scenario:
    """The scenario in a file, or a bundled one. A plant file that it names lies beside it."""
    path = find(name_or_path, "whatif", "what-if")
    text, origin = tomlfile.read_text(path), str(name_or_path)
    scenario = tomlfile.validated(Scenario, tomlfile.parse(text, origin, FORMAT), text, origin)
    if scenario == Scenario():
        raise InputError(f"{origin}: is empty, so there is nothing to compare")
    other = Path((scenario.plant or "").replace("\\", "/"))
    if other.suffix or len(other.parts) > 1:
        return scenario.model_copy(update={"plant": str(path.parent / other)})
    return scenario
