"""A digital twin of a waste-sorting plant.

The names here are its Python API: see docs/python.md.

>>> import twin
>>> steady = twin.balance(twin.load_plant("bottle-plant"))
>>> round(float(steady.products.loc["hdpe", "purity"]), 3)
0.891
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from twin.api import Comparison, Results, balance, compare, load_plant, replay, simulate
    from twin.core.errors import InputError

__all__ = [
    "Comparison",
    "InputError",
    "Results",
    "balance",
    "compare",
    "load_plant",
    "replay",
    "simulate",
]


def __getattr__(name: str) -> Any:
    # On first use, so that the command line starts without pandas.
    if name in __all__:
        return getattr(import_module("twin.api"), name)
    raise AttributeError(f"module 'twin' has no attribute {name!r}")
