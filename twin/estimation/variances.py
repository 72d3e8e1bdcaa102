"""Learn the sizes of the parts of a covariance from one series, by its likelihood and a prior."""

from typing import NamedTuple

import numpy as np

from twin.model.spec import Array


class VarianceFit(NamedTuple):
    """Arrays are by part."""

    sizes: Array
    """A factor on each."""
    squares: Array
    """The sum of squares that each explains, in units of that part."""
    worth: Array
    """How many independent values that sum is worth."""


def fitted(
    values: Array,
    assumed: Array,
    parts: Array,
    sizes: Array,
    prior_worth: Array | float,
    rounds: int,
) -> VarianceFit:
    """The covariance of ``values`` is ``assumed``, and each of the ``parts`` times its size.

    The search begins at ``sizes``. The prior is a size of 1, and counts as ``prior_worth`` values.
    """
    for _ in range(rounds):
        inverse = np.linalg.inv(assumed + np.tensordot(sizes, parts, 1))
        weights = inverse @ values
        squares = sizes**2 * (parts @ weights @ weights)
        worth = sizes * (parts * inverse).sum(axis=(1, 2))
        sizes = (prior_worth + squares) / (prior_worth + worth)
    return VarianceFit(sizes, squares, worth)
