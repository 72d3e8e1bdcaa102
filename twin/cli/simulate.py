"""``twin simulate``."""

from functools import partial
from typing import TYPE_CHECKING

from twin.cli import options as opt
from twin.cli.app import app, print_json, with_bar
from twin.cli.tables import print_results

if TYPE_CHECKING:
    from twin.core.results import RunResults
    from twin.model.plant import Plant


def start_time(text: str | None, plant: "Plant") -> float | None:
    from twin.feeds.times import option_time

    return None if text is None else option_time("--start", text, plant.zone)


@app.command()
def simulate(
    plant: opt.PlantName,
    hours: opt.Hours = 8.0,
    seed: opt.Seed = 0,
    start: opt.Start = None,
    changes: opt.Set = None,
    as_json: opt.Json = False,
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
    from twin.engine import simulation

    return simulation.simulate(plant, hours, seed, start, partial(with_bar, "Simulating"))
