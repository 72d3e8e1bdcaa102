"""The trainee's desk beside the operator's pages: the clock, the belt scales and the orders."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import streamlit as st

from twin.core.errors import InputError
from twin.core.readings import FEED
from twin.model.plant import Crew
from twin.render.formatter import DASH, DOT, Formatter, number, sentence, span
from twin.training import orders
from twin.training.classroom import OpenAttempt
from twin.training.exercise_run import STEPS_PER_MIN, OperatorView
from twin.training.score import HINT_POINTS

from ..common.parts import Html, Part, bar, div, draw, heading, notice, pick, plain, tag, text

SPEEDS = (1, 10, 30, 60)
_SCALES_NOTE = (
    "Measured over the last minute. Due: as planned, at this feed. "
    "A change takes a while to reach all belts."
)
_DESK_PX = 380
_RADIO_SHOWN_S = 600
_STANDS_OUT = 0.1  # Of a belt's planned flow.


def banner(*parts: Part) -> Html:
    return div("training-banner", text("word", "Training"), parts)


def go_to(attempt_id: str) -> None:
    """Open an attempt, or with none the list of exercises."""
    st.session_state["attempt"] = attempt_id


def show(lesson: OpenAttempt) -> None:
    drawn_for = lesson.series, lesson.is_running

    @st.fragment(run_every=1)
    def keep_time() -> None:
        try:
            lesson.tick()
        except OSError as error:
            draw(notice(f"The attempt cannot be saved: {error.strerror}.", "alarm"))
        if lesson.session.is_over or (lesson.series, lesson.is_running) != drawn_for:
            st.rerun()
        draw(_banner(lesson))

    st.set_page_config(initial_sidebar_state=_DESK_PX)
    if said := st.session_state.pop("said", ""):
        st.toast(plain(sentence(said)))
    keep_time()
    with st.sidebar:
        _clock(lesson)
        st.fragment(_readouts, run_every=1)(lesson)
        st.fragment(_orders)(lesson)
        _help(lesson)


def _banner(lesson: OpenAttempt) -> Part:
    exercise, session = lesson.exercise, lesson.session
    words, minute = Formatter(exercise.plant), lesson.screen.minute
    pace = f"{lesson.speed} times real time" if lesson.is_running else "Paused: press Run"
    heard = [
        notice(f"Radio, {words.time(ts)}: {said}")
        for ts, said in session.radio[-2:]
        if session.ts < ts + _RADIO_SHOWN_S
    ]
    clock = f"Minute {math.floor(minute)} of {exercise.spec.minutes}"
    return [
        banner(
            text("", exercise.spec.title),
            text("clock", text("", clock, data_figure="minute"), DOT, pace),
            bar(minute / exercise.spec.minutes),
        ),
        heard,
    ]


def _clock(lesson: OpenAttempt) -> None:
    with st.container(horizontal=True, gap="xsmall"):
        label = "Pause" if lesson.is_running else "Run"
        _press(label, lambda: lesson.run(label == "Run"), type="primary", width=72)
        _press("Skip 5 min", lambda: lesson.advance(5 * STEPS_PER_MIN))
        _press("Rewind 5 min", lambda: lesson.rewind(math.floor(lesson.screen.minute) - 5))
    st.segmented_control(
        "Speed",
        SPEEDS,
        default=lesson.speed,
        required=True,
        format_func="{}\u00d7".format,
        key="speed",
        on_change=lambda: setattr(lesson, "speed", st.session_state["speed"]),
        label_visibility="collapsed",
        width="stretch",
    )


def _press(
    label: str, do: Callable[[], object], said: str = "", key: str = "", **style: Any
) -> None:
    """A button that acts once. A busy Streamlit may repeat a click, so each gets a new key."""
    state, key = st.session_state, key or label
    presses = state.get(f"presses of {key}", 0)
    if st.button(plain(label), f"{key} {presses}", **style):
        state[f"presses of {key}"] = presses + 1
        try:
            do()
        except InputError as error:
            said = f"Not possible: {error}"
        except OSError as error:
            said = f"The attempt cannot be saved: {error.strerror}"
        state["said"] = said
        st.rerun()


def _button(lesson: OpenAttempt, label: str, order: orders.Order, **style: Any) -> None:
    _press(label, lambda: lesson.give(order), order.describe(lesson.exercise.plant), **style)


def _scales(screen: OperatorView) -> Part:
    """Each belt against what the plan would put on it at the feed that is measured."""
    plant, rows, feed = screen.plant, [], screen.scales.get(FEED)
    pace = feed.tph[-1] / feed.planned_tph if feed else 1.0
    is_steady = not feed or (pace > 0.5 and abs(feed.tph[-2] / feed.tph[-1] - 1) < _STANDS_OUT)
    for name, belt in screen.scales.items():
        due_tph = screen.desk.feed_tph if name == FEED else pace * belt.planned_tph
        can_tell = pace > 0.5 if name == FEED else is_steady
        off = belt.tph[-1] / due_tph - 1 if due_tph and can_tell else None
        shown = DASH if off is None else f"{number(100 * off)} %"
        cells = (
            number(belt.tph[-1], 1),
            number(due_tph, 1),
            f"+{shown}" if off and off > 0.005 else shown,
        )
        label = f"Into {plant.label(name)}" if name in plant.units else plant.label(name)
        row = tag("td", "", label), (tag("td", "number", cell) for cell in cells)
        rows.append(tag("tr", "stands-out" if abs(off or 0) > _STANDS_OUT else "", row))
    head = tag("th", "", "Belt scales"), (tag("th", "number", h) for h in ("t/h", "Due", "Off"))
    note = div("small", _SCALES_NOTE)
    return rows and [tag("table", "scales", tag("tr", "", head), rows), note]


def _readouts(lesson: OpenAttempt) -> None:
    screen = lesson.screen
    plant, desk = screen.plant, screen.desk
    staffing = [
        div(
            "stands-out" if count < (usual := getattr(plant.units[name], "pickers", 0)) else "",
            f"{plant.label(name)}: {count:g} of {usual:g} pickers",
        )
        for name, count in desk.pickers.items()
    ]
    doing = [*desk.under_way, *([] if desk.crew_at else ["The crew is free"])]
    draw(
        _scales(screen),
        div(
            "people",
            div("stands-out", "You have stopped the line") if desk.is_stopped else None,
            div("", f"The feed is set to {desk.feed_tph:.3g} t/h"),
            staffing,
            (div("", words) for words in doing),
        ),
    )
    for name, unit in screen.now["units"].items():
        if unit["state"] in ("down", "clogged") and name in desk.wait_for_crew:
            _button(
                lesson,
                f"Send the crew to {plant.label(name)}",
                orders.Repair(unit=name),
                key=f"repair {name}",
                type="primary",
            )


def _orders(lesson: OpenAttempt) -> None:
    plant, screen = lesson.exercise.plant, lesson.screen
    cabins, sorters = list(screen.desk.pickers), list(screen.desk.sensitivity)

    def place(label: str, names: Iterable[str], first: int = 0) -> str:
        return pick(label, names, plant.label, first, width=190)

    draw(heading("Your orders"))
    feed, crew, pickers, tuning, bales = st.tabs(["Feed", "Crew", "Pickers", "Sorters", "Bales"])
    with feed:
        planned = plant.feed.rate_tph
        step = 10.0 ** math.floor(math.log10(planned / 2)) / 2
        with st.container(horizontal=True, vertical_alignment="bottom"):
            most = orders.FLAT_OUT * planned
            rate_tph = st.number_input("Feed rate, t/h", 0.0, most, planned, step, "%g", width=150)
            _button(lesson, "Set the feed", orders.SetFeed(rate_tph=rate_tph))
        with st.container(horizontal=True):
            _button(lesson, "Stop the line", orders.Switch(on=False))
            _button(lesson, "Start the line", orders.Switch(on=True))
    with crew:
        cleaning_s = 60 * (plant.crew or Crew(size=1)).cleaning_min
        if units := orders.cleanable(plant):
            with st.container(horizontal=True, vertical_alignment="bottom"):
                _button(lesson, "Clean", orders.Clean(unit=place("Machine", units)))
        if screen.scales:
            with st.container(horizontal=True, vertical_alignment="bottom"):
                _button(lesson, "Zero", orders.CheckScale(scale=place("Scale", screen.scales)))
        st.caption(
            f"The crew walks for {span(orders.CREW_WALK_S)}. The line then stands: "
            f"{span(cleaning_s)} to clean, {orders.SCALE_CHECK_S:g} s to zero a scale."
        )
    with pickers:
        if len(cabins) > 1:
            move = orders.MovePicker(source=place("From", cabins, 1), to=place("To", cabins))
            _button(lesson, "Move one picker", move)
        st.caption(f"A picker needs {span(orders.PICKER_WALK_S)} to change cabins.")
    with tuning:
        if sorters:
            unit = place("Sorter", sorters)
            usual = getattr(plant.units[unit], "sensitivity", 0.0)
            ends = usual - orders.MOST_SENSITIVITY, usual + orders.MOST_SENSITIVITY
            ends = max(ends[0], -20.0), min(ends[1], 20.0)
            setting = st.slider("Sensitivity", *ends, screen.desk.sensitivity[unit], 0.25)
            _button(lesson, "Change the setting", orders.Tune(unit=unit, sensitivity=setting))
        st.caption(
            "More sensitivity ejects more of what it should, and more of what it should not."
        )
    with bales:
        baled = [name for name, product in plant.products.items() if product.baler]
        if baled:
            with st.container(horizontal=True, vertical_alignment="bottom"):
                _button(lesson, "Bale next", orders.BaleNext(product=place("Bunker", baled)))
        with st.container(horizontal=True, vertical_alignment="bottom"):
            _button(lesson, "Take an audit", orders.Audit(product=place("Product", plant.products)))
        st.caption(f"An audit takes one picker {span(orders.AUDIT_S)}. See the Quality page.")


def _help(lesson: OpenAttempt) -> None:
    spec, taken = lesson.exercise.spec, lesson.attempt.hints
    draw(div("hint", hint) for hint in spec.hints[:taken])
    with st.container(horizontal=True, gap="xsmall"):
        if taken < len(spec.hints):
            _press(f"Hint (\u2212{HINT_POINTS} points)", lesson.hint)
        with st.popover("Briefing"):
            draw(tag("p", "prose", spec.briefing))
        _press("Leave", lambda: _leave(lesson))


def _leave(lesson: OpenAttempt) -> None:
    lesson.run(False)
    go_to("")
