"""Each supplier's mix: what the line saw of it, corrected by the samples of its loads."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from twin.estimation.blending import SUPPLIER_SD, FloorBlend
from twin.model.spec import Array

DRAWS = 400

# All assumed, and relative to the plant's share of a material. Each pair is for a material whose
# swings the sensors show not at all, and wholly.
_LEVEL_SD = 0.2, 0.03  # Of the line's mean share.
_OWN_SD = SUPPLIER_SD, 0.01  # A wet or crushed load looks otherwise to the line.
_BY_WIDTH = 0.04  # More of the next, for each load of the blend's width.
_RESPONSE_SD = 0.1  # Of all differences between suppliers, and again of each material's.
_LEAST_SHARE = 0.003


class SortedSample(NamedTuple):
    origin: Array
    """By supplier: its share in the sample."""
    classes: Array
    """``[class, material]``."""
    shares: Array
    mass_kg: float


def mixes(
    blend: FloorBlend,
    usual: Array,
    seen: Array,
    fed: Array,
    samples: Iterable[SortedSample],
    load_sd: Array,
    item_kg: Array,
) -> Array:
    """``[draw, supplier, material]``: shares that the evidence allows.

    ``usual`` is the line's mean mix, and ``fed`` each supplier's share in that. ``load_sd`` is the
    scatter from load to load.
    """
    from scipy.linalg import block_diag

    usual, (materials, suppliers) = np.maximum(usual, _LEAST_SHARE), blend.mean.shape
    centred = np.eye(suppliers) - fed
    apart = blend.mean @ centred.T
    level_sd, own_sd = (np.interp(seen, [0, 1], ends) for ends in (_LEVEL_SD, _OWN_SD))
    own_sd = own_sd * (blend.width is not None)
    response_sd = min(_RESPONSE_SD + _BY_WIDTH * (blend.width or 0.0), 0.5)
    prior = block_diag(
        *(
            centred @ (covariance + own**2 * np.eye(suppliers)) @ centred.T
            + response_sd**2 * np.outer(each, each)
            + level**2
            for covariance, each, own, level in zip(
                blend.covariance, apart, own_sd, level_sd, strict=True
            )
        )
    )
    prior += response_sd**2 * np.outer(apart, apart) + 1e-6 * np.eye(len(prior))
    first = np.linalg.inv(prior)
    whole = np.kron(usual, np.eye(suppliers)) / 1e-3  # Each supplier's shares add up to 1.
    first, pull = first + whole.T @ whole, first @ (1 + apart.ravel()) + whole.sum(axis=0) / 1e-3
    samples, mean = list(samples), np.linalg.solve(first, pull)
    for _ in range(2):  # A sample's scatter goes with the supplier's mix, which it tells of.
        expected = np.maximum(mean.reshape(materials, suppliers), 0.2) * usual[:, None]
        information, told = first.copy(), pull.copy()
        for origin, classes, shares, mass_kg in samples:
            own, [of] = expected @ origin, origin.nonzero()
            variance = classes @ ((load_sd * own) ** 2 + own * item_kg / mass_kg)
            rows = np.kron(classes * usual, origin[of])
            at = (suppliers * np.arange(materials)[:, None] + of).ravel()
            information[np.ix_(at, at)] += rows.T / variance @ rows
            told[at] += rows.T @ (shares / variance)
        mean = np.linalg.solve(information, told)
    noise = np.random.default_rng(0).normal(size=(len(mean), DRAWS // 2))
    errors = np.linalg.solve(np.linalg.cholesky(information).T, noise)
    drawn = (mean[:, None] + np.hstack([errors, -errors])).reshape(materials, suppliers, DRAWS).T
    drawn = np.maximum(drawn, 0.01) * usual
    return np.asarray(drawn / drawn.sum(axis=2, keepdims=True))
