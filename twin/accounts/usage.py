"""What a plant did in some period: all that its accounts depend on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from twin.accounts.kpis import ByProduct, by_material
from twin.accounts.paid_hours import (
    WEEKS_PER_YEAR,
    paid_h_of,
    paid_h_per_year,
    shift_h,
    working_h_of,
    working_share,
)
from twin.accounts.staffing import Staffing
from twin.core.readings import FEED
from twin.core.results import RunResults
from twin.model.balance import Balance, solve, solve_or_none
from twin.model.detours import on_standby
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.model.plantfile import with_settings

_ADD_UP = ("paid_h", "feed_t", "materials_t", "water_t", "running_h", "bales")


@dataclass(frozen=True)
class Usage:
    """Flows and times of a balance, a simulation, a live period or a what-if."""

    paid_h: float
    """Hours of shift, with their breaks and stops, and of overtime."""
    feed_t: float = 0.0
    materials_t: ByProduct = field(default_factory=dict)
    """Wet tonnes by product and material."""
    water_t: Mapping[str, float] = field(default_factory=dict)
    """By product, where it is known."""
    running_h: Mapping[str, float] = field(default_factory=dict)
    """How long each unit's or baler's motor turned. Under ``feed``, how long the line ran."""
    bales: Mapping[str, float] = field(default_factory=dict)
    """By product."""
    baled_t: Mapping[str, float] = field(default_factory=dict)
    """By product: the tonnes whose price is known bale by bale."""
    revenue: Mapping[str, float] = field(default_factory=dict)
    """By product: the price of ``baled_t``. The rest is priced by the product's whole mix."""
    metered_kwh: float | None = None
    """Of the whole plant. It replaces the estimate."""
    motors: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """By machine with a measured current or power: kWh, and the ``running_h`` that they cover."""
    staff: Mapping[str, float] = field(default_factory=dict)
    """By cabin: the mean number of pickers. Without an entry, the plant file's."""

    def within_output(self) -> "Usage":
        """Where bales weigh more than was made, only that share of their price counts.

        >>> made = Usage(8, materials_t={"a": {"pet": 3}}, baled_t={"a": 4}, revenue={"a": 100})
        >>> made.within_output().revenue
        {'a': 75.0}
        """
        shares = {
            name: min(sum(self.materials_t.get(name, {}).values()) / tonnes, 1.0) if tonnes else 1.0
            for name, tonnes in self.baled_t.items()
        }
        return replace(
            self,
            baled_t={name: share * self.baled_t[name] for name, share in shares.items()},
            revenue={name: share * self.revenue[name] for name, share in shares.items()},
        )


def pressing_h(plant: Plant, product: str, bales: float) -> dict[str, float]:
    """The hours of pressing, by baler. The product's balers share its bales equally."""
    balers = plant.products[product].balers
    return {name: bales / len(balers) * plant.balers[name].bale_s / 3600 for name in balers}


def usage_of_balance(plant: Plant, balance: Balance, paid_h: float | None = None) -> Usage:
    """A shift, or ``paid_h`` hours of shifts, that runs steadily except in its planned pauses.

    Shifts with settings of their own have their own balance, and count by their hours.
    """
    calendar = plant.calendar
    paid_h = shift_h(calendar) if paid_h is None else paid_h
    if not calendar.has_settings:
        return _steady(plant, balance, paid_h, paid_h * working_share(calendar))
    parts, staffing = [], Staffing()
    weeks = paid_h * WEEKS_PER_YEAR / paid_h_per_year(calendar)
    for shift in calendar.shifts:
        own, times = with_settings(plant, shift.settings), weeks * len(set(shift.days))
        steady = (solve_or_none(own) or solve(own)) if shift.settings else balance
        parts.append(
            _steady(own, steady, times * paid_h_of(shift), times * working_h_of(calendar, shift))
        )
        staffing.add(own.staff, 3600 * parts[-1].paid_h)
    total = {key: _sum([getattr(part, key) for part in parts]) for key in _ADD_UP}
    return Usage(**total, staff=staffing.means(plant.staff, 0.0))


def _sum(parts: list[Any]) -> Any:
    """Of numbers, or key by key of tables."""
    if not isinstance(parts[0], Mapping):
        return sum(parts)
    keys = dict.fromkeys(key for part in parts for key in part)
    return {key: _sum([part[key] for part in parts if key in part]) for key in keys}


def _steady(plant: Plant, balance: Balance, paid_h: float, working_h: float) -> Usage:
    t_per_kg_s = 3.6 * working_h
    materials_t = {
        name: by_material(plant, mass_of(stream), t_per_kg_s)
        for name, stream in balance.products.items()
    }
    feed_t = float(mass_of(balance.feed).sum()) * t_per_kg_s
    running_h = dict.fromkeys([FEED, *plant.units], working_h if feed_t > 0 else 0.0)
    running_h |= dict.fromkeys(on_standby(plant), 0.0)
    bales = {}
    for name, product in plant.products.items():
        bales[name] = 1000 * sum(materials_t[name].values()) / (product.bale_kg or float("inf"))
        for baler, hours in pressing_h(plant, name, bales[name]).items():
            running_h[baler] = running_h.get(baler, 0.0) + hours
    return Usage(
        paid_h=paid_h,
        feed_t=feed_t,
        materials_t=materials_t,
        water_t={name: float(s[-1].sum()) * t_per_kg_s for name, s in balance.products.items()},
        running_h=running_h,
        bales=bales,
    )


def usage_of_run(plant: Plant, results: RunResults, paid_h: float | None = None) -> Usage:
    """From the results of ``twin simulate`` or ``twin status``.

    Unless ``paid_h`` is given, each scheduled hour carries its share of the planned pauses, which
    is exact over whole shifts. A starved unit turns; a baler draws power only while it presses.
    """
    scheduled_h, products = results["scheduled_h"], results["products"]
    if paid_h is None:
        overtime_h = results.get("overtime_h", 0.0)
        paid_h = overtime_h + (scheduled_h - overtime_h) / (working_share(plant.calendar) or 1.0)
    running_h = {FEED: scheduled_h * (results["line_availability"] or 0.0)}
    for name, unit in results["units"].items():
        turning = ("running",) if name in plant.balers else ("running", "starved")
        running_h[name] = sum(unit["state_s"].get(state, 0.0) for state in turning) / 3600
    return Usage(
        paid_h=paid_h,
        feed_t=results["feed_t"],
        materials_t={name: product["materials_t"] for name, product in products.items()},
        water_t={name: product["water_t"] for name, product in products.items()},
        running_h=running_h,
        bales={name: product["bales"] for name, product in products.items()},
        baled_t={name: product["baled_t"] for name, product in products.items()},
        revenue={name: product["revenue"] for name, product in products.items()},
        metered_kwh=results.get("metered_kwh"),
        staff={
            name: unit["pickers"] for name, unit in results["units"].items() if "pickers" in unit
        },
        motors={
            name: (unit["metered_kwh"], unit["metered_turning_s"] / 3600)
            for name, unit in results["units"].items()
            if "metered_kwh" in unit
        },
    )
