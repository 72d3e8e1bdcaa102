"""What can go wrong in an exercise, when it does, and which orders count as an answer to it."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.core.errors import InputError, unknown
from twin.core.readings import FEED
from twin.emulation.emulator import PERIOD_S
from twin.engine import actions
from twin.model.plant import Plant
from twin.model.plantfile import with_changes
from twin.model.spec import NonNegative, Problem, Share, Spec
from twin.model.tomlfile import split_key
from twin.model.units.manual import Manual
from twin.training.orders import CheckScale, Clean, MovePicker, Order, Repair, SetFeed, Tune
from twin.training.true_plant import TruePlant

Sentence = Annotated[str, Field(min_length=1, max_length=500)]
Lead = Annotated[float, Field(strict=True, ge=0, le=480)]


class Trigger(Spec):
    """A state of the true line. All that is given must hold."""

    feed_above_tph: NonNegative | None = None
    unit: str | None = None
    wear_above: Share | None = None
    bunker: str | None = None
    level_above: Share | None = None
    for_min: Lead = 0.0
    """For how long without a break."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        for name, limit in (("unit", "wear_above"), ("bunker", "level_above")):
            if (getattr(self, name) is None) != (getattr(self, limit) is None):
                raise ValueError(f"{name} and {limit} go together")
        if self.unit is self.bunker is self.feed_above_tph is None:
            raise ValueError("give feed_above_tph, a unit's wear_above or a bunker's level_above")
        return self

    def holds(self, true_plant: TruePlant, feed_tph: float) -> bool:
        run = true_plant.run
        if self.unit in true_plant.crew_at:  # Its wear is about to be undone.
            return False
        pairs = [
            (feed_tph, self.feed_above_tph),
            (self.unit and run.line.wear(self.unit), self.wear_above),
            (self.bunker and run.baling.level(self.bunker), self.level_above),
        ]
        return all(float(value or 0) > limit for value, limit in pairs if limit is not None)

    def problems(self, plant: Plant) -> Iterator[Problem]:
        if self.unit is not None and self.unit not in _wearing(plant):
            yield ("once",), unknown("unit that wears", self.unit, _wearing(plant))
        bunkers = [name for name, product in plant.products.items() if product.bunker_kg]
        if self.bunker is not None and self.bunker not in bunkers:
            yield ("once",), unknown("bunker", self.bunker, bunkers)


class Fault(actions.Timed):
    """What all faults share."""

    vary_min: Lead = 0.0
    """The seed moves it by up to this much, either way."""
    once: Trigger | None = None
    """From its time on, it waits for this."""
    story: Sentence | None = None
    """How the debrief tells of it."""
    radio: Sentence | None = None
    """What the trainee hears when it strikes."""
    needs_answer: bool = True
    """Whether the time until the trainee answers it is scored."""

    @abstractmethod
    def strike(self, true_plant: TruePlant) -> None: ...

    @abstractmethod
    def describe(self, plant: Plant) -> str: ...

    @abstractmethod
    def problems(self, plant: Plant) -> Iterator[Problem]: ...

    @abstractmethod
    def is_answered_by(self, order: Order, plant: Plant) -> bool: ...

    def told(self, plant: Plant) -> str:
        words = self.describe(plant)
        return self.story or words[:1].upper() + words[1:]


class FeedFault(actions.ChangeFeed, Fault):
    """The loader keeps another pace until it is told otherwise, or other waste arrives."""

    def strike(self, true_plant: TruePlant) -> None:
        self._offer(true_plant, self)
        if ending := self.ending():
            true_plant.after(ending[0], lambda: self._offer(true_plant, ending[1]))  # type: ignore[arg-type]

    @staticmethod
    def _offer(true_plant: TruePlant, feed: actions.ChangeFeed) -> None:
        feed.apply(true_plant.run)
        if "rate_tph" in feed.given():
            true_plant.load(true_plant.set_tph if feed.rate_tph is None else feed.rate_tph)

    def is_answered_by(self, order: Order, plant: Plant) -> bool:
        if isinstance(order, SetFeed):
            if self.rate_tph is not None and self.rate_tph < plant.feed.rate_tph:
                return order.rate_tph > self.rate_tph
            return _is_slower(order, self.rate_tph or plant.feed.rate_tph)
        if not isinstance(order, Clean):
            return False
        unit = plant.units[order.unit]
        by_water, by_film = (getattr(unit, f"blinding_per_t_{x}", 0) for x in ("water", "film"))
        return bool((self.moisture and by_water) or (self.composition and by_film))


class StopFault(actions.StopUnit, Fault):
    """A machine clogs or fails. Its minutes are the crew's work, once it has been sent."""

    needs_crew: bool = True

    def strike(self, true_plant: TruePlant) -> None:
        self.apply(true_plant.run)

    def describe(self, plant: Plant) -> str:
        return f"{plant.label(self.unit)} {'clogs' if self.cause == 'clog' else 'fails'}"

    def is_answered_by(self, order: Order, plant: Plant) -> bool:
        return isinstance(order, Repair) and order.unit == self.unit

    @model_validator(mode="after")
    def _can_be_answered(self) -> Self:
        if self.needs_answer and not (self.needs_crew and self.minutes >= 2):
            raise ValueError("a stop under 2 min, or with no crew, takes needs_answer = false")
        return self


class SettingFault(actions.ChangeSettings, Fault):
    """A setting of the plant changes, and neither the operator nor the twin is told."""

    def strike(self, true_plant: TruePlant) -> None:
        true_plant.change(self.settings, is_known=False)

    def problems(self, plant: Plant) -> Iterator[Problem]:
        try:
            changed = with_changes(plant, self.settings)
        except InputError as error:
            yield from ((("settings",), m.removeprefix("changed plant: ")) for m in error.problems)
            return
        if any(split_key(key)[0] not in ("units", "balers") for key in self.settings):
            yield ("settings",), "only those of units and balers can change"
        elif changed.sources() != plant.sources() or changed.routes != plant.routes:
            yield ("settings",), "the flowsheet cannot change during an exercise"

    def is_answered_by(self, order: Order, plant: Plant) -> bool:
        units = {split_key(key)[1] for key in self.settings}
        if isinstance(order, SetFeed):
            return _is_slower(order, plant.feed.rate_tph)
        if isinstance(order, MovePicker):
            return order.to in units
        return isinstance(order, Clean | Tune) and order.unit in units


class WearFault(Fault):
    """A screen blinds, a lens fouls or pickers tire."""

    kind: Literal["wear"] = "wear"
    unit: str
    to: Share
    over_min: Lead = 0.0

    def strike(self, true_plant: TruePlant) -> None:
        steps = max(round(60 * self.over_min / PERIOD_S), 1)
        rise = max(self.to - true_plant.run.line.wear(self.unit), 0) / steps

        def worsen(left: int) -> None:
            true_plant.run.line.set_wear(self.unit, true_plant.run.line.wear(self.unit) + rise)
            if left > 1:
                true_plant.after(PERIOD_S, lambda: worsen(left - 1))

        worsen(steps)

    def describe(self, plant: Plant) -> str:
        return f"{plant.units[self.unit].WEAR} at {plant.label(self.unit)} rises to {self.to:.0%}"

    def problems(self, plant: Plant) -> Iterator[Problem]:
        if self.unit not in _wearing(plant):
            yield ("unit",), unknown("unit that wears", self.unit, _wearing(plant))

    def is_answered_by(self, order: Order, plant: Plant) -> bool:
        if isinstance(order, MovePicker):
            return order.to == self.unit
        return isinstance(order, Clean) and order.unit == self.unit


class AbsenceFault(Fault):
    """Pickers leave a cabin. The desk shows how many are left."""

    kind: Literal["absent"] = "absent"
    unit: str
    pickers: Annotated[int, Field(strict=True, ge=1, le=1000)] = 1

    def strike(self, true_plant: TruePlant) -> None:
        true_plant.staff(self.unit, -self.pickers)

    def describe(self, plant: Plant) -> str:
        return f"{plant.label(self.unit)} loses {self.pickers} of its pickers"

    def problems(self, plant: Plant) -> Iterator[Problem]:
        cabins = [name for name, unit in plant.units.items() if isinstance(unit, Manual)]
        if self.unit not in cabins:
            yield ("unit",), unknown("cabin", self.unit, cabins)

    def is_answered_by(self, order: Order, plant: Plant) -> bool:
        if isinstance(order, SetFeed):
            return _is_slower(order, plant.feed.rate_tph)
        return isinstance(order, MovePicker) and order.to == self.unit


class ScaleFault(Fault):
    """A belt scale reads wrong until the crew zeroes it."""

    kind: Literal["scale"] = "scale"
    scale: str
    reads: Annotated[float, Field(strict=True, ge=0.2, le=5)]
    """What it reads, over the truth."""

    def strike(self, true_plant: TruePlant) -> None:
        true_plant.emulator.scale_gain[self.scale] = self.reads
        true_plant.load()

    def describe(self, plant: Plant) -> str:
        side = "high" if self.reads > 1 else "low"
        return f"the scale at {plant.label(self.scale)} reads {abs(self.reads - 1):.0%} {side}"

    def problems(self, plant: Plant) -> Iterator[Problem]:
        if self.scale not in (scales := plant.instruments.scales):
            yield ("scale",), unknown("scale", self.scale, scales)

    def is_answered_by(self, order: Order, plant: Plant) -> bool:
        if isinstance(order, SetFeed) and self.scale == FEED:
            return self.reads < 1 and _is_slower(order, plant.feed.rate_tph)
        return isinstance(order, CheckScale) and order.scale == self.scale


AnyFault = Annotated[
    FeedFault | StopFault | SettingFault | WearFault | AbsenceFault | ScaleFault,
    Field(discriminator="kind"),
]


def problems_of(fault: Fault, plant: Plant) -> Iterator[Problem]:
    """Why a fault cannot strike this plant."""
    yield from fault.problems(plant)
    if fault.once:
        yield from fault.once.problems(plant)


def _is_slower(order: SetFeed, than_tph: float) -> bool:
    """By a tenth at least: a token change is no answer."""
    return order.rate_tph <= 0.9 * than_tph + 1e-9


def _wearing(plant: Plant) -> list[str]:
    return [name for name, unit in plant.units.items() if unit.WEAR]
