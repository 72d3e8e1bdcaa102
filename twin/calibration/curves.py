"""Least squares for a few settings, which also says which of them the data determine."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import stdtrit

from twin.calibration.findings import Z95, Key, Value, rounded
from twin.model.spec import Array

_NARROWED = 0.5
"""A setting is determined once the data narrow its prior doubt to this share."""


class Setting(NamedTuple):
    name: str
    prior: float
    doubt: float
    """An assumed standard deviation: how far plants differ."""
    least: float
    most: float


def fit_settings(
    table: Key, settings: Sequence[Setting], misfit: Callable[[dict[str, float]], Array]
) -> list[Value]:
    """``misfit`` gives residuals in standard errors. If they are larger, the intervals widen."""
    priors = {setting.name: setting.prior for setting in settings}

    def solve(free: Sequence[Setting], scatter: float) -> tuple[Array, Array, float]:
        names, prior, doubt, least, most = (np.array(part) for part in zip(*free, strict=True))

        def residuals(x: Array) -> Array:
            values = priors | dict(zip(names.tolist(), x.tolist(), strict=True))
            return np.append(misfit(values) / scatter, (x - prior) / doubt)

        start = np.clip(prior, least + doubt / 20, most - doubt / 20)
        best = least_squares(residuals, start, bounds=(least, most), x_scale=doubt, max_nfev=60)
        data = best.fun[: -len(free)] * scatter
        sd = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
        return best.x, sd, float(data @ data / max(len(data) - len(free), 1)) ** 0.5

    fitted, sd, scatter = solve(settings, 1.0)
    if scatter > 1:
        fitted, sd, _ = solve(settings, scatter)
    # Two settings can stand in for each other. Once the vaguer is back at its prior, the data may
    # determine the other. Its interval stays as wide as it was with both free.
    free, best, doubts = list(settings), fitted, sd
    while free and max(left := doubts / [setting.doubt for setting in free]) >= _NARROWED:
        del free[int(np.argmax(left))]
        if free:
            best, doubts, _ = solve(free, max(scatter, 1.0))
    found = dict(zip(free, best.tolist(), strict=False))
    values = []
    for setting, loose, error in zip(settings, fitted.tolist(), sd.tolist(), strict=True):
        x = found.get(setting, setting.prior)
        low, high = min(x, loose - Z95 * error), max(x, loose + Z95 * error)
        interval = max(setting.least, low), min(setting.most, high)
        key, prior = (*table, setting.name), rounded(setting.prior)
        values.append(Value(key, prior, rounded(round(x, 6)), interval, setting in found))
    return values


def in_force(values: Sequence[Value]) -> dict[str, float]:
    """The settings as the new plant file has them."""
    return {v.key[-1]: v.fitted if v.determined else v.prior for v in values}


def half_widths(jacobian: Array, residuals: Array, least_error: float) -> Array:
    """Of the 95 % intervals of a plain least-squares fit."""
    freedom = len(residuals) - jacobian.shape[1]
    error = max(least_error, float(residuals @ residuals / max(freedom, 1)) ** 0.5)
    variances = np.diag(np.linalg.inv(jacobian.T @ jacobian + 1e-12 * np.eye(jacobian.shape[1])))
    return (stdtrit(freedom, 0.975) if freedom > 0 else Z95) * error * np.sqrt(np.abs(variances))


def rms_points(residuals: Array) -> float:
    return float(100 * np.sqrt(np.mean(np.square(residuals))))
