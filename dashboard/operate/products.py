"""The overview's table: a row for each product."""

from twin.accounts.grades import Output, ShareEstimate
from twin.core.status import ProductStatus
from twin.model.products import Product
from twin.queries import trends
from twin.queries.outlook import ProductOutlook
from twin.render import charts, trust, verdicts
from twin.render.formatter import DASH, DOT, between, number, percent, span
from twin.render.markup import Html, Part, div, text
from twin.render.verdicts import Level, Verdict

from ..common.parts import badge, bar, sign
from .frame import View

_LIKELY, _ROOMY_UP_TO = 0.5, 10


def product_table(view: View) -> Html:
    by = "estimated" if view.now["basis"] == "estimated" else "model only"
    over = f"last 15 min{DOT}{by}" if view.is_live else by
    hours = span(view.trends.covered[1] - view.trends.covered[0])
    columns = {
        "name": ("Product", "and grade"),
        "purity": ("Purity", over),
        "gauge": ("Against the limits", "with its 90 % interval"),
        "trend": ("Trend", f"over {hours}"),
        "recovery": ("Recovery", by),
        "bales": ("Bales", "against the plan so far" if view.is_live else "against the plan"),
        "bunker": ("Bunker", "now") if view.is_live else ("Made", "estimated"),
    }
    head = (div(key, div("label", a), div("small", b)) for key, (a, b) in columns.items())
    rows = (_row(view, name, spec, columns) for name, spec in view.fmt.plant.products.items())
    doubts = [text("", sign("warning"), warning) for warning in trust.warnings(view.figures)]
    foot = div("trust", doubts, text("small", "See Accuracy")) if doubts else None
    dense = " dense" * (len(view.fmt.plant.products) > _ROOMY_UP_TO)
    return div(f"panel products{dense}", div("row head", head), div("scroll", rows), foot)


def _row(view: View, name: str, spec: Product, columns: dict[str, tuple[str, str]]) -> Html:
    now, label = view.now["products"].get(name), view.fmt.plant.label(name)
    output = Output.at_present(now) if view.is_live else view.figures.products[name]
    ahead = view.outlook.products.get(name) if view.outlook else None
    verdict = verdicts.grade(view.fmt.plant, name, output)
    level = verdict.level if verdict else "normal"
    if verdict and level == "normal" and ahead and ahead.miss_grade_chance >= _LIKELY:
        verdict = verdict._replace(detail=f"{percent(ahead.miss_grade_chance, 0)} risk")
    grade = div("grade", badge(verdict), text("small", verdict.detail)) if verdict else None
    loose = _value(view.fmt.mass(view.figures.products[name].mass_kg), f"loose{DOT}estimated")
    cells = {
        "name": [div("product", label, title=label), grade],
        **(_quality(view, name, output, level) if spec.targets else _amount(view, name, now)),
        "bales": _bales(view, name, ahead) if spec.bale_kg else loose,
        "bunker": _bunker(view, now, ahead) if view.is_live else _made(view, name),
    }
    drawn = (  # A phone has no room for the heading, so each cell has its own.
        div(key, cell, data_label=DOT.join(columns[key]))
        if cell and key != "name"
        else div(key, cell)
        for key, cell in cells.items()
    )
    return div(f"row {level}", drawn, data_product=name)


def _quality(view: View, name: str, output: Output, level: Level) -> dict[str, Part]:
    spec, other = view.fmt.plant.products[name], view.other.products[name] if view.other else None

    def share(key: str, own: ShareEstimate, theirs: ShareEstimate | None) -> Part:
        note = f"against {percent(theirs.value)}" if theirs else between(own.low, own.high)
        return [div("value", percent(own.value), data_figure=key), div("small", note)]

    trend = trends.purity(view.trends, name)
    return {
        "purity": share("purity", output.purity, other.purity if other else None),
        "gauge": _gauge(spec, output.purity, level),
        "trend": charts.sparkline(view.fmt, trend, spec.min_purity, is_share=True),
        "recovery": share("recovery", output.recovery, other.recovery if other else None),
    }


def _amount(view: View, name: str, now: ProductStatus | None) -> dict[str, Part]:
    """A product without targets has no purity. Its amount matters instead."""
    rate = f"{view.fmt.rate(now['rate_tph'] if now else 0)} now{DOT}" if view.is_live else ""
    return {
        "purity": div("value none", DASH),
        "gauge": div("remark", f"{rate}{percent(view.figures.share_of_output(name), 0)} of output"),
        "trend": charts.sparkline(view.fmt, trends.output_tph(view.trends, name)),
        "recovery": div("value none", DASH),
    }


def _gauge(spec: Product, purity: ShareEstimate, level: Level) -> Part:
    """A pointer on a scale that ends at 100 %. The lowest limit is at one place in all rows."""
    if purity.value is None or purity.low is None or purity.high is None:
        return None
    limit = spec.min_purity or None
    lowest = 0.5 if limit is None else 1 - max(1 - limit, 0.01) / 0.6

    def at(share: float) -> float:
        return 100 * min(max((share - lowest) / (1 - lowest), 0), 1)

    low, high = at(purity.low), at(purity.high)
    limits = {grade.min_purity: grade.name for grade in spec.grades if grade.min_purity}
    marks, last = [], -100.0
    for share in sorted(limits):
        shown = f"{100 * share:g} %" if at(share) - last > 17 else ""
        last = at(share) if shown else last
        label = text("small", shown, title=f"The minimum for {verdicts.grade_name(limits[share])}")
        marks.append(text("limit", label, style=f"left:{at(share):.1f}%"))
    return div(
        f"scale {level}",
        text("off", style=f"width:{at(limit):.1f}%") if limit else text("small free", "no limit"),
        text("interval", style=f"left:{low:.1f}%;width:{high - low:.1f}%"),
        marks,
        text("pointer", style=f"left:{at(purity.value):.1f}%"),
    )


def _bales(view: View, name: str, ahead: ProductOutlook | None) -> Part:
    made = view.figures.products[name]
    bales, due, off = made.bales, made.bales_due, made.bales_off_grade
    top = 1.05 * max(bales, due, ahead.bales.high if ahead else 0, 1)
    note = "weighed" if bales and made.bales_weighed == bales else "estimated"
    if view.other:
        note = f"against {number(view.other.products[name].bales)}"
    elif ahead and view.outlook:
        ends = dict.fromkeys((round(ahead.bales.low), round(ahead.bales.high)))
        note += f"{DOT}{DASH.join(map(number, ends))} by {view.fmt.time(view.outlook.until)}"
    count = text("value", number(bales), data_figure="bales"), text("small", f"of {number(due)}")
    warning = badge(Verdict(f"{off} off grade", "warning")) if off else None
    return [div("pair", count, warning), bar(bales / top, mark=due / top), div("small", note)]


def _made(view: View, name: str) -> Part:
    note = f"against {view.fmt.mass(view.other.products[name].mass_kg)}" if view.other else None
    return _value(view.fmt.mass(view.figures.products[name].mass_kg), note, "mass")


def _value(value: str, note: str | None, name: str = "") -> Part:
    return [div("pair", text("value", value, data_figure=name)), div("small", note)]


def _bunker(view: View, now: ProductStatus | None, ahead: ProductOutlook | None) -> Part:
    if now is None:
        return None
    if (share := now["level"]) is None:
        held_kg = now["bunker_kg"]
        return None if held_kg is None else _value(view.fmt.weight(held_kg), "estimated")
    level: Level = "warning" if share >= view.fmt.plant.alarms.bunker_level else "normal"
    note = "measured" if now["level_is_measured"] else "estimated"
    if ahead and ahead.full_ts and (full_in_s := ahead.full_ts - view.now["ts"]) > 60:
        note = f"full in {span(full_in_s)}"
    value = text("value", percent(share, 0), data_figure="level")
    return [div("pair", sign(level), value), bar(share, level), div("small", note)]
