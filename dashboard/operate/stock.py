"""The bales in stock, loading a truck, and each shipment's certificate."""

import math
import time as clock
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

import streamlit as st

from twin.core.bale import Bale
from twin.core.book import MAX_NAME, Lot, Shipment
from twin.core.entries import Entry
from twin.core.errors import InputError
from twin.core.readings import SHIPMENT
from twin.queries import shipments as queries
from twin.render import entries as words
from twin.render import trade
from twin.render.formatter import Formatter, between, counted, percent
from twin.render.markup import div
from twin.render.quality import bale_name, bale_name_by_id
from twin.render.verdicts import grade_name, grade_with_doubt
from twin.service import edits
from twin.service.stock import Stock, lot_of, shipment_of

from ..common.context import Context
from ..common.forms import Form, Proposal
from ..common.parts import distinct, downloads, draw, heading, kept, pick, table
from .frame import Frame
from .toolbar import Option

_ROWS = 12
_TRUCK_KG = 22_000.0  # Assumed.


def show(context: Context) -> None:
    frame, folder = Frame(context, instead_of_shift=Option.MONTH), context.data_folder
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
        load = _choose_load(frame, form := Form("shipment"), by_product)
        if context.may_write:
            _offer_shipping(frame, form, load, view.now["ts"])
        else:
            draw(div("small", "Viewers cannot make entries."))


def _offer_certificate(frame: Frame, stock: Stock, shipments: list[Shipment], ts: float) -> None:
    fmt = frame.fmt
    with st.container(key="panel-certificate", horizontal=True, vertical_alignment="bottom"):
        chosen = pick("Shipment", shipments[::-1], lambda each: trade.shipment_name(fmt, each))

        def files() -> Iterator[tuple[str, str, str]]:
            page = trade.certificate(chosen, queries.shipped(stock, chosen), fmt, ts)
            yield "To print", trade.certificate_name(chosen), page.html()

        downloads("Certificate", files)


class _Load(NamedTuple):
    lots: list[Lot]
    bales: list[Bale]
    gone: list[str]
    """The names of listed bales that someone else has shipped meanwhile."""


def _choose_load(frame: Frame, form: Form, by_product: dict[str, list[Bale]]) -> _Load:
    plant, fmt = frame.context.plant, frame.fmt
    with st.container(horizontal=True):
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
    mass_kg = (mass or 0.0) * fmt.ton_kg
    if not spec.bale_kg:
        return _Load([Lot(product, "", mass_kg)], [], [])
    own = {bale.lasting_id: bale for bale in by_product[product]}
    proposed = queries.proposed(spec, grades.get(wanted or ""), by_product[product], mass_kg)
    # The proposal stands while it is being checked, though more bales are made.
    key = form.key(f"bales {product} {wanted} {mass}")
    listed = st.session_state.get(key, [bale.lasting_id for bale in proposed])
    gone = [bale_name_by_id(plant, product, each) for each in listed if each not in own]
    st.session_state[key] = [each for each in listed if each in own]
    name = distinct(own, lambda each: trade.bale_choice(fmt, own[each])).__getitem__
    hint = "No bale in stock meets this grade"
    chosen = [own[each] for each in st.multiselect("Bales", own, None, name, key, placeholder=hint)]
    if chosen:
        _describe(fmt, product, chosen)
    return _Load(list(map(lot_of, chosen)), chosen, gone)


def _describe(fmt: Formatter, product: str, bales: list[Bale]) -> None:
    held = queries.content(fmt.plant, product, bales)
    purity, low, high = held.output.purity
    said = f"{counted(len(bales), 'bale')}, {fmt.mass(sum(bale.mass_kg for bale in bales), 2)}"
    if purity is not None:
        said += f", estimated purity {percent(purity)} ({between(low, high)} %)"
    grade = grade_with_doubt(fmt.plant.products[product], held.output)
    draw(div("about", ". ".join(filter(None, [said, grade])), data_figure="load"))
    with st.expander("Each bale"):
        draw(div("scroll", trade.bales(bales, fmt, with_ids=False).html(fmt)))


def _offer_shipping(frame: Frame, form: Form, load: _Load, ts: float) -> None:
    plant, fmt = frame.context.plant, frame.fmt
    with st.form(form.key("form"), border=False, enter_to_submit=False):
        row = st.container(horizontal=True)
        buyer = row.text_input("Buyer", "", MAX_NAME, form.key("buyer")).strip()
        number = row.text_input("Number (optional)", "", MAX_NAME, form.key("number")).strip()
        row = st.container(horizontal=True)
        day = row.date_input("Left on (or today)", None, key=form.key("day"))
        at = row.time_input("at (or now)", None, key=form.key("time"))

        def propose() -> Proposal:
            if load.gone:
                raise InputError(
                    f"bale {load.gone[0]} is shipped already; check the list, and try again"
                )
            now = fmt.local(ts)
            left = datetime.combine(day or now.date(), at or now.time(), plant.zone)
            left_ts = left.timestamp() if day or at else ts
            if left_ts > max(ts, clock.time()) + 60:
                raise InputError(f"{words.when(fmt, left_ts)} is in the future")
            if late := [bale_name(plant, bale) for bale in load.bales if bale.ts > left_ts + 60]:
                raise InputError(f"bale {late[0]} was made after {words.when(fmt, left_ts)}")
            reading = shipment_of(left_ts, buyer, load.lots, number or None)

            def entry(by: str) -> Entry:
                return Entry.new(SHIPMENT, buyer, left_ts, by, reading.value)._replace(
                    ref=reading.ref
                )

            said, folder = f"a shipment {words.what(fmt, entry(''))}", frame.context.data_folder
            return Proposal(lambda: frame.save(lambda by: edits.booked(folder, entry(by)), said))

        form.buttons({"Ship": propose})
    form.confirmation()
