"""SimPy's clock in whole steps."""

import math
import zlib
from collections.abc import Generator
from typing import Any

import simpy

Process = Generator[simpy.Event, Any, None]


class Clock:
    """Time for the processes of one run. SimPy's ``now`` counts steps since ``start``."""

    def __init__(self, start: float, step_s: float, step: int = 0) -> None:
        self.start, self.step_s, self.step = start, step_s, step
        self.env = simpy.Environment(step)
        self._bells: dict[str, simpy.Event] = {}

    @property
    def ts(self) -> float:
        """Unix seconds."""
        return self.start + self.step * self.step_s

    def step_at(self, ts: float) -> int:
        """The first step at or after a time."""
        return math.ceil((ts - self.start) / self.step_s - 1e-6)

    def until(self, ts: float, name: str) -> simpy.Event:
        """Wait for a time. Within a step, processes go by ``name``, however the run was resumed."""
        turn = (zlib.crc32(name.encode()) + 1) / 2**33
        return self.env.timeout(max(self.step_at(ts) + turn - self.env.now, 0))

    def bell(self, name: str) -> simpy.Event:
        """Wait until someone rings."""
        return self._bells.setdefault(name, self.env.event())

    def ring(self, name: str) -> None:
        if name in self._bells:
            self._bells.pop(name).succeed()

    def settle(self) -> None:
        """Let all processes do what is due in this step."""
        while self.env.peek() < self.step + 1:
            self.env.step()

    def steps_to_next_event(self) -> float:
        return self.env.peek() // 1 - self.step if self.env.peek() < math.inf else math.inf

    def pass_steps(self, steps: int) -> None:
        self.step += steps
        self.env.run(until=self.step)
