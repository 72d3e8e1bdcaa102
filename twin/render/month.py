"""A month as tables, as a report to print, and as a workbook."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from twin.queries.mass_balance import LikelySource, MassBalance
from twin.queries.month import GroupResults, Month, MonthResults, Performance
from twin.queries.trends import Trend
from twin.render import charts
from twin.render.entries import when
from twin.render.formatter import DASH, Formatter, number, percent
from twin.render.markup import Flagged, Html, div
from twin.render.page import Page
from twin.render.table import INTERVAL, Cell, Column, Table, estimated, measured, workbook

_PERFORMANCE = (
    Column("Fed", "mass", 1, basis="measured"),
    estimated("Margin", "money"),
    Column("Margin", "price", basis="estimated"),
    estimated("Purity", "share"),
    estimated("Recovery", "share"),
    measured("Stops", "number"),
    measured("Without feed", "span"),
)
_TOGETHER = "Purity and recovery are of all products together. Stops are faults that cost feed."
_BEYOND = (
    "Each figure minus the month's average result for waste of the same composition. "
    "An interval that includes 0 shows no difference."
)
_LEAST_DAYS = 7
_DONE = {"zeroed": "scale zeroed", "overhauled": "overhauled"}


def verdict(fmt: Formatter, balance: MassBalance) -> str | Flagged:
    if (unexplained_t := balance["unexplained_t"]) is None:
        return Flagged("No ticket is from this month, so there is no balance. Import the tickets.")
    share = percent(unexplained_t / balance["fed_t"] if balance["fed_t"] else None)
    share = share.replace("-", "\u2212")
    gap = f"{fmt.mass(1000 * unexplained_t)} is unexplained ({share} of the feed)"
    allowed = f"The tolerance is \u00b1{fmt.mass(1000 * balance['tolerance_t'])}."
    if balance["closes"]:
        return f"The balance closes: {gap}. {allowed}"
    is_within = abs(unexplained_t) <= balance["tolerance_t"]
    lead = (
        "The totals agree, but the checks between them do not"
        if is_within
        else "The balance does not close"
    )
    return Flagged(f"{lead}: {gap}. {allowed}")


def likely_source(fmt: Formatter, balance: MassBalance, source: LikelySource) -> str:
    mass_t, fed_t = source["mass_t"], balance["fed_t"]
    mass, more = fmt.mass(1000 * abs(mass_t), 0), "more" if mass_t > 0 else "less"
    off = percent(abs(mass_t) / max(fed_t + mass_t, 1e-9))
    days = " to ".join(dict.fromkeys(map(fmt.day, (source["start"], source["end"] - 1))))
    return {
        "tickets": f"Tickets for about {mass} seem to be missing: {days}. Import them.",
        "silent": f"The feed scale was silent for a time, in which about {mass} may have been fed.",
        "feed_scale": f"The feed scale seems to read {off} {'low' if mass_t > 0 else 'high'} "
        f"({mass}). Check it, and rescale its readings.",
        "floor": f"The feed scale seems to read {off} low ({mass}), unless the stock on the floor "
        "has grown by as much. A stocktake of the tipping floor shows which.",
        "weighbridge": f"The tickets have {mass} {more} than both the feed scale and what left the "
        "plant. Check the weighbridge, and look for missing or doubled tickets.",
        "output": f"{mass} {more} was fed than was baled or weighed out. Look for "
        + (
            "missing outbound tickets, or lost moisture."
            if mass_t > 0
            else "doubled shipments or bales."
        ),
    }[source["code"]]


def _balance_rows(balance: MassBalance) -> Iterator[tuple[str, float | None, str]]:
    def stock(name: str, key: str) -> Iterator[tuple[str, float | None, str]]:
        own = balance["opening"] if key == "opening" else balance["closing"]
        yield (
            f"{name} on the floor",
            own["floor_t"],
            "counted" if own["floor_is_counted"] else "estimated",
        )
        yield f"{name} in bunkers", own["bunkers_t"], "estimated"
        yield f"{name} of bales", own["bales_t"], "made \u2212 shipped"

    def basis(key: str) -> str:
        return "estimated, wholly or in part" if key in balance["estimated"] else "as entered"

    yield from stock("Opening stock", "opening")
    yield "Received", balance["received_t"], "measured"
    yield "Shipped", balance["shipped_t"], basis("shipped_t")
    yield "Residue", balance["residue_t"], basis("residue_t")
    yield from stock("Closing stock", "closing")
    yield "Unexplained", balance["unexplained_t"], "the difference"
    yield "Fed, as a check", balance["fed_t"], "measured"


def _kg(tonnes: float | None) -> float | None:
    return None if tonnes is None else 1000 * tonnes


def balance(results: MonthResults) -> Table:
    rows = ((name, _kg(tonnes), basis) for name, tonnes, basis in _balance_rows(results["balance"]))
    return Table(["Item", Column("Mass", "mass", 1), "Basis"], rows, "Balance")


def products(results: MonthResults) -> Table:
    def row(name: str) -> list[Cell]:
        made, own = results["products"][name], results["balance"]["products"][name]
        masses = own["opening_t"], own["made_t"], own["shipped_t"], own["closing_t"]
        remark = None if own["is_weighed_out"] else "shipped mass is estimated"
        return [
            made["label"],
            *map(_kg, masses),
            made["purity"],
            made["recovery"],
            made["value"],
            remark,
        ]

    masses = (
        Column(name, "mass", 1) for name in ("Opening bales", "Made", "Shipped", "Closing bales")
    )
    quality = (
        estimated("Purity", "share"),
        estimated("Recovery", "share"),
        estimated("Value", "money"),
    )
    return Table(
        ["Product", *masses, *quality, "Remark"], map(row, results["products"]), "Products"
    )


def _performance(own: Performance) -> list[Cell]:
    money = own["margin"], own["margin_per_t"]
    return [
        1000 * own["fed_t"],
        *money,
        own["purity"],
        own["recovery"],
        own["stops"],
        own["stopped_s"],
    ]


def total(results: MonthResults) -> Table:
    row = results["month"], *_performance(results["total"])
    return Table(["Month", *_PERFORMANCE], [row], "In all", note=_TOGETHER)


def days(results: MonthResults) -> Table:
    rows = ([day["name"], *_performance(day)] for day in results["days"])
    return Table(["Day", *_PERFORMANCE], rows, "By day", note=_TOGETHER)


def each_shift(results: MonthResults) -> Table:
    rows = ([s["start"], s["name"], s["crew"], *_performance(s)] for s in results["shifts"])
    columns = Column("Start", "time"), "Shift", "Crew", *_PERFORMANCE
    return Table(columns, rows, "Each shift", note=_TOGETHER)


def groups(results: MonthResults, fmt: Formatter) -> Iterator[Table]:
    """By shift and by crew, as they did. Then the crews with their waste allowed for."""
    for heading, own in ("Shift", results["by_shift"]), ("Crew", results["by_crew"]):
        rows = ([group["name"], group["shifts"], *_performance(group)] for group in own)
        columns = heading, Column("Shifts", "number"), *_PERFORMANCE
        empty = "The plant file's calendar names no crews."
        yield Table(columns, rows, f"By {heading.lower()}", empty, _TOGETHER)
    heading, own = (
        ("Crew", results["by_crew"]) if results["by_crew"] else ("Shift", results["by_shift"])
    )

    def row(group: GroupResults) -> Iterator[Cell]:
        yield group["name"]
        for key, (value, *ends) in group["beyond_waste"].items():
            factor = fmt.ton_kg / 1000 if key == "margin_per_t" else 100
            yield value if value is None or key == "margin_per_t" else factor * value
            yield " to ".join(number(factor * end, 1) for end in ends if end is not None) or None

    points = (Column(name, "number", 1, "points", "estimated") for name in ("Purity", "Recovery"))
    compared = (c for each in (_PERFORMANCE[2], *points) for c in (each, INTERVAL))
    title = f"{heading}s, adjusted for waste composition"
    yield Table([heading, *compared], (list(row(group)) for group in own), title, note=_BEYOND)


def maintenance(results: MonthResults) -> Table:
    done = results["maintenance"]
    rows: list[list[Cell]] = [[e["ts"], e["label"], _DONE[e["kind"]]] for e in done]
    return Table([Column("Time", "time"), "Of", "What"], rows, "Maintenance", "None was logged.")


def revisions(closed: MonthResults, now: MonthResults, fmt: Formatter) -> Table:
    """Each figure that no longer reads as it did."""

    def read(results: MonthResults) -> dict[tuple[str, str, str], Cell]:
        return {
            (table.title, str(row[0]), heading): cell
            for table in (
                balance(results),
                total(results),
                products(results),
                days(results),
                *groups(results, fmt),
            )
            for row in table.cells(fmt)
            for heading, cell in zip(table.headings(fmt)[1:], row[1:], strict=True)
            if heading != INTERVAL.name
        }

    was, revised = read(closed), read(now)
    rows: list[list[Cell]] = [
        [*key, was.get(key), revised.get(key)]
        for key in was | revised
        if was.get(key, DASH) != revised.get(key, DASH)
    ]
    columns = "Table", "Row", "Figure", Column("As closed", "number"), Column("Revised", "number")
    return Table(
        columns, rows, "Revisions since the closing", "None. The data still give the same figures."
    )


def trends(results: MonthResults, fmt: Formatter, height_em: int = 9) -> Iterator[Html]:
    """By day. While the month is young, by shift."""
    is_young = len(results["days"]) < _LEAST_DAYS
    spans = [s for s in results["shifts" if is_young else "days"] if s["fed_t"] or s["stopped_s"]]
    if len(spans) < 2:
        return
    ts = np.array([span["start"] for span in spans]) + (0 if is_young else 43_200)
    events = [(e["ts"], f"{e['label']}: {_DONE[e['kind']]}") for e in results["maintenance"]]
    draw = partial(charts.trend, fmt, height_em=height_em, most_times=5, events=events)

    def of(values: list[float | None]) -> Trend:
        return Trend(ts, np.array(values, float))

    margins = of([fmt.per_ton(day["margin_per_t"]) for day in spans])
    yield draw(margins, name=f"Margin, {results['currency']}/{fmt.ton}", is_rate=False)
    yield draw(of([day["purity"] for day in spans]), name="Purity", is_share=True)
    yield draw(of([day["recovery"] for day in spans]), name="Recovery", is_share=True)
    stopped = of([day["stopped_s"] / 60 for day in spans])
    yield draw(stopped, name="Without feed, min", is_rate=False)


def key_figures(results: MonthResults, fmt: Formatter) -> dict[str, str]:
    whole, own = results["total"], results["balance"]
    masses = {
        "Received, measured": own["received_t"],
        "Shipped" + ", partly estimated" * ("shipped_t" in own["estimated"]): own["shipped_t"],
        "Residue" + ", estimated" * ("residue_t" in own["estimated"]): own["residue_t"],
        "Unexplained": own["unexplained_t"],
    }
    return {name: DASH if t is None else fmt.mass(1000 * t) for name, t in masses.items()} | {
        "Margin, estimated": fmt.money(whole["margin"]),
        "Purity, estimated": percent(whole["purity"]),
        "Recovery, estimated": percent(whole["recovery"]),
    }


def findings(results: MonthResults, fmt: Formatter) -> list[str | Flagged]:
    own = results["balance"]
    sources = (f"Likely source: {likely_source(fmt, own, each)}" for each in own["sources"])
    return [verdict(fmt, own), *map(Flagged, sources)]


class Shown(NamedTuple):
    """A month as people get it. A closed one has the figures of its closing, unless asked."""

    results: MonthResults
    fmt: Formatter
    state: str
    revisions: Table | None

    @classmethod
    def of(cls, month: Month, fmt: Formatter, is_revised: bool = False) -> Self:
        closed, closing, said = month.closed, month.closing, "Open: its figures may still change."
        is_revised &= month.has_readings
        results = closed if closed and not is_revised else month.results
        if closing:
            when_ts = closing.made_ts or closing.ts
            act = f"closed on {when(fmt, when_ts)} by {closing.by} (entry {closing.id})"
            said = f"As revised since it was {act}." if is_revised else f"As {act}."
        if results["covered"] != [results["start"], results["end"]]:
            said += f" Readings cover {fmt.period(*results['covered'])}."
        changes = revisions(closed, month.results, fmt) if closed and month.has_readings else None
        return cls(results, fmt, said, changes)

    def report(self) -> Page:
        results, fmt = self.results, self.fmt
        page = Page(f"{fmt.plant.title or fmt.plant.name}: {results['total']['name']}", self.state)
        page.tiles(key_figures(results, fmt).items())
        for finding in findings(results, fmt):
            page.paragraph(finding)
        page.table(balance(results), fmt)
        page.table(products(results), fmt)
        if drawn := list(trends(results, fmt, 7)):
            page.heading("Trends")
            page.svg(div("charts pairs", drawn))
        tables = *groups(results, fmt), days(results), maintenance(results), self.revisions
        for table in filter(None, tables):
            page.table(table, fmt)
        return page

    def workbook(self) -> bytes:
        results, fmt = self.results, self.fmt
        lines = ([each] for each in (self.state, *findings(results, fmt)))
        head = Table([fmt.plant.title or fmt.plant.name], lines, results["total"]["name"])
        sheets = {
            "Balance": [head, balance(results), total(results)],
            "Products": [products(results)],
            "Days": [days(results)],
            "Shifts": [each_shift(results)],
            "Crews": list(groups(results, fmt)),
            "Maintenance": [maintenance(results)],
        }
        return workbook(sheets | ({"Revisions": [self.revisions]} if self.revisions else {}), fmt)
