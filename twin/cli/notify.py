"""``twin notify``, and the shift's report as ``twin live`` sends it."""

from typing import TYPE_CHECKING, Annotated

import typer

from twin.cli import options as opt
from twin.cli.app import app, say
from twin.cli.report import handover_of
from twin.core.errors import InputError, unknown

if TYPE_CHECKING:
    from twin.service.notifying.letters import Letter
    from twin.stores.folder import DataFolder


@app.command()
def notify(
    plant: opt.PlantName,
    names: Annotated[
        list[str] | None,
        opt.argument("ID", "The recipients, as the plant file names them. Default: all."),
    ] = None,
    changes: opt.Set = None,
) -> None:
    """Send a test message to the plant's recipients. Exit with 1 if one fails."""
    from twin.model.plantfile import load_plant
    from twin.service.notifying.channel import Channel
    from twin.service.notifying.letters import about_a_test

    loaded = load_plant(plant, changes)
    if not (recipients := loaded.notify):
        raise InputError(f"{plant}: it names no recipient; add a table [notify.ID]")
    for name in names or ():
        if "://" in name:
            raise InputError("give the ID of a table [notify.ID], and not an address")
        if name not in recipients:
            raise InputError(f"{plant}: {unknown('recipient', name, recipients)}")
    channels = {name: Channel(name, recipients[name]) for name in names or recipients}
    has_failed = False
    for name, channel in channels.items():
        problem = channel.send(about_a_test(loaded, name)).problem
        say(f"Cannot notify {name}: {problem}" if problem else f"Sent to {name}")
        has_failed |= bool(problem)
    if has_failed:
        raise typer.Exit(1)


def shift_report(folder: "DataFolder", end_ts: float) -> "Letter":
    """The main figures of the shift that has ended then, with ``twin report``'s page attached."""
    from twin.feeds.times import iso
    from twin.render import handover
    from twin.render.formatter import Formatter, number, percent
    from twin.service.notifying.letters import Letter, titled

    figures, now, notes = handover_of(folder, shift=iso(end_ts - 1))
    period = figures.period
    fmt = Formatter(figures.plant, figures.plant.units_of_measure == "US")
    lines = [
        fmt.period(*figures.covered),
        f"Fed: {fmt.mass(figures.line.feed_kg)}",
        f"Availability: {percent(figures.oee.availability)}",
        f"Bales off grade: {number(figures.bales_off_grade)} of {number(figures.bales_made)}",
        f"Estimated margin: {fmt.money(figures.money['margin'])}",
        f"Active alarms: {sum(alarm['state'] != 'returned' for alarm in now['alarms'])}",
    ]
    lines += [f"Note by {note.by}: {note.value}" for note in notes]
    html = handover.report(figures, fmt, now, notes).html()
    page = f"{handover.file_stem(period, fmt)}.html", html
    return Letter(titled(figures.plant, f"report of the {period.name}"), lines, page=page)
