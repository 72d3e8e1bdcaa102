"""The stock on the tipping floor, from tickets and the feed scale, which check each other.

Their difference should swing about a level. A slope in it is an error of one of them, and a step is
a day without tickets.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twin.model.spec import Array, Flags

# All assumed.
_GAIN_SD = 0.05
_KEPT = 0.6  # Of the stock's swing, from one midnight to the next.
_LEAST_SWING = 0.05  # Of a day's feed.
_FEW = 0.25  # Of a usual day's tonnes.
_MADE_UP_S = 3 * 86_400
_SURE = 2.5  # Standard deviations.


class TicketGap(NamedTuple):
    """Days on which waste was fed, and its tickets seem to be missing."""

    start: float
    end: float
    mass_kg: float


class FloorStock:
    """``fed_kg`` is the total fed up to each of ``times``. ``days`` are the local midnights."""

    def __init__(
        self,
        times: Array,
        fed_kg: Array,
        load_ts: Array,
        load_kg: Array,
        days: Array,
        counts: Sequence[tuple[float, float]] = (),
    ) -> None:
        self._times, self._fed_kg, self.counts = times, fed_kg, counts
        self._load_ts, self._received_kg = load_ts, np.append(0.0, load_kg.cumsum())
        self.gain, self.gain_sd = 0.0, _GAIN_SD
        """What the tickets have beyond the feed scale, as a share of the feed."""
        self.gaps: list[TicketGap] = []
        self.swing_kg = float(fed_kg[-1] * min(86_400 / (times[-1] - times[0]), 1.0)) / 2
        """Of the stock at midnight."""
        edges = np.unique(days.clip(times[0], times[-1]))
        spans = self._without_tickets(edges, days)
        for _ in range(len(spans) + 1):  # Until each one that is left is a step.
            self._fit(edges, spans, days)
            if len(self.gaps) == len(spans):
                break
            spans = [gap[:2] for gap in self.gaps]

    def _fed(self, ts: Array | float) -> Array:
        return np.asarray(np.interp(ts, self._times, self._fed_kg))

    def _received(self, ts: Array | float) -> Array:
        return np.asarray(self._received_kg[self._load_ts.searchsorted(ts)])

    def _passed(self, ts: Array | float, start: float, end: float) -> Array:
        """The share of a span's feed."""
        first, last = self._fed(start), self._fed(end)
        return np.asarray(np.clip((self._fed(ts) - first) / (last - first), 0, 1))

    def by_the_books(self, ts: Array | float) -> Array:
        """Received + missing tickets - fed. That is the stock, plus an unknown constant."""
        missing = sum(gap.mass_kg * self._passed(ts, *gap[:2]) for gap in self.gaps)
        return self._received(ts) + missing - self._fed(ts)

    def at(self, ts: float) -> float:
        """From the nearest count. Without one, the floor is taken to have been empty once."""

        def level(when: Array | float) -> Array:
            return self.by_the_books(when) - self.gain * self._fed(when)

        if not self.counts:
            return max(float(level(ts) - level(self._times).min()), 0.0)
        counted_ts, kg = min(self.counts, key=lambda count: abs(count[0] - ts))
        return max(kg + float(level(ts) - level(counted_ts)), 0.0)

    def _without_tickets(self, edges: Array, days: Array) -> list[tuple[float, float]]:
        """Runs of days with feed and hardly a ticket. On some weekdays that is usual."""
        fed, received = np.diff(self._fed(edges)), np.diff(self._received(edges))
        if not fed.any():
            return []
        usual_kg = np.median(fed[fed > 0])
        is_bare: Flags = (received < _FEW * fed) & (fed > _FEW * usual_kg)
        for day in (0, -1):  # These may be parts of days, and hours in which no truck is due.
            same = edges[[day, 1] if day == 0 else [-2, -1]] + np.arange(-30, 31)[:, None] * 86_400
            due = np.diff(self._received(same))
            if (
                np.diff(same[0]) < 80_000
                and (due > _FEW * usual_kg).sum() < (received > 0).sum() / 2
            ):
                is_bare[day] = False
        weekday = days.searchsorted(edges[:-1], "right") % 7
        has_tickets = np.maximum.accumulate(received > 0) & (received[::-1].cumsum() > 0)[::-1]
        for day in range(7):
            same = (weekday == day) & has_tickets
            if same.sum() > 1 and (received[same] < _FEW * usual_kg).all():
                is_bare &= weekday != day
        turns = np.flatnonzero(np.diff(is_bare, prepend=False, append=False)).reshape(-1, 2)
        return [(float(edges[first]), float(edges[last])) for first, last in turns]

    def _fit(self, edges: Array, spans: list[tuple[float, float]], days: Array) -> None:
        """Generalised least squares on the stock at each midnight, and on the counts."""
        ts = edges[np.isin(edges, [*days, *(end for span in spans for end in span)])]
        for start, end in spans:  # After a holiday, the trucks make up for it within days.
            if (ts > end + _MADE_UP_S).sum() > 1:
                ts = ts[(ts <= start) | (ts > end + _MADE_UP_S)]
        if len(ts) < 3:
            return
        day_kg = max(float(self._fed_kg[-1]) / len(edges), 1.0)
        counted_ts, counted_kg = np.reshape(self.counts, (-1, 2)).T
        is_count = np.arange(len(ts) + len(counted_ts)) >= len(ts)
        ts = np.append(ts, counted_ts)
        books = self._received(ts) - self._fed(ts)
        books[is_count] -= counted_kg
        steps = [-self._passed(ts, *span) for span in spans]
        weekdays = np.eye(7)[days.searchsorted(ts) % 7] * ~is_count[:, None] * (len(edges) > 14)
        design = np.column_stack([self._fed(ts), *steps, is_count, ~is_count, weekdays])
        span_kg = [float(self._fed(end) - self._fed(start)) for start, end in spans]
        prior_sd = [_GAIN_SD, *(2 * kg for kg in span_kg), *[1e4 * day_kg] * 2, *[day_kg] * 7]
        prior = np.diag(np.array(prior_sd) ** -2.0)
        alike = _KEPT ** (np.abs(ts[:, None] - ts) / 86_400) * np.outer(~is_count, ~is_count)
        swing_kg, free = self.swing_kg, max(len(ts) - design.any(axis=0).sum(), 0)
        for _ in range(5):
            noise = swing_kg**2 * alike + np.diag((0.02 * day_kg + 0.1 * is_count * day_kg) ** 2)
            weighted = np.linalg.solve(noise, design).T
            covariance = np.linalg.inv(weighted @ design + prior)
            found = covariance @ weighted @ books
            left = books - design @ found
            scatter = (left @ np.linalg.solve(noise, left) + 0.5) / (free + 0.5)
            swing_kg = max(swing_kg * scatter**0.5, _LEAST_SWING * day_kg)
        sd, self.swing_kg = np.sqrt(covariance.diagonal()), swing_kg
        self.gain, self.gain_sd = float(found[0]), float(sd[0])
        self.gaps = [
            TicketGap(*span, float(kg))
            for span, kg, doubt_kg, fed_kg in zip(spans, found[1:], sd[1:], span_kg, strict=False)
            if kg > max(_SURE * doubt_kg, 0.4 * fed_kg)
        ]
