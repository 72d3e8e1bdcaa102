"""Series are stored under each thing's first id, so that a change of id cuts none in two."""

import json
from collections.abc import Iterable

from twin.core.series import Point
from twin.model.plant import Plant
from twin.model.renaming import Renames
from twin.stores.protocol import PeriodMs, Rows, SeriesStore

FIELDS_BY_MATERIAL = "kg", "drift", "seen"
"""Each is followed by ``_`` and the id of a material."""


def under_ids_of(plant: Plant, series: SeriesStore) -> SeriesStore:
    """The series as that plant names things."""
    return _Renamed(series, to_first) if (to_first := Renames.to_first(plant)) else series


def renamed_point(point: Point, renames: Renames) -> Point:
    name, source, ts, fields = point
    own = {_field(key, renames): _value(key, value, renames) for key, value in fields.items()}
    return Point(name, _source(name, source, renames), ts, own)


def _source(measurement: str, source: str, renames: Renames) -> str:
    return renames.source(source, int(measurement == "alarm"))


def _field(name: str, renames: Renames) -> str:
    kind, _, material = name.partition("_")
    return (
        f"{kind}_{renames.material(material)}" if kind in FIELDS_BY_MATERIAL and material else name
    )


def _value(field: str, value: float | str, renames: Renames) -> float | str:
    if field == "classes" and isinstance(value, str):
        return json.dumps({renames.material(key): kg for key, kg in json.loads(value).items()})
    return renames.source(value) if field == "about" and isinstance(value, str) else value


class _Renamed(SeriesStore):
    def __init__(self, stored: SeriesStore, to_first: Renames) -> None:
        self._stored, self._to_first, self._to_own = stored, to_first, to_first.inverse()

    def write(self, points: Iterable[Point]) -> None:
        self._stored.write(renamed_point(point, self._to_first) for point in points)

    def measurements(self) -> list[str]:
        return self._stored.measurements()

    def span(self, measurement: str) -> tuple[float, float] | None:
        return self._stored.span(measurement)

    def close(self) -> None:
        self._stored.close()

    def _points(
        self, name: str, period: PeriodMs, source: str | None, last: int | None
    ) -> tuple[Rows, dict[str, bool]]:
        stored = source and _source(name, source, self._to_first)
        rows, is_text = self._stored._points(name, period, stored, last)
        fields = {_field(key, self._to_own): kind for key, kind in is_text.items()}
        return self._rows(name, rows, is_text), fields

    def _sums(
        self, name: str, period: PeriodMs, source: str | None, every_ms: int
    ) -> tuple[Rows, list[str]]:
        stored = source and _source(name, source, self._to_first)
        rows, fields = self._stored._sums(name, period, stored, every_ms)
        return self._rows(name, rows, fields), [_field(key, self._to_own) for key in fields]

    def _rows(self, name: str, rows: Rows, fields: Iterable[str]) -> Rows:
        own = self._to_own
        return [
            (
                ts,
                _source(name, source, own),
                *(_value(*f, own) for f in zip(fields, v, strict=True)),
            )
            for ts, source, *v in rows
        ]
