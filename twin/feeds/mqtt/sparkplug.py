"""Follows Sparkplug B edge nodes through births, data and deaths (Sparkplug 3.0, chapter 5)."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from twin.core.readings import BY_MATERIAL, Rejected
from twin.core.status import SparkplugHealth
from twin.feeds.numbers import UnreadableError
from twin.feeds.samples import UNSTAMPED, SignalOf, TagValue, check_limits, check_size
from twin.feeds.times import from_unix
from twin.feeds.topics import NAMESPACE, covers, sparkplug_filters

log = logging.getLogger(__name__)

MAX_NODES = 1000
MAX_METRICS = 100_000
"""The most names and aliases that are remembered, over all nodes."""
REORDER_S = 2.0
"""How long a skipped message may take to turn up."""
REBIRTH_EVERY_S = 60.0
"""The least time between two requests to one node."""

_LEVELS = {"NBIRTH": 4, "NDATA": 4, "NDEATH": 4, "DBIRTH": 5, "DDATA": 5, "DDEATH": 5}
_UNSUPPORTED = "(a data set, file or array)"

# The fields that the twin reads, after chapter 6 of Sparkplug 3.0: each one's number and type.
# A star marks a list. Text is read as bytes, since devices send other encodings than UTF-8.
_MESSAGES = {
    "Payload": {
        "timestamp": (1, "uint64"),
        "metrics": (2, "*Metric"),
        "seq": (3, "uint64"),
        "uuid": (4, "bytes"),
    },
    "Metric": {
        "name": (1, "bytes"),
        "alias": (2, "uint64"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "is_historical": (5, "bool"),
        "is_null": (7, "bool"),
        "properties": (9, "PropertySet"),
        "int_value": (10, "uint32"),
        "long_value": (11, "uint64"),
        "float_value": (12, "float"),
        "double_value": (13, "double"),
        "boolean_value": (14, "bool"),
        "string_value": (15, "bytes"),
        "template_value": (18, "Template"),
    },
    "Template": {"metrics": (2, "*Metric"), "is_definition": (5, "bool")},
    "PropertySet": {"keys": (1, "*bytes"), "values": (2, "*PropertyValue")},
    "PropertyValue": {"int_value": (3, "uint32"), "long_value": (4, "uint64")},
}

_BOOLEAN = 11
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
"""The width of each signed data type: Int8, Int16, Int32 and Int64."""


def _payload_class() -> Any:
    """Built when imported, so that no generated code ties the twin to one version of protobuf."""
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", package="sparkplug")
    for message_name, fields in _MESSAGES.items():
        message = file.message_type.add(name=message_name)
        for name, (number, kind) in fields.items():
            field = message.field.add(name=name, number=number)
            field.label = field.LABEL_REPEATED if kind[0] == "*" else field.LABEL_OPTIONAL
            kind = kind.lstrip("*")
            if kind in _MESSAGES:
                field.type, field.type_name = field.TYPE_MESSAGE, f".sparkplug.{kind}"
            else:
                field.type = getattr(field, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("sparkplug.Payload"))


Payload = _payload_class()


@dataclass
class _Device:
    """What a birth declared, and what has been heard since. The node itself is one too."""

    types: dict[str, int] = field(default_factory=dict)
    aliases: dict[int, str | None] = field(default_factory=dict)
    """``None`` for an alias that the birth gave to two metrics."""
    members: dict[str, dict[str, object]] = field(default_factory=dict)
    """The whole of each template that stands for a table, since data carry only what changed."""
    held: set[str] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.types) + len(self.aliases) + 1


@dataclass
class _EdgeNode:
    devices: dict[str, _Device] = field(default_factory=dict)
    """By place."""
    state: str = "unborn"
    bd_seq: object = None
    next_seq: int | None = None
    skipped: set[int] = field(default_factory=set)
    skipped_at: float = 0.0
    needs_birth: bool = False
    asked_at: float = -math.inf
    clock_ts: float = 0.0
    """The newest time that the node has sent, by its own clock."""
    heard_at: float = 0.0


class Host:
    """Turns Sparkplug messages into samples. ``now`` is always this machine's Unix time."""

    def __init__(
        self, signal_of: SignalOf, scopes: Sequence[str] = (), *, rebirth: bool = False
    ) -> None:
        self._signal_of = signal_of
        self._may_ask = sparkplug_filters(scopes) if rebirth else []
        named = (scope for scope in scopes if "/" in scope and "+" not in scope)
        self._nodes = {name: _EdgeNode(needs_birth=True) for name in named}
        self._remembered = 0
        self._gaps = self._requests = 0
        self._looked_at = -math.inf

    def take(
        self, topic: str, data: bytes, now: float, retained: bool = False
    ) -> tuple[list[TagValue], list[Rejected]]:
        """The values in one message, and what had to be refused."""
        levels = topic.split("/")
        if levels[1:2] == ["STATE"] or levels[2:3] in (["NCMD"], ["DCMD"]):
            return [], []
        samples: list[TagValue] = []
        try:
            if len(levels) < 4 or _LEVELS.get(levels[2]) != len(levels) or len(topic) > 1000:
                detail = "expected GROUP/N.../NODE or GROUP/D.../NODE/DEVICE"
                raise UnreadableError("bad topic", detail)
            if retained:
                raise UnreadableError("retained", "Sparkplug messages must not be retained")
            self._read(levels, _parse(data), now, samples)
        except UnreadableError as error:
            return samples, [error.rejected(topic)]
        return samples, []

    def connection_lost(self) -> list[TagValue]:
        """End all values when their nodes were last heard, for births and deaths now go unseen."""
        ends = []
        for node in self._nodes.values():
            ends += self._forget(node, list(node.devices), node.clock_ts + 0.001)
            node.state, node.bd_seq, node.next_seq, node.needs_birth = "unborn", None, None, True
        return ends

    def rebirth_requests(self, now: float) -> Iterator[tuple[str, bytes]]:
        """The requests that are due, as topic and payload. None unless ``rebirth`` is on."""
        if not self._may_ask or abs(now - self._looked_at) < 0.1:
            return
        self._looked_at = now
        for name, node in self._nodes.items():
            has_gap = node.skipped and now - node.skipped_at >= REORDER_S
            if (node.needs_birth or has_gap) and abs(now - node.asked_at) >= REBIRTH_EVERY_S:
                topic = NAMESPACE + name.replace("/", "/NCMD/")
                node.needs_birth, node.asked_at = False, now
                node.skipped.clear()
                if any(covers(scope, topic) for scope in self._may_ask):
                    self._requests += 1
                    log.info("asking the Sparkplug node %r for its birth", name)
                    yield topic, _rebirth_request(now)

    def health(self) -> SparkplugHealth:
        return {
            "nodes": {name: node.state for name, node in self._nodes.items()},
            "sequence_gaps": self._gaps,
            "rebirth_requests": self._requests,
        }

    def _read(self, levels: list[str], payload: Any, now: float, samples: list[TagValue]) -> None:
        _, group, kind, *ids = levels
        name, place = f"{group}/{ids[0]}", "/".join([group, *ids])
        if name not in self._nodes and len(self._nodes) >= MAX_NODES:
            raise UnreadableError("too many tags", f"more than {MAX_NODES:,} edge nodes")
        node = self._nodes.setdefault(name, _EdgeNode())
        sent_ts = from_unix(payload.timestamp)
        if kind == "NDEATH":
            bd_seq = _bd_seq(payload)
            if None not in (bd_seq, node.bd_seq) and bd_seq != node.bd_seq:
                detail = f"bdSeq is {bd_seq}, but the node's present birth had {node.bd_seq}"
                raise UnreadableError("old death", detail)
            samples += self._forget(node, list(node.devices), _time_of_death(node, sent_ts, now))
            node.state, node.next_seq, node.needs_birth = "dead", None, False
            return

        if kind == "NBIRTH":
            node.state, node.bd_seq, node.next_seq = "online", _bd_seq(payload), None
            node.needs_birth = False
            node.skipped.clear()
        elif node.state != "online":
            node.state, node.needs_birth = "unborn", True
        self._count(node, payload, now)
        if kind == "DDEATH":
            samples += self._forget(node, [place], _time_of_death(node, sent_ts, now))
            return
        is_birth = kind.endswith("BIRTH")
        ends = []
        if is_birth:
            places = list(node.devices) if kind == "NBIRTH" else [place]
            # Just before the birth, or the end and a new value would be taken for duplicates.
            ends = self._forget(node, places, (sent_ts if sent_ts > 0 else now) - 0.001)
        fresh: list[TagValue] = []
        try:
            self._read_metrics(node, place, payload, is_birth, fresh)
        finally:
            renewed = {(sample.place, sample.name) for sample in fresh}
            samples += [end for end in ends if (end.place, end.name) not in renewed] + fresh
            stamps = (sample.stamp for sample in fresh if not sample.historical)
            times = [from_unix(stamp) for stamp in stamps if isinstance(stamp, int)]
            node.clock_ts = max((ts for ts in (sent_ts, *times) if ts > 0), default=now)
            node.heard_at = now

    def _count(self, node: _EdgeNode, payload: Any, now: float) -> None:
        # Some encoders leave out a 0, and a message without a number still takes up one.
        seq = payload.seq % 256 if payload.HasField("seq") else node.next_seq
        if seq is None:
            return
        ahead = 0 if node.next_seq is None else (seq - node.next_seq) % 256
        if ahead > 128 and seq in node.skipped:
            node.skipped.remove(seq)
            self._gaps -= not node.skipped
            return
        if 0 < ahead < 255:  # 255 is the last message again.
            self._gaps += 1
            node.skipped_at = node.skipped_at if node.skipped else now
            node.skipped.update((seq - back) % 256 for back in range(1, ahead + 1))
        node.next_seq = (seq + 1) % 256

    def _read_metrics(
        self, node: _EdgeNode, place: str, payload: Any, is_birth: bool, samples: list[TagValue]
    ) -> None:
        if place not in node.devices:
            self._make_room()
            node.devices[place] = _Device()
        device = node.devices[place]
        unnamed = []
        for metric in payload.metrics:
            name: str | None = _text(metric.name)
            if is_birth and name and metric.HasField("alias"):
                if metric.alias not in device.aliases:
                    self._make_room()
                is_unique = device.aliases.get(metric.alias, name) == name
                device.aliases[metric.alias] = name if is_unique else None
            if not (name := name or device.aliases.get(metric.alias)):
                unnamed.append(metric.alias)
                continue
            # A birth stamps each value with its last change, but gives the present state.
            times = (metric.timestamp, payload.timestamp)
            stamp = (max(times) if is_birth else times[0] or times[1]) or UNSTAMPED
            base = TagValue(place, name, None, stamp, restated=is_birth)
            for sample in self._values(device, metric, base, 0):
                check_limits(0, len(samples) + 1, "")
                samples.append(sample)
                if not sample.historical:
                    device.held.add(sample.name)
        if unnamed and unnamed[0] in device.aliases:
            detail = f"the birth gave alias {unnamed[0]} to two metrics"
            raise UnreadableError("ambiguous alias", detail)
        if unnamed:
            node.needs_birth = True
            advice = "" if self._may_ask else "; restart the node, or set rebirth under [mqtt]"
            detail = f"no birth has named alias {unnamed[0]}{advice}"
            raise UnreadableError("unknown alias", detail)

    def _values(
        self, device: _Device, metric: Any, base: TagValue, depth: int
    ) -> Iterator[TagValue]:
        name = base.name
        check_limits(depth, 0, name)
        if name not in device.types:
            self._make_room()
        datatype = device.types[name] = metric.datatype or device.types.get(name, 0)
        good = base.good and _is_good(metric)
        base = base._replace(good=good, historical=base.historical or metric.is_historical)
        if not metric.HasField("template_value"):
            yield base._replace(raw=_value(metric, datatype))
            return
        if metric.template_value.is_definition:
            return
        parts: list[TagValue] = []
        for member in metric.template_value.metrics:
            stamp = base.stamp if base.restated else member.timestamp or base.stamp
            below = base._replace(name=f"{name}/{_text(member.name)}", stamp=stamp)
            parts += self._values(device, member, below, depth + 1)
            check_limits(depth, len(parts), name)
        if self._signal_of(base.place, name) not in BY_MATERIAL:
            yield from parts
        elif base.historical:
            yield base
        else:
            table = device.members.setdefault(name, {})
            table |= {part.name[len(name) + 1 :]: part.raw if part.good else None for part in parts}
            yield base._replace(raw=dict(table), good=base.good and None not in table.values())

    def _make_room(self) -> None:
        if self._remembered >= MAX_METRICS:
            raise UnreadableError("too many tags", f"more than {MAX_METRICS:,} names and aliases")
        self._remembered += 1

    def _forget(self, node: _EdgeNode, places: list[str], ts: float) -> list[TagValue]:
        """Drop devices, and end their values at ``ts``."""
        ends = []
        for place in places:
            if (device := node.devices.pop(place, None)) is not None:
                self._remembered -= len(device)
                end = TagValue(place, "", None, ts, good=False, restated=True)
                ends += [end._replace(name=name) for name in sorted(device.held)]
        return ends


def _parse(data: bytes) -> Any:
    check_size(data)
    try:
        payload = Payload.FromString(data)
    except (DecodeError, RecursionError):
        raise UnreadableError("bad Sparkplug", "not a Sparkplug B payload") from None
    if payload.uuid == b"SPBV1.0_COMPRESSED":
        raise UnreadableError("bad Sparkplug", "compressed; turn compression off at the node")
    check_limits(0, len(payload.metrics), "")
    return payload


def _time_of_death(node: _EdgeNode, sent_ts: float, now: float) -> float:
    """By the node's clock. The stamp of a last will is older: it was written on connecting."""
    if sent_ts > node.clock_ts:
        return sent_ts
    return node.clock_ts + max(now - node.heard_at, 0.001)


def _bd_seq(payload: Any) -> object:
    return next((_value(metric, 0) for metric in payload.metrics if metric.name == b"bdSeq"), None)


def _value(metric: Any, datatype: int) -> object:
    if metric.is_null:
        return None
    for kind in ("double_value", "float_value", "boolean_value"):
        if metric.HasField(kind):
            return getattr(metric, kind)
    if metric.HasField("string_value"):
        return _text(metric.string_value)
    if not (metric.HasField("int_value") or metric.HasField("long_value")):
        return None if 0 < datatype <= 14 else _UNSUPPORTED
    number = metric.int_value or metric.long_value
    if bits := _SIGNED_BITS.get(datatype):  # Senders differ in how far they extend the sign.
        number %= 1 << bits
        number -= (number >> (bits - 1)) << bits
    return number


def _is_good(metric: Any) -> bool:
    for key, entry in zip(metric.properties.keys, metric.properties.values, strict=False):
        if key == b"Quality":
            return 192 <= (entry.int_value or entry.long_value) <= 255
    return True


def _text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def _rebirth_request(now: float) -> bytes:
    stamp = round(now * 1000)
    payload = Payload(timestamp=stamp)
    payload.metrics.add(
        name=b"Node Control/Rebirth", timestamp=stamp, datatype=_BOOLEAN, boolean_value=True
    )
    return payload.SerializeToString()
