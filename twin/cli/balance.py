"""``twin balance``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from twin.cli import options as opt
from twin.cli.app import app, out, print_json, progress_bar
from twin.cli.options import option
from twin.cli.outputs import check_web_page, write_and_tell
from twin.cli.tables import print_table
from twin.core.errors import InputError, unknown
from twin.render.formatter import for_terminal, percent
from twin.render.table import Column, Table

if TYPE_CHECKING:
    from twin.core.results import BalanceResults
    from twin.model.plant import Plant
    from twin.planning.uncertainty import Interval, Swing, Uncertainty

_DRAWS = 200
_RANKS_SHOWN = 10


@app.command()
def balance(
    plant: opt.PlantName,
    changes: opt.Set = None,
    as_json: opt.Json = False,
    shift: Annotated[
        str | None, option("--in-shift NAME", "Use the settings of this shift of the calendar.")
    ] = None,
    intervals: Annotated[
        bool,
        option("--intervals", "Add uncertainty intervals, and rank the inputs that cause them."),
    ] = False,
    draws: Annotated[
        int | None,
        option(
            "--draws N",
            "The number of Monte Carlo draws. Implies --intervals.",
            show_default=str(_DRAWS),
        ),
    ] = None,
    seed: opt.Seed = 0,
    workers: opt.Workers = None,
    sankey: Annotated[
        Path | None, option("--sankey FILE.html", "Also write a Sankey diagram.")
    ] = None,
    material: Annotated[
        str | None, option("--material ID", "Follow one material in the Sankey diagram.")
    ] = None,
) -> None:
    """Calculate the steady-state mass balance, with clean machines and no stops."""
    from twin.accounts.kpis import balance_results
    from twin.model.balance import solve
    from twin.model.plantfile import load_plant, with_settings

    if material is not None and sankey is None:
        raise InputError("--material needs --sankey FILE.html")
    check_web_page("--sankey", sankey, "diagram")
    loaded = load_plant(plant, changes)
    if shift is not None:
        shifts = {each.name: each for each in loaded.calendar.shifts}
        if shift not in shifts:
            raise InputError(f"--in-shift: {unknown('shift', shift, shifts)}")
        loaded = with_settings(loaded, shifts[shift].settings)
    steady = solve(loaded)
    results = balance_results(loaded, steady)
    if sankey is not None:
        from twin.render.sankey import balance_page

        write_and_tell(sankey, balance_page(loaded, steady, material).html())
    study = None
    if intervals or draws is not None:
        from twin.planning import uncertainty
        from twin.whatif.pool import Pool

        draws = _DRAWS if draws is None else draws
        with Pool(workers) as pool, progress_bar("Drawing plants") as progress:
            study = uncertainty.intervals(loaded, draws, seed, pool, progress)
    if as_json:
        print_json({**results, "uncertainty": study} if study else results)
        return
    _print_balance(results, loaded)
    if study:
        _print_uncertainty(study, loaded)


def _print_balance(results: "BalanceResults", plant: "Plant") -> None:
    is_held = results["feed_tph"] < plant.feed_tph * (1 - 1e-9)
    unit = results["bottleneck"]
    reason = f", held back by the capacity of {plant.label(unit)}" if unit and is_held else ""
    fmt = for_terminal(plant)
    rate = fmt.amount(results["feed_tph"], "t/h", ".2f")
    out.print(f"{plant.title or plant.name}: steady at {rate}{reason}")
    rows = (
        [plant.label(name), made["rate_tph"], made["purity"], made["recovery"]]
        for name, made in results["products"].items()
    )
    quality = Column("Purity", "share"), Column("Recovery", "share")
    print_table(Table(["Product", Column("", "number", 3, "t/h"), *quality], rows), fmt)


def _span(interval: "Interval | Swing") -> str:
    return f"{100 * interval['low']:.1f} to {percent(interval['high'])}"


def _print_uncertainty(study: "Uncertainty", plant: "Plant") -> None:
    out.print(f"{100 * study['level']:.0f} % intervals, from {study['draws']} draws")
    if study["unsteady_draws"]:
        out.print(f"{study['unsteady_draws']} draws have no steady state, and are left out.")
    rows = (
        [plant.label(name), figure, interval["main_input"], _span(interval)]
        for name, figures in study["products"].items()
        for figure, interval in figures.items()
        if interval
    )
    print_table(Table(["Product", "Figure", "Depends most on", Column("Interval", "share")], rows))
    if not study["inputs"]:
        return
    out.print("What to sample first")
    ranks = Table(["Input", "Its range is", "Alone, it moves", Column("Share", "share", 0)], [])
    for item in study["inputs"][:_RANKS_SHOWN]:
        basis, moves = "yours" if item["basis"] == "plant file" else item["basis"], item["moves"]
        effect = f"{plant.label(moves['product'])} {moves['figure']} from {_span(moves)}"
        ranks.rows.append([item["label"], basis, effect, item["share"]])
    print_table(ranks)
    out.print(
        "Capture is the share of its target materials that a unit selects. "
        "Carry-over is the share of the other materials that it selects."
    )
