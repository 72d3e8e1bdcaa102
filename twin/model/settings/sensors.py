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
    """What the emulator publishes and ``twin check`` judges. The twin uses whatever arrives.

    Errors are standard deviations, as shares of the true value.
    """

    scales: tuple[str, ...] = (FEED,)
    analysers: tuple[str, ...] = ()
    """Where the mix is measured: by a camera, or by an optical sorter's own statistics."""
    states: bool = True
    """Whether the control system reports each machine's state."""
    levels: tuple[str, ...] = ()
    bale_scales: tuple[str, ...] = ()
    audits: tuple[str, ...] = ()
    """The products that are sampled, in turn. ``feed`` may be among them."""
    audit_every_min: Annotated[float, Field(strict=True, ge=1, le=1e6)] = 60.0
    audit_kg: Positive = 50.0
    audit_delay_min: NonNegative = 90.0
    """From taking a sample to entering its result."""
    scale_noise: Error = 0.0
    """Of a minute's mean."""
    scale_bias: Error = 0.0
    analyser_noise: Error = 0.0
    """Of each share in a minute's mean, beyond that of counting items."""
    analyser_bias: Error = 0.0
    """Of each share."""
    level_noise: Error = 0.0
    """As a share of the full bunker."""
    dropouts_per_h: Annotated[float, Field(strict=True, ge=0, le=60)] = 0.0
    """How often a scale or an analyser falls silent."""
    dropout_min: Positive = 3.0
