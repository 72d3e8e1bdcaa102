"""One measurement in SQLite: its points, and sums by hour and day that are always up to date.

Measurement N has two tables, ``points_N`` and ``sums_N``, in which field M is column ``fM``.
The names stand in ``measurements`` and ``fields``, so that none of them ever enters SQL.
A point's row id is the revision at which it last changed, which is all that the outbox needs.
Beside an hour's sums stands ``crc``, a checksum of its points. The first release left it out.
Times are Unix milliseconds.
"""

import math
import sqlite3
import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, zip_longest
from typing import NamedTuple, Self

from twin.core.series import Point
from twin.stores.protocol import PeriodMs, Rows

_HOUR_MS = 3_600_000
_DAY_MS = 24 * _HOUR_MS
_DELETED_AT_ONCE = 5000
_MAX_ARGUMENTS = 100  # Of a function in SQL.
_PLACES = bytes(range(_MAX_ARGUMENTS))
_OF_SOURCE = "(:source IS NULL OR source = :source)"


class StoredField(NamedTuple):
    column: str
    is_text: bool


class SqliteTable:
    """A measurement, for the length of one transaction."""

    def __init__(self, db: sqlite3.Connection, row: tuple[int, str, int, int]) -> None:
        self._db = db
        self.id, self.name, self.revision, self._sent = row
        query = "SELECT name, id, is_text FROM fields WHERE measurement = ? ORDER BY name"
        self.fields = {
            name: StoredField(f"f{number}", bool(is_text))
            for name, number, is_text in db.execute(query, (self.id,))
        }

    @classmethod
    def all(cls, db: sqlite3.Connection) -> list[Self]:
        return [cls(db, row) for row in db.execute("SELECT * FROM measurements").fetchall()]

    @classmethod
    def find(cls, db: sqlite3.Connection, name: str) -> Self | None:
        row = db.execute("SELECT * FROM measurements WHERE name = ?", (name,)).fetchone()
        return cls(db, row) if row else None

    @classmethod
    def create(cls, db: sqlite3.Connection, name: str) -> Self:
        number = db.execute("INSERT INTO measurements (name) VALUES (?)", (name,)).lastrowid or 0
        db.execute(
            f"CREATE TABLE points_{number} (rev INTEGER PRIMARY KEY,"
            " ts INTEGER NOT NULL, source TEXT NOT NULL, UNIQUE (ts, source))"
        )
        db.execute(
            f"CREATE TABLE sums_{number} (span INTEGER NOT NULL,"
            " ts INTEGER NOT NULL, source TEXT NOT NULL, UNIQUE (span, ts, source))"
        )
        return cls(db, (number, name, 0, 0))

    def numbers(self) -> dict[str, str]:
        """The column of each field that adds up."""
        return {name: field.column for name, field in self.fields.items() if not field.is_text}

    def upsert(self, names: Sequence[str], rows: Rows) -> None:
        """Store rows of time, source and the fields named. An unchanged row keeps its revision."""
        columns = [
            self._column(name, isinstance(value, str))
            for name, value in zip(names, rows[0][2:], strict=True)
        ]
        old, new = ", ".join(columns), ", ".join(f"excluded.{column}" for column in columns)
        self._db.executemany(
            f"INSERT INTO points_{self.id} (rev, ts, source, {old})"
            f" VALUES (?, ?, ?{', ?' * len(columns)}) ON CONFLICT (ts, source)"
            f" DO UPDATE SET rev = excluded.rev, ({old}) = ({new}) WHERE ({old}) IS NOT ({new})",
            ((revision, *row) for revision, row in enumerate(rows, self.revision + 1)),
        )
        self._count(len(rows))

    def insert(self, rows: Iterable[Sequence[object]]) -> None:
        """Store whole rows, as ``select`` gives them, in the place of any with their keys."""
        rows, columns = list(rows), listed(field.column for field in self.fields.values())
        self._db.executemany(
            f"REPLACE INTO points_{self.id} (rev, ts, source{columns})"
            f" VALUES (?, ?, ?{', ?' * len(self.fields)})",
            ((revision, *row) for revision, row in enumerate(rows, self.revision + 1)),
        )
        self._count(len(rows))

    def _count(self, revisions: int) -> None:
        self.revision += revisions
        update = "UPDATE measurements SET revision = ? WHERE id = ?"
        self._db.execute(update, (self.revision, self.id))

    def roll_up(self, changed_ms: Iterable[int]) -> None:
        """Add up anew the hours and days that hold these times, so that no rounding builds up."""
        columns = listed(self.numbers().values())
        if "crc" not in self.types("sums"):
            self._db.execute(f"ALTER TABLE sums_{self.id} ADD crc INTEGER")
        delete = f"DELETE FROM sums_{self.id} WHERE span = :span AND ts = :ts"
        finer = 0
        for span in (_HOUR_MS, _DAY_MS):
            changed_ms = {ts - ts % span for ts in changed_ms}
            buckets = [{"span": span, "ts": ts} for ts in sorted(changed_ms)]
            self._db.executemany(delete, buckets)
            self._db.executemany(
                f"INSERT INTO sums_{self.id} (span, ts, source, crc{columns})"
                f" SELECT :span, :ts, source, {self._sums(finer)}"
                f" FROM {self._rows(finer, ':ts', ':ts + :span')} GROUP BY source",
                buckets,
            )
            finer = span

    def delete(self, before_ms: int, only_sent: bool) -> int:
        """Delete the oldest few points before a time, and say how many."""
        oldest = self._db.execute(  # The + picks the time index.
            f"SELECT rev, ts FROM points_{self.id} WHERE ts < ? AND +rev <= ? ORDER BY ts LIMIT ?",
            (before_ms, self._sent if only_sent else self.revision, _DELETED_AT_ONCE),
        ).fetchall()
        self._db.executemany(f"DELETE FROM points_{self.id} WHERE rev = ?", (r[:1] for r in oldest))
        self.roll_up(ts for _, ts in oldest)
        return len(oldest)

    def select(self, period: PeriodMs, source: str | None, last: int | None) -> Rows:
        columns = listed(field.column for field in self.fields.values())
        newest_first = self._db.execute(
            f"SELECT ts, source{columns} FROM {self._rows(0, *period)} AND {_OF_SOURCE}"
            " ORDER BY ts DESC, source DESC LIMIT :last",
            {"source": source, "last": -1 if last is None else max(last, 0)},
        )
        return newest_first.fetchall()[::-1]

    def sums(self, period: PeriodMs, source: str | None, every_ms: int) -> Rows:
        spans = [span for span in (_DAY_MS, _HOUR_MS) if every_ms % span == 0]
        columns = listed(self.numbers().values())
        parts = " UNION ALL ".join(
            f"SELECT ts, source{columns} FROM {self._rows(*piece)} AND {_OF_SOURCE}"
            for piece in _cover(*period, spans)
        )
        if not parts:
            return []
        # SQL's remainder is negative before 1970.
        bucket = "ts - (ts % :every + :every) % :every" if every_ms else "0"
        return self._db.execute(
            f"SELECT {bucket} AS bucket, source{listed(self.numbers().values(), 'sum({})')}"
            f" FROM ({parts}) GROUP BY 1, 2 ORDER BY 1, 2",
            {"source": source, "every": every_ms},
        ).fetchall()

    def unsent(self, limit: int) -> Iterator[tuple[int, Point]]:
        """Whole points that changed after the last one sent, each with its revision."""
        columns = listed(field.column for field in self.fields.values())
        for revision, *row in self._db.execute(
            f"SELECT rev, ts, source{columns} FROM points_{self.id}"
            " WHERE rev > ? ORDER BY rev LIMIT ?",
            (self._sent, limit),
        ):
            yield revision, self._point(*row)

    def count_unsent(self, limit: int, up_to: int | None = None) -> int:
        rows = f"SELECT 1 FROM points_{self.id} WHERE rev > ? AND rev <= ? LIMIT ?"
        bounds = self._sent, self.revision if up_to is None else up_to, limit
        return self._db.execute(f"SELECT count(*) FROM ({rows})", bounds).fetchone()[0]

    def days(self) -> list[PeriodMs]:
        query = f"SELECT DISTINCT ts FROM sums_{self.id} WHERE span = {_DAY_MS} ORDER BY ts"
        return [(ts, ts + _DAY_MS) for (ts,) in self._db.execute(query)]

    def points(self, period: PeriodMs) -> list[Point]:
        return [self._point(*row) for row in self.select(period, None, None)]

    def is_consistent(self, days: PeriodMs) -> bool:
        """Whether the points still have their sums. SQLite itself does not see a changed value."""
        kinds = {f.column: "TEXT" if f.is_text else "REAL" for f in self.fields.values()}
        keys = {"rev": "INTEGER", "ts": "INTEGER", "source": "TEXT"}
        newest = self._db.execute(f"SELECT max(rev) FROM points_{self.id}").fetchone()[0]
        if self.types("points") != keys | kinds or (newest or 0) > self.revision:
            return False
        crc = "crc" if "crc" in self.types("sums") else "NULL"
        for finer, span in (0, _HOUR_MS), (_HOUR_MS, _DAY_MS):
            stored = self._db.execute(
                f"SELECT ts, source, {crc}{listed(self.numbers().values())}"
                f" FROM {self._rows(span, *days)} ORDER BY 1, 2"
            )
            due = self._db.execute(
                f"SELECT ts - (ts % {span} + {span}) % {span}, source, {self._sums(finer)}"
                f" FROM {self._rows(finer, *days)} GROUP BY 1, 2 ORDER BY 1, 2"
            )
            for was, now in zip_longest(stored, due, fillvalue=[None]):
                if was[:2] != now[:2] or not all(map(_is_near, was[3:], now[3:])):
                    return False
                if was[2] not in (None, now[2]):
                    return False
        return True

    def _point(self, ts_ms: int, source: str, *values: float | str | None) -> Point:
        fields = {k: v for k, v in zip(self.fields, values, strict=True) if v is not None}
        return Point(self.name, source, ts_ms / 1000, fields)

    def types(self, table: str) -> dict[str, str]:
        return dict(
            self._db.execute(f"SELECT name, type FROM pragma_table_info('{table}_{self.id}')")
        )

    def _sums(self, finer: int) -> str:
        """SQL for the checksum and the sums. Only an hour has a checksum."""
        columns = [
            "ts",
            *sorted((f.column for f in self.fields.values()), key=lambda c: int(c[1:])),
        ]
        parts = (columns[at : at + _MAX_ARGUMENTS] for at in range(0, len(columns), _MAX_ARGUMENTS))
        crcs = " + ".join(f"values_crc({', '.join(part)})" for part in parts)
        checksum = "NULL" if finer else f"sum({crcs})"
        return checksum + listed(self.numbers().values(), "sum({})")

    def _rows(self, span: int, start: int | str, end: int | str) -> str:
        """SQL for a period's sums over ``span``, or for its points if that is 0."""
        table = f"sums_{self.id} WHERE span = {span} AND" if span else f"points_{self.id} WHERE"
        return f"{table} ts >= {start} AND ts < {end}"

    def _column(self, name: str, is_text: bool) -> str:
        if name not in self.fields:
            insert = "INSERT INTO fields (measurement, name, is_text) VALUES (?, ?, ?)"
            number = self._db.execute(insert, (self.id, name, is_text)).lastrowid
            self.fields[name] = StoredField(f"f{number}", is_text)
            kind = "TEXT" if is_text else "REAL"
            for table in ("points",) if is_text else ("points", "sums"):
                self._db.execute(f"ALTER TABLE {table}_{self.id} ADD f{number} {kind}")
        if self.fields[name].is_text != is_text:
            raise ValueError(f"{self.name}: field {name!r} cannot hold both numbers and text")
        return self.fields[name].column


def values_crc(*values: object) -> int:
    """For SQL. A field that is added later is empty in the older points, and changes nothing."""
    places, given = _PLACES[: len(values)], values
    if None in values:
        is_given = [value is not None for value in values]
        places, given = bytes(compress(places, is_given)), (*compress(values, is_given),)
    try:
        return zlib.crc32(places + struct.pack(f"<{len(given)}d", *given))
    except struct.error:  # There is text among them.
        return zlib.crc32(places + "\0".join(map(str, given)).encode())


def _is_near(one: object, other: object) -> bool:
    """Versions of SQLite round a sum differently."""
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-10, abs_tol=1e-10)
    return one == other


def listed(columns: Iterable[str], form: str = "{}") -> str:
    """The tail of a list in SQL, which may be empty."""
    return "".join(", " + form.format(column) for column in columns)


def _cover(start: int, end: int, spans: Sequence[int]) -> Iterator[tuple[int, int, int]]:
    """Tile a period with the longest spans that fit: span, start, end. Span 0 takes the rest."""
    if start >= end:
        return
    if not spans:
        yield 0, start, end
        return
    span, *finer = spans
    first, last = start + -start % span, end - end % span
    if first >= last:
        yield from _cover(start, end, finer)
        return
    yield from _cover(start, first, finer)
    yield span, first, last
    yield from _cover(last, end, finer)
