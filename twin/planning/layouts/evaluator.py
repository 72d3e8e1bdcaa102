"""From a batch of layouts to their figures. An ``Evaluator`` is all that a worker needs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from twin.model.grid import EDGES_MM, Grid, mass_of
from twin.model.spec import Array, Flags, Ints
from twin.planning.layouts import money
from twin.planning.layouts.batch import BatchFlows, Feasibility, LayoutBatch, solve_batch
from twin.planning.layouts.figures import Figure, LayoutOutput
from twin.planning.layouts.money import YearlyAccounts
from twin.planning.layouts.space import Space


class FigureLimit(NamedTuple):
    figure: Figure
    least: float = -np.inf
    most: float = np.inf

    def holds(self, values: Array) -> Flags:
        """An undefined figure meets no limit."""
        return (self.least <= values) & (values <= self.most)

    @property
    def description(self) -> str:
        figure, bounds = self.figure, {"at least": self.least, "at most": self.most}
        parts = (f"{word} {x * figure.scale:,.12g}" for word, x in bounds.items() if np.isfinite(x))
        return f"{figure.label} {' and '.join(parts)} {figure.unit}".strip()


class Perturbation(NamedTuple):
    """One draw of coefficients and prices for each layout of a batch."""

    log_odds: Mapping[str, Array]
    """By family of machines: ``[layout, material]``."""
    prices: Array
    """Factors ``[layout, product]``."""


class Scores(NamedTuple):
    values: Array
    """``[layout, figure]``."""
    verdicts: Ints
    sold_as: Ints
    """``[layout, outlet]``: the number of its product in the plant file."""
    capital: Array


class Evaluator:
    def __init__(
        self, space: Space, figures: Sequence[Figure], limits: Sequence[FigureLimit]
    ) -> None:
        plant, rules = space.plant, space.routing
        self.plant, self.figures, self.limits = plant, figures, limits
        by_size = any("x0_mm" in machine.unit.needs() for machine in space.machines)
        self.grid = Grid(plant.materials, plant.feed.composition, EDGES_MM if by_size else None)
        self._outlets, self._baseline = space.outlets, space.baseline
        self._sell_as, extra = (rules.sell_as, rules.outlet_equipment) if rules else ((), None)
        self._empty = money.fixed_costs(plant, {})
        self._per_outlet = money.fixed_costs(plant, {}, extra) - self._empty
        # A last row of zeros stands for an absent machine.
        self._per_machine = np.zeros((len(space.machines) + 1, len(self._empty)))
        self._per_tph = np.zeros_like(self._per_machine)
        for number, (_, _, unit, sized_for_tph) in enumerate(space.machines):
            whole = self._per_machine[number] = money.fixed_costs(plant, {"": unit}) - self._empty
            if sized_for_tph:
                bare = unit.model_copy(update={"equipment": money.sized(unit, 0.0)})
                self._per_machine[number] = money.fixed_costs(plant, {"": bare}) - self._empty
                self._per_tph[number] = (whole - self._per_machine[number]) / sized_for_tph
        self._per_t_fed = money.margin_per_t_fed(plant)
        self._baling_per_t = np.array([money.baling_per_t(plant, name) for name in plant.products])
        self._hours = money.working_h_per_year(plant)
        self.needs_baseline = any(figure.name == "payback_years" for figure in figures)
        self._usual_baseline = self._baseline_accounts(None)

    def __call__(self, batch: LayoutBatch) -> Scores:
        return self._evaluated(batch, None, self._usual_baseline)

    def under(self, task: tuple[Perturbation, Sequence[LayoutBatch]]) -> list[Scores]:
        """Each batch under the same draws, and against a baseline that meets them too."""
        draws, batches = task
        baseline = self._baseline_accounts(draws)
        return [self._evaluated(batch, draws, baseline) for batch in batches]

    def _evaluated(
        self, batch: LayoutBatch, draws: Perturbation | None, baseline: YearlyAccounts | None
    ) -> Scores:
        flows = self.flows(batch, draws)
        sold_as, accounts = self._accounts(batch, flows, draws)
        baseline = baseline or self.without_line(accounts.feed_t, draws)
        made = flows.outlets, flows.water, sold_as
        output = LayoutOutput(self.plant, self.grid, *made, accounts, baseline)
        return self.scores(output, flows.verdicts)

    def scores(self, output: LayoutOutput, verdicts: Ints) -> Scores:
        values = np.column_stack([figure.of(output) for figure in self.figures])
        values[verdicts != Feasibility.WITHIN_LIMITS] = np.nan
        for limit in self.limits:
            holds = limit.holds(values[:, self.figures.index(limit.figure)])
            verdicts = np.where(holds, verdicts, np.maximum(verdicts, Feasibility.BREAKS_A_LIMIT))
        return Scores(values, verdicts, output.sold_as, output.accounts.capital)

    def flows(self, batch: LayoutBatch, draws: Perturbation | None = None) -> BatchFlows:
        log_odds = None
        if draws:
            log_odds = np.zeros((*batch.which.shape, self.grid.shape[1]))
            for number in np.unique(batch.which[batch.which >= 0]):
                rows, slots = (batch.which == number).nonzero()
                log_odds[rows, slots] = draws.log_odds[batch.machines[number].family][rows]
        return solve_batch(self.grid, batch, len(self._outlets), log_odds)

    def without_line(self, feed_t: Array, draws: Perturbation | None = None) -> YearlyAccounts:
        """The accounts if the feed went unsorted to the last named outlet."""
        name = [outlet for outlet in self._outlets if outlet][-1]
        price = self._price(name, mass_of(self.grid.feed)[None, None], draws)[:, 0]
        cash, nothing = feed_t * (price + self.plant.economics.gate_fee_per_t), 0 * feed_t
        return YearlyAccounts(nothing, cash, cash, nothing, feed_t)

    def _baseline_accounts(self, draws: Perturbation | None) -> YearlyAccounts | None:
        if self._baseline is None or not self.needs_baseline:
            return None
        batch = self._baseline.take(np.zeros(len(draws.prices) if draws else 1, np.int64))
        flows = self.flows(batch, draws)
        known = np.where(flows.verdicts == Feasibility.WITHIN_LIMITS, 1.0, np.nan)
        return YearlyAccounts(
            *(known * column for column in self._accounts(batch, flows, draws)[1])
        )

    def _price(self, name: str, mass: Array, draws: Perturbation | None) -> Array:
        price = money.prices(self.plant.products[name], self.grid, mass)
        return price * draws.prices[:, [list(self.plant.products).index(name)]] if draws else price

    def _accounts(
        self, batch: LayoutBatch, flows: BatchFlows, draws: Perturbation | None
    ) -> tuple[Ints, YearlyAccounts]:
        names, tonnes = list(self.plant.products), flows.outlets.sum(axis=2) * self._hours
        sold_as, price = np.zeros(tonnes.shape, np.int64), np.zeros_like(tonnes)
        for outlet, name in enumerate(self._outlets):
            buyers = np.array([names.index(buyer) for buyer in ([name] if name else self._sell_as)])
            mass = flows.outlets[:, outlet : outlet + 1]
            offers = np.hstack([self._price(names[buyer], mass, draws) for buyer in buyers])
            best = (offers - self._baling_per_t[buyers]).argmax(axis=1)
            sold_as[:, outlet], price[:, outlet] = buyers[best], offers[np.arange(len(best)), best]
        named = sum(outlet is not None for outlet in self._outlets)
        unnamed = np.maximum(-batch.to.min(axis=(1, 2)) - named, 0)
        loads = flows.loads[..., None]
        machines = self._per_machine[batch.which] + self._per_tph[batch.which] * loads
        idle = YearlyAccounts(
            *(self._empty + machines.sum(axis=1) + np.outer(unnamed, self._per_outlet)).T
        )
        feed_t = tonnes.sum(axis=1)
        earned = (tonnes * (price - self._baling_per_t[sold_as])).sum(axis=1)
        earned += feed_t * self._per_t_fed
        sales = (tonnes * np.maximum(price, 0)).sum(axis=1)
        return sold_as, YearlyAccounts(
            idle.capital, idle.cash + earned, idle.margin + earned, sales, feed_t
        )
