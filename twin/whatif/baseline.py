"""What a what-if starts from: a period that was recorded, or the live state, looking ahead."""

import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from twin.core.errors import InputError
from twin.core.snapshot import Snapshot
from twin.engine.simulation import Simulation
from twin.estimation.estimator import Estimator
from twin.feeds.files.options import NO_OPTIONS, ReadOptions
from twin.feeds.times import option_period
from twin.model.plant import Plant
from twin.model.plantfile import load_plant, parse_plant
from twin.queries.periods import shifts
from twin.service.sources import accepted_readings, open_recording
from twin.stores.folder import DataFolder
from twin.stores.journal import Imported, Item
from twin.stores.sqlite import SqliteStore
from twin.tracking.intake.intake import Intake
from twin.tracking.lookahead import look_ahead
from twin.tracking.tracker import Tracker
from twin.whatif.change import Change, change_of
from twin.whatif.feed_profile import FeedProfile, setting_tph
from twin.whatif.period_data import MAX_HOURS, Loads, check_length, observed_loads
from twin.whatif.recorded_case import BaselineTrace
from twin.whatif.recorded_period import RecordedPeriod
from twin.whatif.scenario import Scenario
from twin.whatif.scenario_run import Outcome, ScenarioRun, pair_seed, step_s

_DAY_S = 86_400
_ITEMS_AT_ONCE = 5000
_NEEDED = ("line", "unit", "condition", "stop", "product", "bale", "bunker")


@dataclass(frozen=True)
class AheadCase:
    """The live state as it may be, with the luck that one pair of runs shares."""

    plant: Plant
    snapshot: Snapshot
    end: float
    set_tph: float

    def run(
        self, change: Change, marks: BaselineTrace | None = None
    ) -> tuple[Outcome, BaselineTrace]:
        supply = self.snapshot["supply"]
        rate_tph = supply.get("rate_tph", self.plant.feed.rate_tph)
        shares = supply.get("composition", self.plant.feed.composition)
        run = Simulation.resume(change.plant, self.snapshot)
        play = ScenarioRun(run, self.plant, change, FeedProfile(self.set_tph, shares))
        play.offer(rate_tph, shares)
        return play.until(self.end), BaselineTrace()


class AheadPeriod:
    """The hours to come, from where a followed line now stands."""

    def __init__(self, tracker: Tracker, hours: float, loads: Loads) -> None:
        if not 0.05 <= hours <= MAX_HOURS:
            raise InputError(f"look ahead from 0.05 to {MAX_HOURS} hours, not {hours:g}")
        if tracker.ts is None:
            raise InputError("no reading has arrived yet, so there is no state to start from")
        self._tracker, self.plant, self.loads = tracker, tracker.plant, loads
        self.start, self.end = tracker.ts, tracker.ts + 3600 * hours
        self.notes: list[str] = []

    def change(self, scenario: Scenario) -> Change:
        return change_of(scenario, self.plant, self.start, self.end, None)

    def case(self, seed: int, number: int) -> AheadCase:
        plant, tracker = self.plant, self._tracker
        run = look_ahead(tracker, pair_seed(seed, number), scatter=True, step_s=step_s(plant))
        set_tph = setting_tph(plant, tracker.follower.usual_kg_s * 3.6, over_s=2 * 3600)
        return AheadCase(plant, run.snapshot(), self.end, set_tph)


BasePeriod = RecordedPeriod | AheadPeriod


def open_base_period(
    plant: Plant | str | Path,
    recording: str | Path,
    start: str | None = None,
    end: str | None = None,
    ahead_h: float | None = None,
    options: ReadOptions = NO_OPTIONS,
) -> BasePeriod:
    """A period of a recording or a data folder, or with ``ahead_h`` the hours after it.

    Without ``start`` and ``end``, that is a whole recording, or a folder's last finished shift.
    """
    plant = plant if isinstance(plant, Plant) else load_plant(plant)
    if "://" not in str(recording) and Path(recording).is_dir():
        folder = DataFolder(recording)
        is_its_own = any(version.plant() == plant for version in reversed(folder.plants()))
        if is_its_own and ahead_h is not None and not (start or end):
            return folder_ahead(folder, ahead_h)
        if ahead_h is None:
            period = _period(folder, plant, start, end, options)
            if is_its_own:
                return folder_past(folder, *period)
            return followed(plant, accepted_readings(folder, *period))
    return followed(plant, open_recording(recording, plant, options, start, end), ahead_h)


def followed(plant: Plant, items: Iterable[Item], ahead_h: float | None = None) -> BasePeriod:
    """Follow readings, which are in order of time, as the live twin would have."""
    intake, tracker, items = Intake(plant), Tracker(plant), iter(items)
    first_ts = None
    with tempfile.TemporaryDirectory() as scratch, SqliteStore(Path(scratch) / "series") as series:
        while True:
            part = list(islice(items, _ITEMS_AT_ONCE))
            for reading in intake.take(Imported(part)) if part else intake.finish():
                tracker.take(reading)
                first_ts = tracker.ts if first_ts is None else first_ts
            series.write(point for point in tracker.drain() if point.measurement in _NEEDED)
            if first_ts is not None and tracker.ts is not None and ahead_h is None:
                check_length(tracker.ts - first_ts)
            if not part:
                break
        if first_ts is None or tracker.ts is None:
            raise InputError("the recording has no usable reading in that period")
        if ahead_h is not None:
            loads = observed_loads(plant, series, tracker.ts - _DAY_S, tracker.ts)
            return AheadPeriod(tracker, ahead_h, loads)
        return RecordedPeriod(plant, series, first_ts, tracker.ts, tracker.estimator)


def folder_past(folder: DataFolder, start: float, end: float) -> RecordedPeriod:
    """A period as the twin followed it, under the plant file of that time."""
    check_length(end - start)
    versions = folder.plants()
    then = [v for v in versions if v.since_ts is None or v.since_ts <= (start + end) / 2]
    plant = (then[-1] if then else versions[0]).plant()
    snapshot = folder.latest_snapshot()
    estimator = Estimator(plant, snapshot["tracker"]["estimator"] if snapshot else None)
    past = RecordedPeriod(plant, folder.series(), start, end, estimator)
    if any(past.start < (version.since_ts or 0) < past.end for version in versions[1:]):
        past.notes.append("The plant file was edited in this period; the runs use one version.")
    return past


def folder_ahead(folder: DataFolder, hours: float) -> AheadPeriod:
    if not (snapshot := folder.latest_snapshot()):
        raise InputError(f"{folder.path}: the twin has saved no state yet; try again in a minute")
    tracker = Tracker(parse_plant(snapshot["plant"]), snapshot["tracker"])
    ts = tracker.ts or 0.0
    return AheadPeriod(
        tracker, hours, observed_loads(tracker.plant, folder.series(), ts - _DAY_S, ts)
    )


def _period(
    folder: DataFolder, plant: Plant, start: str | None, end: str | None, options: ReadOptions
) -> tuple[float, float]:
    start_ts, end_ts = option_period(start, end, options.zone(plant.zone))
    if not (span := folder.series().span("line")):
        raise InputError(f"{folder.path}: no reading has arrived yet")
    first_ts, newest_ts = span[0], span[1] + 60
    if start or end:
        period = max(start_ts or first_ts, first_ts), min(end_ts or newest_ts, newest_ts)
        if period[0] >= period[1]:
            raise InputError("the data folder has nothing from --from to --to")
        return period
    recent = shifts(plant, max(first_ts, newest_ts - 8 * _DAY_S), newest_ts)
    finished = [shift for shift in recent if shift.end <= newest_ts]
    return (finished[-1].start, finished[-1].end) if finished else (first_ts, newest_ts)
