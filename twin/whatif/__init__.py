"""What-if: run a recorded period again, or look ahead, with something changed."""

from collections.abc import Callable
from typing import Any

from twin.whatif import summary, tuning
from twin.whatif.baseline import BasePeriod, open_base_period
from twin.whatif.change import check_settings
from twin.whatif.pool import Pool
from twin.whatif.scenario import Scenario, load_scenario
from twin.whatif.study import RUNS, Pairs, check_runs

__all__ = ["Scenario", "load_scenario", "open_base_period", "what_if"]

_TRIAL_RUNS = 6


def what_if(
    base: BasePeriod,
    scenario: Scenario,
    runs: int = RUNS,
    seed: int = 0,
    pool: Pool | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> dict[str, Any]:
    """What ``twin whatif --json`` prints. ``progress`` is told the runs done, and of how many.

    A sweep or a search tries each point on a third of the runs. Its best point is then compared
    with the baseline on ``runs`` fresh pairs, so that a lucky winner does not flatter itself.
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

    rows, chosen = [], {}
    if tries:
        first = runs + runs % 2
        trials = Pairs(base, seed, range(first, first + trial_runs), pool, tick)
        rows = list(
            tuning.tried(trials, scenario, points) if points else tuning.search(trials, scenario)
        )
        chosen, done = tuning.best(scenario, rows)["settings"], total - 2 * runs
        change = base.change(scenario.at(chosen))
    pairs = Pairs(base, seed, range(runs), pool, tick)
    [(_, variants)] = pairs.variants([change])
    result = pairs.comparison(scenario.at(chosen), change, variants)
    if tries:
        result["tuning"] = {
            "kind": "sweep" if points else "search",
            "runs": trial_runs,
            "points": rows,
            "best": chosen,
            "keeps_grade": tuning.keeps_grade(scenario, result["differences"]),
        }
        result["warnings"] += summary.at_the_edge(scenario, chosen)
    return result | {"answer": summary.answer(base.plant, result)}
