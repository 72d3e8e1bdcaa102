"""Keep the advice up to date beside the live loop, and work it out for recordings."""

import math
from collections import deque
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from twin.advice.advise import advise, best_for_shift
from twin.advice.outcomes import due_h, outcomes
from twin.core.advice import AdviceResults
from twin.core.entries import Entry
from twin.core.errors import InputError
from twin.core.snapshot import Snapshot
from twin.core.status import Status
from twin.model.plant import Plant
from twin.service.background import Background
from twin.service.hindsight import Hindsight
from twin.stores.entry_list import EntryList
from twin.stores.folder import DataFolder
from twin.stores.journal import Item
from twin.tracking.pipeline import Pipeline, in_records
from twin.tracking.twin_state import TwinState

_EVERY_S = 300.0
_QUIET_S = 1800.0  # Advice that has lapsed does not come back sooner.
_TRIAL_S = 3600.0  # A trial is on show for at least so long.
_NEW_RATE = 0.1
_ENDED_S = 120.0  # A recording that stops so long before the end of a shift holds all of it.


class Adviser(Background):
    """Advice is renewed every five minutes, and at once after a change that bears on it."""

    def __init__(self) -> None:
        super().__init__("advice")
        self._latest: AdviceResults | None = None
        self._ts, self._trial_ts, self._rate_tph = -math.inf, -math.inf, 0.0
        self._situation: object = None
        self._quiet_until: dict[str, float] = {}
        self.outcomes: deque[Entry] = deque()
        """To be taken out, and written to the journal."""

    def latest(self, state: TwinState) -> AdviceResults | None:
        """The newest advice, less what has been answered since. Begins the next if it is due."""
        if (ts := state.ts) is None:
            return None
        decisions, rate_tph = state.decisions.latest, float(state.set_rates_tph().sum())
        situation = (
            id(state),
            state.line.plant.units,
            [(found["kind"], found["source"]) for found in state.estimator.findings()],
            state.audit_keys[-1:],
            [(each.id, due_h(each), each.cleaned[:]) for each in decisions],
            [name for name in state.downtime.stops if name in state.plant.balers],
        )
        has_changed = situation != self._situation
        has_changed |= abs(rate_tph - self._rate_tph) > _NEW_RATE * self._rate_tph
        if (has_changed or ts >= self._ts + _EVERY_S) and not self.is_busy:
            self._ts, self._situation, self._rate_tph = ts, situation, rate_tph
            self.start(state.plant, state.snapshot(), self.renew)
        if not (latest := self._latest) or self.has_failed:
            return None
        answered = {key for each in decisions if each.ts >= latest["ts"] for key in each.about}
        return latest | {
            "advice": [a for a in latest["advice"] if not answered & a["about"].keys()]
        }

    def renew(self, state: TwinState) -> AdviceResults:
        before, ts = self._latest, state.ts or 0.0
        standing = before["advice"] if before else []
        quiet = [key for key, until in self._quiet_until.items() if ts < until]
        new = advise(state, standing, quiet, self.throttle)
        kept = {key for advice in new["advice"] for key in advice["about"]}
        for key in {key for advice in standing for key in advice["about"]} - kept:
            self._quiet_until[key] = ts + _QUIET_S
        if before and before["trial"] and not new["advice"] and ts < self._trial_ts + _TRIAL_S:
            new["trial"] = before["trial"]
        else:
            self._trial_ts = ts
        self._latest = new
        self.outcomes.extend(list(outcomes(state, self.throttle)))
        return new


class _OfFolder(Background):
    """For a folder on which no twin runs."""

    def __init__(self, folder: DataFolder) -> None:
        super().__init__("advice")
        self.results: AdviceResults | None = None
        if snapshot := folder.latest_snapshot():
            state = Pipeline.resume(snapshot).state
            self.start(state.plant, state.snapshot(), self._advise)

    def _advise(self, state: TwinState) -> None:
        self.results = advise(state)


def standing_advice(folder: DataFolder | None, status: Status) -> AdviceResults | None:
    """The running twin's. Without one, it is worked out here, and is ``None`` until then."""
    if "advice" in status or not folder or status["health"]["running"]:
        return status.get("advice")
    return _of_folder(folder.path, status["health"]["updated_ts"]).results


@lru_cache(maxsize=1)
def _of_folder(path: Path, _updated_ts: float) -> _OfFolder:
    return _OfFolder(DataFolder(path))


def advice_for_recording(plant: Plant, items: Iterable[Item]) -> AdviceResults:
    """What ``twin advise --json`` prints, for readings that are in order of time."""
    pipeline, calendar = Pipeline(plant), plant.calendar
    ended: tuple[Snapshot, float, float] | None = None
    shift = None
    for record in in_records(items, plant):
        for ts in pipeline.steps(record):
            if shift and ts >= shift.end and pipeline.ts is not None:
                ended = pipeline.state.snapshot(), shift.start, shift.end
            if not shift or ts >= shift.end:
                shift = calendar.shift_at(plant.zone, ts)
        pipeline.drain()
    pipeline.finish()
    if pipeline.ts is None:
        raise InputError("the recording has no usable reading in that period")
    if shift and pipeline.ts >= shift.end - _ENDED_S:
        ended = pipeline.state.snapshot(), shift.start, shift.end
    best = ended and best_for_shift(TwinState(plant).restored(ended[0]), *ended[1:])
    return _with_warnings(pipeline) | {"shift": best}


def advice_for_folder(folder: DataFolder, shift: tuple[float, float] | None) -> AdviceResults:
    """The same for a data folder, with all that the twin has learnt there."""
    now = Hindsight.of_first(
        folder, folder.checkpoints(folder.swaps()), EntryList(folder), math.inf
    )
    results = _with_warnings(now.follow())
    if not shift:
        return results | {"shift": None}
    then = Hindsight.before(folder, shift[1], until_ts=shift[1]).follow(shift[1])
    return results | {"shift": best_for_shift(then.state, *shift)}


def _with_warnings(pipeline: Pipeline) -> AdviceResults:
    results = advise(pipeline.state)
    return results | {"notes": [*results["notes"], *pipeline.warnings()]}
