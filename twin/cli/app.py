"""The command line's root, and the consoles that its commands print on."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar

import typer
from rich.console import Console

from twin.render.formatter import one_line

T = TypeVar("T")

app = typer.Typer(
    help="A digital twin of a waste-sorting plant.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

# Markup is off, so that users' text stays text.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def say(line: str) -> None:
    """Print one line of a result, however long."""
    out.print(one_line(line), soft_wrap=True)


def print_json(result: Mapping[str, object]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


@contextmanager
def progress_bar(what: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """A bar on standard error, if that is a terminal. Tell it the number done, and the total."""
    from rich import progress

    label = progress.TextColumn("{task.description}", markup=False)
    columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
    is_off = not err.is_terminal
    with progress.Progress(label, *columns, console=err, transient=True, disable=is_off) as bar:
        task = bar.add_task(what, total=total)
        yield lambda done, total=None: bar.update(task, completed=done, total=total)


def with_bar(what: str, steps: Iterable[T]) -> Iterable[T]:
    """The same steps, with a bar on standard error if that is a terminal."""
    from rich.progress import track

    return track(steps, what, console=err, transient=True) if err.is_terminal else steps
