"""The book: tickets, shipments, stocktakes, closed months, maintenance and handover notes.

The folder's writer keeps them by kind and day, so a month is read without the years before it.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any, NamedTuple

from twin.core.book import Lot, Shipment, Ticket, lots_of, name_key
from twin.core.entries import Entry, as_amended, withdrawals
from twin.core.measures import DAY_S
from twin.core.readings import AT_THEIR_TIME, BOOKED, CLOSING, SHIPMENT, TICKET
from twin.model.renaming import Renames
from twin.stores.entry_list import EntryList, Journalled
from twin.stores.folder import DataFolder

BOOK = "book "
"""Before a kind and a day, it is the key of a document of the series."""

_KINDS = {*BOOKED, *AT_THEIR_TIME}
_SUMS = "sums"
_SAME_LOAD_S = 6 * 3600  # Some weighbridges count from 1 each day.


class ResolvedBook(NamedTuple):
    entries: list[Entry]
    """Those that count, as amended."""
    replaced: dict[str, str]
    """By id: the later ticket or shipment that has the same number."""
    refused: dict[str, str]
    """By id: why a shipment or a closing does not count."""


def resolve(journalled: Iterable[Journalled]) -> ResolvedBook:
    """Only the order of the entries decides, so two people cannot both ship one bale."""
    journalled = list(journalled)
    withdrawn = withdrawals(each.entry for each in journalled)
    amended = as_amended([each.entry for each in journalled], withdrawn)
    kept: dict[str, Entry] = {}
    numbered: dict[tuple[str, str], list[str]] = defaultdict(list)
    replaced: dict[str, str] = {}
    for _, first, import_id in journalled:
        if first.kind not in _KINDS or first.id in withdrawn or import_id in withdrawn:
            continue
        kept[first.id] = entry = amended.get(first.id, first)
        if entry.kind in (TICKET, SHIPMENT) and entry.ref:
            for key in (same := numbered[entry.kind, name_key(entry.ref)]):
                if key in kept and _is_same_load(kept[key], entry):
                    replaced[kept.pop(key).id] = entry.id
            same.append(entry.id)
    taken: dict[str, Entry] = {}
    refused: dict[str, str] = {}
    for entry in kept.values():
        needs = [f"bale {lot.bale}" for lot in lots_of(entry.value) if lot.bale]
        needs += [f"the month {entry.ref}"] * (entry.kind == CLOSING)
        if gone := next((each for each in needs if each in taken), None):
            done = "closed" if entry.kind == CLOSING else "shipped"
            refused[entry.id] = f"{gone} is {done} already, by entry {taken[gone].id}"
        else:
            taken |= dict.fromkeys(needs, entry)
    return ResolvedBook([e for e in kept.values() if e.id not in refused], replaced, refused)


def _is_same_load(one: Entry, other: Entry) -> bool:
    """Two weighbridges may give one number to two loads."""
    is_alike = name_key(one.source) == name_key(other.source) or one.value == other.value
    return is_alike and abs(one.ts - other.ts) <= _SAME_LOAD_S


def documents(journalled: Iterable[Journalled]) -> dict[str, Any]:
    """All of the book, as JSON gives it back."""
    days: dict[str, Any] = {}
    for entry in sorted(resolve(journalled).entries, key=lambda entry: entry.ts):
        days.setdefault(_key(entry.kind, entry.ts), []).append(list(entry))
        if entry.kind == SHIPMENT:
            sums = days.setdefault(_key(_SUMS, entry.ts), {})
            for key, kg in _by_product([Shipment.of(entry)]).items():
                sums[key] = sums.get(key, 0.0) + kg
    return days


def _key(kind: str, ts: float) -> str:
    return f"{BOOK}{kind} {int(min(max(ts // DAY_S, 0), 99_999)):05d}"


def _by_product(shipments: Iterable[Shipment]) -> dict[str, float]:
    """Kilograms by product."""
    sums: dict[str, float] = defaultdict(float)
    for product, _, kg in chain.from_iterable(each.lots for each in shipments):
        sums[product] += kg
    return sums


class BookKeeper:
    """The writer's end."""

    def __init__(self, folder: DataFolder, entries: EntryList) -> None:
        self._entries, self._stored = entries, dict(folder.series().documents(BOOK))
        self._is_current = False

    def note(self, new: Iterable[Entry]) -> None:
        self._is_current &= not any(entry.kind in _KINDS or entry.target for entry in new)

    def bring_up_to_date(self) -> None:
        """Add the days that have changed to the documents that the series' file lacks."""
        if not self._is_current:
            days = dict.fromkeys(self._stored, ()) | documents(self._entries.by_id.values())
            days = {key: day or None for key, day in days.items()}
            self._entries.unwritten |= {k: v for k, v in days.items() if v != self._stored.get(k)}
            self._stored, self._is_current = days, True


class Book:
    """To read. It includes what still waits in the inbox."""

    def __init__(self, folder: DataFolder) -> None:
        self._series, self._days, self._todays = folder.series(), None, dict[str, str]()
        for version in (each for each in folder.plants() if "renamed_from" in each.text):
            todays = Renames.to_first(folder.plant()).inverse()
            for then, first in Renames.to_first(version.plant()).sources.items():
                self._todays[then] = self._todays[first] = todays.source(first)
        waiting = folder.inbox.waiting()
        if any(each.kind in _KINDS or each.target for each, _ in waiting):
            self._days = documents(EntryList(folder, is_quick=True).with_waiting(waiting).values())

    def entries(self, kind: str, start: float = 0.0, end: float = math.inf) -> list[Entry]:
        """In order of time."""
        days = self._documents(kind, start, end)
        return [e for day in days for fields in day if start <= (e := Entry(*fields)).ts < end]

    def tickets(self, start: float = 0.0, end: float = math.inf) -> list[Ticket]:
        return list(map(Ticket.of, self.entries(TICKET, start, end)))

    def shipments(self, start: float = 0.0, end: float = math.inf) -> list[Shipment]:
        """Under today's ids of their products."""
        return [
            own._replace(lots=tuple(Lot(self._today(lot[0]), *lot[1:]) for lot in own.lots))
            for own in map(Shipment.of, self.entries(SHIPMENT, start, end))
        ]

    def _today(self, product: str) -> str:
        return self._todays.get(product, product)

    def shipped_kg(self, start: float, end: float) -> defaultdict[str, float]:
        """By product."""
        first = min(-(-start // DAY_S) * DAY_S, end)
        last = max(min(end, 1e10) // DAY_S * DAY_S, first)
        edges = _by_product([*self.shipments(start, first), *self.shipments(last, end)])
        sums = defaultdict(float, edges)
        for day in self._documents(_SUMS, first, last - 1) if first < last else ():
            for key, kg in day.items():
                sums[self._today(key)] += kg
        return sums

    def _documents(self, kind: str, start: float, end: float) -> list[Any]:
        first, last = _key(kind, start), _key(kind, min(end, 1e10))
        days: Mapping[str, Any] = (
            self._series.documents(first, last) if self._days is None else self._days
        )
        return [days[key] for key in sorted(days) if first <= key <= last and days[key]]


def conflicts(folder: DataFolder, new: list[Entry], may_replace: bool = False) -> dict[str, str]:
    """By id: the shipments and closings that would not count, if these entries were made now."""
    entries, waiting = EntryList(folder, is_quick=True), folder.inbox.waiting()
    before = resolve(entries.with_waiting(waiting).values())
    after = resolve(entries.with_waiting([*waiting, *((e, None) for e in new)]).values())
    found = {key: why for key, why in after.refused.items() if key not in before.refused}
    for key in () if may_replace else after.replaced.keys() - before.replaced.keys():
        found[key] = f"entry {key} has this number already"
    return found
