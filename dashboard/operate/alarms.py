"""Alarms to acknowledge or shelve, their history, and the health of sensors and readings."""

import streamlit as st

from twin.core.readings import Reading
from twin.render import instruments
from twin.render.formatter import number, sentence

from ..common.context import Context
from ..common.parts import div, draw, figure, heading, notice, panel, table
from .frame import Frame, View
from .overview import alarm_card

_ROWS = 100
_SHELVE_H = (1, 8)
_COUNTS = {
    "accepted": "put to use",
    "duplicate": "had come before",
    "late": "too late to put in order",
    "rejected": "could not be read",
}


def show(context: Context) -> None:
    frame = Frame(context)
    frame.strip()
    left, right = st.columns([3, 2])
    with left:
        with st.container(key="panel-alarms"):
            frame.live(lambda view: _alarms(frame, view), 1)
        frame.live(_history, 4)
    with right:
        frame.live(_sensors, 4)


def _alarms(frame: Frame, view: View) -> None:
    alarms, may_write, note = view.now.get("alarms", []), frame.context.may_write, ""
    when = "at the end of the recording" if view.freshness.is_recording else "now"
    draw(heading("Alarms", f"{when}, most urgent first"))
    serial = st.session_state.get("notes made", 0)
    if not alarms:
        draw(div("calm", "No alarm is active."))
    elif may_write:
        hint = "A note to go with the next acknowledgement, if you wish"
        note = st.text_input(
            "Note", "", 200, f"note {serial}", placeholder=hint, label_visibility="collapsed"
        )
    for alarm in alarms:
        card, buttons = st.columns([2, 1], vertical_alignment="center")
        with card:
            draw(alarm_card(view, alarm))
        row = buttons.container(horizontal=True, horizontal_alignment="right", gap="xsmall")
        for label, (signal, value) in _actions(alarm["state"], note).items() if may_write else ():
            is_main, key = signal == "acknowledge", f"{label} {alarm['id']}"
            if row.button(label, key, type="primary" if is_main else "secondary"):
                entry = Reading(view.now["ts"], alarm["source"], signal, value, alarm["id"])
                if frame.enter(entry, st.toast) and is_main:
                    st.session_state["notes made"] = serial + 1


def _actions(state: str, note: str) -> dict[str, tuple[str, str | float]]:
    if state == "shelved":
        return {"Unshelve": ("shelve", 0.0)}
    first = {} if state == "acknowledged" else {"Acknowledge": ("acknowledge", note.strip())}
    return {**first, **{f"Shelve {h} h": ("shelve", 3600.0 * h) for h in _SHELVE_H}}


def _history(view: View) -> None:
    draw(table(instruments.alarms(view.figures, _ROWS), view.words))


def _sensors(view: View) -> None:
    counts, health = view.status.get("readings"), view.status.get("health", {})
    rejected = instruments.rejections(view.status)
    readings = counts and panel(
        "Readings",
        "since the data folder began",
        div("figures", (figure(k.title(), number(counts[k]), n, k) for k, n in _COUNTS.items())),
        (notice(sentence(warning)) for warning in health.get("warnings", [])),
        classes="counts",
    )
    draw(
        div(
            "stack",
            readings,
            table(rejected, view.words) if rejected.rows else None,
            table(instruments.sensors(view.words, view.now), view.words, classes="tall"),
        )
    )
