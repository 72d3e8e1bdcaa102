"""What goes into the estimator and what comes out of it. All spreads here are assumed."""

from typing import Literal, NamedTuple

import numpy as np

from twin.model.plant import Plant
from twin.model.spec import Array

SCALE_NOISE, ANALYSER_NOISE, AUDIT_NOISE = 0.015, 0.045, 0.12
"""How far a flow, or a share, may lie from the model's: beyond counting and the sensor's noise."""
Z_90 = 1.645

_ITEM_KG = 0.05
_CLUMPING = 2.0  # Items come in clumps, so a sample scatters as if each were this much heavier.
_TRACE = 0.005  # Added to both sides of a share's odds, so that 0 and 1 have an interval too.

SensorKind = Literal["scale", "analyser", "bales", "audit"]
Basis = Literal["mass", "area", "count"]


class Measurement(NamedTuple):
    """What one sensor saw over some span, beside what the model had there."""

    kind: SensorKind
    source: str
    measured: Array
    """One mass in kg, or each class's share. Of bales: what came beyond the books, in kg."""
    modelled_kg: Array
    """By material."""
    noise: float
    """Relative. Of bales: in kg."""
    counted_kg: float = np.inf
    """The mass whose items were counted."""
    classes: Array | None = None
    """``[class, material]``: 1 for each class's materials. The sensor does not see the others."""
    slack: float = 1.0
    """A factor on the variance, for a span that the model is known to fit worse."""


class Estimate(NamedTuple):
    """What a line is to run with."""

    shares: Array
    """The feed's mix."""
    feed_bias: float
    """The log of what the feed scale reads over the truth."""
    drifts: dict[str, Array]
    """For each unit whose drift is estimated: the log-odds by material."""
    wears: dict[str, float]


class Revision(NamedTuple):
    """What an audit says of all the past. Arrays are by product."""

    factors: Array
    """[product, material]: on each flow, with its leak."""
    leaked: Array
    """[product, material]: the share of each material that only the leaks bring there."""
    narrowing: Array
    """[product, 2]: by how much the variance of each quality's log-odds has fallen."""

    def applied(self, mass_kg: Array) -> Array:
        """To ``[..., product, material]``."""
        leaked_kg = self.leaked * mass_kg.sum(axis=-2, keepdims=True)
        return np.maximum((mass_kg + leaked_kg) * self.factors - leaked_kg, 0.1 * mass_kg)


class Made(NamedTuple):
    """What came to a product in a window."""

    booked_kg: Array
    """By material."""
    on_scale_kg: float | None
    """By its belt scale."""


class BookError(NamedTuple):
    """How far the books of a product whose bales are weighed are off."""

    made_kg: float
    """What came to its bunker and was not booked."""
    stock_kg: float
    """What else is in its bunker: what lay there at the start, say."""
    sd_kg: float
    """Of the next comparison of both with the bale scale."""


class EstimateErrors(NamedTuple):
    """One draw of the estimator's errors. Units count from downstream."""

    mix: Array
    """[material], in log shares."""
    drift: Array
    """[unit, material], in log-odds."""
    wear: Array
    """[unit]."""


def item_kg(plant: Plant) -> Array:
    """The mass in which each material comes, for the scatter of a count."""
    return _CLUMPING * np.nan_to_num(plant.grid.of("item_mass_kg"), nan=_ITEM_KG)


def per_kg(plant: Plant, basis: str) -> Array:
    """By material: the area or the count of a kilogram. One that is not known is the median."""
    if basis == "mass":
        return np.ones(len(plant.materials))
    kg = plant.grid.of("area_density_kg_m2" if basis == "area" else "item_mass_kg")
    return 1 / np.nan_to_num(kg, nan=1.0 if np.isnan(kg).all() else np.nanmedian(kg))


def wanted(plant: Plant) -> tuple[Array, Array]:
    """``[product, material]``: 1 where it counts as pure, and 1 where it is to be recovered."""
    good = [plant.grid.among(spec.targets + spec.accepts) for spec in plant.products.values()]
    target = [plant.grid.among(spec.targets) for spec in plant.products.values()]
    return np.array(good), np.array(target)


def log_odds(share: Array | float) -> Array:
    share = np.clip(share, 0, 1)
    return np.log((share + _TRACE) / (1 - share + _TRACE))


def share_of(odds: Array | float) -> Array:
    """The inverse of ``log_odds``."""
    return np.clip((1 + 2 * _TRACE) / (1 + np.exp(-np.clip(odds, -50, 50))) - _TRACE, 0, 1)


def sampling_variance(shares: Array, good: Array, items_kg: Array, sample_kg: float) -> float:
    """Of the log-odds of a sample's purity, by the number of items that it holds."""
    sides = np.array([good, 1 - good]) * (shares + 1e-9)
    mean_item_kg = sides @ items_kg / np.maximum(sides.sum(axis=1), 1e-300)
    return float((mean_item_kg / (sample_kg * (sides.sum(axis=1) + _TRACE))).sum())


def interval(share: Array | float, spread: Array | float) -> tuple[Array, Array]:
    """The 90 % interval of a share whose log-odds have this standard deviation."""
    middle, reach = log_odds(share), Z_90 * np.asarray(spread)
    return np.minimum(share_of(middle - reach), share), np.maximum(share_of(middle + reach), share)
