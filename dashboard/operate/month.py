"""A month's balance and figures, and its closing."""

from collections.abc import Iterator

import streamlit as st

from twin.core.roles import Role
from twin.queries.month import Month, months
from twin.queries.periods import Periods
from twin.render import month as render
from twin.render.formatter import Formatter, sentence
from twin.render.markup import Flagged, div
from twin.stores.folder import DataFolder

from ..common import login
from ..common.context import Context
from ..common.forms import Form, Proposal
from ..common.parts import downloads, draw, figure, heading, notice, panel, pick, table
from . import toolbar


def show(context: Context) -> None:
    folder = context.data_folder
    if not context.series.span("line"):
        draw(notice("No reading has arrived yet, so there is no month to show."))
        return
    fmt = Formatter(context.plant, toolbar.short_tons(context))
    top = st.container(key="panel-month")
    row = top.container(horizontal=True, vertical_alignment="bottom")
    with row:
        month = Month(
            folder, pick("Month", months(Periods.of_folder(folder, context.plant)), str, width=200)
        )
        is_revised = bool(month.closing) and st.toggle("As revised")
        shown = render.Shown.of(month, fmt, is_revised)

        def files() -> Iterator[tuple[str, str, str | bytes]]:
            yield "To print", f"month-{month.name}.html", shown.report().html()
            yield "As a workbook", f"month-{month.name}.xlsx", shown.workbook()

        downloads("Report", files)
    results, revisions = shown.results, shown.revisions
    with top:
        figures = (
            figure(k, v, name=k.partition(",")[0].lower())
            for k, v in render.key_figures(results, fmt).items()
        )
        said = [
            notice(each.text) if isinstance(each, Flagged) else div("about", each)
            for each in render.findings(results, fmt)
        ]
        if revisions and revisions.rows:
            said.append(
                notice("The record has been corrected since the closing. See Revisions, below.")
            )
        draw(
            heading(month.period.name, shown.state),
            div("figures", figures),
            div("findings", said, data_figure="verdict"),
        )
        _offer_closing(context, folder, month, shown)
    left, right = st.columns([1, 1.8])
    with left:
        draw(table(render.balance(results), fmt, classes="whole"))
    with right:
        draw(table(render.products(results), fmt, classes="whole"))
    if trends := list(render.trends(results, fmt)):
        draw(
            panel(
                "Trends",
                "estimated; only the time without feed is measured",
                div("halves quarters", trends),
            )
        )
    for own in filter(
        None,
        (
            *render.groups(results, fmt),
            render.days(results),
            render.maintenance(results),
            revisions,
        ),
    ):
        draw(table(own, fmt))


def _offer_closing(context: Context, folder: DataFolder, month: Month, shown: render.Shown) -> None:
    form = Form("closing")
    if why := month.why_open() or (
        not context.visitor.role.includes(Role.ENGINEER) and "only an engineer can close a month"
    ):
        draw(div("small", None if month.closing else sentence(why)))
    else:
        with st.form(form.key("form"), border=False, enter_to_submit=False):

            def save() -> str:
                folder.inbox.put(entry := month.close(login.require(Role.ENGINEER).author))
                return f"Saved as entry {entry.id}. To open the month again, withdraw that entry."

            doubts = [] if shown.results["balance"]["closes"] else ["the balance does not close"]
            form.buttons({"Close the month": lambda: Proposal(save, doubts)})
    form.confirmation()
