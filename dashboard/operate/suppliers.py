"""Whose waste came, what it held and earned, and who is due a sample."""

import math
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import streamlit as st

from twin.core.errors import InputError
from twin.core.roles import Role
from twin.feeds.files.options import DateOrder, MassUnit, ReadOptions
from twin.queries import suppliers as queries
from twin.render import trade
from twin.render.formatter import DASH, sentence
from twin.render.markup import div
from twin.render.table import workbook
from twin.service import edits
from twin.service.importing import FileImport
from twin.stores.book import Book
from twin.stores.folder import DataFolder

from ..common import login
from ..common.context import Context
from ..common.forms import Form, Proposal
from ..common.parts import basis, downloads, draw, figure, heading, notice, panel, pick, table
from .frame import Frame
from .toolbar import Option

_TICKETS = 12
_ORDERS = {DateOrder.DMY: "Day first", DateOrder.MDY: "Month first"}


def show(context: Context) -> None:
    frame, folder = Frame(context, instead_of_shift=Option.MONTH), context.data_folder
    frame.strip()
    view, fmt = frame.view(), frame.fmt
    start, end = view.figures.period[1:3]
    end = math.inf if end > view.now["ts"] else end  # Tickets may be ahead of the readings.
    results = queries.suppliers(folder, start, end)
    found, floor_t = results["suppliers"], results["floor_t"]
    if found:
        received_kg = 1000 * sum(own["mass_t"] for own in found.values())
        loads = f"{sum(own['loads'] for own in found.values()):,} loads"
        counted = "from a stocktake" if results["floor_is_counted"] else "no stocktake yet"
        due = [name for name, own in found.items() if own["is_sample_due"]]
        figures = (
            figure(["Received", basis(True)], fmt.mass(received_kg), loads, "received"),
            figure(
                ["On the floor", basis(False)],
                DASH if floor_t is None else fmt.mass(1000 * floor_t, 0),
                counted,
                "floor",
            ),
            figure("Samples due", str(len(due)), ", ".join(due[:3]), "due"),
            div("figure", div("label", "Fed last", basis(False)), trade.feed_now(results) or DASH),
        )
        draw(panel("The tipping floor", trade.dirtiest(results), div("figures", figures)))
    draw(map(notice, results["warnings"]), table(trade.suppliers(results, fmt), fmt))
    left, right = st.columns(2)
    with left:
        if found:
            with st.container(key="panel-supplier"):
                chosen = pick("Supplier", found, str, width=340)
                draw(
                    table(trade.mix(results, fmt, chosen), fmt, bars="Share", classes="whole bare")
                )
        if context.may_write:
            _offer_import(folder)
    with right:
        if found:
            draw(table(trade.sampling(results, fmt), fmt))

        def samples() -> Iterator[tuple[str, str, bytes]]:
            own = trade.samples(queries.measured_samples(folder, start, end), fmt)
            yield "As CSV", "samples.csv", own.csv(fmt)
            yield "As a workbook", "samples.xlsx", workbook({"Samples": [own]}, fmt)

        downloads("Export the measured samples", samples)
        if found:
            tickets = trade.tickets(Book(folder).tickets(start, end), _TICKETS)
            draw(table(tickets, fmt, classes="whole"))
        if context.may_write:
            _offer_count(frame, folder)


def _offer_import(folder: DataFolder) -> None:
    form = Form("tickets")
    with st.container(key="panel-import"):
        draw(heading("Import tickets or shipments", "duplicates are skipped"))
        with st.form(form.key("form"), border=False, enter_to_submit=False):
            file = st.file_uploader("CSV or xlsx", key=form.key("file"))
            row, hint = st.container(horizontal=True), "Detect from the file"
            order = row.selectbox(
                "Dates", _ORDERS, None, _ORDERS.__getitem__, form.key("order"), placeholder=hint
            )
            unit = row.selectbox(
                "Masses",
                MassUnit,
                None,
                lambda u: u.replace("_", " "),
                form.key("unit"),
                placeholder=hint,
            )

            def save() -> str:
                if not file:
                    raise InputError("choose a file")
                options = ReadOptions(order, mass_unit=unit)
                return _imported(folder, file.name, file.getvalue(), options)

            form.buttons({"Import": lambda: Proposal(save)})
        form.confirmation()


def _imported(folder: DataFolder, name: str, content: bytes, options: ReadOptions) -> str:
    """Returns the import's report. It names the file without the scratch folder."""
    by = login.require(Role.OPERATOR).author
    name = "".join(c if c.isalnum() or c in " .-" else "_" for c in name)
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch, name[-80:].strip(" .") or "file")).write_bytes(content)
        try:
            own = FileImport(folder, path, by, options, only_book=True)
            for part in own.parts:
                folder.inbox.put(part)
        except InputError as error:
            raise InputError(str(error).replace(str(path), path.name)) from None
        return " ".join(sentence(s.replace(str(path), path.name)) for s in own.said()[:12])


def _offer_count(frame: Frame, folder: DataFolder) -> None:
    form, fmt = Form("stocktake"), frame.fmt
    with st.container(key="panel-stocktake"):
        draw(
            heading(
                "Stocktake of the tipping floor",
                "do one at each month's end, to check the feed scale",
            )
        )
        with st.form(form.key("form"), border=False, enter_to_submit=False):
            mass = st.number_input(
                f"Waste on the floor now, in {fmt.ton}",
                value=None,
                step=1.0,
                format="%g",
                key=form.key("mass"),
            )

            def save() -> str:
                if mass is None:
                    raise InputError("give the mass")
                make = partial(edits.stocktake, folder, kg := mass * fmt.ton_kg, None)
                return frame.save(make, f"{fmt.mass(kg)} on the floor")

            form.buttons({"Save the stocktake": lambda: Proposal(save)})
        form.confirmation()
