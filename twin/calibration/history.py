"""What the twin has learnt in a data folder, as values of the plant file."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from twin.calibration.curves import Z95, rounded
from twin.calibration.findings import Finding, FitValue
from twin.core.errors import InputError
from twin.estimation.estimator import Estimator
from twin.estimation.learnt import LearntUnit
from twin.model.plant import Plant
from twin.model.spec import Array, Key
from twin.model.stops import Clog
from twin.model.units.base import LOAD, Unit
from twin.model.units.splitter import Splitter
from twin.render.formatter import counted
from twin.render.table import Table, estimated, numbers
from twin.service.sources import accepted_readings
from twin.stores.folder import DataFolder
from twin.tracking.pipeline import Pipeline, in_records

_LEAST_OFFSET = 0.01
_LEAST_STOPS = 3
_KNOWN = 0.8  # Of the prior sd. A value with a larger sd stays as in the plant file.


def fit_history(plant: Plant, path: Path) -> list[Finding]:
    """Under another plant file than the folder's, its journal is followed again."""
    folder = DataFolder(path)
    if folder.plant() == plant and (snapshot := folder.latest_snapshot()):
        pipeline = Pipeline.resume(snapshot)
    else:
        pipeline = Pipeline(plant)
        for _ in pipeline.follow(in_records(accepted_readings(folder))):
            pass
    if pipeline.ts is None:
        raise InputError(f"{path}: no reading has arrived yet")
    estimator, source = pipeline.state.estimator, f"the data folder {path.resolve().name}"
    return [_responses(plant, estimator, source), _stops(plant, estimator, source)]


def _responses(plant: Plant, estimator: Estimator, source: str) -> Finding:
    finding = Finding("How the machines sort, respond and wear", source)
    if estimator.informed_ts is None:
        finding.summary = "Only the feed scale sent data, so nothing is known of the sorting."
        return finding
    is_load_known, rows, varied = estimator.doubt_left() < _KNOWN, [], []
    for name, learnt in estimator.learnt_units().items():
        unit, place = plant.units[name], ("units", name)
        finding.values += _levels(plant, unit, place, learnt)
        for key, (at, slopes) in learnt.slopes.items():
            if key == LOAD and not (is_load_known and unit.drivers(plant.grid)):
                continue
            if key == LOAD or estimator.doubt_left(name, key) < _KNOWN:
                in_file = plant.grid.vector(
                    unit.response[key].log_odds if key in unit.response else {}
                )
                own = (*place, "response", key)
                finding.values.append(FitValue((*own, "at"), None, rounded(at)))
                finding.values += _by_material(plant, (*own, "log_odds"), in_file, slopes, True)
                varied += [] if key == LOAD else [f"{key} of {plant.label(name)}"]
        finding.values += _pace(plant, unit, place, learnt)
        wear = learnt.wear_per_h and 100 * learnt.wear_per_h[0]
        rows.append(
            (plant.label(name), *(100 * np.expm1(learnt.errors_by_load * np.log(1.1))), wear)
        )
    responds = ["load"] * is_load_known + varied
    finding.summary = "The splits are those of the last hours. " + (
        f"The record shows the response to {', '.join(responds)}."
        if responds
        else "Neither the load nor a setting has varied enough to show a slope."
    )
    if is_load_known and (
        lacking := [n for n, u in plant.units.items() if u.sorts and not u.drivers(plant.grid)]
    ):
        finding.warnings.append(
            f"{', '.join(lacking)}: a response to load needs width_m or rated_tph."
        )
    columns = numbers("Misses, %", "Wrongly selected, %", "Wear an hour, %", digits=1)
    note = "The first two are the change with 10 % more load. All are estimated."
    finding.tables.append(Table([estimated("Unit"), *columns], rows, "Responses", note=note))
    return finding


def _by_material(
    plant: Plant, key: Key, prior: Array, more: Array, keep_zeros: bool = False
) -> Iterator[FitValue]:
    for material, was, added in zip(plant.materials, prior.tolist(), more.tolist(), strict=True):
        if keep_zeros or abs(added) >= _LEAST_OFFSET:
            yield FitValue((*key, material), was, round(float(np.clip(was + added, -20, 20)), 3))


def _levels(plant: Plant, unit: Unit, place: Key, learnt: LearntUnit) -> Iterator[FitValue]:
    """No log-odds can move a share of 0, so a splitter gets such a share itself."""
    drift, in_file = learnt.drift.copy(), plant.grid.vector(unit.log_odds)
    for number, material in enumerate(plant.materials) if isinstance(unit, Splitter) else ():
        if learnt.is_leak[number] and drift[number] > _LEAST_OFFSET and not in_file[number]:
            yield FitValue(
                (*place, "split", material), None, round(float(learnt.selected[number]), 5)
            )
            drift[number] = 0.0
    yield from _by_material(plant, (*place, "log_odds"), in_file, drift)


def _pace(plant: Plant, unit: Unit, place: Key, learnt: LearntUnit) -> Iterator[FitValue]:
    if not (learnt.wear_per_h and (key := unit.WEAR_INFO.pace_key)):
        return
    per_h, sd, doubt_left = learnt.wear_per_h
    at_0, at_1 = (
        unit.model_copy(update={key: v}).wear(plant.grid).per_h(learnt.inflow) for v in (0.0, 1.0)
    )
    if at_1 > at_0 + 1e-9:
        fitted, low, high = (
            max((per_h + z * sd - at_0) / (at_1 - at_0), 0.0) for z in (0, -Z95, Z95)
        )
        yield FitValue(
            (*place, key), vars(unit)[key], round(fitted, 5), (low, high), doubt_left < _KNOWN
        )


def _stops(plant: Plant, estimator: Estimator, source: str) -> Finding:
    finding, rows = Finding("Stops and clogs", source), []
    for (machine, cause), law in estimator.reliability.laws().items():
        was, count = plant.stop_law(machine, cause), estimator.reliability.count(machine, cause)
        place = ("units" if machine in plant.units else "balers", machine, cause)
        keys = [
            "mtbf_min",
            "mttr_min",
            *(["load_exponent", "at_tph"] if isinstance(law, Clog) else []),
        ]
        if count >= _LEAST_STOPS:
            priors = {key: getattr(was, key, None) for key in keys}
            finding.values += (
                FitValue((*place, k), priors[k], rounded(getattr(law, k))) for k in keys
            )
            rows.append((plant.label(machine), cause, count, law.mtbf_min, law.mttr_min))
    fitted = counted(len(rows), "cause")
    finding.summary = f"Fitted for {fitted} with {_LEAST_STOPS} stops or more. The others are kept."
    columns = [*numbers("Stops", "Between stops, min"), *numbers("Length, min", digits=1)]
    note = "The plant file's values count as three stops. A length includes the wait for the crew."
    finding.tables += (
        [Table(["Machine", "Cause", *columns], rows, "Stops", note=note)] if rows else []
    )
    return finding
