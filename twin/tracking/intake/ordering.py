"""From the order of arrival to the order of events, with each reading counted once."""

import math
from collections import Counter, deque
from collections.abc import Iterable
from heapq import heappop, heappush

from twin.core.entries import id_of
from twin.core.readings import AT_THEIR_TIME, BOOKED, ENTRIES, Reading, Rejected, as_of
from twin.core.results import ReadingCounts
from twin.core.snapshot import Saved, Stateful
from twin.feeds.times import iso
from twin.stores.journal import Arrived, Imported
from twin.tracking.intake.consensus import FAR_S, Consensus
from twin.tracking.intake.lateness import Lateness
from twin.tracking.intake.merging import EARLY_AUDIT_S
from twin.tracking.intake.seen import Seen
from twin.tracking.intake.tag_counts import TagTally, fate_of

CLOCK_AHEAD = "clock ahead"
_DOUBT_S = 2 * FAR_S  # By then, a source that has not spoken has lost its vote.
_MAX_DOUBTED = 100_000


class ReorderBuffer(Stateful):
    """Puts readings in order. It never looks at the time itself, so a journal repeats it exactly.

    A reading waits until the plant's time is ``lateness_s`` beyond it, or the twin has listened
    that long. One that is far ahead of the plant's time is doubted: it counts as rejected, unless
    the other sources follow it there, as they do after a weekend.
    """

    ts: Saved[float] = -math.inf
    """The time of the last reading handed on. Anything older is late."""
    late: Saved[list[Reading]]
    """What the last record has brought for a time that had passed."""
    late_ts: Saved[float] = math.inf
    """The earliest time for which such a reading waits to be put in its place."""
    _early: Saved[dict[str, float]]
    """By id, the times of the audits that were handed on before the readings had got there."""
    lateness: Saved[Lateness]
    seen: Saved[Seen]
    tally: Saved[TagTally]
    _consensus: Saved[Consensus]
    _reached_ts: Saved[float] = -math.inf
    """The newest accepted stamp, but not later than the plant's time."""
    _reached_s: Saved[float] = 0.0
    _wall_ts: Saved[float] = 0.0
    _heard_s: Saved[float] = 0.0
    _newest_ts: Saved[float] = -math.inf
    _arrivals: Saved[int] = 0
    _waiting: Saved[list[tuple[float, int, Reading]]]
    _doubted: Saved[deque[tuple[float, int, Reading]]]
    _counts: Saved[Counter[str]]
    _causes: Saved[Counter[str]]
    _examples: Saved[dict[str, str]]

    def __init__(self, lateness_s: float) -> None:
        self._lateness_s, self._consensus, self.seen = lateness_s, Consensus(lateness_s), Seen()
        self._waiting, self._doubted, self.tally = [], deque(), TagTally()
        self.late, self._early, self.lateness = [], {}, Lateness()
        self.overtaken: list[str] = []
        """The ids of the early audits for whose time the last record has brought readings."""
        self.ahead: list[Reading] = []
        """The last record's entries from a file, for a time that has not come."""
        self._placed_after_ts: float | None = None
        self._earliest_doubted_ts = -math.inf  # A lower bound, which saves looking at them all.
        self._counts, self._causes, self._examples = Counter(), Counter(), {}

    def take(
        self, record: Arrived | Imported, placed_after_ts: float | None = None
    ) -> list[Reading]:
        """The readings whose turn has come, in order of time. Entries may be of any age.

        Late readings after ``placed_after_ts`` have been used at their own time already.
        """
        self.late, self.ahead, self.overtaken = [], [], []
        self._placed_after_ts = placed_after_ts
        due = self.finish() if isinstance(record, Imported) else []
        items, is_entered, passed_ts, made_ts = record.items, False, -math.inf, math.inf
        if isinstance(record, Arrived):
            self._consensus.wait(record.listened_s)
            self._wall_ts, is_entered = record.wall_ts, record.is_entered
            items = record.entered() if is_entered else items
        elif record.entry:
            passed_ts, made_ts = self.ts, record.entry.made_ts or math.inf
        for item in items:
            if isinstance(item, Rejected):
                self._reject(item)
            elif item.signal in BOOKED:
                continue
            elif not (self.seen.add(item) or is_entered):
                self._counts["duplicate"] += 1
            elif isinstance(record, Imported):
                self._take_imported(item, passed_ts, made_ts, due)
            elif item.signal in ENTRIES:
                self._take_entry(item, due)
            else:
                self._take_live(item, due)
        if isinstance(record, Arrived) and self.is_waiting():
            if self._consensus.listened_s - self._heard_s >= self._consensus.tolerance_s:
                self._consensus.settle(record.wall_ts)
            self._review_doubted(due)
            self._release(due)
        return due

    def finish(self) -> list[Reading]:
        """Release all waiting readings, since no more will come."""
        due: list[Reading] = []
        if self._doubted:
            self._consensus.settle(self._wall_ts)
            self._review_doubted(due)
        self._hand_on(math.inf, due)
        return due

    def is_waiting(self) -> bool:
        """Whether the mere passing of time could change anything."""
        return bool(self._waiting or self._doubted)

    def ends(self, handed_on: Iterable[Reading]) -> list[Reading]:
        """Readings of ``None`` that end each value without an expiry, at the last known time."""
        accepted = [*handed_on, *(reading for _, _, reading in sorted(self._waiting))]
        doubted = [reading for _, _, reading in self._doubted]
        ends = []
        for readings in accepted, doubted:  # Apart, since the doubted may yet be rejected.
            last = {r[1:3]: r for r in sorted(readings, key=lambda r: r.ts)}
            ends += [
                r._replace(ts=round(max(r.ts, self.ts, self._consensus.ts) + 0.001, 3), value=None)
                for r in last.values()
                if r.hold_s == math.inf and r.value is not None
            ]
        return ends

    def count(self, heading: str, number: int = 1) -> None:
        self._counts[heading] += number

    def overrule(self, reading: Reading, rejected: Rejected) -> None:
        """Count a reading that was handed on as rejected after all."""
        self._counts["accepted"] -= 1
        self._reject(rejected._replace(tag=reading.counted_as))

    def counts(self) -> ReadingCounts:
        """Each reading under one heading, and the rejected by cause, with the latest of each."""
        causes, examples = self._causes + Counter({CLOCK_AHEAD: len(self._doubted)}), self._examples
        if self._doubted:
            examples = examples | {CLOCK_AHEAD: _ahead(self._doubted[-1][2]).detail}
        return {
            "accepted": self._counts["accepted"],
            "duplicate": self._counts["duplicate"],
            "late": self._counts["late"],
            "rejected": causes.total(),
            "causes": {
                cause: {"count": count, "example": examples[cause]}
                for cause, count in sorted(causes.items())
            },
        }

    def wrong_clocks(self) -> dict[str, float]:
        return self._consensus.wrong_clocks()

    def ahead_from_ts(self) -> float | None:
        """If readings from the future of all clocks were handed on: where that future begins."""
        limit_ts = self._wall_ts + FAR_S
        return limit_ts if -math.inf < self._consensus.ts <= limit_ts < self.ts else None

    def has_leapt_wrongly(self) -> bool:
        """Whether the plant's clocks have leapt into the future, and come back."""
        limit_ts = self.ahead_from_ts()
        return limit_ts is not None and self.lateness.is_skipped(self._consensus.ts, limit_ts)

    def _take_live(self, reading: Reading, due: list[Reading]) -> None:
        consensus = self._consensus
        consensus.hear(reading.source, reading.ts, self._wall_ts)
        self._heard_s = consensus.listened_s
        if consensus.ts < self._reached_ts and self.ts == -math.inf:
            self._start_again()
        self._arrivals += 1
        self._place(consensus.elapsed_s, self._arrivals, reading, due)
        if self._doubted:
            self._review_doubted(due)
        self._release(due)

    def _take_imported(
        self, reading: Reading, passed_ts: float, made_ts: float, due: list[Reading]
    ) -> None:
        if reading.ts <= passed_ts:
            self.late.append(reading)  # History is not late. The correction will count it.
            self._follow_again_from(reading.ts)
        elif reading.signal in ENTRIES:
            self._counts["accepted"] += 1
            can_wait = self.ts < reading.ts <= max(made_ts, self.ts) + EARLY_AUDIT_S
            (self.ahead if can_wait else due).append(reading)
        elif reading.ts < self.ts:
            self._take_late(reading, due)
        else:
            self._counts["accepted"] += 1
            self._move_to(reading.ts)
            due.append(reading)

    def _take_entry(self, entry: Reading, due: list[Reading]) -> None:
        if entry.signal in AT_THEIR_TIME and entry.ts < self.ts:
            self._send_back(entry)
            return
        self._counts["accepted"] += 1
        if entry.signal == "audit" and self.ts < entry.ts <= self._reached_ts + FAR_S:
            self._arrivals += 1  # It is about material that the tracker has yet to see.
            after_ts = math.nextafter(entry.ts, math.inf)  # So after the readings of its own stamp.
            heappush(self._waiting, (after_ts, self._arrivals, entry))
        else:
            self._hand_on_entry(entry, due)

    def _hand_on_entry(self, entry: Reading, due: list[Reading]) -> None:
        if entry.signal == "audit" and self.ts < entry.ts <= self.ts + EARLY_AUDIT_S:
            self._early[id_of(entry)] = entry.ts
        due.append(entry)

    def _take_late(self, reading: Reading, due: list[Reading]) -> None:
        """Until a correction places it, its value holds from now. Else a unit could stay down."""
        now_ts = self.ts + self._consensus.listened_s - self._reached_s  # If all clocks fall back.
        if not self.lateness.is_forwarded(reading, now_ts, self.seen.is_alone(reading)):
            self._count_late(reading)
        elif self._send_back(reading):
            return
        if not self.seen.is_superseded(reading, self.ts) and (held := as_of(reading, self.ts)):
            due.append(held)
            self.tally.add(held.counted_as, fate_of(held), -1)  # It is counted as late alone.

    def _send_back(self, reading: Reading) -> bool:
        """Ask for a reading to be put in its place. Returns whether it is there already."""
        self.late.append(reading)
        if not (is_placed := self._follow_again_from(reading.ts)):
            self._count_late(reading)
        return is_placed

    def _count_late(self, reading: Reading) -> None:
        self._counts["late"] += 1
        self.tally.add(reading.counted_as, "late")

    def _follow_again_from(self, ts: float) -> bool:
        """Ask for a correction from this time. Returns whether one already covers it."""
        if self._placed_after_ts is not None and ts > self._placed_after_ts:
            return True
        self.late_ts = min(self.late_ts, ts)
        return False

    def _place(self, since_s: float, number: int, reading: Reading, due: list[Reading]) -> None:
        if reading.ts < self.ts:
            self._take_late(reading, due)
        elif reading.ts > self._credible_ts():
            self._doubted.append((since_s, number, reading))
            self._earliest_doubted_ts = min(self._earliest_doubted_ts, reading.ts)
        else:
            self._counts["accepted"] += 1
            self._newest_ts = max(self._newest_ts, reading.ts)
            heappush(self._waiting, (reading.ts, number, reading))

    def _credible_ts(self) -> float:
        return max(self._consensus.ts, self._reached_ts, self.ts) + self._lateness_s + FAR_S

    def _review_doubted(self, due: list[Reading]) -> None:
        if self._earliest_doubted_ts <= self._credible_ts():
            doubted, self._doubted, self._earliest_doubted_ts = self._doubted, deque(), math.inf
            for each in doubted:
                self._place(*each, due)
        oldest_s = self._consensus.elapsed_s - _DOUBT_S - 2 * self._consensus.tolerance_s
        while self._doubted:
            since_s, _, reading = self._doubted[0]
            is_punctual = abs(reading.ts - self._wall_ts) <= FAR_S  # A backlog may yet get there.
            if (since_s >= oldest_s or is_punctual) and len(self._doubted) <= _MAX_DOUBTED:
                break
            self._reject(_ahead(self._doubted.popleft()[2]))

    def _start_again(self) -> None:
        """The first sources had wrong clocks, and none of their readings is handed on yet."""
        waiting, self._waiting = self._waiting, []
        self._reached_ts = self._newest_ts = -math.inf
        for _, number, reading in waiting:
            if reading.signal in ENTRIES:
                heappush(self._waiting, (min(reading.ts, self._consensus.ts), number, reading))
            else:
                self._counts["accepted"] -= 1
                self._place(self._consensus.elapsed_s, number, reading, [])

    def _release(self, due: list[Reading]) -> None:
        consensus = self._consensus
        reached_ts = min(consensus.ts, self._newest_ts)
        if reached_ts > self._reached_ts:
            self._reached_ts, self._reached_s = reached_ts, consensus.listened_s
        waited_s = consensus.listened_s - self._reached_s
        beyond_s = waited_s if waited_s >= self._lateness_s else 0.0
        until_ts = self._reached_ts + beyond_s
        if consensus.listened_s - self._heard_s >= self._lateness_s:
            until_ts = max(until_ts, consensus.ts)
        self._hand_on(until_ts - self._lateness_s, due)

    def _hand_on(self, until_ts: float, due: list[Reading]) -> None:
        waiting = self._waiting
        while waiting and waiting[0][0] <= until_ts:
            reading = heappop(waiting)[2]
            if reading.signal in ENTRIES:
                self._hand_on_entry(reading, due)
            else:
                self._move_to(reading.ts)
                due.append(reading)

    def _move_to(self, ts: float) -> None:
        if self._early and ts > self.ts:
            overtaken = [key for key, audit_ts in self._early.items() if ts <= audit_ts]
            self._early = {}
            if overtaken:
                self.overtaken += overtaken
                self._follow_again_from(self.ts)
        if ts > self.ts + FAR_S:
            self.lateness.leap(self.ts, ts)
        self.ts = ts

    def _reject(self, rejected: Rejected) -> None:
        self._causes[rejected.cause] += rejected.times
        self._examples[rejected.cause] = rejected.detail
        if rejected.tag:
            self.tally.add(rejected.tag, "rejected", rejected.times, rejected.cause)


def _ahead(reading: Reading) -> Rejected:
    place, stamp = f"{reading.source}/{reading.signal}", iso(reading.ts)
    detail = f"{place}: {stamp} is far ahead of the plant's time"
    return Rejected(CLOCK_AHEAD, detail, tag=reading.counted_as)
