"""Work that is done beside the live loop, on a copy of its state, without ever delaying it."""

import logging
import threading
import time
from collections.abc import Callable

from twin.core.snapshot import Snapshot
from twin.model.plant import Plant
from twin.tracking.twin_state import TwinState

log = logging.getLogger(__name__)

_SHARE_OF_A_CORE = 0.4
_WORK_S = 0.05  # Between two pauses.

_one_at_a_time = threading.Lock()


class _StoppedError(Exception):
    """The twin is shutting down."""


class Background:
    """A thread that uses a part of one core, and pauses during a backlog. One runs at a time."""

    def __init__(self, what: str) -> None:
        self.is_behind = False
        """Set it while readings are queueing."""
        self._what, self._thread = what, threading.Thread()
        self._closed = threading.Event()
        self._worked_s = 0.0
        self.has_failed = False

    @property
    def is_busy(self) -> bool:
        return self.is_behind or self._thread.is_alive()

    def start(self, plant: Plant, snapshot: Snapshot, work: Callable[[TwinState], object]) -> None:
        self._thread = threading.Thread(
            target=self._work, args=(plant, snapshot, work), daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join()

    def _work(self, plant: Plant, snapshot: Snapshot, work: Callable[[TwinState], object]) -> None:
        while not _one_at_a_time.acquire(timeout=0.1):
            if self._closed.is_set():
                return
        self._worked_s = time.thread_time()
        try:
            work(TwinState(plant).restored(snapshot))
            self.has_failed = False
        except _StoppedError:
            pass
        except Exception:  # The twin goes on without it.
            if not self.has_failed:
                log.exception("cannot compute %s", self._what)
            self.has_failed = True
        finally:
            _one_at_a_time.release()

    def throttle(self) -> None:
        """Pause as needed. The work must call this often."""
        if (spent_s := time.thread_time() - self._worked_s) >= _WORK_S:
            self._closed.wait(spent_s * (1 / _SHARE_OF_A_CORE - 1))
            self._worked_s = time.thread_time()
        while self.is_behind and not self._closed.wait(0.2):
            pass
        if self._closed.is_set():
            raise _StoppedError
