"""Run baseline and variant in pairs, and compare them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import tee

from twin.core.errors import InputError
from twin.core.readings import FEED
from twin.model.plant import Plant
from twin.whatif import comparison
from twin.whatif.baseline import AheadCase, BasePeriod
from twin.whatif.change import Change
from twin.whatif.comparison import Json
from twin.whatif.pool import Pool
from twin.whatif.recorded_case import BaselineTrace, RecordedCase
from twin.whatif.recorded_period import RecordedPeriod
from twin.whatif.scenario import Scenario
from twin.whatif.scenario_run import Outcome, sample_times

FORMAT = 1
RUNS, MAX_RUNS = 20, 1000

_BEYOND = 0.02  # A load counts as not observed once it is this far outside those that were.

Task = tuple[RecordedCase | AheadCase, Change, BaselineTrace | None]


def _run(task: Task) -> tuple[Outcome, BaselineTrace]:
    case, change, marks = task
    return case.run(change, marks)


def check_runs(runs: int) -> None:
    if not 2 <= runs <= MAX_RUNS:
        raise InputError(f"runs must be from 2 to {MAX_RUNS}, not {runs}")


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
        self._marks = [marks for _, marks in done]

    def variants(self, changes: Iterable[Change]) -> Iterator[tuple[Change, list[Outcome]]]:
        ahead, behind = tee(changes)
        pairs = list(zip(self._cases, self._marks, strict=True))
        done = self._map((case, change, marks) for change in ahead for case, marks in pairs)
        for change in behind:
            yield change, [next(done)[0] for _ in pairs]

    def _map(self, tasks: Iterable[Task]) -> Iterator[tuple[Outcome, BaselineTrace]]:
        return self._pool.map(_run, tasks, lambda _: self._tick())

    def comparison(self, scenario: Scenario, change: Change, variants: Sequence[Outcome]) -> Json:
        """What ``twin whatif --json`` prints."""
        base, was, plant = self.base, self.base.plant, change.plant
        baseline = comparison.mean_results(was, self.baselines)
        variant = comparison.mean_results(plant, variants)
        times = [base.start, *sample_times(base.start, base.end)]
        match = None
        if isinstance(base, RecordedPeriod):
            match = comparison.match(base.shift.recorded, baseline)
            match["margin"] = comparison.margins(base.shift.recorded, self.baselines)
        warnings = [*base.notes, *outside_loads(base, plant, baseline, variant)]
        if scenario.remove_stops and not change.removed:
            warnings.append("No such stop was recorded, so none was removed.")
        if match and not match["is_good"]:
            warnings.append(
                f"The baseline misses the record by up to {100 * match['worst']:.1f} %. "
                "Check the plant file's capacities and calendar before you trust the differences."
            )
        return {
            "format": FORMAT,
            "title": scenario.title,
            "changes": list(scenario.describe(plant)),
            "start": base.start,
            "end": base.end,
            "runs": len(variants),
            "currency": was.currency,
            "objective": scenario.objective,
            "baseline": baseline,
            "variant": variant,
            "differences": comparison.differences(was, plant, self.baselines, variants),
            "match": match,
            "warnings": warnings,
            "course": {
                "ts": times[1:],
                "baseline": comparison.course(was, times, self.baselines),
                "variant": comparison.course(plant, times, variants),
            },
        }


def outside_loads(base: BasePeriod, plant: Plant, baseline: Json, variant: Json) -> Iterator[str]:
    """Where the variant runs at loads that the record does not hold, the model is on its own."""

    def load_tph(results: Json, name: str) -> float:
        feeding_h = results["scheduled_h"] * (results["line_availability"] or 0.0)
        passed_t = results["feed_t"] if name == FEED else results["units"][name]["passed_t"]
        return passed_t / feeding_h if feeding_h else 0.0

    outside = {}
    for name, (least, most) in base.loads.items():
        if name == FEED or name in variant["units"]:
            tph, usual_tph = load_tph(variant, name), load_tph(baseline, name)
            low, high = min(least, usual_tph) * (1 - _BEYOND), max(most, usual_tph) * (1 + _BEYOND)
            if not low <= tph <= high:
                outside[name] = f"{tph:.1f} t/h, and {least:.1f} to {most:.1f} were observed"
    for name in [FEED] if FEED in outside else list(outside)[:3]:
        who = "the line" if name == FEED else plant.label(name)
        yield f"Outside the observed loads: {who} takes {outside[name]}."
