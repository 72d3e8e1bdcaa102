"""The command line's root, and the options that its commands share."""

import copy
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

app = typer.Typer(
    help="A digital twin of a waste-sorting plant.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

GROUPS = {
    "See it run": ["demo"],
    "Model your plant": ["check", "balance", "simulate", "calibrate", "schema", "validate"],
    "Connect it": ["discover", "live", "replay", "emulate", "secrets"],
    "Operate it": ["dashboard", "status", "report", "export"],
    "Ask what if": ["whatif", "optimize", "cost", "fuel"],
    "Train operators": ["train", "exercise"],
}
"""The commands as ``twin --help`` lists them."""

# Markup is off, so that users' text stays text.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

PlantArgument = Annotated[
    str, typer.Argument(metavar="PLANT", help="A plant file, or the name of a bundled plant.")
]

# An option of several commands is declared here. Those that differ in type or default from one
# command to the next are used as ``Annotated[Path | None, DATA]``.
RECORDING = typer.Argument(
    metavar="RECORDING", help="A file (JSON Lines, CSV, xlsx), a data folder, or an InfluxDB URL."
)
SET = typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the plant file.")
DATA = typer.Option("--data", metavar="DIR", help="The data folder.")
BROKER = typer.Option("--broker", metavar="URL", help="mqtt://HOST:PORT or mqtts://HOST:PORT.")
HOURS = typer.Option("--hours", metavar="H", help="Simulate this many hours.")
SEED = typer.Option("--seed", metavar="N", min=0, help="The same seed gives the same run.")
SPEED = typer.Option("--speed", metavar="X", help="Play at this many times real time.")

SetOption = Annotated[list[str] | None, SET]
DataOption = Annotated[Path, DATA]
HoursOption = Annotated[float, HOURS]
SeedOption = Annotated[int, SEED]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
FromOption = Annotated[
    str | None,
    typer.Option("--from", metavar="TIME", help="The first time, such as 2026-03-02T06:00."),
]
ToOption = Annotated[
    str | None, typer.Option("--to", metavar="TIME", help="The first time to leave out.")
]
InfluxOption = Annotated[
    str | None, typer.Option("--influx", metavar="URL", help="An InfluxDB that keeps the series.")
]
PortOption = Annotated[
    int,
    typer.Option("--port", metavar="N", min=0, max=65535, help="The page's. 0 takes a free one."),
]
AddressOption = Annotated[
    str,
    typer.Option("--address", metavar="IP", help="Where to listen. All but loopback need a login."),
]
ShortTonsOption = Annotated[
    bool, typer.Option("--short-tons", help="Show short tons and pounds, not tonnes and kilograms.")
]
DecimalCommaOption = Annotated[
    bool, typer.Option("--decimal-comma", help="In CSV, write 1,5 and separate with semicolons.")
]


def out_option(what: str) -> Any:
    """``--out``: the file that a command writes. Only the help says what is in it."""
    return typer.Option("--out", metavar="FILE", help=f"Write {what}.")


def under(heading: str | None, option: Any) -> Any:
    """A shared option, listed under a heading of one command's help."""
    moved = copy.copy(option)
    moved.rich_help_panel = heading
    return moved


def group_commands() -> None:
    """Put the registered commands in the order of ``GROUPS``, and under its headings."""
    by_name = {c.name or getattr(c.callback, "__name__", ""): c for c in app.registered_commands}
    listed = []
    for heading, names in GROUPS.items():
        for name in names:
            by_name[name].rich_help_panel = heading
            listed.append(by_name.pop(name))
    app.registered_commands = [*listed, *by_name.values()]


def print_json(result: Mapping[str, object]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))
