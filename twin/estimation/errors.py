"""Draw the errors that the recorded estimates of a past period may have had."""

import numpy as np

from twin.core.readings import FEED
from twin.estimation.measurements import EstimateErrors
from twin.estimation.slopes import laws
from twin.estimation.states import States
from twin.model.spec import Array

# Both assumed.
_FIT_TO = 0.003  # Of a product's mass, for each material in it.
_EARLY_VARIANCE = 0.1  # Of the prior variance: early in a period, the estimator knew less.


class ErrorModel:
    """Draws errors of the estimate. Their mean is 0, or after ``fit`` the fitted correction."""

    def __init__(self, states: States) -> None:
        self._states, self._mean = states, np.zeros_like(states.gaussian.mean)
        self._root, self._conditions = states.gaussian.root(), states.conditions()

    def draw(self, rng: np.random.Generator | None, sign: int = 1) -> EstimateErrors:
        """Without ``rng``, the mean. The other ``sign`` gives the opposite draw."""
        states, network = self._states, self._states.network
        drawn = self._root @ rng.normal(size=len(self._mean)) * sign if rng else 0 * self._mean
        seed, errors = int(rng.integers(2**31)) if rng else 0, self._mean + drawn
        wear = np.zeros(len(network.units))
        wear[network.wearing] = errors[states.wear]
        mix = (errors[states.mix] + errors[states.truck]).reshape(states.usual_mixes.shape)
        return EstimateErrors(
            mix,
            network.drift_table(errors[states.drift]),
            wear,
            float(drawn[states.sensors["scale", FEED]][0]),
            laws(states, self._conditions, drawn, seed, sign if rng else 0),
        )

    def fit(self, recorded_t: Array, made_t: Array) -> None:
        """Audits revise the recorded products, but not the recorded mix and drift. This does.

        It is one Kalman update. Its measurements are ``[product, material]``: the tonnes on record,
        and those that a run makes with the recorded mix and drift.
        """
        states, gaussian = self._states, self._states.gaussian
        if min(recorded_t.sum(), made_t.sum()) <= 0:
            return
        made_t = made_t * (recorded_t.sum() / made_t.sum())  # The sorters cannot change the feed.
        whole_t = np.maximum(made_t, recorded_t).sum(axis=1, keepdims=True) + 1e-9
        response = states.respond(gaussian.mean)
        slopes = np.array([states.slopes(response, name) for name in states.plant.products])
        slopes = (slopes * (made_t / whole_t)[..., None]).reshape(made_t.size, -1)
        cross = slopes @ (gaussian.covariance + _EARLY_VARIANCE * gaussian.prior)
        spread = cross @ slopes.T + _FIT_TO**2 * np.eye(len(slopes))
        self._mean = np.linalg.solve(spread, ((recorded_t - made_t) / whole_t).ravel()) @ cross
