"""The debrief of a finished attempt."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
import streamlit as st

from twin.queries.trends import Trend
from twin.render import charts
from twin.render.formatter import DASH, DOT, Formatter, counted
from twin.render.markup import Html, div, tag, text
from twin.render.table import Table
from twin.training.attempts import Attempt
from twin.training.classroom import Classroom, OpenAttempt
from twin.training.debrief import Debrief, shown
from twin.training.record import trainee_label, when
from twin.training.score import HINT_POINTS, PARTS, WINNING_POINTS, Score, is_won

from ..common.parts import bar, draw, figure, heading, notice, panel
from .desk import banner, begin, go_to

Values = Sequence[float | None]

_LANES = {"happened": "What really happened", "saw": "What you were told", "did": "What you did"}
_SCORES_SHOWN, _ATTEMPTS_SHOWN = 10, 12


def show(room: Classroom, current: OpenAttempt, is_own: bool = True) -> None:
    """An instructor reads it as the trainee did, but cannot play on in the trainee's name."""
    exercise, attempt, fmt = current.exercise, current.attempt, Formatter(current.exercise.plant)
    whose = text("clock", trainee_label(attempt.trainee), DOT, when(attempt.began_ts))
    draw(banner(text("", f"Debrief: {exercise.spec.title}"), whose))
    with st.spinner("Running the same scenario with the reference operator"):
        debrief = current.debrief()
    scores = {
        "You": debrief.score,
        "Doing nothing": debrief.others["none"],
        "Reference operator": debrief.others["reference"],
    }
    own = [other for other in room.attempts.all() if other.is_by(attempt.trainee)]
    earlier = [other for other in own if other.exercise == attempt.exercise]
    kept = attempt.score or 0.0
    points = {who: each.total for who, each in scores.items()} | {"You": kept}
    totals = [figure(who, f"{total:.0f}", bar(total / 100), who) for who, total in points.items()]
    remarks = [attempt.goals.notice] if attempt.goals and attempt.goals.notice else []
    if f"{kept:.0f}" != (again := f"{debrief.score.total:.0f}"):
        remarks.append(
            f"The saved score is not changed. This version of the twin gives {again} for the same "
            "orders, and the details below are from that run."
        )
    verdict = "Won" if is_won(kept) else f"Not won: you need {WINNING_POINTS} points"
    about = f"out of 100, all in the same scenario{DOT}seed {attempt.seed}"
    about += f"{DOT}{counted(attempt.rewinds, 'rewind')}" if attempt.rewinds else ""
    did = [div("", f"{fmt.time(e.ts)}{DOT}{e.words}") for e in debrief.reference_did]
    costliest = tag("p", "prose", debrief.costliest.words, data_figure="costliest")
    reference = heading("The reference operator"), did or "gave no order."
    taught = exercise.spec.lesson
    lesson = taught and panel("The lesson", None, tag("p", "prose", taught))
    panels = [
        panel(verdict, about, div("figures", totals), _parts(scores, fmt), progress(earlier)),
        _lost(debrief),
        div("halves", panel("Your costliest moment", None, costliest, *reference), lesson),
        _timeline(debrief, fmt),
        _trends(current, debrief, fmt),
    ]
    draw(div("stack", map(notice, remarks), panels))
    with st.container(horizontal=True):
        if is_own and st.button("Retry the same scenario", type="primary"):
            begin(lambda: room.retry(current))
        if is_own and st.button("Try a new scenario"):
            begin(lambda: room.begin(exercise, attempt.trainee))
        st.button("All exercises" if is_own else "Back", on_click=go_to, args=("",))


def _lost(debrief: Debrief) -> Html:
    lines = [
        div(
            "lost",
            tag("b", "", each.part),
            text("small", f"{DOT}{each.shown}"),
            div("", each.words),
        )
        for each in debrief.lost
    ]
    return panel("Where you lost points", None, lines or div("calm", "You lost none."))


def list_attempts(attempts: list[Attempt], is_own: bool) -> None:
    """Newest first, each with a button that opens it."""
    with st.container(key="panel-attempts"):
        draw(heading("Your attempts" if is_own else "Attempts", "newest first"))
        is_long = len(attempts) > _ATTEMPTS_SHOWN
        shows_all = is_long and st.toggle(f"Show all {len(attempts)}")
        for attempt in attempts[::-1][: None if shows_all else _ATTEMPTS_SHOWN]:
            is_over = attempt.score is not None
            result = f"{attempt.score:.0f} of 100" if is_over else "not finished"
            with st.container(horizontal=True, horizontal_alignment="distribute", wrap=False):
                draw(div("", attempt.title), div("small", f"{result}{DOT}{when(attempt.began_ts)}"))
                if is_over or is_own:
                    label = "Debrief" if is_over else "Continue"
                    st.button(label, f"open-{attempt.id}", on_click=go_to, args=(attempt.id,))


def progress(attempts: list[Attempt]) -> Html:
    scores = [attempt.score for attempt in attempts if attempt.score is not None]
    if not scores:
        return div("progress small", "No score yet")
    listed = " \u2192 ".join(f"{score:.0f}" for score in scores[-_SCORES_SHOWN:])
    return div("progress small", f"Your scores: {listed}{DOT}best {max(scores):.0f}")


def _parts(scores: dict[str, Score], fmt: Formatter) -> Html:
    def cell(score: Score, key: str) -> str:
        if not (part := score.parts.get(key)):
            return DASH
        points = f"{DOT}{part.points:.0f}\u00a0of\u00a0{part.most:.0f}\u00a0points"
        return text("", shown(key, part.value, fmt), text("small", points))

    goals = {key: part.goal for score in scores.values() for key, part in score.parts.items()}
    rows: list[list[str]] = [
        [PARTS[key], shown(key, goal, fmt), *(cell(score, key) for score in scores.values())]
        for key, goal in goals.items()
    ]
    if hints := scores["You"].hints:
        cost = text("small", f"{DOT}\u2212{HINT_POINTS * hints} points")
        rows.append(["Hints", "", text("", str(hints), cost), "", ""])
    return _stacking(["", "Goal", *scores], rows, "parts")


def _stacking(headings: list[str], rows: list[list[str]], classes: str) -> Html:
    """A table whose cells stand one below the other on a phone, each with its heading."""
    labelled: list[list[str]] = [
        [
            first,
            *(
                cell and div("", cell, data_heading=h)
                for h, cell in zip(headings[1:], rest, strict=True)
            ),
        ]
        for first, *rest in rows
    ]
    return Table(headings, labelled).html(classes=f"stacking {classes}")


def _timeline(debrief: Debrief, fmt: Formatter) -> Html:
    rows: list[list[str]] = []
    for time, group in groupby(debrief.timeline, lambda event: fmt.time(event.ts)):
        events = list(group)
        lanes = ([div("", e.words) for e in events if e.lane == lane] for lane in _LANES)
        rows.append([time, *(div("", lane) if lane else "" for lane in lanes)])
    listed = _stacking(["Time", *_LANES.values()], rows, "timeline")
    return panel("Timeline", None, listed if rows else div("calm", "Nothing happened."))


def _trends(current: OpenAttempt, debrief: Debrief, fmt: Formatter) -> Html:
    plant, minutes, moment = fmt.plant, current.run.history.minutes, debrief.costliest
    ts = np.array([minute.ts - 30 for minute in minutes])
    shaded = (max(moment.start, ts[0]), min(moment.end, ts[-1])) if moment.lost_kg else None

    def plot(true: Values, seen: Values, **style: Any) -> Html:
        both = (Trend(ts, np.array(values, float)) for values in (true, seen))
        return charts.trend(
            fmt, *both, shaded=shaded, name="Truth", other_name="On your screen", **style
        )

    fed = plot([0.06 * m.fed_kg for m in minutes], [m.seen_tph for m in minutes])
    panels = [panel("Feed", shaded and "the costliest moment is shaded", fed)]
    purities = {
        name: [None if m.held_by else spec.purity(m.made_kg[name]) for m in minutes]
        for name, spec in plant.products.items()
        if spec.min_purity
    }

    def worst_margin(name: str) -> float:
        known = [purity for purity in purities[name] if purity is not None] or [1.0]
        return float(np.quantile(known, 0.1)) - (plant.products[name].min_purity or 0.0)

    if name := min(purities, key=worst_margin, default=None):
        seen = [minute.seen_purity.get(name) for minute in minutes]
        limits = {"Limit": plant.products[name].min_purity}
        pure = plot(purities[name], seen, is_share=True, limits=limits)
        panels += [panel(f"Purity of {plant.label(name)}", "the product nearest its limit", pure)]
    return div("halves", panels)
