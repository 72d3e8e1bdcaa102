"""Small plants for the cases that test one or two units."""

from collections.abc import Mapping
from typing import Any

from twin.accounts.kpis import balance_results
from twin.core.results import SteadyProduct
from twin.model.balance import solve
from twin.model.plant import FORMAT, Plant
from twin.model.plantfile import plant_from

THIN_BED_TPH = 0.001
"""A feed so light that no particle hinders another."""


def rig(
    units: Mapping[str, Mapping[str, Any]],
    composition: Mapping[str, float],
    rate_tph: float = 1.0,
    materials: Mapping[str, object] | None = None,
) -> Plant:
    """A plant that feeds its first unit. The product ``wanted`` is for the first material."""
    routes = [unit["to"] for unit in units.values()]
    ends = [end for to in routes for end in ([to] if isinstance(to, str) else to.values())]
    products: dict[str, object] = {end: {} for end in ends if end not in units}
    return plant_from(
        {
            "format": FORMAT,
            "name": "rig",
            "materials": {name: {} for name in composition} | dict(materials or {}),
            "feed": {"to": next(iter(units)), "rate_tph": rate_tph, "composition": composition},
            "units": units,
            "products": products | {"wanted": {"targets": [next(iter(composition))]}},
        }
    )


def steady(plant: Plant) -> dict[str, SteadyProduct]:
    return balance_results(plant, solve(plant))["products"]


def quality_pct(product: SteadyProduct) -> dict[str, float]:
    return {"recovery": 100 * (product["recovery"] or 0), "purity": 100 * (product["purity"] or 0)}


def wanted_pct(plant: Plant) -> dict[str, float]:
    """How much of each material ends in the product ``wanted``."""
    products = steady(plant)
    return {
        material: 100 * tph / sum(p["materials_tph"][material] for p in products.values())
        for material, tph in products["wanted"]["materials_tph"].items()
    }
