"""Advice to take or dismiss, the next step for each product, and what came of earlier advice."""

import streamlit as st

from twin.core.advice import Advice, AdviceResults
from twin.core.errors import InputError
from twin.queries.advice import answer, answered, still_open
from twin.queries.entries import listing
from twin.render import advice as words
from twin.render.formatter import number, sentence
from twin.render.markup import Html, Part, div
from twin.service.adviser import standing_advice

from ..common.context import Context
from ..common.parts import (
    basis,
    draw,
    figure,
    heading,
    is_first_click,
    notice,
    panel,
    plain,
    sign,
    table,
)
from .frame import Frame, View

_ROWS = 100


def show(context: Context) -> None:
    frame = Frame(context)
    frame.strip()
    left, right = st.columns([3, 2])
    with left, st.container(key="panel-advice"):
        frame.live(lambda view: _standing(frame, view), 1)
    with right:
        frame.live(lambda view: draw(_steps(context, view)), 2)
    frame.live(lambda view: draw(_outcomes(context, view)), 2)


def current(context: Context, view: View) -> AdviceResults | None:
    """With at most three pieces of advice, none of which has been answered."""
    if not ((results := standing_advice(context.folder, view.status)) and context.folder):
        return None
    entries = listing(context.folder).newest_first if results["advice"] else []
    return results | {
        "advice": still_open(results["advice"], entries, results["ts"])[: words.SHOWN]
    }


def card(view: View, advice: Advice) -> Html:
    gain = div("gain", words.gain(view.fmt, advice), basis(False))
    return div(
        "alarm-card advice",
        div("title", view.fmt.worded(advice["text"])),
        gain,
        div("reason small", view.fmt.worded(advice["reason"])),
    )


def step_card(step: words.ProductStep) -> Html:
    title = div("title", sign(step.level), step.title)
    return div(
        f"alarm-card step {step.level}",
        title,
        div("action", step.action.replace(" %", "\u00a0%")),
        div("cause small", step.cause),
    )


def _standing(frame: Frame, view: View) -> None:
    results = current(frame.context, view)
    when = f"as of {view.fmt.moment(results['ts'])}, best first" if results else None
    draw(heading("Advice", when))
    if not results:
        draw(div("calm", "The twin is calculating advice."))
        return
    for advice in results["advice"]:
        shown, buttons = st.columns([3, 1], vertical_alignment="center")
        with shown:
            draw(card(view, advice))
        row = buttons.container(horizontal=True, horizontal_alignment="right", gap="xsmall")
        for label in ("Take", "Dismiss") if frame.context.may_write else ():
            key, takes = f"{label} {advice['about']}", label == "Take"
            is_pressed = row.button(label, key, type="primary" if takes else "secondary")
            if is_pressed and is_first_click(key):
                said = f"{'taken' if takes else 'dismissed'}: {advice['text'].rstrip('.')}"
                try:
                    said = frame.enter(answer(advice, view.now["ts"], takes), said)
                except InputError as error:
                    said = sentence(str(error))
                st.toast(plain(view.fmt.worded(said)))
    trial = results["trial"] and div(
        "about",
        "One change may raise the margin, but there is too little data to be sure. ",
        view.fmt.worded(results["trial"]["text"]),
    )
    commands = "The twin does not control any machine. If you press Take, make the change yourself."
    leave = div("calm", words.LEAVE_IT) if results["is_tried"] else None
    rest = div("small", commands) if results["advice"] else [leave, trial]
    draw(rest, map(notice, results["notes"]))


def _steps(context: Context, view: View) -> Html:
    steps = words.next_steps(view.fmt, current(context, view), view.now["products"])
    calm = div("calm", "No product is off grade or too close to call.")
    return panel(
        "Next steps", "largest effect on the margin first", [*map(step_card, steps)] or calm
    )


def _outcomes(context: Context, view: View) -> Part:
    if not context.folder:
        return None
    periods = context.periods(view.now["ts"])
    month = periods.month(min(view.figures.period.end - 1, view.now["ts"]))
    found = answered(listing(context.folder).newest_first, month.start, month.end)
    taken, (gain, gain_range) = sum(each.is_taken for each in found), words.total(view.fmt, found)
    figures = [
        figure(["Gained", basis(False)], gain, gain_range * bool(taken), "advice_gain"),
        figure("Taken", number(taken), name="advice_taken"),
        figure("Dismissed", number(len(found) - taken), name="advice_dismissed"),
    ]
    listed = table(words.outcomes(view.fmt, found[:_ROWS], "Outcomes of advice"), view.fmt)
    return div("stack", panel(f"Advice in {month.name}", None, div("figures", figures)), listed)
