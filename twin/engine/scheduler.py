"""The one scheduler of all that a what-if, a trainee or a fault does to a run."""

import math
from collections.abc import Callable
from enum import IntEnum
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple


class Turn(IntEnum):
    """The order of what is due at one time. Within a turn, what was scheduled first goes first."""

    RECORDED = 0
    ENDING = 1
    """Before ``ACTION``, so that the end of one action cannot undo the start of the next."""
    ACTION = 2
    CHECK = 3
    FOLLOW_UP = 4


class _Task(NamedTuple):
    turn: Turn
    number: int
    do: Callable[[], object]
    is_ready: Callable[[], bool] | None


class Scheduler:
    """It has no clock: its owner moves the run on, and says what time it is."""

    def __init__(self) -> None:
        self._to_come: list[tuple[float, _Task]] = []
        self._not_ready: list[_Task] = []
        self._numbers = count()

    def at(
        self,
        ts: float,
        do: Callable[[], object],
        turn: Turn = Turn.FOLLOW_UP,
        is_ready: Callable[[], bool] | None = None,
    ) -> None:
        """From its time on, a task with ``is_ready`` is asked at each ``run_due`` until it is."""
        heappush(self._to_come, (ts, _Task(turn, next(self._numbers), do, is_ready)))

    @property
    def next_ts(self) -> float:
        return self._to_come[0][0] if self._to_come else math.inf

    def run_due(self, ts: float) -> None:
        """Do all that is due by ``ts``, also what these tasks add."""
        due, self._not_ready = sorted(self._not_ready), []
        while due or self.next_ts <= ts:
            while self.next_ts <= ts:
                heappush(due, heappop(self._to_come)[1])
            task = heappop(due)
            if task.is_ready and not task.is_ready():
                self._not_ready.append(task)
            else:
                task.do()
