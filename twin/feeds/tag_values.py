"""From a tag's raw value, in its units, codes and spellings, to a checked one."""

import logging
import math
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple, TypeVar

from twin.core.errors import nearest, unknown
from twin.core.readings import (
    BY_MATERIAL,
    CLASS_JOIN,
    COUNTERS,
    EARLIEST_S,
    MOTOR_UNITS,
    OTHER,
    UnitState,
    Value,
    class_of,
)
from twin.feeds.numbers import NumberText, UnreadableError, number_of, shown, word_of
from twin.model.plant import Plant
from twin.model.settings.tags import Offers, Tag, code_range
from twin.model.signals import is_setting, setting_problem
from twin.model.units.base import Unit

log = logging.getLogger(__name__)

# What a sensor can truly read where its tag gives no range. All are assumed.
SURGE = 10.0
"""The greatest rate, in design feed rates."""
ZERO_DRIFT = 0.02
"""How far an empty belt or an empty or full bunker reads beyond its span, as a share of it."""
MAX_BALE_KG = 5000.0
MAX_MOTOR = 5000.0
"""In A, and in kW."""

# What historians, OPC servers and spreadsheets write in place of a value that they lack.
_NO_VALUE = frozenset(
    "bad|bad input|bad data|bad total|bad quality|shutdown|i/o timeout|no data|no sample|no result|"  # noqa: SIM905
    "comm fail|calc failed|scan off|intf shut|pt created|not connect|not connected|configure|"
    "over range|under range|out of serv|arc off-line|unit down|failed|error|invalid|uncertain|"
    "gated|stale|null|none|nan|na|n/a|#n/a|#value!|#div/0!|#ref!|#num!|-|--|---|?".split("|")
)
# A name that begins or ends with one of these words, or has only the measures, is no class.
_NO_CLASS = frozenset(
    "total sum subtotal summe gesamt time timestamp ts stamp date datetime duration interval id "  # noqa: SIM905
    "seq sequence version quality status sample bale batch lot shift speed rate throughput "
    "temperature moisture purity".split()
)
_MEASURES = {"count", "items", "objects", "area", "mass", "weight", "net", "gross", "tare", "kg"}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*")  # In snake_case or camelCase.
_MAX_LOGGED = 100
_FLAGS = {
    **dict.fromkeys(("true", "1", "on", "yes", "run", "running", "active"), True),
    **dict.fromkeys(("false", "0", "off", "no", "stop", "stopped", "inactive"), False),
    "-1": True,  # True, as Visual Basic and OPC DA servers write it.
}
_Meant = TypeVar("_Meant")
_STATES = {state.value: state for state in UnitState}
_TURNING = (UnitState.RUNNING, UnitState.STARVED)


class Coded(NamedTuple):
    value: Value
    reason: str


def fold_name(name: str) -> str:
    return "/".join(part.strip() for part in name.casefold().split("/"))


def converter(
    key: str, tag: Tag, plant: Plant, offers: Offers, warnings: dict[str, str] | None = None
) -> Callable[[object], Value | Coded | None]:
    """What checks and converts each value of a tag. It raises ``UnreadableError``."""
    source, signal = tag.target(key)
    convert: Callable[[object], Value | Coded | None]
    if signal in ("running", "state"):
        convert = _state_reader(tag, signal)
    elif signal in BY_MATERIAL:
        convert = _ClassReader(key, tag, signal, plant)
    elif signal in ("recipe", "position"):
        convert = _name_reader(tag, signal, offers[source][signal])
    else:
        from_text = NumberText(key, tag, signal, {} if warnings is None else warnings)
        convert = _number_reader(tag, signal, plant.feed_tph, source in plant.balers, from_text)
        if is_setting(plant, source, signal):
            convert = _setting_reader(convert, plant.units[source], signal)
    if tag.hex or tag.signed or tag.bits is not None:
        return lambda raw: convert(word_of(raw, tag))
    return convert


def _number_reader(
    tag: Tag, signal: str, design_tph: float, is_baler: bool, from_text: Callable[[str], float]
) -> Callable[[object], float]:
    factor, scale, offset, wraps_at = tag.factor(signal), tag.scale, tag.offset, tag.wraps_at
    ranges = {
        "rate_tph": (-ZERO_DRIFT * design_tph, SURGE * design_tph or 1e4),
        "level_pct": (-100 * ZERO_DRIFT, 100 * (1 + ZERO_DRIFT)),
        "bale_kg": (-ZERO_DRIFT * MAX_BALE_KG if is_baler else 1.0, MAX_BALE_KG),
        **dict.fromkeys(COUNTERS, (0.0, 1e17)),
        **dict.fromkeys(MOTOR_UNITS, (-1.0, MAX_MOTOR)),
    }
    low, high = ranges.get(signal, (-1e17, 1e17))
    low = low if tag.min is None else tag.min * factor
    high = high if tag.max is None else tag.max * factor
    bottom = 0.0 if signal in ranges else -math.inf
    top = 100.0 if signal == "level_pct" else math.inf

    def convert(raw: object) -> float:
        number = from_text(raw) if isinstance(raw, str) else number_of(raw)
        if wraps_at and -wraps_at / 2 <= number < 0:  # A signed counter, past its top.
            number += wraps_at
        value = (number * scale + offset) * factor
        if not low <= value <= high:
            raise UnreadableError(
                "out of range",
                f"{number:g} gives {signal} = {value:g}, outside {max(low, bottom):g} to {high:g}; "
                "check the tag's unit, scale, min and max",
            )
        return bottom if value <= bottom else top if value > top else value

    return convert


def _setting_reader(
    number: Callable[[object], float], unit: Unit, key: str
) -> Callable[[object], float | None]:
    problem = lru_cache(64)(lambda value: setting_problem(unit, key, value))

    def convert(raw: object) -> float | None:
        if (cause := problem(value := number(raw))) and value:
            raise UnreadableError("impossible setting", cause)
        return None if cause else value  # A speed of 0 is no setting: the unit stands.

    return convert


def _name_reader(tag: Tag, signal: str, names: tuple[str, ...]) -> Callable[[object], str]:
    """An unlisted recipe must end the last one, so it passes, marked as no product's id."""
    codes = tag.recipes | tag.positions
    name_of = _by_code(codes)
    own = {one_spelling(name): name for name in names} | {
        one_spelling(code): codes[code] for code in codes
    }

    def convert(raw: object) -> str:
        word = one_spelling(raw := _named(raw))
        if word in own:
            return own[word]
        unlisted = OTHER + word.removeprefix(OTHER)[:40] if signal == "recipe" else None
        if word and not says_no_value(raw) and (name := name_of(word) or unlisted):
            return name
        problem = unknown("port" if signal == "position" else "product", word, names)
        raise UnreadableError(f"unknown {signal}", f"{problem} (Map codes with {signal}s.)")

    return convert


def _named(raw: object) -> object:
    """A digital state of a PI historian is read by its name."""
    return raw.get("Name", raw) if isinstance(raw, dict) and not raw.get("IsSystem") else raw


def _state_reader(tag: Tag, signal: str) -> Callable[[object], Value | Coded]:
    state_of, reason_of = _by_code(_STATES | tag.states), _by_code(tag.reasons)
    is_flag = signal == "running" and not tag.states
    expected = f"one of {', '.join(_STATES)}; map others with the tag's states"
    expected = "true or false; map codes with the tag's states" if is_flag else expected
    listed = set(map(one_spelling, tag.states))

    def convert(raw: object) -> Value | Coded:
        word = one_spelling(raw := _named(raw))
        if is_flag and word in _FLAGS:
            value: Value = _FLAGS[word] != tag.invert
            return Coded(value, reason) if (reason := reason_of(word)) else value
        state, reason = state_of(word), reason_of(word)
        if not (word and (state or tag.states)) or (word not in listed and says_no_value(raw)):
            raise UnreadableError("unknown state", f"{shown(raw)} is not {expected}")
        if not state:
            state, reason = UnitState.DOWN, reason or f"Unknown code {word[:40]}"
        value = state in _TURNING if signal == "running" else state.value
        return Coded(value, reason) if reason else value

    return convert


def _by_code(table: Mapping[str, _Meant]) -> Callable[[str], _Meant | None]:
    """A code's own entry comes first, then the first range that holds it, then the default."""
    own = {one_spelling(key): meant for key, meant in table.items()}
    ranges = [(span, meant) for key, meant in table.items() if (span := code_range(key))]

    def look_up(word: str) -> _Meant | None:
        if word not in own and ranges and re.fullmatch(r"-?\d{1,15}", word, re.ASCII):
            return next((meant for span, meant in ranges if int(word) in span), own.get("default"))
        return own.get(word, own.get("default"))

    return look_up


class _ClassReader:
    """Reads a composition or an audit. What the value does not name stays absent."""

    def __init__(self, key: str, tag: Tag, signal: str, plant: Plant) -> None:
        self._key, self._tag, self._signal = key, tag, signal
        self._factor = tag.scale * tag.factor(signal)
        self._ids = {material: material for material in plant.materials}
        self._known = self._ids | {theirs: class_of(ours) for theirs, ours in tag.classes.items()}
        self._folded = {"other": OTHER, OTHER: OTHER}
        self._folded |= {fold_name(theirs): ours for theirs, ours in self._known.items()}
        self._ignored = set(map(fold_name, tag.ignore))
        self._logged: set[tuple[str, bool]] = set()
        self._from_text = NumberText(key, tag, signal, {})

    def __call__(self, raw: object) -> Value | None:
        amounts: dict[str, float] = {}
        for name, entry in raw.items() if isinstance(raw, dict) else ():
            if (key := self._class(str(name), entry)) is None:
                continue
            amount = self._amount(entry) * self._factor
            if not 0 <= amount <= 1e12:
                raise UnreadableError("out of range", f"{str(name)[:80]} cannot be {amount:g}")
            amounts[key] = amounts.get(key, 0.0) + amount
        if not amounts:
            raise UnreadableError("wrong type", f"{shown(raw)} is not a table of materials")
        total = sum(amounts.values())
        if self._signal == "audit":
            if total == 0:
                raise UnreadableError("out of range", "the sample weighs nothing")
            return amounts
        if total == 0:  # An analyser over an empty belt.
            return None
        return {key: amount / total for key, amount in amounts.items()}

    def _amount(self, entry: object) -> float:
        if not isinstance(entry, str):
            return number_of(entry)
        return self._from_text(entry if self._signal == "audit" else entry.removesuffix("%"))

    def _class(self, name: str, entry: object) -> str | None:
        """The key that a member adds to. ``None`` if it is no class."""
        if self._ignored and fold_name(name) in self._ignored:
            return None
        if key := self._known.get(name) or self._folded.get(fold_name(name)):
            return key
        if all(part in self._ids for part in name.split(CLASS_JOIN)):  # As recordings have it.
            return class_of(name.split(CLASS_JOIN))
        if not self._tag.materials:
            wrong = next(part for part in name.split(CLASS_JOIN) if part not in self._ids)
            raise UnreadableError("unknown material", unknown("material", wrong, self._known))
        is_class = may_be_a_class(name, entry)
        if len(self._logged) < _MAX_LOGGED and (name[:80], is_class) not in self._logged:
            self._logged.add((name[:80], is_class))
            fate = 'counts as "other"' if is_class else "is left out, since it is not a class"
            meant = nearest(name, self._known) if is_class else None
            hint = f"; did you mean {meant!r}?" if meant else ""
            log.warning("tag %r: %r is not listed, and %s%s", self._key, name[:80], fate, hint)
        return OTHER if is_class else None


def may_be_a_class(name: str, entry: object) -> bool:
    words = [word.casefold() for word in _WORD.findall(name[:200])]
    if not _NO_CLASS.isdisjoint(words[:1] + words[-1:]) or (words and set(words) <= _MEASURES):
        return False
    try:
        return 0 <= number_of(entry) < EARLIEST_S  # From there on, it is a time stamp.
    except UnreadableError:
        return False


def one_spelling(raw: object) -> str:
    """One spelling for 1, 1.0, "1.0" and true, and for a word in any letter case."""
    if isinstance(raw, str):
        word = raw.strip().casefold()
        if not word[-1:].isdigit():
            return {"true": "1", "false": "0"}.get(word, word)
    elif isinstance(raw, bool):
        return "1" if raw else "0"
    try:
        return f"{number_of(raw) + 0.0:.15g}"
    except UnreadableError:
        return word if isinstance(raw, str) else ""


def says_no_value(raw: object) -> bool:
    if isinstance(raw, dict):  # A system state of a PI historian, whose code is no value.
        return raw.get("IsSystem") is True or str(raw.get("Name", "")).casefold() in _NO_VALUE
    return isinstance(raw, str) and raw.strip().casefold() in _NO_VALUE
