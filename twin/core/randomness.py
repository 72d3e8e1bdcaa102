"""Named random streams, which give paired runs common random numbers."""

import zlib
from collections.abc import Callable

import numpy as np


def random_stream(seed: int, source: str, purpose: str, draw: int) -> np.random.Generator:
    """The generator for one draw. It depends on these four arguments and on nothing else."""
    names = (zlib.crc32(name.encode()) for name in (source, purpose))
    return np.random.default_rng([seed, *names, draw])


def excess_s(
    draw: Callable[[np.random.Generator], float], least_s: float, rng: np.random.Generator
) -> float | None:
    """By how much a draw exceeds ``least_s``, given that it does. ``None`` if hardly any does."""
    drawn = (draw(rng) for _ in range(200))
    return next((drawn_s - least_s for drawn_s in drawn if drawn_s > least_s), None)
