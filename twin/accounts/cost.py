"""Money, energy and emissions of a period.

The method is that of Nishtala and Solano-Mora (1997), put on a time basis: capital, maintenance
and wages are paid by the hour, so a stopped line costs nearly as much as one that runs.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from typing_extensions import TypedDict

from twin.accounts.paid_hours import paid_h_per_year, shift_h
from twin.accounts.usage import Usage
from twin.core.readings import FEED
from twin.model.economics import Equipment
from twin.model.plant import Plant
from twin.model.spec import Spec

STANDING = ("equipment", "building", "maintenance", "labour")
"""The fixed costs: they are paid by the hour, also during a stop."""
KINDS = (*STANDING, "electricity", "diesel", "wire", "other", "disposal")

# Nishtala and Solano-Mora (1997), Appendix 5: kg for each tonne fed, at 1.448 litres a tonne.
_EXHAUST_KG_PER_T = {
    "co": 0.0493,
    "nox": 0.07725,
    "particulates": 0.0082,
    "sox": 0.0061,
    "hydrocarbons": 0.01225,
    "aldehydes": 0.00135,
}
_EXHAUST_L_PER_T = 1.448


class Charge(NamedTuple):
    """One line of the accounts."""

    kind: str
    source: str
    """The unit, baler or product that causes it. ``feed`` stands for the plant as a whole."""
    amount: float


class Account(TypedDict):
    """A period's money, energy and emissions, as ``twin cost --json`` prints them.

    ``margin`` is ``revenue`` (sales and gate fees) less ``cost`` (processing and disposal).
    Figures per tonne are per tonne of feed, and ``None`` without feed.
    """

    currency: str
    paid_h: float
    feed_t: float
    cost: float
    processing: float
    revenue: float
    margin: float
    kwh: float
    kg_co2e: float
    cost_per_t: float | None
    processing_per_t: float | None
    revenue_per_t: float | None
    margin_per_t: float | None
    kwh_per_t: float | None
    kg_co2e_per_t: float | None
    cost_per_shift: float | None
    revenue_per_shift: float | None
    margin_per_shift: float | None
    costs: dict[str, float]
    sales: float
    gate_fees: float
    product_values: dict[str, float]
    energy_metered: bool
    diesel_l: float
    exhaust_kg_per_t: dict[str, float | None]
    defaults: list[str]


def capital_recovery(interest: float, years: float) -> float:
    """The share of a loan that repays it in equal yearly sums.

    >>> round(capital_recovery(0.05, 20), 5)
    0.08024
    """
    return interest / -math.expm1(-years * math.log1p(interest)) if interest > 1e-12 else 1 / years


def machines(plant: Plant) -> list[tuple[str, Equipment]]:
    """All equipment, each with its unit or baler, or else with ``feed``."""
    return [
        *((name, unit.equipment.over(unit.TYPICAL)) for name, unit in plant.units.items()),
        *((name, baler.equipment.over(baler.TYPICAL)) for name, baler in plant.balers.items()),
        *((FEED, equipment) for equipment in plant.economics.equipment.values()),
    ]


def floor_area_m2(plant: Plant) -> float:
    given_m2 = plant.economics.building.area_m2
    return 500.0 + 150.0 * (len(plant.units) + len(plant.balers)) if given_m2 is None else given_m2


def _building_capital(plant: Plant) -> float:
    hall = plant.economics.building
    built = hall.construction_per_m2 * (1 + hall.engineering)
    return floor_area_m2(plant) * (built + hall.land_multiple * hall.land_per_m2)


def capital(plant: Plant) -> float:
    """What it costs to build the plant."""
    return _building_capital(plant) + sum(machine.capital for _, machine in machines(plant))


def energy_kwh(plant: Plant, usage: Usage) -> dict[str, float]:
    """Electricity by source: measured at its motor, and estimated for the time in which it was not.

    What the plant's meter has beyond the motors' is shared out in proportion to the estimates.
    """
    years = usage.paid_h / paid_h_per_year(plant.calendar)
    kwh = {FEED: floor_area_m2(plant) * plant.economics.building.kwh_per_m2_year * years}
    measured = {FEED: 0.0}
    for source, machine in machines(plant):
        measured[source], measured_h = usage.motors.get(source, (0.0, 0.0))
        hours = max(usage.running_h.get(source, 0.0) - measured_h, 0.0)
        kwh[source] = kwh.get(source, 0.0) + machine.motor_kw * machine.motor_load * hours
    if usage.metered_kwh is not None:
        if (rest_kwh := usage.metered_kwh - sum(measured.values())) < 0:
            return _shared_out(usage.metered_kwh, measured)
        kwh = _shared_out(rest_kwh, kwh)
    return {source: kwh.get(source, 0.0) + own for source, own in measured.items()}


def _shared_out(total: float, parts: dict[str, float]) -> dict[str, float]:
    whole = sum(parts.values())
    return {name: total * part / whole for name, part in parts.items()} if whole else {FEED: total}


def product_values(plant: Plant, usage: Usage) -> dict[str, float]:
    """What each product brings in. A negative value is a fee for its disposal."""
    values = {}
    for name, product in plant.products.items():
        mix = usage.materials_t.get(name, {})
        unsold_t = sum(mix.values()) - usage.baled_t.get(name, 0.0)
        price_per_t = product.price(mix, usage.water_t.get(name))
        values[name] = usage.revenue.get(name, 0.0) + unsold_t * price_per_t
    return values


def charges(plant: Plant, usage: Usage) -> Iterator[Charge]:
    """Every cost of the period, with what causes it."""
    prices, labour = plant.economics, plant.economics.labour
    years = usage.paid_h / paid_h_per_year(plant.calendar)
    for source, machine in machines(plant):
        repaid = capital_recovery(prices.interest, machine.life_years) * years
        yield Charge("equipment", source, machine.capital * repaid)
        yield Charge("maintenance", source, machine.maintenance_per_year * years)
    repaid = capital_recovery(prices.interest, prices.building.life_years) * years
    yield Charge("building", FEED, _building_capital(plant) * repaid)

    loaded_h = usage.paid_h * (1 + labour.management) * (1 + labour.overhead)
    for unit, people in (plant.staff | dict(usage.staff)).items():
        yield Charge("labour", unit, people * labour.picker_wage_per_h * loaded_h)
    others = labour.operators + (plant.crew.size if plant.crew else 0)
    yield Charge("labour", FEED, others * labour.operator_wage_per_h * loaded_h)

    for source, kwh in energy_kwh(plant, usage).items():
        yield Charge("electricity", source, kwh * prices.electricity_per_kwh)
    yield Charge("diesel", FEED, usage.feed_t * prices.diesel_l_per_t * prices.diesel_per_l)
    yield Charge("other", FEED, usage.feed_t * prices.other_per_t)
    for product, value in product_values(plant, usage).items():
        yield Charge("wire", product, usage.bales.get(product, 0) * prices.wire_per_bale)
        yield Charge("disposal", product, max(0.0, -value))


def account(plant: Plant, usage: Usage) -> Account:
    return account_of_parts([(plant, usage)])


def account_of_parts(parts: Sequence[tuple[Plant, Usage]]) -> Account:
    """The account of a period in which the plant file changed. Each part has its own prices."""
    costs, values = dict.fromkeys(KINDS, 0.0), defaultdict[str, float](float)
    sales = gate_fees = kwh = diesel_l = kg_co2e = shifts = 0.0
    for plant, usage in parts:
        prices = plant.economics
        for charge in charges(plant, usage):
            costs[charge.kind] += charge.amount
        for product, value in product_values(plant, usage).items():
            values[product] += value
            sales += max(0.0, value)
        gate_fees += prices.gate_fee_per_t * usage.feed_t
        kwh += (own_kwh := sum(energy_kwh(plant, usage).values()))
        diesel_l += (own_l := prices.diesel_l_per_t * usage.feed_t)
        kg_co2e += own_kwh * prices.grid_kg_co2e_per_kwh + own_l * prices.diesel_kg_co2e_per_l
        shifts += usage.paid_h / shift_h(plant.calendar)
    feed_t, cost = sum(usage.feed_t for _, usage in parts), sum(costs.values())
    processing, revenue, last = cost - costs["disposal"], sales + gate_fees, parts[-1][0]
    exhaust_kg = {gas: kg * diesel_l / _EXHAUST_L_PER_T for gas, kg in _EXHAUST_KG_PER_T.items()}
    return {
        "currency": last.currency,
        "paid_h": sum(usage.paid_h for _, usage in parts),
        "feed_t": feed_t,
        "cost": cost,
        "processing": processing,
        "revenue": revenue,
        "margin": revenue - cost,
        "kwh": kwh,
        "kg_co2e": kg_co2e,
        "cost_per_t": ratio(cost, feed_t),
        "processing_per_t": ratio(processing, feed_t),
        "revenue_per_t": ratio(revenue, feed_t),
        "margin_per_t": ratio(revenue - cost, feed_t),
        "kwh_per_t": ratio(kwh, feed_t),
        "kg_co2e_per_t": ratio(kg_co2e, feed_t),
        "cost_per_shift": ratio(cost, shifts),
        "revenue_per_shift": ratio(revenue, shifts),
        "margin_per_shift": ratio(revenue - cost, shifts),
        "costs": costs,
        "sales": sales,
        "gate_fees": gate_fees,
        "product_values": dict(values),
        "energy_metered": any(usage.metered_kwh is not None for _, usage in parts),
        "diesel_l": diesel_l,
        "exhaust_kg_per_t": {gas: ratio(kg, feed_t) for gas, kg in exhaust_kg.items()},
        "defaults": defaults(last),
    }


def cash(period: Account) -> float:
    """The margin of an ``account``, before capital is repaid."""
    return period["margin"] + period["costs"]["equipment"] + period["costs"]["building"]


def ratio(total: float, per: float) -> float | None:
    return total / per if per > 1e-9 else None


def defaults(plant: Plant) -> list[str]:
    """The keys that the plant file leaves to their defaults, which are in US dollars."""

    def unset(table: Spec, path: str) -> Iterator[str]:
        for key, value in table:
            if isinstance(value, Spec):
                yield from unset(value, f"{path}.{key}")
            elif key not in table.model_fields_set and key not in ("equipment", "other_per_t"):
                yield f"{path}.{key}"

    given = {f"units.{name}": unit.equipment for name, unit in plant.units.items()}
    given |= {f"balers.{name}": baler.equipment for name, baler in plant.balers.items()}
    typical = [
        path for path, machine in given.items() if "purchase" not in machine.model_fields_set
    ]
    return [*unset(plant.economics, "economics"), *(f"{path}.equipment" for path in typical)]
