"""A belt, which only takes time."""

from collections.abc import Sequence
from typing import Literal

from twin.model.economics import Equipment
from twin.model.grid import Grid
from twin.model.spec import Array
from twin.model.units.base import Unit


class Conveyor(Unit):
    """Carries its load for ``transit_s``, and freezes it while stopped."""

    kind: Literal["conveyor"] = "conveyor"

    PORTS = ("out",)
    TYPICAL = Equipment(purchase=45_000, maintenance_per_year=5_000, motor_kw=5)

    def shares(self, grid: Grid, drivers: Sequence[Array], wear: Array) -> Sequence[Array]:
        return ()
