"""Run a shift again with something changed, and see both runs overlaid."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import streamlit as st

from twin.core.comparison import ComparisonResults, LineFigure
from twin.core.errors import InputError
from twin.core.roles import Role
from twin.queries.periods import Periods
from twin.queries.plant_history import PlantHistory
from twin.render.formatter import Formatter
from twin.render.markup import Html, div, text
from twin.service.yard import DAY_S, Yard
from twin.stores.folder import DataFolder
from twin.whatif import plots, report, summary
from twin.whatif.baseline import BasePeriod, folder_ahead, folder_period
from twin.whatif.job import BackgroundStudy
from twin.whatif.saved import save_scenario, saved_scenarios
from twin.whatif.scenario import Scenario, load_scenario
from twin.whatif.stops import RecordedStop, recorded_stops

from ..common import login
from ..common.context import Context
from ..common.parts import downloads, draw, figure, heading, notice, panel, pick, plain, plot
from ..operate import toolbar
from . import form

_DAYS_BACK, _LONGER_DAYS = 31, (7, 30)
_HEADLINE: list[LineFigure]
_HEADLINE = ["margin", "revenue", "feed_t", "bales_in_grade", "residue_t", "downtime_min"]
_NARROW = "grid-template-columns: repeat(auto-fit, minmax(8.6em, 1fr))"


class _Chosen(NamedTuple):
    start: float
    stops: list[RecordedStop] | None
    open_base: Callable[[], BasePeriod]


def show(context: Context) -> None:
    now = context.status()["now"]
    if not (context.folder and now):
        draw(notice("No reading has arrived yet, so there is nothing to run again."))
        return
    fmt = Formatter(context.plant, toolbar.short_tons(context))
    left, right = st.columns([1, 2.5])
    with left:
        with st.container(key="panel-whatif-period"):
            draw(heading("What if", "run a shift again with something changed"))
            period = _period(context.folder, fmt, now["ts"])
            _offer_saved(context.folder)
        with st.container(key="panel-whatif-form"):
            yard = Yard(context.folder, period.start - DAY_S, period.start + DAY_S)
            form.show(fmt, period.start, period.stops, yard.suppliers)
        with st.container(key="panel-whatif-run"):
            draw(heading("Changes"))
            form.listing(fmt)
            _offer_run(period)
    with right:
        job: BackgroundStudy | None = st.session_state.get("whatif-job")
        if job and job.is_running:
            st.fragment(partial(_watch, job), run_every=1)()
        elif job and job.problems:
            form.complain(job.problems)
        elif job and job.result and job.base:
            _result(context, Formatter(job.base.plant, fmt.short_tons), job.scenario, job.result)
        else:
            hint = "Pick a shift, add a change or start from an example, and press Run."
            draw(panel("No result yet", None, div("calm", hint)))


def _period(folder: DataFolder, fmt: Formatter, newest_ts: float) -> _Chosen:
    periods = Periods(fmt.plant, folder.series(), newest_ts, PlantHistory.of_folder(folder))
    recent, finished = periods.recent_shifts(_DAYS_BACK), periods.last_finished_shift()
    named = {f"{s.name}, {fmt.period(s.start, s.end)}": s for s in recent}
    spans = (periods.latest(f"The last {days} days", 24 * days) for days in _LONGER_DAYS)
    longer = {s.name: s for s in spans if periods.first_ts < s.start + (s.end - s.start) / 4}
    first = recent.index(finished) if finished in recent else 0
    chosen = st.selectbox(
        "Shift", [*named, *longer, "From now, looking ahead"], first, key="whatif-shift"
    )
    if not (shift := (named | longer).get(chosen)):
        hours = st.number_input("Hours ahead", 0.5, 48.0, 4.0, 0.5, "%g")
        return _Chosen(newest_ts, None, partial(folder_ahead, folder, hours))
    start, end = periods.covered(shift).start, shift.end
    stops = recorded_stops(fmt.plant, periods.series, start, end)
    return _Chosen(start, stops, partial(folder_period, folder, start, end))


def _offer_saved(folder: DataFolder) -> None:
    saved = saved_scenarios(folder)

    def load() -> None:
        name, st.session_state["whatif-saved"] = st.session_state["whatif-saved"], None
        try:
            form.keep(load_scenario(saved[name]) if name in saved else form.scenario())
        except InputError as error:
            st.toast(plain(str(error)))

    hint = "A saved what-if, or an example"
    st.selectbox("Start from", saved, None, key="whatif-saved", on_change=load, placeholder=hint)


def _offer_run(period: _Chosen) -> None:
    scenario, left, right = form.scenario(), *st.columns(2)
    runs = left.number_input("Pairs of runs", 2, 200, 20, 2)
    goals = ["margin", "revenue"]
    goal = right.selectbox("Judge by", goals, goals.index(scenario.objective), str.capitalize)
    if st.button("Run", type="primary", width="stretch"):
        if earlier := st.session_state.get("whatif-job"):
            earlier.cancel()
        asked = scenario.changed(objective=goal)
        st.session_state["whatif-job"] = BackgroundStudy(period.open_base, asked, runs)


def _watch(job: BackgroundStudy) -> None:
    if not job.is_running:
        st.rerun()
    with st.container(key="panel-whatif-progress"):
        st.progress(job.share, job.stage)
        if st.button("Cancel"):
            job.cancel()
            st.rerun()


def _result(
    context: Context, fmt: Formatter, scenario: Scenario, result: ComparisonResults
) -> None:
    with st.container(key="panel-whatif-answer"):
        answer = summary.answer(fmt.plant, result, with_keys=False)
        changes = "; ".join(change for *_, change in summary.listed_changes(fmt.plant, scenario))
        draw(
            div("heading", text("title", answer, data_figure="answer")),
            div("figures", (_headline(fmt, key, result) for key in _HEADLINE), style=_NARROW),
            map(notice, result["warnings"]),
            (div("notice saved", fmt.worded(note)) for note in result["notes"]),
        )
        match = text("", summary.match_sentence(result), data_figure="match")
        draw(div("small", f"{summary.about(fmt, result)}: {changes or 'no change'}. ", match))
        _offer_files(context, fmt, scenario, result)
    with st.container(key="panel-whatif-plots"):
        graded = [name for name, spec in fmt.plant.products.items() if spec.targets]
        product = plots.most_affected_product(result)
        if product in graded:
            first = graded.index(product)
            product = pick("Purity of", graded, fmt.plant.label, first, width=340)
        if "tuning" in result:
            plot(plots.trade(fmt, result, product), "whatif-trade")
            draw(div("small", plots.TRADE_CAPTION))
        plot(plots.overlay(fmt, result, product), "whatif-overlay")
    with st.container(key="panel-whatif-tables"):
        tables = {"The line": summary.line_table(fmt, result)}
        for key in summary.PRODUCT_FIGURES:
            tables[summary.formats(fmt)[key].label] = summary.product_table(fmt, result, key)
        if "tuning" in result:
            tables["What was tried"] = summary.tuning_table(fmt, result)
        if result["match"]:
            tables["Match"] = summary.match_table(fmt, result["match"])
        tables = {name: table for name, table in tables.items() if table.rows}
        for tab, table in zip(st.tabs(list(tables)), tables.values(), strict=True):
            with tab:
                draw(div("scroll", table.html(fmt)))
        draw(div("small", summary.METHOD))


def _headline(fmt: Formatter, key: LineFigure, result: ComparisonResults) -> Html:
    found, how = result["differences"][key], summary.formats(fmt)[key]
    note = [div("", how.between(found)), div("", found["verdict"])]
    return figure(how.label, f"{how.signed(found['difference'])} {how.unit}", note, key)


def _offer_files(
    context: Context, fmt: Formatter, scenario: Scenario, result: ComparisonResults
) -> None:
    stem = f"what-if-{fmt.local(result['start']):%Y-%m-%d-%H%M}"

    def files() -> Iterator[tuple[str, str, str | bytes]]:
        for label, suffix in (("Report", ".html"), ("Spreadsheet", ".csv"), ("JSON", ".json")):
            yield label, stem + suffix, report.exported(fmt, scenario, result, suffix)
        shared = scenario.model_copy(update={"plant": scenario.plant_name})
        yield "What-if file", f"{stem}.toml", shared.toml()

    with st.container(horizontal=True):
        downloads("Download", files)
        if context.visitor.role.includes(Role.ENGINEER) and context.folder:
            with st.popover("Save"), st.form("whatif-save", border=False):
                title = st.text_input("Name", scenario.title or "", max_chars=120)
                if st.form_submit_button("Keep it in the data folder"):
                    try:
                        login.require(Role.ENGINEER)
                        save_scenario(context.folder, scenario.changed(title=title.strip() or None))
                    except InputError as error:
                        form.complain(error.problems)
                    else:
                        st.toast("Saved. It is listed under Start from.")
                        st.rerun()
