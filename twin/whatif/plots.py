"""Baseline and variant overlaid, and the trade between throughput, purity and money."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from twin.render import palette
from twin.render.formatter import Formatter
from twin.render.page import plot_text
from twin.whatif.comparison import Json
from twin.whatif.summary import LABELS, heading, scale, setting_label

_SIDES = {"baseline": (palette.LINE, 3.5), "variant": (palette.BLUE, 1.8)}


def telling_product(result: Json) -> str | None:
    """The product in which the change moves the most impurity."""
    found = [point["differences"] for point in result.get("tuning", {}).get("points", ())]
    moved_t = {
        name: max(
            abs(each["products"][name]["purity"]["difference"] or 0.0)
            for each in [*found, result["differences"]]
        )
        * figures["mass_t"]["baseline"]
        for name, figures in result["differences"]["products"].items()
        if figures["purity"]["difference"] is not None
    }
    return max(moved_t, key=moved_t.__getitem__, default=None)


def overlay(words: Formatter, result: Json, product: str | None) -> go.Figure:
    """Both runs through time, and to their right the variant's lead."""
    course, tons = result["course"], scale(words, "feed_t").factor
    times = [words.local(ts).replace(tzinfo=None) for ts in course["ts"]]

    def series(side: str, key: str, name: str | None = None) -> Any:
        found = course[side]["products"].get(name, {}) if name else course[side]
        return np.array(found.get(key, [None] * len(times)), dtype=np.float64)

    rate = {side: series(side, "feed_tph") * tons for side in _SIDES}
    lead = (series("variant", "feed_t") - series("baseline", "feed_t")) * tons
    panels = [(f"Feed, {words.ton}/h", rate, f"Fed so far: difference, {words.ton}", lead)]
    if product:
        label = plot_text(words.plant.label(product))
        purity = {side: 100 * series(side, "purity", product) for side in _SIDES}
        lead = purity["variant"] - purity["baseline"]
        panels.append((f"{label}: purity, %", purity, "Purity: difference, points", lead))
    figure = _grid(
        len(panels), 2, [title for panel in panels for title in panel[::2]], [0.62, 0.38]
    )
    for row, (_, sides, _, lead) in enumerate(panels, start=1):
        for side, (colour, width) in _SIDES.items():
            line = _line(times, sides[side], side.title(), colour, width)
            figure.add_trace(line.update(showlegend=row == 1, legendgroup=side), row, 1)
        filled = {"fill": "tozeroy", "fillcolor": palette.PALE_BLUE, "showlegend": False}
        figure.add_trace(_line(times, lead, "Difference", palette.BLUE, 1.8).update(filled), row, 2)
    if result["end"] - result["start"] <= 86_400:
        figure.update_xaxes(tickformat="%H:%M")
    return figure.update_layout(height=60 + 230 * len(panels), hovermode="x unified")


def trade(words: Formatter, result: Json, product: str | None) -> go.Figure:
    """Money, throughput and purity against one setting, with a line for each value of another."""
    tuning, objective = result["tuning"], result["objective"]
    first, *others = tuning["best"]
    points = sorted(tuning["points"], key=lambda point: point["settings"][first])
    in_lines = tuning["kind"] == "sweep" or not others
    groups: dict[str, list[Json]] = {}
    for point in points:
        names = [
            f"{setting_label(words.plant, key)} = {point['settings'][key]:g}" for key in others
        ]
        groups.setdefault(plot_text(names[0]) if names and in_lines else "Tried", []).append(point)

    keys = [objective, "feed_t", *["purity"] * bool(product)]
    titles = [
        f"{LABELS[objective]} gain, {plot_text(words.plant.currency)}",
        heading(words, "feed_t"),
    ]
    titles += [f"{plot_text(words.plant.label(product))}: purity, %"] if product else []
    figure = _grid(1, len(keys), titles)
    for column, key in enumerate(keys, start=1):
        factor, field = scale(words, key).factor, "difference" if key == objective else "variant"
        for number, (name, group) in enumerate(groups.items()):
            found = [
                p["differences"]["products"][product][key]
                if key == "purity"
                else p["differences"][key]
                for p in group
            ]
            values = factor * np.array([f[field] for f in found], dtype=np.float64)
            colour = palette.SERIES[number % len(palette.SERIES)]
            line = _line([p["settings"][first] for p in group], values, name, colour, 1.8).update(
                mode="lines+markers" if in_lines else "markers",
                marker={
                    "size": [13 if p["settings"] == tuning["best"] else 8 for p in group],
                    "symbol": ["circle-open" if p["is_outside_loads"] else "circle" for p in group],
                },
                showlegend=column == 1 and len(groups) > 1,
                legendgroup=name,
            )
            if key == objective:
                line.error_y = {
                    "array": [f["high"] - f["difference"] for f in found],
                    "arrayminus": [f["difference"] - f["low"] for f in found],
                    "color": palette.LINE,
                    "thickness": 1,
                }
            figure.add_trace(line, 1, column)
    figure.update_xaxes(title=plot_text(setting_label(words.plant, first)))
    return figure.update_layout(height=380)


TRADE_CAPTION = (
    "The large mark is the best that keeps bales in grade. "
    "An open mark lies outside the observed loads."
)


def _line(
    x: Sequence[datetime | float], y: Any, name: str, colour: str, width: float
) -> go.Scatter:
    return go.Scatter(
        x=x,
        y=y.tolist(),
        name=name,
        mode="lines",
        line={"color": colour, "width": width},
        yhoverformat=",.2f",
    )


def _grid(rows: int, columns: int, titles: list[str], widths: Any = None) -> go.Figure:
    figure = make_subplots(
        rows,
        columns,
        subplot_titles=titles,
        column_widths=widths,
        horizontal_spacing=0.07,
        vertical_spacing=0.17,
    )
    figure.update_annotations(font_size=14)
    return figure.update_layout(template=palette.TEMPLATE, legend={"y": 1.09}, margin={"t": 60})
