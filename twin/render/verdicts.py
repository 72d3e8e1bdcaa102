"""The few words that a supervisor reads first, and how much attention each asks for."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from twin.accounts.fuel import NO_CLASS, fuel_quality
from twin.core.readings import FEED
from twin.model.plant import Plant
from twin.model.products import Product
from twin.render.formatter import DOT, Formatter, counted, span

Level = Literal["normal", "quiet", "warning", "alarm"]
Json = Mapping[str, Any]

OFF_GRADE = "Off grade"
PRIORITIES: dict[str, Level] = {"high": "alarm", "medium": "warning", "low": "warning"}
ACTIVE = ("unacknowledged", "acknowledged")
"""The states of an alarm whose cause is still there, and which is not shelved."""

_CLOSE = 0.5  # Of a 90 % interval. A normal law puts one chance in five beyond that, on each side.


class Verdict(NamedTuple):
    text: str
    level: Level = "normal"
    detail: str = ""

    @property
    def in_full(self) -> str:
        return DOT.join(filter(None, (self.text, self.detail)))


def line_state(words: Formatter, now: Json) -> Verdict:
    line, plant = now["line"], words.plant
    if line["state"] == "running":
        return Verdict("Running")
    if line["state"] == "silent":
        return Verdict("No signal", "warning", "The feed is unknown, so nothing is counted")
    if line["state"] == "planned":
        until = plant.calendar.phase(plant.zone, now["ts"]).until
        when = words.time(until) if until - now["ts"] < 86_400 else words.moment(until)
        return Verdict("Planned stop", "quiet", f"Until {when}")
    unit = now["units"].get(line["culprit"])
    if line["culprit"] == FEED or not unit:
        return Verdict("Stopped", "warning", "No feed, and no machine has a fault")
    name = plant.label(line["culprit"])
    if unit["stopped_since"] is None:
        after = "cannot keep up" if line["culprit"] in plant.balers else "is back: restarting"
        return Verdict("Stopped", "warning", f"{name} {after}")
    lasted = span(now["ts"] - unit["stopped_since"])
    if unit["state"] == "planned":
        return Verdict("Stopped", "quiet", f"{name} in a planned stop for {lasted}")
    return Verdict("Stopped", "alarm", f"{name} {unit['state']} for {lasted}")


def grade(plant: Plant, name: str, product: Json) -> Verdict | None:
    """Of a product's present state or period: its grade, or its class as a fuel.

    Off grade is only a warning while the interval of purity still reaches the limit.
    """
    spec = plant.products[name]
    kg = {m: kg for m, kg in product.get("materials_kg", {}).items() if m in plant.materials}
    if sum(kg.values()) <= 0:
        return None
    if spec.fuel:
        fuel = fuel_quality(plant, kg, product.get("water_kg"))
        heat = "" if fuel["lhv_mj_kg"] is None else f"{fuel['lhv_mj_kg']:.1f} MJ/kg"
        if not spec.grades or spec.grade(kg):
            return Verdict(
                fuel["label"], "warning" if fuel["class"] == NO_CLASS else "normal", heat
            )
        return Verdict(OFF_GRADE, "alarm", DOT.join(filter(None, (fuel["label"], heat))))
    if not spec.grades:
        return None
    unsure = doubt(spec, kg, product)
    if met := spec.grade(kg):
        return Verdict(grade_name(met.name), detail=unsure)
    limits = spec.grades[-1].max_share
    over = [m for m, most in limits.items() if kg.get(m, 0) > most * sum(kg.values())]
    if over:
        return Verdict(OFF_GRADE, "alarm", f"{plant.material_label(over[0])} too high")
    return Verdict(OFF_GRADE, "warning" if unsure else "alarm", unsure)


def doubt(spec: Product, kg: Mapping[str, float], interval: Json) -> str:
    """What to add to a grade: its close rivals, ``probably`` for far ones, or nothing."""
    if close := _rivals(spec, kg, interval, _CLOSE):
        return " ".join(f"or {'off grade' if name is None else name}" for name in close)
    return "probably" if _rivals(spec, kg, interval, 1.0) else ""


def is_close_call(spec: Product, kg: Mapping[str, float], interval: Json) -> bool:
    """Whether it may well be on the other side of the lowest limit."""
    close = _rivals(spec, kg, interval, _CLOSE)
    return None in close if spec.grade(kg) else bool(close)


def _rivals(
    spec: Product, kg: Mapping[str, float], interval: Json, part: float
) -> list[str | None]:
    """The other grades, best first, within a part of the interval of purity. ``None`` is off grade.

    Single materials have no interval, so they count as estimated.
    """
    purity, ends = spec.purity(kg), [interval.get(f"purity_{end}") for end in ("low", "high")]
    if purity is None or not spec.grades:
        return []
    low, high = (purity if end is None else purity + part * (end - purity) for end in ends)
    total_kg, met = sum(kg.values()), spec.grade(kg)
    reached: list[str | None] = []
    taken_from = math.inf  # The purity from which a better grade takes it.
    for each in spec.grades:
        if all(kg.get(m, 0) <= most * total_kg for m, most in each.max_share.items()):
            if max(each.min_purity, low) < taken_from and each.min_purity <= high:
                reached.append(each.name)
            taken_from = min(taken_from, each.min_purity)
    if low < taken_from:
        reached.append(None)
    return [name for name in reached if name != (met.name if met else None)]


def grade_name(name: str) -> str:
    return f"Grade {name}" if len(name) <= 2 else name


def quality(plant: Plant, products: Mapping[str, Json]) -> Verdict:
    """Whether all products are in grade."""
    graded = [name for name, spec in plant.products.items() if spec.grades]
    verdicts = {name: v for name in graded if (v := grade(plant, name, products.get(name, {})))}
    if not verdicts:
        return Verdict("No output" if graded else "No grades set", "quiet")
    if off := {name: v.level for name, v in verdicts.items() if v.level != "normal"}:
        level: Level = "alarm" if "alarm" in off.values() else "warning"
        return Verdict(f"{len(off)} off grade", level, ", ".join(map(plant.label, off)))
    made = [(plant.products[name], products[name]) for name in verdicts]
    if close := sum(is_close_call(spec, now["materials_kg"], now) for spec, now in made):
        sure = f"{len(verdicts) - close} of {len(verdicts)} in grade"
        return Verdict(sure if close < len(verdicts) else "At the limit", detail=close_calls(close))
    return Verdict("In grade", detail=f"{len(verdicts)} of {counted(len(graded), 'product')}")


def close_calls(count: int) -> str:
    return f"{count:,} too close to call"


def alarms(now: Json) -> Verdict:
    listed = now.get("alarms", [])
    active = [alarm for alarm in listed if alarm["state"] in ACTIVE]
    states = [alarm["state"] for alarm in listed]
    new, past, shelved = map(states.count, ("unacknowledged", "returned", "shelved"))
    remarks = [
        (new, f"{new} new"),
        (past, f"{counted(past, 'past alarm')} to acknowledge"),
        (shelved, f"{shelved} shelved"),
    ]
    detail = DOT.join(remark for count, remark in remarks if count)
    if not active:
        return Verdict("No alarms", detail=detail)
    urgent = any(alarm["priority"] == "high" for alarm in active)
    return Verdict(counted(len(active), "alarm"), "alarm" if urgent else "warning", detail)
