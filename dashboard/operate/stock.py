"""The bales in stock, loading a truck, and each shipment's certificate."""

import math
import time as clock
from collections import Counter
from collections.abc import Iterator
from datetime import datetime

import streamlit as st

from twin.core.bale import Bale
from twin.core.book import MAX_NAME, Lot, Shipment
from twin.core.entries import Entry
from twin.core.errors import InputError
from twin.core.readings import SHIPMENT
from twin.core.roles import Role
from twin.queries import shipments as queries
from twin.render import entries as words
from twin.render import trade
from twin.render.formatter import between, counted, percent
from twin.render.markup import div
from twin.render.verdicts import grade_name
from twin.service import edits
from twin.service.stock import Stock, lot_of, shipment_of
from twin.stores.folder import DataFolder

from ..common import login
from ..common.context import Context
from ..common.forms import Form, Proposal
from ..common.parts import downloads, draw, heading, kept, pick, table
from .frame import Frame
from .toolbar import Option

_ROWS = 12
_TRUCK_KG = 22_000.0  # Assumed.


def show(context: Context) -> None:
    frame, folder = Frame(context, instead_of_shift=Option.MONTH), context.folder
    assert folder, "an exercise has no such page"
    frame.strip()
    view, fmt, stock = frame.view(), frame.fmt, Stock(folder)
    start, end = view.figures.period[1:3]
    by_product = stock.by_product()
    shipments = stock.book.shipments(start, math.inf if end > view.now["ts"] else end)
    left, right = st.columns(2)
    with left:
        draw(table(trade.stock(by_product, fmt), fmt, classes="whole"))
        draw(table(trade.shipments(shipments, fmt, _ROWS), fmt, classes="whole"))
        if shipments:
            _offer_certificate(frame, stock, shipments, view.now["ts"])
    with right, st.container(key="panel-loading"):
        draw(heading("Load a truck", "correct a shipment under Entries"))
        _loading(frame, folder, by_product, view.now["ts"])


def _offer_certificate(frame: Frame, stock: Stock, shipments: list[Shipment], ts: float) -> None:
    fmt = frame.fmt
    with st.container(key="panel-certificate", horizontal=True, vertical_alignment="bottom"):
        chosen = pick("Shipment", shipments[::-1], lambda each: trade.shipment_name(fmt, each))

        def files() -> Iterator[tuple[str, str, str]]:
            page = trade.certificate(chosen, queries.shipped(stock, chosen), fmt, ts)
            yield "To print", trade.certificate_name(chosen), page.html()

        downloads("Certificate", files)


def _loading(
    frame: Frame, folder: DataFolder, by_product: dict[str, list[Bale]], ts: float
) -> None:
    plant, fmt, form = frame.context.plant, frame.fmt, Form("shipment")
    row = st.container(horizontal=True)
    with row:
        product = pick("Product to ship", plant.products, plant.label, **kept("shipped product"))
        spec = plant.products[product]
        grades, wanted = {grade.name: grade for grade in spec.grades}, None
        if spec.bale_kg:
            names = [*grades, None]
            made = Counter(bale.grade for bale in by_product[product]).most_common(1)
            first = names.index(made[0][0]) if made and made[0][0] in names else 0
            key = f"buyer's grade {product}"
            wanted = pick(
                "Buyer's grade", names, lambda g: grade_name(g) if g else "Any", first, key=key
            )
        label = f"{'Up to' if spec.bale_kg else 'Net mass'}, in {fmt.ton}"
        usual = round(_TRUCK_KG / fmt.ton_kg) * 1.0 if spec.bale_kg else None
        mass = st.number_input(label, value=usual, step=1.0, format="%g", key=form.key(label))
    lots = [Lot(product, "", (mass or 0.0) * fmt.ton_kg)]
    chosen, gone = list[Bale](), list[str]()
    if spec.bale_kg:
        own = {bale.lasting_id: bale for bale in by_product[product]}
        load = queries.proposed(
            spec, grades.get(wanted or ""), by_product[product], lots[0].mass_kg
        )
        # The proposal stands while it is being checked, though more bales are made.
        key = form.key(f"bales {product} {wanted} {mass}")
        listed = st.session_state.get(key, [bale.lasting_id for bale in load])
        gone = [each for each in listed if each not in own]
        st.session_state[key] = [each for each in listed if each in own]
        hint = "None in stock meets this grade"
        chosen = [own[each] for each in st.multiselect("Bales", own, key=key, placeholder=hint)]
        lots = list(map(lot_of, chosen))
        if chosen:
            held = queries.content(plant, product, chosen)
            purity, low, high = held.output.purity
            said = (
                f"{counted(len(chosen), 'bale')}, {fmt.mass(sum(lot.mass_kg for lot in lots), 2)}"
            )
            if purity is not None:
                said += f", estimated purity {percent(purity)} ({between(low, high)} %)"
            draw(
                div(
                    "about",
                    ". ".join(filter(None, [said, trade.load_grade(fmt, product, held)])),
                    data_figure="load",
                )
            )
            with st.expander("Each bale"):
                draw(div("scroll", trade.bales(chosen, fmt).html(fmt)))
    if not frame.context.may_write:
        draw(div("small", "Viewers cannot make entries."))
        return
    with st.form(form.key("form"), border=False, enter_to_submit=False):
        row = st.container(horizontal=True)
        buyer = row.text_input("Buyer", "", MAX_NAME, form.key("buyer")).strip()
        number = row.text_input("Number (optional)", "", MAX_NAME, form.key("number")).strip()
        row = st.container(horizontal=True)
        day = row.date_input("Left on (or today)", None, key=form.key("day"))
        at = row.time_input("at (or now)", None, key=form.key("time"))

        def propose() -> Proposal:
            if gone:
                raise InputError(
                    f"bale {gone[0]} is shipped already; check the list, and try again"
                )
            now, left_ts = fmt.local(ts), ts
            if day or at:
                left_ts = datetime.combine(
                    day or now.date(), at or now.time(), plant.zone
                ).timestamp()
            if left_ts > max(ts, clock.time()) + 60:
                raise InputError(f"{words.when(fmt, left_ts)} has not come yet")
            if late := [bale.lasting_id for bale in chosen if bale.ts > left_ts + 60]:
                raise InputError(f"bale {late[0]} was made after {words.when(fmt, left_ts)}")
            reading = shipment_of(left_ts, buyer, lots, number or None)

            def save() -> str:
                by = login.require(Role.OPERATOR).author
                entry = Entry.new(SHIPMENT, buyer, left_ts, by, reading.value)._replace(
                    ref=reading.ref
                )
                folder.inbox.put(edits.booked(folder, entry))
                return words.confirmation(f"a shipment {words.what(fmt, entry)}", entry, None)

            return Proposal(save)

        form.buttons({"Ship": propose})
    form.confirmation()
