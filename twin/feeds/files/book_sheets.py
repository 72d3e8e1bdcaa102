"""A weighbridge's export, or a list of shipments: a row for each load, or for each bale."""

import re
import time
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from statistics import median
from typing import NamedTuple

from twin.core.book import Ticket, booking_problem, name_key
from twin.core.errors import InputError, unknown
from twin.core.measures import DAY_S
from twin.core.readings import Reading, Rejected
from twin.feeds import tickets as names
from twin.feeds.files.bale_lists import is_bale_list
from twin.feeds.files.cells import Row
from twin.feeds.files.dates import Stamp, parse_stamp
from twin.feeds.files.input_table import InputTable, matches, open_tables
from twin.feeds.files.lab_sheets import BALE, Laboratory
from twin.feeds.files.masses import Masses
from twin.feeds.files.options import ReadOptions
from twin.feeds.files.timecolumns import TimeColumn
from twin.feeds.files.wide_export import has_values
from twin.feeds.numbers import UnreadableError
from twin.feeds.tagmap import TagMap
from twin.feeds.tickets import KG, mass_place, tidy
from twin.feeds.times import TimeError
from twin.model.plant import Plant

MAX_ROWS = 200_000

_KIND = "product|commodity", "material|(load|waste)?type"
_SITE = "(dropoff|delivery|tipping)?(site|facility)(name)?|plant"
_STATUS = "(ticket)?status|void(ed)?|cancell?ed"
_VOID = "void(ed)?|cancell?ed|deleted|storniert|rejected"
_BALES = f"{BALE}|bale(id|number)?s"
_TEXTS = (
    *names.SENDERS,
    *names.TIMES,
    names.NUMBER,
    names.DATE,
    names.BUYER,
    names.SHIPMENT,
    _BALES,
    *_KIND,
)
_MASSES = names.NET, names.WEIGHT, names.GROSS, names.TARE

# All assumed.
_AFTERNOON_BEFORE_H = 6  # On a 12-hour clock without AM or PM.
_NET_WITHIN = 0.02  # Of gross less tare.
_LEAST_KG = 200.0  # A usual load of fewer is in tonnes.
_NAMED = 100


class Outgoing(NamedTuple):
    """One row of a shipment. Its bales are as the file names them."""

    place: str
    ts: float
    buyer: str
    number: str | None
    product: str | None
    bales: list[str]
    mass_kg: float | None


@dataclass
class BookFile:
    items: list[Reading | Rejected] = field(default_factory=list)
    outgoing: list[Outgoing] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """What was taken although it may be wrong, as sentences."""


def is_book(table: InputTable, lab: Laboratory, tags: TagMap) -> bool:
    if sum(map(lab.is_class, table.header)) >= 2 or has_values(table, tags):
        return False
    if is_bale_list(table, lab, tags):
        return False
    has_party = table.column(
        names.SUPPLIER, names.CUSTOMER, names.NUMBER, names.BUYER, names.SHIPMENT
    )
    masses = _MASSES if has_party is not None else (names.NET,)
    has_bales = has_party is not None and table.column(_BALES) is not None
    return has_bales or mass_place(table.header, *masses) is not None


def read_book(
    path: Path, plant: Plant, options: ReadOptions, is_needed: bool = False
) -> BookFile | None:
    """``None`` for a file of any other kind, which is refused if a book ``is_needed``."""

    def knows(name: str) -> bool:
        return matches("|".join(_TEXTS), name) or mass_place([name], *_MASSES) is not None

    tags, found = TagMap(plant), BookFile()
    lab = Laboratory(plant, tags, options)
    try:
        tables = [t for t in open_tables(path, knows, options) if is_book(t, lab, tags)]
    except InputError:
        if is_needed:
            raise
        return None  # The reader of recordings says what is wrong.
    if is_needed and not tables:
        raise InputError(
            f"{path}: holds no tickets, which need columns such as Date, Supplier and Net (kg)"
        )
    for table in tables:
        _Sheet(table, plant, lab, options, found).read()
    if tables and not (found.outgoing or any(isinstance(each, Reading) for each in found.items)):
        examples = {each.cause: each.detail for each in found.items if isinstance(each, Rejected)}
        raise InputError(f"{path}: holds no load that can be used", *examples.values())
    return found if tables else None


class _Sheet:
    def __init__(
        self, table: InputTable, plant: Plant, lab: Laboratory, options: ReadOptions, into: BookFile
    ) -> None:
        self._table, self._plant, self._lab, self._options = table, plant, lab, options
        self._into, self._masses = into, Masses(table, options)
        self._rows_by_warning: dict[str, list[int]] = defaultdict(list)
        self._net = mass_place(table.header, names.NET, names.WEIGHT)
        self._ends = [mass_place(table.header, each) for each in (names.GROSS, names.TARE)]
        self._date = table.column(names.DATE)
        if (clock := table.column(*names.TIMES, names.DATE)) is None:
            raise InputError(f"{table.name}: has no column of times, such as Date or Time in")
        self._times = TimeColumn(table, clock, plant.zone, options, self._date)
        self._rows = self._of_the_site()
        self._lacks_pm = self._has_half_days()
        has_buyers = table.column(names.BUYER, names.SHIPMENT, _BALES) is not None
        self._is_outbound = has_buyers and table.column(names.SUPPLIER) is None

    def read(self) -> None:
        table, sender = self._table, self._table.column(*names.SENDERS, *_KIND)
        if not self._is_outbound and table.column(*names.SENDERS) is None:
            stands_in = "is unknown" if sender is None else f"is its {table.header[sender]!r}"
            self._warn(f"no column names the supplier, so each load's {stands_in}")
        buyer, direction = table.column(names.BUYER, *names.SENDERS), table.column(names.DIRECTION)
        number, status = table.column(names.SHIPMENT, names.NUMBER), table.column(_STATUS)
        kind, bales = table.column(*_KIND), table.column(_BALES)
        firsts: dict[object, int] = {}
        numbers, unit = Counter[tuple[str, float]](), None
        for row in self._rows:
            place, own = table.place(row.line), _text(row, number) or None
            try:
                if row.problem:
                    raise UnreadableError("unreadable line", row.problem)
                if self._is_void(row, status):
                    raise UnreadableError("void", "the ticket is marked as void")
                ts, mass = self._time(row), self._mass(row)
                unit = unit or (mass and not mass[1] and self._unit()) or None
                kg = mass and mass[0] * KG[mass[1] or unit or "kg"]
                said = ts, own, kg, _text(row, sender), _text(row, kind), _text(row, bales)
                if (first := firsts.setdefault(said, row.line)) != row.line:
                    raise UnreadableError(
                        "duplicate", f"repeats {table.place(first).split(', ')[-1]}"
                    )
                if self._is_outbound or matches(names.OUTBOUND, _text(row, direction)):
                    named = list(filter(None, map(str.strip, re.split("[,;|]", _text(row, bales)))))
                    product = self._product(_text(row, kind), is_needed=not named)
                    out = place, ts, _text(row, buyer), own, product, named, kg
                    self._into.outgoing.append(Outgoing(*out))
                    continue
                if kg is None:
                    raise UnreadableError(
                        "bad ticket", "the net mass is missing, or is not a number"
                    )
                if own:
                    numbers[key := (name_key(own), ts // DAY_S)] += 1
                    if numbers[key] > 1:
                        own = f"{own} ({numbers[key]})"
                        self._warn_of_row(
                            row, "a ticket's number comes again with other figures; both count"
                        )
                ticket = Ticket(ts, _text(row, sender) or "Unknown", round(kg, 3), own).reading()
                if problem := booking_problem(ticket):
                    raise UnreadableError("bad ticket", problem)
                self._into.items.append(ticket)
            except UnreadableError as error:
                self._into.items.append(error.rejected(place))
            except TimeError as error:
                self._into.items.append(Rejected("bad time", f"{place}: {error}"))
        word = "line" if table.separator else "row"
        for doubt, lines in self._rows_by_warning.items():
            listed = ", ".join(map(str, lines[:_NAMED])) + ", and more" * (len(lines) > _NAMED)
            self._warn(f"{doubt} ({len(lines):,} in all: {word}{'s' * (len(lines) > 1)} {listed})")

    def _warn(self, text: str) -> None:
        sheet = f"sheet {self._table.sheet!r}: " if self._table.sheet else ""
        self._into.doubts.append(sheet + text)

    def _warn_of_row(self, row: Row, text: str) -> None:
        self._rows_by_warning[text].append(row.line)

    def _of_the_site(self) -> list[Row]:
        table, wanted = self._table, self._options.site
        rows, site = list(islice(table.rows(), MAX_ROWS + 1)), table.column(_SITE)
        if len(rows) > MAX_ROWS:
            raise InputError(f"{table.name}: has over {MAX_ROWS:,} rows; split the file")
        sites = Counter(filter(None, (_text(row, site) for row in rows)))
        if wanted and name_key(wanted) not in map(name_key, sites):
            problem = unknown("site", wanted, sites) if sites else "it has no column of sites"
            raise InputError(f"--site: {table.name}: {problem}")
        if not wanted and len(sites) > 1:
            listed = ", ".join(f"{name[:80]!r} ({count:,})" for name, count in sites.most_common(8))
            self._warn(f"the loads of several sites all count: {listed}; choose one with --site")
        return [r for r in rows if not wanted or name_key(_text(r, site)) == name_key(wanted)]

    def _is_void(self, row: Row, status: int | None) -> bool:
        is_flag = status is not None and matches(_VOID, self._table.header[status])
        return matches(f"{_VOID}|y(es)?|true|1|x" if is_flag else _VOID, _text(row, status))

    def _product(self, text: str, is_needed: bool) -> str | None:
        product = self._lab.streams.get(text)
        if product not in self._plant.products and is_needed:
            problem = unknown("product", text, self._plant.products)
            raise UnreadableError("unknown product", problem if text else "it names no product")
        return product if product in self._plant.products else None

    # Times

    def _has_half_days(self) -> bool:
        """Whether the hours run from 1 to 12 over several days, with no AM or PM."""
        stamps, cells = [], [row.cells[self._times.column] for row in self._rows]
        for row in self._rows:
            with suppress(TimeError):
                stamps.append(self._times.stamp(row))
        hours, days = {s.clock_s // 3600 for s in stamps}, {(*s.days.values(),) for s in stamps}
        is_marked = any(re.search(r"\d ?[ap]\.? ?m\b", cell, re.IGNORECASE) for cell in cells)
        if is_marked or len(days) < 3 or not {1, 2, 10, 11} <= hours <= {*range(1, 13)}:
            return False
        self._warn(
            "all times lie from 1:00 to 12:59, so they seem to lack AM and PM. They are taken as "
            f"of {self._times.zone}, and those before {_AFTERNOON_BEFORE_H}:00 as the afternoon"
        )
        return True

    def _time(self, row: Row) -> float:
        times, day = self._times, _text(row, self._date)
        stamp = times.stamp(row) if row.cells[times.column] or not day else parse_stamp(day)
        is_date = times.column == self._date or ":" not in row.cells[times.column]
        if is_date and not stamp.clock_s and stamp.offset_s is None:
            self._warn_of_row(row, "a load without a time of day is taken to be from 12:00")
            stamp = stamp._replace(clock_s=DAY_S / 2)
        elif self._lacks_pm:
            is_pm = stamp.clock_s < 3600 * _AFTERNOON_BEFORE_H
            stamp = Stamp(stamp.days, stamp.clock_s + is_pm * DAY_S / 2)
        if day and (apart := abs(times.day(stamp) - times.day(dated := parse_stamp(day)))):
            used = "the date's day is used" if apart > 1 else "one day apart, and the time is used"
            self._warn_of_row(row, f"the time is of another day than the date: {used}")
            stamp = stamp._replace(days=dated.days) if apart > 1 else stamp
        if (ts := times.instant(stamp)) > time.time() + DAY_S:
            self._warn_of_row(row, "the time is in the future")
        return ts

    # Masses

    def _amount(self, row: Row, column: int | None) -> tuple[float, str] | None:
        if (mass := self._masses.read(row, column)) and mass[1] == "ton":
            is_us = self._plant.units_of_measure == "US"
            return mass[0], "short_ton" if is_us else self._unit(is_ton=True)
        return mass

    def _mass(self, row: Row) -> tuple[float, str] | None:
        net, gross, tare = (self._amount(row, column) for column in (self._net, *self._ends))
        if not (gross and tare and tare[0] and gross[1] == tare[1]):
            return net
        rest = gross[0] - tare[0], gross[1]
        if net:
            ratio = KG[net[1]] / KG[rest[1]] if net[1] and rest[1] else 1.0
            if abs(net[0] * ratio - rest[0]) > _NET_WITHIN * abs(rest[0]):
                self._warn_of_row(row, "the net mass is not gross minus tare; the net mass is used")
            elif not net[1]:
                return net[0], rest[1]
        return net or rest

    def _unit(self, is_ton: bool = False) -> str:
        """Of masses that name none. Kilograms and pounds cannot be told apart by their size."""
        if self._options.mass_unit:
            return self._options.mass_unit
        if not is_ton and self._plant.units_of_measure == "metric" and self._net is not None:
            masses = filter(None, (self._masses.read(row, self._net) for row in self._rows))
            if (
                median([number for number, unit in masses if number and not unit] or [_LEAST_KG])
                < _LEAST_KG
            ):
                self._warn("the masses have no unit, and are taken to be in tonnes")
                return "t"
        problem = "a ton may be metric or short" if is_ton else "the masses have no unit"
        raise InputError(
            f"{self._table.name}: {problem}; give it in the heading, as in Net (kg), "
            f"or with --mass-unit {', '.join(KG)}"
        )


def _text(row: Row, column: int | None) -> str:
    return "" if column is None else tidy(row.cells[column])
