"""``twin report``: a shift's handover."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twin.cli.app import (
    DataOption,
    DecimalCommaOption,
    FromOption,
    ShortTonsOption,
    ToOption,
    app,
    out_option,
)
from twin.core.errors import InputError

if TYPE_CHECKING:
    from twin.model.calendar import Period
    from twin.model.plant import Plant


@app.command()
def report(
    data: DataOption,
    shift: Annotated[
        str | None,
        typer.Option(
            metavar="WHICH",
            help="'previous', or a time within the shift. Without it, that of the newest reading.",
        ),
    ] = None,
    start: FromOption = None,
    end: ToOption = None,
    out: Annotated[Path | None, out_option("here, not to a file named after the period")] = None,
    csv: Annotated[
        Path | None, typer.Option("--tables", metavar="DIR", help="Also write the tables, as CSV.")
    ] = None,
    decimal_comma: DecimalCommaOption = False,
    short_tons: ShortTonsOption = False,
) -> None:
    """Write a shift's handover as one HTML file, and its tables as CSV."""
    from twin.queries.figures import Figures
    from twin.render import handover
    from twin.render.formatter import Formatter
    from twin.stores.export import write_csv
    from twin.stores.folder import DataFolder

    if out and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {out}: the report is a web page, so end its name in .html")
    folder = DataFolder(data)
    now, plant, series = folder.status()["now"], folder.plant(), folder.series()
    if not (now and (held := series.span("line"))):
        raise InputError(f"{data}: no reading has arrived yet")
    words = Formatter(plant, short_tons)
    period = _period(plant, (held[0], now["ts"]), shift, start, end)
    figures = Figures(plant, series, period, now["ts"])
    if figures.covered[0] == figures.covered[1]:
        raise InputError(
            f"{data}: no reading in {words.period(period.start, period.end)}; "
            f"it holds {words.period(held[0], now['ts'])}"
        )
    out = out or Path(f"{handover.file_stem(period, words)}.html")
    handover.report(figures, words, now).save(out)
    print(out)
    if csv:
        try:
            csv.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--tables: {csv} cannot be a folder: {error.strerror}") from None
        for name, table in handover.tables(figures).items():
            write_csv(table.frame(words), csv / f"{name}.csv", decimal_comma=decimal_comma)
            print(csv / f"{name}.csv")


def _period(
    plant: "Plant", held: tuple[float, float], shift: str | None, start: str | None, end: str | None
) -> "Period":
    from twin.feeds.times import option_period, option_time
    from twin.model.calendar import Period
    from twin.queries.periods import last_shift, shift_before

    if start or end:
        if shift:
            raise InputError("give --shift, or --from and --to; not both")
        start_ts, end_ts = option_period(start or None, end or None, plant.zone)
        start_ts = start_ts or held[0]
        return Period("Period", start_ts, max(start_ts, end_ts or held[1]))
    if shift == "previous":
        return shift_before(plant, last_shift(plant, held[1]).start)
    if shift:
        return shift_before(plant, option_time("--shift", shift, plant.zone) + 0.001)
    return last_shift(plant, held[1])
