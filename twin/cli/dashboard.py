"""``twin dashboard`` and ``twin demo``: the operator's pages, of a real or an emulated plant."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from twin.cli import options as opt
from twin.cli.app import app, err
from twin.cli.logs import log_to_stderr, stop_on_signals


@app.command()
def dashboard(
    data: opt.Data,
    port: opt.Port = 8501,
    address: opt.Address = "127.0.0.1",
    influx: opt.Influx = None,
    short_tons: opt.ShortTons = False,
) -> None:
    """Serve the dashboard of a data folder, until Ctrl-C.

    With --influx, older trends are read from InfluxDB.
    """
    from twin.dashboard import launch

    if influx:
        from twin.stores.influx_api import InfluxApi

        InfluxApi(influx).close()  # A mistake in the address is reported here, not on a page.
    arguments = [str(data.absolute()), influx or "", "short" if short_tons else "metric"]
    launch.serve(
        Path(launch.__file__).with_name("app.py"), data.absolute(), arguments, port, address
    )


@app.command()
def demo(
    plant: opt.PlantName = "single-stream",
    port: opt.Port = 0,
    speed: Annotated[float, opt.SPEED] = 10.0,
    days: Annotated[
        int, opt.option("--days N", "Simulate this many earlier days too.", min=0, max=40)
    ] = 4,
) -> None:
    """Run a simulated plant, the twin and its dashboard, until Ctrl-C."""
    stop = stop_on_signals()
    log_to_stderr(logging.WARNING)
    err.print("Simulating the plant's first hours. The very first start also compiles the engine.")
    from twin.model.plantfile import plant_text
    from twin.service.demo import DemoError, run_demo

    def announce(page_url: str, broker_url: str, data_dir: Path) -> None:
        print(f"Open {page_url}", flush=True)
        err.print(f"The plant runs at {speed:g} times real time, and publishes to {broker_url}")
        err.print(f"Ctrl-C stops everything, and deletes the data folder {data_dir}")

    try:
        run_demo(plant_text(plant), stop, announce, port, speed, days)
    except DemoError as error:
        err.print(f"error: {error}")
        raise typer.Exit(1) from None
