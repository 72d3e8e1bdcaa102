"""Size curves from sieve data, by least squares on the cumulative shares of all samples."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import gammainc, ndtr

from twin.calibration import columns
from twin.calibration.curves import half_widths, rms_points, rounded
from twin.calibration.findings import Finding, FitValue, Plot, PlotSeries, joined
from twin.calibration.sheets import Sheet
from twin.core.errors import InputError
from twin.feeds.files.cells import Row
from twin.model.grid import fraction_finer
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.render.table import Table, numbers

LAWS: dict[str, Callable[[Array, float, float], Array]] = {
    "Rosin-Rammler": lambda size, scale, shape: fraction_finer(size, x0_mm=scale, n=shape),
    "Lognormal": lambda size, scale, shape: ndtr(np.log(size / scale) * shape),
    "Gamma": lambda size, scale, shape: gammainc(shape, shape * size / scale),
}


class SizeClass(NamedTuple):
    lower_mm: float
    upper_mm: float
    mass_kg: float


class SizeFit(NamedTuple):
    scale_mm: float
    shape: float
    factors: Array
    """Each parameter's interval runs from it over this factor to it times this factor."""
    rms_points: float


def cumulative(samples: Iterable[Sequence[SizeClass]]) -> tuple[Array, Array]:
    """Each sieve, and the share finer than it in all the samples that went over it."""
    finer: dict[float, list[float]] = defaultdict(lambda: [0.0, 0.0])
    for classes in samples:
        total_kg = sum(c.mass_kg for c in classes)
        for edge in {edge for c in classes for edge in c[:2] if 0 < edge < math.inf and total_kg}:
            finer[edge][0] += sum(c.mass_kg for c in classes if c.upper_mm <= edge)
            finer[edge][1] += total_kg
    edges = sorted(finer)
    return np.array(edges), np.array([finer[edge][0] / finer[edge][1] for edge in edges])


def fit_law(sizes_mm: Array, finer: Array, law: str = "Rosin-Rammler") -> SizeFit:
    start = np.log([float(np.clip(np.interp(0.6, finer, sizes_mm), 0.02, 9000)), 2.0])
    bounds = np.log([[0.01, 0.1], [1e4, 1e3]])
    best = least_squares(lambda x: LAWS[law](sizes_mm, *np.exp(x)) - finer, start, bounds=bounds)
    factors = np.exp(np.minimum(half_widths(best.jac, best.fun, least_error=0.005), 10))
    scale_mm, shape = np.exp(best.x).tolist()
    return SizeFit(scale_mm, shape, factors, rms_points(best.fun))


def size_range(sheet: Sheet, row: Row) -> tuple[float, float]:
    lower_mm = round(sheet.number(row, columns.LOWER) or 0.0, 6)
    upper_mm = sheet.number(row, columns.UPPER)
    if upper_mm is not None and upper_mm <= lower_mm:
        raise InputError(f"{sheet.place(row)}: the upper size must be above the lower one")
    return lower_mm, math.inf if upper_mm is None else round(upper_mm, 6)


def fit_sizes(plant: Plant, sheets: Sequence[Sheet]) -> list[Finding]:
    by_material = _read(sheets)
    if not by_material:
        return []
    source = joined(sheet.source for sheet in sheets if sheet.filled_rows(columns.MASS))
    finding = Finding("Size curves", source)
    figures = numbers("Samples") + numbers(*LAWS, digits=1)
    misfits = Table(["Material", *figures, "Closest"], [], "Root-mean-square misfit, in points")
    series = []
    for name, samples in by_material.items():
        material, label = plant.materials[name], plant.material_label(name)
        sizes_mm, finer = cumulative(samples)
        keys = {("materials", name, "x0_mm"): material.x0_mm, ("materials", name, "n"): material.n}
        if len(set(finer[(finer > 0.01) & (finer < 0.99)])) < 2:
            finding.values += [FitValue(key, x, None, determined=False) for key, x in keys.items()]
            finding.warnings.append(f"{label}: fewer than two sieves divide it.")
            continue
        fits = {law: fit_law(sizes_mm, finer, law) for law in LAWS}
        ours, best = fits["Rosin-Rammler"], min(fits, key=lambda law: fits[law].rms_points)
        for (key, prior), x, by in zip(keys.items(), ours[:2], ours.factors.tolist(), strict=True):
            finding.values.append(FitValue(key, prior, rounded(x), (x / by, x * by)))
        misfits.rows.append([label, len(samples), *(f.rms_points for f in fits.values()), best])
        if ours.rms_points > 5:
            finding.warnings.append(f"{label}: the curve misses by {ours.rms_points:.0f} points.")
        along = np.geomspace(sizes_mm[0], sizes_mm[-1] * 1.5, 80)
        at, curve = (LAWS["Rosin-Rammler"](x, *ours[:2]) for x in (sizes_mm, along))
        series.append(PlotSeries(label, sizes_mm, finer, at, (along, curve)))
    finding.summary = f"Rosin-Rammler curves for {len(series)} of {len(by_material)} materials."
    finding.notes.append("The twin uses Rosin-Rammler. The other laws show what that costs.")
    finding.tables.append(misfits)
    finding.plots += [
        Plot("Size curves", "Size, mm", "Share finer", series[first : first + 5], log_x=True)
        for first in range(0, len(series), 5)
    ]
    return [finding]


def _read(sheets: Sequence[Sheet]) -> dict[str, list[list[SizeClass]]]:
    by_material: dict[str, list[list[SizeClass]]] = defaultdict(list)
    for sheet in sheets:
        samples: dict[tuple[str, str], list[SizeClass]] = defaultdict(list)
        for row in sheet.filled_rows(columns.MATERIAL, columns.MASS):
            pan = sheet.text(row, columns.LOWER).casefold() == "pan"
            sizes = (0.0, math.inf) if pan else size_range(sheet, row)
            size_class = SizeClass(*sizes, sheet.number(row, columns.MASS) or 0.0)
            samples[sheet.material(row), sheet.text(row, columns.SAMPLE)].append(size_class)
        for (material, _), classes in samples.items():
            sieves = sorted({c.lower_mm for c in classes} | {math.inf})
            if len(sieves) > 100:
                raise InputError(f"{sheet.table.name}: {material} has over 100 sieves")
            above = dict(pairwise(sieves))
            # What lies on a sieve has passed the next one up.
            closed = [c._replace(upper_mm=min(c.upper_mm, above[c.lower_mm])) for c in classes]
            if any(c.mass_kg for c in closed):
                by_material[material].append(closed)
    return by_material
