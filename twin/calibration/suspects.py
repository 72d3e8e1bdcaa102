"""Name the samples and flows that contradict the rest: those without which the misfit goes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from twin.calibration.reconcile import Fit
from twin.model.spec import Array

FALSE_ALARMS = 0.001
"""The chance that a campaign without mistakes has a suspect, if its scatter is as modelled."""
MAX_SUSPECTS = 25
_TRIED = 3
_TIE = 2.0  # In chi-squared: closer explanations than this cannot be told apart.


class SuspectGroup(NamedTuple):
    indices: tuple[int, ...]
    """Into samples, then flows. Several, if the data cannot tell which of them is wrong."""
    left_out: bool


def screened(fit: Fit, leave_out: bool = True) -> tuple[Fit, list[SuspectGroup]]:
    """The fit without its suspects, and with the scatter that its samples really have."""
    whole, fit = fit, fit.solved(1e-3)
    suspects: list[SuspectGroup] = []
    for _ in range(max(1, min(len(fit.used) // 3, MAX_SUSPECTS))):
        ranked = _trials(fit)
        if not ranked or ranked[0][0] < 0:
            break
        best, _, without = ranked[0]
        tied = tuple(i for margin, i, _ in ranked if best - margin < _TIE)
        suspects.append(SuspectGroup(tied, leave_out and len(tied) == 1))
        if len(tied) > 1:
            break
        fit = without
    if not leave_out:
        fit = replace(fit, used=whole.used).solved(1e-3)
    return replace(fit, dispersion=_dispersion(fit)).solved(), suspects


def _trials(fit: Fit) -> list[tuple[float, int, Fit]]:
    """The likeliest suspects, each with how far it passes the limit and the fit without it."""
    problem, terms = fit.problem, fit.terms
    degrees = np.append(problem.sorted_for.sum(axis=1) - 1, np.ones(len(problem.values)))
    limits = chdtri(degrees, FALSE_ALARMS / max(len(degrees), 1))
    # A linear estimate of what leaving each one out would gain picks those worth a new fit.
    residuals = np.sign(problem.items - terms.expected) * np.sqrt(terms.deviance)
    unexplained = np.eye(problem.shape[0]) * (1 + 1e-9) - _leverage(fit)
    gains = (residuals * np.linalg.solve(unexplained, residuals[:, :, None])[:, :, 0]).sum(axis=1)
    leverage = (fit.flow_slopes @ fit.covariance * fit.flow_slopes).sum(axis=1)
    gains = np.append(gains, terms.flow_residuals**2 / np.maximum(1 - leverage, 1e-9))
    promise = np.where(fit.used, gains / limits, 0)
    trials = []
    for index in np.argsort(-promise)[:_TRIED]:
        if promise[index] > 0.7:
            without = replace(fit, used=fit.used & (np.arange(len(limits)) != index)).solved(1e-2)
            gain = (terms.objective - without.terms.objective) / _dispersion(without)
            trials.append((float(gain - limits[index]), int(index), without))
    return sorted(trials, key=lambda trial: -trial[0])


def _leverage(fit: Fit) -> Array:
    """``[sample, material, material]``: how far the fit follows each sample that it uses."""
    problem, root = fit.problem, np.sqrt(fit.information)
    rows = root[:, :, None] * fit.sample_slopes
    covariance = fit.covariance[:-2, :-2].reshape(*problem.shape, problem.size - 2)
    spread = (rows.swapaxes(0, 1) @ covariance).reshape(problem.shape[0], len(rows), *problem.shape)
    size = root / np.linalg.norm(root, axis=1, keepdims=True)
    apart = np.eye(problem.shape[0]) - size[:, :, None] * size[:, None, :]
    leverage = apart @ np.einsum("msnk,snk->smn", spread, rows) @ apart
    return leverage * fit.sample_weights[:, :, None]


def _dispersion(fit: Fit) -> float:
    """Deviance over degrees of freedom, in the cells that hold enough items to show it."""
    counted = (fit.terms.expected > 1) & (fit.sample_weights > 0)
    own = fit.information / fit.information.sum(axis=1, keepdims=True)
    freedom = (1 - own - np.diagonal(_leverage(fit), axis1=1, axis2=2))[counted].sum()
    return max(1.0, float(fit.terms.deviance[counted].sum() / freedom)) if freedom >= 5 else 1.0
