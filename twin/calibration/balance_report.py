"""The tables, plots, warnings and notes of a reconciled campaign."""

import numpy as np

from twin.calibration.findings import Finding, FitValue, Plot, PlotSeries, joined
from twin.calibration.reconcile import Fit
from twin.calibration.suspects import SuspectGroup
from twin.model.spec import Array, Flags
from twin.render.formatter import counted, percent
from twin.render.table import Column, Table, numbers

_INTERVAL = Column("95 % interval", "share")


def interval_of(draws: Array) -> Array:
    return np.quantile(draws, [0.025, 0.975], axis=0)


def add_coefficients(finding: Finding, fit: Fit, drawn: Array, chosen: Flags) -> None:
    problem, network = fit.problem, fit.problem.network
    plant, (low, high) = network.plant, interval_of(drawn)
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
        title = "The data cannot determine these coefficients, so they keep the plant file's values"
        finding.tables.append(Table(["Unit", "Materials"], kept.items(), title))
    determined = chosen[:, network.free]
    finding.summary = f"{determined.sum()} of {determined.size} coefficients determined. "


def _span(low: float, high: float) -> str:
    return f"{100 * low:.2f} to {percent(high, 2)}"


def add_streams(finding: Finding, fit: Fit, rate_tph: float, drawn: Array) -> None:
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
        good = masses @ plant.grid.among(product.good) / masses.sum(axis=1)
        interval = None if purity is None else _span(*interval_of(good))
        products.rows.append([plant.label(name), rate, purity, interval])
    units = Table(["Unit", *numbers("In, t/h", digits=3), "Out, t/h"], [], "Closed balances")
    for name, unit in plant.units.items():
        ports = (f"{port} {sum(streams[f'{name}.{port}'].values()):.3f}" for port in unit.ports)
        units.rows.append([plant.label(name), sum(streams[name].values()), " + ".join(ports)])
    finding.tables[:0] = [products, units]
    finding.details["streams_tph"] = streams


def add_measurements(finding: Finding, fit: Fit, suspects: list[SuspectGroup]) -> None:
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
            f"It is {'left out' if left_out else 'still used'}."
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


def add_caveats(finding: Finding, fit: Fit, rate_tph: float) -> None:
    problem, campaign, terms = fit.problem, fit.problem.campaign, fit.terms
    if fit.bands and (broken := np.abs(terms.excess) > 0.01).any():
        bands = "; ".join(fit.bands.labels[broken][:5])
        finding.warnings.append(f"No balance keeps all the constraints. These are not met: {bands}")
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
