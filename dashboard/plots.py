"""Plotly figures, for parts that are drawn once. Those that refresh use ``charts``."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from twin.drawing import palette
from twin.drawing.page import plot_text
from twin.model.spec import Array
from twin.reports.trends import Trend
from twin.reports.words import Words

_CONFIG = {"displayModeBar": False}


def show(figure: go.Figure, key: str) -> None:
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


def trend(
    words: Words,
    own: Trend,
    other: Trend | None = None,
    *,
    name: str,
    factor: float = 100.0,
    suffix: str = " %",
    limits: dict[str, float] | None = None,
    height: int = 300,
) -> go.Figure:
    """``other`` is drawn at its own times, so move it onto this period first."""
    x, data = _local(words, own.ts), []
    if other:
        theirs = _local(words, other.ts)
        data.append(_line(theirs, factor * other.value, "Compared", palette.MUTED, "dot"))
    data.append(_line(x, factor * own.value, name, palette.BLUE))
    shapes = [
        {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": factor * y, "y1": factor * y}
        | {"line": {"color": palette.MUTED, "width": 1, "dash": "dash"}}
        for y in (limits or {}).values()
    ]
    beside = {"xref": "paper", "x": 1, "xanchor": "left", "showarrow": False}
    labels = [
        beside | {"y": factor * y, "text": plot_text(n[:10])} for n, y in (limits or {}).items()
    ]
    yaxis = {"ticksuffix": suffix, "hoverformat": ".1f", "rangemode": "tozero"}
    layout: dict[str, Any] = {
        "xaxis": {"type": "date"},
        "hovermode": "x unified",
        "showlegend": True,
    }
    layout |= {"annotations": labels, "margin": {"l": 60, "r": 70, "t": 30, "b": 10}}
    return _figure(data, height, shapes=shapes, yaxis=yaxis, **layout)
