"""Run a shift again with something changed: the period, the list of changes, and the run."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import streamlit as st

from twin.core.errors import InputError
from twin.core.roles import Role
from twin.queries.periods import Periods, ReportPeriod
from twin.render.formatter import Formatter
from twin.render.markup import Part, div
from twin.stores.folder import DataFolder
from twin.whatif import summary, wording
from twin.whatif.change import changed_plant
from twin.whatif.job import BackgroundStudy
from twin.whatif.question import AskedPeriod, Question, offered_periods
from twin.whatif.scenario import Scenario
from twin.whatif.study import RUNS

from ..common.context import Context
from ..common.parts import draw, heading, kept, notice, panel
from ..operate import toolbar
from . import draft, form, library, result
from .browser import into_view

_AHEAD = "From now, looking ahead"
_WATCH_EVERY_S = 5
_STYLE = Path(__file__).with_name("style.css").read_text(encoding="utf-8")


def show(context: Context) -> None:
    now, folder = context.status()["now"], context.folder
    if not (folder and now):
        draw(notice("No reading has arrived yet, so there is nothing to run again."))
        return
    st.html(f"<style>{_STYLE}</style>")
    draft.resume()
    periods = Periods(context.plant, folder.series(), now["ts"], context.history)
    may_save = context.visitor.role.includes(Role.ENGINEER)
    left, right = st.container(key="whatif").columns([1, 2.5])
    with left:
        with st.container(key="panel-whatif-period"):
            draw(heading("What if", "run a shift again with something changed"))
            period = _period(folder, periods)
            fmt = Formatter(period.plant, toolbar.short_tons(context))
            with st.container():
                library.listing(fmt, period, may_save, partial(_open, periods))
        with suppress(InputError):  # The list of changes says what is wrong.
            fmt = Formatter(changed_plant(draft.scenario(), period.plant), fmt.short_tons)
        with st.container(key="panel-whatif-form"):
            form.show(fmt, period)
    with right:
        outdated = partial(_outdated, context, period)
        with st.container(key="panel-whatif-run"):
            fits = _changes(fmt, period)
            _offer_run(fmt, period, fits, may_save, outdated)
        _answer(fmt, outdated)
    draft.remember()


def _period(folder: DataFolder, periods: Periods) -> AskedPeriod:
    state, offered = st.session_state, offered_periods(periods)
    if opened := state.get(draft.OPENED):
        offered[opened.name] = opened
    if state.get(draft.PERIOD) not in (names := [*offered, _AHEAD]):
        finished = periods.last_finished_shift()
        state[draft.PERIOD] = next((n for n in offered if offered[n] == finished), names[0])
    newest_ts = periods.newest_ts
    if shift := offered.get(st.selectbox("Period", names, **kept(draft.PERIOD))):
        return AskedPeriod(folder, periods.covered(shift).start, shift.end, newest_ts)
    keys = kept(draft.HOURS, 4.0)
    hours = st.number_input("Hours ahead", 0.5, 48.0, step=0.5, format="%g", **keys)
    return AskedPeriod(folder, newest_ts, newest_ts + 3600 * hours, newest_ts, looks_ahead=True)


def _open(periods: Periods, scenario: Scenario) -> None:
    """With its own period, which the list may no longer offer."""
    draft.keep(scenario)
    if not (saved := scenario.saved):
        return
    state, start, end = st.session_state, saved.start.timestamp(), saved.end.timestamp()
    if saved.looks_ahead:
        state.update({draft.PERIOD: _AHEAD, draft.HOURS: round((end - start) / 3600, 4)})
        return
    for name, each in offered_periods(periods).items():
        if abs((known := periods.covered(each)).start - start) + abs(known.end - end) < 1:
            state[draft.PERIOD] = name
            return
    name = Formatter(periods.plant).period(start, end)
    state.update({draft.OPENED: ReportPeriod(name, start, end), draft.PERIOD: name})


def _changes(fmt: Formatter, period: AskedPeriod) -> bool:
    """Each change, with a button that takes it back. Returns whether they can be run."""
    now, steps = draft.scenario(), len(draft.earlier())
    changes, problems = list(wording.listed_changes(fmt, now)), period.problems(now)
    with st.container(horizontal=True, vertical_alignment="center", key="whatif-head"):
        draw(heading("Changes", now.title))
        st.button("Undo", on_click=draft.undo, disabled=not steps, type="tertiary")
        clear = partial(draft.keep, Scenario())
        st.button("Remove all", on_click=clear, disabled=now == Scenario(), type="tertiary")
    # Under a new key, the list ignores the second half of a double click for a moment.
    with st.container(key=f"whatif-list-{steps}", gap=None):
        if not changes:
            draw(div("small", "Nothing is changed yet."))
        for table, place, words in changes:
            with st.container(horizontal=True, vertical_alignment="center"):
                draw(div("", words, data_figure="change"))
                if st.button("Remove", f"remove {table} {place} {words}", type="tertiary"):
                    draft.keep(now.without(table, place))
                    st.rerun()
        if problems:
            draw(_complaints(fmt, now, problems))
    return not problems


def _complaints(fmt: Formatter, scenario: Scenario, problems: tuple[str, ...]) -> Part:
    return (notice(each, "alarm") for each in wording.refusal(fmt, scenario, problems).problems)


def _offer_run(
    fmt: Formatter,
    period: AskedPeriod,
    fits: bool,
    may_save: bool,
    outdated: Callable[[], list[str]],
) -> None:
    state, scenario = st.session_state, draft.scenario()
    with st.container(horizontal=True, vertical_alignment="bottom"):
        keys = kept(draft.RUNS, RUNS)
        runs = st.number_input("Pairs of runs", 2, 200, step=2, width=130, **keys)
        goals, key = ["margin", "revenue"], f"goal {len(draft.earlier())} {scenario.objective}"
        first = goals.index(scenario.objective)
        goal = st.selectbox("Judge by", goals, first, str.capitalize, key, width=130)
        draft.keep(scenario := scenario.changed(objective=goal))
        if st.button("Run", type="primary", width=130, disabled=not fits):
            asked, job = Question.of(scenario, period, runs), state.get(draft.JOB)
            if not (job and job.is_running and not outdated()):  # Else it is a double click.
                if job:
                    job.cancel()
                job = BackgroundStudy(period.open, scenario, runs)
                state.update({draft.JOB: job, draft.ASKED: asked})
        if may_save:
            st.button("Save", on_click=library.begin_saving, disabled=not fits, width=130)
        shared = scenario.model_copy(update={"plant": scenario.plant_name, "saved": None})
        file = "Download the list", shared.toml(), "what-if.toml"
        st.download_button(*file, on_click="ignore", type="tertiary", disabled=scenario.is_empty)

    def verdict() -> str | None:
        job = state.get(draft.JOB)
        if not (job and job.result and job.plant) or outdated():
            return None
        return summary.answer(job.plant, job.result, with_keys=False)

    if may_save:
        library.saving(fmt, period, verdict)


def _outdated(context: Context, period: AskedPeriod) -> list[str]:
    """Why the last run does not answer what the page now shows."""
    state, now = st.session_state, context.status()["now"]
    period = period.as_of(now["ts"]) if now else period
    return list(state[draft.ASKED].outdated_by(draft.scenario(), period, state[draft.RUNS]))


def _answer(fmt: Formatter, outdated: Callable[[], list[str]]) -> None:
    job: BackgroundStudy | None = st.session_state.get(draft.JOB)

    def mark() -> None:
        try:
            reasons = outdated()
        except (InputError, OSError) as error:
            reasons = [f"the record cannot be read ({error})"]
        if reasons:
            said = f"This result is out of date: {' and '.join(reasons)}. Press Run."
            draw(div("outdated", notice(said)))

    if job and job.is_running:
        st.fragment(partial(_watch, job), run_every=1)()
    elif job and job.result and job.plant:
        with st.container(key="whatif-mark"):
            st.fragment(mark, run_every=_WATCH_EVERY_S)()
        into_view("result", id(job))
        result.show(Formatter(job.plant, fmt.short_tons), job.scenario, job.result)
    elif job and job.problems and not outdated():
        draw(div("", _complaints(fmt, job.scenario, job.problems), data_answer="result"))
        into_view("result", id(job))
    else:
        hint = "Pick a period, add a change or open a saved what-if, and press Run."
        draw(panel("No result yet", None, div("calm", hint)))


def _watch(job: BackgroundStudy) -> None:
    if not job.is_running:
        st.rerun()
    with st.container(key="panel-whatif-progress"):
        st.progress(job.share, job.stage)
        if st.button("Cancel"):
            job.cancel()
            st.rerun()
