"""How old the figures are, and what to do when they are too old."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from twin.model.plant import Plant
from twin.render.formatter import sentence, span

_WATCHING_S = 90.0  # Browsers let a hidden tab refresh once a minute.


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

    def look(self, plant: Plant, status: Mapping[str, Any]) -> Freshness:
        """A status without ``health`` is that of a simulation, which is never stale."""
        health, newest_ts, wall_ts = status.get("health"), status["now"]["ts"], time.time()
        if not health:
            return Freshness(None, False, [])
        if health.get("recording"):
            # The first problem is that no twin runs.
            return Freshness(None, False, list(map(sentence, health["problems"][1:])), True)
        if newest_ts != self._newest_ts:
            written_at = health.get("updated_ts", wall_ts)
            saw_it_change = wall_ts < self._looked_at + _WATCHING_S and health.get("running", True)
            self._changed_at = written_at if saw_it_change else min(newest_ts, written_at)
            self._newest_ts = newest_ts
        self._looked_at = wall_ts
        age_s = max(wall_ts - self._changed_at, 0.0)
        notices = [sentence(problem) for problem in health.get("problems", [])]
        if not health.get("running", True):
            notices[:1] = [
                "The twin is not running, so these figures do not move. "
                "Start `twin live` on this data folder."
            ]
            return Freshness(age_s, True, notices)
        is_cut_off = not (health.get("mqtt") or {}).get("connected", True)
        is_stale = is_cut_off or age_s > plant.live.silent_after_s + plant.live.lateness_s
        if is_stale:
            notices = notices or [f"No new reading for {span(age_s)}."]
            notices[0] += " Check the broker and the plant's gateway."
        return Freshness(age_s, is_stale, notices)
