"""Whether a period's tonnes add up, from the weighbridge to the buyer, and if not, why."""

import math
from typing import Literal

from typing_extensions import TypedDict

from twin.core.measures import DAY_S
from twin.core.readings import STOCKTAKE
from twin.estimation.floor_stock import FloorStock
from twin.queries.figures import Figures
from twin.service.yard import USUAL_DAYS, Yard
from twin.stores.book import Book
from twin.stores.folder import DataFolder
from twin.stores.protocol import rows_of

# All assumed.
_BUNKERS_ERR = 0.2  # In a short month, it matters more than the scales do.
_SCALES_AGREE = 0.015  # Of the feed: what a belt scale in good order may be off by.
_SURE = 2.5  # Standard deviations.
_LEAST_DAYS = 7  # Of record before a period, for its opening stock on the floor.

SourceCode = Literal["tickets", "silent", "feed_scale", "floor", "weighbridge", "output"]


class StockResults(TypedDict):
    floor_t: float | None
    floor_is_counted: bool
    bunkers_t: float
    """With what waits in containers to be weighed out."""
    bales_t: float
    total_t: float


class LikelySource(TypedDict):
    code: SourceCode
    mass_t: float
    """Positive if mass seems to be lost there."""
    start: float
    end: float


class ProductBalance(TypedDict):
    opening_t: float
    made_t: float
    shipped_t: float
    closing_t: float
    is_weighed_out: bool
    """If not, a loose product is taken to have left as the twin estimates it was made."""


class MassBalance(TypedDict):
    """``unexplained_t`` is opening stock and received, less shipped, residue and closing stock."""

    opening: StockResults
    received_t: float | None
    fed_t: float
    shipped_t: float
    residue_t: float
    closing: StockResults
    unexplained_t: float | None
    tolerance_t: float
    closes: bool | None
    sources: list[LikelySource]
    """Largest first."""
    products: dict[str, ProductBalance]
    estimated: list[str]
    """Those of ``shipped_t`` and ``residue_t`` that hold estimated tonnes."""


def mass_balance(folder: DataFolder, figures: Figures) -> MassBalance:
    (start, end), plant, book = figures.covered, figures.plant, Book(folder)
    last = _floor(folder, book, end)
    has_past = (
        start - (first_ts := (figures.series.span("line") or (start,))[0]) >= _LEAST_DAYS * DAY_S
    )
    first = (_floor(folder, book, start) if has_past else None) or last
    products, bunkers_t = _products(figures, book, first_ts)
    opening = _stock(first, start, bunkers_t[0], sum(p["opening_t"] for p in products.values()))
    closing = _stock(last, end, bunkers_t[1], sum(p["closing_t"] for p in products.values()))
    fed_t, tickets = figures.line.feed_kg / 1000, book.tickets(start, end)
    out_t = {"shipped_t": 0.0, "residue_t": 0.0}
    estimated = set()
    for name, own in products.items():
        key = "residue_t" if plant.products[name].is_residue else "shipped_t"
        out_t[key] += own["shipped_t"]
        estimated |= {key} if own["shipped_t"] and not own["is_weighed_out"] else set()
    found: MassBalance = {
        "opening": opening,
        "received_t": None,
        "fed_t": fed_t,
        "shipped_t": out_t["shipped_t"],
        "residue_t": out_t["residue_t"],
        "closing": closing,
        "unexplained_t": None,
        "tolerance_t": _SCALES_AGREE * fed_t,
        "closes": None,
        "sources": [],
        "products": products,
        "estimated": sorted(estimated),
    }
    if last and tickets:
        found["received_t"] = received_t = sum(ticket.net_kg for ticket in tickets) / 1000
        change_t = closing["total_t"] - opening["total_t"]
        found["unexplained_t"] = unexplained_t = received_t - sum(out_t.values()) - change_t
        found["tolerance_t"] = fed_t * math.hypot(_SCALES_AGREE, _SURE * last.gain_sd)
        floor_t = received_t - fed_t - (closing["floor_t"] or 0.0) + (opening["floor_t"] or 0.0)
        found["sources"] = _sources(figures, last, found, floor_t, unexplained_t - floor_t)
        found["closes"] = abs(unexplained_t) <= found["tolerance_t"] and not found["sources"]
    return found


def _floor(folder: DataFolder, book: Book, ts: float) -> FloorStock | None:
    """From the days before a time, so that one period opens as the last one has closed."""
    until = max([ts, *(count.ts for count in book.entries(STOCKTAKE, ts, ts + DAY_S)[:1])])
    return Yard(folder, ts - USUAL_DAYS * DAY_S, until).floor


def _stock(floor: FloorStock | None, ts: float, bunkers_t: float, bales_t: float) -> StockResults:
    floor_t = floor.at(ts) / 1000 if floor else None
    return {
        "floor_t": floor_t,
        "floor_is_counted": bool(floor and any(abs(at - ts) <= DAY_S for at, _ in floor.counts)),
        "bunkers_t": bunkers_t,
        "bales_t": bales_t,
        "total_t": (floor_t or 0.0) + bunkers_t + bales_t,
    }


def _products(
    figures: Figures, book: Book, first_ts: float
) -> tuple[dict[str, ProductBalance], list[float]]:
    """Also the tonnes in bunkers and containers, at both ends."""
    series, (start, end) = figures.series, figures.covered
    before = {row["source"]: row["mass_kg"] for row in rows_of(series.sums("bale", None, start))}
    earlier_kg = book.shipped_kg(first_ts, start)
    shipped_kg = book.shipped_kg(start, figures.period.end)
    trucks = book.shipments(start - USUAL_DAYS * DAY_S, figures.period.end)
    found, bunkers_kg = dict[str, ProductBalance](), [0.0, 0.0]
    for name, made in figures.products.items():
        opening_kg, closing_kg, out_kg, made_kg = 0.0, 0.0, shipped_kg[name], made.mass_kg
        if figures.plant.products[name].bale_kg:
            opening_kg = float(before.get(name, 0.0)) - earlier_kg[name]
            made_kg = figures.totals("bale", name)["mass_kg"]
            closing_kg = opening_kg + made_kg - out_kg
            for side, ts in enumerate((start, end)):
                for row in rows_of(series.read("bunker", None, ts, name, last=1)):
                    bunkers_kg[side] += float(row["content_kg"])
        elif out_kg:
            times = [each.ts for each in trucks if any(lot.product == name for lot in each.lots)]
            for side, ts in enumerate((start, end)):
                since_ts = max((each for each in times if each < ts), default=ts)
                left = series.sums("product", since_ts, ts, source=name)
                is_gone = side and times[-1] >= end
                bunkers_kg[side] += 0.0 if is_gone else float(sum(left.get("mass_kg", ())))
        is_weighed_out = bool(out_kg or figures.plant.products[name].bale_kg)
        found[name] = {
            "opening_t": opening_kg / 1000,
            "made_t": made_kg / 1000,
            "shipped_t": (out_kg if is_weighed_out else made_kg) / 1000,
            "closing_t": closing_kg / 1000,
            "is_weighed_out": is_weighed_out,
        }
    return found, [kg / 1000 for kg in bunkers_kg]


def _sources(
    figures: Figures, floor: FloorStock, balance: MassBalance, floor_t: float, line_t: float
) -> list[LikelySource]:
    """``floor_t`` went missing before the feed scale, and ``line_t`` after it."""
    (start, end), line, found = figures.covered, figures.line, list[LikelySource]()

    def add(code: SourceCode, mass_t: float, span: tuple[float, float] = (start, end)) -> None:
        found.append({"code": code, "mass_t": mass_t, "start": span[0], "end": span[1]})

    for gap in (gap for gap in floor.gaps if gap.end > start and gap.start < end):
        span = max(gap.start, start), min(gap.end, end)
        missing_t = gap.mass_kg / 1000 * (span[1] - span[0]) / (gap.end - gap.start)
        add("tickets", -missing_t, span)
        floor_t += missing_t
    bunkers_t = balance["opening"]["bunkers_t"] + balance["closing"]["bunkers_t"]
    agree_t = _SCALES_AGREE * balance["fed_t"] + _BUNKERS_ERR * bunkers_t
    if abs(floor_t) > balance["tolerance_t"]:
        is_all_weighed = not balance["estimated"]
        is_counted = (
            balance["opening"]["floor_is_counted"] and balance["closing"]["floor_is_counted"]
        )
        is_confirmed = line_t / floor_t < -0.5  # What left the plant sides with the tickets.
        if 0 < floor_t < 2 * figures.unseen_s * balance["fed_t"] / max(line.feeding_s, 1.0):
            add("silent", floor_t)
        elif is_all_weighed and abs(line_t) <= agree_t:
            add("weighbridge" if is_counted or floor_t < 0 else "floor", floor_t)
        else:
            add("feed_scale" if is_confirmed or is_counted or floor_t < 0 else "floor", floor_t)
        line_t -= min(max(line_t, min(-floor_t, 0)), max(-floor_t, 0))
    elif line_t * floor_t < 0 and abs(line_t) > agree_t and abs(line_t + floor_t) < abs(line_t) / 2:
        add("feed_scale", -line_t)  # The floor alone leaves that open.
        line_t = 0.0
    if abs(line_t) > agree_t:
        add("output", line_t)
    return sorted(found, key=lambda source: -abs(source["mass_t"]))
