"""``twin balance``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twin.cli.app import (
    JsonOption,
    PlantArgument,
    SeedOption,
    SetOption,
    app,
    err,
    out,
    print_json,
)
from twin.cli.pool_options import WorkersOption, progress_bar
from twin.cli.tables import percent, print_balance, print_table
from twin.core.errors import InputError

if TYPE_CHECKING:
    from twin.model.plant import Plant

_DRAWS = 200
_RANKS_SHOWN = 10


@app.command()
def balance(
    plant: PlantArgument,
    changes: SetOption = None,
    as_json: JsonOption = False,
    intervals: Annotated[
        bool, typer.Option("--intervals", help="Add intervals, and rank the inputs behind them.")
    ] = False,
    draws: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="How many plants to draw. Implies --intervals.",
            show_default=str(_DRAWS),
        ),
    ] = None,
    seed: SeedOption = 0,
    workers: WorkersOption = None,
    sankey: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a Sankey diagram.")
    ] = None,
    material: Annotated[
        str | None, typer.Option(metavar="ID", help="Follow one material in the Sankey diagram.")
    ] = None,
) -> None:
    """Solve the steady state, with clean machines and no stops."""
    from twin.accounts.kpis import balance_results
    from twin.model.balance import solve
    from twin.model.plantfile import load_plant

    if material is not None and sankey is None:
        raise InputError("--material needs --sankey FILE.html")
    if sankey is not None and sankey.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--sankey {sankey}: the diagram is a web page, so end its name in .html")
    loaded = load_plant(plant, changes)
    steady = solve(loaded)
    results = balance_results(loaded, steady)
    if sankey is not None:
        from twin.render.sankey import balance_page

        balance_page(loaded, steady, material).save(sankey)
        err.print(f"Wrote {sankey}")
    if intervals or draws is not None:
        results["uncertainty"] = _study(loaded, _DRAWS if draws is None else draws, seed, workers)
    if as_json:
        print_json(results)
        return
    print_balance(results, loaded)
    if "uncertainty" in results:
        _print_uncertainty(results["uncertainty"], loaded)


def _study(plant: "Plant", draws: int, seed: int, workers: int | None) -> dict[str, Any]:
    from twin.planning.uncertainty import intervals
    from twin.whatif.pool import Pool

    with Pool(workers) as pool, progress_bar("Drawing plants") as progress:
        return intervals(plant, draws, seed, pool, progress)


def _span(interval: dict[str, Any] | None) -> str:
    return f"{100 * interval['low']:.1f} to {percent(interval['high'])}" if interval else "-"


def _print_uncertainty(study: dict[str, Any], plant: "Plant") -> None:
    out.print(f"{100 * study['level']:.0f} % intervals, from {study['draws']} draws")
    if study["unsteady_draws"]:
        out.print(f"{study['unsteady_draws']} draws have no steady state, and are left out.")
    print_table(
        ["Product", "Figure", "Depends most on", "Interval"],
        (
            [plant.label(name), figure, interval["main_input"] or "-", _span(interval)]
            for name, figures in study["products"].items()
            for figure, interval in figures.items()
            if interval
        ),
        words=3,
    )
    if not study["inputs"]:
        return
    out.print("What to sample first")
    print_table(
        ["Input", "Its range is", "Alone, it moves", "Share"],
        (
            [
                item["label"],
                "yours" if item["basis"] == "plant file" else item["basis"],
                f"{plant.label(item['moves']['product'])} {item['moves']['figure']} "
                f"from {_span(item['moves'])}",
                f"{100 * item['share']:.0f} %",
            ]
            for item in study["inputs"][:_RANKS_SHOWN]
        ),
        words=3,
    )
    out.print("Capture: how much a unit selects of what it should. Carry-over: of all else.")
