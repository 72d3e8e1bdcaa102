"""The ``[alarms]`` table: limits, delays and priorities. All defaults are assumed."""

from typing import Annotated, get_args

from pydantic import Field

from twin.core.status import LINE_ALARMS, Priority
from twin.model.kinds import KINDS
from twin.model.spec import Share, Spec

PRIORITIES: tuple[Priority, ...] = get_args(Priority)

ALARM_KINDS = LINE_ALARMS | {k.WEAR: k.WEAR_INFO.priority for k in KINDS.values() if k.WEAR}
"""Each kind of alarm, with its usual priority."""

Delay = Annotated[float, Field(strict=True, ge=0, le=86_400)]


class AlarmSettings(Spec):
    """The limits of the alarms. All defaults are assumed.

    ``delays_s``, ``priorities`` and ``off`` name an alarm by its ``kind``, or by ``kind/source``.
    """

    min_purity: dict[str, Share] = Field(default_factory=dict)
    """By product: the alarm limit for purity. Default: that of the product's lowest grade."""
    min_recovery: dict[str, Share] = Field(default_factory=dict)
    """By product: the alarm limit for recovery. Default: the steady balance's recovery minus
    ``recovery_drop``."""
    recovery_drop: Share = 0.10
    """How far recovery may fall below that of the steady balance."""
    deadband: Share = 0.01
    """How far purity or recovery must rise above its limit before the alarm clears."""
    bunker_level: Share = 0.85
    """The alarm limit for a bunker's level."""
    overload: Annotated[float, Field(strict=True, gt=1, le=100)] = 1.2
    """The alarm limit for the feed rate, as a multiple of the planned rate."""
    delays_s: dict[str, Delay] = Field(default_factory=dict)
    """By alarm: the seconds that its condition must last before it is raised."""
    priorities: dict[str, Priority] = Field(default_factory=dict)
    """By alarm: its priority."""
    off: tuple[str, ...] = ()
    """The alarms that are out of service."""
