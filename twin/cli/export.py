"""``twin export``: any series as CSV."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from twin.cli import options as opt
from twin.cli.app import app, err, out
from twin.cli.options import argument, option
from twin.core.errors import InputError, unknown
from twin.render.formatter import counted

if TYPE_CHECKING:
    from twin.stores.protocol import SeriesStore

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}


@app.command()
def export(
    series: Annotated[
        str | None,
        argument("SERIES", "A time series, such as product or bale. Leave it out to list them."),
    ] = None,
    data: opt.OptionalData = None,
    influx: opt.Influx = None,
    plant: Annotated[str | None, option("--plant NAME", "The plant's name in InfluxDB.")] = None,
    start: opt.From = None,
    end: opt.To = None,
    source: Annotated[
        str | None, option("--source ID", "Export only this unit or product.")
    ] = None,
    every: Annotated[
        str | None, option("--every PERIOD", "Sum over periods: 15min, 8h, 1d, or shift.")
    ] = None,
    timezone: Annotated[str | None, opt.under(None, opt.TIMEZONE)] = None,
    for_people: Annotated[
        bool, option("--readable", "Round numbers, and write every time as a date and time.")
    ] = False,
    decimal_comma: opt.DecimalComma = False,
    file: Annotated[Path | None, opt.out("the CSV to this file. Default: standard output")] = None,
) -> None:
    """Write a time series as CSV, from a data folder or from InfluxDB."""
    from twin.feeds.files.options import ReadOptions
    from twin.feeds.times import option_period
    from twin.stores.export import readable, series_tables, write_csv

    zone = ReadOptions(timezone=timezone).zone(UTC if timezone else _plant_zone(data))
    start_ts, end_ts = option_period(start, end, zone)
    if file and file.suffix.lower() in (".xlsx", ".xls", ".sqlite"):
        raise InputError(f"--out: the export is CSV; name it {file.with_suffix('.csv')}")
    shifts = _shifts(data, start_ts, end_ts) if (every or "").lower() == "shift" else None
    every_s = _period_s(every) if shifts is None else None

    with _open(data, influx, plant) as store:
        if series is None:
            names = store.measurements()
            if file:
                raise InputError(f"name the series to write: {', '.join(names)}")
            for name in names:
                out.print(f"{name:<10} {_span(store, name, zone)}", soft_wrap=True)
            if not names:
                err.print("There are no series yet.")
            return
        series = series.lower()
        tables = series_tables(
            store,
            series,
            start_ts,
            end_ts,
            source=source,
            every_s=every_s,
            zone=zone,
            shifts=shifts,
        )
        if for_people:
            tables = (readable(table, zone, is_summed=bool(every)) for table in tables)
        rows = write_csv(tables, file, decimal_comma=decimal_comma)
        if not rows:
            err.print(f"No rows: {_why_empty(store, series, source, zone)}")
        elif file:
            err.print(f"Wrote {counted(rows, 'row')} to {file}")


def _shifts(
    data: Path | None, start_ts: float | None, end_ts: float | None
) -> list[tuple[float, float, str, str | None]]:
    from twin.queries.periods import Periods, ReportPeriod
    from twin.stores.folder import DataFolder

    if not data:
        raise InputError("--every shift needs the calendar of a data folder; give --data DIR")
    periods = Periods.of_folder(folder := DataFolder(data), folder.plant())
    start_ts = max(start_ts or 0.0, periods.first_ts - 86_400)
    period = ReportPeriod("", start_ts, min(end_ts or math.inf, periods.newest_ts))
    return [(own.start, own.end, own.name, crew) for own, crew in periods.crewed(period)]


def _open(data: Path | None, influx: str | None, plant: str | None) -> "SeriesStore":
    if data and not (influx or plant):
        from twin.stores.folder import DataFolder
        from twin.stores.renamed import under_ids_of
        from twin.stores.sqlite import SqliteStore

        own = SqliteStore(data / "series.sqlite", readonly=True)
        with suppress(InputError):  # The series are of use without the rest of the folder.
            return under_ids_of(DataFolder(data).plant(), own)
        return own
    if influx and plant and not data:
        from twin.stores.influx import InfluxStore

        with InfluxStore(influx, plant) as store:
            if not store.measurements():
                held = ", ".join(map(repr, store.plants()[:20])) or "no plant"
                problem = f"InfluxDB has no data of {plant!r}; this bucket holds {held}"
                raise InputError(f"--plant: {problem}")
        return InfluxStore(influx, plant)
    raise InputError("give either --data DIR, or --influx URL with --plant NAME")


def _plant_zone(data: Path | None) -> tzinfo:
    """UTC where no plant file is at hand: in InfluxDB, or beside a copy of the series alone."""
    if not (data and (data / "folder.json").exists()):
        return UTC
    from twin.stores.folder import DataFolder

    return DataFolder(data).plant().zone


def _span(store: "SeriesStore", name: str, zone: tzinfo) -> str:
    times = [datetime.fromtimestamp(ts, zone) for ts in store.span(name) or ()]
    return " to ".join(time.isoformat(timespec="seconds") for time in times) or "no points"


def _why_empty(store: "SeriesStore", series: str, source: str | None, zone: tzinfo) -> str:
    if not store.span(series):
        return f"no {series} has been recorded yet"
    sources = list(store.sums(series, None, None)["source"])
    if source and sources and source not in sources:
        return unknown("source", source, sources)
    return f"{series} holds {_span(store, series, zone)}"


def _period_s(text: str | None) -> float | None:
    if text is None:
        return None
    match = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?) ?([a-z]+)", text.strip())
    if not match or match[2] not in _SECONDS:
        raise InputError(
            f"--every: {text[:40]!r} is not a period such as 15min, 8h, 1d or 1w, or shift"
        )
    return round(float(match[1]) * _SECONDS[match[2]], 3)
