"""Results as tables for a terminal."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from rich import box
from rich.table import Table
from rich.text import Text

from twin.cli.app import out

if TYPE_CHECKING:
    from twin.model.plant import Plant


def percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.1f} %"


def print_table(headings: Iterable[str], rows: Iterable[Iterable[str]], words: int = 1) -> None:
    """The first ``words`` columns are set left, and the others right. All cells stay text."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for column, heading in enumerate(headings):
        table.add_column(Text(heading), justify="left" if column < words else "right")
    for row in rows:
        table.add_row(*map(Text, row))
    out.print(table)


def print_balance(results: dict[str, Any], plant: "Plant") -> None:
    held = results["bottleneck"] and results["feed_tph"] < plant.feed.rate_tph * (1 - 1e-9)
    reason = f", held back by the capacity of {plant.label(results['bottleneck'])}" if held else ""
    out.print(f"{plant.title or plant.name}: steady at {results['feed_tph']:.2f} t/h{reason}")
    print_table(
        ["Product", "t/h", "Purity", "Recovery"],
        (
            [
                plant.label(name),
                f"{p['rate_tph']:.3f}",
                percent(p["purity"]),
                percent(p["recovery"]),
            ]
            for name, p in results["products"].items()
        ),
    )


def print_results(results: dict[str, Any], plant: "Plant") -> None:
    """The results of a simulated or a followed run."""
    out.print(
        f"{plant.title or plant.name}: {results['feed_t']:.2f} t fed, "
        f"{results['in_process_t']:.2f} t still on the line, "
        f"line availability {percent(results['line_availability'])}",
        soft_wrap=True,
    )
    print_table(
        ["Product", "Tonnes", "Purity", "Recovery", "Bales"],
        (
            [
                plant.label(name),
                f"{product['mass_t']:.2f}",
                percent(product["purity"]),
                percent(product["recovery"]),
                str(product["bales"]),
            ]
            for name, product in results["products"].items()
        ),
    )
    stopped = {
        name: unit["availability"]
        for name, unit in results["units"].items()
        if unit["availability"] is not None and unit["availability"] < 1
    }
    if stopped:
        worst = sorted(stopped, key=stopped.__getitem__)
        rows = ([plant.label(name), percent(stopped[name])] for name in worst)
        print_table(["Units that stopped", "Availability"], rows)
