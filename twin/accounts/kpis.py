"""Purity and recovery, from the mass of each material in each product."""

from collections.abc import Mapping

from twin.accounts.bales import BaleTotals
from twin.core.readings import UnitState
from twin.core.results import BalanceResults, Quality, RunResults, UnitResults
from twin.core.status import QualityEstimate
from twin.core.stop import StopCause
from twin.model.balance import Balance
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.model.products import Product
from twin.model.spec import Array

ByProduct = Mapping[str, Mapping[str, float]]
"""Mass by product and material, in any one unit."""


def by_material(plant: Plant, mass: Array, factor: float = 1.0) -> dict[str, float]:
    return dict(zip(plant.materials, (mass * factor).tolist(), strict=True))


def recovery(plant: Plant, product: str, masses: ByProduct) -> float | None:
    """Target mass in a product, over those materials' mass in all products."""
    targets = dict.fromkeys(plant.products[product].targets)
    target_mass = {name: sum(mass.get(m, 0.0) for m in targets) for name, mass in masses.items()}
    everywhere = sum(target_mass.values())
    return target_mass[product] / everywhere if everywhere > 0 else None


def quality(plant: Plant, product: str, masses: ByProduct) -> Quality:
    return {
        "purity": plant.products[product].purity(masses[product]),
        "recovery": recovery(plant, product, masses),
    }


def quality_estimate(spec: Product, sums: Mapping[str, float]) -> QualityEstimate:
    """From any sum of points of the ``product`` series."""

    def share(part: str, whole: str) -> float | None:
        return sums[part] / sums[whole] if spec.targets and sums[whole] > 0 else None

    return {
        "purity": share("good_kg", "mass_kg"),
        "purity_low": share("good_low_kg", "mass_kg"),
        "purity_high": share("good_high_kg", "mass_kg"),
        "recovery": share("target_kg", "target_everywhere_kg"),
        "recovery_low": share("target_low_kg", "target_everywhere_kg"),
        "recovery_high": share("target_high_kg", "target_everywhere_kg"),
    }


def balance_results(plant: Plant, balance: Balance) -> BalanceResults:
    """What ``twin balance --json`` prints."""
    rates = {name: by_material(plant, mass_of(s), 3.6) for name, s in balance.products.items()}
    return {
        "feed_tph": float(mass_of(balance.feed).sum() * 3.6),
        "bottleneck": balance.bottleneck,
        "products": {
            name: {
                "rate_tph": sum(tph.values()),
                **quality(plant, name, rates),
                "materials_tph": tph,
            }
            for name, tph in rates.items()
        },
        "units": {
            name: {"load_tph": float(mass_of(inflow).sum() * 3.6)}
            for name, inflow in balance.inflows.items()
        },
    }


def availability(state_s: Mapping[UnitState, float]) -> float | None:
    """1 - (time clogged or down) / (scheduled time)."""
    scheduled_s = sum(state_s.values()) - state_s[UnitState.PLANNED]
    lost_s = state_s[UnitState.CLOGGED] + state_s[UnitState.DOWN]
    return 1 - lost_s / scheduled_s if scheduled_s > 0 else None


def run_results(
    plant: Plant,
    *,
    feed_kg: float,
    in_process_kg: float,
    scheduled_s: float,
    feeding_s: float,
    masses_kg: ByProduct,
    water_kg: Mapping[str, float],
    bales: Mapping[str, BaleTotals],
    state_s: Mapping[str, Mapping[UnitState, float]],
    passed_kg: Mapping[str, float],
    pickers: Mapping[str, float],
    stop_counts: Mapping[str, Mapping[StopCause, int]] | None = None,
) -> RunResults:
    """What a simulated run and a tracked one both report.

    A product that an edit has removed from the plant keeps its mass, and has no quality.
    """
    no_quality = Quality(purity=None, recovery=None)
    units: dict[str, UnitResults] = {}
    for name, seconds in state_s.items():
        by_name = {state.value: value for state, value in seconds.items()}
        units[name] = unit = UnitResults(availability=availability(seconds), state_s=by_name)
        if stop_counts:
            unit["clogs"] = stop_counts[name]["clog"]
            unit["failures"] = stop_counts[name]["failure"]
        if name in passed_kg:
            unit["passed_t"] = passed_kg[name] / 1000
        if name in pickers:
            unit["pickers"] = pickers[name]
    return {
        "feed_t": feed_kg / 1000,
        "in_process_t": in_process_kg / 1000,
        "scheduled_h": scheduled_s / 3600,
        "line_availability": feeding_s / scheduled_s if scheduled_s > 0 else None,
        "products": {
            name: {
                "mass_t": sum(masses_kg[name].values()) / 1000,
                **(quality(plant, name, masses_kg) if name in plant.products else no_quality),
                "materials_t": {material: kg / 1000 for material, kg in masses_kg[name].items()},
                "bales": bales[name].count,
                "bales_in_grade": bales[name].in_grade,
                "baled_t": bales[name].mass_kg / 1000,
                "revenue": bales[name].revenue,
                "water_t": water_kg[name] / 1000,
            }
            for name in {**plant.products, **masses_kg}
        },
        "units": units,
    }
