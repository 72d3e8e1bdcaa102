"""The form for a new audit, and the fields and checks that amending one shares with it."""

import time as clock
from collections.abc import Mapping
from datetime import date, datetime, time, timedelta
from functools import partial

import streamlit as st

from twin.core.bale import KEPT_BALES, Bale, match_bale
from twin.core.errors import InputError
from twin.core.readings import OTHER, Reading, materials_in
from twin.model.plant import Plant
from twin.model.plausibility import doubt
from twin.model.signals import lab_classes
from twin.queries.entries import listing
from twin.queries.events import latest_bales
from twin.render import entries as words
from twin.render.formatter import Formatter
from twin.render.markup import div
from twin.render.quality import bale_name

from ..common.context import Context
from ..common.forms import Form, Proposal
from ..common.parts import draw, heading, kept, pick, plain
from .frame import Frame

_SHIFT = timedelta(hours=8)
_CLOCKS_DIFFER_S = 300.0
_DAYS = date(1900, 1, 1), date(2999, 12, 31)  # A wrong year gets the twin's own answer.
_SORTINGS = {True: "Laboratory's classes", False: "Materials"}


def show(frame: Frame, product: str) -> None:
    plant, fmt, form = frame.context.plant, frame.fmt, Form("audit")
    draw(heading("Enter an audit", f"sorted sample, in {fmt.kilo}"))
    if not frame.context.may_write:
        draw(div("small", "Viewers cannot make entries."))
        return
    if product not in plant.products:
        draw(div("small", "This product is no longer in the plant file."))
        return
    sources = dict.fromkeys([product, *plant.infeeds, *plant.products])
    source = pick(
        "Sample of", sources, partial(words.source_name, plant), key=f"sampled beside {product}"
    )
    classes = [(plant.material_label(key), key) for key in material_keys(plant, source)]
    theirs, spec = lab_classes(plant, source), plant.products.get(source)
    # Classes that were made for another product may have no place for this one's own material.
    if theirs and (not (spec and spec.targets) or materials_in(theirs.values()) & {*spec.targets}):
        label, name = "Sorted into", _SORTINGS.__getitem__
        if st.radio(label, _SORTINGS, format_func=name, horizontal=True, **kept(label, True)):
            classes = [*theirs.items(), (plant.material_label(OTHER), OTHER)]
    draw(
        div(
            "small",
            "Enter 0 if none was found. Leave a field empty if it was not sorted separately.",
        )
    )
    with st.form(form.key("form"), border=False, enter_to_submit=False):
        sorted_kg = amounts(form, fmt, classes, {})
        row = st.container(horizontal=True)
        day = row.date_input("Taken on (or today)", None, *_DAYS, key=form.key("day"))
        at = row.time_input("at (or now)", None, key=form.key("time"))
        typed = ""
        if spec and spec.bale_kg:
            typed = bale_field(form, "")
        load = load_field(form, "") if source in plant.infeeds else ""

        def propose() -> Proposal:
            now_ts = frame.view().now["ts"]
            bale = named_bale(frame.context, source, typed)
            ts = _taken_ts(fmt, now_ts, day, at)
            audit = Reading(ts, source, "audit", sorted_kg, bale.id if bale else load or None)
            doubts = [doubt(plant, audit, None), odd_time(fmt, audit, now_ts)]
            doubts += [_repeat(frame, audit), _unknown_load(frame.context, load, ts)]
            said = words.audit_summary(Formatter(plant, fmt.short_tons), audit, bale)
            return Proposal(lambda: frame.enter(audit, said), list(filter(None, doubts)))

        form.buttons({"Enter audit": propose})
    form.confirmation()


def material_keys(plant: Plant, source: str) -> list[str]:
    """A product's good materials come first."""
    spec = plant.products.get(source)
    good = spec.good if spec else ()
    return sorted([*plant.materials, OTHER], key=lambda material: material not in good)


def amounts(
    form: Form,
    fmt: Formatter,
    classes: list[tuple[str, str]],
    old_kg: Mapping[str, float],
    columns: int = 2,
) -> dict[str, float]:
    """A field for each label. The kilograms of those that share a key add up."""
    sorted_kg: dict[str, float] = {}
    for number, (label, key) in enumerate(classes):
        if number % columns == 0:
            row = st.container(horizontal=True, vertical_alignment="bottom")
        with row:
            kg = weight_field(form, fmt, label, old_kg.get(key), f"{label} {key}")
        if kg is not None:
            both = kg, sorted_kg.get(key, 0.0)
            sorted_kg[key] = min(both) if min(both) < 0 else sum(both)  # It is refused then.
    return sorted_kg


def weight_field(
    form: Form, fmt: Formatter, label: str, old_kg: float | None, name: str = "weight"
) -> float | None:
    """In kilograms. With limits, Streamlit would refuse the form without a word near its button."""
    old = None if old_kg is None else old_kg / fmt.kilo_kg
    key = form.key(name)
    st.session_state.setdefault(key, old)  # As the widget's own default, it could not be emptied.
    typed = st.number_input(plain(label), value=None, step=0.1, format="%.2f", key=key)
    return None if typed is None else old_kg if typed == old else typed * fmt.kilo_kg


def bale_field(form: Form, old: str) -> str:
    hint = "Its number, or its name as listed"
    label = "From bale number (optional)"
    return st.text_input(label, old, 80, form.key("bale"), placeholder=hint).strip()


def load_field(form: Form, old: str) -> str:
    label, hint = "From ticket or supplier (optional)", "Empty for a sample from the belt"
    return st.text_input(label, old, 80, form.key("load"), placeholder=hint).strip()


def _unknown_load(context: Context, load: str, ts: float) -> str | None:
    if not (load and context.folder):
        return None
    from twin.service.yard import DAY_S, Yard

    is_known = Yard(context.folder, ts, ts + DAY_S).supplier_of(load, ts)
    return (
        None
        if is_known
        else f"no ticket of the last week has the number or the supplier \u201c{load}\u201d"
    )


def named_bale(context: Context, source: str, typed: str) -> Bale | None:
    if not typed:
        return None
    plant, bales = context.plant, latest_bales(context.series, source, KEPT_BALES)
    if found := match_bale(typed, plant.label(source), [bale.id for bale in bales]):
        return next(bale for bale in bales if bale.id == found)
    among = f" among its latest {KEPT_BALES}" * (len(bales) == KEPT_BALES)
    newest = f" Its newest is {bale_name(plant, bales[0])}." if bales else ""
    raise InputError(
        f"nothing was saved: {plant.label(source)} has no bale \u201c{typed}\u201d{among}.{newest} "
        "Correct the bale, or leave it empty, so that the sample is matched by its time"
    )


def _taken_ts(fmt: Formatter, now_ts: float, day: date | None, at: time | None) -> float:
    """After midnight, a time of the last few hours needs no day."""
    now = fmt.local(now_ts)
    if at is None:
        if day not in (None, now.date()):
            raise InputError("give the time of the sample too")
        return now_ts
    taken = datetime.combine(day or now.date(), at, fmt.plant.zone)
    if day is None and taken - timedelta(days=1) >= now - _SHIFT:
        taken -= timedelta(days=1)
    return taken.timestamp()


def odd_time(fmt: Formatter, audit: Reading, now_ts: float) -> str | None:
    when = words.when(fmt, audit.ts)
    if far := doubt(fmt.plant, audit._replace(value={}), now_ts):
        return f"{far}: {when}"
    if audit.ts <= now_ts + _CLOCKS_DIFFER_S:
        return None
    why = "is in the future" if audit.ts > clock.time() else "is after the plant's newest reading"
    return f"the sample's time, {when}, {why}"


def _repeat(frame: Frame, audit: Reading) -> str | None:
    """After a reload, the user may not know whether the audit was saved."""
    folder = frame.context.folder
    same = folder and listing(folder).same_audit(audit, _SHIFT.total_seconds())
    return (
        f"entry {same.id} has the same amounts, so this audit may be a duplicate" if same else None
    )
