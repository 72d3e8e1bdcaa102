"""Entries and the parts of imports, one small file each, until the journal has them."""

import json
import math
import secrets
import time
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twin.core.book import booking_problem
from twin.core.entries import BY_PAGE, EDITS, Entry, id_from
from twin.core.errors import InputError, unknown
from twin.core.readings import (
    BOOKED,
    EARLIEST_S,
    ENTRIES,
    LATEST_S,
    OF_ADVICE,
    SHIPMENT,
    TICKET,
    Reading,
    Rejected,
    materials_in,
)
from twin.stores.atomic import discard, replacing
from twin.stores.checksum import crc_of
from twin.stores.journal import Imported, entries_in, fields_of, record_of
from twin.stores.json_files import with_checksum

if TYPE_CHECKING:
    from twin.model.plant import Plant

FORMAT = 2
MAX_BYTES = 64_000
"""Of an entry."""

_MAX_PART_BYTES = 64_000_000
_PART, _BOOKED = ".import.", ".book."
_TURNS = count()  # Windows' clock can give two entries the same time.


class Inbox:
    """Any process may put things in. Only the data folder's writer takes them out."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def put(self, what: Entry | Imported) -> str:
        """Returns its name."""
        is_entry = isinstance(what, Entry)
        own = {"part": fields_of(what)} if isinstance(what, Imported) else what._asdict()
        content = with_checksum(own, FORMAT)
        kinds = {what.kind} if isinstance(what, Entry) else {item[2] for item in what.items}
        is_booked = bool(kinds) and kinds <= BOOKED
        if is_entry and not is_booked and len(content) > MAX_BYTES:
            raise InputError(f"an entry may take up to {MAX_BYTES:,} bytes, not {len(content):,}")
        name = f"{time.time_ns()}-{next(_TURNS):09d}-{secrets.token_hex(4)}"
        name += f"{_BOOKED if is_booked else '.' if is_entry else _PART}json"
        try:
            self.folder.mkdir(exist_ok=True)
            with replacing(self.folder / name) as file:
                file.write(content)
        except OSError as error:
            raise InputError(f"{self.folder}: the entry was not saved: {error.strerror}") from error
        return name

    def names(self) -> list[str]:
        """Oldest first."""
        return sorted(path.name for path in self.folder.glob("*.json"))

    def has_imports(self) -> bool:
        return any(_PART in name for name in self.names())

    def read(self, with_imports: bool = True) -> Iterator[tuple[str, Entry | Imported | Rejected]]:
        """Each file with its name. Entries come first, so that a long import holds up none."""
        for name in sorted(self.names(), key=lambda name: _PART in name):
            try:
                if with_imports or _PART not in name:
                    with (self.folder / name).open("rb") as file:
                        is_long = _PART in name or _BOOKED in name
                        content = file.read(_MAX_PART_BYTES if is_long else MAX_BYTES)
                    yield name, _parse(name, content)
            except OSError:  # A virus scanner holds it, say. Its turn comes again.
                continue

    def waiting(self) -> list[tuple[Entry, str | None]]:
        """The entries, each with the id of its import. Those within a recording are left out."""
        found: list[tuple[Entry, str | None]] = []
        for _, what in self.read(with_imports=False):
            if isinstance(what, Imported):
                found += [(entry, what.entry and what.entry.id) for entry in entries_in(what)]
            elif isinstance(what, Entry):
                found.append((what, None))
        return found

    def remove(self, name: str) -> None:
        discard(self.folder / name)


def _parse(name: str, content: bytes) -> Entry | Imported | Rejected:
    try:
        fields = dict(json.loads(content))
        is_sound = fields.pop("crc", None) == crc_of(fields)
        version = fields.pop("format")
        if version > FORMAT:
            return Rejected("bad entry", f"{name}: format {version} is newer than this twin's")
        if version == 1:  # It has no checksum, no id and no author.
            old = Reading(**fields, tag=None, entry=id_from(name))
            made_ns = name.partition("-")[0]
            entry = Entry.of(old, BY_PAGE, int(made_ns) / 1e9 if made_ns.isdecimal() else None)
            problem = entry_problem(old)
            return Rejected("bad entry", f"{name}: {problem}") if problem else entry
        if not is_sound:
            return Rejected("bad entry", f"{name}: this file in the inbox is damaged")
        if "part" in fields and isinstance(part := record_of(fields["part"]), Imported):
            return part
        entry = Entry(**fields)
    except (ValueError, TypeError, KeyError, RecursionError):
        return Rejected("bad entry", f"{name}: this file in the inbox is not an entry")
    problem = None if entry.kind in EDITS else entry_problem(entry.reading())
    return Rejected("bad entry", f"{name}: {problem}") if problem else entry


def entry_problem(entry: Reading, plant: "Plant | None" = None) -> str | None:
    """Why an entry cannot be taken. With a ``plant``, the names in an audit are checked too."""
    if not all(isinstance(text, str) for text in (entry.source, entry.signal, entry.ref or "")):
        return "an entry's source, signal and ref are text"
    if entry.signal not in ENTRIES:
        return unknown("entry", entry.signal, sorted(ENTRIES))
    if not (_is_number(entry.ts) and EARLIEST_S <= entry.ts < LATEST_S):
        return "an entry's time must lie in the years 2000 to 2099"
    if not (entry.hold_s is None or entry.hold_s == math.inf or _is_number(entry.hold_s)):
        return "an entry's duration must be a number"
    value = entry.value
    least = -math.inf if entry.signal in OF_ADVICE else 0
    if isinstance(value, dict) and not all(_is_number(kg) and kg >= least for kg in value.values()):
        return "each amount must be a number, and none below 0"
    if entry.signal == "audit" and not (isinstance(value, dict) and sum(value.values()) > 0):
        return "an audit needs kilograms by material, and the sample must weigh something"
    if not (value is None or isinstance(value, dict | str | bool) or _is_number(value)):
        return "an entry's value is a number, a flag, text or a table of amounts"
    if entry.signal in (TICKET, SHIPMENT):
        return booking_problem(entry)
    if plant and entry.signal == "audit" and isinstance(value, dict):
        if entry.source not in (sampled := [*plant.products, *plant.infeeds]):
            return unknown("product", entry.source, sampled)
        strangers = sorted(materials_in(value) - plant.materials.keys())
        return "\n".join(unknown("material", name, plant.materials) for name in strangers) or None
    return None


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e15
