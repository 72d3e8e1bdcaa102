"""When the line is meant to run: shifts, and the pauses within each."""

import math
import re
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from twin.model.dotted import Settings, spelled_out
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


def _date(value: str | date) -> date:
    try:
        day = date.fromisoformat(value.strip() if isinstance(value, str) else value.isoformat())
    except (AttributeError, ValueError):
        raise ValueError('must be a date as year-month-day, such as "2026-11-26"') from None
    if not 2000 <= day.year < 2100:
        raise ValueError(f"must lie in the years 2000 to 2099, not in {day.year}")
    return day


ClockTime = Annotated[time, BeforeValidator(_clock_time)]
Date = Annotated[date, BeforeValidator(_date)]


class Shift(Spec):
    """A shift, in local time. Shifts cannot overlap."""

    name: Label
    """The shift's name."""
    start: ClockTime
    """The time at which it starts."""
    end: ClockTime
    """The time at which it ends. If that is at or before ``start``, it ends on the next day."""
    days: Annotated[tuple[Day, ...], Field(min_length=1)] = _DAYS
    """The days on which it starts. Default: every day."""
    crew: Label | Annotated[tuple[Label, ...], Field(min_length=1, max_length=400)] | None = None
    """The crew that works it, or a list of crews that take turns. Pages and reports name the
    crew."""
    settings: Annotated[Settings, PlainSerializer(spelled_out, when_used="json")] = Field(
        default_factory=dict
    )
    """By dotted key: the feed rates and the units' settings that are different in this shift."""


class Pause(Spec):
    """A planned stop of the whole line, in every shift. Pickers rest during it."""

    name: Label = "Break"
    """The pause's name."""
    after_min: NonNegative
    """Its start, counted from the start of the shift."""
    minutes: Annotated[float, Field(strict=True, ge=1, le=1440)]
    """Its length. It ends with the shift at the latest."""
    cleans: bool = False
    """Whether screens and lenses are cleaned during it."""


class Period(NamedTuple):
    """A shift as it falls on one day, in Unix seconds."""

    name: str
    start: float
    end: float
    crew: str | None = None
    number: int = 0
    """Its place in the calendar's ``shifts``."""


class Phase(NamedTuple):
    """What the calendar asks for at some moment, and until when."""

    works: bool
    until: float
    cleans: bool = False
    ends_shift: bool = False
    """Whether a fresh crew comes after it."""


class Calendar(Spec):
    """When the line is scheduled to run."""

    shifts: Annotated[tuple[Shift, ...], Field(min_length=1, max_length=50)] = (
        Shift(name="Early", start=time(6), end=time(14)),
        Shift(name="Late", start=time(14), end=time(22)),
        Shift(name="Night", start=time(22), end=time(6)),
    )
    """The shifts. Default: round the clock, with changes at 06:00, 14:00 and 22:00."""
    pauses: Annotated[tuple[Pause, ...], Field(max_length=50)] = ()
    """The breaks of every shift."""
    closed: Annotated[tuple[Date, ...], Field(max_length=2000)] = ()
    """The dates on which no shift starts. Silence on these days is no alarm and no downtime."""
    rota_from: Date | None = None
    """A date on which the first crew of each shift's list begins its turn. Needed if a shift has a
    list of crews."""
    rota_days: Annotated[int, Field(strict=True, ge=1, le=366)] = 1
    """The days that one turn lasts, including days off. For a weekly change, give 7."""

    @model_validator(mode="after")
    def _can_be_worked(self) -> Self:
        utc = ZoneInfo("UTC")
        if not self.rota_from and any(isinstance(shift.crew, tuple) for shift in self.shifts):
            raise ValueError(
                "a list of crews needs rota_from, the date on which its first crew begins"
            )
        every_week = self.model_copy(update={"closed": ()})
        start = every_week.first_start(utc)
        for one, following in pairwise(every_week.periods(utc, start, start + 8 * 86_400)):
            if following.start < one.end:
                raise ValueError(f"shifts {one.name!r} and {following.name!r} overlap")
        return self

    def periods(self, zone: ZoneInfo, start: float, end: float = math.inf) -> Iterator[Period]:
        """The shifts that reach into a span of time, in order."""
        day = datetime.fromtimestamp(start, zone).date() - timedelta(days=1)
        while datetime.combine(day, time(), zone).timestamp() < end:
            for number, shift in sorted(enumerate(self.shifts), key=lambda each: each[1].start):
                last_day = day + timedelta(days=shift.end <= shift.start)
                begins = datetime.combine(day, shift.start, zone).timestamp()
                ends = datetime.combine(last_day, shift.end, zone).timestamp()
                is_worked = _DAYS[day.weekday()] in shift.days and day not in self.closed
                if is_worked and ends > max(start, begins) and begins < end:
                    yield Period(shift.name, begins, ends, self._crew(shift, day), number)
            day += timedelta(days=1)

    def _crew(self, shift: Shift, day: date) -> str | None:
        if not isinstance(shift.crew, tuple):
            return shift.crew
        turn = (day - (self.rota_from or day)).days // self.rota_days
        return shift.crew[turn % len(shift.crew)]

    def paid_s(self, zone: ZoneInfo, start: float, end: float) -> float:
        """The part of a span of time that lies within shifts."""
        return sum(min(s.end, end) - max(s.start, start) for s in self.periods(zone, start, end))

    def is_in_shift(self, zone: ZoneInfo, ts: float, for_s: float = 0.0) -> bool:
        """Whether both ``ts`` and ``ts - for_s`` lie in a shift, not always the same one."""
        return all(self.shift_at(zone, when).start <= when for when in {ts, ts - for_s})

    def shift_at(self, zone: ZoneInfo, ts: float) -> Period:
        """The shift that is on at ``ts``, or else the next one."""
        return next(self.periods(zone, ts))

    @property
    def has_settings(self) -> bool:
        return any(shift.settings for shift in self.shifts)

    def settings_at(self, zone: ZoneInfo, ts: float) -> Settings:
        return self.shifts[self.shift_at(zone, ts).number].settings if self.has_settings else {}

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
