"""The page for the wall: is the line running, are the bales in grade, what needs doing."""

from twin.accounts.grades import Output
from twin.core.status import ACTIVE, AlarmStatus
from twin.core.stop import STATE_OF
from twin.queries import trends
from twin.queries.figures import Figures
from twin.render import advice as words
from twin.render import charts, verdicts
from twin.render.formatter import DASH, DOT, counted, number, percent, span
from twin.render.markup import Html, Part, div, text
from twin.render.verdicts import PRIORITIES, Verdict

from ..common.context import Context
from ..common.parts import basis, draw, figure, panel, sign
from . import advice
from .frame import Frame, KeyFigure, View, strip
from .products import product_table

_ALARMS_SHOWN, _CAUSES_SHOWN_UP_TO = 8, 3
_STATES = {"acknowledged": "acknowledged", "returned": "ended, not yet acknowledged"}


def show(context: Context) -> None:
    Frame(context).live(lambda view: _draw(context, view), 1)


def _draw(context: Context, view: View) -> None:
    tiles = _tiles_now(view) if view.is_live else _tiles_of_period(view)
    alarms = _to_do(context, view) if view.is_live else _raised_alarms(view)
    body = div("body", product_table(view), div("side", alarms, _totals(view)))
    draw(div("overview", strip(view, with_state=not view.is_live), div("tiles", tiles), body))


def _tile(label: Part, verdict: Verdict, name: str, *beside: Part) -> Html:
    main = div("verdict", sign(verdict.level), text("", verdict.text, data_figure=name))
    summary = div("summary", div("label", label), main, div("detail", verdict.detail))
    return div(f"panel tile {verdict.level} {name}", summary, *beside)


def _feed(view: View, tph: float | None, label: str) -> Html:
    fmt, (start, end) = view.fmt, view.trends.covered
    planned_tph, when = view.figures.planned_tph, fmt.time if end - start < 86_400 else fmt.moment
    labels = [label, basis(view.now["line"]["feed_is_measured"])]
    rate = figure(labels, fmt.rate(tph), f"plan {fmt.rate(planned_tph)}", "feed_rate")
    line = charts.sparkline(fmt, trends.feed_tph(view.trends, 240), planned_tph)
    axis = div("axis small", text("", when(start)), text("", when(end)))
    return div("feed", rate, div("trend", line, axis), _residue(view))


def _residue(view: View) -> Part:
    figures, plant = view.figures, view.fmt.plant
    if not (ends := [name for name, own in plant.products.items() if own.is_residue]):
        return None

    def rate(of: Figures) -> str:
        shares = [share for name in ends if (share := of.share_of_output(name)) is not None]
        return percent(sum(shares) if shares else None)

    note = "of this shift's output" if view.is_live else "of the output"
    note = f"against {rate(view.other)}" if view.other else note
    return figure(["Residue rate", basis(False)], rate(figures), note, "residue_rate")


def _tiles_now(view: View) -> Part:
    now, made, off = view.now, view.figures.bales_made, view.figures.bales_off_grade
    so_far = f"{off} of {counted(made, 'bale')} off grade this shift" if made else ""
    outputs = {name: Output.at_present(product) for name, product in now["products"].items()}
    quality = verdicts.quality(view.fmt.plant, outputs, if_in_grade=so_far)
    line = verdicts.line_state(view.fmt, now)
    if line.level == "normal":
        line = line._replace(detail=f"{percent(view.figures.oee.availability)} of this shift")
    stale = ", as last received" if view.freshness.is_stale else ""
    feed_tph = None if now["line"]["state"] == "silent" else now["line"]["feed_tph"]
    return [
        _tile(f"Line{stale}", line, "line", _feed(view, feed_tph, "Feed")),
        _tile([f"Quality{stale}", basis(False)], quality, "quality"),
        _tile(f"Alarms{stale}", verdicts.alarms(now["alarms"]), "alarms"),
    ]


def _tiles_of_period(view: View) -> Part:
    figures = view.figures
    made, off, close = figures.bales_made, figures.bales_off_grade, figures.close_bales
    ran = Verdict("No data", "quiet")
    if figures.line.seconds:
        lost = f"{view.fmt.mass(figures.line.lost_kg)} of feed lost"
        ran = Verdict(f"Ran {percent(figures.oee.availability)}", detail=lost)
    bales = Verdict(
        f"{off} off grade" if off or close != 0 else "In grade",
        "warning" if off else "normal",
        f"{made:,} made{DOT}{verdicts.close_calls(close)}" if close else f"{made:,} made",
    )
    earlier = (
        f", and {count} still active from before"
        if (count := len(figures.alarms_carried_in))
        else ""
    )
    raised = Verdict(
        counted(len(figures.alarms()), "alarm"), detail=f"raised in this period{earlier}"
    )
    feed = _feed(view, figures.mean_tph(figures.line.feed_kg), "Feed while running")
    return [
        _tile("Line", ran, "line", feed),
        _tile(["Bales", basis(False)], bales if made else Verdict("No bales", "quiet"), "quality"),
        _tile("Alarms", raised, "alarms"),
    ]


def alarm_card(view: View, alarm: AlarmStatus) -> Html:
    state = alarm["state"]
    level = PRIORITIES[alarm["priority"]] if state in ACTIVE else "quiet"
    remarks = [alarm["priority"].capitalize(), f"{span(view.now['ts'] - alarm['since'])} ago"]
    if state == "shelved" and (until := alarm["shelved_until"]):
        remarks.append(f"shelved until {view.fmt.moment(until)}")
    return div(
        f"alarm-card {level} {state}",
        div("title", sign(level), alarm["title"]),
        div("action", alarm["action"]),
        div("cause small", alarm["cause"]),
        div("small", DOT.join(filter(None, [*remarks, _STATES.get(state)]))),
    )


def _to_do(context: Context, view: View) -> Html:
    """Alarms, then advice, then a step for each product that has no alarm."""
    alarms = [alarm for alarm in view.now["alarms"] if alarm["state"] in ACTIVE]
    results = advice.current(context, view)
    steps = {s.product: s for s in words.next_steps(view.fmt, results, view.now["products"])}
    cards = []
    for alarm in alarms[:_ALARMS_SHOWN]:
        step = steps.pop(alarm["id"].removeprefix("purity/"), None)
        cards.append(
            alarm_card(view, alarm | {"action": step.action} if step and results else alarm)
        )
    given = [advice.card(view, each) for each in results["advice"]] if results else []
    cards += [*given, *(advice.step_card(s) for s in steps.values() if s.level != "quiet")]
    if to_audit := [view.fmt.plant.label(n) for n, s in steps.items() if s.level == "quiet"]:
        action = f"Take an audit of {', then '.join(to_audit)}."
        cards.append(
            advice.step_card(words.ProductStep("", "Too close to call", "quiet", action, ""))
        )
    style = "fitting brief" if len(cards) > _CAUSES_SHOWN_UP_TO else "fitting"
    calm = None if cards else div("calm", "No alarm is active.")
    is_best = results and results["is_tried"] and not given
    leave = div("small", words.LEAVE_IT) if is_best else None
    stops = None if len(cards) > 1 else _latest_stops(view)
    note = "the most urgent" if len(cards) > 2 else None
    return panel("What needs doing", note, div(style, calm, cards, leave, stops), classes="to-do")


def _latest_stops(view: View) -> Part:
    fmt, lines = view.fmt, []
    for stop in view.figures.overlapping_stops(30):
        if stop.cause in ("clog", "failure"):
            what = text("", f"{fmt.plant.label(stop.machine)} {STATE_OF[stop.cause]}")
            began, lasted = text("small", fmt.time(stop.start)), text("small", span(stop.seconds))
            lines.append(div("entry", began, what, lasted))
    return [div("", div("label", "Latest stops"), lines[0]), lines[1:6]] if lines else None


def _raised_alarms(view: View) -> Html:
    lines = [
        div("entry", text("small", view.fmt.moment(alarm.ts)), text("", alarm.title))
        for alarm in view.figures.overlapping_alarms(12)
    ]
    listed = div("fitting", lines or div("calm", "None was raised."))
    return panel("Alarms raised", "newest first", listed, classes="to-do")


def _totals(view: View) -> Html:
    fmt, is_measured = view.fmt, view.now["line"]["feed_is_measured"]

    def of(figures: Figures) -> dict[str, KeyFigure]:
        line, oee, money = figures.line, figures.oee, figures.money
        lost, cost = f"{fmt.mass(line.lost_kg)} lost to stops", figures.cost_of_lost(line.lost_kg)
        available, per_t = percent(oee.availability), fmt.price(money["margin_per_t"])
        return {
            "feed": KeyFigure("Fed", fmt.mass(line.feed_kg), lost, is_measured),
            "availability": KeyFigure("Availability", available, f"OEE {percent(oee.oee)}", True),
            "margin": KeyFigure("Margin", fmt.money(money["margin"]), per_t),
            "stops": KeyFigure("Cost of stops", fmt.money(cost), "in lost margin"),
        }

    title = "This shift so far" if view.is_live else view.figures.period.name
    is_exercise = "health" not in view.status
    forecast = _forecast(view) if view.is_live and not is_exercise else None
    return panel(title, None, div("figures", view.key_figures(of)), forecast, classes="totals")


def _forecast(view: View) -> Part:
    if not (outlook := view.outlook):
        return div("forecast small", "No forecast for this shift yet.")
    fmt, (low, likely, high) = view.fmt, outlook.feed_kg
    by = [f" by {fmt.time(outlook.until)}", text("basis", "forecast")]
    spread = f"likely {number(low / fmt.ton_kg)}{DASH}{fmt.mass(high, 0)}"
    so_far = f"{number(view.figures.bales_made)} so far"
    fed = figure(["Fed", by], fmt.mass(likely, 0), spread, "forecast")
    return div("forecast figures", fed, figure(["Bales", by], number(outlook.likely_bales), so_far))
