"""Named random streams, which give paired runs common random numbers."""

import zlib

import numpy as np


def random_stream(seed: int, source: str, purpose: str, draw: int) -> np.random.Generator:
    """The generator for one draw. It depends on these four arguments and on nothing else."""
    names = (zlib.crc32(name.encode()) for name in (source, purpose))
    return np.random.default_rng([seed, *names, draw])
