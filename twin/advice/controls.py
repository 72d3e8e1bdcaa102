"""The controls that advice may change, and the moves that it tries."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from twin.model.detours import on_standby
from twin.model.plant import Plant
from twin.model.settings.advice import rate_key
from twin.model.settings_in_force import setting_key
from twin.model.signals import setting_problem
from twin.model.units.base import PICKERS, Control

RATE = "rate_tph"

# All assumed.
_RATE_FACTORS = 0.6, 0.7, 0.8, 0.89, 1.12, 1.25, 1.5
_LEAST_RATE_MOVE = 0.1  # The scatter between truckloads is smaller than this.
_SLOWEST = 1 / 3  # Of the planned rate.
_MOVES_IN_RANGE = 8


class Adjustable(NamedTuple):
    """A control of one infeed or unit. Its bounds are the plant's."""

    key: str
    source: str
    control: Control
    value: float

    @property
    def is_rate(self) -> bool:
        return self.control.key == RATE

    def rounded(self, value: float) -> float:
        """To a step of the control, within the bounds."""
        _, _, _, low, high, step = self.control
        value = round(min(max(round(value / step) * step, low), high), 6)
        return int(value) if float(step).is_integer() and float(value).is_integer() else value

    def is_allowed(self, value: float) -> bool:
        """Whether a value lies within the bounds, and differs from the present one."""
        is_other = abs(value - self.value) > _LEAST_RATE_MOVE * self.value * self.is_rate
        return is_other and self.control.low - 1e-9 <= value <= self.control.high + 1e-9

    def moves(self) -> list[float]:
        """Values near the present one, since the model is less certain further away."""
        now, (_, _, _, low, high, step) = self.value, self.control
        if self.is_rate:
            values = (self.rounded(now * factor) for factor in _RATE_FACTORS)
            return sorted(filter(self.is_allowed, set(values)))
        if self.control.key == PICKERS:
            return sorted({self.rounded(now + people) for people in (-2, -1, 1, 2, 3)} - {now})
        step *= max(round((high - low) / _MOVES_IN_RANGE / step), 1)
        return sorted({self.rounded(now + steps * step) for steps in (-2, -1, 1, 2)} - {now})

    def amount(self, value: float) -> str:
        return f"{round(value, 2):g} {self.control.unit}".strip()

    def name(self, plant: Plant) -> str:
        """Within a sentence."""
        if self.is_rate:
            return f"the feed rate{f' at {plant.infeed_label(self.source)}' * bool(plant.feeds)}"
        place = "at" if self.control.key == PICKERS else "of"
        return f"the {self.control.label.lower()} {place} {plant.label(self.source)}"

    def order(self, plant: Plant, value: float) -> str:
        """What to do, without a full stop."""
        more, label = value > self.value, plant.label(self.source)
        if self.control.key == PICKERS:
            count = abs(value - self.value)
            people = "a picker" if count == 1 else f"{count:g} pickers"
            what = f"Add {people} at {label}" if more else f"Take {people} off {label}"
            return f"{what}: {value:g} in all"
        now = self.amount(round(self.value, 1) if self.is_rate else self.value)
        return (
            f"{'Raise' if more else 'Lower'} {self.name(plant)} from {now} to {self.amount(value)}"
        )


def rate_control(planned_tph: float, now_tph: float, most_tph: float) -> Control:
    step = 10 ** math.floor(math.log10(max(planned_tph, now_tph, 0.01) / 20))
    low = min(_SLOWEST * (planned_tph or now_tph), now_tph)
    return Control(
        RATE, "Feed rate", "t/h", round(low, 2), math.floor(most_tph / step + 0.01) * step, step
    )


def adjustables(
    plant: Plant, rates_tph: Mapping[str, float], most_tph: Mapping[str, float], off: frozenset[str]
) -> Iterator[Adjustable]:
    """At the present settings. ``most_tph`` is what the waste allows. ``off`` units are idle."""
    found = [
        Adjustable(
            rate_key(name), name, rate_control(feed.rate_tph, tph, max(most_tph[name], tph)), tph
        )
        for name, feed in plant.infeeds.items()
        if (tph := rates_tph[name]) > 0.05 * feed.rate_tph
    ]
    idle = off | on_standby(plant)
    for name, unit in plant.units.items():
        if unit.sorts and name not in idle:
            found += [Adjustable(setting_key(name, c.key), name, c, v) for c, v in unit.controls()]
    for each in (each for each in found if plant.advice.allows(each.key)):
        low, high = plant.advice.bounds_of(each.key) or each.control[3:5]
        if each.control.key == PICKERS and not plant.advice.bounds_of(each.key):
            low = min(each.value, 1)  # Pickers may have duties that the model does not know.
        high = min(high, each.control.high) if each.is_rate else high
        yield each._replace(control=each.control._replace(low=min(low, high), high=high))


def is_possible(plant: Plant, adjustable: Adjustable, value: float) -> bool:
    if adjustable.is_rate:
        return value > 0
    return not setting_problem(plant.units[adjustable.source], adjustable.control.key, value)
