"""What surrounds every page: the choice of period, the status strip, and the refresh."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import streamlit as st

from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.queries.figures import Figures
from twin.queries.periods import Periods, ReportPeriod
from twin.render import verdicts
from twin.render.formatter import DOT, Formatter, sentence, span
from twin.render.freshness import AgeWatch, Freshness
from twin.render.trends import Trend
from twin.render.verdicts import Verdict

from ..common.context import Context
from ..common.parts import Html, Part, badge, div, draw, notice, plain, sign, text, wait
from . import toolbar

_TOTALS_EVERY_S = 4.0
_TREND_H = 8
_ages = AgeWatch()


@dataclass(frozen=True)
class View:
    """What a page draws at one refresh."""

    words: Formatter
    status: dict[str, Any]
    freshness: Freshness
    figures: Figures
    trends: Figures
    """The period again; but for the shift that is on, the last hours, whatever their shift."""
    other: Figures | None
    """The period to compare with."""
    is_live: bool
    since_forecast: Figures
    """What the forecast counts as still to come, but has come since it was made."""

    @property
    def now(self) -> dict[str, Any]:
        return self.status["now"]

    @property
    def forecast(self) -> dict[str, Any] | None:
        """Only one that is for the shift on show, and still lies ahead."""
        forecast = self.status.get("forecast")
        return (
            forecast if self.is_live and forecast and forecast["until"] > self.now["ts"] else None
        )

    def compared(self, of: Callable[[Figures], Trend]) -> tuple[Trend, Trend | None]:
        """A trend, and that of the other period, moved so that both begin together."""
        if not self.other:
            return of(self.trends), None
        theirs, later_s = of(self.other), self.figures.period.start - self.other.period.start
        return of(self.figures), theirs._replace(ts=theirs.ts + later_s)

    def bales_by_the_end(self, product: str) -> list[float] | None:
        """Of the shift: low, likely and high."""
        if not self.forecast or product not in self.forecast["products"]:
            return None
        made = self.figures.products[product]["bales"]
        before = made - self.since_forecast.sums("bale")[product]["bales"]
        return [max(before + n, made) for n in self.forecast["products"][product]["bales"]]


class Frame:
    """Draws the toolbar. Forms go outside ``live`` parts, so no refresh disturbs them."""

    def __init__(self, context: Context) -> None:
        self.context = context
        if not context.status().get("now"):
            wait(self._no_reading)
        self._choice = toolbar.show(
            context,
            context.status()["now"]["ts"],
            context.status().get("health", {}).get("recording"),
        )
        self.words = Formatter(context.plant, self._choice.short_tons)
        self._kept: dict[ReportPeriod, Figures] = {}
        self._kept_at = 0.0

    def view(self) -> View:
        context, status = self.context, self.context.status()
        newest_ts = status["now"]["ts"]
        if time.monotonic() > self._kept_at + _TOTALS_EVERY_S:
            self._kept, self._kept_at = {}, time.monotonic()

        def figures(period: ReportPeriod) -> Figures:
            fresh = Figures(context.plant, context.series, period, newest_ts)
            return self._kept.setdefault(period, fresh)

        freshness = _ages.look(context.plant, status)
        is_live = self._choice.is_live and not freshness.is_recording
        periods = Periods(context.plant, context.series, newest_ts)
        period, other = self._choice.resolved(periods)
        recent = periods.latest("Last hours", _TREND_H, step_s=300) if is_live else period
        forecast_ts = max((status.get("forecast") or {}).get("ts", period.end), period.start)
        return View(
            self.words,
            status,
            freshness,
            figures(period),
            figures(recent),
            other and figures(other),
            is_live,
            figures(ReportPeriod("Since the forecast", forecast_ts, period.end)),
        )

    def live(self, part: Callable[[View], None], every_s: float) -> None:
        """Draw a part of the page now, and again and again."""

        def refresh() -> None:
            try:
                part(self.view())
            except (InputError, OSError) as error:
                draw(notice(f"The figures cannot be read. {error}", "alarm"))

        st.fragment(refresh, run_every=every_s)()

    def strip(self) -> None:
        self.live(lambda view: draw(strip(view)), 2)

    def enter(self, reading: Reading, say: Callable[[str], object] = st.error) -> bool:
        """Hand in an entry, or say why not."""
        try:
            if not self.context.may_write:
                raise InputError("viewers cannot make entries; sign in as an operator")
            self.context.enter(reading)
        except InputError as error:
            say(plain(sentence(str(error))))
            return False
        if not self.context.status().get("health", {}).get("running", True):
            st.toast("Saved. It counts once `twin live` runs on this data folder.")
        return True

    def _no_reading(self) -> Part:
        if (status := self.context.status()).get("now"):
            return None
        advice = (
            "No reading has arrived yet. Check that the plant publishes to the broker: "
            "`twin discover` lists what it sends."
        )
        return map(notice, [advice, *map(sentence, status.get("health", {}).get("problems", []))])


def strip(view: View, with_state: bool = True) -> Part:
    """The plant, the period, the line's state at present and the age of the data."""
    words, period, fresh = view.words, view.figures.period, view.freshness
    about = f"{period.name}{DOT}{words.period(period.start, period.end)}"
    if other := view.other and view.other.period:
        about += f"{DOT}compared with {other.name}, {words.period(other.start, other.end)}"
    states = [verdicts.line_state(words, view.now), verdicts.alarms(view.now)]
    newest = words.local(view.now["ts"])
    age = "" if fresh.age_s is None else f"{DOT}{span(fresh.age_s)} ago"
    came = age.replace(DOT, f"{DOT}taken in ")
    stamp: Html = text("age", f"Newest reading {newest:%H:%M:%S %Z}{came}", data_figure="age")
    if fresh.is_recording:
        states, until = [], f"{words.day(view.now['ts'])}, {words.time(view.now['ts'])}"
        stamp = badge(Verdict(f"Recording, up to {until}"), data_figure="age")
    elif fresh.is_stale:
        states = [state._replace(text=f"Last heard: {state.text}") for state in states]
        stale = f"Stale since {words.moment(view.now['ts'])}{age}"
        stamp = badge(Verdict(stale, "warning"), data_figure="age")
    return [
        div(
            "strip stale" if fresh.is_stale and view.is_live else "strip",
            text("plant", words.plant.title or words.plant.name),
            text("period" if view.is_live else "period past", about),
            text("states", [badge(state) for state in states] if with_state else None, stamp),
            text("cut-off badge alarm", sign("alarm"), "Not connected: these figures are frozen"),
        ),
        div("", map(notice, fresh.notices)),
    ]
