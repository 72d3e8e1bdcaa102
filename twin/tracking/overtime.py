"""Work outside the shifts. Its start and end are detected from the feed.

When the feed stops, that may be a breakdown or the end of the work. It counts as a stop for now.
If the feed does not come back, those minutes are taken back.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from twin.tracking.meters import LEAST_FEED

# All assumed.
_BEGINS_AFTER_S = 600.0  # Of feed. A shift that ends a little late has no stops after it.
_LONGEST_STOP_S = 2 * 3600.0
_RUN_EMPTY_S = 90.0  # Machines that stop so long after the feed are being switched off.


class IdleMinute(NamedTuple):
    """A minute without feed, as it was booked. It is taken back if the work had ended."""

    ts: float
    idle_s: float
    """Scheduled, and without feed."""
    feeding_s: float
    lost_kg: float
    state_s: dict[str, list[float]]


@dataclass
class Overtime:
    """One continuous period of overtime."""

    fed_s: float = 0.0
    idle_ts: float | None = None
    """Since when it has had no feed."""
    minutes: list[IdleMinute] = field(default_factory=list)
    """Those since then."""

    @property
    def is_on(self) -> bool:
        return self.fed_s >= _BEGINS_AFTER_S

    @property
    def ends_ts(self) -> float:
        """When the overtime counts as ended, unless the feed comes back."""
        return float("inf") if self.idle_ts is None else self.idle_ts + _LONGEST_STOP_S

    def spend(self, ts: float, seconds: float, feed_share: float) -> bool:
        """Let time pass at this share of the design rate. Returns whether that is work."""
        if is_fed := feed_share > LEAST_FEED:
            self.fed_s, self.idle_ts, self.minutes = self.fed_s + seconds, None, []
        elif self.idle_ts is None and self.fed_s:
            self.idle_ts = ts
        return is_fed or self.is_on

    def confirm(self, ts: float) -> None:
        """A machine has been repaired, so people were at work until now."""
        if self.idle_ts is not None:
            self.idle_ts, self.minutes = ts, []

    def has_run_empty(self, ts: float) -> bool:
        return self.idle_ts is not None and ts >= self.idle_ts + _RUN_EMPTY_S
