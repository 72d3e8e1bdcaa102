"""A flat deck of rotating discs or stars."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from twin.model.economics import Equipment
from twin.model.spec import Array
from twin.model.units.base import Control, Metres, MetresPerSecond
from twin.model.units.screen import Screen


class DiscScreen(Screen):
    """Each shaft turns the bed over once, and is one impingement.

    Assumed, by analogy with the trommel: only a bottom layer as deep as the aperture gets its
    attempt, where the depth counts what cannot pass.
    """

    kind: Literal["disc_screen"] = "disc_screen"
    width_m: Metres
    shafts: Annotated[int, Field(strict=True, ge=1, le=1000)]
    speed_m_s: MetresPerSecond = 0.5
    """How fast the bed travels. The default is assumed."""

    CONTROLS = (Control("speed_m_s", "Bed speed", "m/s", 0.2, 1.0, 0.05),)
    TYPICAL = Equipment(purchase=200_000, maintenance_per_year=10_000, motor_kw=10)

    @property
    def residence_s(self) -> float:
        return self.length_m / self.speed_m_s

    @property
    def turns(self) -> float:
        return self.shafts

    def attempts_per_turn(self, section_m2: Array, stuck: Array) -> Array:
        layers = section_m2 / self.width_m * stuck / (self.aperture_mm / 1000) + 1e-12
        return -np.expm1(-layers) / layers
