"""The cells of a stream: materials by size classes.

A *stream* is an array ``[size class + 1, material]``. Its last row is the water that each
material carries, which is part of the wet mass in the rows above.
"""

from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import ArrayLike

from twin.model.materials import Material
from twin.model.spec import Array

EDGES_MM = (0, 5, 10, 16, 24, 34, 46, 60, 76, 95, 118, 146, 180, 225, 290, 380, 1000)
"""Fixed, so that a snapshot fits any aperture. The last class takes all that is larger."""

_POINTS_PER_CLASS = 12


def fraction_finer(size_mm: ArrayLike, *, x0_mm: ArrayLike, n: ArrayLike) -> Array:
    """Mass share finer than ``size_mm``, by the law of Rosin and Rammler (1933)."""
    with np.errstate(over="ignore"):
        return -np.expm1(-np.power(np.divide(size_mm, x0_mm), n))


def mass_of(stream: Array) -> Array:
    """Wet mass by material, of one stream or many."""
    return np.asarray(np.einsum("...sm->...m", stream[..., :-1, :]))  # Faster than ``sum``.


class Grid:
    """A plant's materials and size classes. Without ``edges_mm`` there is one class."""

    def __init__(
        self,
        materials: Mapping[str, Material],
        composition: Mapping[str, float],
        edges_mm: ArrayLike | None = EDGES_MM,
    ) -> None:
        self.materials = dict(materials)
        self._properties: dict[str, Array] = {}
        self.size_shares = np.ones((1, len(materials)))
        """``[size, material]``: how each material's mass spreads over the classes in the feed."""
        if edges_mm is not None:
            self._divide(np.asarray(edges_mm, dtype=np.float64))
        self.shape = self.size_shares.shape
        shares = self.vector(composition)
        self.feed = self.stream(shares / shares.sum())
        """One kilogram of the plant's usual feed."""

    def _divide(self, edges_mm: Array) -> None:
        self.edges_mm = edges_mm
        # Each class is cut into slices, so that a screen can average its passage over the class.
        self._slices_mm = np.linspace(edges_mm[:-1], edges_mm[1:], _POINTS_PER_CLASS + 1, axis=1)
        self.points_mm = (self._slices_mm[:, 1:] + self._slices_mm[:, :-1]) / 2
        """``[size, point]``: the middle of each slice."""
        finer = fraction_finer(self._slices_mm[..., None], x0_mm=self.of("x0_mm"), n=self.of("n"))
        finer[-1, -1] = 1.0
        slices = np.diff(finer, axis=1)
        self.size_shares = slices.sum(axis=1)
        slices += 1e-300  # A class that holds nothing of a material weighs its slices equally.
        self.point_shares = slices / slices.sum(axis=1, keepdims=True)
        """``[size, point, material]``: how a cell's mass spreads over its slices."""

    def of(self, key: str) -> Array:
        """One property of each material."""
        if key not in self._properties:
            values = [material.value(key) for material in self.materials.values()]
            self._properties[key] = np.array(values, np.float64)
        return self._properties[key].copy()

    def vector(self, values: Mapping[str, float], default: ArrayLike = 0.0) -> Array:
        """A number for each material, from a table that lists some of them."""
        listed = np.array([values.get(name, np.nan) for name in self.materials], np.float64)
        return np.where(np.isnan(listed), default, listed)

    def among(self, names: Collection[str]) -> Array:
        """1 for the materials named, and 0 for the others."""
        return np.array([name in names for name in self.materials], np.float64)

    def wrapping(self) -> Array:
        """1 for the materials that wrap shafts."""
        return np.array([material.wraps for material in self.materials.values()], np.float64)

    def average(self, at_points: Array) -> Array:
        """From values ``[..., size, point]`` to each cell's mean ``[..., size, material]``."""
        flat = at_points.reshape(-1, *self.points_mm.shape).swapaxes(0, 1)
        return (flat @ self.point_shares).swapaxes(0, 1).reshape(*at_points.shape[:-2], *self.shape)

    def points_finer(self, size_mm: float) -> Array:
        """``[size, point]``: the share of each slice that is finer than ``size_mm``."""
        low, high = self._slices_mm[:, :-1], self._slices_mm[:, 1:]
        return np.clip((size_mm - low) / (high - low), 0, 1)

    def finer(self, size_mm: float) -> Array:
        """``[size, material]``: the share of each cell that is finer than ``size_mm``."""
        return np.clip(self.average(self.points_finer(size_mm)), 0, 1)

    def stream(self, mass: Array, moisture: Array | None = None) -> Array:
        """Fresh feed with this wet mass of each material."""
        water = mass * (self.of("moisture") if moisture is None else moisture)
        return np.concatenate([self.size_shares * mass, water[None]])

    def weights(self, per_kg: ArrayLike = 1.0, per_kg_water: float = 0.0) -> Array:
        """Weights for the cells of a stream, from weights by material or by cell."""
        weights = np.empty((self.shape[0] + 1, self.shape[1]))
        weights[:-1], weights[-1] = per_kg, per_kg_water
        return weights
