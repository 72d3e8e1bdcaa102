"""One subscribing connection that reconnects by itself.

It has no thread. The caller's ``pump`` moves the bytes, so no callback can end a network thread
unseen, and a caller that falls behind slows the broker down instead of filling the memory.
"""

import logging
import math
import select
import socket
import ssl
import struct
import time
from collections import deque
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from twin.core.errors import InputError
from twin.feeds.mqtt.endpoint import KEEPALIVE_S, Endpoint
from twin.feeds.times import iso
from twin.feeds.topics import covers

log = logging.getLogger(__name__)

MAX_BATCH = 1000
"""The most messages that are read in one go, and the window that MQTT 5 brokers are offered."""
SESSION_EXPIRY_S = 30 * 86400
_MAX_BATCH_BYTES = 4 << 20
_MOST_FILTERS = 8  # In one request. AWS IoT takes no more.
_PUBACK = 0x4002  # The packet's type and length, in every version of MQTT. Its id follows.
_ANSWER_WITHIN_S = 10.0
_FIRST_RETRY_S, _SLOWEST_RETRY_S = 0.1, 5.0
_REFUSALS_THAT_PASS = ("Server unavailable", "Server busy", "Connection rate exceeded")


class Message(NamedTuple):
    topic: str
    payload: bytes
    arrival_ts: float
    retained: bool
    receipt: tuple[Client, int] | None
    """The connection and packet id to acknowledge. QoS 0 and a clean session need none."""


class Link:
    """Subscribes with QoS 1. A ``persistent`` session has the broker queue while we are away."""

    def __init__(
        self,
        endpoint: Endpoint,
        client_id: str,
        filters: Sequence[str],
        *,
        persistent: bool,
        optional: Sequence[str] = (),
        earlier: Sequence[str] | None = None,
    ) -> None:
        """The broker may refuse the ``optional`` ones of ``filters``.

        ``earlier`` are the filters of a session that the broker should still have.
        """
        self._endpoint = endpoint
        self._client_id = client_id
        self._persistent = persistent
        # A broker may send a message once for each filter that it matches.
        self.filters = [
            narrow
            for narrow in dict.fromkeys(filters)
            if not any(wide != narrow and covers(wide, narrow) for wide in filters)
        ]
        self._optional, self._earlier = optional, earlier
        self._asked: dict[int | None, list[str]] = {}
        """The filters of each request that has no answer yet."""
        self._refused: list[str] = []
        self._ended: set[str] = set()
        self.warnings: dict[str, str] = {}
        """Sentences, by subject."""
        self.ready = False
        """Whether the broker has answered the subscriptions, or has begun to deliver."""
        self.problem: str | None = None
        self.connections = 0
        self.losses = 0
        self._client: Client | None = None
        self._inbox: list[Message] = []
        self._inbox_bytes = 0
        self._failure: Exception | ReasonCode | str | None = None
        self._is_refused = False
        self._due = 0.0
        """When to connect again or, while connecting, when to give up."""
        self._retry_s = _FIRST_RETRY_S
        self._lost_at: deque[float] = deque(maxlen=4)

    def open(self, *, required: bool = False) -> None:
        """Try once. Raises if waiting would not help or if ``required`` and it fails."""
        self._connect()
        while self._client and not self.ready:
            pump([self], 0.1)
        if self._is_refused or (required and not self.ready):
            self.close()
            raise InputError(self.problem or f"cannot reach {self._endpoint.url}")
        if self.problem:
            log.warning("%s", self.problem)

    def close(self) -> None:
        client, self._client, self.ready = self._client, None, False
        if client:
            client.on_disconnect = None
            client.disconnect()
            if sock := client.socket():
                sock.close()

    def take(self) -> list[Message]:
        messages, self._inbox, self._inbox_bytes = self._inbox, [], 0
        return messages

    def acknowledge(self, receipts: Iterable[tuple[Client, int]]) -> None:
        """Skips the receipts of a lost connection, whose packet ids may be in use again."""
        client = self._client
        packet_ids = [packet_id for theirs, packet_id in receipts if theirs is client]
        if not (client and packet_ids and (sock := client.socket())):
            return
        # paho makes a system call for each. It still sends the last, so it knows of the traffic.
        if isinstance(sock, socket.socket) and not client.want_write():
            packets = b"".join(struct.pack("!HH", _PUBACK, n) for n in packet_ids[:-1])
            del packet_ids[:-1]
            try:
                sock.settimeout(_ANSWER_WITHIN_S)
                sock.sendall(packets)
                sock.setblocking(False)
            except OSError:
                self._drop()
                return
        for packet_id in packet_ids:
            client.ack(packet_id, 1)

    def unsubscribe(self, filters: Iterable[str]) -> None:
        """End those that are not our present ones. It is no error if the session lacks one."""
        old = sorted(set(filters).difference(self.filters, self._ended, [""]))
        if self._client:
            self._ended.update(old)
            for some in _requests(old):
                self._client.unsubscribe(some)

    def send(self, topic: str, payload: bytes) -> None:
        if self._client:
            self._client.publish(topic, payload, qos=0, retain=False)

    def _connect(self) -> None:
        client = self._endpoint.client(self._client_id, persistent=self._persistent)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_disconnect = self._on_message, self._on_disconnect
        connect = client.connect
        if self._endpoint.is_v5:
            properties = Properties(PacketTypes.CONNECT)
            properties.ReceiveMaximum = MAX_BATCH
            properties.SessionExpiryInterval = SESSION_EXPIRY_S if self._persistent else 0
            connect = partial(connect, clean_start=not self._persistent, properties=properties)
        self._client, self._failure = client, None
        try:
            connect(self._endpoint.host, self._endpoint.port, KEEPALIVE_S)
        except OSError as error:
            self._failure = error
            self._drop()
        else:
            self._due = time.monotonic() + _ANSWER_WITHIN_S

    def _serve(self) -> None:
        """Do all that can be done without waiting."""
        if self._client is None:
            if time.monotonic() >= self._due:
                self._connect()
            return
        client = self._client
        try:
            while len(self._inbox) < MAX_BATCH and self._inbox_bytes < _MAX_BATCH_BYTES:
                count = len(self._inbox)
                client.loop_read()
                if len(self._inbox) == count:
                    break
            if client.want_write():
                client.loop_write()
            client.loop_misc()
        except Exception:  # paho raises all sorts at bytes that are not MQTT.
            self._failure = "does not answer in MQTT"
        if not self.ready and time.monotonic() > self._due:
            self._failure = self._failure or "does not answer"
        if self._failure is not None or client.socket() is None:
            self._drop()

    def _drop(self) -> None:
        was_ready, failure, now = self.ready, self._failure, time.monotonic()
        self.close()
        if was_ready:
            self.losses += 1
            if not self._lost_at or now - self._lost_at[-1] > 60:
                self._retry_s = _FIRST_RETRY_S
            self._lost_at.append(now)
            self._report(self._flapping() or f"lost the connection to {self._endpoint.url}")
        else:
            self._is_refused = isinstance(failure, ssl.SSLCertVerificationError) or (
                isinstance(failure, ReasonCode) and str(failure) not in _REFUSALS_THAT_PASS
            )
            self._report(
                self._endpoint.explain("closed the connection" if failure is None else failure)
            )
        self._due = now + self._retry_s
        self._retry_s = min(2 * self._retry_s, _SLOWEST_RETRY_S)

    def _flapping(self) -> str | None:
        if len(self._lost_at) < 4 or time.monotonic() - self._lost_at[0] > 60:
            return None
        return (
            f"{self._endpoint.url} keeps dropping the connection; "
            f"does another client use the id {self._client_id!r}?"
        )

    def _report(self, problem: str | None) -> None:
        if problem != self.problem and (self.connections or self.problem):
            if problem:
                log.warning("%s", problem)
            else:
                log.info("connected to %s", self._endpoint.url)
        self.problem = problem

    def _on_connect(
        self, client: Client, _: object, flags: ConnectFlags, reason: ReasonCode, limits: object
    ) -> None:
        if reason.is_failure:
            self._failure = reason
            return
        for subject in "expiry", "qos", "optional":
            self.warnings.pop(subject, None)
        if self._persistent:
            self._check_session(flags.session_present, limits)
        self._due = time.monotonic() + _ANSWER_WITHIN_S
        self._asked, self._refused, self._ended = {}, [], set()
        for some in _requests(self.filters):
            _, packet_id = client.subscribe([(topic_filter, 1) for topic_filter in some])
            self._asked[packet_id] = some
        if flags.session_present:
            self.unsubscribe(self._earlier or ())
        if not self.filters:
            self._become_ready()

    def _check_session(self, is_present: bool, limits: object) -> None:
        url = self._endpoint.url
        if not is_present and (self.connections or self._earlier is not None):
            self.warnings["session"] = (
                f"{url} has lost the twin's session, so the messages from the disconnection "
                f"until {iso(round(time.time()))} are lost; check the broker's persistence and "
                "its session expiry"
            )
        if (kept_s := getattr(limits, "SessionExpiryInterval", math.inf)) < SESSION_EXPIRY_S:
            self.warnings["expiry"] = (
                f"{url} keeps the twin's session for only {kept_s / 3600:.3g} h, so a longer "
                "outage loses readings"
            )

    def _on_subscribe(
        self, _: Client, __: object, packet_id: int, codes: list[ReasonCode], *_4: object
    ) -> None:
        url = self._endpoint.url
        answers = zip(self._asked.pop(packet_id, ()), codes, strict=False)
        self._refused += [topic_filter for topic_filter, code in answers if code.is_failure]
        if self._persistent and any(code == 0 for code in codes):
            self.warnings["qos"] = f"{url} grants only QoS 0, so an outage loses readings"
        if self._asked:
            return
        refusal = f"{url} does not let the twin read {', '.join(self._refused)}"
        is_problem = not set(self._refused) <= set(self._optional)
        if self._refused and not is_problem:
            self.warnings["optional"] = (
                f"{refusal}; if nothing is sent there, set standard_topics = false under [mqtt]"
            )
        self._is_refused = is_problem and len(self._refused) == len(self.filters)
        self._become_ready(refusal if is_problem else "")

    def _become_ready(self, problem: str = "") -> None:
        self._report(problem or self._flapping())
        self.connections += not self.ready
        self.ready = True

    def _on_disconnect(self, *_: object) -> None:
        if self._failure is None:
            self._failure = "closed the connection"

    def _on_message(self, client: Client, _: object, message: MQTTMessage) -> None:
        if not self.ready:  # The answer to our subscriptions may wait behind the whole queue.
            self._become_ready()
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = "(a topic that is not UTF-8)"
        receipt = (client, message.mid) if message.qos and self._persistent else None
        payload = bytes(message.payload)
        self._inbox.append(Message(topic, payload, time.time(), message.retain, receipt))
        self._inbox_bytes += len(payload)


def _requests(filters: list[str]) -> list[list[str]]:
    return [filters[n : n + _MOST_FILTERS] for n in range(0, len(filters), _MOST_FILTERS)]


def pump(links: Sequence[Link], timeout_s: float) -> None:
    """Wait until a link has work, but no longer than ``timeout_s``, and let each do its work."""
    readers, writers = [], []
    timeout_s = min(timeout_s, 1.0)
    for link in links:
        sock = link._client.socket() if link._client else None
        if link._client is None:
            timeout_s = min(timeout_s, link._due - time.monotonic())
        elif sock is None or link._inbox or (isinstance(sock, ssl.SSLSocket) and sock.pending()):
            timeout_s = 0
        else:
            readers.append(sock)
            if link._client.want_write():
                writers.append(sock)
    if timeout_s > 0 and readers:
        select.select(readers, writers, [], timeout_s)
    elif timeout_s > 0:  # Windows cannot select on nothing.
        time.sleep(timeout_s)
    for link in links:
        link._serve()
