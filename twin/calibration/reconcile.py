"""Reconcile a campaign by constrained least squares, after Tanguay-Rioux (2021, chapter 4).

The unknowns are the log of each material's feed and the log-odds of each port, so every balance
closes and no flow is negative. A sample counts as the items in it: its squared residuals are the
deviance of a negative binomial. The plant file is the prior. Of the thesis's constraints, A (a
material's flow), B (a composition), C (a ratio of flows) and D (a coefficient) are bands that the
result must stay in, and E (a negligible stream) closes a port.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, cho_factor, cho_solve
from scipy.special import xlogy

from twin.calibration.campaign import Campaign
from twin.calibration.network import EdgeNetwork
from twin.calibration.ratios import Ratios, bands_of, flow_row
from twin.core.errors import InputError
from twin.model.balance import Balance
from twin.model.spec import Array, Flags

MAX_UNKNOWNS, MAX_MEASUREMENTS = 3000, 1000

# All assumed. Scatter beyond these is measured from the residuals, as `Fit.dispersion`.
SEGREGATION_CV = 0.1
"""How a material's share varies from grab to grab, however large the grab."""
_ITEM_KG = 0.03
_UNEVEN_ITEMS = 2.0  # Items of unequal mass scatter like half as many of equal mass.
_FEED_SD = 1.0
_LEAST_SHARE = 1e-4  # Where the plant file says 0, a sample may still say otherwise.


class Terms(NamedTuple):
    """The parts of the objective at one point. Those of samples are ``[sample, material]``."""

    objective: float
    shares: Array
    flows: Array
    expected: Array
    """Items."""
    deviance: Array
    flow_values: Array
    flow_residuals: Array
    excess: Array
    """How far each band is overstepped, as the log of a ratio."""


class FitProblem:
    """A point is ``[material, 1 + free port]`` flattened, then the logs of two scales.

    The first scales all rates. The second is the hours over which masses were weighed.
    """

    def __init__(self, network: EdgeNetwork, campaign: Campaign, prior: Balance) -> None:
        plant = network.plant
        self.network, self.campaign = network, campaign
        self.shape = len(plant.materials), 1 + len(network.free)
        self.size = self.shape[0] * self.shape[1] + 2
        count = len(campaign.samples) + len(campaign.flows)
        if self.size > MAX_UNKNOWNS or count > MAX_MEASUREMENTS:
            raise InputError(
                f"this campaign has {self.size:,} unknowns and {count:,} samples and flows; "
                f"the limits are {MAX_UNKNOWNS:,} and {MAX_MEASUREMENTS:,}"
            )
        self.prior_shares = network.shares_in(prior)
        self._base = self._opened(np.maximum(self.prior_shares, _LEAST_SHARE))
        self._feed = np.maximum(plant.grid.vector(plant.feed.composition), 1e-3)
        self._feed *= plant.feed.rate_tph or 1.0
        # A share near 0 or 1 is known only to an order of magnitude.
        shares = np.clip(self.prior_shares[:, network.free], _LEAST_SHARE, 1 - _LEAST_SHARE)
        ports_sd = 1 + np.abs(np.log(shares / (1 - shares))) / 4
        feed_sd = np.full((self.shape[0], 1), _FEED_SD)
        self.prior_sd = np.append(np.hstack([feed_sd, ports_sd]), [10.0, 10.0])

        masses = [plant.grid.vector(s.masses_kg, np.nan) for s in campaign.samples]
        self.masses_kg = np.reshape(masses, (-1, self.shape[0]))
        self.sorted_for = ~np.isnan(self.masses_kg)
        self.item_kg = _UNEVEN_ITEMS * np.array(
            [material.value("item_mass_kg") or _ITEM_KG for material in plant.materials.values()]
        )
        self.items = np.nan_to_num(self.masses_kg) / self.item_kg
        streams = [network.streams[sample.stream] for sample in campaign.samples]
        self.sampled = np.reshape(streams, (-1, len(network.edges)))
        self.measured = Ratios.of(network, [flow_row(network, flow) for flow in campaign.flows])
        self.values = np.array([flow.value for flow in campaign.flows])
        self.errors = np.array([flow.error for flow in campaign.flows])
        self.centre = self._scaled_prior()

    def _opened(self, shares: Array) -> Array:
        materials, siblings = self.network.materials, self.network.siblings
        for limit in self.campaign.limits:
            row, unit = shares[materials.index(limit.material)], siblings[limit.edge]
            if limit.most == 0:
                row[limit.edge] = 1e-14
            elif limit.least == 1:
                row[unit > 0], row[limit.edge] = 1e-14, 1.0
            if row @ unit < 1e-9:
                raise InputError(f"{limit.place}: this leaves {limit.material!r} no way out")
        return shares

    def _scaled_prior(self) -> Array:
        point = np.zeros(self.size)
        for scale, weighed in ((-2, False), (-1, True)):
            of_scale = [f.weighed == weighed and not f.relative_to for f in self.campaign.flows]
            if any(of_scale):
                modelled = self.measured.logs(self.state(point)[1], point[-1])
                point[scale] = np.median((np.log(self.values) - modelled)[of_scale])
        return point

    def by_material(self, point: NDArray[Any]) -> NDArray[Any]:
        return point[..., :-2].reshape(*point.shape[:-1], *self.shape)

    def state(self, point: Array) -> tuple[Array, Array]:
        """The shares and the flows in t/h."""
        logs, network = self.by_material(point), self.network
        odds = self._base.copy()
        odds[:, network.free] *= np.exp(np.clip(logs[:, 1:], -25, 25))
        shares = odds / (odds @ network.siblings)
        flows = network.flows(shares, self._feed * np.exp(logs[:, 0] + point[-2]))
        return shares, np.maximum(flows, 1e-100)

    def expected_items(self, flows: Array) -> Array:
        """What each sample should hold, at the size that suits it best."""
        expected = self.sorted_for * (self.sampled @ flows.T + 1e-100) / self.item_kg
        expected *= (self.items.sum(axis=1) / expected.sum(axis=1))[:, None]
        for _ in range(12):
            damping = 1 + expected * SEGREGATION_CV**2
            ratio = (self.items / damping).sum(axis=1) / (expected / damping).sum(axis=1)
            expected *= ratio[:, None]
        return expected + 1e-100


@dataclass(frozen=True)
class Fit:
    """A point, and the terms of the objective there. ``solved`` gives the best one."""

    problem: FitProblem
    point: Array
    used: Flags
    """Samples first, then flows."""
    free: Flags
    dispersion: float = 1.0
    """How many times larger the samples' variance is than their size explains."""
    bands: Ratios | None = None
    slack: float = 1.0
    """The overstep of a band that costs as much as one standard error."""

    @classmethod
    def start(cls, problem: FitProblem, hold_splits: bool = False) -> "Fit":
        free = np.ones(problem.size, dtype=bool)
        problem.by_material(free)[:, 1:] = not hold_splits
        used = np.ones(len(problem.items) + len(problem.values), dtype=bool)
        return cls(problem, problem.centre, used, free)

    @property
    def sample_weights(self) -> Array:
        return self.used[: len(self.problem.items), None] / self.dispersion

    @property
    def flows_used(self) -> Flags:
        return self.used[len(self.problem.items) :]

    @cached_property
    def terms(self) -> Terms:
        problem, k = self.problem, SEGREGATION_CV**-2
        shares, flows = problem.state(self.point)
        items, expected = problem.items, problem.expected_items(flows)
        deviance = xlogy(items, items / expected) - xlogy(items + k, (items + k) / (expected + k))
        deviance = 2 * np.maximum(deviance, 0)
        values = np.exp(problem.measured.logs(flows, self.point[-1]))
        residuals = (problem.values - values) / problem.errors
        excess = self.bands.excess(flows, self.point[-1]) if self.bands else np.zeros(0)
        objective = (
            (self.sample_weights * deviance).sum()
            + (residuals[self.flows_used] ** 2).sum()
            + (((self.point - problem.centre) / problem.prior_sd) ** 2).sum()
            + ((excess / self.slack) ** 2).sum()
        )
        return Terms(objective, shares, flows, expected, deviance, values, residuals, excess)

    @cached_property
    def _slopes(self) -> Array:
        return self.problem.network.slopes(self.terms.shares, self.terms.flows)

    @cached_property
    def sample_slopes(self) -> Array:
        """``[sample, material, 1 + free port]``, of the log of each material's flow."""
        sampled = self.problem.sampled
        flows = sampled @ self.terms.flows.T + 1e-100
        return (sampled @ self._slopes).swapaxes(0, 1) / flows[:, :, None]

    @cached_property
    def information(self) -> Array:
        """``[sample, material]``: 1 over the variance of the log of each mass."""
        return self.terms.expected / (1 + self.terms.expected * SEGREGATION_CV**2)

    @cached_property
    def flow_slopes(self) -> Array:
        """``[flow, unknown]``, in standard errors."""
        slopes = self.problem.measured.slopes(self.terms.flows, self._slopes)
        return slopes * (self.terms.flow_values / self.problem.errors)[:, None]

    def _normal_equations(self) -> tuple[Array, Array]:
        """Half the objective's curvature, and half its slope downhill."""
        problem, terms, slopes = self.problem, self.terms, self.sample_slopes
        weights = self.sample_weights * self.information
        weighted = weights[:, :, None] * slopes
        # A sample's size says nothing about the flow, so that direction is taken out.
        sizes = weighted.reshape(len(slopes), problem.size - 2)
        sizes = sizes / np.sqrt(weights.sum(axis=1, keepdims=True) + 1e-300)
        curvature = np.diag(problem.prior_sd**-2)
        curvature[:-2, :-2] += block_diag(*weighted.transpose(1, 2, 0) @ slopes.swapaxes(0, 1))
        curvature[:-2, :-2] -= sizes.T @ sizes
        downhill = (problem.centre - self.point) / problem.prior_sd**2
        misfit = problem.items / terms.expected - 1
        downhill[:-2] += np.einsum("smk,sm->mk", weighted, misfit).ravel()

        rows, residuals = self.flow_slopes[self.flows_used], terms.flow_residuals[self.flows_used]
        if self.bands and (broken := terms.excess != 0).any():
            band_rows = self.bands.chosen(broken).slopes(terms.flows, self._slopes)
            rows = np.vstack([rows, band_rows / self.slack])
            residuals = np.append(residuals, -terms.excess[broken] / self.slack)
        curvature += rows.T @ rows
        return curvature[np.ix_(self.free, self.free)], (downhill + residuals @ rows)[self.free]

    def solved(self, tolerance: float = 1e-7) -> "Fit":
        """Gauss-Newton steps, each shortened until it helps."""
        fit = self
        for _ in range(80):
            curvature, downhill = fit._normal_equations()
            step = np.zeros(len(fit.point))
            step[fit.free] = cho_solve(cho_factor(curvature), downhill)
            if step[fit.free] @ downhill < tolerance:
                break
            tries = (np.clip(step, -2, 2), *(step / 2**n for n in range(1, 40)))
            shorter = (replace(fit, point=fit.point + s) for s in tries if abs(s).max() <= 2)
            better = next((f for f in shorter if f.terms.objective < fit.terms.objective), None)
            if better is None:
                break
            fit = better
        return fit

    def banded(self) -> "Fit":
        """The best point that keeps the bands, which are stiffened step by step."""
        fit, problem = self, self.problem
        variance_kg, cv = self.dispersion * problem.item_kg, SEGREGATION_CV * self.dispersion**0.5
        bands = bands_of(problem.network, problem.campaign, self.used, variance_kg, cv)
        for slack in (0.03, 0.003, 0.0003):
            fit = replace(fit, bands=bands, slack=slack).solved(1e-4)
        return fit

    @cached_property
    def covariance(self) -> Array:
        """Of the unknowns, by the curvature at this point. Bands do not narrow it."""
        curvature, _ = replace(self, bands=None)._normal_equations()
        covariance = np.zeros((len(self.point),) * 2)
        inverse = cho_solve(cho_factor(curvature), np.eye(len(curvature)))
        covariance[np.ix_(self.free, self.free)] = inverse
        return covariance

    def draws(self, count: int) -> Array:
        """``[draw, unknown]``: points as likely as the data make them. Always the same ones."""
        root = np.linalg.cholesky(self.covariance[np.ix_(self.free, self.free)])
        points = np.tile(self.point, (count, 1))
        points[:, self.free] += np.random.default_rng(0).normal(size=(count, len(root))) @ root.T
        return points
