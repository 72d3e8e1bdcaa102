"""What a stop log says of the time between its stops."""

import logging
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import accumulate, pairwise
from statistics import median

from twin.core.measures import DAY_S
from twin.core.readings import Reading, UnitState
from twin.feeds.files.strays import FAR_DAYS
from twin.model.plant import Plant

log = logging.getLogger(__name__)

# All assumed.
CLOSED_AFTER_S, CLOSED_AFTER_MEDIANS = 6 * 3600, 20
"""A gap that is longer than both means that the plant was closed, or nobody kept the log."""
_SHORTEST_CLOSURE_S = 12 * 3600
"""By the clock. One good shift is no closure."""
_OUT_OF_ORDER_S = 2 * DAY_S

TAKEN_AS_CLOSED = "Taken as closed"
"""The reason of the planned stop that stands for a long gap."""

Span = tuple[float, float]


class Closures:
    """The times at which the plant did not work, by its calendar or by a long gap in a log."""

    def __init__(self, place: str, plant: Plant, stops: Sequence[Span]) -> None:
        self._plant, stops = plant, sorted(stops)
        ends = accumulate((end for _, end in stops), max)
        gaps = [(end, start) for end, (start, _) in zip(ends, stops[1:], strict=False)]
        gaps = [(start, end) for start, end in gaps if start < end]
        usual_s = median(end - start for start, end in gaps) if gaps else 0.0
        longest_s = max(CLOSED_AFTER_S, CLOSED_AFTER_MEDIANS * usual_s)
        self._gaps = [
            (start, end)
            for start, end in gaps
            if end - start > _SHORTEST_CLOSURE_S
            and (end - start > FAR_DAYS * DAY_S or self._paid_s(start, end) > longest_s)
        ]
        self._last_s = max((end for _, end in stops), default=0.0)
        if self._gaps:
            listed = [" to ".join(map(self._local, span)) for span in self._gaps[:3]]
            more = f" and {len(self._gaps) - 3} more times" if self._gaps[3:] else ""
            log.warning(
                "%s: has no stop from %s, so the plant is taken as closed then. The scheduled "
                "hours follow the plant file: give its calendar the shifts and the closed days",
                place,
                ", ".join(listed) + more,
            )

    def between_stops(self, unit: str, start: float, end: float | None = None) -> Iterator[Reading]:
        """A unit runs, except while the plant does not work: up to ``end``, or the log's end."""
        if end is None:  # Not across a gap that is so long: a stray date may lie behind it.
            far = (a for a, b in self._gaps if a >= start and b - a > FAR_DAYS * DAY_S)
            end = next(far, self._last_s) + 1e-3
        gaps_ahead = [span for span in self._gaps if start < span[1] and span[0] < end]
        ts, was = start, None
        while ts < end:
            if is_in_gap := bool(gaps_ahead and gaps_ahead[0][0] <= ts):
                works, until = False, gaps_ahead.pop(0)[1]
            else:
                works, until, *_ = self._plant.calendar.phase(self._plant.zone, ts)
                until = min(until, gaps_ahead[0][0]) if gaps_ahead else until
            if works != was:
                state = UnitState.RUNNING if works else UnitState.PLANNED
                yield Reading(
                    ts, unit, "state", state.value, TAKEN_AS_CLOSED if is_in_gap else None
                )
            ts, was = until, works

    def _paid_s(self, start: float, end: float) -> float:
        return self._plant.calendar.paid_s(self._plant.zone, start, end)

    def _local(self, ts: float) -> str:
        return f"{datetime.fromtimestamp(ts, self._plant.zone):%Y-%m-%d %H:%M}"


def warn_of_disorder(rows: Sequence[tuple[float, str]]) -> None:
    """``rows`` are one machine's starts and places, as the file has them."""
    steps = [(after[0] - before[0], before[1], after[1]) for before, after in pairwise(rows)]
    sign = -1 if steps and median(step_s for step_s, *_ in steps) < 0 else 1
    against = [step for step in steps if sign * step[0] < -_OUT_OF_ORDER_S]
    if 3 * len(against) > len(steps):  # It is sorted by something else.
        return
    for step_s, above, place in against[:10]:
        log.warning(
            "%s: is dated %.0f days %s %s, against the order of the other rows; check both dates",
            place,
            abs(step_s) / DAY_S,
            "before" if step_s < 0 else "after",
            above.rpartition(", ")[2],
        )
    if against[10:]:
        log.warning("%s: %d more rows are out of order", against[10][2], len(against) - 10)
