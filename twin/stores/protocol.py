"""What every series store does, and the rules that make them answer alike."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from twin.core.errors import InputError
from twin.core.series import Point

if TYPE_CHECKING:
    import pandas as pd

RESERVED_FIELDS = frozenset({"ts", "time", "source", "plant", "schema", ""})
"""Names that tables and InfluxDB's tags have taken."""

LIMIT_MS = 9_000_000_000_000
"""No time is this far from 1970: InfluxDB's nanoseconds end in 2262."""

Fields = dict[str, float | str]
PointKey = tuple[str, str, int]
"""Measurement, source and millisecond."""
PeriodMs = tuple[int, int]
Rows = Sequence[Sequence[Any]]
"""As a database gives them: milliseconds, source and fields, sorted by the first two."""
Batches = dict[str, list[tuple[tuple[str, ...], Rows]]]
"""By measurement: the names of some fields, and the rows that have just those."""


class SeriesStore(ABC):
    """Points by measurement, source and time. A period includes its start and not its end."""

    @abstractmethod
    def write(self, points: Iterable[Point]) -> None:
        """Add points, or replace the fields that they name. NaN and infinity name nothing."""

    def read(
        self,
        measurement: str,
        start: float | None = None,
        end: float | None = None,
        source: str | None = None,
        last: int | None = None,
    ) -> pd.DataFrame:
        """The points of a period, or its ``last`` few, in order of time and source.

        The columns are ``ts``, ``source`` and, sorted by name, every field that the measurement
        has ever had. A field that a point lacks is NaN.
        """
        return _frame(*self._points(measurement, period_ms(start, end), source, last))

    def sums(
        self,
        measurement: str,
        start: float | None,
        end: float | None,
        every_s: float | None = None,
        source: str | None = None,
    ) -> pd.DataFrame:
        """Each source's sum of each number field, in the columns of ``read``.

        With ``every_s`` there is a row for each bucket that holds a number. Buckets count from
        the epoch, and ``ts`` is their start. Without, ``ts`` is ``start``. A lacking field is 0.
        """
        if every_s is not None and not 1 <= every_s * 1000 < LIMIT_MS:
            raise InputError(
                f"a bucket must last from a millisecond to 200 years, not {every_s:g} s"
            )
        every_ms = round(1000 * (every_s or 0))
        rows, fields = self._sums(measurement, period_ms(start, end), source, every_ms)
        filled = [
            (*row[:2], *(value or 0.0 for value in row[2:])) if None in row else row
            for row in rows
            if row.count(None) < len(fields)
        ]
        frame = _frame(filled, dict.fromkeys(fields, False))
        return frame if every_ms else frame.assign(ts=float(start or 0))

    @abstractmethod
    def measurements(self) -> list[str]:
        """Their names, sorted."""

    @abstractmethod
    def span(self, measurement: str) -> tuple[float, float] | None:
        """The times of a measurement's oldest and newest points, if it has any."""

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @abstractmethod
    def _points(
        self, name: str, period: PeriodMs, source: str | None, last: int | None
    ) -> tuple[Rows, dict[str, bool]]:
        """The rows of ``read``, and whether each of their fields is text."""

    @abstractmethod
    def _sums(
        self, name: str, period: PeriodMs, source: str | None, every_ms: int
    ) -> tuple[Rows, list[str]]:
        """The rows of ``sums``, in which a sum of nothing is ``None``, and their fields."""


def merged(
    points: Iterable[Point], into: dict[PointKey, Fields] | None = None
) -> dict[PointKey, Fields]:
    """The fields to store for each measurement, source and millisecond: finite floats and text."""
    by_key = {} if into is None else into
    for measurement, source, ts, fields in points:
        if not (measurement and source and abs(ts) * 1000 < LIMIT_MS):
            raise ValueError(f"a point needs names and a time: {measurement!r}, {source!r}, {ts}")
        if not RESERVED_FIELDS.isdisjoint(fields):
            raise ValueError(f"{measurement}: no field may be named {sorted(RESERVED_FIELDS)}")
        if storable := _storable(fields):
            key = measurement, source, round(ts * 1000)
            by_key[key] = by_key[key] | storable if key in by_key else storable
    return by_key


def batched(by_key: Mapping[PointKey, Fields]) -> Batches:
    shapes: dict[tuple[str, tuple[str, ...], tuple[type, ...]], list[tuple[object, ...]]] = {}
    for (measurement, source, ts_ms), fields in by_key.items():
        shape = measurement, tuple(fields), tuple(map(type, fields.values()))
        shapes.setdefault(shape, []).append((ts_ms, source, *fields.values()))
    batches: Batches = {}
    for (measurement, names, _), rows in shapes.items():
        batches.setdefault(measurement, []).append((names, rows))
    return batches


def _storable(fields: Fields) -> Fields:
    values: Iterable[Any] = fields.values()
    if set(map(type, values)) == {float} and math.isfinite(sum(values)):
        return fields  # Nearly every point, and three times as fast.
    return {
        # JSON can carry half a surrogate pair, which no store can.
        name: value.encode(errors="replace").decode() if isinstance(value, str) else float(value)
        for name, value in fields.items()
        if isinstance(value, str) or math.isfinite(value)
    }


def period_ms(start: float | None, end: float | None) -> PeriodMs:
    """An open or infinite end reaches past every point."""

    def clamped(ts: float) -> int:
        return round(min(max(ts * 1000, -LIMIT_MS), LIMIT_MS))

    return -LIMIT_MS if start is None else clamped(start), LIMIT_MS if end is None else clamped(end)


def _frame(rows: Rows, is_text: Mapping[str, bool]) -> pd.DataFrame:
    import numpy as np
    import pandas as pd

    kinds = {"source": True, **is_text}
    ts_ms, *columns = list(zip(*rows, strict=True)) or [()] * (1 + len(kinds))
    table = {
        name: pd.Series([np.nan if v is None else v for v in column], dtype=object)
        if text
        else np.array(column, dtype=np.float64)
        for (name, text), column in zip(kinds.items(), columns, strict=True)
    }
    return pd.DataFrame({"ts": np.array(ts_ms, dtype=np.float64) / 1000, **table})


def rows_of(frame: pd.DataFrame) -> list[Fields]:
    """Each point, without the fields that it lacks."""
    names, rows = list(frame.columns), frame.to_numpy(object).tolist()
    return [{n: v for n, v in zip(names, row, strict=True) if v == v} for row in rows]
