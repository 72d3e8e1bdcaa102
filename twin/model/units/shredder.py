"""A shredder or a crusher: it sorts nothing, and makes items smaller."""

from collections.abc import Callable, Sequence
from typing import Annotated, Literal

from pydantic import Field

from twin.model.breakage import crushed
from twin.model.economics import Equipment
from twin.model.grid import Grid
from twin.model.spec import Array, Share
from twin.model.units.base import Unit


class Shredder(Unit):
    """A shredder or a crusher. It sorts nothing, and cuts items until they pass its grate."""

    kind: Literal["shredder"] = "shredder"
    size_mm: Annotated[float, Field(strict=True, ge=5, le=1000)] = 150.0
    """The size of the largest pieces that leave it. The default is assumed."""
    breaks: dict[str, Share] = Field(default_factory=dict)
    """By material: the share that it cuts. Default: 1."""

    PORTS = ("out",)
    MATERIAL_KEYS = ("breaks",)
    TYPICAL = Equipment(purchase=300_000, maintenance_per_year=30_000, motor_kw=130)

    def job(self, material: Callable[[str], str], places: Sequence[str]) -> str:
        return f"cuts what is over {self.size_mm:g} mm"

    def needs(self) -> tuple[str, ...]:
        return ("x0_mm", "n")

    def breakage(self, grid: Grid) -> Array:
        return crushed(grid, self.size_mm, grid.vector(self.breaks, default=1.0))

    def shares(self, grid: Grid, drivers: Sequence[Array], wear: Array) -> Sequence[Array]:
        return ()
