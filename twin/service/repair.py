"""``twin verify`` and ``twin repair``: every file of a data folder, in the order of mending."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from twin.core.errors import InputError
from twin.service.recorder import Recorder
from twin.service.replay import finish_replay
from twin.stores import damage
from twin.stores.checksum import DamagedFileError
from twin.stores.damage import Damage
from twin.stores.folder import (
    PROGRESS_KEY,
    DataFolder,
    FolderBusyError,
    set_aside,
    writer_lock,
)
from twin.stores.folder_index import begin_index
from twin.stores.journal import journal_files, noted_losses
from twin.stores.sqlite import SqliteStore
from twin.tracking.pipeline import Pipeline


class FolderCheck(NamedTuple):
    damaged: list[Damage]
    lost: list[int]
    """The records that an earlier repair found to be lost."""


def verify(data_dir: str | Path) -> FolderCheck:
    """Read all of a folder, and change nothing. A twin may be writing."""
    try:
        folder = DataFolder(data_dir)
    except DamagedFileError as error:
        cause = f"{error.cause}, so the other files are not checked"
        return FolderCheck([_index_damage(error)._replace(cause=cause)], [])
    return _check(folder, folder.has_writer())


def repair(data_dir: str | Path) -> Iterator[tuple[str, bool]]:
    """Mend a folder. Gives a sentence on each damaged file, and whether it is mended."""
    path = Path(data_dir)
    with suppress(DamagedFileError):
        DataFolder(path)  # A wrong path gets no lock file.
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(path / "repair.lock", timeout=0))
        except Timeout:
            raise InputError(f"{path}: another repair is at work on this data folder") from None
        is_running = True
        with suppress(FolderBusyError):
            stack.enter_context(writer_lock(path))
            is_running = False
        try:
            DataFolder(path)
            index = []
        except DamagedFileError as error:
            index = [_index_damage(error)]
        yield from _mend(index, is_running)
        folder = DataFolder(path)
        damaged = _check(folder, is_running).damaged
        yield from _mend(damaged, is_running)
        if (index or damaged) and not is_running:
            folder.note_if_live()
            with Recorder.resumed(folder) as recorder:
                finish_replay(recorder, [])


def _mend(damaged: list[Damage], is_running: bool) -> Iterator[tuple[str, bool]]:
    if is_running and (in_use := [str(each) for each in damaged if each.is_in_use]):
        stop = "a twin is running and uses this; stop it and repair again. Nothing was changed"
        raise InputError(*in_use, stop)
    for each in damaged:
        try:
            yield f"{each}. Mended: {each.mend()}", True
        except InputError as error:
            yield f"{each}. Not mended: {error}", False


def _check(folder: DataFolder, is_running: bool) -> FolderCheck:
    damaged, lost = list(damage.plant_damage(folder, is_thorough=True)), []
    strays: dict[int, bytes] = {}
    for file in journal_files(folder.journal_path, reached=folder.reached()):
        lost += noted_losses(file)
        if found := damage.file_damage(folder, file, strays):
            damaged.append(found)
    damaged += damage.snapshot_damage(folder, Pipeline.resume)
    damaged += damage.origin_damage(folder)
    damaged += damage.series_damage(folder, is_thorough=True, is_running=is_running)
    damaged += damage.inbox_damage(folder)
    damaged += damage.notifications_damage(folder)
    damaged += damage.users_damage(folder)
    return FolderCheck(damaged, lost)


def _index_damage(error: DamagedFileError) -> Damage:
    return Damage(error.path, error.cause, partial(_mend_index, error.path.parent), is_in_use=True)


def _mend_index(path: Path) -> str:
    """The next ``Recorder`` lists the plant files again, as it meets them in the journal."""
    index, folder_id = path / "folder.json", None
    with suppress(InputError):
        progress = SqliteStore(path / "series.sqlite", readonly=True).get(PROGRESS_KEY)
        folder_id = progress["id"] if progress else None
    if not folder_id and index.exists():
        named = re.search(rb'"id": "([0-9a-f]{12})"', index.read_bytes())
        folder_id = named[1].decode() if named else None
    kept = [set_aside(path, part) for part in (index, path / "plants") if part.exists()]
    begin_index(path, folder_id)
    said = ["written again, with the plant files that the journal still holds"]
    if not folder_id:
        said.append("the folder has a new id, so what the broker has queued meanwhile is lost")
    return "; ".join([*said, *(f"what it replaces is kept as {each}" for each in kept)])
