"""When the line is meant to run: shifts, and the pauses within each."""

import math
import re
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, model_validator

from twin.model.spec import Label, NonNegative, Spec

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_DAYS: tuple[Day, ...] = get_args(Day)
_FIRST_DAY = date(2026, 3, 2)  # A Monday.


def _clock_time(value: str | time) -> time:
    if isinstance(value, time):
        return value.replace(microsecond=0)
    try:
        hour, minute, second, *_ = *map(int, re.sub("^24:00", "0:00", value).split(":", 2)), 0, 0
        return time(hour, minute, second)
    except (TypeError, ValueError, OverflowError):
        raise ValueError('must be a time of day, such as "06:00"') from None


ClockTime = Annotated[time, BeforeValidator(_clock_time)]


class Shift(Spec):
    """A shift by the wall clock. One that ends at or before its start ends on the next day."""

    name: Label
    start: ClockTime
    end: ClockTime
    days: Annotated[tuple[Day, ...], Field(min_length=1)] = _DAYS
    """The days on which it starts."""


class Pause(Spec):
    """A planned stop of the whole line, in every shift. Pickers rest during it."""

    name: Label = "Break"
    after_min: NonNegative
    """Its start, counted from the start of the shift."""
    minutes: Annotated[float, Field(strict=True, ge=1, le=1440)]
    cleans: bool = False
    """Whether screens and lenses are cleaned."""


class Period(NamedTuple):
    """A shift as it falls on one day, in Unix seconds."""

    name: str
    start: float
    end: float


class Phase(NamedTuple):
    """What the calendar asks for at some moment, and until when."""

    works: bool
    until: float
    cleans: bool = False
    ends_shift: bool = False
    """Whether a fresh crew comes after it."""


class Calendar(Spec):
    """Without shifts of its own, a plant runs round the clock in three."""

    shifts: Annotated[tuple[Shift, ...], Field(min_length=1, max_length=50)] = (
        Shift(name="Early", start=time(6), end=time(14)),
        Shift(name="Late", start=time(14), end=time(22)),
        Shift(name="Night", start=time(22), end=time(6)),
    )
    pauses: Annotated[tuple[Pause, ...], Field(max_length=50)] = ()

    @model_validator(mode="after")
    def _shifts_do_not_overlap(self) -> Self:
        utc = ZoneInfo("UTC")
        start = self.first_start(utc)
        for one, following in pairwise(self.periods(utc, start, start + 8 * 86_400)):
            if following.start < one.end:
                raise ValueError(f"shifts {one.name!r} and {following.name!r} overlap")
        return self

    def periods(self, zone: ZoneInfo, start: float, end: float = math.inf) -> Iterator[Period]:
        """The shifts that reach into a span of time, in order."""
        day = datetime.fromtimestamp(start, zone).date() - timedelta(days=1)
        while datetime.combine(day, time(), zone).timestamp() < end:
            for shift in sorted(self.shifts, key=lambda shift: shift.start):
                last_day = day + timedelta(days=shift.end <= shift.start)
                begins = datetime.combine(day, shift.start, zone).timestamp()
                ends = datetime.combine(last_day, shift.end, zone).timestamp()
                is_worked = _DAYS[day.weekday()] in shift.days
                if is_worked and ends > max(start, begins) and begins < end:
                    yield Period(shift.name, begins, ends)
            day += timedelta(days=1)

    def shift_at(self, zone: ZoneInfo, ts: float) -> Period:
        """The shift that is on at ``ts``, or else the next one."""
        return next(self.periods(zone, ts))

    def first_start(self, zone: ZoneInfo) -> float:
        """Where a run starts by default: the first shift of a fixed date."""
        midnight = datetime.combine(_FIRST_DAY, time(), zone).timestamp()
        return next(p.start for p in self.periods(zone, midnight) if p.start >= midnight)

    def phase(self, zone: ZoneInfo, ts: float) -> Phase:
        """Whether the line should work at ``ts``. Between shifts it is cleaned."""
        shift = self.shift_at(zone, ts)
        if ts < shift.start:
            return Phase(works=False, until=shift.start, cleans=True)
        for pause in sorted(self.pauses, key=lambda pause: pause.after_min):
            begins = shift.start + 60 * pause.after_min
            ends = min(begins + 60 * pause.minutes, shift.end)
            if ts < begins:
                until = min(begins, shift.end)
                return Phase(works=True, until=until, ends_shift=until == shift.end)
            if ts < ends:
                is_last = ends == shift.end
                return Phase(works=False, until=ends, cleans=pause.cleans, ends_shift=is_last)
        return Phase(works=True, until=shift.end, ends_shift=True)
