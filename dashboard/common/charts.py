"""Plots as SVG within HTML axes.

Streamlit builds a Plotly figure anew whenever its data change, so it blinks at each refresh.
These are patched in place.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from twin.model.spec import Array
from twin.queries.curves import LoadCurve
from twin.render import palette
from twin.render.downtime import STATES, Timeline
from twin.render.formatter import Formatter, percent, span
from twin.render.trends import Trend, extent, svg_path

from .parts import Html, Part, div, tag, text

_STATE_COLOURS = ("#c3cbd4", palette.PANEL, "#7fb0d6", "#f0c36d", "#d9622b", "#a31515")
_TIME_STEPS_MIN = (1, 5, 15, 30, 60, 120, 240, 360, 720)
_DAY_S = 86_400


class Axis(NamedTuple):
    low: float
    high: float
    ticks: Mapping[float, str]

    def at(self, value: float | Array) -> Array:
        """From 0 to 100."""
        return np.asarray(100 * (value - self.low) / (self.high - self.low or 1.0))


def _numbers(low: float, high: float, factor: float, unit: str, most: int = 6) -> Axis:
    """Round ticks, in a unit that is ``factor`` times the value."""
    rough = factor * (high - low or 1.0) / most
    decade = 10 ** math.floor(math.log10(rough))
    step = next(n * decade for n in (1, 2, 5, 10) if n * decade >= rough)
    counts = range(math.ceil(factor * low / step), math.floor(factor * high / step) + 1)
    return Axis(low, high, {n * step / factor: f"{n * step:g} {unit}" for n in counts})


def _times(words: Formatter, start: float, end: float) -> Axis:
    least_s = (end - start) / 8
    steps = (60 * minutes for minutes in _TIME_STEPS_MIN if 60 * minutes >= least_s)
    step_s = next(steps, math.ceil(least_s / _DAY_S) * _DAY_S)
    offset = words.local(start).utcoffset()
    first = start + -(start + (offset.total_seconds() if offset else 0)) % min(step_s, _DAY_S)

    def said(ts: float) -> str:
        if step_s < _DAY_S and words.time(ts) != "00:00":
            return words.time(ts)
        return words.moment(ts + 7200).rpartition(" ")[0]  # The day, even across a clock change.

    return Axis(start, end, {ts: said(ts) for ts in np.arange(first, end, step_s).tolist()})


def _svg(height: float, *parts: Part) -> Html:
    return tag("svg", "", *parts, viewBox=f"0 0 1000 {height}", preserveAspectRatio="none")


def _line(x: Axis, y: Axis, xs: Array, *ys: Array, style: str) -> Html:
    """With two ``ys``, the area between them."""
    path = svg_path(10 * x.at(xs), *(1000 - 10 * y.at(values) for values in ys))
    return tag("path", style, d=path)


def _point(x: Axis, y: Axis, at: tuple[float, float], said: str) -> Html:
    return text("point", title=said, style=f"left:{x.at(at[0]):.1f}%;bottom:{y.at(at[1]):.1f}%")


def _x_ticks(x: Axis) -> Part:
    return [text("x", text("", s), style=f"left:{x.at(v):.1f}%") for v, s in x.ticks.items()]


def _plot(x: Axis, y: Axis, key: Mapping[str, str], height_em: int, *parts: Part) -> Html:
    ticks = [text("y", text("", s), style=f"bottom:{y.at(v):.1f}%") for v, s in y.ticks.items()]
    legend = (text("", text(f"swatch {style}"), name) for style, name in key.items())
    area = div("area small", _x_ticks(x), ticks, *parts, style=f"height:{height_em}em")
    return div("plot", div("chips small", legend), area)


def trend(
    words: Formatter,
    own: Trend,
    other: Trend | None = None,
    *,
    name: str,
    limits: Mapping[str, float] | None = None,
    audits: Sequence[tuple[float, float]] = (),
    height_em: int = 15,
    other_name: str = "Compared",
    shaded: tuple[float, float] | None = None,
    is_share: bool = False,
) -> Html:
    """Of a rate in t/h, unless it ``is_share``. ``other`` is drawn at its own times."""
    limits, trends = limits or {}, [own, other] if other else [own]
    marked = np.array([*limits.values(), *(share for _, share in audits)])
    values = np.concatenate([marked, *(v for t in trends for v in t[1:] if v is not None)])
    times = np.concatenate([*(t.ts for t in trends), [ts for ts, _ in audits]])
    x, key, lines = _times(words, times.min(), times.max()), {"own": name}, []
    if shaded:
        left, right = (10 * x.at(ts) for ts in shaded)
        lines.append(tag("path", "shade", d=f"M{left:.0f} 0H{right:.0f}V1000H{left:.0f}z"))
    if not is_share:
        top = 1.08 * float(np.nanmax([*values, 1e-3]))
        y = _numbers(0, top, 1000 / words.ton_kg, f"{words.ton}/h")
    else:
        low, high = extent(Trend(times, values))
        y = _numbers(max(low, 0), min(high, 1), 100, "%", height_em // 3 + 1)
    if own.low is not None and own.high is not None:
        key["band"] = "90 % interval"
        lines.append(_line(x, y, own.ts, own.low, own.high, style="band"))
    if other:
        key["other dotted"] = other_name
        lines.append(_line(x, y, other.ts, other.value, style="other dotted"))
    if audits:
        key["point"] = "Audit, measured"
    return _plot(
        x,
        y,
        key,
        height_em,
        _svg(1000, lines, _line(x, y, own.ts, own.value, style="own")),
        [
            text("y limit", text("", s[:9]), style=f"bottom:{y.at(v):.1f}%")
            for s, v in limits.items()
        ],
        [_point(x, y, at, f"{words.moment(at[0])}, {percent(at[1])}") for at in audits],
    )


def efficiency(words: Formatter, clean: LoadCurve, worn: LoadCurve, load_tph: float | None) -> Html:
    x = _numbers(0, worn.load_tph[-1], 1000 / words.ton_kg, f"{words.ton}/h", 8)
    low, high = extent(Trend(worn.load_tph, np.concatenate([*clean[1:3], *worn[1:3]])))
    y, lines, points = _numbers(max(low, 0), min(high, 1), 100, "%"), [], []
    for style, which in (("own", 1), ("other", 2)):
        shares = np.asarray(worn[which])
        lines.append(_line(x, y, clean.load_tph, np.asarray(clean[which]), style=f"{style} dotted"))
        lines.append(_line(x, y, worn.load_tph, shares, style=style))
        if load_tph:
            share = float(np.interp(load_tph, worn.load_tph, shares))
            points.append(_point(x, y, (load_tph, share), percent(share)))
    key = {"own": "Recovery", "other": "Purity", "other dotted": "If clean", "point": "Its load"}
    return _plot(x, y, key, 15, _svg(1000, lines), points)


def timeline(words: Formatter, states: Timeline) -> Html:
    edges = states.edges_ts
    x = _times(words, edges[0], edges[-1])
    places, rows = 10 * x.at(edges), []
    for name, row in zip(states.machines, np.nan_to_num(states.states, nan=-1), strict=True):
        paths, first = [""] * len(STATES), 0
        for state, run in groupby(row.astype(int).tolist()):
            last = first + len(list(run))
            shape = f"M{places[first]:.1f} 0H{places[last]:.1f}V1H{places[first]:.1f}z"
            if state >= 0:
                paths[state] += shape
            first = last
        drawn = (
            tag("path", "", tag("title", "", state.capitalize()), d=path, fill=colour)
            for state, path, colour in zip(STATES, paths, _STATE_COLOURS, strict=True)
            if path
        )
        label = words.plant.label(name)
        rows.append(div("lane", text("machine", label, title=label), _svg(1, drawn)))
    key = (
        text("", text("swatch", style=f"background:{colour}"), state.capitalize())
        for state, colour in zip(STATES, _STATE_COLOURS, strict=True)
    )
    grain = f"in steps of {span(np.diff(edges).max())}"
    area = div("area small", _x_ticks(x), rows)
    return div("plot timeline", div("chips small", key, text("", grain)), area)
