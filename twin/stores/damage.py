"""Damage to the files of a data folder: how each kind is found, and how it is mended."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

from twin.core.errors import InputError
from twin.core.readings import Rejected
from twin.core.snapshot import DamagedSnapshotError, Snapshot
from twin.stores.atomic import replacing
from twin.stores.checksum import DamagedFileError, NewerFormatError
from twin.stores.entry_list import ENTRY
from twin.stores.folder import STATUS_KEY, DataFolder, set_aside
from twin.stores.journal import journal_files, mended_lines, plant_texts, segments, times_around
from twin.stores.journal_file import JournalFile, pack, packed_path, records_named
from twin.stores.notifications import NotificationFile
from twin.stores.snapshots import checkpoint_at
from twin.stores.sqlite import SqliteStore
from twin.stores.users import Users


class Damage(NamedTuple):
    """One damaged file."""

    path: Path
    cause: str
    mend: Callable[[], str]
    """It says what it did and what is lost, or raises ``InputError`` if it can do nothing."""
    is_in_use: bool = False
    """Whether a running twin has the file open."""

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}"


# The journal


def file_damage(folder: DataFolder, file: JournalFile, strays: dict[int, bytes]) -> Damage | None:
    """``strays`` gains the file's records that belong elsewhere. Mending draws on all of them."""
    if not (problem := file.problem()):
        return None
    strays |= file.strays
    mend = partial(_mend_file, folder, file.first, file.end, strays)
    return Damage(file.paths[-1], problem, mend, file.first == segments(folder.journal_path)[-1])


def _mend_file(folder: DataFolder, first: int, end: int, strays: dict[int, bytes]) -> str:
    file = JournalFile(folder.journal_path, first, end, is_last=False)
    copies = folder.plant_records()
    lost = [number for number in file.lost() if number not in strays and number not in copies]
    packed, written_ts = packed_path(folder.journal_path, first), file.paths[-1].stat().st_mtime
    with replacing(packed) as target:
        pack(mended_lines(file, strays, copies), target)
        target.flush()  # A full disk shows before anything has moved.
        kept = [_put_aside(folder, path) for path in file.paths]
    os.utime(packed, (written_ts, written_ts))
    if not lost:
        return f"rewritten, and no record is lost; {kept[-1]}"
    return f"rewritten; lost: {records_named(lost)}{times_around(file, lost)}; {kept[-1]}"


def origin_damage(folder: DataFolder) -> Iterator[Damage]:
    """The journal's oldest records, or the snapshot that stands for them."""
    reached = folder.reached()
    firsts = segments(folder.journal_path)
    oldest, given_up = min(firsts, default=reached), folder.given_up_before()
    mend, saved = partial(_move_replay_start, folder), folder.snapshots.positions()
    if oldest > given_up and not (firsts and _may_be_pruned(folder)):
        path = folder.journal_path / f"{given_up:012d}.log"
        yield Damage(path, f"records {given_up} to {oldest - 1} are missing", mend, not firsts)
    elif (oldest > given_up and oldest not in saved) or max(saved, default=0) < given_up:
        cause = "this file is missing, and the journal before it is gone"
        yield Damage(folder.snapshots.path(max(oldest, given_up)), cause, mend)


def _may_be_pruned(folder: DataFolder) -> bool:
    for number in range(len(folder.plant_crcs()), 0, -1):
        try:
            if "keep_journal_days" in folder.plant_text(number):
                return True
        except DamagedFileError:
            continue
    return False


def _move_replay_start(folder: DataFolder) -> str:
    position, snapshot = folder.origin()
    position = max(position, min(segments(folder.journal_path), default=folder.reached()))
    folder.note(given_up_before=position)
    fate = "a snapshot holds the totals so far" if snapshot else "the totals so far are lost"
    return f"a replay can only begin at record {position}; {fate}"


# Snapshots


def snapshot_damage(folder: DataFolder, resume: Callable[[Snapshot], object]) -> Iterator[Damage]:
    """``resume`` is tried on those from which a twin may start."""
    paths = folder.snapshots.paths()
    for path in paths:
        try:
            snapshot = checkpoint_at(path).load()
            if snapshot and path in (paths[0], *paths[-2:]):
                resume(snapshot)
        except DamagedSnapshotError as error:
            if path.exists():  # A running twin deletes its old ones.
                cause = str(error).removeprefix(f"{path}: ")
                yield Damage(path, cause, partial(_drop_snapshot, folder, path))


def _drop_snapshot(folder: DataFolder, path: Path) -> str:
    position = max([*segments(folder.journal_path)[:1], folder.given_up_before()])
    kept = _put_aside(folder, path)
    if path != folder.snapshots.path(position):
        return f"the twin uses the journal instead; {kept}"
    if later := [each for each in folder.snapshots.positions() if each > position]:
        folder.note(given_up_before=later[0])
    return f"{_move_replay_start(folder)}; {kept}"


# Plant files


def plant_damage(folder: DataFolder, is_thorough: bool) -> Iterator[Damage]:
    """A thorough search compares those without a checksum with the journal."""
    for number, crc in enumerate(folder.plant_crcs(), start=1):
        path, mend = folder.plant_path(number), partial(_mend_plant, folder, number)
        try:
            text = folder.plant_text(number)
        except DamagedFileError as error:
            yield Damage(path, error.cause, mend)
            continue
        if is_thorough and crc is None and _original_plant(folder, number) not in (None, text):
            yield Damage(path, "it differs from the plant file in the journal", mend)


def _original_plant(folder: DataFolder, number: int) -> str | None:
    crcs = folder.plant_crcs()
    crc, texts = crcs[number - 1], []
    for text in _saved_plants(folder) if crc is not None else ():
        if crc32(text.encode()) == crc:
            return text
    for file in journal_files(folder.journal_path):
        texts += plant_texts(file)
    if crc is not None:
        return next((text for text in texts if crc32(text.encode()) == crc), None)
    if len(versions := [text for text, _ in groupby(texts)]) == len(crcs):
        return versions[number - 1]
    return next(_saved_plants(folder), None) if len(crcs) == 1 else None


def _saved_plants(folder: DataFolder) -> Iterator[str]:
    for position in reversed(folder.snapshots.positions()):
        with suppress(DamagedSnapshotError):
            if text := folder.snapshots.load(position).get("plant"):
                yield text


def _mend_plant(folder: DataFolder, number: int) -> str:
    path = folder.plant_path(number)
    if (text := _original_plant(folder, number)) is None:
        raise InputError("the folder has no other copy of it; take this file from a backup")
    kept = f"; {_put_aside(folder, path)}" if path.exists() else ""
    folder.write_plant(number, text)
    return f"restored from the folder's other copy, and nothing is lost{kept}"


# The series


def series_damage(folder: DataFolder, is_thorough: bool, is_running: bool) -> Iterator[Damage]:
    """Mending leaves it to the next ``Recorder`` to fill the series from the journal."""
    path, newest = folder.series_path, max(folder.snapshots.positions(), default=0)
    if not (newest or segments(folder.journal_path) or path.exists()):
        return
    try:
        if not path.exists():
            raise DamagedFileError(path, "this file is missing")
        series = folder.series()
        if is_thorough:
            series.check()
        position, status = folder.series_position(), series.get(STATUS_KEY)
    except NewerFormatError:
        raise
    except InputError as error:
        cause = getattr(error, "cause", "it does not hold this twin's series")
        yield Damage(path, cause, partial(_begin_series, folder), True)
        return
    if position is not None and position < newest:
        cause = f"it ends at record {position}, before the snapshot of record {newest}"
    elif status is None and not is_running:
        cause = "it has no status"
    else:
        return
    yield Damage(path, cause, partial(_describe_catch_up, folder, position or 0), True)


def _describe_catch_up(folder: DataFolder, position: int) -> str:
    origin, _ = folder.origin()
    lacking = f", which lacks the records before {origin}" if origin > position else ""
    return f"brought up to date from the journal{lacking}"


def _begin_series(folder: DataFolder) -> str:
    """What is older than the journal is saved from the damaged file, day by day."""
    path, (origin, snapshot) = folder.series_path, folder.origin()
    said = ["rebuilt from the journal"]
    before_ts = snapshot["ts"] if snapshot else None
    draft = path.with_name("series.saved.part")
    draft.unlink(missing_ok=True)
    with SqliteStore(draft) as saved:
        if before_ts is not None:
            said.append(_save_older(folder, saved, before_ts))
        elif origin:
            said.append(f"the series before record {origin} are lost")
    for ending in "-shm", "-wal", "":
        if (part := path.with_name(path.name + ending)).exists():
            kept = _put_aside(folder, part)
            said += [] if ending else [kept]
    draft.replace(path)
    return "; ".join(said)


def _save_older(folder: DataFolder, saved: SqliteStore, before_ts: float) -> str:
    older, lost = "the series that are older than the journal", []
    try:
        folder.series_position()  # Another folder's series are not ours to save.
        with suppress(DamagedFileError):
            saved.write((), folder.series().documents(ENTRY))
        for measurement, day, points in folder.series().days_before(before_ts):
            if points is None:
                lost.append(f"{measurement} of {day}")
            saved.write(points or ())
    except InputError:
        return f"{older} could not be read, and only a backup has all of them"
    return f"{older} are kept" + (f", except {', '.join(lost)}" if lost else "")


# The inbox


def inbox_damage(folder: DataFolder) -> Iterator[Damage]:
    for name, entry in folder.inbox.read():
        if isinstance(entry, Rejected):
            path = folder.inbox.folder / name
            cause = entry.detail.removeprefix(f"{name}: ")
            yield Damage(path, cause, partial(_drop_entry, folder, path))


def _drop_entry(folder: DataFolder, path: Path) -> str:
    with suppress(FileNotFoundError):  # A running twin has set it aside.
        return f"the entry is lost, so enter it again; {_put_aside(folder, path)}"
    return "the entry is lost, so enter it again"


# Notifications


def notifications_damage(folder: DataFolder) -> Iterator[Damage]:
    try:
        NotificationFile(folder.path).read()
    except DamagedFileError as error:
        yield Damage(error.path, error.cause, partial(_drop_notifications, folder, error.path))


def _drop_notifications(folder: DataFolder, path: Path) -> str:
    lost = "messages that waited are lost, and recent alarms may be sent again"
    return f"{lost}; {_put_aside(folder, path)}"


# The dashboard's users


def users_damage(folder: DataFolder) -> Iterator[Damage]:
    users = Users(folder.path)
    try:
        users.all()
    except InputError as error:
        yield Damage(users.path, str(error).removeprefix(f"{users.path}: "), _keep_users_file)


def _keep_users_file() -> str:
    raise InputError("it is kept, because without it the dashboard may need no login")


def _put_aside(folder: DataFolder, path: Path) -> str:
    return f"the damaged file is kept as {set_aside(folder.path, path)}"
