"""A Gaussian estimate of named quantities, and the iterated Kalman update."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from twin.core.snapshot import Saved, Stateful
from twin.model.spec import Array, Flags, Ints

ALL = slice(None)

_ITERATIONS, _FULL_STEPS = 16, 6  # Later steps are halved, which ends a swing.
_LONGEST_STEP = 1.5
_OUTLIER_SD = 4.0
_LEAP_RATIO = 8.0  # Twice the log of the odds against a leap.
_ABOVE = ~np.tri(64, dtype=bool)  # Of a block that fits the processor's cache.
_LEAST_GAP = 24  # Of zero columns that are worth skipping.


class Linearisation(NamedTuple):
    """Measurements, linearised about some state."""

    residual: Array
    slope: Array
    """[row, quantity]."""
    variance: Array


class Prediction(NamedTuple):
    """How unsure the estimate is of some rows, without their own noise."""

    cross: Array
    """[row, quantity]: each one's covariance with the state."""
    spread: Array
    """[row, row]."""

    def shows_leap(self, rows: Linearisation, some: slice, sd: Array) -> bool:
        """Whether the rows are far likelier if ``some`` quantities have just moved by ``sd``."""
        spread, leap = self.spread + np.diag(rows.variance), rows.slope[:, some] * sd
        weighted = np.linalg.solve(spread, np.column_stack([rows.residual, leap]))
        misfit, evidence = rows.residual @ weighted[:, 0], leap.T @ weighted[:, 0]
        information = np.eye(len(sd)) + leap.T @ weighted[:, 1:]
        gain = evidence @ np.linalg.solve(information, evidence)
        is_enough = misfit - gain < 3 * len(spread) + 0.2 * gain  # Or something else has happened.
        return bool(is_enough and gain - np.linalg.slogdet(information)[1] > _LEAP_RATIO)


class Innovation(NamedTuple):
    """What an update saw, scaled so that its rows are independent with a variance of 1."""

    residual: Array
    slope: Array
    gain: Array
    """[row, quantity]."""
    errors: Array
    """[2, row], not scaled: before the update and after it."""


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
        self.memory_s = np.zeros(0)
        self._priors: list[Array] = []
        self._is_growing = False
        self._ageing: tuple[float, Array, Array, Ints, Array] | None = None

    @cached_property
    def prior(self) -> Array:
        """The covariance that the quantities have in the long run, without measurements."""
        return _block_diagonal(self._priors)

    def add(self, keys: Sequence[str], prior: Array, memory_s: float | Array) -> slice:
        """New quantities, independent of the others."""
        block = slice(len(self.index), len(self.index) + len(keys))
        self.index |= {key: block.start + number for number, key in enumerate(keys)}
        self._keys = list(self.index)
        self.mean = np.pad(self.mean, (0, len(keys)))
        self.memory_s = np.append(self.memory_s, np.full(len(keys), memory_s))
        self._priors.append(prior)
        vars(self).pop("prior", None)
        self._ageing = None
        if not self._is_growing:
            self._grow()
        return block

    @contextmanager
    def growing(self) -> Iterator[None]:
        """Around many calls of ``add``, so that the covariance is copied only once, at the end."""
        self._is_growing = True
        try:
            yield
        finally:
            self._is_growing = False
            self._grow()

    def _grow(self) -> None:
        if (known := len(self.covariance)) < len(self.mean):
            self.covariance = _block_diagonal([self.covariance, self.prior[known:, known:]])

    def age(self, seconds: float, some: Flags | None = None, factor: float = 1.0) -> Array:
        """Let time pass, as in an Ornstein-Uhlenbeck process. Returns the share that is kept.

        ``some`` quantities, each on its own, wander by a ``factor`` more than their prior variance.
        """
        if self._ageing is None or self._ageing[0] != seconds:
            kept = np.exp(-seconds / self.memory_s)
            both, cells = np.outer(kept, kept), np.flatnonzero(self.prior)
            self._ageing = seconds, kept, both, cells, (self.prior * (1 - both)).take(cells)
        _, kept, both, cells, added = self._ageing
        self.mean *= kept
        self.covariance *= both
        self.covariance.put(cells, self.covariance.take(cells) + added)
        if some is not None:
            renewed = self.prior.diagonal()[some] * (1 - kept[some] ** 2)
            self.covariance[some, some] += (factor - 1) * renewed
        return kept

    def accumulate(self, sums: Ints, slope: Array, of: Ints | slice = ALL) -> None:
        """Add ``slope @ state[of]`` to the quantities ``sums``. This does not move their means."""
        rows = self.covariance[sums] + times(slope, self.covariance[of])
        own = rows[:, sums] + rows[:, of] @ slope.T
        rows[:, sums] = (own + own.T) / 2  # An asymmetry from rounding would grow with each sum.
        self.covariance[sums], self.covariance[:, sums] = rows, rows.T

    def given_others(self, some: Flags) -> Array:
        """The covariance that ``some`` quantities have beyond what the others explain."""
        return self._conditioned(some)[2]

    def _conditioned(self, some: Flags) -> tuple[Array, Array, Array]:
        """The others' Cholesky factor, the cross covariance over it, and ``given_others``."""
        from scipy.linalg.blas import dtrsm

        rows = self.covariance[~some]
        others, cross = rows.compress(~some, axis=1), rows.compress(some, axis=1)
        others[np.diag_indices_from(others)] += 1e-10
        root = _cholesky(others)
        white = dtrsm(1.0, root, cross.T, side=1, lower=True, trans_a=True, overwrite_b=True)
        return root, white, self.covariance[np.ix_(some, some)] - white @ white.T

    @contextmanager
    def of_another_time(self, passing: Flags) -> Iterator[None]:
        """Around an update from a time whose ``passing`` quantities were not today's.

        Today's are then moved only as far as they follow the lasting ones.
        """
        from scipy.linalg.blas import dtrsm

        (root, white, own), before = self._conditioned(passing), self.mean.copy()
        follow = dtrsm(1.0, root, white, side=1, lower=True)
        yield
        self.mean[passing] = before[passing] + follow @ (self.mean - before)[~passing]
        cross = follow @ self.covariance[np.ix_(~passing, ~passing)]
        self.covariance[np.ix_(passing, ~passing)] = cross
        self.covariance[np.ix_(~passing, passing)] = cross.T
        self.covariance[np.ix_(passing, passing)] = own + cross @ follow.T

    def set_to_zero(self, quantity: int, sd: float) -> None:
        self.mean[quantity] = self.covariance[quantity, :] = self.covariance[:, quantity] = 0.0
        self.covariance[quantity, quantity] = sd**2

    def root(self) -> Array:
        """Of the covariance. The symmetric one is the same on every computer."""
        variances, axes = np.linalg.eigh(self.covariance)
        return (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T

    def sd(self, quantity: int) -> float:
        return float(np.sqrt(max(self.covariance[quantity, quantity], 0.0)))

    def predict(self, slope: Array) -> Prediction:
        cross = times(slope, self.covariance)
        return Prediction(cross, times(slope, cross.T))

    def update(
        self,
        rows_at: Callable[[Array], Linearisation],
        trusted: bool,
        start: Array,
        settled: float = 0.5,
        at_start: Prediction | None = None,
    ) -> Innovation | None:
        """Measurements are first linearised at ``start``. Outliers count less unless trusted.

        They are linearised again until a step moves no prediction by more than ``settled``.
        The prediction ``at_start`` is costly, so a caller who has it hands it in.
        """
        before, state = self.mean, start
        for iteration in range(_ITERATIONS):
            rows = rows_at(state)
            if not len(rows.residual):
                return None
            error = rows.residual + rows.slope @ (state - before)
            cross, spread = at_start if at_start and not iteration else self.predict(rows.slope)
            expected = spread.diagonal() + rows.variance
            excess = 0.0 if trusted else np.maximum(error**2 / _OUTLIER_SD**2 - expected, 0)
            whiten = whitening(spread + np.diag(rows.variance + excess))
            gain, residual = whiten @ cross, whiten @ error
            step = before + residual @ gain - state
            part = min(_LONGEST_STEP / (np.abs(step).max() + 1e-12), 1.0)
            state = state + step * (part if iteration < _FULL_STEPS else part / 2)
            if part == 1 and np.abs(rows.slope @ step).max() < settled:
                break
        self.mean = state
        self.covariance = _less_square(self.covariance, gain)
        errors = np.array([error, error - rows.slope @ (state - before)])
        return Innovation(residual, whiten @ rows.slope, gain, errors)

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
            self.mean = np.pad(before[0], (0, len(self.index) - len(before[0])))
            self.covariance = before[1]
            self._grow()
            raise


def times(slope: Array, matrix: Array) -> Array:
    """``slope @ matrix``. On a large plant, most columns of a slope are 0, and are skipped."""
    used = np.flatnonzero(slope.any(axis=0))
    if len(used) + _LEAST_GAP > len(matrix) or not len(used):
        return slope @ matrix
    ends = np.flatnonzero(np.diff(used) > _LEAST_GAP).tolist()
    runs = zip([0, *(end + 1 for end in ends)], [*ends, -1], strict=True)
    first, *others = (slice(used[start], used[end] + 1) for start, end in runs)
    product = slope[:, first] @ matrix[first]
    for run in others:
        rows = np.flatnonzero(slope[:, run].any(axis=1))
        some = slice(rows[0], rows[-1] + 1)
        product[some] += slope[some, run] @ matrix[run]
    return product


def _block_diagonal(blocks: Sequence[Array]) -> Array:
    whole, start = np.zeros((sum(map(len, blocks)),) * 2), 0
    for block in blocks:
        own, start = slice(start, start + len(block)), start + len(block)
        whole[own, own] = block
    return whole


def whitening(covariance: Array) -> Array:
    """The inverse of its Cholesky factor."""
    from scipy.linalg.lapack import dtrtri

    return np.asarray(dtrtri(_cholesky(covariance), lower=True, overwrite_c=True)[0])


def _cholesky(covariance: Array) -> Array:
    """The lower factor, in its place. LAPACK takes the transpose without a copy."""
    from scipy.linalg import cholesky

    return np.asarray(cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False))


def _less_square(covariance: Array, gain: Array) -> Array:
    """``covariance - gain.T @ gain``, in place and exactly symmetric."""
    from scipy.linalg.blas import dsyrk

    lower: Array = dsyrk(-1.0, gain.T, 1.0, covariance.T, overwrite_c=True).T
    for start in range(0, len(lower), len(_ABOVE)):
        own, later = slice(start, start + len(_ABOVE)), slice(start + len(_ABOVE), None)
        lower[own, later], block = lower[later, own].T, lower[own, own]
        np.copyto(block, block.T, where=_ABOVE[: len(block), : len(block)])
    return lower
