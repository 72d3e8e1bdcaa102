"""The life of an alarm, after ISA-18.2: delays, acknowledging and shelving. It knows no plant."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar, get_args

from twin.core.series import Point
from twin.core.snapshot import Saved, Stateful
from twin.core.status import AlarmState, AlarmStatus, Priority
from twin.model.settings.alarms import ALARM_KINDS, PRIORITIES, AlarmSettings

LONGEST_SHELVING_S = 24 * 3600.0
_REST_S = 31.0  # Between two raisings of one alarm, since three in a minute are chatter.
_RETURNED_FOR_S = 8 * 3600.0  # An alarm that is over waits a shift to be acknowledged.
_T = TypeVar("_T")


class Condition(NamedTuple):
    """Something that is wrong at the moment, in the plant's words."""

    kind: str
    source: str
    title: str
    cause: str
    action: str
    on_delay_s: float = 0.0
    off_delay_s: float = 0.0
    signal: str = ""
    """Of a sensor, since one source may have several."""
    priority: Priority | None = None
    """Where it is not that of its kind."""

    @property
    def id(self) -> str:
        return "/".join(filter(None, (self.kind, self.source, self.signal)))


@dataclass
class Alarm:
    """The last raising of one alarm."""

    source: str
    kind: str
    priority: Priority
    since: float
    title: str
    cause: str
    action: str
    off_delay_s: float
    gone_ts: float | None = None
    """Since when its condition has been absent."""
    is_active: bool = True
    is_acknowledged: bool = False
    shelved_until: float | None = None

    @property
    def state(self) -> AlarmState | None:
        """``None`` is normal."""
        if self.shelved_until is not None:
            return "shelved"
        if self.is_active:
            return "acknowledged" if self.is_acknowledged else "unacknowledged"
        return None if self.is_acknowledged else "returned"


class Board(Stateful):
    """The alarms and their states. All times are event times, not the computer's."""

    _alarms: Saved[dict[str, Alarm]]
    _pending: Saved[dict[str, float]]
    """Since when each condition has held that has not yet alarmed."""

    def __init__(self, settings: AlarmSettings) -> None:
        self._settings, self._alarms, self._pending = settings, {}, {}
        self.points: list[Point] = []

    def is_active(self, key: str) -> bool:
        return key in self._alarms and self._alarms[key].is_active

    def review(
        self, kinds: Collection[str], conditions: Iterable[Condition], start: float, end: float
    ) -> None:
        """Raise and clear alarms of ``kinds``. Only ``conditions`` held from start to end."""
        off = self._settings.off
        holding = {c.id: c for c in conditions if not any(name in off for name in _names(c))}
        for key in list(self._pending):
            if key not in holding and key.partition("/")[0] in kinds:
                del self._pending[key]
        for key, alarm in self._alarms.items():
            if alarm.is_active and alarm.kind in kinds and key not in holding:
                alarm.gone_ts = start if alarm.gone_ts is None else alarm.gone_ts
                if (cleared_ts := alarm.gone_ts + alarm.off_delay_s) <= end:
                    alarm.is_active = False
                    self._note(key, cleared_ts=max(cleared_ts, alarm.since))
        for key, condition in holding.items():
            self._hold(key, condition, start, end)

    def pass_time(self, ts: float) -> None:
        """End the shelvings that have run out, and forget what is long over."""
        for key, alarm in list(self._alarms.items()):
            if alarm.shelved_until is not None and ts >= alarm.shelved_until:
                self.shelve(key, ts, 0.0)
            is_over = not alarm.is_active and alarm.shelved_until is None
            if is_over and ts > (alarm.gone_ts or 0.0) + _RETURNED_FOR_S:
                del self._alarms[key]

    def acknowledge(self, key: str, ts: float, note: str = "") -> None:
        alarm = self._alarms.get(key)
        if alarm and not alarm.is_acknowledged:
            alarm.is_acknowledged = True
            self._note(key, acknowledged_ts=max(ts, alarm.since), **{"note": note} if note else {})
        elif alarm and note:
            self._note(key, later_note=note)

    def shelve(self, key: str, ts: float, seconds: float) -> None:
        """Keep an alarm quiet for a time. With 0 it is back, to be acknowledged if still active."""
        alarm = self._alarms.get(key)
        if alarm and seconds > 0:
            alarm.shelved_until = ts + min(seconds, LONGEST_SHELVING_S)
            self._note(key, shelved_ts=ts, shelved_until=alarm.shelved_until)
        elif alarm and alarm.shelved_until is not None:
            self._note(key, shelved_until=min(ts, alarm.shelved_until))
            alarm.shelved_until, alarm.is_acknowledged = None, not alarm.is_active

    def listed(self) -> list[AlarmStatus]:
        """Most urgent first."""
        alarms = [
            AlarmStatus(
                id=key,
                source=alarm.source,
                kind=alarm.kind,
                priority=alarm.priority,
                state=alarm.state,
                since=alarm.since,
                shelved_until=alarm.shelved_until,
                title=alarm.title,
                cause=alarm.cause,
                action=alarm.action,
            )
            for key, alarm in self._alarms.items()
            if alarm.state
        ]
        return sorted(alarms, key=_urgency)

    def _hold(self, key: str, condition: Condition, start: float, end: float) -> None:
        last, settings = self._alarms.get(key), self._settings
        kind, source, title, cause, action, on_delay_s, off_delay_s, *_ = condition
        texts = {"title": title, "cause": cause, "action": action}
        priority = _setting(settings.priorities, condition, condition.priority or ALARM_KINDS[kind])
        if last and last.is_active:
            if condition.priority and title != last.title:  # Its diagnosis has changed.
                last.priority = priority
                self._note(key, priority=priority, **texts)
            vars(last).update(texts, gone_ts=None)
            return
        delay_s = _setting(settings.delays_s, condition, on_delay_s)
        due = max(self._pending.setdefault(key, start) + delay_s, start)
        due = max(due, last.since + _REST_S) if last else due
        if due <= end:
            del self._pending[key]
            alarm = Alarm(source, kind, priority, due, title, cause, action, off_delay_s)
            alarm.shelved_until = last.shelved_until if last else None
            self._alarms[key] = alarm
            self._note(key, about=source, kind=kind, priority=priority, **texts)
            if alarm.shelved_until is not None:
                self._note(key, shelved_ts=due, shelved_until=alarm.shelved_until)

    def _note(self, key: str, **fields: float | str) -> None:
        self.points.append(Point("alarm", key, self._alarms[key].since, fields))


def _names(condition: Condition) -> tuple[str, str]:
    """What the plant file may call it, the narrower first."""
    return f"{condition.kind}/{condition.source}", condition.kind


def _setting(table: dict[str, _T], condition: Condition, default: _T) -> _T:
    return next((table[name] for name in _names(condition) if name in table), default)


def _urgency(alarm: AlarmStatus) -> tuple[float, ...]:
    state = get_args(AlarmState).index(alarm["state"])
    return max(state, 1), PRIORITIES.index(alarm["priority"]), state, -alarm["since"]
