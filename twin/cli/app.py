"""The command line's root, and the options that its commands share."""

import json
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

MODEL = "Model a plant"
OPERATE = "Follow a plant"
STUDY = "Ask questions"

# Markup is off, so that users' text stays text.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

PlantArgument = Annotated[
    str, typer.Argument(metavar="PLANT", help="A plant file, or the name of a bundled plant.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the plant file."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
DataOption = Annotated[Path, typer.Option("--data", metavar="DIR", help="The data folder.")]
FromOption = Annotated[
    str | None, typer.Option("--from", metavar="TIME", help="Such as 2026-03-02T06:00.")
]
ToOption = Annotated[
    str | None, typer.Option("--to", metavar="TIME", help="The first time to leave out.")
]
HoursOption = Annotated[float, typer.Option("--hours", help="How long the run lasts.")]
SeedOption = Annotated[int, typer.Option("--seed", min=0, help="The same seed, the same luck.")]


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))
