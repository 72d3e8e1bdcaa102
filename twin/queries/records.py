"""The rows and the sums of the series, as types. docs/series.md has their fields."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self

from twin.accounts.cost import ratio
from twin.core.series import materials_of
from twin.core.status import AlarmState

Row = Mapping[str, float | str]
"""A field that the point lacks is left out."""


class LineTotals(NamedTuple):
    seconds: float
    scheduled_s: float
    feeding_s: float
    silent_s: float
    feed_kg: float
    lost_kg: float
    metered_kwh: float
    overtime_s: float


class MachineTotals(NamedTuple):
    """Of a unit or a baler. ``lost_kg`` and ``idled_s`` are charged to it as the root cause."""

    running_s: float
    starved_s: float
    blocked_s: float
    clogged_s: float
    down_s: float
    planned_s: float
    lost_kg: float
    idled_s: float
    passed_kg: float
    wear: float
    """The sum over ``samples``."""
    samples: float
    metered_kwh: float = 0.0
    metered_turning_s: float = 0.0
    paid_s: float = 0.0
    picker_s: float = 0.0

    @property
    def fault_s(self) -> float:
        return self.clogged_s + self.down_s

    @property
    def turning_s(self) -> float:
        return self.running_s + self.starved_s

    @property
    def load_tph(self) -> float | None:
        """While it ran."""
        return ratio(3.6 * self.passed_kg, self.running_s)

    @property
    def mean_wear(self) -> float | None:
        return ratio(self.wear, self.samples)


class AuditRecord(NamedTuple):
    ts: float
    source: str
    """A product, or the feed."""
    classes_kg: dict[str, float]
    sample_kg: float | None
    purity: float | None
    expected_purity: float | None
    """The prediction before the audit was used."""
    expected_interval: tuple[float, float] | None
    """With the sampling error. Format 1 did not store it."""
    bale: str | None
    bale_found: bool
    bale_revised: bool
    doubted: bool
    load: str | None = None
    """The ticket or the supplier of a sample of the feed."""

    @classmethod
    def from_row(cls, row: Row) -> Self:
        sample_kg, purity, expected = _numbers(row, "sample_kg", "purity", "expected_purity")
        low, high = _numbers(row, "expected_low", "expected_high")
        return cls(
            float(row["ts"]),
            str(row["source"]),
            materials_of(row),
            sample_kg,
            purity,
            expected,
            None if low is None or high is None else (low, high),
            str(row["bale"]) if "bale" in row else None,
            bool(row.get("bale_found", 1)),
            bool(row.get("bale_revised", 1)),
            bool(row.get("doubted")),
            str(row["load"]) if "load" in row else None,
        )


class AlarmRecord(NamedTuple):
    ts: float
    priority: str
    title: str
    note: str | None
    over_after_s: float | None
    acknowledged_after_s: float | None
    about: str = ""
    """Its source."""
    kind: str = ""
    action: str = ""
    shelved: tuple[float, float] | None = None
    """The start and the end of its last shelving."""

    @classmethod
    def from_row(cls, row: Row) -> Self:
        ts, ends = float(row["ts"]), _numbers(row, "cleared_ts", "acknowledged_ts")
        texts = (
            str(row.get(name, "")) for name in ("priority", "title", "about", "kind", "action")
        )
        priority, title, about, kind, action = texts
        note = " / ".join(str(row[name]) for name in ("note", "later_note") if name in row)
        over_s, acknowledged_s = (end and end - ts for end in ends)
        since, until = _numbers(row, "shelved_ts", "shelved_until")
        shelved = (since, until) if since and until else None
        told = priority, title, note or None
        return cls(ts, *told, over_s, acknowledged_s, about, kind, action, shelved)

    def state_at(self, ts: float) -> AlarmState | None:
        """``None`` if its cause was not there then."""
        if (
            not self.ts
            <= ts
            < self.ts + (math.inf if self.over_after_s is None else self.over_after_s)
        ):
            return None
        if self.shelved and self.shelved[0] <= ts < self.shelved[1]:
            return "shelved"
        if self.acknowledged_after_s is None or ts < (seen := self.ts + self.acknowledged_after_s):
            return "unacknowledged"
        is_back = self.shelved and seen <= self.shelved[1] <= ts
        return "unacknowledged" if is_back else "acknowledged"


def _numbers(row: Row, *fields: str) -> list[float | None]:
    return [float(row[name]) if name in row else None for name in fields]
