"""Readings and status messages, to a broker."""

import json
import logging
import secrets
import threading
import time
from typing import Self

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.feeds.mqtt.endpoint import KEEPALIVE_S, Endpoint
from twin.feeds.topics import standard_form
from twin.model.plant import Plant

log = logging.getLogger(__name__)


def to_message(plant_name: str, reading: Reading) -> tuple[str, bytes]:
    body = standard_form(plant_name, reading)
    return str(body.pop("topic")), json.dumps(body, separators=(",", ":"), allow_nan=False).encode()


class Publisher:
    """Sends with QoS 1, and connects in the background."""

    WINDOW = 200
    """The most messages that wait for the broker's acknowledgement."""
    FIRST_PATIENCE_S = 10.0
    PATIENCE_S = 60.0
    """How long a reading waits for a broker that was there and has gone."""

    def __init__(self, url: str, plant: Plant) -> None:
        self._plant_name = plant.name
        self._endpoint = endpoint = Endpoint(url, plant.mqtt)
        self._changed = threading.Condition()
        self._waiting = 0
        self._has_readings = self._was_connected = self._has_logged_refusal = False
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
            self._disconnect()

    def publish(self, reading: Reading) -> None:
        """Send a reading, at the broker's pace. Raises ``InputError`` if it stays away."""
        self._has_readings = True
        self._wait_until_at_most(self.WINDOW - 1)
        self._send(*to_message(self._plant_name, reading), retain=False)

    def publish_json(self, topic: str, obj: object, retain: bool = False) -> None:
        """Send a status that the next replaces. It never waits: a full window drops it."""
        if self._refusal and not self._has_logged_refusal:
            self._has_logged_refusal = True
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
            self._disconnect()

    def _disconnect(self) -> None:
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

    def _on_connect(
        self, _: Client, __: object, ___: object, reason: ReasonCode, *_4: object
    ) -> None:
        with self._changed:
            self._problem = self._endpoint.explain(reason) if reason.is_failure else None
            if not self._was_connected:
                self._refusal = self._problem
            self._was_connected |= not reason.is_failure
            self._changed.notify_all()

    def _on_disconnect(self, *_: object) -> None:
        with self._changed:
            lost = f"lost the connection to {self._endpoint.url}"
            hung_up = lost if self._was_connected else self._endpoint.explain("hung up")
            self._problem = self._problem or hung_up
            self._changed.notify_all()

    def _on_publish(self, _: Client, __: object, ___: int, reason: ReasonCode, *_4: object) -> None:
        with self._changed:
            self._waiting -= 1
            if reason.is_failure:
                self._refusal = f"{self._endpoint.url} refused a message: {str(reason).lower()}"
            self._changed.notify_all()
