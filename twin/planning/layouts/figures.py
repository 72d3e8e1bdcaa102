"""The figures that a study can aim at, limit or show, each for many layouts at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twin.accounts import fuel
from twin.core.errors import InputError, unknown
from twin.model.grid import Grid
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.model.tomlfile import join_key
from twin.planning.layouts.batch import Ints
from twin.planning.layouts.money import Books
from twin.planning.layouts.spec import Key


@dataclass(frozen=True)
class LayoutOutput:
    """What some layouts make, in t/h, and what they earn."""

    plant: Plant
    grid: Grid
    mass: Array
    """``[layout, outlet, material]``."""
    water: Array
    """``[layout, outlet]``."""
    sold_as: Ints
    """``[layout, outlet]``: the number of its product in the plant file."""
    books: Books
    baseline: Books
    """What payback is counted against."""

    def of(self, *products: str) -> tuple[Array, Array]:
        """The mass by material and the water in all outlets that are sold as these products."""
        chosen = np.array([float(name in products) for name in self.plant.products])[self.sold_as]
        return (chosen[:, None] @ self.mass)[:, 0], (chosen * self.water).sum(axis=1)


def _ratio(part: Array, whole: Array) -> Array:
    return part / np.where(whole > 1e-12, whole, np.nan)


def _share(outcome: LayoutOutput, product: str, materials: Key) -> Array:
    mass, _ = outcome.of(product)
    return _ratio(mass @ outcome.grid.among(materials), mass.sum(axis=1))


def _purity(outcome: LayoutOutput, name: str) -> Array:
    product = outcome.plant.products[name]
    return np.minimum(_share(outcome, name, (*product.targets, *product.accepts)), 1.0)


def _recovery(outcome: LayoutOutput, name: str) -> Array:
    targets = outcome.grid.among(outcome.plant.products[name].targets)
    return _ratio(outcome.of(name)[0] @ targets, outcome.mass.sum(axis=1) @ targets)


def _recyclables(plant: Plant) -> list[str]:
    return [name for name, p in plant.products.items() if p.targets and not p.fuel]


def _recycled_share(outcome: LayoutOutput) -> Array:
    mass, _ = outcome.of(*_recyclables(outcome.plant))
    return _ratio(mass.sum(axis=1), outcome.mass.sum(axis=(1, 2)))


def _recycled_purity(outcome: LayoutOutput) -> Array:
    tph = {name: outcome.of(name)[0].sum(axis=1) for name in _recyclables(outcome.plant)}
    good = sum(np.nan_to_num(_purity(outcome, name)) * rate for name, rate in tph.items())
    return _ratio(np.asarray(good), outcome.of(*tph)[0].sum(axis=1))


def _payback_years(outcome: LayoutOutput) -> Array:
    now, before = outcome.books, outcome.baseline
    gain = now.cash - before.cash
    is_real = gain > 1e-9 * np.abs(now.cash)  # Not the rounding between two equal plants.
    return _ratio(np.maximum(now.capital - before.capital, 0), gain * is_real)


def _as_received(outcome: LayoutOutput, mass: Array, water: Array, key: str) -> Array:
    """A property of dry matter, summed over a mix, as ``twin.accounts.fuel`` averages it."""
    known = [getattr(fuel.fuel_of(outcome.plant, name), key) for name in outcome.plant.materials]
    values, dry = np.array(known, np.float64), mass * (1 - outcome.grid.of("moisture"))
    covered = dry @ np.isfinite(values)
    is_known = covered >= fuel.MIN_COVERAGE * dry.sum(axis=1)
    return _ratio(dry @ np.nan_to_num(values), covered * is_known) * (mass.sum(axis=1) - water)


def _heat(outcome: LayoutOutput, mass: Array, water: Array) -> Array:
    heat = _as_received(outcome, mass, water, "lhv_dry_mj_kg") - fuel.EVAPORATION_MJ_KG * water
    return np.where(mass.sum(axis=1) > 1e-12, heat, 0.0)


def _lhv_mj_kg(outcome: LayoutOutput, name: str) -> Array:
    mass, water = outcome.of(name)
    return _ratio(_heat(outcome, mass, water), mass.sum(axis=1))


def _fuel_class(outcome: LayoutOutput, name: str) -> Array:
    mass, water = outcome.of(name)
    chlorine = _ratio(_as_received(outcome, mass, water, "chlorine"), mass.sum(axis=1) - water)
    mercury = _as_received(outcome, mass, water, "mercury_mg_kg")
    rows = np.c_[_lhv_mj_kg(outcome, name), chlorine, _ratio(mercury, _heat(outcome, mass, water))]
    known = np.where(np.isnan(rows), np.array(None), rows).tolist()
    return np.array([fuel.classify(*row)["class"] for row in known], np.float64)


def _energy_recovered(outcome: LayoutOutput) -> Array:
    products = outcome.plant.products
    fuels = outcome.of(*(name for name in products if products[name].fuel))
    return _ratio(_heat(outcome, *fuels), _heat(outcome, *outcome.of(*products)))


class _FigureKind(NamedTuple):
    label: str
    unit: str
    better: int
    """1 if more is better, and -1 if less."""
    compute: Callable[..., Array]
    about: Key = ()


_PRODUCT, _MONEY = ("product",), "{currency}"
_KINDS = {
    "purity": _FigureKind("{} purity", "%", 1, _purity, _PRODUCT),
    "recovery": _FigureKind("{} recovery", "%", 1, _recovery, _PRODUCT),
    "rate_tph": _FigureKind("{}", "t/h", 1, lambda o, name: o.of(name)[0].sum(axis=1), _PRODUCT),
    "ppm": _FigureKind(
        "{1} in {0}", "ppm", -1, lambda o, p, m: 1e6 * _share(o, p, (m,)), ("product", "material")
    ),
    "feed_tph": _FigureKind("Feed", "t/h", 1, lambda o: o.mass.sum(axis=(1, 2))),
    "recycled_share": _FigureKind("Feed recycled", "%", 1, _recycled_share),
    "recycled_purity": _FigureKind("Recycled purity", "%", 1, _recycled_purity),
    "sales_per_t": _FigureKind(
        "Sales", f"{_MONEY}/t", 1, lambda o: _ratio(o.books.sales, o.books.feed_t)
    ),
    "margin_per_t": _FigureKind(
        "Margin", f"{_MONEY}/t", 1, lambda o: _ratio(o.books.margin, o.books.feed_t)
    ),
    "margin_per_year": _FigureKind("Margin", f"{_MONEY}/year", 1, lambda o: o.books.margin),
    "capital": _FigureKind("Capital", _MONEY, -1, lambda o: o.books.capital),
    "payback_years": _FigureKind("Payback", "years", -1, _payback_years),
    "energy_recovered": _FigureKind("Energy recovered", "%", 1, _energy_recovered),
    "lhv_mj_kg": _FigureKind("{} heating value", "MJ/kg", 1, _lhv_mj_kg, _PRODUCT),
    "fuel_class": _FigureKind("{} class", "", -1, _fuel_class, _PRODUCT),
}


@dataclass(frozen=True)
class Figure:
    key: Key
    """Such as ``("purity", "pet")``."""
    label: str
    unit: str
    better: int

    @property
    def name(self) -> str:
        return join_key(self.key)

    @property
    def heading(self) -> str:
        return f"{self.label}, {self.unit}" if self.unit else self.label

    @property
    def scale(self) -> float:
        """From the figure to the number that people read."""
        return 100.0 if self.unit == "%" else 1.0

    def of(self, outcome: LayoutOutput) -> Array:
        """NaN where it is undefined."""
        return _KINDS[self.key[0]].compute(outcome, *self.key[1:])

    def shown(self, value: float) -> str:
        if not np.isfinite(value):
            return "-"
        value *= self.scale
        is_whole = abs(value) >= 1000 or (not self.unit and value == round(value))
        return f"{value:z,.{0 if is_whole else 3 if 0 < abs(value) < 0.9995 else 2}f}"


def figure(plant: Plant, key: Key) -> Figure:
    """The figure that a study names. Raises ``InputError`` if this plant cannot give it."""
    head, *names = key or ("",)
    if head not in _KINDS:
        hint = "; write the figure first, as in purity.pet" if head in plant.products else ""
        raise InputError(unknown("figure", head, () if hint else _KINDS) + hint)
    kind = _KINDS[head]
    if len(names) != len(kind.about):
        raise InputError(f"write {'.'.join((head, *map(str.upper, kind.about)))}")
    known = {"product": list(plant.products), "material": list(plant.materials)}
    for what, name in zip(kind.about, names, strict=True):
        if name not in known[what]:
            raise InputError(unknown(what, name, known[what]))
    if head in ("purity", "recovery") and not plant.products[names[0]].targets:
        raise InputError(f"the product {names[0]!r} has no targets, so it has no {head}")
    if head.startswith("recycled") and not _recyclables(plant):
        raise InputError(f"{head} needs a product that has targets and is no fuel")
    if head == "energy_recovered" and not any(p.fuel for p in plant.products.values()):
        raise InputError("energy_recovered needs a product with fuel = true")
    labels = [*map(plant.label, names[:1]), *map(plant.material_label, names[1:])]
    unit = kind.unit.format(currency=plant.currency)
    return Figure(key, kind.label.format(*labels), unit, kind.better)
