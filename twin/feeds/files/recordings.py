"""Recordings: JSON Lines of our own, and the tables of historians, stop logs and laboratories."""

import gzip
import json
import logging
import re
from collections.abc import Iterable, Iterator
from datetime import tzinfo
from itertools import chain
from pathlib import Path

from pydantic_core import from_json

from twin.core.errors import InputError
from twin.core.readings import Reading, Rejected
from twin.core.text import decode
from twin.feeds.files.bale_lists import bale_weights, is_bale_list
from twin.feeds.files.book_sheets import is_book
from twin.feeds.files.input_table import matches, only_table, open_tables
from twin.feeds.files.lab_sheets import Laboratory
from twin.feeds.files.lines import head_of, lines_of
from twin.feeds.files.long_export import NAME, VALUE, LongExport, name_column
from twin.feeds.files.options import NO_OPTIONS, ReadOptions
from twin.feeds.files.quality_columns import (
    QUALITY,
    STATUS,
    Flags,
    flag_field,
    named,
    warn_of_missing,
)
from twin.feeds.files.stoplogs import is_stop_column, is_stop_log, stop_readings
from twin.feeds.files.strays import Strays
from twin.feeds.files.timecolumns import is_time_name
from twin.feeds.files.wide_export import WideExport, has_values, tag_of
from twin.feeds.quality import Flag
from twin.feeds.sorting import in_time_order
from twin.feeds.tagmap import Route, TagMap
from twin.feeds.tickets import ticket_of
from twin.feeds.times import parse_time
from twin.feeds.topics import standard_form
from twin.model.plant import Plant

log = logging.getLogger(__name__)

FORMAT = 1
GIVE_UP_AFTER = 50_000
"""A file is refused once this many of its lines are unreadable, before any that is not."""

_ROLES = "|".join((*NAME, VALUE, QUALITY, STATUS))
_JSON_LINE = re.compile(r'^[ \t]*\{\s*"', re.MULTILINE)
_JSON_ARRAY = re.compile(r'\s*\[\s*\{\s*"')


def read_recording(
    path: Path | str, plant: Plant, options: ReadOptions = NO_OPTIONS
) -> Iterator[Reading | Rejected]:
    """All that a file holds: first what cannot be used, then the readings in order of time.

    The kind of file is told by its content. ``InputError`` is raised before the first reading,
    or not at all. A file without any usable reading raises it too.
    """
    path = Path(path)
    items, strays = _at_least_one(_with_warnings(path, plant, options), path), Strays(path)
    return strays.rejected(in_time_order(strays.count(items)))


def write_recording(path: Path | str, plant_name: str, readings: Iterable[Reading]) -> int:
    """Write JSON Lines, packed if the name ends in ``.gz``. Returns the number of readings."""
    path = Path(path)
    encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode
    count = 0
    try:
        with (
            gzip.open(path, "wt", compresslevel=6, encoding="utf-8", newline="\n")
            if path.suffix.lower() == ".gz"
            else path.open("w", encoding="utf-8", newline="\n")
        ) as stream:
            for reading in readings:
                stream.write(encode(standard_form(plant_name, reading)) + "\n")
                count += 1
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error})") from None
    return count


def _with_warnings(path: Path, plant: Plant, options: ReadOptions) -> Iterator[Reading | Rejected]:
    yield from _in_file_order(path, plant, tags := TagMap(plant), options)
    for warning in tags.warnings():
        log.warning("%s: %s", path, warning)


def _in_file_order(
    path: Path, plant: Plant, tags: TagMap, options: ReadOptions
) -> Iterator[Reading | Rejected]:
    head = head_of(path)
    text = "" if head.startswith(b"PK") else decode(head[:4096])
    if _JSON_ARRAY.match(text):
        raise InputError(f"{path}: is one JSON array; save it as JSON Lines, one object a line")
    if _JSON_LINE.search(text):
        return _json_lines(path, tags, options.zone(plant.zone), options.encoding)

    def knows(name: str) -> bool:
        is_usual = is_time_name(name) or matches(_ROLES, name) or is_stop_column(name)
        return is_usual or bool(tag_of(name, tags))

    tables, lab = open_tables(path, knows, options), Laboratory(plant, tags, options)
    if all(lab.wrote(t) or not (is_stop_log(t) or has_values(t, tags)) for t in tables):
        # The laboratory's names may show another header, code page or sheet.
        sheets = open_tables(path, lambda name: knows(name) or lab.knows(name), options)
        lists = [sheet for sheet in sheets if is_bale_list(sheet, lab, tags)]
        others = [sheet for sheet in sheets if sheet not in lists]
        samples = list(filter(lab.wrote, others))
        if lists and not any(is_time_name(name) for sheet in samples for name in sheet.header):
            for sheet in others:
                log.warning("%s: is not a list of bales, and is left out", sheet.name)
            return chain.from_iterable(bale_weights(sheet, lab) for sheet in lists)
        if samples:
            return lab.readings(sheets)
    table = only_table(tables)
    if name_column(table, tags) is None and is_book(table, lab, tags):
        raise InputError(f"{path}: holds tickets or shipments; add them with `twin import`")
    if is_stop_log(table) and not has_values(table, tags):
        return stop_readings(table, plant, tags, options)
    if (names := name_column(table, tags)) is None:
        return WideExport(table, plant, tags, options).readings()
    return LongExport(table, plant, tags, options, names).readings()


def _at_least_one(items: Iterator[Reading | Rejected], path: Path) -> Iterator[Reading | Rejected]:
    examples: dict[str, str] = {}
    unreadable = 0
    for item in items:
        yield item
        if isinstance(item, Reading):
            yield from items
            return
        examples.setdefault(item.cause, item.detail)
        unreadable += item.cause != "unknown tag"
        if unreadable >= GIVE_UP_AFTER:
            break
    raise InputError(f"{path}: holds no reading that can be used", *examples.values())


def _json_lines(
    path: Path, tags: TagMap, zone: tzinfo, code_page: str | None
) -> Iterator[Reading | Rejected]:
    stamp, ts, flags = object(), 0.0, Flags(str(path), ())
    good: bool | Flag
    has_flag: dict[Route, bool] = {}
    for number, text, problem in lines_of(path, code_page):
        try:
            record = from_json(text)
            topic, raw_ts, value = record["topic"], record["ts"], record["value"]
        except (ValueError, KeyError, TypeError):
            if not problem and (not text.strip() or text.lstrip().startswith(("#", "//", "```"))):
                continue
            record = _untidy_record(text)
            _check_format(record, path, number)
            if record.keys() == {"format"}:
                continue
            if problem := problem or _what_it_lacks(record):
                yield Rejected("unreadable line", f"{path}, line {number}: {problem}")
                continue
            topic, raw_ts, value = record["topic"], record["ts"], record["value"]
        bale, good, route = None, True, tags.route(str(topic))
        if not route and tags.is_ticket(str(topic)):
            yield ticket_of({"ts": raw_ts, "value": value}, f"{path}, line {number}", zone, None)
            continue
        if route and route.tag.quality:
            has_flag[route] = has_flag.get(route) or bool(named(record, route))
        if len(record) > 3:
            _check_format(record, path, number)
            bale, good = record.get("bale"), _flag(record, route, flags)
            if route and route.signal == "audit":
                bale = bale or record.get("ticket") or record.get("supplier")
        if raw_ts != stamp:  # Many readings share a stamp.
            try:
                ts, stamp = parse_time(raw_ts, zone), raw_ts
            except ValueError as error:
                rejected = Rejected("bad time", f"{path}, line {number}: {error}")
                yield route.own(rejected) if route else rejected
                continue
        item = tags.read(str(topic), ts, value, good, None if bale is None else str(bale))
        if isinstance(item, Rejected):
            item = item.at(f"{path}, line {number}")._replace(ts=ts)
        yield item
    flags.check()
    for route in (route for route in has_flag if not has_flag[route]):
        warn_of_missing(str(path), route)


def _flag(record: dict[str, object], route: Route | None, flags: Flags) -> bool | Flag:
    if not route or not (key := named(record, route) or flag_field(tuple(record), "value")):
        return True
    code = record[key]
    return Flag(code, key.lower()) if isinstance(code, dict | list) else flags.of(route, key, code)


def _untidy_record(text: str) -> dict[str, object]:
    """A line's object, despite the case of its keys or a comma too many. Empty if it has none."""
    try:
        record = from_json(re.sub(r", ?\}$", "}", text.strip().removesuffix(",")))
    except ValueError:
        return {}
    if not isinstance(record, dict):
        return {}
    return {key.strip().lower(): value for key, value in record.items()}


def _what_it_lacks(record: dict[str, object]) -> str | None:
    if not record:
        return 'is not one JSON object like {"topic": ..., "ts": ..., "value": ...}'
    missing = [f'"{key}"' for key in ("topic", "ts", "value") if key not in record]
    return f"has no {' and no '.join(missing)}" if missing else None


def _check_format(record: dict[str, object], path: Path, number: int) -> None:
    version = record.get("format", FORMAT)
    if isinstance(version, int | float) and version > FORMAT:
        raise InputError(
            f"{path}, line {number}: is in format {str(version)[:20]}, and this version reads "
            f"format {FORMAT}; upgrade mrf-twin"
        )
