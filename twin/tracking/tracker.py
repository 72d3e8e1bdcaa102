"""Follow a plant by its readings, in event time. The same readings always give the same state."""

import math
from typing import Any

import numpy as np

from twin.core.readings import ENTRIES, FEED, Reading
from twin.core.series import Point
from twin.core.snapshot import Snapshot
from twin.model.plant import Plant
from twin.tracking import series_points
from twin.tracking.alarms.monitor import AlarmMonitor
from twin.tracking.assimilation import Assimilator
from twin.tracking.bunkers import FULL
from twin.tracking.status import present
from twin.tracking.twin_state import TwinState

WINDOW_S = 60
FLOWS_EVERY_S = 300
_WEEK_S = 7 * 86_400


class Tracker(TwinState):
    """Readings move the line. The estimator corrects it, and the ledger takes stock."""

    def __init__(self, plant: Plant, snapshot: Snapshot | None = None) -> None:
        super().__init__(plant, saved := snapshot or {})
        self.alarms = AlarmMonitor(self, saved.get("alarms"))
        self.assimilator = Assimilator(self, saved.get("learner"))
        self._sources = plant.sources()
        self._opened: float = saved.get("opened", 0.0)
        self._totals: dict[str, list[float]] = dict(saved.get("totals", {}))
        """By belt: its totaliser's last time and count, and whether that stands in for a rate."""
        self._sent_kg = np.zeros((len(self.follower.line.ports), len(plant.materials)))
        if saved and saved["sent_kg"].shape == self._sent_kg.shape:
            self._sent_kg += saved["sent_kg"]
        self._points: list[Point] = []
        self._has_moved = False

    def snapshot(self) -> Snapshot:
        return super().snapshot() | {
            "alarms": self.alarms.snapshot(),
            "learner": self.assimilator.snapshot(),
            "opened": self._opened,
            "totals": dict(self._totals),
            "sent_kg": self._sent_kg.copy(),
        }

    # Readings

    def take(self, reading: Reading) -> None:
        """Readings come in order of time. Entries may be of any age."""
        ts, source, signal, value, ref, _ = reading
        if signal in ENTRIES:
            self._enter(reading)
            return
        if source not in self._sources:  # It was waiting while the plant file changed.
            return
        if self.ts is None:
            self.ts = self._opened = ts
            self.follower.phase(ts)
        if signal == "total_t" and source == FEED and isinstance(value, float | int):
            self.follower.infeed.set_total(value, ts, self.ts)
        if ts > self.ts:
            self._advance(ts)
        self.signals.take(reading)
        if signal in ("running", "state"):
            self.follower.downtime.take(reading)
        elif signal == "rate_tph" and source == FEED:
            rate_tph = value if isinstance(value, float | int) else None
            self.follower.infeed.set_rate(rate_tph, self.signals.held[FEED, signal].until)
        elif not isinstance(value, float | int):
            pass
        elif signal == "total_t" and source != FEED:
            self._take_total(reading, value)
        elif signal == "energy_kwh":
            self.meter.take(value)
        elif signal == "bale_kg":
            self.bunkers.weigh(source, ts, value, ref)
            if self.signals.value(source, "level_pct", ts) is None:
                self.assimilator.tally(source, None)
        elif signal == "level_pct" and source in self.plant.products:
            self.assimilator.tally(source, value / 100)
        self.alarms.apply(reading)

    def _take_total(self, reading: Reading, total_t: float) -> None:
        """Where a belt has a totaliser and no rate, its last rise stands in for one."""
        ts, source = reading.ts, reading.source
        last_ts, last_t, stood_in = self._totals.get(source, (ts, total_t, False))
        stands_in = bool(stood_in) or self.signals.value(source, "rate_tph", ts) is None
        if ts > last_ts and stands_in:
            rate_tph = (total_t - last_t) / (ts - last_ts) * 3600
            # A total may hold for ever, but a rate that is worked out from it must go stale.
            hold_s = None if reading.hold_s == math.inf else reading.hold_s
            self.signals.take(Reading(ts, source, "rate_tph", rate_tph, hold_s=hold_s))
        self._totals[source] = [ts, total_t, stands_in and ts > last_ts]

    def _enter(self, entry: Reading) -> None:
        if entry.signal == "audit" and entry.source in self.plant.products:
            if isinstance(entry.value, dict) and sum(entry.value.values()) > 0:
                self._points += self.assimilator.audit(entry, entry.value, self.ts or entry.ts)
        elif entry.signal == "stop_reason" and entry.source in self._sources:
            self._points.append(Point("stop", entry.source, entry.ts, {"reason": str(entry.value)}))
        else:
            self.alarms.enter(entry)

    # Time

    def _advance(self, ts: float) -> None:
        now = self.ts or 0.0
        while now < ts:
            end = (now // WINDOW_S + 1) * WINDOW_S
            # Silence is crossed by the hour, and a very long one in a single stride.
            at_rest = now == self._opened and ts - now > 2 * WINDOW_S and self._is_at_rest(now)
            if at_rest:
                end = max((now // 3600 + 1) * 3600, (ts - _WEEK_S) // 3600 * 3600)
                end = min(end, ts // WINDOW_S * WINDOW_S)
            self.follower.run(now, min(end, ts), at_rest)
            self.alarms.watch_stops(now, min(end, ts))
            self.ts = now = min(end, ts)
            if now == end:
                self._close(end)
                self.alarms.close(end)
        self._has_moved = True

    def _is_at_rest(self, ts: float) -> bool:
        return self.follower.is_at_rest(ts) and self.follower.downtime.changed_ts < ts

    def _close(self, end: float) -> None:
        plant, follower = self.plant, self.follower
        start, self._opened, line = self._opened, end, self.follower.line
        stamp, seconds = start // WINDOW_S * WINDOW_S, end - start
        time, flows = follower.close()
        point = series_points.line_point(plant, stamp, time, follower.shares)
        if self.meter.last_kwh is not None:
            point.fields["metered_kwh"], self.meter.window_kwh = self.meter.window_kwh, 0.0
        self._points.append(point)
        self._points += series_points.unit_points(line, stamp, flows, *follower.downtime.close(end))
        arrived_tph = flows.arrived_kg.sum(axis=1) * 3.6 / seconds
        self.rates_tph = dict(zip(line.nodes, arrived_tph.tolist(), strict=False))

        self.assimilator.close(end, time, flows)
        spreads = self.assimilator.spreads
        if flows.made_kg.any():
            self.ledger.add(stamp, flows.made_kg, flows.water_kg, spreads)
            self._points += self.ledger.row_points(stamp, flows.made_kg, flows.water_kg, spreads)
        self._close_bunkers(stamp, end)

        self._sent_kg += flows.sent_kg
        if end % FLOWS_EVERY_S == 0 and self._sent_kg.any():
            block = stamp // FLOWS_EVERY_S * FLOWS_EVERY_S
            self._points += series_points.flow_points(line, block, self._sent_kg)
            self._points += series_points.condition_points(line, block)
            self._sent_kg = np.zeros_like(self._sent_kg)

    def _close_bunkers(self, stamp: float, end: float) -> None:
        products = self.plant.products
        pcts = {name: self.signals.value(name, "level_pct", end) for name in products}
        self.bunkers.close(end, {name: pct / 100 for name, pct in pcts.items() if pct is not None})
        self.follower.full_for = []
        for name, spec in products.items():
            if spec.bunker_kg:
                content_kg = self.bunker_kg(name, end)
                self._points.append(
                    Point("bunker", name, stamp, {"content_kg": content_kg, "samples": 1.0})
                )
                if spec.baler and content_kg >= FULL * spec.bunker_kg:
                    self.follower.full_for.append(spec.baler)

    # Figures

    def drain(self) -> list[Point]:
        """The points that are new or revised. Those of the open minute come again when it ends."""
        points, self._points = self._points, []
        for source in (self.follower.downtime, self.bunkers, self.alarms.board):
            points += source.points
            source.points = []
        if self._has_moved and (window := self.follower.window).seconds:
            stamp = self._opened // WINDOW_S * WINDOW_S
            points.append(series_points.line_point(self.plant, stamp, window, self.follower.shares))
            mass_kg, water_kg = self.follower.loose()
            if mass_kg.any():
                points += self.ledger.row_points(stamp, mass_kg, water_kg, self.assimilator.spreads)
        self._has_moved = False
        return points

    def now(self) -> dict[str, Any]:
        """The present state, or nothing before the first reading."""
        if self.ts is None:
            return {}
        return present(self, self.ts) | {"alarms": self.alarms.board.listed()}
