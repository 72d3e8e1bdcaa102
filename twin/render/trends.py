"""A period's figures over time, and the small drawing that stands beside a number."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from twin.core.readings import FEED
from twin.model.spec import Array
from twin.queries.figures import SHARES, Figures
from twin.render import palette

_TRICKLE = 0.1  # Of the usual mass. The last scraps off a stopping line say nothing of quality.
_RECOVERY_OVER_S = 900


class Trend(NamedTuple):
    """Values at the middle of equal spans. NaN is a span without a value."""

    ts: Array
    value: Array
    low: Array | None = None
    high: Array | None = None


def _filled(figures: Figures, frame: pd.DataFrame, source: str, *fields: str) -> list[Array]:
    """The times of all buckets, and each field in them."""
    (start, end), every_s = figures.covered, frame.attrs["every_s"]
    starts = np.arange(start // every_s * every_s, max(end, start + 1), every_s)
    places = ((frame["ts"].to_numpy() - starts[0]) // every_s).astype(int)
    own = (frame["source"].to_numpy() == source) & (places >= 0) & (places < len(starts))
    columns = np.zeros((len(fields), len(starts)))
    for column, field in zip(columns, fields, strict=True):
        if field in frame:
            column[places[own]] = frame[field].to_numpy()[own]
    ts = starts + every_s / 2
    ts[0], ts[-1] = start, end  # So that all trends of a period share one axis.
    return [ts, *columns]


def _over(part: Array, whole: Array, least: float = 0.0) -> Array:
    return np.divide(part, whole, out=np.full_like(part, np.nan), where=whole > least)


def quality(figures: Figures, product: str, which: str = "purity", most: int = 100) -> Trend:
    """Purity or recovery, with its 90 % interval.

    A material reaches its product and the places where it is lost after different times. So while
    a line fills or empties, one span's recovery means little, and each is that of the 15 minutes
    of production that ends with it.
    """
    (part, whole), frame = SHARES[which], figures.buckets("product", most)
    fields = (f"{part}{end}_kg" for end in ("", "_low", "_high"))
    ts, kg, *parts = _filled(figures, frame, product, whole, *fields)
    usual_kg = float(np.median(kg[kg > 0])) if kg.any() else 0.0
    is_gap = kg <= _TRICKLE * usual_kg
    if which == "recovery":
        least_kg = usual_kg * _RECOVERY_OVER_S / frame.attrs["every_s"]
        kg, *parts = _widened(kg, least_kg, kg, *parts)
        is_gap |= kg < least_kg / 2  # The period has only begun.
    return Trend(ts, *(_over(part_kg, np.where(is_gap, 0.0, kg)) for part_kg in parts))


def _widened(kg: Array, least_kg: float, *columns: Array) -> list[Array]:
    """Each span's sums, with as much from before it as brings ``kg`` up to ``least_kg``."""
    total_kg, *totals = (np.append(0.0, column.cumsum()) for column in (kg, *columns))
    start_kg = np.minimum(total_kg[:-1], total_kg[1:] - least_kg)
    return [total[1:] - np.interp(start_kg, total_kg, total) for total in totals]


def output_tph(figures: Figures, product: str, most: int = 100) -> Trend:
    ts, kg = _filled(figures, figures.buckets("product", most), product, "mass_kg")
    _, seconds = _filled(figures, figures.buckets("line", most), FEED, "seconds")
    return Trend(ts, _over(3.6 * kg, seconds, 30))


def feed_tph(figures: Figures, most: int = 100) -> Trend:
    """Over all the time in which the feed was known, stops included."""
    frame = figures.buckets("line", most)
    ts, kg, seconds, silent_s = _filled(figures, frame, FEED, "feed_kg", "seconds", "silent_s")
    return Trend(ts, _over(3.6 * kg, seconds - silent_s, 1))


def load_tph(figures: Figures, unit: str, most: int = 100) -> Trend:
    frame = figures.buckets("unit", most, unit)
    ts, kg, minutes = _filled(figures, frame, unit, "passed_kg", "samples")
    return Trend(ts, _over(0.06 * kg, minutes))


def extent(trend: Trend, limit: float | None = None, least: float = 0.04) -> tuple[float, float]:
    """A scale for shares that shows the trend, its band and the limit."""
    values = np.concatenate([part for part in trend[1:] if part is not None] + [[limit or np.nan]])
    if np.isnan(values).all():
        return 0.0, 1.0
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    margin = max(0.08 * (high - low), (least - (high - low)) / 2)
    return low - margin, high + margin


def svg_path(x: Array, *ys: Array) -> str:
    """A line with a gap at each NaN, or the outline of the area between two."""
    known, parts = np.flatnonzero(~np.isnan(ys[0])), []
    for run in filter(len, np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)):
        sides = zip(ys, (run, run[::-1]), strict=False)
        points = [f"{x[i]:.0f} {y[i]:.0f}" for y, order in sides for i in order]
        parts.append(f"M{' '.join(points)}{'z' if len(ys) > 1 else 'h0'}")
    return "".join(parts)


def sparkline(
    trend: Trend, scale: tuple[float, float], limit: float | None = None, place: str = ""
) -> str:
    """SVG that stretches to any box. Below the limit, the line takes the warning colour.

    ``place`` holds attributes, for use within another drawing.
    """
    low, high = scale
    x = np.linspace(0, 1000, len(trend.ts))

    def path(*lines: Array) -> str:
        return svg_path(x, *(100 * (high - line) / (high - low or 1) for line in lines))

    def stroke(values: Array, colour: str, width: float, more: str = "") -> str:
        return (
            f'<path d="{path(values)}" fill="none" stroke="{colour}" stroke-width="{width}" '
            f'stroke-linejoin="round" vector-effect="non-scaling-stroke" {more}></path>'
        )

    parts, round_ends = [], 'stroke-linecap="round"'
    if trend.low is not None and trend.high is not None:
        band = path(trend.low, trend.high)
        parts.append(f'<path d="{band}" fill="{palette.PALE_BLUE}"></path>')
    if limit is not None:
        parts.append(stroke(np.full_like(x, limit), palette.MUTED, 1, 'stroke-dasharray="4 3"'))
    parts.append(stroke(trend.value, palette.BLUE, 1.8, round_ends))
    if limit is not None and trend.low is not None:
        below = np.where(trend.value < limit, trend.value, np.nan)
        parts.append(stroke(below, palette.WARNING, 3, round_ends))
    return (
        f'<svg class="spark" viewBox="0 0 1000 100" preserveAspectRatio="none" {place}>'
        f"{''.join(parts)}</svg>"
    )
