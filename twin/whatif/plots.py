"""Baseline and variant overlaid, and the trade between throughput, purity and money."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
import plotly.graph_objects as go

from twin.core.comparison import ComparisonResults, Course, Difference, Differences, TuningPoint
from twin.model.spec import Array
from twin.render import palette
from twin.render.formatter import Formatter
from twin.render.markup import plot_text
from twin.whatif.summary import formats
from twin.whatif.wording import named_setting, setting_words

_SIDES = (("Baseline", palette.LINE, 3.5), ("Variant", palette.BLUE, 1.8))


class TitledPlot(NamedTuple):
    """The title stands outside the figure, where it can wrap on a narrow screen."""

    title: str
    figure: go.Figure


def most_affected_product(result: ComparisonResults) -> str | None:
    """The product in which the change moves the most impurity."""
    tried = [p["differences"] for p in result["tuning"]["points"]] if "tuning" in result else []
    moved_t = {}
    for name, figures in result["differences"]["products"].items():
        if (change := figures["purity"]["difference"]) is not None:
            changes = [change, *(f["products"][name]["purity"]["difference"] or 0.0 for f in tried)]
            moved_t[name] = max(map(abs, changes)) * (figures["mass_t"]["baseline"] or 0.0)
    return max(moved_t, key=moved_t.__getitem__, default=None)


def overlay(fmt: Formatter, result: ComparisonResults, product: str | None) -> Iterator[TitledPlot]:
    """In pairs: both runs through time, and the variant's lead."""
    times = [fmt.local(ts).replace(tzinfo=None) for ts in result["course"]["ts"]]
    sides, tons = (result["course"]["baseline"], result["course"]["variant"]), 1000 / fmt.ton_kg

    def purity(side: Course, name: str) -> Array:
        own = side["products"].get(name)
        return 100 * np.array(own["purity"] if own else [None] * len(times), dtype=np.float64)

    rates = [tons * np.array(side["feed_tph"]) for side in sides]
    lead = tons * np.subtract(sides[1]["feed_t"], sides[0]["feed_t"])
    panels = [(f"Feed, {fmt.ton}/h", rates, f"Fed so far: difference, {fmt.ton}", lead)]
    if product:
        title, both = _purity_title(fmt, product), [purity(side, product) for side in sides]
        panels.append((title, both, "Purity: difference, points", both[1] - both[0]))
    clock = {"tickformat": "%H:%M"} if result["end"] - result["start"] <= 86_400 else {}
    for title, both, lead_title, lead in panels:
        runs = [_line(times, values, *side) for values, side in zip(both, _SIDES, strict=True)]
        fill = "none" if np.isnan(lead).any() else "tozeroy"  # Plotly would fill the gaps too.
        filled = {"fill": fill, "fillcolor": palette.PALE_BLUE, "showlegend": False}
        ahead = [_line(times, lead, "Difference", palette.BLUE, 1.8).update(filled)]
        for name, lines in ((title, runs), (lead_title, ahead)):
            figure = _figure(240).add_traces(lines).update_xaxes(clock)
            yield TitledPlot(name, figure.update_layout(hovermode="x unified"))


def trade(fmt: Formatter, result: ComparisonResults, product: str | None) -> Iterator[TitledPlot]:
    """Money, throughput and purity against one setting, with a line for each value of another."""
    tuning, objective, how = result["tuning"], result["objective"], formats(fmt)
    first, *others = tuning["best"]
    along = named_setting(fmt, first)
    in_lines = tuning["kind"] == "sweep" or not others
    groups: dict[str, list[TuningPoint]] = {}
    for point in sorted(tuning["points"], key=lambda point: point["settings"][first]):
        names = [setting_words(fmt, key, point["settings"][key]) for key in others]
        groups.setdefault(plot_text(names[0]) if names and in_lines else "Tried", []).append(point)

    gain = f"{how[objective].label} gain, {fmt.plant.currency}"
    panels: list[tuple[str, float, Callable[[Differences], Difference]]] = [
        (gain, 1.0, lambda found: found[objective]),
        (how["feed_t"].heading, how["feed_t"].factor, lambda found: found["feed_t"]),
    ]
    if product:
        title = _purity_title(fmt, product)
        panels.append((title, 100.0, lambda found: found["products"][product]["purity"]))
    for column, (title, factor, figure_of) in enumerate(panels, start=1):
        figure = _figure(300 + 22 * len(groups) * (len(groups) > 1))
        for number, (name, group) in enumerate(groups.items()):
            found = [figure_of(point["differences"]) for point in group]
            rows = [(f["low"], f["difference"], f["high"], f["variant"]) for f in found]
            low, change, high, variant = factor * np.array(rows, dtype=np.float64).T
            values = change if column == 1 else variant
            colour = palette.SERIES[number % len(palette.SERIES)]
            tried = [along.shown(p["settings"][first]) for p in group]
            line = _line(tried, values, name, colour, 1.8).update(
                mode="lines+markers" if in_lines else "markers",
                marker={
                    "size": [13 if p["settings"] == tuning["best"] else 8 for p in group],
                    "symbol": ["circle-open" if p["is_outside_loads"] else "circle" for p in group],
                },
                showlegend=len(groups) > 1,
            )
            if column == 1:
                spread = {"array": (high - change).tolist(), "arrayminus": (change - low).tolist()}
                line.update(error_y={**spread, "color": palette.LINE, "thickness": 1})
            figure.add_trace(line)
        figure.update_xaxes(title={"text": plot_text(along.heading), "font": {"size": 14}})
        yield TitledPlot(title, figure)


TRADE_CAPTION = (
    "The large mark is the best that keeps bales in grade. "
    "An open mark lies outside the observed loads."
)


def _purity_title(fmt: Formatter, product: str) -> str:
    return f"{fmt.plant.label(product)}: purity, %"


def _line(
    x: Sequence[datetime | float], y: Array, name: str, colour: str, width: float
) -> go.Scatter:
    line = {"color": colour, "width": width}
    return go.Scatter(x=x, y=y.tolist(), name=name, mode="lines", line=line, yhoverformat=",.2f")


def _figure(height: int) -> go.Figure:
    legend = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"}
    axis, margin = {"automargin": True}, {"t": 30, "b": 30, "l": 40, "r": 20}
    layout = {"legend": legend, "margin": margin, "xaxis": axis, "yaxis": axis}
    return go.Figure(layout={"template": palette.TEMPLATE, "height": height, **layout})
