"""Run baseline and variant in pairs, which share their random numbers."""

from collections.abc import Callable, Iterable, Iterator
from itertools import tee

from twin.core.readings import FEED
from twin.core.results import RunResults
from twin.engine.line import Line
from twin.model.plant import Plant
from twin.model.plantfile import load_plant
from twin.whatif.ahead_period import AheadCase
from twin.whatif.baseline import BasePeriod
from twin.whatif.change import Change
from twin.whatif.pool import Pool
from twin.whatif.recorded_period import RecordedCase
from twin.whatif.scenario import Scenario
from twin.whatif.scenario_run import BaselineTrace, Outcome

_BEYOND = 0.02  # A load counts as not observed once it is this far outside those that were.

Task = tuple[RecordedCase | AheadCase, Change, BaselineTrace | None]


def load_engine() -> None:
    """For a worker that has nothing to do yet: the first step loads the compiled code."""
    Line(load_plant("bottle-plant")).advance(0)


def _run(task: Task) -> tuple[Outcome, BaselineTrace]:
    case, change, trace = task
    return case.run(change, trace)


class Pairs:
    """Baselines that are run once, for any number of variants. ``tick`` is told of each run."""

    def __init__(
        self, base: BasePeriod, seed: int, numbers: range, pool: Pool, tick: Callable[[], object]
    ) -> None:
        self.base, self._pool, self._tick = base, pool, tick
        self._cases = [base.case(seed, number) for number in numbers]
        unchanged = base.change(Scenario())
        done = list(self._map((case, unchanged, None) for case in self._cases))
        self.baselines = [outcome for outcome, _ in done]
        self._traces = [trace for _, trace in done]

    def variants(self, changes: Iterable[Change]) -> Iterator[tuple[Change, list[Outcome]]]:
        ahead, behind = tee(changes)
        pairs = list(zip(self._cases, self._traces, strict=True))
        done = self._map((case, change, trace) for change in ahead for case, trace in pairs)
        for change in behind:
            yield change, [next(done)[0] for _ in pairs]

    def _map(self, tasks: Iterable[Task]) -> Iterator[tuple[Outcome, BaselineTrace]]:
        return self._pool.map(_run, tasks, lambda _: self._tick())


def outside_loads(
    base: BasePeriod, plant: Plant, baseline: RunResults, variant: RunResults
) -> Iterator[str]:
    """Where the variant runs at loads that the record does not hold, the model is on its own."""

    def load_tph(results: RunResults, name: str) -> float:
        feeding_h = results["scheduled_h"] * (results["line_availability"] or 0.0)
        passed_t = results["feed_t"] if name == FEED else results["units"][name]["passed_t"]
        return passed_t / feeding_h if feeding_h else 0.0

    outside = {}
    for name, (least, most) in base.loads.items():
        if name == FEED or name in variant["units"]:
            tph, usual_tph = load_tph(variant, name), load_tph(baseline, name)
            low, high = min(least, usual_tph) * (1 - _BEYOND), max(most, usual_tph) * (1 + _BEYOND)
            if not low <= tph <= high:
                outside[name] = (
                    f"{tph:.1f} t/h, and {least:.1f} t/h to {most:.1f} t/h were observed"
                )
    for name in [FEED] if FEED in outside else list(outside)[:3]:
        who = "the line" if name == FEED else plant.label(name)
        yield f"Outside the observed loads: {who} takes {outside[name]}."
