"""The calibration report: what changed, how well it fits, and what the data left open."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
from plotly.subplots import make_subplots

from twin.accounts.kpis import balance_results
from twin.calibration.findings import Finding, Plot, Value
from twin.calibration.fitting import Calibration
from twin.core.errors import InputError
from twin.model.balance import solve
from twin.model.tomlfile import join_key
from twin.render import palette
from twin.render.formatter import percent
from twin.render.page import Flagged, Page, plot_text


def report(calibration: Calibration, file_name: str) -> Page:
    plant, findings = calibration.plant, calibration.findings
    page = Page(f"{plant.title or plant.name}: calibration", f"The fitted plant is {file_name}.")
    page.table(["Fit", "Result"], ([finding.title, finding.outcome] for finding in findings))
    if calibration.warnings:
        page.heading("To check")
        page.bullets(Flagged(warning) for warning in calibration.warnings)
    if rows := list(before_and_after(calibration)):
        page.heading("Steady balance, before and after")
        page.table(BEFORE_AND_AFTER, rows)
        page.note("Modelled, each with its own plant file's feed.")
    for finding in findings:
        _section(page, finding)
    return page


BEFORE_AND_AFTER = ("Product", "Purity before", "Purity after", "Recovery before", "Recovery after")


def before_and_after(calibration: Calibration) -> Iterator[list[str]]:
    """Nothing if the balance is as it was, or if either plant has none."""
    try:
        results = [balance_results(p, solve(p)) for p in (calibration.prior, calibration.plant)]
    except InputError:
        return
    for name, product in calibration.plant.products.items():
        if product.targets and results[0] != results[1]:
            shares = (r["products"][name][key] for key in ("purity", "recovery") for r in results)
            yield [calibration.plant.label(name), *map(percent, shares)]


def _section(page: Page, finding: Finding) -> None:
    page.heading(finding.title)
    page.paragraph(finding.summary)
    page.note(" ".join([f"Source: {finding.source}.", *finding.notes]))
    for plot in finding.plots:
        page.plot(_figure(plot), f"{plot.title}. Points are measured, and lines are fitted.")
    # Coefficients have listings of their own, in shares and not in log-odds.
    shown = [v for v in finding.values if not {"log_odds", "split"} & set(v.key[2:3])]
    if shown:
        page.table(["Key", "Before", "Fitted", "95 %"], map(_row, shown))
    for title, header, rows in finding.listings:
        page.heading(title, 3)
        page.table(header, rows)


def _row(value: Value) -> list[Any]:
    if not value.determined:
        return [join_key(value.key), _shown(value.prior), Flagged("Not determined: kept"), None]
    interval = value.interval and "{:.3g} to {:.3g}".format(*value.interval)
    return [join_key(value.key), _shown(value.prior), _shown(value.fitted), interval]


def _shown(value: Any) -> str | None:
    if isinstance(value, list | tuple):
        return f"{len(value)} lengths" if value else None
    return f"{value:g}" if isinstance(value, float) else value


def _figure(plot: Plot) -> Any:
    figure = make_subplots(2, 1, shared_xaxes=True, row_heights=[0.68, 0.32], vertical_spacing=0.06)
    looks = cycle(zip(palette.SERIES, cycle(("circle", "square", "diamond", "triangle-up", "x"))))
    for series, (usual, symbol) in zip(plot.series, looks, strict=False):
        name, colour = plot_text(series.name), palette.WARNING if series.flagged else usual
        style = {"name": name, "legendgroup": name, "marker": {"color": colour, "symbol": symbol}}
        points = style | {
            "x": series.x,
            "mode": "markers",
            "text": [*map(plot_text, series.labels)],
        }
        residuals = 100 * (np.array(series.measured) - series.fitted)
        figure.add_scatter(y=100 * np.array(series.measured), row=1, col=1, **points)
        figure.add_scatter(y=residuals, showlegend=False, row=2, col=1, **points)
        if series.curve:
            x, y = series.curve
            line = {"mode": "lines", "line": {"color": colour, "width": 1.5}, "showlegend": False}
            figure.add_scatter(x=x, y=100 * np.array(y), row=1, col=1, **style, **line)
    for (name, x, y), dash in zip(plot.rivals, cycle(("dash", "dot", "dashdot"))):
        rival = {"color": palette.MUTED, "width": 1.2, "dash": dash}
        figure.add_scatter(x=x, y=100 * np.array(y), name=name, mode="lines", line=rival)
    figure.update_xaxes(type="log" if plot.log_x else "linear", dtick="D2" if plot.log_x else None)
    figure.update_xaxes(title_text=plot.x_title, minorloglabels="complete", row=2)
    figure.update_yaxes(title_text=f"{plot.y_title}, %", row=1)
    figure.update_yaxes(title_text="Residual, points", zeroline=True, row=2)
    return figure.update_layout(height=460, showlegend=True)
