"""How often a machine stops, and for how long."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from twin.model.spec import NonNegative, Positive, Spec

Cv = Annotated[float, Field(strict=True, ge=0.01, le=100)]


class Failure(Spec):
    """Random stops of a machine. Only time in which it processes material counts."""

    mtbf_min: Positive
    """The mean processing time between two stops."""
    mttr_min: Positive
    """The mean length of a stop, from when the crew is there."""
    distribution: Literal["exponential", "lognormal", "gamma", "fixed", "empirical"] = "exponential"
    """The distribution of the stops' lengths."""
    cv: Cv = 1.0
    """The coefficient of variation of the lengths, for ``lognormal`` and ``gamma``. A lognormal
    with a ``cv`` above 1 has a heavy tail."""
    lengths_min: Annotated[tuple[NonNegative, ...], Field(max_length=10_000)] = ()
    """For ``empirical`` only: lengths that are equally likely. They are scaled to the mean
    ``mttr_min``."""
    uptime_distribution: Literal["exponential", "lognormal", "gamma", "fixed"] = "exponential"
    """The distribution of the time between two stops."""
    uptime_cv: Cv = 1.0
    """The coefficient of variation of that time, for ``lognormal`` and ``gamma``."""

    @model_validator(mode="after")
    def _has_lengths(self) -> Self:
        if (self.distribution == "empirical") != (sum(self.lengths_min) > 0):
            raise ValueError(
                'distribution = "empirical" and lengths_min go together; give both or neither'
            )
        return self

    def draw_uptime_s(self, rng: np.random.Generator) -> float:
        return 60 * self.mtbf_min * _around_one(rng, self.uptime_distribution, self.uptime_cv)

    def draw_length_s(self, rng: np.random.Generator) -> float:
        if self.distribution == "empirical":
            lengths = np.array(self.lengths_min)
            return float(60 * self.mttr_min * len(lengths) * (rng.choice(lengths) / lengths.sum()))
        return 60 * self.mttr_min * _around_one(rng, self.distribution, self.cv)


class Clog(Failure):
    """Stops that come sooner with more load and more film. The law is assumed.

    The risk is proportional to ``(load / at_tph) ** load_exponent * (1 + film share /
    film_doubles_at)``.
    """

    at_tph: Positive
    """The load at which ``mtbf_min`` applies, without film."""
    load_exponent: Annotated[float, Field(strict=True, ge=0, le=10)] = 3.0
    """With an exponent of 3, twice the load gives 8 times the risk."""
    film_doubles_at: Positive = 0.05
    """The share of film and textile that doubles the risk."""

    def pace(self, load_tph: float, film_share: float) -> float:
        return (load_tph / self.at_tph) ** self.load_exponent * (
            1 + film_share / self.film_doubles_at
        )


def _around_one(rng: np.random.Generator, distribution: str, cv: float) -> float:
    """A draw with a mean of 1."""
    if distribution == "lognormal":
        variance = math.log1p(cv**2)
        return float(rng.lognormal(-variance / 2, math.sqrt(variance)))
    if distribution == "gamma":
        return float(rng.gamma(cv**-2, cv**2))
    return 1.0 if distribution == "fixed" else float(rng.exponential())
