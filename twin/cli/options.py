"""The options that several commands share, so that each means the same in all of them."""

import copy
from pathlib import Path
from typing import Annotated, Any

import typer

from twin.feeds.files import options as files


def option(usage: str, text: str, heading: str | None = None, **rules: Any) -> Any:
    """``usage`` is as the help shows it: ``--json``, or ``--data DIR``."""
    flag, _, value = usage.partition(" ")
    return typer.Option(flag, metavar=value or None, help=text, rich_help_panel=heading, **rules)


def argument(name: str, text: str) -> Any:
    return typer.Argument(metavar=name, help=text)


def out(what: str, heading: str | None = None) -> Any:
    """``--out``: the file that a command writes. Only the help says what is in it."""
    return option("--out FILE", f"Write {what}.", heading)


def under(heading: str | None, shared: Any) -> Any:
    """A shared option, listed under a heading of one command's help."""
    moved = copy.copy(shared)
    moved.rich_help_panel = heading
    return moved


def _reading(usage: str, text: str) -> Any:
    return option(usage, text, "Reading the file", case_sensitive=False)


# These differ in type or default from one command to the next: ``Annotated[int | None, SEED]``.
SET = option("--set KEY=VALUE", "Change a key of the plant file.")
DATA = option("--data DIR", "The data folder.")
BROKER = option(
    "--broker URL", "mqtt://HOST:PORT or mqtts://; for live and discover, opc.tcp:// too."
)
HOURS = option("--hours H", "Simulate this many hours.")
SEED = option("--seed N", "The same seed gives the same run.", min=0)
SPEED = option("--speed X", "Play at this many times real time.")
TIMEZONE = _reading("--timezone ZONE", "The zone of the file's times, if not the plant's.")

PlantName = Annotated[str, argument("PLANT", "A plant file, or the name of a bundled plant.")]
Recording = Annotated[
    str, argument("RECORDING", "A file (JSON Lines, CSV, xlsx), a data folder, or an InfluxDB URL.")
]
Set = Annotated[list[str] | None, SET]
Data = Annotated[Path, DATA]
OptionalData = Annotated[Path | None, DATA]
Hours = Annotated[float, HOURS]
Seed = Annotated[int, SEED]
Force = Annotated[bool, option("--force", "Replace an earlier result. Never an input.")]
Json = Annotated[bool, option("--json", "Print one JSON object.")]
Start = Annotated[str | None, option("--start TIME", "When the run starts, as 2026-03-02T14:00.")]
From = Annotated[str | None, option("--from TIME", "The first time, such as 2026-03-02T06:00.")]
To = Annotated[str | None, option("--to TIME", "The first time to leave out.")]
Shift = Annotated[str | None, option("--shift WHICH", "'previous', or a time within the shift.")]
Influx = Annotated[str | None, option("--influx URL", "An InfluxDB that keeps the series.")]
Port = Annotated[int, option("--port N", "The page's. 0 takes a free one.", min=0, max=65535)]
Address = Annotated[str, option("--address IP", "Where to listen. All but loopback need a login.")]
ShortTons = Annotated[
    bool, option("--short-tons", "Show short tons and pounds, not tonnes and kilograms.")
]
DecimalComma = Annotated[
    bool, option("--decimal-comma", "In CSV, write 1,5 and separate with semicolons.")
]
Workers = Annotated[
    int | None, option("--workers N", "Local processes to use. Default: one for each core.", min=1)
]
Dask = Annotated[
    str | None, option("--dask ADDRESS", "Run on the Dask cluster with this scheduler.")
]

# Of every command that reads a recording, a stop log or a sampling sheet. It hands them on as
# ``ReadOptions(date_order, decimal, timezone, sheet, unit, encoding)``.
DateOrder = Annotated[
    files.DateOrder | None, _reading("--date-order", "How to read a date like 03/04/2026.")
]
Decimal = Annotated[
    files.DecimalMark | None, _reading("--decimal", "The decimal mark, for a number like 1,234.")
]
Timezone = Annotated[str | None, TIMEZONE]
Sheet = Annotated[str | None, _reading("--sheet NAME", "The workbook's sheet to read.")]
Unit = Annotated[
    str | None,
    _reading("--unit ID", "The unit of a stop log, or the stream of a laboratory's sheet."),
]
Encoding = Annotated[
    str | None, _reading("--encoding NAME", "The code page of text that is not Unicode.")
]
MassUnit = Annotated[
    files.MassUnit | None, _reading("--mass-unit", "The unit of tickets that name none.")
]
Site = Annotated[str | None, _reading("--site NAME", "Of tickets for several sites: whose.")]
Tickets = Annotated[
    Path | None, option("--tickets FILE", "Feed it the loads of these weighbridge tickets.")
]
