"""The one way from the journal's records to figures, live and in replay."""

import logging
from typing import Any

from twin.core.errors import InputError
from twin.core.readings import Reading, Rejected
from twin.core.snapshot import Snapshot
from twin.model.plantfile import parse_plant
from twin.stores.journal import Arrived, PlantChanged, Record
from twin.tracking.intake.intake import Intake
from twin.tracking.tracker import Tracker

log = logging.getLogger(__name__)

FORMAT = 1
FAULT = "fault in the twin"


class Pipeline:
    """Clock, totalisers and tracker. The same records always give the same state."""

    def __init__(self, plant_text: str, snapshot: Snapshot | None = None) -> None:
        if snapshot and snapshot["format"] > FORMAT:
            raise InputError(
                f"the snapshot's format {snapshot['format']} is newer than this twin's {FORMAT}; "
                "upgrade mrf-twin"
            )
        self._has_logged_fault = False
        self._build(plant_text, snapshot or {})

    def apply(self, record: Record) -> None:
        if not isinstance(record, PlantChanged):
            self._track(self.intake.take(record))
            if isinstance(record, Arrived) and record.silent_s:
                self.tracker.alarms.fall_silent(record.silent_s, record.wall_ts)
        elif record.text != self.plant_text:
            self._build(record.text, self.snapshot())

    def finish(self) -> None:
        """Stop waiting for stragglers."""
        self._track(self.intake.finish())

    def results(self) -> dict[str, Any]:
        """What ``twin replay --json`` prints."""
        return {**self.tracker.results(), "readings": self.intake.clock.counts()}

    def snapshot(self) -> Snapshot:
        return {
            "format": FORMAT,
            "plant": self.plant_text,
            "ts": self.tracker.ts,
            "intake": self.intake.snapshot(),
            "tracker": self.tracker.snapshot(),
        }

    def _build(self, plant_text: str, saved: Snapshot) -> None:
        plant = parse_plant(plant_text)
        self.tracker = Tracker(plant, saved.get("tracker"))
        self.intake = Intake(plant, saved.get("intake"))
        self.plant, self.plant_text = plant, plant_text

    def _track(self, readings: list[Reading]) -> None:
        for reading in readings:
            try:
                self.tracker.take(reading)
            except Exception as error:  # It is in the journal, and would end every restart too.
                if not self._has_logged_fault:
                    log.exception("cannot use %r", reading)
                    self._has_logged_fault = True
                place = f"{reading.source}/{reading.signal}"
                self.intake.clock.overrule(Rejected(FAULT, f"{place}: {error!r:.200}"))
