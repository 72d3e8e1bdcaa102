"""Lines of a text file, whatever its encoding, packed with gzip or not."""

import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, cast

from twin.core.errors import InputError
from twin.core.text import encoding_of, is_foreign

MAX_LINE_CHARS = 1_000_000
_HEAD_BYTES = 65_536
# A byte that is no UTF-8 is decoded as a surrogate, and then taken as Windows-1252.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_VALID_LETTERS = re.compile(r"[^\x00-\x7f\udc80-\udcff]+")
_TIDY = {**_WESTERN, 0: None, 0xFEFF: None}  # Padding, and the marks of joined files.


class TextLine(NamedTuple):
    number: int
    text: str
    """With its line end, which only a file's last line can lack."""
    problem: str | None = None
    """Why the file cannot be read from here on."""


def head_of(path: Path) -> bytes:
    """The first bytes of a file, unpacked."""
    head = b""
    try:
        with _open(path) as stream:
            while len(head) < _HEAD_BYTES and (more := stream.read1(_HEAD_BYTES)):
                head += more
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        if not head:
            raise InputError(f"{path}: the gzip file is damaged ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    return head


def lines_of(path: Path, code_page: str | None = None) -> Iterator[TextLine]:
    """Each line in turn. A file that breaks off, as after a power cut, ends in a problem.

    ``code_page`` is for a file that is not Unicode. Without it, only Western text is read.
    """
    head = head_of(path)
    encoding, errors = encoding_of(head), "replace"
    if code_page and (encoding == "cp1252" or (encoding == "utf-8" and head.isascii())):
        encoding = code_page
    elif encoding in ("utf-8", "utf-8-sig", "cp1252"):  # The head of a file need not show which.
        encoding, errors = "utf-8", "surrogateescape"
    number = 0
    try:
        with io.TextIOWrapper(_open(path), encoding, errors) as stream:
            while text := stream.readline(MAX_LINE_CHARS + 1):
                number += 1
                if len(text) > MAX_LINE_CHARS:
                    raise InputError(
                        f"{path}, line {number}: longer than {MAX_LINE_CHARS:,} characters"
                    )
                if "\0" in text or not text.isascii():
                    if is_foreign(_VALID_LETTERS.sub(" ", text).encode(errors=errors)):
                        raise InputError(
                            f"{path}, line {number}: is neither UTF-8 nor Western text; name its "
                            "code page with --encoding, such as cp1251, gbk or cp932"
                        )
                    text = unicodedata.normalize("NFC", text.translate(_TIDY))
                yield TextLine(number, text)
    except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
        yield TextLine(number + 1, "", f"the file is damaged from here on ({error})")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def _open(path: Path) -> io.BufferedReader:
    if path.exists() and not path.is_file():
        # An ambiguous cell is settled by a second pass, which a pipe does not allow.
        raise InputError(f"{path}: is a folder or a pipe, not a file")
    with path.open("rb") as stream:
        packed = stream.read(2) == b"\x1f\x8b"
    return cast(io.BufferedReader, gzip.open(path) if packed else path.open("rb"))
