"""Find units that report a stop while the feed scale shows that material still passes them."""

from twin.core.snapshot import Saved, Stateful
from twin.engine.line import Line
from twin.model.detours import reached
from twin.tracking.meters import LEAST_FEED

# All assumed.
_PILED_S = 120.0  # Of feed, beyond all buffers. A scale lags less behind a stop.
_LAG_S = 30.0


class Contradiction(Stateful):
    """The scale must show feed for ``_PILED_S``, while the same stopped unit blocks the model.

    That counts from its first reading, which may be a mean or a count from before the stop.
    """

    _suspects: Saved[dict[str, tuple[float, list[str]]]]
    """By infeed: the time of the first such reading, and the units."""
    _found_ts: Saved[float] = 0.0

    def __init__(self, line: Line) -> None:
        self._line, self._suspects = line, {}

    def check(self, ts: float, infeed: str, kg_s: float) -> list[str]:
        """After a reading of an infeed's scale. Returns the units that cannot be in the way."""
        line, feeds = self._line, self._line.plant.infeeds
        since, before = self._suspects.pop(infeed, (ts, []))
        if 3.6 * kg_s <= LEAST_FEED * feeds[infeed].rate_tph or not line.has_halts():
            return []
        others = {feed.to for feed in feeds.values()} - {feeds[infeed].to}
        piled_kg = {unit: kg for unit, kg in line.backlog_kg().items() if unit not in others}
        on_the_way = reached(line.plant, line.ports_in_use(), piled_kg) - line.bypassed
        units = [u for u in line.units if u in on_the_way and line.is_halted(u) and line.is_full(u)]
        if not (proven := [unit for unit in units if unit in before]):
            self._suspects |= {infeed: (ts, units)} if units else {}
        elif ts >= since + _PILED_S and sum(piled_kg.values()) > _PILED_S * kg_s:
            self._found_ts = ts
            return proven
        else:
            self._suspects[infeed] = since, units
        return []

    def is_open(self, ts: float) -> bool:
        """Whether the line may have been blocked in the last minute, while the real one ran."""
        lasts = any(ts > since + _LAG_S for since, _ in self._suspects.values())
        return (lasts and self._line.has_halts()) or ts <= self._found_ts + 60
