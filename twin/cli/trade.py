"""``twin suppliers``, ``twin stock``, ``twin certificate`` and ``twin month``."""

import math
from functools import partial
from pathlib import Path
from typing import Annotated

from twin.cli import options as opt
from twin.cli import tables
from twin.cli.app import app, err, print_json, say
from twin.cli.corrections import By, author, enter
from twin.cli.options import argument, option
from twin.cli.outputs import check_output, write_output
from twin.core.errors import InputError, unknown
from twin.render.formatter import Formatter, for_terminal
from twin.render.markup import Flagged

print_table = partial(tables.print_table, is_wide=True)


@app.command()
def suppliers(
    data: opt.Data,
    start: opt.From = None,
    end: opt.To = None,
    samples: Annotated[
        Path | None, option("--samples FILE", "Only write the measured samples, as CSV or xlsx.")
    ] = None,
    as_json: opt.Json = False,
) -> None:
    """Show each supplier's tonnes, residue share and margin.

    It covers all tickets, unless you give a period.
    """
    from twin.feeds.times import option_period
    from twin.queries import suppliers as queries
    from twin.render import trade
    from twin.render.table import workbook
    from twin.stores.folder import DataFolder

    folder = DataFolder(data)
    fmt, (start_ts, end_ts) = (
        for_terminal(folder.plant()),
        option_period(start, end, folder.plant().zone),
    )
    period = start_ts or 0.0, end_ts or math.inf
    if samples:
        check_output(samples, (".csv", ".xlsx"), ())
        table = trade.samples(queries.measured_samples(folder, *period), fmt)
        is_csv = samples.suffix.lower() == ".csv"
        write_output(samples, table.csv(fmt) if is_csv else workbook({"Samples": [table]}, fmt))
        err.print(f"Wrote {len(table.rows):,} of the measured samples to {samples}")
        return
    results = queries.suppliers(folder, *period)
    if as_json:
        print_json(results)
    elif not results["suppliers"]:
        say(trade.NO_TICKETS)
    else:
        print_table(trade.suppliers(results, fmt), fmt)
        due = [name for name, own in results["suppliers"].items() if own["is_sample_due"]]
        floor_t = results["floor_t"]
        floor = floor_t is not None and f"On the floor, estimated: {fmt.mass(1000 * floor_t, 0)}."
        said = trade.dirtiest(results), due and f"Samples due: {', '.join(due)}.", floor
        for line in filter(None, [*said, *results["warnings"]]):
            say(str(line))


@app.command()
def stock(
    data: opt.Data,
    product: Annotated[str | None, argument("PRODUCT", "List this product's bales.")] = None,
) -> None:
    """Show the bales that have not been shipped."""
    from twin.render import trade
    from twin.service.stock import Stock
    from twin.stores.folder import DataFolder

    own = Stock(DataFolder(data))
    fmt, by_product = for_terminal(own.plant), own.by_product()
    if product and product not in by_product:
        raise InputError(unknown("baled product", product, by_product))
    print_table(
        trade.bales(by_product[product], fmt) if product else trade.stock(by_product, fmt), fmt
    )


@app.command()
def certificate(
    shipment: Annotated[
        str, argument("SHIPMENT", "The shipment's number, or the id of its entry.")
    ],
    data: opt.Data,
    out: Annotated[
        Path | None, opt.out("the certificate here. Default: a file named after the shipment")
    ] = None,
    short_tons: opt.ShortTons = False,
) -> None:
    """Write a shipment's certificate as one HTML file."""
    from twin.queries.shipments import find_shipment, shipped
    from twin.render import trade
    from twin.service.stock import Stock
    from twin.stores.folder import DataFolder

    own = Stock(folder := DataFolder(data))
    found, fmt = find_shipment(own, shipment), Formatter(own.plant, short_tons)
    check_output(out := out or Path(trade.certificate_name(found)), (".html", ".htm"), ())
    newest_ts = folder.status()["newest_ts"] or found.ts
    write_output(out, trade.certificate(found, shipped(own, found), fmt, newest_ts).html())
    print(out)


@app.command()
def month(
    data: opt.Data,
    name: Annotated[
        str | None, argument("MONTH", "Such as 2026-03. Default: the month of the newest reading.")
    ] = None,
    out: Annotated[Path | None, opt.out("the report: a page (.html) or a workbook (.xlsx)")] = None,
    close: Annotated[
        bool, option("--close", "Close the month. Its report then no longer changes.")
    ] = False,
    revised: Annotated[
        bool,
        option("--revised", "Include the corrections that were made after the month was closed."),
    ] = False,
    by: By = None,
    short_tons: opt.ShortTons = False,
    as_json: opt.Json = False,
) -> None:
    """Show a month's mass balance and its figures by day, shift and crew, or close the month."""
    from twin.queries.month import Month
    from twin.render import month as render
    from twin.stores.folder import DataFolder

    if out:
        check_output(out, (".html", ".htm", ".xlsx"), ())
    own = Month(folder := DataFolder(data), name)
    if close:
        enter(folder, [own.close(author(by))], is_quiet=True)
        own = Month(folder, own.name)
    fmt = (
        Formatter(folder.plant(), short_tons) if out or short_tons else for_terminal(folder.plant())
    )
    shown = render.Shown.of(own, fmt, revised)
    if out:
        is_workbook = out.suffix.lower() == ".xlsx"
        write_output(out, shown.workbook() if is_workbook else shown.report().html())
    if as_json:
        closing = own.closing and {
            "entry": own.closing.id,
            "by": own.closing.by,
            "ts": own.closing.made_ts,
        }
        print_json(
            {
                **shown.results,
                "closed": closing,
                "revisions": len(shown.revisions.rows) if shown.revisions else 0,
            }
        )
    elif out:
        print(out)
    else:
        say(f"{own.period.name}. {shown.state}")
        for table in (render.balance(shown.results), *render.groups(shown.results, fmt)):
            if table.rows:
                say(table.title)
                print_table(table, fmt)
        for line in render.findings(shown.results, fmt):
            say(line.text if isinstance(line, Flagged) else line)
        if shown.revisions and shown.revisions.rows:
            say(shown.revisions.title)
            print_table(shown.revisions, fmt)
