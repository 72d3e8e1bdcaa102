"""Trials of an optical sorter, read from a sheet or taken from a recording."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from twin.calibration import columns
from twin.calibration.sheets import Sheet
from twin.core.errors import InputError
from twin.core.readings import OTHER, STALE_AFTER_S, Reading, materials_in
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.model.units.optical import Optical

WINDOW_S = 300.0
"""Rates and shares are averaged over this long before an audit."""


class SorterTrial(NamedTuple):
    unit: str
    source: str
    rate_tph: float
    target_share: float
    recovery: float
    purity: float


def sheet_trials(plant: Plant, sheets: Sequence[Sheet]) -> Iterator[SorterTrial]:
    for sheet in sheets:
        for row in sheet.filled_rows(columns.RECOVERY, columns.PURITY):
            measured = columns.TARGET_SHARE, columns.RECOVERY, columns.PURITY
            shares = [sheet.needed(row, column, is_share=True) for column in measured]
            unit = sheet.unit(row, plant, "optical")
            if len(plant.units[unit].ports) > 2:
                raise InputError(
                    f"{sheet.place(row)}: {plant.label(unit)} has two ejects, and trials fit only "
                    "a sorter with one; remove its rows, and give samples of its ports instead"
                )
            yield SorterTrial(unit, sheet.source, sheet.needed(row, columns.RATE), *shares)


def recorded_trials(
    plant: Plant, readings: Iterable[Reading], source: str
) -> Iterator[SorterTrial]:
    """One for each audit or composition of a product that only a sorter's one eject feeds."""
    ends = [to for unit in plant.units.values() for to in unit.destinations]
    sorters = {
        name: unit
        for name, unit in plant.units.items()
        if isinstance(unit, Optical) and unit.destinations[0] in plant.products
        if len(unit.ejects) == 1 and ends.count(unit.destinations[0]) == 1
    }
    targets = {at: u.ejects[0] for name, u in sorters.items() for at in (name, u.destinations[0])}
    by_mass = {at for at in targets if plant.basis(at) in ("mass", None)}
    signals: dict[tuple[str, str], list[tuple[float, float, float]]] = defaultdict(list)
    for ts, at, signal, value, _, hold_s, *_ in readings:
        if at in targets and signal in ("rate_tph", "composition", "audit"):
            if isinstance(value, dict):
                is_mass = signal == "audit" or at in by_mass
                value = _share(plant, value, set(targets[at])) if is_mass else None
            number = np.nan if value is None else float(value)
            signals[at, signal].append((ts, number, STALE_AFTER_S if hold_s is None else hold_s))
    series = defaultdict(lambda: np.zeros((0, 3)), {k: np.array(v) for k, v in signals.items()})
    for name, unit in sorters.items():
        product = unit.destinations[0]
        audits, analysed = series[product, "audit"], series[product, "composition"]
        _, first = np.unique(analysed[:, 0] // WINDOW_S, return_index=True)
        for ts, purity, _ in audits if len(audits) else analysed[first]:
            times = np.linspace(ts - WINDOW_S, ts, 150, endpoint=False)
            entered = times - unit.delay_s
            rate, share = (_held(series[name, s], entered) for s in ("rate_tph", "composition"))
            out = _held(series[product, "rate_tph"], times)
            pure = purity if len(audits) else _held(analysed, times)
            # A window with a gap or a stop in it says nothing about one load.
            if np.isfinite(rate * share * out * pure).all() and rate.min() > 0.3 * rate.mean():
                fed, ejected = (rate * share).mean(), (out * pure).mean()
                if fed > 0 and ejected > 0:
                    shares = fed / rate.mean(), ejected / fed, ejected / out.mean()
                    yield SorterTrial(name, source, rate.mean(), *shares)


def _share(plant: Plant, amounts: dict[str, float], targets: set[str]) -> float | None:
    """That of the targets. ``None`` if a class holds both targets and other materials."""
    unnamed, good = plant.materials.keys() - materials_in(amounts), 0.0
    for key, amount in amounts.items():
        members = unnamed if key == OTHER else materials_in([key])
        if amount and members & targets:
            if members - targets:
                return None
            good += amount
    return good / (sum(amounts.values()) or np.nan)


def _held(series: Array, times: Array) -> Array:
    """The value in force at each time, or NaN."""
    if not len(series):
        return np.full(len(times), np.nan)
    latest = np.searchsorted(series[:, 0], times, side="right") - 1
    ts, values, hold_s = series[latest].T
    return np.where((latest >= 0) & (times - ts <= hold_s), values, np.nan)
