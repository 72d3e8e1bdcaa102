"""From pairs of runs to differences, with their intervals and a verdict."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from twin.accounts.kpis import quality
from twin.model.plant import Plant
from twin.whatif.scenario_run import Outcome

Json = dict[str, Any]

UNCLEAR = "no clear difference"
MATCH_WITHIN = 0.02
MAIN_SHARE = 0.03
"""A main product is at least this share of all that was made."""

LINE = {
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
PRODUCT = {"mass_t": 0.005, "purity": 5e-5, "recovery": 5e-5, "bales_in_grade": 0.05}
"""The figures that are compared, each with the least difference that is worth a word."""


def line_figures(plant: Plant, results: Mapping[str, Any]) -> dict[str, float]:
    """Residue is what goes to products that have no targets."""
    products, hours = results["products"], results["scheduled_h"]
    feeding_h = hours * (results["line_availability"] or 0.0)
    waste = [name for name, spec in plant.products.items() if not spec.targets]
    return {key: results[key] for key in ("margin", "revenue", "cost", "feed_t")} | {
        "feed_tph": results["feed_t"] / feeding_h if feeding_h else 0.0,
        "residue_t": sum(products[name]["mass_t"] for name in waste if name in products),
        "downtime_min": 60 * (hours - feeding_h),
        "clogs": sum(unit["clogs"] for unit in results["units"].values()),
        "bales": sum(product["bales"] for product in products.values()),
        "bales_in_grade": sum(product["bales_in_grade"] for product in products.values()),
    }


def difference(
    baseline: Sequence[float | None], variant: Sequence[float | None], least: float = 0.0
) -> Json:
    """Nine pairs in ten lie from ``low`` to ``high``. ``mean_*`` bound the mean, also at 90 %.

    >>> d = difference([10, 20, 30, 40], [11, 22, 31, 42])
    >>> d["difference"], d["low"], d["high"], d["verdict"]
    (1.5, 1.0, 2.0, 'higher')
    """
    from scipy.special import stdtrit

    pairs = zip(baseline, variant, strict=True)
    gains = np.array([v - b for b, v in pairs if b is not None and v is not None], dtype=np.float64)
    means = {"baseline": _mean(baseline), "variant": _mean(variant)}
    if len(gains) < 2:
        unknown = ("difference", "low", "high", "mean_low", "mean_high", "verdict")
        return means | dict.fromkeys(unknown)
    mean = float(gains.mean())
    error = float(stdtrit(len(gains) - 1, 0.95) * gains.std(ddof=1) / math.sqrt(len(gains)))
    # Weibull's plotting position: a further pair falls between these nine times in ten.
    low, high = np.quantile(gains, [0.05, 0.95], method="weibull").tolist()
    verdict = "higher" if mean > 0 else "lower"
    if abs(mean) <= max(error, least):
        verdict = UNCLEAR
    elif low <= 0 <= high:
        verdict += " on average"
    return means | {
        "difference": mean,
        "low": low,
        "high": high,
        "mean_low": mean - error,
        "mean_high": mean + error,
        "verdict": verdict,
    }


def differences(
    was: Plant, plant: Plant, baselines: Sequence[Outcome], variants: Sequence[Outcome]
) -> Json:
    """Variant less baseline, for the line and under ``products``."""
    before = [line_figures(was, outcome.results) for outcome in baselines]
    after = [line_figures(plant, outcome.results) for outcome in variants]

    def of(outcomes: Sequence[Outcome], product: str, key: str) -> list[float | None]:
        absent = None if key in ("purity", "recovery") else 0.0
        return [o.results["products"].get(product, {}).get(key, absent) for o in outcomes]

    return {
        key: difference([f[key] for f in before], [f[key] for f in after], least)
        for key, least in LINE.items()
    } | {
        "products": {
            name: {
                key: difference(of(baselines, name, key), of(variants, name, key), least)
                for key, least in PRODUCT.items()
            }
            for name in was.products | plant.products
        }
    }


def in_grade(differences: Json, side: str) -> float:
    """The share of all bales that meet a grade."""
    bales = differences["bales"][side]
    return float(differences["bales_in_grade"][side] / bales) if bales else 1.0


def mean_results(plant: Plant, outcomes: Sequence[Outcome]) -> Json:
    """The mean run, as ``twin simulate --json`` gives one. Bales are rounded to whole ones."""

    def mean(values: list[Any]) -> Any:
        if isinstance(values[0], dict):
            return {key: mean([value[key] for value in values]) for key in values[0]}
        return _mean(values)

    results: Json = mean([outcome.results for outcome in outcomes])
    masses = {name: product["materials_t"] for name, product in results["products"].items()}
    for name, product in results["products"].items():
        product |= {key: round(product[key]) for key in ("bales", "bales_in_grade")}
        product |= quality(plant, name, masses) if name in plant.products else {}
    return results


def match(recorded: Json, baseline: Json) -> Json:
    """How well the baseline repeats the record. ``error`` is relative, in mass."""

    def compared(recorded_t: float, baseline_t: float) -> Json:
        error = baseline_t / recorded_t - 1 if recorded_t > 0 else None
        return {"recorded_t": recorded_t, "baseline_t": baseline_t, "error": error}

    made_t = sum(product["mass_t"] for product in recorded["products"].values())
    products = {
        name: compared(product["mass_t"], baseline["products"][name]["mass_t"])
        | {
            "is_main": product["mass_t"] >= MAIN_SHARE * made_t > 0,
            "recorded_purity": product["purity"],
            "baseline_purity": baseline["products"][name]["purity"],
        }
        for name, product in recorded["products"].items()
    }
    feed = compared(recorded["feed_t"], baseline["feed_t"])
    worst = max(abs(row["error"]) for row in (feed, *products.values()) if row.get("is_main", True))
    return {"feed": feed, "products": products, "worst": worst, "is_good": worst <= MATCH_WITHIN}


def margins(recorded: Json, baselines: Sequence[Outcome]) -> Json:
    """The record's margin, and the mean and the extremes of the baseline's.

    The record prices each bale at its best estimate. Each run draws the estimate's errors, and
    prices step at the grades' limits, so even their mean can lie well off the record.
    """
    runs = [outcome.results["margin"] for outcome in baselines]
    return {
        "recorded": recorded["margin"],
        "baseline": _mean(runs),
        "least": min(runs),
        "most": max(runs),
    }


def course(plant: Plant, times: Sequence[float], outcomes: Sequence[Outcome]) -> Json:
    """The mean run between each two ``times``: its feed, and each product's mass and purity."""
    hours = np.diff(times) / 3600
    fed_t = np.mean([outcome.fed_kg for outcome in outcomes], axis=0) / 1000
    products = {}
    for name, spec in plant.products.items():
        made_t = np.mean([outcome.made_kg[name] for outcome in outcomes], axis=0) / 1000
        mass_t, good_t = np.diff(made_t, axis=0, prepend=0).T
        least_t = 0.05 * mass_t.mean() if spec.targets else math.inf  # A trickle has no purity.
        pairs = zip(mass_t.tolist(), good_t.tolist(), strict=True)
        purity = [good / mass if mass > least_t else None for mass, good in pairs]
        products[name] = {"mass_t": made_t[:, 0].tolist(), "purity": purity}
    return {
        "feed_tph": (np.diff(fed_t, prepend=0) / hours).tolist(),
        "feed_t": fed_t.tolist(),
        "products": products,
    }


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return math.fsum(known) / len(known) if known else None
