"""Units of measure. A key's name ends in its metric unit, and its value may name another.

>>> in_metric({"width_m": "96 in", "feed.rate_tph": ["1 short_ton/h", 2], "name": "2 in"})
{'width_m': 2.4384, 'feed.rate_tph': [0.90718474, 2], 'name': '2 in'}
"""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any

HOUR_S, DAY_S, WEEK_S = 3600, 86_400, 7 * 86_400

# Exact, by the international yard and pound agreement of 1959.
POUND_KG, SHORT_TON_KG, FOOT_M = 0.45359237, 907.18474, 0.3048

_DIMENSIONS: tuple[dict[str, float], ...] = (
    {"mg": 1e-6, "g": 1e-3, "kg": 1, "t": 1e3}
    | {"lb": POUND_KG, "short_ton": SHORT_TON_KG, "long_ton": 2240 * POUND_KG},
    {"mm": 1e-3, "cm": 0.01, "m": 1, "in": 0.0254, "ft": FOOT_M},
    {"m2": 1, "ft2": FOOT_M**2, "acre": 43_560 * FOOT_M**2},
    {"l": 1e-3, "m3": 1, "gal": 231 * 0.0254**3, "ft3": FOOT_M**3, "yd3": 27 * FOOT_M**3},
    {"s": 1, "min": 60, "h": 3600},
    {"kW": 1, "hp": 0.74569987158227},  # 550 foot-pounds a second.
    {"MJ": 1, "kWh": 3.6, "MWh": 3600, "Btu": 1.05505585262e-3},  # The International Table's Btu.
    {"": 1},  # Money or a share, as in a price per tonne.
)
_DIMENSION_OF = {unit: sizes for sizes in _DIMENSIONS for unit in sizes}
_IN_KEYS = {unit.lower(): unit for unit in "mg g kg t mm cm m m2 l m3 s min h kW MJ kWh".split()}  # noqa: SIM905
_ONE = "|".join(_IN_KEYS)
_SUFFIXES = (
    re.compile(rf"(?:(?:^|[._])({_ONE})(?:_co2e)?)?_per_({_ONE})(?:_[a-z]+)?$"),
    re.compile(rf"_({_ONE})(?:_({_ONE}))?$"),
)
_ALSO_WRITTEN = {
    "stph": "short_ton/h",
    "tph": "ton/h",
    "tons": "ton",
    "short_tons": "short_ton",
    "lbs": "lb",
    "inch": "in",
    "inches": "in",
    "feet": "ft",
    "fpm": "ft/min",
    "sqft": "ft2",
    "hr": "h",
    "hour": "h",
    "L": "l",
    "HP": "hp",
}
QUANTITY = r"^ *([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?) *(/? *[A-Za-z].*)$"
"""A number and its unit."""
_MAX_DEPTH, _MAX_CHARACTERS = 12, 80


def _split(key: str) -> tuple[str, str]:
    """A key's stem, and the unit that its name ends in, if any."""
    if key.endswith("_tph"):
        return key.removesuffix("_tph"), "t/h"
    for suffix in _SUFFIXES:
        if found := suffix.search(key):
            over = f"/{_IN_KEYS[found[2]]}" if found[2] else ""
            return key[: found.start()], _IN_KEYS.get(found[1], "") + over
    return key, ""


def unit_of(key: str) -> str:
    """The unit that a key's name ends in, if any.

    >>> [unit_of(key) for key in ("speed_m_s", "price_per_t", "diesel_l_per_t", "pickers")]
    ['m/s', '/t', 'l/t', '']
    """
    return _split(key)[1]


@cache
def factors(own: str) -> dict[str, float]:
    """The units that measure the same as ``own``, each with how many of ``own`` it is."""
    top, _, bottom = own.partition("/")
    above, below = _DIMENSION_OF[top], _DIMENSION_OF[bottom]
    return {
        f"{a}/{b}".removesuffix("/"): above[a] / above[top] * below[bottom] / below[b]
        for a in above
        for b in below
    }


def factor(unit: str, own: str) -> float:
    """How many of ``own`` make one ``unit``."""
    return factors(own)[_usual(unit)]


def _usual(unit: str) -> str:
    parts = (part.strip().replace(" ", "_") for part in unit.split("/"))
    return "/".join(_ALSO_WRITTEN.get(part, part) for part in parts)


def _quantity(text: str) -> tuple[str, str]:
    found = len(text) <= _MAX_CHARACTERS and re.match(QUANTITY, text)
    return (found[1], _usual(found[2])) if found else ("", "")


def in_metric(value: Any, key: str = "", depth: int = 0) -> Any:
    """A copy of some tables, with a number for each quantity that suits its key.

    Any other text stays, for the check of its table to refuse.
    """
    if isinstance(value, str):
        amount, unit = _quantity(value)
        if amount and (own := unit_of(key)) and unit in factors(own):
            return float(f"{float(amount) * factors(own)[unit]:.14g}")  # Without binary noise.
    elif isinstance(value, dict) and depth < _MAX_DEPTH:
        return {name: in_metric(inner, str(name), depth + 1) for name, inner in value.items()}
    elif isinstance(value, list) and depth < _MAX_DEPTH:
        return [in_metric(inner, key, depth + 1) for inner in value]
    return value


def quantity_problem(key: str, text: str) -> str | None:
    """Why ``in_metric`` left this text, if it seems to be a quantity for this key."""
    if not ((own := unit_of(key)) and re.search(r"\d[^a-zA-Z]*[a-zA-Z]", text[:_MAX_CHARACTERS])):
        return None
    amount, unit = _quantity(text)
    if not amount:
        return f'must be a plain decimal number and its unit, as "1250.5 {own}", not {text[:60]!r}'
    if choices := _tons(amount, unit, own):
        return f"a ton is ambiguous; write {choices}"
    sides = [", ".join(_DIMENSION_OF[side]) for side in own.split("/")]
    known = "/".join(side and f"({side})" for side in sides) if sides[1:] else sides[0]
    return f"cannot be in {unit!r}; choose from {known}"


def key_advice(key: str, value: object, known: Iterable[str]) -> tuple[str, str] | None:
    """For a key that ends in another unit than a known one: that one, and what to write.

    >>> key_advice("width_in", 96, ["kind", "width_m"])
    ('width_m', 'write width_m = "96 in"')
    """
    amount = str(value) if isinstance(value, int | float) and abs(value) < 1e15 else "NUMBER"
    for meant in known:
        stem, own = _split(meant)
        if own and key.startswith(f"{stem}_"):
            suffix = key.removeprefix(f"{stem}_")
            unit = _usual(re.sub(r"(?:^|_)per_|(?<!short)(?<!long)_", "/", suffix))
            spelled = {each.lower(): each for each in factors(own)}
            if unit.lower() in spelled:
                return meant, f'write {meant} = "{amount} {spelled[unit.lower()]}"'
            if choices := _tons(amount, unit, own):
                return meant, f"a ton is ambiguous; write {meant} = {choices}"
    return None


def _tons(amount: str, unit: str, own: str) -> str | None:
    """The choices, if ``unit`` would do but for a bare ton."""
    short, long, metric = (re.sub(r"\bton\b", ton, unit) for ton in ("short_ton", "long_ton", "t"))
    if short == unit or short not in factors(own):
        return None
    return (
        f'"{amount} {short}" (2000 lb), "{amount} {long}" (2240 lb) '
        f'or "{amount} {metric}" (1000 kg)'
    )
