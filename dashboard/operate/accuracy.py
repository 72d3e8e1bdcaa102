"""How far to trust the twin: its predictions against the audits."""

import streamlit as st

from twin.queries import accuracy
from twin.render import charts, quality, trust
from twin.render.markup import div

from ..common.context import Context
from ..common.parts import draw, heading, kept, pick, table
from .frame import Frame, View
from .toolbar import Option

_ROWS = 100


def show(context: Context) -> None:
    frame = Frame(context, instead_of_shift=Option.MONTH)
    plant = frame.fmt.plant
    frame.strip()
    frame.live(
        lambda view: draw(
            table(view.table(trust.scores, trust.TWIN_ERROR), view.fmt, classes="whole")
        ),
        10,
    )
    if products := [name for name, spec in plant.products.items() if spec.targets]:
        with st.container(key="panel-predictions"):
            product = pick("Product", products, plant.label, width=340, **kept("scored product"))
            frame.live(lambda view: _charts(view, product), 10)
    frame.live(lambda view: draw(table(quality.audits(view.figures, _ROWS), view.fmt)), 10)


def _charts(view: View, product: str) -> None:
    fmt, card = view.fmt, accuracy.scorecard(view.figures, product)
    if len(card.audits) < 2:
        draw(div("calm", "Too few audits in this period for a chart. Enter them under Quality."))
        return
    found = [(audit.ts, audit.found) for audit in card.audits]
    over = f"over the last {accuracy.RUNNING_OVER} audits"
    errors = charts.errors(fmt, card.running("error"), card.running("naive_error"))
    halves = [div("", heading("Mean error, in percentage points", over), errors)]
    if card.summary()["held"] is not None:
        held = charts.trend(
            fmt,
            card.running("held"),
            name="Within",
            limits={"Target": 0.9},
            is_share=True,
            height_em=9,
        )
        halves.append(div("", heading("Audits within the 90 % interval", over), held))
    draw(
        heading("Purity, predicted and found"),
        charts.trend(fmt, card.predictions(), name="Predicted", audits=found, is_share=True),
        div("halves", halves),
    )
