"""Parses an MQTT message of any design, and splits it into named values."""

import json
from collections.abc import Collection, Iterator, Sequence
from itertools import islice

from pydantic_core import from_json

from twin.core.text import encoding_of
from twin.feeds.line_protocol import LinePoint, points_in
from twin.feeds.message_walk import MessageWalk, label_of
from twin.feeds.numbers import UnreadableError
from twin.feeds.samples import (
    MAX_DEPTH,
    MAX_NAME_LENGTH,
    MAX_VALUES,
    SignalOf,
    TagValue,
    check_size,
)
from twin.feeds.topics import covers
from twin.model.settings.connection import Shape

_WAGO = Shape(topic="#", items="TagData", value="Values", time="Time")


class MessageSplitter:
    """Splits bare values, JSON and line protocol. ``flags`` are names that tags give to flags."""

    def __init__(
        self, shapes: Sequence[Shape], signal_of: SignalOf, flags: Collection[str] = ()
    ) -> None:
        self._shapes, self._signal_of, self._flags = shapes, signal_of, flags
        self._siemens_names: dict[str, dict[str, str]] = {}
        self._only_fields: dict[tuple[str, str], str | None] = {}

    def split(self, topic: str, payload: bytes) -> list[TagValue]:
        """Every value in a message. Raises ``UnreadableError``."""
        body = _parse(payload)
        if type(body) is dict and len(body) == 2 and "ts" in body and "value" in body:
            if not self._shapes and type(body["value"]) is not dict:
                return [TagValue(topic, "", body["value"], body["ts"])]
        elif isinstance(body, dict) and "connections" in body and self._learn_siemens_names(body):
            return []
        walk = MessageWalk(topic, self._signal_of, self._flags, self._only_fields)
        if isinstance(body, _Lines):
            walk.lines(body)
        elif shape := next((shape for shape in self._shapes if covers(shape.topic, topic)), None):
            walk.shaped(body, shape)
        elif isinstance(body, dict) and "FormatId" in body:
            if body["FormatId"] == "TagValues":  # WAGO's other formats define tags.
                walk.shaped(body, _WAGO)
        else:
            walk.visit(body, TagValue(topic, "", None), 0)
        if names := self._siemens_names.get(topic):
            return [
                sample._replace(name=names[sample.name], alias=sample.name)
                if sample.name in names
                else sample
                for sample in walk.samples
            ]
        return walk.samples

    def _learn_siemens_names(self, metadata: dict[str, object]) -> bool:
        groups = [
            group
            for connection in _tables(metadata["connections"])
            for group in _tables(connection.get("dataPoints"))
            if isinstance(group.get("topic"), str)
        ]
        for group in groups:
            self._siemens_names[str(group["topic"])] = {
                label_of(point.get("id")): label_of(point.get("name"))[:MAX_NAME_LENGTH]
                for point in _tables(group.get("dataPointDefinitions"))
                if label_of(point.get("id")) and label_of(point.get("name"))
            }
        known = self._siemens_names
        if len(known) > 1000 or sum(map(len, known.values())) > 100_000:
            known.clear()
            raise UnreadableError("too many tags", "names for over 1,000 topics or 100,000 ids")
        return bool(groups)


class _Lines(list[LinePoint | None]):
    """A message in line protocol."""


def _parse(payload: bytes) -> object:
    check_size(payload)
    try:
        body = from_json(payload)
        # Bare digits with an E may be hexadecimal.
        return payload.decode() if type(body) is float and b"E" in payload.upper() else body
    except ValueError:
        # A PLC sends its whole buffer, padded with zero bytes.
        encoding = encoding_of(payload.rstrip(b"\0")[:4096])
        text = payload.decode(encoding, errors="replace").strip("\0 \t\r\n")
    if not text:
        raise UnreadableError("empty", "the message is empty")
    try:
        return json.loads(text)
    except RecursionError:
        raise UnreadableError("too deep", f"nested more than {MAX_DEPTH} levels deep") from None
    except ValueError as error:
        if text[0] in "{[":
            raise UnreadableError("bad JSON", f"not JSON: {str(error)[:100]}") from None
    if any(lines := _Lines(islice(points_in(text), MAX_VALUES + 1))):
        return lines
    if "\n" in text and "".join(text.split()).isprintable():
        detail = "several lines of text, and no JSON or line protocol; CSV is a recording"
        raise UnreadableError("bad JSON", detail)
    if not text.isprintable() or "\N{REPLACEMENT CHARACTER}" in text:
        raise UnreadableError("not text", f"{len(payload):,} bytes of neither JSON nor text")
    return text


def _tables(items: object) -> Iterator[dict[str, object]]:
    return (item for item in (items if isinstance(items, list) else ()) if isinstance(item, dict))
