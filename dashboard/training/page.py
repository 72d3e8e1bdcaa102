"""``twin train``: the choice of an exercise, its briefing, and the operator's pages on it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import streamlit as st

from twin.core.errors import InputError
from twin.core.roles import Role
from twin.model.plant import Plant
from twin.render.flowsheet import flowsheet
from twin.render.formatter import DOT, Formatter, sentence
from twin.render.markup import Html, div, tag, text
from twin.stores.users import Users, folded
from twin.training.attempts import Attempt, Attempts
from twin.training.classroom import Classroom, OpenAttempt
from twin.training.debrief import shown
from twin.training.exercise import Exercise, offered
from twin.training.record import TrainingRecord
from twin.training.score import PARTS, WINNING_POINTS, as_written, most_points

from ..common import login
from ..common.context import Context
from ..common.parts import draw, figure, heading, notice, panel, table
from ..common.passwords import Visitor
from ..operate.shell import OPERATOR_PAGES, navigation, set_up
from . import debrief, desk, instructor
from .desk import banner, begin, go_to

_STYLE = Path(__file__).with_name("training.css").read_text(encoding="utf-8")
_HOW_TO_PLAY = (
    "Watch the operator's pages, and give your orders at the desk on the left (on a narrow "
    "screen, press Desk). Watch the "
    "belt scales there: they show trouble at once, while estimates of purity and their alarms can "
    "be ten minutes behind. Pause or rewind whenever you wish: neither costs points."
)


@st.cache_resource(show_spinner=False)
def _classroom(folder: str) -> Classroom:
    return Classroom(Attempts(Path(folder)))


def main(folder: str, where: str, seed: str, users_folder: str) -> None:
    set_up("Training")
    st.html(f"<style>{_STYLE}</style>")
    if not (visitor := login.admit(Path(users_folder))):
        _only(lambda: login.ask("Training"))
        return
    room, users, state = _classroom(folder), Users(Path(users_folder)), st.session_state
    is_instructor = "instructor" in st.query_params
    # The address names the attempt, so a reload finds it. A change of page empties the address.
    for key in ("attempt", "trainee"):
        if value := state.setdefault(key, st.query_params.get(key, "")):
            st.query_params[key] = value
        else:
            st.query_params.pop(key, None)
    current = None
    try:
        if state["attempt"]:
            with st.spinner("Opening the attempt"):
                current = room.open(state["attempt"])
            _check_access(current, visitor, users, is_instructor)
    except InputError as error:
        current = None
        draw(notice(sentence(f"That attempt cannot be opened: {error}")))
    if current and current.run.is_over:
        is_own = not is_instructor and _may_play(current.attempt.trainee, visitor, users)
        _only(lambda: debrief.show(room, current, is_own))
    elif is_instructor:
        _only(lambda: instructor.show(room, users, where, visitor))
    elif current is None:
        _only(lambda: _choose(room, users, where, int(seed) if seed else None, visitor))
    elif not (current.attempt.is_begun or current.is_taken_over):
        _only(lambda: _brief(current))
    else:
        current.is_taken_over = True
        page = navigation(OPERATOR_PAGES, lambda title: OPERATOR_PAGES[title](_context(current)))
        desk.show(current)
        page.run()


def _may_play(trainee: str, visitor: Visitor, users: Users) -> bool:
    """A user plays under their own name, and nobody else does."""
    return folded(trainee) == folded(visitor.name) if visitor.name else not users.find(trainee)


def _check_access(current: OpenAttempt, visitor: Visitor, users: Users, to_read: bool) -> None:
    may_read = visitor.role.includes(Role.ENGINEER) and (to_read or current.run.is_over)
    if not (may_read or _may_play(current.attempt.trainee, visitor, users)):
        raise InputError("it belongs to another trainee")


def _context(current: OpenAttempt) -> Context:
    plant = current.exercise.plant
    return Context(plant, lambda: current.status, current.series, current.enter)


def _only(show: Callable[[], None]) -> None:
    """A page of the training's own, whichever operator's page the address names."""

    def page(_: str) -> None:
        with st.container(key="sheet"):
            show()

    navigation(OPERATOR_PAGES, page, hidden=True).run()


def _choose(room: Classroom, users: Users, where: str, seed: int | None, visitor: Visitor) -> None:
    draw(banner("A simulated line. Nothing here reaches a real plant."))
    trainee = visitor.name or _typed_name()
    if not _may_play(trainee, visitor, users):
        draw(notice(f"{trainee} is a user's name. Sign in with it, or type another."))
    else:
        try:
            _offer(room, offered(where), TrainingRecord(room.attempts, users), trainee, seed)
        except InputError as error:
            draw(notice(problem, "alarm") for problem in error.problems)
    if visitor.role.includes(Role.ENGINEER):
        draw(tag("a", "", "Instructor's page", href="?instructor=1", target="_self"))
    login.offer_sign_out()


def _typed_name() -> str:
    state = st.session_state
    st.text_input(
        "Your name (your attempts are saved under it)",
        state["trainee"],
        60,
        "name",
        on_change=lambda: state.update(trainee=" ".join(state["name"].split())),
        width=360,
    )
    return state["trainee"]


def _offer(
    room: Classroom,
    exercises: list[Exercise],
    record: TrainingRecord,
    trainee: str,
    seed: int | None,
) -> None:
    own, to_do = record.attempts(trainee), {each.exercise for each in record.to_do(trainee)}
    for number, exercise in enumerate(sorted(exercises, key=lambda e: e.name not in to_do)):
        with st.container(
            key=f"panel-card-{number}", horizontal=True, vertical_alignment="center", wrap=False
        ):
            _card(exercise, [a for a in own if a.exercise == exercise.name], exercise.name in to_do)
            is_pressed = st.button("Begin", f"begin-{exercise.name}", type="primary")
        if is_pressed:
            begin(partial(room.begin, exercise, trainee, seed))
    if own:
        draw(table(record.skills(trainee), Formatter(exercises[0].plant)))
        debrief.list_attempts(own, is_own=True)


def _card(exercise: Exercise, attempts: list[Attempt], is_assigned: bool) -> None:
    spec = exercise.spec
    about = f"{spec.level.capitalize()}{DOT}{spec.minutes} plant minutes"
    assigned = text("assigned", "Assigned to you") if is_assigned else None
    draw(heading(spec.title, [assigned, about]), debrief.progress(attempts))


def _brief(current: OpenAttempt) -> None:
    exercise, fmt = current.exercise, Formatter(current.exercise.plant)
    spec, plant = exercise.spec, exercise.plant
    draw(banner(spec.title))
    with st.container(key="panel-briefing"):
        own = current.attempt.goals or as_written(current.run)
        goals = [
            figure(PARTS[key], shown(key, getattr(own, key), fmt), f"{most:.0f} points")
            for key, most in most_points(plant).items()
        ]
        draw(
            heading("Briefing", fmt.period(exercise.start, exercise.end)),
            tag("p", "prose", spec.briefing),
            heading("Goals", f"for full marks. You win with {WINNING_POINTS} of 100 points"),
            div("figures", goals),
            own.notice and notice(own.notice),
            tag("p", "prose small", _HOW_TO_PLAY),
        )
        with st.container(horizontal=True):
            if st.button("Take over the line", type="primary"):
                current.is_taken_over = True
                st.rerun()
            st.button("All exercises", on_click=go_to, args=("",))
    sheet = div("scroll", div("sheet", Html(flowsheet(plant, columns=7))), tabindex="0")
    jobs = []
    for name, unit in plant.units.items():
        if job := unit.job(plant.material_label, [_place(plant, to) for to in unit.destinations]):
            jobs.append(div("job", tag("b", "", plant.label(name)), f" {job}."))
    draw(panel(plant.title or plant.name, None, sheet, jobs))


def _place(plant: Plant, name: str) -> str:
    return f"the {plant.label(name)} bunker" if name in plant.products else plant.label(name)
