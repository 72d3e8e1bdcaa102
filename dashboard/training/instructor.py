"""The instructor's page: the exercises in progress, each trainee's record, and assignments."""

from collections.abc import Callable, Iterable

import streamlit as st

from twin.core.errors import InputError
from twin.core.roles import Role
from twin.model.detours import gates
from twin.render.flowsheet_diagrams import port_word
from twin.render.formatter import DOT, Formatter, percent, sentence
from twin.render.markup import div, tag, text
from twin.stores.users import Users
from twin.training import faults
from twin.training.classroom import Classroom, OpenAttempt
from twin.training.debrief import timeline
from twin.training.exercise import Exercise, offered
from twin.training.orders import FLAT_OUT
from twin.training.record import Assignments, TrainingRecord, trainee_label

from ..common import login
from ..common.parts import downloads, draw, figure, heading, kept, notice, panel, pick, plain, table
from ..common.passwords import Visitor
from . import debrief
from .desk import banner

_EVENTS_SHOWN = 12
_LANES = {"happened": "true plant", "saw": "on screen", "did": "order"}


def show(room: Classroom, users: Users, where: str, visitor: Visitor) -> None:
    draw(banner("Instructor. This page shows what the trainee must not see."))
    if not visitor.role.includes(Role.ENGINEER):
        draw(notice("This page needs an engineer's login, or the shared operator's password."))
        login.offer_sign_out()
        return
    if said := st.session_state.pop("said", ""):
        st.toast(plain(sentence(said)))
    _in_progress(room)
    try:
        record, exercises = TrainingRecord(room.attempts, users), offered(where)
    except InputError as error:
        draw(notice(problem, "alarm") for problem in error.problems)
        return
    fmt, assignments = Formatter(exercises[0].plant), Assignments(room.attempts)
    draw(
        (notice(f"Left out: {problem}.") for problem in record.problems),
        table(record.overview(), fmt),
    )
    if record.trainees:
        downloads(
            "Export the training record",
            lambda: [
                ("All of it, for Excel", "training-record.xlsx", record.workbook()),
                ("The attempts, as CSV", "training-record.csv", record.csv()),
            ],
        )
        _trainee(record, assignments, fmt)
    _assign(record, assignments, exercises)
    draw(tag("a", "", "Exercises", href="./", target="_self"))
    login.offer_sign_out()


def _write(do: Callable[[Visitor], object], said: str) -> None:
    try:
        do(login.require(Role.ENGINEER))
    except InputError as error:
        st.error(plain(sentence(str(error))))
    except OSError as error:
        st.error(plain(f"Nothing was saved: {error.strerror}."))
    else:
        st.session_state["said"] = said
        st.rerun()


def _trainee(record: TrainingRecord, assignments: Assignments, fmt: Formatter) -> None:
    name = pick("Record of", record.trainees, trainee_label, width=360, **kept("record of"))
    draw(div("stack", table(record.skills(name), fmt), table(record.assigned(name), fmt)))
    withdrawn = []
    with st.container(horizontal=True):
        for each in record.to_do(name):
            if st.button(plain(f"Withdraw: {each.title}"), f"withdraw {name} {each.exercise}"):
                withdrawn.append(each)
    if withdrawn:
        _write(lambda _: assignments.withdraw(withdrawn[0]), "withdrawn")
    if attempts := record.attempts(name):
        debrief.list_attempts(attempts, is_own=False)


def _assign(record: TrainingRecord, assignments: Assignments, exercises: list[Exercise]) -> None:
    with st.container(key="panel-assign"), st.form("assign", border=False):
        draw(heading("Assign exercises", "They stay on a trainee's list until they are won"))
        names = [name for name in record.trainees if name]
        hint = "Choose" if names else "Add users, or let the trainees type their names and begin"
        trainees = st.multiselect("Trainees", names, placeholder=hint)
        titles = {f"{n}. {each.spec.title}": each for n, each in enumerate(exercises, start=1)}
        chosen = [titles[t] for t in st.multiselect("Exercises", titles, placeholder="Choose")]
        if st.form_submit_button("Assign", type="primary"):
            _write(lambda who: assignments.assign(trainees, chosen, who.name), "assigned")


def _in_progress(room: Classroom) -> None:
    attempts = {current.attempt.id: current for current in room.in_progress()}

    @st.fragment(run_every=2)
    def look_for_trainees() -> None:
        if [current.attempt.id for current in room.in_progress()] != list(attempts):
            st.rerun()

    with st.container(key="watching"):
        look_for_trainees()
    if not (current := _chosen(attempts)):
        return
    left, right = st.columns([2, 3])
    with left, st.container(key="panel-inject"):
        draw(heading("Inject a fault", trainee_label(current.attempt.trainee)))
        fault = _fault(current)
        # With a key of its own, a late click cannot reach another trainee.
        if st.button("Inject now", f"inject {current.attempt.id}", type="primary"):
            _write(lambda _: current.inject(fault), fault.told(current.view.desk.plant))
    with right:
        st.fragment(_truth, run_every=2)(current)


def _chosen(attempts: dict[str, OpenAttempt]) -> OpenAttempt | None:
    """A first, only trainee is chosen at once. After that, only the instructor chooses."""

    def named(attempt_id: str) -> str:
        """With the start of the id in the trainee's address, since all else may be alike."""
        attempt = attempts[attempt_id].attempt
        return DOT.join([trainee_label(attempt.trainee), attempt.title, attempt_id[:6]])

    state = st.session_state
    if attempts and "chosen" not in state:
        state["chosen"] = next(iter(attempts)) if len(attempts) == 1 else None
    if not attempts:
        draw(div("calm", "No exercise is in progress."))
        return None
    if has_ended := state["chosen"] and state["chosen"] not in attempts:
        draw(notice("The selected trainee has finished or left. Nobody is selected."))
    state["whom"] = None if has_ended else state["chosen"]
    whom = st.selectbox(
        "Trainee",
        list(reversed(attempts)),
        None,
        named,
        "whom",
        on_change=lambda: state.update(chosen=state["whom"]),
        placeholder="Choose an exercise in progress",
    )
    return attempts[whom] if whom else None


def _fault(current: OpenAttempt) -> faults.Fault:
    plant = current.exercise.plant

    def place(label: str, names: Iterable[str]) -> str:
        return pick(label, names, plant.label)

    def minutes(label: str) -> int:
        return st.number_input(label, 2, 120, 8)

    wearing = plant.places("unit that wears")
    scales, known = plant.instruments.scales, current.view.desk.plant
    staffed, turnable = {name: n for name, n in known.staff.items() if n >= 1}, gates(known)

    def machine_fails() -> faults.Fault:
        unit = place("Machine", [*plant.balers, *plant.units])
        return faults.StopFault(unit=unit, minutes=minutes("Minutes of work for the crew"))

    def machine_wears() -> faults.Fault:
        unit = place("Machine", wearing)
        return faults.WearFault(unit=unit, to=st.slider("Wear level, %", 10, 90, 50, 5) / 100)

    def loader_speeds_up() -> faults.Fault:
        percentage = st.slider("Feed rate, % of the plan", 110, round(100 * FLAT_OUT), 150, 5)
        return faults.FeedFault(rate_tph=plant.feed_tph * percentage / 100)

    def wet_load() -> faults.Fault:
        moisture = dict.fromkeys(plant.materials, st.slider("Water, %", 20, 60, 40, 5) / 100)
        return faults.FeedFault(moisture=moisture, minutes=minutes("Minutes"), story="A wet load")

    def pickers_leave() -> faults.Fault:
        most = int(staffed[unit := place("Cabin", staffed)])
        return faults.AbsenceFault(
            unit=unit, pickers=st.number_input("How many", 1, most, min(2, most))
        )

    def gate_is_turned() -> faults.Fault:
        gate = turnable[unit := place("Gate", turnable)]
        others = [port for port in gate.ports if port != gate.port]
        return faults.GateFault(unit=unit, position=pick("To", others, port_word))

    def scale_is_off() -> faults.Fault:
        scale = place("Scale", scales)
        reads = st.slider("Reads, % of the true rate", 50, 150, 70, 5)
        return faults.ScaleFault(scale=scale, reads=reads / 100)

    forms = {
        "A machine fails": machine_fails,
        "A machine blinds, fouls or wears": machine_wears if wearing else None,
        "The loader speeds up": loader_speeds_up,
        "A wet load": wet_load,
        "Pickers leave": pickers_leave if staffed else None,
        "A gate is turned": gate_is_turned if turnable else None,
        "A scale reads wrong": scale_is_off if scales else None,
    }
    possible = {label: form for label, form in forms.items() if form}
    return possible[st.selectbox("Fault", list(possible))]()


def _truth(current: OpenAttempt) -> None:
    plant, fmt = current.exercise.plant, Formatter(current.exercise.plant)
    with current.lock:
        true_plant, events = current.run.true_plant, timeline(current.run)
        wear = [
            figure(plant.label(name), percent(true_plant.wear(name), 0), unit.wear_label)
            for name, unit in plant.units.items()
            if unit.WEAR
        ]
    entries = [
        div("entry", text("small", fmt.time(ts)), text("", said), text("small", _LANES[lane]))
        for ts, lane, said in events[::-1][:_EVENTS_SHOWN]
    ]
    at = f"minute {current.view.minute:.0f}, {'running' if current.is_running else 'paused'}"
    draw(panel("The true plant", at, div("figures", wear), entries))
