"""What surrounds every page: the choice of period, the status strip, and the refresh."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import NamedTuple

import streamlit as st

from twin.core.entries import Entry
from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.core.roles import Role
from twin.core.status import LiveState, Status
from twin.queries.entries import count_held, waits_for_twin
from twin.queries.figures import Figures
from twin.queries.outlook import ShiftOutlook, shift_outlook
from twin.queries.periods import ReportPeriod
from twin.queries.trends import Trend
from twin.render import entries, verdicts
from twin.render.formatter import DOT, Formatter, percent, sentence, span
from twin.render.freshness import AgeWatch, Freshness
from twin.render.markup import Part, div, text
from twin.render.table import Table
from twin.render.verdicts import Verdict
from twin.stores.folder import Swap

from ..common import login
from ..common.context import Context
from ..common.parts import badge, basis, draw, figure, notice, sign, wait
from . import toolbar

_TOTALS_EVERY_S = 4.0
_TREND_H = 8
_ages = AgeWatch()


class KeyFigure(NamedTuple):
    label: str
    value: str
    note: str | None = None
    is_measured: bool = False


@dataclass(frozen=True)
class View:
    """What a page draws at one refresh."""

    fmt: Formatter
    status: Status
    now: LiveState
    freshness: Freshness
    notices: list[str]
    figures: Figures
    trends: Figures
    """The period again; but for the shift that is on, the last hours, whatever their shift."""
    other: Figures | None
    """The period to compare with."""
    is_live: bool
    figures_of: Callable[[ReportPeriod], Figures]

    @cached_property
    def outlook(self) -> ShiftOutlook | None:
        """Only from a forecast that is for the shift on show, and still lies ahead."""
        forecast, shift = self.status.get("forecast"), self.figures.period
        if not (self.is_live and forecast and forecast["until"] > self.now["ts"]):
            return None
        since = self.figures_of(shift._replace(start=max(forecast["ts"], shift.start)))
        return shift_outlook(forecast, self.figures, since)

    def compared(self, of: Callable[[Figures], Trend]) -> tuple[Trend, Trend | None]:
        """A trend, and that of the other period, moved so that both begin together."""
        if not self.other:
            return of(self.trends), None
        theirs, later_s = of(self.other), self.figures.period.start - self.other.period.start
        return of(self.figures), theirs._replace(ts=theirs.ts + later_s)

    def table(self, of: Callable[[Figures], Table], column: str) -> Table:
        """A table, with that column of the other period beside its own."""
        return of(self.figures).beside(of(self.other), column) if self.other else of(self.figures)

    def key_figures(self, of: Callable[[Figures], dict[str, KeyFigure]]) -> Iterable[Part]:
        """Those of the other period, if there is one, take the place of the notes."""
        theirs = of(self.other) if self.other else {}
        for name, (label, value, note, is_measured) in of(self.figures).items():
            note = f"against {theirs[name].value}" if theirs else note
            yield figure([label, basis(is_measured)], value, note, name)


class Frame:
    """Draws the toolbar. Forms go outside ``live`` parts, so no refresh disturbs them."""

    def __init__(self, context: Context, instead_of_shift: toolbar.Option | None = None) -> None:
        """``instead_of_shift`` is the period of a page for which the present shift is too short."""
        self.context, status = context, context.status()
        if not (now := status["now"]):
            wait(self._no_reading)
        self._drawn_swaps, self.may_redraw = self._swaps(), True
        is_recording = "health" in status and status["health"]["recording"]
        self._choice = toolbar.show(context, now["ts"], is_recording)
        self._is_chosen = not self._choice.is_live
        if instead_of_shift and self._choice.is_live:
            self._choice = self._choice._replace(shown=instead_of_shift)
        period, _ = self._choice.resolved(context.periods(now["ts"]))
        figures = Figures(context.history, context.series, period, now["ts"])
        self.fmt = Formatter(figures.plant, self._choice.short_tons)
        self.line_plant = figures.line_plant
        """The plant file of the period on show. ``fmt`` also knows what was removed in it."""
        self._kept: dict[ReportPeriod, Figures] = {}
        self._kept_at = 0.0

    def view(self) -> View:
        context, status = self.context, self.context.status()
        if not (now := status["now"]):
            raise InputError("No reading has arrived yet.")
        if time.monotonic() > self._kept_at + _TOTALS_EVERY_S:
            self._kept, self._kept_at = {}, time.monotonic()

        def figures(period: ReportPeriod) -> Figures:
            if period not in self._kept:
                asked = context.series, period, now["ts"]
                self._kept[period] = Figures(context.history, *asked, beside=self.fmt.plant)
            return self._kept[period]

        freshness = _ages.look(context.plant, now["ts"], status.get("health"))
        is_live = self._choice.is_live and not freshness.is_recording
        periods = context.periods(now["ts"])
        period, other = self._choice.resolved(periods)
        recent = periods.latest("Last hours", _TREND_H, step_s=300) if is_live else period
        held = count_held(context.folder) if context.folder else 0
        own = context.series_notice(), *entries.notices(status.get("correction"), held)
        shown = figures(period), figures(recent), figures(other) if other else None
        partly = verdicts.coverage(shown[0], shown[2]) if other or self._is_chosen else None
        notices = list(filter(None, [*freshness.notices, *own, partly]))
        fmt = Formatter(shown[0].plant, self._choice.short_tons)
        return View(fmt, status, now, freshness, notices, *shown, is_live, figures)

    def live(self, part: Callable[[View], None], every_s: float) -> None:
        """Draw a part of the page now, and again and again.

        After a correction the whole page is drawn anew, so that nothing on it keeps old figures.
        """
        refreshes = count()

        def refresh() -> None:
            try:
                part(self.view())
                # Only once the part, and at first the rest of the page, has taken its clicks.
                if next(refreshes) and self.may_redraw and self._swaps() != self._drawn_swaps:
                    st.rerun()
            except (InputError, OSError) as error:
                draw(notice(f"The figures cannot be read. {error}", "alarm"))

        st.fragment(refresh, run_every=every_s)()

    def strip(self) -> None:
        self.live(lambda view: draw(strip(view)), 2)

    def enter(self, reading: Reading, said: str) -> str:
        """Hand in an entry, and return its confirmation. Raises ``InputError`` if it is refused."""
        return self._confirmation(said, self.context.enter(reading))

    def save(self, make: Callable[[str], Entry], said: str, role: Role = Role.OPERATOR) -> str:
        """The same for an entry that is no reading. ``make`` is given its author."""
        entry = make(login.require(role).author)
        self.context.data_folder.inbox.put(entry)
        return self._confirmation(said, entry)

    def _confirmation(self, said: str, entry: Entry | None) -> str:
        waits = entry is not None and waits_for_twin(self.context.data_folder, entry)
        return entries.confirmation(said, entry, waits)

    def _swaps(self) -> list[Swap]:
        with suppress(InputError):  # The figures are of use without them.
            return self.context.folder.swaps() if self.context.folder else []
        return []

    def _no_reading(self) -> Part:
        if (status := self.context.status())["now"]:
            return None
        advice = (
            "No reading has arrived yet. Check that the plant publishes to the broker: "
            "`twin discover` lists what it sends."
        )
        problems = status["health"]["problems"] if "health" in status else []
        return map(notice, [advice, *map(sentence, problems)])


def _correction(view: View) -> Part:
    correction, health = view.status.get("correction"), view.status.get("health")
    if not (correction and health) or correction["problem"]:
        return None
    if not health["running"]:
        return badge(
            Verdict("A correction waits for the twin", "warning"), data_figure="correction"
        )
    since = f" from {view.fmt.moment(ts)} on" if (ts := correction["since_ts"]) else ""
    said = f"Correcting the figures{since}{DOT}{percent(correction['done'], 0)}"
    done = f"--done:{100 * correction['done']:.0f}%"
    return text("badge correcting", said, style=done, role="status", data_figure="correction")


def strip(view: View, with_state: bool = True) -> Part:
    """The plant, the period, the line's state at present and the age of the data."""
    fmt, period, fresh = view.fmt, view.figures.period, view.freshness
    about = f"{period.name}{DOT}{fmt.period(period.start, period.end)}"
    if other := view.other.period if view.other else None:
        about += f"{DOT}compared with {other.name}, {fmt.period(other.start, other.end)}"
    if edits := view.figures.edits:
        about += f"{DOT}plant file edited {fmt.moment(edits[-1])}"
    states = [verdicts.line_state(fmt, view.now), verdicts.alarms(view.now["alarms"])]
    newest = fmt.local(view.now["ts"])
    ago = "" if fresh.age_s is None else f"{span(fresh.age_s)} ago"
    came = ago and f"{DOT}received {ago}"
    stamp = text("age", f"Newest reading {newest:%H:%M:%S %Z}{came}", data_figure="age")
    if fresh.is_recording:
        states, until = [], f"{fmt.day(view.now['ts'])}, {fmt.time(view.now['ts'])}"
        stamp = badge(Verdict(f"Recording, up to {until}"), data_figure="age")
    elif fresh.is_stale:
        states = [state._replace(text=f"Last received: {state.text}") for state in states]
        stale = f"Stale since {fmt.moment(view.now['ts'])}{DOT}{ago}"
        stamp = badge(Verdict(stale, "warning"), data_figure="age")
    return [
        div(
            "strip stale" if fresh.is_stale and view.is_live else "strip",
            text("plant", fmt.plant.title or fmt.plant.name),
            text("period" if view.is_live else "period past", about),
            text("states", _correction(view), map(badge, states if with_state else ()), stamp),
            text("cut-off badge alarm", sign("alarm"), "Not connected: these figures are frozen"),
        ),
        div("", map(notice, view.notices)),
    ]
