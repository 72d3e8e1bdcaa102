"""The choice of period, of a period to compare with and of units, and the report's buttons."""

from collections.abc import Iterator
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple

import streamlit as st

from twin.queries.figures import Figures
from twin.queries.periods import Periods, ReportPeriod
from twin.render import handover
from twin.render.formatter import Formatter
from twin.render.markup import text

from ..common import login
from ..common.context import Context
from ..common.parts import downloads, draw, kept


class Option(StrEnum):
    """The entries of the two menus of periods, with their labels."""

    LIVE = "This shift, live"
    SHIFT = "A past shift"
    DAY = "Last 24 hours"
    WEEK = "Last 7 days"
    MONTH = "Last 30 days"
    ALL = "All data"
    DATES = "From \u2026 to \u2026"
    NOTHING = "Nothing"
    BEFORE = "The period before"


_DAYS = {Option.DAY: 1, Option.WEEK: 7, Option.MONTH: 30}
_TO_SHOW = [Option.LIVE, Option.SHIFT, *_DAYS, Option.ALL, Option.DATES]
_TO_COMPARE = [Option.NOTHING, Option.BEFORE, Option.SHIFT, Option.DATES]
_SHORT_TONS = {False: "Tonnes", True: "Short tons"}


class Choice(NamedTuple):
    """An ``Option`` stands for a period that moves on with the data."""

    shown: Option | ReportPeriod
    other: Option | ReportPeriod
    short_tons: bool

    @property
    def is_live(self) -> bool:
        return self.shown == Option.LIVE

    def resolved(self, periods: Periods) -> tuple[ReportPeriod, ReportPeriod | None]:
        """The period to show, and the one to compare with."""
        shown, other = self.shown, self.other
        if isinstance(shown, Option):
            days = _DAYS.get(shown)
            shown = periods.latest(shown, 24 * days) if days else periods.last_shift()
        if isinstance(other, Option):
            return shown, periods.before(shown) if other == Option.BEFORE else None
        return shown, other


def show(context: Context, newest_ts: float, is_recording: bool) -> Choice:
    periods = context.periods(newest_ts)
    with st.container(key="toolbar", horizontal=True, horizontal_alignment="right", gap="small"):
        if name := context.visitor.name:
            with st.container(key="who", width="content"):
                draw(text("small", name))
        with st.popover("Period"):
            shown = _period(periods, "Show", _TO_SHOW, is_recording, periods.last_shift())
            on_show = shown if isinstance(shown, ReportPeriod) else periods.last_shift()
            other = _period(periods, "Compare with", _TO_COMPARE, is_recording, on_show)
        choice = Choice(shown, other, short_tons(context))
        downloads("Report", lambda: _report(context, choice))
        with st.popover("Settings"):
            keys = kept("units", context.short_tons)
            st.radio("Masses in", _SHORT_TONS, format_func=_SHORT_TONS.__getitem__, **keys)
            login.offer_sign_out()
    return choice


def short_tons(context: Context) -> bool:
    """This visitor's choice, also on a page without the toolbar."""
    return st.session_state.get("units", context.short_tons)


def _period(
    periods: Periods, label: str, options: list[Option], is_recording: bool, after: ReportPeriod
) -> Option | ReportPeriod:
    """A shift or a span that is yet to be chosen starts as the one before ``after``."""

    def name(option: Option) -> str:
        return "The last shift" if is_recording and option == Option.LIVE else option.value

    option = st.selectbox(label, options, format_func=name, **kept(label, options[0]))
    fmt, previous = Formatter(periods.plant), periods.before(after)
    if option == Option.SHIFT and not previous.is_shift:
        previous = periods.before(after._replace(is_shift=True))
    if option == Option.ALL:
        return periods.everything()
    if option == Option.SHIFT:
        day = st.date_input("Day", **kept(f"{label} day", fmt.local(previous.start).date()))
        found = {f"{s.name}, {fmt.time(s.start)}": s for s in periods.shifts_on(day)}
        if not found:
            st.caption("No shift starts on that day, so the whole day is shown.")
            return periods.day(day)
        key, usual = f"{label} shift", f"{previous.name}, {fmt.time(previous.start)}"
        if st.session_state.get(key) not in found:
            st.session_state[key] = usual if usual in found else next(iter(found))
        return found[st.selectbox("Shift", list(found), **kept(key))]
    if option == Option.DATES:
        start = _moment(label, "From", fmt.local(previous.start))
        return periods.between(start, _moment(label, "To", fmt.local(previous.end)))
    return option


def _moment(menu: str, label: str, usual: datetime) -> datetime:
    left, right = st.columns(2)
    day = left.date_input(label, **kept(f"{menu} {label}", usual.date()))
    return datetime.combine(day, right.time_input("at", **kept(f"{menu} {label} at", usual.time())))


def _report(context: Context, choice: Choice) -> Iterator[tuple[str, str, str | bytes]]:
    if not (now := context.status()["now"]):
        return
    period, _ = choice.resolved(context.periods(now["ts"]))
    figures = Figures(context.history, context.series, period, now["ts"])
    fmt = Formatter(figures.plant, choice.short_tons)
    stem = handover.file_stem(period, fmt)
    page = handover.report(figures, fmt, now, context.handover_notes(period))
    yield "Handover, to print", f"{stem}.html", page.html()
    yield "Tables as CSV", f"{stem}.zip", handover.zipped_tables(figures, fmt)
