"""The choice of period, of a period to compare with and of units, and the report's buttons."""

import math
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

import streamlit as st

from twin.model.calendar import Period
from twin.model.plant import Plant
from twin.queries.figures import Figures
from twin.queries.periods import last_shift, shift_before, shifts
from twin.render import handover
from twin.render.formatter import Formatter

from ..common import login
from ..common.context import Context
from ..common.parts import downloads, kept

_LIVE, _NONE, _BEFORE = "This shift, live", "Nothing", "The period before"
_SHIFT, _DATES, _ALL = "A past shift", "From \u2026 to \u2026", "All data"
_UNITS = ("Tonnes", "Short tons")
_LAST_DAYS = {"Last 24 hours": 1, "Last 7 days": 7, "Last 30 days": 30}


class Choice(NamedTuple):
    shown: str | Period
    other: str | Period
    short_tons: bool

    @property
    def is_live(self) -> bool:
        return self.shown == _LIVE

    def periods(self, plant: Plant, newest_ts: float) -> tuple[Period, Period | None]:
        """The period to show, and the one to compare with. Some move on with the data."""
        shown, other = self.shown, self.other
        if isinstance(shown, Period):
            period = shown
        elif shown == _LIVE:
            period = last_shift(plant, newest_ts)
        else:
            end = newest_ts // 3600 * 3600 + 3600
            period = Period(shown, end - _LAST_DAYS[shown] * 86_400, end)
        if other != _BEFORE:
            return period, other if isinstance(other, Period) else None
        if self.is_live or period.name.endswith(" shift"):
            return period, shift_before(plant, period.start)
        return period, Period("the period before", 2 * period.start - period.end, period.start)


def show(context: Context) -> Choice:
    newest_ts, words = context.status()["now"]["ts"], Formatter(context.plant)
    with st.container(key="toolbar", horizontal=True, horizontal_alignment="right", gap="small"):
        with st.popover("Period"):
            kinds = [_LIVE, _SHIFT, *_LAST_DAYS, _ALL, _DATES]
            shown = _period(context, words, newest_ts, "Show", kinds)
            other = _period(
                context, words, newest_ts, "Compare with", [_NONE, _BEFORE, _SHIFT, _DATES]
            )
        choice = Choice(shown, other, short_tons(context))
        downloads("Report", lambda: _report(context, choice))
        with st.popover("Settings"):
            st.radio("Masses in", _UNITS, **kept("units", _UNITS[context.short_tons]))
            login.offer_sign_out()
    return choice


def short_tons(context: Context) -> bool:
    """This visitor's choice, also on a page without the toolbar."""
    return st.session_state.get("units", _UNITS[context.short_tons]) == _UNITS[1]


def _period(
    context: Context, words: Formatter, newest_ts: float, label: str, kinds: list[str]
) -> str | Period:
    is_recording = context.status().get("health", {}).get("recording")
    names = {kind: "The last shift" if is_recording and kind == _LIVE else kind for kind in kinds}
    kind = st.selectbox(label, kinds, format_func=names.__getitem__, **kept(label, kinds[0]))
    plant = context.plant
    last = shift_before(plant, last_shift(plant, newest_ts).start)
    if kind == _ALL:
        first_ts, _ = context.series.span("line") or (newest_ts, None)
        return Period(_ALL, first_ts, math.floor(newest_ts) + 1)
    if kind == _SHIFT:
        day = st.date_input("Day", **kept(f"{label} day", words.local(last.start).date()))
        start, end = (_ts(plant, day + timedelta(days=days), time()) for days in (0, 1))
        found = {
            f"{s.name}, {words.time(s.start)}": s
            for s in shifts(plant, start, end)
            if s.start >= start
        }
        if not found:
            st.caption("No shift starts on that day, so the whole day is shown.")
            return Period("Day", start, end)
        key, usual = f"{label} shift", f"{last.name}, {words.time(last.start)}"
        if st.session_state.get(key) not in found:
            st.session_state[key] = usual if usual in found else next(iter(found))
        return found[st.selectbox("Shift", list(found), **kept(key))]
    if kind == _DATES:
        ends = []
        for name, ts in (("From", last.start), ("To", last.end)):
            left, right = st.columns(2)
            day = left.date_input(name, **kept(f"{label} {name}", words.local(ts).date()))
            clock = right.time_input("at", **kept(f"{label} {name} at", words.local(ts).time()))
            ends.append(_ts(plant, day, clock))
        return Period("Period", min(ends), max(*ends, min(ends) + 60))
    return kind


def _ts(plant: Plant, day: date, clock: time) -> float:
    return datetime.combine(day, clock, plant.zone).timestamp()


def _report(context: Context, choice: Choice) -> Iterator[tuple[str, str, str | bytes]]:
    plant, now = context.plant, context.status()["now"]
    words, (period, _) = Formatter(plant, choice.short_tons), choice.periods(plant, now["ts"])
    figures = Figures(plant, context.series, period, now["ts"])
    stem = handover.file_stem(period, words)
    yield "Handover, to print", f"{stem}.html", handover.report(figures, words, now).html()
    yield "Tables as CSV", f"{stem}.zip", handover.zipped_tables(figures, words)
