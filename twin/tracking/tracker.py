"""Follow a plant by its readings, in event time. The same readings always give the same state."""

import math
from dataclasses import asdict
from functools import cache, partial
from typing import Self

import numpy as np

from twin.core.readings import ENTRIES, FEED, MOTOR_UNITS, OF_ADVICE, RUNNING, STARVED, Reading
from twin.core.series import Point
from twin.core.snapshot import Saved, Stateful
from twin.core.status import LiveState
from twin.model.plant import Plant
from twin.model.settings.advice import rate_key
from twin.model.settings_in_force import setting_key
from twin.model.signals import gauge_label, is_setting
from twin.model.spec import Array
from twin.tracking.alarms.monitor import AlarmMonitor
from twin.tracking.assimilation import Assimilator
from twin.tracking.audits import take_audit
from twin.tracking.bunkers import FULL
from twin.tracking.decisions import clean_key
from twin.tracking.downtime import STATE_FIELDS
from twin.tracking.follower import LineTime, WindowFlows
from twin.tracking.status import live_state
from twin.tracking.twin_state import TwinState

WINDOW_S = 60
FLOWS_EVERY_S = 300
_SEEN_EVERY_S = 3600
_WEEK_S = 7 * 86_400


class Tracker(Stateful):
    """Readings move the line. The estimator corrects it, and the ledger takes stock."""

    state: Saved[TwinState]
    alarms: Saved[AlarmMonitor]
    _assimilator: Saved[Assimilator]
    _opened: Saved[float] = 0.0
    _totals: Saved[dict[str, tuple[float, float, bool]]]
    """By belt: its totaliser's last time and count, and whether that stands in for a rate."""
    _sent_kg: Saved[np.ndarray]

    def __init__(self, plant: Plant) -> None:
        self.state = state = TwinState(plant)
        self.alarms, self._assimilator = AlarmMonitor(state), Assimilator(state)
        self._sources, self._totals = plant.sources(), {}
        self._sent_kg = np.zeros((len(state.line.ports), len(plant.materials)))
        self._field_names = cache(lambda prefix: [prefix + name for name in plant.materials])
        self._is_film = plant.grid.wrapping()
        self._points: list[Point] = []
        self._has_moved, self._label = False, cache(partial(gauge_label, plant))

    def _refit(self, fresh: Self) -> None:
        if self._sent_kg.shape != fresh._sent_kg.shape:
            self._sent_kg = fresh._sent_kg

    # Readings

    def take(self, reading: Reading) -> None:
        """Readings come in order of time. Entries may be of any age."""
        state = self.state
        ts, source, signal, value = reading.ts, reading.source, reading.signal, reading.value
        if signal in ENTRIES:
            self._enter(reading)
            return
        if source not in self._sources:  # It was waiting while the plant file changed.
            return
        if state.ts is None:
            state.ts = self._opened = ts
            state.follower.begin(ts)
            state.follower.phase(ts)
        infeed = state.follower.infeeds.accounts.get(source)
        if signal == "total_t" and infeed and isinstance(value, float | int):
            infeed.meter.set_total(value, ts, state.ts)
        if ts > state.ts:
            self._advance(ts)
        state.signals.take(reading)
        if signal in ("running", "state"):
            state.follower.take_state(reading)
        elif infeed and signal in ("rate_tph", "total_t"):
            if signal == "rate_tph":
                rate_tph = value if isinstance(value, float | int) else None
                infeed.meter.set_rate(rate_tph, state.signals.held[source, signal].until)
            state.follower.check_mass(ts, source)
        elif is_setting(state.plant, source, signal):
            state.follower.take_setting(reading)
        elif signal in MOTOR_UNITS:
            if told := state.motors.run_signal(reading):
                state.follower.take_state(told)
                self.alarms.apply(told)
        elif signal in ("bale_count", "recipe", "bale_kg") and source in state.plant.balers:
            state.presses.take(reading)
        elif not isinstance(value, float | int):
            pass
        elif signal == "total_t":
            self._take_total(reading, value)
        elif signal == "energy_kwh":
            state.meter.take(value)
        elif signal == "bale_kg":
            state.weighing.weigh(source, ts, value, reading.ref)
        self.alarms.apply(reading)

    def finish(self) -> None:
        """Book the bales that still wait for their weight or their count."""
        if self.state.ts is not None:
            self.state.presses.settle(self.state.ts, is_final=True)

    def _take_total(self, reading: Reading, total_t: float) -> None:
        """Where a belt has a totaliser and no rate, its last rise stands in for one."""
        ts, source = reading.ts, reading.source
        if source in self._totals and ts == self._totals[source][0]:
            return  # The next total covers this one too.
        last_ts, last_t, stood_in = self._totals.get(source, (ts, total_t, False))
        stands_in = stood_in or self.state.signals.value(source, "rate_tph", ts) is None
        if ts > last_ts and stands_in:
            rate_tph = (total_t - last_t) / (ts - last_ts) * 3600
            # A total may hold for ever, but a rate that is worked out from it must go stale.
            hold_s = None if reading.hold_s == math.inf else reading.hold_s
            self.state.signals.take(Reading(ts, source, "rate_tph", rate_tph, hold_s=hold_s))
        self._totals[source] = ts, total_t, stands_in and ts > last_ts

    def _enter(self, entry: Reading) -> None:
        state, value = self.state, entry.value
        if entry.signal == "audit" and entry.source in (
            *state.plant.infeeds,
            *state.plant.products,
        ):
            if isinstance(value, dict) and sum(value.values()) > 0:
                self._points.append(take_audit(state, entry, value))
        elif entry.signal == "stop_reason" and entry.source in self._sources:
            self._points.append(Point("stop", entry.source, entry.ts, {"reason": str(value)}))
        elif entry.signal == "zeroed":
            self._assimilator.zeroed(entry.source)
        elif entry.signal == "overhauled" and entry.source in state.plant.units:
            self._assimilator.overhauled(entry.source)
        elif entry.signal in OF_ADVICE:
            self._decide(entry)
        else:
            self.alarms.enter(entry)

    def _decide(self, entry: Reading) -> None:
        """Where no signal reports a setting, the operator's word for it holds."""
        state, plant, ts = self.state, self.state.line.plant, self.state.ts or 0.0
        controls = {
            setting_key(name, control.key): (name, control.key, value)
            for name, unit in plant.units.items()
            for control, value in unit.controls()
        }
        now = {key: value for key, (*_, value) in controls.items()}
        now |= zip(map(rate_key, plant.infeeds), state.set_rates_tph().tolist(), strict=True)
        now |= {clean_key(name): state.line.wear(name) for name in plant.units}
        for key, value in state.decisions.enter(entry, ts, now).items():
            if key in controls and controls[key][:2] not in state.signals.held:
                state.follower.settings.tell(ts, key, value)

    # Time

    def _advance(self, ts: float) -> None:
        state, now = self.state, self.state.ts or 0.0
        while now < ts:
            end = (now // WINDOW_S + 1) * WINDOW_S
            # Silence is crossed by the hour, and a very long one in a single stride.
            at_rest = now == self._opened and ts - now > 2 * WINDOW_S and self._is_at_rest(now)
            if at_rest:
                end = max((now // 3600 + 1) * 3600, (ts - _WEEK_S) // 3600 * 3600)
                end = min(end, ts // WINDOW_S * WINDOW_S)
            state.follower.run(now, min(end, ts), at_rest)
            with state.faults.guard("the alarms", now):
                self.alarms.watch_stops(now, min(end, ts))
            state.ts = now = min(end, ts)
            if now == end:
                self._close(end)
                with state.faults.guard("the alarms", end):
                    self.alarms.close(end)
        self._has_moved = True

    def _is_at_rest(self, ts: float) -> bool:
        return self.state.follower.is_at_rest(ts) and self.state.downtime.changed_ts < ts

    def _close(self, end: float) -> None:
        state, line = self.state, self.state.line
        start, self._opened = self._opened, end
        stamp, seconds = start // WINDOW_S * WINDOW_S, end - start
        time, flows = state.follower.close(stamp, end)
        point = self._line_point(stamp, time, flows.arrived_kg[len(line.nodes) :])
        if state.meter.last_kwh is not None:
            point.fields["metered_kwh"], state.meter.window_kwh = state.meter.window_kwh, 0.0
        self._points.append(point)
        self._close_machines(stamp, end, time, flows)
        arrived_tph = flows.arrived_kg.sum(axis=1) * 3.6 / seconds
        state.rates_tph = dict(
            zip([*line.nodes, *state.plant.infeeds], arrived_tph.tolist(), strict=True)
        )

        if flows.made_kg.any():
            state.ledger.add(stamp, flows.made_kg, flows.water_kg, state.estimator.learnt)
        state.presses.settle(end)
        self._assimilator.close(end, time, flows)
        self._close_bunkers(stamp, end)

        self._sent_kg += flows.sent_kg
        if end % FLOWS_EVERY_S == 0 and self._sent_kg.any():
            self._close_flows(stamp // FLOWS_EVERY_S * FLOWS_EVERY_S)

    def _close_machines(self, stamp: float, end: float, time: LineTime, flows: WindowFlows) -> None:
        line, passed_kg = self.state.line, flows.arrived_kg.sum(axis=1).tolist()
        state_s, charges = self.state.downtime.close(end)
        self.state.follower.keep_minute(stamp, time, state_s)
        is_starved = time.lost_kg > 0 and charges.keys() <= {FEED} and not self.state.downtime.stops
        starved_s = (time.scheduled_s - time.feeding_s - time.silent_s) * is_starved
        self.state.deliveries.add(time.scheduled_s, time.feed_kg, time.feeding_s, max(starved_s, 0))
        if self.state.decisions.latest:
            paid_s = line.plant.calendar.paid_s(line.plant.zone, end - time.seconds, end)
            self.state.decisions.pass_time(paid_s + time.overtime_s)
        gauges, film_kg = self._close_gauges(stamp, end), flows.arrived_kg @ self._is_film
        for name, number in line.machines.items():
            fields: dict[str, float | str] = dict(zip(STATE_FIELDS, state_s[name], strict=True))
            fields["lost_kg"], fields["idled_s"] = charges.get(name, (0.0, 0.0))
            if name in line.plant.units:
                fields["passed_kg"], fields["buffer_kg"] = passed_kg[number], line.waiting_kg(name)
                fields["wear"] = line.wear(name)
            # A machine without a signal would seem never to stop.
            if state_s[name][RUNNING] >= 1 and self.state.downtime.is_measured(name):
                kg = passed_kg[number] if name in line.plant.units else 0.0
                film_share = float(film_kg[number]) / kg if kg else 0.0
                self.state.estimator.reliability.ran(name, state_s[name][RUNNING], kg, film_share)
            if name in gauges:
                idling_s = state_s[name][STARVED] if name in line.plant.units else 0.0
                share = (state_s[name][RUNNING] + idling_s) / (time.seconds or 1.0)
                if metered := self.state.motors.book(name, gauges[name], share):
                    fields |= {"metered_kwh": metered.kwh, "metered_turning_s": metered.turning_s}
            self._points.append(Point("unit", name, stamp, fields | {"samples": 1.0}))

    def _close_gauges(self, stamp: float, end: float) -> dict[str, dict[str, tuple[float, float]]]:
        gauges = self.state.signals.close_gauges(end)
        for source, means in gauges.items():
            for signal, (mean, _) in means.items():
                fields: dict[str, float | str] = {"value": mean, "samples": 1.0}
                fields |= {"unit": unit} if (unit := self._label(source, signal)[1]) else {}
                self._points.append(Point("analogue", f"{source}/{signal}", stamp, fields))
        return gauges

    def _close_flows(self, stamp: float) -> None:
        line = self.state.line
        for (unit, port), kg in zip(line.ports, self._sent_kg, strict=True):
            self._points.append(Point("flow", f"{unit}/{port}", stamp, self._fields(kg)))
        for name, spec in line.plant.units.items():
            if spec.sorts:
                drift = self._fields(line.drift(name), "drift_")
                self._points.append(Point("condition", name, stamp, drift))
        self._sent_kg = np.zeros_like(self._sent_kg)
        if stamp % _SEEN_EVERY_S == 0:
            with self.state.estimating():
                seen = self._fields(self.state.estimator.feed_seen(), "seen_")
                self._points.append(Point("condition", FEED, stamp, seen | {"samples": 1.0}))

    def _close_bunkers(self, stamp: float, end: float) -> None:
        state, products = self.state, self.state.plant.products
        state.bunkers.close(end)
        state.follower.full_for = []
        for name, spec in products.items():
            if spec.bunker_kg:
                kg = state.bunker_kg(name, end)
                point = Point("bunker", name, stamp, {"content_kg": kg, "samples": 1.0})
                self._points.append(point)
                if kg >= FULL * spec.bunker_kg:
                    state.follower.full_for += spec.balers

    def _line_point(self, ts: float, time: LineTime, fed_kg: Array) -> Point:
        """``fed_kg`` is by infeed and material."""
        return Point("line", FEED, ts, asdict(time) | self._fields(fed_kg.sum(axis=0)))

    def _fields(self, values: Array, prefix: str = "kg_") -> dict[str, float | str]:
        return dict(zip(self._field_names(prefix), values.tolist(), strict=True))

    # Figures

    def drain(self) -> list[Point]:
        """The points that are new or revised. Those of the open minute come again when it ends."""
        state = self.state
        points, self._points = self._points + state.ledger.drain(), []
        follower, board = state.follower, self.alarms.board
        for source in (follower, follower.settings, state.downtime, state.bunkers, board):
            points += source.points
            source.points = []
        if self._has_moved and (window := state.follower.window).seconds:
            stamp = self._opened // WINDOW_S * WINDOW_S
            points.append(self._line_point(stamp, window, state.follower.infeeds.window_kg()))
            mass_kg, water_kg = state.follower.loose()
            if mass_kg.any():
                points += state.ledger.open_points(stamp, mass_kg, water_kg)
        self._has_moved = False
        return points

    def now(self) -> LiveState | None:
        """``None`` before the first reading."""
        if (ts := self.state.ts) is None:
            return None
        return live_state(self.state, ts) | {"alarms": self.alarms.board.listed()}
