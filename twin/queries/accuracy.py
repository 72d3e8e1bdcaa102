"""How well the twin predicted its audits, beside the mean of the audits before each."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean, stdev
from typing import Literal, NamedTuple, TypedDict

import numpy as np

from twin.queries.figures import Figures
from twin.queries.records import AuditRecord
from twin.queries.trends import Trend

NAIVE_OVER = 3
"""The naive prediction is the mean of up to so many earlier audits."""
FEWEST, RECENT = 8, 20
"""The twin's standing is judged on at least so many audits, and on the newest so many."""
RUNNING_OVER = 10
_CLEAR = 2.5  # Standard errors. Chance gives that on one side 2 times in 100 with 8 audits.
_NEGLIGIBLE = 0.001

Standing = Literal["too_few", "better", "even", "worse"]


class ProductAccuracy(TypedDict):
    audits: int
    error: float | None
    naive_error: float | None
    held: float | None
    standing: Standing


class AccuracyResults(TypedDict):
    products: dict[str, ProductAccuracy]


class ScoredAudit(NamedTuple):
    """Purities: the one found, and the two that were predicted."""

    ts: float
    found: float
    predicted: float
    naive: float
    interval: tuple[float, float] | None

    @property
    def error(self) -> float:
        return abs(self.predicted - self.found)

    @property
    def naive_error(self) -> float:
        return abs(self.naive - self.found)

    @property
    def held(self) -> bool | None:
        return self.interval[0] <= self.found <= self.interval[1] if self.interval else None


@dataclass(frozen=True)
class Scorecard:
    """One product's scored audits, oldest first."""

    audits: Sequence[ScoredAudit]

    @property
    def standing(self) -> Standing:
        """By a paired t-test of the two errors."""
        gains = [audit.naive_error - audit.error for audit in self.audits[-RECENT:]]
        if len(gains) < FEWEST:
            return "too_few"
        if abs(gain := fmean(gains)) <= max(_CLEAR * stdev(gains) / len(gains) ** 0.5, _NEGLIGIBLE):
            return "even"
        return "better" if gain > 0 else "worse"

    def summary(self) -> ProductAccuracy:
        return {
            "audits": len(self.audits),
            "error": _mean(audit.error for audit in self.audits),
            "naive_error": _mean(audit.naive_error for audit in self.audits),
            "held": _mean(audit.held for audit in self.audits),
            "standing": self.standing,
        }

    def predictions(self) -> Trend:
        rows = [(a.ts, a.predicted, *(a.interval or (math.nan, math.nan))) for a in self.audits]
        ts, predicted, low, high = np.array(rows).T
        return Trend(ts, predicted) if np.isnan(low).all() else Trend(ts, predicted, low, high)

    def running(self, figure: Literal["error", "naive_error", "held"]) -> Trend:
        """At each audit, the mean over the ``RUNNING_OVER`` that end with it."""
        each = [getattr(audit, figure) for audit in self.audits]
        means = [_mean(each[max(n + 1 - RUNNING_OVER, 0) : n + 1]) for n in range(len(each))]
        return Trend(np.array([audit.ts for audit in self.audits]), np.array(means, np.float64))


class Concerns(NamedTuple):
    """The products whose purity is not to be trusted."""

    worse: list[str]
    overdue: list[str]


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def _scored(newest_first: Sequence[AuditRecord]) -> list[ScoredAudit]:
    """Both predictions are scored on the same audits, so the very first one does not count."""
    scored: list[ScoredAudit] = []
    earlier: list[float] = []
    for audit in reversed(newest_first):
        if audit.purity is not None:
            if earlier and audit.expected_purity is not None:
                purities = audit.purity, audit.expected_purity, fmean(earlier[-NAIVE_OVER:])
                scored.append(ScoredAudit(audit.ts, *purities, audit.expected_interval))
            earlier.append(audit.purity)
    return scored


def scorecard(figures: Figures, product: str) -> Scorecard:
    """Of the period. Audits from before it still go into the naive prediction."""
    start = figures.period.start
    audits = figures.audits(product) + figures.audits_before(start, product, NAIVE_OVER)
    return Scorecard([audit for audit in _scored(audits) if audit.ts >= start])


def accuracy(figures: Figures) -> AccuracyResults:
    return {"products": {p: scorecard(figures, p).summary() for p in figures.plant.products}}


def _recent(figures: Figures, product: str) -> list[AuditRecord]:
    return figures.audits_before(figures.period.end, product, RECENT + NAIVE_OVER)


def _audited_ts(figures: Figures, product: str) -> float:
    return next((audit.ts for audit in _recent(figures, product)), 0.0)


def unaudited_s(figures: Figures, product: str) -> float:
    """At the period's end, the time with feed since the last audit, or else since the start."""
    return figures.feeding_s_since(_audited_ts(figures, product))


def is_overdue(figures: Figures, product: str) -> bool:
    spec, limit_s = figures.plant.products[product], 3600 * figures.plant.live.audit_due_h
    may_be = figures.newest_ts - _audited_ts(figures, product) > limit_s  # Saves a query.
    return spec.is_sold_by_purity and may_be and unaudited_s(figures, product) > limit_s


def concerns(figures: Figures) -> Concerns:
    """At the period's end, by the newest audits of any period."""
    products = [name for name, spec in figures.plant.products.items() if spec.targets]
    worse = [p for p in products if Scorecard(_scored(_recent(figures, p))).standing == "worse"]
    return Concerns(worse, [p for p in products if is_overdue(figures, p)])
