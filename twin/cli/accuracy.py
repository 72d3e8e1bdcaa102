"""``twin accuracy``: the twin's score against the audits."""

import math

from twin.cli import options as opt
from twin.cli.app import app, out, print_json
from twin.cli.tables import print_table


@app.command()
def accuracy(
    data: opt.Data,
    shift: opt.Shift = None,
    start: opt.From = None,
    end: opt.To = None,
    as_json: opt.Json = False,
) -> None:
    """Show how well the twin predicted each product's audits.

    It covers all data, unless you give a period.
    """
    from twin.queries.accuracy import accuracy as results
    from twin.queries.figures import Figures
    from twin.queries.periods import Periods, ReportPeriod
    from twin.queries.plant_history import PlantHistory
    from twin.render import trust
    from twin.stores.folder import DataFolder

    folder = DataFolder(data)
    newest_ts, plant = folder.status()["newest_ts"], folder.plant()
    periods = Periods.of_folder(folder, plant, newest_ts)
    # A sample may be from before the first reading, or after the newest.
    period = periods.choose(lambda: ReportPeriod("All data", 0.0, math.inf), start, end, shift)
    periods.require_data(period)
    figures = Figures(PlantHistory.of_folder(folder), folder.series(), period, periods.newest_ts)
    if as_json:
        print_json(results(figures))
    elif (table := trust.scores(figures)).rows:
        print_table(table)
        out.print("\n".join([table.note, *trust.warnings(figures)]))
    else:
        out.print(table.empty)
