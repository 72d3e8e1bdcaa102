"""The rest of the shift, from a small ensemble of runs that start at the live state."""

import logging
import math
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from twin.accounts.kpis import by_material
from twin.core.snapshot import Snapshot
from twin.engine.simulation import Simulation
from twin.model.plant import Plant
from twin.tracking.alarms.conditions import is_in_shift
from twin.tracking.bunkers import FULL
from twin.tracking.lookahead import look_ahead
from twin.tracking.status import CURRENT_MINUTES
from twin.tracking.tracker import Tracker

log = logging.getLogger(__name__)

RUNS = 19
"""A twentieth run falls outside the range of so many with a chance of 10 %."""

_EVERY_S = 300.0
_PIECE_S = 120.0
_STEP_S = 10.0
_NORMAL = ndtri((np.arange(100) + 0.5) / 100)
_SHARE_OF_A_CORE = 0.3
_WORK_S = 0.05  # Between two rests.


class _Member(NamedTuple):
    results: dict[str, Any]
    full_in_s: dict[str, float]


def forecast(
    plant: Plant, tracker_snapshot: Snapshot, rest: Callable[[], None] = lambda: None
) -> dict[str, Any]:
    """What is still to come in this shift, as JSON. The same state gives the same forecast.

    See docs/alarms.md for the keys. ``rest`` is called often, and may sleep or raise.
    """
    tracker = Tracker(plant, tracker_snapshot)
    ts = plant.calendar.first_start(plant.zone) if tracker.ts is None else tracker.ts
    until = plant.calendar.shift_at(plant.zone, ts).end
    # The seeds hold for a shift, so that one forecast does not differ from the last by mere luck.
    seeds = range(int(abs(until)), int(abs(until)) + RUNS)
    outcomes = [
        _outcome(look_ahead(tracker, seed, scatter=True, step_s=_STEP_S), until, rest)
        for seed in seeds
    ]
    products = {}
    for name in plant.products:
        made = [outcome.results["products"][name] for outcome in outcomes]
        fills_s = sorted(outcome.full_in_s.get(name, math.inf) for outcome in outcomes)
        products[name] = {
            "mass_t": _range([max(each["mass_t"], 0.0) for each in made]),
            "bales": _range([each["bales"] for each in made]),
            "full_in_s": fills_s[RUNS // 2] if fills_s[RUNS // 2] < math.inf else None,
            "full_chance": float(np.isfinite(fills_s).mean()),
            "room_s": _room_s(tracker, name, ts),
            "miss_grade_chance": _miss_grade_chance(tracker, name),
        }
    feed_t = _range([outcome.results["feed_t"] for outcome in outcomes])
    return {"ts": ts, "until": until, "runs": RUNS, "feed_t": feed_t, "products": products}


def _outcome(run: Simulation, until: float, rest: Callable[[], None]) -> _Member:
    start, full_in_s = run.ts, {}
    bunkers = [name for name, spec in run.plant.products.items() if spec.baler and spec.bunker_kg]
    for ts in [*np.arange(start, until, _PIECE_S).tolist(), until]:
        run.run_until(ts)
        for name in bunkers:
            if name not in full_in_s and (run.baling.level(name) or 0) >= FULL:
                full_in_s[name] = ts - start
        rest()
    return _Member(run.results(), full_in_s)


def _range(values: list[float]) -> list[float]:
    return [min(values), sorted(values)[len(values) // 2], max(values)]


def _room_s(tracker: Tracker, product: str, ts: float) -> float | None:
    """How long the bunker lasts at the usual feed, if nothing is taken out."""
    size_kg, states = tracker.plant.products[product].bunker_kg, tracker.estimator.states
    share = (
        states.respond(tracker.estimator.gaussian.mean).flow[states.network.nodes[product]].sum()
    )
    kg_s = float(share) * tracker.follower.usual_kg_s
    if not size_kg or kg_s < 1e-9:
        return None
    return max(size_kg - tracker.bunker_kg(product, ts), 0.0) / kg_s


def _miss_grade_chance(tracker: Tracker, product: str) -> float | None:
    """Of the bale now forming, if the rest of it is like what has come of late."""
    plant, ledger, spec = tracker.plant, tracker.ledger, tracker.plant.products[product]
    rows_kg = ledger.mass_kg[:, ledger.products.index(product)].sum(axis=1)
    rows_kg[:-CURRENT_MINUTES] = 0
    if not (spec.grades and spec.bale_kg and rows_kg.sum() > 0):
        return None
    shares, _, spread = ledger.mix(product, rows_kg)
    forming = tracker.bunkers.forming(product)
    formed_kg = plant.grid.vector(forming["materials_kg"] if forming else {})
    bale_kg = formed_kg + shares * (spec.bale_kg - formed_kg.sum())
    is_impurity = 1 - tracker.estimator.states.good[ledger.products.index(product)]
    possible_kg = bale_kg * np.exp(np.outer(_NORMAL * spread, is_impurity))
    return float(np.mean([spec.grade(by_material(plant, kg)) is None for kg in possible_kg]))


class _StoppedError(Exception):
    """The twin is shutting down."""


class Forecaster:
    """Forecasts on a thread of its own, which rests most of the time and gives way to a backlog."""

    def __init__(self) -> None:
        self.is_behind = False
        """Set it while readings are queueing."""
        self._latest: dict[str, Any] | None = None
        self._thread: threading.Thread | None = None
        self._closed = threading.Event()
        self._ts, self._situation = -math.inf, (0, [""])
        self._worked_s = 0.0
        self._has_failed = False

    def latest(self, tracker: Tracker) -> dict[str, Any] | None:
        """The newest forecast for the present shift. Begins the next one if it is due."""
        ts, latest = tracker.ts, self._latest
        if ts is None:
            return None
        if latest and ts >= latest["until"]:
            latest = self._latest = None
            self._ts = -math.inf
        situation = id(tracker), list(tracker.follower.downtime.stops)
        is_due = ts >= self._ts + _EVERY_S or situation != self._situation
        is_busy = self.is_behind or (self._thread and self._thread.is_alive())
        if is_due and not is_busy and is_in_shift(tracker.plant, ts):
            self._ts, self._situation = ts, situation
            self._thread = threading.Thread(
                target=self._work, args=(tracker.plant, tracker.snapshot()), daemon=True
            )
            self._thread.start()
        return latest

    def close(self) -> None:
        self._closed.set()
        if self._thread:
            self._thread.join()

    def _work(self, plant: Plant, snapshot: Snapshot) -> None:
        self._worked_s = time.thread_time()
        try:
            self._latest = forecast(plant, snapshot, self._rest)
        except _StoppedError:
            pass
        except Exception:  # The twin goes on without it.
            if not self._has_failed:
                log.exception("cannot make a forecast")
            self._latest, self._has_failed = None, True

    def _rest(self) -> None:
        if (spent_s := time.thread_time() - self._worked_s) >= _WORK_S:
            self._closed.wait(spent_s * (1 / _SHARE_OF_A_CORE - 1))
            self._worked_s = time.thread_time()
        while self.is_behind and not self._closed.wait(0.2):
            pass
        if self._closed.is_set():
            raise _StoppedError
