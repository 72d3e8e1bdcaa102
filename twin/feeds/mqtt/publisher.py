"""Readings and status messages, to a broker."""

import json
import logging
import math
import secrets
import threading
import time
from collections.abc import Callable
from typing import Self

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.feeds.mqtt.endpoint import KEEPALIVE_S, Endpoint
from twin.feeds.topics import standard_form
from twin.model.plant import Plant

log = logging.getLogger(__name__)

_HEADER_BYTES = 10  # The most that MQTT 5 adds to our topic and payload.
_MOST_LOSSES = 2


def to_message(plant_name: str, reading: Reading) -> tuple[str, bytes]:
    body = standard_form(plant_name, reading)
    return str(body.pop("topic")), json.dumps(body, separators=(",", ":"), allow_nan=False).encode()


class Publisher:
    """Sends with QoS 1, and connects in the background. It keeps to an MQTT 5 broker's limits.

    Its id is the plant file's ``client_id`` with ``-ROLE`` added, or else a random one.
    """

    WINDOW = 200
    """The most messages that wait for the broker's acknowledgement."""
    FIRST_PATIENCE_S = 10.0
    PATIENCE_S = 60.0
    """How long a reading waits for a broker that was there and has gone."""

    def __init__(self, url: str, plant: Plant, role: str = "feed") -> None:
        self._plant_name = plant.name
        self._endpoint = endpoint = Endpoint(url, plant.mqtt)
        self._changed = threading.Condition()
        self._waiting = 0
        self._has_readings = self._was_connected = False
        self._window, self._qos, self._may_retain, self._most_bytes = self.WINDOW, 1, True, math.inf
        self._losses = 0
        """How often in a row the connection was lost while messages waited."""
        self.warnings: dict[str, str] = {}
        """Why a status does not arrive as it should, by subject. Each is logged once."""
        self._problem: str | None = None
        self._refusal: str | None = None
        named = plant.mqtt.client_id
        client_id = f"{named}-{role}" if named else f"twin-out-{secrets.token_hex(6)}"
        self._client = client = endpoint.client(client_id)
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
            self._disconnect()

    def publish(self, reading: Reading) -> None:
        """Send a reading, at the broker's pace. Raises ``InputError`` if it stays away."""
        self._has_readings = True
        self._wait_until(lambda: self._waiting < self._window)
        if refusal := self._send(*to_message(self._plant_name, reading), retain=False):
            raise InputError(refusal)

    def publish_json(self, topic: str, obj: object, retain: bool = False) -> bool:
        """Send a status that the next replaces. It never waits.

        Returns ``False`` if it is worth another try: there is no connection, or the window is full.
        """
        url = self._endpoint.url
        if self._refusal:
            self._warn("refusal", f"cannot publish {topic}: {self._refusal}")
        if self._losses >= _MOST_LOSSES:  # MQTT 3.1.1 has no other way to refuse.
            self._warn(
                "losses",
                f"cannot publish {topic}: {url} disconnects at each try; check that the login may "
                'write there, and set protocol = "5" if the broker forbids retained messages',
            )
        else:
            self.warnings.pop("losses", None)
        if not self._was_connected or self._problem or self._waiting >= self._window:
            return False
        if retain and not self._may_retain:
            self._warn("retain", f"{url} retains nothing, so a new reader of {topic} must wait")
        payload = json.dumps(obj, allow_nan=False).encode()
        if refusal := self._send(topic, payload, retain and self._may_retain):
            self._warn("size", refusal)
        return True

    def close(self) -> None:
        """Wait until the broker has all. Raises ``InputError`` if readings did not get there."""
        try:
            if self._has_readings:
                self._wait_until(lambda: self._waiting <= 0)
            else:
                with self._changed:
                    self._changed.wait_for(lambda: not self._waiting or self._problem, 5)
        finally:
            self._disconnect()

    def _disconnect(self) -> None:
        self._has_readings, self._problem = False, "closed"
        self._client.disconnect()
        self._client.loop_stop()

    def _warn(self, subject: str, sentence: str) -> None:
        if subject not in self.warnings:
            self.warnings[subject] = sentence
            log.warning("%s", sentence)

    def _send(self, topic: str, payload: bytes, retain: bool) -> str | None:
        """Returns why not, for a message that the broker would hang up on."""
        if len(topic.encode()) + len(payload) + _HEADER_BYTES > self._most_bytes:
            limit = f"{self._endpoint.url} takes {self._most_bytes:,} bytes at most"
            return f"cannot publish {topic}: it has {len(payload):,} bytes, and {limit}"
        with self._changed:
            self._waiting += 1
        self._client.publish(topic, payload, qos=self._qos, retain=retain)
        return None

    def _wait_until(self, has_room: Callable[[], bool]) -> None:
        with self._changed:
            waiting, since = self._waiting, time.monotonic()
            while not self._refusal and not (self._was_connected and has_room()):
                if self._waiting < waiting:
                    waiting, since = self._waiting, time.monotonic()
                patience_s = self.PATIENCE_S if self._was_connected else self.FIRST_PATIENCE_S
                if time.monotonic() - since > patience_s:
                    raise InputError(self._problem or self._endpoint.explain("does not answer"))
                self._changed.wait(0.2)
            if self._refusal:
                raise InputError(self._refusal)

    def _on_connect(
        self, _: Client, __: object, ___: object, reason: ReasonCode, limits: object
    ) -> None:
        with self._changed:
            if not self._qos:  # What waited is not sent again.
                self._waiting = 0
            self._window = min(self.WINDOW, getattr(limits, "ReceiveMaximum", self.WINDOW))
            self._qos = getattr(limits, "MaximumQoS", 1)
            self._may_retain = bool(getattr(limits, "RetainAvailable", True))
            self._most_bytes = getattr(limits, "MaximumPacketSize", math.inf)
            self._problem = self._endpoint.explain(reason) if reason.is_failure else None
            if not self._was_connected:
                self._refusal = self._problem
            self._was_connected |= not reason.is_failure
            self._changed.notify_all()

    def _on_disconnect(self, *_: object) -> None:
        with self._changed:
            lost = f"lost the connection to {self._endpoint.url}"
            hung_up = (
                lost if self._was_connected else self._endpoint.explain("closed the connection")
            )
            self._losses += self._waiting > 0 and not self._problem
            self._problem = self._problem or hung_up
            self._changed.notify_all()

    def _on_publish(self, _: Client, __: object, ___: int, reason: ReasonCode, *_4: object) -> None:
        with self._changed:
            self._waiting, self._losses = self._waiting - 1, 0
            if reason.is_failure:
                self._refusal = f"{self._endpoint.url} refused a message: {str(reason).lower()}"
            self._changed.notify_all()
