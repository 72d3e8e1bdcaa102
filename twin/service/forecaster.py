"""Keep the forecast up to date beside the live loop."""

import math
from contextlib import suppress

import numpy as np

from twin.accounts.kpis import by_material
from twin.core.errors import InputError
from twin.core.measures import DAY_S
from twin.core.status import Forecast
from twin.service.background import Background
from twin.service.yard import Yard
from twin.stores.folder import DataFolder
from twin.tracking.forecast import forecast
from twin.tracking.twin_state import TwinState

_EVERY_S, _LOADS_EVERY_S = 300.0, 1800.0
_LOADS_DAYS = 14


class Forecaster(Background):
    def __init__(self, folder: DataFolder | None = None) -> None:
        """With a ``folder``, its tickets tell which waste comes next."""
        super().__init__("a forecast")
        self._folder, self._loads, self._loads_ts = folder, dict[str, float](), -math.inf
        self._latest: Forecast | None = None
        self._ts, self._situation = -math.inf, (0, [""])

    def latest(self, state: TwinState) -> Forecast | None:
        """The newest forecast for the present shift. Begins the next one if it is due."""
        ts, latest = state.ts, None if self.has_failed else self._latest
        if ts is None:
            return None
        if latest and ts >= latest["until"]:
            latest = self._latest = None
            self._ts = -math.inf
        situation = id(state), list(state.downtime.stops)
        is_due = ts >= self._ts + _EVERY_S or situation != self._situation
        if is_due and not self.is_busy and state.plant.calendar.is_in_shift(state.plant.zone, ts):
            self._ts, self._situation = ts, situation
            self.start(state.plant, state.snapshot(), self._forecast)
        return latest

    def _forecast(self, state: TwinState) -> None:
        plant, ts = state.plant, state.ts or 0.0
        if self._folder and abs(ts - self._loads_ts) >= _LOADS_EVERY_S:
            self._loads, self._loads_ts = {}, ts
            with suppress(InputError):  # The twin is still starting.
                yard = Yard(self._folder, ts - _LOADS_DAYS * DAY_S, math.inf)
                left_s = plant.calendar.shift_at(plant.zone, ts).end - ts
                if yard.tickets and yard.floor:
                    coming = yard.coming(ts, left_s * state.follower.infeeds.usual_kg_s)
                    self._loads = by_material(yard.plant, coming)
        loads = np.array([self._loads.get(material, 1.0) for material in plant.materials])
        self._latest = forecast(state, self.throttle, loads)
