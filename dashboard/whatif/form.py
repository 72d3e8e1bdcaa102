"""The What-if page's controls. Each adds one change to the visitor's scenario."""

import re
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import streamlit as st

from twin.core.errors import InputError
from twin.core.text import decode
from twin.model.detours import gates
from twin.model.plant import Plant
from twin.model.plantfile import parse_changes, parse_plant
from twin.queries.settings import Setting, settings_of
from twin.render.formatter import Formatter, span
from twin.render.markup import div
from twin.whatif.change import changed_plant, check_settings
from twin.whatif.scenario import Scenario
from twin.whatif.stops import RecordedStop
from twin.whatif.summary import listed_changes
from twin.whatif.tuning import is_counted, spaced

from ..common.parts import draw, notice, pick, plain

_ACTIONS = {
    "clean": "Clean a unit",
    "stop": "Stop a unit",
    "hold": "Hold the line",
    "feed": "Feed at another rate",
    "gate": "Turn a gate",
    "set": "Change a setting",
}


def scenario() -> Scenario:
    return st.session_state.get("whatif-scenario") or Scenario()


def keep(new: Scenario) -> None:
    st.session_state["whatif-scenario"] = new


def show(
    fmt: Formatter,
    start: float,
    stops: Sequence[RecordedStop] | None,
    suppliers: Sequence[str] = (),
) -> None:
    """Each form gives a new scenario when its button is pressed. A look ahead has no ``stops``."""
    try:
        plant = changed_plant(scenario(), fmt.plant)
    except InputError:
        plant = fmt.plant
    forms: dict[str, Callable[[], Scenario | None]] = {
        "Setting": lambda: _setting(plant),
        "Action": lambda: _action(fmt, plant, start),
        "Stops": lambda: _removal(fmt, stops),
        "Supplier": lambda: _supplier(fmt, suppliers),
        "Plant": _plant_file,
        "Sweep or search": lambda: _range(plant),
    }
    for tab, form in zip(st.tabs(list(forms)), forms.values(), strict=True):
        with tab:
            try:
                if new := form():
                    check_settings(new, fmt.plant)
                    keep(new)
                    st.rerun()
            except InputError as error:
                complain(error.problems)


def complain(problems: Sequence[str]) -> None:
    places = r"^(changed plant|what-if): (--set )?|^--set "
    draw(notice(re.sub(places, "", problem), "alarm") for problem in problems[:5])


def listing(fmt: Formatter) -> None:
    """Each change so far, with a button that takes it back."""
    now, tables = scenario(), scenario().tables()
    if not (changes := list(listed_changes(fmt.plant, now))):
        draw(div("small", "Nothing is changed yet."))
    for table, place, description in changes:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.text(description, width="stretch")
            if st.button("Remove", key=f"whatif-remove-{table}-{place}", type="tertiary"):
                if place is not None:
                    del tables[table][place]
                keep(now.changed(**{table: None if place is None else tables[table]}))
                st.rerun()


def _pick_setting(plant: Plant, form: str) -> Setting:
    settings, (left, right) = settings_of(plant), st.columns(2)
    with left:
        names = {s: plant.infeed_label(s) if plant.feeds else "Feed" for s in plant.infeeds}
        source = pick("Of", settings, lambda s: names.get(s) or plant.label(s), key=f"{form}-of")
    with right:
        own = {setting.key: setting for setting in settings[source]}
        setting = own[pick("Setting", own, lambda k: own[k].heading, key=f"{form}-key-{source}")]
    control = setting.control
    usual = control and f" Usual: {control.low:g} to {setting.amount(control.high)}."
    draw(div("small", f"Set to {setting.amount(setting.value)}.", usual))
    return setting


def _number(label: str, setting: Setting, value: float, form: str) -> float:
    key, label = f"{form}-{label}-{setting.key}", plain(setting._replace(label=label).heading)
    if is_counted(setting.key) and float(value).is_integer():
        return st.number_input(label, value=int(value), step=1, key=key)
    step = 1.0 if abs(value) >= 5 else 0.1 if abs(value) >= 1 else 0.01
    step = float(setting.control.step) if setting.control else step
    return st.number_input(label, value=float(f"{value:g}"), step=step, format="%g", key=key)


def _new_value(plant: Plant, form: str) -> dict[str, float]:
    setting = _pick_setting(plant, form)
    return {setting.key: _number("New value", setting, setting.value, form)}


def _appended(table: str, entry: object) -> Scenario:
    return scenario().changed(**{table: [*scenario().tables().get(table, ()), entry]})


def _setting(plant: Plant) -> Scenario | None:
    picked = _new_value(plant, "whatif-set")
    typed = st.text_input("Or any key of the plant file", placeholder="products.pet.bale_kg=500")
    if not st.button("Add the setting"):
        return None
    added = parse_changes([typed]) if typed.strip() else picked
    return scenario().changed(settings=scenario().settings | added)


def _action(fmt: Formatter, plant: Plant, start: float) -> Scenario | None:
    left, right = st.columns(2)
    kinds = [kind for kind in _ACTIONS if kind != "gate" or gates(plant)]
    kind = left.selectbox("Do", kinds, format_func=_ACTIONS.__getitem__)
    usual = fmt.local(start // 3600 * 3600 + 3600).time()
    action: dict[str, object] = {"kind": kind, "at": f"{right.time_input('At', usual):%H:%M}"}
    if kind in ("clean", "stop"):
        worn = [name for name, unit in plant.units.items() if unit.is_cleanable]
        names = (worn or list(plant.units)) if kind == "clean" else [*plant.units, *plant.balers]
        action["unit"] = pick("Unit", names, plant.label)
    if kind == "gate":
        action["unit"] = gate = pick("Gate", gates(plant), plant.label)
        action["position"] = pick("Position", plant.units[gate].ports, str, 1, key=f"whatif-{gate}")
    if kind == "feed":
        rate_tph = float(plant.feed_tph)
        action["rate_tph"] = st.number_input("Rate, t/h", value=rate_tph, step=1.0, format="%g")
    if kind == "set":
        action["settings"] = _new_value(plant, "whatif-act")
    else:
        action["minutes"] = st.number_input(
            "For minutes", 1, 10_000, 60 if kind in ("feed", "gate") else 10
        )
    return _appended("actions", action) if st.button("Add the action") else None


def _removal(fmt: Formatter, stops: Sequence[RecordedStop] | None) -> Scenario | None:
    if not stops:
        why = "A look ahead has no recorded stops." if stops is None else "No stop was recorded."
        draw(div("small", why))
        return None

    def name(stop: RecordedStop) -> str:
        what = f"{fmt.plant.label(stop.machine)}, {stop.reason or stop.cause}"
        return f"{fmt.time(stop.start)} {what}, {span(stop.end - stop.start)}"

    longest_first = sorted(stops, key=lambda stop: stop.start - stop.end)
    stop = pick("Recorded stop", longest_first, name)
    removal = {"unit": stop.machine, "at": f"{fmt.local(stop.start + 1):%H:%M:%S}"}
    return _appended("remove_stops", removal) if st.button("Take this stop out") else None


def _supplier(fmt: Formatter, suppliers: Sequence[str]) -> Scenario | None:
    name = pick("Supplier", [*suppliers, None], lambda own: own or "A new one")
    change: dict[str, object]
    if name:
        percent = st.number_input("Its tonnes, in % of what it brought", 0, 1000, 0, 10)
        change = {"factor": percent / 100}
    else:
        name = st.text_input("Its name", "New supplier", 120).strip() or "New supplier"
        mass = st.number_input(f"Over the period, in {fmt.ton}", value=10.0, step=1.0, format="%g")
        with st.expander("Its mix, in %"):
            usual = fmt.plant.composition.items()
            shares = {
                m: st.number_input(
                    plain(fmt.plant.material_label(m)), 0.0, 100.0, round(100.0 * s, 1), 1.0, "%g"
                )
                for m, s in usual
            }
        total = sum(shares.values()) or 1.0
        change = {
            "mass_t": mass * fmt.ton_kg / 1000,
            "composition": {m: s / total for m, s in shares.items()},
        }
    if not st.button("Change the supplier"):
        return None
    return scenario().changed(suppliers=scenario().tables().get("suppliers", {}) | {name: change})


def _plant_file() -> Scenario | None:
    file = st.file_uploader("Another plant file", type="toml")
    if not (st.button("Use this plant", disabled=file is None) and file):
        return None
    parse_plant(decode(file.getvalue(), file.name), file.name)
    # It lasts as long as the session. An earlier upload stays, since a run may be reading it.
    scratch = st.session_state.get("whatif-scratch") or tempfile.TemporaryDirectory()
    st.session_state["whatif-scratch"] = scratch
    name = re.sub(r"[^\w-]+", "-", Path(file.name).stem)[:60]
    path = Path(tempfile.mkdtemp(dir=scratch.name), f"{name}.toml")
    path.write_bytes(file.getvalue())
    return scenario().changed(plant=str(path))


def _range(plant: Plant) -> Scenario | None:
    setting, ends = _pick_setting(plant, "whatif-range"), []
    key, value, control = setting.key, setting.value, setting.control
    usual = (max(value - 1, 0), value + 1) if is_counted(key) else (0.7 * value, 1.3 * value)
    usual = (control.low, control.high) if control and not is_counted(key) else usual
    for column, label, end in zip(st.columns(2), ("From", "To"), usual, strict=True):
        with column:
            ends.append(_number(label, setting, float(f"{end:.3g}"), "whatif-range"))
    with st.container(horizontal=True):
        sweeps, searches = st.button("Sweep it"), st.button("Search it")
    if not (sweeps or searches):
        return None
    low, high = ends
    if not low < high:
        raise InputError("From must be less than To.")
    if sweeps:
        return scenario().changed(sweep=scenario().sweep | {key: spaced(key, low, high)}, search={})
    return scenario().changed(search=scenario().search | {key: ends}, sweep={})
