"""The accounts of many layouts at once.

Apart from sales, ``twin.accounts.cost`` is a sum over machines and tonnes. So it is asked once for
each term, and no formula of it is repeated here.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from twin.accounts.cost import account, capital, cash
from twin.accounts.paid_hours import paid_h_per_year, working_share
from twin.accounts.usage import Usage, pressing_h
from twin.core.readings import FEED
from twin.model.economics import Equipment
from twin.model.grid import Grid
from twin.model.plant import Plant
from twin.model.products import ROUNDING, Product
from twin.model.spec import Array
from twin.model.units.base import Unit


class YearlyAccounts(NamedTuple):
    """One number for each layout. All but ``capital`` are for a year."""

    capital: Array
    cash: Array
    """The margin before capital is repaid."""
    margin: Array
    sales: Array
    feed_t: Array


def working_h_per_year(plant: Plant) -> float:
    return paid_h_per_year(plant.calendar) * working_share(plant.calendar)


def accounts(plant: Plant, usage: Usage) -> Array:
    """The fields of ``YearlyAccounts`` for one plant, with ``usage`` scaled to a year."""
    period = account(plant, usage)
    times = paid_h_per_year(plant.calendar) / usage.paid_h
    yearly = times * np.array([cash(period), period["margin"], period["sales"], usage.feed_t])
    return np.array([capital(plant), *yearly])


def fixed_costs(plant: Plant, units: Mapping[str, Unit], extra: Equipment | None = None) -> Array:
    """The accounts of a year in which the plant runs empty, with only these units."""
    economics = plant.economics
    if extra:
        economics = economics.model_copy(update={"equipment": economics.equipment | {"": extra}})
    running_h = dict.fromkeys([FEED, *units], working_h_per_year(plant))
    return accounts(
        plant.model_copy(update={"units": units, "economics": economics}),
        Usage(paid_h=paid_h_per_year(plant.calendar), running_h=running_h),
    )


def sized(unit: Unit, times: float) -> Equipment:
    """The unit's equipment, this many times over."""
    one = unit.equipment.over(unit.TYPICAL)
    keys = ("purchase", "maintenance_per_year", "motor_kw")
    return unit.equipment.model_copy(update={key: times * getattr(one, key) for key in keys})


def margin_per_t_fed(plant: Plant) -> float:
    """The gate fee, less the costs per tonne of feed."""
    return account(plant, Usage(paid_h=0.0, feed_t=1.0))["margin"]


def baling_per_t(plant: Plant, name: str) -> float:
    """The wire and the baler's power for a tonne of a product."""
    product = plant.products[name]
    bales = 1000 / (product.bale_kg or np.inf)
    usage = Usage(paid_h=0.0, bales={name: bales}, running_h=pressing_h(plant, name, bales))
    return account(plant, usage)["cost"]


def prices(product: Product, grid: Grid, mass: Array) -> Array:
    """``Product.price`` for each mix in ``mass[..., material]``, as moist as in the feed."""
    total = mass @ np.ones(mass.shape[-1])
    good = mass @ grid.among(product.good if product.targets else ())
    purity = np.minimum(good / np.maximum(total, 1e-300), 1.0)
    price = np.full_like(total, product.price_per_t)
    if product.price_rule == "linear":
        price *= np.maximum(2 * purity - 1, 0)
    for grade in reversed(product.grades):
        meets = purity >= grade.min_purity
        for limit in grade.limits:
            counted = (
                grid.of("moisture") if limit.kind == "moisture" else grid.among(limit.materials)
            )
            meets &= mass @ counted <= limit.max_share * ROUNDING * total
        price = np.where(meets, grade.price_per_t, price)
    return price
