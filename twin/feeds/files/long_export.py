"""A historian's export with a row for each value."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import islice
from operator import itemgetter

from twin.core.errors import InputError
from twin.core.readings import EVENTS, Reading, Rejected
from twin.feeds.files.cells import Row
from twin.feeds.files.export_rows import BadRow, Export, TimedRow
from twin.feeds.files.input_table import InputTable, matches
from twin.feeds.files.options import ReadOptions
from twin.feeds.files.quality_columns import (
    DOUBT,
    QUALITY,
    STATUS,
    flag_field,
    is_of,
    named,
    warn_of_missing,
)
from twin.feeds.files.series_keys import SeriesKeys, measurement_column
from twin.feeds.files.timecolumns import find_times, is_time_name
from twin.feeds.quality import Flag
from twin.feeds.tagmap import MAX_NAMES, Route, TagMap
from twin.model.plant import Plant

NAME = (
    "topic|(tag|var|variable|item|point|signal|sensor|value)(name|path)|tag|variable|messstelle",
    "name|signal|sensor|item|point|metric|path|field|(property)?alias",
    "(tag|item|point|sensor|node|value)id|tagindex",
    "id",
)
VALUE = (
    "(var|tag|int|integer|float|double|string|bool|boolean|real|process)?value"
    "|val|v|(mess)?wert|valeur|valor|waarde"
)
_NULLS = ("", "NULL", r"\N")
_FLAG_WORD = re.compile("(?i:good|bad|uncertain)(?![a-z])")
_WINCC_MARKER = re.compile(r"\$RT_([A-Z]+)\$", re.IGNORECASE)

_FlagKey = tuple[tuple[str, ...], str]
"""A series' key, and the flag's name in small letters."""


def name_column(table: InputTable, tags: TagMap) -> int | None:
    """The column of tag names, if the table is long: the usual one, or the one that has them."""
    if not (values := table.columns(VALUE)):
        return None
    if measurement_column(table) is not None:
        return table.header.index("_field") if "_field" in table.header else None
    usual = [i for pattern in NAME for i in table.columns(pattern)]
    is_clear = table.column(*NAME[:-1]) is not None or any(map(tags.route, table.header))
    others = [] if is_clear else range(len(table.header))
    head = list(islice(table.rows(), 200))
    for i in (i for i in (*usual, *others) if i not in values):
        cells = {row.cells[i] for row in head}  # A row's number may be like a tag's id.
        if any(tags.route(cell) for cell in cells if i in usual[:1] or not cell.isdigit()):
            return i
    return next(iter(usual), None)


class LongExport(Export):
    def __init__(
        self, table: InputTable, plant: Plant, tags: TagMap, options: ReadOptions, names: int
    ) -> None:
        super().__init__(table, plant, tags, options, names)
        header = table.header
        if header.count(header[names]) > 1:
            raise InputError(
                f"{table.name}: has several tables side by side, each with its {header[names]!r}; "
                "put them below each other"
            )
        self._names, self._times = names, find_times(table, plant.zone, options)
        self._values = table.columns(VALUE)  # Ignition has one for each type.
        self._unit = table.column("(eng(ineering)?)?units?(abbreviation)?|uom|einheit")
        self._declared = {t.quality.casefold() for t in plant.mapped_tags.values() if t.quality}
        used = {names, self._bale_column, *self._values, *self._times.columns}
        roles = f"{QUALITY}|{STATUS}|{DOUBT}|qualitydetail|vvalue"
        self._worded = [i for i in range(len(header)) if i not in used and self._is_worded(i)]
        used |= {*self._worded}
        spare = [
            i
            for i, name in enumerate(header)
            if name and i not in used and name.casefold() not in self._declared
            if not (matches(roles, name) or is_time_name(name))
        ]
        self._keys = SeriesKeys(table, tags, plant.mapped_tags, spare)
        # FactoryTalk View lists each name and its index above the table, in rows of four cells.
        listed = table.titles if "TTagIndex" in table.titles[:2] else []
        by_index = zip(listed[5::4], listed[4::4], strict=False)
        self._listed = {index: name for index, name in by_index if not tags.route(index)}
        self._flag_rows: dict[_FlagKey, list[tuple[float, str, Row]]] = defaultdict(list)
        self._quality_columns = cache(self._find_quality_columns)
        self._flag_key = lru_cache(MAX_NAMES)(self._find_flag_key)

    def readings(self) -> Iterator[Reading | Rejected]:
        self._collect_flag_rows()
        rows = (r for r in self._table.rows() if r.cells[self._names].upper() != "$RT_COUNT$")
        held: dict[Route, None] = {}
        flagged: dict[tuple[Route, _FlagKey], str] = {}
        with_value: set[tuple[Route | None, tuple[str, ...], float]] = set()
        gaps = []
        for timed in self._spread(self._timed(rows, self._times, self._name), self._times):
            row = timed.row
            if isinstance(timed, BadRow):
                route = self._tags.route(self._name(row))
                yield route.own(timed.rejected) if route else timed.rejected
                continue
            ts, name, field = timed.ts, timed.name, self._field(row)
            if marker := _WINCC_MARKER.fullmatch(name):
                gaps += [] if marker[1].upper() == "ON" else [ts]
                continue
            route = self._tags.route(name)
            if self._flag_rows:
                key = self._keys.key(row)
                if (key, field.casefold()) in self._flag_rows:
                    if not route or self._keys.is_influx:
                        continue
                else:
                    with_value |= {(route, key, ts), (None, key, ts)}
            if not route:
                refusal = self._tags.read(name, ts, None)
                assert isinstance(refusal, Rejected)
                yield self._placed(refusal._replace(ts=ts), row)
                continue
            column = self._value_column(row)
            raw = None if column is None else self._value(row, column, route)
            if self._unit is not None:
                self._check_unit(route, row.cells[self._unit])
            if route.signal not in EVENTS:
                held[route] = None
            self._keys.watch(route, field, timed.stated_ts, row, raw)
            good: bool | Flag = True
            if flag_key := self._flag_key(route, self._keys.key(row), field):
                flagged[route, flag_key] = name
                good = self._flag_at(route, flag_key, timed.stated_ts)
            for i in () if flag_key else self._quality_columns(route):
                if good is True or (isinstance(good, Flag) and good.verdict()):
                    good = self._flags.of(route, self._table.header[i], row.cells[i])
            yield self._read(route, name, timed, raw, good)
        self._keys.check()
        for (route, flag_key), name in flagged.items():
            is_shared = self._keys.is_influx and matches(QUALITY, flag_key[1])
            owner = None if is_shared else route  # A point's flag is for the fields that it has.
            for ts, code, row in self._flag_rows[flag_key] if route in held else ():
                flag = self._flags.peek(route, flag_key[1], code)
                if (owner, flag_key[0], ts) not in with_value and not flag.verdict():
                    yield self._read(route, name, TimedRow(ts, name, row, ts), None, flag)
        yield from (route.read(route.key, ts, None) for ts in gaps for route in held)
        self._finish()

    def _is_worded(self, column: int) -> bool:
        """Whether its cells are flags by their words, whatever its heading."""
        cells = {row.cells[column] for row in self._head} - {""}
        return bool(cells) and all(map(_FLAG_WORD.match, cells))

    def _field(self, row: Row) -> str:
        return self._listed.get(cell := row.cells[self._names], cell)

    def _name(self, row: Row) -> str:
        field = self._field(row)
        return self._keys.name(self._keys.key(row), field) if self._keys.columns else field

    def _value_column(self, row: Row) -> int | None:
        return next((i for i in self._values if row.cells[i].upper() not in _NULLS), None)

    def _find_quality_columns(self, route: Route) -> list[int]:
        table = self._table
        if own := named(table.header, route):
            return [table.header.index(own)]
        if route.tag.quality:
            warn_of_missing(table.name, route)
        columns = {table.header[i]: i for p in (QUALITY, STATUS) for i in table.columns(p)}
        best = self._flags.best(route, {name: self._sample(i) for name, i in columns.items()})
        worded = [] if route.signal in EVENTS else self._worded  # A bale may be a bad one.
        also = [] if route.tag.good else [*table.columns(DOUBT), *worded]
        return ([columns[best]] if best else []) + [i for i in also if table.header[i] != best]

    def _collect_flag_rows(self) -> None:
        """A flag may have rows of its own, anywhere in the file. So has each field in InfluxDB."""
        keys, names = self._keys, {name.casefold() for name in self._table.header}
        has_own = any(_is_flag(self._field(row)) for row in self._head)
        if not (keys.is_influx or has_own or self._declared - names):
            return
        fields: dict[str, set[str]] = defaultdict(set)

        def flag_rows() -> Iterator[Row]:
            measurement = measurement_column(self._table)
            for row in self._table.rows():
                field = self._field(row)
                if measurement is not None and len(fields) < MAX_NAMES:
                    fields[row.cells[measurement]].add(field)
                if field.casefold() in self._declared or (
                    _is_flag(field) and not self._tags.route(field)
                ):
                    yield row

        times = find_times(self._table, self._plant.zone, self._options)
        for timed in self._timed(flag_rows(), times, self._field):
            if isinstance(timed, TimedRow) and (i := self._value_column(timed.row)) is not None:
                flag_key = keys.key(timed.row), timed.name.casefold()
                self._flag_rows[flag_key].append((timed.ts, timed.row.cells[i], timed.row))
        keys.fields = {measurement: tuple(own) for measurement, own in fields.items()}
        for flag_key, rows in list(self._flag_rows.items()):
            rows.sort(key=itemgetter(0))
            if flag_key[1] not in self._declared and re.fullmatch(r"\d+\.\d*[1-9]", rows[0][1]):
                del self._flag_rows[flag_key]  # The quality of a product.

    def _find_flag_key(self, route: Route, key: tuple[str, ...], field: str) -> _FlagKey | None:
        names = tuple(name for own, name in self._flag_rows if own == key)
        if route.tag.quality:
            name = named(names, route)
        elif self._keys.is_influx:
            name = flag_field(names, field)
        else:
            name = next((name for name in names if is_of(name, field, QUALITY)), None)
        return (key, name) if name else None

    def _flag_at(self, route: Route, flag_key: _FlagKey, ts: float) -> Flag | bool:
        """A field belongs to its own point. A tag's flag holds until its next row."""
        rows = self._flag_rows[flag_key]
        count = bisect_right(rows, ts, key=itemgetter(0))
        if not count or (self._keys.is_influx and rows[count - 1][0] != ts):
            return True
        return self._flags.of(route, flag_key[1], rows[count - 1][1])


@lru_cache(MAX_NAMES)
def _is_flag(field: str) -> bool:
    return matches(f"{QUALITY}|.+quality", field)
