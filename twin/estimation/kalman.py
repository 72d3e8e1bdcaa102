"""A Gaussian estimate of named quantities, and the iterated Kalman update."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, Self

import numpy as np

from twin.core.snapshot import Saved, Stateful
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


class Gaussian(Stateful):
    """Each quantity wanders about 0 with its prior spread, and forgets at its own pace."""

    _keys: Saved[list[str]]
    mean: Saved[np.ndarray]
    covariance: Saved[np.ndarray]

    def __init__(self) -> None:
        self._keys = []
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
        self._keys = list(self.index)
        self.mean = np.pad(self.mean, (0, len(keys)))
        self.memory_s = np.append(self.memory_s, np.full(len(keys), memory_s))
        self.covariance = np.pad(self.covariance, (0, len(keys)))
        self.prior = np.pad(self.prior, (0, len(keys)))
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

    def set_to_zero(self, quantity: int, sd: float) -> None:
        self.mean[quantity] = self.covariance[quantity, :] = self.covariance[:, quantity] = 0.0
        self.covariance[quantity, quantity] = sd**2

    def sd(self, quantity: int) -> float:
        return float(np.sqrt(max(self.covariance[quantity, quantity], 0.0)))

    def update(
        self, rows_at: Callable[[Array], Linearisation], trusted: bool, start: Array
    ) -> Innovation | None:
        """Measurements are first linearised at ``start``. Outliers count less unless trusted."""
        from scipy.linalg import cholesky, solve_triangular

        before, state = self.mean, start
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

    def _refit(self, fresh: Self) -> None:
        """Keep what was known of the quantities that still exist."""
        old = [number for number, key in enumerate(self._keys) if key in self.index]
        new = [self.index[self._keys[number]] for number in old]
        fresh.mean[new] = self.mean[old]
        fresh.covariance[new, :] = fresh.covariance[:, new] = 0.0
        fresh.covariance[np.ix_(new, new)] = self.covariance[np.ix_(old, old)]
        self._keys, self.mean, self.covariance = fresh._keys, fresh.mean, fresh.covariance

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """Undo a change that fails, or that leaves a value which is not a number."""
        before = self.mean.copy(), self.covariance.copy()
        try:
            yield
            if not np.isfinite(self.mean.sum() + self.covariance.trace()):
                raise FloatingPointError("an estimate is not a number")
        except Exception:
            self.mean, self.covariance = before
            raise
