"""What a change does to the machines beyond the plant file's laws, in one pair of runs."""

from collections.abc import Mapping

import numpy as np

from twin.engine.line import Line
from twin.estimation.laws import Laws, log_loads
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.model.units.base import Unit
from twin.whatif.change import Change


class Departures:
    """A variant's extra log-odds. The baseline has none, since the record holds its drifts."""

    def __init__(self, laws: Laws, was: Plant, change: Change) -> None:
        self._laws, self._was = laws, was
        self._loads = np.array([change.loads.get(name, 0.0) for name in was.unit_order])
        self._known: dict[tuple[int, int], tuple[Array, list[int], list[int], object]] = {}

    def at(self, line: Line, units: Mapping[str, Unit], rates_tph: Array, paces: Array) -> Array:
        """``[unit, material]`` of a variant's line, where the baseline has these."""
        if (key := (id(line.plant), id(units))) not in self._known:
            self._known[key] = *self._of_settings(line, units), line.plant  # So that the id lasts.
        offsets, here, there, _ = self._known[key]
        if (paces == 1).all() and not self._loads.any():
            return offsets
        before, after = (log_loads(self._laws.conditions.reach, rates_tph * p) for p in (1, paces))
        offsets = offsets.copy()
        by_load = self._laws.of_load(before, after + self._loads)[there]
        offsets[np.ix_(here, self._columns(line))] += by_load
        return offsets

    def _columns(self, line: Line) -> list[int]:
        return [list(line.plant.materials).index(name) for name in self._was.materials]

    def _of_settings(
        self, line: Line, units: Mapping[str, Unit]
    ) -> tuple[Array, list[int], list[int]]:
        """Also the numbers of the units that both plants have: in this line, and in the record."""
        offsets, here, there = np.zeros((len(line.units), len(line.plant.materials))), [], []
        for number, name in enumerate(line.units):
            unit, was = line.plant.units[name], units.get(name)
            if was and was.kind == unit.kind:
                here.append(number)
                there.append(self._was.unit_order.index(name))
                offsets[number, self._columns(line)] = self._laws.of_change(name, was, unit)
            elif unit.sorts and not unit.is_diverter:
                offsets[number] = self._laws.of_new_unit(name, offsets.shape[1])
        return offsets, here, there
