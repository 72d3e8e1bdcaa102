"""A study's findings, with its leaders tested: as sentences, as tables and as JSON."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import NotRequired

import numpy as np
from typing_extensions import TypedDict

from twin.accounts.kpis import balance_results
from twin.core.results import BalanceResults
from twin.model.balance import solve
from twin.model.spec import Array
from twin.planning.layouts.batch import Feasibility
from twin.planning.layouts.export import Candidate, candidate
from twin.planning.layouts.figures import Figure
from twin.planning.layouts.search import Findings, ScoredLayouts
from twin.planning.layouts.study import Study
from twin.planning.layouts.trials import Progress, RobustnessTrial, run, vary
from twin.render.formatter import percent
from twin.render.table import Cell, Column, Table, numbers
from twin.whatif.pool import Pool


class VariedResults(TypedDict):
    ahead: float
    within_limits: float
    interval: list[float | None]


class DynamicResults(TypedDict):
    rank: int
    within_limits: float
    line_availability: float
    figures: dict[str, float | None]


class CandidateResults(TypedDict):
    candidate: int
    layout: str
    figures: dict[str, float | None]
    varied: NotRequired[VariedResults]
    dynamic: NotRequired[DynamicResults]


class SearchResults(TypedDict):
    """What ``twin optimize --json`` prints."""

    candidates: int
    within_limits: int
    skipped: int
    objectives: list[str]
    best: BalanceResults | None
    ranking: list[CandidateResults]
    front: list[CandidateResults]


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


@dataclass(frozen=True)
class Review:
    study: Study
    findings: Findings
    leaders: list[Candidate]
    """The head of the ranking."""
    varied: RobustnessTrial | None = None
    dynamic: RobustnessTrial | None = None

    def _id(self, leader: int) -> str:
        return str(self.findings.ranking.numbers[leader] + 1)

    def layout(self, rows: ScoredLayouts, at: int) -> str:
        return self.study.space.describe(rows.numbers[at], rows.sold_as[at])

    @property
    def tally(self) -> str:
        counts = self.findings.verdicts
        within = "within the limits" if self.study.evaluator.limits else "solved"
        labels = {
            Feasibility.WITHIN_LIMITS: within,
            Feasibility.BREAKS_A_LIMIT: "outside them",
            Feasibility.TRAPS_A_MATERIAL: "skipped because a loop traps a material",
            Feasibility.NO_STEADY_STATE: "skipped because a loop never settles",
        }
        parts = (f"{counts[v]:,} {text}" for v, text in labels.items() if counts[v] or not v)
        return f"Of {self.study.space.count:,} candidates: {', '.join(parts)}."

    @property
    def advice(self) -> str:
        ranking, aim = self.findings.ranking, self.study.objectives[0]
        if self.leaders:
            value = f"{aim.shown(ranking.values[0, 0])} {aim.unit}".strip()
            return f"Candidate {self._id(0)} is the best. {aim.label}: {value}."
        if self.findings.verdicts[Feasibility.WITHIN_LIMITS]:
            never = "No candidate pays back." if aim.name == "payback_years" else ""
            return never or f"{aim.label} is undefined for every candidate within the limits."
        reached = []
        for limit in self.study.evaluator.limits:
            figure = limit.figure
            span = self.findings.spans[:, self.study.figures.index(figure)]
            found = " to ".join(map(figure.shown, span)) if np.isfinite(span).all() else "no value"
            reached.append(f"Wanted: {limit.description}; found: {found}.")
        return " ".join(["No candidate qualifies.", *reached])

    def table(self, rows: ScoredLayouts) -> Table:
        """The candidates' numbers and figures."""
        figures = self.study.figures
        cells = (
            [str(number + 1), *map(Figure.shown, figures, values)]
            for number, values in zip(rows.numbers, rows.values, strict=True)
        )
        return Table(["Candidate", *numbers(*(figure.heading for figure in figures))], cells)

    def trials(self) -> Iterator[tuple[str, str, Table]]:
        """Each trial's heading, its finding, and its table with the method as a note."""
        if self.varied:
            yield "When coefficients and prices vary", *self._varied(self.varied)
        if self.dynamic:
            yield "Under clogs and downtime", self._change(self.dynamic), self._runs(self.dynamic)

    def _varied(self, trial: RobustnessTrial) -> tuple[str, Table]:
        aim, rules = self.study.objectives[0], self.study.file.trials
        none = "never" if aim.name == "payback_years" else "undefined"
        finding = f"Candidate {self._id(0)} stays ahead in {percent(trial.ahead[0], 0)} of "
        finding += f"{rules.draws:,} draws."
        if rival := int(trial.ahead.argmax()):
            finding += f" Candidate {self._id(rival)} is ahead more often."
        if (within := trial.within[0].mean()) < 0.95:
            share = percent(1 - within, 0)
            finding += f" Candidate {self._id(0)} breaks a limit in {share} of them."
        rows: list[list[Cell]] = []
        for leader, ahead in enumerate(trial.ahead):
            ends = (aim.shown(end) if np.isfinite(end) else none for end in trial.spread(leader))
            rows.append([self._id(leader), ahead, " to ".join(ends)])
        columns = Column("Ahead", "share", 0), Column(f"{aim.heading} (90 % of draws)", "number")
        method = (
            "Assumed: each machine's log-odds of selecting each material scatter by "
            f"{rules.log_odds_sd:g}, and each price by {100 * rules.price_cv:g} %. All leaders "
            "get the same draws, and are compared only with each other."
        )
        return finding, self._with_limits(trial, Table(["Candidate", *columns], rows, note=method))

    def _runs(self, trial: RobustnessTrial) -> Table:
        aim, rules = self.study.objectives[0], self.study.file.trials
        rows = []
        for leader, rank in enumerate(np.argsort(trial.order)):
            place = f"{rank + 1}, was {leader + 1}" if rank != leader else f"{rank + 1}"
            values = self.findings.ranking.values[leader, 0], trial.values[leader, :, 0].mean()
            availability = percent(trial.availability[leader])
            rows.append([self._id(leader), place, *map(aim.shown, values), availability])
        columns = numbers("Rank", f"Steady: {aim.heading}", "In runs", "Line availability")
        method = (
            f"Means of {rules.runs} runs of {rules.hours:g} hours each, from an empty line, "
            "with the same seeds for all leaders."
        )
        return self._with_limits(trial, Table(["Candidate", *columns], rows, note=method))

    def _change(self, trial: RobustnessTrial) -> str:
        order, fails = trial.order.tolist(), trial.within.mean(axis=1) < 0.5
        parts = ["The order holds."]
        if moved := [(rank, leader) for rank, leader in enumerate(order) if rank != leader]:
            passed, leader = moved[0]
            parts = [f"The order changes: candidate {self._id(leader)} passes {self._id(passed)}."]
            if fails[passed] == fails[leader] and not trial.clearly_beats(leader, passed):
                parts.append("That lead is within the scatter of the runs.")
        if fails.any():
            listed = ", ".join(self._id(leader) for leader in fails.nonzero()[0])
            parts.append(f"Outside a limit in most runs: {listed}.")
        if np.isnan(trial.values[..., 0]).any():
            parts.append("A dash marks a figure that is undefined in at least one run.")
        units = [unit for leader in self.leaders for unit in leader.plant.units.values()]
        if not any(unit.failure or unit.clog for unit in units):
            parts.append(
                "No unit has a failure or a clog in its file, so these runs test no downtime."
            )
        return " ".join(parts)

    def _with_limits(self, trial: RobustnessTrial, table: Table) -> Table:
        if not self.study.evaluator.limits:
            return table
        within = Column("Within limits", "share", 0)
        return table.inserted(len(table.columns), within, trial.within.mean(axis=1))

    def results(self) -> SearchResults:
        counts, ranking = self.findings.verdicts, self._listed(self.findings.ranking)
        for leader, entry in enumerate(ranking[: len(self.leaders)]):
            if trial := self.varied:
                entry["varied"] = {
                    "ahead": float(trial.ahead[leader]),
                    "within_limits": float(trial.within[leader].mean()),
                    "interval": [_number(end) for end in trial.spread(leader)],
                }
            if trial := self.dynamic:
                entry["dynamic"] = {
                    "rank": trial.order.tolist().index(leader) + 1,
                    "within_limits": float(trial.within[leader].mean()),
                    "line_availability": trial.availability[leader],
                    "figures": self._named(trial.values[leader].mean(axis=0)),
                }
        best = self.leaders[0].plant if self.leaders else None
        return {
            "candidates": self.study.space.count,
            "within_limits": counts[Feasibility.WITHIN_LIMITS],
            "skipped": counts[Feasibility.TRAPS_A_MATERIAL] + counts[Feasibility.NO_STEADY_STATE],
            "objectives": [objective.name for objective in self.study.objectives],
            "best": balance_results(best, solve(best)) if best else None,
            "ranking": ranking,
            "front": self._listed(self.findings.front),
        }

    def _named(self, values: Array) -> dict[str, float | None]:
        return {f.name: _number(value) for f, value in zip(self.study.figures, values, strict=True)}

    def _listed(self, rows: ScoredLayouts) -> list[CandidateResults]:
        return [
            {"candidate": number + 1, "layout": self.layout(rows, at), "figures": self._named(row)}
            for at, (number, row) in enumerate(zip(rows.numbers.tolist(), rows.values, strict=True))
        ]


def reviewed(
    study: Study,
    findings: Findings,
    pool: Pool,
    seed: int,
    steady: bool,
    progress_bar: Callable[[str, int], AbstractContextManager[Progress]],
) -> Review:
    """The findings with their leaders, which go through the study's trials unless ``steady``."""
    rules, varied, dynamic = study.file.trials, None, None
    best = findings.ranking.numbers[: rules.leaders]
    leaders = [candidate(study, int(number) + 1) for number in best]
    if leaders and rules.draws and not steady:
        with progress_bar("Varying the leaders", rules.draws) as progress:
            varied = vary(study, best, pool, seed, progress)
    if leaders and rules.runs and not steady:
        with progress_bar("Running the leaders", len(leaders) * rules.runs) as progress:
            dynamic = run(study, leaders, pool, seed, progress)
    return Review(study, findings, leaders, varied, dynamic)
