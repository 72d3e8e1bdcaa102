"""The debrief of a finished attempt."""

from itertools import groupby

import numpy as np
import streamlit as st

from twin.drawing import palette
from twin.reports.trends import Trend
from twin.reports.words import DASH, DOT, Words, counted
from twin.training.attempts import Attempt
from twin.training.debrief import PARTS, Debrief, shown
from twin.training.lesson import Classroom, Lesson
from twin.training.score import HINT_POINTS, Score

from . import plots
from .parts import Html, Part, bar, div, draw, figure, heading, panel, tag, text
from .training_desk import banner, go_to

_LANES = {"happened": "What really happened", "saw": "What you were told", "did": "What you did"}
_SCORES_SHOWN = 10


def show(room: Classroom, lesson: Lesson) -> None:
    exercise, attempt, words = lesson.exercise, lesson.attempt, Words(lesson.exercise.plant)
    draw(banner(f"Debrief: {exercise.spec.title}"))
    with st.spinner("The reference operator is working the same shift"):
        debrief = lesson.debrief()
    scores = {
        "You": debrief.score,
        "Doing nothing": debrief.others["none"],
        "Reference operator": debrief.others["reference"],
    }
    earlier = [
        other
        for other in room.attempts.all()
        if (other.trainee, other.exercise) == (attempt.trainee, attempt.exercise)
    ]
    totals = [figure(who, f"{s.total:.0f}", bar(s.total / 100), who) for who, s in scores.items()]
    about = f"out of 100, all with the same luck{DOT}seed {attempt.seed}"
    about += f"{DOT}{counted(attempt.rewinds, 'rewind')}" if attempt.rewinds else ""
    did = [div("", f"{words.time(e.ts)}{DOT}{e.words}") for e in debrief.reference_did[:8]]
    draw(
        div(
            "stack",
            panel("Score", about, div("figures", totals), _parts(scores, words), progress(earlier)),
            div(
                "halves",
                panel(
                    "Your costliest moment",
                    None,
                    tag("p", "prose", debrief.costliest.words, data_figure="costliest"),
                    heading("The reference operator"),
                    did or "gave no order.",
                ),
                exercise.spec.lesson
                and panel("The lesson", None, tag("p", "prose", exercise.spec.lesson)),
            ),
            _timeline(debrief, words),
        )
    )
    with st.container(key="panel-trends"):
        _trends(lesson, debrief, words)
    with st.container(horizontal=True):
        for label, seed in (("Try again, same luck", attempt.seed), ("Try again, new luck", None)):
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


def _table(head: list[Part], rows: list[list[Part]], classes: str) -> Html:
    body = (tag("tr", "", (tag("td", "", cell) for cell in row)) for row in rows)
    return tag("table", classes, tag("tr", "", (tag("th", "", cell) for cell in head)), body)


def _parts(scores: dict[str, Score], words: Words) -> Html:
    def cell(score: Score, key: str) -> Part:
        if not (part := score.parts.get(key)):
            return DASH
        points = f"{DOT}{part.points:.0f} of {part.most:.0f} points"
        return [shown(key, part.value, words), text("small", points)]

    goals = {key: part.goal for score in scores.values() for key, part in score.parts.items()}
    rows: list[list[Part]] = [
        [PARTS[key], shown(key, goal, words), *(cell(score, key) for score in scores.values())]
        for key, goal in goals.items()
    ]
    if hints := scores["You"].hints:
        cost = text("small", f"{DOT}\u2212{HINT_POINTS * hints} points")
        rows.append(["Hints", "", [str(hints), cost], "", ""])
    return _table(["", "Goal", *scores], rows, "parts")


def _timeline(debrief: Debrief, words: Words) -> Html:
    rows: list[list[Part]] = []
    for time, group in groupby(debrief.timeline, lambda event: words.time(event.ts)):
        events = list(group)
        rows.append([time, *([div("", e.words) for e in events if e.lane == x] for x in _LANES)])
    listed = _table(["Time", *_LANES.values()], rows, "timeline")
    return panel("Timeline", None, listed if rows else div("calm", "Nothing happened."))


def _trends(lesson: Lesson, debrief: Debrief, words: Words) -> None:
    plant, minutes = words.plant, lesson.session.record.minutes
    ts = np.array([minute.ts for minute in minutes])

    def plot(key: str, true: list[float | None], seen: list[float | None], **style: object) -> None:
        both = (Trend(ts, np.array(values, float)) for values in (true, seen))
        drawn = plots.trend(words, *both, name="Truth", height=260, **style)  # type: ignore[arg-type]
        drawn.update_traces(name="On your screen", selector={"name": "Compared"})
        drawn.update_yaxes(rangemode="normal" if key == "purity" else "tozero")
        if (moment := debrief.costliest).lost_kg:
            ends = [f"{words.local(at):%Y-%m-%dT%H:%M}" for at in (moment.start, moment.end)]
            drawn.add_vrect(*ends, fillcolor=palette.PALE_WARNING, line_width=0, layer="below")
        plots.show(drawn, key)

    left, right = st.columns(2)
    with left:
        draw(heading("Feed", "the costliest moment is shaded"))
        fed = [0.06 * minute.fed_kg for minute in minutes]
        plot("feed", [*fed], [minute.seen_tph for minute in minutes], factor=1.0, suffix=" t/h")
    purities = {
        name: [None if m.held_by else spec.purity(m.made_kg[name]) for m in minutes]
        for name, spec in plant.products.items()
        if spec.min_purity
    }

    def worst_margin(name: str) -> float:
        known = [purity for purity in purities[name] if purity is not None] or [1.0]
        return float(np.quantile(known, 0.1)) - (plant.products[name].min_purity or 0.0)

    if name := min(purities, key=worst_margin, default=None):
        with right:
            draw(heading(f"Purity of {plant.label(name)}", "the product nearest its limit"))
            seen = [minute.seen_purity.get(name) for minute in minutes]
            plot("purity", purities[name], seen, limits={"Limit": plant.products[name].min_purity})
