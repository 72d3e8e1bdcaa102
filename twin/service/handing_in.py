"""Change a data folder, whether or not a twin runs on it, and wait for its figures."""

import math
import time
from collections.abc import Iterable
from contextlib import suppress

from twin.core.entries import Entry
from twin.core.errors import InputError
from twin.service.recorder import Recorder, writing
from twin.service.replay import Progress, finish_replay
from twin.stores.entry_list import TAKEN
from twin.stores.folder import DataFolder, FolderBusyError
from twin.stores.journal import Imported

_LOOK_EVERY_S = 0.2


def hand_in(
    folder: DataFolder, things: Iterable[Entry | Imported], tell: Progress = lambda _: None
) -> None:
    """They go through the inbox. If no twin takes them, or it dies, this process does its work."""
    names = [folder.inbox.put(thing) for thing in things]
    while True:
        if not folder.has_writer():
            with suppress(FolderBusyError):
                return _catch_up(folder, tell)
        if _is_included(folder, names, tell):
            return None
        time.sleep(_LOOK_EVERY_S)


def _catch_up(folder: DataFolder, tell: Progress) -> None:
    with writing(folder.path, folder.plant().name) as own, Recorder.resumed(own) as recorder:
        names = recorder.take_inbox(math.inf)
        finish_replay(recorder, [], tell)
        for name in names:
            own.inbox.remove(name)


def _is_included(folder: DataFolder, names: list[str], tell: Progress) -> bool:
    waiting = set(folder.inbox.names()).intersection(names)
    status = folder.status()
    correction, problems = status.get("correction"), status["health"]["problems_by_code"]
    if problem := problems.get("disk") or (correction and correction["problem"]):
        raise InputError(f"this is saved, and the twin will try again. Cause: {problem}")
    tell(correction["done"] if correction else 0.0)
    if waiting or not names:
        return not names
    if (position := folder.series().get(TAKEN + names[-1])) is None:
        raise InputError("the running twin is of an older version; restart it, and try again")
    return not correction or correction["included"] > position
