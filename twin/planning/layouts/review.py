"""A study's findings, with its leaders tested: as sentences, as tables and as JSON."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from twin.accounts.kpis import balance_results
from twin.model.balance import solve
from twin.model.spec import Array
from twin.planning.layouts.batch import Feasibility
from twin.planning.layouts.export import Candidate
from twin.planning.layouts.search import Findings, ScoredLayouts
from twin.planning.layouts.study import Study
from twin.planning.layouts.trials import RobustnessTrial
from twin.render.formatter import percent


class Section(NamedTuple):
    heading: str
    finding: str
    header: list[str]
    rows: list[list[str]]
    method: str


_percent = partial(percent, digits=0)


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
        words = {
            Feasibility.WITHIN_LIMITS: "within the limits"
            if self.study.evaluator.limits
            else "solved",
            Feasibility.BREAKS_A_LIMIT: "outside them",
            Feasibility.TRAPS_A_MATERIAL: "skipped because a loop traps a material",
            Feasibility.NO_STEADY_STATE: "skipped because a loop never settles",
        }
        said = (f"{counts[v]:,} {text}" for v, text in words.items() if counts[v] or not v)
        return f"Of {self.study.space.count:,} candidates: {', '.join(said)}."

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

    def table(self, rows: ScoredLayouts) -> tuple[list[str], list[list[str]]]:
        """The candidates' numbers and figures."""
        figures = self.study.figures
        return ["Candidate", *(figure.heading for figure in figures)], [
            [str(number + 1), *(f.shown(value) for f, value in zip(figures, values, strict=True))]
            for number, values in zip(rows.numbers, rows.values, strict=True)
        ]

    def trials(self) -> list[Section]:
        return [
            *([self._varied(self.varied)] if self.varied else []),
            *([self._dynamic(self.dynamic)] if self.dynamic else []),
        ]

    def _varied(self, trial: RobustnessTrial) -> Section:
        aim, rules = self.study.objectives[0], self.study.file.trials
        none = "never" if aim.name == "payback_years" else "undefined"
        finding = f"Candidate {self._id(0)} stays ahead in {_percent(trial.ahead[0])} of "
        finding += f"{rules.draws:,} draws."
        if rival := int(trial.ahead.argmax()):
            finding += f" Candidate {self._id(rival)} is ahead more often."
        if (within := trial.within[0].mean()) < 0.95:
            finding += f" Candidate {self._id(0)} breaks a limit in {_percent(1 - within)} of them."
        rows = [
            [
                self._id(leader),
                _percent(trial.ahead[leader]),
                " to ".join(aim.shown(x) if np.isfinite(x) else none for x in trial.spread(leader)),
            ]
            for leader in range(len(self.leaders))
        ]
        header = ["Candidate", "Ahead", f"{aim.heading} (90 % of draws)"]
        method = (
            "Assumed: each machine's log-odds of selecting each material scatter by "
            f"{rules.log_odds_sd:g}, and each price by {100 * rules.price_cv:g} %. All leaders "
            "meet the same draws, and only they compete."
        )
        heading = "When coefficients and prices vary"
        return self._with_limits(trial, Section(heading, finding, header, rows, method))

    def _dynamic(self, trial: RobustnessTrial) -> Section:
        aim, rules = self.study.objectives[0], self.study.file.trials
        rows = [
            [
                self._id(leader),
                f"{rank + 1}, was {leader + 1}" if rank != leader else f"{rank + 1}",
                aim.shown(self.findings.ranking.values[leader, 0]),
                aim.shown(trial.values[leader, :, 0].mean()),
                f"{100 * trial.availability[leader]:.1f} %",
            ]
            for leader, rank in enumerate(np.argsort(trial.order))
        ]
        header = ["Candidate", "Rank", f"Steady: {aim.heading}", "In runs", "Line availability"]
        method = (
            f"Means of {rules.runs} runs of {rules.hours:g} hours each, from an empty line, "
            "with the same seeds for all leaders."
        )
        heading = "Under clogs and downtime"
        return self._with_limits(trial, Section(heading, self._change(trial), header, rows, method))

    def _change(self, trial: RobustnessTrial) -> str:
        order, fails = trial.order.tolist(), trial.within.mean(axis=1) < 0.5
        said = ["The order holds."]
        if moved := [(rank, leader) for rank, leader in enumerate(order) if rank != leader]:
            passed, leader = moved[0]
            said = [f"The order changes: candidate {self._id(leader)} passes {self._id(passed)}."]
            if fails[passed] == fails[leader] and not trial.clearly_beats(leader, passed):
                said.append("That lead is within the scatter of the runs.")
        if fails.any():
            listed = ", ".join(self._id(leader) for leader in fails.nonzero()[0])
            said.append(f"Outside a limit in most runs: {listed}.")
        if np.isnan(trial.values[..., 0]).any():
            said.append("A dash marks a figure that is undefined in at least one run.")
        units = [unit for leader in self.leaders for unit in leader.plant.units.values()]
        if not any(unit.failure or unit.clog for unit in units):
            said.append("No unit has a failure or a clog in its file, so this proves little.")
        return " ".join(said)

    def _with_limits(self, trial: RobustnessTrial, section: Section) -> Section:
        if self.study.evaluator.limits:
            section.header.append("Within limits")
            for row, within in zip(section.rows, trial.within, strict=True):
                row.append(_percent(within.mean()))
        return section

    def results(self) -> dict[str, Any]:
        """What ``twin optimize --json`` prints."""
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
            "best": best and balance_results(best, solve(best)),
            "ranking": ranking,
            "front": self._listed(self.findings.front),
        }

    def _named(self, values: Array) -> dict[str, float | None]:
        return {f.name: _number(value) for f, value in zip(self.study.figures, values, strict=True)}

    def _listed(self, rows: ScoredLayouts) -> list[dict[str, Any]]:
        return [
            {
                "candidate": int(number) + 1,
                "layout": self.layout(rows, at),
                "figures": self._named(rows.values[at]),
            }
            for at, number in enumerate(rows.numbers)
        ]
