"""Stop logs: a row for each stop, with its start and its end or its length."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import tzinfo
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from twin.core.errors import InputError, unknown
from twin.core.measures import DAY_S
from twin.core.readings import Reading, Rejected, UnitState
from twin.feeds.files.cells import Row
from twin.feeds.files.dates import Stamp, parse_stamp
from twin.feeds.files.input_table import InputTable, folded, matches, open_table
from twin.feeds.files.numerals import Numbers
from twin.feeds.files.options import NO_OPTIONS, ReadOptions
from twin.feeds.files.stop_periods import Closures, warn_of_disorder
from twin.feeds.files.timecolumns import DATE_NAME, TimeColumn
from twin.feeds.tagmap import TagMap
from twin.feeds.times import TimeError, in_our_century
from twin.model.plant import Plant

MAX_STOPS = 1_000_000
LONGEST_OVERNIGHT_S = 20 * 3600
"""An end without a date that lies before its start is on the next day, up to this. Assumed."""

# "production_start" and "hour_start" are not stops, so only these words may stand beside "start".
_OF = "(down(time)?|stop(page)?|fault|failure|outage|event|alarm|storungs?|stillstands?)?"
_WHEN = "(date|time|datetime|timestamp|ts|at|zeit)?(utc|gmt|local)?"
_BEGINS = "(start(ed)?|beginn?|from|von|anfang|debut|inicio)"
_ENDS = "(end(ed|e)?|finish(ed)?|to|until|bis|fin|fim|restart(ed)?|resumed|cleared)"
_START = f"{_OF}{_BEGINS}{_WHEN}|(time|date){_BEGINS}|stopped(at)?"
_END = f"{_OF}{_ENDS}{_WHEN}|(time|date){_ENDS}", f"stop{_WHEN}"
_LENGTH = f"({_OF}(duration|dauer|duree|length)|downtime(time)?)(in)?[a-z]{{0,7}}|minutes|seconds"
_UNIT = "(unit|machine|equipment|asset|maschine|anlage|aggregat)(id|name)?|source"
_REASON = f"{_OF}(reason|cause|grund|ursache)(text)?", "description|comment|remarks?"
_KIND = f"{_OF}(state|type|kind|category)"
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "sekunden"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes", "minuten"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "std", "stunde", "stunden"), 3600),
}
# Not 1,200 s or 1.200 s, which can be read in two ways.
_AMOUNT = re.compile(
    rf"([0-9]{{1,7}}(?:[.,][0-9]{{1,2}})?)\s*({'|'.join(_SECONDS)})(?![a-z])\.?\s*"
)
_STATES = {
    **{state.value: state for state in UnitState},
    **dict.fromkeys(("clog", "jam", "jammed"), UnitState.CLOGGED),
    **dict.fromkeys(("scheduled", "break", "geplant"), UnitState.PLANNED),
}


class LoggedStop(NamedTuple):
    start_s: float
    end_s: float | None
    """``None`` if the log gives no end."""
    unit: str | None
    """As the log names it, or else as the options do."""
    state: UnitState
    """``down``, unless the row's type or reason is another state."""
    reason: str | None
    place: str
    """The file and line."""


def read_stops(
    path: Path | str, zone: tzinfo, options: ReadOptions = NO_OPTIONS
) -> Iterator[LoggedStop | Rejected]:
    """Each row of a stop log: first those that cannot be used, then the stops by their start."""
    table = open_table(Path(path), is_stop_column, options)
    if not is_stop_log(table):
        raise InputError(
            f"{table.name}: a stop log needs the columns start and end, or start and duration; "
            f"it has {', '.join(repr(name[:60]) for name in table.header[:8])}"
        )
    return _StopLog(table, zone, options).stops()


def is_stop_column(name: str) -> bool:
    return matches("|".join((_START, *_END, _LENGTH, _UNIT, *_REASON, DATE_NAME)), name)


def is_stop_log(table: InputTable) -> bool:
    return table.column(_START) is not None and table.column(*_END, _LENGTH) is not None


def stop_readings(
    table: InputTable, plant: Plant, tags: TagMap, options: ReadOptions
) -> Iterator[Reading | Rejected]:
    """The changes of state that a stop log stands for. A unit runs between its stops."""
    units = {folded(name): name for name, kind in plant.sources().items() if kind == "unit"}
    labels = [(folded(plant.label(name)), name) for name in units.values()]
    uses = Counter(label for label, _ in labels)
    known = {label: name for label, name in labels if label and uses[label] == 1} | units
    if options.unit is not None and folded(options.unit) not in known:
        raise InputError(f"--unit: {unknown('unit', options.unit, units.values())}")

    def unit_of(name: str) -> str | None:
        if (route := tags.route(name)) and route.signal in ("running", "state"):
            return route.source
        return known.get(folded(name) if name or len(units) != 1 else next(iter(units)))

    by_name: dict[str, list[LoggedStop]] = defaultdict(list)
    for stop in _StopLog(table, plant.zone, options, unit_of).stops():
        if isinstance(stop, Rejected):
            yield stop
        else:
            by_name[stop.unit or ""].append(stop)
    if by_name.keys() == {""} and len(units) > 1:
        raise InputError(
            f"{table.name}: is a stop log that names no unit; say which stopped with --unit "
            f"({', '.join(units.values())})"
        )
    by_unit: dict[str, list[LoggedStop]] = defaultdict(list)
    for name, stops in by_name.items():
        if unit := unit_of(name):
            by_unit[unit] += stops
        else:
            problem = (
                f"{unknown('unit', name, units.values())} (see --unit, or map it under [tags])"
            )
            yield from (Rejected("unknown unit", problem, ts=s.start_s).at(s.place) for s in stops)
    spans = [(s.start_s, s.end_s or s.start_s) for stops in by_name.values() for s in stops]
    closures = Closures(table.name, plant, spans)
    for unit, stops in by_unit.items():
        yield from _changes_of_state(unit, sorted(stops, key=attrgetter("start_s")), closures)


def _changes_of_state(
    unit: str, stops: list[LoggedStop], closures: Closures
) -> Iterator[Reading | Rejected]:
    """Where stops overlap, the earlier one lasts to its end, so that no second counts twice."""
    until_s = -math.inf
    for stop in stops:
        if stop.end_s is None and stop.start_s < stops[-1].start_s:
            detail = f"{stop.place}: the stop has no end, but others follow it"
            yield Rejected("bad time", detail, tag=f"{unit}/state", ts=stop.start_s)
            continue
        end_s = math.inf if stop.end_s is None else stop.end_s
        if end_s <= max(until_s, stop.start_s):
            continue
        if -math.inf < until_s < stop.start_s:
            yield from closures.between_stops(unit, until_s, stop.start_s)
        yield Reading(max(until_s, stop.start_s), unit, "state", stop.state.value, stop.reason)
        until_s = end_s
    if math.isfinite(until_s):
        yield from closures.between_stops(unit, until_s)


class _StopLog:
    def __init__(
        self,
        table: InputTable,
        zone: tzinfo,
        options: ReadOptions,
        unit_of: Callable[[str], str | None] = lambda _: None,
    ) -> None:
        self._table, self._chosen_unit, self._unit_of = table, options.unit, unit_of
        start, start_date = _time_and_date(table, table.columns(_START))
        assert start is not None
        ends = [i for pattern in _END for i in table.columns(pattern)]
        self._end, self._end_date = _time_and_date(table, ends)
        date = table.column(DATE_NAME) if start_date is None else start_date
        self._times = TimeColumn(table, start, zone, options, date)
        self._numbers = Numbers(table, options.decimal)
        self._length = table.column(_LENGTH)
        self._texts = table.column(_UNIT), table.column(_KIND), table.column(*_REASON)

    def stops(self) -> Iterator[LoggedStop | Rejected]:
        stops = []
        for count, row in enumerate(self._table.rows()):
            place = self._table.place(row.line)
            if count == MAX_STOPS:
                raise InputError(f"{place}: a stop log may have {MAX_STOPS:,} rows; split it")
            if row.problem:
                yield Rejected("unreadable line", f"{place}: {row.problem}")
                continue
            unit, kind, reason = ("" if i is None else row.cells[i][:200] for i in self._texts)
            start_s = None
            try:
                start_s = self._times.instant(start := self._times.stamp(row))
                end_s = self._end_s(row, start, start_s)
            except TimeError as error:
                source = self._unit_of(unit) or self._unit_of(self._chosen_unit or unit)
                tag = source and f"{source}/state"
                yield Rejected("bad time", f"{place}: {error}", tag=tag, ts=start_s)
                continue
            state = _STATES.get(folded(kind)) or _STATES.get(folded(reason), UnitState.DOWN)
            if state is not UnitState.RUNNING:
                stops.append(LoggedStop(start_s, end_s, unit or None, state, reason or None, place))
        stops, by_name = self._of_chosen_unit(stops), defaultdict(list)
        for stop in stops:
            by_name[stop.unit].append((stop.start_s, stop.place))
        for rows in by_name.values():
            warn_of_disorder(rows)
        yield from sorted(stops, key=attrgetter("start_s"))

    def _of_chosen_unit(self, stops: list[LoggedStop]) -> list[LoggedStop]:
        """``--unit`` names the machine of a log about one, and picks from a log about several."""
        if self._chosen_unit is None:
            return stops
        names = {folded(stop.unit): stop.unit for stop in stops if stop.unit}
        if len(names) > 1:
            if (chosen := folded(self._chosen_unit)) not in names:
                problem = unknown("unit", self._chosen_unit, names.values())
                raise InputError(f"{self._table.name}: is about several units; --unit: {problem}")
            stops = [stop for stop in stops if folded(stop.unit or "") == chosen]
        return [stop._replace(unit=self._chosen_unit) for stop in stops]

    def _end_s(self, row: Row, start: Stamp, start_s: float) -> float | None:
        if self._end is None or not row.cells[self._end]:
            length_s = self._length_s(row)
            return None if length_s is None else in_our_century(start_s + length_s)
        end = parse_stamp(row.cells[self._end])
        if not end.days and self._end_date is not None and row.cells[self._end_date]:
            end = end._replace(days=parse_stamp(row.cells[self._end_date]).days)
        if not end.days:
            days = self._midnights_passed(row, end.clock_s - start.clock_s)
            end = end._replace(days=start.days, clock_s=end.clock_s + days * DAY_S)
        end_s = next((ts for ts in self._times.instants(end) if ts >= start_s), None)
        if end_s is None:
            raise TimeError(f"the stop ends at {row.cells[self._end][:40]!r}, before it starts")
        return in_our_century(end_s)

    def _midnights_passed(self, row: Row, clock_difference_s: float) -> int:
        """For an end without a date. The stop's duration tells, if the log has it."""
        with suppress(ValueError):
            if length_s := self._length_s(row):
                days = round((length_s - clock_difference_s) / DAY_S)
                if abs(clock_difference_s + days * DAY_S - length_s) <= 2 * 3600:
                    return days
        return int(clock_difference_s + DAY_S <= LONGEST_OVERNIGHT_S)

    def _length_s(self, row: Row) -> float | None:
        if self._length is None or not (text := row.cells[self._length]):
            return None
        if not _AMOUNT.sub("", typed := text.lower()):  # 3 min, or 1 h 20 min.
            amounts = _AMOUNT.findall(typed)
            return sum(float(n.replace(",", ".")) * _SECONDS[word] for n, word in amounts)
        label = f"{self._table.header[self._length]} {self._table.units[self._length]}"
        if clock := re.fullmatch(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:[.,]\d{1,9})?))?", text):
            hours, minutes, seconds = (float(n.replace(",", ".")) for n in clock.groups("0"))
            length_s = hours * 3600 + minutes * 60 + seconds
            if clock[3] or "h:mm" in label.lower():
                return length_s
            if "mm:ss" in label.lower():
                return length_s / 60
            example = "duration (hh:mm) or duration (mm:ss)"
        else:
            number = self._numbers.read(row, self._length)
            if number is None or not 0 <= number < 1e8:
                raise TimeError(f"{text[:40]!r} is not a duration")
            if words := [word for word in folded(label).split() if word in _SECONDS]:
                return number * _SECONDS[words[-1]]
            example = "duration (min) or duration (s)"
        raise InputError(
            f"{self._table.place(row.line)}: the duration {text!r} has no unit; "
            f"give it in the column's name, as in {example}"
        )


def _time_and_date(table: InputTable, columns: list[int]) -> tuple[int | None, int | None]:
    """Of ``Start date`` and ``Start time``, the column of the time and that of the date."""
    dates = [i for i in columns if "date" in folded(table.header[i]).replace("date time", "")]
    times = [i for i in columns if i not in dates]
    if times and dates:
        return times[0], dates[0]
    return next(iter(columns), None), None
