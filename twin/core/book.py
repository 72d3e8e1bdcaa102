"""The entries of the weighbridge and the yard, as types. The tracker never sees them."""

from typing import NamedTuple, Self

from twin.core.entries import Entry
from twin.core.readings import SHIPMENT, TICKET, Reading, Value

MAX_LOAD_KG = 100_000.0
"""No truck takes more."""
MAX_NAME = 120
NET = "net_kg"
"""The one key of a ticket's value."""


def name_key(name: str) -> str:
    """The key by which names are compared. It ignores letter case and extra spaces."""
    return " ".join(name.casefold().split())


class Ticket(NamedTuple):
    """One load over the weighbridge."""

    ts: float
    supplier: str
    net_kg: float
    number: str | None = None

    @classmethod
    def of(cls, told: Entry | Reading) -> Self:
        return cls(told.ts, told.source, _amounts(told.value).get(NET, 0.0), told.ref)

    def reading(self) -> Reading:
        return Reading(self.ts, self.supplier, TICKET, {NET: self.net_kg}, self.number)


class Lot(NamedTuple):
    """A bale of a shipment, or without ``bale`` a mass of one product."""

    product: str
    bale: str
    """Its lasting id."""
    mass_kg: float


class Shipment(NamedTuple):
    ts: float
    buyer: str
    lots: tuple[Lot, ...]
    number: str | None = None
    id: str = ""
    """Of its entry."""

    @classmethod
    def of(cls, entry: Entry) -> Self:
        return cls(entry.ts, entry.source, lots_of(entry.value), entry.ref, entry.id)

    @property
    def mass_kg(self) -> float:
        return sum(lot.mass_kg for lot in self.lots)

    @property
    def bales(self) -> list[str]:
        return [lot.bale for lot in self.lots if lot.bale]

    def reading(self) -> Reading:
        """No product's id can hold a slash."""
        value = {f"{lot.product}/{lot.bale}": lot.mass_kg for lot in self.lots}
        return Reading(self.ts, self.buyer, SHIPMENT, value, self.number)


def lots_of(value: Value | None) -> tuple[Lot, ...]:
    """Empty for the value of any other entry."""
    parts = ((key.partition("/"), kg) for key, kg in _amounts(value).items())
    return tuple(Lot(product, bale, kg) for (product, slash, bale), kg in parts if slash)


def _amounts(value: Value | None) -> dict[str, float]:
    return value if isinstance(value, dict) else {}


def booking_problem(told: Reading) -> str | None:
    """Why a ticket or a shipment cannot be taken."""
    is_ticket = told.signal == TICKET
    whose, amounts = "supplier" if is_ticket else "buyer", _amounts(told.value)
    if not told.source.strip():
        return f"the {whose} is missing"
    if max(len(told.source), len(told.ref or "")) > MAX_NAME:
        return f"the {whose}'s name and the number may have up to {MAX_NAME} characters each"
    if not (list(amounts) == [NET] if is_ticket else 0 < len(amounts) == len(lots_of(amounts))):
        return "a ticket needs its net mass" if is_ticket else "a shipment needs bales or a mass"
    for kg in (*amounts.values(), sum(amounts.values())):
        if not 0 < kg <= MAX_LOAD_KG:
            return f"a mass must be above 0 and at most {MAX_LOAD_KG:,.0f} kg, not {kg:,.0f} kg"
    return None
