"""The flowsheet, the flows of material, and one unit in detail."""

from collections.abc import Iterator
from functools import partial

import streamlit as st

from twin.model.plant import Plant
from twin.model.settings_in_force import Reported, as_set, setting_key
from twin.model.signals import gauge_label, kept_tags
from twin.queries import curves, flows, trends
from twin.queries.downtime import utilisation
from twin.render import charts
from twin.render.areas import areas_of
from twin.render.flowsheet import CLOSE
from twin.render.flowsheet_notes import notes_now, notes_of_period, unit_state
from twin.render.flowsheet_screen import screen
from twin.render.formatter import number, percent, span
from twin.render.markup import Part, div
from twin.render.sankey import sankey

from ..common.context import Context
from ..common.parts import basis, draw, figure, heading, kept, pick, plot
from . import sheet_input
from .frame import Frame, View

_OPENED = "opened areas"


def show(context: Context) -> None:
    frame = Frame(context)
    plant = frame.line_plant
    frame.strip()
    sorters = sorted(plant.units, key=lambda name: not plant.units[name].sorts)
    places = dict.fromkeys([*sorters, *plant.balers, *(own for own, _ in kept_tags(plant))])
    with st.container(key="panel-flowsheet"):
        route = _sheet_controls(plant)
        frame.live(lambda view: _flowsheet(view, route), 2)
        sheet_input.listen([*plant.units, *plant.balers], partial(_press, plant))
    with st.container(key="panel-unit"):
        unit = pick("Unit", list(places), plant.label, width=340, **kept("unit"))
        is_unit = unit in plant.units
        frame.live(lambda view: _unit(view, plant, unit) if is_unit else _other(view, unit), 10)
    with st.container(key="panel-sankey"):
        names = {"": "All materials"} | {m: plant.material_label(m) for m in plant.materials}
        with st.container(horizontal=True, vertical_alignment="bottom"):
            material = pick("Flows of", names, names.__getitem__, width=340, **kept("material"))
            st.button("Refresh")
        _sankey(frame.view(), material or None)  # Once, since Plotly would blink at a refresh.


def _sheet_controls(plant: Plant) -> str:
    """Returns the route to mark: ``material/ID``, ``product/ID``, or an empty string."""
    routes = {"": "No route marked"}
    routes |= {f"material/{m}": f"Material: {plant.material_label(m)}" for m in plant.materials}
    routes |= {f"product/{name}": f"Product: {plant.label(name)}" for name in plant.products}
    with st.container(horizontal=True, vertical_alignment="center"):
        draw(heading("Flowsheet"))
        if keys := {area.key for area in areas_of(plant)}:
            are_open = keys <= st.session_state.get(_OPENED, set())
            label, then = ("Close all areas", set()) if are_open else ("Open all areas", keys)
            st.button(
                label, key="all areas", on_click=st.session_state.update, args=({_OPENED: then},)
            )
        name = routes.__getitem__
        return pick("Route", routes, name, width=280, label_visibility="collapsed", **kept("route"))


def _press(plant: Plant, name: str) -> None:
    """An area takes the place of those that were open, so that the page still fits the screen."""
    state = st.session_state
    opened = state.get(_OPENED, set())
    if name in plant.places("machine"):
        state["unit"] = name
    elif name in plant.products:
        state["route"] = "" if state.get("route") == f"product/{name}" else f"product/{name}"
    elif name.startswith(CLOSE):
        state[_OPENED] = opened - {name.removeprefix(CLOSE)}
    elif name not in opened:
        state[_OPENED] = {name}


def _flowsheet(view: View, chosen: str) -> None:
    plant, fed = view.figures.line_plant, view.trends.fed_kg
    ports = flows.port_flows(view.trends)
    if view.is_live:
        notes, about = notes_now(view.fmt, view.now), "Now"
    else:
        notes, about = notes_of_period(view.fmt, view.figures, ports), "Averages while the line ran"
    route, about = (
        None,
        f"{about}. Loads are estimated. A bar shows the level of a buffer or bunker.",
    )
    if chosen:
        kind, _, name = chosen.partition("/")
        material, product = (name, None) if kind == "material" else (None, name)
        label = plant.material_label(name) if material else plant.label(name)
        route = flows.route(plant, flows.revised_port_flows(view.trends), fed, material, product)
        when = "the last hours" if view.is_live else "the period"
        about = f"{label}: the share of it that passed each place in {when}. Estimated."
        about = about if route else f"{label}: none of it has passed in {when}."
    opened, widths = st.session_state.get(_OPENED, set()), flows.line_flows(plant, ports, fed)
    draw(
        div("small", about),
        screen(plant, notes, widths, route, opened, sheet_input.panel_width()),
    )


def _unit(view: View, plant: Plant, name: str) -> None:
    fmt, sums = view.fmt, view.figures.machine(name)
    plant = as_set(plant, view.now["ts"], _reported(view, name)) if view.is_live else plant
    spec, now = plant.units[name], view.now["units"].get(name) if view.is_live else None
    load_tph, wear = (now["load_tph"], now["wear"]) if now else (sums.load_tph, sums.mean_wear)
    drift, used = now.get("drift") if now else None, utilisation(view.figures, name)
    capacity = f"capacity {fmt.rate(spec.capacity_tph)}" if spec.capacity_tph else None
    shown: list[Part] = [
        figure(["State", basis(now["state_is_measured"])], unit_state(now).title())
        if now
        else None,
        figure(["Load", basis(False)], fmt.rate(load_tph), capacity),
        figure(["Passed", basis(False)], fmt.mass(sums.passed_kg)),
        figure("Clogged or down", span(sums.fault_s)),
        figure(["Of capacity", basis(False)], percent(used, 0)) if used else None,
        spec.WEAR and figure([spec.wear_label.capitalize(), basis(False)], percent(wear, 0)),
        _energy(view, name),
    ]
    for key, value in now.get("settings", {}).items() if now else ():
        label, unit = gauge_label(plant, name, key)
        amount = value if isinstance(value, str) else f"{value:.3g} {unit}".strip()
        shown.append(figure([label, basis(True)], amount))
    load = view.compared(lambda figures: trends.load_tph(figures, name))
    limits = {"Capacity": spec.capacity_tph} if spec.capacity_tph else {}
    chart = charts.trend(fmt, *load, name="Load", limits=limits)
    over_time = div("", heading("Load", "estimated"), chart)
    clean = curves.efficiency(plant, name, load_tph or 0.0, 0.0, drift)
    worn = curves.efficiency(plant, name, load_tph or 0.0, wear or 0.0, drift)
    curve = div("", heading("Efficiency"), div("calm", "This unit has no efficiency curve."))
    if clean and worn:
        wanted = ", ".join(map(plant.material_label, worn.wanted[:3]))
        about = f"estimated, for separating {wanted}{' and more' if worn.wanted[3:] else ''}"
        curve = div("", heading("Efficiency", about), charts.efficiency(fmt, clean, worn, load_tph))
    plots = div("halves", over_time, curve), div("halves", _analogues(view, name))
    draw(div("small kind", spec.kind_label), div("figures", shown), plots)


def _reported(view: View, name: str) -> Reported:
    own = view.now["units"][name].get("settings", {}) if name in view.now["units"] else {}
    return {setting_key(name, key): value for key, value in own.items()}


def _other(view: View, name: str) -> None:
    """A baler, or a feed or a product with a value that is kept."""
    plots = list(_analogues(view, name)) or div(
        "calm", "No analogue value was received in this period."
    )
    fault_s, is_baler = view.figures.machine(name).fault_s, name in view.fmt.plant.balers
    shown = [figure("Down", span(fault_s)), _energy(view, name)] if is_baler else None
    draw(div("figures", shown), div("halves", plots))


def _energy(view: View, name: str) -> Part:
    kwh = view.figures.machine(name).metered_kwh
    return figure(["Energy", basis(True)], f"{number(kwh, 1)} kWh", name="energy") if kwh else None


def _analogues(view: View, name: str) -> Iterator[Part]:
    for signal in trends.analogues(view.trends, name):
        label, unit = gauge_label(view.fmt.plant, name, signal)
        values = view.compared(partial(trends.analogue, source=name, signal=signal))
        chart = charts.trend(view.fmt, *values, name=unit or label, height_em=10, is_rate=False)
        yield div("", heading(label, "measured"), chart)


def _sankey(view: View, material: str | None) -> None:
    fmt = view.fmt
    ports = flows.revised_port_flows(view.figures, fmt.ton_kg)
    until = fmt.moment(view.figures.covered[1])
    draw(div("small", f"Over the period, up to {until}. Estimated."))
    drawn = sankey(view.figures.line_plant, ports, material, fmt.ton, sheet_input.panel_width())
    st.html(f"<style>.st-key-broad > * {{ min-width: {drawn.layout.width or 0}px }}</style>")
    with st.container(key="broad"):
        plot(drawn, "sankey")
