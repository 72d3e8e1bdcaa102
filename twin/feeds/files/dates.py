"""Dates and times of day as people and spreadsheets spell them, one cell at a time."""

import re
import unicodedata
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from twin.core.measures import DAY_S
from twin.feeds.files.input_table import folded
from twin.feeds.files.options import DateOrder
from twin.feeds.times import TimeError, from_unix, in_our_century

ORDERS = tuple(DateOrder)
_UNIX_EPOCH = date(1970, 1, 1).toordinal()
_EXCEL_DAYS_TO_1970 = 25_569

# English, German, French, Spanish, Italian, Dutch and Portuguese, by how they begin.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic",
)  # fmt: skip
_WEEKDAY = re.compile(
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so)\b[., ]*", re.I
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/. ]) ?(\d\d?)\2 ?(\d{1,4})\.?", re.ASCII)
_CLOCK = re.compile(
    r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d)(?:[.,:](\d{1,9}))?)? ?(?:([ap])\.? ?m\.?)?"
    r" ?(z|utc|gmt)? ?(?:([-+])(\d\d?):?(\d\d)?)?(?: ?([a-z]{3,5}))?$",
    re.IGNORECASE | re.ASCII,
)
_COUNT = re.compile(r"\d{1,19}(?:[.,]\d{1,20})?(?:e\+?\d\d?)?", re.IGNORECASE | re.ASCII)


class Stamp(NamedTuple):
    """One cell, taken apart."""

    days: dict[DateOrder, int]
    """Days since 1970, under each order that makes a date. Empty if the cell has no date."""
    clock_s: float
    """Seconds since midnight."""
    offset_s: float | None = None
    """How far the clock is ahead of UTC, if the cell says."""
    zone_name: str | None = None
    """An abbreviation such as CEST, which means something only beside a known zone."""


@lru_cache(maxsize=16)  # The rows of a long table share their times.
def parse_stamp(cell: str) -> Stamp:
    """A date, a time of day, or both. Raises ``TimeError`` for anything else."""
    text = cell[:80] if cell.isascii() else unicodedata.normalize("NFKC", cell[:80])
    colon = text.find(":")
    if colon < 0:
        return _from_count(text) if _COUNT.fullmatch(text) else Stamp(_days(text), 0.0)
    clock = _CLOCK.search(text, max(colon - 2, 0))
    if not clock:
        raise TimeError(f"{cell[:40]!r} is not a time")
    hour, minute, second, fraction, half, utc, sign, ahead_h, ahead_min, zone_name = clock.groups()
    hours = int(hour)
    if half and hours <= 12:
        hours = hours % 12 + (12 if half in "pP" else 0)
    clock_s = hours * 3600 + int(minute) * 60 + float(f"{second or 0}.{fraction or 0}")
    if clock_s > DAY_S or minute > "59" or (second or "") > "60":
        raise TimeError(f"{cell[:40]!r} is not a time")
    offset_s = 0 if utc else None
    if sign:
        offset_s = int(sign + "1") * (int(ahead_h) * 3600 + int(ahead_min or 0) * 60)
    day = text[: clock.start()]
    return Stamp(_days(day) if day else {}, clock_s, offset_s, zone_name)


def _from_excel_days(days: float) -> Stamp:
    """Days since 1900 as a spreadsheet counts them, to the millisecond."""
    return _at(round((days - _EXCEL_DAYS_TO_1970) * DAY_S, 3), offset_s=None)


def _from_count(text: str) -> Stamp:
    """A share of a day, Excel days, digits like 20260302060000, or Unix time."""
    count = float(text.replace(",", "."))
    if count < 1 and not text.isdigit():
        return Stamp({}, round(count * DAY_S, 3))
    if "e" in text.lower() and len(text) < 14:
        raise TimeError(f"{text!r} is a time that a spreadsheet has rounded; export it again")
    if count < 100_000:
        return _from_excel_days(count)
    if 3e10 < count < 1e11:  # WinCC's Time_ms, which is neither Unix seconds nor milliseconds.
        return _from_excel_days(count / 1e6)
    if text.isdigit() and text.startswith("20") and len(text) in (8, 12, 14):
        clock = f"{text[8:10] or 0}:{text[10:12] or '00'}:{text[12:] or '00'}"
        return parse_stamp(f"{text[:8]}T{clock}")
    return _at(from_unix(int(text) if text.isdigit() else count), offset_s=0)


def _at(seconds: float, offset_s: float | None) -> Stamp:
    day, clock_s = divmod(in_our_century(seconds), DAY_S)
    return Stamp(dict.fromkeys(ORDERS, int(day)), clock_s, offset_s)


@lru_cache(maxsize=4096)
def _days(cell: str) -> dict[DateOrder, int]:
    text = _WEEKDAY.sub("", re.sub(r"(?<=\d)[Tt_]$| at $", "", cell).strip(" ,-"))
    days = {}
    for order, (year, month, day) in _readings_of(text).items():
        if len(year) == 2 or (len(year) == 4 and year.startswith("20")):
            with suppress(ValueError):
                found = date(2000 + int(year[-2:]), int(month), int(day))
                days[order] = found.toordinal() - _UNIX_EPOCH
    if not days:
        raise TimeError(f"{cell.strip()[:40]!r} is not a date in the years 2000 to 2099")
    return days


def _readings_of(text: str) -> dict[DateOrder, tuple[str, str, str]]:
    """Year, month and day under each order. Where the spelling leaves no choice, all agree."""
    if re.fullmatch(r"[0-9]{8}", text):
        return dict.fromkeys(ORDERS, (text[:4], text[4:6], text[6:]))
    if numeric := _NUMERIC_DATE.fullmatch(text):
        a, _, b, c = numeric.groups()
        if len(a) == 4:
            return dict.fromkeys(ORDERS, (a, b, c))
        return {DateOrder.DMY: (c, b, a), DateOrder.MDY: (c, a, b), DateOrder.YMD: (a, b, c)}
    numbers = re.findall(r"[0-9]+", text)
    words = re.findall(r"[a-z]{3,}", folded(text))
    months = [n for n, month in enumerate(_MONTHS, 1) if words and re.match(month, words[-1])]
    if len(numbers) != 2 or not months:
        return {}
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return dict.fromkeys(ORDERS, (year, str(months[0]), day))
