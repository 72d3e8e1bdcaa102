"""A trommel's axial speed, attached fines and release rate, from a screening trial."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twin.calibration import columns
from twin.calibration.curves import FreeSetting, fit_settings, misfit_text
from twin.calibration.findings import Finding, Plot, PlotSeries, joined
from twin.calibration.sheets import Sheet
from twin.calibration.sizes import size_range
from twin.core.errors import InputError
from twin.model.balance import solve, split_at
from twin.model.grid import EDGES_MM, Grid, mass_of
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.model.units.trommel import Trommel
from twin.render.formatter import counted

MAX_ROWS, MAX_SIEVES = 500, 30
_SHARE_ERROR, _RESIDENCE_ERROR = 0.015, 0.05  # Assumed.


class Passage(NamedTuple):
    rate_tph: float
    lower_mm: float
    upper_mm: float
    share: float
    residence_s: float | None
    source: str


def fit_trommels(plant: Plant, sheets: Sequence[Sheet]) -> list[Finding]:
    trials: dict[str, list[Passage]] = defaultdict(list)
    for sheet in sheets:
        for row in sheet.filled_rows(columns.UNDER, columns.OVER):
            under, over = (sheet.number(row, c) or 0.0 for c in (columns.UNDER, columns.OVER))
            if under + over > 0:
                rate_tph, sizes_mm = sheet.needed(row, columns.RATE), size_range(sheet, row)
                share, residence_s = under / (under + over), sheet.number(row, columns.RESIDENCE)
                passage = Passage(rate_tph, *sizes_mm, share, residence_s, sheet.source)
                trials[sheet.unit(row, plant, "trommel")].append(passage)
    return [_fit(plant, name, passages) for name, passages in trials.items()]


def _fit(plant: Plant, name: str, trial: list[Passage]) -> Finding:
    unit, source = plant.units[name], joined(passage.source for passage in trial)
    assert isinstance(unit, Trommel)
    sieves = {edge for p in trial for edge in (p.lower_mm, p.upper_mm) if edge < EDGES_MM[-1]}
    if len(trial) > MAX_ROWS or len(sieves) > MAX_SIEVES:
        raise InputError(f"{source}: a trial may have {MAX_ROWS} rows and {MAX_SIEVES} sieves")
    edges = np.array(sorted({*EDGES_MM, *sieves}))
    grid = Grid(plant.materials, plant.composition, edges)
    inflow = solve(plant, grid=grid).inflows[name] + 1e-100
    per_tph = inflow / mass_of(inflow).sum() / 3.6
    rates, run = np.unique([passage.rate_tph for passage in trial], return_inverse=True)
    within = np.array([(edges[:-1] >= p.lower_mm) & (edges[1:] <= p.upper_mm) for p in trial])
    mass = within[:, :, None] * per_tph[:-1] + 1e-200
    measured = np.array([passage.share for passage in trial])
    timed = {(p.rate_tph, p.residence_s) for p in trial if p.residence_s}
    residences_s = np.array([seconds for _, seconds in timed], dtype=np.float64)

    def passed(settings: dict[str, float]) -> Array:
        tried = unit.model_copy(update=settings)
        under = split_at(tried, grid, rates[:, None, None] * per_tph)[run, 0]
        return (under * mass).sum(axis=(1, 2)) / mass.sum(axis=(1, 2))

    def misfit(settings: dict[str, float]) -> Array:
        timing = np.log(unit.length_m / settings["axial_speed_m_s"] / residences_s)
        return np.append((passed(settings) - measured) / _SHARE_ERROR, timing / _RESIDENCE_ERROR)

    speed_m_s = min(max(unit.length_m / unit.residence_s, 0.01), 100)
    settings = [
        FreeSetting("axial_speed_m_s", speed_m_s, speed_m_s, 0.01, 100),
        FreeSetting("attached_fines", unit.attached_fines, 0.4, 0, 1),
        FreeSetting("release_per_turn", unit.release_per_turn, 0.1, 0, 10),
    ]
    values, new = fit_settings(("units", name), settings, misfit)
    before, fitted = passed({}), passed(new)
    finding = Finding(f"{plant.label(name)}: screening trial", source, values=values)
    extent = f"{counted(len(trial), 'share')} at {counted(len(rates), 'rate')}"
    finding.summary = f"{extent}. {misfit_text(before - measured, fitted - measured)}"
    finding.notes.append("The trial is taken to have had the trommel's usual mix and moisture.")
    if not values[0].determined:
        finding.notes.append("Time a marked item through the drum, and give it as residence_s.")
    sizes = np.array([(p.lower_mm + p.upper_mm) / 2 for p in trial])
    sizes = np.where(sizes < math.inf, sizes, [p.lower_mm for p in trial])
    series = []
    for number, rate in enumerate(rates):
        rows = sorted(np.flatnonzero(run == number), key=sizes.__getitem__)
        x, y = sizes[rows], fitted[rows]
        series.append(PlotSeries(f"{rate:g} t/h", x, measured[rows], y, (x, y)))
    finding.plots.append(Plot("Passage", "Middle of the size class, mm", "Share passed", series))
    return finding
