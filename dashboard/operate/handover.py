"""What one shift leaves to the next: open alarms and stops, and the supervisor's notes."""

import streamlit as st

from twin.core.errors import InputError
from twin.core.readings import FEED, HANDOVER, Reading
from twin.queries.periods import ReportPeriod
from twin.render import downtime, handover
from twin.render.markup import div

from ..common.context import Context
from ..common.forms import Form, Proposal
from ..common.parts import draw, heading, pick, table
from .frame import Frame, View

_MOST_CHARACTERS, _STOPS = 2000, 20


def show(context: Context) -> None:
    frame = Frame(context)
    frame.strip()
    left, right = st.columns([3, 2])
    with left:
        frame.live(lambda view: _matters(context, view), 4)
    with right:
        if context.may_write:
            with st.container(key="panel-note"):
                _note_form(frame)
        frame.live(lambda view: _notes(context, view), 4)


def _shifts(context: Context, view: View) -> list[ReportPeriod]:
    """The period on show. In the live view also the shift before, which has just handed over."""
    periods, own = context.periods(view.now["ts"]), view.figures.period
    before = periods.before(own)
    return [own, before] if view.is_live and before.end > periods.first_ts else [own]


def _name(view: View, shift: ReportPeriod) -> str:
    return f"{shift.name}, {view.fmt.period(shift.start, shift.end)}"


def _matters(context: Context, view: View) -> None:
    own, *before = map(view.figures_of, _shifts(context, view))
    tables = [handover.open_matters(own, view.fmt, view.now)]
    for figures in before:
        tables.append(handover.open_matters(figures, view.fmt, view.now))
        tables[-1].title = f"Left open by the shift before, at {view.fmt.time(figures.period.end)}"
    tables.append(downtime.stops(own, _STOPS))
    draw(div("stack", (table(each, view.fmt) for each in tables)))


def _notes(context: Context, view: View) -> None:
    shifts = _shifts(context, view)
    notes = (
        handover.notes_table(context.handover_notes(s), f"Notes: {_name(view, s)}") for s in shifts
    )
    draw(div("stack", (table(each, view.fmt) for each in notes)))


def _note_form(frame: Frame) -> None:
    form, view = Form("handover"), frame.view()
    draw(heading("Write a note", "it is printed in the shift's report"))
    with st.form(form.key("form"), border=False):
        shifts = _shifts(frame.context, view)
        shift = pick("Shift", shifts, lambda each: _name(view, each), key=form.key("shift"))
        note = st.text_area("Note", "", 120, _MOST_CHARACTERS, form.key("note")).strip()

        def propose() -> Proposal:
            if not note:
                raise InputError("the note is empty")
            if (ts := min(view.now["ts"], shift.end - 1)) < shift.start:
                raise InputError("this period has not begun")
            entry = Reading(ts, FEED, HANDOVER, note)
            return Proposal(
                lambda: frame.enter(entry, f"a note on \u201c{_name(view, shift)}\u201d")
            )

        form.buttons({"Save the note": propose})
    form.confirmation()
