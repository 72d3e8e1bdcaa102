"""``twin dashboard``: the operator's pages."""

from pathlib import Path

from twin.cli.app import (
    AddressOption,
    DataOption,
    InfluxOption,
    PortOption,
    ShortTonsOption,
    app,
)


@app.command()
def dashboard(
    data: DataOption,
    port: PortOption = 8501,
    address: AddressOption = "127.0.0.1",
    influx: InfluxOption = None,
    short_tons: ShortTonsOption = False,
) -> None:
    """Serve the operator's pages for a data folder, until Ctrl-C.

    With --influx, trends are read from there.
    """
    from twin.dashboard import launch

    if influx:
        from twin.stores.influx_api import InfluxApi

        InfluxApi(influx).close()  # A mistake in the address is reported here, not on a page.
    arguments = [str(data.absolute()), influx or "", "short" if short_tons else "metric"]
    launch.serve(Path(launch.__file__).with_name("app.py"), arguments, port, address)
