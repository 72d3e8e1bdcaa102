"""A value as it came from a broker or a server, and the limits of one message."""

from collections.abc import Callable
from typing import NamedTuple

from twin.feeds.numbers import UnreadableError
from twin.feeds.quality import Flag

MAX_PAYLOAD_BYTES = 1 << 20
MAX_DEPTH = 16
MAX_VALUES = 20_000
"""The most values in one message."""
MAX_NAME_LENGTH = 1000

UNSTAMPED = object()
"""The stamp of a value that came without a time."""

SignalOf = Callable[[str, str], str | None]
"""Tells the signal that a place and a name are mapped to."""


class TagValue(NamedTuple):
    """One value under the plant's own name, unchecked."""

    place: str
    """The topic, or the Sparkplug ``GROUP/NODE/DEVICE``."""
    name: str
    """The name within the message. Empty where the topic is the whole name."""
    raw: object
    """An ``UnreadableError`` for an item of a batch that cannot be read."""
    stamp: object = UNSTAMPED
    good: bool | Flag = True
    ref: str | None = None
    alias: str | None = None
    """Another name: the number that the gateway sent in its place, or a shorter one."""
    restated: bool = False
    """True in a Sparkplug birth or death, which report states and no new event."""
    historical: bool = False
    series: str = ""
    """What the message says of whose value it is, beyond its name."""
    unit: str = ""
    """Of measure, if the message gives one beside the value."""

    @property
    def full_name(self) -> str:
        return f"{self.place}:{self.name}" if self.name else self.place

    @property
    def moment(self) -> object:
        """Its stamp, as a key."""
        return self.stamp if isinstance(self.stamp, str | int | float) else None

    def verdict(self, good: tuple[object, ...] = ()) -> bool | None:
        """Whether it is good, by a tag's codes or else the usual ones. ``None`` if unknown."""
        return self.good.verdict(good) if isinstance(self.good, Flag) else self.good

    @property
    def seems_good(self) -> bool:
        return bool(self.verdict())


def check_size(payload: bytes) -> None:
    if len(payload) > MAX_PAYLOAD_BYTES:
        detail = f"{len(payload):,} bytes, where the limit is {MAX_PAYLOAD_BYTES:,}"
        raise UnreadableError("too large", detail)


def check_limits(depth: int, count: int, name: str) -> None:
    if depth > MAX_DEPTH:
        raise UnreadableError("too deep", f"nested more than {MAX_DEPTH} levels deep")
    if count > MAX_VALUES:
        raise UnreadableError("too large", f"more than {MAX_VALUES:,} values in one message")
    if len(name) > MAX_NAME_LENGTH:
        raise UnreadableError("too large", f"a name of more than {MAX_NAME_LENGTH:,} characters")
