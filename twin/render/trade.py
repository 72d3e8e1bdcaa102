"""Suppliers, samples, stock and shipments as tables, and a shipment's certificate."""

import re
from collections.abc import Iterable, Sequence

from twin.core.bale import Bale, bale_number
from twin.core.book import Shipment, Ticket
from twin.core.entries import Entry
from twin.queries.records import AuditRecord
from twin.queries.shipments import ShippedProduct
from twin.queries.suppliers import SupplierResults, SuppliersResults
from twin.render import quality
from twin.render.entries import source_name, when
from twin.render.formatter import DASH, DOT, Formatter, between, counted, number, percent
from twin.render.markup import Flagged
from twin.render.page import Page
from twin.render.table import (
    INTERVAL,
    Cell,
    Column,
    Table,
    estimated,
    measured,
    newest_note,
    numbers,
)
from twin.render.verdicts import OFF_GRADE, grade_name, grade_with_doubt

NO_TICKETS = "No ticket is from this period. Import the weighbridge's export."

_SURE = 0.8  # The chance from which the dirtiest supplier is named.
_LEAST_SHARE = 0.0005
_BASES = {
    "line and samples": "The line and samples",
    "line": "The line",
    "samples": "Samples",
    "assumed": "No data yet",
}


def suppliers(results: SuppliersResults, fmt: Formatter) -> Table:
    def row(name: str, own: SupplierResults) -> list[Cell]:
        margins = (number(fmt.per_ton(own[end])) for end in ("margin_low", "margin_high"))
        residue = own["residue_share"], between(own["residue_low"], own["residue_high"])
        found: list[Cell] = [*residue, own["margin_per_t"], " to ".join(margins)]
        found = [None] * 4 if own["basis"] == "assumed" else found
        return [name, own["loads"], 1000 * own["mass_t"], *found, _BASES[own["basis"]]]

    came = measured("Loads", "number"), Column("Received", "mass", 1, basis="measured")
    margin = Column("Margin", "price", 0, basis="estimated")
    columns = (
        "Supplier",
        *came,
        estimated("Residue", "share"),
        INTERVAL,
        margin,
        INTERVAL,
        "Based on",
    )
    rows = (row(*each) for each in results["suppliers"].items())
    return Table(columns, rows, "Suppliers", NO_TICKETS)


def dirtiest(results: SuppliersResults) -> str | None:
    found = results["suppliers"]
    if len(found) < 2 or all(own["basis"] == "assumed" for own in found.values()):
        return None
    name = max(found, key=lambda name: found[name]["dirtiest_chance"])
    chance = percent(min(found[name]["dirtiest_chance"], 0.99), 0)
    if found[name]["dirtiest_chance"] >= _SURE:
        return f"{name} gives the most residue a tonne (probability {chance})."
    return f"No supplier is clearly the dirtiest. The likeliest is {name} (probability {chance})."


def mix(results: SuppliersResults, fmt: Formatter, supplier: str) -> Table:
    own = results["suppliers"][supplier]
    shares, low, high = own["composition"], own["composition_low"], own["composition_high"]
    rows: list[list[Cell]] = [
        [fmt.plant.material_label(m), shares[m], between(low[m], high[m])]
        for m in sorted(shares, key=lambda material: -shares[material])
        if own["basis"] != "assumed"
    ]
    columns = "Material", estimated("Share", "share"), INTERVAL
    return Table(
        columns, rows, f"What {supplier} brings", "There is no line data or sample for it yet."
    )


def sampling(results: SuppliersResults, fmt: Formatter) -> Table:
    every_t = fmt.plant.weighbridge.sample_every_t
    rows: list[list[Cell]] = [
        [
            name,
            own["samples"],
            1000 * own["since_sample_t"],
            Flagged("Due") if own["is_sample_due"] else None,
        ]
        for name, own in results["suppliers"].items()
    ]
    since = Column("Received since last sample", "mass", 1, basis="measured")
    rule = (
        f"One sample per {fmt.mass(1000 * every_t, 0)}."
        if every_t
        else "The plant file sets no rule."
    )
    return Table(
        ["Supplier", measured("Samples", "number"), since, "Next"],
        rows,
        "Sampling",
        NO_TICKETS,
        rule,
    )


def feed_now(results: SuppliersResults) -> str | None:
    shares = sorted(
        (results["feed"] or {"suppliers": {}})["suppliers"].items(), key=lambda s: -s[1]
    )
    return (
        ", ".join(f"{name} {percent(share, 0)}" for name, share in shares[:3] if share >= 0.05)
        or None
    )


def tickets(found: Sequence[Ticket], last: int) -> Table:
    rows = [[t.ts, t.number, t.supplier, t.net_kg] for t in found[::-1][:last]]
    columns = Column("Time", "time"), "Ticket", "Supplier", measured("Net", "mass")
    return Table(columns, rows, "Tickets", NO_TICKETS, newest_note(rows, last))


def samples(found: Sequence[tuple[Entry, str | None]], fmt: Formatter) -> Table:
    """Only what was weighed. A class that was not sorted apart stays empty."""
    plant = fmt.plant
    sorted_kg = [entry.value if isinstance(entry.value, dict) else {} for entry, _ in found]
    classes = list(dict.fromkeys(key for own in sorted_kg for key in own))
    rows = (
        [
            e.ts,
            source_name(plant, e.source),
            supplier,
            e.ref,
            e.id,
            e.by,
            sum(kg.values()),
            *map(kg.get, classes),
        ]
        for (e, supplier), kg in zip(found, sorted_kg, strict=True)
    )
    texts = "Stream", "Supplier", "Ticket or bale", "Entry", "Entered by"
    masses = (measured(name, "weight") for name in ("Sample", *map(plant.material_label, classes)))
    return Table([Column("Taken", "time"), *texts, *masses], rows, "Measured samples")


def stock(by_product: dict[str, list[Bale]], fmt: Formatter) -> Table:
    def row(product: str, bales: list[Bale]) -> list[Cell]:
        grades = [
            grade_name(b.grade) if b.grade else OFF_GRADE
            for b in bales
            if b.materials_kg and (b.grade or not b.in_grade)
        ]
        by_grade = DOT.join(f"{name}: {grades.count(name):,}" for name in sorted({*grades}))
        mass_kg, oldest = sum(bale.mass_kg for bale in bales), bales[0].ts if bales else None
        return [fmt.plant.label(product), len(bales), mass_kg, oldest, by_grade or None]

    columns = Column("Bales", "number"), Column("Mass", "mass", 1), Column("Oldest", "time")
    rows = (row(*each) for each in by_product.items())
    return Table(
        ["Product", *columns, estimated("Grades")], rows, "Bales in stock", "No product is baled."
    )


def bale_choice(fmt: Formatter, bale: Bale) -> str:
    """In a list of one product's bales. The time tells apart those whose numbers repeat."""
    return f"#{bale_number(bale.id)}{DOT}{fmt.moment(bale.ts)}"


def bales(found: Iterable[Bale], fmt: Formatter, with_ids: bool = True) -> Table:
    """A certificate has the ids. A page has the names that the other pages use."""

    def row(bale: Bale) -> list[Cell]:
        mass = bale.mass_kg, "weighed" if bale.is_weighed else "estimated"
        interval = between(*bale.purity_interval) if bale.purity_interval else None
        basis = None if bale.purity is None else quality.BY_AUDIT if bale.audit else "estimated"
        grade = quality.bale_grade(fmt.plant, bale)
        names = (bale.lasting_id, bale.id) if with_ids else (quality.bale_name(fmt.plant, bale),)
        return [*names, bale.ts, *mass, bale.purity, interval, basis, grade]

    mass = Column("Finished", "time"), Column("Mass", "weight"), "Mass is"
    columns: tuple[Column | str, ...] = (
        *numbers("Bale", *["Label"] * with_ids),  # Like numbers, they stay on one line.
        *mass,
        Column("Purity", "share"),
        INTERVAL,
        "Purity is",
        "Grade",
    )
    return Table(columns, map(row, found), "Bales")


def shipment_name(fmt: Formatter, shipment: Shipment) -> str:
    return f"{shipment.number or shipment.id}{DOT}{shipment.buyer}{DOT}{fmt.moment(shipment.ts)}"


def shipments(found: Sequence[Shipment], fmt: Formatter, last: int) -> Table:
    def row(own: Shipment) -> list[Cell]:
        products = ", ".join(map(fmt.plant.label, dict.fromkeys(lot.product for lot in own.lots)))
        return [
            own.ts,
            own.number,
            own.buyer,
            products,
            len(own.bales) or None,
            own.mass_kg,
            own.id,
        ]

    rows = list(map(row, found[::-1][:last]))
    load = "Product", Column("Bales", "number"), Column("Mass", "mass")
    columns = Column("Left", "time"), "Number", "Buyer", *load, "Entry"
    return Table(columns, rows, "Shipments", "None in this period.", newest_note(rows, last))


def certificate_name(shipment: Shipment) -> str:
    number = re.sub("[^A-Za-z0-9]+", "-", shipment.number or "").strip("-")
    return f"certificate-{number or shipment.id}.html"


def certificate(
    shipment: Shipment, parts: Sequence[ShippedProduct], fmt: Formatter, ts: float
) -> Page:
    """``ts`` is the time of the newest reading."""
    plant = fmt.plant
    parties = f"From {plant.title or plant.name} to {shipment.buyer}"
    page = Page(
        f"Certificate of shipment {shipment.number or shipment.id}",
        f"{parties}{DOT}{when(fmt, shipment.ts)} ({plant.timezone})",
    )
    for part in parts:
        page.heading(plant.label(part.product))
        is_audited = bool(part.bales) and all(bale.audit for bale in part.bales)
        basis = quality.BY_AUDIT if is_audited else "estimated"
        page.tiles(_tiles(part, fmt, basis).items())
        if unknown_kg := part.content.unknown_kg + sum(lot.mass_kg for lot in part.lots):
            said = f"The content of {fmt.mass(unknown_kg, 2)} is unknown, and is not certified."
            if gone := ", ".join(lot.bale for lot in part.lots if lot.bale):
                said += f" The record no longer has these bales: {gone}."
            page.paragraph(Flagged(said))
        if part.bales:
            for table in _composition(part, fmt, basis), bales(part.bales, fmt), _audits(part):
                page.table(table, fmt, 3)
    page.note(
        f"Entry {shipment.id}. Based on the data as of {when(fmt, ts)}. "
        "A later audit may revise an estimate."
    )
    return page


def _tiles(part: ShippedProduct, fmt: Formatter, basis: str) -> dict[str, str]:
    product, own, lots, held, _ = part
    mass_kg = sum(bale.mass_kg for bale in own) + sum(lot.mass_kg for lot in lots)
    is_weighed = {bale.is_weighed for bale in own}
    weighed = "partly weighed" if len(is_weighed) > 1 else "weighed" if True in is_weighed else None
    purity, low, high = held.output.purity
    return {
        f"Mass, {weighed or ('estimated' if own else 'as entered')}": fmt.mass(mass_kg, 2),
        "Bales": number(len(own) + sum(bool(lot.bale) for lot in lots) or None),
        f"Purity, {basis}": percent(purity),
        "90 % interval": DASH if low is None else f"{between(low, high)} %",
        f"Grade, {basis}": (own and grade_with_doubt(fmt.plant.products[product], held.output))
        or DASH,
    }


def _composition(part: ShippedProduct, fmt: Formatter, basis: str) -> Table:
    rows: list[list[Cell]] = [
        [fmt.plant.material_label(material), share, between(low, high)]
        for material, (share, low, high) in part.content.shares.items()
        if (share or 0) >= _LEAST_SHARE
    ]
    audited = sum(bool(bale.audit) for bale in part.bales)
    note = (
        "The twin estimates it from the line's sensors and audits. It is not a laboratory analysis."
    )
    if audited:
        rest = " The rest is estimated, not a laboratory analysis." * (audited < len(part.bales))
        note = f"Measured by a sorted sample: {counted(audited, 'bale')}.{rest}"
    columns = "Material", Column(f"Share, {basis}", "share"), INTERVAL
    return Table(columns, rows, "Composition", "It is unknown.", note)


def _audits(part: ShippedProduct) -> Table:
    ids = {bale.id for bale in part.bales if bale.audit}

    def row(audit: AuditRecord) -> list[Cell]:
        bale = f"Bale {audit.bale}" + ", of this load" * (audit.bale in ids)
        return [audit.ts, bale if audit.bale else "The belt", audit.sample_kg, audit.purity]

    found = Column("Sample, measured", "weight"), Column("Purity, measured", "share")
    none = "No audit of this product is from within 12 hours of these bales."
    columns = Column("Taken", "time"), "From", *found
    return Table(columns, map(row, part.audits), "Related audits", none)
