"""From MQTT messages to readings."""

import math

from twin.core.readings import EVENTS, Reading, Rejected
from twin.feeds.samples import UNSTAMPED, MessageSplitter, TagValue, UnreadableError, is_good
from twin.feeds.tagmap import MAX_NAMES, TagMap
from twin.feeds.times import parse_time
from twin.model.plant import Plant


class Decoder:
    """Reads one plant's messages through its tag map.

    A gateway sends much that the twin has no use for, so values that no tag maps are only
    counted. Under ``plant/<name>/`` they are mistakes, and are rejected.
    """

    def __init__(self, plant: Plant) -> None:
        self.tags = TagMap(plant)
        self._zone = plant.zone
        self._own_topics = f"plant/{plant.name}/"
        self._flag_names = {tag.quality for tag in plant.tags.values() if tag.quality}
        self._flags: dict[tuple[str, str], bool] = {}
        self._splitter = MessageSplitter(plant.mqtt.shapes, self.tags.signal_of)
        self.unmapped = 0
        """How many values no tag has mapped."""
        self.stamped_on_arrival = 0
        """How many values came without a time."""
        self.heard: set[str] = set()
        """The tags that have had a value."""

    def decode(
        self, topic: str, payload: bytes, arrival_ts: float, retained: bool = False
    ) -> list[Reading | Rejected]:
        """All that a message of JSON or a bare value says."""
        try:
            samples = self._splitter.split(topic, payload)
        except UnreadableError as error:
            return [error.rejected(topic)]
        items = self.read(samples, arrival_ts, retained)
        if items:
            return items
        if self.tags.knows(topic):
            found = ", ".join(repr(sample.name[:40]) for sample in samples[:5]) or "nothing"
            return [Rejected("no value", f'{topic[:200]}: expected "value", and found {found}')]
        if topic.startswith(self._own_topics):
            return [self.tags.read(topic, arrival_ts, None)]
        return []

    def read(
        self, samples: list[TagValue], arrival_ts: float, retained: bool = False, hold: bool = False
    ) -> list[Reading | Rejected]:
        """The readings of one message. With ``hold``, values last until they are ended."""
        items: list[Reading | Rejected] = []
        flags = self._note_flags(samples) if self._flag_names else {}
        for sample in samples:
            route = self.tags.find(sample.place, sample.name, sample.alias)
            if route is None:
                self.unmapped += 1
                continue
            self.heard.add(route.key)
            is_event = route.signal in EVENTS
            if sample.restated and is_event:
                continue
            good = sample.good
            if flag := route.tag.quality:
                latest = self._flags.get((sample.place, flag), True)
                good = good and flags.get((flag, _moment(sample)), latest)
            ts = self._time(sample, arrival_ts, retained)
            if isinstance(ts, Rejected):
                items.append(ts)
                continue
            name = route.key if sample.name else sample.place
            item = route.read(name, ts, sample.raw, good, sample.ref if is_event else None)
            if hold and not is_event and isinstance(item, Reading):
                item = item._replace(hold_s=item.hold_s or math.inf)
            items.append(item)
        return items

    def _time(self, sample: TagValue, arrival_ts: float, retained: bool) -> float | Rejected:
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

    def _note_flags(self, samples: list[TagValue]) -> dict[tuple[str, object], bool]:
        """Remember the quality flags that tags name, and give this message's by name and time."""
        flags = {}
        for sample in samples:
            if sample.name in self._flag_names:
                good = sample.good and is_good(sample.raw)
                flags[sample.name, _moment(sample)] = good
                if len(self._flags) < MAX_NAMES or (sample.place, sample.name) in self._flags:
                    self._flags[sample.place, sample.name] = good
        return flags


def _moment(sample: TagValue) -> object:
    return sample.stamp if isinstance(sample.stamp, str | int | float) else None
