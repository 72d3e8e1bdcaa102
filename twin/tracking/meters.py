"""What the line takes in: feed, by its belt scale or its totaliser, and electricity."""

from dataclasses import dataclass

from twin.core.readings import STALE_AFTER_S

LEAST_FEED = 0.15
"""Assumed: the scale of an empty belt never reads this share of the planned rate."""


@dataclass
class Infeed:
    """One infeed's scale. Its rate is used while it is known, and its totaliser fills the gaps."""

    rate_kg_s: float = 0.0
    rate_until: float = 0.0
    total_t: float | None = None
    total_ts: float = 0.0
    by_rate_kg: float = 0.0
    """What the rate has accounted for since the last total."""
    had_gap: bool = False
    owed_kg: float = 0.0
    """Counted by the totaliser, and not yet put on the line."""
    paying_kg_s: float = 0.0

    def set_rate(self, rate_tph: float | None, until: float) -> None:
        self.rate_kg_s, self.rate_until = max(rate_tph or 0.0, 0.0) / 3.6, until

    def set_total(self, total_t: float, ts: float, now: float) -> None:
        """Take a total at ``ts``, while the line is still at ``now``."""
        to_come_kg = self.rate_kg_s * max(min(ts, self.rate_until) - now, 0)
        if self.total_t is not None:
            if ts <= self.total_ts:
                return  # The next total covers this one too.
            missed_kg = 1000 * (total_t - self.total_t) - self.by_rate_kg - to_come_kg
            if missed_kg > 0 and (self.had_gap or self.rate_until < ts):
                self.owed_kg += missed_kg
                self.paying_kg_s = self.owed_kg / (ts - self.total_ts)
            elif self.owed_kg == 0:
                self.paying_kg_s = 0.0
        self.by_rate_kg = -to_come_kg
        self.total_t, self.total_ts, self.had_gap = total_t, ts, False

    def is_known(self, ts: float) -> bool:
        counted = self.total_t is not None and ts < self.total_ts + STALE_AFTER_S
        return ts < self.rate_until or counted

    def kg_s(self, ts: float) -> float:
        by_rate = self.rate_kg_s if ts < self.rate_until else 0.0
        return by_rate + (self.paying_kg_s if self.owed_kg > 0 else 0.0)

    def latest_kg_s(self, ts: float) -> float:
        """The rate that the last reading showed, whether that was a rate or a total."""
        return self.rate_kg_s if ts < self.rate_until else self.paying_kg_s * self.is_known(ts)

    def steady_until(self, ts: float, end: float) -> float:
        """How far toward ``end`` the feed stays as it is at ``ts``."""
        if ts < self.rate_until:
            end = min(end, self.rate_until)
        if self.owed_kg > 0:
            end = min(end, ts + max(self.owed_kg / self.paying_kg_s, 0.001))
        return end

    def draw(self, start: float, end: float) -> float:
        """The kilograms fed over a steady span."""
        by_rate_kg = self.rate_kg_s * (end - start) if start < self.rate_until else 0.0
        self.by_rate_kg += by_rate_kg
        self.had_gap |= start >= max(self.rate_until, self.total_ts)
        paid_kg = min(self.paying_kg_s * (end - start), self.owed_kg)
        paid_kg = self.owed_kg if self.owed_kg - paid_kg < 1e-6 else paid_kg
        self.owed_kg -= paid_kg
        return by_rate_kg + paid_kg


@dataclass
class Meter:
    """Books the rises of the electricity meter's total, which the intake has checked."""

    last_kwh: float | None = None
    total_kwh: float = 0.0
    window_kwh: float = 0.0

    def take(self, total_kwh: float) -> None:
        if self.last_kwh is not None and total_kwh > self.last_kwh:
            self.total_kwh += total_kwh - self.last_kwh
            self.window_kwh += total_kwh - self.last_kwh
        self.last_kwh = total_kwh
