"""A recording's readings that a data folder lacks, as records for its journal."""

import math
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from twin.core.entries import IMPORT, Entry, id_of
from twin.core.errors import InputError
from twin.core.measures import DAY_S
from twin.core.readings import BOOKED, ENTRIES, SHIPMENT, TICKET, Reading, Rejected
from twin.feeds.files.book_sheets import read_book
from twin.feeds.files.options import ReadOptions
from twin.feeds.files.recordings import read_recording
from twin.feeds.times import iso
from twin.service.hindsight import Hindsight
from twin.service.stock import Stock
from twin.stores.entry_list import EntryList
from twin.stores.folder import DataFolder
from twin.stores.journal import Imported, Item
from twin.tracking.pipeline import in_records

_NAMED_LOADS = 50  # Of those that are rejected for one cause.


class Import:
    """``items`` are in order of time, after all that is rejected. Take ``records`` once."""

    def __init__(
        self,
        folder: DataFolder,
        name: str,
        by: str,
        newest_ts: float | None,
        is_booked: bool = False,
    ) -> None:
        """``newest_ts`` is that of the folder. A file of tickets or shipments ``is_booked``."""
        self._is_booked = is_booked
        self._folder, self._name, self._by, self._newest_ts = folder, name, by, newest_ts
        self.entry: Entry | None = None
        """To withdraw it by. There is none if nothing was new."""
        self.counts = Counter[str]()
        """Of the readings that are ``new``, ``known``, or ``expired`` from the journal."""
        self.rejected: dict[str, list[Rejected]] = {}
        """By cause: the first few, of ``counts[cause]``."""

    def records(self, items: Iterable[Item]) -> Iterator[Imported]:
        """A recording with no new reading has no new rejections either."""
        new_items, rejections = self._new_items(items), list[Item]()
        for item in new_items:
            if isinstance(item, Reading):
                self.entry = Entry.new(
                    IMPORT, self._name, item.ts, self._by, self._is_booked or None
                )
                plant = None if self._is_booked else self._folder.plant()
                for record in in_records(chain(rejections, [item], new_items), plant):
                    yield record._replace(entry=self.entry)
                return
            rejections += [item] * (not self._is_booked)

    def summary(self) -> str:
        new, known, expired = (self.counts[kind] for kind in ("new", "known", "expired"))
        said = [f"{new:,} new" + (f", as entry {self.entry.id}" if self.entry else "")]
        said += [f"{known:,} there already"] * bool(known)
        said += [f"{expired:,} older than the journal, and left out"] * bool(expired)
        said += [f"{self.counts[cause]:,} rejected ({cause})" for cause in self.rejected]
        return "; ".join(said)

    def _new_items(self, items: Iterable[Item]) -> Iterator[Item]:
        entries, expired_ts = EntryList(self._folder), self._folder.first_checkpoint().mark.ts
        known: _StoredReadings | None = None
        for item in items:
            if isinstance(item, Rejected):
                self.counts[item.cause] += item.times
                if self.counts[item.cause] <= (_NAMED_LOADS if self._is_booked else 3):
                    self.rejected.setdefault(item.cause, []).append(item)
                yield item
                continue
            if item.signal in ENTRIES:
                is_known = entries.has(id_of(item))
            else:
                known = known or self._known_from(item.ts)
                is_known = known.has(item)
            is_expired = item.ts <= expired_ts and item.signal not in BOOKED
            kind = "known" if is_known else "expired" if is_expired else "new"
            self.counts[kind] += 1
            if kind == "new":
                yield item

    def _known_from(self, ts: float) -> "_StoredReadings":
        newest_ts, tomorrow_ts = self._newest_ts, time.time() + DAY_S
        if newest_ts is not None and ts > max(tomorrow_ts, newest_ts + 7 * DAY_S):
            raise InputError(
                f"{self._name}: its readings begin at {iso(ts)}, which is in the future, and the "
                f"data folder ends at {iso(newest_ts)}; check the file's dates"
            )
        return _StoredReadings(Hindsight.before(self._folder, ts).readings())


class FileImport:
    """A file of any kind. If it is refused, that is raised here, before anything is handed in."""

    def __init__(
        self, folder: DataFolder, path: Path, by: str, options: ReadOptions, only_book: bool = False
    ) -> None:
        plant, newest_ts = folder.plant(), folder.status()["newest_ts"]
        self._book = book = read_book(path, plant, options, only_book)
        self._import = Import(folder, path.name, by, newest_ts, is_booked=bool(book))
        if book:
            self._items = [*book.items, *Stock(folder).shipments(book.outgoing)]
            self._items.sort(key=lambda item: item.ts if isinstance(item, Reading) else 0.0)
        records = self._import.records(
            self._items if book else read_recording(path, plant, options)
        )
        self.parts = chain(list(islice(records, 1)), records)
        """Take them once."""

    def said(self) -> list[str]:
        """After the parts are taken: a summary, and then what was left out or is in doubt."""
        said, rejected = [self._import.summary()], self._import.rejected
        if self._book:
            readings = [item for item in self._items if isinstance(item, Reading)]
            for kind in TICKET, SHIPMENT:
                values = [
                    r.value for r in readings if r.signal == kind and isinstance(r.value, dict)
                ]
                mass_t = sum(sum(value.values()) for value in values) / 1000
                if count := len(values):
                    said.append(f"it holds {count:,} {kind}{'s' * (count > 1)}, of {mass_t:,.2f} t")
        said += [f"{cause}: {each.detail}" for cause in rejected for each in rejected[cause]]
        return said + [f"in doubt: {doubt}" for doubt in (self._book.doubts if self._book else ())]


class _StoredReadings:
    """The folder's own readings. Ask in order of time."""

    def __init__(self, readings: Iterator[Reading]) -> None:
        self._readings = (reading for reading in readings if reading.signal not in ENTRIES)
        self._next = next(self._readings, None)
        self._ms, self._now = -math.inf, dict[tuple[str, str], list[object]]()

    def has(self, reading: Reading) -> bool:
        if (ms := round(1000 * reading.ts)) != self._ms:
            self._ms, self._now = ms, {}
            while self._next and (own_ms := round(1000 * self._next.ts)) <= ms:
                if own_ms == ms:
                    self._now.setdefault(self._next[1:3], []).append(
                        (self._next.value, self._next.tag)
                    )
                self._next = next(self._readings, None)
        return (reading.value, reading.tag) in self._now.get(reading[1:3], ())
