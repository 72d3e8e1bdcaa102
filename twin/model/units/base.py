"""What every kind of unit states: its ports, what drives it, how it splits, how it wears."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from twin.model.economics import Equipment
from twin.model.grid import Grid
from twin.model.spec import Array, Named, NonNegative, Positive
from twin.model.spread import Spread
from twin.model.stops import Clog, Failure

MAX_TRANSIT_S = 3600.0

LogOdds = Annotated[float, Field(strict=True, ge=-20, le=20)]
Metres = Annotated[float, Field(strict=True, ge=0.01, le=1000)]
MetresPerSecond = Annotated[float, Field(strict=True, ge=0.01, le=100)]


class Driver(NamedTuple):
    """A weighted sum of a unit's inflow in kg/s, or the ratio of two such sums."""

    name: str
    weights: Array
    per: Array | None = None

    def at(self, inflow: Array) -> Array:
        """The driver's value for one stream, or for many."""
        value = (inflow * self.weights).sum(axis=(-2, -1))
        if self.per is None:
            return value
        return value / np.maximum((inflow * self.per).sum(axis=(-2, -1)), 1e-300)


class Wear(NamedTuple):
    """How a unit's wear ``w`` grows toward 1 while it processes: ``dw/dt = (1 - w) * pace``.

    The pace is ``per_s`` plus the weighted sums of the inflow in kg/s, each counted from 0 up.
    """

    per_s: float = 0.0
    per_kg: tuple[Array, ...] = ()
    """At most two."""


class Unit(Named):
    """The keys that all kinds share."""

    kind: str
    to: str | dict[str, str]
    """A destination, or one for each port."""
    capacity_tph: Positive | None = None
    """The most that it can pass."""
    buffer_kg: NonNegative = 0.0
    """What can wait in front of it."""
    transit_s: Annotated[float, Field(strict=True, ge=0, le=MAX_TRANSIT_S)] | None = None
    """How long material takes to pass."""
    failure: Failure | None = None
    clog: Clog | None = None
    equipment: Equipment = Equipment()
    log_odds: dict[str, LogOdds] = Field(default_factory=dict)
    """By material: added to the log-odds of being selected. Calibration writes these."""
    uncertainty: Spread = Spread()

    PORTS: ClassVar[tuple[str, ...]]
    """Selected material leaves by the first ports, and the rest by the last."""
    MATERIAL_KEYS: ClassVar[tuple[str, ...]] = ()
    """The kind's own keys that name materials."""
    WEAR: ClassVar[str | None] = None
    """What wear is called for this kind, if it has any."""
    RESTS: ClassVar[float] = 0.0
    """The share of its wear that a break undoes. Cleaning undoes the wear of the other kinds."""

    @classmethod
    def ports_for(cls, table: Mapping[str, Any]) -> tuple[str, ...]:
        """The ports of a unit with these keys, which need not be valid."""
        return cls.PORTS

    @property
    def ports(self) -> tuple[str, ...]:
        return self.ports_for(vars(self))

    @property
    def destinations(self) -> tuple[str, ...]:
        """Where each port leads."""
        return tuple(self.to if isinstance(self.to, str) else self.to[p] for p in self.ports)

    @property
    def delay_s(self) -> float:
        return self.transit_s or 0.0

    @property
    def selecting(self) -> tuple[bool, ...]:
        """For each port, whether a positive log-odds offset sends more there."""
        return (True,) * (len(self.ports) - 1) + (False,)

    def needs(self) -> tuple[str, ...]:
        """The properties that every material must have. ``x0_mm`` turns size classes on."""
        return ()

    def drivers(self, grid: Grid) -> Sequence[Driver]:
        """What the split depends on. The first, if any, is the unit's load."""
        return ()

    def wear(self, grid: Grid) -> Wear:
        return Wear()

    @abstractmethod
    def shares(self, grid: Grid, drivers: Sequence[Array], wear: Array) -> Sequence[Array]:
        """For each port but the last, the share of each cell that leaves by it.

        ``drivers`` and ``wear`` have the shape ``[case, 1, 1]``, and each result broadcasts
        to ``[case, size, material]``.
        """

    def separation(self, grid: Grid, drivers: Sequence[Any], wear: Any = 0.0) -> Array:
        """``[..., port, size, material]`` for any shape of drivers, before log-odds offsets."""
        *values, worn = np.broadcast_arrays(*drivers, np.asarray(wear, dtype=np.float64))
        shares = self.shares(grid, [v.reshape(-1, 1, 1) for v in values], worn.reshape(-1, 1, 1))
        split = np.empty((worn.size, len(self.ports), *grid.shape))
        for port, share in enumerate(shares):
            split[:, port] = np.clip(share, 0, 1)
        rest = 1 - split[:, :-1].sum(axis=1)
        split[:, -1] = np.where(rest > 1e-14, rest, 0.0)  # Rounding must not open a way out.
        return split.reshape(*worn.shape, *split.shape[1:])

    def shifted(self, split: Array, log_odds: Array) -> Array:
        """``split`` with ``log_odds[..., material]`` added to the odds of being selected."""
        selecting = np.array(self.selecting)[:, None, None]
        odds = split * np.exp(selecting * log_odds[..., None, None, :])
        return odds / odds.sum(axis=-3, keepdims=True)


def coverage(grid: Grid, width_m: float, speed_m_s: float) -> Driver:
    """Layers of items on a belt: the area that they would cover, over the belt area that passes."""
    return Driver("coverage", grid.weights(1 / grid.of("area_density_kg_m2") / width_m / speed_m_s))
