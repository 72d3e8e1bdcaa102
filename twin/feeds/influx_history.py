"""Sensor history from InfluxDB, as Telegraf, Node-RED or a gateway stored it.

InfluxDB names a value by measurement, tags and field, and each collector uses them in its own
way. So every field gets a few possible names, and the first that the tag map knows counts.
"""

import heapq
import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from operator import itemgetter
from typing import Any, NamedTuple

from twin.core.errors import InputError
from twin.core.readings import BY_MATERIAL, EARLIEST_S, EVENTS, Reading, Rejected, as_of, is_held
from twin.feeds.files.input_table import matches
from twin.feeds.files.quality_columns import (
    QUALITY,
    Flags,
    flag_field,
    named,
    warn_of_missing,
)
from twin.feeds.tag_series import TagSeries, fits_both
from twin.feeds.tagmap import MAX_NAMES, Route, TagMap
from twin.model.plant import Plant
from twin.model.signals import silent_tags
from twin.stores.influx_api import InfluxApi, InfluxUnavailable, identifier, literal
from twin.stores.protocol import period_ms

log = logging.getLogger(__name__)

PAGE_ROWS = 5000
"""How many rows of each sensor are in memory at once."""

LOOK_BACK_MS = 30 * 86_400_000
"""How far before the period to look, where the server will not search all its history at once."""

_FIRST_WINDOW_MS = 86_400_000
_FirstPoint = dict[str, Any]


class _Sensor(NamedTuple):
    series: TagSeries
    field: str | None
    """``None`` where each field is a material."""
    name: str
    route: Route
    identity: TagSeries
    """What tells it from other sensors of its field. A tag that holds its quality does not."""
    quality: str | None
    """The field or tag with its flag."""
    flags: Flags
    first_ms: int
    """Of its series."""

    def target(self) -> tuple[str, str]:
        return self.route.source, self.route.signal

    def exact_name(self, other: "_Sensor") -> str:
        return self.identity.key_beside(other.identity) + (f"/{self.field}" if self.field else "")

    def fields(self) -> list[str]:
        """A flag such as ``Quality`` is for whichever fields its point has, so all are needed."""
        if self.quality not in self.series.fields and self.field:
            return [self.field]
        if not self.field or matches(QUALITY, self.quality or ""):
            return list(self.series.fields)
        return [self.field, self.quality or ""]

    def read(self, ts_ms: int, row: dict[str, object]) -> Reading | Rejected | None:
        """``None`` if the row says nothing of this sensor."""
        key, route = self.quality, self.route
        raw = row[self.field] if self.field else _materials(row, key)
        code = row.get(key, dict(self.series.tags).get(key)) if key else None
        if raw is None:
            has_others = any(cell is not None for name, cell in row.items() if name != key)
            if not key or has_others or route.signal in EVENTS:
                return None
            if self.flags.peek(route, key, code).verdict():
                return None
        good = not key or self.flags.of(route, key, code)
        bale = row.get("bale") if route.signal == "audit" else None
        ref = bale if isinstance(bale, str) else None
        return route.read(self.name, ts_ms / 1000, raw, good, ref)


def read_history(
    url: str, plant: Plant, start: float | None = None, end: float | None = None
) -> Iterator[Reading | Rejected]:
    """The plant's readings from ``start`` up to ``end``, in order of time.

    A value from before ``start`` that still holds then is given at ``start``.
    """
    start_ms, end_ms = period_ms(start, end)
    if start_ms >= end_ms:
        raise InputError("the period must end after it starts")
    with closing(InfluxApi(url)) as api:
        tag_map, flags = TagMap(plant), Flags("InfluxDB", ())
        sensors = _sensors(api, plant, tag_map, flags, start_ms, end_ms)
        if start is not None:
            yield from _held_at(api, sensors, start_ms)

        # A new host name starts a new series for the same sensor. Two that take turns are two.
        turns: dict[str, dict[tuple[TagSeries, str | None], _Sensor]] = defaultdict(dict)
        streams = [_stream(api, sensor, start_ms, end_ms) for sensor in sensors]
        for _, sensor, item in heapq.merge(*streams, key=itemgetter(0)):
            seen, own = turns[sensor.route.key], (sensor.identity, sensor.field)
            if own in seen and own != (latest := next(reversed(seen))):
                names = sensor.exact_name(seen[latest]), seen[latest].exact_name(sensor)
                raise InputError(fits_both(sensor.route.key, *names))
            seen[own] = sensor
            yield item
    flags.check(may_refuse=False)
    for warning in tag_map.warnings():
        log.warning("InfluxDB: %s", warning)


def _sensors(
    api: InfluxApi, plant: Plant, tag_map: TagMap, flags: Flags, start_ms: int, end_ms: int
) -> list[_Sensor]:
    firsts, tags = _all_series(api, start_ms, end_ms), plant.mapped_tags
    found = sorted(firsts)
    sensors = [s for series in found for s in _match(series, firsts[series], tag_map, flags)]
    mapped = {sensor.target() for sensor in sensors if sensor.route.key in tags}
    sensors = [s for s in sensors if s.route.key in tags or s.target() not in mapped]
    if not sensors:
        place = f"{api.address}/{api.bucket}"
        if not found:
            raise InputError(f"{place} holds no sensor values up to the end of the period")
        names = [repr(f"{s.key()}/{field}"[:120]) for s in found[:5] for field in s.fields[:2]]
        raise InputError(
            f"{place} holds no signal of {plant.name}; map names such as {', '.join(names[:5])} "
            "in the plant file's [tags]"
        )
    if missing := sorted(silent_tags(plant, {sensor.route.key for sensor in sensors})):
        more = f" and {len(missing) - 10} more tags" if missing[10:] else ""
        log.warning("InfluxDB has no history of %s", ", ".join(missing[:10]) + more)
    flagged = {sensor.route for sensor in sensors if sensor.quality}
    for route in dict.fromkeys(s.route for s in sensors if s.route.tag.quality):
        if route not in flagged:
            warn_of_missing("InfluxDB", route)
    return sensors


def _all_series(api: InfluxApi, start_ms: int, end_ms: int) -> dict[TagSeries, _FirstPoint]:
    """Those from before the period too: a unit that stood all through it reported only once."""
    found: dict[TagSeries, _FirstPoint] = {}
    for measurement in api.measurements():
        head, tail = f"SELECT * FROM {identifier(measurement)} WHERE", "GROUP BY * LIMIT 1"
        try:
            parts = api.query(f"{head} time < {end_ms}ms {tail}")
        except InfluxUnavailable:  # InfluxDB 3 Core. Any other cause comes up again.
            since_ms = max(start_ms - LOOK_BACK_MS, round(EARLIEST_S * 1000))
            parts = api.query_period(head, since_ms, end_ms, tail)
        for part in parts:
            if not all(map(part.tags.get, ("plant", "schema", "source"))):  # A twin's results.
                tags = tuple(sorted(part.tags.items()))
                series = TagSeries(measurement, tags, tuple(part.columns[1:]))
                found.setdefault(series, dict(zip(part.columns, part.rows[0], strict=True)))
        if len(found) > MAX_NAMES:
            raise InputError(
                f"{api.address}/{api.bucket} holds more than {MAX_NAMES:,} series; "
                "copy the line's sensors to a bucket of their own"
            )
    return found


def _match(
    series: TagSeries, first: _FirstPoint, tag_map: TagMap, flags: Flags
) -> Iterator[_Sensor]:
    keys = [*series.fields, *dict(series.tags)]
    # A fraction is the quality of a product.
    usual = [key for key in keys if not (isinstance(cell := first.get(key), float) and cell % 1)]
    for field in (None, *series.fields):
        for name in series.names() if field is None else series.names_of(field):
            if (route := tag_map.route(name)) and (route.signal in BY_MATERIAL) == (field is None):
                others = tuple(key for key in usual if key != field and not tag_map.route(key))
                flag = named(keys, route) if route.tag.quality else flag_field(others, field or "")
                own = TagSeries(
                    series.measurement, tuple(t for t in series.tags if t[0] != flag), ()
                )
                yield _Sensor(series, field, name, route, own, flag, flags, first["time"])
                break


def _last_before(api: InfluxApi, sensor: _Sensor, end_ms: int) -> Reading | Rejected | None:
    """In windows that grow into the past, but not beyond the time for which a value holds."""
    blank = sensor.route.read(sensor.name, 0.0, None)
    assert isinstance(blank, Reading)
    floor_ms = round(max(sensor.first_ms, end_ms - 1 - 1000 * blank.holds_for_s))
    window_ms, count = _FIRST_WINDOW_MS, 20
    while floor_ms < end_ms:
        start_ms = max(floor_ms, end_ms - window_ms)
        rows = _select(api, sensor, start_ms, end_ms, f"ORDER BY time DESC LIMIT {count}")
        rows = sorted(rows, key=itemgetter(0), reverse=True)[:count]
        if item := next((item for _, item in rows if item), None):
            return item
        if len(rows) == count:  # All of them are other fields' points.
            end_ms, count = rows[-1][0], PAGE_ROWS
        else:
            end_ms, window_ms = start_ms, 4 * window_ms
    return None


def _held_at(api: InfluxApi, sensors: list[_Sensor], start_ms: int) -> Iterator[Reading]:
    newest: dict[Route, Reading] = {}
    for sensor in sensors:
        reading = is_held(sensor.route.signal) and _last_before(api, sensor, start_ms + 1)
        if isinstance(reading, Reading) and reading.ts >= newest.get(sensor.route, reading).ts:
            newest[sensor.route] = reading
    for reading in sorted(newest.values(), key=itemgetter(0)):
        is_earlier = reading.ts < start_ms / 1000 and reading.value is not None
        if is_earlier and (held := as_of(reading, start_ms / 1000)):
            yield held


def _stream(
    api: InfluxApi, sensor: _Sensor, start_ms: int, end_ms: int
) -> Iterator[tuple[int, _Sensor, Reading | Rejected]]:
    """Each query spans about a page, since InfluxDB 3 opens every file of its period."""
    start_ms, window_ms = max(start_ms, sensor.first_ms), _FIRST_WINDOW_MS
    while start_ms < end_ms:
        until_ms = min(start_ms + window_ms, end_ms)
        rows = _select(api, sensor, start_ms, until_ms, f"LIMIT {PAGE_ROWS}")[:PAGE_ROWS]
        yield from ((ts_ms, sensor, item) for ts_ms, item in rows if item)
        if len(rows) < PAGE_ROWS:
            start_ms, window_ms = until_ms, 4 * window_ms
        else:  # Any more in the last millisecond would be duplicates.
            start_ms, window_ms = rows[-1][0] + 1, 2 * (rows[-1][0] + 1 - start_ms)


def _select(
    api: InfluxApi, sensor: _Sensor, start_ms: int, end_ms: int, tail: str
) -> list[tuple[int, Reading | Rejected | None]]:
    series, fields = sensor.series, sensor.fields()
    what = ", ".join(f"{identifier(field)}::field" for field in fields)
    where = "".join(f"{identifier(k)}::tag = {literal(v)} AND " for k, v in series.tags)
    head = f"SELECT {what} FROM {identifier(series.measurement)} WHERE {where}"
    return [
        (ts_ms, sensor.read(ts_ms, dict(zip(fields, cells, strict=True))))
        for part in api.query_period(head, start_ms, end_ms, tail)
        for ts_ms, *cells in part.rows
    ]


def _materials(row: dict[str, object], quality: str | None) -> dict[str, object] | None:
    others = ("ts", "bale", quality)
    present = {name: cell for name, cell in row.items() if cell is not None and name not in others}
    # Telegraf flattens {"value": {"pet": 0.4}} to the field value_pet.
    nested = {name[6:]: cell for name, cell in present.items() if name.startswith("value_")}
    return nested or present or None
