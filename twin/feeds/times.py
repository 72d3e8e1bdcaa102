"""Time stamps that can be read in one way only: ISO 8601 text and Unix time."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache

from twin.core.errors import InputError
from twin.core.readings import EARLIEST_S, LATEST_S

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNIX_TEXT = re.compile(r"[0-9]{9,19}(\.[0-9]{0,20})?|[0-9]\.[0-9]{8,20}[eE]\+?[0-9]{1,2}")
_UTC_NAME = re.compile(r"(?<=[0-9]) ?(?:Z|UTC|GMT)$")


class TimeError(ValueError):
    """One time cannot be read. Unlike an ``InputError``, it costs only its own reading."""


def parse_time(raw: object, zone: tzinfo) -> float:
    """Unix seconds of one stamp: ISO 8601 text, or Unix s, ms, µs or ns as a number or as text.

    Text without an offset is local to ``zone``; in the hour that repeats when the clocks go back
    it means the first pass. Raises ``TimeError`` for anything else, and outside 2000 to 2099.
    """
    if isinstance(raw, str):
        ts = _from_text(raw, zone)
    elif isinstance(raw, int | float) and not isinstance(raw, bool):
        ts = from_unix(raw)
    else:
        raise TimeError(f"a time must be text or a number, not {type(raw).__name__}")
    if not EARLIEST_S <= ts < LATEST_S:
        raise TimeError(f"{str(raw)[:40]!r} is not a time in the years 2000 to 2099")
    return ts


def in_our_century(ts: float) -> float:
    if not EARLIEST_S <= ts < LATEST_S:
        raise TimeError("the time is not in the years 2000 to 2099")
    return ts


@lru_cache(maxsize=1)  # Many readings share a stamp.
def iso(ts: float) -> str:
    """``2026-03-02T06:00:01Z``, with milliseconds only where there are any."""
    milliseconds = round(ts * 1000)
    moment = _EPOCH + timedelta(milliseconds=milliseconds)
    timespec = "milliseconds" if milliseconds % 1000 else "seconds"
    return moment.isoformat(timespec=timespec)[:-6] + "Z"


def from_unix(count: float) -> float:
    """Unix s, ms, µs or ns as seconds. Within our century, the size tells the unit."""
    for per_second in (1, 10**3, 10**6, 10**9):
        if 0 <= count < LATEST_S * per_second:
            return count / per_second
    return float("nan")


def _from_text(text: str, zone: tzinfo) -> float:
    if text[4:5] != "-":
        text = text.strip()
        if _UNIX_TEXT.fullmatch(text):
            return from_unix(int(text) if text.isdigit() else float(text))
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        try:
            moment = datetime.fromisoformat(_UTC_NAME.sub("Z", text[:80].strip().upper()))
        except ValueError:
            expected = "neither a time like 2026-03-02T06:00:00Z nor Unix time"
            raise TimeError(f"{text[:40]!r} is {expected}") from None
    if not 1999 <= moment.year <= 2100:
        return float("nan")
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()


def option_time(option: str, text: str, zone: tzinfo) -> float:
    """The time that a user gave to an option. A mistake names the option."""
    try:
        return parse_time(text, zone)
    except TimeError as error:
        raise InputError(f"{option}: {error}") from None


def option_period(
    start: str | None, end: str | None, zone: tzinfo
) -> tuple[float | None, float | None]:
    """``--from`` and ``--to``, either of which may be left out."""
    start_ts = None if start is None else option_time("--from", start, zone)
    end_ts = None if end is None else option_time("--to", end, zone)
    if start_ts and end_ts and start_ts >= end_ts:
        raise InputError("--to must be later than --from")
    return start_ts, end_ts
