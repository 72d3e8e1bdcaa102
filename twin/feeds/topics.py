"""Which topics the twin listens to."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from twin.model.plant import Plant

NAMESPACE = "spBv1.0/"
"""How every Sparkplug B topic begins."""


def topic_filters(plant: "Plant") -> list[str]:
    """All that the twin subscribes to, Sparkplug apart."""
    shapes = (shape.topic for shape in plant.mqtt.shapes)
    return [f"plant/{plant.name}/#", *plant.mqtt.topics, *shapes]


def sparkplug_filters(scopes: Sequence[str]) -> list[str]:
    """The topic filters for scopes that are written ``GROUP`` or ``GROUP/NODE``."""
    pairs = (scope.partition("/") for scope in scopes)
    return [f"{NAMESPACE}{group}/+/{node or '+'}/#" for group, _, node in pairs]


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
