"""A flap, a reversing belt or a change-over between a machine and its standby."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from twin.core.errors import unknown
from twin.model.economics import Equipment
from twin.model.grid import Grid
from twin.model.spec import Array
from twin.model.units.base import Unit

POSITION = "position"
"""A gate's setting, and the signal that reports it."""


class Gate(Unit):
    """A flap, a reversing belt or a change-over. It sends all material by one port."""

    kind: Literal["gate"] = "gate"
    to: Annotated[dict[str, str], Field(min_length=2, max_length=12)]
    """The destination of each port. The ports may have any names."""
    position: str | None = None
    """The port in use. Default: the first."""
    fallback: str | None = None
    """The port to use while the route behind ``position`` is stopped."""

    TYPICAL = Equipment(purchase=10_000, maintenance_per_year=500, motor_kw=0)

    @model_validator(mode="after")
    def _names_its_ports(self) -> Self:
        for key, port in ((POSITION, self.position), ("fallback", self.fallback)):
            if port is not None and port not in self.to:
                raise ValueError(f"{key}: {unknown('port', port, self.to)}")
        if self.log_odds:
            raise ValueError("a gate sorts nothing, so leave out log_odds")
        return self

    @classmethod
    def ports_for(cls, table: Mapping[str, Any]) -> tuple[str, ...]:
        return tuple(to) if isinstance(to := table.get("to"), dict) else ()

    @property
    def port(self) -> str:
        """The one in use."""
        return self.position or self.ports[0]

    @property
    def selecting(self) -> tuple[bool, ...]:
        return (False,) * len(self.to)

    @property
    def is_diverter(self) -> bool:
        return True

    def job(self, material: Callable[[str], str], places: Sequence[str]) -> str:
        return f"sends all to {' or to '.join(places)}"

    def shares(self, grid: Grid, drivers: Sequence[Array], wear: Array) -> Sequence[Array]:
        return [np.full(1, float(port == self.port)) for port in self.ports[:-1]]
