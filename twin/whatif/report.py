"""A what-if as a file: a page to print, a table for a spreadsheet, or JSON."""

import io
import json
from collections.abc import Iterator, Mapping

import pandas as pd

from twin.core.comparison import ComparisonResults
from twin.render.formatter import Formatter, sentence
from twin.render.markup import Flagged
from twin.render.page import Page
from twin.stores.export import write_csv
from twin.whatif import plots, summary, wording
from twin.whatif.scenario import Scenario


def exported(fmt: Formatter, scenario: Scenario, result: ComparisonResults, suffix: str) -> bytes:
    if suffix == ".html":
        return page(fmt, scenario, result).html().encode()
    if suffix == ".json":
        return json.dumps(result, indent=2, allow_nan=False).encode()
    write_csv(pd.DataFrame(list(_records(result))), file := io.BytesIO())
    return file.getvalue()


def page(fmt: Formatter, scenario: Scenario, result: ComparisonResults) -> Page:
    plant, product = fmt.plant, plots.most_affected_product(result)
    about = f"{plant.title or plant.name}. {summary.about(fmt, result)}."
    report = Page(result["title"] or "What-if", about)
    changes = [change.words for change in wording.listed_changes(fmt, scenario)]
    report.bullets(map(sentence, changes or ["nothing is changed"]))
    report.heading(summary.answer(plant, result, with_keys=False, fmt=fmt), 3)
    for warning in wording.remarks(fmt, result, result["warnings"]):
        report.paragraph(Flagged(warning))
    for note in wording.remarks(fmt, result, result["notes"]):
        report.paragraph(note)
    if "tuning" in result:
        report.heading("What was tried")
        _add_plots(report, plots.trade(fmt, result, product), plots.TRADE_CAPTION)
        report.table(summary.tuning_table(fmt, result))
    report.heading("Baseline and variant")
    report.table(summary.line_table(fmt, result))
    report.note(summary.METHOD)
    _add_plots(report, plots.overlay(fmt, result, product), "The mean of all runs.")
    report.heading("Products")
    for key in summary.PRODUCT_FIGURES:
        if (table := summary.product_table(fmt, result, key)).rows:
            report.table(table)
    report.heading("How well the baseline matches")
    report.paragraph(summary.match_sentence(result))
    if result["match"]:
        report.table(summary.match_table(fmt, result["match"]), fmt)
    return report


def _add_plots(report: Page, titled: Iterator[plots.TitledPlot], note: str) -> None:
    for title, figure in titled:
        report.heading(title, 3)
        report.plot(figure)
    report.note(note)


def _records(result: ComparisonResults) -> Iterator[Mapping[str, object]]:
    """All differences, unrounded as in the JSON: in tonnes, and with shares from 0 to 1."""
    tuning = result.get("tuning")
    stages = [(tuning["best"] if tuning else {}, "confirmed", result["differences"])]
    for point in tuning["points"] if tuning else ():
        stages.append((point["settings"], "tried", point["differences"]))
    for settings, stage, found in stages:
        place = {**settings, "stage": stage} if settings else {}
        for key in summary.LINE_FIGURES:
            yield {**place, "product": "", "figure": key, **found[key]}
        for product, figures in found["products"].items():
            for name, figure in figures.items():
                yield {**place, "product": product, "figure": name, **figure}
