"""``twin report``: a shift's handover."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from twin.cli import options as opt
from twin.cli.app import app
from twin.cli.options import option
from twin.cli.outputs import check_web_page, write_output
from twin.core.errors import InputError

if TYPE_CHECKING:
    from twin.core.entries import Entry
    from twin.core.status import LiveState
    from twin.queries.figures import Figures
    from twin.stores.folder import DataFolder


@app.command()
def report(
    data: opt.Data,
    shift: opt.Shift = None,
    start: opt.From = None,
    end: opt.To = None,
    out: Annotated[
        Path | None, opt.out("the report here. Default: a file named after the period")
    ] = None,
    csv: Annotated[Path | None, option("--tables DIR", "Also write the tables, as CSV.")] = None,
    decimal_comma: opt.DecimalComma = False,
    short_tons: opt.ShortTons = False,
) -> None:
    """Write a shift's report as one HTML file, and its tables as CSV.

    It covers the shift of the newest reading, unless you give another shift or a period.
    """
    from twin.queries.periods import Periods
    from twin.render import handover
    from twin.render.formatter import Formatter
    from twin.stores.folder import DataFolder

    check_web_page("--out", out, "report")
    figures, now, notes = handover_of(folder := DataFolder(data), start, end, shift)
    period, fmt = figures.period, Formatter(figures.plant, short_tons)
    if figures.covered[0] == figures.covered[1]:
        first_ts = Periods.of_folder(folder, figures.plant).first_ts
        raise InputError(
            f"{data}: no reading in {fmt.period(period.start, period.end)}; "
            f"it holds {fmt.period(first_ts, now['ts'])}"
        )
    out = out or Path(f"{handover.file_stem(period, fmt)}.html")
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


def handover_of(
    folder: "DataFolder", start: str | None = None, end: str | None = None, shift: str | None = None
) -> tuple["Figures", "LiveState", list["Entry"]]:
    """What a report is made of: the period's figures, the present state, and the notes."""
    from twin.core.readings import HANDOVER
    from twin.queries.figures import Figures
    from twin.queries.periods import Periods
    from twin.queries.plant_history import PlantHistory
    from twin.stores.book import Book

    if not (now := folder.status()["now"]):
        raise InputError(f"{folder.path}: no reading has arrived yet")
    periods = Periods.of_folder(folder, folder.plant(), now["ts"])
    period = periods.choose(periods.last_shift, start, end, shift)
    figures = Figures(PlantHistory.of_folder(folder), folder.series(), period, now["ts"])
    return figures, now, Book(folder).entries(HANDOVER, period.start, period.end)
