"""Name the scales that read wrong and the units that have gone wrong, and clear them again."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from twin.core.readings import FEED
from twin.core.snapshot import Saved, Stateful
from twin.core.status import Diagnosis, Suspect
from twin.estimation.balances import Balances
from twin.estimation.jumps import Jumps
from twin.estimation.kalman import Innovation
from twin.estimation.measurements import WINDOW_S, Made
from twin.estimation.states import States
from twin.model.grid import mass_of
from twin.model.spec import Array

# All assumed.
_SCALE_FAULT = 0.07  # A scale that is off by more than this is named, and no longer trusted.
_MISSED = 0.06  # Of its targets: a unit that suddenly misses so many more is named.
_MISS_STEP = 4.0  # The log-odds of a unit's targets, for a jump of size 1.
_RESTLESS_SD = 0.004  # For each minute, of a quantity that has gone wrong.
_NEW_LOAD = 4.0  # Times the usual spread of a truckload: so large a change of mix is no fault.
_BALANCED_EVERY_S, _BALANCED_SD = 600, 0.03
_NEW_SIZES = 0.5  # In log-odds: what a truckload of larger or smaller items may do to a screen.
_CLEARED = 0.6  # Of the limit at which it was named.


@dataclass
class _Found:
    since: float
    rivals: list[str]
    selected: float | None = None
    """Of a unit that misses its targets: the share that it selected before."""


class Diagnoser(Stateful):
    """A fault's key is ``scale/``, ``wear/`` or ``drift/``, and its place."""

    jumps: Saved[Jumps]
    balances: Saved[Balances]
    found: Saved[dict[str, _Found]]
    _rivals: Saved[dict[str, list[str]]]

    def __init__(self, states: States) -> None:
        self._states, self._gaussian = states, states.gaussian
        self.jumps, self.found, self._rivals = Jumps(), {}, {}
        network, products = states.network, states.plant.products
        made = network.steady.products
        self.balances = Balances(
            {name: float(mass_of(made[name]).sum()) / network.usual_kg_s for name in products},
            products,
        )
        self.watch()

    def _refit(self, fresh: Self) -> None:
        self.watch(go_on=True)
        self.found = {key: found for key, found in self.found.items() if key in self._directions}

    def watch(self, go_on: bool = False) -> None:
        """Start the test for sudden faults anew. With ``go_on``, only make room for new states."""
        states, index = self._states, self._gaussian.index
        quantities = np.arange(len(index))
        single = (key for key in index if key.startswith(("scale/", "wear/")))
        self._directions = {key: 1.0 * (quantities == index[key]) for key in single}
        for number, name in enumerate(states.network.units):
            targets = (states.network.drift_unit == number) & states.is_target
            if targets.any() and (name not in states.wearing or self._fails_alone(name)):
                self._directions[f"drift/{name}"] = np.zeros(len(index))
                self._directions[f"drift/{name}"][states.drift] = _MISS_STEP * targets
        loads = (quantities[states.mix, None] == quantities) * _NEW_LOAD * states.truck_sd[:, None]
        screens = (name for name in states.wearing if not self._fails_alone(name))
        sizes = {f"wear/{name}": np.zeros(len(index)) for name in screens}
        for key in list(index)[states.truckload_offset]:
            if (own := sizes.get(f"wear/{key.split('/')[1]}")) is not None:
                own[index[key]] = _NEW_SIZES
        self.jumps.watch(self._directions, loads, go_on, sizes)

    def loosen(self, ran_with: Array, seconds: float) -> None:
        """What has gone wrong does not heal by itself, and may change quickly."""
        for key in self.found:
            moves, step = np.flatnonzero(self._directions[key]), self._directions[key].max()
            self._gaussian.mean[moves] = ran_with[moves]
            variance = (_RESTLESS_SD * step) ** 2 * min(seconds / 60, 60)
            self._gaussian.covariance[np.ix_(moves, moves)] += variance

    def weigh(self, ts: float, seen: Innovation, weighings: int) -> None:
        """Follow an update whose first rows were ``weighings`` of bales."""
        states, gaussian = self._states, self._gaussian
        jump = self.jumps.weigh(seen, gaussian, states.roughness(), weighings, self.found)
        if not jump:
            return
        (kind, source), self._rivals[jump.fault] = jump.fault.split("/"), jump.rivals
        if kind == "scale" and abs(jump.size) > _SCALE_FAULT:
            self.found.setdefault(jump.fault, _Found(ts, jump.rivals))
        elif kind == "drift" and jump.size < 0 and self._fails_alone(source):
            before = gaussian.mean - jump.size * self._directions[jump.fault]
            found = _Found(ts, jump.rivals, states.selected(source, before))
            self.found.setdefault(jump.fault, found)

    def balance(self, ts: float, made: Mapping[str, Made], feed_bias: float) -> None:
        """Follow a window. What the mass balances say of a scale outranks the filter."""
        states, gaussian = self._states, self._gaussian
        scales = {s: own.start for (kind, s), own in states.sensors.items() if kind == "scale"}
        fed_kg = sum(each.booked_kg.sum() for each in made.values()) * np.exp(feed_bias)
        self.balances.add(made, fed_kg, {s: gaussian.mean[own] for s, own in scales.items()})
        if ts % _BALANCED_EVERY_S:
            return
        named = self.found.get(f"scale/{FEED}")
        if (
            named
            and ts >= named.since + _BALANCED_EVERY_S
            and self.balances.refutes_feed(feed_bias)
        ):
            self._acquit(FEED)
        if not (fault := self.balances.check()):
            return
        key, began = f"scale/{fault.source}", ts - WINDOW_S * fault.windows_ago
        for source in scales:  # They were named in its place.
            found = self.found.get(f"scale/{source}")
            if found and found.since > began and source != fault.source:
                self._acquit(source)
        if fault.source in scales:
            gaussian.set_to_zero(scales[fault.source], _BALANCED_SD)
            gaussian.mean[scales[fault.source]] = fault.bias
            if abs(fault.bias) > _SCALE_FAULT:
                self.found.setdefault(key, _Found(ts, [])).rivals = []
        self.watch()

    def _acquit(self, scale: str) -> None:
        del self.found[f"scale/{scale}"]
        self._gaussian.set_to_zero(self._gaussian.index[f"scale/{scale}"], self._states.scale_sd())
        self.watch()

    def _fails_alone(self, unit: str) -> bool:
        """Whether a sudden loss is the unit's own. What a screen selects changes with each load."""
        return unit in self._states.wearing and not self._states.plant.units[unit].wears_with()

    def suspect(self, key: str, ts: float) -> None:
        self.found.setdefault(key, _Found(ts, []))

    def review(self, ts: float) -> None:
        """Name what has slowly gone wrong, and clear what is right again."""
        states, units = self._states, self._states.plant.units
        for key, found in list(self.found.items()):
            if found.selected and self._size(key) < _CLEARED * _MISSED:
                del self.found[key]
        limits = {f"wear/{u}": units[u].WEAR_INFO.alarm_above for u in states.wearing}
        limits |= {f"scale/{s}": _SCALE_FAULT for kind, s in states.sensors if kind == "scale"}
        for key, limit in limits.items():
            quantity = self._gaussian.index[key]
            value, sd = self._gaussian.mean[quantity], self._gaussian.sd(quantity)
            size = abs(value) if key.startswith("scale/") else value
            if key in self.found and size + sd < _CLEARED * limit:
                del self.found[key]
            elif key not in self.found and size > limit and size > 2.5 * sd:
                self.found[key] = _Found(ts, self._rivals.pop(key, []))

    def findings(self) -> list[Diagnosis]:
        """A unit that misses its targets is named by its kind of wear, whose remedy covers that."""
        findings, units = [], self._states.plant.units
        for key, found in self.found.items():
            (kind, source), size = key.split("/"), self._size(key)
            if kind == "drift" and f"wear/{source}" in self.found:
                continue
            kind = kind if kind == "scale" else units[source].WEAR or kind
            places = (rival.split("/") for rival in found.rivals)
            rivals = [Suspect(kind=what, source=where) for what, where in places]
            findings.append(
                Diagnosis(kind=kind, source=source, size=size, since=found.since, rivals=rivals)
            )
        return findings

    def _size(self, key: str) -> float:
        """How high a scale reads, a unit's wear, or the share that it newly misses."""
        kind, source = key.split("/")
        if before := self.found[key].selected:
            return 1 - self._states.selected(source, self._gaussian.mean) / before
        value = self._gaussian.mean[self._gaussian.index[key]]
        return float(np.expm1(value) if kind == "scale" else np.clip(value, 0, 1))
