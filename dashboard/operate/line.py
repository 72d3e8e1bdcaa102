"""The flowsheet, the flows of material, and one unit in detail."""

from collections import defaultdict

import streamlit as st

from twin.accounts.cost import ratio
from twin.core.readings import FEED
from twin.queries import curves
from twin.render import downtime, quality, trends, verdicts
from twin.render.flowsheet import Note, flowsheet
from twin.render.formatter import DASH, DOT, percent, span
from twin.render.sankey import sankey
from twin.render.verdicts import Level, Verdict

from ..common import charts
from ..common.context import Context
from ..common.parts import (
    Html,
    Part,
    badge,
    basis,
    div,
    draw,
    figure,
    heading,
    kept,
    panel,
    pick,
    plot,
)
from .frame import Frame, View

_LEVELS: dict[str, Level] = {"down": "alarm", "clogged": "alarm", "blocked": "warning"}
_UNITS_ACROSS_A_TABLET = 10


def show(context: Context) -> None:
    frame, plant = Frame(context), context.plant
    frame.strip()
    frame.live(_flowsheet, 2)
    with st.container(key="panel-unit"):
        sorters = sorted(plant.units, key=lambda name: len(plant.units[name].ports) < 2)
        unit = pick("Unit", sorters, plant.label, width=340, **kept("unit"))
        frame.live(lambda view: _unit(view, unit), 10)
    with st.container(key="panel-sankey"):
        names = {"": "All materials"} | {m: plant.material_label(m) for m in plant.materials}
        with st.container(horizontal=True, vertical_alignment="bottom"):
            material = pick("Flows of", names, names.__getitem__, width=340, **kept("material"))
            st.button("Bring up to date")
        _sankey(frame.view(), material or None)  # Once, since Plotly would blink at a refresh.


def _flowsheet(view: View) -> None:
    plant, flows = view.words.plant, defaultdict[tuple[str, str], float](float)
    for (name, port), kg in quality.port_flows(view.trends).items():
        unit = plant.units[name]
        flows[name, unit.destinations[unit.ports.index(port)]] += sum(kg.values())
    widths = {(FEED, plant.feed.to): view.trends.line["feed_kg"], **flows}
    notes = _notes_now(view) if view.is_live else _notes_of_period(view)
    states = view.now["units"] if view.is_live else {}
    balers = [
        badge(Verdict(f"{plant.label(name)}: {state}", _LEVELS.get(state, "normal")))
        for name in plant.balers
        if (state := states.get(name, {}).get("state", "").replace("starved", "waiting"))
    ]
    what = "Now" if view.is_live else "Means while the line ran"
    note = f"{what}. Loads are estimated. A bar is a buffer or a bunker."
    sheet = [
        div(f"sheet {screen}", Html(flowsheet(plant, notes, widths, columns=columns)))
        for screen, columns in (("wide", 10), ("narrow", 5))
    ]
    draw(panel("Flowsheet", note, sheet, div("chips", balers)))


def _notes_now(view: View) -> dict[str, Note]:
    words, now = view.words, view.now
    is_fed = now["line"]["state"] != "silent"
    notes = {FEED: Note(text=words.rate(now["line"]["feed_tph"])) if is_fed else Note("unknown")}
    for name, unit in now["units"].items():
        load = words.rate(unit.get("load_tph", 0.0)) if unit["state"] == "running" else ""
        notes[name] = Note(unit["state"], load, unit.get("level"))
    for name in words.plant.products.keys() & now["products"].keys():
        product = now["products"][name]
        verdict = verdicts.grade(words.plant, name, product)
        state = verdict.level if verdict and verdict.level != "normal" else None
        said = [
            words.rate(product["rate_tph"]),
            product["purity"] and percent(product["purity"], 0),
        ]
        notes[name] = Note(state, DOT.join(filter(None, said)), product["level"])
    return notes


def _notes_of_period(view: View) -> dict[str, Note]:
    figures = view.figures
    kg = {name: unit["passed_kg"] for name, unit in figures.sums("unit").items()}
    kg |= {name: made["mass_kg"] for name, made in figures.products.items()}
    return {
        name: Note(text=view.words.rate(ratio(3.6 * mass_kg, figures.line["feeding_s"]) or 0.0))
        for name, mass_kg in (kg | {FEED: figures.line["feed_kg"]}).items()
    }


def _unit(view: View, name: str) -> None:
    words, plant, sums = view.words, view.words.plant, view.figures.sums("unit")[name]
    spec, now = plant.units[name], view.now["units"].get(name, {}) if view.is_live else {}
    load_tph = now.get("load_tph", ratio(3.6 * sums["passed_kg"], sums["running_s"]))
    wear = now.get("wear", ratio(sums["wear"], sums["samples"]))
    used = downtime.utilisation(view.figures, name)
    shown: list[Part] = [
        figure(
            ["Load", basis(False)],
            DASH if load_tph is None else words.rate(load_tph),
            f"capacity {words.rate(spec.capacity_tph)}" if spec.capacity_tph else None,
        ),
        figure(["Passed", basis(False)], words.mass(sums["passed_kg"])),
        figure("Clogged or down", span(sums["clogged_s"] + sums["down_s"])),
        figure(["Of capacity", basis(False)], percent(used, 0)) if used else None,
        spec.WEAR and figure([spec.WEAR.capitalize(), basis(False)], percent(wear, 0)),
    ]
    if now:
        shown.insert(0, figure(["State", basis(now["state_is_measured"])], now["state"].title()))
    load = view.compared(lambda figures: trends.load_tph(figures, name))
    limits = {"Capacity": spec.capacity_tph} if spec.capacity_tph else {}
    over_time = div(
        "", heading("Load", "estimated"), charts.trend(words, *load, name="Load", limits=limits)
    )
    clean = curves.efficiency(plant, name, load_tph or 0.0, 0.0, now.get("drift"))
    worn = curves.efficiency(plant, name, load_tph or 0.0, wear or 0.0, now.get("drift"))
    curve = div("", heading("Efficiency"), div("calm", "This unit has no efficiency curve."))
    if clean and worn:
        wanted = ", ".join(map(plant.material_label, worn.wanted[:3]))
        about = f"estimated, in taking out {wanted}{' and more' if worn.wanted[3:] else ''}"
        curve = div(
            "", heading("Efficiency", about), charts.efficiency(words, clean, worn, load_tph)
        )
    draw(div("figures", shown), div("halves", over_time, curve))


def _sankey(view: View, material: str | None) -> None:
    words = view.words
    flows = {
        port: {name: kg / words.ton_kg for name, kg in mass.items()}
        for port, mass in quality.port_flows(view.figures).items()
    }
    until = words.moment(view.figures.covered[1])
    draw(div("small", f"Over the period, up to {until}. Estimated."))
    with st.container(key="broad" if len(words.plant.units) > _UNITS_ACROSS_A_TABLET else None):
        plot(sankey(words.plant, flows, material, words.ton), "sankey")
