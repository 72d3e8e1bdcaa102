"""What the line, as it is now estimated, would make of a usual truckload with other settings."""

from collections.abc import Callable, Mapping
from copy import copy
from typing import NamedTuple

import numpy as np

from twin.core.randomness import random_stream
from twin.estimation.laws import Laws, log_loads
from twin.estimation.measurements import MOST_WEAR
from twin.estimation.slopes import laws
from twin.estimation.states import States
from twin.model.spec import Array, Ints
from twin.model.units.base import Unit


class _Case(NamedTuple):
    mixes: Array
    drifts: Array
    wears: Array
    laws: Laws


class SteadyLine:
    """Case 0 is the best estimate. The others are draws, in pairs with opposite errors.

    The same estimate gives the same draws, and a slightly different one slightly different draws.
    Of the drifts, only those of staffed cabins are drawn. Sensors seldom tell a crew's part in a
    purity from that of the sorter before it, and that part is what a picker is worth.
    """

    def __init__(self, states: States, wears: Array, set_tph: Array, draws: int) -> None:
        self._states, self._network = states, states.network
        self.nodes, self.wearing = states.network.nodes, states.wearing
        best, root = states.gaussian.mean.copy(), states.gaussian.root()
        conditions = states.conditions()
        best[states.wear] = wears[states.network.wearing]
        self._loads, self._cases = log_loads(states.reach, set_tph), []
        network = states.network
        is_staffed = np.array([bool(network.as_set.units[name].staff) for name in network.units])
        is_drawn = is_staffed[network.drift_unit]
        for number in range(draws + 1):
            seed, sign = (number + 1) // 2, (-1) ** number * (number > 0)
            errors = (
                sign * root @ random_stream(seed, "estimator", "steady", 0).normal(size=len(best))
            )
            state = (best + errors) * ~states.passing()
            state[states.drift] = np.where(is_drawn, state[states.drift], best[states.drift])
            drawn = laws(states, conditions, errors, seed, sign)
            worn = state[states.wear].clip(0, MOST_WEAR)
            self._cases.append(_Case(states.mixes(state), states.drifts(state), worn, drawn))

    def wear(self, unit: str) -> float:
        return float(self._cases[0].wears[self.wearing.index(unit)])

    def pace_per_h(self, unit: str) -> float:
        """Of its wear."""
        states = self._states
        return float(
            (states.law_pace + states.gaussian.mean[states.pace])[self.wearing.index(unit)]
        )

    def flows(
        self,
        cases: Ints,
        rates_tph: Array,
        units: Mapping[str, Unit],
        worn: Mapping[str, float],
        rest: Callable[[], None],
    ) -> Array:
        """``[case, node, material]``, for a kilogram of feed.

        ``units`` have other settings. ``worn`` is what some units' wear is multiplied by.
        ``rest`` is called after each case.
        """
        network, was = copy(self._network), self._network.as_set
        network.adjust(was.model_copy(update={"units": {**was.units, **units}}))
        loads = log_loads(self._states.reach, rates_tph)
        factors, found, near = [worn.get(name, 1.0) for name in self.wearing], [], None
        for mixes, drifts, wears, drawn in (self._cases[number] for number in cases):
            beyond = drawn.of_load(self._loads, loads)
            for name, unit in units.items():
                beyond[self.nodes[name]] += drawn.of_change(name, was.units[name], unit)
            drifts = drifts + beyond[network.drift_unit, network.drift_material]
            settled = network.settle(mixes, drifts, wears * factors, rates_tph / 3.6, near)
            found.append(settled.flow)
            rest()
            near = settled.loads if near is None else near
        if not units:  # Keep the tables that were worked out.
            self._network = network
        return np.array(found)
