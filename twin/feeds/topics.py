"""The topics that the twin listens to, and those that it writes."""

import re
from collections.abc import Sequence

from twin.core.book import Ticket
from twin.core.readings import FEED, TICKET, Reading, is_held
from twin.feeds.times import iso
from twin.model.plant import Plant

NAMESPACE = "spBv1.0/"
"""How every Sparkplug B topic begins."""
_SHARED = re.compile(r"^\$(share/[^/]+|queue)/")


def standard_form(plant_name: str, reading: Reading) -> dict[str, object]:
    """A line of a recording. Without its topic, it is the payload of a message."""
    if reading.signal == TICKET:
        ts, supplier, net_kg, number = Ticket.of(reading)
        topic = f"plant/{plant_name}/{FEED}/{TICKET}"
        return {
            "topic": topic,
            "ts": iso(ts),
            "value": {"supplier": supplier, "net_kg": net_kg, "ticket": number},
        }
    topic = f"plant/{plant_name}/{reading.source}/{reading.signal}"
    form: dict[str, object] = {"topic": topic, "ts": iso(reading.ts), "value": reading.value}
    return form if reading.ref is None or is_held(reading.signal) else form | {"bale": reading.ref}


def topic_filters(plant: Plant) -> list[str]:
    """All that the twin subscribes to, Sparkplug apart."""
    standard = [f"plant/{plant.name}/#"] if plant.mqtt.standard_topics else []
    return [*standard, *named_filters(plant)]


def named_filters(plant: Plant) -> list[str]:
    """Those that the plant file itself names."""
    tickets = filter(None, [plant.weighbridge.topic])
    return [*plant.mqtt.topics, *(shape.topic for shape in plant.mqtt.shapes), *tickets]


def sparkplug_filters(scopes: Sequence[str]) -> list[str]:
    """The topic filters for scopes that are written ``GROUP`` or ``GROUP/NODE``."""
    pairs = (scope.partition("/") for scope in scopes)
    return [f"{NAMESPACE}{group}/+/{node or '+'}/#" for group, _, node in pairs]


def unshared(topic_filter: str) -> str:
    """The part of a filter that topics must match.

    >>> unshared("$share/twins/line1/#")
    'line1/#'
    """
    return _SHARED.sub("", topic_filter)


def covers(topic_filter: str, topic: str) -> bool:
    """Whether a subscription gets ``topic``, or all that a narrower filter ``topic`` gets."""
    wanted, levels = topic_filter.split("/"), topic.split("/")
    if topic.startswith("$") and wanted[0] in ("+", "#"):
        return False
    for index, level in enumerate(wanted):
        if level == "#":
            return True
        if index >= len(levels) or levels[index] == "#" or level not in ("+", levels[index]):
            return False
    return len(wanted) == len(levels)
