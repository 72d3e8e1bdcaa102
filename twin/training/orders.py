"""An operator's orders, as attempts store them. Each is read as actions that take time and people.

All times are assumed.
"""

import re
from abc import abstractmethod
from typing import Annotated, Literal

from pydantic import Field

from twin.core.errors import InputError, unknown
from twin.core.readings import Reading, Value
from twin.engine import actions
from twin.model.plant import Plant
from twin.model.plantfile import with_changes
from twin.model.spec import NonNegative, Number, Spec
from twin.model.tomlfile import join_key
from twin.model.units.base import PICKERS, Control
from twin.render.flowsheet_diagrams import port_word
from twin.training.true_plant import CrewJob, Step, TruePlant

LOADER_S, CREW_WALK_S, PICKER_WALK_S, SETTING_S = 30.0, 60.0, 120.0, 60.0
FLAT_OUT = 1.6
"""The most that the loader can feed, as a multiple of the plan."""


class Order(Spec):
    @abstractmethod
    def action(self) -> actions.Action | None:
        """The action that it results in."""

    def steps(self, on: TruePlant) -> list[Step]:
        """How it is carried out. Raises ``InputError`` if it cannot be."""
        return [Step(self.action())]

    def give(self, on: TruePlant) -> None:
        """One that is refused changes nothing."""
        action = self.action()
        if problems := [message for _, message in action.problems(on.known)] if action else None:
            raise InputError(*problems)
        for step in self.steps(on):
            on.carry_out(step)

    def describe(self, plant: Plant) -> str:
        """As a line of a log."""
        text = action.describe(plant) if (action := self.action()) else ""
        return text[:1].upper() + text[1:]


class _CrewOrder(Order):
    def _send_crew(self, on: TruePlant, machine: str, job: CrewJob) -> list[Step]:
        if machine in on.crew_at:
            raise InputError(f"the crew has already been sent to {on.known.label(machine)}")
        return [Step(self.action(), CREW_WALK_S, crew=(machine, job))]

    def describe(self, plant: Plant) -> str:
        text = super().describe(plant)
        return f"Send the crew to {text[:1].lower()}{text[1:]}"


class SetFeed(Order):
    kind: Literal["feed"] = "feed"
    rate_tph: NonNegative

    def action(self) -> actions.Action:
        return actions.ChangeFeed.model_construct(rate_tph=self.rate_tph)

    def steps(self, on: TruePlant) -> list[Step]:
        if self.rate_tph > (most := FLAT_OUT * on.known.feed_tph) + 1e-9:
            raise InputError(f"the loader cannot feed more than {most:g} t/h")
        return [Step(self.action(), LOADER_S, "The loader changes its pace")]

    def describe(self, plant: Plant) -> str:
        return f"Set the feed to {self.rate_tph:.3g} t/h"


class Switch(Order):
    kind: Literal["switch"] = "switch"
    on: bool

    def action(self) -> actions.Action:
        return actions.StartLine() if self.on else actions.HoldLine()

    def describe(self, plant: Plant) -> str:
        return "Start the line" if self.on else "Stop the line"


class Repair(_CrewOrder):
    """Clear a clog, or repair a machine that is down."""

    kind: Literal["repair"] = "repair"
    unit: str

    def action(self) -> actions.Action:
        return actions.StartRepair(unit=self.unit)

    def steps(self, on: TruePlant) -> list[Step]:
        steps = self._send_crew(on, self.unit, CrewJob.REPAIR)
        if self.unit not in on.unattended():
            raise InputError(f"{on.known.label(self.unit)} is not waiting for the crew")
        return steps


class Clean(_CrewOrder):
    kind: Literal["clean"] = "clean"
    unit: str

    def action(self) -> actions.Action:
        return actions.CleanUnit(unit=self.unit)

    def steps(self, on: TruePlant) -> list[Step]:
        if problem := on.known.unknown_place("unit to clean", self.unit):
            raise InputError(problem)
        steps = self._send_crew(on, self.unit, CrewJob.CLEANING)
        if self.unit in on.unattended():
            raise InputError(f"{on.known.label(self.unit)} is stopped; get it running first")
        return steps


class CheckScale(_CrewOrder):
    kind: Literal["check_scale"] = "check_scale"
    scale: str

    def action(self) -> actions.Action:
        return actions.ZeroScale(scale=self.scale)

    def steps(self, on: TruePlant) -> list[Step]:
        return self._send_crew(on, on.known.feed.to, CrewJob.ZEROING)


class MovePicker(Order):
    kind: Literal["move"] = "move"
    source: str
    to: str

    def action(self) -> actions.Action:
        return actions.ChangeStaff(unit=self.to, by=1)

    def steps(self, on: TruePlant) -> list[Step]:
        staff, label = on.known.staff, on.known.label
        if self.source not in staff:
            raise InputError(unknown("cabin", self.source, staff))
        if self.source == self.to:
            raise InputError("choose two different cabins")
        if staff[self.source] < 1:
            raise InputError(f"no picker is left at {label(self.source)}")
        walk = Step(self.action(), PICKER_WALK_S, f"A picker walks to {label(self.to)}", True)
        return [Step(actions.ChangeStaff(unit=self.source, by=-1)), walk]

    def describe(self, plant: Plant) -> str:
        return f"Move a picker from {plant.label(self.source)} to {plant.label(self.to)}"


class _SettingOrder(Order):
    unit: str

    @abstractmethod
    def setting(self) -> tuple[str, float]:
        """The control's key, and its new value."""

    def action(self) -> actions.ChangeSettings:
        key, value = self.setting()
        return actions.ChangeSettings(settings={join_key(["units", self.unit, key]): value})

    def control(self, plant: Plant) -> Control:
        known = adjustable(plant)
        if self.unit not in known:
            raise InputError(unknown("unit to adjust", self.unit, known))
        if (key := self.setting()[0]) not in known[self.unit]:
            raise InputError(unknown("control", key, known[self.unit]))
        return known[self.unit][key][0]

    def steps(self, on: TruePlant) -> list[Step]:
        self.control(on.known)
        try:
            with_changes(on.run.plant, self.action().settings)
        except InputError as error:  # It breaks a rule of its kind.
            cause = re.sub(r"^changed plant: \S+: ", "", error.problems[0])
            raise InputError(f"{on.known.label(self.unit)}: {cause}") from None
        loading = f"{on.known.label(self.unit)} loads its new setting"
        return [Step(self.action(), SETTING_S, loading)]

    def describe(self, plant: Plant) -> str:
        control, value = self.control(plant), self.setting()[1]
        shown = f"{value:{'+g' if control.low < 0 else 'g'}} {control.unit}".strip()
        return f"Set the {control.label.lower()} of {plant.label(self.unit)} to {shown}"


class Adjust(_SettingOrder):
    """Change any control that a unit's kind declares."""

    kind: Literal["adjust"] = "adjust"
    key: str
    value: Number

    def setting(self) -> tuple[str, float]:
        return self.key, int(self.value) if float(self.value).is_integer() else self.value


class Tune(_SettingOrder):
    """Adjust an optical sorter's sensitivity."""

    kind: Literal["tune"] = "tune"
    sensitivity: Annotated[float, Field(ge=-20, le=20)]

    def setting(self) -> tuple[str, float]:
        return "sensitivity", self.sensitivity


class SetGate(Order):
    kind: Literal["gate"] = "gate"
    unit: str
    position: str

    def action(self) -> actions.Action:
        return actions.TurnGate(unit=self.unit, position=self.position)

    def describe(self, plant: Plant) -> str:
        return f"Turn {plant.label(self.unit)} to {port_word(self.position)}"


class BaleNext(Order):
    kind: Literal["bale"] = "bale"
    product: str

    def action(self) -> actions.Action:
        return actions.ChooseBunker(product=self.product)


class Audit(Order):
    """A picker leaves the cabin with the most pickers to sort the sample."""

    kind: Literal["audit"] = "audit"
    product: str

    def action(self) -> actions.Action:
        return actions.TakeSample(product=self.product)

    def steps(self, on: TruePlant) -> list[Step]:
        staff = on.known.staff
        cabin = max(staff, key=staff.__getitem__, default=None)
        if cabin and staff[cabin] < 1:
            raise InputError("no picker is left to sort a sample")
        leave, back = (actions.ChangeStaff(unit=cabin, by=by) if cabin else None for by in (-1, 1))
        sorting = f"A picker sorts a sample of {on.known.label(self.product)}"
        return [Step(self.action()), Step(leave), Step(back, actions.AUDIT_S, sorting, True)]


class EntryOrder(Order):
    """What is entered on an operator's page. It tells the twin, and changes nothing else."""

    kind: Literal["entry"] = "entry"
    ts: float
    source: str
    signal: Literal["audit", "acknowledge", "shelve", "stop_reason"]
    value: Value | None
    ref: str | None = None

    def reading(self) -> Reading:
        return Reading(self.ts, self.source, self.signal, self.value, self.ref)

    def action(self) -> None:
        return None

    def steps(self, on: TruePlant) -> list[Step]:
        if self.source not in on.known.sources():
            raise InputError(unknown("source", self.source, on.known.sources()))
        if self.signal == "audit" and self.ts > on.run.ts + 60:
            raise InputError("that time is in the future, by the exercise's clock")
        return []

    def describe(self, plant: Plant) -> str:
        what = {
            "audit": "Enter an audit of",
            "acknowledge": "Acknowledge an alarm of",
            "shelve": "Shelve an alarm of" if self.value else "Unshelve an alarm of",
            "stop_reason": "Give a reason for a stop of",
        }
        return f"{what[self.signal]} {plant.label(self.source)}"


AnyOrder = Annotated[
    SetFeed | Switch | Repair | Clean | CheckScale | MovePicker
    | Adjust | Tune | SetGate | BaleNext | Audit | EntryOrder,
    Field(discriminator="kind"),
]  # fmt: skip


def cleanable_before(plant: Plant, product: str) -> list[str]:
    """The screens and sorters on the way to a product, the nearest first."""
    way = [product]
    for place in way:
        way += [n for n, unit in plant.units.items() if place in unit.destinations and n not in way]
    cleanable = plant.places("unit to clean")
    return [name for name in way if name in cleanable]


def adjustable(plant: Plant) -> dict[str, dict[str, tuple[Control, float]]]:
    """By unit and key, each control with its setting. Pickers are moved, and not set."""
    by_unit: dict[str, dict[str, tuple[Control, float]]] = {}
    for name, unit in plant.units.items():
        for control, value in unit.controls():
            if control.key != PICKERS:
                by_unit.setdefault(name, {})[control.key] = control, value
    return by_unit
