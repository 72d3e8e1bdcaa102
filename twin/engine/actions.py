"""Actions: all that a what-if, a trainee or an instructor's fault can do to a running line.

In a what-if file each is a table. ``kind`` names it, and ``at`` or ``after_min`` gives its time.

>>> from twin.engine.simulation import Simulation
>>> from twin.model.plantfile import load_plant
>>> steering = Steering(run := Simulation(load_plant("bottle-plant")))
>>> HoldLine(after_min=10, minutes=30).schedule(steering)
>>> steering.run_until(run.start + 3600)
>>> round(run.results()["feed_t"], 6)
4.5
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Annotated, ClassVar, Literal, Self, cast

from pydantic import Field, model_validator

from twin.core.errors import InputError, unknown
from twin.engine.scheduler import Turn
from twin.engine.steering import Steering
from twin.engine.supply import FeedChanges
from twin.model.calendar import ClockTime
from twin.model.detours import gates
from twin.model.dotted import Settings
from twin.model.plant import MAX_RATE_TPH, Place, Plant
from twin.model.plantfile import with_changes
from twin.model.settings_in_force import setting_key
from twin.model.spec import NonNegative, Problem, Share, Spec
from twin.model.units.base import PICKERS
from twin.model.units.gate import POSITION

ZEROING_S, AUDIT_S = 90.0, 300.0
"""How long it takes to zero a scale, and to sort a sample. Both are assumed."""
_WEAR_STEP_S = 10.0

Minutes = Annotated[float, Field(strict=True, gt=0, le=1e6)]


class Timed(Spec):
    """Something that happens at one time of a run. With no time, it happens at the start."""

    at: ClockTime | None = None
    """The first time from the start on that the plant's clock shows this."""
    after_min: NonNegative | None = None
    """The time from the start of the run. Give this or ``at``, not both."""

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

    ACTS_ON: ClassVar[tuple[str, Place] | None] = None
    """The key that names a place in the plant, and what sort of place that must be."""

    @abstractmethod
    def apply(self, on: Steering) -> None: ...

    @abstractmethod
    def describe(self, plant: Plant) -> str:
        """What is done, without its time."""

    def schedule(self, on: Steering, clock_of: Plant | None = None) -> None:
        """``at`` is in the time zone of ``clock_of``, or else of the run's own plant."""
        ts = self.due(clock_of or on.run.plant, on.run.start)
        on.scheduler.at(ts, lambda: self.begin(on, ts), Turn.ACTION)

    def begin(self, on: Steering, ts: float) -> None:
        """Do it now, and schedule its ending from ``ts``."""
        self.apply(on)
        if ending := self.ending():
            on.scheduler.at(ts + ending[0], lambda: ending[1].apply(on), Turn.ENDING)

    def ending(self) -> "tuple[float, Action] | None":
        """If it lasts and must be undone: after how many seconds, and by what."""
        return None

    def claims(self) -> set[str]:
        """What it keeps in force until its ending, which would undo another's claim too."""
        return set()

    def problems(self, plant: Plant) -> Iterator[Problem]:
        """Why it cannot be done to this plant."""
        if self.ACTS_ON:
            key, place = self.ACTS_ON
            if problem := plant.unknown_place(place, getattr(self, key)):
                yield (key,), problem


class ChangeSettings(Action):
    """Change settings of the plant. Each unit keeps its load, its wear and its drift."""

    kind: Literal["set"] = "set"
    settings: Annotated[Settings, Field(min_length=1)]
    """The new values, by their dotted keys in the plant file."""

    def apply(self, on: Steering) -> None:
        on.change_settings(self.settings)

    def describe(self, plant: Plant) -> str:
        return "set " + ", ".join(f"{key} to {value}" for key, value in self.settings.items())


class TurnGate(Action):
    """A gate sends the material another way."""

    ACTS_ON = "unit", "gate"
    kind: Literal["gate"] = "gate"
    unit: str
    position: str
    """The port that gets the material."""
    minutes: Minutes | None = None
    """How long until it turns back. Without it, the gate stays there."""

    def apply(self, on: Steering) -> None:
        key = setting_key(self.unit, POSITION)
        if self.minutes:
            on.override(key, self.position)
        else:
            on.change_settings({key: self.position})

    def describe(self, plant: Plant) -> str:
        return f"turn {plant.label(self.unit)} to {self.position}{_lasting(self.minutes)}"

    def ending(self) -> tuple[float, Action] | None:
        return (60 * self.minutes, TurnBack(unit=self.unit)) if self.minutes else None

    def claims(self) -> set[str]:
        return {setting_key(self.unit, POSITION)}

    def problems(self, plant: Plant) -> Iterator[Problem]:
        yield from super().problems(plant)
        if (gate := gates(plant).get(self.unit)) and self.position not in gate.ports:
            yield (POSITION,), unknown("port", self.position, gate.ports)


class TurnBack(Action):
    """A gate stands again as the plant file, the shift or the record has it."""

    unit: str

    def apply(self, on: Steering) -> None:
        on.override(setting_key(self.unit, POSITION), None)

    def describe(self, plant: Plant) -> str:
        return f"turn {plant.label(self.unit)} back"


class StopUnit(Action):
    """A unit or a baler stands still."""

    ACTS_ON = "unit", "machine"
    kind: Literal["stop"] = "stop"
    unit: str
    minutes: Minutes
    """How long the stop lasts."""
    cause: Literal["failure", "clog"] = "failure"
    """The kind of stop that it counts as."""
    needs_crew: bool = False
    """If true, the minutes count from when the crew is there."""

    def apply(self, on: Steering) -> None:
        on.run.stop(self.unit, 60 * self.minutes, self.cause, self.needs_crew)

    def describe(self, plant: Plant) -> str:
        return f"stop {plant.label(self.unit)} for {self.minutes:g} min"


class CleanUnit(Action):
    """The crew stops a unit and undoes its wear."""

    ACTS_ON = "unit", "unit"
    kind: Literal["clean"] = "clean"
    unit: str
    minutes: Minutes | None = None
    """How long it takes. By default, the crew's ``cleaning_min``."""

    def apply(self, on: Steering) -> None:
        on.run.clean(self.unit, self.minutes and 60 * self.minutes)

    def describe(self, plant: Plant) -> str:
        return f"clean {plant.label(self.unit)}{_lasting(self.minutes)}"


class HoldLine(Action):
    """Stop the whole line."""

    kind: Literal["hold"] = "hold"
    minutes: Minutes | None = None
    """How long the line is held. Without it, until a ``start``."""

    def apply(self, on: Steering) -> None:
        on.hold(True)

    def describe(self, plant: Plant) -> str:
        return f"hold the line{_lasting(self.minutes)}"

    def ending(self) -> tuple[float, Action] | None:
        return (60 * self.minutes, StartLine()) if self.minutes else None

    def claims(self) -> set[str]:
        return {"line"}


class StartLine(Action):
    """Let a held line run again."""

    kind: Literal["start"] = "start"

    def apply(self, on: Steering) -> None:
        on.hold(False)

    def describe(self, plant: Plant) -> str:
        return "start the line"


class ChangeFeed(Action):
    """Other waste is on offer. With none of its keys, the feed is as usual again."""

    kind: Literal["feed"] = "feed"
    infeed: str | None = None
    """The infeed that changes. Without it, all change, and the rate is their sum."""
    rate_tph: Annotated[float, Field(strict=True, ge=0, le=MAX_RATE_TPH)] | None = None
    """The new feed rate."""
    composition: dict[str, Share] | None = None
    """Shares of some materials. The others fill the rest, in their usual proportions."""
    moisture: dict[str, Annotated[float, Field(strict=True, ge=0, le=0.95)]] | None = None
    """The new moisture of some materials, as a share of their wet mass."""
    minutes: Minutes | None = None
    """How long the change lasts. Without it, the change stays."""
    usual: tuple[Literal["rate_tph", "composition", "moisture"], ...] = ()
    """The keys that return to their usual values. The others stay as they are."""

    def given(self) -> FeedChanges:
        keys = ("rate_tph", "composition", "moisture")
        given = {key: value for key in keys if (value := getattr(self, key)) is not None}
        return cast(FeedChanges, (dict.fromkeys(self.usual) | given) or dict.fromkeys(keys))

    def apply(self, on: Steering) -> None:
        on.change_feed(self.given(), self.infeed)

    def describe(self, plant: Plant) -> str:
        parts = [] if self.rate_tph is None else [f"{self.rate_tph:g} t/h"]
        for shares, what in ((self.composition, ""), (self.moisture, "moisture in ")):
            for material, share in (shares or {}).items():
                parts.append(f"{100 * share:g} % {what}{plant.material_label(material)}")
        label = plant.infeed_label if self.infeed in plant.infeeds else plant.label
        place = f" at {label(self.infeed)}" if self.infeed else ""
        return f"feed {', '.join(parts) or 'as usual'}{place}{_lasting(self.minutes)}"

    def ending(self) -> tuple[float, Action] | None:
        undone = ChangeFeed.model_validate({"usual": tuple(self.given()), "infeed": self.infeed})
        return (60 * self.minutes, undone) if self.minutes else None

    def claims(self) -> set[str]:
        return {f"{self.infeed}/{key}" for key in self.given()}

    def problems(self, plant: Plant) -> Iterator[Problem]:
        if self.infeed and (problem := plant.unknown_place("infeed", self.infeed)):
            yield ("infeed",), problem
        for key in ("composition", "moisture"):
            for material in getattr(self, key) or ():
                if material not in plant.materials:
                    yield (key, material), unknown("material", material, plant.materials)
        if (total := sum((self.composition or {}).values())) > 1.02:
            yield ("composition",), f"the shares sum to {total:.4g}, which is more than 1"


class AddWear(Action):
    """A screen blinds, a lens fouls or pickers tire: at once, or in equal steps."""

    ACTS_ON = "unit", "unit that wears"
    unit: str
    to: Share
    """The wear that the unit reaches. 0 is clean."""
    over_min: Annotated[float, Field(strict=True, ge=0, le=480)] = 0.0
    """How long the rise takes. With 0, it is at once."""

    def apply(self, on: Steering) -> None:
        steps = max(round(60 * self.over_min / _WEAR_STEP_S), 1)
        rise = max(self.to - on.run.line.wear(self.unit), 0) / steps

        def worsen(left: int) -> None:
            on.run.line.set_wear(self.unit, on.run.line.wear(self.unit) + rise)
            if left > 1:
                on.after(_WEAR_STEP_S, lambda: worsen(left - 1))

        worsen(steps)

    def describe(self, plant: Plant) -> str:
        wear = plant.units[self.unit].wear_label
        return f"{wear} at {plant.label(self.unit)} rises to {self.to:.0%}"


class ChangeStaff(Action):
    """Pickers come to a cabin, or with a negative number leave it."""

    ACTS_ON = "unit", "cabin"
    unit: str
    by: float

    def apply(self, on: Steering) -> None:
        staff = max((on.known.units[self.unit].staff or 0) + self.by, 0)
        on.change_settings({setting_key(self.unit, PICKERS): staff})

    def describe(self, plant: Plant) -> str:
        return f"change the pickers at {plant.label(self.unit)} by {self.by:+g}"


class StartRepair(Action):
    """The crew begins on a machine that has been waiting for it."""

    ACTS_ON = "unit", "machine"
    unit: str

    def apply(self, on: Steering) -> None:
        on.run.maintenance.release(self.unit)

    def describe(self, plant: Plant) -> str:
        return f"get {plant.label(self.unit)} running"


class ChooseBunker(Action):
    ACTS_ON = "product", "baled product"
    product: str

    def apply(self, on: Steering) -> None:
        on.run.baling.bale_next(self.product)

    def describe(self, plant: Plant) -> str:
        return f"bale {plant.label(self.product)} next"


class TakeSample(Action):
    ACTS_ON = "product", "product"
    product: str

    def apply(self, on: Steering) -> None:
        on.take_sample(self.product, AUDIT_S)

    def describe(self, plant: Plant) -> str:
        return f"take an audit of {plant.label(self.product)}"


class BiasScale(Action):
    """A belt scale reads wrong until it is zeroed."""

    ACTS_ON = "scale", "scale"
    scale: str
    reads: Annotated[float, Field(strict=True, ge=0.2, le=5)]
    """Its reading divided by the true rate."""

    def apply(self, on: Steering) -> None:
        on.set_scale_gain(self.scale, self.reads)

    def describe(self, plant: Plant) -> str:
        side = "high" if self.reads > 1 else "low"
        return f"the scale at {plant.label(self.scale)} reads {abs(self.reads - 1):.0%} {side}"


class ZeroScale(Action):
    """A scale is zeroed on an empty belt, so the crew stops the feed for it."""

    ACTS_ON = "scale", "scale"
    scale: str

    def apply(self, on: Steering) -> None:
        # The engine knows a planned stop only as a cleaning, which must not come cheaper.
        entry = on.known.feed.to
        on.run.clean(entry, None if on.known.units[entry].WEAR else ZEROING_S)
        on.zero_scale(self.scale, ZEROING_S)

    def describe(self, plant: Plant) -> str:
        return f"zero the scale at {plant.label(self.scale)}"


AnyAction = Annotated[
    ChangeSettings | StopUnit | CleanUnit | HoldLine | StartLine | ChangeFeed | TurnGate,
    Field(discriminator="kind"),
]
"""Those that a what-if file can name."""


def problems(actions: Sequence[Action], plant: Plant, start: float) -> Iterator[Problem]:
    """What is wrong with each action, on the plant as the earlier ones leave it."""
    claimed: dict[str, tuple[int, float]] = {}  # By which action, and until when.
    for number, action in sorted(enumerate(actions), key=lambda item: item[1].due(plant, start)):
        for keys, message in action.problems(plant):
            yield ("actions", number, *keys), message
        ts, ending = action.due(plant, start), action.ending()
        for claim in action.claims():
            if claim in claimed and ts < claimed[claim][1]:
                yield ("actions", number), f"begins before action {claimed[claim][0] + 1} has ended"
            elif ending:
                claimed[claim] = number, ts + ending[0]
        if isinstance(action, ChangeSettings):
            try:
                plant = with_changes(plant, action.settings)
            except InputError as error:
                for message in error.problems:
                    yield ("actions", number, "settings"), message.removeprefix("changed plant: ")


def _lasting(minutes: float | None) -> str:
    return f" for {minutes:g} min" if minutes else ""
