"""One number as a gateway writes it: plain, with its unit, or as bits of a hexadecimal word."""

import math
import re

from twin.core.readings import Rejected
from twin.model.settings.tags import UNITS, Tag, code_range

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[+-]?(0,\d+|\d+,(\d{1,2}|\d{4,}))", re.ASCII)  # Not 1,234.
_WITH_UNIT = re.compile(r"([-+]?[0-9.,]{1,40}(?:[eE][-+]?[0-9]{1,3})?)\s*([^\s\d.,].{0,20})")
_HEX = re.compile(r"(0x|16#|#)?([0-9a-f]{1,64})", re.IGNORECASE)
_HEX_ONLY = re.compile(r"0\d+e\d+|(?=.*\d)(?=.*[a-df]|.*e$|e)(?:[0-9a-f]{2}){2,32}", re.IGNORECASE)
_PADDED = re.compile(r"0\d{3}(\d{4}){0,7}", re.ASCII)
_SPELLINGS = {"lbs": "lb", "tonnes": "t", "tonne": "t", "hr": "h", "sec": "s", "fpm": "ft/min"}
_SAY_HEX = "if it is hexadecimal, give the tag hex = true"


class UnreadableError(Exception):
    """A message or a value cannot be read. The arguments are the cause and the detail."""

    def rejected(self, place: str) -> Rejected:
        return Rejected(self.args[0], f"{place[:200]}: {self.args[1]}")


def number_of(raw: object) -> float:
    if isinstance(raw, str):
        text = raw.strip()
        if _DECIMAL_COMMA.fullmatch(text):
            text = text.replace(",", ".")
        if not _NUMBER.fullmatch(text):
            raise UnreadableError("not a number", f"{shown(raw)} is not a number")
        raw = text
    elif isinstance(raw, bool) or not isinstance(raw, float | int):
        raise UnreadableError("not a number", f"{shown(raw)} is not a number")
    try:
        number = float(raw)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise UnreadableError("not a number", f"{number} is not a finite number")
    return number


class NumberText:
    """Reads the text of one tag, as a number in the tag's own unit."""

    def __init__(self, key: str, tag: Tag, signal: str, warnings: dict[str, str]) -> None:
        """It adds to ``warnings``, under ``key``."""
        self._key, self._tag, self._warnings = key, tag, warnings
        units = {tag.unit: 1.0} if tag.keep and tag.unit else UNITS.get(signal, {})
        self._units = {unit: factor / tag.factor(signal) for unit, factor in units.items()}
        self._was_hex = False

    def __call__(self, raw: str) -> float:
        text = raw.strip()
        if text[:2].lower() == "0x":
            return float(_hexadecimal(text)[0])
        parts = None if _NUMBER.fullmatch(text) else _WITH_UNIT.fullmatch(text)
        if parts and (factor := self._factor(parts[2])):
            return number_of(parts[1]) * factor
        if self._tag.hex is None:
            if _HEX_ONLY.fullmatch(text) or (self._was_hex and _HEX.fullmatch(text)):
                self._was_hex = True
                raise UnreadableError(
                    "not a number", f"{shown(raw)} is not a decimal number; {_SAY_HEX}"
                )
            if _PADDED.fullmatch(text) and int(text) > 9:
                self._warnings[self._key] = (
                    f"{self._key!r} has values like {text!r}, which are read as decimal; "
                    f"{_SAY_HEX}, and else hex = false"
                )
        if parts and self._units:
            known = ", ".join(self._units)
            problem = f"{shown(raw)} is not a number, nor one with a unit such as {known[:60]}"
            raise UnreadableError("not a number", problem)
        return number_of(parts[1] if parts and self._tag.keep else raw)

    def _factor(self, written: str) -> float | None:
        unit = "/".join(_SPELLINGS.get(part.lower(), part) for part in written.split("/"))
        # MWh is not mWh, but KG is kg.
        own = unit if unit[0] in "mM" else {u.lower(): u for u in self._units}.get(unit.lower())
        factor = self._units.get(own or unit)
        if factor not in (None, 1.0) and (self._tag.scale != 1 or self._tag.offset):
            problem = f"it comes in {unit}, and the tag has a scale or an offset; give it that unit"
            raise UnreadableError("wrong unit", problem)
        return factor


def word_of(raw: object, tag: Tag) -> int:
    """The value of a tag that has ``hex``, ``bits`` or ``signed``."""
    if isinstance(raw, float) and raw.is_integer():
        raw = int(raw)
    if tag.hex or str(raw).strip()[:2].lower() == "0x":
        word, width = _hexadecimal(raw)
    elif (number := number_of(raw)).is_integer():
        word, width = raw if isinstance(raw, int) else int(number), 16
    else:
        raise UnreadableError("not a number", f"{shown(raw)} is not a whole number")
    if bits := None if tag.bits is None else code_range(str(tag.bits)) or [int(tag.bits)]:
        word, width = (word >> bits[0]) % (1 << len(bits)), len(bits)
    return word - (1 << width) if tag.signed and word >> (width - 1) == 1 else word


def _hexadecimal(raw: object) -> tuple[int, int]:
    """The word, and how many bits it has."""
    is_written = isinstance(raw, str) or (type(raw) is int and 0 <= raw < 1e60)
    if not (is_written and (found := _HEX.fullmatch(str(raw).replace(" ", "")))):
        raise UnreadableError("not a number", f"{shown(raw)} is not hexadecimal")
    return int(found[2], 16), 4 * max(len(found[2]), 0 if isinstance(raw, str) else 4)


def shown(raw: object) -> str:
    if isinstance(raw, str):
        return repr(raw[:40])
    if isinstance(raw, float) or (isinstance(raw, int) and abs(raw) < 1e20):
        return str(raw).lower()
    return {"dict": "a table", "list": "a list"}.get(type(raw).__name__, "this value")
