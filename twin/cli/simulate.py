"""``twin simulate``."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from twin.cli import options as opt
from twin.cli.app import app, err, print_json, with_bar
from twin.cli.tables import print_results
from twin.core.errors import InputError
from twin.feeds.files.options import ReadOptions
from twin.render.formatter import one_line

if TYPE_CHECKING:
    from twin.core.results import RunResults
    from twin.engine.simulation import Simulation
    from twin.engine.tipping import Tipping
    from twin.model.plant import Plant

    Floor = Callable[[Simulation], Tipping]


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
    tickets: opt.Tickets = None,
    date_order: opt.DateOrder = None,
    mass_unit: opt.MassUnit = None,
) -> None:
    """Simulate the plant over time, with its stops, wear and changing feed."""
    from twin.model.plantfile import load_plant

    loaded = load_plant(plant, changes)
    start_ts, floor = start_time(start, loaded), None
    if tickets:
        options = ReadOptions(date_order, mass_unit=mass_unit)
        start_ts, floor = ticketed(tickets, loaded, options, start_ts, hours)
    results = simulated(loaded, hours, seed, start_ts, floor)
    if as_json:
        print_json(results)
    else:
        print_results(results, loaded)


def ticketed(
    path: Path, plant: "Plant", options: ReadOptions, start_ts: float | None, hours: float
) -> tuple[float, "Floor"]:
    """The start, by default at the first ticket, and the floor on which the loads are tipped."""
    from twin.core.book import Ticket
    from twin.core.readings import Reading
    from twin.engine.tipping import Tipping, loads_of
    from twin.feeds.files.book_sheets import read_book

    book = read_book(path, plant, options, is_needed=True)
    assert book
    found = [Ticket.of(item) for item in book.items if isinstance(item, Reading)]
    start_ts = start_ts or min((ticket.ts for ticket in found), default=0.0)
    loads = loads_of(plant, (each for each in found if 0 <= each.ts - start_ts < 3600 * hours))
    if not loads:
        raise InputError(f"{path}: no ticket is from the {hours:g} hours of this run")
    said = [
        *book.doubts,
        *(f"left out: {i.detail}" for i in book.items if not isinstance(i, Reading)),
    ]
    if unmixed := sorted({ticket.supplier for ticket, mix in loads if not mix}):
        said.append(
            f"no mix is in the plant file for {', '.join(unmixed[:20])}; the feed's is used"
        )
    for line in said[-20:]:
        err.print(one_line(f"warning: {line}"))
    return start_ts, partial(Tipping, loads=loads)


def simulated(
    plant: "Plant",
    hours: float,
    seed: int,
    start: float | None = None,
    floor: "Floor | None" = None,
) -> "RunResults":
    """The results of a run, with a progress bar meanwhile."""
    from twin.engine import simulation

    def driver(run: simulation.Simulation) -> Callable[[float], None]:
        return (floor(run) if floor else run).run_until

    return simulation.simulate(plant, hours, seed, start, partial(with_bar, "Simulating"), driver)
