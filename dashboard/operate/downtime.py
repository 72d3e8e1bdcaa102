"""When the line stood, whose fault it was, and what it cost."""

import streamlit as st

from twin.core.readings import Reading
from twin.queries.figures import Figures
from twin.render import downtime
from twin.render.formatter import DASH, DOT, Formatter, percent

from ..common import charts
from ..common.context import Context
from ..common.parts import basis, div, draw, figure, heading, panel, table
from .frame import Frame, View

_ROWS = 100


def show(context: Context) -> None:
    frame = Frame(context)
    frame.strip()
    frame.live(_indicators, 4)
    left, right = st.columns(2)
    with left:
        frame.live(_timeline, 20)
        frame.live(_machines, 20)
    with right:
        frame.live(_stops, 4)
        with st.container(key="panel-reason"):
            frame.live(lambda view: _reason_form(frame, view), 10)


def _values(figures: Figures, words: Formatter) -> dict[str, str]:
    oee, lost_kg, tightest = figures.oee, figures.line["lost_kg"], downtime.bottleneck(figures)
    return {
        "oee": percent(oee.oee),
        "availability": percent(oee.availability),
        "effectiveness": percent(oee.effectiveness),
        "quality": percent(oee.quality),
        "lost": words.mass(lost_kg),
        "cost": words.money(lost_kg * figures.cost_per_lost_kg),
        "bottleneck": words.plant.label(tightest[0]) if tightest else DASH,
    }


def _indicators(view: View) -> None:
    words, tightest = view.words, downtime.bottleneck(view.figures)
    is_measured = view.now["line"]["feed_is_measured"]
    about = {
        "oee": ("OEE", False, "the next three, multiplied"),
        "availability": ("Availability", True, "of the scheduled time"),
        "effectiveness": (
            "Effectiveness",
            is_measured,
            f"of {words.rate(words.plant.feed.rate_tph)}",
        ),
        "quality": ("Quality ratio", False, "of bale mass in grade"),
        "lost": ("Feed lost", False, "at the usual rate"),
        "cost": ("Cost of stops", False, "in lost margin"),
        "bottleneck": (
            "Bottleneck",
            False,
            f"at {percent(tightest[1], 0)} of its capacity" if tightest else "no capacity is known",
        ),
    }
    own, other = _values(view.figures, words), view.other and _values(view.other, words)
    shown = (
        figure([label, basis(by)], own[key], f"against {other[key]}" if other else note, key)
        for key, (label, by, note) in about.items()
    )
    draw(panel("The line", "by ISO 22400-2", div("figures", shown)))


def _timeline(view: View) -> None:
    told = [unit["state_is_measured"] for unit in view.now["units"].values()]
    note = "measured" if all(told) else f"measured for {sum(told)} of {len(told)}, else estimated"
    draw(panel("Machine states", note, charts.timeline(view.words, downtime.timeline(view.trends))))


def _machines(view: View) -> None:
    other = view.other and downtime.machines(view.other)
    draw(table(downtime.machines(view.figures).beside(other, "Availability"), view.words))


def _stops(view: View) -> None:
    other = view.other and downtime.causes(view.other)
    causes = downtime.causes(view.figures).beside(other, "Feed lost")
    stops = downtime.stops(view.figures, _ROWS)
    draw(div("stack", table(causes, view.words, bars="Feed lost"), table(stops, view.words)))


def _reason_form(frame: Frame, view: View) -> None:
    words = view.words
    stops = {
        f"{words.moment(stop['ts'])}:{words.local(stop['ts']):%S}{DOT}"
        f"{downtime.stop_name(words.plant, stop)}": stop
        for stop in view.figures.events("stop", last=_ROWS)
    }
    may_write = frame.context.may_write
    why_not = "no stop in this period" if may_write else "viewers cannot make entries"
    draw(heading("Give a stop its reason", None if stops and may_write else why_not))
    if not (stops and may_write):
        return
    with st.form("reason", border=False, clear_on_submit=True):
        row = st.container(horizontal=True, vertical_alignment="bottom")
        chosen = row.selectbox("Stop", list(stops), None, key="stop")
        reason = row.text_input("Reason", max_chars=200, key="stop reason").strip()
        if row.form_submit_button("Save reason", type="primary"):
            if not (chosen and reason):
                st.error("Choose a stop, and give its reason.")
            elif frame.enter(
                Reading(stops[chosen]["ts"], stops[chosen]["source"], "stop_reason", reason)
            ):
                st.toast("The reason is saved.")
