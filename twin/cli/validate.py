"""``twin validate``."""

from typing import TYPE_CHECKING, Annotated

import typer

from twin.cli import options as opt
from twin.cli.app import app, err, out, print_json, with_bar
from twin.cli.options import argument
from twin.cli.tables import print_table
from twin.render.table import Table, numbers

if TYPE_CHECKING:
    from twin.planning.validation import Topic

Topics = Annotated[list[str] | None, argument("TOPIC", "Run only these topics, such as trommel.")]

_KINDS = """\
validation   measured, and nothing was fitted to it
calibration  something in the model was fitted or chosen to match it
arithmetic   computed, so it checks only the code
"""


@app.command()
def validate(names: Topics = None, as_json: opt.Json = False) -> None:
    """Compare the twin with published cases. Exit with 1 if a figure misses its tolerance."""
    from twin.planning.validation import run_topic, topic_names
    from twin.planning.validation.table import as_data, in_order, summary

    chosen = list(dict.fromkeys(names or topic_names()))
    topics = in_order(map(run_topic, with_bar("Validating", chosen)))
    data = as_data(topics)
    if as_json:
        print_json(data)
    else:
        for topic in topics:
            _print_topic(topic)
        _print_gaps(topics)
        out.print(_KINDS)
        out.print(summary(topics), style="bold")
    for row in data["rows"]:
        if not row["passed"]:
            err.print(f"Missed in {row['topic']}: {row['quantity']}")
    raise typer.Exit(0 if data["passed"] else 1)


def _print_topic(topic: "Topic") -> None:
    from twin.planning.validation.table import cells

    if not topic.rows:
        return
    out.print(f"{topic.title} [{topic.name}]", style="bold")
    out.print(topic.note.replace("`", ""), style="dim")
    # Sources go below the table, which then fits a terminal of 80 columns.
    sources = list(dict.fromkeys(row.source for row in topic.rows))
    rows = [
        [f"{figure} [{sources.index(source) + 1}]", *rest]
        for figure, source, *rest in map(cells, topic.rows)
    ]
    figures = numbers("Published", "Ours", "Error", "Allowed", "")
    print_table(Table(["Figure", "Kind", *figures], rows))
    out.print("".join(f" [{n}] {source}\n" for n, source in enumerate(sources, start=1)))


def _print_gaps(topics: "list[Topic]") -> None:
    for topic in topics:
        if topic.gaps:
            out.print(f"Not reproduced: {topic.title}", style="bold")
            for gap in topic.gaps:
                out.print(f"- {gap.what} ({gap.source}). {gap.why}".replace("`", ""))
            out.print()
