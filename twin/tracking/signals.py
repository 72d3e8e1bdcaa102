"""The sensors' values as they hold through time, and their means over a window."""

import math
from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from typing import Any

from twin.core.readings import STALE_AFTER_S, Reading, Value
from twin.core.snapshot import Snapshot

# Assumed: a scale whose value used to change and has not for this long is stuck.
_STUCK_AFTER_S = 600.0
_STUCK_READINGS = 10
_LIVELY_CHANGES = 20

_NEVER_STALE = ("running", "state", "bale_kg")


@dataclass
class Held:
    """One signal of one source."""

    value: Value | None = None
    ts: float = 0.0
    until: float = 0.0
    """When it goes stale."""
    summed_to: float = 0.0
    sums: dict[str, float] = field(default_factory=dict)
    """Over this window: the value, or each of its shares, times seconds."""
    summed_s: float = 0.0
    changed_ts: float = 0.0
    changes: int = 0
    """How many readings in a row had differed from the one before, when it last changed."""
    repeats: int = 0

    def sum_to(self, ts: float) -> None:
        seconds, self.summed_to = min(ts, self.until) - self.summed_to, ts
        if seconds > 0 and isinstance(self.value, float | int | dict):
            self.summed_s += seconds
            parts = self.value if isinstance(self.value, dict) else {"": self.value}
            for name, value in parts.items():
                self.sums[name] = self.sums.get(name, 0.0) + value * seconds

    def is_stuck(self) -> bool:
        frozen = self.repeats >= _STUCK_READINGS and self.ts - self.changed_ts >= _STUCK_AFTER_S
        return frozen and bool(self.value) and self.changes >= _LIVELY_CHANGES


class Signals:
    """Of what was saved, only the signals of ``sources`` are kept: the plant may be edited."""

    def __init__(self, sources: Collection[str], saved: Snapshot | None = None) -> None:
        self.held: dict[tuple[str, str], Held] = {}
        for key, held in (saved or {}).items():
            source, signal = key.split("/")
            if source in sources:
                self.held[source, signal] = Held(**held | {"sums": dict(held["sums"])})

    def snapshot(self) -> Snapshot:
        return {"/".join(key): asdict(held) for key, held in self.held.items()}

    def take(self, reading: Reading) -> None:
        ts, source, signal, value, _, hold_s = reading
        held = self.held.get((source, signal)) or self.held.setdefault((source, signal), Held())
        if signal in ("rate_tph", "composition"):
            held.sum_to(ts)
            if value != held.value:
                steady = held.repeats and held.value  # A stopped belt reads 0 again and again.
                held.changes = 0 if steady else held.changes + 1
                held.repeats, held.changed_ts = 0, ts
            else:
                held.repeats += 1
        if hold_s is None:
            hold_s = math.inf if signal in _NEVER_STALE else STALE_AFTER_S
        held.value, held.ts, held.until = value, ts, ts if value is None else ts + hold_s

    def value(self, source: str, signal: str, ts: float) -> Any:
        """What holds at ``ts``, or ``None``."""
        held = self.held.get((source, signal))
        return held.value if held and ts < held.until else None

    def close(self, start: float, end: float) -> dict[tuple[str, str], dict[str, float]]:
        """The means of the rates and mixes that were known nearly all through a window."""
        means = {}
        for key, held in self.held.items():
            if key[1] in ("rate_tph", "composition"):
                held.sum_to(end)
                if held.summed_s >= 0.9 * (end - start) and not held.is_stuck():
                    means[key] = {name: total / held.summed_s for name, total in held.sums.items()}
                held.sums, held.summed_s = {}, 0.0
        return means

    def health(self, ts: float) -> dict[str, dict[str, Any]]:
        """Each signal's last value and time, and whether it is ``ok``, ``silent`` or ``stuck``."""
        return {
            "/".join(key): {
                "value": held.value,
                "ts": held.ts,
                "state": "silent" if ts >= held.until else "stuck" if held.is_stuck() else "ok",
            }
            for key, held in self.held.items()
        }
