"""The data folder: where each thing lies, and what anyone may read while a twin writes."""

from __future__ import annotations

import math
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from twin.core.entries import BY_PAGE, Entry
from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.core.snapshot import Snapshot
from twin.core.status import Status, health_of
from twin.stores.atomic import sync_folder
from twin.stores.checksum import DamagedFileError
from twin.stores.draft import Mark
from twin.stores.folder_index import FolderIndex, begin_index
from twin.stores.inbox import Inbox, entry_problem
from twin.stores.journal import PlantChanged, Record, read_journal, segments
from twin.stores.snapshots import Checkpoint, Snapshots, checkpoint_at
from twin.stores.sqlite import SqliteStore

STATUS_KEY = "status"
PROGRESS_KEY = "progress"
"""The series' document with the folder's ``id``, their ``position``, and their ``swaps``."""
STUCK_AFTER_S = 30.0
"""A running twin that has not written its status for this long is unhealthy."""

_LOCK_WAIT_S = 2.0  # A reader may be looking whether the lock is free.
_PARTS = ("journal", "snapshots", "plants", "inbox")


class FolderBusyError(InputError):
    """Another process holds the folder's lock."""


class Swap(NamedTuple):
    """A correction that the series include."""

    corrected: int
    """It knew so many records."""
    since: Mark
    """Where it began to follow again."""


class DataFolder(FolderIndex):
    """A data folder that exists. It holds no open file, and is cheap to make."""

    def __init__(self, path: str | Path) -> None:
        super().__init__(path)
        self.journal_path = self.path / "journal"
        self.series_path = self.path / "series.sqlite"
        self.snapshots = Snapshots(self.path / "snapshots")
        self.inbox = Inbox(self.path / "inbox")

    def series(self) -> SqliteStore:
        """The series, to read."""
        return SqliteStore(self.series_path, readonly=True)

    def status(self) -> Status:
        """As the twin last wrote it, with the health that a reader finds now."""
        if not self.series_path.exists() and self.snapshots.positions():
            raise DamagedFileError(self.series_path, "this file is missing")
        if (stored := self.series().get(STATUS_KEY)) is None:
            raise self._still_starting()
        was = stored["health"]
        # The first release stored its problems without codes.
        problems = was.get("problems_by_code", {"other": "; ".join(was["problems"])})
        age_s = time.time() - was["updated_ts"]
        running = was["running"] and self.has_writer(age_s)
        if not running:
            stopped = "no twin is running on this data folder"
            problems = {"not_running": stopped, "fault": problems.get("fault")}
        elif age_s > STUCK_AFTER_S:
            problems["stuck"] = f"the twin has written nothing for {age_s:.0f} s; is the disk full?"
        recording = not (running or was["mqtt"] or "was_live" in self._index())
        parts = was["warnings"], was["mqtt"], was["influx"], was["updated_ts"]
        health = health_of(running, problems, *parts, recording)
        return stored | {"now": stored["now"] or None, "health": health}

    def enter(self, reading: Reading, by: str = BY_PAGE) -> Entry:
        """Hand an operator's entry to the twin. If none is running, the entry waits for it."""
        if problem := entry_problem(reading, self.plant() if reading.signal == "audit" else None):
            raise InputError(*problem.splitlines())
        entry = Entry.new(reading.signal, reading.source, reading.ts, by, reading.value)
        self.inbox.put(entry := entry._replace(ref=reading.ref))
        return entry

    def journal(self, start: int | None = None) -> Iterator[Record]:
        """The journal's records from number ``start`` on, or all that are kept."""
        reached = self.reached()
        start = min(segments(self.journal_path), default=reached) if start is None else start
        plants = self.plant_records()
        for position, record in enumerate(read_journal(self.journal_path, start, reached), start):
            yield record if isinstance(record, PlantChanged) else plants.get(position, record)

    def series_position(self) -> int | None:
        """How many records the series include. Format 1 did not say."""
        progress = self.series().get(PROGRESS_KEY)
        if progress and progress["id"] != self.id:
            raise DamagedFileError(self.series_path, "it belongs to another data folder")
        return progress["position"] if progress else None

    def swaps(self) -> list[Swap]:
        """Oldest first, without those that a later one has covered."""
        progress = self.series().get(PROGRESS_KEY) or {}
        return [Swap(corrected, Mark(*since)) for corrected, since in progress.get("swaps", ())]

    def checkpoints(self, swaps: Sequence[Swap]) -> Iterator[Checkpoint]:
        """Those after the origin that agree with these swaps, newest first."""
        first = self.first_checkpoint()
        for each in self.snapshots.checkpoints(segments(self.journal_path)):
            if each.mark > first.mark and is_current(each, swaps):
                yield each

    def first_checkpoint(self) -> Checkpoint:
        """No correction reaches back beyond it."""
        position, snapshot = self.origin()
        if snapshot:
            return checkpoint_at(self.snapshots.path(position))
        return Checkpoint(Mark(position, -math.inf), 0, None)

    def reached(self) -> int:
        """How many records the journal has had at least, by the files that follow from it."""
        positions = self.snapshots.positions()
        with suppress(InputError, OSError):
            positions.append(self.series_position() or 0)
        return max(positions, default=0)

    def origin(self) -> tuple[int, Snapshot | None]:
        """The earliest position from which the journal can be replayed, and the state there."""
        oldest = min(segments(self.journal_path), default=None)
        start = max(oldest or 0, self.given_up_before())
        saved = [position for position in self.snapshots.positions() if position >= start]
        if oldest == start == 0 and 0 not in saved:
            return 0, None
        return self.snapshots.first_readable(saved) or (oldest or 0, None)

    def plant_text_at(self, position: int, snapshot: Snapshot | None) -> str:
        """The plant file under which a replay from ``position`` and ``snapshot`` begins."""
        if snapshot and "plant" in snapshot:  # Loading it tells of a key that is missing.
            return str(snapshot["plant"])
        first = next(self.journal(position), None)
        return first.text if isinstance(first, PlantChanged) else self.current_text()

    def latest_snapshot(self) -> Snapshot | None:
        """The newest saved state, at most a minute old while readings arrive."""
        latest = self.snapshots.latest()
        return latest[1] if latest else None

    @classmethod
    @contextmanager
    def locked(cls, path: str | Path) -> Iterator[DataFolder]:
        """The folder, made if need be, for its one writer. The lock dies with the process."""
        path = Path(path)
        index_path = path / "folder.json"
        with ExitStack() as stack:
            try:
                if index_path.exists() or segments(path / "journal"):
                    cls(path)  # A newer format is refused before anything is touched.
                elif clashes := [part for part in _PARTS if (path / part).exists()]:
                    problem = f"it holds {clashes[0]!r} but no folder.json"
                    raise InputError(f"{path}: {problem}; choose an empty folder")
                path.mkdir(parents=True, exist_ok=True)
                stack.enter_context(writer_lock(path))
                if not index_path.exists():
                    begin_index(path)
            except OSError as error:
                raise InputError(f"{path}: cannot be a data folder: {error.strerror}") from error
            folder = cls(path)
            folder.note_if_live()
            yield folder

    def note_if_live(self) -> None:
        """A replay overwrites the status, which is the only other sign of a live twin."""
        with suppress(InputError, OSError):  # Opening the series to write reports what is wrong.
            status = self.series().get(STATUS_KEY)
            if status and status["health"].get("mqtt"):
                self.note(was_live=True)

    def has_writer(self, status_age_s: float = 0.0) -> bool:
        try:
            with FileLock(self.path / "writer.lock", timeout=0):
                return False
        except Timeout:
            return True
        except OSError:  # We may only read here.
            return status_age_s <= STUCK_AFTER_S


def is_current(checkpoint: Checkpoint, swaps: Sequence[Swap]) -> bool:
    """Whether a snapshot knows just those corrections of its time that the series have had."""
    if checkpoint.corrected > (swaps[-1].corrected if swaps else 0):
        return False
    return all(checkpoint.mark <= s.since for s in swaps if s.corrected > checkpoint.corrected)


def writer_lock(folder: Path) -> AbstractContextManager[object]:
    """Take the lock of a folder's one writer, until the end of the ``with`` block."""
    try:
        return FileLock(folder / "writer.lock").acquire(timeout=_LOCK_WAIT_S)
    except Timeout:
        raise FolderBusyError(
            f"{folder}: another twin is writing to this data folder; stop it, or choose another"
        ) from None


def set_aside(folder: Path, path: Path) -> Path:
    """Move a file of a data folder into its ``damaged/``, under a name that is still free."""
    name = "-".join(path.relative_to(folder).parts)
    names = (folder / "damaged" / f"{number:03d}-{name}" for number in count(1))
    target = next(target for target in names if not target.exists())
    target.parent.mkdir(exist_ok=True)
    shutil.move(path, target)
    sync_folder(target.parent)
    return target
