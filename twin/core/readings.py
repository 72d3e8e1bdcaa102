"""The input of the twin: one sensor value or one operator's entry at a time."""

import math
from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from twin.core.advice import DISMISSED, OUTCOME, TAKEN

FEED = "feed"
"""The source that stands for the line's infeed."""

STALE_AFTER_S = 300.0
"""How long a value holds when its tag does not say."""

EARLIEST_S, LATEST_S = 946_684_800.0, 4_102_444_800.0
"""Readings are from the years 2000 to 2099. A PLC whose clock was never set says 1970 or 1990."""

Value = float | bool | str | dict[str, float]


class UnitState(StrEnum):
    """What a unit is doing. Each second of its time falls under one of these."""

    RUNNING = "running"
    STARVED = "starved"
    BLOCKED = "blocked"
    CLOGGED = "clogged"
    DOWN = "down"
    PLANNED = "planned"


STATES = tuple(UnitState)
RUNNING, STARVED, BLOCKED, CLOGGED, DOWN, PLANNED = range(len(STATES))
"""The same states as numbers, for arrays."""


SIGNALS = {
    "rate_tph": ("feed", "unit", "product"),
    "total_t": ("feed", "unit", "product"),
    "composition": ("feed", "unit", "product"),
    "running": ("unit",),
    "state": ("unit",),
    "level_pct": ("unit", "product"),
    "bale_kg": ("product", "baler"),
    "bale_count": ("baler",),
    "recipe": ("baler",),
    "current_a": ("unit",),
    "power_kw": ("unit",),
    "position": ("gate",),
    "audit": ("feed", "product"),
    "energy_kwh": ("feed",),
}
"""The standard signals, with the kinds of source that have each. Balers and gates are units too.

``twin.model.signals`` adds the settings of a plant's units, and the values that its tags keep.
"""

SENSOR_NAMES = {
    "rate_tph": "scale",
    "total_t": "totaliser",
    "composition": "analyser",
    "level_pct": "level sensor",
    "energy_kwh": "energy meter",
    "running": "run signal",
    "state": "state signal",
    "bale_kg": "bale scale",
    "bale_count": "bale counter",
    "current_a": "motor current",
    "power_kw": "motor power",
}
"""What people call the sensor behind each signal."""

MOTOR_UNITS = {"power_kw": "kW", "current_a": "A"}
"""Signals that give a machine's energy, the better one first."""

COUNTERS = ("total_t", "energy_kwh", "bale_count")

EVENTS = ("bale_kg", "audit")
"""Signals that report an event, and hold no value after it."""

BY_MATERIAL = ("composition", "audit")
"""Signals whose value is a table of classes. A class is a material's id, or as follows."""

CLASS_JOIN = "+"
"""Joins the materials of one class, as in ``cans+rejects``. No id can hold it, nor ``OTHER``."""

OTHER = "#"
"""The class of all that a sensor or a laboratory names, and its tag does not list."""

OF_ADVICE = frozenset({TAKEN, DISMISSED, OUTCOME})
TICKET, SHIPMENT, STOCKTAKE, CLOSING = "ticket", "shipment", "stocktake", "closing"
HANDOVER = "handover"
"""A supervisor's note. Its time lies in the shift that it is about."""
BOOKED = frozenset({TICKET, SHIPMENT, STOCKTAKE, CLOSING, HANDOVER})
"""Entries that only the book takes. No figure of the line depends on them."""
ENTRIES = OF_ADVICE | BOOKED
ENTRIES |= {"audit", "acknowledge", "shelve", "stop_reason", "zeroed", "overhauled"}
"""Signals that people enter. They are never late, and do not move the twin's clock."""

AT_THEIR_TIME = ("zeroed", "overhauled")
"""Entries that count from the time that they are about. Others count from when they are made."""

_NOT_HELD = frozenset({*COUNTERS, *EVENTS, *ENTRIES})
_GO_STALE = _NOT_HELD | {"rate_tph", "composition", "level_pct", *MOTOR_UNITS}


def is_held(signal: str) -> bool:
    """Whether a value holds until the next. Counts, events and entries do not."""
    return signal not in _NOT_HELD


def class_of(materials: Iterable[str]) -> str:
    """The key of the class that stands for these materials."""
    return CLASS_JOIN.join(sorted(set(materials)))


def materials_in(classes: Iterable[str]) -> set[str]:
    """The materials that these classes name. ``OTHER`` names none."""
    return {material for key in classes if key != OTHER for material in key.split(CLASS_JOIN)}


class Reading(NamedTuple):
    """One value, checked, and in the twin's own names and units."""

    ts: float
    """Event time, in Unix seconds."""
    source: str
    """``feed``, or the id of a unit, a baler or a product."""
    signal: str
    value: Value | None
    """``None`` ends the last value: the sensor reports bad quality, or its node has died."""
    ref: str | None = None
    """What an entry is about: an audit's bale or load, an alarm, a stop. Of a state: its reason."""
    hold_s: float | None = None
    """How long the value holds, where that is not the signal's default. May be infinite."""
    tag: str | None = None
    """Which tag it came by, where the plant file has several for its signal."""
    entry: str | None = None
    """The id of the entry by which a person has made or confirmed it."""

    @property
    def counted_as(self) -> str:
        """The key under which the readings of its tag are counted."""
        return self.tag or f"{self.source}/{self.signal}"

    @property
    def holds_for_s(self) -> float:
        """A machine reports only its changes, so its state and its settings never go stale."""
        usual_s = STALE_AFTER_S if self.signal in _GO_STALE else math.inf
        return usual_s if self.hold_s is None else self.hold_s


def as_of(reading: Reading, ts: float) -> Reading | None:
    """An earlier reading with its stamp moved to ``ts``, unless it has gone stale by then."""
    left_s = reading.ts + reading.holds_for_s - ts
    if left_s <= 0:
        return None
    runs_out = left_s < math.inf and is_held(reading.signal)
    return reading._replace(ts=ts, hold_s=left_s if runs_out else reading.hold_s)


class Rejected(NamedTuple):
    """Something that arrived and could not be used."""

    cause: str
    """A short fixed phrase, to count by."""
    detail: str
    """The place (topic, tag, file and line) and what was wrong there."""
    times: int = 1
    """How many it stands for."""
    tag: str | None = None
    """If it was a mapped value: what its reading would be ``counted_as``."""
    ts: float | None = None
    """If it has a time."""

    def at(self, place: str) -> "Rejected":
        return self._replace(detail=f"{place}: {self.detail}")
