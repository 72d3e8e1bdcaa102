"""The margin per hour of shift with other settings, from the estimated steady balance."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from twin.accounts.paid_hours import paid_h_per_day, working_share
from twin.advice.controls import Adjustable, adjustables
from twin.advice.prices import expected_price
from twin.core.advice import Gain
from twin.core.randomness import random_stream
from twin.estimation.measurements import wanted
from twin.estimation.odds import purity_odds, with_purity_odds
from twin.model.prices import priced
from twin.model.spec import Array, Ints
from twin.model.stops import Clog
from twin.model.units.base import PICKERS, Unit
from twin.tracking.lookahead import stop_laws
from twin.tracking.twin_state import TwinState

DRAWS = 40
BEST, ALL = np.array([0]), np.arange(DRAWS + 1)
"""The best estimate alone, and with all draws after it."""

# All assumed.
_RECENT_MINUTES = 240
_LEAST_IDLE_SHARE = 0.05  # A line that is without waste for longer than this is limited by waste.
_UNCHECKED_SD = 0.6  # In log-odds. A purity with a larger sd counts as not audited.
_CHANCE_AT_LIMIT = 0.15  # That a purity which is not audited is at its grade's limit.
_LEAST_PURITY_DROP = 0.03  # In log-odds.
_BALER_BUSY = 0.9  # The most of its time that a baler presses.


class Move(NamedTuple):
    """A change of settings or of wear."""

    settings: Mapping[Adjustable, float] = {}
    worn: Mapping[str, float] = {}
    """By unit: a factor on its wear."""

    def joined(self, other: "Move") -> "Move":
        return Move({**self.settings, **other.settings}, {**self.worn, **other.worn})


class Projection(NamedTuple):
    """Arrays are by case. Rates are means over the shift, with its pauses and stops."""

    margin: Array
    """Without the costs that no control changes."""
    wages: float
    fed_tph: Array
    shares: Array
    """[case, product, material]."""
    made_tph: Array
    """[case, product]."""
    prices: Array
    """[case, product], for a tonne."""


def gain_of(gains: Array) -> Gain:
    """From the best estimate and its draws."""
    low, high = np.quantile(gains[1:], [0.1, 0.9], method="weibull").tolist()
    return {"gain_per_h": min(max(float(gains[1:].mean()), low), high), "low": low, "high": high}


class Appraiser:
    """``rest`` is called often, and may sleep or raise. ``rates_tph`` replaces the set rates."""

    def __init__(
        self, state: TwinState, rest: Callable[[], None], rates_tph: Array | None = None
    ) -> None:
        from scipy.special import ndtri

        self.plant = plant = priced(state.line.plant, state.ts or 0.0)
        self._rest, self._good = rest, wanted(plant)[0]
        self.line = state.estimator.steady_line(state.line.wears(), DRAWS)
        self._products = [self.line.nodes[name] for name in plant.products]
        self.rates_tph = state.set_rates_tph() if rates_tph is None else rates_tph
        self._stop_laws = [stop_laws(state.estimator, case or None) for case in ALL.tolist()]
        self._idle = state.deliveries.idle_share * (state.deliveries.idle_share > _LEAST_IDLE_SHARE)
        rates = dict(zip(plant.infeeds, self.rates_tph.tolist(), strict=True))
        self.controls = list(adjustables(plant, rates, self._most_tph(state), state.line.bypassed))

        # Audits give each purity better than the balance does, so the draws start from them.
        offset, self._purity_sd, self._bale_sd = state.ledger.outlook(state.ts or 0.0)
        normal = ndtri((np.arange(DRAWS) + 0.5) / DRAWS)
        errors = [
            random_stream(0, name, "purity", 0).permutation(normal) for name in plant.products
        ]
        flows = self._flows(Move(), ALL)
        made = flows[:, self._products]
        odds = purity_odds(made[0], self._good) + offset + self._recent_offset(state, offset)
        odds = odds + self._purity_sd * np.vstack([0 * odds, np.transpose(errors)])
        self._audit_factors = (
            with_purity_odds(made[:1].repeat(len(made), 0), self._good, odds) / made
        )
        self._waste_limit_tph = np.full(len(ALL), np.inf)
        self.now = self._appraised(Move(), ALL, flows)
        if self._idle:
            self._waste_limit_tph = self.now.fed_tph * (1 - self._idle)
            self.now = self._appraised(Move(), ALL, flows)

    def _recent_offset(self, state: TwinState, offset: Array) -> Array:
        """By product: how far the last hours' truckloads were from the usual one, in log-odds."""
        since = max((found["since"] for found in state.estimator.findings()), default=0.0)
        rows_kg = state.ledger.alike_kg(_RECENT_MINUTES, since)
        if not (totals_kg := rows_kg.sum(axis=(1, 2))).any():
            return 0 * offset
        mean_tph = 0.06 * float(totals_kg @ totals_kg / totals_kg.sum())
        rates_tph = (self.rates_tph + 1e-9) * mean_tph / self.rates_tph.sum()
        usual = self.line.flows(BEST, rates_tph, {}, {}, self._rest)[0, self._products]
        gap = purity_odds(rows_kg.sum(axis=0), self._good) - purity_odds(usual, self._good) - offset
        is_made = rows_kg.sum(axis=(0, 2)) > 1e-4 * totals_kg.sum()
        return np.asarray(gap * is_made * len(rows_kg) / (len(rows_kg) + _RECENT_MINUTES / 3))

    def _most_tph(self, state: TwinState) -> dict[str, float]:
        """max(planned rate, recent rate) + spare waste. Only the spare, if the waste ran out."""
        plant, came_tph = self.plant, state.deliveries.mean_tph
        day_h = paid_h_per_day(plant.calendar) * working_share(plant.calendar)
        parts = self.rates_tph / max(self.rates_tph.sum(), 1e-9)
        return {
            name: max(feed.rate_tph, part * came_tph) * (not self._idle)
            + feed.spare_t_per_day / day_h
            for (name, feed), part in zip(plant.infeeds.items(), parts.tolist(), strict=True)
        }

    def of(self, option: Move, cases: Ints = ALL) -> Projection:
        return self._appraised(option, cases, self._flows(option, cases))

    def gains(self, option: Move, cases: Ints = ALL) -> Array:
        return self.of(option, cases).margin - self.now.margin[cases]

    def purity(self, then: Projection, product: str) -> float:
        """At the best estimate."""
        number = list(self.plant.products).index(product)
        return float(then.shares[0, number] @ self._good[number])

    def purity_change(self, then: Projection) -> Array:
        """``[case, product]``, in log-odds of purity."""
        return purity_odds(then.shares, self._good) - purity_odds(self.now.shares, self._good)

    def at_risk(self, then: Projection) -> dict[str, float]:
        """The expected loss per hour, for each product without audits whose purity may drop.

        The draws do not cover this, because a plant file can be further off than any of them.
        """
        moved = self.purity_change(then)
        may_drop = np.quantile(moved, 0.1, axis=0) < -_LEAST_PURITY_DROP
        is_exposed = may_drop & (self._purity_sd > _UNCHECKED_SD)
        lost = np.maximum(
            self.now.prices[0] - [p.price_per_t for p in self.plant.products.values()], 0
        )
        risks = zip(
            self.plant.products,
            _CHANCE_AT_LIMIT * is_exposed * lost * then.made_tph[0],
            strict=True,
        )
        return {name: float(risk) for name, risk in risks if risk > 0}

    def _rates_tph(self, option: Move) -> Array:
        set_to = {each.source: value for each, value in option.settings.items() if each.is_rate}
        pairs = zip(self.plant.infeeds, self.rates_tph, strict=True)
        return np.array([set_to.get(name, tph) for name, tph in pairs]) + 1e-9

    def _flows(self, option: Move, cases: Ints) -> Array:
        units: dict[str, Unit] = {}
        for each, value in option.settings.items():
            if not each.is_rate:
                unit = units.get(each.source) or self.plant.units[each.source]
                units[each.source] = unit.model_copy(update={each.control.key: value})
        return self.line.flows(cases, self._rates_tph(option), units, option.worn, self._rest)

    def _appraised(self, option: Move, cases: Ints, flows: Array) -> Projection:
        plant, costs = self.plant, self.plant.economics
        made = flows[:, self._products]
        total, made = made.sum(axis=(1, 2)), made * self._audit_factors[cases]
        yields = made.sum(axis=2) * (total / made.sum(axis=(1, 2)))[:, None]
        shares = made / made.sum(axis=2, keepdims=True)
        products = zip(plant.products.values(), shares.swapaxes(0, 1), self._bale_sd, strict=True)
        prices = np.transpose([expected_price(plant, *each) for each in products])
        bales_per_t = np.array(
            [1000 / (spec.bale_kg or np.inf) for spec in plant.products.values()]
        )
        per_t = (yields * (prices - costs.wire_per_bale * bales_per_t)).sum(axis=1)
        per_t += (
            costs.gate_fee_per_t - costs.diesel_l_per_t * costs.diesel_per_l - costs.other_per_t
        )
        fed_tph = self._fed_tph(self._rates_tph(option).sum(), cases, flows, yields * bales_per_t)
        more = sum(
            v - each.value for each, v in option.settings.items() if each.control.key == PICKERS
        )
        labour = costs.labour
        wages = more * labour.picker_wage_per_h * (1 + labour.management) * (1 + labour.overhead)
        made_tph = fed_tph[:, None] * yields
        return Projection(fed_tph * per_t - wages, wages, fed_tph, shares, made_tph, prices)

    def _fed_tph(self, rate_tph: float, cases: Ints, flows: Array, bales_per_t: Array) -> Array:
        """The mean feed rate, after capacities, stops, pauses and the waste that is there."""
        plant, nodes, passing = self.plant, self.line.nodes, flows.sum(axis=2)
        tph = np.full(len(cases), rate_tph)
        for name, unit in plant.units.items():
            tph = np.minimum(tph, (unit.capacity_tph or np.inf) / passing[:, nodes[name]])
        for name, baler in plant.balers.items():
            own = [(name in p.balers) / max(len(p.balers), 1) for p in plant.products.values()]
            tph = np.minimum(tph, 3600 * _BALER_BUSY / (bales_per_t @ own * baler.bale_s + 1e-9))
        film, stopped = flows @ plant.grid.wrapping() / passing, np.zeros(len(cases))
        for row, case in enumerate(cases):
            for name, cause in ((n, c) for n in plant.units for c in ("failure", "clog")):
                law = self._stop_laws[case].get((name, cause)) or plant.stop_law(name, cause)
                if law and (load_tph := tph[row] * passing[row, nodes[name]]) > 1e-3 * rate_tph:
                    pace = (
                        law.pace(load_tph, film[row, nodes[name]]) if isinstance(law, Clog) else 1
                    )
                    stopped[row] += pace * law.mttr_min / law.mtbf_min
        return np.minimum(
            tph / (1 + stopped) * working_share(plant.calendar), self._waste_limit_tph[cases]
        )
