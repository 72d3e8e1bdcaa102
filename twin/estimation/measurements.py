"""What goes into the estimator and what comes out of it. All spreads here are assumed."""

from typing import Literal, NamedTuple

import numpy as np

from twin.model.plant import Plant
from twin.model.spec import Array

SCALE_NOISE, ANALYSER_NOISE, AUDIT_NOISE = 0.015, 0.045, 0.12
"""How far a flow, or a share, may lie from the model's: beyond counting and the sensor's noise."""

_ITEM_KG = 0.05
_CLUMPING = 2.0  # Items come in clumps, so a sample scatters as if each were this much heavier.
_Z_90 = 1.645

SensorKind = Literal["scale", "analyser", "bales", "audit"]


class Measurement(NamedTuple):
    """What one sensor saw over some span, beside what the model had there."""

    kind: SensorKind
    source: str
    measured: Array
    """One mass in kg, or each material's share. NaN where the sensor does not say."""
    modelled_kg: Array
    """By material."""
    noise: float
    """Relative."""
    counted_kg: float = np.inf
    """The mass whose items were counted."""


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
    """What an audit says of the past. Factors and spreads are by product."""

    lasting: Array
    """[product, material]: factors on flows, from what changes slowly."""
    passing: Array
    """The same, from the truckload that was sampled."""
    narrowing: Array
    """[product, 2]: by how much the variance of each quality's log-odds has fallen."""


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


def wanted(plant: Plant) -> tuple[Array, Array]:
    """``[product, material]``: 1 where it counts as pure, and 1 where it is to be recovered."""
    good = [plant.grid.among(spec.targets + spec.accepts) for spec in plant.products.values()]
    target = [plant.grid.among(spec.targets) for spec in plant.products.values()]
    return np.array(good), np.array(target)


def interval(share: Array | float, spread: Array | float) -> tuple[Array, Array]:
    """The 90 % interval of a share whose log-odds have this standard deviation."""
    share, factor = np.clip(share, 0, 1), np.exp(_Z_90 * np.minimum(spread, 100))
    return share / (share + (1 - share) * factor), share / (share + (1 - share) / factor)
