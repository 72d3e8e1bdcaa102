"""A table's column of times, in which other rows settle what one cell leaves open."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cached_property, lru_cache
from itertools import islice, pairwise

from twin.core.errors import InputError
from twin.core.measures import DAY_S
from twin.feeds.files.cells import Row
from twin.feeds.files.dates import ORDERS, Stamp, parse_stamp
from twin.feeds.files.input_table import InputTable, folded, matches
from twin.feeds.files.options import DateOrder, ReadOptions
from twin.feeds.tagmap import MAX_NAMES
from twin.feeds.times import TimeError, in_our_century

DATE_NAME = "(sampl(e|ing)|audit)?date(sampled|taken)?|day|datum|fecha|data|jour"
_TIME_NAMES = (
    "source(time|timestamp)",  # When it was measured, rather than received or stored.
    "(source|event|sampl(e|ing)|audit|local|utc)?"
    "(ts|timestamp|tstamp|datetime|dateandtime|time|timestring)(utc|gmt|local|sampled|taken)?"
    "|sampled(at|on)|zeitstempel|datum(uhr)?zeit|(uhr)?zeit|horodatage|heure|hora|tijd",
    "(time|timestamp|ts|unix|epoch)(time)?(s|ms|seconds)?|t|timeofday|hour(start)?|start(time)?",
    DATE_NAME,
)
_FRACTIONS = {
    "millitm|millis(ec(ond)?s?)?|msecs?|ms|millisekunden": 1000,
    "micros(ec(ond)?s?)?|usecs?": 1_000_000,
    "(timestamp)?nano(s|seconds?|offset)|offsetinnanos": 1_000_000_000,
}
_ORDER_FROM_ROWS = 20_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_JITTER_S = 60.0
"""A step back that is this small is rows out of order, not the clocks going back."""
_CLEARLY_SHORTER = 4
_DOTTED = re.compile(r"\d\. ?\d\d?\. ?\d")


class TimeColumn:
    """Turns the cells of one column into Unix seconds. Give it the rows in order.

    The column ``date`` holds the date for cells that have only a time of day.
    """

    def __init__(
        self, table: InputTable, column: int, zone: tzinfo, options: ReadOptions, date: int | None
    ) -> None:
        self._table, self.column = table, column
        self.date_column = None if date == column else date
        self._order = options.date_order
        label = f"{folded(table.header[column])} {folded(table.units[column])}"
        self.zone = options.zone(UTC if {"utc", "gmt"} & set(label.split()) else zone)
        self.fraction: tuple[int, int] | None = None
        """The column with the parts of a second, and how many make one."""
        self._date_above = ""
        self._latest: dict[str, tuple[float, float]] = {}  # By series: its time, and its step.
        self._row_above: tuple[str, float] | None = None
        self._interleaved = False

    def read(self, row: Row, series: str = "") -> float:
        """Raises ``TimeError`` for a bad cell, and ``InputError`` for an ambiguous column."""
        ts = self.instant(self.stamp(row), series)
        if self.fraction and ts % 1 == 0:
            cell, per_s = row.cells[self.fraction[0]], self.fraction[1]
            if re.fullmatch("[0-9]{1,9}", cell) and int(cell) < per_s:
                return ts + int(cell) / per_s
        return ts

    @property
    def columns(self) -> set[int | None]:
        return {self.column, self.date_column, self.fraction[0] if self.fraction else None}

    def can_read(self, rows: list[Row]) -> bool:
        """Whether any of these rows has a date and time. Raises ``InputError`` if ambiguous."""
        for row in rows:
            with suppress(TimeError):
                self.day(_joined(row.cells[self.column], self._date_of(row)))
                return True
        return False

    def stamp(self, row: Row) -> Stamp:
        # People write a date once, on the day's first row.
        self._date_above = self._date_of(row) or self._date_above
        return _joined(row.cells[self.column], self._date_above)

    def instant(self, stamp: Stamp, series: str = "") -> float:
        """In the hour that repeats when the clocks go back, the rows above tell the pass."""
        instants = self.instants(stamp)
        known = series in self._latest
        if known and self._row_above and self._row_above[0] != series:
            self._interleaved = True
        ts = instants[0] if len(instants) == 1 else self._next_in_order(instants, series)
        if known or len(self._latest) < MAX_NAMES:  # A column of ids may name each row anew.
            self._latest[series] = ts, abs(ts - self._latest[series][0]) if known else 0.0
        self._row_above = series, ts
        return in_our_century(ts)

    def instants(self, stamp: Stamp) -> list[float]:
        """Each moment at which the clock showed this: two in the hour that repeats."""
        wall_s = self.day(stamp) * DAY_S + stamp.clock_s
        if stamp.offset_s is not None:
            return [wall_s - stamp.offset_s]
        offsets = _offsets(self.zone, int(wall_s // 900))
        advice = "give the file's zone with --timezone"
        if not offsets:
            raise TimeError(f"the clocks of {self.zone} skip this time; {advice}")
        if stamp.zone_name is None:
            return [wall_s - offset_s for offset_s, _ in offsets]
        if named := [wall_s - s for s, name in offsets if name == stamp.zone_name.upper()]:
            return named
        raise TimeError(f"{stamp.zone_name} is not the time of {self.zone} then; {advice}")

    def day(self, stamp: Stamp) -> int:
        """Days since 1970."""
        days = stamp.days
        if not days:
            raise TimeError("the time has no date")
        if len(days) == len(ORDERS) and len(same := set(days.values())) == 1:
            return same.pop()
        self._order = self._order or self._settle_order()
        if self._order not in days:
            raise TimeError(f"the date is not in the order {self._order} of the others")
        return days[self._order]

    @cached_property
    def newest_first(self) -> bool:
        """Whether more rows step back in time than forward."""
        steps = pairwise(islice(self._wall_times(), _ORDER_FROM_ROWS))
        return sum((after < before) - (after > before) for before, after in steps) > 0

    def _wall_times(self) -> Iterator[float]:
        for _, stamp in self._survey():
            with suppress(TimeError):
                yield self.day(stamp) * DAY_S + stamp.clock_s - (stamp.offset_s or 0)

    def _next_in_order(self, instants: list[float], series: str) -> float:
        sign = -1 if self.newest_first else 1
        floors = []
        if series in self._latest:
            ts, step_s = self._latest[series]
            # Hourly rows show 02:00 twice. In denser rows, that is a duplicate.
            floors.append(sign * ts + (1 if step_s >= 3600 else -_JITTER_S))
        if self._interleaved and self._row_above:
            floors.append(sign * self._row_above[1] - _JITTER_S)
        in_order = instants[::sign]
        later = (ts for ts in in_order if all(sign * ts >= floor for floor in floors))
        return next(later, in_order[-1] if self._interleaved or len(floors) == 1 else in_order[0])

    def _survey(self) -> Iterator[tuple[Row, Stamp]]:
        date = ""
        for row in self._table.rows():
            date = self._date_of(row) or date
            with suppress(TimeError):
                if (stamp := _joined(row.cells[self.column], date)).days and not row.problem:
                    yield row, stamp

    def _settle_order(self) -> DateOrder:
        """The order that makes every date valid. Of several, the one in which days follow on."""
        path_days = dict.fromkeys(DateOrder, 0)
        first_invalid: dict[DateOrder, Row] = {}
        ambiguous: Row | None = None
        above: dict[DateOrder, int] = {}
        for row, stamp in self._survey():
            if stamp.days is above:
                continue
            for order in DateOrder:
                if order not in stamp.days:
                    first_invalid.setdefault(order, row)
                elif order in above:
                    path_days[order] += abs(stamp.days[order] - above[order])
            above = stamp.days
            if not ambiguous and above.get(DateOrder.DMY) != above.get(DateOrder.MDY):
                ambiguous = row
        valid = [order for order in DateOrder if order not in first_invalid]
        if not valid:
            one, other = first_invalid[DateOrder.MDY], first_invalid[DateOrder.DMY]
            raise InputError(
                f"{self._table.place(one.line)}: {self._quoted(one)} is not month first, and "
                f"{self._quoted(other)} in line {other.line} is not day first; "
                "correct one, or choose with --date-order dmy or --date-order mdy"
            )
        shortest = min(path_days[order] for order in valid)
        likely = [order for order in valid if path_days[order] <= _CLEARLY_SHORTER * shortest]
        # 26/03/02 is year first only if nothing else fits, and nobody writes month.day.year.
        if not ambiguous or likely[:2] != [DateOrder.DMY, DateOrder.MDY]:
            return likely[0]
        if _DOTTED.search(self._quoted(ambiguous)):
            return DateOrder.DMY
        raise InputError(
            f"{self._table.place(ambiguous.line)}: {self._quoted(ambiguous)} can be day first or "
            "month first, and no other row shows which; "
            "choose with --date-order dmy or --date-order mdy"
        )

    def _quoted(self, row: Row) -> str:
        return repr(f"{self._date_of(row)} {row.cells[self.column]}".strip()[:60])

    def _date_of(self, row: Row) -> str:
        return "" if self.date_column is None else row.cells[self.date_column]


def is_time_name(name: str) -> bool:
    return matches("|".join(_TIME_NAMES), name)


def find_times(
    table: InputTable,
    zone: tzinfo,
    options: ReadOptions,
    is_tag: Callable[[str], bool] = lambda _: False,
) -> TimeColumn:
    """The first column of times that is not ambiguous, by its name or else by its cells."""
    times = _first_readable(table, zone, options)
    for pattern, per_s in _FRACTIONS.items():
        if (column := table.column(pattern)) is not None and not is_tag(table.header[column]):
            times.fraction = column, per_s
    return times


def _first_readable(table: InputTable, zone: tzinfo, options: ReadOptions) -> TimeColumn:
    named = [index for pattern in _TIME_NAMES for index in table.columns(pattern)]
    head = [row for row in islice(table.rows(), 50) if not row.problem]
    if not named:  # A number is no sign of a time: 46083 may be a day or a weight.
        named = [i for i in range(min(len(table.header), 5)) if look_like_times(head, i)]
    named = named or table.columns(".+(time|timestamp)|time(stamp)?.+")[:1]  # Each tag has its own.
    if not named:
        raise InputError(
            f"{table.name}: has no column of times, such as time or timestamp; "
            f"its first columns are {', '.join(repr(name[:60]) for name in table.header[:4])}"
        )
    date = table.column(DATE_NAME)
    ambiguity = None
    for column in named:
        if column == date and column != named[0] and any(row.cells[named[0]] for row in head):
            continue  # The date alone would put a whole day's rows at midnight.
        times = TimeColumn(table, column, zone, options, date)
        try:
            if times.can_read(head):
                return times
        except InputError as error:
            ambiguity = ambiguity or error
    if ambiguity:
        raise ambiguity
    return TimeColumn(table, named[0], zone, options, date)


def holds_times(rows: list[Row], column: int, date: int | None) -> bool:
    cells = [row.cells[column] for row in rows if row.cells[column]]
    for cell in cells[:20]:
        with suppress(TimeError):
            if parse_stamp(cell).days or (":" in cell and date is not None):
                return True
    return not cells


def look_like_times(rows: list[Row], column: int) -> bool:
    dated = sum(bool(re.search(r"\d\d.*[ T]\d\d?:\d\d", row.cells[column][:80])) for row in rows)
    return 2 * dated > len(rows)


def _joined(time_cell: str, date_cell: str) -> Stamp:
    if not time_cell:
        raise TimeError("the time is missing")
    if date_cell and time_cell.isdecimal() and len(time_cell) <= 2:
        time_cell += ":00"  # A column of hours.
    stamp = parse_stamp(time_cell)
    if stamp.days or not date_cell:
        return stamp
    return stamp._replace(days=parse_stamp(date_cell).days)


@lru_cache(maxsize=4096)
def _offsets(zone: tzinfo, quarter_hour: int) -> tuple[tuple[float, str | None], ...]:
    """The offsets, with their names, under which a zone's clocks show this quarter of an hour."""
    wall = (_EPOCH + timedelta(minutes=15 * quarter_hour)).replace(tzinfo=zone)
    first, second = (
        ((moment.utcoffset() or timedelta()).total_seconds(), moment.tzname())
        for moment in (wall, wall.replace(fold=1))
    )
    if first[0] == second[0]:
        return (first,)
    return (first, second) if first[0] > second[0] else ()
