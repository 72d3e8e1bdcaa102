"""Least squares for a few settings, which also says which of them the data determine."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import stdtrit

from twin.calibration.findings import FitValue
from twin.model.spec import Array, Key

Z95 = 1.96
_NARROWED = 0.5
"""A setting is determined once the data narrow its prior standard deviation to this share."""


class FreeSetting(NamedTuple):
    name: str
    prior: float
    prior_sd: float
    """Assumed: how far plants differ."""
    least: float
    most: float


def fit_settings(
    table: Key, settings: Sequence[FreeSetting], misfit: Callable[[dict[str, float]], Array]
) -> tuple[list[FitValue], dict[str, float]]:
    """The values, and the settings as the new plant file has them.

    ``misfit`` gives residuals in standard errors. If they are larger, the intervals widen.
    """
    priors = {setting.name: setting.prior for setting in settings}

    def solve(free: Sequence[FreeSetting], scatter: float) -> tuple[Array, Array, float]:
        names, prior, prior_sd, least, most = (np.array(part) for part in zip(*free, strict=True))

        def residuals(x: Array) -> Array:
            values = priors | dict(zip(names.tolist(), x.tolist(), strict=True))
            return np.append(misfit(values) / scatter, (x - prior) / prior_sd)

        start = np.clip(prior, least + prior_sd / 20, most - prior_sd / 20)
        best = least_squares(residuals, start, bounds=(least, most), x_scale=prior_sd, max_nfev=60)
        data = best.fun[: -len(free)] * scatter
        sd = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
        return best.x, sd, float(data @ data / max(len(data) - len(free), 1)) ** 0.5

    fitted, sd, scatter = solve(settings, 1.0)
    if scatter > 1:
        fitted, sd, _ = solve(settings, scatter)
    # Two settings can have the same effect. With the less certain one back at its prior, the data
    # may determine the other. Its interval stays as wide as it was with both free.
    free, best, sds = list(settings), fitted, sd
    while free and max(left := sds / [setting.prior_sd for setting in free]) >= _NARROWED:
        del free[int(np.argmax(left))]
        if free:
            best, sds, _ = solve(free, max(scatter, 1.0))
    found = dict(zip(free, best.tolist(), strict=False))
    values, new = [], {}
    for setting, loose, error in zip(settings, fitted.tolist(), sd.tolist(), strict=True):
        x = found.get(setting, setting.prior)
        low, high = min(x, loose - Z95 * error), max(x, loose + Z95 * error)
        interval = max(setting.least, low), min(setting.most, high)
        key, prior, value = (*table, setting.name), rounded(setting.prior), rounded(round(x, 6))
        values.append(FitValue(key, prior, value, interval, setting in found))
        new[setting.name] = value if setting in found else prior
    return values, new


def half_widths(jacobian: Array, residuals: Array, least_error: float) -> Array:
    """Of the 95 % intervals of a plain least-squares fit."""
    freedom = len(residuals) - jacobian.shape[1]
    error = max(least_error, float(residuals @ residuals / max(freedom, 1)) ** 0.5)
    variances = np.diag(np.linalg.inv(jacobian.T @ jacobian + 1e-12 * np.eye(jacobian.shape[1])))
    return (stdtrit(freedom, 0.975) if freedom > 0 else Z95) * error * np.sqrt(np.abs(variances))


def rounded(number: float, digits: int = 4) -> float:
    return float(f"{number:.{digits}g}")


def rms_points(residuals: Array) -> float:
    return float(100 * np.sqrt(np.mean(np.square(residuals))))


def misfit_text(before: Array, after: Array) -> str:
    return f"The misfit goes from {rms_points(before):.1f} to {rms_points(after):.1f} points."
