"""What the line saw of each supplier's waste, though loads wait and blend on the floor.

Loads stand in a queue, and the line eats its way along it. Where it is, how widely loads blend, and
each supplier's mix are drawn in turn (Gibbs sampling). The noise is that of each band of
frequencies (Whittle's likelihood), so that a slow drift of the mix is not put down to a supplier.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from twin.model.spec import Array, Ints

Spectrum = NDArray[np.complex128]

# All assumed.
SUPPLIER_SD = 0.4
"""How far a supplier's share of a material lies from the plant's, relative to that."""
_WIDTHS = np.array([0.01, 0.25, 0.5, 1, 1.5, 2.2, 4, 8, 16, 40, 1000])  # Of the blend, in loads.
_USUAL_WIDTH, _LOST_FROM = 3.0, 20.0
_SLOPES = np.linspace(-0.07, 0.07, 29)  # What the scale and the tickets may differ by.
_STOCK_LOADS = 5.0  # What is left on the floor at its lowest.
_SLOPE_SD = 0.03
_FIRST = 3.0  # The log of the odds that the line began where it probably did.
_TEMPER = 4.0  # Materials swing together, so they are fewer witnesses than they seem.
_SHOWN = 0.95  # The estimate of the feed lags behind a change of load.
_SLIP, _LEAP = 0.5, 0.001  # From one stretch to the next: in loads, and the chance of any other.

_MOST_CELLS, _LEAST_CELLS = 3000, 16
_STRETCH_LOADS, _FIRST_LOADS = 20, 400
_CHAINS, _ROUNDS, _UNUSED_ROUNDS = 4, 16, 6
_LEAST_LOG = -200.0  # Arithmetic on subnormal numbers is slow.


class Queue(NamedTuple):
    """The loads in the order in which they came. Supplier 0 is waste without a ticket."""

    supplier: Ints
    mass_kg: Array
    suppliers: int

    def origin(self, edges_kg: Array) -> Array:
        """``[span, supplier]``: the shares between places in the queue."""
        ends = np.append(0.0, self.mass_kg.cumsum())
        own = (np.append(0.0, self.mass_kg * (self.supplier == s)) for s in range(self.suppliers))
        shares = np.diff([np.interp(edges_kg, ends, kg.cumsum()) for kg in own]) / np.diff(edges_kg)
        shares[0] = 1 - shares[1:].sum(axis=0)
        return np.asarray(shares.T)


class FloorBlend(NamedTuple):
    fed_kg: Array
    place_kg: Array
    """Where in the queue the line was, when it had been fed so much."""
    width_kg: float
    mean: Array
    """``[material, supplier]``: the share over the plant's, less 1. Only differences count."""
    covariance: Array
    """``[material, supplier, supplier]``."""
    width: float | None = None
    """In loads, if the line's response could be matched with them."""


class _Chain(NamedTuple):
    score: float
    along: tuple[Array, Array]
    width: float
    mean: Array
    covariance: Array


def trace(queue: Queue, fed_kg: Array, seen: Array, stock_kg: Array, start_kg: float) -> FloorBlend:
    """``fed_kg`` is ``[span, material]``, and ``seen`` the part of each swing that it shows.

    ``stock_kg`` is received less fed at each edge. ``start_kg`` is where the line probably began.
    """
    load_kg, ends = float(queue.mass_kg.mean()), np.array([0.0, max(fed_kg.sum(), 1.0)])
    prior = np.tile(np.eye(queue.suppliers) * SUPPLIER_SD**2, (len(seen), 1, 1))
    found = FloorBlend(ends, start_kg + ends, _USUAL_WIDTH * load_kg, 0 * prior[..., 0], prior)
    cell_kg = max(load_kg / 2, ends[1] / _MOST_CELLS, fed_kg.sum(axis=1).max(initial=0.0))
    if ends[1] < _LEAST_CELLS * cell_kg or seen.max() < 0.05:
        return found
    search = _Search(queue, fed_kg, np.maximum(_SHOWN * seen, 0.3), stock_kg, start_kg, cell_kg)
    chains = [search.chain(*start) for start in search.starts()]
    # Or the line shows nothing of the loads, and a fit is by chance.
    chains.append(_Chain(0.0, (ends, start_kg + ends), np.inf, found.mean, prior))
    scores, _, _, means, covariances = zip(*chains, strict=True)
    weights = np.exp((np.array(scores) - max(scores)) / _TEMPER)
    mean, covariance = _pooled(np.array(means), np.array(covariances), weights / weights.sum())
    if (best := chains[int(weights.argmax())]).width > _LOST_FROM:
        return found._replace(width_kg=_LOST_FROM * load_kg, mean=mean, covariance=covariance)
    fed_kg, place_kg = best.along
    return FloorBlend(fed_kg, place_kg, best.width * load_kg, mean, covariance, best.width)


def _pooled(means: Array, covariances: Array, weights: Array) -> tuple[Array, Array]:
    apart = means - (mean := np.tensordot(weights, means, 1))
    return mean, np.tensordot(weights, covariances + apart[..., None] * apart[..., None, :], 1)


class _Search:
    """Suppliers keep daily habits, so several places in the queue fit. Each starts a chain."""

    def __init__(
        self,
        queue: Queue,
        fed_kg: Array,
        shown: Array,
        stock_kg: Array,
        start_kg: float,
        cell_kg: float,
    ) -> None:
        self._queue, self._shown, self._stock_kg, self._start_kg = queue, shown, stock_kg, start_kg
        self._totals = np.vstack([0 * shown, fed_kg.cumsum(axis=0)])
        self._fed_kg, self._cell_kg = self._totals.sum(axis=1), cell_kg
        self._load_kg = load_kg = float(queue.mass_kg.mean())
        # The line is never ahead of the tickets, nor far behind when the floor is at its lowest.
        self._back_kg = min(stock_kg.min(), start_kg) - np.ptp(stock_kg[-288:]) - 20 * load_kg
        reach_kg = stock_kg.min() - self._back_kg + 5 * load_kg + _SLOPES[-1] * self._fed_kg[-1]
        self._places = int(reach_kg / cell_kg)

    def _swings(self, first_kg: float, slope: float) -> Array:
        """``[cell, material]``, in cells that hold equal masses by the tickets."""
        edges = np.arange(first_kg, self._fed_kg[-1], self._cell_kg / (1 + slope))
        kg = np.diff([np.interp(edges, self._fed_kg, own) for own in self._totals.T]).T
        usual_kg = kg.mean(axis=0)
        return np.asarray((kg - usual_kg) / (usual_kg + 1e-9) / self._shown)

    def _log_prior(self, ahead_kg: Array, shift_kg: Array | float = 0.0) -> Array:
        """Of a path: ``ahead_kg`` plus ``shift_kg`` is its place less the feed, in each hour.

        A floor is seldom full at all times.
        """
        least = (np.quantile(self._stock_kg[::12] - ahead_kg, 0.02) - shift_kg) / self._load_kg
        is_first = np.abs(ahead_kg[0] + shift_kg - self._start_kg) < self._load_kg / 3
        return np.asarray(np.minimum(2 * least, -least / _STOCK_LOADS) + _FIRST * is_first)

    def starts(self) -> Iterator[tuple[float, float]]:
        """The best straight paths through the latest loads: each one's first place, and slope."""
        from scipy.ndimage import gaussian_filter1d

        cell_kg, places, per_load = self._cell_kg, self._places, self._load_kg / self._cell_kg
        first_kg = max(self._fed_kg[-1] - _FIRST_LOADS * self._load_kg, 0.0)
        count = int(1.1 * (self._fed_kg[-1] - first_kg) / cell_kg) + places
        origin = self._queue.origin(self._back_kg + first_kg + cell_kg * np.arange(count + 1))
        origin = gaussian_filter1d(origin, per_load, axis=0)
        starts_kg = self._back_kg + cell_kg * np.arange(places) - _SLOPES[:, None] * first_kg
        fits = np.array(
            [
                _fit(self._swings(first_kg, slope), origin, places)
                + self._log_prior(slope * self._fed_kg[::12], own_kg)
                - (slope / _SLOPE_SD) ** 2 / 2
                for slope, own_kg in zip(_SLOPES, starts_kg, strict=True)
            ]
        )
        yield self._start_kg, 0.0
        middles = np.arange(places) + _SLOPES[:, None] * (count - places) / 2
        for _ in range(_CHAINS):
            best = np.unravel_index(fits.argmax(), fits.shape)
            fits[np.abs(middles - middles[best]) <= 3 * per_load] = -np.inf
            yield float(starts_kg[best]), float(_SLOPES[best[0]])

    def chain(self, start_kg: float, slope: float) -> _Chain:
        cell_kg, places, shown = self._cell_kg, self._places, self._swings(0.0, slope)
        cells, from_kg = np.arange(len(shown) + 1.0), start_kg - places // 2 * cell_kg
        fed_kg = cells * cell_kg / (1 + slope)
        origin = self._queue.origin(from_kg + cell_kg * np.arange(len(shown) + places + 1))
        received_kg = fed_kg + np.interp(fed_kg, self._fed_kg, self._stock_kg)
        last = (received_kg + self._load_kg - from_kg) / cell_kg - cells
        sampler = _Sampler(shown, origin, places, self._load_kg / cell_kg, last)
        draws = list(sampler.draws())[_UNUSED_ROUNDS:]
        paths, widths, means, covariances, fits = map(np.array, zip(*draws, strict=True))
        place_kg = from_kg + cell_kg * (
            cells + np.append(paths, paths[:, -1:], axis=1).mean(axis=0)
        )
        log_prior = self._log_prior(np.interp(self._fed_kg[::12], fed_kg, place_kg - fed_kg))
        mean, covariance = _pooled(means, covariances, np.full(len(draws), 1 / len(draws)))
        # A fit pays for all that was free to make it: the mixes, and the path.
        ratios = covariance / SUPPLIER_SD**2
        cost = np.trace(ratios, 0, 1, 2).sum() + (mean**2).sum() / SUPPLIER_SD**2 - mean.size
        cost = (cost - np.linalg.slogdet(ratios)[1].sum()) / 2 + np.log(places * len(_SLOPES))
        cost += self._fed_kg[-1] / self._load_kg / _STRETCH_LOADS
        score = float(fits.mean() - cost + log_prior)
        return _Chain(score, (fed_kg, place_kg), float(np.median(widths)), mean, covariance)


def _whitener(left: Array) -> tuple[float, Array]:
    """How much of a residual carries over to the next cell, and what parts its materials."""
    kept = float(np.clip((left[1:] * left[:-1]).sum() / ((left**2).sum() + 1e-12), 0, 0.95))
    new = left[1:] - kept * left[:-1]
    covariance = new.T @ new / len(new)
    shrunk = 0.7 * covariance + np.diag(0.3 * covariance.diagonal() + 1e-5)
    return kept, np.linalg.inv(np.linalg.cholesky(shrunk)).T


def _fit(shown: Array, origin: Array, places: int) -> Array:
    """For each place in the queue, about the log-likelihood that the suppliers gain there."""
    kept, apart = _whitener(shown)
    shown, origin = (shown[1:] - kept * shown[:-1]) @ apart, origin[1:] - kept * origin[:-1]
    origin = origin - origin.mean(axis=0)
    size = 1 << (len(origin) - 1).bit_length()
    spectra = np.fft.rfft(origin.T, size)[:, None] * np.fft.rfft(shown.T, size).conj()
    products = np.fft.irfft(spectra, size)[..., :places]
    squares = np.vstack([0 * origin[0], (origin**2).cumsum(axis=0)])
    within = squares[len(shown) :][:places] - squares[:places]
    return np.asarray(((products**2).sum(axis=1) / (within.T + 1)).sum(axis=0) / 2)


class _Sampler:
    """``shown`` is ``[cell, material]``, and ``origin`` is ``[cell of the queue, supplier]``.

    A cell's place is how many cells further it lies in the queue. Beyond ``last``, the loads had
    not come yet.
    """

    def __init__(
        self, shown: Array, origin: Array, places: int, per_load: float, last: Array
    ) -> None:
        self._shown, self._origin, self._places, self._per_load = shown, origin, places, per_load
        self._rng = np.random.default_rng(0)
        self._spectrum = np.fft.rfft(shown, axis=0, norm="ortho")[1:]
        count = len(self._spectrum)
        firsts = 6 * (2 ** np.arange(12) - 1)
        self._bands = np.append(firsts[firsts <= count - 6], count)
        self._kernels = self._blurs(len(shown))[:, 1:]
        self._blurred: dict[int, Array] = {}
        apart = np.subtract.outer(np.arange(places), np.arange(places))
        near = np.exp(np.maximum(-((apart / max(_SLIP * per_load, 0.4)) ** 2) / 2, _LEAST_LOG))
        self._moves = near / near.sum(axis=1, keepdims=True) + _LEAP / places
        self._step = step = max(round(_STRETCH_LOADS * per_load), 1)
        lasts = [last[first : first + step].min() for first in range(0, len(shown) - 1, step)]
        self._too_far = 5 * np.maximum(np.arange(places) - np.array(lasts)[:, None], 0)

    def _blurs(self, cells: int) -> Array:
        """``[kernel, frequency]``: of each width, one with thin tails and one with long ones."""
        spread = np.outer(_WIDTHS * self._per_load, 2 * np.pi * np.fft.rfftfreq(cells)) ** 2 / 2
        return np.vstack([np.exp(np.maximum(-spread, _LEAST_LOG)), 1 / (1 + spread)])

    def _blurred_origin(self, kernel: int) -> Array:
        if kernel not in self._blurred:
            size = len(self._origin)
            spectrum = np.fft.rfft(self._origin, axis=0) * self._blurs(size)[kernel, :, None]
            self._blurred[kernel] = np.fft.irfft(spectrum, size, axis=0)
        return self._blurred[kernel]

    def draws(self) -> Iterator[tuple[Ints, float, Array, Array, float]]:
        """Each has the path, the width in loads, the mixes' mean and covariance, and its fit."""
        cells, rng = np.arange(len(self._shown)), self._rng
        path, power = np.full(len(cells), self._places // 2), self._power(self._spectrum)
        unexplained = self._likelihood(power)
        for rounds_left in reversed(range(_ROUNDS)):
            origin = np.fft.rfft(self._origin[cells + path], axis=0, norm="ortho")[1:]
            kernel, mean, covariance = self._mixes(origin, power)
            noise = rng.normal(size=(*mean.shape, 1))
            mixes = mean + (np.linalg.cholesky(covariance) @ noise)[..., 0]
            power = self._power(self._spectrum - self._kernels[kernel, :, None] * origin @ mixes.T)
            width = float(_WIDTHS[kernel % len(_WIDTHS)])
            yield path, width, mean, covariance, self._likelihood(power) - unexplained
            if rounds_left:
                path = self._path(kernel, mixes, path)

    def _power(self, residual: Spectrum) -> Array:
        """``[band, material]``: the mean over each band of frequencies."""
        sums = np.add.reduceat(residual.real**2 + residual.imag**2, self._bands[:-1])
        return np.asarray(sums / np.diff(self._bands)[:, None] + 1e-4)

    def _likelihood(self, power: Array) -> float:
        return -float(np.diff(self._bands) @ np.log(power).sum(axis=1))

    def _mixes(self, origin: Spectrum, power: Array) -> tuple[int, Array, Array]:
        """A draw of the kernel, with the mixes integrated out."""
        kernels, (count, suppliers), weight = self._kernels, origin.shape, 2 / power
        pairs = (origin.conj()[:, None] * origin[..., None]).real.reshape(count, -1)
        bands = map(slice, self._bands, self._bands[1:])
        by_band = np.stack([kernels[:, band] ** 2 @ pairs[band] for band in bands], axis=1)
        information = (weight.T @ by_band).reshape(len(kernels), -1, suppliers, suppliers)
        information += np.eye(suppliers) / SUPPLIER_SD**2
        weighted = self._spectrum * weight.repeat(np.diff(self._bands), axis=0)
        crossed = (origin.conj()[:, None] * weighted[..., None]).real.reshape(count, -1)
        pull = (kernels @ crossed).reshape(information.shape[:3])
        mean = np.linalg.solve(information, pull[..., None])[..., 0]
        likely = ((mean * pull).sum(axis=2) - np.linalg.slogdet(information)[1]).sum(axis=1) / 2
        kernel = self._pick(np.exp(likely - likely.max()))
        return kernel, mean[kernel], np.linalg.inv(information[kernel])

    def _path(self, kernel: int, mixes: Array, path: Ints) -> Ints:
        """A draw of where the line was in each stretch: filter forwards, and sample backwards."""
        origin = self._blurred_origin(kernel)
        fed = origin[np.arange(len(path)) + path]
        kept, apart = _whitener(self._shown - (fed - (usual := fed.mean(axis=0))) @ mixes.T)
        shown, origin = (own[1:] - kept * own[:-1] for own in (self._shown, origin - usual))
        response = mixes.T @ apart
        likely = _stretch_fits(shown @ (apart @ response.T), origin, response, self._step)
        likely -= self._too_far
        chances = np.exp(np.maximum(likely - likely.max(axis=1, keepdims=True), _LEAST_LOG))
        for before, chance in pairwise(chances):
            chance *= before @ self._moves / before.sum()
        places = [self._pick(chances[-1])]
        for chance in chances[-2::-1]:
            places.append(self._pick(chance * self._moves[:, places[-1]]))
        return np.repeat([*places[::-1], places[0]], self._step)[: len(path)]

    def _pick(self, weights: Array) -> int:
        """As ``Generator.choice`` does, without its checks, which cost ten times the draw."""
        totals = weights.cumsum()
        return int(totals.searchsorted(self._rng.random() * totals[-1], "right"))


def _stretch_fits(pull: Array, origin: Array, response: Array, step: int) -> Array:
    """``[stretch, place]``: the log-likelihood of each ``step`` cells, but for a constant.

    With white noise it is ``shown . expected - expected . expected / 2``, where ``expected`` is
    ``origin @ response``. ``pull`` is ``shown @ response.T``.
    """
    cells, places = len(pull), len(origin) - len(pull)
    firsts, padding = np.arange(0, cells, step), ((0, -cells % step), (0, 0))
    stretches = np.pad(pull, padding).reshape(len(firsts), step, -1)
    ahead = sliding_window_view(np.pad(origin, padding).T.copy(), step + places, axis=1)[:, ::step]
    products = sliding_window_view(stretches @ ahead.swapaxes(0, 1), places, axis=2)
    squares = np.append(0.0, ((origin @ response) ** 2).sum(axis=1).cumsum())
    totals = sliding_window_view(squares, places)
    within = totals[np.minimum(firsts + step, cells)] - totals[firsts]
    return np.asarray(products.trace(axis1=1, axis2=2) - within / 2)
