"""The entries by which a person corrects a data folder. Each is checked against the folder."""

import math
import time
from collections.abc import Sequence
from itertools import groupby

from twin.core.bale import Bale
from twin.core.entries import (
    AMENDMENT,
    APPROVAL,
    BALE_WEIGHT,
    RESCALE,
    VOID,
    WITHDRAWAL,
    WRONG_DATE,
    Entry,
)
from twin.core.errors import InputError, unknown
from twin.core.readings import (
    BOOKED,
    FEED,
    MOTOR_UNITS,
    SHIPMENT,
    STOCKTAKE,
    TICKET,
    Value,
)
from twin.feeds.tag_values import MAX_BALE_KG
from twin.feeds.times import iso
from twin.model.signals import kept_tags, signals_of
from twin.service.entries import ListedEntry, listed
from twin.service.sources import accepted_readings
from twin.stores.book import conflicts
from twin.stores.entry_list import EntryList
from twin.stores.folder import DataFolder
from twin.stores.inbox import entry_problem

AMENDABLE = ("audit", "stop_reason", "bale_kg", TICKET, SHIPMENT)

_SCALE = ("rate_tph", "total_t")
_AMOUNTS = {*_SCALE, "energy_kwh", "bale_kg", "level_pct", *MOTOR_UNITS}
_MOST_STOCK_KG = 1e8
_FACTORS = 1e-4, 1e4
_WEIGHED_WITHIN_S = 12 * 3600  # Of a bale's own time.


def withdrawal(folder: DataFolder, target: ListedEntry, by: str) -> Entry:
    if target.state == "withdrawn":
        raise InputError(f"entry {target.entry.id} is withdrawn already, {target.why}")
    return booked(
        folder, _about(folder, WITHDRAWAL, target.entry, by), target.entry.kind == WITHDRAWAL
    )


def approval(folder: DataFolder, target: ListedEntry, by: str) -> Entry:
    if target.entry.kind in BOOKED and target.state == "held":
        raise InputError(f"entry {target.entry.id} cannot be used: {target.why}")
    if target.state != "held":
        raise InputError(f"entry {target.entry.id} is not held: it is {target.state}")
    return _about(folder, APPROVAL, target.entry, by)


def amendment(
    folder: DataFolder,
    target: ListedEntry,
    by: str,
    source: str,
    value: Value | None,
    ref: str | None,
) -> Entry:
    """The entry keeps its id, its time and its place among the readings."""
    old = target.entry
    if old.kind not in AMENDABLE or target.state == "withdrawn":
        what = "withdrawn" if target.state == "withdrawn" else f"of the kind {old.kind}"
        raise InputError(f"entry {old.id} is {what}, so it cannot be amended; make a new one")
    new = old._replace(source=source, value=value, ref=ref)
    if new == old:
        raise InputError(f"entry {old.id} already has these values")
    if old.kind == "bale_kg":
        _check_weight(value)
    elif problem := entry_problem(new.reading(), folder.plant()):
        raise InputError(*problem.splitlines())
    return booked(folder, _about(folder, AMENDMENT, new, by), old.kind in BOOKED)


def booked(folder: DataFolder, entry: Entry, is_checked: bool = True) -> Entry:
    """The entry, unless it would ship a bale twice, or use a number twice."""
    if is_checked and (refused := conflicts(folder, [entry])):
        raise InputError(next(iter(refused.values())))
    return entry


def stocktake(folder: DataFolder, kg: float, ts: float | None, by: str) -> Entry:
    """A count of the tipping floor. Without a time, it is of now."""
    if not 0 <= kg <= _MOST_STOCK_KG:
        raise InputError(
            f"the mass on the tipping floor must be from 0 to {_MOST_STOCK_KG / 1000:,.0f} t"
        )
    entry = Entry.new(STOCKTAKE, FEED, _past(folder, ts), by, kg)
    _check_new(folder, [entry])
    return entry


def _past(folder: DataFolder, ts: float | None) -> float:
    """A time that has come. By default, that of the newest reading."""
    if (newest_ts := folder.status()["newest_ts"]) is None:
        raise InputError(f"{folder.path}: no reading has arrived yet")
    if ts is not None and ts > max(newest_ts, time.time()) + 60:
        raise InputError(f"{iso(ts)} is in the future")
    return newest_ts if ts is None else ts


def bale_weight(folder: DataFolder, bale: Bale, kg: float | None, by: str) -> Entry:
    """Put another weight in the place of the scale's. Without one, the bale is modelled."""
    if kg is not None:
        _check_weight(kg)
    if not bale.is_weighed:
        raise InputError(f"bale {bale.id} was not weighed, so it has no weight to correct")
    _check_kept(folder, bale.ts)
    span = bale.ts - _WEIGHED_WITHIN_S, bale.ts + _WEIGHED_WITHIN_S
    scales = {bale.product, *getattr(folder.plant().products.get(bale.product), "balers", ())}
    weights = [r for r in accepted_readings(folder, *span) if r.signal == "bale_kg"]
    # A scale that is polled shows one bale's weight again and again.
    runs = [
        run
        for scale in scales
        for _, each in groupby((r for r in weights if r.source == scale), lambda r: r[3:5])
        for run in ([list(each)] if scale != bale.product else [[one] for one in each])
        if run[0].value == bale.mass_kg and run[0].ref in (None, bale.id)
    ]
    if not runs and folder.status().get("correction"):
        raise InputError("the figures are being corrected; try again when that is done")
    if not runs:
        raise InputError(f"the journal has no weight of {bale.mass_kg:g} kg for bale {bale.id}")
    # A weighed bale has the time of its weighing, or an earlier one.
    first, *_ = run = min(
        runs, key=lambda run: (run[-1].ts < bale.ts - 120, abs(run[0].ts - bale.ts))
    )
    entry = Entry.new(BALE_WEIGHT, f"{first.source}/bale_kg", first.ts, by, kg)
    return entry._replace(ref=bale.id, until_ts=run[-1].ts)


def sensor_edits(
    folder: DataFolder, sensor: str, start: float, end: float | None, factor: float | None, by: str
) -> list[Entry]:
    """Void a sensor over a span, or with a ``factor`` rescale it. A source alone is its scale."""
    source, _, signal = sensor.partition("/")
    plants = [version.plant() for version in folder.plants()]
    offers = {
        (s, name) for plant in plants for s, names in signals_of(plant).items() for name in names
    }
    keys = [(source, name) for name in ([signal] if signal else _SCALE) if (source, name) in offers]
    if not keys:
        raise InputError(unknown("sensor", sensor, _sensors(folder)))
    if signal == "audit":
        raise InputError("an audit is not a sensor reading; withdraw it by its id")
    if factor is not None:
        if signal and signal not in _AMOUNTS and not any(keys[0] in kept_tags(p) for p in plants):
            raise InputError(f"{sensor} does not measure an amount, so it can only be voided")
        if not _FACTORS[0] <= factor <= _FACTORS[1] or factor == 1:
            raise InputError(
                f"the factor must be from 0.0001 to 10,000, and not 1; it is {factor:g}"
            )
    start, end = _span(folder, start, end)
    kind, until_ts = VOID if factor is None else RESCALE, math.nextafter(end, 0)
    made = [
        Entry.new(kind, "/".join(key), start, by, factor)._replace(until_ts=until_ts)
        for key in keys
    ]
    _check_new(folder, made)
    read = {"/".join(r[1:3]) for r in accepted_readings(folder, start, end) if r.value is not None}
    if not (made := [entry for entry in made if entry.source in read]):
        raise InputError(f"{sensor} has no reading from {iso(start)} to {iso(end)}")
    return made


def wrong_date(folder: DataFolder, start: float, end: float | None, by: str) -> Entry:
    """Reject all readings so far that are stamped within a span."""
    start, until_ts = _span(folder, start, end)
    entry = Entry.new(WRONG_DATE, "all", start, by)
    return entry._replace(until_ts=math.nextafter(until_ts, 0)) if end else entry


def maintenance(folder: DataFolder, kind: str, source: str, ts: float | None, by: str) -> Entry:
    """A scale was ``zeroed``, or a unit ``overhauled``. Without a time, that was just now."""
    plant, ts = folder.plant(), _past(folder, ts)
    scales = {key.split("/")[0] for key in _sensors(folder) if key.split("/")[1] in _SCALE}
    what, known = ("scale", scales) if kind == "zeroed" else ("unit", plant.units)
    if source not in known:
        raise InputError(unknown(what, source, known))
    entry = Entry.new(kind, source, ts, by, True)
    _check_kept(folder, entry.ts)
    _check_new(folder, [entry])
    return entry


def _sensors(folder: DataFolder) -> list[str]:
    """Those that have sent readings, as ``source/signal``."""
    now = folder.status()["now"]
    return list(now["sensors"]) if now else []


def _about(folder: DataFolder, kind: str, target: Entry, by: str) -> Entry:
    entries, first = EntryList(folder, is_quick=True), folder.first_checkpoint()
    own = entries.by_id.get(target.id)
    if own and own.position < first.mark.position and not entries.is_booked(target):
        raise InputError(f"entry {target.id} is older than the journal, so it cannot be changed")
    if not own and target.kind == "bale_kg":
        _check_kept(folder, target.ts)
    entry = Entry.new(kind, target.source, target.ts, by, target.value)
    return entry._replace(ref=target.ref, target=target.id)


def _span(folder: DataFolder, start: float, end: float | None) -> tuple[float, float]:
    """It ends with the newest reading at the latest, so that no later one is changed unawares."""
    newest_ts = folder.status()["newest_ts"]
    if newest_ts is None or start > newest_ts:
        raise InputError(f"{folder.path} has no reading from {iso(start)} on")
    _check_kept(folder, start)
    return start, min(end or math.inf, newest_ts + 0.001)


def _check_kept(folder: DataFolder, ts: float) -> None:
    if ts <= (first_ts := folder.first_checkpoint().mark.ts):
        raise InputError(
            f"the journal begins after {iso(first_ts)}, so no earlier time can be corrected"
        )


def _check_new(folder: DataFolder, entries: Sequence[Entry]) -> None:
    """A command that is given twice must not rescale twice."""
    for old, state, *_ in listed(folder):
        if state != "withdrawn" and any(
            (old[1:4], old.value) == (new[1:4], new.value)
            and (old.kind != VOID or old.until_ts == new.until_ts)
            for new in entries
        ):
            raise InputError(f"entry {old.id} already records this; withdraw it to change it")


def _check_weight(kg: object) -> None:
    if not (isinstance(kg, float | int) and 0 < kg <= MAX_BALE_KG):
        raise InputError(f"a bale's weight must be more than 0 and at most {MAX_BALE_KG:,.0f} kg")
