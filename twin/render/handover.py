"""The shift report and the bale ticket: pages to print, and the report's tables as CSV."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from functools import partial

from twin.core.bale import Bale
from twin.core.entries import Entry
from twin.core.status import AlarmStatus, LiveState
from twin.core.stop import STATE_OF
from twin.queries import trends
from twin.queries.figures import Figures
from twin.queries.flows import main_shares
from twin.queries.periods import ReportPeriod
from twin.queries.records import AlarmRecord
from twin.render import charts, downtime, instruments, quality
from twin.render.formatter import DASH, DOT, Formatter, between, counted, number, percent, span
from twin.render.markup import Flagged, Html, div
from twin.render.page import Page
from twin.render.table import Cell, Column, Table, estimated, measured

_ROWS_PRINTED = 40
_BASIS = (
    "Feed, machine states and weighed bales are measured where the plant has a sensor. Purity, "
    "recovery, grades, fuel classes, losses and money are the twin's estimates. An audited bale "
    "counts as its audit found it."
)
_NO_ASSAY = "The composition is an estimate by the plant's digital twin, not a laboratory analysis."
_AUDITED = (
    "The composition is that of a hand-sorted sample. Where the audit did not separate "
    "materials, their shares are the twin's estimates."
)
_TRENDS = "Dashed: the planned feed and the lowest grade. Band: the 90 % interval."


def money(figures: Figures) -> Table:
    account = figures.money
    rows = [("Sales", account["sales"]), ("Gate fees", account["gate_fees"])]
    rows += [(kind.capitalize(), -cost) for kind, cost in account["costs"].items() if cost]
    rows += [("Margin", account["margin"])]
    note = "Prices that the plant file leaves out are defaults, in US dollars."
    columns = "Item", estimated("Amount", "money")
    return Table(columns, rows, "Money", note=note if account["defaults"] else "")


_PRINTED = {
    "products": quality.products,
    "causes": downtime.causes,
    "stops": downtime.stops,
    "alarms": instruments.alarms,
    "losses": quality.losses,
    "audits": quality.audits,
    "money": money,
}


def csv_files(figures: Figures, fmt: Formatter, decimal_comma: bool = False) -> dict[str, bytes]:
    """By file name. Two tables are too long to print, and are only here."""
    tables = _PRINTED | {"machines": downtime.machines, "bales": quality.bales}
    return {f"{name}.csv": table(figures).csv(fmt, decimal_comma) for name, table in tables.items()}


def zipped_tables(figures: Figures, fmt: Formatter) -> bytes:
    with zipfile.ZipFile(archive := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as files:
        for name, content in csv_files(figures, fmt).items():
            files.writestr(name, content)
    return archive.getvalue()


def file_stem(period: ReportPeriod, fmt: Formatter) -> str:
    return f"report-{fmt.local(period.start):%Y-%m-%d-%H%M}"


def report(figures: Figures, fmt: Formatter, now: LiveState, notes: Sequence[Entry] = ()) -> Page:
    """``notes`` are the period's handover notes."""
    plant, period, (start, end) = figures.plant, figures.period, figures.covered
    subtitle = f"{fmt.period(period.start, period.end)} ({plant.timezone})"
    page = Page(f"{plant.title or plant.name}: {period.name}", subtitle)
    if (start, end) != (period.start, period.end):
        covered = f"Readings cover only {fmt.period(start, end)}."
        page.paragraph(Flagged(covered if end > start else "There is no reading in this period."))
    if figures.line.silent_s >= 60:
        silent = span(figures.line.silent_s)
        page.paragraph(Flagged(f"The feed was unknown for {silent}, and counts as none then."))
    off_grade = f"{number(figures.bales_off_grade)} of {number(figures.bales_made)}"
    tiles: dict[str, str | Flagged] = {
        "Fed": fmt.mass(figures.line.feed_kg),
        "Availability": percent(figures.oee.availability),
        "OEE": percent(figures.oee.oee),
        "Bales off grade": Flagged(off_grade) if figures.bales_off_grade else off_grade,
        "Margin": fmt.money(figures.money["margin"]),
    }
    page.tiles(tiles.items())
    if close := figures.close_bales:
        page.paragraph(
            f"Too close to call: {counted(close, 'bale')}, with a probability of 20 % or more of "
            "being on the other side of the lowest grade's limit. Each counts by its given grade."
        )
    page.note(_BASIS)
    if notes:
        page.table(notes_table(notes), fmt)
    if end > start:
        page.table(_shortened(open_matters(figures, fmt, now)), fmt)
    for table in _PRINTED.values():
        page.table(_shortened(table(figures)), fmt)
        if table is quality.products and end > start:
            page.svg(div("charts", _trends(figures, fmt)), _TRENDS)
    return page


def notes_table(notes: Sequence[Entry], title: str = "Supervisor's notes") -> Table:
    rows = ((note.made_ts or note.ts, note.by, str(note.value)) for note in notes)
    return Table([Column("Written", "time"), "By", "Note"], rows, title, "No note was written.")


def open_matters(figures: Figures, fmt: Formatter, now: LiveState) -> Table:
    """What was still wrong at the period's end, or is now."""
    is_over = figures.period.end < now["ts"]
    ts = figures.period.end if is_over else now["ts"]
    alarms, stands = _open_at(figures, ts - 0.001) if is_over else _open_now(now)
    alarmed = {alarm.about for alarm, _ in alarms if alarm.kind == "stop"}
    rows: list[list[Cell]] = [[a.ts, a.title, a.action, state.capitalize()] for a, state in alarms]
    rows += [
        [since, f"{fmt.plant.label(name)} is {state}", None, None]
        for name, state, since in stands
        if state in ("clogged", "down") and name not in alarmed
    ]
    columns = Column("Since", "time"), "What", "To do", "Alarm"
    verb = "was" if is_over else "is"
    calm = f"No alarm {verb} active, and no machine {verb} stopped."
    return Table(columns, rows, f"For the next shift, as of {fmt.time(ts)}", calm)


_Open = tuple[list[tuple[AlarmRecord, str]], list[tuple[str, str, float | None]]]
"""Alarms with their states, and machines with theirs and with the start of their stop."""


def _open_now(now: LiveState) -> _Open:
    def record(a: AlarmStatus) -> AlarmRecord:
        texts = a["source"], a["kind"], a["action"]
        return AlarmRecord(a["since"], a["priority"], a["title"], None, None, None, *texts)

    units = [(name, unit["state"], unit["stopped_since"]) for name, unit in now["units"].items()]
    return [(record(a), a["state"]) for a in now["alarms"] if a["state"] != "returned"], [*units]


def _open_at(figures: Figures, ts: float) -> _Open:
    alarms = figures.overlapping_alarms()
    stops = (s for s in figures.overlapping_stops() if s.end > ts)
    return (
        [(alarm, state) for alarm in alarms if (state := alarm.state_at(ts))],
        [(stop.machine, STATE_OF[stop.cause], stop.start) for stop in stops],
    )


def _shortened(table: Table) -> Table:
    if (more := len(table.rows) - _ROWS_PRINTED) <= 0:
        return table
    note = f"The CSV file has {counted(more, 'more row')}. {table.note}".strip()
    return Table(table.columns, table.rows[:_ROWS_PRINTED], table.title, note=note)


def _trends(figures: Figures, fmt: Formatter) -> Iterator[Html]:
    plant, feed = figures.plant, trends.feed_tph(figures, 240)
    small = partial(charts.trend, fmt, height_em=7, most_times=3)
    yield small(feed, name="Feed", limits={"Plan": figures.planned_tph})
    for product, spec in plant.products.items():
        if spec.targets:
            purity, name = trends.purity(figures, product), f"{plant.label(product)} purity"
            limits = {"Limit": spec.min_purity} if spec.min_purity else None
            yield small(purity, name=name, limits=limits, is_share=True)


def ticket_name(bale: Bale) -> str:
    return f"bale-{re.sub('[^A-Za-z0-9]+', '-', bale.lasting_id or bale.id)}.html"


def ticket(bale: Bale, fmt: Formatter) -> Page:
    plant, finished = fmt.plant, f"{fmt.day(bale.ts)}, {fmt.time(bale.ts)}"
    subtitle = f"{plant.title or plant.name}{DOT}{finished}"
    page = Page(f"Bale: {quality.bale_name(plant, bale)}", subtitle)
    grade = quality.bale_grade(plant, bale) or DASH
    if unsure := quality.bale_doubt(plant, bale):
        grade = grade._replace(text=unsure) if isinstance(grade, Flagged) else unsure
    mass = f"Mass, {'weighed' if bale.is_weighed else 'estimated'}", fmt.weight(bale.mass_kg)
    basis = quality.BY_AUDIT if bale.audit else "estimated"
    page.tiles([mass, (f"Purity, {basis}", percent(bale.purity)), (f"Grade, {basis}", grade)])
    if interval := bale.purity_interval:
        cause = " That is the sampling error." if bale.audit else ""
        page.paragraph(f"The 90 % interval of its purity is {between(*interval)} %.{cause}")
    if bale.filled:
        page.paragraph(f"Sorted on {fmt.period(*bale.filled)}.")
    if audit := bale.audit:
        found = measured("Sample", "weight"), measured("Purity found", "share")
        heads = Column("Taken", "time"), *found, estimated("The twin had estimated", "share")
        row = audit.ts, audit.sample_kg, bale.purity, audit.estimated_purity
        page.table(Table(heads, [row], "Audit"), fmt)
    shares = main_shares(bale.materials_kg, bale.mass_kg)
    rows = ((plant.material_label(material), share) for material, share in shares.items())
    columns = "Material", Column(f"Share, {basis}", "share")
    page.table(Table(columns, rows, "Content", "Its content is unknown."))
    page.note(f"Bale {bale.id}. {_AUDITED if bale.audit else _NO_ASSAY}")
    return page
