"""A study's report: the front, the ranking, the trials and the leaders' flowsheets."""

from textwrap import wrap

import numpy as np
import plotly.graph_objects as go

from twin.accounts.kpis import balance_results
from twin.core.readings import FEED
from twin.model.balance import solve
from twin.model.plant import Plant
from twin.planning.layouts.batch import Feasibility
from twin.planning.layouts.review import Review
from twin.planning.layouts.search import PLOTTED, ScoredLayouts
from twin.queries.flows import steady_flows
from twin.render import palette
from twin.render.flowsheet import Note, flowsheet
from twin.render.markup import plot_text
from twin.render.page import Page

_MOST_OF_FRONT = 15
_MARKERS = {
    "Outside the limits": {"color": palette.LINE, "symbol": "x-thin-open", "size": 5},
    "Candidates": {"color": palette.MUTED, "size": 5, "opacity": 0.55},
    "Front": {"color": palette.BLUE, "size": 9},
    "Leaders": {"color": palette.INK, "size": 15, "symbol": "circle-open"},
}


def report(review: Review) -> Page:
    study, findings = review.study, review.findings
    page = Page(study.title, f"Layout search. Every figure is an estimate. {review.tally}")
    page.paragraph(review.advice)
    trials = list(review.trials())
    page.bullets(f"{heading}: {finding}" for heading, finding, _ in trials)
    if review.leaders:
        best = zip(study.figures[:5], findings.ranking.values[0], strict=False)
        page.tiles((figure.heading, figure.shown(value)) for figure, value in best)
    if study.evaluator.limits:
        page.note(f"Limits: {'; '.join(limit.description for limit in study.evaluator.limits)}.")
    if len(study.figures) > 1 and len(findings.sample.numbers):
        page.heading("The trade-off")
        caption = "The Pareto front: no other candidate is better in all objectives."
        if len(findings.sample.numbers) == PLOTTED:
            caption += f" The grey points are a sample of {PLOTTED:,}."
        page.plot(front_plot(review), f"{caption} The worst may lie outside the plot.")
    if not review.leaders:
        return page
    if len(study.objectives) > 1:
        count = len(findings.front.numbers)
        picks = np.unique(np.linspace(0, count - 1, _MOST_OF_FRONT).round().astype(int))
        _candidates(page, review, findings.front.take(picks))
        if count > len(picks):
            page.note(f"These are {len(picks)} of the {count:,} candidates on the front.")
    page.heading("Ranking")
    _candidates(page, review, findings.ranking.take(slice(max(10, len(review.leaders)))))
    ports = " A sorter's first destination takes what it selects." if study.file.routing else ""
    page.note(
        "In steady state, with clean machines. Of candidates that tie on all objectives, only the "
        f"cheapest is listed.{ports}"
    )
    for heading, finding, table in trials:
        page.heading(heading)
        page.paragraph(finding)
        page.table(table)
    page.heading("The leaders")
    for rank, leader in enumerate(review.leaders):
        page.heading(f"{rank + 1}. Candidate {findings.ranking.numbers[rank] + 1}", level=3)
        page.svg(_drawn(leader.plant, numbered=bool(study.file.routing)))
    page.note("To get any of them as a plant file: twin optimize STUDY --candidate N --export FILE")
    return page


def _candidates(page: Page, review: Review, rows: ScoredLayouts) -> None:
    table, layouts = review.table(rows), (review.layout(rows, n) for n in range(len(rows.numbers)))
    page.table(table.inserted(len(table.columns), "Layout", layouts))


def _drawn(plant: Plant, numbered: bool) -> str:
    balance = solve(plant)
    results = balance_results(plant, balance)
    notes = {FEED: Note(text=f"{results['feed_tph']:.3g} t/h")}
    for slot, name in enumerate(plant.units, start=1):
        load_tph = results["units"][name]["load_tph"]
        notes[name] = Note(text=f"[{slot}] " * numbered + f"{load_tph:.3g} t/h")
    for name, product in results["products"].items():
        purity = product["purity"]
        digits = 3 if purity and 0.999 < purity < 1 else 1
        pure = "" if purity is None else f", {100 * purity:.{digits}f} %"
        notes[name] = Note(text=f"{product['rate_tph']:.3g} t/h{pure}")
    return flowsheet(plant, notes, steady_flows(plant, balance), columns=6)


def front_plot(review: Review) -> go.Figure:
    """The first figure against the second, framed on the candidates that matter."""
    study, findings = review.study, review.findings
    up, across = study.figures[:2]
    sample, leaders = findings.sample, findings.ranking.take(slice(len(review.leaders)))
    inside = sample.verdicts == Feasibility.WITHIN_LIMITS
    line = "lines+markers" if len(study.objectives) == 2 else "markers"
    plot = go.Figure(layout={"height": 460, "showlegend": True})
    for name, rows, mode in (
        ("Outside the limits", sample.take(~inside), "markers"),
        ("Candidates", sample.take(inside), "markers"),
        ("Front", findings.front, line),
        ("Leaders", leaders, "markers"),
    ):
        rows = rows.take(np.isfinite(rows.values[:, :2]).all(axis=1))
        plot.add_scatter(
            x=across.scale * rows.values[:, 1],
            y=up.scale * rows.values[:, 0],
            text=[_hover(review, rows, at) for at in range(len(rows.numbers))],
            hovertemplate="%{text}<br>%{y:.5~r} against %{x:.5~r}<extra></extra>",
            name=name,
            mode=mode,
            marker=_MARKERS[name],
            line={"width": 1.5, "color": palette.BLUE},
        )
    good, others = leaders.joined(findings.front), sample.take(inside if inside.any() else ~inside)
    for column, axis in enumerate((plot.layout.yaxis, plot.layout.xaxis)):
        figure = study.figures[column]
        frame = _frame(good.values[:, column], others.values[:, column], figure.better)
        axis.title = plot_text(figure.heading)
        axis.range = frame and [figure.scale * end for end in frame]
    return plot


def _frame(good: np.ndarray, others: np.ndarray, better: int) -> list[float] | None:
    """A range with all of ``good``, and the better half of the others."""
    good, others = good[np.isfinite(good)], others[np.isfinite(others)]
    if not (good.size and others.size):
        return None
    ends = [*good, *np.quantile(others, [0.5, 1.0 if better > 0 else 0.0])]
    low, high = min(ends), max(ends)
    return [low - 0.08 * (high - low), high + 0.08 * (high - low)] if high > low else None


def _hover(review: Review, rows: ScoredLayouts, at: int) -> str:
    lines = [f"Candidate {rows.numbers[at] + 1}", *wrap(review.layout(rows, at), 60)]
    return "<br>".join(map(plot_text, lines))
