"""From MQTT messages to readings, and back."""

import json
import math
from typing import TYPE_CHECKING, Any

from twin.feeds.samples import UNSTAMPED, Sample, Splitter, UnreadableError, is_good
from twin.feeds.tagmap import MAX_NAMES, Route, TagMap
from twin.feeds.times import iso, parse_time
from twin.readings import Reading, Rejected

if TYPE_CHECKING:
    from twin.model.plant import Plant

_EVENTS = ("bale_kg", "audit")


def to_message(plant_name: str, reading: Reading) -> tuple[str, bytes]:
    """The standard topic and payload of a reading."""
    body: dict[str, Any] = {"ts": iso(reading.ts), "value": reading.value}
    if reading.ref is not None:
        body["bale"] = reading.ref
    topic = f"plant/{plant_name}/{reading.source}/{reading.signal}"
    return topic, json.dumps(body, separators=(",", ":"), allow_nan=False).encode()


class Decoder:
    """Reads one plant's messages through its tag map.

    A gateway sends much that the twin has no use for, so values that no tag maps are only
    counted. Under ``plant/<name>/`` they are mistakes, and are rejected.
    """

    def __init__(self, plant: "Plant") -> None:
        self._tags = TagMap(plant)
        self._zone = plant.zone
        self._own_topics = f"plant/{plant.name}/"
        self._flag_names = {tag.quality for tag in plant.tags.values() if tag.quality}
        self._flags: dict[tuple[str, str], bool] = {}
        self.splitter = Splitter(plant.mqtt.shapes, self.signal_of)
        self.unmapped = 0
        """How many values no tag has mapped."""
        self.stamped_on_arrival = 0
        """How many values came without a time."""
        self.heard: set[str] = set()
        """The tags that have had a value."""

    def route(self, place: str, name: str, alias: str | None = None) -> Route | None:
        """Where a value goes: by ``PLACE:NAME`` if the map has that, or else by ``NAME``."""
        if not name:
            return self._tags.route(place)
        route = self._tags.route(f"{place}:{name}") or self._tags.route(name)
        return route or (self.route(place, alias) if alias else None)

    def signal_of(self, place: str, name: str) -> str | None:
        route = self.route(place, name)
        return route.signal if route else None

    def decode(
        self, topic: str, payload: bytes, arrival_ts: float, retained: bool = False
    ) -> list[Reading | Rejected]:
        """All that a message of JSON or a bare value says."""
        try:
            samples = self.splitter.split(topic, payload)
        except UnreadableError as error:
            cause, detail = error.args
            return [Rejected(cause, f"{topic[:200]}: {detail}")]
        items = self.read(samples, arrival_ts, retained)
        if items:
            return items
        if self._tags.knows(topic):
            found = ", ".join(repr(sample.name[:40]) for sample in samples[:5]) or "nothing"
            return [Rejected("no value", f'{topic[:200]}: expected "value", and found {found}')]
        if topic.startswith(self._own_topics):
            return [self._tags.read(topic, arrival_ts, None)]
        return []

    def read(
        self, samples: list[Sample], arrival_ts: float, retained: bool = False, hold: bool = False
    ) -> list[Reading | Rejected]:
        """The readings of one message. With ``hold``, values last until they are ended."""
        items: list[Reading | Rejected] = []
        flags = self._note_flags(samples) if self._flag_names else {}
        for sample in samples:
            route = self.route(sample.place, sample.name, sample.alias)
            if route is None:
                self.unmapped += 1
                continue
            self.heard.add(route.key)
            if sample.restated and route.signal in _EVENTS:
                continue
            good = sample.good
            if flag := route.tag.quality:
                latest = self._flags.get((sample.place, flag), True)
                good = good and flags.get((flag, _moment(sample)), latest)
            ts = self._time(sample, arrival_ts, retained)
            if isinstance(ts, Rejected):
                items.append(ts)
                continue
            is_event = route.signal in _EVENTS
            name = route.key if sample.name else sample.place
            item = self._tags.read(name, ts, sample.raw, good, sample.ref if is_event else None)
            if hold and not is_event and isinstance(item, Reading):
                item = item._replace(hold_s=item.hold_s or math.inf)
            items.append(item)
        return items

    def _time(self, sample: Sample, arrival_ts: float, retained: bool) -> float | Rejected:
        if sample.historical:
            cause, detail = "historical", "a value from the node's store, not of the present"
        elif sample.stamp is not UNSTAMPED:
            try:
                return parse_time(sample.stamp, self._zone)
            except ValueError as error:
                cause, detail = "bad time", str(error)
        elif retained:
            cause, detail = "retained", "a retained value without a time may be of any age"
        else:
            self.stamped_on_arrival += 1
            return arrival_ts
        return Rejected(cause, f"{sample.full_name[:200]}: {detail}")

    def _note_flags(self, samples: list[Sample]) -> dict[tuple[str, object], bool]:
        """Remember the quality flags that tags name, and give this message's by name and time."""
        flags = {}
        for sample in samples:
            if sample.name in self._flag_names:
                good = sample.good and is_good(sample.raw)
                flags[sample.name, _moment(sample)] = good
                if len(self._flags) < MAX_NAMES or (sample.place, sample.name) in self._flags:
                    self._flags[sample.place, sample.name] = good
        return flags


def _moment(sample: Sample) -> object:
    return sample.stamp if isinstance(sample.stamp, str | int | float) else None
