"""The bales of a line that is followed. Each is a stretch of its product's running total."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from twin.accounts.bales import BaleTotals, graded
from twin.accounts.kpis import by_material
from twin.core.bale import Bale
from twin.core.series import Point
from twin.core.snapshot import Saved, Stateful
from twin.core.status import FormingBale
from twin.estimation.measurements import Measurement, interval
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.tracking.ledger import Ledger

FULL = 0.97
"""The level from which a bunker counts as full."""

_KEPT_BALES = 300
_OVERFULL = 1.5  # A bunker whose bales are weighed gets a modelled one only beyond this level.
_LEVEL_PULL = 0.1  # Each minute, the share of its gap to the level sensor that the model closes.
_FLOW_NOISE = 0.08  # Bales and levels measure a product's flow once they can do so this well.


@dataclass
class Stretch:
    """Where a bale lies in its product's running total, and what it has been booked as."""

    id: str
    ts: float
    from_kg: float
    mass_kg: float
    weighed: bool = False
    in_grade: bool = False
    price: float = 0.0
    sold_kg: float = 0.0


@dataclass
class BaleAccount:
    baled_kg: float = 0.0
    """How far along the product's running total the bales have come."""
    bales: list[Stretch] = field(default_factory=list)
    """The latest ones."""
    totals: BaleTotals = field(default_factory=BaleTotals)
    weighed_kg: float | None = None
    """The sum of the bale scale's readings."""
    mark: list[float] | None = None
    """The product's total as measured and as modelled, when the two were last compared."""


class Bunkers(Stateful):
    """A bale is modelled when its mass has arrived. A weighed one replaces the oldest such bale."""

    _accounts: Saved[dict[str, BaleAccount]]

    def __init__(self, plant: Plant, ledger: Ledger) -> None:
        self._plant, self._ledger = plant, ledger
        self._accounts = {name: BaleAccount() for name in plant.products}
        self.points: list[Point] = []

    def _refit(self, fresh: Self) -> None:
        self._accounts = fresh._accounts | self._accounts

    def totals(self, product: str, loose_kg: float) -> BaleTotals:
        """With the bales that the open minute has completed."""
        due = self.due(product, loose_kg) if product in self._plant.products else 0
        totals = self._accounts[product].totals
        return replace(totals, count=totals.count + due)

    def last_baled(self, baler: str) -> str | None:
        """The product of a baler's latest bale."""
        own = [name for name, spec in self._plant.products.items() if spec.baler == baler]
        latest = {name: bale.ts for name in own for bale in self._accounts[name].bales[-1:]}
        return max(latest, key=latest.__getitem__, default=None)

    def content_kg(self, product: str, loose_kg: float = 0.0) -> float:
        return max(self._ledger.reached(product) + loose_kg - self._accounts[product].baled_kg, 0.0)

    def due(self, product: str, loose_kg: float = 0.0) -> int:
        """How many modelled bales the bunker's content makes."""
        spec = self._plant.products[product]
        if not spec.bale_kg:
            return 0
        spare_kg = self.content_kg(product, loose_kg)
        if spec.bunker_kg and self._accounts[product].weighed_kg is not None:
            spare_kg -= _OVERFULL * spec.bunker_kg
        return max(int(spare_kg / spec.bale_kg + 1e-9), 0)

    def close(self, ts: float, levels: dict[str, float]) -> None:
        """End a minute, given the measured levels as shares."""
        for name, spec in self._plant.products.items():
            bunker = self._accounts[name]
            waiting = any(not bale.weighed for bale in bunker.bales[-1:])
            if name in levels and spec.bunker_kg and bunker.weighed_kg is not None and not waiting:
                modelled_kg = self._ledger.reached(name) - bunker.baled_kg
                bunker.baled_kg += _LEVEL_PULL * (modelled_kg - levels[name] * spec.bunker_kg)
            for _ in range(self.due(name)):
                self._describe(name, self._cut(name, ts, spec.bale_kg or 0.0))

    def weigh(self, product: str, ts: float, mass_kg: float, name: str | None) -> None:
        bunker = self._accounts[product]
        bunker.weighed_kg = (bunker.weighed_kg or 0.0) + mass_kg
        bale = next((bale for bale in bunker.bales if not bale.weighed), None)
        if bale:
            for later in bunker.bales[bunker.bales.index(bale) + 1 :]:
                later.from_kg += mass_kg - bale.mass_kg
            bunker.baled_kg += mass_kg - bale.mass_kg
        else:
            bale = self._cut(product, ts, mass_kg)
        bale.mass_kg, bale.weighed, bale.id = mass_kg, True, name or bale.id
        self._describe(product, bale)

    def measurement(self, product: str, loose_kg: float, level: float | None) -> Measurement | None:
        """Compare a product's flow with its bales and level, if enough has come since last time."""
        bunker, spec, ledger = self._accounts[product], self._plant.products[product], self._ledger
        if bunker.weighed_kg is None or not len(ledger.ts):
            return None
        if level is not None and spec.bunker_kg:
            content_kg = level * spec.bunker_kg
            error_kg = 1.4 * max(self._plant.instruments.level_noise, 0.02) * spec.bunker_kg
        else:
            content_kg, error_kg = 0.0, 0.4 * (spec.bunker_kg or spec.bale_kg or 1000.0)
        totals = [bunker.weighed_kg + content_kg, ledger.reached(product) + loose_kg]
        bunker.mark = bunker.mark or totals
        measured_kg, modelled_kg = totals[0] - bunker.mark[0], totals[1] - bunker.mark[1]
        if max(modelled_kg, measured_kg) * _FLOW_NOISE < error_kg:
            return None
        rows_kg = ledger.rows_of(product, bunker.mark[1], totals[1])
        if rows_kg.sum() <= 0:
            return None
        bunker.mark = totals
        modelled = ledger.mix(product, rows_kg)[0] * modelled_kg
        return Measurement("bales", product, np.array([measured_kg]), modelled, _FLOW_NOISE)

    def overweighed(self) -> list[str]:
        """The products whose weighed bales are over twice what has come, and a bunker's worth."""
        return [
            name
            for name, spec in self._plant.products.items()
            if (self._accounts[name].weighed_kg or 0.0)
            > 2 * self._ledger.reached(name) + (spec.bunker_kg or 3 * (spec.bale_kg or 1000.0))
        ]

    def find(self, product: str, name: str) -> Stretch | None:
        """The latest bale of this name, or of this number."""
        wanted = {name.strip().casefold(), f"{product}-{name.strip()}".casefold()}
        bales = reversed(self._accounts[product].bales)
        return next((bale for bale in bales if bale.id.casefold() in wanted), None)

    def rows_of(self, product: str, bale: Stretch) -> Array:
        return self._ledger.rows_of(product, bale.from_kg, bale.from_kg + bale.mass_kg)

    def revise(self) -> None:
        """Describe again each bale that the ledger still covers."""
        for product in self._plant.products:
            for bale in self._accounts[product].bales:
                if self.rows_of(product, bale).sum() > 0.5 * bale.mass_kg:
                    self._describe(product, bale)

    def forming(self, product: str) -> FormingBale | None:
        """The part of a bale that has arrived after the last whole one."""
        spec, end_kg = self._plant.products[product], self._ledger.reached(product)
        mass_kg = self.content_kg(product) % spec.bale_kg if spec.bale_kg else 0.0
        rows_kg = self._ledger.rows_of(product, end_kg - mass_kg, end_kg)
        if rows_kg.sum() <= 0:
            return None
        shares = self._ledger.mix(product, rows_kg)[0]
        kg = by_material(self._plant, shares, mass_kg)
        return FormingBale(mass_kg=mass_kg, purity=spec.purity(kg), materials_kg=kg)

    def _cut(self, product: str, ts: float, mass_kg: float) -> Stretch:
        bunker = self._accounts[product]
        bunker.totals.count += 1
        ts = max([ts, *(last.ts + 0.002 for last in bunker.bales[-1:])])  # It is the series' key.
        bale = Stretch(f"{product}-{bunker.totals.count}", ts, bunker.baled_kg, mass_kg)
        bunker.baled_kg += mass_kg
        bunker.bales = [*bunker.bales[-_KEPT_BALES:], bale]
        return bale

    def _describe(self, product: str, was: Stretch) -> None:
        ledger, bale = self._ledger, Bale(product, was.id, was.ts, was.mass_kg, was.weighed)
        rows_kg = self.rows_of(product, was)
        if rows_kg.sum() <= 0:  # Weighed before the model had its mass, or long after.
            rows_kg = ledger.rows_near(product, bale.ts)
        if rows_kg.sum() > 0:
            shares, moisture, spread = ledger.mix(product, rows_kg)
            minutes = ledger.ts[rows_kg > 0]
            bale = replace(
                bale,
                materials_kg=by_material(self._plant, shares, bale.mass_kg),
                water_kg=moisture * bale.mass_kg,
                filled=(float(minutes[0]), float(minutes[-1] + 60)),
            )
            bale = graded(self._plant.products[product], bale)
            if bale.purity is not None:
                low, high = map(float, interval(bale.purity, spread))
                bale = replace(bale, purity_interval=(low, high))
            self._accounts[product].totals.book(
                bale.in_grade - was.in_grade, bale.mass_kg - was.sold_kg, bale.price - was.price
            )
            was.in_grade, was.price, was.sold_kg = bale.in_grade, bale.price, bale.mass_kg
        self.points.append(bale.point())
