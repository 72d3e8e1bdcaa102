"""The ``[mqtt]`` table of a plant file: how to reach the broker, and what to read there."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from twin.model.spec import Spec


def _topic_filter(text: str) -> str:
    levels = text.split("/")
    if any(len(level) > 1 and ("+" in level or "#" in level) for level in levels):
        raise ValueError("+ and # must each stand for a whole level, as in line1/+/rate or line1/#")
    if "#" in levels[:-1]:
        raise ValueError("# may only be the last level of a topic")
    if not text.isprintable():
        raise ValueError("a topic cannot hold control characters")
    return text


def _sparkplug_scope(text: str) -> str:
    if text.count("/") > 1 or "#" in text or "" in text.split("/") or text.startswith("spBv1.0"):
        raise ValueError('write a group as "GROUP", one edge node as "GROUP/NODE", or all as "+"')
    return text


Text = Annotated[str, Field(min_length=1, max_length=1000)]
TopicFilter = Annotated[Text, AfterValidator(_topic_filter)]


class Shape(Spec):
    """Where the parts of a reading are, in a JSON message of your own design.

    Each key except ``topic`` and ``good`` is a path with dots, such as ``data.rows``.
    """

    topic: TopicFilter
    """The topics whose messages have this shape. The twin subscribes to them."""
    items: Text | None = None
    """The list of readings. Leave it out if a message holds one reading."""
    name: Text | None = None
    """An item's name. Default: the topic is the name."""
    value: Text | None = None
    """An item's value. Default: each field of the item is a value."""
    time: Text | None = None
    """The time stamp, in the item or else in the message."""
    quality: Text | None = None
    """The quality flag, in the item or else in the message."""
    good: tuple[bool | int | str, ...] = ()
    """The values of the quality flag that mean good, if they are not the usual ones."""


class Connection(Spec):
    """How to connect to the MQTT broker, and what to read there. It never holds a password."""

    topics: tuple[TopicFilter, ...] = ()
    """The topic filters to subscribe to, besides ``plant/<name>/#`` and the topics of the
    shapes."""
    standard_topics: bool = True
    """Whether to subscribe to ``plant/<name>/#``. Set it to ``false`` if the login may not read
    there."""
    shapes: tuple[Shape, ...] = ()
    """JSON messages of your own design."""
    sparkplug: tuple[Annotated[TopicFilter, AfterValidator(_sparkplug_scope)], ...] = ()
    """The Sparkplug B groups to follow, as ``GROUP``, or ``GROUP/NODE`` for one edge node."""
    rebirth: bool = False
    """Whether the twin may ask a Sparkplug node to send its birth message again."""
    protocol: Literal["3.1.1", "5"] = "3.1.1"
    """The MQTT version. The embedded broker has only 3.1.1."""
    client_id: Text | None = None
    """The id by which the broker finds the twin's queue. Each twin needs its own. Default: from the
    data folder."""
    username: Text | None = None
    """The login's name. ``TWIN_MQTT_USERNAME`` overrides it."""
    password_env: Text | None = None
    """The environment variable that holds the password. ``TWIN_MQTT_PASSWORD`` overrides it."""
    password_file: Text | None = None
    """The file that holds the password. ``TWIN_MQTT_PASSWORD_FILE`` overrides it."""
    ca_file: Text | None = None
    """The certificate of a private authority. It replaces those that the system trusts. The host
    name is always checked."""
    cert_file: Text | None = None
    """A client certificate, in PEM format."""
    key_file: Text | None = None
    """The key of that certificate, in PEM format, without a passphrase."""


def connection_problems(mqtt: Connection) -> Iterator[tuple[str, str]]:
    if mqtt.password_env and mqtt.password_file:
        yield "password_file", "give password_env or password_file, not both"
    if mqtt.key_file and not mqtt.cert_file:
        yield "key_file", "needs cert_file, the certificate that belongs to this key"
    if mqtt.rebirth and not mqtt.sparkplug:
        yield "rebirth", 'needs the groups to follow, such as sparkplug = ["GROUP"]'
    if not (mqtt.standard_topics or mqtt.topics or mqtt.shapes or mqtt.sparkplug):
        yield "standard_topics", "nothing is left to subscribe to; give topics or sparkplug"
    if any(topic.startswith("spBv1.0/") for topic in mqtt.topics):
        yield "topics", 'name Sparkplug groups under their own key: sparkplug = ["GROUP"]'
    for shape in mqtt.shapes:
        if shape.good and not shape.quality:
            yield "shapes", f"the shape for {shape.topic!r} has the key good, so it needs quality"
