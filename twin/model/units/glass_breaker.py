"""A disc screen whose steel discs shatter glass, so that it falls through."""

from typing import Annotated, Literal

from pydantic import Field

from twin.model.breakage import crushed
from twin.model.economics import Equipment
from twin.model.grid import Grid
from twin.model.spec import Array, Share
from twin.model.units.base import Metres
from twin.model.units.disc_screen import DiscScreen

_GLASS_BROKEN = 0.97  # Assumed: a few small, thick bottles stay whole.


class GlassBreaker(DiscScreen):
    """A disc screen that first breaks glass down to its aperture. The default sizes are assumed."""

    kind: Literal["glass_breaker"] = "glass_breaker"  # type: ignore[assignment]
    aperture_mm: Annotated[float, Field(strict=True, ge=5, le=1000)] = 50.0
    length_m: Metres = 5.0
    width_m: Metres = 2.0
    shafts: Annotated[int, Field(strict=True, ge=1, le=1000)] = 36
    breaks: dict[str, Share] = Field(default_factory=dict)
    """By material: the share that it breaks. Default: 0.97 for the family ``glass`` (assumed), and
    else 0."""

    MATERIAL_KEYS = (*DiscScreen.MATERIAL_KEYS, "breaks")
    TYPICAL = Equipment(purchase=220_000, maintenance_per_year=15_000, motor_kw=15)

    def breakage(self, grid: Grid) -> Array:
        usual = [_GLASS_BROKEN * (each.family == "glass") for each in grid.materials.values()]
        return crushed(grid, self.aperture_mm, grid.vector(self.breaks, default=usual))
