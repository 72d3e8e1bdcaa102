"""A data folder as one ZIP file, taken while a twin writes, and the folder made from it again."""

import os
import shutil
import stat
import time
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from twin.core.errors import InputError
from twin.stores.atomic import OWNER_ONLY, replacing, sync_folder
from twin.stores.folder import DataFolder
from twin.stores.journal import segments
from twin.stores.journal_file import packed_path, plain_path

_SERIES = ("series.sqlite", "series.sqlite-wal", "series.sqlite-shm")


def back_up(folder: DataFolder, out: Path, replace: bool = False) -> None:
    """Write ``out`` whole or not at all, for its owner alone.

    The twin writes the journal, then the series, then a snapshot. They are copied in the opposite
    order, so the copy is like a folder whose twin was killed.
    """
    if out.resolve().is_relative_to(folder.path.resolve()):
        raise InputError(f"{out} is inside the data folder; a backup belongs on another disk")
    with TemporaryDirectory(".part", f"{out.name}.", out.parent) as scratch:
        draft = Path(scratch) / "backup"
        with replacing(draft, OWNER_ONLY) as file, zipfile.ZipFile(file, "w") as archive:
            _Copier(folder, archive).copy_all(Path(scratch))
        if out.exists() and not (replace and out.is_file()):
            raise InputError(f"{out} exists, and is left as it is; choose another name")
        draft.replace(out)
    sync_folder(out.parent)


def restore(backup: Path, data_dir: Path) -> None:
    """Unpack a backup. ``folder.json`` comes last, so that no twin starts on a part of it."""
    if data_dir.exists() and (not data_dir.is_dir() or any(data_dir.iterdir())):
        raise InputError(f"{data_dir} is not an empty folder; move it away, or choose another")
    try:
        with zipfile.ZipFile(backup) as archive:
            if "folder.json" not in archive.namelist() or archive.testzip():
                raise zipfile.BadZipFile
            for member in sorted(archive.infolist(), key=lambda m: m.filename == "folder.json"):
                _extract(archive, member, data_dir)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError):
        raise InputError(
            f"{backup}: this is not a backup of a data folder, or it is damaged"
        ) from None
    except (FileNotFoundError, IsADirectoryError) as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None


def _extract(archive: zipfile.ZipFile, member: zipfile.ZipInfo, data_dir: Path) -> None:
    path, mode = data_dir / member.filename, (member.external_attr >> 16) & 0o777
    if not path.resolve().is_relative_to(data_dir.resolve()):
        raise zipfile.BadZipFile
    if member.is_dir():
        path.mkdir(mode | stat.S_IRWXU, parents=True, exist_ok=True)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with archive.open(member) as source, replacing(path, mode or OWNER_ONLY) as file:
        shutil.copyfileobj(source, file)
    written_ts = time.mktime((*member.date_time, 0, 0, -1))  # The journal expires by it.
    os.utime(path, (written_ts, written_ts))


class _Copier:
    def __init__(self, folder: DataFolder, archive: zipfile.ZipFile) -> None:
        self._folder, self._archive = folder, archive

    def copy_all(self, scratch: Path) -> None:
        folder = self._folder
        self._add(folder.path / "folder.json")  # Before the plant files that it lists.
        for path in reversed(folder.snapshots.paths()):  # The newest go soonest.
            self._add_if_there(path)
        self._add_series(scratch / "series")
        later = {folder.path / name for name in (*_SERIES, "folder.json")}
        for path in _tree(folder.path):
            is_ours = (
                (path.parent == folder.snapshots.folder and path.suffix == ".npz")
                or (path.parent == folder.inbox.folder and path.suffix == ".json")
                or (path.parent == folder.journal_path and _is_segment(path))
            )
            is_lock = path.parent == folder.path and path.suffix == ".lock"
            is_unfinished = any(
                part.endswith(".part") for part in path.relative_to(folder.path).parts
            )
            if not (is_ours or is_lock or path in later or is_unfinished):
                self._add_if_there(path)
        complete = segments(folder.journal_path)[:-1]
        self._add_journal(complete)
        # An entry that leaves the inbox from here on is among the last records, where a restored
        # twin recognises it. One that has left is in the journal.
        for name in folder.inbox.names():
            self._add_if_there(folder.inbox.folder / name)
        self._add_journal([n for n in segments(folder.journal_path) if n not in complete])

    def _add_series(self, copy: Path) -> None:
        path = self._folder.series_path
        try:
            self._folder.series().copy_to(copy)
        except InputError:  # It is damaged or missing, and goes in as it is.
            for name in _SERIES[:2]:
                self._add_if_there(path.with_name(name))
        else:
            shutil.copymode(path, copy)
            self._add(copy, path.name)

    def _add_journal(self, firsts: list[int]) -> None:
        for first in firsts:
            paths = (path(self._folder.journal_path, first) for path in (plain_path, packed_path))
            if not sum(map(self._add_if_there, paths)):
                raise InputError(
                    f"{self._folder.journal_path}: a file was deleted during the backup; try again"
                )

    def _add_if_there(self, path: Path) -> bool:
        with suppress(FileNotFoundError):
            self._add(path)
            return True
        return False

    def _add(self, path: Path, name: str | None = None) -> None:
        name = name or path.relative_to(self._folder.path).as_posix()
        member = zipfile.ZipInfo.from_file(path, name, strict_timestamps=False)
        if member.is_dir():
            self._archive.writestr(member, b"")
            return
        if path.suffix not in (".gz", ".npz"):
            member.compress_type = zipfile.ZIP_DEFLATED
        with path.open("rb") as source, self._archive.open(member, "w", force_zip64=True) as target:
            shutil.copyfileobj(source, target)


def _is_segment(path: Path) -> bool:
    number, _, ending = path.name.partition(".")
    return number.isdecimal() and ending in ("log", "log.gz")


def _tree(folder: Path) -> Iterator[Path]:
    """Each file and folder, behind links too. A folder comes before what it holds."""
    for path in sorted(folder.iterdir()):
        if path.is_dir():
            yield path
            yield from _tree(path)
        elif path.is_file():
            yield path
