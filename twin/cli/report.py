"""``twin report``: a shift's handover."""

from pathlib import Path
from typing import Annotated

from twin.cli import options as opt
from twin.cli.app import app
from twin.cli.options import option
from twin.cli.outputs import write_output
from twin.core.errors import InputError


@app.command()
def report(
    data: opt.Data,
    shift: opt.Shift = None,
    start: opt.From = None,
    end: opt.To = None,
    out: Annotated[Path | None, opt.out("here, not to a file named after the period")] = None,
    csv: Annotated[Path | None, option("--tables DIR", "Also write the tables, as CSV.")] = None,
    decimal_comma: opt.DecimalComma = False,
    short_tons: opt.ShortTons = False,
) -> None:
    """Write a shift's handover as one HTML file, and its tables as CSV.

    By default, it is of the shift of the newest reading.
    """
    from twin.core.readings import HANDOVER
    from twin.queries.figures import Figures
    from twin.queries.periods import Periods
    from twin.queries.plant_history import PlantHistory
    from twin.render import handover
    from twin.render.formatter import Formatter
    from twin.stores.book import Book
    from twin.stores.folder import DataFolder

    if out and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {out}: the report is a web page, so end its name in .html")
    folder = DataFolder(data)
    now = folder.status()["now"]
    if not now:
        raise InputError(f"{data}: no reading has arrived yet")
    periods = Periods.of_folder(folder, folder.plant(), now["ts"])
    period = periods.choose(periods.last_shift, start, end, shift)
    figures = Figures(PlantHistory.of_folder(folder), folder.series(), period, now["ts"])
    fmt = Formatter(figures.plant, short_tons)
    if figures.covered[0] == figures.covered[1]:
        raise InputError(
            f"{data}: no reading in {fmt.period(period.start, period.end)}; "
            f"it holds {fmt.period(periods.first_ts, now['ts'])}"
        )
    out = out or Path(f"{handover.file_stem(period, fmt)}.html")
    notes = Book(folder).entries(HANDOVER, period.start, period.end)
    write_output(out, handover.report(figures, fmt, now, notes).html())
    print(out)
    if csv:
        try:
            csv.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--tables: {csv} cannot be a folder: {error.strerror}") from None
        for name, content in handover.csv_files(figures, fmt, decimal_comma).items():
            write_output(csv / name, content)
            print(csv / name)
