"""Manual entries: audits, stop reasons, answers to alarms, and corrections of the past."""

import hashlib
import secrets
import time
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple, Self

from twin.core.readings import ENTRIES, Reading, Value

WITHDRAWAL, AMENDMENT, APPROVAL = "withdrawal", "amendment", "approval"
"""The kinds of entry that are about another one, their ``target``."""

VOID, RESCALE, BALE_WEIGHT = "void", "rescale", "bale_weight"
"""The kinds that change one sensor's readings from ``ts`` to ``until_ts``."""

WRONG_DATE = "wrong_date"
"""It rejects all readings so far that are stamped from ``ts`` to ``until_ts``."""

IMPORT = "import"
"""Its value is true if the file holds only tickets and shipments."""

EDITS = frozenset({WITHDRAWAL, AMENDMENT, APPROVAL, VOID, RESCALE, BALE_WEIGHT, WRONG_DATE})
KINDS = ENTRIES | EDITS | {IMPORT}

BY_MQTT, BY_FILE, BY_PAGE, BY_TWIN = "MQTT", "file", "dashboard", "twin"
"""The authors of entries that no named person has made."""

_ID_DIGITS = 10


class Entry(NamedTuple):
    """An entry is never changed or deleted. A later entry withdraws or amends it."""

    id: str
    kind: str
    source: str
    """``feed``, a unit or a product; a sensor, as ``source/signal``; or a file's name."""
    ts: float
    """The time that it is about."""
    by: str
    made_ts: float | None
    """By the computer's clock. A recording does not say."""
    value: Value | None = None
    ref: str | None = None
    """As in a ``Reading``."""
    target: str | None = None
    until_ts: float | None = None

    @classmethod
    def new(cls, kind: str, source: str, ts: float, by: str, value: Value | None = None) -> Self:
        made_ts = round(time.time(), 3)
        return cls(secrets.token_hex(_ID_DIGITS // 2), kind, source, ts, by, made_ts, value)

    @classmethod
    def of(cls, reading: Reading, by: str, made_ts: float | None) -> Self:
        ts, source, signal, value, ref = reading[:5]
        return cls(id_of(reading), signal, source, ts, by, made_ts, value, ref)

    def reading(self) -> Reading:
        return Reading(self.ts, self.source, self.kind, self.value, self.ref, entry=self.id)


def id_of(reading: Reading) -> str:
    """An audit or a bale's weight has the same id however it came, and however often."""
    value = reading.value
    if isinstance(value, dict):
        value = repr(sorted((key, round(float(kg), 6)) for key, kg in value.items()))
    return reading.entry or id_from(
        repr((round(1000 * reading.ts), *reading[1:3], value, reading.ref))
    )


def id_from(text: str) -> str:
    return hashlib.sha256(ascii(text).encode()).hexdigest()[:_ID_DIGITS]


def withdrawals(entries: Iterable[Entry]) -> dict[str, Entry]:
    """By the id of each withdrawn entry, what withdrew it. A withdrawn withdrawal has no effect.

    ``entries`` are in the order in which they were made.
    """
    found: dict[str, Entry] = {}
    for entry in reversed(list(entries)):
        if entry.kind == WITHDRAWAL and entry.target and entry.id not in found:
            found[entry.target] = entry
    return found


def as_amended(entries: Sequence[Entry], withdrawn: Container[str]) -> dict[str, Entry]:
    """By id: each entry that is amended, as its last amendment has it."""
    last = {e.target: e for e in entries if e.kind == AMENDMENT and e.id not in withdrawn}
    return {
        entry.id: entry._replace(source=new.source, value=new.value, ref=new.ref)
        for entry in entries
        if (new := last.get(entry.id))
    }
