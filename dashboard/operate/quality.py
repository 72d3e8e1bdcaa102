"""One product's trends, contaminants, bales and audits, and the materials that are lost."""

from datetime import date, datetime, time, timedelta

import streamlit as st

from twin.core.readings import Reading
from twin.render import handover, quality, trends, verdicts
from twin.render.formatter import DASH, Formatter, between, number, percent

from ..common import charts
from ..common.context import Context
from ..common.parts import Part, basis, div, draw, figure, heading, kept, pick, plain, table
from .frame import Frame, View

_ROWS = 100


def show(context: Context) -> None:
    frame, plant = Frame(context), context.plant
    frame.strip()
    left, right = st.columns([2.5, 1])
    with left:
        with st.container(key="panel-trends"):
            product = pick("Product", plant.products, plant.label, width=340, **kept("product"))
            frame.live(lambda view: draw(div("figures", _figures(view, product))), 2)
            frame.live(lambda view: _trends(view, product), 4)
        frame.live(lambda view: _causes(view, product), 10)
    with right:
        with st.container(key="panel-audit"):
            _audit_form(frame, product)
        frame.live(lambda view: draw(table(quality.audits(view.trends, 20), view.words)), 2)
        if plant.products[product].bale_kg:
            with st.container(key="panel-ticket"):
                frame.live(lambda view: _ticket(view, product), 10)


def _figures(view: View, name: str) -> Part:
    words, made, spec = view.words, view.figures.products[name], view.words.plant.products[name]
    now = view.now["products"].get(name, {}) if view.is_live else {}
    other = view.other and view.other.products[name]

    def share(label: str, of: dict[str, float], which: str, key: str) -> Part:
        note = between(of[f"{which}_low"], of[f"{which}_high"])
        note = f"against {percent(other[which])}" if other else note
        return figure([label, basis(False)], percent(of[which]), note, key)

    against = f"against {words.mass(other['mass_kg'])}" if other else None
    shown = [figure(["Made", basis(False)], words.mass(made["mass_kg"]), against, "mass")]
    if spec.targets:
        shown += [share(which.title(), made, which, which) for which in ("purity", "recovery")]  # type: ignore[misc]
    if spec.targets and now:
        shown.insert(0, share("Purity now", now, "purity", "purity_now"))  # type: ignore[arg-type]
    if spec.fuel:
        fuel = view.figures.fuel(name)
        limit = fuel["limited_by"] and f"limited by {fuel['limited_by'].replace('_', ' ')}"
        heat = DASH if fuel["lhv_mj_kg"] is None else f"{fuel['lhv_mj_kg']:.1f} MJ/kg"
        moist = f"as received, at {percent(fuel['moisture'], 0)} moisture"
        shown += [
            figure(["EN 15359", basis(False)], fuel["label"], limit, "class"),
            figure(["Heating value", basis(False)], heat, moist, "heat"),
        ]
    if spec.bale_kg:
        shown.append(figure("Bales", number(made["bales"]), f"{made['bales_off_grade']} off grade"))
    value = view.figures.money["product_values"][name]
    return [*shown, figure(["Value", basis(False)], words.money(value))]


def _trends(view: View, name: str) -> None:
    words, spec = view.words, view.words.plant.products[name]
    if not spec.targets:
        output = view.compared(lambda figures: trends.output_tph(figures, name))
        draw(charts.trend(words, *output, name="Output"))
        return
    limits = {verdicts.grade_name(g.name): g.min_purity for g in spec.grades if g.min_purity}
    audits = [(a["ts"], a["purity"]) for a in view.trends.events("audit", name) if "purity" in a]
    purity = view.compared(lambda figures: trends.quality(figures, name, "purity", 240))
    recovery = view.compared(lambda figures: trends.quality(figures, name, "recovery", 60))
    draw(
        charts.trend(words, *purity, name="Purity", is_share=True, limits=limits, audits=audits),
        charts.trend(words, *recovery, name="Recovery, over 15 min", is_share=True, height_em=8),
    )


def _causes(view: View, name: str) -> None:
    words, figures, other = view.words, view.figures, view.other
    spoilt = quality.contaminants(figures, name)
    spoilt = spoilt.beside(other and quality.contaminants(other, name), "Share")
    lost = quality.losses(figures).beside(other and quality.losses(other), "Cost")
    is_baled = words.plant.products[name].bale_kg
    draw(
        div(
            "stack",
            table(spoilt, words, bars="Share", classes="whole"),
            table(lost, words, bars="Cost", classes="whole"),
            table(quality.bales(figures, name, _ROWS), words) if is_baled else None,
        )
    )


def _ticket(view: View, product: str) -> None:
    words = view.words
    bales = {bale["id"]: bale for bale in view.figures.events("bale", product, _ROWS)}
    draw(heading("Bale ticket", "to print" if bales else "no bale in this period"))
    if bales:
        names = {key: quality.bale_name(words.plant, bale) for key, bale in bales.items()}
        chosen = pick("Bale", bales, names.__getitem__, key=f"bale of {product}")
        ticket = handover.ticket(bales[chosen], words).html()
        st.download_button("Download ticket", ticket, "bale.html", "text/html", on_click="ignore")


def _audit_form(frame: Frame, product: str) -> None:
    plant, words = frame.context.plant, frame.words
    draw(heading(f"Enter an audit of {plant.label(product)}", f"sorted sample, in {words.kilo}"))
    if not frame.context.may_write:
        draw(div("small", "Viewers cannot make entries."))
        return
    spec, serial = plant.products[product], st.session_state.get("audits entered", 0)
    with st.form("audit", border=False, enter_to_submit=False):
        amounts = {}
        ordered = sorted(plant.materials, key=lambda m: m not in spec.targets + spec.accepts)
        for number_in_form, material in enumerate(ordered):
            if number_in_form % 2 == 0:
                row = st.container(horizontal=True)
            label, key = plain(plant.material_label(material)), f"audit {serial} {material}"
            amounts[material] = row.number_input(label, 0.0, 1e6, None, 0.1, "%.2f", key=key)
        row = st.container(horizontal=True)
        day = row.date_input("Taken on (or today)", None, key=f"audit day {serial}")
        clock = row.time_input("at (or now)", None, key=f"audit time {serial}")
        bale = st.text_input("From bale number (optional)", max_chars=80, key=f"bale {serial}")
        if st.form_submit_button("Enter audit", type="primary"):
            now_ts = frame.context.status()["now"]["ts"]
            kg = {m: amount * words.kilo_kg for m, amount in amounts.items() if amount}
            ts = _taken_ts(words, now_ts, day, clock)
            if ts is None:
                st.error("Give the time of the sample too.")
            elif ts > max(now_ts, datetime.now(plant.zone).timestamp()) + 60:
                st.error("That time has not come yet.")
            elif frame.enter(Reading(ts, product, "audit", kg, bale.strip() or None)):
                # New keys empty the form. A refused entry keeps all that was typed.
                st.session_state["audits entered"] = serial + 1
                st.session_state["audit said"] = f"Entered {words.weight(sum(kg.values()))}."
                st.rerun()
    if said := st.session_state.pop("audit said", None):
        st.info(said)


def _taken_ts(
    words: Formatter, now_ts: float, day: date | None, clock: time | None
) -> float | None:
    """A time without a day is the last such time, so that a night shift need not think."""
    now = words.local(now_ts)
    if clock is None:
        return now_ts if day in (None, now.date()) else None
    taken = datetime.combine(day or now.date(), clock, words.plant.zone)
    if day is None and taken > now + timedelta(hours=1):
        taken -= timedelta(days=1)
    return taken.timestamp()
