"""Trends from InfluxDB while it answers, and else from the data folder."""

import time
from collections.abc import Callable
from typing import Any

from twin.core.errors import InputError
from twin.stores.protocol import SeriesStore

_RETRY_S = 20.0


class Fallback:
    """Reads like a ``SeriesStore``. After a failure, ``first`` is left alone for a while."""

    def __init__(self, first: SeriesStore, second: SeriesStore) -> None:
        self._first, self._second = first, second
        self._retry_at = 0.0
        self.problem: str | None = None
        """Why the second store is in use, if it is."""

    def __getattr__(self, method: str) -> Callable[..., Any]:
        def ask(*arguments: Any, **keywords: Any) -> Any:
            if time.monotonic() >= self._retry_at:
                try:
                    answer = getattr(self._first, method)(*arguments, **keywords)
                except InputError as error:
                    self.problem, self._retry_at = str(error), time.monotonic() + _RETRY_S
                else:
                    self.problem = None
                    return answer
            return getattr(self._second, method)(*arguments, **keywords)

        return ask
