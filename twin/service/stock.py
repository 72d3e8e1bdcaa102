"""The bales in stock, and the shipments that take them out."""

from collections.abc import Iterable
from functools import cache, cached_property
from itertools import groupby

from twin.core.bale import Bale, bale_number, match_bale
from twin.core.book import Lot, Shipment, booking_problem
from twin.core.entries import BY_FILE, Entry
from twin.core.errors import InputError
from twin.core.measures import WEEK_S
from twin.core.readings import Reading, Rejected
from twin.feeds.files.book_sheets import Outgoing
from twin.stores.book import Book, conflicts
from twin.stores.folder import DataFolder
from twin.stores.protocol import rows_of
from twin.stores.renamed import under_ids_of

LISTED_BALES = 5000
"""Of each product, the newest so many can be listed and shipped."""

_DATED_WITHIN_S = 12 * 3600  # A shipment may have only a date.


class Stock:
    """What is asked of it is read once."""

    def __init__(self, folder: DataFolder) -> None:
        self.plant, self.book = folder.plant(), Book(folder)
        self.series = under_ids_of(self.plant, folder.series())
        self._folder, self._made = folder, cache(self._read)
        self._shipped_since = cache(self.book.shipments)

    def made(self, product: str, ts: float | None = None) -> list[Bale]:
        """A product's latest bales, oldest first. With ``ts``, the latest by about that time."""
        if ts is None:
            return self._made(product, None)
        latest, until = self._made(product, None), ts + _DATED_WITHIN_S
        if len(latest) == LISTED_BALES and until < latest[LISTED_BALES // 2].ts:
            latest = self._made(product, (until // WEEK_S + 1) * WEEK_S)
        return [bale for bale in latest if bale.ts <= until]

    def _read(self, product: str, end: float | None) -> list[Bale]:
        rows = self.series.read("bale", None, end, product, LISTED_BALES)
        return list(map(Bale.from_row, rows_of(rows)))

    @cached_property
    def _first_ts(self) -> float:
        return (self.series.span("line") or (0.0,))[0]

    def bales(self, product: str) -> list[Bale]:
        """In stock, oldest first. A shipment that names no bales has taken the oldest."""
        if not (made := self.made(product)):
            return []
        since_ts = made[0].ts if len(made) == LISTED_BALES else self._first_ts
        shipments = self._shipped_since(since_ts - _DATED_WITHIN_S)
        gone = {bale for shipment in shipments for bale in shipment.bales}
        left = [bale for bale in made if bale.lasting_id not in gone][::-1]
        for ts, _, lots, *_ in shipments:
            kg = sum(lot.mass_kg for lot in lots if lot.product == product and not lot.bale)
            while left and left[-1].ts <= ts + _DATED_WITHIN_S and kg > left[-1].mass_kg / 2:
                kg -= left.pop().mass_kg
        return left[::-1]

    def by_product(self) -> dict[str, list[Bale]]:
        return {name: self.bales(name) for name, own in self.plant.products.items() if own.bale_kg}

    def find(self, name: str, product: str | None = None, ts: float | None = None) -> Bale:
        """By its lasting id. Else the newest, by ``ts``, that has this label or number."""
        name, found = name.strip(), []
        for each in [product] if product else self.plant.products:
            made = self.made(each, ts)[::-1]
            lasting, ids = [bale.lasting_id for bale in made], [bale.id for bale in made]
            if name in lasting:
                found.append((False, made[lasting.index(name)]))
            elif key := name if name in ids else match_bale(name, self.plant.label(each), ids):
                found.append((key != name, made[ids.index(key)]))
        best = {b.lasting_id: b for rank, b in found if rank == min(rank for rank, _ in found)}
        if len(best) > 1:
            named = (f"'{self.plant.label(b.product)} {bale_number(b.id)}'" for b in best.values())
            raise InputError(
                f"several products have a bale {name[:80]!r}; say {' or '.join(named)}"
            )
        if not best:
            whose = f"{self.plant.label(product)} has" if product else "there is"
            whose = whose if ts is None else "by that time there was"
            raise InputError(f"{whose} no bale {name[:80]!r}")
        return best.popitem()[1]

    def shipments(self, rows: Iterable[Outgoing]) -> list[Reading | Rejected]:
        """Rows of one number, buyer and day are one shipment. It is taken whole or not at all."""

        def key(row: Outgoing) -> tuple[str, str, float]:
            return row.number or "", row.buyer, row.ts // 86_400 if row.number else row.ts

        rejected: list[Rejected] = []
        made: list[tuple[Entry, str]] = []
        for _, group in groupby(sorted(rows, key=key), key):
            first, *_ = own = list(group)
            try:
                lots = [lot for row in own for lot in self._lots(row)]
                reading = shipment_of(first.ts, first.buyer, lots, first.number)
                made.append((Entry.of(reading, BY_FILE, None), first.place))
            except InputError as error:
                rejected.append(Rejected("bad shipment", f"{first.place}: {error}"))
        made.sort(key=lambda each: each[0].ts)
        refused = conflicts(self._folder, [entry for entry, _ in made], may_replace=True)
        for entry, place in (each for each in made if each[0].id in refused):
            rejected.append(Rejected("shipped already", f"{place}: {refused[entry.id]}"))
        return [*rejected, *(entry.reading() for entry, _ in made if entry.id not in refused)]

    def _lots(self, row: Outgoing) -> list[Lot]:
        if not row.bales:
            return [Lot(row.product or "", "", row.mass_kg or 0.0)]
        return [lot_of(self.find(name, row.product, row.ts)) for name in row.bales]


def lot_of(bale: Bale) -> Lot:
    return Lot(bale.product, bale.lasting_id, bale.mass_kg)


def shipment_of(ts: float, buyer: str, lots: Iterable[Lot], number: str | None) -> Reading:
    """Checked. The masses of one product add up."""
    merged: dict[tuple[str, str], float] = {}
    for product, bale, kg in lots:
        if bale and (product, bale) in merged:
            raise InputError(f"bale {bale} is named twice")
        merged[product, bale] = merged.get((product, bale), 0.0) + kg
    lots = (Lot(*key, kg) for key, kg in merged.items())
    if problem := booking_problem(reading := Shipment(ts, buyer, (*lots,), number).reading()):
        raise InputError(problem)
    return reading
