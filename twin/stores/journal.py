"""The journal: every input of the twin, in order of arrival. All else is derived from it.

Records are numbered from 0, and each file is named after its first. A file that is complete is
packed. A record keeps its number permanently. A lost record is replaced by a note of the loss.
"""

import json
import logging
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from twin.core.entries import BY_FILE, BY_MQTT, BY_PAGE, Entry, id_from
from twin.core.readings import ENTRIES, Reading, Rejected
from twin.stores.atomic import discard, replacing, sync_folder
from twin.stores.journal_file import JournalFile, line_of, pack, packed_path, plain_path

log = logging.getLogger(__name__)

SEGMENT_BYTES = 32_000_000
SEGMENT_S = 86_400.0

_LOST = "journal damaged"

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
    entry: Entry | None = None
    """What a person has entered. In format 1 it is the one item, and has no id or author."""

    @property
    def is_entered(self) -> bool:
        """Whether a person entered it. Its receipt then tells it from an equal earlier entry."""
        return bool(self.entry or (self.receipts and isinstance(self.receipts[0], str)))

    def entered(self) -> list[Item]:
        """What a person's record holds for the tracker."""
        if self.entry:
            return [self.entry.reading()] if self.entry.kind in ENTRIES else []
        key = id_from(str(self.receipts[0]))
        return [i._replace(entry=key) if isinstance(i, Reading) else i for i in self.items]


class Imported(NamedTuple):
    """A part of a recording, whose readings are in order of time."""

    items: Sequence[Item]
    entry: Entry | None = None
    """The import that it belongs to, if it is merged with what the folder has."""
    receipts: Sequence[str] = ()
    """Its name in the inbox."""


class PlantChanged(NamedTuple):
    """From here on the twin ran under this plant file."""

    text: str


Record = Arrived | Imported | PlantChanged


def entries_in(record: Record) -> list[Entry]:
    """A record's entries, with the audits that came by MQTT or in a file."""
    if isinstance(record, PlantChanged):
        return []
    own, items = record.entry, record.items
    by, made_ts = (own.by, own.made_ts) if own else (BY_FILE, None)
    if isinstance(record, Arrived) and not own:
        by, made_ts = BY_PAGE if record.is_entered else BY_MQTT, record.wall_ts
        items = record.entered() if record.is_entered else items
    told = [item for item in items if isinstance(item, Reading) and item.signal in ENTRIES]
    return [*([own] if own else []), *(Entry.of(item, by, made_ts) for item in told)]


def segments(folder: Path) -> list[int]:
    """The number of the first record of each file."""
    names = (path.name.removesuffix(".gz").removesuffix(".log") for path in folder.glob("*.log*"))
    return sorted({int(name) for name in names if name.isdecimal()})


def journal_files(folder: Path, start: int = 0, reached: int = 0) -> Iterator[JournalFile]:
    """The files from the one with record ``start`` on. The journal once had ``reached`` records."""
    firsts = segments(folder)
    for first, following in pairwise([*firsts, None]):
        if first is not None and (following is None or following > start):
            yield JournalFile(folder, first, following or reached, is_last=following is None)


def read_journal(folder: Path, start: int | None = None, reached: int = 0) -> Iterator[Record]:
    """One record for each number from ``start`` on, or for all that are kept.

    A lost record comes as one rejected reading. A twin may be writing.
    """
    oldest = min(segments(folder), default=reached)
    start = oldest if start is None else start
    if start < oldest:
        log.warning("%s: records %d to %d are missing", folder, start, oldest - 1)
        yield from map(_lost, range(start, oldest))
    for file in journal_files(folder, start, reached):
        if any(number >= start for number in file.lost()):
            log.warning("%s: %s", file.paths[0], file.problem())
        for number in range(max(start, file.first), file.end):
            yield _decode(file.lines[number]) if number in file.lines else _lost(number)


def mended_lines(
    file: JournalFile, strays: Mapping[int, bytes], copies: Mapping[int, Record]
) -> Iterator[bytes]:
    """A line for each of a file's numbers: its own, one found elsewhere, or a note of the loss."""
    for number in range(file.first, file.end):
        line = file.lines.get(number) or strays.get(number)
        yield _encode(number, _decode(line) if line else copies.get(number, _lost(number)))


def times_around(file: JournalFile, lost: list[int]) -> str:
    """The times of the readings on either side of lost records, as the end of a sentence."""
    said = []
    sides = {"after": range(lost[0], file.first - 1, -1), "before": range(lost[-1], file.end)}
    for word, numbers in sides.items():
        records = (_decode(file.lines[number]) for number in numbers if number in file.lines)
        times = (
            [item.ts for item in record.items if isinstance(item, Reading)]
            for record in records
            if not (isinstance(record, PlantChanged) or getattr(record, "is_entered", False))
        )
        if stamps := next(filter(None, times), None):
            ts = stamps[-1] if word == "after" else stamps[0]
            said.append(f"{word} {datetime.fromtimestamp(ts, UTC):%Y-%m-%d %H:%M:%S} UTC")
    return f", with the readings {' and '.join(said)}" if said else ""


def noted_losses(file: JournalFile) -> list[int]:
    """The numbers at which a repair has left the note of a loss."""
    note = f'"items":[["{_LOST}"'.encode()
    return sorted(number for number, line in file.lines.items() if note in line[:80])


def plant_texts(file: JournalFile) -> list[str]:
    """The plant files among a file's records."""
    records = (_decode(line) for line in file.lines.values() if b'"text":' in line[:60])
    return [record.text for record in records if isinstance(record, PlantChanged)]


class Journal:
    """The writing end. Only the holder of the data folder's lock may open it.

    Numbering goes on from ``at_least`` if the records before that are lost. A damaged file is
    left as it is, and a new one is begun.
    """

    def __init__(self, folder: Path, at_least: int = 0) -> None:
        folder.mkdir(exist_ok=True)
        self.folder = folder
        self.first = self.position = at_least
        """The numbers of the open file's first record, and of the next record."""
        self._size = 0
        self._begun_ts = time.time()
        for last in journal_files(folder, max(segments(folder), default=0), at_least):
            self.first = self.position = last.end
            is_open = last.paths == [plain_path(folder, last.first)]
            if is_open and not (last.problem() or last.is_format_1):
                self.first, self._size = last.first, sum(map(len, last.lines.values()))
                for record in map(_decode, islice(last.lines.values(), 3)):
                    if isinstance(record, Arrived) and record.wall_ts:
                        self._begun_ts = min(self._begun_ts, record.wall_ts)
            elif last.problem():  # Even a file without a record of its own is never written over.
                self.first = self.position = max(last.end, last.first + 1)
        self._file = plain_path(folder, self.first).open("ab", buffering=0)
        sync_folder(folder)
        self._is_torn = self._file.tell() > self._size
        if self._is_torn:
            log.info("The journal's last record was cut short before it was acknowledged")

    def append(self, record: Record, *, sync: bool = True) -> None:
        """Return when the record is on disk. After an ``OSError``, it is safe to try again.

        Without ``sync``, a power cut can still take the record until ``sync()`` is called.
        """
        line = _encode(self.position, record)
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
        """Whether the open file is large or old enough to be completed, or was deleted."""
        is_old = abs(time.time() - self._begun_ts) >= SEGMENT_S
        is_gone = not plain_path(self.folder, self.first).exists()
        return is_gone or self._size >= SEGMENT_BYTES or (self._size > 0 and is_old)

    def roll(self) -> None:
        """Begin a new file, and pack the complete ones."""
        self._cut_torn_record()
        self.sync()
        self.folder.mkdir(exist_ok=True)
        following = plain_path(self.folder, self.position).open("ab", buffering=0)
        sync_folder(self.folder)
        self._file.close()
        self._file, self.first, self._size = following, self.position, 0
        self._begun_ts = time.time()
        for first in segments(self.folder)[:-1]:
            if (path := plain_path(self.folder, first)).exists():
                with suppress(OSError):  # Without room to pack it, it stays as it is.
                    _pack(path, packed_path(self.folder, first))

    def prune(self, before_ts: float, restarts: Sequence[int], at_least: int = 1) -> None:
        """Delete the files last written before ``before_ts``, up to one of ``restarts``.

        Those are the positions of snapshots: what is kept can always be replayed. The newest
        ``at_least`` files are kept, whatever the computer's clock says.
        """
        old: list[Path] = []
        for first, following in pairwise(segments(self.folder)[: 1 - at_least or None]):
            paths = plain_path(self.folder, first), packed_path(self.folder, first)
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


def _pack(plain: Path, packed: Path) -> None:
    """Beside a packed file, the plain one is a leftover or an older copy. Both are read."""
    if packed.exists():
        return
    with plain.open("rb") as source, replacing(packed) as file:
        pack(source, file)
    written_ts = plain.stat().st_mtime
    os.utime(packed, (written_ts, written_ts))
    discard(plain)


def _lost(number: int) -> Record:
    return Arrived([Rejected(_LOST, f"record {number} of the journal is lost")], 0.0)


def fields_of(record: Record) -> dict[str, object]:
    """As JSON holds a record, here and in the inbox."""
    fields = record._asdict()
    if not isinstance(record, PlantChanged):
        fields["items"] = [_shortened(item) for item in record.items]
    return {key: value for key, value in fields.items() if value not in (None, ())}


def record_of(fields: dict[str, Any]) -> Record:
    if "text" in fields:
        return PlantChanged(**fields)
    fields["items"] = [
        (Rejected if isinstance(i[0], str) else Reading)(*i) for i in fields["items"]
    ]
    if "entry" in fields:
        fields["entry"] = Entry(*fields["entry"])
    return Arrived(**fields) if "wall_ts" in fields else Imported(**fields)


def _shortened(item: Item) -> Sequence[object]:
    if isinstance(item, Rejected):
        return item[:3] if item[3:] == (None, None) else item
    return item[:4] if item[4:] == (None,) * 4 else item


def _encode(number: int, record: Record) -> bytes:
    return line_of(number, fields_of(record))


def _decode(line: bytes) -> Record:
    fields = json.loads(line[9:-1])
    for key in "format", "number":
        fields.pop(key, None)
    return record_of(fields)
