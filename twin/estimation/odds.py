"""Purity and recovery as log-odds, in which their errors are about normal."""

import numpy as np

from twin.model.spec import Array

Z_90 = 1.645
_TRACE = 0.005  # Added to both sides of a share's odds, so that 0 and 1 have an interval too.


def log_odds(share: Array | float) -> Array:
    share = within(share, 0.0, 1.0)
    return np.log((share + _TRACE) / (1 - share + _TRACE))


def share_of(odds: Array | float) -> Array:
    """The inverse of ``log_odds``."""
    return within((1 + 2 * _TRACE) / (1 + np.exp(-np.maximum(odds, -50.0))) - _TRACE, 0.0, 1.0)


def interval(share: Array | float, spread: Array | float) -> tuple[Array, Array]:
    """The 90 % interval of a share whose log-odds have this standard deviation."""
    middle, reach = log_odds(share), Z_90 * np.asarray(spread)
    return np.minimum(share_of(middle - reach), share), np.maximum(share_of(middle + reach), share)


def purity_odds(mass_kg: Array, good: Array) -> Array:
    """Of ``[..., material]``, where ``good`` is 1 for each material that counts as pure."""
    return log_odds(_total(mass_kg * good) / np.maximum(_total(mass_kg), 1e-300))


def with_purity_odds(mass_kg: Array, good: Array, odds: Array | float) -> Array:
    """``[..., product, material]``, each product with this purity and its own mass.

    A side that is empty fills like all the products together.
    """
    some = mass_kg + 1e-12 * (mass_kg.sum(axis=-2, keepdims=True) + 1e-9)
    pure, rest = some * good, some * (1 - good)
    pure_kg, rest_kg, purity, total_kg = _total(pure), _total(rest), share_of(odds), _total(mass_kg)
    tilted = pure * (purity * total_kg / np.where(pure_kg > 0, pure_kg, 1))[..., None]
    tilted += rest * ((1 - purity) * total_kg / np.where(rest_kg > 0, rest_kg, 1))[..., None]
    is_other = np.abs(odds - purity_odds(mass_kg, good)) > 1e-9
    return np.where((is_other & (pure_kg > 0) & (rest_kg > 0))[..., None], tilted, mass_kg)


def sampling_variance(shares: Array, good: Array, items_kg: Array, sample_kg: float) -> float:
    """Of the log-odds of a sample's purity, by the number of items that it holds."""
    sides = np.array([good, 1 - good]) * (shares + 1e-9)
    mean_item_kg = sides @ items_kg / np.maximum(sides.sum(axis=1), 1e-300)
    return float((mean_item_kg / (sample_kg * (sides.sum(axis=1) + _TRACE))).sum())


def within(values: Array | float, low: Array | float, high: Array | float) -> Array:
    """As ``np.clip``, which takes several times as long on a few numbers."""
    return np.minimum(np.maximum(values, low), high)


def _total(mass_kg: Array) -> Array:
    """Over the materials. ``sum`` is slow along so short an axis."""
    return np.einsum("...m->...", mass_kg)
