"""A picking station: people at a slow belt, with a chute for each fraction."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from twin.model.economics import Equipment
from twin.model.grid import Grid
from twin.model.spec import Array, NonNegative, Positive, Share
from twin.model.units.base import (
    PICKERS,
    Control,
    Driver,
    Metres,
    MetresPerSecond,
    Unit,
    Wear,
    WearInfo,
    coverage,
)

_BEST_SPEED_M_S = 0.5  # Picking falls off on faster belts (Ecoembes, sorting-plant guide).


class Manual(Unit):
    """Pickers take what they can see and reach, from all chutes' materials alike.

    Positive sorting sends the chutes to products; negative sorting picks the contaminants and
    sends ``pass`` there. The law and its defaults are assumed. Wear is the crew's fatigue.
    """

    kind: Literal["manual"] = "manual"
    chutes: Annotated[dict[str, tuple[str, ...]], Field(min_length=1, max_length=12)]
    """The materials that are picked into each chute."""
    pickers: Annotated[float, Field(strict=True, ge=0, le=1000)]
    picks_per_min: Positive = 45.0
    """What one rested picker sustains."""
    hit_rate: Share = 0.9
    """The share of the visible items that a crew with time to spare takes."""
    false_rate: Share = 0.0
    """The share of other items that go down a chute by mistake, when all wanted ones do."""
    width_m: Metres | None = None
    """Without it, nothing lies buried."""
    speed_m_s: MetresPerSecond = 0.35
    fatigue_per_h: NonNegative = 0.0
    """The share of their pace that pickers lose in an hour. A break restores half the loss."""

    MATERIAL_KEYS = ("chutes",)
    WEAR = "fatigue"
    WEAR_INFO = WearInfo(
        "the pickers are falling behind",
        "They pick about {:.0%} less than a fresh crew. They are tired, or a place is empty.",
        "Check that each place is staffed, and give the crew a break or relief.",
        alarm_above=0.45,
        priority="low",
        rest_undoes=0.5,
    )
    CONTROLS = (
        Control(PICKERS, "Pickers", "", 0, 12, 1),
        Control("speed_m_s", "Belt speed", "m/s", 0.1, 0.8, 0.05),
    )
    LABEL = "Picking cabin"
    TYPICAL = Equipment(purchase=50_000, motor_kw=3, allocate_by="removed")

    @model_validator(mode="after")
    def _chutes_differ(self) -> Self:
        if "pass" in self.chutes:
            raise ValueError("no chute can be called 'pass': that is the belt's own port")
        picked = [material for materials in self.chutes.values() for material in set(materials)]
        if twice := sorted({material for material in picked if picked.count(material) > 1}):
            raise ValueError(f"{twice[0]!r} is picked into two chutes")
        return self

    @classmethod
    def ports_for(cls, table: Mapping[str, Any]) -> tuple[str, ...]:
        chutes = table.get("chutes")
        return (*(chutes if isinstance(chutes, dict) else ()), "pass")

    def job(self, material: Callable[[str], str], places: Sequence[str]) -> str:
        picked = (material(name) for chute in self.chutes.values() for name in chute)
        return f"picks out {', '.join(picked)} by hand"

    def needs(self) -> tuple[str, ...]:
        return ("item_mass_kg", *(["area_density_kg_m2"] if self.width_m else []))

    def drivers(self, grid: Grid) -> Sequence[Driver]:
        wanted = sum(grid.among(materials) for materials in self.chutes.values())
        items = Driver("items_per_min", grid.weights(60 * wanted / grid.of("item_mass_kg")))
        return [items, coverage(grid, self.width_m, self.speed_m_s)] if self.width_m else [items]

    def wear(self, grid: Grid) -> Wear:
        return Wear(per_s=self.fatigue_per_h / 3600)

    def shares(self, grid: Grid, drivers: Sequence[Array], wear: Array) -> Sequence[Array]:
        items_per_min, *burden = drivers
        layers = (burden[0] if burden else np.zeros(1)) + 1e-12
        seen = self.hit_rate * -np.expm1(-layers) / layers
        pace = self.picks_per_min * (1 - wear) * min(1, _BEST_SPEED_M_S / self.speed_m_s)
        taken = np.minimum(seen, self.pickers * pace / np.maximum(items_per_min, 1e-12))
        wanted = [grid.among(materials) for materials in self.chutes.values()]
        by_mistake = (1 - sum(wanted)) * self.false_rate / len(wanted)
        return [taken * (chute + by_mistake) for chute in wanted]
