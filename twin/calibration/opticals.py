"""How an optical sorter responds to load and to its targets' share, from trials or shifts."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from twin.calibration.curves import FreeSetting, fit_settings, misfit_text
from twin.calibration.findings import Finding, Plot, PlotSeries, joined
from twin.calibration.sorter_trials import SorterTrial
from twin.model.balance import solve, split_at
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.model.units.optical import Optical
from twin.render.formatter import counted

MAX_TRIALS = 1000
"""More are thinned evenly."""
_SHARE_ERROR = 0.005  # Assumed: the least that a measured recovery or purity is off by.


def fit_opticals(plant: Plant, trials: Iterable[SorterTrial]) -> list[Finding]:
    by_unit: dict[str, list[SorterTrial]] = defaultdict(list)
    for trial in trials:
        by_unit[trial.unit].append(trial)
    inflows = solve(plant).inflows if by_unit else {}
    return [
        _fit(plant, name, inflows[name], own[:: 1 + (len(own) - 1) // MAX_TRIALS])
        for name, own in by_unit.items()
    ]


def _fit(plant: Plant, name: str, usual: Array, trials: list[SorterTrial]) -> Finding:
    unit, grid = plant.units[name], plant.grid
    assert isinstance(unit, Optical)
    rates, shares, *measured = np.array([trial[2:] for trial in trials]).T
    is_target = grid.among(unit.ejects[0])
    usual = usual + 1e-9 * grid.stream(np.ones(len(is_target)))
    parts = [usual * side for side in (is_target, 1 - is_target)]
    targets, others = (part / (mass_of(part).sum() + 1e-100) for part in parts)

    def outcome(settings: dict[str, float], rates: Array, shares: Array) -> Array:
        """Recovery and purity."""
        share = np.maximum(shares, 1e-9)[:, None, None]
        inflow = (share * targets + (1 - share) * others) * (rates[:, None, None] + 1e-9) / 3.6
        eject = split_at(unit.model_copy(update=settings), grid, inflow)[..., 0, :, :]
        ejected = (eject * inflow[:, :-1]).sum(axis=1) + 1e-100
        hits = ejected @ is_target
        return np.array([hits / (mass_of(inflow) @ is_target), hits / ejected.sum(axis=1)])

    def misfit(settings: dict[str, float]) -> Array:
        return (outcome(settings, rates, shares) - measured).ravel() / _SHARE_ERROR

    settings = [
        FreeSetting("hit_rate", unit.hit_rate, 0.1, 0, 1),
        FreeSetting("false_rate", unit.false_rate, 0.03, 0, 1),
        FreeSetting("crowding", unit.crowding, 0.3, 0, 100),
        FreeSetting("carry_over", unit.carry_over, 0.2, 0, 1),
    ]
    values, new = fit_settings(("units", name), settings, misfit)
    before, fitted = (outcome(tried, rates, shares) for tried in ({}, new))
    source = joined(trial.source for trial in trials)
    finding = Finding(f"{plant.label(name)}: load and concentration", source, values=values)
    loads = f"{counted(len(trials), 'trial')} from {rates.min():.1f} to {rates.max():.1f} t/h"
    finding.summary = f"{loads}. {misfit_text(before - measured, fitted - measured)}"
    if not unit.width_m:
        finding.warnings.append(f"{plant.label(name)} needs a width_m before load has any effect.")
    finding.notes.append("The lens is taken as clean. Each curve holds the other axis at its mean.")
    for title, x_title, axis, scale in (
        ("Load", "Feed to the sorter, t/h", 0, 1),
        ("Concentration", "Targets in its feed, %", 1, 100),
    ):
        x = (rates, shares)[axis]
        along = [np.full(40, part.mean()) for part in (rates, shares)]
        along[axis] = np.linspace(x.min(), x.max(), 40)
        curves = outcome(new, *along)
        series = [
            PlotSeries(label, scale * x, measured[n], fitted[n], (scale * along[axis], curves[n]))
            for n, label in enumerate(("Recovery", "Purity"))
        ]
        finding.plots.append(Plot(title, x_title, "Share", series))
    return finding
