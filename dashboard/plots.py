"""The pages' Plotly figures."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from twin.drawing import palette
from twin.drawing.page import plot_text
from twin.model.spec import Array
from twin.reports.curves import Curve
from twin.reports.downtime import STATES, Timeline
from twin.reports.trends import Trend
from twin.reports.words import Words

STATE_COLOURS = dict(
    zip(
        STATES,
        ("#c3cbd4", palette.PANEL, "#7fb0d6", "#f0c36d", "#d9622b", "#a31515"),
        strict=True,
    )
)

_CONFIG = {"displayModeBar": False}


def show(figure: go.Figure, key: str) -> None:
    """With a key, a refresh redraws the plot in place."""
    figure.update_layout(
        paper_bgcolor=palette.PAPER,
        plot_bgcolor=palette.PAPER,
        font_family='"Source Sans", sans-serif',
        font_size=14,
        dragmode=False,
    )
    st.plotly_chart(figure, key=key, theme=None, config=_CONFIG)


def _figure(data: list[dict[str, Any]], height: int, **layout: Any) -> go.Figure:
    margin = {"l": 10, "r": 10, "t": 30, "b": 10}
    return go.Figure(
        data, {"template": palette.TEMPLATE, "height": height, "margin": margin} | layout
    )


def _local(words: Words, ts: Any) -> list[str]:
    """The plant's times. Plotly knows no zones, so the hour that repeats in autumn stands still."""
    times = pd.to_datetime(np.asarray(ts), unit="s", utc=True).tz_convert(words.plant.zone)
    naive = np.maximum.accumulate(times.tz_localize(None).to_numpy("datetime64[s]"))
    return list(naive.astype(str))


def _line(x: Any, y: Array, name: str, colour: str, dash: str = "solid") -> dict[str, Any]:
    style = {"color": colour, "dash": dash, "width": 2 if dash == "solid" else 1.5}
    return {"x": x, "y": y, "name": name, "mode": "lines", "line": style}


def _points(x: Any, y: Any, name: str) -> dict[str, Any]:
    marker = {"color": palette.INK, "size": 11, "symbol": "diamond"}
    return {"x": x, "y": y, "name": name, "mode": "markers", "marker": marker}


def trend(
    words: Words,
    own: Trend,
    other: Trend | None = None,
    *,
    name: str,
    factor: float = 100.0,
    suffix: str = " %",
    limits: dict[str, float] | None = None,
    audits: list[tuple[float, float]] | None = None,
    height: int = 300,
) -> go.Figure:
    """``other`` is drawn at its own times, so move it onto this period first."""
    x, data = _local(words, own.ts), []
    if own.low is not None and own.high is not None:
        known = np.flatnonzero(~np.isnan(own.value))
        runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
        outline = [
            point
            for run in runs
            for point in (
                *((x[i], factor * own.low[i]) for i in run),
                *((x[i], factor * own.high[i]) for i in run[::-1]),
                (None, None),
            )
        ]
        band = {"fill": "toself", "fillcolor": "rgba(127,176,214,0.3)", "hoverinfo": "skip"}
        xs, ys = zip(*outline, strict=True)
        data.append({"x": xs, "y": ys, "name": "90 % interval", "mode": "none"} | band)
    if other:
        theirs = _local(words, other.ts)
        data.append(_line(theirs, factor * other.value, "Compared", palette.MUTED, "dot"))
    data.append(_line(x, factor * own.value, name, palette.BLUE))
    if audits:
        ts, shares = zip(*sorted(audits), strict=True)
        data.append(_points(_local(words, ts), factor * np.array(shares), "Audit, measured"))
    shapes = [
        {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": factor * y, "y1": factor * y}
        | {"line": {"color": palette.MUTED, "width": 1, "dash": "dash"}}
        for y in (limits or {}).values()
    ]
    beside = {"xref": "paper", "x": 1, "xanchor": "left", "showarrow": False}
    labels = [
        beside | {"y": factor * y, "text": plot_text(n[:10])} for n, y in (limits or {}).items()
    ]
    zero = "tozero" if own.low is None else "normal"
    yaxis = {"ticksuffix": suffix, "hoverformat": ".1f", "rangemode": zero}
    layout: dict[str, Any] = {
        "xaxis": {"type": "date"},
        "hovermode": "x unified",
        "showlegend": True,
    }
    layout |= {"annotations": labels, "margin": {"l": 60, "r": 70, "t": 30, "b": 10}}
    return _figure(data, height, shapes=shapes, yaxis=yaxis, **layout)


def efficiency(words: Words, clean: Curve, worn: Curve, load_tph: float | None) -> go.Figure:
    x, data = worn.load_tph * 1000 / words.ton_kg, []
    for name, colour in (("recovery", palette.BLUE), ("purity", palette.MUTED)):
        as_new = _line(x, 100 * getattr(clean, name), f"{name.capitalize()}, clean", colour, "dot")
        data += [as_new | {"showlegend": False}]
        data += [_line(x, 100 * getattr(worn, name), name.capitalize(), colour)]
    if load_tph:
        at = [100 * np.interp(load_tph, worn.load_tph, y) for y in (worn.recovery, worn.purity)]
        data.append(_points([load_tph * 1000 / words.ton_kg] * 2, at, "Its load"))
    xaxis = {"ticksuffix": f" {words.ton}/h", "hoverformat": ".1f", "rangemode": "tozero"}
    return _figure(data, 300, xaxis=xaxis, yaxis={"ticksuffix": " %", "hoverformat": ".1f"})


def timeline(words: Words, states: Timeline) -> go.Figure:
    count = len(STATES)
    steps = [
        [(number + edge) / count, colour]
        for number, colour in enumerate(STATE_COLOURS.values())
        for edge in (0, 1)
    ]
    names = np.array([*(state.capitalize() for state in STATES), "Unknown"])
    rows = list(range(len(states.machines)))
    cells = {
        "type": "heatmap",
        "x": _local(words, states.edges_ts),
        "y": rows,
        "z": states.states.astype("float32"),
        "text": names[np.nan_to_num(states.states, nan=count).astype(int)],
        "hovertemplate": "%{x|%H:%M} %{text}<extra></extra>",
        "colorscale": steps,
        "zmin": -0.5,
        "zmax": count - 0.5,
        "showscale": False,
        "ygap": 3,
    }
    labels = [plot_text(words.plant.label(name)[:32]) for name in states.machines]
    yaxis = {"tickvals": rows, "ticktext": labels, "autorange": "reversed", "zeroline": False}
    xaxis = {"side": "top", "type": "date", "showgrid": False}
    height = 70 + len(rows) * (19 if len(rows) > 10 else 34)
    return _figure([cells], height, xaxis=xaxis, yaxis=yaxis | {"showgrid": False})
