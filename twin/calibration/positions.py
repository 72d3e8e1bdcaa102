"""A splitter's curve: each material lands normally distributed, and the blade cuts them all.

After Wolf (2011), "Modeling and Design of Material Separation Systems", MIT.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtr, ndtri

from twin.calibration import columns
from twin.calibration.curves import half_widths, rounded
from twin.calibration.findings import Finding, FitValue, Plot, PlotSeries, joined
from twin.calibration.sheets import Sheet
from twin.core.errors import InputError
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.model.units.splitter import Splitter

MAX_POINTS = 200
WORST_MISS_POINTS = 15  # Assumed: a curve that misses by more is of no use.


class _OperatingPoint(NamedTuple):
    source: str
    place: str
    position: float | None
    shares: dict[str, float]


class LandingCurve(NamedTuple):
    means: Array
    spreads: Array
    spread_factors: Array
    positions: Array
    side: float = 1.0
    """1 if ``primary`` lies above the position, and -1 if below."""

    def shares(self, positions: Array) -> Array:
        """``[position, material]``."""
        return ndtr(self.side * (self.means - positions[:, None]) / self.spreads)


def fit_curve(shares: Array, positions: Array | None = None) -> LandingCurve:
    """``shares`` is ``[point, material]``. Unless given, the positions are fitted too.

    Their scale then has the least selected material land at 0, and the most selected at 1.
    """
    count, order = shares.shape[1], np.argsort(shares.mean(axis=0))
    probits = ndtri(np.clip(shares, 0.002, 0.998))
    if positions is None:
        at = (1 - probits[:, order[0]] - probits[:, order[-1]] / 2) / 6
        side, free = 1.0, order[1:-1]
        means, spreads = np.linspace(0, 1, count)[np.argsort(order)], np.full(count, 0.3)
    else:
        slopes, intercepts = np.polyfit(positions, probits, 1)
        at, side, free = positions, -1.0 if slopes.sum() > 0 else 1.0, order
        spreads = 1 / np.maximum(-side * slopes, 0.1 / np.ptp(positions))
        means = positions.mean() + side * spreads * (intercepts + slopes * positions.mean())

    def curve(x: Array) -> LandingCurve:
        moved = means.copy()
        moved[free] = x[count : count + len(free)]
        points = x[count + len(free) :] if positions is None else positions
        tried = np.exp(np.clip(x[:count], -20, 20))
        return LandingCurve(moved, tried, np.ones(count), points, side)

    def misfit(x: Array) -> Array:
        return (curve(x).shares(curve(x).positions) - shares).ravel()

    start = np.concatenate([np.log(spreads), means[free], at if positions is None else []])
    best = least_squares(misfit, start, x_scale="jac", max_nfev=300)
    widths = half_widths(best.jac, best.fun, least_error=0.002)[:count]
    return curve(best.x)._replace(spread_factors=np.exp(np.minimum(widths, 10)))


def fit_positions(plant: Plant, sheets: Sequence[Sheet]) -> list[Finding]:
    points: dict[str, list[_OperatingPoint]] = defaultdict(list)
    for sheet in sheets:
        sheet.refuse_stray_numbers()
        for row in sheet.filled_rows(*sheet.material_columns.values()):
            cells = {m: sheet.share(row, index) for m, index in sheet.material_columns.items()}
            shares = {m: share for m, share in cells.items() if share is not None}
            position = sheet.plain(row, columns.POSITION, signed=True)
            point = _OperatingPoint(sheet.source, sheet.place(row), position, shares)
            points[sheet.unit(row, plant, "splitter")].append(point)
    return [_fit(plant, name, own) for name, own in points.items()]


def _fit(plant: Plant, name: str, points: list[_OperatingPoint]) -> Finding:
    first, materials = points[0], list(points[0].shares)
    for _, place, position, given in points:
        if given.keys() != first.shares.keys() or (position is None) != (first.position is None):
            raise InputError(f"{place}: must fill the same columns as {first.place}")
    if len(points) > MAX_POINTS:
        raise InputError(f"{first.place}: a splitter may have {MAX_POINTS} points")
    shares = np.array([[point.shares[m] for m in materials] for point in points])
    positions = None if first.position is None else np.array([point.position for point in points])
    source = joined(point.source for point in points)
    finding = Finding(f"{plant.label(name)}: splitter position", source)
    distinct = len(np.unique(shares if positions is None else positions, axis=0))
    if distinct < 3 or (positions is None and len(materials) < 2):
        finding.summary = "Not determined."
        finding.warnings.append(
            f"{plant.label(name)} keeps its split: a curve needs three different points, with "
            "their positions or with two materials."
        )
        return finding
    curve, unit, key = fit_curve(shares, positions), plant.units[name], ("units", name)
    assert isinstance(unit, Splitter)
    for n, material in enumerate(materials):
        before, at = unit.landing.get(material), (*key, "landing", material)
        spread, factor = float(curve.spreads[n]), float(curve.spread_factors[n])
        interval = spread / factor, spread * factor
        finding.values += [
            FitValue((*at, "mean"), before.mean if before else None, rounded(curve.means[n], 6)),
            FitValue((*at, "spread"), before.spread if before else None, rounded(spread), interval),
        ]
        if factor > 3:
            finding.warnings.append(
                f"{plant.label(name)}: the points hardly show how {material} spreads. "
                "Do not trust its curve outside them."
            )
    along = np.linspace(curve.positions.min(), curve.positions.max(), 200)
    if unit.position is None or positions is None:
        now = unit.separation(plant.grid, [0.0] * len(unit.drivers(plant.grid)))[0, 0]
        now = now[[list(plant.materials).index(material) for material in materials]]
        position = rounded(along[np.argmin(((curve.shares(along) - now) ** 2).sum(axis=1))], 5)
        finding.values.append(FitValue((*key, "position"), unit.position, position))
        finding.notes.append(
            f"The position is {position:g}, where the curve is closest to the former split."
        )
    if (side := "above" if curve.side > 0 else "below") != unit.primary_side:
        finding.values.append(FitValue((*key, "primary_side"), unit.primary_side, side))
    fitted, drawn = curve.shares(curve.positions), curve.shares(along)
    miss = 100 * np.abs(fitted - shares).max()
    finding.summary = f"{len(shares)} positions. The largest miss is {miss:.1f} points."
    if miss > WORST_MISS_POINTS:
        finding.values = [value._replace(determined=False) for value in finding.values]
        finding.warnings = [f"{plant.label(name)} keeps its split: no curve follows the points."]
    finding.notes.append("Normal tails are too thin for limits in ppm: use measured points there.")
    series = [
        PlotSeries(label, curve.positions, shares[:, n], fitted[:, n], (along, drawn[:, n]))
        for n, label in enumerate(map(plant.material_label, materials))
    ]
    finding.plots.append(Plot("Operating points", "Position", "Share to primary", series))
    return finding
