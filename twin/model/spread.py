"""How well a unit's split is known."""

from typing import Annotated

from pydantic import Field

from twin.model.spec import Array, Flags, Spec

Deviation = Annotated[float, Field(strict=True, ge=0, le=3)]


class Spread(Spec):
    """Standard deviations in log-odds. One left out follows from the ranges of published plants."""

    capture_sd: Deviation | None = None
    """Of the share that the unit selects of the materials that it is meant for."""
    carry_over_sd: Deviation | None = None
    """Of the share that it selects of all others."""


def meant_for(selected: Array) -> Flags:
    """From the share that a unit selects of each material: those that count as its capture."""
    return selected >= selected.max() / 2
