"""What a product or a bale holds, and how certain its grade is."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from twin.core.bale import Bale
from twin.core.status import ProductStatus, QualityEstimate
from twin.model.materials import usual_water
from twin.model.plant import Plant
from twin.model.products import Product

CLOSE = 0.5  # Of a 90 % interval. A normal law puts one chance in five beyond that, on each side.


class ShareEstimate(NamedTuple):
    """A share with its 90 % interval. ``None`` is unknown."""

    value: float | None = None
    low: float | None = None
    high: float | None = None


def purity_and_recovery(found: QualityEstimate) -> tuple[ShareEstimate, ShareEstimate]:
    purity = ShareEstimate(found["purity"], found["purity_low"], found["purity_high"])
    return purity, ShareEstimate(found["recovery"], found["recovery_low"], found["recovery_high"])


@dataclass(frozen=True)
class Output:
    """The material of one product: at present, over a period, or in one bale."""

    materials_kg: dict[str, float] = field(default_factory=dict)
    purity: ShareEstimate = field(default_factory=ShareEstimate)
    recovery: ShareEstimate = field(default_factory=ShareEstimate)
    water_kg: float | None = None

    @staticmethod
    def at_present(now: ProductStatus | None) -> "Output":
        return Output(now["materials_kg"], *purity_and_recovery(now)) if now else Output()

    @staticmethod
    def in_bale(bale: Bale) -> "Output":
        purity = ShareEstimate(bale.purity, *(bale.purity_interval or ()))
        return Output(bale.materials_kg, purity, water_kg=bale.water_kg)

    def with_water(self, plant: Plant) -> "Output":
        """Where its water is unknown, with that of the plant file's materials."""
        if self.water_kg is not None:
            return self
        return replace(self, water_kg=usual_water(plant.materials, self.materials_kg))

    def is_close_call(self, spec: Product) -> bool:
        """Whether the true purity may be on the other side of the lowest limit."""
        close = self.other_grades(spec, CLOSE)
        return None in close if spec.grade(self.materials_kg, self.water_kg) else bool(close)

    def other_grades(self, spec: Product, part: float) -> list[str | None]:
        """The other grades within ``part`` of the purity's interval, best first. ``None`` is off.

        Single materials, groups and moisture have no interval, so they count as estimated.
        """
        kg, ends = self.materials_kg, (self.purity.low, self.purity.high)
        if (purity := spec.purity(kg)) is None or not spec.grades:
            return []
        low, high = (purity if end is None else purity + part * (end - purity) for end in ends)
        met = spec.grade(kg, self.water_kg)
        reached: list[str | None] = []
        taken_from = math.inf  # The purity from which a better grade takes it.
        for each in spec.grades:
            if not each.exceeded(kg, self.water_kg):
                if max(each.min_purity, low) < taken_from and each.min_purity <= high:
                    reached.append(each.name)
                taken_from = min(taken_from, each.min_purity)
        if low < taken_from:
            reached.append(None)
        return [name for name in reached if name != (met.name if met else None)]
