"""Series as tables for people: CSV that a spreadsheet opens safely."""

import csv
import io
import math
import sys
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import count, pairwise
from numbers import Real
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from twin.core.errors import InputError, unknown
from twin.core.measures import DAY_S, HOUR_S
from twin.core.readings import OTHER
from twin.stores.atomic import replacing
from twin.stores.protocol import SeriesStore
from twin.stores.renamed import FIELDS_BY_MATERIAL

_BY_MINUTE = ("line", "product", "bunker", "unit", "flow", "condition", "analogue", "infeed")
SERIES = (*_BY_MINUTE, "bale", "stop", "audit", "alarm", "setting", "held")
"""All that a twin writes. A store holds one only from its first point on."""

_TIME_ENDINGS = ("_ts", "_from", "_until")


def series_tables(
    store: SeriesStore,
    measurement: str,
    start: float | None = None,
    end: float | None = None,
    *,
    source: str | None = None,
    every_s: float | None = None,
    zone: tzinfo = UTC,
    shifts: Iterable[tuple[float, float, str, str | None]] | None = None,
) -> Iterator[pd.DataFrame]:
    """A measurement's points, in the columns ``time`` (in ``zone``), ``source`` and its fields.

    They come in parts, so that years need little memory, and the first part is empty. With
    ``every_s``, a row holds the sums of a period. Periods longer than an hour follow the zone's
    clock from ``start``, or else from midnight, so that they can be shifts and days.
    With ``shifts``, each a start, an end, a name and a crew, a row holds the sums of one of them.
    """
    if measurement not in (known := sorted({*SERIES, *store.measurements()})):
        raise InputError(unknown("series", measurement, known))
    if every_s is not None and not (
        HOUR_S < every_s <= 3660 * DAY_S or (every_s >= 1 and HOUR_S % every_s == 0)
    ):
        raise InputError(
            "a period to sum over must divide an hour, as 5 or 15 minutes do, "
            f"or last from an hour to ten years; {every_s:g} s does neither"
        )
    if shifts is not None:
        header = store.sums(measurement, 0, 0)
        for left, right, name, crew in [(0, 0, "", None), *shifts]:
            part = store.sums(measurement, left, right, None, source)[header.columns]
            part.insert(1, "shift", name)
            part.insert(2, "crew", crew, allow_duplicates=True)
            yield _with_time(part, zone)
        return
    header = store.read(measurement, 0, 0) if every_s is None else store.sums(measurement, 0, 0)
    yield _with_time(header, zone)
    if not (span := store.span(measurement)):
        return
    first = span[0] if start is None else max(span[0], start)
    stop = min(span[1] + 0.001, math.inf if end is None else end)
    if first >= stop:
        return

    edges: Iterator[float]
    if every_s and every_s > HOUR_S:
        edges = _clock_edges(start, first, every_s, zone)
    else:
        edges = count(first - first % DAY_S, DAY_S)
    for left, right in pairwise(edges):
        if left >= stop:
            return
        period = max(left, first), min(right, stop)
        if every_s is None:
            part = store.read(measurement, *period, source)
        elif every_s > HOUR_S:
            part = store.sums(measurement, *period, None, source).assign(ts=left)
        else:
            part = store.sums(measurement, *period, every_s, source)
        if len(part):
            yield _with_time(part[header.columns], zone)  # A running twin may add a field.


def readable(table: pd.DataFrame, zone: tzinfo, is_summed: bool = False) -> pd.DataFrame:
    """For a person: times as times, at most four decimals, and no grade as an empty cell."""
    if is_summed:  # A sum of times means nothing.
        table = table.drop(columns=[name for name in table.columns if _is_time(name)])

    def cell(name: str, value: object) -> object:
        if name == "grade" and value == "-":
            return None
        if not isinstance(value, float) or math.isnan(value):
            return value
        if _is_time(name):
            return datetime.fromtimestamp(round(value), zone)
        return int(short) if (short := round(value, 4)).is_integer() else short

    cells = {name: [cell(str(name), v) for v in column] for name, column in table.items()}
    return pd.DataFrame(cells, dtype=object).rename(columns={f"kg_{OTHER}": "kg_(other)"})


def _is_time(field: str) -> bool:
    """Whether a field holds Unix seconds. A material's id may end in any way."""
    return field.endswith(_TIME_ENDINGS) and field.partition("_")[0] not in FIELDS_BY_MATERIAL


def write_csv(
    table: pd.DataFrame | Iterable[pd.DataFrame],
    out: str | Path | BinaryIO | None = None,
    *,
    decimal_comma: bool = False,
) -> int:
    """Write a table, or its parts, without the index. Returns the number of rows.

    Text that a spreadsheet would run as a formula gets an apostrophe in front. ``out`` is
    standard output by default. A file appears whole or not at all. Except on standard output, the
    text begins with the mark by which Excel knows UTF-8. ``decimal_comma`` separates with ``;``.
    """
    parts = [table] if isinstance(table, pd.DataFrame) else table
    if out is None:
        sys.stdout.flush()
        return _write(parts, sys.stdout.buffer, "utf-8", decimal_comma)
    if not isinstance(out, str | Path):
        return _write(parts, out, "utf-8-sig", decimal_comma)
    path = Path(out)
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file in it")
    is_device = path.exists() and not path.is_file()  # A pipe or a device must stay one.
    try:
        with path.open("wb") if is_device else replacing(path) as file:
            return _write(parts, file, "utf-8-sig", decimal_comma)
    except OSError as error:
        hint = "; is it open in a spreadsheet?" if isinstance(error, PermissionError) else ""
        raise InputError(f"cannot write {path}: {error.strerror}{hint}") from None


def _write(parts: Iterable[pd.DataFrame], file: BinaryIO, encoding: str, comma: bool) -> int:
    rows = 0
    for number, part in enumerate(parts):
        text = io.StringIO()
        writer = csv.writer(text, delimiter=";" if comma else ",")
        if number == 0:
            writer.writerow(_no_formula(str(name)) for name in part.columns)
        writer.writerows(zip(*(_cells(column, comma) for _, column in part.items()), strict=True))
        file.write(text.getvalue().encode("utf-8" if number else encoding, errors="replace"))
        rows += len(part)
    file.flush()
    return rows


def _cells(column: "pd.Series[Any]", comma: bool) -> list[str]:
    def cell(value: object) -> str:
        if isinstance(value, (float, Real)):
            return str(value).replace(".", ",") if comma else str(value)
        if isinstance(value, datetime):
            return value.isoformat(timespec="milliseconds" if value.microsecond else "seconds")
        return _no_formula(str(value))

    if column.dtype == object:
        gaps = column.isna()
        return ["" if gap else cell(value) for value, gap in zip(column, gaps, strict=True)]
    codes, values = column.factorize()  # Times, names and zeros repeat.
    spelled = [*map(cell, values.tolist()), ""]  # A gap has the code -1.
    return [spelled[code] for code in codes.tolist()]


def _no_formula(text: str) -> str:
    runs = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + text if runs else text


def _with_time(table: pd.DataFrame, zone: tzinfo) -> pd.DataFrame:
    times = pd.to_datetime((table["ts"] * 1000).round().astype("int64"), unit="ms", utc=True)
    return table.assign(ts=times.dt.tz_convert(zone)).rename(columns={"ts": "time"})


def _clock_edges(
    start: float | None, first: float, every_s: float, zone: tzinfo
) -> Iterator[float]:
    """Edges ``every_s`` apart on the wall clock. The first is the last one not after ``first``."""
    first_local, step = datetime.fromtimestamp(first, zone), timedelta(seconds=every_s)
    if start is None or math.isinf(start):
        origin = first_local.replace(hour=0, minute=0, second=0, microsecond=0)
    else:
        origin = datetime.fromtimestamp(start, zone)
    # Within one zone, Python adds and subtracts on the wall clock.
    return ((origin + n * step).timestamp() for n in count((first_local - origin) // step))
