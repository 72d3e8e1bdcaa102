"""``twin check``."""

from twin.cli.app import MODEL, PlantArgument, SetOption, app, out


@app.command(rich_help_panel=MODEL)
def check(plant: PlantArgument, changes: SetOption = None) -> None:
    """Report all the mistakes in a plant file."""
    from twin.model.plantfile import load_plant

    checked = load_plant(plant, changes)
    counts = {
        "unit": len(checked.units),
        "loop": len(checked.routes.returns),
        "product": len(checked.products),
        "material": len(checked.materials),
    }
    summary = ", ".join(f"{count} {what}{'s' * (count != 1)}" for what, count in counts.items())
    out.print(f"{plant} is sound: {summary}.")
