"""The pickers and the floor that a flow needs, after Nishtala and Solano-Mora (1997)."""

from typing import Literal

from typing_extensions import TypedDict

from twin.accounts.cost import floor_area_m2
from twin.accounts.paid_hours import paid_h_per_day
from twin.accounts.usage import usage_of_balance
from twin.core.measures import FOOT_M, SHORT_TON_KG
from twin.model.balance import Balance
from twin.model.grid import Grid, mass_of
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.model.units.base import PICKERS, Unit

SHORT_TON_T = SHORT_TON_KG / 1000
_M2_DAY_PER_T = FOOT_M**2 / SHORT_TON_T  # From square feet for each short ton a day.
_MANOEUVRE = 2.5
_LOOSE_WASTE_KG_M3 = 192.0


class FloorNeeds(TypedDict):
    needed: float
    built: float
    by_use: dict[str, float]


class Needs(TypedDict):
    pickers: dict[str, dict[Literal["needed", "staffed"], float]]
    floor_m2: FloorNeeds


def pickers_needed(picked_kg_h: float, pick_rate_kg_h: float) -> float:
    """Equation 2-10 of the source, which allows a fraction of a picker."""
    return picked_kg_h / pick_rate_kg_h


def floor_plan_m2(
    *,
    feed_t_day: float,
    loose_kg_m3: float,
    people_picking: float,
    baled_t_day: float,
    bales_day: float,
    storage_days: float = 1.0,
    tipping_manoeuvre: float = _MANOEUVRE,
    room_width_m: float = 20 * FOOT_M,
) -> dict[str, float]:
    """The floor by use. The defaults are those of the source's plant for mixed recyclables."""
    heap_m3 = 1000 * feed_t_day * storage_days / loose_kg_m3
    return {
        "tipping_floor": tipping_manoeuvre * heap_m3 / (10 * FOOT_M),
        "front_end": 20 * _M2_DAY_PER_T * feed_t_day,
        "sorting_rooms": room_width_m * 4 * FOOT_M * people_picking,
        "balers": _MANOEUVRE * 8 * _M2_DAY_PER_T * baled_t_day,
        "bale_store": _MANOEUVRE * 20 * FOOT_M**2 * bales_day / 3,  # One day's, three high.
        "office": 11 * _M2_DAY_PER_T * feed_t_day,
    }


def _crew_needed(station: Unit, grid: Grid, inflow: Array) -> float:
    station = station.model_copy(update={"pick_first": ()})  # Enough pickers serve all chutes.
    drivers = [driver.at(inflow) for driver in station.drivers(grid)]

    def picked_kg_h(people: float) -> float:
        split = station.model_copy(update={PICKERS: people}).separation(grid, drivers)
        return float(3600 * (split[:-1] * inflow[:-1]).sum())

    few, many = 1e-6, 1e9  # The few are never idle, and so show the pace of one.
    pace_kg_h = picked_kg_h(few) / few
    return pickers_needed(picked_kg_h(many), pace_kg_h) if pace_kg_h > 0 else 0.0


def needs(plant: Plant, balance: Balance) -> Needs:
    """What the steady flow needs, beside what the plant has.

    A station needs the number of rested pickers beyond which one more would find nothing to pick.
    """
    staffed = plant.staff
    needed = {u: _crew_needed(plant.units[u], plant.grid, balance.inflows[u]) for u in staffed}
    day = usage_of_balance(plant, balance, paid_h_per_day(plant.calendar))
    m3_per_kg = sum(
        share / (material.bulk_density_kg_m3 or _LOOSE_WASTE_KG_M3)
        for share, material in zip(mass_of(plant.grid.feed), plant.materials.values(), strict=True)
    )
    floor = floor_plan_m2(
        feed_t_day=day.feed_t,
        loose_kg_m3=float(1 / m3_per_kg),
        people_picking=sum(needed.values()),
        baled_t_day=sum(sum(day.materials_t[name].values()) for name, n in day.bales.items() if n),
        bales_day=sum(day.bales.values()),
    )
    return {
        "pickers": {u: {"needed": n, "staffed": staffed[u]} for u, n in needed.items()},
        "floor_m2": {"needed": sum(floor.values()), "built": floor_area_m2(plant), "by_use": floor},
    }
