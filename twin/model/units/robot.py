"""A robot picker: a camera and an arm over a slow belt."""

from collections.abc import Mapping
from typing import Literal, Self

from pydantic import model_validator

from twin.model.economics import Equipment
from twin.model.spec import Array, Positive
from twin.model.units.manual import Chutes, Materials, Picking


class Robot(Picking):
    """A robot picker. It picks as a cabin does, but has no wage and no fatigue.

    Assumed: it keeps its pace at any belt speed. For more than one arm, also give its
    ``equipment``.
    """

    kind: Literal["robot"] = "robot"
    targets: Materials | None = None
    """The materials that leave by the port ``pick``."""
    chutes: Chutes | None = None
    """In place of ``targets``: the materials that are picked into each chute. Each chute is a
    port."""
    picks_per_min: Positive = 60.0
    """The pace of all its arms together. The default is one robot's mean on drink cartons (Resource
    Recycling 2017)."""

    PORTS = ("pick", "pass")
    MATERIAL_KEYS = ("targets", "chutes")
    LABEL = "Robot picker"
    TYPICAL = Equipment(  # Assumed.
        purchase=300_000, maintenance_per_year=20_000, motor_kw=12, allocate_by="removed"
    )

    @model_validator(mode="after")
    def _knows_what_to_pick(self) -> Self:
        if bool(self.targets) == bool(self.chutes):
            raise ValueError('say what it picks with either targets = ["pet"] or chutes')
        return self

    @property
    def picked(self) -> Mapping[str, tuple[str, ...]]:
        return self.chutes or {"pick": self.targets or ()}

    def most_picks_per_min(self, wear: Array) -> float:
        return self.picks_per_min
