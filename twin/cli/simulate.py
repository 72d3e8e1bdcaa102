"""``twin simulate``."""

from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from twin.cli.app import (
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

if TYPE_CHECKING:
    from twin.core.results import RunResults
    from twin.model.plant import Plant

StartOption = Annotated[
    str | None,
    typer.Option("--start", metavar="TIME", help="When the run starts, as 2026-03-02T14:00."),
]


def start_time(text: str | None, plant: "Plant") -> float | None:
    from twin.feeds.times import option_time

    return None if text is None else option_time("--start", text, plant.zone)


@app.command()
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
    results = simulated(loaded, hours, seed, start_time(start, loaded))
    if as_json:
        print_json(results)
    else:
        print_results(results, loaded)


def simulated(plant: "Plant", hours: float, seed: int, start: float | None = None) -> "RunResults":
    """The results of a run, with a progress bar meanwhile."""
    from rich.progress import track

    from twin.engine import simulation

    bar = partial(track, description="Simulating", console=err, transient=True)
    return simulation.simulate(plant, hours, seed, start, bar if err.is_terminal else iter)
