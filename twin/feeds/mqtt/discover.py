"""What a broker offers, compared with a plant's tag map."""

import json
import secrets
import time
from collections.abc import Sequence
from contextlib import closing, suppress

from twin.feeds.decoder import Decoder
from twin.feeds.mqtt.endpoint import Endpoint
from twin.feeds.mqtt.link import Link, Message, pump
from twin.feeds.mqtt.sparkplug import Host
from twin.feeds.numbers import UnreadableError
from twin.feeds.payloads import MessageSplitter
from twin.feeds.samples import UNSTAMPED, TagValue
from twin.feeds.survey import MAX_LISTED, HeardTag, SurveyResults, heard_tag
from twin.feeds.topics import NAMESPACE, covers, sparkplug_filters, topic_filters
from twin.model.plant import Plant
from twin.model.settings.connection import Connection
from twin.model.signals import silent_tags


class Survey:
    """Collects the names in the messages that it is shown."""

    def __init__(self, plant: Plant | None) -> None:
        self._plant = plant
        settings = plant.mqtt if plant else Connection()
        self._decoder = Decoder(plant) if plant else None
        signal_of = self._decoder.tags.signal_of if self._decoder else lambda _place, _name: None
        self._splitter = MessageSplitter(settings.shapes, signal_of)
        self.host = Host(signal_of, settings.sparkplug, rebirth=settings.rebirth)
        self._filters = topic_filters(plant) if plant else []
        self._sparkplug_filters = sparkplug_filters(settings.sparkplug)
        self._heard: dict[str, HeardTag] = {}
        self._unreadable: dict[str, str] = {}
        self._messages = 0
        self._is_cut_short = False

    def take(self, message: Message) -> None:
        topic, payload, arrival_ts, retained, _ = message
        if self._plant and topic.startswith(f"twin/{self._plant.name}/"):
            return
        self._messages += 1
        samples: list[TagValue] = []
        if topic.startswith(NAMESPACE):
            samples, refusals = self.host.take(topic, payload, arrival_ts, retained)
            problems = [refusal.detail.removeprefix(f"{topic}: ") for refusal in refusals]
        else:
            try:
                samples, problems = self._splitter.split(topic, payload), []
            except UnreadableError as error:
                problems = [error.args[1]]
        if problems and len(self._unreadable) < MAX_LISTED:
            self._unreadable[topic[:1000]] = problems[0]
        for sample in samples:
            self._note(sample, message)

    def results(self, broker: str) -> SurveyResults:
        heard = self._decoder.heard if self._decoder else set()
        return {
            "broker": broker,
            "messages": self._messages,
            "names": [self._heard[name] for name in sorted(self._heard)],
            "silent": silent_tags(self._plant, heard) if self._plant else [],
            "unreadable": dict(sorted(self._unreadable.items())),
            "cut_short": self._is_cut_short,
        }

    def _note(self, sample: TagValue, message: Message) -> None:
        decoder, name = self._decoder, sample.full_name[:2000]
        route = decoder.tags.find(sample.place, sample.name, sample.alias) if decoder else None
        if name not in self._heard and len(self._heard) >= MAX_LISTED * (2 if route else 1):
            self._is_cut_short = True
            return
        notes = {
            "bad quality": sample.verdict(route.tag.good if route else ()) is False,
            "no time stamp": sample.stamp is UNSTAMPED,
            "retained": message.retained,
            f"id {sample.alias}": sample.alias,
        }
        said = [note for note, applies in notes.items() if applies]
        topic, _, arrival_ts, retained, _ = message
        heard = heard_tag(name, topic[:1000], sample, said, decoder, arrival_ts, retained)
        if before := self._heard.get(name):
            heard["topic"], heard["count"] = before["topic"], before["count"] + 1
        self._heard[name] = heard
        if route and (advice := self._missing_subscription(topic)):
            heard["status"], heard["note"] = "refused", f"not subscribed; add {advice} under [mqtt]"

    def _missing_subscription(self, topic: str) -> str | None:
        is_sparkplug = topic.startswith(NAMESPACE)
        filters = self._sparkplug_filters if is_sparkplug else self._filters
        if any(covers(topic_filter, topic) for topic_filter in filters):
            return None
        key, entry = ("sparkplug", topic.split("/")[1]) if is_sparkplug else ("topics", topic)
        return f"{key} = {json.dumps([entry[:200]], ensure_ascii=False)}"


def discover(
    url: str, plant: Plant | None, settings: Connection, topics: Sequence[str], seconds: float
) -> SurveyResults:
    """Listen for a while, or until interrupted, on a session of its own that leaves no trace."""
    endpoint = Endpoint(url, settings)
    survey = Survey(plant)
    link = Link(endpoint, f"twin-look-{secrets.token_hex(6)}", topics, persistent=False)
    link.open(required=True)
    deadline = time.monotonic() + seconds
    with closing(link), suppress(KeyboardInterrupt):
        while (left_s := deadline - time.monotonic()) > 0:
            pump([link], left_s)
            for message in link.take():
                survey.take(message)
            for request in survey.host.rebirth_requests(time.time()):
                link.send(*request)
    return survey.results(endpoint.url)
