"""What a quality flag says of its value."""

import re
from typing import NamedTuple

from twin.feeds.numbers import UnreadableError
from twin.feeds.tag_values import one_spelling, says_no_value

QUALITY = (
    "(opc|data|tag|value|item|point)?quality(code|string|flag|text)?|qualitat|qualite|calidad"
    "|validity|dataintegrity|statuscode|qc|q|(is)?(good|valid)"
)
"""The names of a column or a field that holds a flag, in small letters and without spaces."""

_GOOD = re.compile(r"good.*|ok(ay)?|valid|yes|gut|wahr|bon(ne)?|buen[oa]|buon[oa]|bom|boa|goed")
_BAD = re.compile(
    r"(bad|uncertain|error|fail|fault|not[ _]?(good|ok|valid|connected)).*|nok|no|doubtful|"
    r"questionable|suspect|offline|disabled|timeout|schlecht|unsicher|falsch|mauvaise?|mal[oa]"
)
_UA_CODE = re.compile(r"(?:.*\()?0x([0-9a-f]{1,8})\)?")  # Telegraf: "OK (0x0)".
_UA_NOT_GOOD = 1 << 30  # The top two bits of a status code are its severity (OPC 10000-4, 7.39).
_MEMBERS = ("code", "value", "symbol", "name")


class Flag(NamedTuple):
    """A quality flag as it came."""

    code: object
    key: str = "quality"
    """Its key or column, in small letters. That tells whose numbers these are."""
    good: tuple[object, ...] = ()
    """The codes that mean good, if the plant file says so."""
    may_be_other: bool = False
    """Its key may also hold a machine's state. Then an unknown code does not cost the value."""

    def __str__(self) -> str:
        return f"{self.key[-40:]} {str(self.code)[:60]!r}"

    def verdict(self, good: tuple[object, ...] = ()) -> bool | None:
        """As ``is_good``, but ``None`` for an unknown code. ``good`` replaces its own codes."""
        try:
            return (self._replace(good=good) if good else self).is_good()
        except UnreadableError:
            return None

    def is_good(self) -> bool:
        """An absent flag is good. Raises ``UnreadableError`` for a code of no known convention."""
        codes = [self.code]
        if isinstance(self.code, dict):  # OPC UA leaves out the members of a good status.
            members = {str(key).lower(): code for key, code in self.code.items()}
            codes = [members[key] for key in _MEMBERS if key in members] or codes * bool(members)
        words = [one_spelling(code) for code in codes if code is not None and code != ""]
        if not words or words == ["null"]:
            return True
        if self.good:
            return not set(map(one_spelling, self.good)).isdisjoint(words)
        if isinstance(codes[0], bool) or str(codes[0]).strip().lower() in ("true", "false"):
            return words[0] == "1"
        if (verdict := _by_convention(words[0], self.key)) is None:
            advice = "list the codes that mean good under the tag, as good = [...]"
            raise UnreadableError("unknown quality", f"{self} is not understood; {advice}")
        return verdict


def _by_convention(word: str, key: str) -> bool | None:
    if re.fullmatch(r"-?\d{1,10}", word, re.ASCII):
        return _by_number(int(word), key)
    if ua := _UA_CODE.fullmatch(word[-200:]):
        number = int(ua[1], 16)
        return number < _UA_NOT_GOOD if "(" in word or ua[1][4:] else _by_number(number, key)
    if _BAD.fullmatch(word := word.removeprefix("status")) or says_no_value(word):
        return False
    return True if _GOOD.fullmatch(word) else None


def _by_number(code: int, key: str) -> bool | None:
    if not 0 <= code < _UA_NOT_GOOD:  # Also where it is read as a signed number.
        return False
    if key.endswith(("statuscode", "status.code", "statuscode.code", "statuscode.value")):
        return True
    if key.endswith("status") and code < 192:  # OPC UA and PI. Other makers count from 1.
        return True if code == 0 else None
    if key == "qc" and code <= 3:  # Siemens Industrial Edge.
        return code >= 2
    if code < 1024:  # OPC DA; PROFIBUS PA, for which 128 is good too; and Ignition, from 256 on.
        return code == 1 or 128 <= code <= 255
    return code % 256 >= 192 if code % 65_536 < 256 else None  # OPC HDA adds a high word.
