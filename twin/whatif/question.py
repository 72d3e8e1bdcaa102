"""What the page asks: of which period, whether the changes fit it, and whether an answer holds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from twin.core.errors import InputError
from twin.core.measures import DAY_S, WEEK_S
from twin.model.plant import Plant
from twin.model.tomlfile import split_key
from twin.queries.periods import Periods, ReportPeriod
from twin.queries.plant_history import PlantHistory
from twin.render.formatter import Formatter, span
from twin.service.yard import Yard
from twin.stores.book import Book
from twin.stores.folder import DataFolder
from twin.whatif import wording
from twin.whatif.baseline import BasePeriod, folder_ahead, folder_period
from twin.whatif.change import check_settings, removed_stops
from twin.whatif.scenario import Scenario
from twin.whatif.stops import RecordedStop, recorded_stops

_DAYS_BACK, _LONGER_DAYS = 31, (7, 30)
_NEWS_S = 900  # Fewer new readings than this leave an answer as it is.


def offered_periods(periods: Periods) -> dict[str, ReportPeriod]:
    """By name: the recent shifts, newest first, and the longer spans that the record fills."""
    fmt, recent = Formatter(periods.plant), periods.recent_shifts(_DAYS_BACK)
    spans = (periods.latest(f"The last {days} days", 24 * days) for days in _LONGER_DAYS)
    longer = {s.name: s for s in spans if periods.first_ts < s.start + (s.end - s.start) / 4}
    return {f"{fmt.moment(s.start)}, {s.name}": s for s in recent} | longer


@dataclass(frozen=True)
class AskedPeriod:
    """A part of a folder's record, or the hours after its newest reading."""

    folder: DataFolder
    start: float
    end: float
    newest_ts: float
    looks_ahead: bool = False

    @cached_property
    def plant(self) -> Plant:
        middle = self.start if self.looks_ahead else (self.start + self.known_until) / 2
        return PlantHistory.of_folder(self.folder).within(middle, middle)[0].plant

    @property
    def known_until(self) -> float:
        """A shift may still be running."""
        return self.end if self.looks_ahead else min(self.end, self.newest_ts)

    @property
    def has_days(self) -> bool:
        """Whether a time of day may come twice."""
        return self.end - self.start > DAY_S - 60

    @property
    def usual_time(self) -> float:
        """For an action: the next full hour, or the middle of a short period."""
        return min(self.start // 3600 * 3600 + 3600, (self.start + self.known_until) / 2)

    @cached_property
    def stops(self) -> list[RecordedStop] | None:
        if self.looks_ahead:
            return None
        return recorded_stops(self.plant, self.folder.series(), self.start, self.end)

    def yard(self) -> Yard:
        """A look ahead takes its suppliers from the week before."""
        ends = (self.start - WEEK_S, self.start) if self.looks_ahead else (self.start, self.end)
        return Yard(self.folder, *ends)

    def open(self) -> BasePeriod:
        if self.looks_ahead:
            return folder_ahead(self.folder, (self.end - self.start) / 3600)
        return folder_period(self.folder, self.start, self.end)

    def as_of(self, newest_ts: float) -> "AskedPeriod":
        """A look ahead moves on with the readings."""
        later_s = (newest_ts - self.newest_ts) * self.looks_ahead
        return replace(
            self, start=self.start + later_s, end=self.end + later_s, newest_ts=newest_ts
        )

    def is_same(self, other: "AskedPeriod") -> bool:
        if self.looks_ahead and other.looks_ahead:
            return round(self.end - self.start) == round(other.end - other.start)
        ends_alike = self.end == other.end or abs(self.known_until - other.known_until) < 1
        return abs(self.start - other.start) < 1 and ends_alike

    def knows_all_of(self, scenario: Scenario) -> bool:
        """Whether its plant has the units that a scenario sets or acts on."""
        paths = map(split_key, scenario.settings)
        units = {path[1] for path in paths if path[0] == "units"}
        units |= {action.unit for action in scenario.actions if hasattr(action, "unit")}
        return units <= self.plant.sources().keys()

    def problems(self, scenario: Scenario) -> tuple[str, ...]:
        """Why it could not be run, as far as that shows without a run."""
        try:
            check_settings(scenario, self.plant)
            self._removed(scenario)
        except InputError as error:
            return error.problems
        return ()

    def check_addition(self, fmt: Formatter, old: Scenario, new: Scenario) -> None:
        """Raise ``InputError`` if ``new`` adds nothing, or adds a mistake."""
        known = self.problems(old)
        if added := [each for each in self.problems(new) if each not in known]:
            raise wording.refusal(fmt, new, added)
        is_removal = len(new.remove_stops) > len(old.remove_stops) and not known
        if new == old or (is_removal and self._removed(new) == self._removed(old)):
            raise InputError("this change is in the list already")

    def removal(self, stop: RecordedStop) -> dict[str, str]:
        """The entry of a scenario that takes one stop out."""
        moment = Formatter(self.plant).local(stop.start + 1)
        day = {"day": f"{moment:%Y-%m-%d}"} if self.has_days else {}
        return {"unit": stop.machine, "at": f"{moment:%H:%M:%S}", **day}

    def _removed(self, scenario: Scenario) -> frozenset[int]:
        return removed_stops(scenario, self.plant, self.start, self.known_until, self.stops)


class Question(NamedTuple):
    """All inputs of a what-if on the page, to detect when its result is out of date."""

    scenario: Scenario
    period: AskedPeriod
    runs: int
    revision: tuple[object, ...]
    """It differs once the record of the period has been corrected."""

    @classmethod
    def of(cls, scenario: Scenario, period: AskedPeriod, runs: int) -> "Question":
        folder, end = period.folder, period.end
        # A correction that begins at a shift's end begins at its last reading, just before that.
        corrected = [swap.corrected for swap in folder.swaps() if swap.since.ts < end - 60]
        audits = len(folder.series().read("audit", period.start, end))
        tickets = Book(folder).tickets(period.start - WEEK_S, end) if scenario.suppliers else None
        return cls(scenario, period, runs, (max(corrected, default=0), audits, tickets))

    def outdated_by(self, scenario: Scenario, period: AskedPeriod, runs: int) -> Iterator[str]:
        """Why its answer is not the answer to what is asked now."""
        then = self.period
        if self.scenario.bare != scenario.bare:
            yield "the changes are different now"
        if self.runs != runs:
            yield "the number of runs is different now"
        if not then.is_same(period):
            yield "the period is different now"
            return
        if self.revision != Question.of(self.scenario, then, self.runs).revision:
            yield "the record of this period has been corrected"
        if then.plant != period.plant:
            yield "the plant file has been edited"
        if (newer_s := period.known_until - then.known_until) >= _NEWS_S:
            yield f"{span(newer_s)} of readings have come since"
