"""Figures as a plant's people say them: in their units, their currency and their time."""

import re
from datetime import datetime
from typing import TYPE_CHECKING

from twin.core.measures import POUND_KG, SHORT_TON_KG, factor

if TYPE_CHECKING:  # Commands import tables at their start, which must stay fast.
    from twin.model.plant import Plant

DASH = "\u2013"
DOT = " \u00b7 "
_US_UNITS = {"t": "short tons", "t/h": "short tons/h", "/t": "/short ton", "kg": "lb", "kW": "hp"}
_US_UNITS |= {"mm": "in", "m": "ft", "m2": "ft2", "m/s": "ft/min", "MJ/kg": "Btu/lb"}
_US_UNITS |= {"kg/m3": "lb/ft3", "kg/m2": "lb/ft2", "/m2": "/ft2", "/l": "/gal"}
_QUANTITY = re.compile(r"(?<![\w.,])(\d+(?:\.\d+)?) (t/h|t|kg(?=/h)|m/s)\b")


def percent(share: float | None, digits: int = 1) -> str:
    return DASH if share is None else f"{100 * share:.{digits}f} %"


def between(low: float | None, high: float | None) -> str:
    """An interval of shares, in per cent."""
    return "" if low is None or high is None else f"{100 * low:.1f}{DASH}{100 * high:.1f}"


def number(value: float | None, digits: int = 0) -> str:
    """With a true minus sign, and none on a zero."""
    return DASH if value is None else f"{value:z,.{digits}f}".replace("-", "\u2212")


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if round(count) == 1 else 's'}"


def span(seconds: float | None) -> str:
    """A duration, as exact as people would say it.

    >>> [span(s) for s in (42, 150, 3599, 7500, 3 * 86_400)]
    ['42 s', '2 min', '1 h 00 min', '2 h 05 min', '3.0 days']
    """
    if seconds is None:
        return DASH
    if seconds < 90:
        return f"{max(seconds, 0):.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    if hours >= 48:
        return f"{seconds / 86_400:,.1f} days"
    return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?", "!")) else ".")


def one_line(text: str) -> str:
    """Users' text must not start a line of its own, steer a terminal, or spoil an SVG."""
    return "".join(char if char.isprintable() else " " for char in text)


class Formatter:
    """All that depends on the plant or on the choice of tonnes or short tons."""

    def __init__(self, plant: "Plant", short_tons: bool = False) -> None:
        self.plant, self.short_tons = plant, short_tons
        self.ton, self.ton_kg = ("ton", SHORT_TON_KG) if short_tons else ("t", 1000.0)
        self.kilo, self.kilo_kg = ("lb", POUND_KG) if short_tons else ("kg", 1.0)

    def scale(self, unit: str) -> tuple[str, float]:
        """What is shown in place of a metric unit, and how many of that unit make one of it."""
        return unit, 1.0

    def amount(self, value: float, unit: str, style: str = "g") -> str:
        """A value in a metric unit, with the unit that it is shown in."""
        shown, size = self.scale(unit)
        return f"{value / size:{style}} {shown}".strip()

    def worded(self, text: str) -> str:
        """A sentence of advice, whose masses and speeds are metric, in these units.

        The names of the plant file stay as they are, also one like ``Baler 30 t``.
        """
        plant = self.plant
        names = [*map(plant.label, plant.sources()), *map(plant.infeed_label, plant.infeeds)]
        names += [*map(plant.material_label, plant.materials), *plant.suppliers]
        kept = [
            found.span()
            for name in filter(_QUANTITY.search, names)
            for found in re.finditer(rf"(?<![\w.]){re.escape(name)}(?![\w/])", text)
        ]

        def converted(found: re.Match[str]) -> str:
            if any(start <= found.start() < end for start, end in kept):
                return found[0]
            own = {"t": (self.ton, self.ton_kg / 1000), "kg": (self.kilo, self.kilo_kg)}
            own["t/h"] = f"{self.ton}/h", self.ton_kg / 1000
            shown, size = own.get(found[2]) or self.scale(found[2])
            return found[0] if size == 1 else f"{float(f'{float(found[1]) / size:.3g}'):g} {shown}"

        return _QUANTITY.sub(converted, text)

    def per_ton(self, per_t: float | None) -> float | None:
        return None if per_t is None else per_t * (self.ton_kg / 1000)

    def mass(self, kg: float, digits: int = 1) -> str:
        return f"{number(kg / self.ton_kg, digits)} {self.ton}"

    def weight(self, kg: float) -> str:
        """Of a bale or a sample."""
        return f"{number(kg / self.kilo_kg)} {self.kilo}"

    def rate(self, tph: float | None) -> str:
        return DASH if tph is None else f"{self.mass(1000 * tph)}/h"

    def money(self, amount: float | None) -> str:
        return DASH if amount is None else f"{number(amount)} {self.plant.currency}"

    def price(self, per_t: float | None) -> str:
        if per_t is None:
            return DASH
        return f"{number(self.per_ton(per_t), 1)} {self.plant.currency}/{self.ton}"

    def local(self, ts: float) -> datetime:
        return datetime.fromtimestamp(ts, self.plant.zone)

    def time(self, ts: float) -> str:
        return f"{self.local(ts):%H:%M}"

    def day(self, ts: float) -> str:
        moment = self.local(ts)
        return f"{moment:%a} {moment.day} {moment:%b %Y}"

    def moment(self, ts: float) -> str:
        moment = self.local(ts)
        return f"{moment.day} {moment:%b %H:%M}"

    def period(self, start: float, end: float) -> str:
        if end - start < 86_400:
            return f"{self.day(start)}, {self.time(start)}{DASH}{self.time(end)}"
        return f"{self.day(start)} {self.time(start)} {DASH} {self.day(end)} {self.time(end)}"


class UsFormatter(Formatter):
    """Not only masses: all that has a US unit is shown in it."""

    def __init__(self, plant: "Plant") -> None:
        super().__init__(plant, short_tons=True)
        self.ton = "short ton"

    def scale(self, unit: str) -> tuple[str, float]:
        if unit == "Tonnes":
            return "Short tons", self.ton_kg / 1000
        return (us, factor(us, unit)) if (us := _US_UNITS.get(unit)) else (unit, 1.0)


def for_terminal(plant: "Plant") -> Formatter:
    """In the plant's ``units_of_measure``. Pages and files do not follow that key."""
    return UsFormatter(plant) if plant.units_of_measure == "US" else Formatter(plant)
