"""An optical sorter: a camera over a fast belt, and one or two bars of air valves."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, field_validator

from twin.model.economics import Equipment
from twin.model.grid import Grid
from twin.model.spec import Array, NonNegative, Share
from twin.model.units.base import (
    Control,
    Driver,
    LogOdds,
    Metres,
    MetresPerSecond,
    Unit,
    Wear,
    WearInfo,
    coverage,
)
from twin.model.units.manual import Materials, distinct_ports

_MISREAD = 0.1  # Assumed: the share of other items that a blind lens takes for targets.


class Optical(Unit):
    """An optical sorter. Items lie on its belt at random, and those that touch are missorted.

    The defaults are assumed. They give the slopes of F1 against occupancy and target share that
    Kroell et al. (2023) measured on an industrial sorter. Its wear is the fouling of the lens.
    """

    kind: Literal["optical"] = "optical"
    targets: Materials | Annotated[dict[str, Materials], Field(min_length=1, max_length=2)]
    """The materials that it ejects. With two ejects, give a table with a list for each port."""
    width_m: Metres | None = None
    """The belt's width. Without it, load has no effect."""
    speed_m_s: MetresPerSecond = 2.8
    """The belt's speed."""
    hit_rate: Share = 0.95
    """The share of the targets that it ejects when items do not touch."""
    false_rate: Share = 0.01
    """The share of the other items that it ejects when items do not touch."""
    eject: dict[str, Share] = Field(default_factory=dict)
    """By material: a measured share that replaces ``hit_rate`` or ``false_rate``. With two ejects,
    a target's share is that of its own eject, and any other share applies to each eject."""
    crowding: Annotated[float, Field(strict=True, ge=0, le=100)] = 0.12
    """The yield falls by the factor ``exp(-crowding * coverage)``."""
    carry_over: Share = 0.12
    """The probability that an item which touches a target is ejected with it."""
    sensitivity: LogOdds = 0.0
    """The operator's threshold, in log-odds. A higher value ejects more targets, and more other
    items."""
    dead_valves: Share = 0.0
    """The share of the valves that do not fire."""
    fouling_per_h: NonNegative = 0.0
    """The share of the clear lens that becomes fouled in an hour of sorting."""

    PORTS = ("eject", "pass")
    MATERIAL_KEYS = ("targets", "eject")
    WEAR = "fouling"
    WEAR_INFO = WearInfo(
        "the lens is fouled",
        "It misses about {:.0%} of what it would hit when clean. Dust on the lens or the lamps is "
        "likely, or else dead air valves.",
        "Clean the lens and the lamps, and test the valves.",
        alarm_above=0.16,
        pace_key="fouling_per_h",
    )
    CONTROLS = (
        Control("sensitivity", "Sensitivity", "", -2.0, 2.0, 0.25),
        Control("speed_m_s", "Belt speed", "m/s", 1.5, 4.5, 0.1),
    )
    LABEL = "Optical sorter"
    TYPICAL = Equipment(
        purchase=350_000, maintenance_per_year=8_000, motor_kw=30, allocate_by="removed"
    )

    @field_validator("targets")
    @classmethod
    def _ejects_differ(cls, targets: object) -> object:
        if isinstance(targets, dict):
            distinct_ports(targets, "eject", "a target of both ejects")
        return targets

    @classmethod
    def ports_for(cls, table: Mapping[str, object]) -> tuple[str, ...]:
        targets = table.get("targets")
        return (*targets, "pass") if isinstance(targets, dict) else cls.PORTS

    @property
    def ejects(self) -> list[tuple[str, ...]]:
        """The targets of each port but ``pass``."""
        return list(self.targets.values()) if isinstance(self.targets, dict) else [self.targets]

    def job(self, material: Callable[[str], str], places: Sequence[str]) -> str:
        ejects = zip(self.ejects, places, strict=False)
        said = (f"{', '.join(map(material, targets))} to {place}" for targets, place in ejects)
        return f"ejects {', and '.join(said)}"

    def needs(self) -> tuple[str, ...]:
        return ("area_density_kg_m2",) if self.width_m else ()

    def drivers(self, grid: Grid) -> Sequence[Driver]:
        if not self.width_m:
            return []
        layers = coverage(grid, self.width_m, self.speed_m_s)
        of_targets = (layers.weights * grid.among(targets) for targets in self.ejects)
        return [layers, *(Driver("target_share", each, layers.weights) for each in of_targets)]

    def wear(self, grid: Grid) -> Wear:
        return Wear(per_s=self.fouling_per_h / 3600)

    def shares(self, grid: Grid, drivers: Sequence[Array], wear: Array) -> Sequence[Array]:
        layers, *target_shares = drivers or [np.zeros(1)] * len(self.ports)
        fired = [
            self._fired(grid, targets, layers, share, wear)
            for targets, share in zip(self.ejects, target_shares, strict=True)
        ]
        # An item that both bars fire at goes either way with the same chance.
        return [own * (1 - (sum(fired) - own) / 2) for own in fired]

    def _fired(
        self, grid: Grid, targets: Materials, layers: Array, target_share: Array, wear: Array
    ) -> Array:
        """The share that one bar of valves would eject if it were the only one."""
        is_target = grid.among(targets) > 0
        of_other_bar = {name for each in self.ejects for name in each} - set(targets)
        measured = {name: share for name, share in self.eject.items() if name not in of_other_bar}
        lone = grid.vector(measured, default=np.where(is_target, self.hit_rate, self.false_rate))
        gain = np.exp(self.sensitivity)
        lone = lone * gain / (1 - lone + lone * gain)
        hits = lone * np.exp(-self.crowding * layers) * (1 - wear) * (1 - self.dead_valves)
        carried = self.carry_over * -np.expm1(-4 * target_share * layers)
        false = 1 - (1 - lone) * (1 - carried) * (1 - _MISREAD * wear)
        return np.where(is_target, hits, false)
