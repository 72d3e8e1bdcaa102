"""Decides which message is due for each recipient. No I/O and no clock. All times are assumed."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from twin.core.advice import Advice, AdviceResults
from twin.core.status import ACTIVE, AlarmStatus, LiveState
from twin.model.plant import Plant
from twin.model.settings.notify import Recipient
from twin.service.notifying.letters import Letter, about_advice, about_alarms
from twin.stores.notifications import AlarmOccurrence, Mailbox, NotificationState

STALE_S = 3600.0
"""Readings that are older by the computer's clock are a recording or a backlog."""

_BURST, _THEN_EVERY_S = 3, 300.0  # Messages to one recipient.
_ADVICE_EVERY_S = 3600.0
_FLAP_S = 600.0  # An alarm that returns so soon keeps its time without acknowledgement.
_CONFIRMED_AFTER_S = 60.0  # Of live readings. Then an alarm from a correction is sent.
_BOOKED_S = 120.0  # After a shift's end, its last minute and its bales are in the series.
_CLOSED_S = 300.0  # A plant that has sent nothing for so long has ended its shift.
_REPORT_KEEPS_S = 12 * 3600.0


class DueMessage(NamedTuple):
    """A message that is due."""

    write: Callable[[], Letter]
    """It may be slow, and can run on any thread."""
    mark_sent: Callable[[float], None]
    """Call it with the time, once the message needs no further try."""


class Rules:
    """``report`` writes the report of the shift that ends at a time."""

    def __init__(
        self, plant: Plant, saved: NotificationState, report: Callable[[float], Letter]
    ) -> None:
        self._plant, self.state, self._report = plant, saved, report
        saved.mailboxes = {name: saved.mailboxes.get(name, Mailbox()) for name in plant.notify}
        self.live_ts = -math.inf
        """The newest stamp from the live feed. Only a file takes the plant's time beyond it."""
        self._moved_wall_ts: float | None = None
        self._advice: list[Advice] = []

    def update(self, now: LiveState, advice: AdviceResults | None, wall_ts: float) -> None:
        saved, ts = self.state, now["ts"]
        is_fresh = ts > wall_ts - STALE_S
        is_live = is_fresh and self._is_from_live_feed(ts)
        if ts != saved.ts or self._moved_wall_ts is None:
            self._moved_wall_ts = wall_ts
        saved.occurrences = {
            a["id"]: self._occurrence(a, ts, is_live, wall_ts) for a in now["alarms"]
        }
        ended_ts = self._ended_shift(ts, is_live, wall_ts - self._moved_wall_ts, wall_ts)
        saved.ts = ts
        self._advice = advice["advice"] if advice and is_live else []
        for name, recipient in self._plant.notify.items():
            box = saved.mailboxes[name]
            self._revise(box, recipient)
            for key, occurrence in saved.occurrences.items():
                if _is_for(recipient, occurrence, is_fresh, wall_ts):
                    raised_ts, sent_ts = box.sent.get(key, (None, -math.inf))
                    has_waited_enough = abs(wall_ts - sent_ts) >= 60 * recipient.repeat_after_min
                    if raised_ts != occurrence.wall_ts and has_waited_enough:
                        box.waiting[key] = occurrence
            if advice:
                box.advised = [key for key in box.advised if key in _subjects(advice["advice"])]
            box.report_ts = (ended_ts or box.report_ts) if recipient.report else None
            if box.report_ts and wall_ts > box.report_ts + _REPORT_KEEPS_S:
                box.report_ts = None

    def due(self, name: str, wall_ts: float) -> DueMessage | None:
        """A recipient's next message. All alarms that wait go in one."""
        box, plant = self.state.mailboxes[name], self._plant
        # The clock may have been set back.
        box.rate_limit_wall_ts = min(box.rate_limit_wall_ts, wall_ts + _BURST * _THEN_EVERY_S)
        if box.rate_limit_wall_ts > wall_ts + (_BURST - 1) * _THEN_EVERY_S:
            return None
        if occurrences := dict(box.waiting):
            alarms = [occurrence.alarm for occurrence in occurrences.values()]
            write = partial(about_alarms, plant, alarms, wall_ts - STALE_S)
            return DueMessage(write, partial(_alarms_sent, box, occurrences))
        if end_ts := box.report_ts:
            return DueMessage(partial(self._report, end_ts), partial(_report_sent, box, end_ts))
        subjects = _subjects(self._advice) if plant.notify[name].advice else []
        has_waited_enough = abs(wall_ts - box.advised_wall_ts) >= _ADVICE_EVERY_S
        if has_waited_enough and set(subjects) - set(box.advised):
            write = partial(about_advice, plant, self._advice)
            return DueMessage(write, partial(_advice_sent, box, subjects))
        return None

    def _is_from_live_feed(self, ts: float) -> bool:
        return ts <= self.live_ts + 1  # A restart ends held values just after their last stamp.

    def _occurrence(
        self, alarm: AlarmStatus, ts: float, is_live: bool, wall_ts: float
    ) -> AlarmOccurrence:
        """The live feed raises an alarm after the last update, and a correction before it."""
        last, since, state = self.state.occurrences.get(alarm["id"]), alarm["since"], alarm["state"]
        is_recent, was = since >= self.state.ts, last.alarm["state"] if last else None
        if last and (since == last.alarm["since"] or (was in ACTIVE and not is_recent)):
            occurrence = last.model_copy(update={"alarm": alarm})
            if state == "unacknowledged" and was in ("acknowledged", "shelved"):
                occurrence.unanswered_wall_ts = wall_ts
            occurrence.is_notifiable |= (
                is_live and state in ACTIVE and ts >= last.ts + _CONFIRMED_AFTER_S
            )
            return occurrence
        is_notifiable = (is_recent and self._is_from_live_feed(min(since, ts))) or _is_silence(
            alarm
        )
        occurrence = AlarmOccurrence(
            alarm=alarm,
            wall_ts=wall_ts,
            ts=ts,
            unanswered_wall_ts=wall_ts,
            is_notifiable=is_notifiable,
        )
        if last and was in ("unacknowledged", "returned") and wall_ts < last.wall_ts + _FLAP_S:
            occurrence.unanswered_wall_ts = last.unanswered_wall_ts
        return occurrence

    def _revise(self, box: Mailbox, recipient: Recipient) -> None:
        """Bring the waiting alarms to their present state."""
        for key, occurrence in list(box.waiting.items()):
            over = occurrence.model_copy(update={"alarm": occurrence.alarm | {"state": "returned"}})
            box.waiting[key] = latest = self.state.occurrences.get(key, over)
            state = latest.alarm["state"]
            if state == "shelved" or (recipient.unacknowledged_min and state != "unacknowledged"):
                del box.waiting[key]

    def _ended_shift(
        self, ts: float, is_live: bool, silent_s: float, wall_ts: float
    ) -> float | None:
        """Once for each shift that the twin has followed live: its end."""
        saved, end_ts = self.state, self.state.shift_end_ts
        if not saved.is_reported:
            if ts >= end_ts + _BOOKED_S or min(silent_s, wall_ts - end_ts) >= _CLOSED_S:
                saved.is_reported = True
                return end_ts
            if ts >= saved.ts:  # Or else a wrong date has been voided.
                return None
        shift = self._plant.calendar.shift_at(self._plant.zone, ts)
        if is_live and ts != saved.ts and shift.start <= ts and shift.end != end_ts:
            saved.shift_end_ts, saved.is_reported = shift.end, False
        return None


def _is_silence(alarm: AlarmStatus) -> bool:
    """The computer's clock raises this alarm, however old the last reading is."""
    return alarm["kind"] == "no_data" and alarm["state"] == "unacknowledged"


def _is_for(
    recipient: Recipient, occurrence: AlarmOccurrence, is_fresh: bool, wall_ts: float
) -> bool:
    alarm, delay_s = occurrence.alarm, 60 * recipient.unacknowledged_min
    if not (occurrence.is_notifiable and alarm["priority"] in recipient.alarms):
        return False
    if alarm["state"] == "unacknowledged":
        has_waited = abs(wall_ts - occurrence.unanswered_wall_ts) >= delay_s
        return has_waited and (is_fresh or _is_silence(alarm))
    # It may have come and gone between two updates.
    is_brief = occurrence.wall_ts == wall_ts and alarm["state"] != "shelved"
    return is_brief and not delay_s and alarm["since"] > wall_ts - STALE_S


def _subjects(advice: list[Advice]) -> list[str]:
    return [key for each in advice for key in each["about"]]


def _alarms_sent(box: Mailbox, occurrences: dict[str, AlarmOccurrence], wall_ts: float) -> None:
    for key, occurrence in occurrences.items():
        box.sent[key] = occurrence.wall_ts, wall_ts
        box.waiting.pop(key, None)
    _count(box, wall_ts)


def _report_sent(box: Mailbox, end_ts: float, wall_ts: float) -> None:
    box.report_ts = None if box.report_ts == end_ts else box.report_ts
    _count(box, wall_ts)


def _advice_sent(box: Mailbox, subjects: list[str], wall_ts: float) -> None:
    box.advised, box.advised_wall_ts = subjects, wall_ts
    _count(box, wall_ts)


def _count(box: Mailbox, wall_ts: float) -> None:
    box.rate_limit_wall_ts = max(box.rate_limit_wall_ts, wall_ts) + _THEN_EVERY_S
