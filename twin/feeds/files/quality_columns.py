"""Which column or field holds a value's quality, and whose codes it has."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache

from twin.core.errors import InputError
from twin.feeds.files.input_table import matches, split_unit, unspaced
from twin.feeds.quality import QUALITY, Flag
from twin.feeds.tagmap import Route

log = logging.getLogger(__name__)

STATUS = r"(value|tag)?status|sts\d*"
"""It may be a machine's as well as a value's."""
DOUBT = "(is)?questionable"
"""PI has it beside the quality."""

_SET_IF_BAD = re.compile(".*(questionable|bad|fault|error|invalid)")
_UNAMBIGUOUS_NAME = re.compile(".*(good|ok|valid|validity|qc|status|statuscode)")
_AVEVA_CODES = {"0", "1", "16", "133"}  # Good, bad, doubtful, and a query's first value.


def is_of(name: str, owner: str, role: str) -> bool:
    """Whether ``name`` is ``Feed Quality`` or ``Quality_Feed``, for the owner ``Feed``."""
    words, owner = unspaced(name), without_value(owner)
    stems = unspaced(owner), unspaced(split_unit(owner)[0])
    rests = {
        rest for stem in stems for rest in (words.removeprefix(stem), words.removesuffix(stem))
    }
    return any(re.fullmatch(role, rest) for rest in rests - {words})


def without_value(heading: str) -> str:
    return re.sub(r"(?<=.)[ _./:(\[]{1,2}(valuey?|wert)[)\]]?$", "", heading, flags=re.IGNORECASE)


def named(names: Iterable[str], route: Route) -> str | None:
    """The one that the tag gives as its ``quality``."""
    wanted = (route.tag.quality or "").casefold()
    return next((name for name in names if wanted and name.casefold() == wanted), None)


@lru_cache(maxsize=1024)
def flag_field(names: tuple[str, ...], field: str) -> str | None:
    """Of the names in one point of InfluxDB, that of a field's own flag, or else the point's."""
    own = (name for name in names if is_of(name, field, QUALITY))
    return next(own, None) or next((name for name in names if matches(QUALITY, name)), None)


class Flags:
    """Makes the flags of one table or series. ``names`` are all its columns."""

    def __init__(self, place: str, names: Sequence[str]) -> None:
        self._place = place
        self._is_aveva = any(matches("opcquality|qualitydetail|vvalue", name) for name in names)
        self._is_rockwell = any(matches("millitm", name) for name in names)
        self._codes: Counter[str] = Counter()
        """Of the flags that only custom explains."""
        self._ambiguous: tuple[Route, str] | None = None
        self._flag = lru_cache(1024, typed=True)(self._make)

    def peek(self, route: Route, name: str, code: object) -> Flag:
        return self._flag(name, code, route.tag.good)

    def of(self, route: Route, name: str, code: object) -> Flag:
        """As ``peek``, for a flag that is used."""
        flag = self._flag(name, code, route.tag.good)
        if code not in (None, "") and not flag.good and not _UNAMBIGUOUS_NAME.fullmatch(flag.key):
            text = str(flag.code).removesuffix(".0")
            self._codes[text if text in _AVEVA_CODES else "other"] += 1
            self._ambiguous = (route, name) if text == "0" else self._ambiguous
        return flag

    def best(self, route: Route, samples: dict[str, list[object]]) -> str | None:
        """Of several, the one with the tag's ``good`` codes, or else with codes that are clear."""

        def clarity(name: str) -> tuple[bool, bool]:
            flags = [self.peek(route, name, code) for code in samples[name] if code]
            known = [flag for flag in flags if flag.verdict() is not None]
            if route.tag.good:
                return True, 2 * sum(map(Flag.is_good, known)) > len(flags)
            return bool(known), any(str(flag.code) not in _AVEVA_CODES for flag in known)

        return max(samples, key=clarity, default=None)

    def check(self, may_refuse: bool = True) -> None:
        """Say so, if nothing has told whether 0 or 1 is good."""
        if self._ambiguous and not self._codes["other"]:
            route, name = self._ambiguous
            problem = (
                f"{self._place}: it is not clear whether 0 or 1 is good in {name[:60]!r}; "
                f'give good = [0] (as AVEVA has it) or good = [1] under [tags."{route.key}"]'
            )
            if may_refuse and not route.tag.quality and self._codes["0"] > self._codes["1"]:
                raise InputError(problem)
            log.warning("%s. 1 is taken as good", problem)

    def _make(self, name: str, code: object, good: tuple[object, ...]) -> Flag:
        key = unspaced(name)
        if isinstance(code, str):
            code = "" if code.upper() in ("NULL", r"\N") else re.sub(r"[.,]0*$", "", code)
        if good:
            return Flag(code, key, good)
        if _SET_IF_BAD.fullmatch(key) and str(code).lower() in ("0", "1", "true", "false"):
            return Flag(code, key, (0,))
        if self._is_rockwell and re.fullmatch(STATUS, key):  # Any letter is a fault.
            return Flag(code, key, ("",))
        codes = {"validity": (1,), "quality": (0, 133) * self._is_aveva}.get(key, ())
        is_own = str(code).isdigit() and (key != "quality" or code in _AVEVA_CODES)
        return Flag(code, key, codes if is_own else ())


def warn_of_missing(place: str, route: Route) -> None:
    message = "%s: has no flag %r, so the values of %r are not checked against it"
    log.warning(message, place, route.tag.quality, route.key)
