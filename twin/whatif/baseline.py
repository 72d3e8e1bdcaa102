"""Open the period that a what-if runs: from a recording or a data folder, past or ahead."""

import tempfile
import time
from collections.abc import Iterable
from functools import cache, partial
from pathlib import Path

from twin.core.errors import InputError
from twin.core.measures import DAY_S
from twin.estimation.estimator import Estimator
from twin.feeds.files.options import NO_OPTIONS, ReadOptions
from twin.model.plant import Plant
from twin.model.plantfile import load_plant
from twin.model.prices import priced
from twin.model.renaming import Renames
from twin.queries.periods import Periods
from twin.queries.plant_history import PlantHistory
from twin.render.formatter import sentence
from twin.service.hindsight import Hindsight
from twin.service.sources import accepted_readings, open_recording
from twin.service.yard import USUAL_DAYS, Yard
from twin.stores.folder import DataFolder
from twin.stores.journal import Item
from twin.stores.sqlite import SqliteStore
from twin.tracking.pipeline import Pipeline, in_records
from twin.tracking.renaming import with_ids
from twin.whatif.ahead_period import AheadPeriod
from twin.whatif.period_data import check_length
from twin.whatif.recorded_period import RecordedPeriod
from twin.whatif.supply import Deliverers

_NEEDED = ("line", "unit", "condition", "stop", "product", "bale", "bunker", "infeed", "setting")


BasePeriod = RecordedPeriod | AheadPeriod


def open_base_period(
    plant: Plant | str | Path,
    recording: str | Path,
    start: str | None = None,
    end: str | None = None,
    ahead_h: float | None = None,
    options: ReadOptions = NO_OPTIONS,
) -> BasePeriod:
    """A period of a recording or a data folder, or with ``ahead_h`` the hours after it.

    Without ``start`` and ``end``, that is a whole recording, or a folder's last finished shift.
    """
    plant = plant if isinstance(plant, Plant) else load_plant(plant)
    if "://" not in str(recording) and Path(recording).is_dir():
        folder = DataFolder(recording)
        is_its_own = any(
            plant in (own, priced(own, time.time()))
            for own in (version.plant() for version in reversed(folder.plants()))
        )
        if is_its_own and ahead_h is not None and not (start or end):
            return folder_ahead(folder, ahead_h)
        if ahead_h is None:
            periods, zone = Periods.of_folder(folder, plant), options.zone(plant.zone)
            period = periods.choose(periods.last_finished_shift, start, end, zone=zone)
            period = periods.require_data(period)
            if is_its_own:
                return folder_period(folder, period.start, period.end)
            return followed(plant, accepted_readings(folder, period.start, period.end))
    return followed(plant, open_recording(recording, plant, options, start, end), ahead_h)


def followed(plant: Plant, items: Iterable[Item], ahead_h: float | None = None) -> BasePeriod:
    """Follow readings, which are in order of time, as the live twin would have."""
    pipeline = Pipeline(plant)
    state = pipeline.state
    with tempfile.TemporaryDirectory() as scratch, SqliteStore(Path(scratch) / "series") as series:
        for points in pipeline.follow(in_records(items)):
            series.write(point for point in points if point.measurement in _NEEDED)
            if (span := series.span("line")) and ahead_h is None:
                check_length(span[1] - span[0])
        if (ts := pipeline.ts) is None:
            raise InputError("the recording has no usable reading in that period")
        base: BasePeriod
        if ahead_h is None:
            base = RecordedPeriod(plant, series, span[0] if span else ts, ts, state.estimator)
        else:
            base = AheadPeriod(state, ahead_h, series)
    if problem := state.faults.problem(None):
        base.notes.append(sentence(problem))
    return base


def folder_period(folder: DataFolder, start: float, end: float) -> RecordedPeriod:
    """A period as the twin followed it, under the plant file of that time."""
    check_length(end - start)
    spans = PlantHistory.of_folder(folder).within(start, end)
    plant = next(span.plant for span in spans if span.end > (start + end) / 2 or span is spans[-1])
    past = Hindsight.before(folder, end, until_ts=end)
    is_kept = past.start.mark.ts < end
    learnt = (state := past.follow(end).state).estimator
    if renames := Renames.between(state.plant, plant):
        learnt = with_ids(learnt, renames)
    estimator = Estimator(plant).restored(learnt.snapshot())
    period = RecordedPeriod(plant, folder.series(), start, end, estimator)
    period.deliverers = _deliverers(folder, start, end)
    if len(spans) > 1:
        period.notes.append("The plant file was edited in this period; the runs use one version.")
    if not is_kept:
        period.notes.append(
            "This period's journal has expired, so the ranges use what the twin knew later."
        )
    return period


def folder_ahead(folder: DataFolder, hours: float) -> AheadPeriod:
    if not (snapshot := folder.latest_snapshot()):
        raise InputError(f"{folder.path}: the twin has saved no state yet; try again in a minute")
    ahead = AheadPeriod(Pipeline.resume(snapshot).state, hours, folder.series())
    ahead.deliverers = _deliverers(folder, ahead.start - 7 * DAY_S, ahead.start)
    return ahead


def _deliverers(folder: DataFolder, start: float, end: float) -> Deliverers:
    """The period's suppliers. Their mixes are estimated from the weeks around it."""
    around_s = max(USUAL_DAYS * DAY_S - (end - start), 0.0) / 2
    return Deliverers(cache(partial(Yard, folder, start - around_s, end + around_s)), start, end)
