"""Points of time series: the output of the twin."""

from collections.abc import Mapping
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


def material_fields(values: Mapping[str, float]) -> dict[str, float | str]:
    """One field for each material."""
    return {f"kg_{material}": value for material, value in values.items()}


def materials_of(fields: Mapping[str, float | str]) -> dict[str, float]:
    """The kilograms by material of a point or a sum, without the materials that are absent."""
    return {name[3:]: float(kg) for name, kg in fields.items() if name.startswith("kg_") and kg}
