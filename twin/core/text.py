"""Text as editors and spreadsheets save it."""

import codecs
import re

from twin.core.errors import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Three bytes beyond ASCII, and no ruler or ellipsis. 0x83 leads most Japanese katakana.
_FOREIGN = re.compile(rb"([\x80-\x9f\xa1-\xff])(?!\1)[\x80-\x9f\xa1-\xff]{2}|\x83.\x83")
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x19]")


def encoding_of(head: bytes) -> str:
    """The encoding of a file that begins with ``head``, which may end inside a character."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of each Latin letter.
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) / 4:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def is_foreign(line: bytes) -> bool:
    """Whether a line that is not Unicode is in another script than that of Windows-1252.

    Western words have a letter or two beyond ASCII. Cyrillic, Greek and CJK ones have runs.

    >>> is_foreign("Größe « élevée »".encode("cp1252")), is_foreign("Весы".encode("cp1251"))
    (False, True)
    """
    return bool(_FOREIGN.search(line)) and not _BINARY.search(line)


def decode(data: bytes, place: object = None) -> str:
    """A whole file as text, with Unix line ends.

    Given its ``place``, a file that would come out garbled is refused.
    """
    encoding = encoding_of(data)
    if place and encoding == "cp1252":
        for number, line in enumerate(data.splitlines(), start=1):
            if is_foreign(line):
                raise InputError(f"{place}, line {number}: is not UTF-8; save the file as UTF-8")
    return data.decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n")
