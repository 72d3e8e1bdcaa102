"""A month's figures: its balance, and how each day, shift and crew did. And its closing."""

import json
import math
import re
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from typing import Final, NamedTuple

import numpy as np
from typing_extensions import TypedDict

from twin.accounts.cost import ratio
from twin.core.entries import Entry
from twin.core.errors import InputError
from twin.core.readings import AT_THEIR_TIME, CLOSING, FEED
from twin.core.series import materials_of
from twin.model.spec import Array
from twin.queries.figures import Figures
from twin.queries.mass_balance import MassBalance, mass_balance
from twin.queries.periods import Periods, ReportPeriod
from twin.queries.plant_history import PlantHistory
from twin.queries.worth import Worth
from twin.service.yard import midnights
from twin.stores.book import Book, conflicts
from twin.stores.folder import DataFolder

FORMAT = 1

_ALLOWANCE_WITHIN = 0.25  # Assumed: how far off the allowance for a group's waste may be.
_COMPARED: Final = "margin_per_t", "purity", "recovery"


class Performance(TypedDict):
    """Purity and recovery are of all products with targets together.

    ``stops`` are the faults that cost feed, and ``stopped_s`` is all scheduled time without feed.
    """

    name: str
    fed_t: float
    margin: float
    margin_per_t: float | None
    purity: float | None
    recovery: float | None
    stops: int
    stopped_s: float


class SpanResults(Performance):
    start: float
    crew: str | None


class GroupResults(Performance):
    shifts: int
    beyond_waste: dict[str, list[float | None]]
    """By figure: how far it lies above what the group's waste would usually give, and the 90 %
    interval of that."""


class ProductMonth(TypedDict):
    label: str
    purity: float | None
    recovery: float | None
    value: float


class LoggedWork(TypedDict):
    ts: float
    kind: str
    label: str


class MonthResults(TypedDict):
    """What ``twin month --json`` prints, and what a closing keeps."""

    format: int
    month: str
    start: float
    end: float
    covered: list[float]
    currency: str
    balance: MassBalance
    total: Performance
    products: dict[str, ProductMonth]
    days: list[SpanResults]
    shifts: list[SpanResults]
    by_shift: list[GroupResults]
    by_crew: list[GroupResults]
    maintenance: list[LoggedWork]


class _Sums(NamedTuple):
    fed_t: float
    margin: float
    good_kg: float
    sorted_kg: float
    target_kg: float
    everywhere_kg: float
    stops: float
    stopped_s: float

    def performance(self, name: str) -> Performance:
        return {
            "name": name,
            "fed_t": self.fed_t,
            "margin": self.margin,
            "margin_per_t": ratio(self.margin, self.fed_t),
            "purity": ratio(self.good_kg, self.sorted_kg),
            "recovery": ratio(self.target_kg, self.everywhere_kg),
            "stops": round(self.stops),
            "stopped_s": self.stopped_s,
        }


def months(periods: Periods) -> list[str]:
    """Those with readings, newest first, as ``2026-03``."""
    first, last = (
        datetime.fromtimestamp(ts, periods.plant.zone)
        for ts in (periods.first_ts, periods.newest_ts - 1)
    )
    counts = range(12 * last.year + last.month - 1, 12 * first.year + first.month - 2, -1)
    return [f"{count // 12}-{count % 12 + 1:02d}" for count in counts] or [f"{first:%Y-%m}"]


class Month:
    """By default, that of the newest reading."""

    def __init__(self, folder: DataFolder, name: str | None = None) -> None:
        self._folder, self._history = folder, PlantHistory.of_folder(folder)
        self._periods = periods = Periods.of_folder(folder, folder.plant())
        known = months(periods)
        found = re.fullmatch(r"(20\d\d)-(0?[1-9]|1[0-2])", (name or known[0]).strip())
        if not found:
            raise InputError(f"{str(name)[:40]!r} is not a month; write it as {known[0]}")
        self.name = f"{found[1]}-{int(found[2]):02d}"
        middle = datetime(int(found[1]), int(found[2]), 15, tzinfo=periods.plant.zone)
        self.period, self._book = periods.month(middle.timestamp()), Book(folder)
        if self.name not in known and not self.closing:
            raise InputError(
                f"{folder.path} has no reading in {self.name}, only from {known[-1]} to {known[0]}"
            )
        self.has_readings = self.name in known

    @cached_property
    def closing(self) -> Entry | None:
        own = self._book.entries(CLOSING, self.period.start - 86_400, self.period.end + 86_400)
        return next((entry for entry in own if entry.ref == self.name), None)

    @cached_property
    def closed(self) -> MonthResults | None:
        """As it was when it was closed."""
        if not self.closing:
            return None
        kept: MonthResults = json.loads(str(self.closing.value))
        if kept["format"] > FORMAT:
            raise InputError(f"{self.name} was closed in a newer format; upgrade mrf-twin")
        return kept

    def why_open(self) -> str | None:
        """Why it cannot be closed now."""
        if self.closing:
            return f"{self.period.name} is closed already, by entry {self.closing.id}"
        if max(self._periods.newest_ts, time.time()) < self.period.end:
            return f"{self.period.name} has not ended yet"
        if self._folder.status().get("correction"):
            return "the figures are being corrected; close the month when that is done"
        return None

    def close(self, by: str) -> Entry:
        """The entry that closes it."""
        if why := self.why_open():
            raise InputError(why)
        kept = json.dumps(self.results, separators=(",", ":"), allow_nan=False)
        entry = Entry.new(CLOSING, FEED, self.period.end - 1, by, kept)._replace(ref=self.name)
        if refused := conflicts(self._folder, [entry]):
            raise InputError(*refused.values())
        return entry

    @cached_property
    def _whole(self) -> Figures:
        return Figures(self._history, self._periods.series, self.period, self._periods.newest_ts)

    @cached_property
    def results(self) -> MonthResults:
        """As the record now stands."""
        whole, plant, (start, end) = self._whole, self._whole.plant, self._whole.covered
        edges = midnights(self._periods.plant, start, end).tolist() if end > start else []
        days = [whole.part(ReportPeriod("Day", *ends)) for ends in pairwise(edges)]
        worked = list(self._periods.crewed(self._periods.covered(self.period)))
        shifts = [whole.part(period) for period, _ in worked]
        sums = list(map(self._sums, shifts))
        beyond = self._beyond_waste(shifts, sums)

        def span(figures: Figures, own: _Sums, name: str, crew: str | None) -> SpanResults:
            return {**own.performance(name), "start": figures.period.start, "crew": crew}

        def groups(name_of: Callable[[ReportPeriod, str | None], str | None]) -> list[GroupResults]:
            members = defaultdict(list)
            for number, each in enumerate(worked):
                members[name_of(*each)].append(number)
            return [
                _group(name, [sums[n] for n in own], beyond[own])
                for name, own in members.items()
                if name
            ]

        done = [e for kind in AT_THEIR_TIME for e in self._book.entries(kind, *self.period[1:3])]
        return {
            "format": FORMAT,
            "month": self.name,
            "start": self.period.start,
            "end": self.period.end,
            "covered": [start, end],
            "currency": plant.currency,
            "balance": mass_balance(self._folder, whole),
            "total": self._sums(whole).performance(self.period.name),
            "products": {
                name: {
                    "label": plant.label(name),
                    "purity": made.purity.value,
                    "recovery": made.recovery.value,
                    "value": whole.money["product_values"][name],
                }
                for name, made in whole.products.items()
            },
            "days": [
                span(
                    day, self._sums(day), f"{datetime.fromtimestamp(ts, plant.zone):%Y-%m-%d}", None
                )
                for day, ts in zip(days, edges, strict=False)
            ],
            "shifts": [
                span(figures, own, period.name, crew)
                for figures, own, (period, crew) in zip(shifts, sums, worked, strict=True)
            ],
            "by_shift": groups(lambda period, _: period.name),
            "by_crew": sorted(groups(lambda _, crew: crew), key=lambda group: group["name"]),
            "maintenance": [
                {"ts": entry.ts, "kind": entry.kind, "label": plant.label(entry.source)}
                for entry in sorted(done, key=lambda entry: entry.ts)
            ],
        }

    @cached_property
    def _stop_times(self) -> list[float]:
        stops = self._whole.stops()
        return [s.start for s in stops if s.cause in ("failure", "clog") and s.lost_kg > 0]

    def _sums(self, figures: Figures) -> _Sums:
        (_, start, end, _), line = figures.period, figures.line
        made = [
            figures.totals("product", n) for n, p in figures.plant.products.items() if p.targets
        ]
        fields = "good_kg", "mass_kg", "target_kg", "target_everywhere_kg"
        quality = (sum(own[field] for own in made) for field in fields)
        stops = sum(start <= ts < end for ts in self._stop_times)
        stopped_s = max(line.scheduled_s - line.feeding_s - figures.unseen_s, 0.0)
        return _Sums._make(
            [line.feed_kg / 1000, figures.money["margin"], *quality, stops, stopped_s]
        )

    def _beyond_waste(self, shifts: Sequence[Figures], sums: Sequence[_Sums]) -> Array:
        """``[shift, figure, 2]``: each one less what the month's line makes of that shift's waste,
        and how far that lies from the month's."""
        worth, found = Worth(self._whole), np.full((len(shifts), len(_COMPARED), 2), np.nan)

        def expected(mix: Array) -> Array:
            return np.array([worth.margin_per_t(mix), *worth.purity_and_recovery(mix)])

        usual = expected(worth.mix)
        for row, figures, own in zip(found, shifts, sums, strict=True):
            made = [materials_of(figures.totals("product", n)) for n in figures.plant.products]
            kg = np.array([sum(each.get(m, 0.0) for each in made) for m in worth.plant.materials])
            if own.fed_t > 0 and kg.any():
                due, actual = expected(kg / kg.sum()), own.performance("")
                row[:, 0] = np.array([actual[key] for key in _COMPARED], float) - due
                row[:, 1] = due - usual
        return found


def _group(name: str, sums: Sequence[_Sums], beyond: Array) -> GroupResults:
    """The interval is that of a mean of so many shifts, by Student's law, and of the allowance."""
    from scipy.special import stdtrit

    found: dict[str, list[float | None]] = {}
    for key, column, allowed in zip(_COMPARED, *beyond.T, strict=True):
        weights = np.array([own.fed_t for own in sums]) * ~np.isnan(column)
        found[key] = [None, None, None]
        if weights.any():
            weights, values = weights / weights.sum(), np.nan_to_num(column)
            found[key][0] = mean = float(weights @ values)
            if (free := 1 / (weights @ weights) - 1) >= 1:
                reach = stdtrit(free, 0.95) * math.sqrt(weights @ (values - mean) ** 2 / free)
                reach = math.hypot(reach, _ALLOWANCE_WITHIN * weights @ np.nan_to_num(allowed))
                found[key][1:] = mean - reach, mean + reach
    total = _Sums(*map(sum, zip(*sums, strict=True)))
    return {**total.performance(name), "shifts": len(sums), "beyond_waste": found}
