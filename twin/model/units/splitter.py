"""A unit with one transfer coefficient for each material."""

import math
from collections.abc import Sequence
from typing import Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from twin.model.grid import Grid
from twin.model.materials import Family
from twin.model.spec import Array, Number, Positive, Share, Spec
from twin.model.units.base import Driver, Unit

# Shares to `primary` by family, as collected by Tanguay-Rioux (2021), Tables A4 to A6. The magnet
# and the eddy current are from Ip et al. (2018), the air classifier's light fraction from
# Bilitewski (2010). Ip's 0.762 for glass on the eddy current is replaced by its "other inorganics":
# glass does not conduct, and the table's other sets give 0 to 0.083.
_ROWS = {
    "magnet": (0.951, 0.0007, 0.0022, 0.0031, 0.0144, 0.0007, 0.0007, 0.0147, 2e-4, 2e-4, 0.0147),
    "eddy_current": (0, 0.846, 0.004, 0.008, 0.001, 0, 0, 0.004, 0.001, 0.001, 0.004),
    "air_classifier": (0.125, 0.385, 0.056, 0.51, 0.94, 0.82, 0.683, 0.783, 0.368, 0.443, 0.333),
}
PRESETS = {name: dict(zip(get_args(Family), row, strict=True)) for name, row in _ROWS.items()}


class Landing(Spec):
    """Where a material lands, as a normal distribution on the scale of the splitter's position."""

    mean: Number
    """The mean position at which it lands."""
    spread: Positive
    """The standard deviation of that position."""

    def share_above(self, position: float) -> float:
        return math.erfc((position - self.mean) / self.spread / math.sqrt(2)) / 2


class Splitter(Unit):
    """Sends a share of each material to ``primary``, whatever its size."""

    kind: Literal["splitter"] = "splitter"
    preset: Literal["magnet", "eddy_current", "air_classifier"] | None = None
    """Published shares for the materials that ``split`` does not list. ``primary`` is the metal, or
    the light fraction."""
    split: dict[str, Share] = Field(default_factory=dict)
    """By material: the share that goes to ``primary``."""
    share: Share = 0.0
    """The share of all other materials that goes to ``primary``, as at a plain diverter."""
    landing: dict[str, Landing] = Field(default_factory=dict)
    """By material: where it lands. For these materials, ``position`` sets the share in place of
    ``split`` (Wolf 2011). Calibration writes it."""
    position: Number | None = None
    """The position of the splitter plate. Give it together with ``landing``."""
    primary_side: Literal["above", "below"] = "above"
    """The side of ``position`` on which ``primary`` lies."""
    rated_tph: Positive | None = None
    """The load up to which the shares apply. Without it, load has no effect."""
    burial: Share = 0.1
    """Each further ``rated_tph`` of load buries about this share of what the unit selects. The law
    is assumed."""

    PORTS = ("primary", "secondary")
    MATERIAL_KEYS = ("split", "landing")

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if bool(self.landing) != (self.position is not None):
            raise ValueError("position and landing go together; give both or neither")
        if self.preset and self.share:
            raise ValueError("a preset has a share for every material, so leave out share")
        return self

    @property
    def is_diverter(self) -> bool:
        return not (self.preset or self.split or self.landing)

    def drivers(self, grid: Grid) -> Sequence[Driver]:
        return [Driver("load", grid.weights(3.6 / self.rated_tph))] if self.rated_tph else []

    def shares(self, grid: Grid, drivers: Sequence[Array], wear: Array) -> Sequence[Array]:
        preset = PRESETS.get(self.preset or "", {})
        by_family = [preset.get(m.family, self.share) for m in grid.materials.values()]
        above = {m: at.share_above(self.position or 0.0) for m, at in self.landing.items()}
        landed = above if self.primary_side == "above" else {m: 1 - s for m, s in above.items()}
        share = grid.vector(self.split | landed, default=by_family)
        if not drivers:
            return [share]
        # Load weakens the selection both ways: targets are missed, and others are dragged along.
        excess = self.burial * np.maximum(drivers[0] - 1, 0)
        return [np.where(share > 0.5, share * np.exp(-excess), 1 - (1 - share) ** (1 + excess))]
