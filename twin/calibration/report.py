"""The calibration report: what changed, how well it fits, and what the data left open."""

from itertools import cycle

from plotly.graph_objects import Figure
from plotly.subplots import make_subplots

from twin.accounts.kpis import balance_results
from twin.calibration.findings import Finding, FitValue, Plot, TomlValue
from twin.calibration.fitting import Calibration
from twin.model.balance import solve_or_none
from twin.model.tomlfile import join_key
from twin.render import palette
from twin.render.markup import Flagged, plot_text
from twin.render.page import Page
from twin.render.table import Cell, Column, Table, numbers


def report(calibration: Calibration, file_name: str) -> Page:
    plant, findings = calibration.plant, calibration.findings
    page = Page(f"{plant.title or plant.name}: calibration", f"The fitted plant is {file_name}.")
    page.table(outcomes(calibration))
    if calibration.warnings:
        page.heading("To check")
        page.bullets(Flagged(warning) for warning in calibration.warnings)
    if (balances := before_and_after(calibration)).rows:
        page.table(balances)
    for finding in findings:
        _section(page, finding)
    return page


def outcomes(calibration: Calibration) -> Table:
    return Table(["Fit", "Result"], ([f.title, f.outcome] for f in calibration.findings))


def before_and_after(calibration: Calibration) -> Table:
    """No rows if the balance is as it was, or if either plant has none."""
    names = "Purity before", "Purity after", "Recovery before", "Recovery after"
    columns = [Column(name, "share") for name in names]
    note = "Modelled, each with its own plant file's feed."
    table = Table(["Product", *columns], [], "Steady balance, before and after", note=note)
    plants = calibration.prior, calibration.plant
    results = [balance_results(p, steady) for p in plants if (steady := solve_or_none(p))]
    for name, product in calibration.plant.products.items():
        if product.targets and len(results) == 2 and results[0] != results[1]:
            old, new = (result["products"][name] for result in results)
            shares = old["purity"], new["purity"], old["recovery"], new["recovery"]
            table.rows.append([calibration.plant.label(name), *shares])
    return table


def _section(page: Page, finding: Finding) -> None:
    page.heading(finding.title)
    page.paragraph(finding.summary)
    page.note(" ".join([f"Source: {finding.source}.", *finding.notes]))
    for plot in finding.plots:
        page.plot(_figure(plot), f"{plot.title}. Points are measured, and lines are fitted.")
    # Coefficients have tables of their own, in shares and not in log-odds.
    shown = [v for v in finding.values if not {"log_odds", "split"} & set(v.key[2:3])]
    if shown:
        page.table(Table(["Key", *numbers("Before", "Fitted", "95 % interval")], map(_row, shown)))
    for table in finding.tables:
        page.table(table, level=3)


def _row(value: FitValue) -> list[Cell]:
    if not value.determined:
        return [join_key(value.key), _shown(value.prior), Flagged("Not determined: kept"), None]
    interval = "{:.3g} to {:.3g}".format(*value.interval) if value.interval else None
    return [join_key(value.key), _shown(value.prior), _shown(value.fitted), interval]


def _shown(value: TomlValue) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, float | int):
        return f"{value:g}"
    return f"{len(value)} lengths" if value else None


def _figure(plot: Plot) -> Figure:
    figure = make_subplots(2, 1, shared_xaxes=True, row_heights=[0.68, 0.32], vertical_spacing=0.06)
    looks = cycle(zip(palette.SERIES, cycle(("circle", "square", "diamond", "triangle-up", "x"))))
    for series, (usual, symbol) in zip(plot.series, looks, strict=False):
        name, colour = plot_text(series.name), palette.WARNING if series.flagged else usual
        style = {"name": name, "legendgroup": name, "marker": {"color": colour, "symbol": symbol}}
        labels = [*map(plot_text, series.labels)]
        points = style | {"x": series.x, "mode": "markers", "text": labels}
        residuals = 100 * (series.measured - series.fitted)
        figure.add_scatter(y=100 * series.measured, row=1, col=1, **points)
        figure.add_scatter(y=residuals, showlegend=False, row=2, col=1, **points)
        if series.curve:
            x, y = series.curve
            line = {"mode": "lines", "line": {"color": colour, "width": 1.5}, "showlegend": False}
            figure.add_scatter(x=x, y=100 * y, row=1, col=1, **style, **line)
    for (name, x, y), dash in zip(plot.alternatives, cycle(("dash", "dot", "dashdot"))):
        grey = {"color": palette.MUTED, "width": 1.2, "dash": dash}
        figure.add_scatter(x=x, y=100 * y, name=name, mode="lines", line=grey)
    figure.update_xaxes(type="log" if plot.log_x else "linear", dtick="D2" if plot.log_x else None)
    figure.update_xaxes(title_text=plot.x_title, minorloglabels="complete", row=2)
    figure.update_yaxes(title_text=f"{plot.y_title}, %", row=1)
    figure.update_yaxes(title_text="Residual, points", zeroline=True, row=2)
    return figure.update_layout(height=460, showlegend=True)
