"""``twin simulate``."""

import math
from typing import Annotated

import typer

from twin.cli.app import (
    MODEL,
    HoursOption,
    JsonOption,
    PlantArgument,
    SeedOption,
    SetOption,
    app,
    err,
    print_json,
)
from twin.cli.tables import print_results
from twin.errors import InputError

StartOption = Annotated[
    str | None,
    typer.Option("--start", metavar="TIME", help="When the run starts, as 2026-03-02T14:00."),
]


@app.command(rich_help_panel=MODEL)
def simulate(
    plant: PlantArgument,
    hours: HoursOption = 8.0,
    seed: SeedOption = 0,
    start: StartOption = None,
    changes: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run the plant through time, with its stops, wear and changing feed."""
    from twin.model.plantfile import load_plant

    loaded = load_plant(plant, changes)

    from rich.progress import track

    from twin.engine.simulation import Simulation, check_hours
    from twin.feeds.times import parse_time

    check_hours(hours)
    try:
        start_ts = None if start is None else parse_time(start, loaded.zone)
    except ValueError as error:
        raise InputError(f"--start: {error}") from None
    run = Simulation(loaded, seed, start_ts)
    end = run.ts + hours * 3600
    pieces = range(math.ceil(hours))
    for _ in track(pieces, "Simulating", console=err, transient=True, disable=not err.is_terminal):
        run.run_until(min(run.ts + 3600, end))
        run.drain()
    if as_json:
        print_json(run.results())
    else:
        print_results(run.results(), loaded)
