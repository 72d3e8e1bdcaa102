"""The trainee's desk beside the operator's pages: the clock, the belt scales and the orders."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import streamlit as st

from twin.core.errors import InputError
from twin.core.readings import FEED
from twin.engine.actions import AUDIT_S, ZEROING_S
from twin.model.detours import gates
from twin.render.flowsheet_diagrams import port_word
from twin.render.formatter import DASH, DOT, Formatter, number, sentence, span
from twin.render.markup import Html, Part, div, tag, text
from twin.render.table import Cell, Column, Table, numbers
from twin.training import orders
from twin.training.classroom import OpenAttempt
from twin.training.exercise_run import STEPS_PER_MIN, OperatorView
from twin.training.score import HINT_POINTS

from ..common.parts import bar, draw, heading, notice, pick, plain

SPEEDS = (1, 10, 30, 60)
_SCALES_NOTE = (
    "Measured over the last minute. Expected: the planned flow at this feed rate. "
    "A change takes a while to reach all belts."
)
_DESK_PX = 380
_AUDITS_SHOWN = 3
_RADIO_SHOWN_S = 600
_STANDS_OUT = 0.1  # Of a belt's planned flow.


def banner(*parts: Part) -> Html:
    return div("training-banner", text("word", "Training"), parts)


def go_to(attempt_id: str) -> None:
    """Open an attempt, or with none the list of exercises."""
    st.session_state["attempt"] = attempt_id


def begin(new: Callable[[], OpenAttempt]) -> None:
    try:
        with st.spinner("Setting your goals from a run by the reference operator"):
            go_to(new().attempt.id)
    except OSError as error:
        draw(notice(f"The attempt cannot be saved: {error.strerror}.", "alarm"))
    else:
        st.rerun()


def show(current: OpenAttempt) -> None:
    drawn_for = current.series, current.is_running

    @st.fragment(run_every=1)
    def keep_time() -> None:
        try:
            current.tick()
        except OSError as error:
            draw(notice(f"The attempt cannot be saved: {error.strerror}.", "alarm"))
        if current.run.is_over or (current.series, current.is_running) != drawn_for:
            st.rerun()
        draw(_banner(current))

    st.set_page_config(initial_sidebar_state=_DESK_PX)
    if said := st.session_state.pop("said", ""):
        st.toast(plain(sentence(said)))
    with st.container(key="top", horizontal=True, wrap=False):
        # Here and not on the desk, which is folded away on a narrow screen.
        is_running = current.is_running
        label = "Pause" if is_running else "Run"
        _press(label, lambda: current.set_running(not is_running), type="primary", width=72)
        keep_time()
    with st.sidebar:
        _clock(current)
        st.fragment(_readouts, run_every=1)(current)
        st.fragment(_orders)(current)
        _help(current)


def _banner(current: OpenAttempt) -> Part:
    exercise, run = current.exercise, current.run
    fmt, minute = Formatter(exercise.plant), current.view.minute
    pace = f"{current.speed} times real time" if current.is_running else "Paused: press Run"
    heard = [
        notice(f"Radio, {fmt.time(ts)}: {said}")
        for ts, said in run.radio[-2:]
        if run.ts < ts + _RADIO_SHOWN_S
    ]
    clock = f"Minute {math.floor(minute)} of {exercise.spec.minutes}"
    time = text("clock", text("", clock, data_figure="minute"), DOT, pace)
    return [banner(text("", exercise.spec.title), time, bar(minute / exercise.spec.minutes)), heard]


def _clock(current: OpenAttempt) -> None:
    with st.container(horizontal=True, gap="xsmall"):
        _press("Skip 5 min", lambda: current.advance(5 * STEPS_PER_MIN))
        _press("Rewind 5 min", lambda: current.rewind(math.floor(current.view.minute) - 5))
    st.segmented_control(
        "Speed",
        SPEEDS,
        default=current.speed,
        required=True,
        format_func="{}\u00d7".format,
        key="speed",
        on_change=lambda: setattr(current, "speed", st.session_state["speed"]),
        label_visibility="collapsed",
        width="stretch",
    )


def _press(
    label: str,
    do: Callable[[], object],
    said: str = "",
    key: str = "",
    submits: bool = False,
    **style: Any,
) -> None:
    """A button that acts once. A busy Streamlit may repeat a click, so each gets a new key."""
    state, key = st.session_state, key or label
    presses = state.get(f"presses of {key}", 0)
    button = st.form_submit_button if submits else st.button
    if button(plain(label), key=f"{key} {presses}", **style):
        state[f"presses of {key}"] = presses + 1
        try:
            do()
        except InputError as error:
            said = f"Not possible: {error}"
        except OSError as error:
            said = f"The attempt cannot be saved: {error.strerror}"
        state["said"] = said
        st.rerun()


def _button(current: OpenAttempt, label: str, order: orders.Order, **style: Any) -> None:
    _press(label, lambda: current.give(order), order.describe(current.exercise.plant), **style)


def _scales(view: OperatorView) -> Part:
    """Each belt against what the plan would put on it at the feed that is measured."""
    plant, rows, feed = view.plant, [], view.scales.get(FEED)
    pace = feed.tph[-1] / feed.planned_tph if feed else 1.0
    is_steady = not feed or (pace > 0.5 and abs(feed.tph[-2] / feed.tph[-1] - 1) < _STANDS_OUT)
    for name, belt in view.scales.items():
        due_tph = view.desk.feed_tph if name == FEED else pace * belt.planned_tph
        can_tell = pace > 0.5 if name == FEED else is_steady
        off = belt.tph[-1] / due_tph - 1 if due_tph and can_tell else None
        shown = DASH if off is None else f"{number(100 * off)} %"
        shown = f"+{shown}" if off and off > 0.005 else shown
        cells = number(belt.tph[-1], 1), number(due_tph, 1), shown
        label = f"Into {plant.label(name)}" if name in plant.units else plant.label(name)
        stands_out = abs(off or 0) > _STANDS_OUT
        rows.append([text("stands-out", cell) if stands_out else cell for cell in (label, *cells)])
    table = Table(["Belt scales", *numbers("t/h", "Expected", "Diff.")], rows)
    return rows and [table.html(classes="scales"), div("small", _SCALES_NOTE)]


def _audits(view: OperatorView) -> Part:
    plant, fmt = view.plant, Formatter(view.plant)
    rows: list[list[Cell]] = [
        [f"{fmt.time(a.ts)} {plant.label(a.product)}", a.sample_kg, a.purity, a.twin_purity]
        for a in view.audits[-_AUDITS_SHOWN:]
    ]
    columns = Column("kg", "number"), Column("Purity", "share"), Column("Estimate", "share")
    return Table(["Audits", *columns], rows).html(classes="scales audits") if rows else None


def _readouts(current: OpenAttempt) -> None:
    view = current.view
    plant, desk = view.plant, view.desk
    people = [div("stands-out", "You have stopped the line")] if desk.is_stopped else []
    people.append(div("", f"The feed is set to {desk.feed_tph:.3g} t/h"))
    for name, count in desk.plant.staff.items():
        staffing = f"{plant.label(name)}: {count:g} of {plant.staff[name]:g} picker"
        staffing += "s" * (plant.staff[name] != 1)
        people.append(div("stands-out" if count < plant.staff[name] else "", staffing))
    for name, gate in gates(desk.plant).items():
        position = f"{plant.label(name)}: {port_word(gate.port)}"
        people.append(div("" if gate.port == gates(plant)[name].port else "stands-out", position))
    doing = [*desk.under_way, *([] if desk.crew_at else ["The crew is free"])]
    for name, unit in view.now["units"].items() if view.now else ():
        if unit["state"] in ("down", "clogged") and name in desk.wait_for_crew:
            label = f"Send the crew to {plant.label(name)}"
            _button(current, label, orders.Repair(unit=name), key=f"repair {name}", type="primary")
    draw(_scales(view), _audits(view), div("people", people, (div("", line) for line in doing)))


def _orders(current: OpenAttempt) -> None:
    plant, view = current.exercise.plant, current.view
    cabins, controls = list(plant.staff), orders.adjustable(plant)

    def place(label: str, names: Iterable[str], first: int = 0) -> str:
        return pick(label, names, plant.label, first, width=190)

    draw(heading("Your orders"))
    feed, crew, pickers, tuning, bales = st.tabs(["Feed", "Crew", "Pickers", "Settings", "Bales"])
    with feed:
        planned = plant.feed_tph
        step = 10.0 ** math.floor(math.log10(planned / 2)) / 2
        with (
            st.form("feed", border=False),
            st.container(horizontal=True, vertical_alignment="bottom"),
        ):
            most = orders.FLAT_OUT * planned
            now_tph = min(round(view.desk.feed_tph, 3), most)
            rate_tph = st.number_input("Feed rate, t/h", 0.0, most, now_tph, step, "%g", width=150)
            _button(current, "Set the feed", orders.SetFeed(rate_tph=rate_tph), submits=True)
        with st.container(horizontal=True):
            _button(current, "Stop the line", orders.Switch(on=False))
            _button(current, "Start the line", orders.Switch(on=True))
    with crew:
        cleaning_s = 60 * plant.cleaning_min
        if units := plant.places("unit to clean"):
            with st.container(horizontal=True, vertical_alignment="bottom"):
                _button(current, "Clean", orders.Clean(unit=place("Machine", units)))
        if view.scales:
            with st.container(horizontal=True, vertical_alignment="bottom"):
                _button(current, "Zero", orders.CheckScale(scale=place("Scale", view.scales)))
        st.caption(
            f"The crew walks for {span(orders.CREW_WALK_S)}. The line is then stopped: "
            f"{span(cleaning_s)} to clean, {ZEROING_S:g} s to zero a scale."
        )
    with pickers:
        if len(cabins) > 1:
            move = orders.MovePicker(source=place("From", cabins, 1), to=place("To", cabins))
            _button(current, "Move one picker", move)
        st.caption(f"A picker needs {span(orders.PICKER_WALK_S)} to change cabins.")
    with tuning:
        if controls:
            unit = place("Machine to adjust", controls)
            key = pick("Setting", controls[unit], lambda key: controls[unit][key][0].label)
            control, now = controls[unit][key][0], orders.adjustable(view.desk.plant)[unit][key][1]
            label = ", ".join(filter(None, (control.label, control.unit)))
            low, high, now, step = map(float, (control.low, control.high, now, control.step))
            value = st.slider(plain(label), low, high, now, step)
            _button(current, "Change the setting", orders.Adjust(unit=unit, key=key, value=value))
        if turnable := gates(view.desk.plant):
            with st.container(horizontal=True, vertical_alignment="bottom"):
                gate = turnable[name := place("Gate", turnable)]
                first, key = gate.ports.index(gate.port), f"gate {name} {gate.port}"
                port = pick("Position", gate.ports, port_word, first, key=key, width=130)
                _button(current, "Turn the gate", orders.SetGate(unit=name, position=port))
        st.caption(f"A machine needs {span(orders.SETTING_S)} to load a new setting.")
    with bales:
        if baled := plant.places("baled product"):
            with st.container(horizontal=True, vertical_alignment="bottom"):
                _button(current, "Bale next", orders.BaleNext(product=place("Bunker", baled)))
        with st.container(horizontal=True, vertical_alignment="bottom"):
            product = place("Product", plant.products)
            _button(current, "Take an audit", orders.Audit(product=product))
        st.caption(f"An audit takes one picker {span(AUDIT_S)}. Its result shows above.")


def _help(current: OpenAttempt) -> None:
    spec, taken = current.exercise.spec, current.attempt.hints
    draw(div("hint", hint) for hint in spec.hints[:taken])
    with st.container(horizontal=True, gap="xsmall"):
        if taken < len(spec.hints):
            _press(f"Hint (\u2212{HINT_POINTS} points)", current.hint)
        with st.popover("Briefing"):
            draw(tag("p", "prose", spec.briefing))
        _press("Leave", lambda: _leave(current))


def _leave(current: OpenAttempt) -> None:
    current.set_running(False)
    current.is_taken_over = False
    go_to("")
