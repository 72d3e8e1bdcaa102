"""Advice in people's words, the same for a terminal and a page."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from twin.accounts.grades import Output
from twin.core.advice import AdviceResults, BestForShift, Gain
from twin.core.status import ProductStatus
from twin.queries.advice import Answered
from twin.render import verdicts
from twin.render.formatter import Formatter, number
from twin.render.table import Cell, Column, Table, estimated
from twin.render.verdicts import Level

LEAVE_IT = "Leave it as it is. No change of settings clearly raises the margin."
SHOWN = 3


class ProductStep(NamedTuple):
    product: str
    title: str
    level: Level
    action: str
    cause: str


def _signed(amount: float) -> str:
    return "+" * (round(amount) > 0) + number(amount)


def gain(fmt: Formatter, of: Gain) -> str:
    return f"{_signed(of['gain_per_h'])} {fmt.plant.currency} an hour ({gain_range(of)})"


def gain_range(of: Gain) -> str:
    return f"{_signed(of['low'])} to {_signed(of['high'])}"


def next_steps(
    fmt: Formatter, results: AdviceResults | None, products: Mapping[str, ProductStatus]
) -> list[ProductStep]:
    """For each product that is off grade or too close to call. Most money at stake comes first."""
    plant, steps, found = fmt.plant, results["steps"] if results else {}, []
    for name, spec in plant.products.items():
        output = Output.at_present(products.get(name))
        label, step = plant.label(name), steps.get(name)
        if not (spec.grades and (verdict := verdicts.grade(plant, name, output))):
            continue
        audit, cause = f"Take an audit of {label}.", step["cause"] if step else ""
        if verdict.text == verdicts.OFF_GRADE:
            action = fmt.worded(step["if_off_grade"]) if step else audit
            if verdict.detail == verdicts.BY_MOISTURE:
                action = (
                    "Measure a bale's moisture. No sensor measures it, and no setting changes it."
                )
                cause = ""
            elif verdict.level == "warning" and step and step["remedy"] != "passing":
                action += f" Audit {label} to be sure."
            found.append(ProductStep(name, f"{label} is off grade", verdict.level, action, cause))
        elif output.with_water(plant).is_close_call(spec):
            action = step["if_too_close"] if step else audit
            stake = step["at_stake_per_h"] if step else 0.0
            why = f"About {fmt.money(stake)} per hour depends on its grade." * (stake >= 1)
            found.append(ProductStep(name, f"{label} is too close to call", "quiet", action, why))
    stakes = {name: step["at_stake_per_h"] for name, step in steps.items()}
    return sorted(found, key=lambda each: (each.level == "quiet", -stakes.get(each.product, 0.0)))


def best_for_shift(fmt: Formatter, best: BestForShift) -> str:
    shift = f"The shift of {fmt.period(best['start'], best['end'])}"
    if not best["settings"]:
        return f"{shift}: {best['text']}"
    more = f"about {fmt.money(best['gain'])} more, or {gain(fmt, best)}"
    return f"{shift} would have earned {more}. The change: {best['text']}"


def outcomes(fmt: Formatter, found: Sequence[Answered], title: str) -> Table:
    def row(each: Answered) -> list[Cell]:
        entry, came = each.entry, each.outcome
        said = "Taken. Its outcome comes after 2 hours" if each.is_taken else "Dismissed"
        total = None
        if came and came["followed"]:
            per_h = gain(
                fmt, Gain(gain_per_h=came["gain_per_h"], low=came["low"], high=came["high"])
            )
            said, total = f"{per_h}, over {came['hours']:g} h", each.total()
        elif came:
            said = "Taken, but the twin did not detect the change"
        return [entry.ts, fmt.worded(entry.ref or ""), entry.by, each.expected_per_h, said, total]

    money = estimated("Expected an hour", "money"), estimated("Outcome"), estimated("Gain", "money")
    note = "An outcome is calculated from the sensor data of up to 8 hours after the change."
    columns = Column("When", "time"), "Advice", "By", *money
    return Table(columns, map(row, found), title, "No advice was taken or dismissed.", note)


def total(fmt: Formatter, found: Sequence[Answered]) -> tuple[str, str]:
    """The sum of the outcomes, and its range. Their errors may be alike, so the ranges add up."""
    middle, low, high = (
        sum(each.total(key) for each in found) for key in ("gain_per_h", "low", "high")
    )
    return f"{_signed(middle)} {fmt.plant.currency}", f"{_signed(low)} to {_signed(high)}"
