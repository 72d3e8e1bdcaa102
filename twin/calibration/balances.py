"""From a campaign to closed balances, the feed's composition and each unit's coefficients."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.special import logit

from twin.calibration.campaign import Campaign
from twin.calibration.coefficients import running_at, settings_for
from twin.calibration.findings import Finding, FitValue, Plot, PlotSeries, joined
from twin.calibration.network import EdgeNetwork
from twin.calibration.reconcile import Fit, FitProblem
from twin.calibration.suspects import SuspectGroup, screened
from twin.model.balance import solve
from twin.model.spec import Array, Flags
from twin.model.spread import meant_for
from twin.render.formatter import counted, percent
from twin.render.table import Column, Table, numbers

DRAWS = 400
_NARROWED, _MOVED = 0.9, 0.5
"""An unknown is determined if the data narrow its prior to this, or move it by this much."""
_FEED_KNOWN = 0.3
"""The feed is determined if some material's share is known to within this part of it."""
_MOSTLY = 0.9
"""A unit's capture or carry-over is determined if this much of that mass is."""
_INTERVAL = Column("95 % interval", "share")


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
                "is the one nearest to the plant file's: see the intervals."
            )
    else:
        ran = running_at(plant, feed_tph)
        values, balance = settings_for(ran, network, fit.terms.shares, chosen)
        finding.values += [*values, *_spreads(fit, drawn_shares, chosen)]
        finding.warnings += _out_of_reach(fit, network.shares_in(balance), chosen)
        _list_coefficients(finding, fit, drawn_shares, chosen)
    _list_streams(finding, fit, feed_tph.sum(), drawn_flows)
    _describe(finding, fit, suspects)
    _add_caveats(finding, fit, feed_tph.sum())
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


def _interval(draws: Array) -> Array:
    return np.quantile(draws, [0.025, 0.975], axis=0)


def _feed_values(fit: Fit, drawn: Array, determined: Flags) -> Iterator[FitValue]:
    plant, feed = fit.problem.network.plant, fit.terms.flows[:, 0]
    low, high = _interval(drawn / drawn.sum(axis=1, keepdims=True)).tolist()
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


def _list_coefficients(finding: Finding, fit: Fit, drawn: Array, chosen: Flags) -> None:
    problem, network = fit.problem, fit.problem.network
    plant, (low, high) = network.plant, _interval(drawn)
    for edge, material, least, most, _ in problem.campaign.limits:
        at = network.materials.index(material), edge
        low[at], high[at] = np.clip([low[at], high[at]], least, most)
    shares = np.where(chosen, fit.terms.shares, problem.prior_shares)
    low, high = np.minimum(low, shares), np.maximum(high, shares)
    figures = np.dstack([problem.prior_shares, shares, low, high])
    labels = np.array([plant.material_label(material) for material in plant.materials], object)
    finding.details["coefficients"], kept = {}, {}
    columns = "Material", Column("Before", "share", 2), Column("Fitted", "share", 2), _INTERVAL
    for edge in network.free.tolist():
        (unit, port), determined = network.edges[edge], chosen[:, edge]
        by_material = finding.details["coefficients"][f"{unit}.{port}"] = {}
        table = Table(columns, [], f"{plant.label(unit)}: share to {port}")
        for n, material in enumerate(plant.materials):
            prior, fitted, least, most = figures[n, edge].tolist()
            value = FitValue((material,), prior, fitted, (least, most), bool(determined[n]))
            by_material[material] = value.results()
            if value.determined:
                table.rows.append([labels[n], prior, fitted, _span(least, most)])
        if table.rows:
            finding.tables.append(table)
        if not determined.all():
            kept[plant.label(unit)] = ", ".join(labels[~determined]) if table.rows else "All"
    if kept:
        title = "The data cannot determine these coefficients, so they keep their priors"
        finding.tables.append(Table(["Unit", "Materials"], kept.items(), title))
    determined = chosen[:, network.free]
    finding.summary = f"{determined.sum()} of {determined.size} coefficients determined. "


def _span(low: float, high: float) -> str:
    return f"{100 * low:.2f} to {percent(high, 2)}"


def _list_streams(finding: Finding, fit: Fit, rate_tph: float, drawn: Array) -> None:
    network = fit.problem.network
    plant, flows = network.plant, fit.terms.flows * rate_tph / fit.terms.flows[:, 0].sum()
    streams = {
        name: dict(zip(plant.materials, (flows @ edges).tolist(), strict=True))
        for name, edges in network.streams.items()
    }
    columns = "Product", Column("t/h", "number", 3), Column("Purity", "share", 2), _INTERVAL
    products = Table(columns, [], "Reconciled products")
    for name, product in plant.products.items():
        rate, purity = sum(streams[name].values()), product.purity(streams[name])
        masses = drawn @ network.streams[name] + 1e-100
        good = masses @ plant.grid.among((*product.targets, *product.accepts)) / masses.sum(axis=1)
        interval = None if purity is None else _span(*_interval(good))
        products.rows.append([plant.label(name), rate, purity, interval])
    units = Table(["Unit", *numbers("In, t/h", digits=3), "Out, t/h"], [], "Closed balances")
    for name, unit in plant.units.items():
        ports = (f"{port} {sum(streams[f'{name}.{port}'].values()):.3f}" for port in unit.ports)
        units.rows.append([plant.label(name), sum(streams[name].values()), " + ".join(ports)])
    finding.tables[:0] = [products, units]
    finding.details["streams_tph"] = streams


def _describe(finding: Finding, fit: Fit, suspects: list[SuspectGroup]) -> None:
    problem, campaign, terms = fit.problem, fit.problem.campaign, fit.terms
    samples, count = campaign.samples, len(campaign.samples)
    given = {"sample": count, "flow": len(campaign.flows), "limit": len(campaign.limits)}
    finding.summary += f"From {joined(counted(n, noun) for noun, n in given.items() if n)}."
    measured = problem.masses_kg / np.nansum(problem.masses_kg, axis=1, keepdims=True)
    fitted = terms.expected * problem.item_kg
    fitted /= fitted.sum(axis=1, keepdims=True)
    materials = [problem.network.plant.material_label(m) for m in problem.network.plant.materials]
    entries = campaign.measurements
    finding.details["suspects"] = [
        {"stream": entries[i].stream, "place": entries[i].place, "left_out": left_out}
        for indices, left_out in suspects
        for i in indices
    ]
    for indices, left_out in suspects:
        if len(indices) > 1:
            tied = "; ".join(f"{entries[i].stream} ({entries[i].place})" for i in indices)
            finding.warnings.append(f"These disagree, and any could be wrong. All are used: {tied}")
            continue
        (i,) = indices
        if i < count:
            m = int(np.argmax(terms.deviance[i]))
            what = f"has {percent(measured[i, m])} {materials[m]}, against {percent(fitted[i, m])}"
        else:
            n = i - count
            what = f"reads {problem.values[n]:.4g}, against {terms.flow_values[n]:.4g}"
        finding.warnings.append(
            f"{entries[i].place}: this {'sample' if i < count else 'flow'} of {entries[i].stream} "
            f"contradicts the rest. It {what} when reconciled. "
            f"It is {'left out' if left_out else 'used all the same'}."
        )

    labels = np.array([[f"{m} in {s.stream}: {s.place}" for m in materials] for s in samples])
    series = []
    diagonal = np.array([0.0, 100]), np.array([0.0, 1])
    for name, left_out, line in (("Used", False, diagonal), ("Left out", True, None)):
        if (at := (fit.used[:count, None] != left_out) & problem.sorted_for).any():
            points = 100 * fitted[at], measured[at], fitted[at]
            series.append(PlotSeries(name, *points, line, labels[at].tolist(), left_out))
    if series:
        finding.plots.append(Plot("Samples", "Reconciled share, %", "Sampled share", series))
    if campaign.flows:
        finding.tables.insert(0, _flows_table(fit))


def _add_caveats(finding: Finding, fit: Fit, rate_tph: float) -> None:
    problem, campaign, terms = fit.problem, fit.problem.campaign, fit.terms
    if fit.bands and (broken := np.abs(terms.excess) > 0.01).any():
        bands = "; ".join(fit.bands.labels[broken][:5])
        finding.warnings.append(f"No balance keeps all the constraints. It oversteps: {bands}")
    if fit.dispersion > 1.5:
        finding.notes.append(
            f"The samples scatter {fit.dispersion**0.5:.1f} times as much as their size explains. "
            "Their weights and the intervals allow for that."
        )
    filed_tph = problem.network.plant.feed.rate_tph
    if filed_tph and not 1 / 3 < rate_tph / filed_tph < 3:
        finding.warnings.append(
            f"The flows give a feed of {rate_tph:.4g} t/h, and the plant file {filed_tph:g}. "
            "Check their unit."
        )
    how = "ran" if campaign.has_rates else "measured no rate, and is taken to have run"
    finding.notes.append(f"The campaign {how} at {rate_tph:.2f} t/h. feed.rate_tph is not changed.")
    finding.details |= {"feed_tph": float(rate_tph), "dispersion": fit.dispersion}


def _flows_table(fit: Fit) -> Table:
    rows, terms = [], fit.terms
    for n, flow in enumerate(fit.problem.campaign.flows):
        value, residual, used = terms.flow_values[n], terms.flow_residuals[n], fit.flows_used[n]
        what = f"{flow.material} in {flow.stream}" if flow.material else flow.stream
        unit = f"over {flow.relative_to}" if flow.relative_to else "t" if flow.weighed else "t/h"
        name = f"{what}, {unit}" + ("" if used else " (left out)")
        rows.append([name, f"{flow.value:.4g}", f"{value:.4g}", f"{residual:+z.1f}"])
    columns = numbers("Measured", "Reconciled", "Residual, in standard errors")
    return Table(["Stream", *columns], rows, "Flows")
