"""A rotating drum screen."""

import math
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from twin.model.economics import Equipment
from twin.model.spec import Array
from twin.model.units.base import Control, Metres, MetresPerSecond
from twin.model.units.screen import Screen

_GRAVITY_M_S2 = 9.81

# The bed is a circular segment. These give its half-angle from its area, for a radius of 1.
_HALF_ANGLES = np.linspace(0, np.pi, 400)
_AREA_ROOTS = np.cbrt(_HALF_ANGLES - np.sin(_HALF_ANGLES) * np.cos(_HALF_ANGLES))


class Tumbling(NamedTuple):
    impingements: float
    residence_s: float


def critical_rpm(diameter_m: float) -> float:
    """The speed at which the load of a level drum stays on its wall."""
    return math.sqrt(2 * _GRAVITY_M_S2 / diameter_m) * 30 / math.pi


def tumbling(*, length_m: float, diameter_m: float, incline_deg: float, rpm: float) -> Tumbling:
    """A particle rides the wall without slip, flies without drag, and advances only in flight."""
    incline, speed_rad_s = math.radians(incline_deg), rpm * math.pi / 30
    release = math.acos((rpm / critical_rpm(diameter_m)) ** 2 / math.cos(incline))
    flight_s = 2 * speed_rad_s * diameter_m * math.sin(release) / _GRAVITY_M_S2 / math.cos(incline)
    impingements = length_m / (_GRAVITY_M_S2 * math.sin(incline) * flight_s**2 / 2)
    cycle_s = flight_s + (2 * math.pi - 4 * release) / speed_rad_s
    return Tumbling(impingements, impingements * cycle_s)


class Trommel(Screen):
    """A rotating drum screen. A deep bed screens more slowly, as Michel et al. (2003) found."""

    kind: Literal["trommel"] = "trommel"
    diameter_m: Metres
    """The drum's diameter."""
    incline_deg: Annotated[float, Field(strict=True, ge=0.1, le=30)] = 5.0
    """The drum's incline, in degrees."""
    rpm: Annotated[float, Field(strict=True, ge=0.1, le=1000)] | None = None
    """The drum's speed. A speed at which the load sticks to the wall is refused. Default: half the
    critical speed (assumed)."""
    axial_speed_m_s: MetresPerSecond | None = None
    """The load's speed along the drum, as measured on site. Default: from the flight of a
    particle."""

    CONTROLS = (Control("rpm", "Drum speed", "rpm", 1.0, 30.0, 0.5),)
    TYPICAL = Equipment(purchase=125_000, maintenance_per_year=10_000, motor_kw=60)

    @model_validator(mode="after")
    def _tumbles(self) -> Self:
        most = critical_rpm(self.diameter_m) * math.sqrt(math.cos(math.radians(self.incline_deg)))
        if self._rpm >= most:
            raise ValueError(f"rpm must be under {most:.1f}, or the load sticks to the wall")
        return self

    def controls(self) -> list[tuple[Control, float]]:
        """From a quarter to three quarters of the critical speed, which the diameter sets."""
        rpm, critical = self._rpm, critical_rpm(self.diameter_m)
        low, high = min(round(0.25 * critical, 1), rpm), max(round(0.75 * critical, 1), rpm)
        return [(self.CONTROLS[0]._replace(low=low, high=high), rpm)]

    @property
    def _rpm(self) -> float:
        return self.rpm or critical_rpm(self.diameter_m) / 2

    @property
    def _tumbling(self) -> Tumbling:
        return tumbling(
            length_m=self.length_m,
            diameter_m=self.diameter_m,
            incline_deg=self.incline_deg,
            rpm=self._rpm,
        )

    @property
    def residence_s(self) -> float:
        if self.axial_speed_m_s:
            return self.length_m / self.axial_speed_m_s
        return self._tumbling.residence_s

    @property
    def turns(self) -> float:
        return self.residence_s * self._rpm / 60

    def attempts_per_turn(self, section_m2: Array, stuck: Array) -> Array:
        radius_m = self.diameter_m / 2
        half_angle = np.interp(np.cbrt(section_m2 / radius_m**2), _AREA_ROOTS, _HALF_ANGLES) + 1e-6
        depth_m = radius_m * (1 - np.cos(half_angle))
        through_bed = radius_m * half_angle * self.aperture_mm / 1000 / (depth_m**2 * stuck + 1e-30)
        impingements, residence_s = self._tumbling
        return np.minimum(through_bed, impingements / (residence_s * self._rpm / 60))
