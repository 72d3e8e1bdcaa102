"""The journal: all that the twin was told, in order of arrival. All else follows from it.

A record is one line: the CRC-32 of its JSON in hex, a space, and the JSON. Records are numbered
from 0, and each file is named after its first. A file that is complete is packed with gzip.
"""

import gzip
import json
import logging
import os
import shutil
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from twin.core.errors import InputError
from twin.core.readings import Reading, Rejected
from twin.stores.atomic import discard, replacing, sync_folder

log = logging.getLogger(__name__)

SEGMENT_BYTES = 32_000_000
SEGMENT_S = 86_400.0

_DAMAGED = b"?"

Item = Reading | Rejected


class Arrived(NamedTuple):
    """What came from the broker or the inbox. It may be nothing but the passing of time."""

    items: Sequence[Item]
    wall_ts: float
    """The computer's clock."""
    listened_s: float = 0.0
    """How long the twin has listened since the last record. An outage does not count."""
    receipts: Sequence[int | str] = ()
    """The packet ids, or the names in the inbox: a crash may bring the same ones again."""
    silent_s: float = 0.0
    """How long no reading has come, once that is too long."""

    @property
    def is_entered(self) -> bool:
        """Whether a person entered it. Its receipt then tells it from an equal earlier entry."""
        return bool(self.receipts) and isinstance(self.receipts[0], str)


class Imported(NamedTuple):
    """A part of a recording, whose readings are in order of time."""

    items: Sequence[Item]


class PlantChanged(NamedTuple):
    """From here on the twin ran under this plant file."""

    text: str


Record = Arrived | Imported | PlantChanged


def segments(folder: Path) -> list[int]:
    """The number of the first record of each file."""
    names = (path.name.removesuffix(".gz").removesuffix(".log") for path in folder.glob("*.log*"))
    return sorted({int(name) for name in names if name.isdecimal()})


def read_journal(folder: Path, start: int | None = None) -> Iterator[Record]:
    """The records from number ``start`` on, or all that are kept. A twin may be writing."""
    firsts = segments(folder)
    if start is None:
        start = firsts[0] if firsts else 0
    position = max((first for first in firsts if first <= start), default=start)
    for first in firsts:
        if first < position:
            continue
        if first > position:
            raise InputError(f"{folder}: records {position} to {first - 1} are missing")
        for line in _lines(folder, first):
            if position >= start:
                yield _decode(line)
            position += 1


class Journal:
    """The writing end. Only the holder of the data folder's lock may open it.

    Numbering goes on from ``at_least`` if someone has deleted the records before that.
    """

    def __init__(self, folder: Path, at_least: int = 0) -> None:
        folder.mkdir(exist_ok=True)
        self.folder = folder
        self._first = self.position = max(segments(folder), default=0)
        """``position`` is the number of the next record."""
        self._size = 0
        self._begun_ts = time.time()
        path = _plain_path(folder, self._first)
        if path.exists() or _packed_path(folder, self._first).exists():
            for line in _lines(folder, self._first):
                self.position += 1
                self._size += len(line)
        if self.position < at_least or not path.exists():
            self._first = self.position = max(self.position, at_least)
            self._size = 0
        for record in islice(read_journal(folder, self._first), 3):
            if isinstance(record, Arrived) and record.wall_ts:
                self._begun_ts = min(self._begun_ts, record.wall_ts)
        self._file = _plain_path(folder, self._first).open("ab", buffering=0)
        sync_folder(folder)
        self._is_torn = self._file.tell() > self._size
        if self._is_torn:
            log.info("The journal's last record was cut short before it was acknowledged")

    def append(self, record: Record, *, sync: bool = True) -> None:
        """Return when the record is on disk. After an ``OSError``, it is safe to try again.

        Without ``sync``, a power cut can still take the record until ``sync()`` is called.
        """
        line = _encode(record)
        try:
            self._cut_torn_record()
            self._is_torn = True
            rest = memoryview(line)
            while rest:
                rest = rest[self._file.write(rest) :]
            if sync:
                self.sync()
        except OSError:
            with suppress(OSError):
                self._cut_torn_record()
            raise
        self._is_torn = False
        self._size += len(line)
        self.position += 1

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def should_roll(self) -> bool:
        """Whether the open file is large or old enough to be completed."""
        is_old = abs(time.time() - self._begun_ts) >= SEGMENT_S
        return self._size >= SEGMENT_BYTES or (self._size > 0 and is_old)

    def roll(self) -> None:
        """Begin a new file, and pack the complete ones."""
        self._cut_torn_record()
        self.sync()
        following = _plain_path(self.folder, self.position).open("ab", buffering=0)
        sync_folder(self.folder)
        self._file.close()
        self._file, self._first, self._size = following, self.position, 0
        self._begun_ts = time.time()
        for first in segments(self.folder)[:-1]:
            if (path := _plain_path(self.folder, first)).exists():
                with suppress(OSError):  # Without room to pack it, it stays as it is.
                    _pack(path, _packed_path(self.folder, first))

    def prune(self, before_ts: float, restarts: Sequence[int]) -> None:
        """Delete the files last written before ``before_ts``, up to one of ``restarts``.

        Those are the positions of snapshots: what is kept can always be replayed.
        """
        old: list[Path] = []
        for first, following in pairwise(segments(self.folder)):
            paths = _plain_path(self.folder, first), _packed_path(self.folder, first)
            old += [path for path in paths if path.exists()]
            if any(path.stat().st_mtime >= before_ts for path in old):
                return
            while old and following in restarts:
                try:
                    old.pop(0).unlink()
                except OSError:  # Someone reads it. To go on would leave a hole.
                    return

    def close(self) -> None:
        self._file.close()

    def _cut_torn_record(self) -> None:
        if self._is_torn:
            self._file.truncate(self._size)
            self._is_torn = False


def _plain_path(folder: Path, first: int) -> Path:
    return folder / f"{first:012d}.log"


def _packed_path(folder: Path, first: int) -> Path:
    return folder / f"{first:012d}.log.gz"


def _pack(plain: Path, packed: Path) -> None:
    with (
        plain.open("rb") as source,
        replacing(packed) as file,
        gzip.GzipFile("", "wb", compresslevel=3, fileobj=file) as target,
    ):
        shutil.copyfileobj(source, target)
    written_ts = plain.stat().st_mtime
    os.utime(packed, (written_ts, written_ts))
    discard(plain)


def _lines(folder: Path, first: int) -> Iterator[bytes]:
    """A file's lines, less a last one that a crash has left unfinished."""
    path = _plain_path(folder, first)
    try:
        file: Any
        try:
            file = path.open("rb")
        except OSError:  # Windows denies access to a file that is being deleted.
            if not _packed_path(folder, first).exists():
                raise
            path = _packed_path(folder, first)
            file = gzip.open(path)  # noqa: SIM115
        with file:
            for number, line in enumerate(file, start=1):
                if not line.endswith(b"\n"):
                    return
                if line[:8] == b"%08x" % zlib.crc32(line[9:-1]):
                    yield line
                elif file.peek(1):
                    log.warning("%s, line %d is damaged; its readings are lost", path, number)
                    yield _DAMAGED.ljust(len(line))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the journal cannot be read ({error})") from error


def _encode(record: Record) -> bytes:
    fields = record._asdict()
    if not isinstance(record, PlantChanged):
        fields["items"] = [item[:4] if item[4:] == (None,) * 3 else item for item in record.items]
    text = json.dumps(fields, separators=(",", ":")).encode()
    return b"%08x %b\n" % (zlib.crc32(text), text)


def _decode(line: bytes) -> Record:
    if line.startswith(_DAMAGED):
        return Arrived([Rejected("journal damaged", "a record of the journal is lost")], 0.0)
    fields = json.loads(line[9:])
    if "text" in fields:
        return PlantChanged(**fields)
    fields["items"] = [Rejected(*i) if len(i) == 2 else Reading(*i) for i in fields["items"]]
    return Arrived(**fields) if "wall_ts" in fields else Imported(**fields)
