"""Alarms to acknowledge or shelve, their history, and the health of sensors and readings."""

from collections import Counter

import streamlit as st

from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.core.status import AlarmStatus
from twin.render import instruments
from twin.render.formatter import number, sentence
from twin.render.markup import div

from ..common.context import Context
from ..common.parts import draw, figure, heading, is_first_click, notice, panel, plain, table
from .frame import Frame, View
from .overview import alarm_card

_ROWS = 100
_SHELVE_H = (1, 8)


def show(context: Context) -> None:
    frame = Frame(context)
    frame.strip()
    left, right = st.columns([3, 2])
    with left:
        with st.container(key="panel-alarms"):
            frame.live(lambda view: _alarms(frame, view), 1)
        frame.live(lambda view: draw(table(instruments.alarms(view.figures, _ROWS), view.fmt)), 4)
    with right:
        frame.live(_sensors, 4)


def _alarms(frame: Frame, view: View) -> None:
    when = "at the end of the recording" if view.freshness.is_recording else "now"
    draw(heading("Alarms", f"{when}, most urgent first"))
    if not view.now["alarms"]:
        draw(div("calm", "No alarm is active."))
    for alarm in view.now["alarms"]:
        card, controls = st.columns([3, 2], vertical_alignment="center")
        with card:
            draw(alarm_card(view, alarm))
        if frame.context.may_write:
            with controls:
                _controls(frame, view, alarm)


def _controls(frame: Frame, view: View, alarm: AlarmStatus) -> None:
    """A note goes with the next button of its own alarm."""
    made = st.session_state.setdefault("notes made", Counter[str]())
    key, hint = f"note {alarm['id']} {made[alarm['id']]}", "Note (optional)"
    label = plain(f"Note on {alarm['title']}")
    note = st.text_input(
        label, "", 200, key, placeholder=hint, label_visibility="collapsed"
    ).strip()
    row = st.container(horizontal=True, horizontal_alignment="right", gap="xsmall")
    for label, shelve_s in _actions(alarm["state"]).items():
        key, is_main = f"{label} {alarm['id']}", shelve_s is None
        if row.button(label, key, type="primary" if is_main else "secondary") and is_first_click(
            key
        ):
            entry = Reading(view.now["ts"], alarm["source"], "acknowledge", note, alarm["id"])
            entries = [entry] * bool(note or is_main)
            entries += [entry._replace(signal="shelve", value=shelve_s)] * (not is_main)
            try:
                for entry in entries:
                    said = frame.enter(entry, f"{label.lower()} \u201c{alarm['title']}\u201d")
                made[alarm["id"]] += 1
            except InputError as error:
                said = sentence(str(error))
            st.toast(plain(said))


def _actions(state: str) -> dict[str, float | None]:
    """By label: for how many seconds it shelves."""
    if state == "shelved":
        return {"Unshelve": 0.0}
    first = {} if state == "acknowledged" else {"Acknowledge": None}
    return {**first, **{f"Shelve {h} h": 3600.0 * h for h in _SHELVE_H}}


def _sensors(view: View) -> None:
    sensors = table(instruments.sensors(view.fmt, view.now), view.fmt, classes="tall")
    if "health" not in view.status:  # In an exercise, no reading is late or rejected.
        draw(sensors)
        return
    counts, warnings = view.status["readings"], view.status["health"]["warnings"]
    figures = [
        figure("Accepted", number(counts["accepted"]), "valid and on time", "accepted"),
        figure("Duplicate", number(counts["duplicate"]), "received twice", "duplicate"),
        figure("Late", number(counts["late"]), "arrived too late", "late"),
        figure("Rejected", number(counts["rejected"]), "could not be read", "rejected"),
    ]
    parts = div("figures", figures), map(notice, map(sentence, warnings))
    readings = panel("Readings", "since the data folder was created", parts, classes="counts")
    rejected = table(instruments.rejections(counts), view.fmt) if counts["causes"] else None
    by_tag = view.status.get("tags")
    tags = table(instruments.tags(view.fmt, by_tag), view.fmt, classes="tall") if by_tag else None
    draw(div("stack", readings, rejected, sensors, tags))
