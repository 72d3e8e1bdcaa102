"""What a message says, in plain text."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import NamedTuple

from twin.core.advice import Advice
from twin.core.status import AlarmStatus
from twin.model.plant import Plant
from twin.model.settings.alarms import PRIORITIES

_LISTED_ALARMS, _LISTED_ADVICE = 10, 3
_EXPLAINED_ALARMS = 3  # With more, each gets one line. Chats take a few thousand letters at most.
_STATES = {"unacknowledged": "not acknowledged", "acknowledged": "acknowledged", "returned": "over"}


class Letter(NamedTuple):
    title: str
    lines: Sequence[str]
    is_alarm: bool = False
    page: tuple[str, str] | None = None
    """The file name and the HTML of an attachment."""


def about_alarms(plant: Plant, alarms: Collection[AlarmStatus], stale_ts: float) -> Letter:
    """Those that were raised before ``stale_ts`` and are over are only counted."""
    current = [a for a in alarms if a["state"] != "returned" or a["since"] >= stale_ts]
    current.sort(key=lambda a: (a["state"] == "returned", PRIORITIES.index(a["priority"])))
    lines = []
    for alarm in current[:_LISTED_ALARMS]:
        since = datetime.fromtimestamp(alarm["since"], plant.zone)
        facts = f"{alarm['priority']} priority, raised {since:%Y-%m-%d %H:%M %Z}"
        lines.append(f"{alarm['title']} ({facts}, {_STATES[alarm['state']]})")
        if len(current) <= _EXPLAINED_ALARMS and alarm["state"] != "returned":
            lines += [alarm["cause"], f"To do: {alarm['action']}", ""]
    if more := len(current[_LISTED_ALARMS:]):
        lines.append(f"More alarms, which the dashboard lists: {more}")
    if old := len(alarms) - len(current):
        lines.append(f"Older alarms that could not be sent in time, and are over: {old}")
    if not current:
        return Letter(titled(plant, "older alarms are over"), lines)
    first, others = current[0], len(current) - 1
    subject = first["title"] + " (over)" * (first["state"] == "returned")
    subject += f", and {others} more" * bool(others)
    return Letter(titled(plant, subject), lines, is_alarm=first["state"] != "returned")


def about_advice(plant: Plant, advice: Sequence[Advice]) -> Letter:
    lines = []
    for each in advice[:_LISTED_ADVICE]:
        gain = f"{each['gain_per_h']:+,.0f} {plant.currency} an hour"
        gain += f" ({each['low']:+,.0f} to {each['high']:+,.0f})"
        lines += [each["text"], each["reason"], f"Estimated gain: {gain}", ""]
    return Letter(titled(plant, "advice"), lines)


def about_a_test(plant: Plant, name: str) -> Letter:
    """It says what else will come this way."""
    recipient, lines = plant.notify[name], [f"This is a test. The recipient {name} gets:"]
    if recipient.alarms:
        delay = f", if nobody acknowledges them for {recipient.unacknowledged_min:g} min"
        priorities = " or ".join(recipient.alarms)
        lines.append(f"Alarms of {priorities} priority{delay * bool(recipient.unacknowledged_min)}")
    lines += ["Advice"] * recipient.advice + ["The report of each shift"] * recipient.report
    return Letter(titled(plant, "test message"), lines)


def titled(plant: Plant, subject: str) -> str:
    return f"{plant.title or plant.name}: {subject}"
