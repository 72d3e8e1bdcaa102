"""A data folder's entries for pages that refresh, and who may change each."""

import time
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from twin.core.entries import BALE_WEIGHT, Entry, withdrawals
from twin.core.errors import InputError
from twin.core.readings import AT_THEIR_TIME, CLOSING, ENTRIES, Reading
from twin.core.roles import Role
from twin.service.entries import ListedEntry, listed
from twin.stores.folder import DataFolder

_KEPT_S = 10.0  # An audit that comes by MQTT is listed after this at the latest.
_OF_OPERATORS = {*ENTRIES, "bale_kg", BALE_WEIGHT} - {*AT_THEIR_TIME, CLOSING}


class Listing:
    def __init__(self, found: list[ListedEntry]) -> None:
        self.newest_first = sorted(found, key=lambda e: e.entry.made_ts or e.entry.ts)[::-1]
        """By when they were made. Where that is not known, by the time that they are about."""
        self.by_id = {each.entry.id: each for each in found}
        self._withdrawals = withdrawals(each.entry for each in found)

    def count(self, state: str) -> int:
        return sum(each.state == state for each in self.newest_first)

    def withdrawal_of(self, entry: Entry) -> ListedEntry | None:
        """``None`` also if the entry went with its import."""
        found = self._withdrawals.get(entry.id)
        return self.by_id[found.id] if found else None

    def origin(self, entry: Entry) -> Entry:
        """What a decision is about in the end. Any other entry is its own origin."""
        while entry.target in self.by_id:
            entry = self.by_id[entry.target].entry
        return entry

    def role_for(self, entry: Entry) -> Role:
        """Who may change it. What bears on many readings is left to an engineer."""
        return Role.OPERATOR if self.origin(entry).kind in _OF_OPERATORS else Role.ENGINEER

    def same_audit(self, audit: Reading, within_s: float) -> Entry | None:
        """One that counts or will count, and says just the same."""
        for entry, state, *_ in self.newest_first:
            is_same = entry.reading()[1:5] == audit[1:5] and abs(entry.ts - audit.ts) <= within_s
            if is_same and state in ("used", "waiting"):
                return entry
        return None


def listing(folder: DataFolder) -> Listing:
    """All visitors share it, until the inbox or the held entries change, or a correction ends."""
    touched_ns = None
    with suppress(FileNotFoundError):
        touched_ns = folder.inbox.folder.stat().st_mtime_ns
    inbox = touched_ns, *folder.inbox.names()
    held = len(folder.series().read("held"))
    return _listing(folder.path, (inbox, held, *folder.swaps(), time.monotonic() // _KEPT_S))


def waits_for_twin(folder: DataFolder, entry: Entry) -> bool:
    """Whether an entry that was just made counts only once a twin is started."""
    with suppress(InputError, OSError):  # It is saved, whatever else cannot be read.
        if not folder.status()["health"]["running"]:
            own = listing(folder).by_id.get(entry.id)
            return own is not None and own.state == "waiting"
    return False


def count_held(folder: DataFolder) -> int:
    return listing(folder).count("held") if folder.series().span("held") else 0


@lru_cache(maxsize=1)
def _listing(path: Path, _version: object) -> Listing:
    return Listing(listed(DataFolder(path), is_quick=True))
