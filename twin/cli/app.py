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

GROUPS = {
    "See it run": ["demo"],
    "Model your plant": ["new", "check", "balance", "simulate", "calibrate", "schema", "validate"],
    "Connect it": ["discover", "live", "replay", "emulate", "notify", "secrets"],
    "Operate it": ["dashboard", "status", "report", "accuracy", "export", "users"],
    "From the weighbridge to the buyer": [
        "suppliers",
        "stock",
        "stocktake",
        "certificate",
        "month",
    ],
    "Correct its record": [
        *("import", "entries", "withdraw", "amend", "approve"),
        *("reweigh", "void", "rescale", "zeroed", "overhauled"),
    ],
    "Keep its data safe": ["backup", "restore", "verify", "repair"],
    "Ask what if": ["advise", "whatif", "optimize", "cost", "fuel"],
    "Train operators": ["train", "exercise", "course"],
}
"""The commands as ``twin --help`` lists them."""

# Markup is off, so that users' text stays text.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def group_commands() -> None:
    """Put the registered commands in the order of ``GROUPS``, and under its headings."""
    by_name = {c.name or getattr(c.callback, "__name__", ""): c for c in app.registered_commands}
    listed = []
    for heading, names in GROUPS.items():
        for name in names:
            by_name[name].rich_help_panel = heading
            listed.append(by_name.pop(name))
    app.registered_commands = [*listed, *by_name.values()]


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
