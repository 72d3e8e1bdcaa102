"""A ballistic separator: paddles that walk flat items up and let hollow ones roll down."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from twin.model.economics import Equipment
from twin.model.grid import Grid
from twin.model.spec import Array, NonNegative, Share
from twin.model.units.base import Control, Driver, Metres, MetresPerSecond, Unit, Wear, coverage
from twin.model.units.screen import BLINDING


def flat_share(void_fraction: ArrayLike) -> Array:
    """The share that leaves as flat, by Tanguay-Rioux (2021, eq. 8-9). It is wrong for film."""
    void = np.asarray(void_fraction, dtype=np.float64)
    return np.where(void >= 0.85, 0.823 / (1 + np.exp(149 * (void - 0.950))), 0.05)


class Ballistic(Unit):
    """A ballistic separator. Material under the mesh size leaves as fines, and the rest by shape.

    Assumed: on a loaded deck, some covered items follow their neighbours. Its wear is the share of
    the mesh that is blinded.
    """

    kind: Literal["ballistic"] = "ballistic"
    mesh_mm: Annotated[float, Field(strict=True, ge=0, le=1000)] = 0.0
    """The size of the holes in the paddles. At 0, the port ``fines`` needs no destination."""
    flat: dict[str, Share] = Field(default_factory=dict)
    """By material: the measured share of the non-fines that leaves as flat. Give it for film.
    Default: from the void fraction."""
    width_m: Metres | None = None
    """The deck's width. Without it, load has no effect."""
    speed_m_s: MetresPerSecond = 0.5
    """The speed of items on the deck. The default is assumed."""
    entrainment: Share = 0.15
    """The probability that a covered item follows its neighbours. The default is assumed."""
    blinding_per_t_film: NonNegative = 0.0
    """The share of the open mesh that a tonne of film or textile blinds. The law is assumed."""

    PORTS = ("fines", "flat", "rolling")
    MATERIAL_KEYS = ("flat",)
    WEAR, WEAR_INFO = "blinding", BLINDING
    CONTROLS = (Control("speed_m_s", "Deck speed", "m/s", 0.2, 1.0, 0.05),)
    LABEL = "Ballistic separator"
    TYPICAL = Equipment(purchase=250_000, maintenance_per_year=10_000, motor_kw=10)

    @classmethod
    def ports_for(cls, table: Mapping[str, Any]) -> tuple[str, ...]:
        to = table.get("to")
        has_fines = table.get("mesh_mm") or (isinstance(to, dict) and "fines" in to)
        return cls.PORTS if has_fines else cls.PORTS[1:]

    @property
    def selecting(self) -> tuple[bool, ...]:
        return tuple(port == "flat" for port in self.ports)

    def needs(self) -> tuple[str, ...]:
        by_size = ("x0_mm", "n") if self.mesh_mm else ()
        return ("void_fraction", *by_size, *(["area_density_kg_m2"] if self.width_m else []))

    def drivers(self, grid: Grid) -> Sequence[Driver]:
        if not self.width_m:
            return []
        flats = Driver("flat_share", grid.weights(self._flat(grid)), grid.weights())
        return [coverage(grid, self.width_m, self.speed_m_s), flats]

    def wear(self, grid: Grid) -> Wear:
        return Wear(per_kg=(grid.weights(grid.wrapping()) * self.blinding_per_t_film / 1000,))

    def wears_with(self) -> set[str]:
        return {"composition"} if self.blinding_per_t_film else set()

    def shares(self, grid: Grid, drivers: Sequence[Array], wear: Array) -> Sequence[Array]:
        flat = self._flat(grid)
        fines = (grid.finer(self.mesh_mm) if self.mesh_mm else 0.0) * (1 - wear)
        if drivers:
            layers, neighbours_flat = drivers[0] + 1e-12, drivers[1]
            carried = self.entrainment * (1 + np.expm1(-layers) / layers)
            flat, fines = flat + carried * (neighbours_flat - flat), fines * (1 - carried)
        return [fines, (1 - fines) * flat][3 - len(self.ports) :]

    def _flat(self, grid: Grid) -> Array:
        return grid.vector(self.flat, default=flat_share(grid.of("void_fraction")))
