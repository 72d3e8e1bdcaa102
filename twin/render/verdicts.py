"""The short verdicts that a supervisor reads first, and how much attention each asks for."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from twin.accounts.fuel import NO_CLASS, fuel_quality
from twin.accounts.grades import CLOSE, Output
from twin.core.readings import FEED
from twin.core.status import ACTIVE, AlarmStatus, LiveState
from twin.model.plant import Plant
from twin.model.products import Product
from twin.queries.figures import Figures
from twin.render.formatter import DOT, Formatter, counted, span

Level = Literal["normal", "quiet", "warning", "alarm"]

OFF_GRADE = "Off grade"
BY_MOISTURE = "by its assumed moisture"
PRIORITIES: dict[str, Level] = {"high": "alarm", "medium": "warning", "low": "warning"}
_ALIKE = 0.95


class Verdict(NamedTuple):
    text: str
    level: Level = "normal"
    detail: str = ""

    @property
    def in_full(self) -> str:
        return DOT.join(filter(None, (self.text, self.detail)))


def line_state(fmt: Formatter, now: LiveState) -> Verdict:
    line, plant = now["line"], fmt.plant
    if line["state"] == "running":
        return Verdict("Running", detail="Overtime" if line.get("is_overtime") else "")
    if line["state"] == "silent":
        return Verdict("No signal", "warning", "The feed is unknown, so nothing is counted")
    if line["state"] == "planned":
        until = plant.calendar.phase(plant.zone, now["ts"]).until
        when = fmt.time(until) if until - now["ts"] < 86_400 else fmt.moment(until)
        return Verdict("Planned stop", "quiet", f"Until {when}")
    culprit = line["culprit"] or FEED
    if not (unit := now["units"].get(culprit)):
        return Verdict("Stopped", "warning", "No feed, and no machine has a fault")
    name = plant.label(culprit)
    if unit["stopped_since"] is None:
        after = "cannot keep up" if culprit in plant.balers else "is back: restarting"
        return Verdict("Stopped", "warning", f"{name} {after}")
    lasted = span(now["ts"] - unit["stopped_since"])
    if unit["state"] == "planned":
        return Verdict("Stopped", "quiet", f"{name} in a planned stop for {lasted}")
    return Verdict("Stopped", "alarm", f"{name} {unit['state']} for {lasted}")


def grade(plant: Plant, name: str, output: Output) -> Verdict | None:
    """Of a product's present state or period: its grade, or its class as a fuel.

    Off grade is only a warning while the interval of purity still reaches the limit, or if
    moisture alone decides it.
    """
    spec = plant.products[name]
    kg = {m: kg for m, kg in output.materials_kg.items() if m in plant.materials}
    if sum(kg.values()) <= 0:
        return None
    moist = output.with_water(plant)
    met, unsure = spec.grade(kg, moist.water_kg), doubt(spec, moist)
    is_only_wet = met is None and spec.grade(kg) is not None
    if spec.fuel:
        fuel = fuel_quality(plant, kg, output.water_kg)
        heat = "" if fuel["lhv_mj_kg"] is None else f"{fuel['lhv_mj_kg']:.1f} MJ/kg"
        if spec.grades and not (met or is_only_wet):
            return Verdict(OFF_GRADE, "alarm", DOT.join(filter(None, (fuel["label"], heat))))
        if not is_only_wet:
            level: Level = "warning" if fuel["class"] == NO_CLASS else "normal"
            return Verdict(fuel["label"], level, heat)
    if not spec.grades:
        return None
    if met:
        return Verdict(grade_name(met.name), detail=unsure)
    if not is_only_wet and (over := spec.grades[-1].exceeded(kg, None)):
        return Verdict(OFF_GRADE, "alarm", f"{over[0].label(plant.material_label)} too high")
    return Verdict(OFF_GRADE, "warning" if unsure else "alarm", unsure)


def doubt(spec: Product, output: Output) -> str:
    """What to add to a grade: that moisture lowers it, the close grades, or ``probably``."""
    if spec.grade(output.materials_kg, output.water_kg) is not spec.grade(output.materials_kg):
        return BY_MOISTURE
    if close := output.other_grades(spec, CLOSE):
        return " ".join(f"or {'off grade' if name is None else name}" for name in close)
    return "probably" if output.other_grades(spec, 1.0) else ""


def grade_with_doubt(spec: Product, output: Output) -> str | None:
    """Of one bale or several, such as ``Grade A, probably``."""
    if not (spec.grades and output.materials_kg):
        return None
    met = spec.grade(output.materials_kg, output.water_kg)
    return ", ".join(
        filter(None, [grade_name(met.name) if met else OFF_GRADE, doubt(spec, output)])
    )


def grade_name(name: str) -> str:
    return f"Grade {name}" if len(name) <= 2 else name


def quality(plant: Plant, outputs: Mapping[str, Output], if_in_grade: str = "") -> Verdict:
    """Whether all products are in grade. ``if_in_grade`` is the detail if they surely are."""
    graded = [name for name, spec in plant.products.items() if spec.grades]
    verdicts = {n: v for n in graded if (v := grade(plant, n, outputs.get(n, Output())))}
    if not verdicts:
        return Verdict("No output" if graded else "No grades set", "quiet")
    if off := {name: v.level for name, v in verdicts.items() if v.level != "normal"}:
        level: Level = "alarm" if "alarm" in off.values() else "warning"
        return Verdict(f"{len(off)} off grade", level, ", ".join(map(plant.label, off)))
    if close := sum(
        outputs[n].with_water(plant).is_close_call(plant.products[n]) for n in verdicts
    ):
        sure = f"{len(verdicts) - close} of {len(verdicts)} in grade"
        return Verdict(sure if close < len(verdicts) else "At the limit", detail=close_calls(close))
    return Verdict("In grade", detail=if_in_grade)


def close_calls(count: int) -> str:
    return f"{count:,} too close to call"


def alarms(listed: Sequence[AlarmStatus]) -> Verdict:
    active = [alarm for alarm in listed if alarm["state"] in ACTIVE]
    states: list[str] = [alarm["state"] for alarm in listed]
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


def coverage(figures: Figures, other: Figures | None) -> str | None:
    """A warning if readings cover only a part of a period, or unequal parts of two."""
    own_s, period = figures.known_s, figures.period
    if other and min(own_s, other.known_s) < _ALIKE * max(own_s, other.known_s):
        theirs = span(other.known_s) if other.known_s else "none"
        return (
            f"Readings cover {span(own_s)} of this period, and {theirs} of the other. "
            "Do not compare their totals, only their shares and rates."
        )
    if 0 < own_s < _ALIKE * (whole_s := min(period.end, figures.newest_ts) - period.start):
        return f"Readings cover only {span(own_s)} of {span(whole_s)} in this period."
    return None
