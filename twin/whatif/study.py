"""A whole what-if study: check it, run it, and build its result."""

from collections.abc import Callable, Sequence

from twin.core.comparison import ComparisonResults, TuningPoint
from twin.core.errors import InputError
from twin.whatif import comparison, explanations, summary, tuning
from twin.whatif.baseline import BasePeriod
from twin.whatif.change import Change, check_settings
from twin.whatif.pairs import Pairs, outside_loads
from twin.whatif.pool import Pool
from twin.whatif.recorded_period import RecordedPeriod
from twin.whatif.scenario import Scenario
from twin.whatif.scenario_run import Outcome, sample_times

FORMAT = 1
RUNS, MAX_RUNS = 20, 1000
_TRIAL_RUNS = 6


def check_runs(runs: int) -> None:
    if not 2 <= runs <= MAX_RUNS:
        raise InputError(f"runs must be from 2 to {MAX_RUNS}, not {runs}")


def what_if(
    base: BasePeriod,
    scenario: Scenario,
    runs: int = RUNS,
    seed: int = 0,
    pool: Pool | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> ComparisonResults:
    """What ``twin whatif --json`` prints. ``progress`` is told the runs done, and of how many.

    A sweep or a search tries each point on a third of the runs. Its best point is then compared
    with the baseline on ``runs`` fresh pairs, so that a point that won by chance is found out.
    """
    check_runs(runs)
    check_settings(scenario, base.plant)
    change = base.change(scenario)  # A mistake shows before any run.
    pool = pool or Pool(workers=1)
    points = tuning.sweep_points(scenario) if scenario.sweep else []
    tries = tuning.ROUNDS * tuning.points_a_round(scenario) if scenario.search else len(points)
    trial_runs = min(runs, max(_TRIAL_RUNS, runs // 6 * 2)) if tries else 0
    done, total = 0, 2 * runs + (tries + 1) * trial_runs

    def tick() -> None:
        nonlocal done
        done += 1
        if progress:
            progress(done, total)

    rows: list[TuningPoint] = []
    chosen: dict[str, float] = {}
    if tries:
        first = runs + runs % 2
        trials = Pairs(base, seed, range(first, first + trial_runs), pool, tick)
        rows = tuning.tried(trials, scenario, points) if points else tuning.search(trials, scenario)
        chosen, done = tuning.best(scenario, rows)["settings"], total - 2 * runs
        change = base.change(scenario.at(chosen))
    pairs = Pairs(base, seed, range(runs), pool, tick)
    [(_, variants)] = pairs.variants([change])
    result = _compared(pairs, scenario.at(chosen), change, variants)
    if tries:
        result["tuning"] = {
            "kind": "sweep" if points else "search",
            "runs": trial_runs,
            "points": rows,
            "best": chosen,
            "keeps_grade": tuning.keeps_grade(scenario, result["differences"]),
        }
        result["warnings"] += summary.at_the_edge(base.plant, scenario, chosen)
    result["answer"] = summary.answer(base.plant, result)
    return result


def _compared(
    pairs: Pairs, scenario: Scenario, change: Change, variants: Sequence[Outcome]
) -> ComparisonResults:
    base, was, plant = pairs.base, pairs.base.plant, change.plant
    baseline = comparison.mean_results(was, pairs.baselines)
    variant = comparison.mean_results(plant, variants)
    times = [base.start, *sample_times(base.start, base.end)]
    match = None
    if isinstance(base, RecordedPeriod):
        match = comparison.match(was, base.data.recorded, base.undrawn, pairs.baselines)
    warnings = [*base.notes, *outside_loads(base, plant, baseline, variant)]
    if not baseline["feed_t"]:
        warnings.append("The line has no feed in these hours. Look further ahead, to a shift.")
    if scenario.remove_stops and not change.removed:
        warnings.append("No such stop was recorded, so none was removed.")
    if match and not match["is_good"]:
        warnings.append(
            f"The baseline differs from the record by up to {100 * match['worst']:.1f} %. "
            "Check the plant file's capacities and calendar before you trust the differences."
        )
    result: ComparisonResults = {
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
        "differences": comparison.differences(was, plant, pairs.baselines, variants),
        "match": match,
        "warnings": warnings,
        "notes": [],
        "trial": None,
        "payback": None,
        "course": {
            "ts": times[1:],
            "baseline": comparison.course(was, times, pairs.baselines),
            "variant": comparison.course(plant, times, variants),
        },
        "answer": "",
    }
    doubts, result["trial"] = explanations.of_the_record(base, plant, result)
    result["notes"] += explanations.of_waste(result, variants)
    if isinstance(base, RecordedPeriod):
        result["notes"] += explanations.of_removed_stops(base.data, change, result)
    if scenario.suppliers:
        result["notes"].append(
            "The working hours stay the same, so the feed rate changes with the amount of waste."
        )
    if payback := explanations.payback(base, plant, result):
        result["payback"] = payback
        result["notes"].append(explanations.of_payback(payback, base))
    result["notes"] += doubts
    return result
