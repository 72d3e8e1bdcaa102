"""A historian's export with a column for each tag, and perhaps for its quality and its time."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

from twin.core.errors import InputError
from twin.core.readings import BY_MATERIAL, EVENTS, Reading, Rejected
from twin.feeds.files.cells import Row
from twin.feeds.files.export_rows import BadRow, Export
from twin.feeds.files.input_table import InputTable, folded, matches, split_unit
from twin.feeds.files.long_export import name_column
from twin.feeds.files.options import ReadOptions
from twin.feeds.files.quality_columns import (
    QUALITY,
    STATUS,
    is_of,
    named,
    warn_of_missing,
    without_value,
)
from twin.feeds.files.series_keys import SeriesKeys, measurement_column
from twin.feeds.files.timecolumns import (
    TimeColumn,
    find_times,
    holds_times,
    is_time_name,
    look_like_times,
)
from twin.feeds.tag_values import says_no_value
from twin.feeds.tagmap import MAX_NAMES, Route, TagMap
from twin.model.plant import Plant

log = logging.getLogger(__name__)

_TIME = "(source)?(time|timestamp|datetime|ts|zeit|zeitstempel)(utc)?"
_DATE = "date|datum"
_FLAG = f"({QUALITY}|{STATUS})"


class _TagColumns(NamedTuple):
    name: str
    route: Route
    parts: list[tuple[str, int]]
    """Its column, or the column of each material."""
    quality: int | None
    time: int | None
    """``None`` where it has the time of the row."""


def tag_of(heading: str, tags: TagMap) -> tuple[str, str] | None:
    """The tag of a column, and its material if the heading is like ``feed/composition/pet``."""
    bare = split_unit(heading)[0]
    plain = split_unit(without_value(heading))[0]
    for name in (
        heading,
        bare,
        bare.replace(" ", "_").replace(".", "/"),
        without_value(bare),
        plain,
    ):
        if tags.route(name):
            return name, ""
        if parts := re.fullmatch(r"(.{1,200})[/.]([^/.]+)", name):
            route = tags.route(parts[1])
            if route and route.signal in BY_MATERIAL and not matches(f"{_FLAG}|{_TIME}", parts[2]):
                return parts[1], parts[2]
    return None


def has_values(table: InputTable, tags: TagMap) -> bool:
    """Whether a table is an export, wide or long."""
    return name_column(table, tags) is not None or any(tag_of(n, tags) for n in table.header)


class WideExport(Export):
    def __init__(self, table: InputTable, plant: Plant, tags: TagMap, options: ReadOptions) -> None:
        super().__init__(table, plant, tags, options)
        header = table.header
        self._times = find_times(table, plant.zone, options, lambda name: bool(tags.route(name)))
        taken = {*self._times.columns, self._bale_column}
        self._free = [i for i, name in enumerate(header) if not tag_of(name, tags)]
        self._flag_columns = [i for i in self._free if _has_role(header[i], _FLAG)]
        self._time_columns = [
            i
            for i in self._free
            if _has_role(header[i], f"{_TIME}|{_DATE}")
            or is_time_name(_stem(header[i]))
            or (not header[i] and look_like_times(self._head[:1], i))
        ]
        roles = {*self._flag_columns, *self._time_columns}
        self._value_columns = [i for i in range(len(header)) if i not in roles]
        declared = {(tag.quality or "").casefold() for tag in plant.mapped_tags.values()}
        spare = [
            i
            for i in self._free
            if header[i] and i not in taken and header[i].casefold() not in declared
            if not (matches(rf"{_FLAG}|.+quality", header[i]) or i in self._time_columns)
        ]
        self._keys = SeriesKeys(table, tags, plant.mapped_tags, spare)
        if (i := measurement_column(table)) is not None:
            fields = tuple(header[i] for i in range(len(header)) if i not in taken)
            others = {header[i] for i in self._keys.columns}
            own = tuple(name for name in fields if name not in others)
            self._keys.fields = {row.cells[i]: own for row in self._head}
        self._used = taken | ({*self._keys.columns} if self._keys.is_influx else set())
        self._columns = lru_cache(MAX_NAMES)(self._find_columns)
        self._quality_of = cache(self._find_quality)
        self._time_of = cache(self._find_time)
        self._warn = cache(lambda text: log.warning("%s: %s", table.name, text))
        self._has_tags = False
        self._passes: list[int | None] = []
        """The table is read once for each column of times that a tag has."""

    def readings(self) -> Iterator[Reading | Rejected]:
        keys = {self._keys.key(row) for row in self._head} or {("",) * len(self._keys.columns)}
        if not [tag for key in sorted(keys) for tag in self._columns(key)] and self._keys.columns:
            self._passes.append(None)  # The series that is mapped may come later.
        for count, column in enumerate(self._passes):  # It may grow meanwhile.
            yield from self._with_time(column, is_first=count == 0)
        self._keys.check()
        self._report_unused_columns()
        self._finish()

    def _with_time(self, column: int | None, is_first: bool) -> Iterator[Reading | Rejected]:
        """The values that have their time in one column."""
        table, keys, times, rows = self._table, self._keys, self._times, self._table.rows()
        if column is not None:
            self._used.add(date := self._date_of(column))
            times = TimeColumn(table, column, self._plant.zone, self._options, date)
            rows = self._rows_with_new_values(column, is_first)
        for timed in self._spread(self._timed(rows, times, self._series), times):
            row = timed.row
            columns = self._columns(keys.key(row))
            if isinstance(timed, BadRow):
                own = (tag for tag in columns if tag.time == column and _is_filled(row, tag))
                lost = [] if row.problem else [tag.route.own(timed.rejected) for tag in own]
                yield from lost or [timed.rejected]
                continue
            for name, route, parts, quality, time in columns:
                if time != column:
                    continue
                values = {part: self._value(row, i, route) for part, i in parts if row.cells[i]}
                if not values and (quality is None or not self._ends(row, route, quality, columns)):
                    continue
                raw = values.get("", values or None)
                if raw is values:  # One word such as Bad Input spoils the whole analysis.
                    raw = next(filter(says_no_value, values.values()), values)
                if values:
                    field = table.header[parts[0][1]] if keys.is_influx else name.split(",")[0]
                    keys.watch(route, field, timed.stated_ts, row, raw)
                good = quality is None or self._flags.of(
                    route, table.header[quality], row.cells[quality]
                )
                yield self._read(route, name, timed, raw, good)

    def _series(self, row: Row) -> str:
        """Only what the tag map tells apart: a column such as ``line`` may count the rows."""
        columns = self._columns(self._keys.key(row)) if self._keys.columns else []
        return columns[0].name if columns else ""

    def _rows_with_new_values(self, time: int, with_problems: bool) -> Iterator[Row]:
        """A short series ends in empty cells, and a logger repeats a value with its old time."""
        above: list[str] = []
        for row in self._table.rows():
            tags = [tag for tag in self._columns(self._keys.key(row)) if tag.time == time]
            own = [i for tag in tags for i in (tag.quality, *dict(tag.parts).values())]
            cells = [row.cells[i] for i in (time, *own) if i is not None]
            if with_problems if row.problem else any(cells) and cells != above:
                above = cells
                yield row

    def _ends(self, row: Row, route: Route, quality: int, columns: list[_TagColumns]) -> bool:
        """Whether a flag without a value is bad, and not meant for another value of its row."""
        name = self._table.header[quality]
        if route.signal in EVENTS or self._flags.peek(route, name, row.cells[quality]).verdict():
            return False
        others = (tag for tag in columns if tag.quality == quality)
        return not (matches(_FLAG, name) and any(_is_filled(row, tag) for tag in others))

    def _find_columns(self, key: tuple[str, ...]) -> list[_TagColumns]:
        table, keys = self._table, self._keys
        by_tag: dict[str, list[tuple[str, int]]] = defaultdict(list)
        for index, heading in enumerate(table.header):
            found = tag_of(heading, self._tags)
            if keys.is_influx:
                is_field = index not in {*keys.columns, *self._times.columns}
                is_field &= not matches(QUALITY, heading) or bool(found)
                found = tag_of(keys.name(key, heading), self._tags) if is_field else None
            elif keys.columns:
                name, part = found or (split_unit(heading)[0], "")
                found = (name, part) if self._tags.route(name := keys.name(key, name)) else None
            if found:
                by_tag[found[0]].append((found[1], index))
        columns = []
        for name, parts in by_tag.items():
            route = self._tags.route(name)
            assert route
            if len(dict(parts)) < len(parts):
                raise InputError(f"{table.name}: two columns are called {name!r}; remove one")
            for _, index in parts:
                unit = split_unit(without_value(table.header[index]))[1]
                self._check_unit(route, unit or table.units[index].strip("[]() "))
            part, index = parts[-1]
            owner = name if part else table.header[index]
            quality, time = self._quality_of(route, owner, index), self._time_of(owner, index)
            self._used |= {quality, time, *dict(parts).values()}
            self._has_tags = True
            self._passes += [] if time in self._passes else [time]
            columns.append(_TagColumns(name, route, parts, quality, time))
        return columns

    def _find_quality(self, route: Route, owner: str, column: int) -> int | None:
        """The column that the tag names, or that is called after it, or that stands beside it."""
        header = self._table.header
        declared = named(header, route)
        own = [i for i in self._flag_columns if is_of(header[i], owner, _FLAG)]
        if declared and header.count(declared) == 1:
            return header.index(declared)
        bare = [i for i in self._flag_columns if matches(rf"{_FLAG}\d*", header[i])]
        if declared:
            own, bare = [], [i for i, name in enumerate(header) if name == declared]
        elif route.tag.quality:
            warn_of_missing(self._table.name, route)
        is_repeated = len({_stem(header[i]) for i in bare}) < len(bare)
        if is_repeated:
            is_before = bare[0] < self._value_columns[0]
            onward = range(column - 1, -1, -1) if is_before else range(column + 1, len(header))
            beside = next((i for i in onward if i not in self._time_columns), None)
            bare = [i for i in bare if i == beside]
        elif route.signal in EVENTS:  # In a list of bales, it is the bale's quality.
            bare = []
        columns = {header[i]: i for i in own or bare}
        name = self._flags.best(route, {name: self._sample(i) for name, i in columns.items()})
        if name is None:
            return None
        is_sure = (own or is_repeated) and not folded(name).endswith("status")
        if not (is_sure or declared or route.tag.good):
            # The status may be a machine's, and the quality a product's.
            codes = set(self._sample(columns[name])) - {""}
            verdicts = {self._flags.peek(route, name, code).verdict() for code in codes}
            is_letters = self._table.column("millitm") is not None
            if not is_letters and (None in verdicts or verdicts == {False}):
                self._warn(
                    f"the column {name[:60]!r} is not taken as a quality flag, since its codes are "
                    "not the usual ones; if it is one, give it as the tag's quality, with good"
                )
                return None
        return columns[name]

    def _find_time(self, owner: str, column: int) -> int | None:
        """The column that is called after the tag, or its neighbour among several of one name."""
        header = self._table.header
        for role, i in product((_TIME, _DATE), self._time_columns):
            # Beside "Run", the column "Run time" may count hours.
            if is_of(header[i], owner, role) and holds_times(self._head, i, self._date_of(i)):
                return i
        stem = _stem(header[self._times.column])
        repeated = [i for i in self._time_columns if _stem(header[i]) == stem]
        if len(repeated) < 2:
            return None
        if repeated[-1] > self._value_columns[-1]:
            return next((i for i in repeated if i > column), None)
        return next((i for i in reversed(repeated) if i < column), None)

    def _date_of(self, time: int) -> int | None:
        """The date column in front of a time column, or else the table's."""
        name = self._table.header[time - 1] if time else ""
        is_own = time - 1 in self._time_columns and _stem(name).endswith(("date", "datum"))
        return time - 1 if is_own else self._times.date_column

    def _report_unused_columns(self) -> None:
        table = self._table
        others = [name for i, name in enumerate(table.header) if name and i not in self._used]
        listed = ", ".join(repr(name[:60]) for name in others[:8])
        listed += f" and {len(others) - 8} more" if len(others) > 8 else ""
        if not self._has_tags:
            raise InputError(
                f"{table.name}: no column is a signal such as feed/rate_tph; map one under [tags] "
                f"in the plant file. The columns beside the time are {listed or 'missing'}. "
                "In a table with a row for each value, call the columns tag and value"
            )
        if others:
            self._warn(f"left out, since they are not in the tag map: {listed}")


def _is_filled(row: Row, tag: _TagColumns) -> bool:
    return any(row.cells[i] for _, i in tag.parts)


def _has_role(heading: str, role: str) -> bool:
    """As its first or its last word."""
    words = _stem(heading).split()
    return any(re.fullmatch(role, "".join(part)) for part in (words[:1], words[-1:], words[-2:]))


def _stem(heading: str) -> str:
    """Programs number the headings that repeat: ``Time``, ``Time.1``."""
    return folded(heading).rstrip("0123456789 ")
