"""A next step for each product with grades, in case it is off grade or near a limit."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from twin.accounts.grades import Output
from twin.advice.appraisal import BEST, Appraiser, Move, Projection, gain_of
from twin.advice.controls import Adjustable, is_possible
from twin.advice.prices import headroom
from twin.advice.tasks import Suggestion
from twin.core.advice import NextStep
from twin.core.status import LiveState
from twin.tracking.causes import cause_of
from twin.tracking.twin_state import TwinState

Tried = Mapping[tuple[Adjustable, float], Projection]
"""Single moves, at the best estimate."""

_LEAST_EFFECT = 0.02  # In log-odds. A control with a smaller effect is not changed.


class Steps:
    def __init__(
        self, state: TwinState, now: LiveState, appraiser: Appraiser, tried: Tried
    ) -> None:
        self._state, self._now, self._appraiser, self._tried = state, now, appraiser, dict(tried)
        self._plant = appraiser.plant

    def _headroom(self, appraisal: Projection, name: str) -> float:
        """To the limit of its lowest grade, in log-odds, at the best estimate."""
        shares = appraisal.shares[0, list(self._plant.products).index(name)]
        return float(headroom(self._plant, self._plant.products[name], shares).max())

    def of(self, name: str, advised: Sequence[Suggestion]) -> NextStep:
        state, plant, appraiser = self._state, self._plant, self._appraiser
        spec, label = plant.products[name], plant.label(name)
        number = list(plant.products).index(name)
        is_over = appraiser.rates_tph.sum() > plant.alarms.overload * plant.feed_tph
        limit = plant.alarms.min_purity.get(name, spec.min_purity)
        cause = cause_of(state.plant, state.estimator, self._now, name, "purity", limit, is_over)
        prices, usual = appraiser.now.prices[1:, number], appraiser.purity(appraiser.now, name)
        stake = float(np.abs(prices - np.median(prices)).mean() * appraiser.now.made_tph[0, number])
        step: NextStep = {
            "cause": cause.text,
            "machine": cause.machine,
            "remedy": "passing",
            "if_off_grade": f"Audit {label}, and store its bales separately until then. With a "
            f"usual truckload it is in grade, at about {100 * usual:.1f} % purity.",
            "if_too_close": f"Take an audit of {label}: the estimate is too near a grade's limit.",
            "at_stake_per_h": stake,
            "grade": self._grade(name),
        }
        if self._headroom(appraiser.now, name) < 0:
            look = f" Look at {plant.label(cause.machine)}." if cause.machine else ""
            self._remedy(step, name, advised, look)
        return step

    def _grade(self, name: str) -> Literal["met", "close", "off"]:
        output = Output.at_present(self._now["products"][name]).with_water(self._plant)
        spec = self._plant.products[name]
        if sum(output.materials_kg.values()) <= 0:
            return "met"
        if not spec.grade(output.materials_kg, output.water_kg):
            return "off"
        return "close" if output.is_close_call(spec) else "met"

    def _remedy(self, step: NextStep, name: str, advised: Sequence[Suggestion], look: str) -> None:
        appraiser, plant, label = self._appraiser, self._plant, self._plant.label(name)
        for suggestion in advised:
            if self._headroom(appraiser.of(suggestion.option, BEST), name) > 0:
                step["remedy"], step["if_off_grade"] = "advice", suggestion.text
                return
        self._try_the_bounds(name)
        helping = [move for move, then in self._tried.items() if self._headroom(then, name) > 0]
        if helping:
            each, value = max(helping, key=lambda move: self._tried[move].margin[0])
            gain = gain_of(appraiser.gains(Move({each: value})))
            order = each.order(plant, value)
            pure = appraiser.purity(self._tried[each, value], name)
            margin = "falls" if gain["high"] < 0 else "may fall" if gain["low"] < 0 else "rises"
            amount = f"{gain['low']:+,.0f} to {gain['high']:+,.0f} {plant.currency}/h"
            step["remedy"] = "control"
            step["if_off_grade"] = (
                f"{order}. That brings {label} to about {100 * pure:.1f} % purity. "
                f"The margin {margin} ({amount}).{look}"
            )
            return
        best = self._best_of_each(name)
        together = appraiser.of(Move(best, dict.fromkeys(self._cleanable(), 0.0)), BEST)
        at = f"{100 * appraiser.purity(together, name):.1f} %"
        if self._headroom(together, name) > 0:
            said = (
                f"No single control brings {label} into grade. "
                f"Several controls at their limits give a purity of {at}."
            )
            step["remedy"], step["if_off_grade"] = "several", said + look
        else:
            said = f"No control can bring {label} into grade. At best its purity is {at}."
            step["remedy"], step["if_off_grade"] = "none", said + look

    def _cleanable(self) -> list[str]:
        return [
            name for name in self._appraiser.line.wearing if self._plant.units[name].is_cleanable
        ]

    def _best_of_each(self, name: str) -> dict[Adjustable, float]:
        """For each control that helps, its best value."""
        least = self._headroom(self._appraiser.now, name) + _LEAST_EFFECT
        headrooms = {move: self._headroom(then, name) for move, then in self._tried.items()}
        return dict(
            move for move in sorted(headrooms, key=headrooms.__getitem__) if headrooms[move] > least
        )

    def _try_the_bounds(self, name: str) -> None:
        for each, value in self._best_of_each(name).items():
            end = each.rounded(each.control.high if value > each.value else each.control.low)
            if (each, end) not in self._tried and is_possible(self._plant, each, end):
                self._tried[each, end] = self._appraiser.of(Move({each: end}), BEST)
