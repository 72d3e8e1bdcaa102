"""Series in InfluxDB, under the tags ``plant``, ``source`` and ``schema``."""

import re
from collections.abc import Iterable
from functools import lru_cache

from twin.core.errors import InputError
from twin.core.series import Point
from twin.stores.influx_api import InfluxApi, InfluxSeries, InfluxUnavailable, identifier, literal
from twin.stores.protocol import Fields, PeriodMs, Rows, SeriesStore, merged, period_ms

SCHEMA = 1
_ALWAYS = period_ms(None, None)

# Line protocol has no way to write these in a name.
_UNWRITABLE = re.compile(r"[\x00-\x1f]|\\($|[ ,=\"])")
# Nor a line feed in text, for which some servers drop the whole point without an error.
_LINE_BREAK = "\N{LINE SEPARATOR}"


class InfluxStore(SeriesStore):
    """It raises ``InfluxUnavailable`` while the server cannot be reached.

    It writes to InfluxDB 3, but does not read from it: see ``caveat``.
    """

    def __init__(self, url: str, plant_name: str) -> None:
        self._api = InfluxApi(url)
        self._plant = plant_name
        try:
            self._tags = f"plant={_escaped(plant_name)},schema={SCHEMA}"
        except ValueError as error:
            raise InputError(f"the plant's name: {error}") from None
        self.destination = f"{self._api.address}/{self._api.bucket} {self._tags}"
        """Where the points go. It holds no secret."""

    def write(self, points: Iterable[Point]) -> None:
        if refusals := self.send(points):
            raise ValueError(f"InfluxDB refused {len(refusals)} points, such as {refusals[0]}")

    def send(self, points: Iterable[Point]) -> list[str]:
        """Store what can be stored. Returns why, for each point that never can."""
        lines, refusals = [], []
        for key, fields in merged(points).items():
            try:
                lines.append(self._line(*key, fields))
            except ValueError as error:
                refusals.append(str(error))
        return refusals + self._api.send(lines)

    def erase(self, measurement: str, period: PeriodMs) -> None:
        """Delete this plant's points of a period."""
        if self._api.is_v3():
            refusal = InfluxUnavailable(
                f"InfluxDB at {self._api.address} is version 3, which cannot DELETE: end its "
                "address with a new bucket's name to send all again, or use InfluxDB 1 or 2"
            )
            refusal.status = 501
            raise refusal
        where = (
            f'"plant" = {literal(self._plant)} AND time >= {period[0]}ms AND time < {period[1]}ms'
        )
        self._api.query(f"DELETE FROM {identifier(measurement)} WHERE {where}", "POST")

    def caveat(self) -> str | None:
        """Why the points that this server holds cannot be trusted, if that is so."""
        if not self._api.is_v3():
            return None
        return (
            f"InfluxDB at {self._api.address} is version 3, which may keep the old values of a "
            "point that the twin revises, such as a stop's end or an audited purity"
        )

    def _points(
        self, name: str, period: PeriodMs, source: str | None, last: int | None
    ) -> tuple[Rows, dict[str, bool]]:
        is_text = self._fields(name)
        newest = "" if last is None else f"ORDER BY time DESC LIMIT {max(last, 1):d}"
        rows = []
        for series in self._select("*", name, newest, period, source):
            for row in series.rows:
                values = dict(zip(series.columns, map(_restored, row), strict=True))
                rows.append((row[0], series.tags["source"], *map(values.get, is_text)))
        rows.sort(key=lambda row: row[:2])
        return rows if last is None else rows[max(len(rows) - last, 0) :], is_text

    def _sums(
        self, name: str, period: PeriodMs, source: str | None, every_ms: int
    ) -> tuple[Rows, list[str]]:
        buckets = f", time({every_ms}ms) fill(none)" if every_ms else ""
        numbers = [field for field, is_text in self._fields(name).items() if not is_text]
        answer = self._select("sum(*)", name, buckets, period, source) if numbers else []
        totals: dict[tuple[int, str], dict[str, float]] = {}
        for series in answer:
            for ts_ms, *values in series.rows:
                # A period that was asked for in parts can give a bucket twice.
                total = totals.setdefault((ts_ms if buckets else 0, series.tags["source"]), {})
                for column, value in zip(series.columns[1:], values, strict=True):
                    if value is not None:
                        total[column] = total.get(column, 0.0) + value
        columns = [f"sum_{field}" for field in numbers]
        return [(*key, *map(totals[key].get, columns)) for key in sorted(totals)], numbers

    def measurements(self) -> list[str]:
        self._require_trust()
        # Given a condition, an InfluxDB 3 that hides its version looks at the last day only.
        recent = self._api.measurements(f'WHERE "plant" = {literal(self._plant)}')
        return [
            name
            for name in self._api.measurements()
            if name in recent or self._select("*", name, "LIMIT 1")
        ]

    def plants(self) -> list[str]:
        """The names of all plants in the bucket, sorted."""
        return sorted({name for _, name in self._api.show('TAG VALUES WITH KEY = "plant"')})

    def span(self, measurement: str) -> tuple[float, float] | None:
        self._require_trust()
        times_ms = [
            row[0]
            for order in ("ASC", "DESC")
            for series in self._select("*", measurement, f"ORDER BY time {order} LIMIT 1")
            for row in series.rows
        ]
        return (min(times_ms) / 1000, max(times_ms) / 1000) if times_ms else None

    def close(self) -> None:
        self._api.close()

    def _line(self, measurement: str, source: str, ts_ms: int, fields: Fields) -> str:
        if measurement.startswith("#"):
            raise ValueError(f"InfluxDB would take {measurement!r} for a comment")
        values = ",".join(
            f"{_escaped(name)}={_text(value) if isinstance(value, str) else repr(value)}"
            for name, value in fields.items()
        )
        key = f"{_escaped(measurement, ' ,')},{self._tags},source={_escaped(source)}"
        return f"{key} {values} {ts_ms}"

    def _require_trust(self) -> None:
        if caveat := self.caveat():
            raise InputError(
                f"{caveat}. So the twin does not read its series from there: read the data folder "
                "with --data alone, or use InfluxDB 1 or 2"
            )

    def _fields(self, measurement: str) -> dict[str, bool]:
        """Whether each field is text. A measurement that a newer twin wrote to is refused."""
        self._require_trust()
        name, where = identifier(measurement), f'WHERE "plant" = {literal(self._plant)}'
        for _, schema in self._api.show(f'TAG VALUES FROM {name} WITH KEY = "schema" {where}'):
            if schema.isdecimal() and int(schema) > SCHEMA:
                raise InputError(
                    f"InfluxDB at {self._api.address} holds schema {schema}, newer than this "
                    f"twin's {SCHEMA}; upgrade mrf-twin"
                )
        types = self._api.show(f"FIELD KEYS FROM {name}")
        return {field: kind not in ("float", "integer") for field, kind in types}

    def _select(
        self, what: str, name: str, tail: str, period: PeriodMs = _ALWAYS, source: str | None = None
    ) -> list[InfluxSeries]:
        tags = {"plant": self._plant, "schema": str(SCHEMA), "source": source}
        where = "".join(f'"{k}" = {literal(v)} AND ' for k, v in tags.items() if v is not None)
        head = f"SELECT {what} FROM {identifier(name)} WHERE {where}"
        return self._api.query_period(head, *period, f'GROUP BY "source" {tail}')


@lru_cache(maxsize=4096)
def _escaped(name: str, special: str = " ,=") -> str:
    if not name or _UNWRITABLE.search(name):
        raise ValueError(f"InfluxDB cannot store the name {name[:80]!r}")
    return re.sub(f"[{special}]", r"\\\g<0>", name)


def _text(value: str) -> str:
    escaped = value.replace("\\", "\\\\").replace('"', '\\"').replace("\n", _LINE_BREAK)
    return f'"{escaped}"'


def _restored(value: object) -> object:
    return value.replace(_LINE_BREAK, "\n") if isinstance(value, str) else value
