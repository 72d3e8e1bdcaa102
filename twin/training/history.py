"""What really happened in a run, beside what the screens showed."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from twin.core.status import LiveState
from twin.model.detours import on_standby
from twin.model.plant import Plant
from twin.training.faults import Fault
from twin.training.orders import Order
from twin.training.true_plant import CrewJob, TruePlant

Made = dict[str, dict[str, float]]
"""Kilograms by product and material."""
_Totals = tuple[float, Made, float, dict[str, float]]
"""The kilograms fed, what was made, the seconds of feeding, and each product's water."""


class Standstill(NamedTuple):
    """Why the line took no feed, and at which unit or product."""

    cause: Literal["operator", "pause", "waiting", "zeroing", "cleaning", "repair", "bunker"]
    source: str = ""

    def describe(self, plant: Plant) -> str:
        label = plant.label(self.source)
        return {
            "operator": "you had stopped it",
            "pause": "the calendar had a pause",
            "waiting": f"{label} waited for the crew",
            "zeroing": "the crew was zeroing a scale",
            "cleaning": f"the crew was cleaning {label}",
            "repair": f"the crew was working on {label}",
            "bunker": f"the {label} bunker was full",
        }[self.cause]


class Minute(NamedTuple):
    ts: float
    """Its end."""
    fed_kg: float
    made_kg: Made
    held_by: Standstill | None
    """Why the line took no feed for most of it."""
    seen_tph: float | None
    seen_purity: dict[str, float | None]
    water_kg: dict[str, float]


@dataclass
class FaultEvent:
    """A fault that has occurred."""

    ts: float
    fault: Fault
    number: int
    """Its place among the exercise's faults, which the injected ones follow."""
    words: str
    answered_ts: float | None = None


class RunHistory:
    """It starts when the trainee takes over."""

    def __init__(self, true_plant: TruePlant, now: LiveState | None) -> None:
        self._true_plant = true_plant
        self.minutes: list[Minute] = []
        self.fault_events: list[FaultEvent] = []
        self.alarms: dict[tuple[str, float], str] = {}
        """The title of each, by its id and the time at which it was raised."""
        self._bales: list[tuple[str, float, bool]] = []
        self._first = self._last = self._totals()
        self._reasons: list[Standstill] = []
        self._note_alarms(now)

    def ordered(self, ts: float, order: Order) -> None:
        plant = self._true_plant.known
        for event in self.fault_events:
            if event.answered_ts is None and event.fault.is_answered_by(order, plant):
                event.answered_ts = ts

    def stepped(self) -> None:
        true_plant = self._true_plant
        for bale in true_plant.emulator.bales:
            if true_plant.known.products[bale.product].grades:
                self._bales.append((bale.product, 1.0, bale.grade is not None))
        if reason := self._reason():
            self._reasons.append(reason)

    def close_minute(self, now: LiveState | None) -> None:
        before, self._last = self._last, self._totals()
        fed_kg, made_kg, feeding_s, water_kg = _since(before, self._last)
        reason = max(self._reasons, key=self._reasons.count, default=None)
        self._reasons, held_by = [], reason if feeding_s < 30 else None
        seen_tph = now["line"]["feed_tph"] if now else None
        purities = {name: each["purity"] for name, each in now["products"].items()} if now else {}
        ts = self._true_plant.run.ts
        self.minutes.append(Minute(ts, fed_kg, made_kg, held_by, seen_tph, purities, water_kg))
        self._note_alarms(now)

    def so_far(self) -> tuple[float, Made]:
        """What has been fed and made."""
        return _since(self._first, self._totals())[:2]

    def bales(self) -> list[tuple[str, float, bool]]:
        """Of all that have a grade to meet: the product, the size and whether it is in grade.

        What is in a bunker counts as a part of a bale.
        """
        run, bales = self._true_plant.run, list(self._bales)
        for name, product in run.plant.products.items():
            if product.grades and product.bale_kg:
                for kg, water_kg in run.baling.contents_kg(name):
                    size = sum(kg.values()) / product.bale_kg
                    bales.append((name, size, product.grade(kg, water_kg) is not None))
        return bales

    def _note_alarms(self, now: LiveState | None) -> None:
        for alarm in now["alarms"] if now else ():
            self.alarms.setdefault((alarm["id"], alarm["since"]), alarm["title"])

    def _totals(self) -> _Totals:
        run = self._true_plant.run
        made_kg = {name: run.baling.materials_kg(name) for name in run.plant.products}
        water_kg = {name: run.baling.water_kg(name) for name in made_kg}
        return run.line.fed_kg(), made_kg, run.feeding_s, water_kg

    def _reason(self) -> Standstill | None:
        run = self._true_plant.run
        plant = run.plant
        if not plant.calendar.phase(plant.zone, run.ts - 1).works:
            return Standstill("pause")
        if run.held or not run.supply.rate_tph:
            return Standstill("operator")
        jobs = run.maintenance.current_jobs()
        idle = on_standby(plant) if jobs else set()
        for name in sorted((name for name in plant.units if name in jobs), key=idle.__contains__):
            is_cleaning = jobs[name].cause == "cleaning"
            if jobs[name].suspended_ts is not None:
                return Standstill("waiting", name)
            if is_cleaning and self._true_plant.crew_at.get(name) is CrewJob.ZEROING:
                return Standstill("zeroing")
            return Standstill("cleaning" if is_cleaning else "repair", name)
        full = [name for name in plant.products if (run.baling.level(name) or 0) > 0.99]
        return Standstill("bunker", full[0]) if full else None


def _since(before: _Totals, after: _Totals) -> _Totals:
    made_kg = {
        name: {m: max(kg - before[1][name].get(m, 0.0), 0.0) for m, kg in masses.items()}
        for name, masses in after[1].items()
    }
    water_kg = {name: kg - before[3][name] for name, kg in after[3].items()}
    return after[0] - before[0], made_kg, after[2] - before[2], water_kg
