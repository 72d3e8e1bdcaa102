"""Keep the forecast up to date beside the live loop, without ever delaying it."""

import logging
import math
import threading
import time

from twin.core.snapshot import Snapshot
from twin.core.status import Forecast
from twin.model.plant import Plant
from twin.tracking.forecast import forecast
from twin.tracking.twin_state import TwinState

log = logging.getLogger(__name__)

_EVERY_S = 300.0
_SHARE_OF_A_CORE = 0.3
_WORK_S = 0.05  # Between two rests.


class _StoppedError(Exception):
    """The twin is shutting down."""


class Forecaster:
    """Forecasts on a thread of its own, which rests most of the time and gives way to a backlog."""

    def __init__(self) -> None:
        self.is_behind = False
        """Set it while readings are queueing."""
        self._latest: Forecast | None = None
        self._thread: threading.Thread | None = None
        self._closed = threading.Event()
        self._ts, self._situation = -math.inf, (0, [""])
        self._worked_s = 0.0
        self._has_failed = False

    def latest(self, state: TwinState) -> Forecast | None:
        """The newest forecast for the present shift. Begins the next one if it is due."""
        ts, latest = state.ts, self._latest
        if ts is None:
            return None
        if latest and ts >= latest["until"]:
            latest = self._latest = None
            self._ts = -math.inf
        situation = id(state), list(state.downtime.stops)
        is_due = ts >= self._ts + _EVERY_S or situation != self._situation
        is_busy = self.is_behind or (self._thread and self._thread.is_alive())
        if is_due and not is_busy and state.plant.calendar.is_in_shift(state.plant.zone, ts):
            self._ts, self._situation = ts, situation
            self._thread = threading.Thread(
                target=self._work, args=(state.plant, state.snapshot()), daemon=True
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
            self._latest = forecast(TwinState(plant).restored(snapshot), self._rest)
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
