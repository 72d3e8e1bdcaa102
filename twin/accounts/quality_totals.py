"""Purity and recovery since the start, when the plant file has been edited on the way."""

import numpy as np

from twin.accounts.kpis import ByProduct
from twin.core.results import Quality
from twin.core.snapshot import Saved, Stateful
from twin.model.plant import Plant


class QualityTotals(Stateful):
    """Each kilogram counts as good, or as a target, by the plant file under which it was made."""

    _closed_kg: Saved[dict[str, dict[str, float]]]
    """By product and material: all that was made up to the last edit."""
    _sums_kg: Saved[dict[str, list[float]]]
    """By product, up to the last edit: good mass, all mass, its targets, targets everywhere."""

    def __init__(self) -> None:
        self._closed_kg, self._sums_kg = {}, {}

    def close(self, plant: Plant, masses_kg: ByProduct) -> None:
        """Fix the totals at an edit of the plant file. ``plant`` is the version that ends."""
        self._sums_kg = self._sums(plant, masses_kg)
        self._closed_kg = {name: dict(masses) for name, masses in masses_kg.items()}

    def quality(self, plant: Plant, masses_kg: ByProduct) -> dict[str, Quality]:
        """Empty before the first edit."""

        def share(part: float, whole: float) -> float | None:
            return min(max(part / whole, 0.0), 1.0) if whole > 0 else None

        return {
            name: {"purity": share(*sums[:2]), "recovery": share(*sums[2:])}
            for name, sums in (self._sums(plant, masses_kg) if self._closed_kg else {}).items()
        }

    def _sums(self, plant: Plant, masses_kg: ByProduct) -> dict[str, list[float]]:
        since_kg = {
            name: {m: kg - self._closed_kg.get(name, {}).get(m, 0.0) for m, kg in masses.items()}
            for name, masses in masses_kg.items()
        }
        sums = dict(self._sums_kg)
        for name, spec in plant.products.items():
            if spec.targets:
                own, targets, good = since_kg[name], spec.targets, spec.good
                new = (
                    sum(kg for m, kg in own.items() if m in good),
                    sum(own.values()),
                    sum(kg for m, kg in own.items() if m in targets),
                    sum(kg for each in since_kg.values() for m, kg in each.items() if m in targets),
                )
                sums[name] = np.add(sums.get(name, 0.0), new).tolist()
        return sums
