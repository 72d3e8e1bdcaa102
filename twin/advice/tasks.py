"""Advice on single tasks: clean a machine, or bale one bunker next."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import NamedTuple

import numpy as np

from twin.advice.appraisal import ALL, BEST, Appraiser, Move
from twin.advice.reasons import reason
from twin.core.randomness import random_stream
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.tracking.decisions import clean_key
from twin.tracking.twin_state import TwinState

# All assumed.
_LEAST_WEAR = 0.04
_LONGEST_S = 8 * 3600.0  # The gain of a cleaning is counted no further ahead.
_LEVEL_SD, _MODELLED_LEVEL_SD, _RATE_SD = 0.03, 0.1, 0.2


class Suggestion(NamedTuple):
    """Something to do, with its gain per hour in each case."""

    source: str
    about: dict[str, float]
    text: str
    reason: str
    gains: Array
    option: Move = Move()
    at_risk: Mapping[str, float] = {}


def cleanings(state: TwinState, appraiser: Appraiser, ts: float) -> Iterator[Suggestion]:
    """Now, with a stop, or in the next pause. The gain lasts until the next planned cleaning."""
    plant, minutes = appraiser.plant, appraiser.plant.cleaning_min
    pause, planned_ts = _pauses(plant, ts, 60 * minutes)
    found = {each["source"] for each in state.estimator.findings()}
    for name in appraiser.line.wearing:
        unit, wear, option = plant.units[name], appraiser.line.wear(name), Move(worn={name: 0.0})
        if not unit.is_cleanable or wear < _LEAST_WEAR or appraiser.gains(option, BEST)[0] <= 0:
            continue
        then, label = appraiser.of(option), plant.label(name)
        gains, left_s = then.margin - appraiser.now.margin, planned_ts - ts
        worn_again = max(appraiser.line.pace_per_h(name) * left_s / 3600, 1e-6)
        gains *= -np.expm1(-worn_again) / worn_again  # The machine wears again.
        why = f"Its {unit.wear_label} is about {100 * wear:.0f} %. {reason(appraiser, then)}"
        why += f" {unit.WEAR_INFO.remedy}" * (name in found)
        lost = np.maximum(appraiser.now.margin, 0) * 60 * minutes
        if left_s > 2 * 60 * minutes:
            now = (gains * (left_s - 60 * minutes) - lost) / left_s
            stops = f" The gain includes the stop of {minutes:g} min."
            yield Suggestion(
                name, {clean_key(name): ts}, f"Clean {label} now.", why + stops, now, option
            )
        if pause:
            begins = datetime.fromtimestamp(pause[0], plant.zone)
            text = f"Clean {label} in the break at {begins:%H:%M}."
            later = gains * (planned_ts - pause[0]) / left_s
            yield Suggestion(name, {clean_key(name): pause[0]}, text, why, later, option)


def _pauses(plant: Plant, ts: float, long_s: float) -> tuple[tuple[float, float] | None, float]:
    """The next pause that is long enough and has no cleaning, and the next planned cleaning."""
    pause, start = None, ts
    while start < ts + _LONGEST_S:
        phase = plant.calendar.phase(plant.zone, start + 1e-3)
        if phase.cleans or not plant.calendar.is_in_shift(plant.zone, start + 1e-3):
            break
        if not (pause or phase.works) and phase.until - start >= long_s:
            pause = start, phase.until
        start = phase.until
    end = min(max(start, ts + 1), ts + _LONGEST_S)
    return pause if pause and pause[1] < end else None, end


def balings(state: TwinState, appraiser: Appraiser, ts: float) -> Iterator[Suggestion]:
    """A bunker that will be full before its baler has finished another product."""
    plant, now = appraiser.plant, appraiser.now
    lost_per_s = max(float(now.margin[0]), 0.0) / 3600
    for number, (name, spec) in enumerate(plant.products.items()):
        if not (spec.bunker_kg and spec.balers) or any(map(state.line.is_halted, spec.balers)):
            continue
        waits = [(_busy_s(state, baler, name, ts), baler) for baler in spec.balers]
        (busy_s, baler), held_kg = min(waits), state.bunker_kg(name, ts)
        is_measured = state.signals.level(name, ts) is not None
        errors = random_stream(0, name, "bunker", 0).normal(size=(2, len(ALL)))
        room = (
            1
            - held_kg / spec.bunker_kg
            + errors[0] * (_LEVEL_SD if is_measured else _MODELLED_LEVEL_SD)
        )
        kg_s = now.made_tph[:, number] / now.fed_tph * appraiser.rates_tph.sum() / 3.6 + 1e-9
        room_s = np.maximum(room, 0) * spec.bunker_kg / (kg_s * np.exp(_RATE_SD * errors[1]))
        if (stop_s := np.clip(busy_s - room_s, 0, 3600)).any():
            label, other = plant.label(name), plant.label(state.bunkers.last_baled(baler) or baler)
            why = (
                f"Its bunker is full in about {np.median(room_s) / 60:.0f} min, and baling {other} "
                f"takes another {busy_s / 60:.0f} min. A full bunker stops the line."
            )
            text = f"Have {plant.label(baler)} press {label} next."
            yield Suggestion(name, {f"bale.{name}": 1.0}, text, why, lost_per_s * stop_s)


def _busy_s(state: TwinState, baler: str, product: str, ts: float) -> float:
    """How long it goes on with another product, beyond the bale that it is pressing."""
    other = state.plant.products.get(name := state.bunkers.last_baled(baler) or "")
    if name == product or not (other and other.bale_kg):
        return 0.0
    return state.bunker_kg(name, ts) // other.bale_kg * state.plant.balers[baler].bale_s
