"""``twin import``, ``twin entries``, and the commands that correct a data folder."""

import getpass
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from twin.cli import options as opt
from twin.cli.app import app, err, print_json, progress_bar, say
from twin.cli.logs import log_to_stderr
from twin.cli.options import argument, option
from twin.cli.outputs import plain_disk_errors
from twin.core.errors import InputError
from twin.feeds.files.options import ReadOptions

if TYPE_CHECKING:
    from twin.core.entries import Entry
    from twin.stores.folder import DataFolder
    from twin.stores.journal import Imported

Id = Annotated[str, argument("ID", "The id of an entry, from `twin entries`.")]
By = Annotated[
    str | None,
    option("--by NAME", "The author of the entry. Default: your user name on this computer."),
]
Since = Annotated[str, opt.FROM]
At = Annotated[str | None, option("--at TIME", "When it was done. Default: now.")]
Sensor = Annotated[
    str,
    argument(
        "SENSOR",
        "SOURCE/SIGNAL, such as pet/level_pct. A source alone, such as feed, means its belt scale.",
    ),
]


@app.command("import")
def import_files(
    files: Annotated[
        list[Path],
        argument(
            "FILE", "Recordings, stop logs, laboratory sheets, bale weights, tickets or shipments."
        ),
    ],
    data: opt.Data,
    by: By = None,
    date_order: opt.DateOrder = None,
    decimal: opt.Decimal = None,
    timezone: opt.Timezone = None,
    sheet: opt.Sheet = None,
    unit: opt.Unit = None,
    encoding: opt.Encoding = None,
    mass_unit: opt.MassUnit = None,
    site: opt.Site = None,
) -> None:
    """Add files to a data folder, in any order. Readings that it has already are skipped."""
    from twin.service.importing import FileImport

    options = ReadOptions(date_order, decimal, timezone, sheet, unit, encoding, mass_unit, site)
    with _folder(data) as folder:
        imports = [FileImport(folder, file, author(by), options) for file in files]
        _hand_in(folder, (part for each in imports for part in each.parts))
        for file, each in zip(files, imports, strict=True):
            summary, *details = each.said()
            for line in (f"{file}: {summary}", *(f"  {detail}" for detail in details)):
                say(line)
        _tell_of_held(folder)


@app.command()
def entries(data: opt.Data, as_json: opt.Json = False) -> None:
    """List a data folder's audits, reasons and corrections, also the withdrawn ones."""
    from twin.render.entries import entries_json, entry_line
    from twin.service.entries import listed

    with _folder(data) as folder:
        found, plant = listed(folder), folder.plant()
    if as_json:
        print_json(entries_json(found))
        return
    for each in found:
        say(entry_line(plant, each))
    if not found:
        say(f"{data} has no entries")


@app.command()
def withdraw(key: Id, data: opt.Data, by: By = None) -> None:
    """Cancel an entry or an import. To undo that, withdraw the withdrawal."""
    from twin.service import edits
    from twin.service.entries import find

    with _folder(data) as folder:
        target = find(folder, key)
        if target.state == "withdrawn":
            _hand_in(folder, [])  # The first command may have been cut short.
            say(f"Entry {target.entry.id} is withdrawn already, {target.why}")
        else:
            enter(folder, [edits.withdrawal(folder, target, author(by))])


@app.command()
def approve(key: Id, data: opt.Data, by: By = None) -> None:
    """Accept an audit or a bale's weight that the twin has held as implausible."""
    from twin.service import edits
    from twin.service.entries import find

    with _folder(data) as folder:
        enter(folder, [edits.approval(folder, find(folder, key), author(by))])


@app.command()
def amend(
    key: Id,
    values: Annotated[
        list[str],
        argument(
            "KEY=VALUE",
            "The new values, such as pet=5.2. A key is a material (in kg), "
            "product, bale, load, reason, supplier, buyer or kg.",
        ),
    ],
    data: opt.Data,
    by: By = None,
) -> None:
    """Correct an audit, a stop's reason, a ticket, a shipment or a held bale weight."""
    from twin.service import edits, typed_edits
    from twin.service.entries import find

    with _folder(data) as folder:
        target = find(folder, key)
        new = typed_edits.changed(folder, target.entry, values)
        enter(folder, [edits.amendment(folder, target, author(by), new.source, new.value, new.ref)])


@app.command()
def reweigh(
    bale: Annotated[str, argument("BALE", "The bale's id, such as pet-12.")],
    kg: Annotated[str, argument("KG", "Its true weight, or 'none' to withdraw the scale's.")],
    data: opt.Data,
    by: By = None,
) -> None:
    """Correct or withdraw the weight that the scale gave a bale."""
    from twin.service import edits, typed_edits
    from twin.service.stock import Stock

    with _folder(data) as folder:
        true_kg = None if kg.strip().lower() == "none" else typed_edits.kilograms("KG", kg)
        enter(folder, [edits.bale_weight(folder, Stock(folder).find(bale), true_kg, author(by))])


@app.command()
def void(sensor: Sensor, data: opt.Data, start: Since, end: opt.To = None, by: By = None) -> None:
    """Ignore a sensor's readings in a period.

    To remove readings that came with a wrong date, give 'all' as the SENSOR.
    """
    from twin.service import edits

    with _folder(data) as folder:
        start_ts, end_ts = _period(folder, start, end)
        if sensor == "all" and sensor not in folder.plant().sources():
            enter(folder, [edits.wrong_date(folder, start_ts, end_ts, author(by))])
        else:
            enter(folder, edits.sensor_edits(folder, sensor, start_ts, end_ts, None, author(by)))


@app.command()
def rescale(
    sensor: Sensor,
    factor: Annotated[float, argument("FACTOR", "The true value divided by the sensor's value.")],
    data: opt.Data,
    start: Since,
    end: opt.To = None,
    by: By = None,
) -> None:
    """Multiply a sensor's readings in a period by a factor."""
    from twin.service import edits

    with _folder(data) as folder:
        span = _period(folder, start, end)
        enter(folder, edits.sensor_edits(folder, sensor, *span, factor, author(by)))


@app.command()
def zeroed(
    scale: Annotated[
        str, argument("SCALE", "What the scale weighs: feed, or the id of a unit or a product.")
    ],
    data: opt.Data,
    at: At = None,
    by: By = None,
) -> None:
    """Record that a belt scale was zeroed. The twin resets its estimate of the scale's bias."""
    _maintenance(data, "zeroed", scale, at, by)


@app.command()
def overhauled(
    unit: Annotated[str, argument("UNIT", "The unit's id.")],
    data: opt.Data,
    at: At = None,
    by: By = None,
) -> None:
    """Record that a unit was overhauled. The twin resets its estimates of wear and drift."""
    _maintenance(data, "overhauled", unit, at, by)


@app.command()
def stocktake(
    mass: Annotated[
        str, argument("MASS", "The mass with its unit, such as '85 t' or '90 short_ton'.")
    ],
    data: opt.Data,
    at: At = None,
    by: By = None,
) -> None:
    """Enter a count of the waste on the tipping floor."""
    from twin.service import edits, typed_edits

    if mass.strip()[-1:].isdigit() and mass.strip() != "0":
        raise InputError(f"MASS: give {mass[:40]} its unit, as in '{mass[:40]} t'")
    with _folder(data) as folder:
        kg = typed_edits.kilograms("MASS", mass)
        enter(folder, [edits.stocktake(folder, kg, _time(folder, at), author(by))])


def _maintenance(data: Path, kind: str, source: str, at: str | None, by: str | None) -> None:
    from twin.service import edits

    with _folder(data) as folder:
        ts = _time(folder, at)
        enter(folder, [edits.maintenance(folder, kind, source, ts, author(by))])


@contextmanager
def _folder(data: Path) -> Iterator["DataFolder"]:
    from twin.stores.folder import DataFolder

    log_to_stderr(logging.WARNING, timed=False)
    with plain_disk_errors(data):
        yield DataFolder(data)


def _time(folder: "DataFolder", at: str | None) -> float | None:
    from twin.feeds.times import option_time

    return None if at is None else option_time("--at", at, folder.plant().zone)


def _period(folder: "DataFolder", start: str, end: str | None) -> tuple[float, float | None]:
    from twin.feeds.times import option_period

    start_ts, end_ts = option_period(start, end, folder.plant().zone)
    if start_ts is None:
        raise InputError("--from: give a time, such as 2026-03-02T06:00")
    return start_ts, end_ts


def author(by: str | None) -> str:
    if by is not None and not (0 < len(by.strip()) <= 80 and by.isprintable()):
        raise InputError("--by: a name is one line of up to 80 characters")
    with suppress(OSError, KeyError):  # A container's account may have no name.
        return by.strip() if by else getpass.getuser()
    return "command line"


def _hand_in(folder: "DataFolder", things: Iterable["Entry | Imported"]) -> None:
    from twin.service.handing_in import hand_in

    with progress_bar("Correcting the figures", 100) as tell:
        hand_in(folder, things, lambda done: tell(round(100 * done)))


def enter(folder: "DataFolder", made: list["Entry"], is_quiet: bool = False) -> None:
    """If it ``is_quiet``, standard output is left to the caller."""
    from twin.render.entries import entry_line
    from twin.service.entries import ListedEntry

    _hand_in(folder, made)
    for entry in () if is_quiet else made:
        say(entry_line(folder.plant(), ListedEntry(entry, "used")))
    err.print(
        f"The figures are up to date. To undo this: twin withdraw {made[0].id} --data {folder.path}"
    )


def _tell_of_held(folder: "DataFolder") -> None:
    from twin.render.entries import entry_line
    from twin.service.entries import listed

    if held := [each for each in listed(folder) if each.state == "held"]:
        say("Held for a decision; use twin approve, twin amend or twin withdraw:")
        for each in held:
            say(f"  {entry_line(folder.plant(), each)}")
