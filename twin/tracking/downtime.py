"""What each machine is doing, its stops, and whose fault it is when the line takes no feed."""

from collections.abc import Collection
from copy import deepcopy
from typing import Any

import numpy as np

from twin.core.readings import FEED, Reading, UnitState
from twin.core.series import Point
from twin.core.snapshot import Snapshot
from twin.engine.arrays import BLOCKED, CLOGGED, DOWN, PLANNED, RUNNING, STARVED, STATES
from twin.engine.line import Line

_RESTART_S = 180.0  # Assumed: for this long after a stop, an idle line is still charged to it.
_CLEANING_S = 120.0  # Assumed: a planned stop of one unit that lasts this long is a cleaning.
_UNKNOWN, _STOPPED, _MOVING = -1, -2, -3  # No signal; `running` is false; it is true.


class Downtime:
    """States come from the sensors where there are any, and else from the line."""

    def __init__(self, line: Line, saved: Snapshot | None = None) -> None:
        saved = deepcopy(saved or {})
        self._line, self._names = line, list(line.machines)
        self._rows = np.arange(len(self._names))
        self._told: dict[str, int] = _kept(saved.get("told", {}), self._names)
        self.stops: dict[str, dict[str, Any]] = _kept(saved.get("stops", {}), [*self._names, FEED])
        """Those that are not over, oldest first: ``state``, ``since`` and ``lost_kg``."""
        self._last: dict[str, Any] | None = saved.get("last")
        self.works: bool = saved.get("works", True)
        """Whether the calendar wants the line to run."""
        self.total_s, self.window_s = (
            np.array([saved.get(key, {}).get(name, [0.0] * len(STATES)) for name in self._names])
            for key in ("total_s", "window_s")
        )
        self.charges: dict[str, list[float]] = saved.get("charges", {})
        """In this window, by culprit: feed lost, and others' seconds starved or blocked."""
        self.changed_ts: float = saved.get("changed_ts", 0.0)
        """When a unit last stopped or started."""
        self._unbooked_s: float = saved.get("unbooked_s", 0.0)
        self.points: list[Point] = []
        self.cleaned: list[str] = saved.get("cleaned", [])
        """The units that were cleaned in this window."""
        self._fixed = self._resolve()

    def snapshot(self) -> Snapshot:
        seconds = {
            key: dict(zip(self._names, table.tolist(), strict=True))
            for key, table in (("total_s", self.total_s), ("window_s", self.window_s))
        }
        plain = {
            "unbooked_s": self._unbooked_s,
            "told": self._told,
            "stops": self.stops,
            "last": self._last,
            "charges": self.charges,
            "cleaned": self.cleaned,
        }
        return seconds | deepcopy(plain) | {"works": self.works, "changed_ts": self.changed_ts}

    def take(self, reading: Reading) -> None:
        name, value = reading.source, reading.value
        was = self._told.get(name, _UNKNOWN)
        if value is None:
            told = _UNKNOWN
        elif reading.signal == "state":
            told = STATES.index(UnitState(str(value)))
        elif value:  # A flag that agrees with the last state adds nothing to it.
            told = was if was in (RUNNING, STARVED) else _MOVING
        else:
            told = was if was >= STARVED else _STOPPED
        if told != was:
            self._told[name] = told
            self._review(reading.ts)

    def set_schedule(self, ts: float, works: bool) -> None:
        self._book()
        self.works = works
        self._review(ts)

    def is_measured(self, name: str) -> bool:
        return self._told.get(name, _UNKNOWN) != _UNKNOWN

    def states(self) -> np.ndarray:
        """For each machine, its number in ``STATES``."""
        modelled = self._line.load.state
        if not self.works:
            modelled = np.where(modelled == RUNNING, RUNNING, PLANNED)
        return np.where(self._fixed >= 0, self._fixed, modelled)

    def culprit(self, ts: float, full_for: Collection[str]) -> str:
        """Who keeps the line from taking feed. ``full_for`` are the balers with a full bunker."""
        units = self._line.plant.units
        stopped = [name for name in self.stops if name in units or name in (FEED, *full_for)]
        if stopped:
            return stopped[0]
        if self._last and ts < self._last["end"] + _RESTART_S:
            return str(self._last["name"])
        return next(iter(full_for), FEED)

    def spend(self, ts: float, seconds: float, lost_kg: float, full_for: Collection[str]) -> None:
        """Account for a span in which nothing was reported."""
        self._unbooked_s += seconds
        if self._unbooked_s >= 1:  # The line's states change only once a second.
            self._book()
        if lost_kg > 0:
            states = self.states()
            name = self.culprit(ts, full_for)
            idle = np.isin(states[: len(self._line.units)], (STARVED, BLOCKED)).sum()
            charge = self.charges.setdefault(name, [0.0, 0.0])
            charge[:] = charge[0] + lost_kg, charge[1] + float(idle * seconds)
            if name in self.stops:
                self.stops[name]["lost_kg"] += lost_kg
            elif self._last and name == self._last["name"]:
                self._last["lost_kg"] += lost_kg
                self.points.append(_point(name, self._last, self._last["end"], is_over=True))

    def _book(self) -> None:
        if self._unbooked_s:
            self.window_s[self._rows, self.states()] += self._unbooked_s
            self._unbooked_s = 0.0

    def close(self, ts: float) -> tuple[dict[str, list[float]], dict[str, list[float]]]:
        """End a window. Returns each machine's seconds by state, and the charges."""
        self._book()
        for name, stop in self.stops.items():
            if ts > stop["since"]:
                self.points.append(_point(name, stop, ts, is_over=False))
        closed = dict(zip(self._names, self.window_s.tolist(), strict=True)), self.charges
        self.total_s += self.window_s
        self.window_s, self.charges = np.zeros_like(self.window_s), {}
        return closed

    def state_s(self) -> dict[str, dict[UnitState, float]]:
        seconds = self.total_s + self.window_s
        seconds[self._rows, self.states()] += self._unbooked_s
        rows = dict(zip(self._names, seconds.tolist(), strict=True))
        plant = self._line.plant
        return {n: dict(zip(STATES, rows[n], strict=True)) for n in [*plant.units, *plant.balers]}

    def _resolve(self) -> np.ndarray:
        """The states that the sensors settle, and the line's halts to match."""
        layout = self._line.layout
        fixed = np.array([self._told.get(name, _UNKNOWN) for name in self._names])
        for machine in np.flatnonzero(fixed == _STOPPED):  # From downstream.
            tripped = False
            if machine < len(self._line.units) and layout.interlocked[machine]:
                ports = range(*layout.first_port[machine : machine + 2])
                fed = [layout.destination[p] for p in ports if not layout.returns[p]]
                locked = [to for to in fed if to < len(self._line.units) and layout.interlocked[to]]
                tripped = any(fixed[to] >= BLOCKED for to in locked)
            fixed[machine] = PLANNED if not self.works else BLOCKED if tripped else DOWN
        self._line.load.halt[:] = np.where(fixed >= BLOCKED, fixed, RUNNING)
        return fixed

    def _review(self, ts: float) -> None:
        self._book()
        before, self._fixed = self._fixed, self._resolve()
        if ((before >= BLOCKED) != (self._fixed >= BLOCKED))[: len(self._line.units)].any():
            self.changed_ts = ts
        # When most units are in a planned stop, that is one stop of the line.
        units = len(self._line.units)
        held = (self._fixed[:units] == PLANNED).sum() > max(units / 2, 1)
        states = [*self._fixed.tolist(), PLANNED if held else RUNNING]
        for name, state in zip([*self._names, FEED], states, strict=True):
            planned = state == PLANNED and self.works and held == (name == FEED)
            stopped = planned or state in (CLOGGED, DOWN)
            stop = self.stops.get(name)
            if stop and not (stopped and stop["state"] == STATES[state]):
                self._end(name, ts)
            if stopped and name not in self.stops:
                self.stops[name] = {"state": STATES[state].value, "since": ts, "lost_kg": 0.0}

    def _end(self, name: str, ts: float) -> None:
        stop = self.stops.pop(name)
        if ts - stop["since"] < 0.001:  # Signals of one moment arrive one by one.
            return
        self.points.append(_point(name, stop, ts, is_over=True))
        if stop["lost_kg"] > 0:
            self._last = stop | {"name": name, "end": ts}
        cleaning = stop["state"] == UnitState.PLANNED and name != FEED
        if cleaning and ts - stop["since"] >= _CLEANING_S:
            self.cleaned.append(name)


def _kept(by_name: dict[str, Any], names: list[str]) -> dict[str, Any]:
    return {name: value for name, value in by_name.items() if name in names}


def _point(name: str, stop: dict[str, Any], end: float, is_over: bool) -> Point:
    fields = {"state": stop["state"], "seconds": end - stop["since"], "lost_kg": stop["lost_kg"]}
    return Point("stop", name, stop["since"], fields | {"over": float(is_over)})
