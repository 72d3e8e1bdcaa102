"""What goes into the estimator and what comes out of it. All spreads here are assumed."""

from typing import Literal, NamedTuple

import numpy as np

from twin.estimation.laws import Laws
from twin.model.plant import Plant
from twin.model.spec import Array

SCALE_NOISE, ANALYSER_NOISE, AUDIT_NOISE = 0.015, 0.045, 0.12
"""How far a flow, or a share, may lie from the model's: beyond counting and the sensor's noise."""
WINDOW_S = 120
"""The estimator's window: about the time that a new truckload takes to reach all sensors."""

MOST_WEAR = 0.98
"""No estimate of wear is higher."""

_ITEM_KG = 0.05
_CLUMPING = 2.0  # Items come in clumps, so a sample scatters as if each were this much heavier.

SensorKind = Literal["scale", "analyser", "bales", "audit"]
Basis = Literal["mass", "area", "count", "unclear"]
"""Shares of an unclear basis are taken as of mass, but are trusted as little as those of area."""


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
    is_of_feed: bool = False
    """Whether its source is an infeed."""


class Estimate(NamedTuple):
    """What a line is to run with."""

    mixes: Array
    """``[infeed, material]``."""
    feed_bias: float
    """The log of what the infeeds' scales read over the truth."""
    drifts: dict[str, Array]
    """For each unit whose drift is estimated: the log-odds by material."""
    wears: dict[str, float]


class Revision(NamedTuple):
    """What an audit says of all the past. Arrays are by product."""

    factors: Array
    """[product, material]: on each flow, with its leak."""
    leaked: Array
    """[product, material]: the share of each material that only the leaks bring there."""
    in_feed: Array | None = None
    """[material]: on its sum. Given if the routes have changed, so that the factors fit less."""

    def applied(self, mass_kg: Array) -> Array:
        """To ``[..., product, material]``."""
        leaked_kg = self.leaked * mass_kg.sum(axis=-2, keepdims=True)
        new_kg = np.maximum((mass_kg + leaked_kg) * self.factors - leaked_kg, 0.1 * mass_kg)
        if self.in_feed is None:
            return new_kg
        before_kg, after_kg = (kg.sum(axis=-2, keepdims=True) for kg in (mass_kg, new_kg))
        return new_kg * before_kg * self.in_feed / np.maximum(after_kg, 1e-300)


class Made(NamedTuple):
    """What came to a product in a window."""

    booked_kg: Array
    """By material."""
    on_scale_kg: float | None
    """By its belt scale."""
    level: float | None
    """The mean of its bunker's level sensor, from 0 to 1."""
    weighed_kg: float | None
    """All its weighed bales so far."""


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
    """[infeed, material], in log shares."""
    drift: Array
    """[unit, material], in log-odds."""
    wear: Array
    """[unit]."""
    feed_bias: float
    """The log of what the infeeds' scales were taken to read, over the truth."""
    laws: Laws


def item_kg(plant: Plant) -> Array:
    """The mass in which each material comes, for the scatter of a count."""
    return _CLUMPING * np.nan_to_num(plant.grid.of("item_mass_kg"), nan=_ITEM_KG)


def per_kg(plant: Plant, basis: str) -> Array:
    """By material: the area or the count of a kilogram. One that is not known is the median."""
    if basis in ("mass", "unclear"):
        return np.ones(len(plant.materials))
    kg = plant.grid.of("area_density_kg_m2" if basis == "area" else "item_mass_kg")
    return 1 / np.nan_to_num(kg, nan=1.0 if np.isnan(kg).all() else np.nanmedian(kg))


def wanted(plant: Plant) -> tuple[Array, Array]:
    """``[product, material]``: 1 where it counts as pure, and 1 where it is to be recovered."""
    good = [plant.grid.among(spec.targets + spec.accepts) for spec in plant.products.values()]
    target = [plant.grid.among(spec.targets) for spec in plant.products.values()]
    return np.array(good), np.array(target)
