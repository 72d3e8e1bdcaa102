"""Follow docs/tutorial.md as it stands, for its test and for its pictures."""

import re
from pathlib import Path

from tests.saved.commands import run

DOCS = Path(__file__).parents[1] / "docs"


def follow_tutorial(here, is_kept=lambda row: True):
    """Yields each command, the lines that the page shows under it, and what it has printed.

    The dashboard is left to the caller. ``is_kept`` chooses among the rows of the exports.
    """
    for export in (DOCS / "tutorial").glob("*.csv"):
        header, *rows = export.read_text(encoding="utf-8").splitlines(keepends=True)
        (here / export.name).write_text("".join([header, *filter(is_kept, rows)]), encoding="utf-8")
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "toml":
            with (here / "plant.toml").open("a", encoding="utf-8") as file:
                file.write(block)
        elif language == "console":
            command, *shown = block.removeprefix("$ twin ").splitlines()
            yield command, shown, None if command.startswith("dashboard") else run(here, command)
