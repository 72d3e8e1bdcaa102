"""How unsure an hour's purity and recovery are, as standard deviations of their log-odds."""

import numpy as np

from twin.core.snapshot import Saved, Stateful
from twin.model.spec import Array, Flags

SPAN_S = 3600.0
"""A minute's interval is that of an hour like it, since minutes are summed."""

# All assumed.
_PASSING_IN_SPAN = 0.6  # The share of a truckload's variance that an hour's mean keeps.
_RECOVERY_SD = 0.1  # What the model's laws leave unexplained.
_OTHER_LAWS = 1.2  # A factor on the filter's lasting spread of recovery.
_SWINGS = 0.35  # Of the swings in the model's purity: the error that their wrong size leaves.
_SAMPLING_SD = 0.06  # The bias that all samples of a product may share.
_AUDITED = 0.2  # Of the filter's lasting variance: what an audited product's offset does not hold.


class Spreads(Stateful):
    """``Estimator.spreads`` is costly and changes slowly, so this keeps it. Arrays: by product."""

    _filter: Saved[np.ndarray]
    _swings: Saved[np.ndarray]

    def __init__(self, of_filter: Array) -> None:
        self.renew(of_filter, np.zeros(of_filter.shape[1]))

    def renew(self, of_filter: Array, swings: Array) -> None:
        """``swings`` is how much the model's purity has varied of late."""
        self._filter, self._swings = of_filter, swings

    @property
    def passing(self) -> Array:
        """How far the filter expects a truckload's purity to lie from its estimate."""
        return self._filter[1, :, 0]

    @property
    def unchecked(self) -> Array:
        """From 0 to 1: how little the sensors see of a truckload's purity."""
        return np.minimum(self.passing / (self._filter[2, :, 0] + 1e-9), 1) ** 3

    def whole(self, offset_variance: Array, is_audited: Flags) -> Array:
        """``[..., product, 2]``, with the variance of the audits' offsets."""
        lasting, passing, _ = self._filter**2
        purity = np.where(is_audited, _AUDITED * lasting[:, 0] + _SAMPLING_SD**2, lasting[:, 0])
        purity = purity + (_SWINGS * self._swings) ** 2 + offset_variance
        recovery = _OTHER_LAWS**2 * lasting[:, 1] + _PASSING_IN_SPAN * passing[:, 1]
        return np.sqrt(np.stack(np.broadcast_arrays(purity, recovery + _RECOVERY_SD**2), axis=-1))
