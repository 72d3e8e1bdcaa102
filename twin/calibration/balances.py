"""From a campaign to closed balances, the feed's composition and each unit's coefficients."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.special import logit

from twin.calibration.balance_report import (
    add_caveats,
    add_coefficients,
    add_measurements,
    add_streams,
    interval_of,
)
from twin.calibration.campaign import Campaign
from twin.calibration.coefficients import running_at, settings_for
from twin.calibration.findings import Finding, FitValue, joined
from twin.calibration.network import EdgeNetwork
from twin.calibration.reconcile import Fit, FitProblem
from twin.calibration.suspects import screened
from twin.model.balance import solve
from twin.model.spec import Array, Flags
from twin.model.spread import meant_for

DRAWS = 400
_NARROWED, _MOVED = 0.9, 0.5
"""An unknown is determined if the data narrow its prior to this, or move it by this much."""
_FEED_KNOWN = 0.3
"""The feed is determined if some material's share is known to within this part of it."""
_MOSTLY = 0.9
"""A unit's capture or carry-over is determined if this much of that mass is."""


def fit_campaign(
    network: EdgeNetwork,
    campaign: Campaign,
    source: str,
    leave_out: bool = True,
    step: Callable[[str], None] = lambda _: None,
) -> Finding:
    plant, held = network.plant, not campaign.has_material_data
    step("Closing the balances")
    fit = Fit.start(FitProblem(network, campaign, solve(plant)), held).solved(1e-2)
    for _ in range(4 if held else 1):  # The plant file's splits depend on the load that it met.
        prior = solve(running_at(plant, _feed_tph(fit)))
        fit = replace(fit, problem=FitProblem(network, campaign, prior)).solved(1e-2)
    step("Looking for contradictions")
    fit, suspects = screened(fit, leave_out)
    fit = fit.banded()
    problem = fit.problem
    step("Drawing intervals")
    states = [problem.state(point) for point in fit.draws(DRAWS)]
    drawn_shares, drawn_flows = (np.array(part) for part in zip(*states, strict=True))
    determined = _determined(fit, drawn_flows[:, :, 0])
    point = np.where(determined, fit.point, problem.centre)
    fit = replace(fit, point=point, free=determined).solved(1e-5)
    # [material, edge]: all ports of a unit, if the data determine any of them.
    chosen = problem.by_material(determined)[:, 1:] @ network.siblings[network.free] > 0

    step("Finding the settings")
    finding = Finding("Feed composition" if held else "Reconciliation", source)
    feed_tph = _feed_tph(fit)
    finding.values += _feed_values(fit, drawn_flows[:, :, 0], determined)
    if held:
        finding.notes.append("Without sorted samples, the plant file's splits are taken as true.")
        if determined[0] and np.linalg.matrix_rank(fit.flow_slopes, tol=0.5) < len(plant.materials):
            finding.warnings.append(
                "These flows cannot tell all materials apart. Of the feeds that give them, this "
                "is the one nearest to the plant file's. See the intervals."
            )
    else:
        ran = running_at(plant, feed_tph)
        values, balance = settings_for(ran, network, fit.terms.shares, chosen)
        finding.values += [*values, *_spreads(fit, drawn_shares, chosen)]
        finding.warnings += _out_of_reach(fit, network.shares_in(balance), chosen)
        add_coefficients(finding, fit, drawn_shares, chosen)
    add_streams(finding, fit, feed_tph.sum(), drawn_flows)
    add_measurements(finding, fit, suspects)
    add_caveats(finding, fit, feed_tph.sum())
    return finding


def _feed_tph(fit: Fit) -> Array:
    """Without a measured rate, the campaign is taken to have run at the plant file's."""
    feed, plant = fit.terms.flows[:, 0], fit.problem.network.plant
    if fit.problem.campaign.has_rates:
        return feed
    return feed / feed.sum() * (plant.feed.rate_tph or 1.0)


def _determined(fit: Fit, drawn_feeds: Array) -> Flags:
    problem = fit.problem
    narrowed = np.sqrt(np.diag(fit.covariance)) < _NARROWED * problem.prior_sd
    moved = np.abs(fit.point - problem.centre) > _MOVED * problem.prior_sd
    determined = fit.free & (narrowed | moved)
    by_material = problem.by_material(determined)
    # The feed's shares sum to 1, so they are fitted together or not at all.
    log_sd = np.log(drawn_feeds / drawn_feeds.sum(axis=1, keepdims=True)).std(axis=0)
    by_material[:, 0] = log_sd.min() < _FEED_KNOWN
    for limit in problem.campaign.limits:
        row = problem.network.materials.index(limit.material)
        ports = problem.network.siblings[limit.edge, problem.network.free] > 0
        on_limit = not limit.least * 1.001 < fit.terms.shares[row, limit.edge] < limit.most * 0.999
        by_material[row, 1:] |= ports & (on_limit or limit.most == 0 or limit.least == 1)
    determined[-2:] = True
    return determined


def _feed_values(fit: Fit, drawn: Array, determined: Flags) -> Iterator[FitValue]:
    plant, feed = fit.problem.network.plant, fit.terms.flows[:, 0]
    low, high = interval_of(drawn / drawn.sum(axis=1, keepdims=True)).tolist()
    for n, material in enumerate(plant.materials):
        prior, share = plant.feed.composition.get(material, 0.0), float(feed[n] / feed.sum())
        key = ("feed", "composition", material)
        yield FitValue(key, prior, round(share, 5), (low[n], high[n]), bool(determined[0]))


def _spreads(fit: Fit, drawn: Array, chosen: Flags) -> Iterator[FitValue]:
    """Each unit's ``uncertainty``: how its pooled capture and carry-over scatter in the draws."""
    network = fit.problem.network
    for name, unit in network.plant.units.items():
        ports = network.ports_of(name)
        meant = meant_for(fit.terms.shares[:, ports] @ unit.selecting)
        for key, group in (("capture_sd", meant), ("carry_over_sd", ~meant)):
            tph = fit.terms.flows[:, ports].sum(axis=1) * group
            if tph @ chosen[:, ports[0]] > _MOSTLY * tph.sum():
                pooled = drawn[:, :, ports] @ unit.selecting @ tph / tph.sum()
                sd = float(logit(np.clip(pooled, 1e-9, 1 - 1e-9)).std())
                prior = getattr(unit.uncertainty, key)
                yield FitValue(("units", name, "uncertainty", key), prior, round(min(sd, 3.0), 2))


def _out_of_reach(fit: Fit, reached: Array, chosen: Flags) -> Iterator[str]:
    network, wanted = fit.problem.network, fit.terms.shares
    missed = chosen & (np.abs(reached - wanted) > np.clip(wanted / 2, 0.002, 0.02))
    for unit in network.plant.units:
        if (rows := missed[:, network.ports_of(unit)].any(axis=1)).any():
            names = joined(np.array(network.materials)[rows])
            yield (
                f"{network.plant.label(unit)}: no offset gives the reconciled split of {names}. "
                "Check the unit's own keys, such as a false_rate of 0, its chutes or its mesh."
            )
