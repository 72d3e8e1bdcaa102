"""Results as tables for a terminal."""

from typing import TYPE_CHECKING

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from twin.cli.app import out
from twin.render.formatter import DASH, Formatter, for_terminal, percent
from twin.render.markup import Flagged
from twin.render.table import Cell, Column, Table

if TYPE_CHECKING:
    from twin.core.results import RunResults
    from twin.model.plant import Plant

_ASCII_DASHES = str.maketrans("\u2212\u2013", "--")


def print_table(table: Table, fmt: Formatter | None = None, is_wide: bool = False) -> None:
    """Without its title and note. All cells stay text, and figures can be copied as ASCII.

    One that ``is_wide`` keeps its width in a narrow terminal, where figures would be cut short.
    """

    def plain(column: Column, cell: Cell, shown: str | Flagged) -> Text:
        text = shown.text if isinstance(shown, Flagged) else shown
        return Text(text.translate(_ASCII_DASHES) if column.is_number or cell is None else text)

    printed = rich.table.Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for column, heading in zip(table.columns, table.headings(fmt), strict=True):
        printed.add_column(Text(heading), justify="right" if column.is_number else "left")
    for row, shown in zip(table.rows, table.cells(fmt), strict=True):
        printed.add_row(*map(plain, table.columns, row, shown))
    (Console(width=400, markup=False, highlight=False, emoji=False) if is_wide else out).print(
        printed
    )


def print_results(results: "RunResults", plant: "Plant") -> None:
    """The results of a simulated or a followed run."""
    fmt = for_terminal(plant)
    out.print(
        f"{plant.title or plant.name}: {fmt.amount(results['feed_t'], 't', '.2f')} fed, "
        f"{fmt.amount(results['in_process_t'], 't', '.2f')} still on the line, "
        f"line availability {percent(results['line_availability']).replace(DASH, '-')}",
        soft_wrap=True,
    )
    if (overtime_h := results.get("overtime_h", 0.0)) >= 0.05:
        out.print(f"Overtime: {overtime_h:.1f} h outside the shifts")
    shares = Column("Purity", "share"), Column("Recovery", "share")
    columns = [Column("", "number", 2, "Tonnes"), *shares, Column("Bales", "number")]
    rows = (
        [plant.label(name), made["mass_t"], made["purity"], made["recovery"], made["bales"]]
        for name, made in results["products"].items()
    )
    print_table(Table(["Product", *columns], rows), fmt)
    stopped = [
        (plant.label(name), share)
        for name, unit in results["units"].items()
        if (share := unit["availability"]) is not None and share < 1
    ]
    if stopped:
        worst_first = sorted(stopped, key=lambda row: row[1])
        print_table(Table(["Units that stopped", Column("Availability", "share")], worst_first))
