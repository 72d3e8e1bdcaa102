"""The bales of a line that is followed. Each is a stretch of its product's running total."""

from copy import deepcopy
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from twin.accounts.kpis import by_material
from twin.core.series import Point
from twin.core.snapshot import Snapshot
from twin.estimation.states import Measurement, interval
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.tracking.ledger import Ledger
from twin.tracking.series_points import material_fields

FULL = 0.97
"""The level from which a bunker counts as full."""

_KEPT_BALES = 300
_OVERFULL = 1.5  # A bunker whose bales are weighed gets a modelled one only beyond this level.
_LEVEL_PULL = 0.1  # Each minute, the share of its gap to the level sensor that the model closes.
_MEASUREMENT_NOISE = (
    0.08  # Bales and levels measure a product's flow once they can do so this well.
)


@dataclass
class BaleAccount:
    baled_kg: float = 0.0
    """How far along the product's running total the bales have come."""
    bales: list[dict[str, Any]] = field(default_factory=list)
    """The latest ones."""
    count: int = 0
    in_grade: int = 0
    revenue: float = 0.0
    sold_kg: float = 0.0
    """The mass of the bales that ``revenue`` is for."""
    weighed_kg: float | None = None
    """The sum of the bale scale's readings."""
    mark: list[float] | None = None
    """The product's total as measured and as modelled, when the two were last compared."""


class Bunkers:
    """A bale is modelled when its mass has arrived. A weighed one replaces the oldest such bale."""

    def __init__(self, plant: Plant, ledger: Ledger, saved: Snapshot | None = None) -> None:
        self._plant, self._ledger, saved = plant, ledger, deepcopy(saved or {})
        self.bunkers = {
            name: BaleAccount(**saved.get(name, {})) for name in [*plant.products, *saved]
        }
        self.points: list[Point] = []

    def snapshot(self) -> Snapshot:
        return {name: asdict(bunker) for name, bunker in self.bunkers.items()}

    def content_kg(self, product: str, loose_kg: float = 0.0) -> float:
        return max(self._ledger.reached(product) + loose_kg - self.bunkers[product].baled_kg, 0.0)

    def due(self, product: str, loose_kg: float = 0.0) -> int:
        """How many modelled bales the bunker's content makes."""
        spec = self._plant.products[product]
        if not spec.bale_kg:
            return 0
        spare_kg = self.content_kg(product, loose_kg)
        if spec.bunker_kg and self.bunkers[product].weighed_kg is not None:
            spare_kg -= _OVERFULL * spec.bunker_kg
        return max(int(spare_kg / spec.bale_kg + 1e-9), 0)

    def close(self, ts: float, levels: dict[str, float]) -> None:
        """End a minute, given the measured levels as shares."""
        for name, spec in self._plant.products.items():
            bunker = self.bunkers[name]
            waiting = any(not bale["weighed"] for bale in bunker.bales[-1:])
            if name in levels and spec.bunker_kg and bunker.weighed_kg is not None and not waiting:
                modelled_kg = self._ledger.reached(name) - bunker.baled_kg
                bunker.baled_kg += _LEVEL_PULL * (modelled_kg - levels[name] * spec.bunker_kg)
            for _ in range(self.due(name)):
                self._describe(name, self._cut(name, ts, spec.bale_kg or 0.0))

    def weigh(self, product: str, ts: float, mass_kg: float, name: str | None) -> None:
        bunker = self.bunkers[product]
        bunker.weighed_kg = (bunker.weighed_kg or 0.0) + mass_kg
        bale = next((bale for bale in bunker.bales if not bale["weighed"]), None)
        if bale:
            for later in bunker.bales[bunker.bales.index(bale) + 1 :]:
                later["from_kg"] += mass_kg - bale["mass_kg"]
            bunker.baled_kg += mass_kg - bale["mass_kg"]
        else:
            bale = self._cut(product, ts, mass_kg)
        bale |= {"mass_kg": mass_kg, "weighed": True, "id": name or bale["id"]}
        self._describe(product, bale)

    def measurement(self, product: str, loose_kg: float, level: float | None) -> Measurement | None:
        """Compare a product's flow with its bales and level, if enough has come since last time."""
        bunker, spec, ledger = self.bunkers[product], self._plant.products[product], self._ledger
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
        if max(modelled_kg, measured_kg) * _MEASUREMENT_NOISE < error_kg:
            return None
        rows_kg = ledger.rows_of(product, bunker.mark[1], totals[1])
        if rows_kg.sum() <= 0:
            return None
        bunker.mark = totals
        modelled = ledger.mix(product, rows_kg)[0] * modelled_kg
        return Measurement("bales", product, np.array([measured_kg]), modelled, _MEASUREMENT_NOISE)

    def overweighed(self) -> list[str]:
        """The products whose weighed bales are over twice what has come, and a bunker's worth."""
        return [
            name
            for name, spec in self._plant.products.items()
            if (self.bunkers[name].weighed_kg or 0.0)
            > 2 * self._ledger.reached(name) + (spec.bunker_kg or 3 * (spec.bale_kg or 1000.0))
        ]

    def find(self, product: str, name: str) -> dict[str, Any] | None:
        """The latest bale of this name, or of this number."""
        wanted = {name.strip().casefold(), f"{product}-{name.strip()}".casefold()}
        bales = reversed(self.bunkers[product].bales)
        return next((bale for bale in bales if bale["id"].casefold() in wanted), None)

    def rows_of(self, product: str, bale: dict[str, Any]) -> Array:
        return self._ledger.rows_of(product, bale["from_kg"], bale["from_kg"] + bale["mass_kg"])

    def revise(self) -> None:
        """Describe again each bale that the ledger still covers."""
        for product in self._plant.products:
            for bale in self.bunkers[product].bales:
                if self.rows_of(product, bale).sum() > 0.5 * bale["mass_kg"]:
                    self._describe(product, bale)

    def forming(self, product: str) -> dict[str, Any] | None:
        """The part of a bale that has arrived after the last whole one."""
        spec, end_kg = self._plant.products[product], self._ledger.reached(product)
        mass_kg = self.content_kg(product) % spec.bale_kg if spec.bale_kg else 0.0
        rows_kg = self._ledger.rows_of(product, end_kg - mass_kg, end_kg)
        if rows_kg.sum() <= 0:
            return None
        shares = self._ledger.mix(product, rows_kg)[0]
        materials_kg = by_material(self._plant, shares, mass_kg)
        return {
            "mass_kg": mass_kg,
            "purity": spec.purity(materials_kg),
            "materials_kg": materials_kg,
        }

    def _cut(self, product: str, ts: float, mass_kg: float) -> dict[str, Any]:
        bunker = self.bunkers[product]
        bunker.count += 1
        bale = {
            "id": f"{product}-{bunker.count}",
            "ts": max([ts, *(last["ts"] + 0.002 for last in bunker.bales[-1:])]),  # It is the key.
            "from_kg": bunker.baled_kg,
            "mass_kg": mass_kg,
            "weighed": False,
            "in_grade": False,
            "price": 0.0,
            "sold_kg": 0.0,
        }
        bunker.baled_kg += mass_kg
        bunker.bales = [*bunker.bales[-_KEPT_BALES:], bale]
        return bale

    def _describe(self, product: str, bale: dict[str, Any]) -> None:
        bunker, spec, ledger = self.bunkers[product], self._plant.products[product], self._ledger
        fields: dict[str, Any] = {k: bale[k] for k in ("id", "mass_kg")} | {"bales": 1.0}
        rows_kg = self.rows_of(product, bale)
        if rows_kg.sum() <= 0:  # Weighed before the model had its mass, or long after.
            rows_kg = ledger.rows_near(product, bale["ts"])
        if rows_kg.sum() > 0:
            shares, moisture, spread = ledger.mix(product, rows_kg)
            materials_kg = by_material(self._plant, shares, bale["mass_kg"])
            grade, purity = spec.grade(materials_kg), spec.purity(materials_kg)
            in_grade = grade is not None or not spec.grades
            price = spec.price(materials_kg) * bale["mass_kg"] / 1000
            bunker.in_grade += in_grade - bale["in_grade"]
            bunker.revenue += price - bale["price"]
            bunker.sold_kg += bale["mass_kg"] - bale["sold_kg"]
            bale |= {"in_grade": in_grade, "price": price, "sold_kg": bale["mass_kg"]}
            filled = ledger.ts[rows_kg > 0]
            fields |= material_fields(self._plant, shares * bale["mass_kg"]) | {
                "water_kg": moisture * bale["mass_kg"],
                "grade": grade.name if grade else "-",
                "in_grade": float(in_grade),
                "price": price,
                "filled_from": float(filled[0]),
                "filled_until": float(filled[-1] + 60),
            }
            if purity is not None:
                low, high = map(float, interval(purity, spread))
                fields |= {"purity": purity, "purity_low": low, "purity_high": high}
        fields["weighed"] = float(bale["weighed"])
        self.points.append(Point("bale", product, bale["ts"], fields))
