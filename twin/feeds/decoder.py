"""From named values to readings: their signal, their time and their quality."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise

from twin.core.readings import EVENTS, STALE_AFTER_S, Reading, Rejected, as_of, is_held
from twin.feeds.named_flags import NamedFlags
from twin.feeds.numbers import UnreadableError
from twin.feeds.payloads import MessageSplitter
from twin.feeds.samples import UNSTAMPED, TagValue
from twin.feeds.stamps import message_time, seems_a_time
from twin.feeds.tag_series import fits_both
from twin.feeds.tag_values import says_no_value
from twin.feeds.tagmap import MAX_NAMES, Route, TagMap
from twin.feeds.tickets import tickets_in
from twin.feeds.times import TimeError
from twin.model.plant import Plant
from twin.model.settings.tags import UNITS

_CODED = ("running", "state", "recipe", "position", *EVENTS)  # Their "name" may be the value's.
_TURN_S = 600.0
_TIME_SEARCHES, _UNHEARD_AFTER = 5, 3


@dataclass
class _TagHistory:
    """What a decoder remembers of one tag."""

    last: TagValue
    ts: float = -math.inf
    values: int = 0
    time_searches: int = 0
    """How many of its messages were searched for a time."""
    senders: deque[tuple[object, float]] = field(default_factory=lambda: deque(maxlen=8))
    conflict: str | None = None


class Decoder:
    """Reads one plant's messages through its tag map.

    A gateway sends much that the twin has no use for, so values that no tag maps are only
    counted. Under ``plant/<name>/`` they are mistakes, and are rejected.
    """

    def __init__(self, plant: Plant) -> None:
        self.tags = TagMap(plant)
        self._zone, self._is_ticket = plant.zone, lru_cache(MAX_NAMES)(self.tags.is_ticket)
        self._own_topics = f"plant/{plant.name}/"
        self._flags = NamedFlags({t.quality for t in plant.mapped_tags.values() if t.quality})
        self._splitter = MessageSplitter(plant.mqtt.shapes, self.tags.signal_of, self._flags.names)
        self._history: dict[Route, _TagHistory] = {}
        self._retained: dict[Route, Reading] = {}
        """Old values, until a live one tells the plant's time."""
        self._unused_times: dict[str, str] = {}
        self._last_time = UNSTAMPED, 0.0
        self.unmapped = 0
        """How many values no tag has mapped."""
        self.stamped_on_arrival = 0
        """How many values came without a time."""
        self.heard: set[str] = set()
        """The tags that have had a value."""

    def warnings(self) -> list[str]:
        """Possible mistakes in the tag map, by the messages so far."""
        unheard = [
            f"{route.key!r} names the flag {flag!r}, which never arrived; its values count as good"
            for route, history in self._history.items()
            if (flag := route.tag.quality)
            and flag not in self._flags.heard
            and history.values >= _UNHEARD_AFTER
        ]
        return [*self.tags.warnings(), *self._unused_times.values(), *unheard]

    def decode(
        self, topic: str, payload: bytes, arrival_ts: float, retained: bool = False
    ) -> list[Reading | Rejected]:
        """All that a message of JSON, line protocol or a bare value says."""
        if self._is_ticket(topic):
            return tickets_in(payload, topic[:200], self._zone, None if retained else arrival_ts)
        try:
            samples = self._splitter.split(topic, payload)
        except UnreadableError as error:
            return [self._own(topic, error.rejected(topic))]
        items = self.read(samples, arrival_ts, retained)
        if items or (retained and self._retained):
            return items
        if self.tags.route(topic) and not any(map(self._flags.name_of, samples)):
            found = ", ".join(repr(sample.name[:40]) for sample in samples[:5]) or "nothing"
            detail = f'{topic[:200]}: expected "value", and found {found}'
            return [self._own(topic, Rejected("no value", detail))]
        if topic.startswith(self._own_topics) and not self.tags.route(topic):
            return [self.tags.read(topic, arrival_ts, None)]
        return []

    def read(
        self, samples: list[TagValue], arrival_ts: float, retained: bool = False, hold: bool = False
    ) -> list[Reading | Rejected]:
        """The readings of one message. With ``hold``, values last until they are ended."""
        items: list[Reading | Rejected] = []
        mapped = []
        for sample in samples:
            if route := self.tags.find(sample.place, sample.name, sample.alias):
                mapped.append((route, sample))
            elif isinstance(sample.raw, UnreadableError) and not sample.name:
                items.append(sample.raw.rejected(sample.place))
            else:
                self.unmapped += 1
        if self._flags.names:
            latest = ((route, history.last) for route, history in self._history.items())
            mapped = self._flags.applied(samples, mapped, latest)
        conflicts = _conflicts_within(mapped) if mapped[1:] else {}
        for route, sample in mapped:
            self.heard.add(route.key)
            history = self._history.get(route) or self._history.setdefault(
                route, _TagHistory(sample)
            )
            if sample.restated and route.signal in EVENTS:
                continue
            if sample.stamp is UNSTAMPED and history.time_searches < _TIME_SEARCHES:
                history.time_searches += 1
                self._look_for_time(sample, samples, arrival_ts)
            problem = conflicts.get(route) or _conflict(route, history, sample, arrival_ts)
            item = self._read(route, sample, problem, arrival_ts, retained)
            history.last, history.values = sample, history.values + 1
            if isinstance(item, Rejected):
                items.append(item)
                continue
            if hold and route.signal not in EVENTS:
                item = item._replace(hold_s=route.tag.stale_after_s or math.inf)
            if not (retained and item.ts < arrival_ts - STALE_AFTER_S):
                history.ts = item.ts
                items += [*self._restated(item.ts), item] if self._retained else [item]
            elif is_held(route.signal):
                self._retained[route] = item
            else:
                detail = f"{sample.full_name[:200]}: this retained value is too old"
                items.append(route.own(Rejected("retained", detail)))
        return items

    def _read(
        self,
        route: Route,
        sample: TagValue,
        conflict: str | None,
        arrival_ts: float,
        retained: bool,
    ) -> Reading | Rejected:
        if isinstance(sample.raw, UnreadableError):
            cause, detail = sample.raw.args
        elif sample.historical:
            cause, detail = "historical", "the node has marked this value as historical"
        elif conflict:
            cause, detail = "two series", conflict
        elif retained and sample.stamp is UNSTAMPED:
            cause, detail = "retained", "a retained value without a time may be of any age"
        else:
            try:
                ts = arrival_ts
                if sample.stamp is UNSTAMPED:
                    self.stamped_on_arrival += 1
                elif sample.stamp == self._last_time[0]:  # Many values share a stamp.
                    ts = self._last_time[1]
                else:
                    ts = message_time(sample.stamp, self._zone, arrival_ts)
                    self._last_time = sample.stamp, ts
            except TimeError as error:
                cause, detail = "bad time", str(error)
            else:
                name = route.key if sample.name else sample.place
                ref = sample.ref if route.signal in EVENTS else None
                raw = _with_unit(route, sample) if sample.unit else sample.raw
                return route.read(name, ts, raw, sample.good, ref)
        return route.own(Rejected(cause, f"{sample.full_name[:200]}: {detail}"))

    def _restated(self, ts: float) -> Iterator[Reading | Rejected]:
        """An old value that the broker has kept counts from now on, and moves no clock."""
        while self._retained:
            route, old = self._retained.popitem()
            if old.ts > self._history[route].ts and (
                held := old if old.ts >= ts else as_of(old, ts)
            ):
                yield held
            else:
                detail = f"{route.key}: this retained value is too old"
                yield route.own(Rejected("retained", detail))

    def _look_for_time(self, sample: TagValue, samples: list[TagValue], arrival_ts: float) -> None:
        for other in samples:
            is_free = not self.tags.find(other.place, other.name, other.alias)
            if is_free and seems_a_time(other.raw, arrival_ts) and len(self._unused_times) < 20:
                self._unused_times[sample.place] = (
                    f"the values on {sample.place[:200]!r} are stamped on arrival, although "
                    f"{other.name[:80]!r} looks like their time; name it under [[mqtt.shapes]]"
                )
                return

    def _own(self, topic: str, rejected: Rejected) -> Rejected:
        return route.own(rejected) if (route := self.tags.route(topic)) else rejected


def _with_unit(route: Route, sample: TagValue) -> object:
    """A tag's own unit or scale outranks the message's."""
    tag, units = route.tag, {unit.lower() for unit in UNITS.get(route.signal, ())}
    is_declared = tag.unit or tag.scale != 1 or tag.offset or tag.hex or tag.bits is not None
    if is_declared or sample.unit.lower() not in units or type(sample.raw) not in (int, float, str):
        return sample.raw
    return sample.raw if says_no_value(sample.raw) else f"{sample.raw} {sample.unit}"


def _conflicts_within(mapped: list[tuple[Route, TagValue]]) -> dict[Route, str]:
    """The tags that fit two senders of one message at one time, and what to say of each."""
    firsts: dict[tuple[Route, object], TagValue] = {}
    found = {}
    for route, sample in mapped:
        first = firsts.setdefault((route, sample.moment), sample)
        if (first.name, first.series) != (sample.name, sample.series):
            found[route] = _fits_both(route, first, sample)
    return found


def _conflict(
    route: Route, history: _TagHistory, sample: TagValue, arrival_ts: float
) -> str | None:
    """A sender may replace another, as after a renaming. Two that alternate are a conflict."""
    sender = sample.place, sample.name, "" if route.signal in _CODED else sample.series
    is_echo = sample.raw == history.last.raw and sample.stamp == history.last.stamp
    if history.senders and (is_echo or sample.raw is None or sender == history.senders[-1][0]):
        if arrival_ts > history.senders[-1][1] + _TURN_S:
            history.conflict = None
        return history.conflict
    # Each is listed with the time at which it took over.
    ends = {each: ts for (each, _), (_, ts) in pairwise(history.senders)}
    if ends.get(sender, -math.inf) > arrival_ts - _TURN_S:
        history.conflict = _fits_both(route, history.last, sample)
    history.senders.append((sender, arrival_ts))
    return history.conflict


def _fits_both(route: Route, one: TagValue, other: TagValue) -> str:
    if one.full_name != other.full_name:
        return fits_both(route.key, one.full_name[:200], other.full_name[:200])
    names = f"{one.series[:80]!r} and {other.series[:80]!r}" if one.series else "two items"
    return f"the tag {route.key!r} fits {names}; say what names an item, under [[mqtt.shapes]]"
