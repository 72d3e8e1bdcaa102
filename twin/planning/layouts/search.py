"""Solve every candidate, and keep only the ranking, the front and a sample to plot."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from twin.model.spec import Array, Flags, Ints
from twin.planning.layouts.batch import Feasibility, layouts_at_once
from twin.planning.layouts.study import Study
from twin.whatif.pool import Pool

RANKED = 20
PLOTTED = 3000


class ScoredLayouts(NamedTuple):
    """Some candidates, with their ``Scores``."""

    numbers: Ints
    values: Array
    verdicts: Ints
    sold_as: Ints
    capital: Array

    def take(self, rows: Ints | Flags | np.bool_ | slice) -> "ScoredLayouts":
        return ScoredLayouts._make(column[rows] for column in self)

    def joined(self, other: "ScoredLayouts") -> "ScoredLayouts":
        return ScoredLayouts._make(map(np.concatenate, zip(self, other, strict=True)))


@dataclass
class Findings:
    """Of candidates that tie on all objectives, the ranking and the front hold the cheapest."""

    ranking: ScoredLayouts
    """The best within the limits, by the first objective. The others break its ties."""
    front: ScoredLayouts
    """Those within the limits that none beats on all objectives at once."""
    sample: ScoredLayouts
    """Of all that have the first two figures."""
    spans: Array
    """The least and the greatest value of each figure, also outside the limits."""
    verdicts: Counter[Feasibility] = field(default_factory=Counter)


def losses(study: Study, values: Array) -> Array:
    """``[..., objective]``: less is better, and undefined is worst.

    Rounded to ten digits, so that equal figures tie however they were added up.
    """
    signs = np.array([-objective.better for objective in study.objectives])
    mantissa, exponent = np.frexp(values[..., : len(signs)] * signs)
    return np.where(np.isnan(mantissa), np.inf, np.ldexp(np.round(mantissa, 10), exponent))


def undominated(points: Array) -> Ints:
    """The rows that no other matches or beats in every column, by their first column.

    >>> undominated(np.array([[3.0, 1], [1, 3], [2, 3], [1, 3]])).tolist()
    [1, 0]
    """
    left, front = np.lexsort(points.T[::-1]), []
    while left.size:
        front.append(left[0])
        left = left[(points[left] < points[left[0]]).any(axis=1)]
    return np.array(front, np.int64)


def search(
    study: Study,
    pool: Pool | None = None,
    progress: Callable[[int], object] | None = None,
    csv: Path | None = None,
) -> Findings:
    """``progress`` gets the number of candidates done. ``csv`` gets a row for each."""
    space, none = study.space, np.zeros(0, np.int64)
    size = layouts_at_once(study.evaluator.grid, len(space.slots))
    values, sold_as = np.zeros((0, len(study.figures))), none.reshape(0, len(space.outlets))
    empty = ScoredLayouts(none, values, none, sold_as, np.zeros(0))
    findings = Findings(empty, empty, empty, np.full((2, len(study.figures)), np.nan))
    starts = range(0, space.count, size)

    def numbers(start: int) -> Ints:
        return np.arange(start, min(start + size, space.count))

    def parts() -> Iterator[ScoredLayouts]:
        batches = (space.batch(numbers(start)) for start in starts)
        where = pool if pool and len(starts) > 1 else Pool(workers=1)
        for start, scores in zip(starts, where.map(study.evaluator, batches), strict=True):
            rows = ScoredLayouts(numbers(start), *scores)
            _absorb(findings, study, rows)
            if progress:
                progress(start + len(rows.numbers))
            yield rows

    if csv:
        _write(study, parts(), csv)
    else:
        for _ in parts():
            pass
    return findings


def _absorb(findings: Findings, study: Study, rows: ScoredLayouts) -> None:
    for verdict, count in enumerate(np.bincount(rows.verdicts)):
        findings.verdicts[Feasibility(verdict)] += int(count)
    seen = np.vstack([findings.spans, rows.values])
    findings.spans = np.array([np.fmin.reduce(seen), np.fmax.reduce(seen)])
    drawn = findings.sample.joined(rows.take(np.isfinite(rows.values[:, :2]).all(axis=1)))
    # Multiples of the golden ratio spread evenly, and keep step with no list of options.
    findings.sample = drawn.take(np.argsort(drawn.numbers * 0.6180339887498949 % 1)[:PLOTTED])
    rows = rows.take((rows.verdicts == Feasibility.WITHIN_LIMITS) & np.isfinite(rows.values[:, 0]))
    ranked, front = findings.ranking.joined(rows), findings.front.joined(rows)
    findings.ranking = _distinct(study, ranked).take(slice(RANKED))
    front = _distinct(study, front)
    findings.front = front.take(undominated(losses(study, front.values)))


def _distinct(study: Study, rows: ScoredLayouts) -> ScoredLayouts:
    """From best to worst, with the cheapest of each tie."""
    points = losses(study, rows.values)
    order = np.lexsort((rows.capital.round(2), *points.T[::-1]))
    is_new = np.ones(len(order), bool)
    is_new[1:] = (points[order[1:]] != points[order[:-1]]).any(axis=1)
    return rows.take(order[is_new])


def _write(study: Study, parts: Iterator[ScoredLayouts], path: Path) -> None:
    import pandas as pd

    from twin.stores.export import write_csv

    labels = np.array([verdict.description for verdict in Feasibility], object)
    tables = (
        pd.DataFrame(
            {"candidate": rows.numbers + 1, "verdict": labels[rows.verdicts]}
            | {figure.name: rows.values[:, at] for at, figure in enumerate(study.figures)}
            | study.space.columns(rows.numbers, rows.sold_as)
        )
        for rows in parts
    )
    write_csv(tables, path)
