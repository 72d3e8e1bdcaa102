"""A correction to each product's modelled purity, learnt from its audits.

The gap between the audits and the model, in log-odds, is a Gaussian process in time. It has a part
that stays, and parts that last a day, a few hours and a truckload. Each product's audits set the
size of each part, by its likelihood and a prior. They also show how much of the model's own small
swings is real. An audit says less of a time with other routes or settings, the more that these
should change the product's purity: that is each one's ``planned`` shift, in log-odds.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from twin.core.snapshot import Saved, Stateful, kept
from twin.estimation.variances import fitted
from twin.model.plant import Plant, Truckloads
from twin.model.spec import Array

# All assumed. The parts: one that stays, those of a day, some hours and a truckload, and the grab.
_MEMORY_S = np.array([np.inf, 24 * 3600.0, 4 * 3600.0])
_PRIOR_SD = np.array([0.7, 0.08, 0.07, 0.04, 0.07])
_PRIOR_AUDITS = np.array([1.0, 1.0, 0.8, 4.0, 4.0])  # How many audits each prior is worth.
_IS_BRIEF = np.arange(len(_PRIOR_SD)) >= len(_MEMORY_S)
_PLANT_AUDITS = 2.0
_UNAUDITED_SD = 0.1
_PASSING = 0.35  # Of the filter's spread for a truckload. Nested items do not follow the mix.
_MANY, _FEW, _FEWEST = 0.8, 6.0, 2.5
_DOUBT, _DOUBT_SD = 1.0, 0.4  # The share of a small swing that is not real, if no sensor checks it.
_SMALL_SWING = 0.8
_OTHER_PLAN = 2.5  # Of the planned shift: so far apart, two gaps have a correlation of 1/e.
_KEPT_AUDITS = 80
_ROUNDS = 12


class AuditedPurity(NamedTuple):
    ts: float
    """The middle of the time in which its material was made."""
    span_s: float
    found: float
    modelled: float
    """Both are the log-odds of purity."""
    variance: float
    """Of sampling."""
    planned: float = 0.0


class Offset(NamedTuple):
    """At some times."""

    level: Array
    variance: Array
    doubt: Array
    usual: Array
    """The model's log-odds in the samples, from which its swings are counted."""

    def of(self, modelled: Array) -> Array:
        """What to add to the model's log-odds."""
        return self.level - self.doubt * _small(modelled - self.usual)


@dataclass
class _Record:
    samples: list[AuditedPurity] = field(default_factory=list)
    """In order of time."""
    variances: list[float] | None = None
    """Of each part over its prior, once there is an audit."""
    evidence: tuple[float, float] = (0.0, 0.0)
    """The squared gaps of its audits over the priors, and how many audits they are worth."""
    doubt: float = 0.0


class PurityOffsets(Stateful):
    """In all methods, ``passing_sd`` is the filter's standard deviation of one truckload."""

    _records: Saved[dict[str, _Record]]

    def __init__(self, plant: Plant) -> None:
        self._records = {name: _Record() for name in plant.products}
        self._memory_s = np.append(_MEMORY_S, 60 * (plant.feed.truckloads or Truckloads()).minutes)

    def _refit(self, fresh: Self) -> None:
        self._records = kept(self._records, fresh._records)

    def forget(self) -> None:
        self._records = {name: _Record() for name in self._records}

    def count(self, product: str) -> int:
        return len(self._records[product].samples)

    def neighbours(self, product: str, ts: float) -> tuple[float, float, float]:
        """The end of the last sample before ``ts``, the start of the next, and the end of all."""
        spans = [(s.ts - s.span_s / 2, s.ts + s.span_s / 2) for s in self._records[product].samples]
        return (
            max((end for _, end in spans if end < ts), default=-np.inf),
            min((start for start, _ in spans if start > ts), default=np.inf),
            max((end for _, end in spans), default=-np.inf),
        )

    def shift(self, product: str, log_odds: Callable[[float], float]) -> None:
        """The model's purity has moved in all the past, by so much for each planned shift."""
        record = self._records[product]
        record.samples = [
            s._replace(modelled=s.modelled + log_odds(s.planned)) for s in record.samples
        ]

    def add(self, product: str, sample: AuditedPurity) -> None:
        record = self._records[product]
        record.samples = sorted([*record.samples, sample])[-_KEPT_AUDITS:]

    def fit(self, product: str, passing_sd: float, unchecked: float) -> None:
        """``unchecked`` is the share of a truckload's variance that the sensors leave."""
        record = self._records[product]
        ts, span_s, found, modelled, noise, planned = np.array(record.samples).T
        swings, doubt = _small(modelled - planned - (modelled - planned).mean()), _DOUBT * unchecked
        gaps, parts = found - modelled + doubt * swings, self._among(ts, span_s, planned)
        others = np.diag(noise) + _DOUBT_SD**2 * np.outer(swings, swings)
        scale = self._scale(product)
        parts *= (self._prior(passing_sd) * scale)[:, None, None]
        fit = fitted(gaps, others, parts, np.ones(len(parts)), _PRIOR_AUDITS, _ROUNDS)
        record.variances = fit.sizes.tolist()
        record.evidence = float((fit.squares * scale)[1:].sum()), float(fit.worth[1:].sum())
        weights = np.linalg.solve(others + np.tensordot(fit.sizes, parts, 1), gaps)
        record.doubt = float(np.clip(doubt - _DOUBT_SD**2 * swings @ weights, 0, 1))

    def at(
        self, product: str, ts: Array, planned: Array, span_s: float, passing_sd: float
    ) -> Offset:
        """Its variance is that of a mean over ``span_s``."""
        record, variances = self._records[product], self._variances(product, passing_sd)
        zero, unknown = np.zeros(len(ts)), np.full(len(ts), variances @ self._kept(span_s))
        if not record.samples:  # The filter has the doubt about what stays.
            return Offset(zero, unknown - variances[0] + _UNAUDITED_SD**2, zero, zero)
        times, spans_s, found, modelled, noise, plans = np.array(record.samples).T
        usual = (modelled - plans).mean()
        gaps = found - modelled + record.doubt * _small(modelled - plans - usual)
        among = np.einsum("k,kij", variances, self._among(times, spans_s, plans)) + np.diag(noise)
        apart_s, inverse = np.abs(ts[:, None] - times), np.linalg.inv(among)
        near, over_span = (
            np.einsum("k,kij", variances, self._alike(apart_s, own, spans_s))
            * _alike_plans(planned, plans)
            for own in (0, span_s)
        )
        variance = np.maximum(unknown - ((over_span @ inverse) * over_span).sum(axis=1), 0)
        return Offset(
            near @ inverse @ gaps,
            variance * self._caution(),
            zero + record.doubt,
            planned + usual,
        )

    def grab_variance(self, product: str) -> float:
        """How far a sample lies from the material that it was taken of, beyond its count."""
        return float(self._variances(product, 0.0)[-1])

    def extra_variance(
        self, product: str, span_s: float, over_s: float, passing_sd: float
    ) -> float:
        """How much more a mean over ``span_s`` varies than one over ``over_s``."""
        return float(
            self._variances(product, passing_sd) @ (self._kept(span_s) - self._kept(over_s))
        )

    def _variances(self, product: str, passing_sd: float) -> Array:
        return (
            self._prior(passing_sd)
            * self._scale(product)
            * (self._records[product].variances or 1.0)
        )

    def _scale(self, product: str) -> Array:
        """On each part's prior. Where other products' audits scatter more, so will this one's."""
        others = [record.evidence for name, record in self._records.items() if name != product]
        squares, worth = map(sum, zip((0.0, 0.0), *others, strict=True))
        return np.where(_IS_BRIEF, (_PLANT_AUDITS + squares) / (_PLANT_AUDITS + worth), 1.0)

    def _caution(self) -> float:
        """A factor that widens the variances while they rest on few audits."""
        worth = sum(record.evidence[1] for record in self._records.values())
        return min(_MANY + _FEW / (1 + worth) ** 2, _FEWEST)

    def _prior(self, passing_sd: float) -> Array:
        return _PRIOR_SD**2 + [0, 0, 0, (_PASSING * passing_sd) ** 2, 0]

    def _kept(self, span_s: float) -> Array:
        return self._alike(np.zeros((1, 1)), span_s, span_s).ravel()

    def _among(self, ts: Array, span_s: Array, planned: Array) -> Array:
        parts = self._alike(np.abs(ts[:, None] - ts), span_s[:, None], span_s)
        parts *= _alike_plans(planned, planned)
        parts[-1] = np.eye(len(ts))
        return parts

    def _alike(self, apart_s: Array, one_s: Array | float, other_s: Array | float) -> Array:
        """``[part, ...]``: the correlation of two means, by about the mean time between them."""
        between_s = np.sqrt(apart_s**2 + (one_s**2 + other_s**2) / 25)
        parts = np.zeros((len(_PRIOR_SD), *between_s.shape))
        parts[:-1] = np.exp(between_s / -self._memory_s[:, None, None])
        return parts


def _alike_plans(one: Array, other: Array) -> Array:
    return np.exp(-np.abs(one[:, None] - other) / _OTHER_PLAN)


def _small(swing: Array) -> Array:
    """The swing itself if it is small, and nothing of a large one: that has a real cause."""
    return swing * np.exp(-((swing / _SMALL_SWING) ** 2) / 2)
