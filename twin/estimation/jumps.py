"""Find sudden faults by the generalised likelihood ratio test of Willsky and Jones (1976).

The filter expects slow drift, and would smear a sudden fault over many quantities. So for each
possible fault and each recent moment, this follows what the filter would have made of such a
fault, and weighs it against what the filter then saw.
"""

from typing import NamedTuple

import numpy as np

from twin.core.snapshot import Saved, Stateful
from twin.estimation.kalman import Gaussian, Innovation
from twin.model.spec import Array

_ONSETS = 6  # The moments at which a fault may have begun.
_ONSET_EVERY = 2  # Updates.
_ENOUGH = 30.0  # Twice the log of the likelihood ratio.
_LEAD = 10.0  # By which the best explanation must beat another to rule it out.
_LARGEST = 0.6  # No jump is taken to be larger.
_OPEN_SD, _OPEN_WEAR_SD = 0.04, 0.3  # How unsure the size of a jump stays once it is found.
_PATIENCE = 4  # Updates to wait for such a lead.
_LEAST_UPDATES = 3  # A new truckload upsets the sensors for fewer.


class Jump(NamedTuple):
    fault: str
    size: float
    rivals: list[str]
    """Other faults that explain the readings about as well."""


class Jumps(Stateful):
    _faults: Saved[list[str]]
    _left: Saved[np.ndarray]
    """[onset, fault, quantity]: what the filter has not yet absorbed of such a fault."""
    _sums: Saved[np.ndarray]
    """The evidence, the information, and the number of updates."""
    _updates: Saved[int]
    _waited: Saved[int]

    def watch(self, directions: dict[str, Array], go_on: bool = False) -> None:
        """``directions`` gives, for each fault, the change of the mean for a size of 1.

        With ``go_on``, the evidence so far stays if it is of the same faults.
        """
        self._directions = np.array(list(directions.values()))
        self._is_wear = np.array([fault.startswith("wear/") for fault in directions])
        shape = _ONSETS, *self._directions.shape
        if not (go_on and self._faults == list(directions) and self._left.shape == shape):
            self._faults = list(directions)
            self._clear()

    def _clear(self) -> None:
        self._left = np.zeros((_ONSETS, *self._directions.shape), np.float32)
        self._sums = np.zeros((3, _ONSETS, len(self._faults)))
        self._updates = self._waited = 0

    def weigh(self, seen: Innovation, gaussian: Gaussian, kept: Array) -> Jump | None:
        """Follow an update. A fault that is found is also put into the Gaussian."""
        if not self._faults:
            return None
        self._left *= np.where(self._directions.any(axis=0), 1, kept).astype(np.float32)
        if self._updates % _ONSET_EVERY == 0:
            onset = self._updates // _ONSET_EVERY % _ONSETS
            self._left[onset], self._sums[:, onset] = self._directions, 0.0
        self._updates += 1
        left = self._left.reshape(-1, self._left.shape[-1])
        signature = left @ seen.slope.T.astype(np.float32)
        left -= signature @ seen.gain.astype(np.float32)
        evidence, information, updates = self._sums
        evidence += (signature @ seen.residual).reshape(evidence.shape)
        information += (signature**2).sum(axis=1).reshape(evidence.shape)
        updates += 1

        # Only a size that is possible counts: wear cannot fall below 0.
        lowest = np.where(self._is_wear, -self._directions @ gaussian.mean - 0.02, -_LARGEST)
        sizes = np.clip(evidence / (information + 1e-6), np.minimum(lowest, 0), _LARGEST)
        ratio = sizes * (2 * evidence - sizes * information) * (updates >= _LEAST_UPDATES)
        onset, best = np.unravel_index(ratio.argmax(), ratio.shape)
        if ratio[onset, best] < _ENOUGH or self._updates <= _LEAST_UPDATES:
            self._waited = 0
            return None
        self._waited += 1
        close = ratio.max(axis=0) > min(ratio[onset, best] - _LEAD, 0.9 * ratio[onset, best])
        rivals = [self._faults[f] for f in np.flatnonzero(close) if f != best]
        if self._waited < (_PATIENCE if rivals else 2):
            return None
        size, direction = float(sizes[onset, best]), self._directions[best]
        gaussian.mean += self._left[onset, best] * size
        # The test is linear and the fault is not, so its size stays open for the filter to settle.
        open_sd = _OPEN_WEAR_SD if self._is_wear[best] else _OPEN_SD
        gaussian.covariance += np.outer(direction, direction) * open_sd**2
        self._clear()
        return Jump(self._faults[best], size, rivals)
