"""``twin emulate``."""

import time
from pathlib import Path
from typing import Annotated

from twin.cli import options as opt
from twin.cli.app import app, err
from twin.cli.simulate import start_time, ticketed
from twin.core.errors import InputError
from twin.feeds.files.options import ReadOptions

_DIFFER = opt.option("--differ", "Simulate a plant that differs from its file, and that drifts.")


@app.command()
def emulate(
    plant: opt.PlantName,
    hours: opt.Hours = 8.0,
    seed: opt.Seed = 0,
    out: Annotated[Path | None, opt.out("a recording")] = None,
    broker: Annotated[str | None, opt.BROKER] = None,
    speed: Annotated[float, opt.SPEED] = 1.0,
    start: opt.Start = None,
    differ: Annotated[bool, _DIFFER] = False,
    changes: opt.Set = None,
    tickets: opt.Tickets = None,
    date_order: opt.DateOrder = None,
    mass_unit: opt.MassUnit = None,
) -> None:
    """Simulate a plant, and produce the readings of its sensors.

    Give --out to write them to a file, or --broker to publish them at --speed.
    --start also takes "now".
    """
    from twin.model.plantfile import load_plant

    loaded = load_plant(plant, changes)
    if (out is None) == (broker is None):
        raise InputError("give either --out FILE or --broker URL")

    from twin.emulation import emulator, playback
    from twin.engine.simulation import check_hours
    from twin.feeds.files.recordings import write_recording

    check_hours(hours)
    start_ts = time.time() // 1 if start == "now" else start_time(start, loaded)
    floor = None
    if tickets:
        options = ReadOptions(date_order, mass_unit=mass_unit)
        start_ts, floor = ticketed(tickets, loaded, options, start_ts, hours)
    readings = emulator.emulate(loaded, hours, seed, start_ts, differ, floor)
    if out:
        err.print(f"{write_recording(out, loaded.name, readings)} readings written to {out}")
    elif broker:
        err.print(f"{playback.publish(readings, loaded, broker, speed)} readings published")
