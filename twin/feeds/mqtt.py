"""Readings from a broker, and to one."""

import json
import logging
import secrets
import threading
import time
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from twin.errors import InputError
from twin.feeds.endpoint import KEEPALIVE_S, Endpoint
from twin.feeds.link import Link, Message, pump
from twin.feeds.payloads import Decoder, to_message
from twin.feeds.sparkplug import NAMESPACE, Host, sparkplug_filters
from twin.readings import Reading, Rejected

if TYPE_CHECKING:
    from twin.model.plant import Plant

log = logging.getLogger(__name__)


class Batch(NamedTuple):
    """What one poll brought. Acknowledge it even if it has no items."""

    items: list[Reading | Rejected]
    receipts: tuple[tuple[Client, int], ...] = ()


def topic_filters(plant: "Plant") -> list[str]:
    """All that the twin subscribes to, Sparkplug apart."""
    shapes = (shape.topic for shape in plant.mqtt.shapes)
    return [f"plant/{plant.name}/#", *plant.mqtt.topics, *shapes]


class Subscriber:
    """Follows a plant's topics. Use it from one thread, and poll at least every half minute.

    The broker keeps each message until it is acknowledged, and finds the session again by
    ``client_id``, which the plant file's own overrides.
    """

    def __init__(self, plant: "Plant", url: str, client_id: str) -> None:
        settings = plant.mqtt
        self._endpoint = Endpoint(url, settings)
        self._decoder = Decoder(plant)
        self._tags = list(plant.tags)
        self._own_topics = f"twin/{plant.name}/"
        client_id = settings.client_id or client_id
        self._link = Link(self._endpoint, client_id, topic_filters(plant), persistent=True)
        self._links = [self._link]
        self._host: Host | None = None
        if settings.sparkplug:  # Its specification wants a clean session.
            self._host = Host(self._decoder.signal_of, settings.sparkplug, rebirth=settings.rebirth)
            filters = sparkplug_filters(settings.sparkplug)
            self._links.append(Link(self._endpoint, f"{client_id}-sp", filters, persistent=False))
        self._sparkplug_losses = 0
        self._messages = self._qos0_messages = self._faults = 0
        self._last_message_at: float | None = None
        self._is_open = False

    def start(self) -> None:
        """Subscribe. A broker that is away is tried again; one that refuses us is an error."""
        try:
            for link in self._links:
                link.open()
        except InputError:
            self.stop()
            raise
        self._is_open = True

    def stop(self) -> None:
        self._is_open = False
        for link in self._links:
            link.close()

    def poll(self, timeout_s: float) -> Batch:
        """What has arrived, as soon as there is anything. It never waits for a batch to fill."""
        deadline = time.monotonic() + timeout_s
        items: list[Reading | Rejected] = []
        messages: list[Message] = []
        while self._is_open:
            pump(self._links, deadline - time.monotonic())
            messages = self._link.take()
            for message in messages:
                self._qos0_messages += message.receipt is None and not message.retained
                if not message.topic.startswith((NAMESPACE, self._own_topics)):
                    items += self._decode(message, None)
            if self._host:
                items += self._follow_sparkplug(self._host, self._links[1])
            if items or messages or time.monotonic() >= deadline:
                break
        return Batch(items, tuple(message.receipt for message in messages if message.receipt))

    def acknowledge(self, batch: Batch) -> None:
        """Let the broker forget a batch. Call it once, when the items are safely stored."""
        for receipt in batch.receipts:
            self._link.acknowledge(receipt)

    def health(self) -> dict[str, Any]:
        """Plain JSON values, without any secret."""
        last = self._last_message_at
        health = {
            "broker": self._endpoint.url,
            "connected": all(link.ready for link in self._links),
            "problem": next((link.problem for link in self._links if link.problem), None),
            "reconnects": max(self._link.connections - 1, 0),
            "messages": self._messages,
            "last_message_age_s": None if last is None else time.monotonic() - last,
            "qos0_messages": self._qos0_messages,
            "stamped_on_arrival": self._decoder.stamped_on_arrival,
            "unmapped_values": self._decoder.unmapped,
            "silent_tags": [tag for tag in self._tags if tag not in self._decoder.heard],
        }
        return health | ({"sparkplug": self._host.health()} if self._host else {})

    def _follow_sparkplug(self, host: Host, link: Link) -> list[Reading | Rejected]:
        items = []
        for message in link.take():
            if message.receipt:  # A clean session is never sent anything twice.
                link.acknowledge(message.receipt)
            items += self._decode(message, host)
        now = time.time()
        if link.losses > self._sparkplug_losses:
            self._sparkplug_losses = link.losses
            items += self._decoder.read(host.lose_sight(), now, hold=True)
        if link.ready:
            for topic, payload in host.rebirth_requests(now):
                link.send(topic, payload)
        return items

    def _decode(self, message: Message, host: Host | None) -> list[Reading | Rejected]:
        self._messages += 1
        self._last_message_at = time.monotonic()
        topic, payload, arrival_ts, retained, _ = message
        try:
            if host is None:
                return self._decoder.decode(topic, payload, arrival_ts, retained)
            samples, refusals = host.take(topic, payload, arrival_ts, retained)
            return [*refusals, *self._decoder.read(samples, arrival_ts, hold=True)]
        except Exception as error:  # Or the broker would hand it over again at every start.
            self._faults += 1
            if self._faults == 1:
                log.exception("cannot decode a message on %r", topic[:200])
            return [Rejected("fault in the twin", f"{topic[:200]}: {type(error).__name__}")]


class Publisher:
    """Sends with QoS 1, and connects in the background."""

    WINDOW = 200
    """The most messages that wait for the broker's acknowledgement."""
    FIRST_PATIENCE_S = 10.0
    PATIENCE_S = 60.0
    """How long a reading waits for a broker that was there and has gone."""

    def __init__(self, url: str, plant: "Plant") -> None:
        self._plant_name = plant.name
        self._endpoint = endpoint = Endpoint(url, plant.mqtt)
        self._changed = threading.Condition()
        self._waiting = 0
        self._has_readings = self._was_connected = self._has_told_refusal = False
        self._problem: str | None = None
        self._refusal: str | None = None
        self._client = client = endpoint.client(f"twin-out-{secrets.token_hex(6)}")
        client.on_connect, client.on_publish = self._on_connect, self._on_publish
        client.on_disconnect = self._on_disconnect
        client.reconnect_delay_set(1, 4)
        try:
            client.connect(endpoint.host, endpoint.port, KEEPALIVE_S)
        except OSError as error:
            self._problem = endpoint.explain(error)
            client.connect_async(endpoint.host, endpoint.port, KEEPALIVE_S)
        client.loop_start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if error_type is None:
            self.close()
        else:
            self._shut()

    def publish(self, reading: Reading) -> None:
        """Send a reading, at the broker's pace. Raises ``InputError`` if it stays away."""
        self._has_readings = True
        self._wait_until_at_most(self.WINDOW - 1)
        self._send(*to_message(self._plant_name, reading), retain=False)

    def publish_json(self, topic: str, obj: object, retain: bool = False) -> None:
        """Send news that the next will replace. It never waits: a full window drops it."""
        if self._refusal and not self._has_told_refusal:
            self._has_told_refusal = True
            log.warning("cannot publish %s: %s", topic, self._refusal)
        if self._waiting < self.WINDOW:
            self._send(topic, json.dumps(obj, allow_nan=False).encode(), retain)

    def close(self) -> None:
        """Wait until the broker has all. Raises ``InputError`` if readings did not get there."""
        try:
            if self._has_readings:
                self._wait_until_at_most(0)
            else:
                with self._changed:
                    self._changed.wait_for(lambda: not self._waiting or self._problem, 5)
        finally:
            self._shut()

    def _shut(self) -> None:
        self._has_readings, self._problem = False, "closed"
        self._client.disconnect()
        self._client.loop_stop()

    def _send(self, topic: str, payload: bytes, retain: bool) -> None:
        self._client.publish(topic, payload, qos=1, retain=retain)
        with self._changed:
            self._waiting += 1

    def _wait_until_at_most(self, count: int) -> None:
        with self._changed:
            waiting, since = self._waiting, time.monotonic()
            while not self._refusal and (self._waiting > count or not self._was_connected):
                if self._waiting < waiting:
                    waiting, since = self._waiting, time.monotonic()
                patience_s = self.PATIENCE_S if self._was_connected else self.FIRST_PATIENCE_S
                if time.monotonic() - since > patience_s:
                    raise InputError(self._problem or self._endpoint.explain("does not answer"))
                self._changed.wait(0.2)
            if self._refusal:
                raise InputError(self._refusal)

    def _on_connect(self, _: Client, __: Any, ___: Any, reason: ReasonCode, *_4: Any) -> None:
        with self._changed:
            self._problem = self._endpoint.explain(reason) if reason.is_failure else None
            if not self._was_connected:
                self._refusal = self._problem
            self._was_connected |= not reason.is_failure
            self._changed.notify_all()

    def _on_disconnect(self, *_: Any) -> None:
        with self._changed:
            lost = f"lost the connection to {self._endpoint.url}"
            hung_up = lost if self._was_connected else self._endpoint.explain("hung up")
            self._problem = self._problem or hung_up
            self._changed.notify_all()

    def _on_publish(self, _: Client, __: Any, ___: int, reason: ReasonCode, *_4: Any) -> None:
        with self._changed:
            self._waiting -= 1
            if reason.is_failure:
                self._refusal = f"{self._endpoint.url} refused a message: {str(reason).lower()}"
            self._changed.notify_all()
