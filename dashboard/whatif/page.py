"""Run a shift again with something changed, and see both runs overlaid."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import streamlit as st

from twin.core.errors import InputError
from twin.queries.periods import shifts
from twin.render.formatter import Formatter
from twin.stores.folder import DataFolder
from twin.whatif import plots as figures
from twin.whatif import report
from twin.whatif import summary as told
from twin.whatif.baseline import BasePeriod, folder_ahead, folder_past
from twin.whatif.comparison import PRODUCT, Json
from twin.whatif.job import BackgroundStudy
from twin.whatif.saved import save_scenario, saved_scenarios
from twin.whatif.scenario import Scenario, load_scenario
from twin.whatif.stops import RecordedStop, recorded_stops

from ..common.context import Context
from ..common.parts import (
    Html,
    div,
    downloads,
    draw,
    figure,
    grid,
    heading,
    notice,
    panel,
    pick,
    plain,
    plot,
    tag,
)
from ..operate import toolbar
from . import form as form

_AHEAD = "From now, looking ahead"
_DAYS_BACK = 31
_HEADLINE = ("margin", "revenue", "feed_t", "bales_in_grade", "residue_t", "downtime_min")
_NARROW = "grid-template-columns: repeat(auto-fit, minmax(8.6em, 1fr))"


class _Period(NamedTuple):
    start: float
    halts: list[RecordedStop] | None
    open_world: Callable[[], BasePeriod]


def show(context: Context) -> None:
    now = context.status().get("now")
    if not (context.folder and now):
        draw(notice("No reading has arrived yet, so there is nothing to run again."))
        return
    words = Formatter(context.plant, toolbar.short_tons(context))
    left, right = st.columns([1, 2.5])
    with left:
        with st.container(key="panel-whatif-period"):
            draw(heading("What if", "run a shift again with something changed"))
            period = _period(context.folder, words, now["ts"])
            _offer_saved(context.folder)
        with st.container(key="panel-whatif-form"):
            form.show(words, period.start, period.halts)
        with st.container(key="panel-whatif-run"):
            draw(heading("Changes"))
            form.listing(words)
            _offer_run(period)
    with right:
        job: BackgroundStudy | None = st.session_state.get("whatif-job")
        if job and job.is_running:
            st.fragment(partial(_watch, job), run_every=1)()
        elif job and job.problems:
            form.complain(job.problems)
        elif job and job.result and job.base:
            _result(context, Formatter(job.base.plant, words.short_tons), job.scenario, job.result)
        else:
            hint = "Pick a shift, add a change or start from an example, and press Run."
            draw(panel("No result yet", None, div("calm", hint)))


def _period(folder: DataFolder, words: Formatter, newest_ts: float) -> _Period:
    plant, series = words.plant, folder.series()
    first_ts, _ = series.span("line") or (newest_ts, None)
    recent = shifts(plant, max(first_ts, newest_ts - _DAYS_BACK * 86_400), newest_ts)[::-1]
    named = {f"{s.name}, {words.period(s.start, s.end)}": s for s in recent}
    finished = next((n for n, shift in enumerate(recent) if shift.end <= newest_ts), 0)
    chosen = st.selectbox("Shift", [*named, _AHEAD], finished, key="whatif-shift")
    if chosen not in named:
        hours = st.number_input("Hours ahead", 0.5, 48.0, 4.0, 0.5, "%g")
        return _Period(newest_ts, None, partial(folder_ahead, folder, hours))
    start, end = max(named[chosen].start, first_ts), named[chosen].end
    stops: Any = series.read("stop", start - 86_400, end).to_dict("records")
    halts = recorded_stops(plant, stops, start, end)
    return _Period(start, halts, partial(folder_past, folder, start, end))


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


def _offer_run(period: _Period) -> None:
    scenario, left, right = form.scenario(), *st.columns(2)
    runs = left.number_input("Pairs of runs", 2, 200, 20, 2)
    goals = ["margin", "revenue"]
    goal = right.selectbox("Judge by", goals, goals.index(scenario.objective), str.capitalize)
    if st.button("Run", type="primary", width="stretch"):
        if earlier := st.session_state.get("whatif-job"):
            earlier.cancel()
        st.session_state["whatif-job"] = BackgroundStudy(
            period.open_world, scenario.changed(objective=goal), runs
        )


def _watch(job: BackgroundStudy) -> None:
    if not job.is_running:
        st.rerun()
    with st.container(key="panel-whatif-progress"):
        st.progress(job.share, job.stage)
        if st.button("Cancel"):
            job.cancel()
            st.rerun()


def _result(context: Context, words: Formatter, scenario: Scenario, result: Json) -> None:
    with st.container(key="panel-whatif-answer"):
        about = f"{told.about(words, result)}: {'; '.join(result['changes']) or 'no change'}"
        draw(
            div("heading", tag("span", "title", result["answer"], data_figure="answer")),
            div("figures", (_headline(words, key, result) for key in _HEADLINE), style=_NARROW),
            (notice(warning) for warning in result["warnings"]),
        )
        draw(
            div(
                "small",
                about,
                ". ",
                tag("span", "", told.match_sentence(result), data_figure="match"),
            )
        )
        _offer_files(context, words, scenario, result)
    with st.container(key="panel-whatif-plots"):
        graded = [name for name, spec in words.plant.products.items() if spec.targets]
        product = figures.telling_product(result)
        if product in graded:
            first = graded.index(product)
            product = pick("Purity of", graded, words.plant.label, first, width=340)
        if "tuning" in result:
            plot(figures.trade(words, result, product), "whatif-trade")
            draw(div("small", figures.TRADE_CAPTION))
        plot(figures.overlay(words, result, product), "whatif-overlay")
    with st.container(key="panel-whatif-tables"):
        tables = {"The line": told.line_table(words, result)}
        tables |= {told.LABELS[key]: told.product_table(words, result, key) for key in PRODUCT}
        tables |= {"What was tried": told.tuning_table(words, result)} if "tuning" in result else {}
        tables |= {"Match": told.match_table(words, result)} if result["match"] else {}
        tables = {name: table for name, table in tables.items() if table.rows}
        for tab, table in zip(st.tabs(list(tables)), tables.values(), strict=True):
            with tab:
                draw(_table(table))
        draw(div("small", told.METHOD))


def _headline(words: Formatter, key: str, result: Json) -> Html:
    found, how = result["differences"][key], told.scale(words, key)
    note = [div("", how.between(found)), div("", found["verdict"])]
    return figure(told.LABELS[key], f"{how.signed(found['difference'])} {how.unit}", note, key)


def _table(table: told.Table) -> Html:
    numbers = [n for n, name in enumerate(table.header) if n and name not in ("Verdict", "Note")]
    return div("scroll", grid(table.header, table.rows, "", numbers))


def _offer_files(context: Context, words: Formatter, scenario: Scenario, result: Json) -> None:
    stem = f"what-if-{words.local(result['start']):%Y-%m-%d-%H%M}"

    def files() -> Iterator[tuple[str, str, str | bytes]]:
        for label, suffix in (("Report", ".html"), ("Spreadsheet", ".csv"), ("JSON", ".json")):
            yield label, stem + suffix, report.exported(words, result, suffix)
        shared = scenario.model_copy(update={"plant": scenario.plant_name})
        yield "What-if file", f"{stem}.toml", shared.toml()

    with st.container(horizontal=True):
        downloads("Download", files)
        if context.may_write and context.folder:
            with st.popover("Save"), st.form("whatif-save", border=False):
                title = st.text_input("Name", scenario.title or "", max_chars=120)
                if st.form_submit_button("Keep it in the data folder"):
                    try:
                        save_scenario(context.folder, scenario.changed(title=title.strip() or None))
                    except InputError as error:
                        form.complain(error.problems)
                    else:
                        st.toast("Saved. It is listed under Start from.")
                        st.rerun()
