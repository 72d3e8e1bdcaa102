"""The errors of the books of each product whose bales are weighed, as states of the filter."""

from collections.abc import Mapping

import numpy as np

from twin.core.readings import FEED
from twin.estimation.kalman import Linearisation
from twin.estimation.measurements import BookError, Made, Measurement
from twin.estimation.network import Response
from twin.estimation.states import States
from twin.model.spec import Array, Ints

_STOCK_KG = 10_000.0  # The unit of these errors: so large that they never shorten an update's step.
_BOOK_KG = 0.1, 1.0  # Assumed: the variance in kg² that a kilogram adds, with a belt scale or none.


class WeighedBooks:
    """A product has two errors: mass that came and was not booked, and unknown stock.

    The first grows with the error of its flow, or of its belt scale. A weighing sees their sum.
    """

    def __init__(self, states: States) -> None:
        self._states, self._gaussian = states, states.gaussian

    def open(self, product: str, made_sd_kg: float, stock_sd_kg: float) -> bool:
        """Returns whether they were not open yet."""
        if is_new := self._states.add_sensor("bales", product):
            own = self._states.sensors["bales", product]
            spread = np.array([made_sd_kg, stock_sd_kg]) / _STOCK_KG
            self._gaussian.covariance[own, own] = np.diag(spread**2)
        return is_new

    def add(
        self, made: Mapping[str, Made], response: Response, ran_with: Array, feed_bias: float
    ) -> tuple[Ints, Array]:
        """Let a window pass. Returns where the first errors lie, and the slopes of their growth."""
        gaussian, feed = self._gaussian, self._states.sensors["scale", FEED].start
        weighed = [name for name in made if ("bales", name) in self._states.sensors]
        sums = np.array([self._states.sensors["bales", name].start for name in weighed], int)
        slopes = np.zeros((len(weighed), len(ran_with)))
        for name, own, slope in zip(weighed, sums, slopes, strict=True):
            booked, on_scale_kg = made[name].booked_kg / _STOCK_KG, made[name].on_scale_kg
            if on_scale_kg is not None and (scale := self._states.sensors.get(("scale", name))):
                came = on_scale_kg / _STOCK_KG * np.exp(-gaussian.mean[scale.start])
                slope[scale], more = -came, came - booked.sum()
            else:
                slope[:] = booked @ self._states.slopes(response, name)
                more = slope @ (gaussian.mean - ran_with)
                more += booked.sum() * (feed_bias - gaussian.mean[feed])
                slope[feed] = -booked.sum()
            gaussian.mean[own] += more
            gaussian.covariance[own, own] += (
                booked.sum() * _BOOK_KG[on_scale_kg is None] / _STOCK_KG
            )
        gaussian.accumulate(sums, slopes)
        return sums, slopes

    def rows(self, seen: Measurement, state: Array) -> Linearisation:
        slope = np.zeros((1, len(state)))
        slope[0, self._states.sensors["bales", seen.source]] = 1
        variance = np.array([seen.noise / _STOCK_KG]) ** 2
        return Linearisation(seen.measured / _STOCK_KG - slope @ state, slope, variance)

    def error(self, product: str, noise_kg: float) -> BookError:
        own = self._states.sensors["bales", product]
        made_kg, stock_kg = (self._gaussian.mean[own] * _STOCK_KG).tolist()
        variance = self._gaussian.covariance[own, own].sum() * _STOCK_KG**2 + noise_kg**2
        return BookError(made_kg, stock_kg, float(np.sqrt(variance)))

    def correct(self, product: str, made_kg: float, stock_kg: float) -> None:
        self._gaussian.mean[self._states.sensors["bales", product]] -= (
            np.array([made_kg, stock_kg]) / _STOCK_KG
        )
