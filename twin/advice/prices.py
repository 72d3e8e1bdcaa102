"""The mean price of a product whose bales scatter around a mix."""

import numpy as np

from twin.estimation.odds import log_odds
from twin.model.plant import Plant
from twin.model.products import Product
from twin.model.spec import Array

_CERTAIN = 50.0  # In log-odds: a limit that is surely met, or surely not.


def headroom(plant: Plant, spec: Product, shares: Array) -> Array:
    """``[..., grade]``: by how much the log-odds of the impurities may rise before it is missed."""
    grid = plant.grid
    purity, headrooms = shares @ grid.among(spec.targets + spec.accepts), []
    for grade in spec.grades:
        own = [
            log_odds(purity) - log_odds(grade.min_purity)
            if grade.min_purity
            else 0 * purity + _CERTAIN
        ]
        for limit in grade.limits:
            if limit.kind == "moisture":  # No control changes it.
                own.append(
                    np.where(shares @ grid.of("moisture") > limit.max_share, -_CERTAIN, _CERTAIN)
                )
            else:
                own.append(
                    log_odds(limit.max_share) - log_odds(shares @ grid.among(limit.materials))
                )
        headrooms.append(np.min(own, axis=0))
    return np.stack(headrooms, axis=-1) if headrooms else np.zeros((*purity.shape, 0))


def expected_price(plant: Plant, spec: Product, shares: Array, scatter: float) -> Array:
    """For a tonne. ``scatter`` is the standard deviation of the bales' log-odds of purity."""
    from scipy.special import ndtr

    price = np.full(shares.shape[:-1], spec.price_per_t)
    if spec.price_rule == "linear":
        price *= np.maximum(2 * shares @ plant.grid.among(spec.targets + spec.accepts) - 1, 0)
    if not spec.grades:
        return price
    # A bale takes the first grade that it meets.
    met = np.maximum.accumulate(ndtr(headroom(plant, spec, shares) / scatter), axis=-1)
    prices = [grade.price_per_t for grade in spec.grades]
    return np.diff(met, axis=-1, prepend=0) @ prices + (1 - met[..., -1]) * price
