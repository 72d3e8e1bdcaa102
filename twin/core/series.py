"""What the twin tells: points of time series."""

from typing import NamedTuple


class Point(NamedTuple):
    """One row of a series. A later point with the same key replaces the fields that it names.

    The key is measurement, source and time, to the millisecond. Points that describe a minute
    carry its start, and amounts that add up (kilograms, seconds, counts), so that any longer
    period is their sum.
    """

    measurement: str
    source: str
    ts: float
    """Unix seconds."""
    fields: dict[str, float | str]
