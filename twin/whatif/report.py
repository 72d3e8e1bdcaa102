"""A what-if as a file: a page to print, a table for a spreadsheet, or JSON."""

import io
import json

import pandas as pd

from twin.render.formatter import Formatter, sentence
from twin.render.page import Flagged, Page
from twin.stores.export import write_csv
from twin.whatif import plots
from twin.whatif import summary as told
from twin.whatif.comparison import PRODUCT, Json


def exported(words: Formatter, result: Json, suffix: str) -> bytes:
    if suffix == ".html":
        return page(words, result).html().encode()
    if suffix == ".json":
        return json.dumps(result, indent=2, allow_nan=False).encode()
    file = io.BytesIO()
    write_csv(pd.DataFrame(told.records(result)), file)
    return file.getvalue()


def page(words: Formatter, result: Json) -> Page:
    plant, product = words.plant, plots.telling_product(result)
    about = f"{plant.title or plant.name}. {told.about(words, result)}."
    report = Page(result["title"] or "What-if", about)
    report.bullets(map(sentence, result["changes"] or ["nothing is changed"]))
    report.heading(result["answer"], 3)
    for warning in result["warnings"]:
        report.paragraph(Flagged(warning))
    if "tuning" in result:
        report.heading("What was tried")
        report.plot(plots.trade(words, result, product), plots.TRADE_CAPTION)
        report.table(*told.tuning_table(words, result))
    report.heading("Baseline and variant")
    report.table(*told.line_table(words, result))
    report.note(told.METHOD)
    report.plot(plots.overlay(words, result, product), "The mean of all runs.")
    report.heading("Products")
    for key in PRODUCT:
        if (table := told.product_table(words, result, key)).rows:
            report.table(*table)
    report.heading("How well the baseline matches")
    report.paragraph(told.match_sentence(result))
    if result["match"]:
        report.table(*told.match_table(words, result))
    return report
