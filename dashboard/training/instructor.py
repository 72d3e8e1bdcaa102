"""The instructor's page: the truth behind each exercise in progress, and a fault to inject."""

from collections.abc import Iterable

import streamlit as st

from twin.core.errors import InputError
from twin.render.formatter import DOT, Formatter, percent, sentence
from twin.training import faults
from twin.training.classroom import Classroom, OpenAttempt
from twin.training.debrief import timeline
from twin.training.orders import FLAT_OUT

from ..common.parts import div, draw, figure, heading, notice, panel, pick, plain, text
from .desk import banner

_EVENTS_SHOWN = 12


def show(room: Classroom, may_instruct: bool) -> None:
    draw(banner("Instructor. This page shows what the trainee must not see."))
    if not may_instruct:
        draw(notice("This page needs the operator's password."))
        return
    lessons = {lesson.attempt.id: lesson for lesson in room.in_progress()}

    @st.fragment(run_every=2)
    def look_for_trainees() -> None:
        if [lesson.attempt.id for lesson in room.in_progress()] != list(lessons):
            st.rerun()

    look_for_trainees()
    if not lessons:
        draw(div("calm", "No exercise is in progress."))
        return

    def named(attempt_id: str) -> str:
        """With the start of the id in the trainee's address, since all else may be alike."""
        attempt = lessons[attempt_id].attempt
        return DOT.join([attempt.trainee or "No name", attempt.title, attempt_id[:6]])

    lesson = lessons[pick("Trainee", reversed(lessons), named, key="whom")]
    left, right = st.columns([2, 3])
    with left, st.container(key="panel-inject"):
        draw(heading("Inject a fault"))
        fault = _fault(lesson)
        if st.button("Inject now", type="primary"):
            try:
                lesson.inject(fault)
                st.toast(plain(sentence(fault.told(lesson.exercise.plant))))
            except InputError as error:
                st.error(plain(sentence(str(error))))
    with right:
        st.fragment(_truth, run_every=2)(lesson)


def _fault(lesson: OpenAttempt) -> faults.Fault:
    plant = lesson.exercise.plant

    def place(label: str, names: Iterable[str]) -> str:
        return pick(label, names, plant.label)

    def minutes(label: str) -> int:
        return st.number_input(label, 2, 120, 8)

    wearing = [name for name, unit in plant.units.items() if unit.WEAR]
    possible = {
        "A machine fails": True,
        "A machine blinds or fouls": wearing,
        "The loader speeds up": True,
        "A wet load": True,
        "Pickers leave": lesson.screen.desk.pickers,
        "A scale lies": lesson.screen.scales,
    }
    match st.selectbox("Fault", [kind for kind, places in possible.items() if places]):
        case "A machine fails":
            unit = place("Machine", [*plant.balers, *plant.units])
            return faults.StopFault(unit=unit, minutes=minutes("Minutes of work for the crew"))
        case "A machine blinds or fouls":
            unit = place("Machine", wearing)
            return faults.WearFault(unit=unit, to=st.slider("To, %", 10, 90, 50, 5) / 100)
        case "The loader speeds up":
            percentage = st.slider("To, % of the plan", 110, round(100 * FLAT_OUT), 150, 5)
            return faults.FeedFault(rate_tph=plant.feed.rate_tph * percentage / 100)
        case "A wet load":
            moisture = dict.fromkeys(plant.materials, st.slider("Water, %", 20, 60, 40, 5) / 100)
            return faults.FeedFault(
                moisture=moisture, minutes=minutes("Minutes"), story="A wet load"
            )
        case "Pickers leave":
            unit = place("Cabin", lesson.screen.desk.pickers)
            return faults.AbsenceFault(unit=unit, pickers=st.number_input("How many", 1, 100, 2))
    scale = place("Scale", lesson.screen.scales)
    return faults.ScaleFault(
        scale=scale, reads=st.slider("Reads, % of the truth", 50, 150, 70, 5) / 100
    )


def _truth(lesson: OpenAttempt) -> None:
    plant, words = lesson.exercise.plant, Formatter(lesson.exercise.plant)
    with lesson.lock:
        line, events = lesson.session.true_plant.run.line, timeline(lesson.session)
        wear = [
            figure(plant.label(name), percent(line.wear(name), 0), unit.WEAR)
            for name, unit in plant.units.items()
            if unit.WEAR
        ]
    entries = [
        div("entry", text("small", words.time(ts)), text("", said), text("small", lane))
        for ts, lane, said in events[::-1][:_EVENTS_SHOWN]
    ]
    at = f"minute {lesson.screen.minute:.0f}, {'running' if lesson.is_running else 'paused'}"
    draw(panel("The true line", at, div("figures", wear), entries))
