"""The page for the wall: is the line running, are the bales in grade, what needs doing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from twin.queries.figures import Figures
from twin.render import trends, verdicts
from twin.render.formatter import DASH, DOT, counted, number, percent, span
from twin.render.quality import close_bales
from twin.render.verdicts import ACTIVE, PRIORITIES, Verdict

from ..common.context import Context
from ..common.parts import Html, Part, basis, div, draw, figure, panel, sign, text
from .frame import Frame, View, strip
from .products import product_table

_ALARMS_SHOWN, _CAUSES_SHOWN_UP_TO = 8, 3
_STATES = {"acknowledged": "acknowledged", "returned": "ended, not yet acknowledged"}


def show(context: Context) -> None:
    Frame(context).live(_draw, 1)


def _draw(view: View) -> None:
    tiles = _tiles_now(view) if view.is_live else _tiles_of_period(view)
    alarms = _active_alarms(view) if view.is_live else _raised_alarms(view)
    draw(
        div(
            "overview",
            strip(view, with_state=not view.is_live),
            div("tiles", tiles),
            div("body", product_table(view), div("side", alarms, _totals(view))),
        )
    )


def _tile(label: Part, verdict: Verdict, name: str, *beside: Part) -> Html:
    said = div("verdict", sign(verdict.level), text("", verdict.text, data_figure=name))
    words = div("words", div("label", label), said, div("detail", verdict.detail))
    return div(f"panel tile {verdict.level} {name}", words, *beside)


def _feed(view: View, tph: float | None, label: str) -> Html:
    line, trend = view.now["line"], trends.feed_tph(view.trends, 240)
    planned_tph = view.words.plant.feed.rate_tph
    top = 1.1 * float(np.nanmax([*trend.value, planned_tph, 1e-3]))
    start, end = view.trends.covered
    when = view.words.time if end - start < 86_400 else view.words.moment
    return div(
        "feed",
        figure(
            [label, basis(line["feed_is_measured"])],
            DASH if tph is None else view.words.rate(tph),
            f"plan {view.words.rate(planned_tph)}",
            "feed_rate",
        ),
        div(
            "trend",
            Html(trends.sparkline(trend, (-0.03 * top, top), planned_tph)),
            div("axis small", text("", when(start)), text("", when(end))),
        ),
    )


def _bales(figures: Figures) -> tuple[int, int]:
    products = figures.products.values()
    return sum(p["bales"] for p in products), sum(p["bales_off_grade"] for p in products)


def _tiles_now(view: View) -> Part:
    now, (made, off) = view.now, _bales(view.figures)
    quality = verdicts.quality(view.words.plant, now["products"])
    so_far = f"{off} of {counted(made, 'bale')} off grade this shift" if made else ""
    line = verdicts.line_state(view.words, now)
    if line.level == "normal":
        line = line._replace(detail=f"{percent(view.figures.oee.availability)} of this shift")
    stale = ", when last heard" if view.freshness.is_stale else ""
    feed_tph = None if now["line"]["state"] == "silent" else now["line"]["feed_tph"]
    return [
        _tile(f"Line{stale}", line, "line", _feed(view, feed_tph, "Feed")),
        _tile(
            [f"Quality{stale}", basis(False)],
            quality._replace(detail=so_far) if quality.text == "In grade" else quality,
            "quality",
        ),
        _tile(f"Alarms{stale}", verdicts.alarms(now), "alarms"),
    ]


def _tiles_of_period(view: View) -> Part:
    figures, (made, off) = view.figures, _bales(view.figures)
    ran = Verdict("No data", "quiet")
    if figures.line["seconds"]:
        lost = f"{view.words.mass(figures.line['lost_kg'])} of feed lost"
        ran = Verdict(f"Ran {percent(figures.oee.availability)}", detail=lost)
    close = close_bales(figures)
    bales = Verdict(
        f"{off} off grade" if off or close != 0 else "In grade",
        "warning" if off else "normal",
        f"{made:,} made{DOT}{verdicts.close_calls(close)}" if close else f"{made:,} made",
    )
    raised = Verdict(counted(len(figures.events("alarm")), "alarm"), detail="raised in this period")
    return [
        _tile("Line", ran, "line", _feed(view, figures.feed_tph, "Feed while running")),
        _tile(["Bales", basis(False)], bales if made else Verdict("No bales", "quiet"), "quality"),
        _tile("Alarms", raised, "alarms"),
    ]


def alarm_card(view: View, alarm: Mapping[str, Any]) -> Html:
    state = alarm["state"]
    level = PRIORITIES[alarm["priority"]] if state in ACTIVE else "quiet"
    remarks = [alarm["priority"].capitalize(), f"{span(view.now['ts'] - alarm['since'])} ago"]
    if state == "shelved":
        remarks.append(f"shelved until {view.words.moment(alarm['shelved_until'])}")
    return div(
        f"alarm-card {level} {state}",
        div("title", sign(level), alarm["title"]),
        div("action", alarm["action"]),
        div("cause small", alarm["cause"]),
        div("small", DOT.join(filter(None, [*remarks, _STATES.get(state)]))),
    )


def _active_alarms(view: View) -> Html:
    alarms = [alarm for alarm in view.now.get("alarms", []) if alarm["state"] in ACTIVE]
    cards: Part = [alarm_card(view, alarm) for alarm in alarms[:_ALARMS_SHOWN]]
    is_crowded = len(alarms) > _CAUSES_SHOWN_UP_TO
    note = "the most urgent" if len(alarms) > 2 else None
    if not alarms:
        cards = [div("calm", "No alarm is active.")]
    listed = div(
        "fitting brief" if is_crowded else "fitting",
        cards,
        None if len(alarms) > 1 else _latest_stops(view),
    )
    return panel("What needs doing", note, listed, classes="to-do")


def _latest_stops(view: View) -> Part:
    words = view.words
    lines = [
        div(
            "entry",
            text("small", words.time(stop["ts"])),
            text("", f"{words.plant.label(stop['source'])} {stop['state']}"),
            text("small", span(stop["seconds"])),
        )
        for stop in view.figures.events("stop", last=30)
        if stop.get("state") in ("clogged", "down")
    ]
    return [div("", div("label", "Latest stops"), lines[0]), lines[1:6]] if lines else None


def _raised_alarms(view: View) -> Html:
    lines = [
        div("entry", text("small", view.words.moment(alarm["ts"])), text("", alarm.get("title")))
        for alarm in view.figures.events("alarm")[:12]
    ]
    listed = div("fitting", lines or div("calm", "None was raised."))
    return panel("Alarms raised", "newest first", listed, classes="to-do")


def _totals(view: View) -> Html:
    words, figures = view.words, view.figures

    def shown(of: Figures) -> dict[str, str]:
        return {
            "feed": words.mass(of.line["feed_kg"]),
            "availability": percent(of.oee.availability),
            "margin": words.money(of.money["margin"]),
            "stops": words.money(of.line["lost_kg"] * of.cost_per_lost_kg),
        }

    own, rate = shown(figures), words.price(figures.money["margin_per_t"])
    notes = {
        "feed": f"{words.mass(figures.line['lost_kg'])} lost to stops",
        "availability": f"OEE {percent(figures.oee.oee)}",
        "margin": rate,
        "stops": "in lost margin",
    }
    if view.other:
        notes = {name: f"against {value}" for name, value in shown(view.other).items()}
    labels = {
        "feed": ["Fed", basis(view.now["line"]["feed_is_measured"])],
        "availability": ["Availability", basis(True)],
        "margin": ["Margin", basis(False)],
        "stops": ["Cost of stops", basis(False)],
    }
    return panel(
        "This shift so far" if view.is_live else figures.period.name,
        None,
        div("figures", (figure(labels[name], own[name], notes[name], name) for name in own)),
        _forecast(view) if view.is_live else None,
        classes="totals",
    )


def _forecast(view: View) -> Part:
    words, forecast = view.words, view.forecast
    if not forecast:
        return div("forecast small", "No forecast for this shift yet.")
    fed_kg = view.figures.line["feed_kg"] - view.since_forecast.line["feed_kg"]
    low, mid, high = (fed_kg + 1000 * tonnes for tonnes in forecast["feed_t"])
    ends = [view.bales_by_the_end(name) for name in forecast["products"]]
    return div(
        "forecast figures",
        figure(
            [f"Fed by {words.time(forecast['until'])}", text("basis", "forecast")],
            words.mass(mid, 0),
            f"likely {number(low / words.ton_kg)}{DASH}{words.mass(high, 0)}",
            "forecast",
        ),
        figure(
            [f"Bales by {words.time(forecast['until'])}", text("basis", "forecast")],
            number(sum(end[1] for end in ends if end)),
            f"{number(_bales(view.figures)[0])} so far",
        ),
    )
