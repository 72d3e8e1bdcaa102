"""A recording, or a data folder's journal, through the same pipeline as a live feed."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any

from twin.core.errors import InputError
from twin.core.readings import ENTRIES, Rejected
from twin.model.plantfile import parse_plant
from twin.service.recorder import Recorder, refuse_other_plant
from twin.stores.folder import DataFolder
from twin.stores.journal import Imported, Item, PlantChanged, Record, segments
from twin.tracking.intake.ordering import ReorderBuffer
from twin.tracking.intake.seen import Seen
from twin.tracking.pipeline import Pipeline

log = logging.getLogger(__name__)

_ITEMS_PER_RECORD = 5000


def replay(
    plant_text: str, items: Iterable[Item], data_dir: str | Path | None = None
) -> dict[str, Any]:
    """The results of readings that are in order of time, as ``twin replay --json`` prints them.

    A data folder keeps them, and the results are then those of the whole folder. Time only runs
    forward there: what is older than the folder's newest reading is left out.
    """
    items = iter(items)
    items = chain(list(islice(items, 1)), items)  # A file that is refused makes no folder.
    if data_dir is None:
        return _run(Pipeline(plant_text), _in_records(items))
    with _writing(data_dir, plant_text) as folder, Recorder.resumed(folder, plant_text) as recorder:
        recorder.change_plant(plant_text)
        if recorder.pipeline.intake.clock.is_waiting():
            _keep(recorder, [Imported([])])
        return _finish(
            recorder, _in_records(_news(items, recorder.pipeline.intake.clock, data_dir))
        )


def replay_folder(
    plant_text: str, source: DataFolder, data_dir: str | Path | None = None
) -> dict[str, Any]:
    """The results of a data folder's journal, and a copy of it in ``data_dir``.

    The folder's current plant file repeats the live run exactly, with each edit at its time. Any
    other plant file applies throughout.
    """
    position, snapshot = source.origin()
    records = source.journal(position)
    if plant_text == source.plants()[-1].text:
        plant_text = source.plant_text_at(position, snapshot)
    else:
        records = (record for record in records if not isinstance(record, PlantChanged))
    if data_dir is None:
        return _run(Pipeline(plant_text, snapshot), records)
    if Path(data_dir).resolve() == source.path.resolve():
        raise InputError(f"--data: {data_dir} is the recording itself; choose a new folder")
    with _writing(data_dir, plant_text) as folder:
        if segments(folder.journal_path):
            raise InputError(f"--data: {data_dir} has a journal of its own; choose a new folder")
        if snapshot:
            folder.snapshots.save(0, snapshot)
        with Recorder.resumed(folder, plant_text) as recorder:
            return _finish(recorder, records)


def _in_records(items: Iterator[Item]) -> Iterator[Imported]:
    while part := list(islice(items, _ITEMS_PER_RECORD)):
        yield Imported(part)


def _news(items: Iterable[Item], clock: ReorderBuffer, data_dir: str | Path) -> Iterator[Item]:
    """The items that a folder lacks. A recording with no new reading has no new mistakes either."""
    newest_ts, skipped = clock.ts, 0
    held_back: list[Rejected] | None = []
    seen = Seen(clock.seen.snapshot())  # As it is now: the recording's own duplicates count.
    for item in items:
        if isinstance(item, Rejected):
            if held_back is not None:
                held_back.append(item)
                continue
        elif item in seen or (item.ts < newest_ts and item.signal not in ENTRIES):
            skipped += 1
            continue
        if held_back is not None:
            yield from held_back
            held_back = None
        yield item
    if not skipped:
        yield from held_back or ()
    else:
        log.warning("left out %s readings, whose time %s has passed already", skipped, data_dir)


def _run(pipeline: Pipeline, records: Iterable[Record]) -> dict[str, Any]:
    for record in records:
        pipeline.apply(record)
        pipeline.tracker.drain()
    pipeline.finish()
    return pipeline.results()


@contextmanager
def _writing(data_dir: str | Path, plant_text: str) -> Iterator[DataFolder]:
    with DataFolder.locked(data_dir) as folder:
        refuse_other_plant(folder, parse_plant(plant_text).name)
        yield folder


def _keep(recorder: Recorder, records: Iterable[Record]) -> None:
    unwritten = 0
    for record in records:
        if isinstance(record, PlantChanged):
            recorder.change_plant(record.text)
            continue
        recorder.journal.append(record, sync=False)
        recorder.pipeline.apply(record)
        unwritten += len(record.items)
        if recorder.journal.should_roll():
            recorder.write_snapshot()
        elif unwritten >= _ITEMS_PER_RECORD:
            recorder.write_series()
            unwritten = 0


def _finish(recorder: Recorder, records: Iterable[Record]) -> dict[str, Any]:
    _keep(recorder, records)
    recorder.finish({"problems": [], "warnings": [], "mqtt": None, "influx": None})
    return recorder.pipeline.results()
