"""The rows as text: for the terminal and for JSON."""

import math
from collections.abc import Iterable, Sequence

from typing_extensions import TypedDict

from twin.planning.validation import Evidence, Topic, ValidationRow


class RowResult(TypedDict):
    """A figure that is not finite is ``None``."""

    topic: str
    quantity: str
    source: str
    kind: Evidence
    published: float
    ours: float | None
    tolerance: float
    unit: str
    error: float | None
    passed: bool


class ValidationResults(TypedDict):
    passed: bool
    rows: list[RowResult]
    not_reproduced: list[dict[str, str]]


def in_order(topics: Iterable[Topic]) -> list[Topic]:
    """The topics with the most validations come first."""
    return sorted(topics, key=lambda topic: -sum(r.kind is Evidence.VALIDATION for r in topic.rows))


def cells(row: ValidationRow) -> list[str]:
    """Figure, source, kind, published, ours, error, tolerance and result."""
    # One digit more than the tolerance needs.
    digits = max(0, 1 - math.floor(math.log10(row.tolerance))) if row.tolerance > 0 else 0
    digits += digits == 0 and row.unit == "%"
    error = f"{row.error:+z.{digits}f}"
    return [
        f"{row.quantity} ({row.unit})" if row.unit else row.quantity,
        row.source,
        row.kind.value,
        f"{round(float(row.published), digits):.12g}",
        f"{row.ours:z.{digits}f}",
        error if float(error) else error[1:],
        f"{row.tolerance:.3g}" if row.tolerance < 100 else f"{row.tolerance:.0f}",
        "ok" if row.passed else "MISS",
    ]


def summary(topics: Sequence[Topic]) -> str:
    rows = [row for topic in topics for row in topic.rows]
    kinds = ", ".join(f"{sum(row.kind is kind for row in rows)} {kind}" for kind in Evidence)
    return f"{sum(row.passed for row in rows)} of {len(rows)} figures within tolerance ({kinds})."


def as_data(topics: Sequence[Topic]) -> ValidationResults:
    """What ``twin validate --json`` prints."""
    return {
        "passed": all(row.passed for topic in topics for row in topic.rows),
        "rows": [_row_data(t, row) for t in topics for row in t.rows],
        "not_reproduced": [{"topic": t.name} | gap._asdict() for t in topics for gap in t.gaps],
    }


def _row_data(topic: Topic, row: ValidationRow) -> RowResult:
    is_finite = math.isfinite(row.ours)
    return {
        "topic": topic.name,
        "quantity": row.quantity,
        "source": row.source,
        "kind": row.kind,
        "published": float(row.published),
        "ours": float(row.ours) if is_finite else None,
        "tolerance": float(row.tolerance),
        "unit": row.unit,
        "error": row.error if is_finite else None,
        "passed": row.passed,
    }
