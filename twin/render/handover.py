"""The shift report and the bale ticket: pages to print, and the report's tables as CSV."""

import io
import zipfile
from collections import Counter
from html import escape

import numpy as np

from twin.queries.figures import Event, Figures, by_material
from twin.queries.periods import ReportPeriod
from twin.render import downtime, instruments, palette, quality, trends
from twin.render.formatter import DASH, DOT, Formatter, between, counted, number, percent, span
from twin.render.page import Flagged, Page
from twin.render.table import Column, Table, estimated
from twin.render.verdicts import Json

_ROWS_PRINTED = 40
_BASIS = (
    "Feed, machine states and weighed bales are measured where the plant has a sensor. Purity, "
    "recovery, grades, fuel classes, losses and money are the twin's estimates."
)


def money(figures: Figures) -> Table:
    accounts = figures.money
    rows = [
        ["Sales", accounts["sales"]],
        ["Gate fees", accounts["gate_fees"]],
        *([kind.capitalize(), -cost] for kind, cost in accounts["costs"].items() if cost),
        ["Margin", accounts["margin"]],
    ]
    note = "Prices that the plant file leaves out are defaults, in US dollars."
    columns = [Column("Item"), estimated("Amount", "money")]
    return Table(columns, rows, "Money", note=note if accounts["defaults"] else "")


def tables(figures: Figures) -> dict[str, Table]:
    """By the name of each one's file."""
    return {
        "products": quality.products(figures),
        "causes": downtime.causes(figures),
        "stops": downtime.stops(figures),
        "alarms": instruments.alarms(figures),
        "losses": quality.losses(figures),
        "audits": quality.audits(figures),
        "money": money(figures),
        "machines": downtime.machines(figures),
        "bales": quality.bales(figures),
    }


def file_stem(period: ReportPeriod, words: Formatter) -> str:
    return f"report-{words.local(period.start):%Y-%m-%d-%H%M}"


def zipped_tables(figures: Figures, words: Formatter) -> bytes:
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as files:
        for name, table in tables(figures).items():
            files.writestr(f"{name}.csv", table.csv(words))
    return archive.getvalue()


def report(figures: Figures, words: Formatter, now: Json) -> Page:
    """``now`` is the present state. It is told if the period reaches up to it."""
    plant, period, (start, end) = figures.plant, figures.period, figures.covered
    subtitle = f"{words.period(period.start, period.end)} ({plant.timezone})"
    page = Page(f"{plant.title or plant.name}: {period.name}", subtitle)
    if (start, end) != (period.start, period.end):
        covered = f"Readings cover only {words.period(start, end)}."
        page.paragraph(Flagged(covered if end > start else "There is no reading in this period."))
    if figures.line["silent_s"] >= 60:
        silent = span(figures.line["silent_s"])
        page.paragraph(Flagged(f"The feed was unknown for {silent}, and counts as none then."))
    made = figures.products.values()
    off = sum(product["bales_off_grade"] for product in made)
    of_all = f"{number(off)} of {number(sum(product['bales'] for product in made))}"
    page.tiles(
        [
            ("Fed", words.mass(figures.line["feed_kg"])),
            ("Availability", percent(figures.oee.availability)),
            ("OEE", percent(figures.oee.oee)),
            ("Bales off grade", Flagged(of_all) if off else of_all),
            ("Margin", words.money(figures.money["margin"])),
        ]
    )
    if close := quality.close_bales(figures):
        page.paragraph(
            f"Too close to call: {counted(close, 'bale')}, with one chance in five or more of "
            "being on the other side of the lowest grade's limit. Each counts by its estimate."
        )
    page.note(_BASIS)
    if period.start <= now["ts"] <= period.end:
        _add(page, _open_matters(words, now), words)
    for name, table in tables(figures).items():
        if name not in ("machines", "bales"):
            _add(page, table, words)
        if name == "products" and end > start:
            caption = "Dashed: the planned feed and the lowest grade. Band: the 90 % interval."
            page.svg(_trends(figures, words), caption)
    return page


def _open_matters(words: Formatter, now: Json) -> Table:
    alarms = [alarm for alarm in now.get("alarms", []) if alarm["state"] != "returned"]
    rows = [[a["since"], a["title"], a["action"], a["state"].capitalize()] for a in alarms]
    alarmed = {alarm["source"] for alarm in alarms if alarm["kind"] == "stop"}
    rows += [
        [unit["stopped_since"], f"{words.plant.label(name)} is {unit['state']}", None, None]
        for name, unit in now["units"].items()
        if unit["state"] in ("clogged", "down") and name not in alarmed
    ]
    columns = [Column("Since", "time"), Column("What"), Column("To do"), Column("Alarm")]
    title = f"For the next shift, as of {words.time(now['ts'])}"
    return Table(columns, rows, title, "No alarm is active, and no machine is stopped.")


def _add(page: Page, table: Table, words: Formatter) -> None:
    more = len(table.rows) - _ROWS_PRINTED
    note = f"The CSV file has {counted(more, 'more row')}. {table.note}" if more > 0 else table.note
    page.table(
        Table(table.columns, table.rows[:_ROWS_PRINTED], table.title, table.empty, note), words
    )


def _trends(figures: Figures, words: Formatter) -> str:
    """Small plots in rows of three: the feed, and each product's purity."""
    plant, feed = figures.plant, trends.feed_tph(figures, 240)
    top_tph = 1.1 * float(np.nanmax([*feed.value, plant.feed.rate_tph, 1e-3]))
    plots = [
        ("Feed", f"0{DASH}{words.rate(top_tph, 0)}", feed, (0.0, top_tph), plant.feed.rate_tph)
    ]
    for name, spec in plant.products.items():
        if spec.targets:
            trend, limit = trends.quality(figures, name), spec.min_purity or np.nan
            low, high = scale = trends.extent(trend, limit)
            said = f"{100 * low:.0f}{DASH}{percent(min(high, 1), 0)}"
            plots.append((f"{plant.label(name)[:24]} purity", said, trend, scale, limit))
    start, end = figures.covered
    when, parts = words.time if end - start < 86_400 else words.moment, []
    for count, (title, said, trend, scale, limit) in enumerate(plots):
        x, y = 345 * (count % 3), 125 * (count // 3)
        grey = f'fill="{palette.MUTED}" font-size="12"'
        parts += [
            f'<text x="{x}" y="{y + 16}" font-weight="600">{escape(title)}</text>',
            f'<text x="{x + 320}" y="{y + 16}" text-anchor="end" {grey}>{escape(said)}</text>',
            f'<rect x="{x}" y="{y + 23}" width="320" height="76" fill="{palette.PANEL}"/>',
            trends.sparkline(trend, scale, limit, f'x="{x}" y="{y + 23}" width="320" height="76"'),
            f'<text x="{x}" y="{y + 113}" {grey}>{when(start)}</text>',
            f'<text x="{x + 320}" y="{y + 113}" text-anchor="end" {grey}>{when(end)}</text>',
        ]
    height = 125 * -(-len(plots) // 3)
    return (
        f'<svg viewBox="0 0 1010 {height}" width="1080" font-size="14" fill="{palette.INK}" '
        f'role="img" aria-label="Trends">{"".join(parts)}</svg>'
    )


def ticket(bale: Event, words: Formatter) -> Page:
    plant = words.plant
    finished = f"{words.day(bale['ts'])}, {words.time(bale['ts'])}"
    page = Page(
        f"Bale: {quality.bale_name(plant, bale)}", f"{plant.title or plant.name}{DOT}{finished}"
    )
    said = quality.bale_grade(plant, bale) or DASH
    if unsure := quality.bale_doubt(plant, bale):
        said = said._replace(text=unsure) if isinstance(said, Flagged) else unsure
    page.tiles(
        [
            (
                f"Mass, {'weighed' if bale['weighed'] else 'estimated'}",
                words.weight(bale["mass_kg"]),
            ),
            ("Purity, estimated", percent(bale.get("purity"))),
            ("Grade, estimated", said),
        ]
    )
    if "purity" in bale:
        interval = between(bale["purity_low"], bale["purity_high"])
        page.paragraph(f"Its purity lies within {interval} %, nine times in ten.")
    if "filled_from" in bale:
        page.paragraph(f"Sorted on {words.period(bale['filled_from'], bale['filled_until'])}.")
    page.table(
        ["Material", "Share, estimated"],
        (
            [plant.material_label(material), percent(kg / bale["mass_kg"])]
            for material, kg in Counter(by_material(bale)).most_common()
            if kg >= 0.0005 * bale["mass_kg"]
        ),
    )
    page.note(f"Bale {bale['id']}. The make-up comes from the plant's twin. It is no assay.")
    return page
