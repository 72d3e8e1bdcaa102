"""What trommels and disc screens share: passage by size, impingements and bed depth.

One impingement passes a particle with the probability of Alter (1983), as Tanguay-Rioux (2021,
eq. 8-2) uses it. A deep bed leaves each particle fewer attempts, after Michel et al. (2003).
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from twin.model.grid import Grid
from twin.model.spec import Array, NonNegative, Share
from twin.model.units.base import MAX_TRANSIT_S, Driver, Metres, Unit, Wear, WearInfo

_STAGES = 16  # Along the deck.
_STAGE_EDGES = np.linspace(0, 1, _STAGES + 1)
_CLINGING_MM = 20.0  # Michel et al. found that the mass under this size sticks to larger items.
BLINDING = WearInfo(
    "the screen is blinded",
    "About {:.0%} of its open area is closed, most likely by film or wet fines.",
    "Stop the unit and clear its openings. Mix wet loads with dry ones.",
    alarm_above=0.42,
    pace_key="blinding_per_t_film",
)


def passage(size_mm: ArrayLike, *, aperture_mm: float, open_area: float) -> Array:
    """The chance to pass in one impingement, with elastic reflection at the rim of the hole."""
    s = np.minimum(np.asarray(size_mm, dtype=np.float64) / aperture_mm, 1.0)
    reflection = (s + np.sqrt(s**2 + 16 * s + 32)) / 8
    return open_area * (1 - s * reflection) ** 2


class Screen(Unit):
    """A screening deck. Its wear is the share of its holes that are blinded."""

    aperture_mm: Annotated[float, Field(strict=True, ge=0.5, le=1000)]
    """The size of the openings."""
    length_m: Metres
    """The length of the drum or the deck."""
    open_area: Annotated[float, Field(strict=True, gt=0, le=0.99)] = 0.4
    """The openings' share of the surface."""
    attached_fines: Share = 0.0
    """The share of the mass under 20 mm that clings to larger items at the inlet, at the feed's
    usual moisture. It is assumed to grow in proportion to moisture."""
    release_per_turn: NonNegative = 0.04
    """The share of those fines that one turn, or one shaft, shakes loose. The default is for raw
    household waste (Michel et al. 2003)."""
    blinding_per_t_film: NonNegative = 0.0
    """The share of the open holes that a tonne of film or textile blinds. The law is assumed."""
    blinding_per_t_water: NonNegative = 0.0
    """The share of the open holes that a tonne of excess water blinds. The law is assumed."""
    blinds_above_moisture: Share = 0.2
    """The moisture above which water counts as excess."""

    PORTS = ("under", "over")
    WEAR, WEAR_INFO = "blinding", BLINDING

    @property
    @abstractmethod
    def residence_s(self) -> float:
        """How long oversize stays on the deck."""

    @property
    @abstractmethod
    def turns(self) -> float:
        """How often the bed is turned over on its way."""

    @abstractmethod
    def attempts_per_turn(self, section_m2: Array, stuck: Array) -> Array:
        """For a bed of this cross-section, of whose mass the share ``stuck`` cannot pass."""

    @property
    def delay_s(self) -> float:
        return min(self.residence_s, MAX_TRANSIT_S) if self.transit_s is None else self.transit_s

    def needs(self) -> tuple[str, ...]:
        return ("x0_mm", "n", "bulk_density_kg_m3")

    def drivers(self, grid: Grid) -> Sequence[Driver]:
        mass = grid.weights()
        drivers = [
            Driver("volume_m3_s", grid.weights(1 / grid.of("bulk_density_kg_m3"))),
            Driver("oversize_share", grid.weights(1 - grid.finer(self.aperture_mm)), mass),
        ]
        if self.attached_fines and grid.feed[-1].any():
            drivers.append(Driver("moisture", grid.weights(0.0, per_kg_water=1.0), mass))
        return drivers

    def wear(self, grid: Grid) -> Wear:
        wet = grid.weights(-self.blinds_above_moisture, per_kg_water=1.0)
        film = grid.weights(grid.wrapping())
        per_t = (film * self.blinding_per_t_film, wet * self.blinding_per_t_water)
        return Wear(per_kg=tuple(weights / 1000 for weights in per_t))

    def wears_with(self) -> set[str]:
        rates = {"moisture": self.blinding_per_t_water, "composition": self.blinding_per_t_film}
        return {cause for cause, rate in rates.items() if rate}

    def job(self, material: Callable[[str], str], places: Sequence[str]) -> str:
        under, over = places
        return f"drops what is under {self.aperture_mm:g} mm to {under}. The rest goes to {over}"

    def shares(self, grid: Grid, drivers: Sequence[Array], wear: Array) -> Sequence[Array]:
        volume_m3_s, oversize, *moisture = drivers
        attached = np.full_like(wear, self.attached_fines)
        if moisture:
            attached = np.minimum(attached * moisture[0] / grid.feed[-1].sum(), 1.0)
        decay = self.decay(grid.points_mm)
        clings = np.maximum(1 - self.release_per_turn * self.turns * _STAGE_EDGES, 0)
        attempts = self._attempts(grid, decay, volume_m3_s, oversize, attached, clings, 1 - wear)
        under = np.zeros((len(wear), *grid.shape))
        for materials, own in self.decays(grid, decay):
            passed = -np.expm1(-own * attempts[-1])
            if self.attached_fines:
                # Fines that come loose on the way have only the attempts that are left.
                fine = grid.points_finer(_CLINGING_MM)
                rows = fine.any(axis=1)
                left = attempts[-1] - (attempts[1:] + attempts[:-1]) / 2
                late = np.tensordot(-np.diff(clings), -np.expm1(-own[rows] * left), axes=1)
                passed[:, rows] += attached * fine[rows] * (late - passed[:, rows])
            under += materials * grid.average(passed)
        return [under]

    def decay(self, size_mm: Array) -> Array:
        """One attempt leaves the share ``exp(-decay)`` of a size on the deck."""
        return -np.log1p(-passage(size_mm, aperture_mm=self.aperture_mm, open_area=self.open_area))

    def decays(self, grid: Grid, by_size: Array) -> Iterator[tuple[Array, Array]]:
        """For each group of materials that pass alike: 1 for its members, and their ``decay``."""
        yield grid.among(grid.materials), by_size

    def _attempts(
        self,
        grid: Grid,
        decay: Array,
        volume_m3_s: Array,
        oversize: Array,
        attached: Array,
        clings: Array,
        open_share: Array,
    ) -> Array:
        """``[stage edge, case, 1, 1]``: the attempts that a free particle has had so far.

        The bed thins as its undersize drains, which is taken to drain like the usual feed's.
        """
        mass = grid.feed[:-1, None, :] * grid.point_shares + 1e-30
        mass_at, volume_at = mass.sum(axis=2), (mass / grid.of("bulk_density_kg_m3")).sum(axis=2)
        under = np.clip(grid.points_finer(self.aperture_mm), 1e-30, 1 - 1e-15)
        under_mass, under_volume = mass_at * under, volume_at * under
        tried = np.concatenate([[0.0], np.geomspace(0.05, 5000, 60)])
        left = np.exp(-np.multiply.outer(tried, decay))
        mass_left, volume_left = (
            (left * part).sum(axis=(1, 2)) / part.sum() for part in (under_mass, under_volume)
        )
        fines = (under_mass * grid.points_finer(_CLINGING_MM)).sum() / under_mass.sum()
        over_m3 = oversize * (volume_at * (1 - under)).sum() / (mass_at * (1 - under)).sum()
        under_m3 = (1 - oversize) * under_volume.sum() / under_mass.sum()
        section_m2 = volume_m3_s * self.residence_s / self.length_m / (over_m3 + under_m3)

        def gain(so_far: Array, clinging: float) -> Array:
            held = attached * fines * clinging
            undersize = held + (1 - held) * np.interp(so_far, tried, volume_left)
            volume = over_m3 + under_m3 * undersize
            stuck = oversize + (1 - oversize) * held
            loose = (1 - stuck) * np.interp(so_far, tried, mass_left)
            per_turn = self.attempts_per_turn(section_m2 * volume, stuck / (stuck + loose + 1e-300))
            return per_turn * open_share * self.turns / _STAGES

        attempts = np.zeros((_STAGES + 1, *oversize.shape))
        for stage in range(_STAGES):  # By the midpoint rule.
            halfway = attempts[stage] + gain(attempts[stage], clings[stage]) / 2
            attempts[stage + 1] = attempts[stage] + gain(halfway, clings[stage : stage + 2].mean())
        return attempts
