"""A Gaussian belief about named quantities, and the iterated Kalman update."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from twin.core.snapshot import Snapshot
from twin.model.spec import Array

_ITERATIONS = 6
_SETTLED = 0.5  # A step that moves no prediction's log by more leaves the slopes as they were.
_LONGEST_STEP = 1.5
_OUTLIER_SD = 4.0


class Linearisation(NamedTuple):
    """Measurements, linearised about some state."""

    residual: Array
    slope: Array
    """[row, quantity]."""
    variance: Array


class Innovation(NamedTuple):
    """What an update saw, scaled so that its rows are independent with a variance of 1."""

    residual: Array
    slope: Array
    gain: Array
    """[row, quantity]."""


class Gaussian:
    """Each quantity wanders about 0 with its prior spread, and forgets at its own pace."""

    def __init__(self) -> None:
        self.index: dict[str, int] = {}
        self.mean = np.zeros(0)
        self.covariance = np.zeros((0, 0))
        self.prior = np.zeros((0, 0))
        self.memory_s = np.zeros(0)
        self._ageing: tuple[float, Array, Array, Array] | None = None

    def add(self, keys: Sequence[str], prior: Array, memory_s: float) -> slice:
        """New quantities, independent of the others."""
        block = slice(len(self.index), len(self.index) + len(keys))
        self.index |= {key: block.start + number for number, key in enumerate(keys)}
        self.mean = np.pad(self.mean, (0, len(keys)))
        self.memory_s = np.append(self.memory_s, np.full(len(keys), memory_s))
        self.covariance, self.prior = (
            np.pad(m, (0, len(keys))) for m in (self.covariance, self.prior)
        )
        self.covariance[block, block] = self.prior[block, block] = prior
        self._ageing = None
        return block

    def age(self, seconds: float) -> Array:
        """Let time pass, as in an Ornstein-Uhlenbeck process. Returns the share that is kept."""
        if self._ageing is None or self._ageing[0] != seconds:
            kept = np.exp(-seconds / self.memory_s)
            both = np.outer(kept, kept)
            self._ageing = seconds, kept, both, self.prior * (1 - both)
        _, kept, both, added = self._ageing
        self.mean *= kept
        self.covariance *= both
        self.covariance += added
        return kept

    def forget(self, quantity: int, sd: float) -> None:
        self.covariance[quantity, :] = self.covariance[:, quantity] = 0.0
        self.covariance[quantity, quantity] = sd**2

    def sd(self, quantity: int) -> float:
        return float(np.sqrt(max(self.covariance[quantity, quantity], 0.0)))

    def update(
        self,
        rows_at: Callable[[Array], Linearisation],
        trusted: bool = False,
        start: Array | None = None,
    ) -> Innovation | None:
        """Take measurements in, first linearised about ``start``, or else about the mean.

        Far outliers count less, unless they are ``trusted``.
        """
        from scipy.linalg import cholesky, solve_triangular

        before, state = self.mean, self.mean if start is None else start
        for _ in range(_ITERATIONS):
            rows = rows_at(state)
            if not len(rows.residual):
                return None
            residual = rows.residual + rows.slope @ (state - before)
            cross = rows.slope @ self.covariance
            spread = cross @ rows.slope.T
            expected = spread.diagonal() + rows.variance
            excess = 0.0 if trusted else np.maximum(residual**2 / _OUTLIER_SD**2 - expected, 0)
            spread[np.diag_indices_from(spread)] = expected + excess
            root = cholesky(spread, lower=True, check_finite=False)
            whiten = solve_triangular(root, np.eye(len(root)), lower=True, check_finite=False)
            gain, residual = whiten @ cross, whiten @ residual
            step = before + residual @ gain - state
            longest = np.abs(step).max()
            state = state + step * min(1.0, _LONGEST_STEP / max(longest, 1e-12))
            if np.abs(rows.slope @ step).max() < _SETTLED:
                break
        self.mean = state
        self.covariance -= gain.T @ gain
        return Innovation(residual, whiten @ rows.slope, gain)

    def snapshot(self) -> Snapshot:
        return {
            "keys": [*self.index],
            "mean": self.mean.copy(),
            "covariance": self.covariance.copy(),
        }

    def restore(self, saved: Snapshot) -> None:
        """Take over what was known of the quantities that still exist."""
        old = [number for number, key in enumerate(saved["keys"]) if key in self.index]
        new = [self.index[saved["keys"][number]] for number in old]
        self.mean[new] = saved["mean"][old]
        self.covariance[new, :] = self.covariance[:, new] = 0.0
        self.covariance[np.ix_(new, new)] = saved["covariance"][np.ix_(old, old)]
