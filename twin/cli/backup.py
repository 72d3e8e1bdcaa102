"""``twin backup``, ``twin restore``, ``twin verify`` and ``twin repair``."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from twin.cli import options as opt
from twin.cli.app import app, err, say
from twin.cli.logs import log_to_stderr
from twin.cli.outputs import check_output, plain_disk_errors
from twin.render.formatter import one_line


@app.command()
def backup(
    data: opt.Data,
    file: Annotated[Path, opt.out("the backup, a ZIP archive")],
    force: opt.Force = False,
) -> None:
    """Copy a data folder into one file. The twin can keep running."""
    from twin.service.repair import verify
    from twin.stores.backup import back_up
    from twin.stores.folder import DataFolder

    check_output(file, [file.suffix.lower()], [], force)
    with plain_disk_errors(file):
        back_up(DataFolder(data), file, force)
        say(f"Wrote {file}, a ZIP archive of {file.stat().st_size / 1e6:,.1f} MB")
        for damage in verify(data).damaged:
            err.print(one_line(f"Warning: the folder is damaged, and so is the backup. {damage}"))


@app.command()
def restore(
    file: Annotated[Path, opt.argument("FILE", "A file that `twin backup` wrote.")], data: opt.Data
) -> None:
    """Make a new data folder from a backup."""
    from twin.stores.backup import restore as restore_folder

    with plain_disk_errors(data):
        restore_folder(file, data)
    say(f"Restored {data}")


@app.command()
def verify(data: opt.Data) -> None:
    """List the damaged files of a data folder. Exit with 1 if there are any."""
    log_to_stderr(logging.ERROR, timed=False)
    from twin.service.repair import verify as verify_folder
    from twin.stores.journal_file import records_named

    with plain_disk_errors(data):
        damaged, lost = verify_folder(data)
    for damage in damaged:
        say(f"Damaged: {damage}")
    if lost:
        say(f"Lost before an earlier repair: {records_named(lost)} of the journal")
    if damaged:
        say(f"To repair it: twin repair --data {data}")
        raise typer.Exit(1)
    say(f"{data} is sound")


@app.command()
def repair(data: opt.Data) -> None:
    """Repair a data folder, and list what was lost. Damaged files are moved aside."""
    log_to_stderr(logging.ERROR, timed=False)
    from twin.service.repair import repair as repair_folder

    outcomes = []
    with plain_disk_errors(data):
        for sentence, is_mended in repair_folder(data):
            say(sentence)
            outcomes.append(is_mended)
    if not all(outcomes):
        raise typer.Exit(1)
    say(f"{data} is repaired" if outcomes else f"{data} is sound, and nothing was changed")
