"""Turns counters that wrap, reset and glitch into totals that only rise."""

from dataclasses import dataclass
from typing import NamedTuple

from twin.core.readings import FEED, Reading, Rejected
from twin.core.snapshot import Saved, Stateful
from twin.model.plant import Plant

# All assumed.
OVERLOAD = 3.0
"""The fastest that a totaliser rises where its tag does not say, in design feed rates."""
FASTEST_BALE_S = 30.0
"""The least time for a bale, unless half the baler's ``bale_s`` is less."""
MOST_KWH_PER_T, LEAST_MAX_KW = 100.0, 2000.0
"""An energy meter's limit in kW is max(MOST_KWH_PER_T * OVERLOAD * feed rate, LEAST_MAX_KW)."""


class _Kind(NamedTuple):
    unit: str
    keys: str
    """Those of its tag that can explain a jump."""
    step: float
    """What a counter may rise by at once, however short the time: many count whole tonnes."""
    catch_up_s: float
    """For how long a counter that is read again and again can lag behind."""


_KINDS = {
    "total_t": _Kind("t", "unit, wraps_at and max_tph", 1.0, 3600.0),
    "bale_count": _Kind("bales", "wraps_at", 1.0, 300.0),
    "energy_kwh": _Kind("kWh", "unit and wraps_at", 100.0, 3600.0),
}


def _key(source: str, signal: str) -> str:
    return source if signal == "total_t" else f"{source}/{signal}"


@dataclass
class _Counter:
    ts: float
    mark_t: float
    """The count up to which mass is booked."""
    room_t: float
    """What the line can have carried since the last booking, and one step."""
    total_t: float = 0.0
    last_rise_t: float = 0.0
    former_mark_t: float | None = None
    """The mark before a reset or a jump, until the count has risen from the new one."""


class Totalisers(Stateful):
    """Takes each source's ``total_t`` in order of time, and gives the tonnes since its first.

    Other counters are followed alike, with a bale or a kilowatt-hour in the place of a tonne.
    """

    _counters: Saved[dict[str, _Counter]]

    def __init__(self, plant: Plant) -> None:
        self._counters = {}
        self._summed = {name for name, tag in plant.mapped_tags.items() if tag.combine}
        """Each of these tags has a counter of its own."""
        self._usual_max_tph = OVERLOAD * plant.feed_tph or 1e4
        self._max_tph = {
            f"{name}/bale_count": 3600 / min(baler.bale_s / 2 or FASTEST_BALE_S, FASTEST_BALE_S)
            for name, baler in plant.balers.items()
        }
        self._max_tph[f"{FEED}/energy_kwh"] = max(
            MOST_KWH_PER_T * OVERLOAD * plant.feed_tph, LEAST_MAX_KW
        )
        self._count_t: dict[str, float] = {}
        self._wrap_t: dict[str, float] = {}
        for name, tag in plant.mapped_tags.items():
            source, signal = tag.target(name)
            if signal in _KINDS:
                source = name if tag.combine else _key(source, signal)
                self._count_t[source] = tag.scale * tag.factor(signal)
                if tag.max_tph:
                    self._max_tph[source] = tag.max_tph
                if tag.wraps_at:
                    self._wrap_t[source] = tag.wraps_at * self._count_t[source]

    def take(self, reading: Reading) -> Reading | Rejected:
        """The reading with its count made a total. Other signals pass as they are."""
        if reading.signal not in _KINDS or not isinstance(reading.value, float | int):
            return reading
        source, count_t = _key(reading.source, reading.signal), float(reading.value)
        kind, is_mass = _KINDS[reading.signal], reading.signal == "total_t"
        usual_max_tph = self._max_tph.get(source, self._usual_max_tph)
        source = reading.tag if reading.tag and reading.tag in self._summed else source
        step_t = max(kind.step, self._count_t.get(source, 0.0))
        counter = self._counters.get(source)
        if counter is None:
            self._counters[source] = _Counter(reading.ts, count_t, step_t)
            return reading._replace(value=0.0)
        elapsed_s, place = reading.ts - counter.ts, f"{source}/total_t" if is_mass else source
        if elapsed_s < 0:
            return Rejected("out of order", f"{place}: older than the last count")

        max_tph = self._max_tph.get(source, usual_max_tph)
        carried_t = max_tph * elapsed_s / 3600
        counter.ts = reading.ts
        counter.room_t += carried_t
        mark_t = counter.mark_t
        at_once_t = carried_t if is_mass else max(carried_t, step_t)
        rise_t = self._rise_t(source, counter, count_t, at_once_t, step_t)
        if rise_t:
            counter.total_t += rise_t
            counter.last_rise_t = rise_t
            counter.room_t = min(max(counter.room_t - rise_t, 0.0), step_t)
        else:
            counter.room_t = min(counter.room_t, step_t + max_tph * kind.catch_up_s / 3600)
        if rise_t is None:
            unit, keys = kind.unit, kind.keys
            return Rejected(
                "totaliser jump",
                f"{place}: from {mark_t:.10g} {unit} to {count_t:.10g} {unit} in {elapsed_s:g} s. "
                f"A wrap, a reset or a flow of up to {max_tph:g} {unit}/h cannot explain this, so "
                f"it is not counted; check the tag's {keys}",
            )
        return reading._replace(value=counter.total_t)

    def _rise_t(
        self, source: str, counter: _Counter, count_t: float, carried_t: float, step_t: float
    ) -> float | None:
        """Move the mark, and give the mass to book, or ``None`` if nothing explains the count."""
        mark_t, former_t = counter.mark_t, counter.former_mark_t
        room_t = counter.room_t + 1e-9  # For rounding in the counts.
        rise_t = count_t - mark_t
        if rise_t == 0:
            return 0.0
        counter.mark_t, counter.former_mark_t = count_t, None
        # A PLC that restarts shows 0 for a while, and then its old count again.
        back_t = -1.0 if former_t is None else count_t - former_t
        if 0 <= back_t <= room_t and not 0 < rise_t <= carried_t:
            return back_t
        if 0 < rise_t <= room_t:
            return rise_t
        if rise_t < 0:
            if source in self._wrap_t:
                # No whole step of grace here: a reset from just below the top is no wrap.
                grace_t = max(self._count_t[source], counter.last_rise_t)
                wrapped_t = rise_t + self._wrap_t[source]
                if 0 <= wrapped_t <= min(room_t, max(room_t - step_t, carried_t) + grace_t):
                    return wrapped_t
            if -rise_t <= step_t and count_t > mark_t / 2:  # An empty belt that weighs below zero.
                counter.mark_t, counter.former_mark_t = mark_t, former_t
                return 0.0
        counter.former_mark_t = mark_t if former_t is None else former_t
        return count_t if rise_t < 0 and count_t <= room_t else None
