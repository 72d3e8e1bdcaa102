"""The overview's table: a row for each product."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from twin.model.products import Product
from twin.render import trends, verdicts
from twin.render.formatter import DASH, DOT, between, number, percent, span
from twin.render.verdicts import Level, Verdict

from ..common.parts import Html, Part, badge, bar, div, sign, text
from .frame import View

Json = Mapping[str, Any]

_LIKELY = 0.5


def product_table(view: View) -> Html:
    by = "estimated" if view.now["basis"] == "estimated" else "model only"
    over = f"last 15 min{DOT}{by}" if view.is_live else by
    hours = span(view.trends.covered[1] - view.trends.covered[0])
    columns = {
        "name": ("Product", "and grade"),
        "purity": ("Purity", over),
        "gauge": ("Against the grades' limits", "with its 90 % interval"),
        "trend": ("Trend", f"over {hours}"),
        "recovery": ("Recovery", by),
        "bales": ("Bales", "against the plan so far" if view.is_live else "against the plan"),
        "bunker": ("Bunker", "now") if view.is_live else ("Made", "estimated"),
    }
    head = (div(key, div("label", a), div("small", b)) for key, (a, b) in columns.items())
    rows = (_row(view, name, spec) for name, spec in view.words.plant.products.items())
    return div("panel products", div("row head", head), div("scroll", rows))


def _row(view: View, name: str, spec: Product) -> Html:
    words, made = view.words, view.figures.products[name]
    product = view.now["products"].get(name, {}) if view.is_live else made
    verdict = verdicts.grade(words.plant, name, product)
    level = verdict.level if verdict else "normal"
    chance = view.forecast["products"].get(name, {}) if view.forecast else {}
    if verdict and level == "normal" and (chance.get("miss_grade_chance") or 0) >= _LIKELY:
        verdict = verdict._replace(detail=f"{percent(chance['miss_grade_chance'], 0)} risk")
    label = words.plant.label(name)
    cells = {
        "name": [
            div("product", label, title=label),
            verdict and div("grade", badge(verdict), text("small", verdict.detail)),
        ],
        **(_quality if spec.targets else _output)(view, name, product, level),
        "bales": _bales(view, name) if spec.bale_kg else _loose(view, name),
        "bunker": _bunker(view, product, chance) if view.is_live else _made(view, name),
    }
    return div(f"row {level}", (div(key, cell) for key, cell in cells.items()), data_product=name)


def _quality(view: View, name: str, product: Json, level: Level) -> dict[str, Part]:
    spec, trend = view.words.plant.products[name], trends.quality(view.trends, name)
    limit = spec.min_purity or None

    def share(which: str) -> Part:
        note = between(product.get(f"{which}_low"), product.get(f"{which}_high"))
        if view.other:
            note = f"against {percent(view.other.products[name][which])}"
        value = div("value", percent(product.get(which)), data_figure=which)
        return [value, div("small", note)]

    return {
        "purity": share("purity"),
        "gauge": _gauge(spec, product, level),
        "trend": Html(trends.sparkline(trend, trends.extent(trend, limit), limit)),
        "recovery": share("recovery"),
    }


def _output(view: View, name: str, product: Json, level: Level) -> dict[str, Part]:
    """A product without targets has no purity. Its amount matters instead."""
    trend, figures = trends.output_tph(view.trends, name), view.figures
    top = 1.2 * float(np.nanmax([*trend.value, 1e-3]))
    all_kg = sum(made["mass_kg"] for made in figures.products.values())
    share = figures.products[name]["mass_kg"] / all_kg if all_kg else None
    rate = f"{view.words.rate(product.get('rate_tph', 0))} now{DOT}" if view.is_live else ""
    return {
        "purity": div("value none", DASH),
        "gauge": div("remark", f"{rate}{percent(share, 0)} of output"),
        "trend": Html(trends.sparkline(trend, (0, top))),
        "recovery": div("value none", DASH),
    }


def _gauge(spec: Product, product: Json, level: Level) -> Part:
    """A pointer on a scale that ends at 100 %. The lowest limit is at one place in all rows."""
    if product.get("purity") is None:
        return None
    limit = spec.min_purity or None
    lowest = 0.5 if limit is None else 1 - max(1 - limit, 0.01) / 0.6

    def at(share: float) -> float:
        return 100 * min(max((share - lowest) / (1 - lowest), 0), 1)

    low, high = at(product["purity_low"]), at(product["purity_high"])
    limits = {grade.min_purity: grade.name for grade in spec.grades if grade.min_purity}
    marks, last = [], -100.0
    for share in sorted(limits):
        said = f"{100 * share:g} %" if at(share) - last > 17 else ""
        last = at(share) if said else last
        label = text("small", said, title=f"The least for {verdicts.grade_name(limits[share])}")
        marks.append(text("limit", label, style=f"left:{at(share):.1f}%"))
    return div(
        f"scale {level}",
        text("off", style=f"width:{at(limit):.1f}%") if limit else text("small free", "no limit"),
        text("interval", style=f"left:{low:.1f}%;width:{high - low:.1f}%"),
        marks,
        text("pointer", style=f"left:{at(product['purity']):.1f}%"),
    )


def _bales(view: View, name: str) -> Part:
    made, end = view.figures.products[name], view.bales_by_the_end(name)
    bales, due = made["bales"], made["bales_due"]
    top = 1.05 * max(bales, due, end[2] if end else 0, 1)
    notes: list[Part] = ["weighed" if bales and made["bales_weighed"] == bales else "estimated"]
    if view.other:
        notes = [f"against {number(view.other.products[name]['bales'])}"]
    elif end and view.forecast:
        low, high = number(end[0]), number(end[2])
        likely = low if low == high else f"{low}{DASH}{high}"
        notes.append(f"{DOT}{likely} by {view.words.time(view.forecast['until'])}")
    off = made["bales_off_grade"]
    return [
        div(
            "pair",
            text("value", number(bales), data_figure="bales"),
            text("small", f"of {number(due)}"),
            badge(Verdict(f"{off} off grade", "warning")) if off else None,
        ),
        bar(bales / top, mark=due / top),
        div("small", notes),
    ]


def _loose(view: View, name: str) -> Part:
    mass = view.words.mass(view.figures.products[name]["mass_kg"])
    return [div("pair", text("value", mass)), div("small", f"loose{DOT}estimated")]


def _made(view: View, name: str) -> Part:
    other = view.other and f"against {view.words.mass(view.other.products[name]['mass_kg'])}"
    mass = view.words.mass(view.figures.products[name]["mass_kg"])
    return [div("pair", text("value", mass, data_figure="mass")), div("small", other)]


def _bunker(view: View, product: Json, chance: Json) -> Part:
    if (share := product.get("level")) is None:
        if product.get("bunker_kg") is None:
            return None
        held = text("value", view.words.weight(product["bunker_kg"]))
        return [div("pair", held), div("small", "estimated")]
    level: Level = "warning" if share >= view.words.plant.alarms.bunker_level else "normal"
    note = "measured" if product["level_is_measured"] else "estimated"
    if view.forecast and chance.get("full_in_s") is not None:
        full_in_s = view.forecast["ts"] + chance["full_in_s"] - view.now["ts"]
        note = f"full in {span(full_in_s)}" if full_in_s > 60 else note
    value = text("value", percent(share, 0), data_figure="level")
    return [div("pair", sign(level), value), bar(share, level), div("small", note)]
