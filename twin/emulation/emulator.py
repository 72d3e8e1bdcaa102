"""A simulated plant with instruments: it sends what a real one would, errors included."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from twin.accounts.kpis import by_material
from twin.core.bale import Bale
from twin.core.randomness import random_stream
from twin.core.readings import STATES, Reading
from twin.core.snapshot import Saved, Stateful
from twin.emulation.perturbed_plant import DRIFT_PER_ROOT_H, perturbed
from twin.engine.simulation import Simulation, check_hours
from twin.engine.tipping import Tipping
from twin.estimation.measurements import item_kg, per_kg
from twin.model.detours import gates
from twin.model.plant import Plant
from twin.model.units.gate import POSITION

PERIOD_S = 10
"""Scales and states are read this often. A reading is the mean of the period that it begins."""

_ANALYSED_EVERY = 6
_LEVELS_EVERY = 3
_DRIFT_EVERY = 60
_PILE = 5  # A loose product is sampled from its newest mass, of about this many samples.
_BALE_SCALE_NOISE = 0.005


class _Sampled(NamedTuple):
    due: float
    result: Reading


class Emulator(Stateful):
    """Reads the sensors of ``run``, which is the truth. Act on ``run`` between two steps."""

    scale_gain: Saved[dict[str, float]]
    """Faults: what a scale reads, over what it should."""
    scale_stuck_tph: Saved[dict[str, float]]
    """Faults: the value at which a scale is stuck."""
    _period: Saved[int] = 0
    _states: Saved[dict[str, str]]
    _silent_until: Saved[dict[str, float]]
    _last_bales: Saved[dict[str, Bale]]
    _audits: Saved[list[_Sampled]]
    _analysed_kg: Saved[np.ndarray]
    _last_minute_kg: Saved[np.ndarray]
    _piles_kg: Saved[np.ndarray]

    def __init__(self, run: Simulation, drifts: bool = False) -> None:
        """Its snapshot leaves out ``run``: restore it on a fork of that."""
        self.run, self._drifts, self.scale_gain, self.scale_stuck_tph = run, drifts, {}, {}
        if drifts:
            run.line.leak = 0.0
        self.bales: list[Bale] = []
        """Those of the last step."""
        self._states, self._silent_until, self._last_bales, self._audits = {}, {}, {}, []
        self._arrived_kg = self._analysed_kg = run.line.arrived_kg()
        self._last_minute_kg, self._piles_kg = np.zeros((2, *self._arrived_kg.shape))
        self._sensors = sensors = run.plant.instruments
        self._nodes = {name: i for i, name in enumerate([*run.line.nodes, *run.plant.infeeds])}
        self._item_kg = item_kg(run.plant)
        self._scale_bias = {
            name: random_stream(run.seed, name, "scale", 0).lognormal(0, sensors.scale_bias)
            for name in sensors.scales
        }
        sd, materials = sensors.analyser_bias, len(self._item_kg)
        self._analyser_bias = {
            name: random_stream(run.seed, name, "analyser", 0).lognormal(0, sd, materials)
            for name in sensors.analysers
        }
        self._per_kg = {
            name: per_kg(run.plant, run.plant.basis(name) or "mass") for name in sensors.analysers
        }

    def step(self, seconds: float = PERIOD_S) -> list[Reading]:
        """Run for one period. Returns its readings in the order in which they would arrive."""
        run, sensors, ts = self.run, self._sensors, self.run.ts
        rng = random_stream(run.seed, "sensors", "noise", self._period)
        readings = self._levels(ts, rng) if self._period % _LEVELS_EVERY == 0 else []
        if self._period % _ANALYSED_EVERY == 0:
            self._last_minute_kg = self._arrived_kg - self._analysed_kg
            self._analysed_kg = self._arrived_kg
            covered = self._last_minute_kg.sum(axis=1, keepdims=True) / _PILE / sensors.audit_kg
            self._piles_kg = self._piles_kg * np.exp(-covered) + self._last_minute_kg
            readings += self._mixes(ts, rng)
        if self._drifts and self._period % _DRIFT_EVERY == 0:
            self._drift()
        every = round(sensors.audit_every_min * 60 / PERIOD_S)
        if sensors.audits and self._period % every == every // 2:
            product = sensors.audits[self._period // every % len(sensors.audits)]
            self.audit(product, 60 * sensors.audit_delay_min)

        state_s, before_kg = run.line.all_state_s(), self._arrived_kg
        run.run(seconds)
        self._period += 1
        self._arrived_kg = run.line.arrived_kg()
        if sensors.states:
            mostly = (run.line.all_state_s() - state_s).argmax(axis=1).tolist()
            for name, state in zip(run.line.machines, mostly, strict=True):
                if self._states.get(name) != STATES[state]:
                    self._states[name] = STATES[state].value
                    readings.append(Reading(ts, name, "state", self._states[name]))
            readings += self._settings(ts)
        rates_tph = (self._arrived_kg - before_kg).sum(axis=1) * 3.6 / (run.ts - ts)
        readings += self._rates(ts, rates_tph.tolist(), rng)
        readings += [audit.result for audit in self._audits if audit.due <= ts]
        self._audits = [audit for audit in self._audits if audit.due > ts]
        self.bales, _ = run.drain()
        return readings + self._weighed(rng)

    def audit(self, product: str, delay_s: float) -> None:
        """Sample a product's last bale, its pile or the feed. The result takes ``delay_s``."""
        run, bale = self.run, self._last_bales.pop(product, None)
        pile_kg = self._piles_kg[self._nodes[product]]
        mass = run.plant.grid.vector(bale.materials_kg) if bale else pile_kg
        if mass.sum() > 0:
            items = self._sensors.audit_kg * np.maximum(mass, 0) / mass.sum() / self._item_kg
            rng = random_stream(run.seed, product, "audit", self._period)
            sorted_kg = rng.poisson(items) * self._item_kg
            result = {m: round(kg, 3) for m, kg in by_material(run.plant, sorted_kg).items()}
            if any(result.values()):
                named = bale.id if bale and product in self._sensors.bale_scales else None
                reading = Reading(run.ts, product, "audit", result, named)
                self._audits.append(_Sampled(run.ts + delay_s, reading))

    def _settings(self, ts: float) -> list[Reading]:
        """The positions of the gates, when they change. A fallback shows in the states."""
        readings = []
        for name, gate in gates(self.run.line.plant).items():
            if self._states.get(key := f"{name}/{POSITION}") != gate.port:
                self._states[key] = gate.port
                readings.append(Reading(ts, name, POSITION, gate.port))
        return readings

    def _is_silent(self, sensor: str, ts: float, over_s: float, rng: np.random.Generator) -> bool:
        drops, minutes = rng.random(), rng.exponential(self._sensors.dropout_min)
        if drops < self._sensors.dropouts_per_h * over_s / 3600:
            self._silent_until[sensor] = ts + 60 * minutes
        return ts < self._silent_until.get(sensor, 0)

    def _rates(self, ts: float, true_tph: list[float], rng: np.random.Generator) -> list[Reading]:
        readings, noise = [], self._sensors.scale_noise * math.sqrt(60 / PERIOD_S)
        for name, bias in self._scale_bias.items():
            gain = bias * self.scale_gain.get(name, 1.0) * (1 + noise * rng.normal())
            rate_tph = self.scale_stuck_tph.get(name, max(true_tph[self._nodes[name]] * gain, 0.0))
            if not self._is_silent(f"{name}/rate_tph", ts, PERIOD_S, rng):
                readings.append(Reading(ts, name, "rate_tph", round(rate_tph, 4)))
        return readings

    def _mixes(self, ts: float, rng: np.random.Generator) -> list[Reading]:
        """Each analyser reports the minute that has just ended."""
        readings = []
        for name, bias in self._analyser_bias.items():
            mass_kg = np.maximum(self._last_minute_kg[self._nodes[name]], 0)
            noise = rng.lognormal(0, self._sensors.analyser_noise, len(mass_kg))
            if self._sensors.analyser_noise:
                mass_kg = rng.poisson(mass_kg / self._item_kg) * self._item_kg
            seen = mass_kg * bias * noise
            silent = self._is_silent(f"{name}/composition", ts, _ANALYSED_EVERY * PERIOD_S, rng)
            if seen.sum() > 0.01 and not silent:
                seen = seen * self._per_kg[name]
                shares = by_material(self.run.plant, (seen / seen.sum()).round(5))
                readings.append(Reading(ts, name, "composition", shares))
        return readings

    def _levels(self, ts: float, rng: np.random.Generator) -> list[Reading]:
        readings, run = [], self.run
        for name in self._sensors.levels:
            if name in run.plant.products:
                level = run.baling.level(name)
            else:
                size_kg = run.plant.units[name].buffer_kg if name in run.plant.units else 0
                level = run.line.waiting_kg(name) / size_kg if size_kg else None
            if level is not None:
                level += self._sensors.level_noise * rng.normal()
                level_pct = round(100 * min(max(level, 0), 1), 1)
                readings.append(Reading(ts, name, "level_pct", level_pct))
        return readings

    def _weighed(self, rng: np.random.Generator) -> list[Reading]:
        readings = []
        for bale in self.bales:
            self._last_bales[bale.product] = bale
            if bale.product in self._sensors.bale_scales:
                error = _BALE_SCALE_NOISE * rng.normal() if self._sensors.scale_noise else 0.0
                mass_kg = round(bale.mass_kg * (1 + error), 1)
                readings.append(Reading(bale.ts, bale.product, "bale_kg", mass_kg, bale.id))
        return readings

    def _drift(self) -> None:
        line, sd = self.run.line, DRIFT_PER_ROOT_H * math.sqrt(_DRIFT_EVERY * PERIOD_S / 3600)
        for name, unit in self.run.plant.units.items():
            if unit.sorts:
                rng = random_stream(self.run.seed, name, "drift", self._period)
                steps = rng.normal(size=1 + len(self._item_kg))
                line.set_drift(name, 0.999 * line.drift(name) + sd * (steps[0] + steps[1:]))


def emulate(
    plant: Plant,
    hours: float,
    seed: int,
    start: float | None = None,
    differ: bool = False,
    floor: Callable[[Simulation], Tipping] | None = None,
) -> Iterator[Reading]:
    """The readings of a run. With ``differ``, the plant is not quite as its file says.

    With a ``floor``, it is fed from that, and tickets are among the readings.
    """
    check_hours(hours)
    run = Simulation(perturbed(plant, seed) if differ else plant, seed, start)
    emulator, end = Emulator(run, drifts=differ), run.ts + hours * 3600
    rates: list[Reading] = []
    tipping = floor(run) if floor else None
    while run.ts < end - 1e-3:
        yield from tipping.offer(PERIOD_S) if tipping else ()
        readings = emulator.step(min(PERIOD_S, end - run.ts))
        rates = [reading for reading in readings if reading.signal == "rate_tph"] or rates
        yield from readings
    # The last period has no end until one more reading comes.
    yield from (reading._replace(ts=run.ts) for reading in rates)
