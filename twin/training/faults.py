"""The faults of an exercise file: actions, each with its timing and the orders that answer it."""

from abc import abstractmethod
from collections.abc import Iterator
from enum import StrEnum
from typing import Annotated, ClassVar, Literal, Self, cast

from pydantic import Field, model_validator

from twin.core.errors import InputError
from twin.core.readings import FEED, Reading
from twin.engine import actions
from twin.engine.steering import Steering
from twin.model.plant import Plant
from twin.model.plantfile import with_changes
from twin.model.spec import NonNegative, Positive, Problem, Share, Spec
from twin.model.tomlfile import split_key
from twin.queries.settings import describe_setting, find_setting
from twin.render.flowsheet_diagrams import port_word
from twin.training.orders import (
    Adjust,
    Audit,
    CheckScale,
    Clean,
    MovePicker,
    Order,
    Repair,
    SetFeed,
    SetGate,
    Tune,
    cleanable_before,
)
from twin.training.true_plant import TruePlant

Sentence = Annotated[str, Field(min_length=1, max_length=500)]
_Minutes = Annotated[float, Field(strict=True, ge=0, le=480)]


class Skill(StrEnum):
    FEED = "Setting the feed"
    STOPS = "Stops and repairs"
    STAFF = "Placing pickers"
    MACHINES = "Cleaning and adjusting"
    ROUTES = "Bypasses"
    SCALES = "Checking scales"
    AUDITS = "Judging audits"
    RUNNING = "Running the line"


class Trigger(Spec):
    """A condition on the true plant. All of its parts must be true."""

    feed_above_tph: NonNegative | None = None
    """The feed rate is above this."""
    unit: str | None = None
    """The unit of ``wear_above``."""
    wear_above: Share | None = None
    """The wear of ``unit`` is above this share."""
    bunker: str | None = None
    """The product of ``level_above``."""
    level_above: Share | None = None
    """The level of ``bunker`` is above this share."""
    for_min: _Minutes = 0.0
    """The condition must be true for this long, without a break."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        for name, limit in (("unit", "wear_above"), ("bunker", "level_above")):
            if (getattr(self, name) is None) != (getattr(self, limit) is None):
                raise ValueError(f"{name} and {limit} go together")
        if self.unit is self.bunker is self.feed_above_tph is None:
            raise ValueError("give feed_above_tph, a unit's wear_above or a bunker's level_above")
        return self

    def holds(self, true_plant: TruePlant) -> bool:
        if self.unit in true_plant.crew_at:  # Its wear is about to be undone.
            return False
        pairs = [
            (true_plant.fed_tph, self.feed_above_tph),
            (self.unit and true_plant.wear(self.unit), self.wear_above),
            (self.bunker and true_plant.run.baling.level(self.bunker), self.level_above),
        ]
        return all(float(value or 0) > limit for value, limit in pairs if limit is not None)

    def problems(self, plant: Plant) -> Iterator[Problem]:
        if self.unit is not None and (problem := plant.unknown_place("unit that wears", self.unit)):
            yield ("once",), problem
        if self.bunker is not None and (problem := plant.unknown_place("bunker", self.bunker)):
            yield ("once",), problem


class Fault(actions.Action):
    """A fault has these keys, and those of its kind. Without a time, it occurs at the start."""

    SKILL: ClassVar[Skill]
    vary_min: _Minutes = 0.0
    """The seed moves the fault by up to this much, earlier or later. Faults with the same time move
    together."""
    once: Trigger | None = None
    """From its time on, the fault waits for this condition."""
    story: Sentence | None = None
    """How the debrief describes the fault. Default: a description of its keys."""
    radio: Sentence | None = None
    """What the trainee hears when the fault starts."""
    needs_answer: bool = True
    """``false`` leaves the fault out of the response time."""

    @abstractmethod
    def is_answered_by(self, order: Order, plant: Plant) -> bool: ...

    @property
    def skill(self) -> Skill:
        """What the trainee practises with it."""
        return self.SKILL

    @abstractmethod
    def answer(self, plant: Plant) -> str:
        """What answers it, as the debrief says it."""

    def told(self, plant: Plant) -> str:
        text = self.describe(plant)
        return self.story or text[:1].upper() + text[1:]


class FeedFault(actions.ChangeFeed, Fault):
    """The loader feeds at another rate, or other waste arrives.

    The answer is a slower feed, or cleaning a screen that this waste blinds.
    """

    SKILL = Skill.FEED

    @property
    def skill(self) -> Skill:
        return Skill.MACHINES if self.rate_tph is None else self.SKILL

    def answer(self, plant: Plant) -> str:
        if self.rate_tph is None:
            return "slow the feed, or clean the screen that it blinds"
        return "set the feed back to its plan"

    def is_answered_by(self, order: Order, plant: Plant) -> bool:
        if isinstance(order, SetFeed):
            if self.rate_tph is not None and self.rate_tph < plant.feed_tph:
                return order.rate_tph > self.rate_tph
            return _is_slower(order, self.rate_tph or plant.feed_tph)
        if not isinstance(order, Clean):
            return False
        causes = plant.units[order.unit].wears_with()
        return any(changed and cause in causes for cause, changed in self.given().items())


class StopFault(actions.StopUnit, Fault):
    """A machine clogs or fails.

    The answer is to send the crew.
    """

    SKILL = Skill.STOPS
    needs_crew: bool = True
    """Whether ``minutes`` count only from when the crew is there."""
    waited_min: _Minutes = 0.0
    """In a recorded stop: the part of ``minutes`` that was waiting for the crew."""

    def answer(self, plant: Plant) -> str:
        return f"send the crew to {plant.label(self.unit)}"

    def apply(self, on: Steering) -> None:
        on.run.stop(self.unit, round(60 * self._work_min, 6), self.cause, self.needs_crew)

    @property
    def _work_min(self) -> float:
        return round(self.minutes - self.waited_min, 9)

    def describe(self, plant: Plant) -> str:
        return f"{plant.label(self.unit)} {'clogs' if self.cause == 'clog' else 'fails'}"

    def is_answered_by(self, order: Order, plant: Plant) -> bool:
        return isinstance(order, Repair) and order.unit == self.unit

    @model_validator(mode="after")
    def _can_be_answered(self) -> Self:
        if self._work_min <= 0:
            raise ValueError("waited_min must be less than minutes")
        if self.needs_answer and not (self.needs_crew and self._work_min >= 2):
            raise ValueError("a stop under 2 min, or with no crew, takes needs_answer = false")
        return self


class SettingFault(actions.ChangeSettings, Fault):
    """Settings of units or balers change. Neither the trainee nor the twin is told.

    The answer is to clean, adjust or staff that unit, or a slower feed.
    """

    SKILL = Skill.MACHINES

    def answer(self, plant: Plant) -> str:
        return "clean, adjust or staff that machine, or slow the feed"

    def describe(self, plant: Plant) -> str:
        def named(key: str, value: object) -> str:
            if find_setting(plant, key):
                return describe_setting(plant, key, value)
            return f"a setting of {plant.label(split_key(key)[1])}"

        return f"a hidden change. {'; '.join(named(*each) for each in self.settings.items())}"

    def apply(self, on: Steering) -> None:
        on.change_settings(self.settings, is_known=False)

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
            return _is_slower(order, plant.feed_tph)
        if isinstance(order, MovePicker):
            return order.to in units
        return isinstance(order, Clean | Adjust | Tune | SetGate) and order.unit in units


class WearFault(actions.AddWear, Fault):
    """A screen blinds, a lens fouls or pickers tire.

    The answer is to clean the unit, or to move a picker there.
    """

    SKILL = Skill.MACHINES
    kind: Literal["wear"] = "wear"

    def answer(self, plant: Plant) -> str:
        what = "move a picker to" if self.unit in plant.staff else "have the crew clean"
        return f"{what} {plant.label(self.unit)}"

    def is_answered_by(self, order: Order, plant: Plant) -> bool:
        if isinstance(order, MovePicker):
            return order.to == self.unit
        return isinstance(order, Clean) and order.unit == self.unit


class AbsenceFault(Fault):
    """Pickers leave a cabin. The desk shows how many are left.

    The answer is to move a picker there, or a slower feed.
    """

    SKILL = Skill.STAFF
    ACTS_ON = "unit", "cabin"
    kind: Literal["absent"] = "absent"
    unit: str
    pickers: Annotated[int, Field(strict=True, ge=1, le=1000)] = 1
    """The number of pickers who leave."""

    def answer(self, plant: Plant) -> str:
        return f"move a picker to {plant.label(self.unit)}, or slow the feed"

    def apply(self, on: Steering) -> None:
        actions.ChangeStaff(unit=self.unit, by=-self.pickers).apply(on)

    def describe(self, plant: Plant) -> str:
        label, staff = plant.label(self.unit), plant.staff[self.unit]
        if self.pickers < staff:
            return f"{label} loses {self.pickers} of its {staff:g} pickers"
        return f"{label} is left without pickers"

    def is_answered_by(self, order: Order, plant: Plant) -> bool:
        if isinstance(order, SetFeed):
            return _is_slower(order, plant.feed_tph)
        return isinstance(order, MovePicker) and order.to == self.unit


class ScaleFault(actions.BiasScale, Fault):
    """A belt scale reads wrong.

    The answer is to zero it. If the feed scale reads low, a slower feed is an answer too.
    """

    SKILL = Skill.SCALES
    kind: Literal["scale"] = "scale"

    def answer(self, plant: Plant) -> str:
        return f"zero the scale at {plant.label(self.scale)}"

    def is_answered_by(self, order: Order, plant: Plant) -> bool:
        if isinstance(order, SetFeed) and self.scale == FEED:
            return self.reads < 1 and _is_slower(order, plant.feed_tph)
        return isinstance(order, CheckScale) and order.scale == self.scale


class GateFault(actions.TurnGate, Fault):
    """Someone turns a gate, and leaves it there. The desk shows its position.

    The answer is to turn it to another position.
    """

    SKILL = Skill.ROUTES
    minutes: None = None

    def answer(self, plant: Plant) -> str:
        return f"turn {plant.label(self.unit)} back"

    def describe(self, plant: Plant) -> str:
        return f"someone leaves {plant.label(self.unit)} on {port_word(self.position)}"

    def is_answered_by(self, order: Order, plant: Plant) -> bool:
        is_its_gate = isinstance(order, SetGate) and order.unit == self.unit
        return is_its_gate and cast(SetGate, order).position != self.position


class AuditFault(Fault):
    """Someone hands in an audit: a true one, or a small one that misleads.

    The answer is an audit of that product. If the audit is true, cleaning a machine before the
    product is an answer too.
    """

    SKILL = Skill.AUDITS
    ACTS_ON = "product", "product"
    kind: Literal["audit"] = "audit"
    product: str
    purity: Share | None = None
    """The purity that a misleading audit shows. Without it, the audit is true."""
    sample_kg: Positive = 2.0
    """The mass of a misleading sample."""

    def answer(self, plant: Plant) -> str:
        if self.purity is None:
            return f"clean a machine that sorts {plant.label(self.product)}, or audit it again"
        return f"take a full audit of {plant.label(self.product)}"

    def apply(self, on: Steering) -> None:
        if self.purity is None:
            on.take_sample(self.product, 0.0)
            return
        right, wrong = on.known.products[self.product].targets[0], self._impurities(on.known)[0]
        kg = {right: self.purity * self.sample_kg, wrong: (1 - self.purity) * self.sample_kg}
        cast(TruePlant, on).report(Reading(on.run.ts, self.product, "audit", kg))

    def describe(self, plant: Plant) -> str:
        sample = "a full sample" if self.purity is None else "a small, misleading sample"
        return f"{sample} of {plant.label(self.product)} is handed in"

    def is_answered_by(self, order: Order, plant: Plant) -> bool:
        if isinstance(order, Clean) and self.purity is None:
            return order.unit in cleanable_before(plant, self.product)
        return isinstance(order, Audit) and order.product == self.product

    def problems(self, plant: Plant) -> Iterator[Problem]:
        yield from super().problems(plant)
        if (spec := plant.products.get(self.product)) and not (
            spec.targets and self._impurities(plant)
        ):
            yield ("product",), "it has no purity to audit"

    def _impurities(self, plant: Plant) -> list[str]:
        """The most common in the feed first."""
        spec = plant.products[self.product]
        others = [m for m in plant.materials if m not in spec.good]
        return sorted(others, key=lambda material: -plant.composition.get(material, 0.0))


AnyFault = Annotated[
    FeedFault | StopFault | SettingFault | WearFault | AbsenceFault | ScaleFault
    | GateFault | AuditFault,
    Field(discriminator="kind"),
]  # fmt: skip


def problems_of(fault: Fault, plant: Plant) -> Iterator[Problem]:
    """Why a fault cannot occur on this plant."""
    yield from fault.problems(plant)
    if fault.once:
        yield from fault.once.problems(plant)


def _is_slower(order: SetFeed, than_tph: float) -> bool:
    """By 10 % at least. A smaller change does not count as an answer."""
    return order.rate_tph <= 0.9 * than_tph + 1e-9
