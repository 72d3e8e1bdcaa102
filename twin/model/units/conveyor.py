"""A belt, which only takes time."""

from collections.abc import Sequence
from typing import Literal

from twin.model.economics import Equipment
from twin.model.grid import Grid
from twin.model.spec import Array
from twin.model.units.base import Unit


class Conveyor(Unit):
    """A belt, or any machine that sorts nothing, such as a bag opener.

    It carries its load for ``transit_s``. While it is stopped, the load stays on it.
    """

    kind: Literal["conveyor"] = "conveyor"

    PORTS = ("out",)
    TYPICAL = Equipment(purchase=45_000, maintenance_per_year=5_000, motor_kw=5)

    def shares(self, grid: Grid, drivers: Sequence[Array], wear: Array) -> Sequence[Array]:
        return ()
