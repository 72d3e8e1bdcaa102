"""A pipeline whose every step is kept in a data folder, and which resumes from there."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import chain
from pathlib import Path

from twin.core.advice import AdviceResults
from twin.core.entries import EDITS, Entry
from twin.core.errors import InputError
from twin.core.measures import DAY_S
from twin.core.readings import Rejected
from twin.core.series import Point
from twin.core.snapshot import DamagedSnapshotError
from twin.core.status import CorrectionStatus, Forecast, Health, Status, status_json
from twin.service.correction import (
    EARLY_S,
    Correction,
    Reach,
    checkpoint_due_ts,
    reach_of,
    starts_for,
)
from twin.service.hindsight import resume_at
from twin.service.journal_watch import JournalWatch
from twin.stores.book import BookKeeper
from twin.stores.checksum import DamagedFileError
from twin.stores.damage import plant_damage, series_damage
from twin.stores.draft import Mark
from twin.stores.entry_list import LISTED_KEY, TAKEN, EntryList
from twin.stores.folder import PROGRESS_KEY, STATUS_KEY, DataFolder, Swap, is_current, set_aside
from twin.stores.journal import Arrived, Imported, Journal, PlantChanged, Record, segments
from twin.stores.snapshots import Checkpoint, checkpoint_at
from twin.stores.sqlite import SqliteStore
from twin.tracking.pipeline import Pipeline

log = logging.getLogger(__name__)

_RECORDS_PER_WRITE = 200
# So much is checked at each start. More would delay it, and is left to `twin verify`.
_CHECKED_JOURNAL_FILES = 7
_CHECKED_SERIES_BYTES = 50_000_000
_DOUBTED_LEAP_S = 7 * DAY_S  # After a longer leap in time, no series expire for as long.


class Recorder:
    """The one writer. After an ``OSError``, its ``write`` methods can be called again.

    Things reach the disk in the order journal, series, snapshot, so each can be rebuilt from the
    one before it.
    """

    pipeline: Pipeline

    def __init__(self, folder: DataFolder, journal: Journal, series: SqliteStore) -> None:
        self.folder, self.journal, self.series = folder, journal, series
        self.entries, self._swaps = EntryList(folder), folder.swaps()
        self._book = BookKeeper(folder, self.entries)
        self.forecast: Forecast | None = None
        self.advice: AdviceResults | None = None
        """The newest of both, for the status."""
        self.watch = JournalWatch(folder)
        self.correction: Correction | None = None
        """The one that is under way."""
        self.correction_problem: str | None = None
        self._edits = [
            each.entry
            for each in self.entries.by_id.values()
            if self._bears_on_figures(each.entry) and each.position >= self._corrected
        ]
        """Those that the figures do not include yet."""
        self._unwritten: list[Point] = []
        self._series_position: int | None = None
        self._snapshot_position: int | None = None
        self._checkpoint_due_ts: float | None = None

    @classmethod
    @contextmanager
    def resumed(cls, folder: DataFolder, plant_text: str | None = None) -> Iterator["Recorder"]:
        """Go on where a locked folder ends. ``plant_text`` is for one that is still empty."""
        with ExitStack() as stack:
            folder.note()
            series = stack.enter_context(SqliteStore(folder.series_path))
            journal = stack.enter_context(closing(Journal(folder.journal_path, folder.reached())))
            if journal.position == 0 and plant_text:
                journal.append(PlantChanged(plant_text))
            recorder = cls(folder, journal, series)
            stack.callback(recorder.drop_correction)
            recorder.watch.look(_CHECKED_JOURNAL_FILES)
            recorder._resume()
            folder.note_plant(recorder.pipeline.plant_text, recorder.pipeline.ts)
            yield recorder

    def _resume(self) -> None:
        """From the newest snapshot that the series agree with. Without one, as a correction."""
        folder, included = self.folder, self.folder.series_position()
        included = self.journal.position if included is None else included
        is_whole = folder.plant_crcs() and self.series.get(STATUS_KEY) is not None
        if is_whole and (start := self._latest_snapshot(included)):
            self.pipeline, first = resume_at(folder, start), start.mark.position
            for number, record in enumerate(folder.journal(first), first):
                if isinstance(record, PlantChanged) or (number + 1) % _RECORDS_PER_WRITE == 0:
                    self.write_series(number)
                self.pipeline.apply(record)
            return
        sound = Reach(included) if is_whole else Reach(ts=-math.inf)
        correction = self._begin(self._reach().joined(sound))
        self.pipeline = correction.pipeline
        if not folder.plant_crcs():
            position = correction.start.mark.position
            folder.note_plant(self.pipeline.plant_text, None, None if position else 0)
            correction.work(math.inf)
            for number, (text, since_ts) in correction.plants.items():
                folder.note_plant(text, since_ts, number)
        self.correct(math.inf)

    def _latest_snapshot(self, at_most: int) -> Checkpoint | None:
        snapshots = self.folder.snapshots
        for position in reversed(snapshots.positions()):
            try:
                if self._corrected <= position <= at_most:
                    start = checkpoint_at(snapshots.path(position))
                    if start.corrected == self._corrected and start.load():
                        return start
            except DamagedSnapshotError as error:
                log.warning("%s; another one is used", error)
        return None

    # Records

    def keep(self, record: Arrived | Imported, *, sync: bool = True) -> None:
        self.journal.append(record, sync=sync)
        self.apply(record)

    def apply(self, record: Record) -> None:
        """The record that the journal has just taken."""
        new = self.entries.note(self.journal.position - 1, record)
        self._edits += filter(self._bears_on_figures, new)
        self._book.note(new)
        self.pipeline.apply(record)
        if self.correction:
            self.correction.add(record)

    def take_inbox(self, seconds: float) -> list[str]:
        """Move what waits there into the journal, for about so long. Returns the names.

        Remove those files once the series are written, so that each entry is always listed.
        """
        names, until = [], time.monotonic() + seconds
        for name, what in self.folder.inbox.read():
            if TAKEN + name not in self.entries.unwritten and self.series.get(TAKEN + name) is None:
                if isinstance(what, Imported):
                    self.keep(what._replace(receipts=[name]))
                    if self.is_checkpoint_due():
                        self.write_snapshot()
                else:
                    self.enter(what, name)
            if isinstance(what, Rejected):
                with suppress(OSError):  # It stays until it can be moved.
                    set_aside(self.folder.path, self.folder.inbox.folder / name)
            else:
                names.append(name)
            if time.monotonic() >= until:
                break
        return names

    def enter(self, what: Entry | Rejected, receipt: str) -> None:
        record = Arrived([], round(time.time(), 3), receipts=[receipt])
        self.keep(
            record._replace(entry=what)
            if isinstance(what, Entry)
            else record._replace(items=[what])
        )

    def change_plant(self, plant_text: str) -> None:
        """Run under this plant file from now on. The past keeps its figures."""
        if plant_text == self.pipeline.plant_text:
            return
        self.write_series()
        self.pipeline.apply(PlantChanged(plant_text))  # What it refuses stays out of the journal.
        self.journal.append(PlantChanged(plant_text))
        self.folder.note_plant(plant_text, self.pipeline.ts, self.journal.position - 1)
        self._checkpoint_due_ts = None
        log.info("the plant file has changed; the figures so far are kept")

    # Corrections

    @property
    def is_outdated(self) -> bool:
        """Whether the journal says more about the past than the figures include."""
        return bool(self._edits) or self.pipeline.intake.order.late_ts < math.inf

    def _bears_on_figures(self, entry: Entry) -> bool:
        return entry.kind in EDITS and not self.entries.is_booked(entry)

    @property
    def _corrected(self) -> int:
        return self._swaps[-1].corrected if self._swaps else 0

    def correct(self, seconds: float) -> bool:
        """Begin a correction, or go on with it for about so long. Returns whether it is done."""
        if not (correction := self.correction):
            self.write_series()
            late = Reach(ts=self.pipeline.intake.order.late_ts)
            correction = self._begin(self._reach().joined(late))
        if not correction.work(seconds):
            return False
        self.folder.note_plant_times({n: ts for n, (_, ts) in correction.plants.items()})
        swaps, position = correction.swaps(self._swaps), self.journal.position
        self.journal.sync()
        self.series.swap(correction.since(), correction.draft, self._documents(position, swaps))
        self.pipeline.become(correction.pipeline)
        by_id = self.entries.by_id
        self._edits = [edit for edit in self._edits if by_id[edit.id].position >= correction.known]
        self._swaps, self._unwritten, self.correction_problem = swaps, [], None
        self._snapshot_position = self._checkpoint_due_ts = None
        correction.install_snapshots()
        self.drop_correction()
        return True

    def drop_correction(self) -> None:
        if self.correction:
            self.correction.close()
        self.correction = None

    def correction_status(self) -> CorrectionStatus | None:
        if self.correction:
            return self.correction.status(self.pipeline.intake.merger.ts, self._corrected)
        if self.is_outdated:
            problem = self.correction_problem
            return {"since_ts": None, "done": 0.0, "problem": problem, "included": self._corrected}
        return None

    def _reach(self) -> Reach:
        reach = Reach()
        for edit in self._edits:
            reach = reach.joined(reach_of(edit, self.entries))
        return reach

    def _begin(self, reach: Reach) -> Correction:
        starts = starts_for(self.folder, reach)
        self.correction = Correction(self.folder, starts, self.entries, self.journal.position)
        return self.correction

    # The folder

    def write_series(self, position: int | None = None) -> None:
        """``position`` is how many records the pipeline has had, if not all."""
        position = self.journal.position if position is None else position
        self._unwritten += self.pipeline.drain()
        self.journal.sync()
        is_new = position != self._series_position
        self.series.write(self._unwritten, self._documents(position, self._swaps) if is_new else {})
        self._unwritten, self._series_position, self.entries.unwritten = [], position, {}

    def _documents(self, position: int, swaps: list[Swap]) -> dict[str, object]:
        self._book.bring_up_to_date()
        progress = {"id": self.folder.id, "position": position, "swaps": swaps}
        return self.entries.unwritten | {PROGRESS_KEY: progress, LISTED_KEY: self.journal.position}

    def write_status(self, health: Health) -> Status:
        status = self.pipeline.status(health, self.forecast)
        status["warnings"] = [*status["warnings"], *self.watch.warnings]
        health["warnings"] += self.watch.warnings
        if self.advice and health["running"]:
            status["advice"] = self.advice
        if correction := self.correction_status():
            status["correction"] = correction
        self.series.put(STATUS_KEY, status_json(status))
        return status

    def is_checkpoint_due(self, next_ts: float = -math.inf) -> bool:
        """Each shift has a journal file. ``next_ts`` is that of the reading to come, if known."""
        if (ts := self.pipeline.ts) is not None:
            if self._checkpoint_due_ts is None:
                last_ts = self.series.last_mark_ts() or ts - EARLY_S
                self._checkpoint_due_ts = checkpoint_due_ts(self.pipeline.plant, last_ts)
            if max(ts + EARLY_S, next_ts) >= self._checkpoint_due_ts:
                return True
        return self.journal.should_roll()

    def write_snapshot(self, next_ts: float = -math.inf) -> None:
        """Save the state, so that a restart need not go further back."""
        self.write_series()
        journal, snapshots = self.journal, self.folder.snapshots
        # A damaged file is closed, so that it can be repaired while the twin runs.
        if self.is_checkpoint_due(next_ts) or journal.first in self.watch.damaged:
            journal.roll()
            if (ts := self.pipeline.ts) is not None:
                self._checkpoint_due_ts = checkpoint_due_ts(self.pipeline.plant, max(ts, next_ts))
        mark = Mark(journal.position, self.pipeline.intake.merger.ts)
        if journal.first == journal.position:
            self.series.mark(mark)
            if self.correction:
                self.correction.file_starts.add(journal.first)
        if self._snapshot_position != journal.position:
            snapshots.save(mark, self._corrected, self.pipeline.snapshot())
            self._snapshot_position = journal.position
            snapshots.thin(keep=segments(journal.folder))

    def prune(self, keep_unsent: bool) -> None:
        """Delete what is older than the plant file says to keep."""
        settings, newest_ts = self.pipeline.plant.live, self.pipeline.ts
        if (days := settings.keep_journal_days) and not (self.correction or self.is_outdated):
            snapshots = self.folder.snapshots
            starts = snapshots.checkpoints(segments(self.journal.folder))
            restarts = [s.mark.position for s in starts if is_current(s, self._swaps)]
            restarts = [position for position in snapshots.positions() if position in restarts]
            self.journal.prune(time.time() - days * DAY_S, restarts, math.ceil(days))
            snapshots.thin(keep=segments(self.journal.folder))
            self.series.forget_marks(min(segments(self.journal.folder), default=0))
        if settings.keep_series_days and newest_ts is not None:
            lateness = self.pipeline.intake.order.lateness
            if lateness.leapt_s(newest_ts - _DOUBTED_LEAP_S) <= _DOUBTED_LEAP_S:
                before_ts = min(newest_ts, time.time()) - settings.keep_series_days * DAY_S
                self.series.prune(before_ts, keep_unsent)

    def finish(self, health: Callable[[], Health]) -> None:
        """Leave figures that include the readings which still wait for stragglers.

        The snapshot comes first, so that after a restart they wait again, as if nothing had been.
        """
        self.drop_correction()
        self.write_snapshot()
        self.pipeline.finish()
        self.write_series()
        self.write_status(health())


@contextmanager
def writing(data_dir: str | Path, plant_name: str) -> Iterator[DataFolder]:
    """A plant's folder, locked. Damaged files that a start needs are mended first."""
    with DataFolder.locked(data_dir) as folder:
        size = folder.series_path.stat().st_size if folder.series_path.exists() else 0
        is_small = size <= _CHECKED_SERIES_BYTES
        for damage in chain(
            plant_damage(folder, is_thorough=is_small),
            series_damage(folder, is_thorough=is_small, is_running=False),
        ):
            try:
                log.warning("%s. Mended: %s", damage, damage.mend())
            except InputError as error:
                log.warning("%s. Not mended: %s", damage, error)
        with suppress(DamagedFileError):
            if folder.plant_crcs() and (theirs := folder.plant().name) != plant_name:
                raise InputError(
                    f"{folder.path}: this data folder follows the plant {theirs!r}, "
                    f"not {plant_name!r}; choose another folder"
                )
        yield folder
