"""The figures that a study can aim at, limit or show, each for many layouts at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twin.accounts import fuel
from twin.core.errors import InputError, unknown
from twin.model.grid import Grid
from twin.model.plant import Plant
from twin.model.spec import Array, Ints, Key
from twin.model.tomlfile import join_key
from twin.planning.layouts.money import YearlyAccounts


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
    accounts: YearlyAccounts
    baseline: YearlyAccounts
    """What payback is counted against."""

    def of(self, *products: str) -> tuple[Array, Array]:
        """The mass by material and the water in all outlets that are sold as these products."""
        chosen = np.array([float(name in products) for name in self.plant.products])[self.sold_as]
        return (chosen[:, None] @ self.mass)[:, 0], (chosen * self.water).sum(axis=1)


def _ratio(part: Array, whole: Array) -> Array:
    return part / np.where(whole > 1e-12, whole, np.nan)


def _share(output: LayoutOutput, product: str, materials: Key) -> Array:
    mass, _ = output.of(product)
    return _ratio(mass @ output.grid.among(materials), mass.sum(axis=1))


def _purity(output: LayoutOutput, name: str) -> Array:
    product = output.plant.products[name]
    return np.minimum(_share(output, name, product.good), 1.0)


def _recovery(output: LayoutOutput, name: str) -> Array:
    targets = output.grid.among(output.plant.products[name].targets)
    return _ratio(output.of(name)[0] @ targets, output.mass.sum(axis=1) @ targets)


def _recyclables(plant: Plant) -> list[str]:
    return [name for name, p in plant.products.items() if p.targets and not p.fuel]


def _recycled_share(output: LayoutOutput) -> Array:
    mass, _ = output.of(*_recyclables(output.plant))
    return _ratio(mass.sum(axis=1), output.mass.sum(axis=(1, 2)))


def _recycled_purity(output: LayoutOutput) -> Array:
    tph = {name: output.of(name)[0].sum(axis=1) for name in _recyclables(output.plant)}
    good = sum(np.nan_to_num(_purity(output, name)) * rate for name, rate in tph.items())
    return _ratio(np.asarray(good), output.of(*tph)[0].sum(axis=1))


def _payback_years(output: LayoutOutput) -> Array:
    now, before = output.accounts, output.baseline
    gain = now.cash - before.cash
    is_real = gain > 1e-9 * np.abs(now.cash)  # Not the rounding between two equal plants.
    return _ratio(np.maximum(now.capital - before.capital, 0), gain * is_real)


def _as_received(output: LayoutOutput, mass: Array, water: Array, key: str) -> Array:
    """A property of dry matter, summed over a mix, as ``twin.accounts.fuel`` averages it."""
    known = [getattr(fuel.fuel_of(output.plant, name), key) for name in output.plant.materials]
    values, dry = np.array(known, np.float64), mass * (1 - output.grid.of("moisture"))
    covered = dry @ np.isfinite(values)
    is_known = covered >= fuel.MIN_COVERAGE * dry.sum(axis=1)
    return _ratio(dry @ np.nan_to_num(values), covered * is_known) * (mass.sum(axis=1) - water)


def _heat(output: LayoutOutput, mass: Array, water: Array) -> Array:
    heat = _as_received(output, mass, water, "lhv_dry_mj_kg") - fuel.EVAPORATION_MJ_KG * water
    return np.where(mass.sum(axis=1) > 1e-12, heat, 0.0)


def _lhv_mj_kg(output: LayoutOutput, name: str) -> Array:
    mass, water = output.of(name)
    return _ratio(_heat(output, mass, water), mass.sum(axis=1))


def _fuel_class(output: LayoutOutput, name: str) -> Array:
    mass, water = output.of(name)
    chlorine = _ratio(_as_received(output, mass, water, "chlorine"), mass.sum(axis=1) - water)
    mercury = _as_received(output, mass, water, "mercury_mg_kg")
    rows = np.c_[_lhv_mj_kg(output, name), chlorine, _ratio(mercury, _heat(output, mass, water))]
    known = np.where(np.isnan(rows), np.array(None), rows).tolist()
    return np.array([fuel.classify(*row)["class"] for row in known], np.float64)


def _energy_recovered(output: LayoutOutput) -> Array:
    products = output.plant.products
    fuels = output.of(*(name for name in products if products[name].fuel))
    return _ratio(_heat(output, *fuels), _heat(output, *output.of(*products)))


class _FigureKind(NamedTuple):
    label: str
    unit: str | None
    """``None`` for a share from 0 to 1."""
    better: int
    """1 if more is better, and -1 if less."""
    compute: Callable[..., Array]
    about: Key = ()


_PRODUCT, _PAIR = ("product",), ("product", "material")
_MONEY, _PER_T = "{currency}", "{currency}/t"
_KINDS = {
    "purity": _FigureKind("{} purity", None, 1, _purity, _PRODUCT),
    "recovery": _FigureKind("{} recovery", None, 1, _recovery, _PRODUCT),
    "rate_tph": _FigureKind("{}", "t/h", 1, lambda o, name: o.of(name)[0].sum(axis=1), _PRODUCT),
    "ppm": _FigureKind("{1} in {0}", "ppm", -1, lambda o, p, m: 1e6 * _share(o, p, (m,)), _PAIR),
    "feed_tph": _FigureKind("Feed", "t/h", 1, lambda o: o.mass.sum(axis=(1, 2))),
    "recycled_share": _FigureKind("Feed recycled", None, 1, _recycled_share),
    "recycled_purity": _FigureKind("Recycled purity", None, 1, _recycled_purity),
    "sales_per_t": _FigureKind(
        "Sales", _PER_T, 1, lambda o: _ratio(o.accounts.sales, o.accounts.feed_t)
    ),
    "margin_per_t": _FigureKind(
        "Margin", _PER_T, 1, lambda o: _ratio(o.accounts.margin, o.accounts.feed_t)
    ),
    "margin_per_year": _FigureKind("Margin", f"{_MONEY}/year", 1, lambda o: o.accounts.margin),
    "capital": _FigureKind("Capital", _MONEY, -1, lambda o: o.accounts.capital),
    "payback_years": _FigureKind("Payback", "years", -1, _payback_years),
    "energy_recovered": _FigureKind("Energy recovered", None, 1, _energy_recovered),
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
    is_share: bool

    @property
    def name(self) -> str:
        return join_key(self.key)

    @property
    def heading(self) -> str:
        return f"{self.label}, {self.unit}" if self.unit else self.label

    @property
    def scale(self) -> float:
        """From the figure to the number that people read."""
        return 100.0 if self.is_share else 1.0

    def of(self, output: LayoutOutput) -> Array:
        """NaN where it is undefined."""
        return _KINDS[self.key[0]].compute(output, *self.key[1:])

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
        raise InputError(f"{head} needs a product that has targets and is not a fuel")
    if head == "energy_recovered" and not any(p.fuel for p in plant.products.values()):
        raise InputError("energy_recovered needs a product with fuel = true")
    labels = [*map(plant.label, names[:1]), *map(plant.material_label, names[1:])]
    unit = "%" if kind.unit is None else kind.unit.format(currency=plant.currency)
    return Figure(key, kind.label.format(*labels), unit, kind.better, kind.unit is None)
