"""Timed actions, in an operator's words: what someone does to a running line, and when.

In a TOML file each is a table. ``kind`` names it, and ``at`` or ``after_min`` gives its time.

>>> from twin.engine.simulation import Simulation
>>> from twin.model.plantfile import load_plant
>>> run = Simulation(load_plant("bottle-plant"))
>>> run = perform(run, [HoldLine(after_min=10, minutes=30)], until=run.ts + 3600)
>>> round(run.results()["feed_t"], 6)
4.5
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from twin.core.errors import InputError, unknown
from twin.engine.simulation import Simulation
from twin.model.calendar import ClockTime
from twin.model.plant import MAX_RATE_TPH, Plant
from twin.model.plantfile import with_changes
from twin.model.spec import KeyPath, NonNegative, Problem, Share, Spec
from twin.model.tomlfile import join_key

Minutes = Annotated[float, Field(strict=True, gt=0, le=1e6)]


def flattened(table: Any) -> Any:
    """Settings by dotted key, however TOML nested them.

    >>> flattened({"units": {"trommel": {"rpm": 12}}, "feed.composition": {"pet": 1}})
    {'units.trommel.rpm': 12, 'feed.composition': {'pet': 1}}
    """
    if not isinstance(table, Mapping):
        return table

    def leaves(key: str, value: Any, whole: bool) -> Iterator[tuple[str, Any]]:
        if whole or not (isinstance(value, Mapping) and value):
            yield key, None if value == "none" else value
        else:
            for part, inner in value.items():
                yield from leaves(f"{key}.{join_key([part])}", inner, False)

    return dict(leaf for key, value in table.items() for leaf in leaves(key, value, "." in key))


Settings = Annotated[dict[str, Any], BeforeValidator(flattened)]
"""New values for keys of the plant file, as ``--set`` takes them."""


class Timed(Spec):
    """Something that happens at one time of a run. With no time, it happens at the start."""

    at: ClockTime | None = None
    """The first time from the start on that the plant's clock shows this."""
    after_min: NonNegative | None = None

    @model_validator(mode="after")
    def _has_one_time(self) -> Self:
        if self.at is not None and self.after_min is not None:
            raise ValueError("give at or after_min, not both")
        return self

    def due(self, plant: Plant, start: float) -> float:
        """Its time in Unix seconds, in a run that begins at ``start``."""
        if self.at is None:
            return start + 60 * (self.after_min or 0.0)
        today = datetime.fromtimestamp(start, plant.zone).date()
        days = (today, today + timedelta(days=1))
        times = [datetime.combine(day, self.at, plant.zone).timestamp() for day in days]
        return max(times[0], start) if times[0] > start - 60 else times[1]

    def when(self) -> str:
        if self.at is not None:
            return f"at {self.at:%H:%M}"
        return f"after {self.after_min:g} min" if self.after_min else "from the start"


class Action(Timed):
    """What all actions share."""

    @abstractmethod
    def apply(self, run: Simulation) -> Simulation:
        """Do it now. Go on with the run that comes back, which may be a new one."""

    @abstractmethod
    def describe(self, plant: Plant) -> str:
        """What is done, without its time."""

    def ending(self) -> "tuple[float, Action] | None":
        """If it lasts and must be undone: after how many seconds, and by what."""
        return None

    def claims(self) -> set[str]:
        """What it keeps in force until its ending, which would undo another's claim too."""
        return set()

    def problems(self, plant: Plant) -> Iterator[Problem]:
        """Why it cannot be done to this plant."""
        return iter(())


class ChangeSettings(Action):
    """Change settings of the plant. Each unit keeps its load, its wear and its drift."""

    kind: Literal["set"] = "set"
    settings: Annotated[Settings, Field(min_length=1)]

    def apply(self, run: Simulation) -> Simulation:
        changed = run.fork(with_changes(run.plant, self.settings))
        changed.baling.finished[:0], changed.maintenance.finished[:0] = run.drain()
        for key in ("rate_tph", "composition"):  # The new setting ends a passing change.
            if getattr(changed.plant.feed, key) != getattr(run.plant.feed, key):
                changed.supply.adjust(**{key: None})
        return changed

    def describe(self, plant: Plant) -> str:
        return "set " + ", ".join(f"{key} to {value}" for key, value in self.settings.items())


class StopUnit(Action):
    """A unit or a baler stands still."""

    kind: Literal["stop"] = "stop"
    unit: str
    minutes: Minutes
    cause: Literal["failure", "clog"] = "failure"
    needs_crew: bool = False
    """If so, the minutes count from when the crew is there."""

    def apply(self, run: Simulation) -> Simulation:
        run.stop(self.unit, 60 * self.minutes, self.cause, self.needs_crew)
        return run

    def describe(self, plant: Plant) -> str:
        return f"stop {plant.label(self.unit)} for {self.minutes:g} min"

    def problems(self, plant: Plant) -> Iterator[Problem]:
        if self.unit not in (known := [*plant.units, *plant.balers]):
            yield ("unit",), unknown("unit", self.unit, known)


class CleanUnit(Action):
    """The crew stops a unit and undoes its wear."""

    kind: Literal["clean"] = "clean"
    unit: str
    minutes: Minutes | None = None
    """Without it, the crew's ``cleaning_min``."""

    def apply(self, run: Simulation) -> Simulation:
        run.clean(self.unit, self.minutes and 60 * self.minutes)
        return run

    def describe(self, plant: Plant) -> str:
        return f"clean {plant.label(self.unit)}{_lasting(self.minutes)}"

    def problems(self, plant: Plant) -> Iterator[Problem]:
        if self.unit not in plant.units:
            yield ("unit",), unknown("unit", self.unit, plant.units)


class HoldLine(Action):
    """Stop the whole line."""

    kind: Literal["hold"] = "hold"
    minutes: Minutes | None = None
    """Without it, until a ``start``."""

    def apply(self, run: Simulation) -> Simulation:
        run.held = True
        return run

    def describe(self, plant: Plant) -> str:
        return f"hold the line{_lasting(self.minutes)}"

    def ending(self) -> tuple[float, Action] | None:
        return (60 * self.minutes, StartLine()) if self.minutes else None

    def claims(self) -> set[str]:
        return {"line"}


class StartLine(Action):
    """Let a held line run again."""

    kind: Literal["start"] = "start"

    def apply(self, run: Simulation) -> Simulation:
        run.held = False
        return run

    def describe(self, plant: Plant) -> str:
        return "start the line"


class ChangeFeed(Action):
    """Other waste is on offer. With none of its keys, the feed is as usual again."""

    kind: Literal["feed"] = "feed"
    rate_tph: Annotated[float, Field(strict=True, ge=0, le=MAX_RATE_TPH)] | None = None
    composition: dict[str, Share] | None = None
    """Shares of some materials. The others fill the rest, in their usual proportions."""
    moisture: dict[str, Annotated[float, Field(strict=True, ge=0, le=0.95)]] | None = None
    minutes: Minutes | None = None
    """Without it, the change stays."""
    usual: tuple[Literal["rate_tph", "composition", "moisture"], ...] = ()
    """What is to be as usual again, while the rest stays."""

    def given(self) -> dict[str, Any]:
        """What it changes. ``None`` stands for as usual."""
        keys = ("rate_tph", "composition", "moisture")
        given = {key: value for key in keys if (value := getattr(self, key)) is not None}
        return (dict.fromkeys(self.usual) | given) or dict.fromkeys(keys)

    def apply(self, run: Simulation) -> Simulation:
        changes = self.given()
        if self.composition:
            changes["composition"] = mixed(run.plant.feed.composition, self.composition)
        run.supply.adjust(**changes)
        return run

    def describe(self, plant: Plant) -> str:
        parts = [] if self.rate_tph is None else [f"{self.rate_tph:g} t/h"]
        for shares, what in ((self.composition, ""), (self.moisture, "moisture in ")):
            for material, share in (shares or {}).items():
                parts.append(f"{100 * share:g} % {what}{plant.material_label(material)}")
        return f"feed {', '.join(parts) or 'as usual'}{_lasting(self.minutes)}"

    def ending(self) -> tuple[float, Action] | None:
        undone = ChangeFeed.model_validate({"usual": tuple(self.given())})
        return (60 * self.minutes, undone) if self.minutes else None

    def claims(self) -> set[str]:
        return set(self.given())

    def problems(self, plant: Plant) -> Iterator[Problem]:
        for key in ("composition", "moisture"):
            for material in getattr(self, key) or ():
                if material not in plant.materials:
                    yield (key, material), unknown("material", material, plant.materials)
        if (total := sum((self.composition or {}).values())) > 1.02:
            yield ("composition",), f"the shares sum to {total:.4g}, which is more than 1"


AnyAction = Annotated[
    ChangeSettings | StopUnit | CleanUnit | HoldLine | StartLine | ChangeFeed,
    Field(discriminator="kind"),
]


def mixed(usual: Mapping[str, float], pinned: Mapping[str, float]) -> dict[str, float]:
    """A mix with some shares set, and the others scaled to fill the rest.

    >>> mixed({"pet": 0.5, "hdpe": 0.25, "film": 0.25}, {"pet": 0.75})
    {'hdpe': 0.125, 'film': 0.125, 'pet': 0.75}
    """
    others = {name: share for name, share in usual.items() if name not in pinned}
    scale = max(1 - sum(pinned.values()), 0.0) / (sum(others.values()) or 1.0)
    return {name: share * scale for name, share in others.items()} | dict(pinned)


def schedule(actions: Iterable[Action], plant: Plant, start: float) -> list[tuple[float, Action]]:
    """Actions and their endings, each with its time, in order. An ending goes first in a tie."""
    begun = [(action.due(plant, start), action) for action in actions]
    ended = [(ts + end[0], end[1]) for ts, action in begun if (end := action.ending())]
    return sorted(ended + begun, key=lambda step: step[0])


def problems(
    actions: Sequence[Action], plant: Plant, start: float, path: KeyPath = ("actions",)
) -> Iterator[Problem]:
    """What is wrong with each action, on the plant as the earlier ones leave it."""
    claimed: dict[str, tuple[int, float]] = {}  # By which action, and until when.
    for number, action in sorted(enumerate(actions), key=lambda item: item[1].due(plant, start)):
        for keys, message in action.problems(plant):
            yield (*path, number, *keys), message
        ts, ending = action.due(plant, start), action.ending()
        for claim in action.claims():
            if claim in claimed and ts < claimed[claim][1]:
                yield (*path, number), f"begins before action {claimed[claim][0] + 1} has ended"
            elif ending:
                claimed[claim] = number, ts + ending[0]
        if isinstance(action, ChangeSettings):
            try:
                plant = with_changes(plant, action.settings)
            except InputError as error:
                for message in error.problems:
                    yield (*path, number, "settings"), message.removeprefix("changed plant: ")


def perform(run: Simulation, actions: Iterable[Action], until: float) -> Simulation:
    """Run on to a time, and do each action when it is due. Times count from the run's start."""
    now = run.ts
    for ts, action in schedule(actions, run.plant, run.clock.start):
        if now - run.clock.step_s < ts <= until - run.clock.step_s:
            run.run_until(ts)
            run = action.apply(run)
    run.run_until(until)
    return run


def _lasting(minutes: float | None) -> str:
    return f" for {minutes:g} min" if minutes else ""
