"""The one way to choose a period, for the commands and the pages."""

import math
from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cached_property
from typing import NamedTuple, Self

from twin.core.errors import InputError
from twin.core.measures import DAY_S
from twin.feeds.times import option_period, option_time
from twin.model.plant import Plant
from twin.queries.plant_history import PlantHistory
from twin.stores.folder import DataFolder
from twin.stores.protocol import SeriesStore

_BUCKETS_S = (60, 120, 300, 600, 900, 3600, 2 * 3600, 4 * 3600, 6 * 3600, 12 * 3600)
_SHIFT_S = 26 * 3600  # No shift is longer, even when the clocks change.
_OVERTIME_S = 900  # Less work between two shifts is no period of its own.


class ReportPeriod(NamedTuple):
    """In Unix seconds. It includes its start, and not its end."""

    name: str
    start: float
    end: float
    is_shift: bool = False


def paid_h(plant: Plant, start: float, end: float) -> float:
    """The hours of a span of time that lie within shifts."""
    return plant.calendar.paid_s(plant.zone, start, end) / 3600


def bucket_s(seconds: float, most: int) -> int:
    """A round length that cuts a period into at most ``most`` parts.

    >>> bucket_s(8 * 3600, 100), bucket_s(30 * 86_400, 100)
    (300, 43200)
    """
    days = math.ceil(seconds / most / DAY_S)
    return next((s for s in _BUCKETS_S if seconds <= most * s), days * DAY_S)


class Periods:
    """The periods of a line's series, whose newest reading is from ``newest_ts``.

    With a history, each shift is that of the calendar that it ran under.
    """

    def __init__(
        self,
        plant: Plant,
        series: SeriesStore,
        newest_ts: float,
        history: PlantHistory | None = None,
    ) -> None:
        self.plant, self.series, self.newest_ts = plant, series, newest_ts
        self._history = history or PlantHistory.of(plant)

    @classmethod
    def of_folder(cls, folder: DataFolder, plant: Plant, newest_ts: float | None = None) -> Self:
        """Without ``newest_ts``, up to the end of the last minute in the series."""
        if not (span := folder.series().span("line")):
            raise InputError(f"{folder.path}: no reading has arrived yet")
        return cls(
            plant, folder.series(), newest_ts or span[1] + 60, PlantHistory.of_folder(folder)
        )

    @cached_property
    def first_ts(self) -> float:
        return (self.series.span("line") or (self.newest_ts,))[0]

    def choose(
        self,
        default: Callable[[], ReportPeriod],
        start: str | None = None,
        end: str | None = None,
        shift: str | None = None,
        zone: tzinfo | None = None,
    ) -> ReportPeriod:
        """From a command's ``--from``, ``--to`` and ``--shift``, in the plant's zone by default."""
        zone = zone or self.plant.zone
        if start or end:
            if shift:
                raise InputError("give --shift, or --from and --to; not both")
            start_ts, end_ts = option_period(start or None, end or None, zone)
            start_ts = start_ts or self.first_ts
            return ReportPeriod("Period", start_ts, max(start_ts, end_ts or self.newest_ts))
        if shift == "previous":
            return self.before(self.last_shift())
        if shift:
            return self._shift_before(option_time("--shift", shift, zone) + 0.001)
        return default()

    def covered(self, period: ReportPeriod) -> ReportPeriod:
        """Its part between the first reading and the newest, which may be empty."""
        start = min(max(period.start, self.first_ts), period.end)
        return period._replace(start=start, end=max(start, min(period.end, self.newest_ts)))

    def require_data(self, period: ReportPeriod) -> ReportPeriod:
        """Its covered part, which must not be empty."""
        if (covered := self.covered(period)).start == covered.end:
            raise InputError("the data folder has nothing from --from to --to")
        return covered

    def everything(self) -> ReportPeriod:
        return ReportPeriod("All data", self.first_ts, math.floor(self.newest_ts) + 1)

    def last_shift(self) -> ReportPeriod:
        """That of the newest reading. Between shifts, the last one and the time since."""
        shift = self._shift_before(self.newest_ts)
        return shift._replace(end=max(shift.end, math.ceil(self.newest_ts)))

    def recent_shifts(self, days: float) -> list[ReportPeriod]:
        """Those with readings in the last days, newest first."""
        since = max(self.first_ts, self.newest_ts - days * DAY_S)
        return self._worked(since, self.newest_ts)[::-1]

    def last_finished_shift(self) -> ReportPeriod:
        """All data, if no shift has ended yet."""
        last = self._shift_before(self.newest_ts)
        last = last if last.end <= self.newest_ts else self.before(last)
        return last if last.end > self.first_ts else self.everything()

    def latest(self, name: str, hours: float, step_s: float = 3600) -> ReportPeriod:
        """It ends on the next whole step, so that it stays the same from refresh to refresh."""
        end = self.newest_ts // step_s * step_s + step_s
        return ReportPeriod(name, end - 3600 * hours, end)

    def before(self, period: ReportPeriod) -> ReportPeriod:
        """The shift before a shift, and else a period of the same length."""
        if period.is_shift:
            return self._shift_before(period.start)
        return ReportPeriod("the period before", 2 * period.start - period.end, period.start)

    def day(self, day: date) -> ReportPeriod:
        midnight = datetime.combine(day, time())
        return self.between(midnight, midnight + timedelta(days=1), "Day")

    def month(self, ts: float) -> ReportPeriod:
        first = datetime.fromtimestamp(ts, self.plant.zone).replace(day=1).date()
        ends = first, (first + timedelta(days=32)).replace(day=1)
        start, end = (datetime.combine(day, time()) for day in ends)
        return self.between(start, end, f"{first:%B %Y}")

    def shifts_on(self, day: date) -> list[ReportPeriod]:
        """Those that start on it."""
        whole = self.day(day)
        return [s for s in self._worked(whole.start, whole.end) if s.start >= whole.start]

    def crewed(self, period: ReportPeriod) -> Iterator[tuple[ReportPeriod, str | None]]:
        """Its shifts and its overtime, cut to it. Each has its bare name, and its crew."""
        for worked in self._worked(period.start, period.end) if period.end > period.start else ():
            start, end = max(worked.start, period.start), min(worked.end, period.end)
            plant = self._history.within(start, end)[0].plant
            shift = plant.calendar.shift_at(plant.zone, start)
            name, crew = (shift.name, shift.crew) if shift.start <= start else (worked.name, None)
            yield ReportPeriod(name, start, end, is_shift=True), crew

    def between(self, one: datetime, other: datetime, name: str = "Period") -> ReportPeriod:
        """Two times by the plant's clock, in any order. It lasts at least a minute."""
        start, end = sorted(t.replace(tzinfo=self.plant.zone).timestamp() for t in (one, other))
        return ReportPeriod(name, start, max(end, start + 60))

    def _shifts(self, start: float, end: float) -> list[ReportPeriod]:
        """Those that reach into a span of time, oldest first. An edit of its hours cuts a shift."""
        found: list[ReportPeriod] = []
        hours = None
        for since, until, plant in self._history.within(start - _SHIFT_S, end + _SHIFT_S):
            for shift in plant.calendar.periods(plant.zone, since, until):
                goes_on, hours = hours == (shift.start, shift.end), (shift.start, shift.end)
                first = found.pop().start if goes_on else max(shift.start, since)
                name = f"{shift.name} shift" + (f" (crew {shift.crew})" if shift.crew else "")
                found.append(ReportPeriod(name, first, min(shift.end, until), is_shift=True))
        return [shift for shift in found if shift.end > start and shift.start < end]

    def _nearest(self, ts: float, step_s: float) -> ReportPeriod:
        """The shift at a time, or else the nearest in the direction of the step."""
        while not (found := self._shifts(*sorted((ts, ts + step_s)))):
            step_s *= 4
        return found[0 if step_s > 0 else -1]

    def _shift_before(self, ts: float) -> ReportPeriod:
        shift = self._nearest(ts, -DAY_S)
        later = self._overtime(shift) if shift.end < ts else []
        return [shift, *(spell for spell in later if spell.start < ts)][-1]

    def _worked(self, start: float, end: float) -> list[ReportPeriod]:
        """The shifts and the spells of overtime that reach into a span of time, oldest first."""
        found = dict.fromkeys([self._nearest(start, -DAY_S), *self._shifts(start, end)])
        worked = (period for shift in found for period in (shift, *self._overtime(shift)))
        return [period for period in worked if period.end > start and period.start < end]

    def _overtime(self, shift: ReportPeriod) -> list[ReportPeriod]:
        """Between a shift and the next: each run of hours with work in them."""
        until = self._nearest(shift.end, DAY_S).start
        if until <= shift.end or self.newest_ts <= shift.end:
            return []
        hours = self.series.sums("line", shift.end, until, 3600)
        if "overtime_s" not in hours:
            return []
        hours, spells = hours[hours["overtime_s"] > 0], []
        for _, spell in hours.groupby((hours["ts"].diff() > 3600).cumsum()):
            if spell["overtime_s"].sum() >= _OVERTIME_S:
                start, end = float(spell["ts"].min()), float(spell["ts"].max()) + 3600
                spells.append(
                    ReportPeriod("Overtime", max(start, shift.end), min(end, until), True)
                )
        return spells
