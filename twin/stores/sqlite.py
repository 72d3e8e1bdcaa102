"""Series, small documents and the outbox's cursor, in one SQLite file."""

import errno
import json
import math
import re
import sqlite3
import threading
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from twin.core.errors import InputError
from twin.core.series import Point
from twin.stores import sqlite_rewind as rewind
from twin.stores.checksum import DamagedFileError
from twin.stores.draft import Draft, Mark
from twin.stores.json_files import require_known_format
from twin.stores.protocol import Batches, PeriodMs, Rows, SeriesStore, batched, merged, period_ms
from twin.stores.sqlite_table import SqliteTable, values_crc

FORMAT = 1
MAX_COUNTED = 100_000

_APPLICATION_ID = int.from_bytes(b"MRFs")
_BUSY_TIMEOUT_S = 30.0
_CRC = " crc"  # After the key of a document, it is the key of its checksum.
_ERRNO = {
    sqlite3.SQLITE_FULL: errno.ENOSPC,
    sqlite3.SQLITE_IOERR: errno.EIO,
    sqlite3.SQLITE_CANTOPEN: errno.EACCES,
    sqlite3.SQLITE_READONLY: errno.EACCES,
    sqlite3.SQLITE_BUSY: errno.EBUSY,
}

_SCHEMA = (
    """CREATE TABLE measurements (
        id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE,
        revision INTEGER NOT NULL DEFAULT 0, sent INTEGER NOT NULL DEFAULT 0)""",
    """CREATE TABLE fields (
        id INTEGER PRIMARY KEY, measurement INTEGER NOT NULL, name TEXT NOT NULL,
        is_text INTEGER NOT NULL, UNIQUE (measurement, name))""",
    "CREATE TABLE documents (key TEXT PRIMARY KEY, json TEXT NOT NULL)",
    "CREATE TABLE outbox (id INTEGER PRIMARY KEY CHECK (id = 1), destination TEXT NOT NULL)",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
)


class SqliteStore(SeriesStore):
    """Series in a file. Any thread may use it, and readers never wait for the writer.

    Each write is one transaction, on disk when it returns. If the disk fails it, it raises
    ``OSError`` and has changed nothing.
    """

    def __init__(self, path: str | Path, readonly: bool = False) -> None:
        self.path = Path(path).absolute()
        self._lock = threading.Lock()
        self._writer: sqlite3.Connection | None = None
        self._held_at: int | None = None
        if not readonly:
            self._open_writer()
            return
        if not self.path.is_file():
            raise InputError(f"{path}: no series yet; `twin live` or `twin replay` writes them")
        with self._reading() as db:
            if self._is_new(db):
                raise InputError(f"{path}: no series yet; the twin is still starting")

    def write(self, points: Iterable[Point], documents: Mapping[str, object] = {}) -> None:
        """The ``documents`` are put in the same transaction."""
        if (batches := batched(merged(points))) or documents:
            with self._writing() as db:
                for table, changed_ms in _stored(db, batches):
                    table.roll_up(changed_ms)
                _put(db, documents)

    def mark(self, mark: Mark) -> None:
        """Make the series as they are now a state that ``swap`` can go back to."""
        with self._writing() as db:
            if rewind.find_mark(db, mark) is None:
                rewind.add_mark(db, mark)

    def has_mark(self, mark: Mark) -> bool:
        with self._reading() as db:
            return rewind.find_mark(db, mark) is not None

    def last_mark_ts(self) -> float | None:
        """``None`` also for a mark before the first reading."""
        with self._reading() as db:
            _, ms = rewind.last_mark(db) or (0, 0)
        return ms / 1000 if ms > 0 else None

    def forget_marks(self, before_position: int) -> None:
        with self._writing() as db:
            rewind.forget_marks(db, before_position)

    def swap(self, since: Mark, draft: Draft, documents: Mapping[str, object]) -> None:
        """Replace all that was written after a mark. Readers see the old or the new, never both."""
        with self._writing() as db:
            back, changed_ms = rewind.Rewind(db, since), defaultdict[str, set[int]](set)
            for batches, mark in draft.parts():
                for table, times_ms in _stored(db, batches):
                    changed_ms[table.name] |= times_ms
                if mark:
                    rewind.add_mark(db, mark)
            back.finish(changed_ms)
            _put(db, documents)

    def _points(
        self, name: str, period: PeriodMs, source: str | None, last: int | None
    ) -> tuple[Rows, dict[str, bool]]:
        with self._reading() as db:
            if not (table := SqliteTable.find(db, name)):
                return [], {}
            is_text = {key: field.is_text for key, field in table.fields.items()}
            return table.select(period, source, last), is_text

    def _sums(
        self, name: str, period: PeriodMs, source: str | None, every_ms: int
    ) -> tuple[Rows, list[str]]:
        with self._reading() as db:
            if not (table := SqliteTable.find(db, name)):
                return [], []
            return table.sums(period, source, every_ms), list(table.numbers())

    def measurements(self) -> list[str]:
        with self._reading() as db:
            return [name for (name,) in db.execute("SELECT name FROM measurements ORDER BY name")]

    def span(self, measurement: str) -> tuple[float, float] | None:
        with self._reading() as db:
            if not (table := SqliteTable.find(db, measurement)):
                return None
            # Apart, each is one look into the index.
            first, newest = (
                db.execute(f"SELECT {end}(ts) FROM points_{table.id}").fetchone()[0]
                for end in ("min", "max")
            )
        return None if first is None else (first / 1000, newest / 1000)

    def prune(self, before_ts: float, keep_unsent: bool = False) -> int:
        """Delete older points, and say how many. Later points reuse their space.

        It goes in small transactions, since each needs as much free disk as it deletes.
        """
        _, before_ms = period_ms(None, before_ts)
        total = 0
        while True:
            with self._writing() as db:
                deleted = sum(table.delete(before_ms, keep_unsent) for table in SqliteTable.all(db))
            if not deleted:
                return total
            total += deleted

    def put(self, key: str, value: object) -> None:
        """Keep a small JSON document, in place of the last one with this key."""
        self.write((), {key: value})

    def get(self, key: str) -> Any:
        """The document with this key, or ``None``."""
        return self._documents("key IN (?, ?)", key, key + _CRC).get(key)

    def documents(self, prefix: str, last: str | None = None) -> Mapping[str, Any]:
        """Those whose keys begin so, or with a prefix from there up to ``last``."""
        return self._documents("key >= ? AND key < ?", prefix, (last or prefix) + "\U0010ffff")

    def _documents(self, where: str, *keys: str) -> Mapping[str, Any]:
        with self._doubting() as db:
            query = f"SELECT key, CAST(json AS BLOB) FROM documents WHERE {where} ORDER BY rowid"
            found = dict(db.execute(query, keys))
        documents = {}
        for key in dict.fromkeys(str(key).removesuffix(_CRC) for key in found):
            text, crc = found.get(key) or b"", found.get(key + _CRC)
            with suppress(ValueError):
                if crc is None or int(crc) == zlib.crc32(text):  # The first release kept none.
                    documents[key] = json.loads(text)
                    continue
            raise DamagedFileError(self.path, f"its {key} is damaged")
        return documents

    def check(self) -> None:
        """Read the whole file, and raise ``DamagedFileError`` if any of it is damaged."""
        self.documents("")
        with self._doubting() as db:
            if (found := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(found.splitlines()[-1])
            db.execute("SELECT id, destination FROM outbox")
            db.execute("SELECT id, name, revision, sent FROM measurements")
            for table in SqliteTable.all(db):
                if not table.is_consistent(period_ms(None, None)):
                    raise DamagedFileError(self.path, f"values of {table.name} have changed")

    def days_before(self, ts: float) -> Iterator[tuple[str, date, list[Point] | None]]:
        """Each measurement's points up to ``ts``, by day in UTC. A damaged day has ``None``."""
        with self._doubting() as db:
            for table in SqliteTable.all(db):
                for day in table.days():
                    if day[0] <= 1000 * ts:
                        points = None
                        with suppress(sqlite3.Error):
                            if table.is_consistent(day):
                                points = [point for point in table.points(day) if point.ts <= ts]
                        yield table.name, datetime.fromtimestamp(day[0] / 1000, UTC).date(), points

    def copy_to(self, path: Path) -> None:
        """Write a copy of one moment, whatever is written meanwhile."""
        with self._doubting() as db, closing(sqlite3.connect(path)) as copy:
            db.backup(copy)

    def is_held_up(self) -> bool:
        """Whether a reader has kept the write-ahead log from emptying, ever since the last call."""
        with self._lock, self._plain_errors():
            assert self._writer
            _, logged, moved = self._writer.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
        before, self._held_at = self._held_at, moved if moved < logged else None
        return before == moved < logged

    def send_to(self, destination: str) -> None:
        """Open the outbox. A destination other than the last has been sent nothing."""
        with self._writing() as db:
            if db.execute("SELECT destination FROM outbox").fetchone() != (destination,):
                db.execute("REPLACE INTO outbox VALUES (1, ?)", (destination,))
                db.execute("UPDATE measurements SET sent = 0")
                db.execute("DELETE FROM resends")

    def erasures(self) -> list[tuple[str, PeriodMs, int]]:
        """The measurements and periods that a correction has left stale where they were sent."""
        with self._reading() as db:
            query = "SELECT name, first, last + 1, resends.revision FROM resends, measurements"
            rows = db.execute(f"{query} WHERE id = measurement AND first IS NOT NULL")
            return [(name, (start, end), revision) for name, start, end, revision in rows]

    def mark_erased(self, name: str, period: PeriodMs, revision: int) -> None:
        """Put the points of an erased period into the outbox again."""
        with self._writing() as db:
            if table := SqliteTable.find(db, name):
                table.insert(table.select(period, None, None))
                db.execute(  # Unless another correction has come meanwhile.
                    "UPDATE resends SET revision = ?, first = NULL, last = NULL"
                    " WHERE measurement = ? AND revision = ? AND first = ? AND last + 1 = ?",
                    (table.revision, table.id, revision, *period),
                )

    def is_resending(self) -> bool:
        """Whether the outbox's destination still lacks a part of a correction."""
        with self._reading() as db:
            if not db.execute("SELECT 1 FROM sqlite_master WHERE name = 'resends'").fetchone():
                return False
            tables = {table.id: table for table in SqliteTable.all(db)}
            return any(
                first is not None or tables[number].count_unsent(1, revision)
                for number, revision, first, _ in db.execute("SELECT * FROM resends").fetchall()
            )

    def unsent(self, limit: int) -> tuple[list[Point], dict[str, int]]:
        """Up to ``limit`` points from the outbox, and the receipt for ``mark_sent``."""
        points: list[Point] = []
        receipt = {}
        with self._reading() as db:
            for table in SqliteTable.all(db):
                for revision, point in table.unsent(limit - len(points)):
                    points.append(point)
                    receipt[table.name] = revision
        return points, receipt

    def mark_sent(self, receipt: dict[str, int]) -> None:
        with self._writing() as db:
            db.executemany("UPDATE measurements SET sent = ?2 WHERE name = ?1", receipt.items())

    def count_unsent(self) -> int:
        """Up to ``MAX_COUNTED``: to count reads them all, and the status asks each second."""
        with self._reading() as db:
            count = 0
            for table in SqliteTable.all(db):
                count += table.count_unsent(MAX_COUNTED - count)
            return count

    def close(self) -> None:
        with self._lock:
            if self._writer:
                self._writer.close()
                self._writer = None

    def _open_writer(self) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with self._plain_errors():
                self._writer = self._connect("mode=rwc")
                self._is_new(self._writer)
                self._writer.execute("PRAGMA journal_mode = WAL")
                # A snapshot must never outlive the points that were written before it.
                self._writer.execute("PRAGMA synchronous = FULL")
                self._writer.execute("PRAGMA journal_size_limit = 8000000")
            with self._writing() as db:
                for statement in (*_SCHEMA * self._is_new(db), *rewind.SCHEMA):
                    db.execute(statement)
        except BaseException:
            self.close()
            raise

    def _is_new(self, db: sqlite3.Connection) -> bool:
        """Whether the file is still empty. One that is not ours to read is refused."""
        application, version, tables = db.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master)"
            " FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if tables and application != _APPLICATION_ID:
            raise InputError(f"{self.path}: this database belongs to another program")
        require_known_format(self.path, version, FORMAT)
        return not tables

    def _connect(self, options: str) -> sqlite3.Connection:
        # SQLite wants no host, so the server of a Windows share must be part of the path.
        uri = re.sub("^file://(?!/)", "file:////", self.path.as_uri())
        db = sqlite3.connect(
            f"{uri}?{options}",
            uri=True,
            timeout=_BUSY_TIMEOUT_S,
            isolation_level=None,
            check_same_thread=False,
        )
        db.create_function("values_crc", -1, values_crc, deterministic=True)
        return db

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._plain_errors():
            if not self._writer:
                raise ValueError(f"{self.path} is not open for writing")
            with self._writer as db:  # Commits, or rolls back.
                db.execute("BEGIN IMMEDIATE")
                yield db

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        """One consistent view. It has a connection of its own, so no reader holds the file."""
        with self._plain_errors(), closing(self._connect_reader()) as db:
            db.execute("BEGIN")
            yield db

    @contextmanager
    def _doubting(self) -> Iterator[sqlite3.Connection]:
        """A view of a file in which anything may be damaged, even the names of its columns."""
        try:
            with self._reading() as db:
                yield db
        except InputError:
            raise
        except (sqlite3.Error, TypeError, ValueError, OverflowError) as error:
            raise DamagedFileError(self.path, f"the database is damaged ({error})") from error

    def _connect_reader(self) -> sqlite3.Connection:
        db = self._connect("mode=ro")
        try:
            db.execute("PRAGMA user_version")
        except sqlite3.Error as error:
            db.close()
            has_log = self.path.with_name(self.path.name + "-wal").exists()
            if has_log or _code(error) not in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY):
                raise
            # We may not create the log here. No writer has one open, so the file is at rest.
            return self._connect("immutable=1")
        return db

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except UnicodeDecodeError as error:  # SQLite's complaint quotes the damaged bytes.
            raise DamagedFileError(self.path, "the database is damaged") from error
        except sqlite3.Error as error:
            is_unknown = "unsupported file format" in str(error)
            if is_unknown or _code(error) in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
                raise DamagedFileError(self.path, f"the database is damaged ({error})") from error
            if number := _ERRNO.get(_code(error)):
                raise OSError(number, str(error), str(self.path)) from error
            raise


def _stored(db: sqlite3.Connection, batches: Batches) -> Iterator[tuple[SqliteTable, set[int]]]:
    """Store each measurement's points, and give the times whose sums are now out of date."""
    mark, mark_ms = rewind.last_mark(db) or (0, -math.inf)
    for measurement, shapes in batches.items():
        table = SqliteTable.find(db, measurement) or SqliteTable.create(db, measurement)
        keys = [(row[0], row[1]) for _, rows in shapes for row in rows]
        if older := [key for key in keys if key[0] <= mark_ms]:
            rewind.keep_earlier(db, table, mark, older)
        for names, rows in shapes:
            table.upsert(names, rows)
        yield table, {ts for ts, _ in keys}


def _put(db: sqlite3.Connection, documents: Mapping[str, object]) -> None:
    for key, value in documents.items():
        text = json.dumps(value)
        rows = (key, text), (key + _CRC, str(zlib.crc32(text.encode())))
        db.executemany("REPLACE INTO documents VALUES (?, ?)", rows)


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
