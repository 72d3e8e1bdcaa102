"""Splits a message of any design into named values, before the tag map gives them a meaning."""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from twin.core.readings import BY_MATERIAL, Rejected
from twin.core.text import encoding_of
from twin.feeds.topics import covers
from twin.model.settings.tags import Shape

MAX_PAYLOAD_BYTES = 1 << 20
MAX_DEPTH = 16
MAX_VALUES = 20_000
"""The most values in one message."""
MAX_NAME_LENGTH = 1000

UNSTAMPED = object()
"""The stamp of a value that came without a time."""

# The keys that gateways and historians use, in lower case, the most telling first.
_VALUE_KEYS = ("value", "val", "v")
_NAME_KEYS = ("id", "name", "tag", "tagname")
_TIME_KEYS = ("sourcetimestamp", "ts", "timestamp", "t_stamp", "time", "datetime")
_QUALITY_KEYS = ("quality", "qualitycode", "good", "qc", "statuscode")
_BESIDE_A_VALUE = frozenset(("bale", "datatype", "properties"))
_ABSENT = object()


class TagValue(NamedTuple):
    """One value under the plant's own name, unchecked."""

    place: str
    """The topic, or the Sparkplug ``GROUP/NODE/DEVICE``."""
    name: str
    """The name within the message. Empty where the topic is the whole name."""
    raw: object
    stamp: object = UNSTAMPED
    good: bool = True
    ref: str | None = None
    alias: str | None = None
    """The number that the gateway sent in place of the name."""
    restated: bool = False
    """True in a Sparkplug birth or death, which report states and no new event."""
    historical: bool = False

    @property
    def full_name(self) -> str:
        return f"{self.place}:{self.name}" if self.name else self.place


class UnreadableError(Exception):
    """A message or a value cannot be read. The arguments are the cause and the detail."""

    def rejected(self, place: str) -> Rejected:
        return Rejected(self.args[0], f"{place[:200]}: {self.args[1]}")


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


def is_good(flag: object, key: str = "quality") -> bool:
    """What a quality flag says. Numbers follow OPC DA, unless the key is Siemens' or OPC UA's."""
    if isinstance(flag, dict):
        flag = flag.get("value", flag.get("Code"))
    if flag is None or isinstance(flag, bool):
        return flag is not False
    if isinstance(flag, str):
        word = flag.strip().casefold()
        if not (word.isdecimal() and len(word) <= 10):
            return word.startswith("good") or word in ("ok", "true", "valid")
        flag = int(word)
    if not isinstance(flag, int | float):
        return False
    if key == "qc":
        return flag in (2, 3)
    if key == "statuscode":
        return 0 <= flag < 1 << 30
    return flag == 1 or 192 <= flag <= 255


class MessageSplitter:
    """Splits bare values and JSON. ``signal_of(place, name)`` tells what a name is mapped to."""

    def __init__(
        self, shapes: Sequence[Shape], signal_of: Callable[[str, str], str | None]
    ) -> None:
        self._shapes = shapes
        self._signal_of = signal_of
        self._siemens_names: dict[str, dict[str, str]] = {}

    def split(self, topic: str, payload: bytes) -> list[TagValue]:
        """Every value in a message. Raises ``UnreadableError``."""
        body = _parse(payload)
        if type(body) is dict and len(body) == 2 and "ts" in body and "value" in body:
            if not self._shapes:
                return [TagValue(topic, "", body["value"], body["ts"])]
        elif isinstance(body, dict) and "connections" in body and self._learn_siemens_names(body):
            return []
        walk = _Walk(topic, self._signal_of)
        if shape := next((shape for shape in self._shapes if covers(shape.topic, topic)), None):
            walk.shaped(body, shape)
        elif isinstance(body, dict) and "FormatId" in body:
            if body["FormatId"] == "TagValues":  # WAGO's other formats define tags.
                walk.shaped(body, _WAGO)
        else:
            walk.visit(body, "", UNSTAMPED, True, 0)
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
                _label(point.get("id")): _label(point.get("name"))[:MAX_NAME_LENGTH]
                for point in _tables(group.get("dataPointDefinitions"))
                if _label(point.get("id")) and _label(point.get("name"))
            }
        known = self._siemens_names
        if len(known) > 1000 or sum(map(len, known.values())) > 100_000:
            known.clear()
            raise UnreadableError("too many tags", "names for over 1,000 topics or 100,000 ids")
        return bool(groups)


_WAGO = Shape(topic="#", items="TagData", value="Values", time="Time")


class _Walk:
    """Collects the samples of one message. Times and quality flags hold for all beneath them."""

    def __init__(self, topic: str, signal_of: Callable[[str, str], str | None]) -> None:
        self.samples: list[TagValue] = []
        self._topic = topic
        self._signal_of = signal_of
        self._visits = 0

    def shaped(self, body: object, shape: Shape) -> None:
        items = _at(body, shape.items) if shape.items else body
        if not isinstance(items, list | dict):
            raise UnreadableError("wrong shape", f"no readings at {shape.items or 'the top'!r}")
        for item in items if isinstance(items, list) else [items]:
            name = _label(_at(item, shape.name)) if shape.name else ""
            value = _at(item, shape.value) if shape.value else item
            if value is _ABSENT or (shape.name and not name):
                missing = shape.value if value is _ABSENT else shape.name
                raise UnreadableError("wrong shape", f"an item has no {missing!r}")
            stamp = _nearest(shape.time, item, body)
            if shape.time and stamp is _ABSENT:
                raise UnreadableError("wrong shape", f"an item has no {shape.time!r}")
            flag = _nearest(shape.quality, item, body)
            good = flag is _ABSENT or (flag in shape.good if shape.good else is_good(flag))
            if isinstance(value, dict) and not shape.value:
                used = (shape.name, shape.time, shape.quality)
                value = {key: entry for key, entry in value.items() if key not in used}
            self.visit(value, name, UNSTAMPED if stamp is _ABSENT else stamp, good, 0)

    def visit(self, node: object, path: str, stamp: object, good: bool, depth: int) -> None:
        self._visits += 1
        check_limits(depth, self._visits, path)
        if isinstance(node, dict):
            self._table(node, path, stamp, good, depth)
        elif isinstance(node, list):
            for index, item in enumerate(node):
                name = path if _is_record(item) else _joined(path, str(index))
                self.visit(item, name, stamp, good, depth + 1)
        else:
            self.samples.append(TagValue(self._topic, path, node, stamp, good))

    def _table(
        self, node: dict[str, object], path: str, stamp: object, good: bool, depth: int
    ) -> None:
        keys = {key.lower(): key for key in node}
        rest = dict(node)
        value_key = _first(_VALUE_KEYS, keys)
        if key := _first((*_TIME_KEYS, "t") if value_key else _TIME_KEYS, keys):
            stamp = rest.pop(keys[key])
        flags = (*_QUALITY_KEYS, "q") if value_key else _QUALITY_KEYS
        # In free-form JSON a key such as "quality" may well be a value in its own right.
        if (key := _first(flags, keys)) and not self._maps(_joined(path, keys[key])):
            good = is_good(rest.pop(keys[key]), key) and good
        ref = _label(node.get("bale"))[:200]
        ref_or_none = ref if ref and ref.isprintable() else None

        if value_key:
            if (key := _first(_NAME_KEYS, keys)) and not self._maps(path):
                path = _label(rest.pop(keys[key])) or path
                check_limits(depth, self._visits, path)
            if isinstance(properties := node.get("properties"), dict):
                good = good and is_good(properties.get("Quality"))
            raw = rest.pop(keys[value_key])
            if isinstance(raw, dict | list) and not self._maps(path):
                self.visit(raw, path, stamp, good, depth + 1)
            else:
                self.samples.append(TagValue(self._topic, path, raw, stamp, good, ref_or_none))
            rest = {key: item for key, item in rest.items() if key.lower() not in _BESIDE_A_VALUE}
        elif self._signal_of(self._topic, path) in BY_MATERIAL:
            rest.pop("bale", None)
            self.samples.append(TagValue(self._topic, path, rest, stamp, good, ref_or_none))
            return
        for key, item in rest.items():
            self.visit(item, _joined(path, key), stamp, good, depth + 1)

    def _maps(self, path: str) -> bool:
        return self._signal_of(self._topic, path) is not None


def _parse(payload: bytes) -> object:
    check_size(payload)
    try:
        return json.loads(payload.decode())
    except (ValueError, RecursionError):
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
    if "\n" in text and "".join(text.split()).isprintable():
        detail = "several lines of text; a message holds one value or JSON, and CSV is a recording"
        raise UnreadableError("bad JSON", detail)
    if not text.isprintable() or "\N{REPLACEMENT CHARACTER}" in text:
        raise UnreadableError("not text", f"{len(payload):,} bytes that are no JSON and no value")
    return text


def _is_record(item: object) -> bool:
    """Whether a list's item is told from the others by its own name or time, not by position."""
    return isinstance(item, dict) and any(
        key.lower() in _TIME_KEYS or (key.lower() in _VALUE_KEYS and len(item) > 1) for key in item
    )


def _first(candidates: Sequence[str], keys: dict[str, str]) -> str | None:
    return next((key for key in candidates if key in keys), None)


def _joined(path: str, key: str) -> str:
    return f"{path}.{key}" if path else key


def _label(raw: object) -> str:
    return str(raw) if type(raw) in (str, int) else ""


def _tables(items: object) -> Iterator[dict[str, object]]:
    return (item for item in (items if isinstance(items, list) else ()) if isinstance(item, dict))


def _at(node: object, path: str) -> object:
    if isinstance(node, dict) and path in node:  # A key may hold dots itself.
        return node[path]
    for key in path.split("."):
        if isinstance(node, list) and key.isdecimal() and int(key) < len(node):
            node = node[int(key)]
        elif isinstance(node, dict) and key in node:
            node = node[key]
        else:
            return _ABSENT
    return node


def _nearest(path: str | None, item: object, body: object) -> object:
    if path is None:
        return _ABSENT
    found = _at(item, path)
    return _at(body, path) if found is _ABSENT else found
