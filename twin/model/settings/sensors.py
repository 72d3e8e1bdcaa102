"""The ``[sensors]`` table: the instruments that a plant has, and how good they are."""

from typing import Annotated

from pydantic import Field

from twin.core.readings import FEED
from twin.model.spec import NonNegative, Positive, Spec

Error = Annotated[float, Field(strict=True, ge=0, le=1)]

SIGNAL_OF = {
    "scales": "rate_tph",
    "analysers": "composition",
    "levels": "level_pct",
    "bale_scales": "bale_kg",
    "audits": "audit",
}
"""Each list of sensors, with the signal that they send."""


class Sensors(Spec):
    """The sensors that ``twin emulate`` plays and ``twin check`` judges, and how good they are.

    The twin uses all readings that arrive, whether their sensors are listed here or not.
    """

    scales: tuple[str, ...] = (FEED,)
    """Where the belt scales are: at an infeed, at a unit's inflow or at a product."""
    analysers: tuple[str, ...] = ()
    """Where the composition is measured, by a camera or by an optical sorter's statistics."""
    states: bool = True
    """Whether the control system reports each machine's state."""
    levels: tuple[str, ...] = ()
    """The bunkers and buffers that have a level sensor."""
    bale_scales: tuple[str, ...] = ()
    """The products whose bales are weighed."""
    audits: tuple[str, ...] = ()
    """The products that are sampled, in turn. The list may include ``feed``."""
    audit_every_min: Annotated[float, Field(strict=True, ge=1, le=1e6)] = 60.0
    """The time between two audits."""
    audit_kg: Positive = 50.0
    """The mass of a sample."""
    audit_delay_min: NonNegative = 90.0
    """The time from taking a sample to entering its result."""
    scale_noise: Error = 0.0
    """The standard deviation of a scale's one-minute mean, as a share of the value."""
    scale_bias: Error = 0.0
    """The standard deviation of a scale's bias, as a share of the value."""
    analyser_noise: Error = 0.0
    """The relative standard deviation of each share in a one-minute mean, beyond the error of
    counting items."""
    analyser_bias: Error = 0.0
    """The relative standard deviation of the bias of each share."""
    level_noise: Error = 0.0
    """The standard deviation of a level, as a share of the full bunker."""
    dropouts_per_h: Annotated[float, Field(strict=True, ge=0, le=60)] = 0.0
    """How often a scale or an analyser stops sending."""
    dropout_min: Positive = 3.0
    """How long it then sends nothing."""
