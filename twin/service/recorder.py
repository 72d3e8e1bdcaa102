"""A pipeline whose every step is kept in a data folder, and which resumes from there."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager

from twin.core.errors import InputError
from twin.core.series import Point
from twin.core.snapshot import DamagedSnapshotError, Snapshot
from twin.core.status import Forecast, Health, Status, status_json
from twin.model.plant import Plant
from twin.stores.folder import STATUS_KEY, DataFolder
from twin.stores.journal import Journal, PlantChanged, segments
from twin.stores.sqlite import SqliteStore
from twin.tracking.pipeline import Pipeline

log = logging.getLogger(__name__)

_DAY_S = 86_400.0
_RECORDS_PER_WRITE = 200


class Recorder:
    """The one writer. After an ``OSError``, its ``write`` methods can be called again.

    Things reach the disk in the order journal, series, snapshot, so each can be rebuilt from the
    one before it.
    """

    def __init__(
        self, folder: DataFolder, journal: Journal, series: SqliteStore, pipeline: Pipeline
    ) -> None:
        self.folder, self.journal, self._series, self.pipeline = folder, journal, series, pipeline
        self.forecast: Forecast | None = None
        """The newest, for the status."""
        self._unwritten: list[Point] = []
        self._snapshot_position: int | None = None

    @classmethod
    @contextmanager
    def resumed(cls, folder: DataFolder, plant_text: str) -> Iterator["Recorder"]:
        """Go on where a locked folder ends. ``plant_text`` is for one that is still empty."""
        with ExitStack() as stack:
            series = stack.enter_context(SqliteStore(folder.series_path))
            has_series = series.get(STATUS_KEY) is not None
            latest = folder.snapshots.latest() if has_series else None
            position, snapshot = latest or folder.origin()
            journal = stack.enter_context(closing(Journal(folder.journal_path, position)))
            if journal.position == 0:
                journal.append(PlantChanged(plant_text))
            pipeline = resume_at(folder, position, snapshot)
            recorder = cls(folder, journal, series, pipeline)
            for number, record in enumerate(folder.journal(position), start=1):
                if isinstance(record, PlantChanged) or number % _RECORDS_PER_WRITE == 0:
                    recorder.write_series()
                pipeline.apply(record)
            folder.note_plant(pipeline.plant_text, pipeline.ts)
            yield recorder

    def change_plant(self, plant_text: str) -> None:
        """Run under this plant file from now on. The past keeps its figures."""
        if plant_text == self.pipeline.plant_text:
            return
        self.write_series()
        self.pipeline.apply(PlantChanged(plant_text))  # What it refuses stays out of the journal.
        self.journal.append(PlantChanged(plant_text))
        self.folder.note_plant(plant_text, self.pipeline.ts)
        log.info("the plant file has changed; the figures so far are kept")

    def write_series(self) -> None:
        self._unwritten += self.pipeline.drain()
        self.journal.sync()
        self._series.write(self._unwritten)
        self._unwritten = []

    def write_status(self, health: Health) -> Status:
        status = self.pipeline.status(health, self.forecast)
        self._series.put(STATUS_KEY, status_json(status))
        return status

    def write_snapshot(self) -> None:
        """Save the state, so that a restart need not go further back."""
        self.write_series()
        if self.journal.should_roll():
            self.journal.roll()
        if self._snapshot_position != self.journal.position:
            self.folder.snapshots.save(self.journal.position, self.pipeline.snapshot())
            self._snapshot_position = self.journal.position
            self.folder.snapshots.thin(keep=segments(self.journal.folder))

    def prune(self, keep_unsent: bool) -> None:
        """Delete what is older than the plant file says to keep."""
        settings, newest_ts = self.pipeline.plant.live, self.pipeline.ts
        if settings.keep_journal_days:
            before_ts = time.time() - settings.keep_journal_days * _DAY_S
            self.journal.prune(before_ts, self.folder.snapshots.positions())
            self.folder.snapshots.thin(keep=segments(self.journal.folder))
        if settings.keep_series_days and newest_ts is not None:
            before_ts = min(newest_ts, time.time()) - settings.keep_series_days * _DAY_S
            self._series.prune(before_ts, keep_unsent)

    def finish(self, health: Callable[[], Health]) -> None:
        """Leave figures that include the readings which still wait for stragglers.

        The snapshot comes first, so that after a restart they wait again, as if nothing had been.
        """
        self.write_snapshot()
        self.pipeline.finish()
        self.write_series()
        self.write_status(health())


def resume_at(
    folder: DataFolder, position: int, snapshot: Snapshot | None, plant: Plant | str | None = None
) -> Pipeline:
    """The pipeline at a position of a folder's journal, by default under the plant file of then."""
    try:
        return Pipeline.resume(snapshot, plant or folder.plant_text_at(position, snapshot))
    except DamagedSnapshotError as error:
        way_out = "move this file away, and the twin goes back to an older one"
        raise InputError(f"{folder.snapshots.path(position)}: {error}; {way_out}") from None


def refuse_other_plant(folder: DataFolder, name: str) -> None:
    if folder.plants() and (theirs := folder.plant().name) != name:
        raise InputError(
            f"{folder.path}: this data folder follows the plant {theirs!r}, not {name!r}; "
            "choose another folder"
        )
