"""Plots as SVG within HTML axes, for pages and reports. Their style is in ``charts.css``.

Streamlit builds a Plotly figure anew whenever its data change, so it blinks at each refresh.
These are patched in place.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from twin.core.measures import DAY_S
from twin.model.spec import Array
from twin.queries.curves import LoadCurve
from twin.queries.downtime import STATES, Timeline
from twin.queries.trends import Trend
from twin.render import palette
from twin.render.formatter import Formatter, percent, span
from twin.render.markup import Html, Part, div, tag, text

_STATE_COLOURS = ("#c3cbd4", palette.PANEL, "#7fb0d6", "#f0c36d", "#d9622b", "#a31515")
_TIME_STEPS_MIN = (1, 5, 15, 30, 60, 120, 240, 360, 720)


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


def _shares(values: Array, most: int = 6) -> Axis:
    """It shows all values, and at least four points of per cent."""
    if np.isnan(values).all():
        return _numbers(0, 1, 100, "%", most)
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    margin = max(0.08 * (high - low), (0.04 - (high - low)) / 2)
    return _numbers(max(low - margin, 0), min(high + margin, 1), 100, "%", most)


def _rates(fmt: Formatter, top_tph: float, most: int = 6) -> Axis:
    return _numbers(0, top_tph, 1000 / fmt.ton_kg, f"{fmt.ton}/h", most)


def _y_axis(
    fmt: Formatter,
    trends: Sequence[Trend],
    marks: Sequence[float],
    is_share: bool,
    most: int = 6,
    is_rate: bool = True,
) -> Axis:
    values = np.concatenate([marks, *(v for trend in trends for v in trend[1:] if v is not None)])
    if is_share:
        return _shares(values, most)
    if not is_rate:
        known = values[~np.isnan(values)].tolist() or [0.0]
        low, high = min(known), max(known)
        margin = max(0.08 * (high - low), 0.02 * abs(high)) or 1.0
        return _numbers(
            max(low - margin, 0) if low >= 0 else low - margin, high + margin, 1, "", most
        )
    return _rates(fmt, 1.08 * float(np.nanmax([*values, 1e-3])), most)


def _times(fmt: Formatter, start: float, end: float, most: int = 8) -> Axis:
    least_s = (end - start) / most
    steps = (60 * minutes for minutes in _TIME_STEPS_MIN if 60 * minutes >= least_s)
    step_s = next(steps, math.ceil(least_s / DAY_S) * DAY_S)
    offset = fmt.local(start).utcoffset()
    first = start + -(start + (offset.total_seconds() if offset else 0)) % min(step_s, DAY_S)

    def label(ts: float) -> str:
        if step_s < DAY_S and fmt.time(ts) != "00:00":
            return fmt.time(ts)
        return fmt.moment(ts + 7200).rpartition(" ")[0]  # The day, even across a clock change.

    return Axis(start, end, {ts: label(ts) for ts in np.arange(first, end, step_s).tolist()})


def _svg(height: float, *parts: Part, classes: str = "") -> Html:
    return tag("svg", classes, *parts, viewBox=f"0 0 1000 {height}", preserveAspectRatio="none")


def _line(x: Axis, y: Axis, xs: Array, *ys: Array, style: str) -> Html:
    """With a gap at each NaN. With two ``ys``, the area between them."""
    across = np.rint(10 * x.at(xs)).astype(int).tolist()
    down = [np.rint(np.nan_to_num(1000 - 10 * y.at(v))).astype(int).tolist() for v in ys]
    known, path = np.flatnonzero(~np.isnan(ys[0])), []
    for run in filter(len, np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)):
        sides = zip(down, (run.tolist(), run[::-1].tolist()), strict=False)
        points = [f"{across[i]} {side[i]}" for side, order in sides for i in order]
        path.append(f"M{' '.join(points)}{'z' if len(ys) > 1 else 'h0'}")
    return tag("path", style, d="".join(path))


def _trend_lines(x: Axis, y: Axis, own: Trend, limit: float | None) -> Part:
    """An estimate has a band, and takes the warning colour below the limit."""
    line = _line(x, y, own.ts, own.value, style="own")
    if own.low is None or own.high is None:
        return line
    is_below = own.value < (limit or 0.0)
    below = np.where(is_below, own.value, np.nan)
    band = _line(x, y, own.ts, own.low, own.high, style="band")
    return [band, line, _line(x, y, own.ts, below, style="below") if is_below.any() else None]


def _point(x: Axis, y: Axis, at: tuple[float, float], hint: str) -> Html:
    return text("point", title=hint, style=f"left:{x.at(at[0]):.1f}%;bottom:{y.at(at[1]):.1f}%")


def _x_ticks(x: Axis) -> Part:
    return [text("x", text("", s), style=f"left:{x.at(v):.1f}%") for v, s in x.ticks.items()]


def _plot(x: Axis, y: Axis, key: Mapping[str, str], height_em: int, *parts: Part) -> Html:
    ticks = [text("y", text("", s), style=f"bottom:{y.at(v):.1f}%") for v, s in y.ticks.items()]
    legend = (text("", text(f"swatch {style}"), name) for style, name in key.items())
    area = div("area small", _x_ticks(x), ticks, *parts, style=f"height:{height_em}em")
    return div("chart", div("chips small", legend), area)


def sparkline(
    fmt: Formatter, own: Trend, limit: float | None = None, is_share: bool = False
) -> Html:
    """A trend without axes, which stretches to any box."""
    x = Axis(own.ts[0], own.ts[-1], {})
    y = _y_axis(fmt, [own], [limit] if limit else [], is_share)
    dashes = tag("path", "dashes", d=f"M0 {1000 - 10 * y.at(limit):.0f}H1000") if limit else None
    return _svg(1000, dashes, _trend_lines(x, y, own, limit), classes="curves spark")


def trend(
    fmt: Formatter,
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
    is_rate: bool = True,
    most_times: int = 8,
    events: Sequence[tuple[float, str]] = (),
) -> Html:
    """Of a share, a rate in t/h, or else a plain number. ``other`` is drawn at its own times."""
    limits, trends = limits or {}, [own, other] if other else [own]
    times = np.concatenate([*(t.ts for t in trends), [ts for ts, _ in (*audits, *events)]])
    x = _times(fmt, times.min(), times.max(), most_times)
    marks = [*limits.values(), *(share for _, share in audits)]
    y = _y_axis(fmt, trends, marks, is_share, max(height_em // 3 + 1, 5), is_rate)
    key, lines = {"own": name}, []
    if shaded:
        left, right = (10 * x.at(ts) for ts in shaded)
        lines.append(tag("path", "shade", d=f"M{left:.0f} 0H{right:.0f}V1000H{left:.0f}z"))
    if own.low is not None:
        key["band"] = "90 % interval"
    if other:
        key["other dotted"] = other_name
        lines.append(_line(x, y, other.ts, other.value, style="other dotted"))
    if audits:
        key["point"] = "Audit, measured"
    own_lines = _trend_lines(x, y, own, min(limits.values(), default=None))
    dashes = (
        text("y limit", text("", s[:9]), style=f"bottom:{y.at(v):.1f}%") for s, v in limits.items()
    )
    points = (_point(x, y, at, f"{fmt.moment(at[0])}, {percent(at[1])}") for at in audits)
    curves = _svg(1000, lines, own_lines, classes="curves")
    key |= {"event": "Maintenance"} if events else {}
    done = (text("x event", title=what, style=f"left:{x.at(ts):.1f}%") for ts, what in events)
    return _plot(x, y, key, height_em, curves, dashes, points, done)


def errors(fmt: Formatter, own: Trend, naive: Trend) -> Html:
    """Errors of a share, in percentage points."""
    x = _times(fmt, own.ts[0], own.ts[-1])
    y = _numbers(0, 1.08 * max(*own.value, *naive.value, 0.01), 100, "", 5)
    lines = (_line(x, y, t.ts, t.value, style=s) for t, s in ((naive, "other"), (own, "own")))
    key = {"own": "The twin", "other": "Mean of the last three audits"}
    return _plot(x, y, key, 9, _svg(1000, lines, classes="curves"))


def efficiency(fmt: Formatter, clean: LoadCurve, worn: LoadCurve, load_tph: float | None) -> Html:
    curves = {"own": (clean.recovery, worn.recovery), "other": (clean.purity, worn.purity)}
    x, y = _rates(fmt, worn.load_tph[-1], 8), _shares(np.ravel(list(curves.values())))
    lines, points = [], []
    for style, (if_clean, shares) in curves.items():
        lines.append(_line(x, y, clean.load_tph, if_clean, style=f"{style} dotted"))
        lines.append(_line(x, y, worn.load_tph, shares, style=style))
        if load_tph:
            share = float(np.interp(load_tph, worn.load_tph, shares))
            points.append(_point(x, y, (load_tph, share), percent(share)))
    key = {"own": "Recovery", "other": "Purity", "other dotted": "If clean", "point": "Its load"}
    return _plot(x, y, key, 15, _svg(1000, lines, classes="curves"), points)


def timeline(fmt: Formatter, states: Timeline) -> Html:
    edges = states.edges_ts
    x = _times(fmt, edges[0], edges[-1])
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
        label = fmt.plant.label(name)
        rows.append(div("lane", text("machine", label, title=label), _svg(1, drawn)))
    key = (
        text("", text("swatch", style=f"background:{colour}"), state.capitalize())
        for state, colour in zip(STATES, _STATE_COLOURS, strict=True)
    )
    grain = f"in steps of {span(np.diff(edges).max())}"
    area = div("area small", _x_ticks(x), rows)
    return div("chart timeline", div("chips small", key, text("", grain)), area)
