"""The time stamp of a message, in any spelling that a file may have."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo

from twin.core.measures import DAY_S
from twin.feeds.files.dates import parse_stamp
from twin.feeds.times import TimeError, in_our_century, parse_time

_DOT_NET = re.compile(r"/Date\((\d{10,13})(?:[-+]\d{4})?\)/")
_RECENT_S = 2 * DAY_S
_YEAR_S = 366 * DAY_S


def message_time(raw: object, zone: tzinfo, arrival_ts: float) -> float:
    """Unix seconds. A date such as 03/04/2026 is read only if that makes it a recent one."""
    if isinstance(raw, dict):  # Protocol Buffers, and AWS IoT SiteWise.
        seconds = raw.get("seconds", raw.get("timeInSeconds", raw))
        nanos = raw.get("nanos", raw.get("offsetInNanos"))
        return parse_time(seconds, zone) + (nanos % 10**9 / 1e9 if type(nanos) is int else 0.0)
    try:
        return parse_time(raw, zone)
    except TimeError:
        text = str(raw)[:80].strip() if type(raw) in (str, int) else ""
        text = re.sub(r"^L?DT#([-0-9]{10})-", r"\1 ", text)  # IEC 61131-3.
        if found := _DOT_NET.fullmatch(text):
            return parse_time(found[1], zone)
        if ":" not in text and not re.fullmatch(r"20\d{12}", text):
            raise
    stamp = parse_stamp(text)
    times = set()
    for day in stamp.days.values():
        wall = datetime(1970, 1, 1) + timedelta(day, stamp.clock_s - (stamp.offset_s or 0))  # noqa: DTZ001
        passes = [wall.replace(tzinfo=zone, fold=fold) for fold in (0, 1)]
        if stamp.offset_s is not None:
            passes = [wall.replace(tzinfo=UTC)]
        elif stamp.zone_name:
            passes = [each for each in passes if each.tzname() == stamp.zone_name.upper()]
        if not passes:
            raise TimeError(f"{stamp.zone_name} is not the time of {zone} then")
        times.add(passes[0].timestamp())
    if len(times) > 1:
        times = {ts for ts in times if abs(ts - arrival_ts) < _RECENT_S} or times
    if len(times) != 1:
        problem = "can be read in two ways; send the year first" if times else "has no date"
        raise TimeError(f"{text[:40]!r} {problem}")
    return in_our_century(times.pop())


def seems_a_time(raw: object, near_ts: float | None = None) -> bool:
    """Large numbers may be counts, so they must lie within a year of ``near_ts``, if given."""
    with suppress(TimeError):
        ts = message_time(raw, UTC, near_ts or 0.0)
        return near_ts is None or ":" in str(raw) or abs(ts - near_ts) < _YEAR_S
    return isinstance(raw, str) and bool(re.search(r"\d[-/.]\d\d?[-/.]\d+[ T]\d\d?:\d\d", raw[:80]))
