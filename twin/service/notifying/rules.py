"""Who is to be told what, and when. It does no I/O and reads no clock. All times are assumed."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from twin.core.advice import Advice, AdviceResults
from twin.core.status import ACTIVE, AlarmStatus, LiveState
from twin.model.plant import Plant
from twin.model.settings.notify import Recipient
from twin.service.notifying.letters import Letter, about_advice, about_alarms
from twin.stores.notifications import Dispatches, Mailbox, Raising

STALE_S = 3600.0
"""Readings that are older by the computer's clock are a recording or a backlog."""

_BURST, _THEN_EVERY_S = 3, 300.0  # Messages to one recipient.
_ADVICE_EVERY_S = 3600.0
_FLAP_S = 600.0  # An alarm that is back so soon has been waiting for an answer all along.
_BORNE_OUT_S = 60.0  # Of live readings, after which an alarm from a correction is one of today.
_BOOKED_S = 120.0  # After a shift's end, its last minute and its bales are in the series.
_CLOSED_S = 300.0  # A plant that has sent nothing for so long has ended its shift.
_REPORT_KEEPS_S = 12 * 3600.0


class Dispatch(NamedTuple):
    """A message that is due."""

    write: Callable[[], Letter]
    """It may be slow, and can run on any thread."""
    settle: Callable[[float], None]
    """Call it with the time, once the message needs no further try."""


class Rules:
    """``report`` writes the report of the shift that ends at a time."""

    def __init__(self, plant: Plant, kept: Dispatches, report: Callable[[float], Letter]) -> None:
        self._plant, self.kept, self._report = plant, kept, report
        kept.mailboxes = {name: kept.mailboxes.get(name, Mailbox()) for name in plant.notify}
        self.heard_ts = -math.inf
        """The newest stamp from the live feed. Only a file takes the plant's time beyond it."""
        self._moved_wall_ts: float | None = None
        self._advice: list[Advice] = []

    def look(self, now: LiveState, advice: AdviceResults | None, wall_ts: float) -> None:
        kept, ts = self.kept, now["ts"]
        is_fresh = ts > wall_ts - STALE_S
        is_live = is_fresh and self._is_heard(ts)
        if ts != kept.ts or self._moved_wall_ts is None:
            self._moved_wall_ts = wall_ts
        kept.raisings = {a["id"]: self._raising(a, ts, is_live, wall_ts) for a in now["alarms"]}
        ended_ts = self._ended_shift(ts, is_live, wall_ts - self._moved_wall_ts, wall_ts)
        kept.ts = ts
        self._advice = advice["advice"] if advice and is_live else []
        for name, recipient in self._plant.notify.items():
            box = kept.mailboxes[name]
            self._revise(box, recipient)
            for key, raising in kept.raisings.items():
                if _is_for(recipient, raising, is_fresh, wall_ts):
                    raised_ts, sent_ts = box.told.get(key, (None, -math.inf))
                    has_rested = abs(wall_ts - sent_ts) >= 60 * recipient.repeat_after_min
                    if raised_ts != raising.wall_ts and has_rested:
                        box.waiting[key] = raising
            if advice:
                box.advised = [key for key in box.advised if key in _subjects(advice["advice"])]
            box.report_ts = (ended_ts or box.report_ts) if recipient.report else None
            if box.report_ts and wall_ts > box.report_ts + _REPORT_KEEPS_S:
                box.report_ts = None

    def due(self, name: str, wall_ts: float) -> Dispatch | None:
        """A recipient's next message. All alarms that wait go in one."""
        box, plant = self.kept.mailboxes[name], self._plant
        # The clock may have been set back.
        box.rested_wall_ts = min(box.rested_wall_ts, wall_ts + _BURST * _THEN_EVERY_S)
        if box.rested_wall_ts > wall_ts + (_BURST - 1) * _THEN_EVERY_S:
            return None
        if raisings := dict(box.waiting):
            alarms = [raising.alarm for raising in raisings.values()]
            write = partial(about_alarms, plant, alarms, wall_ts - STALE_S)
            return Dispatch(write, partial(_alarms_sent, box, raisings))
        if end_ts := box.report_ts:
            return Dispatch(partial(self._report, end_ts), partial(_report_sent, box, end_ts))
        subjects = _subjects(self._advice) if plant.notify[name].advice else []
        has_rested = abs(wall_ts - box.advised_wall_ts) >= _ADVICE_EVERY_S
        if has_rested and set(subjects) - set(box.advised):
            write = partial(about_advice, plant, self._advice)
            return Dispatch(write, partial(_advice_sent, box, subjects))
        return None

    def _is_heard(self, ts: float) -> bool:
        return ts <= self.heard_ts + 1  # A restart ends held values just after their last stamp.

    def _raising(self, alarm: AlarmStatus, ts: float, is_live: bool, wall_ts: float) -> Raising:
        """The live feed raises an alarm after the last look. A correction raises it before."""
        last, since, state = self.kept.raisings.get(alarm["id"]), alarm["since"], alarm["state"]
        is_recent, was = since >= self.kept.ts, last.alarm["state"] if last else None
        if last and (since == last.alarm["since"] or (was in ACTIVE and not is_recent)):
            raising = last.model_copy(update={"alarm": alarm})
            if state == "unacknowledged" and was in ("acknowledged", "shelved"):
                raising.unanswered_wall_ts = wall_ts
            raising.is_news |= is_live and state in ACTIVE and ts >= last.ts + _BORNE_OUT_S
            return raising
        is_news = (is_recent and self._is_heard(min(since, ts))) or _is_silence(alarm)
        raising = Raising(
            alarm=alarm, wall_ts=wall_ts, ts=ts, unanswered_wall_ts=wall_ts, is_news=is_news
        )
        if last and was in ("unacknowledged", "returned") and wall_ts < last.wall_ts + _FLAP_S:
            raising.unanswered_wall_ts = last.unanswered_wall_ts
        return raising

    def _revise(self, box: Mailbox, recipient: Recipient) -> None:
        """What waits says how its alarm stands now."""
        for key, raising in list(box.waiting.items()):
            over = raising.model_copy(update={"alarm": raising.alarm | {"state": "returned"}})
            box.waiting[key] = latest = self.kept.raisings.get(key, over)
            state = latest.alarm["state"]
            if state == "shelved" or (recipient.unacknowledged_min and state != "unacknowledged"):
                del box.waiting[key]

    def _ended_shift(
        self, ts: float, is_live: bool, silent_s: float, wall_ts: float
    ) -> float | None:
        """Once for each shift that the twin has followed live: its end."""
        kept, end_ts = self.kept, self.kept.shift_end_ts
        if not kept.is_reported:
            if ts >= end_ts + _BOOKED_S or min(silent_s, wall_ts - end_ts) >= _CLOSED_S:
                kept.is_reported = True
                return end_ts
            if ts >= kept.ts:  # Or else a wrong date has been voided.
                return None
        shift = self._plant.calendar.shift_at(self._plant.zone, ts)
        if is_live and ts != kept.ts and shift.start <= ts and shift.end != end_ts:
            kept.shift_end_ts, kept.is_reported = shift.end, False
        return None


def _is_silence(alarm: AlarmStatus) -> bool:
    """The computer's clock raises this alarm, however old the last reading is."""
    return alarm["kind"] == "no_data" and alarm["state"] == "unacknowledged"


def _is_for(recipient: Recipient, raising: Raising, is_fresh: bool, wall_ts: float) -> bool:
    alarm, delay_s = raising.alarm, 60 * recipient.unacknowledged_min
    if not (raising.is_news and alarm["priority"] in recipient.alarms):
        return False
    if alarm["state"] == "unacknowledged":
        has_waited = abs(wall_ts - raising.unanswered_wall_ts) >= delay_s
        return has_waited and (is_fresh or _is_silence(alarm))
    # It may have come and gone between two looks.
    is_brief = raising.wall_ts == wall_ts and alarm["state"] != "shelved"
    return is_brief and not delay_s and alarm["since"] > wall_ts - STALE_S


def _subjects(advice: list[Advice]) -> list[str]:
    return [key for each in advice for key in each["about"]]


def _alarms_sent(box: Mailbox, raisings: dict[str, Raising], wall_ts: float) -> None:
    for key, raising in raisings.items():
        box.told[key] = raising.wall_ts, wall_ts
        box.waiting.pop(key, None)
    _count(box, wall_ts)


def _report_sent(box: Mailbox, end_ts: float, wall_ts: float) -> None:
    box.report_ts = None if box.report_ts == end_ts else box.report_ts
    _count(box, wall_ts)


def _advice_sent(box: Mailbox, subjects: list[str], wall_ts: float) -> None:
    box.advised, box.advised_wall_ts = subjects, wall_ts
    _count(box, wall_ts)


def _count(box: Mailbox, wall_ts: float) -> None:
    box.rested_wall_ts = max(box.rested_wall_ts, wall_ts) + _THEN_EVERY_S
