"""The What-if page's controls. Each adds one change to the visitor's scenario."""

import re
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import streamlit as st

from twin.core.errors import InputError
from twin.core.text import decode
from twin.model.plant import Plant
from twin.model.plantfile import parse_changes, parse_plant
from twin.model.spec import Spec
from twin.render.formatter import Formatter, span
from twin.whatif.change import changed_plant, check_settings
from twin.whatif.scenario import Scenario
from twin.whatif.stops import RecordedStop
from twin.whatif.tuning import is_counted, spaced

from ..common.parts import div, draw, notice, pick

_FEED_RATE = "feed.rate_tph"
_ACTIONS = {
    "Clean a unit": "clean",
    "Stop a unit": "stop",
    "Hold the line": "hold",
    "Feed at another rate": "feed",
    "Change a setting": "set",
}


def scenario() -> Scenario:
    return st.session_state.get("whatif-scenario") or Scenario()


def keep(new: Scenario) -> None:
    st.session_state["whatif-scenario"] = new


def show(words: Formatter, start: float, halts: Sequence[RecordedStop] | None) -> None:
    """The controls. A look ahead has no ``halts``."""
    try:
        plant = changed_plant(scenario(), words.plant)
    except InputError:
        plant = words.plant
    tabs = st.tabs(["Setting", "Action", "Stops", "Plant", "Sweep or search"])
    forms: list[Callable[[], Callable[[], dict[str, Any]] | None]] = [
        lambda: _setting(plant),
        lambda: _action(words, plant, start),
        lambda: _removal(words, halts),
        _plant_file,
        lambda: _range(plant),
    ]
    for tab, form in zip(tabs, forms, strict=True):
        with tab:
            if added := form():
                try:
                    new = scenario().changed(**added())
                    check_settings(new, words.plant)
                except InputError as error:
                    complain(error.problems)
                else:
                    keep(new)
                    st.rerun()


def complain(problems: Sequence[str]) -> None:
    places = r"^(changed plant|what-if): (--set )?|^--set "
    draw(notice(re.sub(places, "", problem), "alarm") for problem in problems[:5])


def listing(words: Formatter) -> None:
    """Each change so far, with a button that takes it back."""
    now, tables = scenario(), scenario().tables()
    sentences = list(now.describe(words.plant))
    places: list[tuple[str, Any]] = [("plant", None)] * bool(now.plant)
    places += [("settings", key) for key in now.settings]
    places += [(t, n) for t in ("actions", "remove_stops") for n in range(len(getattr(now, t)))]
    for table in ("sweep", "search"):
        for key, values in getattr(now, table).items():
            places.append((table, key))
            sentences.append(f"{table} {key} from {min(values):g} to {max(values):g}")
    if not places:
        draw(div("small", "Nothing is changed yet."))
    for (table, place), said in zip(places, sentences, strict=True):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.text(said, width="stretch")
            if st.button("Remove", key=f"whatif-remove-{table}-{place}", type="tertiary"):
                if place is not None:
                    del tables[table][place]
                keep(now.changed(**{table: None if place is None else tables[table]}))
                st.rerun()


def _numbers(plant: Plant) -> dict[str, dict[str, float]]:
    """The number settings of the feed and of each machine, by dotted key."""

    def of(path: str, table: Spec) -> dict[str, float]:
        found: dict[str, float] = {}
        for key, value in table:
            if isinstance(value, int | float) and not isinstance(value, bool):
                found[f"{path}.{key}"] = value
            elif key in ("failure", "clog") and value:
                found |= {f"{path}.{key}.{k}": getattr(value, k) for k in ("mtbf_min", "mttr_min")}
            elif key in ("split", "composition") and isinstance(value, dict):
                found |= {f"{path}.{key}.{_quoted(name)}": v for name, v in value.items()}
        # What the kind adds comes first: those are the settings that people turn.
        shared = ("capacity_tph", "buffer_kg", "transit_s", "failure", "clog")
        return dict(sorted(found.items(), key=lambda i: i[0][len(path) + 1 :].startswith(shared)))

    numbers = {"feed": of("feed", plant.feed)}
    numbers |= {name: of(f"units.{_quoted(name)}", unit) for name, unit in plant.units.items()}
    return numbers | {name: of(f"balers.{_quoted(name)}", b) for name, b in plant.balers.items()}


def _quoted(name: str) -> str:
    return f'"{name}"' if "." in name else name


def _pick_setting(plant: Plant, form: str) -> tuple[str, float]:
    numbers = _numbers(plant)
    left, right = st.columns(2)
    with left:
        source = pick("Of", [n for n in numbers if numbers[n]], plant.label, key=f"{form}-of")
    key = right.selectbox(
        "Setting",
        list(numbers[source]),
        format_func=lambda key: key.partition(f"{_quoted(source)}.")[2],
        key=f"{form}-key-{source}",
    )
    return key, numbers[source][key]


def _number(label: str, key: str, value: float, form: str) -> float:
    name = f"{form}-{label}-{key}"
    if is_counted(key) and float(value).is_integer():
        return st.number_input(label, value=int(value), step=1, key=name)
    step = 1.0 if abs(value) >= 5 else 0.1 if abs(value) >= 1 else 0.01
    return st.number_input(label, value=float(value), step=step, format="%g", key=name)


def _setting(plant: Plant) -> Callable[[], dict[str, Any]] | None:
    key, value = _pick_setting(plant, "whatif-set")
    value = _number("New value", key, value, "whatif-set")
    typed = st.text_input("Or any key of the plant file", placeholder="products.pet.bale_kg=500")
    if not st.button("Add the setting"):
        return None
    return lambda: {
        "settings": scenario().settings
        | (parse_changes([typed]) if typed.strip() else {key: value})
    }


def _action(words: Formatter, plant: Plant, start: float) -> Callable[[], dict[str, Any]] | None:
    left, right = st.columns(2)
    kind = _ACTIONS[left.selectbox("Do", list(_ACTIONS))]
    usual = words.local(start // 3600 * 3600 + 3600).time()
    action: dict[str, Any] = {"kind": kind, "at": f"{right.time_input('At', usual):%H:%M}"}
    if kind in ("clean", "stop"):
        worn = [name for name, unit in plant.units.items() if unit.is_cleanable]
        names = (worn or list(plant.units)) if kind == "clean" else [*plant.units, *plant.balers]
        action["unit"] = pick("Unit", names, plant.label)
    if kind == "feed":
        action["rate_tph"] = _number("Rate, t/h", _FEED_RATE, plant.feed.rate_tph, "whatif-act")
    if kind == "set":
        key, value = _pick_setting(plant, "whatif-act")
        action["settings"] = {key: _number("New value", key, value, "whatif-act")}
    else:
        action["minutes"] = st.number_input("For minutes", 1, 10_000, 60 if kind == "feed" else 10)
    if not st.button("Add the action"):
        return None
    return lambda: {"actions": [*scenario().tables().get("actions", ()), action]}


def _removal(
    words: Formatter, halts: Sequence[RecordedStop] | None
) -> Callable[[], dict[str, Any]] | None:
    if not halts:
        why = "A look ahead has no recorded stops." if halts is None else "No stop was recorded."
        draw(div("small", why))
        return None

    def said(halt: RecordedStop) -> str:
        what = f"{words.plant.label(halt.machine)}, {halt.reason or halt.cause}"
        return f"{words.time(halt.start)} {what}, {span(halt.end - halt.start)}"

    longest = sorted(halts, key=lambda halt: halt.start - halt.end)
    halt = pick("Recorded stop", longest, said)
    if not st.button("Take this stop out"):
        return None
    removal = {"unit": halt.machine, "at": f"{words.local(halt.start + 1):%H:%M:%S}"}
    return lambda: {"remove_stops": [*scenario().tables().get("remove_stops", ()), removal]}


def _plant_file() -> Callable[[], dict[str, Any]] | None:
    file = st.file_uploader("Another plant file", type="toml")
    if not (st.button("Use this plant", disabled=file is None) and file):
        return None

    def stored() -> dict[str, Any]:
        parse_plant(decode(file.getvalue(), file.name), file.name)
        # It lasts as long as the session. An earlier upload stays, since a run may be reading it.
        scratch = st.session_state.get("whatif-scratch") or tempfile.TemporaryDirectory()
        st.session_state["whatif-scratch"] = scratch
        name = re.sub(r"[^\w-]+", "-", Path(file.name).stem)[:60]
        path = Path(tempfile.mkdtemp(dir=scratch.name), f"{name}.toml")
        path.write_bytes(file.getvalue())
        return {"plant": str(path)}

    return stored


def _range(plant: Plant) -> Callable[[], dict[str, Any]] | None:
    key, value = _pick_setting(plant, "whatif-range")
    ends = []
    for column, label, factor in zip(st.columns(2), ("From", "To"), (0.7, 1.3), strict=True):
        usual = max(value + (1 if factor > 1 else -1), 0) if is_counted(key) else value * factor
        with column:
            ends.append(_number(label, key, float(f"{usual:.3g}"), "whatif-range"))
    with st.container(horizontal=True):
        sweeps, searches = st.button("Sweep it"), st.button("Search it")
    if not (sweeps or searches):
        return None

    def ranged() -> dict[str, Any]:
        if not ends[0] < ends[1]:
            raise InputError("From must be less than To.")
        if sweeps:
            return {"sweep": scenario().sweep | {key: spaced(key, ends[0], ends[1])}, "search": {}}
        return {"search": scenario().search | {key: ends}, "sweep": {}}

    return ranged
