"""The few words that a supervisor reads first, and how much attention each asks for."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from twin.accounts.fuel import NO_CLASS, fuel_quality
from twin.model.plant import Plant
from twin.readings import FEED
from twin.reports.words import DOT, Words, counted, span

Level = Literal["normal", "quiet", "warning", "alarm"]
Json = Mapping[str, Any]

PRIORITIES: dict[str, Level] = {"high": "alarm", "medium": "warning", "low": "warning"}
ACTIVE = ("unacknowledged", "acknowledged")
"""The states of an alarm whose cause is still there, and which is not shelved."""


class Verdict(NamedTuple):
    text: str
    level: Level = "normal"
    detail: str = ""

    @property
    def in_full(self) -> str:
        return DOT.join(filter(None, (self.text, self.detail)))


def line_state(words: Words, now: Json) -> Verdict:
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
        return Verdict("Off grade", "alarm", DOT.join(filter(None, (fuel["label"], heat))))
    if not spec.grades:
        return None
    if met := spec.grade(kg):
        return Verdict(grade_name(met.name))
    limits = spec.grades[-1].max_share
    over = [m for m, most in limits.items() if kg.get(m, 0) > most * sum(kg.values())]
    if over:
        return Verdict("Off grade", "alarm", f"{plant.material_label(over[0])} too high")
    may_pass = (product.get("purity_high") or 0.0) >= (spec.min_purity or 0.0)
    return (
        Verdict("Off grade", "warning", "probably") if may_pass else Verdict("Off grade", "alarm")
    )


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
    return Verdict("In grade", detail=f"{len(verdicts)} of {counted(len(graded), 'product')}")


def alarms(now: Json) -> Verdict:
    listed = now.get("alarms", [])
    active = [alarm for alarm in listed if alarm["state"] in ACTIVE]
    states = [alarm["state"] for alarm in listed]
    counts = {
        "new": states.count("unacknowledged"),
        "over, to acknowledge": states.count("returned"),
        "shelved": states.count("shelved"),
    }
    detail = DOT.join(f"{count} {what}" for what, count in counts.items() if count)
    if not active:
        return Verdict("No alarms", detail=detail)
    urgent = any(alarm["priority"] == "high" for alarm in active)
    return Verdict(counted(len(active), "alarm"), "alarm" if urgent else "warning", detail)
