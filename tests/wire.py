"""What the tests of the feeds share: a plant with tags, a plant's gateway and a Sparkplug node."""

import struct
from contextlib import contextmanager
from pathlib import Path

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.mosquitto import wait_for
from twin.model.plantfile import parse_plant

PLANT_TEXT = (Path(__file__).parent / "plants" / "two-stage.toml").read_text(encoding="utf-8")
T0 = 1772431200.0
"""2026-03-02T06:00:00Z."""
T0_MS = 1772431200000


def plant_with(extra=""):
    """The two-stage plant, fed at 6 t/h, with further TOML."""
    return parse_plant(f"{PLANT_TEXT}\n{extra}")


@contextmanager
def gateway(port, listen_to=None):
    """A plain paho client. ``send`` waits for the broker, and ``heard`` lists what came in."""
    client = Client(CallbackAPIVersion.VERSION2)
    client.heard, subscribed = [], []
    client.on_message = lambda _client, _data, message: client.heard.append(message)
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.send = lambda topic, payload, retain=False: client.publish(
        topic, payload, qos=1, retain=retain
    ).wait_for_publish(30)
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        if listen_to:
            client.subscribe(listen_to, 1)
            wait_for(lambda: subscribed)
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def collect(subscriber, count, acknowledge=True):
    """Poll until ``count`` items have come."""
    items = []

    def enough():
        batch = subscriber.poll(0.05)
        items.extend(batch.items)
        if acknowledge:
            subscriber.acknowledge(batch)
        return len(items) >= count

    wait_for(enough)
    return items


# Sparkplug payloads are put together byte by byte, with the field numbers of the specification,
# so that they owe nothing to the schema under test.
INT16, INT32, INT64, UINT32, DOUBLE, BOOLEAN, STRING, DATA_SET, TEMPLATE = (
    2, 3, 4, 7, 10, 11, 12, 16, 19
)  # fmt: skip


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def field(number, value):
    if value is None:
        return b""
    if isinstance(value, int):
        return _varint(number << 3) + _varint(value)
    if isinstance(value, float):
        return _varint(number << 3 | 1) + struct.pack("<d", value)
    data = value.encode() if isinstance(value, str) else value
    return _varint(number << 3 | 2) + _varint(len(data)) + data


def metric(name=None, value=None, *, alias=None, datatype=None, ms=None, quality=None, more=b""):
    """A list as the value makes a template of these members."""
    data = field(1, name) + field(2, alias) + field(3, ms) + field(4, datatype) + more
    if quality is not None:
        data += field(9, field(1, "Quality") + field(2, field(1, INT32) + field(3, quality)))
    if isinstance(value, list):
        return data + field(18, b"".join(field(2, member) for member in value))
    return data + field({int: 10, float: 13, bool: 14, str: 15}.get(type(value)), value)


def bd_seq(number):
    return metric("bdSeq", datatype=INT64, more=field(11, number))


def payload(*metrics, seq=None, ms=T0_MS):
    return field(1, ms) + b"".join(field(2, entry) for entry in metrics) + field(3, seq)
