"""Robustness tests of the best layouts: other coefficients and prices, then stops and clogs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np
from scipy.special import stdtrit

from twin.accounts.usage import usage_of_run
from twin.core.errors import InputError
from twin.core.results import RunResults
from twin.model.plant import Plant
from twin.model.spec import Array, Ints
from twin.planning.layouts import money
from twin.planning.layouts.batch import Feasibility, layouts_at_once
from twin.planning.layouts.evaluator import Perturbation, Scores
from twin.planning.layouts.export import Candidate, built
from twin.planning.layouts.figures import LayoutOutput
from twin.planning.layouts.money import YearlyAccounts
from twin.planning.layouts.search import losses
from twin.planning.layouts.study import Study
from twin.whatif.pool import Pool

Progress = Callable[[int], object] | None


@dataclass(frozen=True)
class RobustnessTrial:
    """The leaders over the same draws, or over runs with the same seeds."""

    values: Array
    """``[leader, case, figure]``."""
    within: Array
    """``[leader, case]``: 1 where all limits hold."""
    losses: Array
    """``[leader, case]``, of the first objective."""
    availability: Sequence[float] = ()
    """Of each leader's line, in runs."""

    @property
    def ahead(self) -> Array:
        """The share of cases in which each is the best within the limits. A tie is shared."""
        counted = np.where(self.within > 0, self.losses, np.inf)
        wins = (counted == counted.min(axis=0)) & np.isfinite(counted)
        return (wins / np.maximum(wins.sum(axis=0), 1)).mean(axis=1)

    def spread(self, leader: int) -> tuple[float, float]:
        """The first objective's 5th and 95th percentile. Undefined cases count as the worst."""
        order = np.argsort(self.losses[leader])
        good, bad = (order[round(share * (len(order) - 1))] for share in (0.05, 0.95))
        ends = float(self.values[leader, good, 0]), float(self.values[leader, bad, 0])
        return ends[::-1] if self.losses[leader, good] * ends[0] < 0 else ends

    @property
    def order(self) -> Ints:
        """The leaders by their mean. Those that break a limit in most cases come last."""
        return np.lexsort((self.losses.mean(axis=1), self.within.mean(axis=1) < 0.5))

    def clearly_beats(self, one: int, other: int) -> bool:
        """Whether the 95 % interval of their paired difference leaves out zero."""
        cases = self.losses.shape[1]
        if cases < 2 or not np.isfinite(self.losses[[one, other]]).all():
            return bool(np.isfinite(self.losses[one]).all() and np.isinf(self.losses[other]).all())
        lead = self.losses[other] - self.losses[one]
        return bool(lead.mean() > stdtrit(cases - 1, 0.975) * lead.std(ddof=1) / np.sqrt(cases))


def _trial(study: Study, scores: list[Scores], leaders: int) -> RobustnessTrial:
    values = np.concatenate([s.values for s in scores]).reshape(leaders, -1, len(study.figures))
    within = np.concatenate([s.verdicts for s in scores]).reshape(leaders, -1) == 0
    return RobustnessTrial(values, within.astype(np.float64), losses(study, values)[..., 0])


def vary(
    study: Study, leaders: Ints, pool: Pool, seed: int = 0, progress: Progress = None
) -> RobustnessTrial:
    """Solve each leader under the same draws. ``progress`` counts the draws."""
    rules, grid, rng = study.file.trials, study.evaluator.grid, np.random.default_rng(seed)
    families = dict.fromkeys(machine.family for machine in study.space.machines)
    log_odds = {f: rng.normal(0, rules.log_odds_sd, (rules.draws, grid.shape[1])) for f in families}
    variance = np.log1p(rules.price_cv**2)
    prices = rng.lognormal(-variance / 2, variance**0.5, (rules.draws, len(study.plant.products)))
    size = layouts_at_once(grid, len(study.space.slots))
    parts = np.array_split(np.arange(rules.draws), -(-rules.draws // size))
    draws = (Perturbation({f: log_odds[f][part] for f in families}, prices[part]) for part in parts)
    batches = ([study.space.batch(np.full(len(part), n)) for n in leaders] for part in parts)
    tasks = zip(draws, batches, strict=True)
    report = progress and (lambda done: progress(done * rules.draws // len(parts)))
    where = pool if len(parts) > 1 else Pool(workers=1)
    by_leader = zip(*where.map(study.evaluator.under, tasks, report), strict=True)
    return _trial(study, [scores for own in by_leader for scores in own], len(leaders))


def run(
    study: Study, leaders: list[Candidate], pool: Pool, seed: int = 0, progress: Progress = None
) -> RobustnessTrial:
    """Run each leader through the engine with the same seeds. ``progress`` counts their runs."""
    rules, evaluator, space = study.file.trials, study.evaluator, study.space
    plants = [leader.plant for leader in leaders]
    if evaluator.needs_baseline and space.baseline:
        plants.append(built(study, space.baseline, "the baseline").plant)
    tasks = [(plant, seed + n, rules.hours) for plant in plants for n in range(rules.runs)]
    report = progress and (lambda done: progress(done * len(leaders) // len(plants)))
    results = list(pool.map(_simulated, tasks, report))
    if not all(result["scheduled_h"] > 0 for result in results):
        raise InputError(f"trials.hours: the line is not scheduled in its first {rules.hours:g} h")
    runs = [results[first : first + rules.runs] for first in range(0, len(results), rules.runs)]
    accounts = [
        YearlyAccounts(
            *np.array([money.accounts(plant, usage_of_run(plant, result)) for result in own]).T
        )
        for plant, own in zip(plants, runs, strict=True)
    ]
    scores = []
    for leader, own, yearly in zip(leaders, runs, accounts, strict=False):
        hours = np.array([[result["scheduled_h"]] for result in own])
        made = [[result["products"][name] for name in leader.products] for result in own]
        tonnes = np.array([[list(p["materials_t"].values()) for p in row] for row in made])
        water_t = np.array([[product["water_t"] for product in row] for row in made])
        numbers = [list(study.plant.products).index(name) for name in leader.products.values()]
        flows = tonnes / hours[..., None], water_t / hours, np.tile(numbers, (len(own), 1))
        before = (
            accounts[-1] if len(plants) > len(leaders) else evaluator.without_line(yearly.feed_t)
        )
        output = LayoutOutput(study.plant, evaluator.grid, *flows, yearly, before)
        scores.append(evaluator.scores(output, np.full(len(own), Feasibility.WITHIN_LIMITS)))
    availability = [fmean(r["line_availability"] or 0 for r in own) for own in runs[: len(leaders)]]
    return replace(_trial(study, scores, len(leaders)), availability=availability)


def _simulated(task: tuple[Plant, int, float]) -> RunResults:
    from twin.engine.simulation import Simulation

    plant, seed, hours = task
    simulation = Simulation(plant, seed)
    simulation.run(3600 * hours)
    return simulation.results()
