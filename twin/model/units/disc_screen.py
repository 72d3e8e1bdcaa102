"""A flat deck of rotating discs or stars."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from twin.model.economics import Equipment
from twin.model.grid import Grid
from twin.model.materials import Shape
from twin.model.spec import Array
from twin.model.units.base import Control, Metres, MetresPerSecond, Unit
from twin.model.units.screen import Screen

_LARGE_MM = 100.0  # Assumed: openings this wide are seldom meant to sort by size alone.


class OnDeck(NamedTuple):
    """What one attempt does to items of one shape."""

    size_factor: float = 1.0
    """They pass like items of this many times their size, since they fold or turn on end."""
    rolls_back: float = 0.0
    """The chance to roll down a sloping deck, whatever their size."""


# The size factors of `cardboard`, and those of flat items on `paper`, are tuned to units P2 and P3
# of Tanguay-Rioux (2021), Table 4-1. All else is assumed.
_DUTIES: dict[str, dict[Shape, OnDeck]] = {
    "cardboard": {
        "stiff": OnDeck(0.8),
        "limp": OnDeck(0.7),
        "round": OnDeck(0.65),
        "lump": OnDeck(0.65),
    },
    "paper": {
        "stiff": OnDeck(0.95),
        "limp": OnDeck(0.95),
        "round": OnDeck(0.65, 0.1),
        "lump": OnDeck(0.65, 0.03),
    },
    "polishing": {
        "stiff": OnDeck(0.95, 0.01),
        "limp": OnDeck(0.95, 0.005),
        "round": OnDeck(0.65, 0.2),
        "lump": OnDeck(0.65, 0.06),
    },
}


class DiscScreen(Screen):
    """A flat deck of rotating discs or stars. Each shaft is one impingement.

    Assumed, by analogy with the trommel: only a bottom layer as deep as the aperture reaches the
    openings. The depth counts the material that cannot pass.
    """

    kind: Literal["disc_screen"] = "disc_screen"
    width_m: Metres
    """The deck's width."""
    shafts: Annotated[int, Field(strict=True, ge=1, le=1000)]
    """The number of shafts, over all decks."""
    speed_m_s: MetresPerSecond = 0.5
    """The speed of the bed. The default is assumed."""
    duty: Literal["size", "cardboard", "paper", "polishing"] | None = None
    """What the screen is built to carry over. With ``size``, or without this key, shape has no
    effect."""
    shapes: dict[str, Shape] = Field(default_factory=dict)
    """By material: its shape on a screen with a ``duty``. Default: from its family."""

    MATERIAL_KEYS: ClassVar[tuple[str, ...]] = ("shapes",)
    CONTROLS = (Control("speed_m_s", "Bed speed", "m/s", 0.2, 1.0, 0.05),)
    TYPICAL = Equipment(purchase=200_000, maintenance_per_year=10_000, motor_kw=10)

    @model_validator(mode="after")
    def _shapes_count(self) -> Self:
        if self.shapes and self.duty not in _DUTIES:
            raise ValueError(
                f"shapes have no effect without one of the duties {', '.join(_DUTIES)}"
            )
        return self

    @property
    def residence_s(self) -> float:
        return self.length_m / self.speed_m_s

    @property
    def turns(self) -> float:
        return self.shafts

    def attempts_per_turn(self, section_m2: Array, stuck: Array) -> Array:
        layers = section_m2 / self.width_m * stuck / (self.aperture_mm / 1000) + 1e-12
        return -np.expm1(-layers) / layers

    def job(self, material: Callable[[str], str], places: Sequence[str]) -> str:
        if self.duty not in _DUTIES:
            return super().job(material, places)
        carried = "large cardboard" if self.duty == "cardboard" else "flat items, such as paper,"
        return f"carries {carried} to {places[1]}. The rest goes to {places[0]}"

    def decays(self, grid: Grid, by_size: Array) -> Iterator[tuple[Array, Array]]:
        if self.duty not in _DUTIES:
            yield from super().decays(grid, by_size)
            return
        shapes = {name: each.shape for name, each in grid.materials.items()} | self.shapes
        for shape, (size_factor, rolls_back) in _DUTIES[self.duty].items():
            members = grid.among([name for name in shapes if shapes[name] == shape])
            yield members, self.decay(size_factor * grid.points_mm) - np.log1p(-rolls_back)


def duty_hints(units: Mapping[str, Unit]) -> Iterator[str]:
    """For each disc screen that is likely built to sort by shape, but does not say so."""
    for name, unit in units.items():
        if type(unit) is DiscScreen and unit.duty is None and unit.aperture_mm >= _LARGE_MM:
            yield (
                f"units.{name} has openings of {unit.aperture_mm:g} mm and no duty, so it sorts "
                'by size alone; give it duty = "cardboard", "paper" or "polishing", or "size" if '
                "it really sorts only by size"
            )
