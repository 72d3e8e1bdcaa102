"""Finds the values in a parsed message, each with its name, its time and its quality flag."""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache

from twin.core.readings import BY_MATERIAL
from twin.feeds.line_protocol import LinePoint
from twin.feeds.numbers import UnreadableError, shown
from twin.feeds.quality import Flag
from twin.feeds.samples import (
    MAX_DEPTH,
    MAX_NAME_LENGTH,
    UNSTAMPED,
    SignalOf,
    TagValue,
    check_limits,
)
from twin.feeds.stamps import seems_a_time
from twin.feeds.tag_series import VALUE_KEYS, TagSeries
from twin.feeds.tagmap import MAX_NAMES
from twin.model.settings.connection import Shape

# The keys that gateways and historians use, in small letters and without _, in order of preference.
_NAME_KEYS = ("id", "name", "tag", "tagname", "tagpath", "displayname", "nodeid", "variable")
_TIME_KEYS = (
    *("sourcetimestamp", "ts", "timestamp", "tstamp", "time", "datetime", "sourcetime"),
    *("timestampms", "tsms", "timems", "unixtime", "unixtimestamp", "epoch", "epochms"),
    *("timestamputc", "utctimestamp", "eventtime", "sampletime", "measuredat", "servertimestamp"),
)
_QUALITY_KEYS = (
    *("quality", "qualitycode", "good", "qc", "statuscode", "opcquality"),
    *("isgood", "isvalid"),
)
_STATUS_KEYS = (*_QUALITY_KEYS, "q", "success", "status")
"""Beside a value."""
_TYPES = ("double", "integer", "boolean", "string")
_BESIDE_A_VALUE = frozenset(("bale", "datatype", "arraytype", "properties", "sourcepicoseconds"))
_OF_ANOTHER = re.compile(r"(.+?)(?:[_.:/ -](ts|time|q|qc)|[_.:/ -]?(timestamp|quality))", re.I)
_SENDER_KEYS = (
    *_NAME_KEYS,
    *("n", "sensor", "sensorid", "device", "deviceid", "point", "channel", "line"),
)
_UNIT_KEYS = ("unit", "units", "u", "uom", "engunit", "engunits", "unitsabbreviation")
_ABSENT = object()


_names_of = lru_cache(maxsize=1024)(TagSeries.names_of)
_NO_SHAPE = Shape(topic="#")


class MessageWalk:
    """Collects the samples of one message. Times and flags hold for all beneath that has none.

    Each step hands down a ``TagValue`` with the name, the time and the flag so far.
    """

    def __init__(
        self,
        topic: str,
        signal_of: SignalOf,
        flags: Collection[str],
        only_fields: dict[tuple[str, str], str | None],
    ) -> None:
        self.samples: list[TagValue] = []
        self._topic, self._signal_of, self._flags = topic, signal_of, flags
        self._only_fields = only_fields
        """By topic and series: its field, while it has had only one."""
        self._shape = _NO_SHAPE
        """What the plant file has declared outranks the usual keys."""
        self._visits = 0

    def shaped(self, body: object, shape: Shape) -> None:
        items, self._shape = _at(body, shape.items) if shape.items else body, shape
        if not isinstance(items, list | dict):
            raise UnreadableError("wrong shape", f"no readings at {shape.items or 'the top'!r}")
        for item in items if isinstance(items, list) else [items]:
            name = label_of(_at(item, shape.name)) if shape.name else ""
            value = _at(item, shape.value) if shape.value else item
            stamp, code = (_nearest(path, item, body) for path in (shape.time, shape.quality))
            own = TagValue(self._topic, name, None, UNSTAMPED if stamp is _ABSENT else stamp)
            if shape.quality and code is not _ABSENT:
                own = own._replace(good=Flag(code, shape.quality.lower(), shape.good))
            lacks = {
                shape.name: not name,
                shape.value: value is _ABSENT,
                shape.time: stamp is _ABSENT,
            }
            missing = next((path for path in lacks if path and lacks[path]), None)
            if missing and (missing == shape.name or own.seems_good):
                value = UnreadableError("wrong shape", f"an item has no {missing!r}")
            elif missing:
                value = None
            elif isinstance(value, dict) and not shape.value:
                used = (shape.name, shape.time, shape.quality)
                value = {key: entry for key, entry in value.items() if key not in used}
            self.visit(value, own, 0)

    def lines(self, points: Sequence[LinePoint | None]) -> None:
        for point in points:
            if point:
                own = TagValue(
                    self._topic, "", None, UNSTAMPED if point.time is None else point.time
                )
                self._point(point, own)
            else:
                problem = UnreadableError("bad line", "a line of it is not InfluxDB line protocol")
                self.visit(problem, TagValue(self._topic, "", None), 0)

    def visit(self, node: object, own: TagValue, depth: int) -> None:
        self._visits += 1
        check_limits(depth, self._visits, own.name)
        before = len(self.samples)
        if isinstance(node, dict):
            self._table(node, own, depth)
        elif isinstance(node, list):
            for index, item in enumerate(node):
                placed = _below(own, str(index))
                self.visit(item, own if self._is_record(item, placed) else placed, depth + 1)
        else:
            return self.samples.append(own._replace(raw=node))
        is_wanted = node and own.name and self._maps(own.name)
        if is_wanted and all(each.name != own.name for each in self.samples[before:]):
            problem = f"{shown(node)} is there instead of a value; map one of its members"
            self.samples.append(own._replace(raw=UnreadableError("no value", problem)))
        return None

    def _table(self, node: dict[str, object], own: TagValue, depth: int) -> None:
        keys, rest = {_folded(key): key for key in node}, dict(node)
        value_key = _value_key(keys)
        name_key = _first(_NAME_KEYS, keys)
        label = label_of(node[name_key]) if name_key else ""
        is_record = bool(value_key) or (bool(label) and self._maps(label))
        if not self._shape.time:
            own = self._stamped(own, rest, keys, is_record)
        fields = node.get("fields")
        if isinstance(fields, dict) and label and not self._maps(_below(own, "fields").name):
            tags = tags if isinstance(tags := node.get("tags"), dict) else {}
            point = LinePoint(label, {k: label_of(v) for k, v in tags.items()}, fields, None)
            return self._point(point, own)
        inherited, own = own.good, self._flagged(own, rest, keys, is_record)
        if is_record and name_key and not self._maps(own.name):
            own = own._replace(name=label_of(rest.pop(name_key)) or own.name)
            check_limits(depth, self._visits, own.name)
        for key in (keys[key] for key in _SENDER_KEYS if keys.get(key) in rest):
            if not self._maps(_below(own, key).name):
                own = own._replace(series=f"{own.series} {label_of(rest[key])}".strip()[:200])
        signal, bale = self._signal_of(self._topic, own.name), label_of(node.get("bale"))
        for key in ("ticket", "supplier") if signal == "audit" else ():
            named = label_of(rest.pop(key, None))
            bale = bale or named
        value = own._replace(ref=bale) if bale and bale.isprintable() else own
        if value_key:
            raw = rest.pop(value_key)
            if unit_key := _first(_UNIT_KEYS, keys):
                value = value._replace(unit=label_of(node[unit_key])[:20])
            is_table = signal in BY_MATERIAL
            if isinstance(raw, dict | list) and (not signal or (_is_wrapper(raw) and not is_table)):
                self.visit(raw, value, depth + 1)
            else:
                self.samples.append(value._replace(raw=raw))
            rest = {key: item for key, item in rest.items() if _folded(key) not in _BESIDE_A_VALUE}
        elif signal in BY_MATERIAL:
            rest.pop("bale", None)
            return self.samples.append(value._replace(raw=rest))
        elif signal and own.good is not inherited and not own.seems_good:
            self.samples.append(own)
        elif signal and is_record and node.get("error"):
            self.samples.append(own._replace(good=False))
        beside = self._beside(own, rest)
        for key, item in rest.items():
            self.visit(item, beside.get(key) or _below(own, key), depth + 1)
        return None

    def _stamped(
        self, own: TagValue, rest: dict[str, object], keys: dict[str, str], is_record: bool
    ) -> TagValue:
        """By the first key that holds a time. Without one, the first key gives a clear refusal."""
        usual = (*_TIME_KEYS, "t") if is_record else _TIME_KEYS
        found = [keys[key] for key in usual if key in keys]
        if not (found := [key for key in found if not self._maps(_below(own, key).name)]):
            return own
        stamps = [rest.pop(key) for key in found]
        if "date" in keys and re.fullmatch(r"\d\d?:[\d:.]+ ?[apAP]?[mM]?", str(stamps[0])):
            stamps[0] = f"{rest.pop(keys['date'])} {stamps[0]}"
        is_sure = not stamps[1:] and (is_record or own.stamp is UNSTAMPED)
        other = stamps[0] if is_record or own.stamp is UNSTAMPED else own.stamp
        return own._replace(stamp=other if is_sure else next(filter(seems_a_time, stamps), other))

    def _flagged(
        self, own: TagValue, rest: dict[str, object], keys: dict[str, str], is_record: bool
    ) -> TagValue:
        """In free-form JSON a key such as "quality" may well be a value in its own right."""
        is_value = is_record or self._maps(own.name)
        key = _first(_STATUS_KEYS if is_value else _QUALITY_KEYS, keys)
        if not key or self._maps(path := _below(own, key).name):
            key, properties = "Quality", rest.get("properties") if is_record else None
            code = properties.get(key) if isinstance(properties, dict) else None
        else:
            code = rest.pop(key)
            if path in self._flags:
                self.samples.append(own._replace(name=path, raw=code))
            elif any(name.startswith(f"{path}.") for name in self._flags):
                self.visit(code, _below(own, key), MAX_DEPTH - 1)
        if code is None or self._shape.quality:
            return own
        return own._replace(good=Flag(code, _folded(key), may_be_other=_folded(key) == "status"))

    def _beside(self, own: TagValue, rest: dict[str, object]) -> dict[str, TagValue]:
        """By key, the values that have a time or a flag beside them, as Rate has in Rate_ts."""
        found: dict[str, TagValue] = {}
        for key, item in rest.items():
            parts = _OF_ANOTHER.fullmatch(key[:MAX_NAME_LENGTH])
            if parts and parts[1] in rest and not self._maps(_below(own, key).name):
                value, kind = found.get(parts[1]) or _below(own, parts[1]), parts[2] or parts[3]
                if kind[0] in "qQ" and not self._shape.quality:
                    found[parts[1]] = value._replace(good=Flag(item, kind.lower()))
                elif kind[0] in "tT" and not self._shape.time and seems_a_time(item):
                    found[parts[1]] = value._replace(stamp=item)
        return found

    def _point(self, point: LinePoint, own: TagValue) -> None:
        """Telegraf's. A field is named by its series, and also answers to shorter names."""
        fields = dict(point.fields)
        series = TagSeries(point.measurement, tuple(sorted(point.tags.items())), tuple(fields))
        check_limits(0, len(fields), key := series.key())
        own = own._replace(series=key)
        flag_key = _first(_QUALITY_KEYS, {_folded(name): name for name in fields})
        if flag_key and not self._shape.quality:
            own = own._replace(good=Flag(fields[flag_key], _folded(flag_key)))
        values, place = [name for name in fields if name != flag_key], (self._topic, key)
        if values and (place in self._only_fields or len(self._only_fields) < MAX_NAMES):
            is_same = [self._only_fields.get(place, values[0])] == values
            self._only_fields[place] = values[0] if is_same else None
        elif (only := self._only_fields.get(place)) and not own.seems_good:
            fields[only], values = None, [only]
        for name, raw in fields.items():
            is_alone = values == [name] or name.lower() in VALUE_KEYS
            names = [*_names_of(series, name), _below(own, f"fields.{name}").name, f"fields.{name}"]
            alias = next((each for each in names if self._maps(each) or each in self._flags), None)
            is_whole = is_alone and self._maps(own.name)
            value = own if is_whole else own._replace(name=f"{key}/{name}", alias=alias)
            if alias or name != flag_key:
                self.visit(raw, value if name != flag_key else value._replace(good=True), 1)

    def _is_record(self, item: object, placed: TagValue) -> bool:
        """Whether a list's item is told from the others by its own name or time, not its place."""
        keys = {_folded(key): key for key in item} if isinstance(item, dict) else {}
        if len(keys) > 1 and (_first(VALUE_KEYS, keys) or {"id", "q"} <= keys.keys()):
            return True
        members = (_below(placed, key).name for key in keys.values())
        return bool(_first(_TIME_KEYS, keys)) and not any(map(self._maps, members))

    def _maps(self, path: str) -> bool:
        return self._signal_of(self._topic, path) is not None


def _value_key(keys: dict[str, str]) -> str | None:
    """OPC UA's variant has a type and a body. AWS IoT SiteWise has one key, such as doubleValue."""
    typed = [key for key in keys if key[:-5] in _TYPES and key.endswith("value") and len(keys) == 1]
    return _first((*VALUE_KEYS, *typed, *["body"] * ("type" in keys)), keys)


def _is_wrapper(node: object) -> bool:
    """Whether a value is a record again. A digital state of a PI historian is not."""
    keys = {_folded(key): key for key in node} if isinstance(node, dict) else {}
    return "issystem" not in keys and bool(_value_key(keys) or _first(_STATUS_KEYS, keys))


@lru_cache(maxsize=4096)
def _folded(key: str) -> str:
    return key[:40].lower().replace("_", "")


def _first(candidates: Sequence[str], keys: dict[str, str]) -> str | None:
    return next((keys[key] for key in candidates if key in keys), None)


def _below(own: TagValue, key: str) -> TagValue:
    return own._replace(name=f"{own.name}.{key}" if own.name else key)


def label_of(raw: object) -> str:
    return str(raw) if type(raw) in (str, int) else ""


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
