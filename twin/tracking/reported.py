"""The settings that a plant reports: gates' positions, speeds, sensitivities and pickers."""

from typing import Self

from twin.core.readings import Reading
from twin.core.series import Point
from twin.core.snapshot import Saved, Stateful
from twin.engine.line import Line
from twin.model.plant import Plant
from twin.model.settings_in_force import Reported, as_set, is_valid, setting_key
from twin.model.tomlfile import split_key

_SET_FOR_S = 60.0  # A value that stays so long is a set point, and no noise.
_REPEAT_S = 3600


class ReportedSettings(Stateful):
    """Keeps the line at the settings in force. A value holds until the next good one."""

    values: Saved[Reported]
    """Those that the line runs with."""
    _waiting: Saved[dict[str, tuple[float, float]]]
    """Numbers that differ from those, each with since when."""
    _tagged: Saved[list[str]]
    _told: Saved[dict[str, float | None]]
    """The settings that an operator has entered, each with the plant file's value at that time."""
    _applied_ts: Saved[float] = 0.0
    _written_ts: Saved[float] = 0.0

    def __init__(self, plant: Plant, line: Line) -> None:
        self._plant, self._line = plant, line
        self.values, self._waiting, self._told = {}, {}, {}
        self._tagged = [setting_key(*tag.target(name)) for name, tag in plant.mapped_tags.items()]
        self.points: list[Point] = []

    def _refit(self, fresh: Self) -> None:
        """A setting is the plant file's again if its tag is removed, or if it was only told of
        and the file has changed it since."""
        gone, self._tagged = set(self._tagged) - set(fresh._tagged), fresh._tagged
        gone |= {key for key, was in self._told.items() if was != self._in_file(key)}
        self._told = {key: was for key, was in self._told.items() if key not in gone}
        plant, ts = self._plant, self._applied_ts
        fits = {key for key, value in self.values.items() if is_valid(plant, ts, {key: value})}
        fits |= {
            key for key, (value, _) in self._waiting.items() if is_valid(plant, ts, {key: value})
        }
        self.values = {key: value for key, value in self.values.items() if key in fits - gone}
        self._waiting = {key: value for key, value in self._waiting.items() if key in fits - gone}
        self.apply(ts)

    def _in_file(self, key: str) -> float | None:
        _, name, setting = split_key(key)
        return self._plant.units[name].setting(setting) if name in self._plant.units else None

    def tell(self, ts: float, key: str, value: float) -> None:
        self._told[key] = self._in_file(key)
        self._set(ts, {key: value})

    def take(self, reading: Reading) -> None:
        """A gate turns at once. A number waits for the end of the minute."""
        key, value = setting_key(reading.source, reading.signal), reading.value
        self._told.pop(key, None)
        if value == self.values.get(key):
            self._waiting.pop(key, None)
        elif isinstance(value, str):
            self._set(reading.ts, {key: value})
        elif isinstance(value, float | int) and value != self._waiting.get(key, (None,))[0]:
            self._waiting[key] = value, reading.ts

    def close(self, ts: float, is_feeding: bool) -> None:
        """End a minute, and apply the waiting numbers. Those of a stopped unit go on waiting."""
        for key, (value, since) in list(self._waiting.items()) if is_feeding else ():
            _, name, setting = split_key(key)
            steps = (each.step for each in self._plant.units[name].CONTROLS if each.key == setting)
            now = self.values.get(key)
            is_noise = isinstance(now, float | int) and abs(value - now) < next(steps, 0.0) / 2
            if not self._line.is_halted(name) and (not is_noise or ts >= since + _SET_FOR_S):
                del self._waiting[key]
                self._set(ts, {key: value})
        if ts // _REPEAT_S != self._written_ts // _REPEAT_S:
            self._write(ts)

    def _set(self, ts: float, change: Reported) -> None:
        if is_valid(self._plant, ts, self.values | change):  # The intake checks each only alone.
            self.values |= change
            self.apply(ts)
            self._write(ts)

    def apply(self, ts: float) -> None:
        self._applied_ts = ts
        if (plant := as_set(self._plant, ts, self.values)) is not self._line.plant:
            self._line.adjust(plant)

    def _write(self, ts: float) -> None:
        self._written_ts = ts
        self.points += [Point("setting", unit, ts, own) for unit, own in self.by_unit().items()]

    def by_unit(self) -> dict[str, Reported]:
        found: dict[str, Reported] = {}
        for key, value in self.values.items():
            _, unit, setting = split_key(key)
            found.setdefault(unit, {})[setting] = value
        return found
