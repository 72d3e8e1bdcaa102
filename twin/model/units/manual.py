"""Picking from a slow belt into a chute for each fraction, and the cabin where people do it."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from twin.core.errors import unknown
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
_PICKERS_PER_LOOK = 2  # Assumed: each pair that faces across the belt turns the burden over once.
_PICKS_PER_BURIED = 2  # Assumed: one to uncover an item, and one to take it.

Materials = Annotated[tuple[str, ...], Field(min_length=1)]
Chutes = Annotated[dict[str, tuple[str, ...]], Field(min_length=1, max_length=12)]


def distinct_ports(ports: Mapping[str, Sequence[str]], port: str, shared: str) -> None:
    """Refuse a port called ``pass``, and a material that is listed for two ports."""
    if "pass" in ports:
        raise ValueError(f"no {port} can be called 'pass': that is the belt's own port")
    listed = [material for materials in ports.values() for material in set(materials)]
    if twice := sorted({material for material in listed if listed.count(material) > 1}):
        raise ValueError(f"{twice[0]!r} is {shared}")


class Picking(Unit):
    """People or a robot take what they can see and reach. The law and its defaults are assumed.

    Positive sorting sends the chutes to products; negative sorting picks the contaminants and
    sends ``pass`` there.
    """

    pick_first: tuple[str, ...] = ()
    """The chutes that have priority, in any order. Pickers also dig for their items. The other
    chutes get the picks that are left."""
    hit_rate: Share = 0.9
    """The share of the visible wanted items that is picked when there is time to spare."""
    false_rate: Share = 0.0
    """The share of other items that goes down a chute by mistake, when all wanted items do."""
    width_m: Metres | None = None
    """The belt's width. Without it, no item is buried."""
    speed_m_s: MetresPerSecond = 0.35
    """The belt's speed. Above 0.5 m/s, people pick more slowly."""

    @property
    @abstractmethod
    def picked(self) -> Mapping[str, tuple[str, ...]]:
        """The materials of each chute."""

    @abstractmethod
    def most_picks_per_min(self, wear: Array) -> Array | float:
        """Of the whole station."""

    @model_validator(mode="after")
    def _chutes_are_sound(self) -> Self:
        distinct_ports(self.picked, "chute", "picked into two chutes")
        for chute in self.pick_first:
            if chute not in self.picked:
                raise ValueError(f"pick_first: {unknown('chute', chute, self.picked)}")
        return self

    @classmethod
    def ports_for(cls, table: Mapping[str, Any]) -> tuple[str, ...]:
        chutes = table.get("chutes")
        return (*chutes, "pass") if isinstance(chutes, dict) else cls.PORTS

    def job(self, material: Callable[[str], str], places: Sequence[str]) -> str:
        picked = (material(name) for chute in self.picked.values() for name in chute)
        return f"picks out {', '.join(picked)}"

    def needs(self) -> tuple[str, ...]:
        return ("item_mass_kg", *(["area_density_kg_m2"] if self.width_m else []))

    def _ranks(self) -> list[list[str]]:
        """The chutes that are served alike. Those served last lead, as they set the load.

        There are at most two ranks, since each makes the engine's table 9 times as large.
        """
        first = [chute for chute in self.picked if chute in self.pick_first]
        return [rank for rank in ([c for c in self.picked if c not in first], first) if rank]

    def drivers(self, grid: Grid) -> Sequence[Driver]:
        wanted = (sum(grid.among(self.picked[chute]) for chute in rank) for rank in self._ranks())
        item_kg = grid.of("item_mass_kg")
        items = [Driver("items_per_min", grid.weights(60 * each / item_kg)) for each in wanted]
        return [*items, coverage(grid, self.width_m, self.speed_m_s)] if self.width_m else items

    def shares(self, grid: Grid, drivers: Sequence[Array], wear: Array) -> Sequence[Array]:
        layers = (drivers[-1] if self.width_m else np.zeros(1)) + 1e-12
        seen = self.hit_rate * -np.expm1(-layers) / layers
        left_per_min, taken = self.most_picks_per_min(wear), dict[str, Array]()
        for rank, items_per_min in reversed([*zip(self._ranks(), drivers, strict=False)]):
            offered_per_min = np.maximum(items_per_min, 1e-12)
            share = np.minimum(seen, left_per_min / offered_per_min)
            if rank[0] in self.pick_first:
                looks = max((self.staff or 0) / _PICKERS_PER_LOOK, 1)
                buried = np.maximum(1 + np.expm1(-layers) / layers, 0)
                uncovered = self.hit_rate * (buried - buried**looks)
                spare = left_per_min / offered_per_min - share
                dug = np.minimum(uncovered, spare / _PICKS_PER_BURIED)
                left_per_min = (spare - _PICKS_PER_BURIED * dug) * offered_per_min
                share = share + dug
            taken |= dict.fromkeys(rank, share)
        wanted = {chute: grid.among(materials) for chute, materials in self.picked.items()}
        by_mistake = (1 - sum(wanted.values())) * self.false_rate / len(wanted)
        return [taken[chute] * (own + by_mistake) for chute, own in wanted.items()]


class Manual(Picking):
    """A picking cabin, with a port for each chute. Its wear is the pickers' fatigue.

    For positive sorting, send the chutes to products. For negative sorting, pick the contaminants
    and send ``pass`` to the product.
    """

    kind: Literal["manual"] = "manual"
    chutes: Chutes
    """By chute: the materials that are picked into it."""
    pickers: Annotated[float, Field(strict=True, ge=0, le=1000)]
    """The number of pickers."""
    picks_per_min: Positive = 45.0
    """The pace that one rested picker can keep up."""
    fatigue_per_h: NonNegative = 0.0
    """The share of their pace that pickers lose in an hour. A break restores half of the loss."""

    PORTS = ("pass",)
    MATERIAL_KEYS = ("chutes",)
    WEAR = "fatigue"
    WEAR_INFO = WearInfo(
        "the pickers are falling behind",
        "They pick about {:.0%} less than a fresh crew. They are tired, or a place is empty.",
        "Check that each place is staffed, and give the crew a break or relief.",
        alarm_above=0.45,
        priority="low",
        rest_undoes=0.5,
        pace_key="fatigue_per_h",
    )
    CONTROLS = (
        Control(PICKERS, "Pickers", "", 0, 12, 1),
        Control("speed_m_s", "Belt speed", "m/s", 0.1, 0.8, 0.05),
    )
    LABEL = "Picking cabin"
    TYPICAL = Equipment(purchase=50_000, motor_kw=3, allocate_by="removed")

    @property
    def picked(self) -> Mapping[str, tuple[str, ...]]:
        return self.chutes

    def most_picks_per_min(self, wear: Array) -> Array:
        pace = self.picks_per_min * (1 - wear) * min(1, _BEST_SPEED_M_S / self.speed_m_s)
        return self.pickers * pace

    def job(self, material: Callable[[str], str], places: Sequence[str]) -> str:
        return f"{super().job(material, places)} by hand"

    def wear(self, grid: Grid) -> Wear:
        return Wear(per_s=self.fatigue_per_h / 3600)
