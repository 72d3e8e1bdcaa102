"""One file of the journal: its lines by number, and all that can be saved of a damaged one.

A line is the CRC-32 of its JSON in hex, a space, and the JSON. Since format 2 the JSON begins with
the format and the record's number. The lines of format 1 have neither, and must be counted.
"""

import errno
import gzip
import io
import json
import os
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from pydantic_core import to_json

from twin.core.errors import InputError
from twin.stores.json_files import require_known_format

FORMAT = 2

_HEAD = re.compile(rb'\{"format":(\d+)(?:,"number":(\d+))?')
_LINE_START = re.compile(rb'(?=[0-9a-f]{8} \{"(?:format|items|text)")')
_GZIP_START = b"\x1f\x8b\x08"
_MEMBER_BYTES = 256_000
_BLOCK_BYTES = 4096
_STEP_BYTES = 256  # An error in unpacking takes the output of its step with it.
_ZEROED = bytes(32)  # A write that was merely cut short does not leave these.


class JournalFile:
    """The file that begins at record ``first``, as it is now. A twin may be writing or packing it.

    It should hold the records before ``end``. The newest file, ``is_last``, may hold more.
    """

    def __init__(self, folder: Path, first: int, end: int, is_last: bool) -> None:
        self.first, self.end = first, max(first, end)
        self.is_garbled = self.is_format_1 = False
        self.paths: list[Path] = []
        """The plain file, the packed one, or both."""
        found: dict[int, bytes] = {}
        for path, content in _contents(folder, first):
            self.paths.append(path)
            is_named_packed = path.suffix == ".gz"
            is_packed = content.startswith(_GZIP_START) or (
                is_named_packed and not _LINE_START.match(content)
            )
            self.is_garbled |= is_packed != is_named_packed
            runs = self._runs(_unpacked(content) if is_packed else content)
            found |= self._numbered(runs)
            if is_last:
                ends_badly = len(runs) > 1 and not runs[-1]
                self.end = max(self.end, max([first - 1, *found]) + 1 + ends_badly)
        self.lines = {n: line for n, line in found.items() if first <= n < self.end}
        self.strays = {n: line for n, line in found.items() if n not in self.lines}
        """Sound lines that belong in another file."""

    def lost(self) -> list[int]:
        return [number for number in range(self.first, self.end) if number not in self.lines]

    def problem(self) -> str | None:
        """What is wrong with the file, without its name."""
        lost = self.lost()
        missing = f"; it lacks {records_named(lost)}" if lost else "; no record is lost"
        if self.strays:
            return f"it holds records of another file{missing}"
        if self.is_garbled:
            return f"a part of it is damaged{missing}"
        if not lost:
            return None
        following = max([self.first, *self.lines]) + 1
        if self.lines and lost[0] == following:
            return f"it was cut short, or the file {following:012d}.log is gone{missing}"
        return f"a part of it is gone{missing}"

    def _runs(self, content: bytes) -> list[list[bytes]]:
        """The stretches of sound lines, between which there is damage."""
        runs: list[list[bytes]] = [[]]
        for line in io.BytesIO(content):
            if line.endswith(b"\n") and _is_sound(line):
                runs[-1].append(line)
                continue
            pieces = [piece for piece in _LINE_START.split(line) if piece]
            if not (line.endswith(b"\n") or _ZEROED in line or any(map(_is_sound, pieces))):
                break  # It is being written, or was never acknowledged.
            self.is_garbled = True
            for piece in pieces:
                if _is_sound(piece):
                    runs[-1].append(piece)
                elif runs[-1] or len(runs) == 1:
                    runs.append([])
        return runs

    def _numbered(self, runs: list[list[bytes]]) -> dict[int, bytes]:
        """Lines of format 1 are counted from the file's start, and after damage from its end."""
        lines, start = {}, self.first
        for run in runs:
            if run is runs[-1] and len(runs) > 1:
                start = max(start, self.end - len(run))
            for counted, line in enumerate(run, start):
                head = _HEAD.match(line, 9)
                require_known_format(self.paths[-1], int(head[1]) if head else 1, FORMAT)
                self.is_format_1 |= not head
                lines[int(head[2]) if head else counted] = line
            start += len(run) + 1
        return lines


def plain_path(folder: Path, first: int) -> Path:
    return folder / f"{first:012d}.log"


def packed_path(folder: Path, first: int) -> Path:
    return folder / f"{first:012d}.log.gz"


def line_of(number: int, fields: Mapping[str, object]) -> bytes:
    fields = {"format": FORMAT, "number": number, **fields}
    try:
        text = to_json(fields, inf_nan_mode="constants")
    except ValueError:  # Half a surrogate pair, which only the slower library can write.
        text = json.dumps(fields, separators=(",", ":")).encode()
    return b"%08x %b\n" % (zlib.crc32(text), text)


def pack(lines: Iterable[bytes], file: BinaryIO) -> None:
    """Write one gzip file in many members, so that damage to one spares the others."""
    member = bytearray()
    for line in lines:
        member += line
        if len(member) >= _MEMBER_BYTES:
            file.write(gzip.compress(member, compresslevel=3, mtime=0))
            member.clear()
    file.write(gzip.compress(member, compresslevel=3, mtime=0))


def records_named(numbers: list[int]) -> str:
    """Rising record numbers, for people.

    >>> records_named([4]), records_named([4, 5, 6, 9])
    ('record 4', '4 records (4 to 6, 9)')
    """
    if len(numbers) == 1:
        return f"record {numbers[0]}"
    every = set(numbers)
    firsts, lasts = ([n for n in numbers if n + step not in every] for step in (-1, 1))
    spans = [f"{a} to {b}" if a < b else f"{a}" for a, b in zip(firsts, lasts, strict=True)]
    return f"{len(numbers):,} records ({', '.join(spans[:5])}{', ...' * (len(spans) > 5)})"


def _is_sound(line: bytes) -> bool:
    """The last byte does not count: a line is whole even if its line break is damaged."""
    return len(line) > 10 and line[:8] == b"%08x" % zlib.crc32(line[9:-1])


def _contents(folder: Path, first: int) -> list[tuple[Path, bytes]]:
    contents, errors = [], []
    for path in plain_path(folder, first), packed_path(folder, first):
        try:
            with path.open("rb") as file:
                contents.append((path, b"".join(_blocks(file))))
        except OSError as error:  # Windows also denies access to a file that is being deleted.
            errors.append(error)
    if not contents:
        worst = min(errors, key=lambda error: isinstance(error, FileNotFoundError))
        raise InputError(f"{worst.filename}: the journal cannot be read ({worst.strerror})")
    return contents


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    """A block that the disk cannot read counts as zeros."""
    for start in range(0, os.fstat(file.fileno()).st_size, _BLOCK_BYTES):
        try:
            yield file.read(_BLOCK_BYTES)
        except OSError as error:
            if error.errno != errno.EIO:
                raise
            file.seek(start + _BLOCK_BYTES)
            yield bytes(_BLOCK_BYTES)


def _unpacked(packed: bytes) -> bytes:
    """As much of each member as can be read. A line of zeros stands for what cannot."""
    parts, start = [], 0
    while 0 <= start < len(packed):
        member, at = zlib.decompressobj(wbits=31), start
        with suppress(zlib.error):
            while at < len(packed) and not member.eof:
                block = packed[at : at + _STEP_BYTES]
                parts.append(member.decompress(block))
                at += len(block)
        if member.eof:
            start = at - len(member.unused_data)
        else:
            parts.append(_ZEROED + b"\n")
            start = packed.find(_GZIP_START, start + 1)
    return b"".join(parts)
