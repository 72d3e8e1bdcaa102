"""How old the figures are, and what to do when they are too old."""

import time
from typing import NamedTuple

from twin.core.status import Health, ProblemCode
from twin.model.plant import Plant
from twin.render.formatter import sentence, span

_WATCHING_S = 90.0  # Browsers let a hidden tab refresh once a minute.
_NOT_RUNNING = (
    "The twin is not running, so these figures are not updated. "
    "Start `twin live` on this data folder."
)


class Freshness(NamedTuple):
    age_s: float | None
    is_stale: bool
    notices: list[str]
    is_recording: bool = False
    """Only replays have written the folder, so nothing newer is due."""


class AgeWatch:
    """Age counts from when the newest reading last changed, so a replay at any speed is fresh."""

    def __init__(self) -> None:
        self._newest_ts: float | None = None
        self._changed_at = self._looked_at = 0.0

    def look(self, plant: Plant, newest_ts: float, health: Health | None) -> Freshness:
        """Without ``health``, the figures are those of a simulation, which is never stale."""
        if not health:
            return Freshness(None, False, [])
        notices = {code: sentence(problem) for code, problem in health["problems_by_code"].items()}
        if health["recording"]:
            notices.pop("not_running", None)
            return Freshness(None, False, list(notices.values()), True)
        wall_ts = time.time()
        if newest_ts != self._newest_ts:
            written_at = health["updated_ts"]
            saw_it_change = wall_ts < self._looked_at + _WATCHING_S and health["running"]
            self._changed_at = written_at if saw_it_change else min(newest_ts, written_at)
            self._newest_ts = newest_ts
        self._looked_at = wall_ts
        age_s = max(wall_ts - self._changed_at, 0.0)
        if not health["running"]:
            notices["not_running"] = _NOT_RUNNING
            return Freshness(age_s, True, list(notices.values()))
        is_cut_off = bool(health["mqtt"] and not health["mqtt"]["connected"])
        is_stale = is_cut_off or age_s > plant.live.silent_after_s + plant.live.lateness_s
        if is_stale:
            cause: ProblemCode = "mqtt" if "mqtt" in notices else "silent"
            problem = notices.get(cause, f"No new reading for {span(age_s)}.")
            notices[cause] = f"{problem} Check the broker and the plant's gateway."
        return Freshness(age_s, is_stale, list(notices.values()))
