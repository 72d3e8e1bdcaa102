"""The shifts that have been, and how finely a period's trends are drawn."""

import math

from twin.model.calendar import Period
from twin.model.plant import Plant

_BUCKETS_S = (60, 120, 300, 600, 900, 3600, 2 * 3600, 4 * 3600, 6 * 3600, 12 * 3600)
_DAY_S = 86_400


def shifts(plant: Plant, start: float, end: float) -> list[Period]:
    """Those that reach into a span of time, oldest first."""
    found = plant.calendar.periods(plant.zone, start, end)
    return [shift._replace(name=f"{shift.name} shift") for shift in found]


def shift_before(plant: Plant, ts: float) -> Period:
    """The last shift that began before ``ts``."""
    return shifts(plant, ts - 8 * _DAY_S, ts)[-1]


def last_shift(plant: Plant, ts: float) -> Period:
    """The shift that was on just before ``ts``. Between shifts, the last one and the time since."""
    shift = shift_before(plant, ts)
    return shift._replace(end=max(shift.end, math.ceil(ts)))


def bucket_s(seconds: float, most: int) -> int:
    """A round length that cuts a period into at most ``most`` parts.

    >>> bucket_s(8 * 3600, 100), bucket_s(30 * 86_400, 100)
    (300, 43200)
    """
    days = math.ceil(seconds / most / _DAY_S)
    return next((s for s in _BUCKETS_S if seconds <= most * s), days * _DAY_S)
