"""``twin demo``: watch a plant sort, with nothing to set up."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from twin.cli.app import SPEED, PlantArgument, PortOption, app, err
from twin.cli.logs import log_to_stderr, stop_on_signals


@app.command()
def demo(
    plant: PlantArgument = "single-stream",
    port: PortOption = 0,
    speed: Annotated[float, SPEED] = 10.0,
) -> None:
    """Watch an emulated plant on the dashboard, until Ctrl-C."""
    stop = stop_on_signals()
    log_to_stderr(logging.WARNING)
    err.print("Running the plant's first hours. The very first start also compiles the engine.")
    from twin.model.plantfile import plant_text
    from twin.service.demo import DemoError, run_demo

    def announce(page_url: str, broker_url: str, data_dir: Path) -> None:
        print(f"Open {page_url}", flush=True)
        err.print(f"The plant runs at {speed:g} times real time, and publishes to {broker_url}")
        err.print(f"Ctrl-C stops everything, and deletes the data folder {data_dir}")

    try:
        run_demo(plant_text(plant), stop, announce, port, speed)
    except DemoError as error:
        err.print(f"error: {error}")
        raise typer.Exit(1) from None
