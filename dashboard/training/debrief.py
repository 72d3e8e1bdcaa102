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
from twin.training.debrief import PARTS, Debrief, shown
from twin.training.score import HINT_POINTS, Score

from ..common.parts import bar, draw, figure, heading, panel
from .desk import banner, go_to

Values = Sequence[float | None]

_LANES = {"happened": "What really happened", "saw": "What you were told", "did": "What you did"}
_SCORES_SHOWN = 10


def show(room: Classroom, current: OpenAttempt) -> None:
    exercise, attempt, fmt = current.exercise, current.attempt, Formatter(current.exercise.plant)
    draw(banner(f"Debrief: {exercise.spec.title}"))
    with st.spinner("The reference operator is working the same shift"):
        debrief = current.debrief()
    scores = {
        "You": debrief.score,
        "Doing nothing": debrief.others["none"],
        "Reference operator": debrief.others["reference"],
    }
    own = [other for other in room.attempts.all() if other.trainee == attempt.trainee]
    earlier = [other for other in own if other.exercise == attempt.exercise]
    totals = [figure(who, f"{s.total:.0f}", bar(s.total / 100), who) for who, s in scores.items()]
    about = f"out of 100, all in the same scenario{DOT}seed {attempt.seed}"
    about += f"{DOT}{counted(attempt.rewinds, 'rewind')}" if attempt.rewinds else ""
    did = [div("", f"{fmt.time(e.ts)}{DOT}{e.words}") for e in debrief.reference_did[:8]]
    costliest = tag("p", "prose", debrief.costliest.words, data_figure="costliest")
    reference = heading("The reference operator"), did or "gave no order."
    taught = exercise.spec.lesson
    lesson = taught and panel("The lesson", None, tag("p", "prose", taught))
    panels = [
        panel("Score", about, div("figures", totals), _parts(scores, fmt), progress(earlier)),
        div("halves", panel("Your costliest moment", None, costliest, *reference), lesson),
        _timeline(debrief, fmt),
        _trends(current, debrief, fmt),
    ]
    draw(div("stack", panels))
    seeds = {"Retry the same scenario": attempt.seed, "Try a new scenario": None}
    with st.container(horizontal=True):
        for label, seed in seeds.items():
            if st.button(label, type="secondary" if seed is None else "primary"):
                go_to(room.begin(exercise, attempt.trainee, seed).attempt.id)
                st.rerun()
        st.button("All exercises", on_click=go_to, args=("",))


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
        points = f"{DOT}{part.points:.0f} of {part.most:.0f} points"
        return text("", shown(key, part.value, fmt), text("small", points))

    goals = {key: part.goal for score in scores.values() for key, part in score.parts.items()}
    rows: list[list[str]] = [
        [PARTS[key], shown(key, goal, fmt), *(cell(score, key) for score in scores.values())]
        for key, goal in goals.items()
    ]
    if hints := scores["You"].hints:
        cost = text("small", f"{DOT}\u2212{HINT_POINTS * hints} points")
        rows.append(["Hints", "", text("", str(hints), cost), "", ""])
    return Table(["", "Goal", *scores], rows).html(classes="parts")


def _timeline(debrief: Debrief, fmt: Formatter) -> Html:
    rows: list[list[str]] = []
    for time, group in groupby(debrief.timeline, lambda event: fmt.time(event.ts)):
        events = list(group)
        lanes = ([div("", e.words) for e in events if e.lane == lane] for lane in _LANES)
        rows.append([time, *(div("", lane) for lane in lanes)])
    listed = Table(["Time", *_LANES.values()], rows).html(classes="timeline")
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
