"""How well a unit's split is known."""

from typing import Annotated

from pydantic import Field

from twin.model.spec import Array, Flags, Spec

Deviation = Annotated[float, Field(strict=True, ge=0, le=3)]


class Spread(Spec):
    """The uncertainty of a unit's split, as standard deviations in log-odds.

    A key that is left out follows from the range of published plants.
    """

    capture_sd: Deviation | None = None
    """For the share that the unit selects of the materials that it is meant for."""
    carry_over_sd: Deviation | None = None
    """For the share that it selects of all other materials."""


def meant_for(selected: Array) -> Flags:
    """From the share that a unit selects of each material: those that count as its capture."""
    return selected >= selected.max() / 2
