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
SET = option(
    "--set KEY=VALUE", "Change a key of the plant file. The file stays as it is. Can be repeated."
)
DATA = option("--data DIR", "The data folder, in which the twin keeps its record.")
BROKER = option(
    "--broker URL",
    "An MQTT broker: mqtt://HOST:PORT or mqtts://HOST:PORT. "
    "live and discover also take an OPC UA server: opc.tcp://HOST:PORT.",
)
HOURS = option("--hours H", "Simulate this many hours.")
SEED = option(
    "--seed N", "The seed of the random numbers. The same seed gives the same run.", min=0
)
SPEED = option("--speed X", "Run this many times faster than real time.")
FROM = option("--from TIME", "The start of the period, such as 2026-03-02T06:00.")
TIMEZONE = _reading(
    "--timezone ZONE", "The time zone of the file, such as UTC. Default: the plant's."
)

PlantName = Annotated[str, argument("PLANT", "A plant file, or the name of a bundled plant.")]
Recording = Annotated[
    str, argument("RECORDING", "A file (JSON Lines, CSV, xlsx), a data folder, or an InfluxDB URL.")
]
Set = Annotated[list[str] | None, SET]
Data = Annotated[Path, DATA]
OptionalData = Annotated[Path | None, DATA]
Hours = Annotated[float, HOURS]
Seed = Annotated[int, SEED]
Force = Annotated[
    bool,
    option("--force", "Replace the output file if it exists. An input file is never replaced."),
]
Json = Annotated[bool, option("--json", "Print the result as one JSON object.")]
Start = Annotated[
    str | None, option("--start TIME", "The start of the run, such as 2026-03-02T14:00.")
]
From = Annotated[str | None, FROM]
To = Annotated[str | None, option("--to TIME", "The end of the period. This time is not included.")]
Shift = Annotated[
    str | None, option("--shift WHICH", "The shift: 'previous', or any time within it.")
]
Influx = Annotated[str | None, option("--influx URL", "The InfluxDB that stores the time series.")]
Port = Annotated[
    int, option("--port N", "The port of the web page. 0 chooses a free port.", min=0, max=65535)
]
Address = Annotated[
    str, option("--address IP", "The address to listen on. Any address but loopback needs a login.")
]
ShortTons = Annotated[
    bool, option("--short-tons", "Show short tons and pounds, not tonnes and kilograms.")
]
DecimalComma = Annotated[
    bool, option("--decimal-comma", "In CSV, write 1,5 and separate with semicolons.")
]
Workers = Annotated[
    int | None, option("--workers N", "The number of processes. Default: one for each core.", min=1)
]
Dask = Annotated[
    str | None, option("--dask ADDRESS", "Run on the Dask cluster with this scheduler.")
]

# Of every command that reads a recording, a stop log or a sampling sheet. It hands them on as
# ``ReadOptions(date_order, decimal, timezone, sheet, unit, encoding)``.
DateOrder = Annotated[
    files.DateOrder | None,
    _reading("--date-order ORDER", "How to read a date like 03/04/2026: dmy, mdy or ymd."),
]
Decimal = Annotated[
    files.DecimalMark | None,
    _reading("--decimal MARK", "The decimal mark in a number like 1,234: point or comma."),
]
Timezone = Annotated[str | None, TIMEZONE]
Sheet = Annotated[str | None, _reading("--sheet NAME", "The sheet to read, in a workbook.")]
Unit = Annotated[
    str | None,
    _reading(
        "--unit ID", "The machine, stream or product that the file is about, if it names none."
    ),
]
Encoding = Annotated[
    str | None,
    _reading("--encoding NAME", "The code page, such as cp1251, if the file is not in Unicode."),
]
MassUnit = Annotated[
    files.MassUnit | None,
    _reading(
        "--mass-unit UNIT",
        f"The unit of mass, if the file gives none: {', '.join(files.MassUnit)}.",
    ),
]
Site = Annotated[
    str | None,
    _reading("--site NAME", "Read only this site's tickets, if the file has several sites."),
]
Tickets = Annotated[
    Path | None,
    option("--tickets FILE", "Feed the plant with the loads of these weighbridge tickets."),
]
