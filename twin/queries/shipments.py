"""What a load of bales holds, which to load for a grade, and what stands behind a shipment."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twin.accounts.grades import Output, ShareEstimate
from twin.core.bale import Bale
from twin.core.book import Lot, Shipment, name_key
from twin.core.errors import InputError, unknown
from twin.estimation.odds import Z_90, interval, log_odds
from twin.model.plant import Plant
from twin.model.products import Grade, Product
from twin.queries.records import AuditRecord
from twin.service.stock import Stock
from twin.stores.protocol import rows_of

_SPLIT_SD = 0.15, 0.4  # Assumed, in log-odds: of one good material's part, and of one impurity's.
_AUDITS_AROUND_S = 12 * 3600  # The audits of so long before and after a bale revise it.


class Content(NamedTuple):
    """Of some bales together, as far as their content is known."""

    output: Output
    shares: dict[str, ShareEstimate]
    """By material, largest first."""
    unknown_kg: float


def content(plant: Plant, product: str, bales: Sequence[Bale]) -> Content:
    """Bales of one line share their errors, so an interval is as wide as the bales' own."""
    known, spec = [bale for bale in bales if bale.materials_kg], plant.products[product]
    kg: dict[str, float] = {}
    for bale in known:
        for material, own_kg in bale.materials_kg.items():
            kg[material] = kg.get(material, 0.0) + own_kg
    unknown_kg = sum(bale.mass_kg for bale in bales) - sum(bale.mass_kg for bale in known)
    if not (total_kg := sum(kg.values())):
        return Content(Output(), {}, unknown_kg)
    purity, spread = ShareEstimate(spec.purity(kg)), 0.0
    if ends := [(b.mass_kg, *b.purity_interval) for b in known if b.purity_interval]:
        weights, lows, highs = np.array(ends).T
        low, high = (float(np.average(each, weights=weights)) for each in (lows, highs))
        purity = ShareEstimate(purity.value, low, high)
        spread = float(log_odds(high) - log_odds(low)) / 2 / Z_90
    good, shares = spec.good, {}
    for material in sorted(kg, key=lambda material: -kg[material]):
        side_kg = sum(own for name, own in kg.items() if (name in good) == (material in good))
        share = kg[material] / total_kg
        split_sd = (
            _SPLIT_SD[material not in good] * (1 - kg[material] / side_kg) / (1 - share + 1e-9)
        )
        own = spread * (1 - side_kg / total_kg) / (1 - share + 1e-9)
        shares[material] = ShareEstimate(
            share, *map(float, interval(share, np.hypot(own, split_sd)))
        )
    output = Output(kg, purity, water_kg=sum(bale.water_kg for bale in known))
    return Content(output, shares, unknown_kg)


def proposed(
    spec: Product, grade: Grade | None, bales: Sequence[Bale], most_kg: float
) -> list[Bale]:
    """Bales that each meet the grade, up to a truck's mass, the oldest first.

    Those that may well miss it come last, and before them those that a better grade pays more for.
    """

    def rank(bale: Bale) -> tuple[bool, bool]:
        low, purity = (bale.purity_interval or (0.0,))[0], bale.purity or 0.0
        best = spec.grade(bale.materials_kg, bale.water_kg)
        is_close = bool(grade and (low + purity) / 2 < grade.min_purity)
        return is_close, best is not None and best != grade

    def meets(bale: Bale) -> bool:
        if not grade:
            return True
        is_pure = (
            bool(bale.materials_kg) and (spec.purity(bale.materials_kg) or 0) >= grade.min_purity
        )
        return is_pure and not grade.exceeded(bale.materials_kg, bale.water_kg)

    load = sorted(filter(meets, bales), key=rank)
    count = int(np.searchsorted(np.cumsum([bale.mass_kg for bale in load]), most_kg, "right"))
    return sorted(load[:count], key=lambda bale: bale.ts)


class ShippedProduct(NamedTuple):
    product: str
    bales: list[Bale]
    lots: list[Lot]
    """What the record has no bale for."""
    content: Content
    audits: list[AuditRecord]


def shipped(stock: Stock, shipment: Shipment) -> list[ShippedProduct]:
    """By product, as the record now has its bales."""
    found = []
    for product in dict.fromkeys(lot.product for lot in shipment.lots):
        lots = [lot for lot in shipment.lots if lot.product == product]
        made = {bale.lasting_id: bale for bale in stock.made(product, shipment.ts)}
        made = made if product in stock.plant.products else {}
        bales = sorted((made[lot.bale] for lot in lots if lot.bale in made), key=lambda b: b.ts)
        audits: list[AuditRecord] = []
        if bales:
            spans = [bale.filled or (bale.ts, bale.ts) for bale in bales]
            start = min(span[0] for span in spans) - _AUDITS_AROUND_S
            taken = map(
                AuditRecord.from_row, rows_of(stock.series.read("audit", start, None, product))
            )
            times = {bale.audit.ts for bale in bales if bale.audit}
            audits = [
                audit
                for audit in taken
                if audit.ts in times
                or (
                    not audit.doubted
                    and any(
                        a - _AUDITS_AROUND_S <= audit.ts <= b + _AUDITS_AROUND_S for a, b in spans
                    )
                )
            ]
        held = content(stock.plant, product, bales) if bales else Content(Output(), {}, 0.0)
        rest = [lot for lot in lots if lot.bale not in made]
        found.append(ShippedProduct(product, bales, rest, held, audits))
    return found


def find_shipment(stock: Stock, typed: str) -> Shipment:
    """By its entry's id, or the newest with this number."""
    shipments = stock.book.shipments()[::-1]
    for each in shipments:
        if name_key(typed) in (each.id, name_key(each.number or each.id)):
            return each
    known = [each.number or each.id for each in shipments[:200]]
    raise InputError(unknown("shipment", typed, known) if known else "no shipment is entered yet")
