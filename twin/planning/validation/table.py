"""The rows as text: for the terminal and for JSON."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

from twin.planning.validation import Evidence, Topic, ValidationRow

HEADINGS = ("Figure", "Source", "Kind", "Published", "Ours", "Error", "Tolerance", "Result")


def in_order(topics: Iterable[Topic]) -> list[Topic]:
    """The topics with the most validations come first."""
    return sorted(topics, key=lambda topic: -sum(r.kind is Evidence.VALIDATION for r in topic.rows))


def cells(row: ValidationRow) -> list[str]:
    """A row under ``HEADINGS``, with one digit more than its tolerance needs."""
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


def as_data(topics: Sequence[Topic]) -> dict[str, Any]:
    """What ``twin validate --json`` prints."""
    return {
        "passed": all(row.passed for topic in topics for row in topic.rows),
        "rows": [{"topic": t.name} | _row_data(row) for t in topics for row in t.rows],
        "not_reproduced": [{"topic": t.name} | asdict(gap) for t in topics for gap in t.gaps],
    }


def _row_data(row: ValidationRow) -> dict[str, Any]:
    numbers = {key: float(getattr(row, key)) for key in ("published", "ours", "error", "tolerance")}
    finite = {key: value if math.isfinite(value) else None for key, value in numbers.items()}
    return asdict(row) | finite | {"passed": row.passed}
