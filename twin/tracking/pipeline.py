"""The one way from readings to figures: live, in replay, for a what-if and in training."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Self

import tomlkit

from twin.core.readings import EVENTS, Reading, Rejected
from twin.core.results import ReadingCounts, ReplayResults, TagCounts
from twin.core.series import Point
from twin.core.snapshot import Saved, Snapshot, Stateful
from twin.core.status import Forecast, Health, LiveState, Status
from twin.model.effects import idle_tags
from twin.model.plant import Plant
from twin.model.plantfile import parse_plant, plant_tables
from twin.model.renaming import Renames, check_succession
from twin.stores.journal import Arrived, Imported, Item, PlantChanged, Record
from twin.stores.renamed import renamed_point
from twin.tracking.holding import HELD, held
from twin.tracking.intake.intake import Intake
from twin.tracking.intake.merging import LateReadings
from twin.tracking.intake.tag_counts import fate_of, mostly_lost
from twin.tracking.migrations import FORMAT, migrated
from twin.tracking.renaming import with_ids
from twin.tracking.tracker import Tracker
from twin.tracking.twin_state import TwinState

ITEMS_PER_RECORD = 5000


class Pipeline(Stateful):
    """The intake and then the tracker. The same records always give the same state."""

    intake: Saved[Intake]
    _tracker: Saved[Tracker]

    def __init__(self, plant: Plant | str) -> None:
        """``plant`` may be the text of its file, which snapshots then hold as it is."""
        self._text = plant if isinstance(plant, str) else None
        self.plant = parse_plant(plant) if isinstance(plant, str) else plant
        self.intake, self._tracker = Intake(self.plant), Tracker(self.plant)
        self._idle_tags = list(idle_tags(self.plant))
        self._held: list[Point] = []
        self._to_first = Renames.to_first(self.plant)

    @classmethod
    def resume(cls, snapshot: Snapshot | None, plant: Plant | str | None = None) -> Self:
        """Go on from a snapshot of any format, under ``plant`` or else under its own plant file."""
        saved = migrated(snapshot) if snapshot else {}
        parts = {key: part for key, part in saved.items() if key not in ("format", "plant", "ts")}
        return cls(plant or saved["plant"]).restored(parts if saved else None)

    def snapshot(self) -> Snapshot:
        return {"format": FORMAT, "plant": self.plant_text, "ts": self.ts} | super().snapshot()

    @property
    def plant_text(self) -> str:
        return self._text or tomlkit.dumps(plant_tables(self.plant))

    @property
    def state(self) -> TwinState:
        """To read. It is another one after a change of plant."""
        return self._tracker.state

    @property
    def ts(self) -> float | None:
        """The time of the newest reading."""
        return self.state.ts

    # In

    def apply(self, record: Record) -> None:
        deque(self.steps(record), maxlen=0)

    def steps(self, record: Record | None, late: LateReadings | None = None) -> Iterator[float]:
        """Apply a record, and pause before each time stamp, where a snapshot can be taken.

        Without a record, go on from such a pause.
        """
        if isinstance(record, PlantChanged):
            if record.text != self.plant_text:
                self.change_plant(record.text)
            return
        if record:
            self.intake.take(record, late)
        while (ts := self.intake.merger.next_ts(late)) is not None:
            yield ts
            self._track(self.intake.pop(ts, late))
        if isinstance(record, Arrived) and record.silent_s:
            self._tracker.alarms.fall_silent(record.silent_s, record.wall_ts)

    def change_plant(self, plant: Plant | str) -> None:
        """Drain the points first. A plant that is refused changes nothing."""
        earlier, edited = self, Pipeline(plant)
        check_succession(self.plant, edited.plant)
        if renames := Renames.between(self.plant, edited.plant):
            saved = Stateful.snapshot(with_ids(self, renames))
            earlier = Pipeline(renames.plant(self.plant)).restored(saved)
        edited.restored(Stateful.snapshot(earlier)).state.succeed(earlier.state)
        self.become(edited)

    def become(self, other: "Pipeline") -> None:
        """Take another's state, so that all who hold this pipeline go on with that."""
        vars(self).update(vars(other))

    def finish(self) -> None:
        """Stop waiting for stragglers."""
        self._track(self.intake.finish())
        with self.state.faults.guard("the tracker", self.ts or 0.0):
            self._tracker.finish()

    def follow(self, records: Iterable[Record]) -> Iterator[list[Point]]:
        """Apply each record and then finish, giving the points of each step."""
        for record in records:
            self.apply(record)
            yield self.drain()
        self.finish()
        yield self.drain()

    def _track(self, readings: list[Reading]) -> None:
        order = self.intake.order
        for sent in readings:
            if not (reading := self.intake.usable(sent)):
                continue
            try:
                if sent.signal in EVENTS and self._holds(reading):
                    continue
                self._tracker.take(reading)
                if not sent.entry:
                    order.tally.add(sent.counted_as, fate_of(sent))
            except Exception as error:
                self.state.faults.note("the tracker", self.ts or reading.ts, error)
                detail = f"{reading.source}/{reading.signal}: {error!r:.200}"
                order.overrule(sent, Rejected("fault in the twin", detail))

    def _holds(self, reading: Reading) -> bool:
        """An audit from a file may lie in a gap of the readings, near either end of it."""
        ends = [ts for ts in (self.ts, self.intake.merger.ts) if ts and math.isfinite(ts)]
        now_ts = min((ts for ts in ends if ts >= reading.ts), default=max(ends, default=None))
        if point := held(self.state, reading, now_ts):
            self._held.append(point)
            detail = f"{reading.source}/{reading.signal}, id {point.source}: {point.fields['why']}"
            self.intake.order.overrule(reading, Rejected(HELD, detail))
        return bool(point)

    # Out

    def drain(self) -> list[Point]:
        """The points that are new or revised since the last call, under each thing's first id."""
        points, self._held = self._held + self._tracker.drain(), []
        return [renamed_point(p, self._to_first) for p in points] if self._to_first else points

    def now(self) -> LiveState | None:
        return self._tracker.now()

    def counts(self) -> ReadingCounts:
        return self.intake.order.counts()

    def tags(self) -> dict[str, TagCounts]:
        return self.intake.order.tally.by_tag(self.plant)

    def warnings(self) -> list[str]:
        """What may make the figures wrong, as sentences."""
        state, warnings = self.state, [*self._idle_tags, *self.intake.warnings()]
        warnings += mostly_lost(self.tags()).values()
        warnings += state.presses.warnings(state.ts or 0.0)
        if len(unweighed := state.unweighed()) < len(self.plant.infeeds):
            never = "has sent no rate_tph or total_t, so its feed is not counted"
            warnings += [
                f"{name} {never}" for name in unweighed if state.line.plant.infeeds[name].rate_tph
            ]
        elif any(map(_needs_feed, self.intake.latest())):
            warnings.append("no infeed has sent rate_tph or total_t, so no tonnes are booked")
            return warnings
        for product in state.bunkers.overweighed():
            wrong = f"the bales of {product} weigh far more than was made"
            is_counted = state.bunkers.accounts[product].counted_kg
            question = (
                "are its recipe and its bale_kg right" if is_counted else "is each weight sent once"
            )
            warnings.append(f"{wrong}; {question}?")
        for source, basis in state.estimator.assumed_bases().items():
            taken = f"look like shares of {basis}, and are taken so"
            taken = "may be of mass or of area" if basis == "unclear" else taken
            warnings.append(f"the shares of {source} {taken}; give its tag a basis")
        return warnings

    def results(self) -> ReplayResults:
        """What ``twin replay --json`` prints."""
        counts, tags, warnings = self.counts(), self.tags(), self.warnings()
        return {**self.state.results(), "readings": counts, "tags": tags, "warnings": warnings}

    def status(self, health: Health | None = None, forecast: Forecast | None = None) -> Status:
        name, now = self.plant.name, self.now()
        status: Status = {**self.results(), "plant": name, "newest_ts": self.ts, "now": now}
        if health:
            status["health"] = health
        if forecast:
            status["forecast"] = forecast
        return status


def _needs_feed(reading: Reading) -> bool:
    return reading.signal in ("rate_tph", "total_t", "composition", "bale_kg", "bale_count")


def in_records(items: Iterable[Item], plant: Plant | None = None) -> Iterator[Imported]:
    """The items of a recording, which are in order of time.

    The readings of one stamp stay together. With a ``plant``, a record ends with each shift.
    """
    part: list[Item] = []
    last_ts = end_ts = -math.inf
    for item in items:
        ts = item.ts if isinstance(item, Reading) else math.nan
        is_full = len(part) >= ITEMS_PER_RECORD * (2 if ts == last_ts else 1)
        if is_full or (plant and ts >= end_ts > -math.inf):
            yield Imported(part)
            part = []
        if plant and ts >= end_ts:
            end_ts = plant.calendar.shift_at(plant.zone, ts).end
        part.append(item)
        last_ts = ts
    if part:
        yield Imported(part)
