"""``twin new``: a bundled plant as the start of a user's own."""

from pathlib import Path
from typing import Annotated

from twin.cli import options as opt
from twin.cli.app import app, out
from twin.cli.outputs import check_output, write_output
from twin.cli.tables import print_table
from twin.core.errors import InputError, unknown
from twin.render.table import Table, numbers

_BUNDLED = opt.argument("PLANT", "A bundled plant. Leave it out to list them.")
_FILE = opt.argument("FILE", "The new plant file. The plant is named after it.")
_USAGE = "twin new PLANT my-plant.toml"


@app.command()
def new(
    plant: Annotated[str | None, _BUNDLED] = None,
    file: Annotated[Path, _FILE] = Path("my-plant.toml"),
    changes: opt.Set = None,
) -> None:
    """Copy a bundled plant file, as a start for your own."""
    from twin.model.changes import parse_changes
    from twin.model.plantfile import bundled, load_plant, parse_plant, plant_text

    known = bundled()
    if plant is None:
        plants = {name: load_plant(path) for name, path in known.items()}
        rows = ([name, p.title, len(p.units), len(p.products)] for name, p in plants.items())
        print_table(Table(["Plant", "Title", *numbers("Units", "Products")], rows))
        out.print(f"To copy one: {_USAGE}")
        return
    if plant not in known:
        raise InputError(
            unknown("bundled plant", plant, known), f"write {_USAGE}; `twin new` lists the plants"
        )
    check_output(file, [".toml"], ())
    if file.exists() or file.is_symlink():
        raise InputError(f"{file} is there already; name a new file: twin new {plant} FILE.toml")
    named = {"name": file.stem, "title": file.stem} | parse_changes(changes)
    try:
        text = plant_text(known[plant], named)
    except InputError as error:  # The bundled file and its lines would tell the user nothing.
        causes = (problem.removeprefix(str(known[plant])) for problem in error.problems)
        raise InputError(*(f"{file}: {cause.partition(': ')[2]}" for cause in causes)) from None
    if (name := parse_plant(text).name) in known:
        raise InputError(
            f"{file}: the name {name!r} is a bundled plant's, and the two would share their "
            "MQTT topics; choose another"
        )
    write_output(file, f"# Started as a copy of the bundled plant {plant}.\n#\n{text}")
    typed = f'"{file}"' if " " in str(file) else file
    out.print(
        f"Wrote {file}, with the plant {name!r}. All its figures are still those of {plant}.\n"
        "Edit its time zone, currency, feed, units and products. Then:\n"
        f"  twin check {typed}\n  twin balance {typed}",
        soft_wrap=True,
    )
