"""A what-if's result on the page: the verdict, both runs overlaid, and the tables."""

from collections.abc import Iterable, Iterator

import streamlit as st

from twin.core.comparison import ComparisonResults, LineFigure
from twin.render.formatter import Formatter
from twin.render.markup import Html, div, text
from twin.whatif import plots, report, summary, wording
from twin.whatif.scenario import Scenario

from ..common.parts import downloads, draw, figure, notice, pick, plot

_HEADLINE: list[LineFigure]
_HEADLINE = ["margin", "revenue", "feed_t", "bales_in_grade", "residue_t", "downtime_min"]


def show(fmt: Formatter, scenario: Scenario, result: ComparisonResults) -> None:
    with st.container(key="panel-whatif-answer"):
        answer = summary.answer(fmt.plant, result, with_keys=False, fmt=fmt)
        changes = "; ".join(change.words for change in wording.listed_changes(fmt, scenario))
        draw(
            div("heading", text("title", answer, data_figure="answer"), data_answer="result"),
            div("small about", f"{summary.about(fmt, result)}. {changes or 'No change'}."),
            div("figures", (_headline(fmt, key, result) for key in _HEADLINE)),
            map(notice, wording.remarks(fmt, result, result["warnings"])),
            (div("notice saved", note) for note in wording.remarks(fmt, result, result["notes"])),
        )
        draw(div("small", summary.match_sentence(result), data_figure="match"))
        downloads("Download", lambda: _files(fmt, scenario, result))
    with st.container(key="panel-whatif-plots"):
        graded = [name for name, spec in fmt.plant.products.items() if spec.targets]
        product = plots.most_affected_product(result)
        if product in graded:
            first = graded.index(product)
            product = pick("Purity of", graded, fmt.plant.label, first, width=340)
        if "tuning" in result:
            _plots(plots.trade(fmt, result, product), 3, "whatif-trade")
            draw(div("small", plots.TRADE_CAPTION))
        _plots(plots.overlay(fmt, result, product), 2, "whatif-overlay")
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
                draw(div("scroll", table.html(fmt), tabindex="0"))
        draw(div("small", summary.METHOD))


def _plots(titled: Iterable[plots.TitledPlot], abreast: int, key: str) -> None:
    for number, each in enumerate(titled):
        if number % abreast == 0:
            columns = st.columns(abreast)
        with columns[number % abreast]:
            draw(div("label", each.title))
            plot(each.figure, f"{key}-{number}")


def _headline(fmt: Formatter, key: LineFigure, result: ComparisonResults) -> Html:
    found, how = result["differences"][key], summary.formats(fmt)[key]
    note = [div("", how.between(found)), div("", found["verdict"])]
    return figure(how.label, f"{how.signed(found['difference'])} {how.unit}", note, key)


def _files(
    fmt: Formatter, scenario: Scenario, result: ComparisonResults
) -> Iterator[tuple[str, str, str | bytes]]:
    stem = f"what-if-{fmt.local(result['start']):%Y-%m-%d-%H%M}"
    for label, suffix in (("Report", ".html"), ("Spreadsheet", ".csv"), ("JSON", ".json")):
        yield label, stem + suffix, report.exported(fmt, scenario, result, suffix)
