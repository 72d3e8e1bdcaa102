"""A stop of one machine, or of the whole line."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Self

from twin.core.readings import FEED, UnitState
from twin.core.series import Point

StopCause = Literal["failure", "clog", "cleaning", "hold"]
"""A hold is a planned stop of the whole line."""

STATE_OF: dict[StopCause, UnitState] = {
    "failure": UnitState.DOWN,
    "clog": UnitState.CLOGGED,
    "cleaning": UnitState.PLANNED,
    "hold": UnitState.PLANNED,
}


def cause_of(machine: str, state: str) -> StopCause | None:
    """The cause of a stop in this state. ``None`` for running, starved and blocked."""
    cause = next((cause for cause, stopped in STATE_OF.items() if stopped == state), None)
    return "hold" if cause and machine == FEED else cause


@dataclass(frozen=True)
class Stop:
    """Simulated or recorded. Times are Unix seconds."""

    machine: str
    """A unit, a baler, or ``feed`` for the whole line."""
    cause: StopCause
    start: float
    end: float
    """While it is not over, the last time at which it was seen."""
    is_over: bool = True
    lost_kg: float = 0.0
    """The feed that the line did not take because of it."""
    reason: str = ""
    """As an operator entered it, or as the machine's code gave it."""
    is_bypassed: bool = False
    """Whether the feed ran on, although the plant file has no way round the machine."""

    @property
    def seconds(self) -> float:
        return self.end - self.start

    def point(self) -> Point:
        """Its row of the ``stop`` series. The reason is written apart, when it is entered."""
        numbers = {"seconds": self.seconds, "lost_kg": self.lost_kg, "over": float(self.is_over)}
        fields: dict[str, float | str] = {"state": STATE_OF[self.cause].value, **numbers}
        fields |= {"bypassed": 1.0} if self.is_bypassed else {}
        return Point("stop", self.machine, self.start, fields)

    @classmethod
    def from_row(cls, row: Mapping[str, float | str]) -> Self | None:
        """``None`` for a row that holds only a reason, and for a stop that was taken back."""
        machine, start = str(row["source"]), float(row["ts"])
        if not (cause := cause_of(machine, str(row.get("state")))) or not row["seconds"]:
            return None
        end, lost_kg = start + float(row["seconds"]), float(row["lost_kg"])
        reason, is_bypassed = str(row.get("reason", "")), bool(row.get("bypassed"))
        return cls(machine, cause, start, end, bool(row["over"]), lost_kg, reason, is_bypassed)
