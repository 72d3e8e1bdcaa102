"""The What-if page's controls. Each adds one change to the visitor's scenario."""

import re
import tempfile
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import streamlit as st

from twin.core.book import name_key
from twin.core.errors import InputError
from twin.core.text import decode
from twin.model.changes import parse_changes
from twin.model.detours import gates
from twin.model.plantfile import parse_plant
from twin.model.tomlfile import join_key, split_key
from twin.queries.settings import Setting, settings_of, words_of
from twin.render.formatter import Formatter, sentence, span
from twin.render.markup import div
from twin.whatif.question import AskedPeriod
from twin.whatif.scenario import MAX_FACTOR, Scenario, whole_if_can
from twin.whatif.stops import RecordedStop
from twin.whatif.tuning import is_counted, spaced, usual_range
from twin.whatif.wording import in_units, named_setting

from ..common.parts import draw, notice, pick, plain
from . import draft
from .browser import into_view

_ACTIONS = {
    "clean": "Clean a unit",
    "stop": "Stop a unit",
    "hold": "Hold the line",
    "feed": "Feed at another rate",
    "gate": "Turn a gate",
    "set": "Change a setting",
}


class _Editor(NamedTuple):
    fmt: Formatter
    """Of the plant as the listed changes leave it."""
    period: AskedPeriod

    def buttons(self, edits: Mapping[str, Callable[[Scenario], Scenario]]) -> None:
        """The end of an ``st.form``. Enter presses the first."""
        row = st.container(horizontal=True)
        for edit in [edit for label, edit in edits.items() if row.form_submit_button(label)]:
            try:
                new = edit(old := draft.scenario())
                self.period.check_addition(self.fmt, old, new)
            except InputError as error:
                said = (notice(sentence(problem), "alarm") for problem in error.problems[:5])
                draw(div("", said, data_answer="refusal"))
                into_view("refusal", time.monotonic())
            else:
                draft.keep(new)
                st.rerun()


def show(fmt: Formatter, period: AskedPeriod) -> None:
    tabs: dict[str, Callable[[_Editor], None]] = {
        "Setting": _setting,
        "Action": _action,
        "Stops": _removal,
        "Supplier": _supplier,
        "Plant": _plant_file,
        "Sweep or search": _range,
    }
    for tab, fill in zip(st.tabs(list(tabs)), tabs.values(), strict=True):
        with tab:
            fill(_Editor(fmt, period))


def _pick_setting(fmt: Formatter, name: str) -> Setting:
    plant, settings = fmt.plant, settings_of(fmt.plant)
    names = {source: plant.infeed_label(source) for source in plant.infeeds}
    source = pick("Of", settings, lambda s: names.get(s) or plant.label(s), key=f"{name}-of")
    own = {setting.key: in_units(fmt, setting) for setting in settings[source]}
    setting = own[pick("Setting", own, lambda k: own[k].heading, key=f"{name}-key-{source}")]
    control = setting.control
    usual = control and f" Usual: {setting.shown(control.low):g} to {setting.amount(control.high)}."
    draw(div("small", f"Set to {setting.amount(setting.value or 0)}.", usual))
    return setting


def _number(form: str, label: str, setting: Setting, value: float) -> float:
    """As it is shown. It has no bounds: the browser would put the old value for a wrong one."""
    heading = plain(setting._replace(name=label).heading)
    key = f"{form} {label} {setting.key} {setting.unit} {value}"
    step = float(setting.control.step) if setting.control else 1.0
    return st.number_input(heading, value=float(value), step=step, format="%g", key=key)


def _new_value(form: str, setting: Setting) -> float:
    shown = _number(form, "New value", setting, setting.shown(setting.value or 0))
    return whole_if_can(setting.stored(shown))


def _setting(editor: _Editor) -> None:
    setting = _pick_setting(editor.fmt, "whatif-set")
    with st.form("whatif-form-picked", border=False):
        value = _new_value("setting", setting)
        editor.buttons({"Add the setting": lambda s: s.plus("settings", value, setting.key)})
    with st.expander("Not in these lists"), st.form("whatif-form-typed", border=False):
        label = "Any key of the plant file"
        typed = st.text_input(label, placeholder="KEY=VALUE", key=f"key {len(draft.earlier())}")

        def with_typed(scenario: Scenario) -> Scenario:
            if not re.fullmatch(r"[^=]*\w[^=]*=.*\S.*", typed):
                raise InputError("write a key of the plant file, then =, then its new value")
            [(key, value)] = parse_changes([typed]).items()
            return scenario.plus("settings", value, join_key(split_key(key)))

        editor.buttons({"Add the key": with_typed})


def _action(editor: _Editor) -> None:
    (fmt, period), plant = editor, editor.fmt.plant
    kinds = [kind for kind in _ACTIONS if kind != "gate" or gates(plant)]
    kind = st.selectbox("Do", kinds, format_func=_ACTIONS.__getitem__)
    action: dict[str, object] = {"kind": kind}
    if kind in ("clean", "stop"):
        worn = plant.places("unit to clean") or plant.places("unit")
        units = worn if kind == "clean" else plant.places("machine")
        action["unit"] = pick("Unit", units, plant.label)
    if kind == "gate":
        action["unit"] = gate = pick("Gate", gates(plant), plant.label)
        ports, name = plant.units[gate].ports, partial(words_of, plant)
        action["position"] = pick("Position", ports, name, 1, key=f"whatif-gate-{gate}")
    setting = _pick_setting(fmt, "whatif-act") if kind == "set" else None
    with st.form("whatif-form-action", border=False):
        usual = fmt.local(period.usual_time).time()
        at = st.time_input("At", usual, step=60, key=f"at {period.looks_ahead or period.start}")
        rate = named_setting(fmt, "feed.rate_tph")._replace(value=plant.feed_tph)
        tph = _new_value("rate", rate) if kind == "feed" else 0.0
        value = _new_value("action", setting) if setting else 0.0
        if not setting:
            usual_min, key = 60.0 if kind in ("feed", "gate") else 10.0, f"for {kind}"
            minutes = st.number_input("For minutes", None, None, usual_min, 1.0, "%g", key)

        def with_action(scenario: Scenario) -> Scenario:
            if at is None:
                raise InputError("give the time")
            action["at"] = f"{at:%H:%M}"
            if setting:
                return scenario.plus("actions", action | {"settings": {setting.key: value}})
            _require(0 < minutes <= 1e6, "the minutes must be more than 0, and at most a million")
            _require(0 <= tph <= 1e6, "the rate must be at least 0, and at most a million")
            fed = {"rate_tph": tph} if kind == "feed" else {}
            return scenario.plus("actions", action | fed | {"minutes": minutes})

        editor.buttons({"Add the action": with_action})


def _require(condition: object, problem: str) -> None:
    if not condition:
        raise InputError(problem)


def _removal(editor: _Editor) -> None:
    fmt, period = editor
    if not period.stops:
        ahead = "A look ahead has no recorded stops."
        draw(div("small", ahead if period.looks_ahead else "No stop was recorded."))
        return

    def name(stop: RecordedStop) -> str:
        when = (fmt.moment if period.has_days else fmt.time)(stop.start)
        return f"{when} {fmt.plant.label(stop.machine)}, {span(stop.seconds)}"

    longest_first = {
        (s.machine, s.start): s for s in sorted(period.stops, key=lambda s: -s.seconds)
    }
    chosen = pick(
        "Recorded stop", longest_first, lambda k: name(longest_first[k]), key="whatif-stop"
    )
    stop = longest_first[chosen]
    draw(
        div(
            "small", f"{name(stop)}: {stop.reason or stop.cause}, {fmt.mass(stop.lost_kg, 2)} lost."
        )
    )
    with st.form("whatif-form-stop", border=False):
        removal = period.removal(stop)
        editor.buttons({"Take this stop out": lambda s: s.plus("remove_stops", removal)})


def _supplier(editor: _Editor) -> None:
    known = editor.period.yard().suppliers
    name = pick("Supplier", [*known, ""], lambda own: own or "A new one", key="whatif-supplier")
    if not known:
        draw(div("small", "This period has no tickets, so no supplier is known."))
    with st.form("whatif-form-supplier", border=False):
        if not name:
            _new_supplier(editor, known)
            return
        label = "Waste from this supplier, in % of the recorded amount"
        percent = st.number_input(label, value=0.0, step=10.0, format="%g", key=f"of {name}")

        def scaled(scenario: Scenario) -> Scenario:
            _require(0 <= percent <= 100 * MAX_FACTOR, f"give from 0 to {100 * MAX_FACTOR} %")
            _require(percent != 100, "100 % is the recorded amount, so that changes nothing")
            return scenario.plus("suppliers", {"factor": percent / 100}, name)

        editor.buttons({"Change the supplier": scaled})


def _new_supplier(editor: _Editor, known: list[str]) -> None:
    fmt, plant = editor.fmt, editor.fmt.plant
    name = st.text_input("Supplier name", "New supplier", 120).strip()
    mass = in_units(fmt, Setting("mass", "", "", "t"))
    mass_t = mass.stored(_number("supplier", "Waste delivered in the whole period", mass, 10))
    usual_fee = plant.economics.gate_fee_per_t
    fee = named_setting(fmt, "economics.gate_fee_per_t")._replace(value=usual_fee)
    fee_per_t = fee.stored(_number("supplier", "Gate fee paid", fee, fee.shown(usual_fee)))
    with st.expander("Composition of the waste"):
        draw(div("small", "The shares are scaled so that they sum to 100 %."))
        shares = {
            m: _number("mix", plant.material_label(m), Setting(m, "", "", "%"), round(100 * s, 1))
            for m, s in plant.composition.items()
        }

    def with_new(scenario: Scenario) -> Scenario:
        _require(name, "give the supplier a name")
        is_new = name_key(name) not in map(name_key, known)
        _require(is_new, f"{name} is a supplier already; choose it in the list")
        _require(1e-6 < mass_t <= 1e6, "its waste must be more than 0, and at most a million")
        _require(abs(fee_per_t) <= 1e6, "its gate fee must be at most a million")
        total = sum(shares.values())
        _require(total > 0 <= min(shares.values()), "no share may be below 0, and not all may be 0")
        mix = {material: share / total for material, share in shares.items()}
        paying = {} if fee_per_t == usual_fee else {"gate_fee_per_t": fee_per_t}
        return scenario.plus("suppliers", {"mass_t": mass_t, "composition": mix, **paying}, name)

    editor.buttons({"Add the supplier": with_new})


def _plant_file(editor: _Editor) -> None:
    def with_plant(scenario: Scenario) -> Scenario:
        if file is None:
            raise InputError("choose a file first")
        try:
            parse_plant(decode(file.getvalue(), file.name), file.name)
        except InputError as error:  # These keep their keys, since the file must be mended.
            raise InputError(*(f"in {problem}" for problem in error.problems)) from None
        # It lasts as long as the draft. An earlier upload stays, since a run may be reading it.
        uploads = st.session_state.get(draft.UPLOADS) or tempfile.TemporaryDirectory()
        st.session_state[draft.UPLOADS] = uploads
        name = re.sub(r"[^\w-]+", "-", Path(file.name).stem)[:60]
        path = Path(tempfile.mkdtemp(dir=uploads.name), f"{name}.toml")
        path.write_bytes(file.getvalue())
        return scenario.changed(plant=str(path))

    with st.form("whatif-form-plant", border=False):
        file = st.file_uploader("Another plant file", type="toml")
        editor.buttons({"Use this plant": with_plant})


def _range(editor: _Editor) -> None:
    setting = _pick_setting(editor.fmt, "whatif-range")
    key = setting.key

    def ranged(table: str, scenario: Scenario) -> Scenario:
        _require(-1e9 < low < high < 1e9, "From must be less than To, and both below a billion")
        _require(not is_counted(key) or low % 1 == high % 1 == 0, "give whole numbers")
        values = spaced(key, low, high) if table == "sweep" else [low, high]
        return scenario.ranging(table, key, list(map(setting.stored, values)))

    with st.form("whatif-form-range", border=False):
        ends = zip(("From", "To"), usual_range(setting), strict=True)
        low, high = (_number("range", label, setting, end) for label, end in ends)
        draw(
            div(
                "small",
                "A sweep tries seven evenly spaced values. A search narrows in on the best value.",
            )
        )
        edits = {"Sweep it": partial(ranged, "sweep"), "Search it": partial(ranged, "search")}
        editor.buttons(edits)
