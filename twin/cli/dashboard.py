"""``twin dashboard``: the operator's pages."""

from pathlib import Path
from typing import Annotated

import typer

from twin.cli.app import OPERATE, DataOption, app

ShortTonsOption = Annotated[
    bool, typer.Option("--short-tons", help="Show short tons and pounds, not tonnes and kilograms.")
]


@app.command(rich_help_panel=OPERATE)
def dashboard(
    data: DataOption,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8501,
    address: Annotated[
        str, typer.Option(help="Where to listen. Any but loopback needs a login.")
    ] = "127.0.0.1",
    influx: Annotated[
        str | None, typer.Option(metavar="URL", help="Read trends from InfluxDB.")
    ] = None,
    short_tons: ShortTonsOption = False,
) -> None:
    """Serve the operator's pages for a data folder, until Ctrl-C."""
    from twin.dashboard import launch

    if influx:
        from twin.stores.influx_api import InfluxApi

        InfluxApi(influx).close()  # A mistake in the address is told here, not on a page.
    arguments = [str(data.absolute()), influx or "", "short" if short_tons else "metric"]
    launch.serve(Path(launch.__file__).with_name("app.py"), arguments, port, address)
