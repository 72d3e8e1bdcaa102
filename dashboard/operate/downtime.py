"""When the line stood, whose fault it was, and what it cost."""

import streamlit as st

from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.queries.downtime import bottleneck, timeline
from twin.queries.figures import Figures
from twin.render import charts, downtime
from twin.render.formatter import DASH, DOT, percent
from twin.render.markup import div

from ..common.context import Context
from ..common.forms import Form, Proposal
from ..common.parts import draw, heading, panel, table
from .frame import Frame, KeyFigure, View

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


def _indicators(view: View) -> None:
    fmt, is_measured = view.fmt, view.now["line"]["feed_is_measured"]

    def of(figures: Figures) -> dict[str, KeyFigure]:
        oee, lost_kg = figures.oee, figures.line.lost_kg
        plan, cost = f"of {fmt.rate(figures.planned_tph)}", figures.cost_of_lost(lost_kg)
        name, load = DASH, "no capacity is known"
        if found := bottleneck(figures):
            name, load = fmt.plant.label(found[0]), f"at {percent(found[1], 0)} of its capacity"
        available, effective = percent(oee.availability), percent(oee.effectiveness)
        return {
            "oee": KeyFigure(
                "OEE", percent(oee.oee), "availability \u00d7 effectiveness \u00d7 quality"
            ),
            "availability": KeyFigure("Availability", available, "of the scheduled time", True),
            "effectiveness": KeyFigure("Effectiveness", effective, plan, is_measured),
            "quality": KeyFigure("Quality ratio", percent(oee.quality), "of bale mass in grade"),
            "lost": KeyFigure("Feed lost", fmt.mass(lost_kg), "at the usual rate"),
            "cost": KeyFigure("Cost of stops", fmt.money(cost), "in lost margin"),
            "bottleneck": KeyFigure("Bottleneck", name, load),
        }

    draw(panel("The line", "by ISO 22400-2", div("figures", view.key_figures(of))))


def _timeline(view: View) -> None:
    flags = [unit["state_is_measured"] for unit in view.now["units"].values()]
    partly = f"measured for {sum(flags)} of {len(flags)}, else estimated"
    note = "measured" if all(flags) else partly
    draw(panel("Machine states", note, charts.timeline(view.fmt, timeline(view.trends))))


def _machines(view: View) -> None:
    draw(table(view.table(downtime.machines, "Availability"), view.fmt))


def _stops(view: View) -> None:
    causes, stops = view.table(downtime.causes, "Feed lost"), downtime.stops(view.figures, _ROWS)
    draw(div("stack", table(causes, view.fmt, bars="Feed lost"), table(stops, view.fmt)))


def _reason_form(frame: Frame, view: View) -> None:
    fmt = view.fmt
    stops = {
        f"{fmt.moment(stop.start)}:{fmt.local(stop.start):%S}{DOT}"
        f"{downtime.stop_name(fmt.plant, stop)}": stop
        for stop in view.figures.overlapping_stops(_ROWS)
    }
    may_write = frame.context.may_write
    why_not = "no stop in this period" if may_write else "viewers cannot make entries"
    draw(heading("Enter the reason for a stop", None if stops and may_write else why_not))
    if not (stops and may_write):
        return
    form = Form("reason")

    def propose() -> Proposal:
        if not (chosen and reason):
            raise InputError("choose a stop, and give its reason")
        entry = Reading(stops[chosen].start, stops[chosen].machine, "stop_reason", reason)
        return Proposal(lambda: frame.enter(entry, f"the reason for the stop of {chosen}"))

    with st.form(form.key("form"), border=False):
        row = st.container(horizontal=True)
        chosen = row.selectbox("Stop", list(stops), None, key=form.key("stop"))
        reason = row.text_input("Reason", max_chars=200, key=form.key("reason")).strip()
        form.buttons({"Save reason": propose})
    form.confirmation()
