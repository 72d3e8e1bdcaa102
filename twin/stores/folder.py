"""The data folder: where each thing lies, and what anyone may read while a twin writes."""

from __future__ import annotations

import math
import secrets
import shutil
import time
import tomllib
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from filelock import FileLock, Timeout

from twin.core.entries import BY_PAGE, Entry
from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.core.snapshot import Snapshot
from twin.core.status import Status, health_of
from twin.core.text import decode
from twin.stores.atomic import replacing, sync_folder
from twin.stores.checksum import DamagedFileError
from twin.stores.draft import Mark
from twin.stores.inbox import Inbox, entry_problem
from twin.stores.journal import PlantChanged, Record, read_journal, segments
from twin.stores.json_files import read_checked, with_checksum
from twin.stores.snapshots import Checkpoint, Snapshots, checkpoint_at
from twin.stores.sqlite import SqliteStore

if TYPE_CHECKING:
    from twin.model.plant import Plant

FORMAT = 2
STATUS_KEY = "status"
PROGRESS_KEY = "progress"
"""The series' document with the folder's ``id``, their ``position``, and their ``swaps``."""
STUCK_AFTER_S = 30.0
"""A running twin that has not written its status for this long is unhealthy."""

_LOCK_WAIT_S = 2.0  # A reader may be looking whether the lock is free.
_PARTS = ("journal", "snapshots", "plants", "inbox")


class FolderBusyError(InputError):
    """Another process holds the folder's lock."""


class PlantVersion(NamedTuple):
    """A plant file that the twin has run under."""

    since_ts: float | None
    """The event time at which it took over, or ``None`` if that was before any reading."""
    text: str

    def plant(self) -> Plant:
        return _parsed(self.text)


class Swap(NamedTuple):
    """A correction that the series include."""

    corrected: int
    """It knew so many records."""
    since: Mark
    """Where it began to follow again."""


class DataFolder:
    """A data folder that exists. It holds no open file, and is cheap to make."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.journal_path = self.path / "journal"
        self.series_path = self.path / "series.sqlite"
        self.snapshots = Snapshots(self.path / "snapshots")
        self.inbox = Inbox(self.path / "inbox")
        self.id: str = self._index()["id"]
        """Made up with the folder. The broker knows the twin's session by it."""

    def plants(self) -> list[PlantVersion]:
        """Each plant file that the folder has run under, oldest first."""
        index = self._index()
        times = enumerate(index["plants_since_ts"], start=1)
        return [PlantVersion(ts, self._plant_text(number, index)) for number, ts in times]

    def plant_crcs(self) -> list[int | None]:
        """The checksum of each plant file. Format 1 kept none."""
        return list(self._index()["plants_crc"])

    def plant_text(self, number: int) -> str:
        """One of the plant files, counted from 1."""
        return self._plant_text(number, self._index())

    def _plant_text(self, number: int, index: dict[str, Any]) -> str:
        path, crc = self.plant_path(number), index["plants_crc"][number - 1]
        try:
            content = path.read_bytes()
        except FileNotFoundError:
            raise DamagedFileError(path, "this file is missing") from None
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from error
        with suppress(ValueError):
            text = decode(content)
            if crc == zlib.crc32(content) or (crc is None and tomllib.loads(text)):
                return text
        raise DamagedFileError(path, "this is not the plant file that the twin ran under")

    def plant_path(self, number: int) -> Path:
        return self.path / "plants" / f"{number:04d}.toml"

    def plant(self) -> Plant:
        """The current plant."""
        return _parsed(self.current_text())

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

    def plant_records(self) -> dict[int, Record]:
        """The journal's records that ``plants/`` repeats, so that they outlast damage."""
        records: dict[int, Record] = {}
        index = self._index()
        for number, position in enumerate(index["plants_record"], start=1):
            with suppress(DamagedFileError):
                if position is not None:
                    records[position] = PlantChanged(self._plant_text(number, index))
        return records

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

    def given_up_before(self) -> int:
        """The position before which a repair has found that nothing can be replayed."""
        return int(self._index().get("given_up_before", 0))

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

    def note_plant(self, text: str, since_ts: float | None, record: int | None = None) -> None:
        """Record a plant file, unless it is the current one. For the writer only.

        ``record`` is its number in the journal.
        """
        index = self._index()
        with suppress(InputError):
            if self.current_text() == text:
                return
        self.write_plant(len(index["plants_crc"]) + 1, text)
        index["plants_since_ts"].append(since_ts)
        index["plants_crc"].append(zlib.crc32(text.encode()))
        index["plants_record"].append(record)
        _write_index(self.path, index)

    def note_plant_times(self, since_ts: Mapping[int, float | None]) -> None:
        """When each edit took over, by its record. A correction may have moved that."""
        index = self._index()
        times = zip(index["plants_record"][1:], index["plants_since_ts"][1:], strict=True)
        moved = [since_ts.get(record, ts) for record, ts in times]
        self.note(plants_since_ts=[*index["plants_since_ts"][:1], *moved])

    def write_plant(self, number: int, text: str) -> None:
        (self.path / "plants").mkdir(exist_ok=True)
        with replacing(self.plant_path(number)) as file:
            file.write(text.encode())

    def note(self, **facts: object) -> None:
        """Add to ``folder.json``, and bring it to the present format. For the writer only."""
        index = self._index()
        if index | facts | {"format": FORMAT} != index:
            _write_index(self.path, index | facts)

    def note_if_live(self) -> None:
        """A replay overwrites the status, which is the only other sign of a live twin."""
        with suppress(InputError, OSError):  # Opening the series to write reports what is wrong.
            status = self.series().get(STATUS_KEY)
            if status and status["health"].get("mqtt"):
                self.note(was_live=True)

    def current_text(self) -> str:
        """The current plant file."""
        index = self._index()
        if not (count := len(index["plants_crc"])):
            raise self._still_starting()
        return self._plant_text(count, index)

    def _index(self) -> dict[str, Any]:
        path = self.path / "folder.json"
        try:
            index: dict[str, Any] = read_checked(path, FORMAT, crc_since=2)
        except (FileNotFoundError, NotADirectoryError):
            if segments(self.path / "journal"):
                raise DamagedFileError(path, "this file is missing") from None
            raise InputError(
                f"{self.path}: not a data folder; `twin live` or `twin replay --data` makes one"
            ) from None
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from error
        try:
            since_ts = list(index["plants_since_ts"])
            if "crc" not in index:  # Format 1.
                records = [None if number else 0 for number in range(len(since_ts))]
                index |= {"plants_crc": [None] * len(since_ts), "plants_record": records}
            return index | {"id": str(index["id"]), "plants_since_ts": since_ts}
        except (TypeError, KeyError):
            raise DamagedFileError(path, "this file is damaged") from None

    def has_writer(self, status_age_s: float = 0.0) -> bool:
        try:
            with FileLock(self.path / "writer.lock", timeout=0):
                return False
        except Timeout:
            return True
        except OSError:  # We may only read here.
            return status_age_s <= STUCK_AFTER_S

    def _still_starting(self) -> InputError:
        return InputError(f"{self.path}: it has no data yet; the twin is still starting")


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


def begin_index(folder: Path, folder_id: str | None = None) -> None:
    """Write a ``folder.json`` that lists no plant file yet."""
    lists: dict[str, list[None]] = {"plants_since_ts": [], "plants_crc": [], "plants_record": []}
    _write_index(folder, {"id": folder_id or secrets.token_hex(6), **lists})


def set_aside(folder: Path, path: Path) -> Path:
    """Move a file of a data folder into its ``damaged/``, under a name that is still free."""
    name = "-".join(path.relative_to(folder).parts)
    names = (folder / "damaged" / f"{number:03d}-{name}" for number in count(1))
    target = next(target for target in names if not target.exists())
    target.parent.mkdir(exist_ok=True)
    shutil.move(path, target)
    sync_folder(target.parent)
    return target


def _write_index(folder: Path, index: dict[str, Any]) -> None:
    with replacing(folder / "folder.json") as file:
        file.write(with_checksum(index, FORMAT, indent=2))


def _parsed(text: str) -> Plant:
    from twin.model.plantfile import parse_plant

    return parse_plant(text)
