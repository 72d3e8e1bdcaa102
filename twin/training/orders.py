"""What an operator can do. Each order takes time, and most take people. All times are assumed."""

from abc import abstractmethod
from collections.abc import Collection
from typing import Annotated, Literal

from pydantic import Field

from twin.core.errors import InputError, unknown
from twin.core.readings import Reading, Value
from twin.model.plant import Plant
from twin.model.spec import NonNegative, Spec
from twin.training.true_plant import ZEROING, TruePlant

LOADER_S, CREW_WALK_S, PICKER_WALK_S, SETTING_S = 30.0, 60.0, 120.0, 60.0
SCALE_CHECK_S, AUDIT_S = 90.0, 300.0
FLAT_OUT = 1.6
"""The most that the loader can feed, as a multiple of the plan."""
MOST_SENSITIVITY = 2.0


class Order(Spec):
    @abstractmethod
    def give(self, true_plant: TruePlant) -> None:
        """Set it going. If it cannot be done, raise ``InputError`` and change nothing."""

    @abstractmethod
    def describe(self, plant: Plant) -> str:
        """As a line of a log."""


class SetFeed(Order):
    kind: Literal["feed"] = "feed"
    rate_tph: NonNegative

    def give(self, true_plant: TruePlant) -> None:
        if self.rate_tph > (most := FLAT_OUT * true_plant.known.feed.rate_tph) + 1e-9:
            raise InputError(f"the loader cannot feed more than {most:g} t/h")
        true_plant.set_tph = self.rate_tph
        true_plant.after(
            LOADER_S, lambda: true_plant.load(self.rate_tph), "The loader changes its pace"
        )

    def describe(self, plant: Plant) -> str:
        return f"Set the feed to {self.rate_tph:.3g} t/h"


class Switch(Order):
    kind: Literal["switch"] = "switch"
    on: bool

    def give(self, true_plant: TruePlant) -> None:
        true_plant.run.held = not self.on

    def describe(self, plant: Plant) -> str:
        return "Start the line" if self.on else "Stop the line"


class Repair(Order):
    """Clear a clog, or mend a machine that is down."""

    kind: Literal["repair"] = "repair"
    unit: str

    def give(self, true_plant: TruePlant) -> None:
        _must_be(self.unit, "unit", [*true_plant.known.units, *true_plant.known.balers])
        _crew_must_be_elsewhere(true_plant, self.unit)
        if self.unit not in true_plant.unattended:
            raise InputError(f"{true_plant.known.label(self.unit)} does not wait for the crew")
        true_plant.send_crew(self.unit, "repair", CREW_WALK_S, lambda: true_plant.mend(self.unit))

    def describe(self, plant: Plant) -> str:
        return f"Send the crew to get {plant.label(self.unit)} running"


class Clean(Order):
    kind: Literal["clean"] = "clean"
    unit: str

    def give(self, true_plant: TruePlant) -> None:
        _must_be(self.unit, "unit to clean", cleanable(true_plant.known))
        _crew_must_be_elsewhere(true_plant, self.unit)
        if self.unit in true_plant.unattended:
            raise InputError(f"{true_plant.known.label(self.unit)} stands; get it running first")
        true_plant.send_crew(
            self.unit, "cleaning", CREW_WALK_S, lambda: true_plant.run.clean(self.unit)
        )

    def describe(self, plant: Plant) -> str:
        return f"Send the crew to clean {plant.label(self.unit)}"


class CheckScale(Order):
    """A scale is zeroed on an empty belt, so the crew stops the feed for it."""

    kind: Literal["check_scale"] = "check_scale"
    scale: str

    def give(self, true_plant: TruePlant) -> None:
        _must_be(self.scale, "scale", true_plant.known.instruments.scales)
        entry = true_plant.known.feed.to
        _crew_must_be_elsewhere(true_plant, entry)

        def check() -> None:
            # The engine knows a planned stop only as a cleaning, which must not come cheaper.
            true_plant.run.clean(
                entry, None if true_plant.known.units[entry].WEAR else SCALE_CHECK_S
            )
            true_plant.emulator.scale_gain.pop(self.scale, None)
            true_plant.emulator.scale_stuck_tph.pop(self.scale, None)
            true_plant.load()
            true_plant.after(SCALE_CHECK_S, lambda: true_plant.zeroed.append(self.scale))

        true_plant.send_crew(entry, ZEROING, CREW_WALK_S, check)

    def describe(self, plant: Plant) -> str:
        return f"Send the crew to zero the scale at {plant.label(self.scale)}"


class MovePicker(Order):
    kind: Literal["move"] = "move"
    source: str
    to: str

    def give(self, true_plant: TruePlant) -> None:
        pickers, label = true_plant.desk().pickers, true_plant.known.label
        for cabin in (self.source, self.to):
            _must_be(cabin, "cabin", pickers)
        if self.source == self.to:
            raise InputError("choose two different cabins")
        if pickers[self.source] < 1:
            raise InputError(f"no one is left at {label(self.source)}")
        true_plant.staff(self.source, -1)
        walking = f"A picker walks to {label(self.to)}"
        true_plant.after(PICKER_WALK_S, lambda: true_plant.staff(self.to, 1), walking)

    def describe(self, plant: Plant) -> str:
        return f"Move a picker from {plant.label(self.source)} to {plant.label(self.to)}"


class Tune(Order):
    """More sensitivity ejects more of what a sorter should, and more of what it should not."""

    kind: Literal["tune"] = "tune"
    unit: str
    sensitivity: Annotated[float, Field(ge=-20, le=20)]

    def give(self, true_plant: TruePlant) -> None:
        _must_be(self.unit, "optical sorter", true_plant.desk().sensitivity)
        setting = {f'units."{self.unit}".sensitivity': self.sensitivity}
        loading = f"{true_plant.known.label(self.unit)} loads its new setting"
        true_plant.after(SETTING_S, lambda: true_plant.change(setting), loading)

    def describe(self, plant: Plant) -> str:
        return f"Set the sensitivity of {plant.label(self.unit)} to {self.sensitivity:+g}"


class BaleNext(Order):
    kind: Literal["bale"] = "bale"
    product: str

    def give(self, true_plant: TruePlant) -> None:
        _must_be(
            self.product, "bunker", [n for n, p in true_plant.known.products.items() if p.baler]
        )
        true_plant.run.baling.bale_next(self.product)

    def describe(self, plant: Plant) -> str:
        return f"Bale {plant.label(self.product)} next"


class Audit(Order):
    """Someone from the fullest cabin sorts the sample, and is missed there meanwhile."""

    kind: Literal["audit"] = "audit"
    product: str

    def give(self, true_plant: TruePlant) -> None:
        _must_be(self.product, "product", true_plant.known.products)
        pickers = true_plant.desk().pickers
        cabin = max(pickers, key=pickers.__getitem__, default=None)
        if cabin and pickers[cabin] < 1:
            raise InputError("no picker is left to sort a sample")
        true_plant.emulator.audit(self.product, AUDIT_S)

        def staff(more: int) -> None:
            if cabin:
                true_plant.staff(cabin, more)

        staff(-1)
        sorting = f"A picker sorts a sample of {true_plant.known.label(self.product)}"
        true_plant.after(AUDIT_S, lambda: staff(1), sorting)

    def describe(self, plant: Plant) -> str:
        return f"Take an audit of {plant.label(self.product)}"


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

    def give(self, true_plant: TruePlant) -> None:
        _must_be(self.source, "source", true_plant.known.sources())
        if self.signal == "audit" and self.ts > true_plant.run.ts + 60:
            raise InputError("that time has not come yet on the exercise's clock")

    def describe(self, plant: Plant) -> str:
        what = {
            "audit": "Enter an audit of",
            "acknowledge": "Acknowledge an alarm of",
            "shelve": "Shelve an alarm of" if self.value else "Unshelve an alarm of",
            "stop_reason": "Give a reason for a stop of",
        }
        return f"{what[self.signal]} {plant.label(self.source)}"


AnyOrder = Annotated[
    SetFeed
    | Switch
    | Repair
    | Clean
    | CheckScale
    | MovePicker
    | Tune
    | BaleNext
    | Audit
    | EntryOrder,
    Field(discriminator="kind"),
]


def cleanable(plant: Plant) -> list[str]:
    """The screens and the optical sorters."""
    return [name for name, unit in plant.units.items() if unit.is_cleanable]


def _must_be(name: str, what: str, known: Collection[str]) -> None:
    if name not in known:
        raise InputError(unknown(what, name, known))


def _crew_must_be_elsewhere(true_plant: TruePlant, machine: str) -> None:
    if machine in true_plant.crew_at:
        raise InputError(f"the crew has already been sent to {true_plant.known.label(machine)}")
