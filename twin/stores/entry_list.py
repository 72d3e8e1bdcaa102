"""All entries of a data folder. The series' file lists them, so they outlast an expired journal."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from twin.core.entries import IMPORT, Entry, withdrawals
from twin.core.errors import InputError
from twin.core.readings import BOOKED
from twin.stores.folder import DataFolder
from twin.stores.journal import Arrived, PlantChanged, Record, entries_in, segments

LISTED_KEY = "entries"
"""The series' document that says how many records have been looked through."""
ENTRY, TAKEN = "entry ", "taken "
"""Before an entry's id, and before a name in the inbox, they are the keys of documents."""


class Journalled(NamedTuple):
    position: int
    """The number of its record."""
    entry: Entry
    import_id: str | None
    """Of one from a file. It is empty where that file was not merged with other data."""


class EntryList:
    """The entries up to the journal's end, in the order of their records."""

    def __init__(self, folder: DataFolder, is_quick: bool = False) -> None:
        """A quick list may lack what came in the twin's last second."""
        self.by_id: dict[str, Journalled] = {}
        self.unwritten: dict[str, object] = {}
        """The documents that the series' file lacks."""
        self._withdrawn: dict[str, Entry] | None = None
        try:
            series = folder.series()
            position, stored = series.get(LISTED_KEY) or 0, series.documents(ENTRY).values()
        except InputError:  # The journal takes its place.
            position, stored = 0, {}.values()
        for number, fields, import_id in sorted(stored, key=lambda each: each[0]):
            self.by_id[fields[0]] = Journalled(number, Entry(*fields), import_id)
        if is_quick and position:
            return
        position = max(position, min(segments(folder.journal_path), default=position))
        for number, record in enumerate(folder.journal(position), position):
            self.note(number, record)

    def __iter__(self) -> Iterator[Entry]:
        return (each.entry for each in self.by_id.values())

    def has(self, key: str) -> bool:
        """An entry of a withdrawn import may come again."""
        known = self.by_id.get(key)
        if known and known.import_id not in (None, "", key):
            self._withdrawn = withdrawals(self) if self._withdrawn is None else self._withdrawn
            return known.import_id not in self._withdrawn
        return bool(known)

    def with_waiting(self, waiting: Iterable[tuple[Entry, str | None]]) -> dict[str, Journalled]:
        """As ``by_id`` will be, once the twin has taken these from the inbox."""
        new = {e.id: Journalled(-1, e, import_id) for e, import_id in waiting if not self.has(e.id)}
        return {key: each for key, each in self.by_id.items() if key not in new} | new

    def is_booked(self, entry: Entry) -> bool:
        """Whether an entry, or what it is about in the end, concerns only the book."""
        while entry.target in self.by_id:
            entry = self.by_id[entry.target].entry
        return entry.kind in BOOKED or (entry.kind == IMPORT and bool(entry.value))

    def note(self, position: int, record: Record) -> list[Entry]:
        """Returns the record's entries that are new."""
        if isinstance(record, PlantChanged):
            return []
        self.unwritten |= {TAKEN + n: position for n in record.receipts if isinstance(n, str)}
        new = [entry for entry in entries_in(record) if not self.has(entry.id)]
        import_id = None if isinstance(record, Arrived) else record.entry.id if record.entry else ""
        for entry in new:
            listed = Journalled(position, entry, import_id)
            self.by_id.pop(entry.id, None)
            self._withdrawn = None if entry.target else self._withdrawn
            self.by_id[entry.id] = self.unwritten[ENTRY + entry.id] = listed
        return new
