"""What has been learnt of each unit, in the terms of a plant file."""

from typing import NamedTuple

import numpy as np

from twin.estimation.laws import Laws, log_loads, selected_odds
from twin.estimation.odds import share_of
from twin.estimation.states import States
from twin.model.balance import material_shares, split_at
from twin.model.grid import mass_of
from twin.model.spec import Array, Flags
from twin.model.units.base import LEAK, LOAD, Unit

_LOAD_STEP = 0.2  # Slopes are taken between so much less and more, in the log of the load.


class LearntUnit(NamedTuple):
    """At the planned rate and the settings in force. Arrays are by material, beyond the file."""

    inflow: Array
    drift: Array
    selected: Array
    is_leak: Array
    """Whether the file's share is so small that the drift acts on the leak."""
    slopes: dict[str, tuple[float, Array]]
    """By ``load`` or a control's key: where it stands, and the log-odds for a step of 1."""
    errors_by_load: Array
    """d log(misses) / d log(load), and the same of wrong picks, with the file's law included."""
    wear_per_h: tuple[float, float, float] | None
    """The pace with the file's law included, its standard deviation, and that over its prior."""


def learnt_units(states: States, laws: Laws, rates_tph: Array) -> dict[str, LearntUnit]:
    """``rates_tph`` are those that the drifts now hold for."""
    network, gaussian, conditions = states.network, states.gaussian, laws.conditions
    usual, plant = np.zeros(len(network.units)), conditions.plant
    drifts = network.drift_table(states.drifts(gaussian.mean * ~states.passing()))
    drifts += laws.of_load(log_loads(states.reach, rates_tph), usual)
    by_load = laws.of_load(usual - _LOAD_STEP, usual + _LOAD_STEP) / (2 * _LOAD_STEP)
    found = {}
    for number in states.sorters:
        name, inflow = network.units[number], conditions.inflows[number]
        unit, drift, scale = plant.units[name], drifts[number], conditions.scale[number]
        load = [float(driver.at(inflow)) for driver in unit.drivers(plant.grid)[:1]]
        slopes = {LOAD: (load[0] if load else 0.0, by_load[number])}
        for control, value in unit.controls():
            if (name, control.key) in laws.by_setting:
                ends = (
                    max(value - control.step, min(control.low + control.step, value)),
                    value + control.step,
                )
                less, more = (unit.model_copy(update={control.key: end}) for end in ends)
                step = control.scaled(ends[1]) - control.scaled(ends[0])
                slopes[control.key] = value, laws.of_change(name, less, more) / step
        share = np.array(unit.selecting) @ material_shares(
            split_at(unit, plant.grid, inflow), inflow[:-1]
        )
        leaky = np.maximum(share, LEAK)
        selected = leaky * np.exp(drift) / (leaky * np.exp(drift) + 1 - leaky) - (leaky - share)
        scale, is_target = np.where(scale > 0, scale, 1.0), conditions.is_target[number]
        errors = _errors_by_load(
            unit, states, inflow, is_target, drift / scale, by_load[number] / scale
        )
        pace = None
        if name in states.wearing:
            own = states.pace.start + states.wearing.index(name)
            per_h = unit.wear(plant.grid).per_h(inflow) + float(gaussian.mean[own])
            sd, prior_sd = gaussian.sd(own), float(gaussian.prior[own, own]) ** 0.5
            pace = max(per_h, 0.0), sd, sd / prior_sd
        found[name] = LearntUnit(inflow, drift, selected, share < LEAK, slopes, errors, pace)
    return found


def _errors_by_load(
    unit: Unit, states: States, inflow: Array, is_target: Flags, drift: Array, slopes: Array
) -> Array:
    steps = np.array([-_LOAD_STEP, _LOAD_STEP])[:, None]
    odds = (
        selected_odds(unit, states.plant, np.exp(steps)[..., None] * inflow)
        + drift
        + steps * slopes
    )
    wrong = np.where(is_target, 1 - share_of(odds), share_of(odds)) * mass_of(inflow)
    sums = np.array([wrong @ is_target, wrong @ ~is_target]) + 1e-9
    return np.diff(np.log(sums), axis=1)[:, 0] / (2 * _LOAD_STEP)
