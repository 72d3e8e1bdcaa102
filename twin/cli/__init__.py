"""Typer commands: parse, call, print. Each imports what is heavy only when it runs."""

import io
import pkgutil
import sys
from importlib import import_module

from twin.cli.app import app, err
from twin.cli.help import arrange_help
from twin.cli.logs import calculate_on_one_thread
from twin.core.errors import InputError

for _module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
arrange_help(app)


def main() -> None:
    """Run the command line. Bad input exits with 2."""
    calculate_on_one_thread()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A pipe on Windows takes a code page such as cp1252, which lacks most letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="twin")
    except InputError as error:
        for problem in error.problems:
            err.print(f"error: {problem}")
        sys.exit(2)
