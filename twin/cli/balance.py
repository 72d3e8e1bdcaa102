"""``twin balance``."""

from twin.cli.app import MODEL, JsonOption, PlantArgument, SetOption, app, print_json
from twin.cli.tables import print_balance


@app.command(rich_help_panel=MODEL)
def balance(plant: PlantArgument, changes: SetOption = None, as_json: JsonOption = False) -> None:
    """Solve the steady state, with clean machines and no stops."""
    from twin.accounts.kpis import balance_results
    from twin.model.balance import solve
    from twin.model.plantfile import load_plant

    loaded = load_plant(plant, changes)
    results = balance_results(loaded, solve(loaded))
    if as_json:
        print_json(results)
    else:
        print_balance(results, loaded)
