"""A recording, or a data folder's journal, through the same pipeline as a live feed."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterable
from itertools import chain, islice
from pathlib import Path

from twin.core.entries import BY_FILE
from twin.core.errors import InputError
from twin.core.readings import ENTRIES, Reading
from twin.core.results import ReplayResults
from twin.core.status import Health, health_of
from twin.model.plantfile import parse_plant
from twin.service.hindsight import Hindsight
from twin.service.importing import Import
from twin.service.recorder import Recorder, writing
from twin.stores.entry_list import EntryList
from twin.stores.folder import DataFolder
from twin.stores.journal import Imported, Item, PlantChanged, Record, segments
from twin.tracking.pipeline import Pipeline, in_records

log = logging.getLogger(__name__)

_ITEMS_PER_WRITE = 50_000  # Audits revise the last hours, so each write repeats many points.

Progress = Callable[[float], None]
"""It is told how much of a correction is done, from 0 to 1."""


def replay(
    plant_text: str,
    items: Iterable[Item],
    data_dir: str | Path | None = None,
    name: str = "a recording",
) -> ReplayResults:
    """The results of readings that are in order of time, as ``twin replay --json`` prints them.

    A data folder merges them with its own, and the results are then those of the whole folder.
    """
    items = iter(items)
    items = chain(list(islice(items, 1)), items)  # A file that is refused makes no folder.
    if data_dir is None:
        pipeline = Pipeline(plant_text)
        deque(pipeline.follow(in_records(items)), maxlen=0)
        return pipeline.results()
    plant = parse_plant(plant_text)
    with writing(data_dir, plant.name) as folder, Recorder.resumed(folder, plant_text) as recorder:
        recorder.change_plant(plant_text)
        order = recorder.pipeline.intake.order
        if order.is_waiting():
            keep_all(recorder, [Imported([])])
        if order.ts == -math.inf and not recorder.entries.by_id:
            return finish_replay(recorder, in_records(items, plant))
        merged = Import(folder, name, BY_FILE, recorder.pipeline.ts)
        results = finish_replay(recorder, merged.records(items))
        if expired := merged.counts["expired"]:
            log.warning("left out %s readings from before the journal of %s", expired, data_dir)
        return results


def replay_folder(
    plant_text: str, source: DataFolder, data_dir: str | Path | None = None
) -> ReplayResults:
    """The results of a data folder's journal, and a copy of it in ``data_dir``.

    The folder's current plant file repeats the live run exactly, with each edit at its time. Any
    other plant file applies throughout.
    """
    start, is_its_own = source.first_checkpoint(), plant_text == source.current_text()
    if data_dir is None:
        other = None if is_its_own else plant_text
        return Hindsight(source, start, EntryList(source), plant_text=other).follow().results()
    if Path(data_dir).resolve() == source.path.resolve():
        raise InputError(f"--data: {data_dir} is the recording itself; choose a new folder")
    records, snapshot = source.journal(start.mark.position), start.load()
    if is_its_own:
        plant_text = source.plant_text_at(start.mark.position, snapshot)
    else:
        records = (record for record in records if not isinstance(record, PlantChanged))
    with writing(data_dir, parse_plant(plant_text).name) as folder:
        if segments(folder.journal_path):
            raise InputError(f"--data: {data_dir} has a journal of its own; choose a new folder")
        if snapshot:
            folder.snapshots.save(start.mark._replace(position=0), 0, snapshot)
        with Recorder.resumed(folder, plant_text) as recorder:
            return finish_replay(recorder, records)


def keep_all(recorder: Recorder, records: Iterable[Record]) -> None:
    unwritten = 0
    for record in records:
        if isinstance(record, PlantChanged):
            recorder.change_plant(record.text)
            continue
        stamps = (i.ts for i in record.items if isinstance(i, Reading) and i.signal not in ENTRIES)
        next_ts = next(stamps, -math.inf) if isinstance(record, Imported) else -math.inf
        if recorder.is_checkpoint_due(next_ts):
            recorder.write_snapshot(next_ts)
        recorder.keep(record, sync=False)
        unwritten += len(record.items)
        if unwritten >= _ITEMS_PER_WRITE:
            recorder.write_series()
            unwritten = 0


def finish_replay(
    recorder: Recorder, records: Iterable[Record], tell: Progress = lambda _: None
) -> ReplayResults:
    """Keep the last records, and leave the folder with its figures up to date."""
    keep_all(recorder, records)
    while status := recorder.correction_status():
        tell(status["done"])
        recorder.correct(0.5)
    pipeline = recorder.pipeline

    def health() -> Health:
        fault = pipeline.state.faults.problem(pipeline.ts)
        return health_of(False, {"fault": fault}, [], None, None, time.time())

    recorder.finish(health)
    return pipeline.results()
