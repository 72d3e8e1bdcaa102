"""What time it is at the plant, when any device's clock may be wrong.

The computer's clock cannot say, since a feed may be last month's, at any speed. But even a wrong
clock measures intervals well. So time elapses by the steps between each source's own stamps, or
by the wait for them; each source's clock is an offset from that; and the sources vote.
"""

import math
from dataclasses import dataclass

from twin.core.readings import FEED
from twin.core.snapshot import Saved, Stateful

FAR_S = 300.0
"""A clock that differs from the plant's time by more than this counts as wrong."""

_FIRST_STEP_S = 60.0  # The longest step that is no jump, until a source's period is known.
_FIRST_PATIENCE_S = 90.0


@dataclass(slots=True)
class _Voter:
    ts: float
    """Its latest stamp."""
    heard_s: float
    """The elapsed time at which that came."""
    offset_s: float
    """Its vote: how far its stamps are ahead of the elapsed time."""
    step_s: float = 0.0
    has_jumped: bool = False
    """Its latest stamp jumped. It has no vote until its next stamp."""
    dissented_at: int | None = None
    """The count of affirmations when it fell out of step with the plant."""
    is_outvoted: bool = False
    """It has kept to another time while others kept to the plant's."""


class Consensus(Stateful):
    """The plant's time, by the median of the sources that are talking."""

    _voters: Saved[dict[str, _Voter]]
    _offset_s: Saved[float | None] = None
    _affirmations: Saved[int] = 0
    _affirmed_s: Saved[float] = 0.0
    _voted_s: Saved[float] = 0.0
    _was_punctual: Saved[bool] = False
    elapsed_s: Saved[float] = 0.0
    listened_s: Saved[float] = 0.0

    def __init__(self, lateness_s: float) -> None:
        self.tolerance_s, self._voters = max(lateness_s, 5.0), {}

    @property
    def ts(self) -> float:
        """The plant's time, or minus infinity before it is known."""
        return -math.inf if self._offset_s is None else self.elapsed_s + self._offset_s

    def wait(self, seconds: float) -> None:
        self.elapsed_s += seconds
        self.listened_s += seconds

    def hear(self, source: str, ts: float, wall_ts: float) -> None:
        """Note a stamp. While all agree, one vote a second will do."""
        voter = self._voters.get(source)
        if voter is None:
            voter = self._voters[source] = _Voter(ts, self.elapsed_s, ts - self.elapsed_s)
        elif -self.tolerance_s <= ts - voter.ts <= 0:
            return
        else:
            self._step(voter, ts)
        off_s = abs(ts - self.ts)
        if self._offset_s is None or off_s <= 2 * self.tolerance_s:
            self._affirmations += 1
            self._affirmed_s = self.listened_s
            voter.dissented_at, voter.is_outvoted = None, False
        else:
            if voter.dissented_at not in (None, self._affirmations):
                voter.is_outvoted = True
            voter.dissented_at = self._affirmations
        if off_s > self.tolerance_s or self.elapsed_s - self._voted_s >= 1:
            self._vote(wall_ts)

    def settle(self, wall_ts: float) -> None:
        """All sources are silent. Accept a later stamp that no other source has contradicted."""
        self._vote(wall_ts)
        for voter in self._voters.values():
            stands = voter.dissented_at == self._affirmations and not voter.is_outvoted
            is_possible = voter.ts <= wall_ts or self.ts > wall_ts + FAR_S
            if stands and is_possible and voter.ts > self.ts:
                self._offset_s = voter.ts - voter.heard_s
                for each in self._voters.values():
                    if not each.is_outvoted:
                        each.offset_s, each.has_jumped = self._offset_s, False

    def wrong_clocks(self) -> dict[str, float]:
        """By how many seconds each outvoted source that still talks is ahead, or behind."""
        return {
            source: round(voter.ts - voter.heard_s - (self._offset_s or 0.0), 1)
            for source, voter in self._voters.items()
            if voter.is_outvoted and self.elapsed_s - voter.heard_s <= FAR_S
        }

    def _step(self, voter: _Voter, ts: float) -> None:
        if (step_s := ts - voter.ts) > 0:
            usual_s = 2 * voter.step_s + self.tolerance_s if voter.step_s else _FIRST_STEP_S
            if step_s <= usual_s:
                self.elapsed_s = max(self.elapsed_s, voter.heard_s + step_s)
            elif not (voter.has_jumped or voter.is_outvoted):
                self.elapsed_s = max(self.elapsed_s, voter.heard_s + voter.step_s)
            voter.step_s = min(step_s, FAR_S / 2)
        voter.ts, voter.heard_s = ts, self.elapsed_s
        offset_s = ts - self.elapsed_s
        breaks = min(abs(offset_s - voter.offset_s), abs(ts - self.ts)) > 2 * self.tolerance_s
        voter.has_jumped = breaks and not voter.has_jumped
        if not voter.has_jumped:
            voter.offset_s = offset_s

    def _vote(self, wall_ts: float) -> None:
        elapsed_s, tolerance_s = self.elapsed_s, self.tolerance_s
        self._voted_s, wall_offset_s = elapsed_s, wall_ts - elapsed_s
        votes: list[tuple[float, float]] = []
        outvoted: list[tuple[float, float]] = []
        everyone = 0.0
        for source, voter in self._voters.items():
            # A tie goes to whoever agrees with the computer, then to the feed, then to the earlier.
            is_punctual = abs(voter.offset_s - wall_offset_s) <= tolerance_s
            weight = 1.0 + 0.5 * is_punctual + 0.25 * (source == FEED)
            everyone += weight
            patience_s = 3 * voter.step_s + 2 * tolerance_s if voter.step_s else _FIRST_PATIENCE_S
            if elapsed_s - voter.heard_s <= patience_s and not voter.has_jumped:
                is_heard = is_punctual or not voter.is_outvoted
                (votes if is_heard else outvoted).append((voter.offset_s, weight))
        if outvoted and sum(weight for _, weight in outvoted) > everyone / 2:
            votes += outvoted
        if not votes:
            return
        offset_s = _lower_median(votes)
        ts = elapsed_s + offset_s
        if max(self.ts, wall_ts) + FAR_S < ts and self.ts < wall_ts + FAR_S:
            # A leap into the future cannot be undone. It takes most of all the sources ever
            # heard, and more than one, unless a lone feed plainly runs faster than real time.
            backers = [weight for vote, weight in votes if abs(vote - offset_s) <= FAR_S]
            is_replay = self._offset_s is None and elapsed_s > self.listened_s + _FIRST_STEP_S
            if sum(backers) <= everyone / 2 or not (len(backers) > 1 or is_replay):
                return
        # After an outage, what the broker has queued comes beside what it never queues.
        has_backlog = self._was_punctual and self.listened_s - self._affirmed_s < tolerance_s
        if has_backlog and self.ts + 2 * tolerance_s < ts <= wall_ts + tolerance_s:
            return
        self._offset_s = offset_s
        self._was_punctual |= abs(ts - wall_ts) <= tolerance_s


def _lower_median(votes: list[tuple[float, float]]) -> float:
    votes.sort()
    remaining = sum(weight for _, weight in votes) / 2
    for vote, weight in votes:
        remaining -= weight
        if remaining <= 0:
            return vote
    raise AssertionError("half of the weight is always reached")
