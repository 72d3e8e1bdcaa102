"""Faults in the twin's own code. They must not stop it, and must not go unnoticed."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from twin.core.snapshot import Saved, Stateful

log = logging.getLogger(__name__)

SHOWN_FOR_S = 24 * 3600.0
"""How long after its last fault, in the plant's time, the twin stays unhealthy."""


class Faults(Stateful):
    """Counts and logs faults. A restart would replay the same fault, so the twin continues."""

    _count: Saved[int] = 0
    _last: Saved[tuple[float, str] | None] = None

    def __init__(self) -> None:
        self._logged: set[str] = set()

    @contextmanager
    def guard(self, part: str, ts: float) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.note(part, ts, error)

    def note(self, part: str, ts: float, error: Exception) -> None:
        self._count, self._last = self._count + 1, (ts, f"{part}: {error!r:.200}")
        if part not in self._logged:
            self._logged.add(part)
            log.error("fault in %s", part, exc_info=error)

    def problem(self, ts: float | None) -> str | None:
        if not self._last or (ts or 0.0) >= self._last[0] + SHOWN_FOR_S:
            return None
        return (
            f"the twin has had a fault in {self._last[1]} ({self._count:,} so far); "
            "its figures may be less accurate, so please report this with the log"
        )
