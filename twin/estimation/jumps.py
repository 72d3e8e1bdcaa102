"""Find sudden faults by the generalised likelihood ratio test of Willsky and Jones (1976).

The filter expects slow drift, and would smear a sudden fault over many quantities. So for each
possible fault and each recent moment, this follows what the filter would have made of such a
fault, and weighs it against what the filter then saw. A new truckload comes as suddenly, so only
what no change of mix at that moment explains counts as evidence.
"""

from collections.abc import Container
from typing import NamedTuple

import numpy as np

from twin.core.readings import FEED
from twin.core.snapshot import Saved, Stateful
from twin.estimation.kalman import ALL, Gaussian, Innovation, times
from twin.model.spec import Array, Flags, Ints

# The moments at which a fault may have begun. Each is renewed after so many updates, in its turn.
_RENEWED_AFTER = np.array([8, 8, 8, 8, 60, 60, 60, 60])
_RENEWED_AT = np.array([0, 2, 4, 6, 0, 15, 30, 45])
_ONSETS = len(_RENEWED_AT)
_ENOUGH, _ENOUGH_IF_DIRECT = 22.0, 10.0  # Twice the log of the likelihood ratio.
_LEAD = 10.0  # By which the best explanation must beat another to rule it out.
_LARGEST = 0.6  # No jump is taken to be larger.
_LARGEST_GAIN = 0.05  # A unit that was not at fault does not suddenly sort much better.
_OPEN_SD, _OPEN_WEAR_SD = 0.04, 0.3  # How unsure the size of a jump stays once it is found.
_PATIENCE = 4  # Updates to wait for such a lead.
_LEAST_UPDATES = 3
_SLIGHT_WEAR = 0.15
_MOST_SD = 2.8  # So that no single weighing is enough.
_FIRST_RATIO, _FIRST_UPDATES, _LEAST_RATIO, _QUIET_UPDATES = 1.5, 40.0, 0.4, 720


class Jump(NamedTuple):
    fault: str
    size: float
    rivals: list[str]
    """Other faults that explain the readings about as well."""


class Jumps(Stateful):
    """Changes are the faults, and then those that are harmless."""

    _faults: Saved[list[str]]
    _left: Saved[np.ndarray]
    """[onset, change, quantity]: what the filter has not yet absorbed of such a change."""
    _sums: Saved[np.ndarray]
    """[onset, change]: its evidence, its information, and what it shares with each harmless one."""
    _direct: Saved[np.ndarray]
    """[onset, fault]: the evidence and the information of the direct rows alone."""
    _quiet: Saved[np.ndarray]
    """[2, fault]: the sum and the count of its ratios so far."""
    is_suspicious: Saved[bool] = False
    """Whether the evidence for some fault is halfway there."""
    _updates: Saved[int]
    _waited: Saved[int]

    def watch(
        self,
        faults: dict[str, Array],
        harmless: Array,
        go_on: bool = False,
        mimics: dict[str, Array] | None = None,
    ) -> None:
        """Each change is one of the mean: for a fault of size 1, and for a usual harmless one.

        ``mimics`` are harmless too, but are allowed for only in the faults that are their keys.
        With ``go_on``, the evidence so far stays if it is of the same faults.
        """
        mimics = mimics or {}
        self._directions = np.array([*faults.values(), *harmless, *mimics.values()])
        self._common, self._is_mimicked = len(harmless), np.isin(list(faults), list(mimics))
        self._lasts = self._directions[: len(faults)].any(axis=0)
        self._is_wear = np.array([fault.startswith("wear/") for fault in faults])
        self._is_product_scale = np.array(
            [f.startswith("scale/") and f != f"scale/{FEED}" for f in faults]
        )
        changes, quantities = self._directions.shape
        is_alike = (
            go_on and self._faults == list(faults) and self._left.shape[:2] == (_ONSETS, changes)
        )
        if is_alike and (more := quantities - self._left.shape[2]) >= 0:
            self._left = np.pad(self._left, ((0, 0), (0, 0), (0, more)))
        else:
            if not hasattr(self, "_quiet") or self._faults != list(faults):
                self._quiet = np.outer([_FIRST_RATIO, 1], np.full(len(faults), _FIRST_UPDATES))
            self._faults = list(faults)
            self._clear()

    def _clear(self) -> None:
        self._left = np.zeros((_ONSETS, *self._directions.shape), np.float32)
        changes = len(self._directions)
        self._sums = np.zeros((_ONSETS, changes, 2 + changes - len(self._faults)))
        self._direct = np.zeros((_ONSETS, len(self._faults), 2))
        self._updates = self._waited = 0

    def age(self, kept: Array, sums: Ints, slope: Array) -> None:
        """Follow the Gaussian's ``age`` and ``accumulate``."""
        self._left *= np.where(self._lasts, 1, kept).astype(np.float32)
        self.accumulate(sums, slope)

    def accumulate(self, sums: Ints, slope: Array, of: Ints | slice = ALL) -> None:
        left = self._left.reshape(-1, self._left.shape[-1])
        if len(sums):
            left[:, sums] += times(slope.astype(np.float32), left[:, of].T).T

    def weigh(
        self,
        seen: Innovation,
        gaussian: Gaussian,
        harmless_variance: float = 1.0,
        direct: int = 0,
        found: Container[str] = (),
    ) -> Jump | None:
        """Follow an update. A fault that is found is also put into the Gaussian.

        The first ``direct`` rows check a scale without the model, so their evidence counts more.
        The faults in ``found`` may be mended all at once.
        """
        from scipy.linalg.blas import sgemm

        faults, ages = len(self._faults), (self._updates - _RENEWED_AT) % _RENEWED_AFTER
        self._left[ages == 0] = self._directions
        self._sums[ages == 0] = self._direct[ages == 0] = 0.0
        self._updates += 1
        left = self._left.reshape(-1, self._left.shape[-1])
        signature = times(seen.slope.astype(np.float32), left.T).T
        # This is ``left - signature @ gain``, in place.
        left = sgemm(-1.0, seen.gain.T, signature.T, 1.0, left.T, overwrite_c=True).T
        self._left = left.reshape(self._left.shape)
        signature = signature.reshape(_ONSETS, -1, len(seen.residual))
        self._sums[..., 0] += signature @ seen.residual.astype(np.float32)
        self._sums[..., 1] += np.vecdot(signature, signature)
        self._sums[..., 2:] += signature @ signature[:, faults:].swapaxes(1, 2)
        self._direct[..., 0] += signature[:, :faults, :direct] @ seen.residual[:direct].clip(
            -_MOST_SD, _MOST_SD
        )
        self._direct[..., 1] += (signature[:, :faults, :direct] ** 2).sum(axis=2)

        counts = self._common, len(self._directions) - faults
        common, whole = (self._beyond(count, harmless_variance) for count in counts)
        evidence, information = np.where(self._is_mimicked, whole, common)

        # Only a size that is possible counts: wear cannot fall below 0.
        lowest = np.where(
            self._is_wear, -self._directions[:faults] @ gaussian.mean - 0.02, -_LARGEST
        )
        is_sound = [fault.startswith("drift/") and fault not in found for fault in self._faults]
        highest = np.where(is_sound, _LARGEST_GAIN, _LARGEST)
        sizes = np.clip(evidence / (information + 1e-6), np.minimum(lowest, 0), highest)
        ratio = sizes * (2 * evidence - sizes * information) * (ages[:, None] + 1 >= _LEAST_UPDATES)
        ratio /= self._usual(
            evidence**2 / (information + 1e-6),
            (ages >= _LEAST_UPDATES)[:, None] & (information > 1),
        )
        checked = self._direct[..., 0] ** 2 / (self._direct[..., 1] + 1e-6) * self._is_product_scale
        checked *= ratio > 0.6 * ratio.max()
        ratio = np.maximum(ratio, np.minimum(ratio, checked) * _ENOUGH / _ENOUGH_IF_DIRECT)
        onset, best = np.unravel_index(ratio.argmax(), ratio.shape)
        self.is_suspicious = bool(ratio[onset, best] > _ENOUGH / 2)
        if ratio[onset, best] < _ENOUGH or self._updates <= _LEAST_UPDATES:
            self._waited = 0
            return None
        self._waited += 1
        close = ratio.max(axis=0) > min(ratio[onset, best] - _LEAD, 0.9 * ratio[onset, best])
        place = self._faults[best].split("/")[1]
        if 0 < sizes[onset, best] < _SLIGHT_WEAR and self._faults[best] == f"wear/{place}":
            for missing in np.flatnonzero(close & np.isin(self._faults, f"drift/{place}")):
                onset, best = ratio[:, missing].argmax(), missing  # Slight wear is never sudden.
        rivals = [self._faults[f] for f in np.flatnonzero(close)]
        rivals = [each for each in rivals if each != self._faults[best]]
        rivals = [each for each in rivals if each not in (f"wear/{place}", f"drift/{place}")]
        if self._waited < (_PATIENCE if rivals else 2):
            return None
        size, direction = float(sizes[onset, best]), self._directions[best]
        gaussian.mean += self._left[onset, best] * size
        # The test is linear and the fault is not, so its size stays open for the filter to settle.
        open_sd = _OPEN_SD if self._faults[best].startswith("scale/") else _OPEN_WEAR_SD
        gaussian.covariance += np.outer(direction, direction) * open_sd**2
        self._clear()
        return Jump(self._faults[best], size, rivals)

    def _beyond(self, count: int, variance: float) -> Array:
        """Each fault's evidence and information, beyond what so many harmless changes explain."""
        faults, sums = len(self._faults), self._sums[..., : 2 + count]
        own, harmless = sums[:, :faults], sums[:, faults : faults + count]
        alike = own[..., 2:] @ np.linalg.inv(harmless[..., 2:] + np.eye(count) / variance)
        evidence = own[..., 0] - (alike @ harmless[..., :1])[..., 0]
        return np.array([evidence, np.maximum(own[..., 1] - (alike * own[..., 2:]).sum(axis=2), 0)])

    def _usual(self, ratios: Array, counts: Flags) -> Array:
        """Each fault's mean ratio while nothing is wrong. It is 1 only where the model is right."""
        usual = np.maximum(self._quiet[0] / self._quiet[1], _LEAST_RATIO)
        new = (np.minimum(ratios, 9 * usual) * counts).mean(axis=0), counts.mean(axis=0)
        self._quiet = self._quiet * (1 - 1 / _QUIET_UPDATES) + new
        return usual
