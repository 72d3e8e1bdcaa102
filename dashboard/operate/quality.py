"""One product's trends, contaminants, bales and audits, and the materials that are lost."""

import streamlit as st

from twin.queries import trends
from twin.queries.figures import Figures
from twin.render import advice as words
from twin.render import charts, handover, quality, verdicts
from twin.render.formatter import DASH, between, number, percent
from twin.render.markup import Part, div

from ..common.context import Context
from ..common.parts import basis, draw, figure, heading, kept, pick, table
from . import advice, audit_form
from .frame import Frame, KeyFigure, View

_ROWS = 100


def show(context: Context) -> None:
    frame = Frame(context)
    plant = frame.fmt.plant
    frame.strip()
    left, right = st.columns([2.5, 1])
    with left:
        with st.container(key="panel-trends"):
            product = pick("Product", plant.products, plant.label, width=340, **kept("product"))
            frame.live(lambda view: draw(div("figures", _figures(view, product))), 2)
            frame.live(lambda view: draw(_next_step(context, view, product)), 2)
            frame.live(lambda view: _trends(view, product), 4)
        frame.live(lambda view: draw(table(quality.audits(view.trends, _ROWS), view.fmt)), 2)
        frame.live(lambda view: _causes(view, product), 10)
        if plant.products[product].bale_kg:
            with st.container(key="panel-ticket"):
                frame.live(lambda view: _ticket(view, product), 10)
    with right, st.container(key="panel-audit"):
        audit_form.show(frame, product)


def _figures(view: View, name: str) -> Part:
    fmt, made, spec = view.fmt, view.figures.products[name], view.fmt.plant.products[name]

    def compared(figures: Figures) -> dict[str, KeyFigure]:
        own = figures.products[name]
        found = {"mass": KeyFigure("Made", fmt.mass(own.mass_kg))}
        if spec.targets:
            for key, (share, low, high) in (("purity", own.purity), ("recovery", own.recovery)):
                found[key] = KeyFigure(key.capitalize(), percent(share), between(low, high))
        return found

    shown = list(view.key_figures(compared))
    if spec.targets and view.is_live and (now := view.now["products"].get(name)):
        note = between(now["purity_low"], now["purity_high"])
        if view.other:
            note = f"against {percent(view.other.products[name].purity.value)}"
        label = ["Purity now", basis(False)]
        shown.insert(0, figure(label, percent(now["purity"]), note, "purity_now"))
    if spec.fuel:
        fuel = view.figures.fuel(name)
        limit = fuel["limited_by"] and f"limited by {fuel['limited_by'].replace('_', ' ')}"
        heat = DASH if fuel["lhv_mj_kg"] is None else f"{fuel['lhv_mj_kg']:.1f} MJ/kg"
        moist = f"as received, at {percent(fuel['moisture'], 0)} moisture"
        shown += [
            figure(["ISO 21640", basis(False)], fuel["label"], limit, "class"),
            figure(["Heating value", basis(False)], heat, moist, "heat"),
        ]
    if spec.bale_kg:
        shown.append(figure("Bales", number(made.bales), f"{made.bales_off_grade} off grade"))
    worth = view.figures.money["product_values"][name]
    return [*shown, figure(["Value", basis(False)], fmt.money(worth))]


def _next_step(context: Context, view: View, name: str) -> Part:
    own = {key: product for key, product in view.now["products"].items() if key == name}
    return map(advice.step_card, words.next_steps(view.fmt, advice.current(context, view), own))


def _trends(view: View, name: str) -> None:
    fmt, spec = view.fmt, view.fmt.plant.products[name]
    if not spec.targets:
        output = view.compared(lambda figures: trends.output_tph(figures, name))
        draw(charts.trend(fmt, *output, name="Output"))
        return
    limits = {verdicts.grade_name(g.name): g.min_purity for g in spec.grades if g.min_purity}
    audits = [(a.ts, a.purity) for a in view.trends.audits(name) if a.purity is not None]
    purity = view.compared(lambda figures: trends.purity(figures, name, 240))
    recovery = view.compared(lambda figures: trends.recovery(figures, name, 60))
    draw(
        charts.trend(fmt, *purity, name="Purity", is_share=True, limits=limits, audits=audits),
        charts.trend(fmt, *recovery, name="Recovery, over 15 min", is_share=True, height_em=8),
    )


def _causes(view: View, name: str) -> None:
    fmt, figures = view.fmt, view.figures
    found = view.table(lambda figures: quality.contaminants(figures, name), "Share")
    lost = view.table(quality.losses, "Cost")
    tables = [table(found, fmt, "Share", "whole"), table(lost, fmt, "Cost", "whole")]
    if fmt.plant.products[name].bale_kg:
        tables.append(table(quality.bales(figures, name, _ROWS), fmt))
    draw(div("stack", tables))


def _ticket(view: View, product: str) -> None:
    fmt = view.fmt
    bales = {bale.id: bale for bale in view.figures.bales(product, _ROWS)}
    draw(heading("Bale ticket", "to print" if bales else "no bale in this period"))
    if bales:
        names = {key: quality.bale_name(fmt.plant, bale) for key, bale in bales.items()}
        chosen = pick("Bale", bales, names.__getitem__, key=f"bale of {product}")
        ticket = handover.ticket(bales[chosen], fmt).html()
        name = handover.ticket_name(bales[chosen])
        st.download_button("Download ticket", ticket, name, "text/html", on_click="ignore")
