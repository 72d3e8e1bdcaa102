"""The end of the shift: what has been made so far, plus the forecast of the rest."""

from typing import NamedTuple

from twin.core.status import Forecast
from twin.queries.figures import Figures


class Range(NamedTuple):
    low: float
    likely: float
    high: float


class ProductOutlook(NamedTuple):
    bales: Range
    miss_grade_chance: float
    full_ts: float | None
    """When its bunker will be full."""


class ShiftOutlook(NamedTuple):
    until: float
    feed_kg: Range
    products: dict[str, ProductOutlook]

    @property
    def likely_bales(self) -> float:
        return sum(product.bales.likely for product in self.products.values())


def shift_outlook(forecast: Forecast, shift: Figures, since: Figures) -> ShiftOutlook:
    """``since`` is the part of the shift after the forecast was made, which that also counts."""
    fed_kg, products = shift.line.feed_kg - since.line.feed_kg, {}
    for name in forecast["products"].keys() & shift.products.keys():
        ahead, made = forecast["products"][name], shift.products[name].bales
        before = made - since.totals("bale", name)["bales"]
        products[name] = ProductOutlook(
            Range._make(max(before + more, made) for more in ahead["bales"]),
            ahead["miss_grade_chance"] or 0.0,
            None if ahead["full_in_s"] is None else forecast["ts"] + ahead["full_in_s"],
        )
    feed_kg = Range._make(fed_kg + 1000 * tonnes for tonnes in forecast["feed_t"])
    return ShiftOutlook(forecast["until"], feed_kg, products)
