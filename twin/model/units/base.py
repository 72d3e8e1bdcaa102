"""What every kind of unit states: its ports, physics, wear, controls, names and usual cost."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple, get_args

import numpy as np
from pydantic import Field

from twin.core.errors import unknown
from twin.core.status import LINE_ALARMS, Priority
from twin.model.economics import Equipment as Equipment
from twin.model.grid import Grid
from twin.model.spec import Array, Label, Named, NonNegative, Number, Positive, Spec
from twin.model.spread import Spread
from twin.model.stops import Clog, Failure

MAX_TRANSIT_S = 3600.0
PICKERS = "pickers"
"""The key of a kind that is staffed. These people are paid, and can be moved."""

LOAD = "load"
"""In a unit's ``response``, it stands for the first of its drivers."""

LOAD_RANGE = 0.25, 3.0
"""Assumed, times a usual load. Beyond these, a slope is followed no further."""

LEAK = 0.003
"""Assumed. Drift acts as if a unit sent at least this share of each material either way."""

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

    def per_h(self, inflow: Array) -> float:
        """The pace at one inflow."""
        return 3600 * (self.per_s + sum(max((w * inflow).sum(), 0.0) for w in self.per_kg))


class WearInfo(NamedTuple):
    """The alarm texts, alarm limit and remedy of a kind's wear. The limits are assumed."""

    symptom: str = "the unit is worn"
    effect: str = "Its wear is about {:.0%}."
    """``{}`` stands for the wear, from 0 to 1."""
    remedy: str = "Stop the unit, and clean or service it."
    alarm_above: float = 0.5
    priority: Priority = "medium"
    rest_undoes: float = 0.0
    """The share that a break undoes. If it is 0, cleaning undoes the wear."""
    pace_key: str | None = None
    """The key that its pace is in proportion to. Calibration writes it."""


class Control(NamedTuple):
    """A setting that an operator can change, with its name and unit as pages show them.

    The bounds are the usual range, and are assumed. A plant file may lie outside them.
    """

    key: str
    label: str
    unit: str
    low: float
    high: float
    step: float

    def scaled(self, value: float) -> float:
        """On the scale of slopes: a log, unless the setting can be negative."""
        return value if self.low < 0 else math.log(max(value, 0.0) + self.step)


class Slope(Spec):
    """How a unit's split responds to its load or to a control, beyond the law of its kind."""

    at: Number
    """The load or the setting at which this response adds nothing."""
    log_odds: dict[str, LogOdds]
    """By material: the log-odds that are added when the logarithm of the load or the setting rises
    by 1. A setting that can be negative rises in its own unit."""


class Unit(Named):
    """The keys that all kinds of unit share."""

    kind: str
    """One of the kinds below."""
    to: str | dict[str, str]
    """The id of a unit or a product, or a table with one for each port. Loops are allowed."""
    area: Label | None = None
    """The area of the flowsheet in which it is drawn. It changes no figure. Default: automatic."""
    capacity_tph: Positive | None = None
    """The highest rate that it can pass, including flow that returns. Default: no limit."""
    buffer_kg: NonNegative = 0.0
    """The mass that can wait in front of it. Give ``capacity_tph`` too, or the buffer empties in
    one step."""
    transit_s: Annotated[float, Field(strict=True, ge=0, le=MAX_TRANSIT_S)] | None = None
    """The time that material takes to pass. Default: 0, or a screen's residence time."""
    failure: Failure | None = None
    """Its random failures. Default: none."""
    clog: Clog | None = None
    """Its clogs. Default: none."""
    equipment: Equipment = Equipment()
    """Its price and power."""
    log_odds: dict[str, LogOdds] = Field(default_factory=dict)
    """By material: added to the log-odds of being selected, which is leaving by any port but the
    last (on a ballistic separator, by ``flat``). Calibration writes it."""
    response: dict[str, Slope] = Field(default_factory=dict)
    """By ``load`` or by a control's key. Calibration from a data folder writes it."""
    uncertainty: Spread = Spread()
    """How well its split is known."""

    PORTS: ClassVar[tuple[str, ...]]
    """Selected material leaves by the first ports, and the rest by the last."""
    MATERIAL_KEYS: ClassVar[tuple[str, ...]] = ()
    """The kind's own keys that name materials."""
    WEAR: ClassVar[str | None] = None
    """What wear is called for this kind, if it has any."""
    WEAR_INFO: ClassVar[WearInfo] = WearInfo()
    CONTROLS: ClassVar[tuple[Control, ...]] = ()
    LABEL: ClassVar[str | None] = None
    """What people call the kind. Without it, its ``kind`` is spelled out."""
    TYPICAL: ClassVar[Equipment] = Equipment(
        purchase=80_000, maintenance_per_year=5_000, motor_kw=8, allocate_by="removed"
    )
    """What ``equipment`` leaves out. Assumed: round figures near those that SwolfPy gives."""

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: object) -> None:
        if cls.kind_name() and (mistakes := list(_mistakes(cls))):
            raise TypeError(f"the unit kind {cls.__name__} is incomplete: {'; '.join(mistakes)}")

    @classmethod
    def kind_name(cls) -> str | None:
        """``None`` for a class that only kinds inherit from."""
        field = cls.model_fields["kind"]
        return None if field.is_required() else field.default

    @property
    def kind_label(self) -> str:
        return self.LABEL or self.kind.replace("_", " ").capitalize()

    @property
    def wear_label(self) -> str:
        return (self.WEAR or "wear").replace("_", " ")

    @property
    def is_cleanable(self) -> bool:
        return bool(self.WEAR) and not self.WEAR_INFO.rest_undoes

    @property
    def staff(self) -> float | None:
        """The people who work at it, if the kind has any."""
        return vars(self).get(PICKERS)

    def controls(self) -> list[tuple[Control, float]]:
        """Those that this unit has, each with its setting. The bounds always include that."""
        return [
            (control._replace(low=min(control.low, value), high=max(control.high, value)), value)
            for control in self.CONTROLS
            if (value := getattr(self, control.key)) is not None
        ]

    def setting(self, key: str) -> float | None:
        """Of one of its controls."""
        return next((value for control, value in self.controls() if control.key == key), None)

    def job(self, material: Callable[[str], str], places: Sequence[str]) -> str | None:
        """What it does, for a newcomer. ``material`` gives labels, and ``places`` are by port."""
        return None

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

    @property
    def sorts(self) -> bool:
        """Whether it tells materials or sizes apart, so that it has a drift."""
        return any(self.selecting)

    @property
    def is_diverter(self) -> bool:
        """Whether any of its ports may take all its flow, as at a flap or a reversing belt."""
        return False

    def needs(self) -> tuple[str, ...]:
        """The properties that every material must have. ``x0_mm`` turns size classes on."""
        return ()

    def drivers(self, grid: Grid) -> Sequence[Driver]:
        """What the split depends on. The first, if any, is the unit's load."""
        return ()

    def breakage(self, grid: Grid) -> Array | None:
        """``[material, size after, size before]``, if it makes items smaller before it splits."""
        return None

    def wear(self, grid: Grid) -> Wear:
        return Wear()

    def wears_with(self) -> set[str]:
        """What of the feed makes it wear faster: ``moisture``, ``composition``, or neither."""
        return set()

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
        if self.response:
            split = self.shifted(split, self._response(grid, values[0].ravel() if values else None))
        return split.reshape(*worn.shape, *split.shape[1:])

    def _response(self, grid: Grid, loads: Array | None) -> Array:
        """``[case, material]``, in log-odds."""
        offsets = np.zeros((1, grid.shape[1]))
        for control, value in self.controls():
            if slope := self.response.get(control.key):
                step = control.scaled(value) - control.scaled(slope.at)
                offsets = offsets + step * grid.vector(slope.log_odds)
        if (slope := self.response.get(LOAD)) and loads is not None and slope.at > 0:
            steps = np.log(np.clip(loads / slope.at, *LOAD_RANGE))
            offsets = offsets + np.outer(steps, grid.vector(slope.log_odds))
        return offsets

    def shifted(self, split: Array, log_odds: Array) -> Array:
        """``split`` with ``log_odds[..., material]`` added to the odds of being selected."""
        selecting = np.array(self.selecting)[:, None, None]
        odds = split * np.exp(selecting * log_odds[..., None, None, :])
        return odds / odds.sum(axis=-3, keepdims=True)


def _mistakes(kind: type[Unit]) -> Iterator[str]:
    fields, wear = kind.model_fields, kind.WEAR_INFO
    if get_args(fields["kind"].annotation) != (name := kind.kind_name(),):
        yield f'write kind: Literal["{name}"] = "{name}"'
    yield from (f"it must define {method}" for method in sorted(kind.__abstractmethods__))
    if not isinstance(getattr(kind, "PORTS", None), tuple | list) and not _has_own_ports(kind):
        yield "it must name its ports in the tuple PORTS"
    for key in (*kind.MATERIAL_KEYS, *(control.key for control in kind.CONTROLS), wear.pace_key):
        if key and key not in fields:
            yield unknown("key", key, fields)
    for control in kind.CONTROLS:
        if not (control.low < control.high and control.step > 0):
            yield f"the control {control.key!r} needs low < high and a step above 0"
    if not (0 < wear.alarm_above < 1 and 0 <= wear.rest_undoes <= 1):
        yield "WEAR_INFO's alarm_above and rest_undoes are shares from 0 to 1"
    if wear.priority not in get_args(Priority):
        yield unknown("priority", wear.priority, get_args(Priority))
    try:
        wear.effect.format(0.5)
    except (LookupError, ValueError):
        yield "WEAR_INFO's effect may hold one placeholder, such as {:.0%}"
    if kind.WEAR and (kind.WEAR in LINE_ALARMS or "/" in kind.WEAR):
        yield f"its wear cannot be called {kind.WEAR!r}, since that names its alarm"


def _has_own_ports(kind: type[Unit]) -> bool:
    return any("ports_for" in vars(parent) for parent in kind.__mro__ if parent is not Unit)


def leak_factors(chosen: Array) -> Array:
    """``[2, unit]``: factors on ``LEAK``, for the selected outflow and the other one.

    No log-odds can move a share of 0. So drift moves a smaller share by as much as it would move
    the leak. Without drift, the plant file's shares hold exactly. ``chosen`` is the share of its
    mass that each unit selects in the steady balance: one that followed the drift would run away.
    """
    return np.clip(4 * np.array([chosen, 1 - chosen]), 0, 1)


def coverage(grid: Grid, width_m: float, speed_m_s: float) -> Driver:
    """Layers of items on a belt: the area that they would cover, over the belt area that passes."""
    return Driver("coverage", grid.weights(1 / grid.of("area_density_kg_m2") / width_m / speed_m_s))
