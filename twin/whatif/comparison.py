"""From pairs of runs to differences, with their intervals and a verdict."""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from twin.accounts.kpis import recovery
from twin.core.comparison import (
    Course,
    Difference,
    Differences,
    Direction,
    LineFigure,
    MassMatch,
    Match,
    PricedResults,
    ProductCourse,
    ProductFigure,
    ProductMatch,
    Side,
)
from twin.model.plant import Plant
from twin.whatif.period_data import RecordedTotals
from twin.whatif.scenario_run import Outcome

UNCLEAR: Direction = "no clear difference"
MATCH_WITHIN = 0.02
MAIN_SHARE = 0.03
"""A main product is at least this share of all that was made."""

LINE: dict[LineFigure, float] = {
    "margin": 0.5,
    "revenue": 0.5,
    "cost": 0.5,
    "feed_t": 0.005,
    "feed_tph": 0.005,
    "residue_t": 0.005,
    "downtime_min": 0.05,
    "clogs": 0.05,
    "bales": 0.05,
    "bales_in_grade": 0.05,
}
PRODUCT: dict[ProductFigure, float] = {
    "mass_t": 0.005,
    "purity": 5e-5,
    "recovery": 5e-5,
    "bales_in_grade": 0.05,
}
"""The figures that are compared, each with the least difference that is worth telling."""


def line_figures(plant: Plant, results: PricedResults) -> dict[LineFigure, float]:
    """Residue is what goes to products that have no targets."""
    products, hours = results["products"], results["scheduled_h"]
    feeding_h = hours * (results["line_availability"] or 0.0)
    waste = [name for name, spec in plant.products.items() if not spec.targets]
    return {
        "margin": results["margin"],
        "revenue": results["revenue"],
        "cost": results["cost"],
        "feed_t": results["feed_t"],
        "feed_tph": results["feed_t"] / feeding_h if feeding_h else 0.0,
        "residue_t": sum(products[name]["mass_t"] for name in waste if name in products),
        "downtime_min": 60 * (hours - feeding_h),
        "clogs": sum(unit["clogs"] for unit in results["units"].values()),
        "bales": sum(product["bales"] for product in products.values()),
        "bales_in_grade": sum(product["bales_in_grade"] for product in products.values()),
    }


def difference(
    baseline: Sequence[float | None], variant: Sequence[float | None], least: float = 0.0
) -> Difference:
    """Nine pairs in ten lie from ``low`` to ``high``. ``mean_*`` bound the mean, also at 90 %.

    >>> d = difference([10, 20, 30, 40], [11, 22, 31, 42])
    >>> d["difference"], d["low"], d["high"], d["verdict"]
    (1.5, 1.0, 2.0, 'higher')
    """
    from scipy.special import stdtrit

    pairs = zip(baseline, variant, strict=True)
    gains = np.array([v - b for b, v in pairs if b is not None and v is not None], dtype=np.float64)
    mean = low = high = mean_low = mean_high = None
    verdict: Direction | None = None
    if len(gains) >= 2:
        mean = float(gains.mean())
        error = float(stdtrit(len(gains) - 1, 0.95) * gains.std(ddof=1) / math.sqrt(len(gains)))
        mean_low, mean_high = mean - error, mean + error
        # Weibull's plotting position: a further pair falls between these nine times in ten.
        low, high = np.quantile(gains, [0.05, 0.95], method="weibull").tolist()
        if abs(mean) <= max(error, least):
            verdict = UNCLEAR
        elif low <= 0 <= high:
            verdict = "higher on average" if mean > 0 else "lower on average"
        else:
            verdict = "higher" if mean > 0 else "lower"
    return {
        "baseline": _mean(baseline),
        "variant": _mean(variant),
        "difference": mean,
        "low": low,
        "high": high,
        "mean_low": mean_low,
        "mean_high": mean_high,
        "verdict": verdict,
    }


def differences(
    was: Plant, plant: Plant, baselines: Sequence[Outcome], variants: Sequence[Outcome]
) -> Differences:
    """Variant less baseline, for the line and under ``products``."""
    before = [line_figures(was, outcome.results) for outcome in baselines]
    after = [line_figures(plant, outcome.results) for outcome in variants]

    def of(outcomes: Sequence[Outcome], name: str, key: ProductFigure) -> list[float | None]:
        absent = None if key in ("purity", "recovery") else 0.0
        made = (outcome.results["products"].get(name) for outcome in outcomes)
        return [product[key] if product else absent for product in made]

    line = {
        key: difference([f[key] for f in before], [f[key] for f in after], least)
        for key, least in LINE.items()
    }
    products = {
        name: {
            key: difference(of(baselines, name, key), of(variants, name, key), least)
            for key, least in PRODUCT.items()
        }
        for name in was.products | plant.products
    }
    return cast(Differences, line | {"products": products})


def in_grade(differences: Differences, side: Side) -> float:
    """The share of all bales that meet a grade."""
    bales = differences["bales"][side]
    return (differences["bales_in_grade"][side] or 0.0) / bales if bales else 1.0


def mean_results(plant: Plant, outcomes: Sequence[Outcome]) -> PricedResults:
    """The mean run, as ``twin simulate --json`` gives one. Bales are rounded to whole ones."""

    def mean(values: list[Any]) -> Any:
        if isinstance(values[0], dict):
            return {key: mean([value[key] for value in values]) for key in values[0]}
        return _mean(values)

    results: PricedResults = mean([outcome.results for outcome in outcomes])
    masses = {name: product["materials_t"] for name, product in results["products"].items()}
    for name, product in results["products"].items():
        for key in ("bales", "bales_in_grade"):
            product[key] = round(product[key])
        if name in plant.products:
            product["purity"] = plant.products[name].purity(masses[name])
            product["recovery"] = recovery(plant, name, masses)
    return results


def match(
    plant: Plant, recorded: RecordedTotals, undrawn: Outcome, baselines: Sequence[Outcome]
) -> Match:
    """How well the baseline repeats the record. ``error`` is relative, in mass.

    Masses are those of the run at the best estimate. Opposite draws cancel only to first order,
    and what is left of wide ones says nothing against the plant file.

    The record prices each bale at its best estimate. Each run draws the estimate's errors, and
    prices step at the grades' limits, so even the mean margin can lie well off the record's.
    """

    def compared(recorded_t: float, baseline_t: float) -> MassMatch:
        error = baseline_t / recorded_t - 1 if recorded_t > 0 else None
        return {"recorded_t": recorded_t, "baseline_t": baseline_t, "error": error}

    baseline = undrawn.results
    made_t = {name: sum(masses.values()) for name, masses in recorded.masses_t.items()}
    products: dict[str, ProductMatch] = {
        name: {
            **compared(mass_t, baseline["products"][name]["mass_t"]),
            "is_main": mass_t >= MAIN_SHARE * sum(made_t.values()) > 0,
            "recorded_purity": plant.products[name].purity(recorded.masses_t[name]),
            "baseline_purity": baseline["products"][name]["purity"],
        }
        for name, mass_t in made_t.items()
    }
    feed = compared(recorded.feed_t, baseline["feed_t"])
    main = [feed, *(product for product in products.values() if product["is_main"])]
    worst = max(abs(row["error"] or 0.0) for row in main)
    margins = [outcome.results["margin"] for outcome in baselines]
    return {
        "feed": feed,
        "products": products,
        "worst": worst,
        "is_good": worst <= MATCH_WITHIN,
        "margin": {
            "recorded": recorded.margin,
            "baseline": mean_results(plant, baselines)["margin"],
            "least": min(margins),
            "most": max(margins),
        },
    }


def course(plant: Plant, times: Sequence[float], outcomes: Sequence[Outcome]) -> Course:
    """The mean run between each two ``times``: its feed, and each product's mass and purity."""
    hours = np.diff(times) / 3600
    fed_t = np.mean([outcome.fed_kg for outcome in outcomes], axis=0) / 1000
    products: dict[str, ProductCourse] = {}
    for name, spec in plant.products.items():
        made_t = np.mean([outcome.made_kg[name] for outcome in outcomes], axis=0) / 1000
        mass_t, good_t = np.diff(made_t, axis=0, prepend=0).T
        least_t = 0.05 * mass_t.mean() if spec.targets else math.inf  # A trickle has no purity.
        pairs = zip(mass_t.tolist(), good_t.tolist(), strict=True)
        purity = [good / mass if mass > least_t else None for mass, good in pairs]
        products[name] = {"mass_t": made_t[:, 0].tolist(), "purity": purity}
    feed_tph = np.diff(fed_t, prepend=0) / hours
    return {"feed_tph": feed_tph.tolist(), "feed_t": fed_t.tolist(), "products": products}


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return math.fsum(known) / len(known) if known else None
