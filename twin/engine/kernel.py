"""The compiled time step. It knows no kind of unit: it moves mass by prepared tables.

Units move from downstream to upstream, so that each knows how much room it has. The loops over
cells are flat and never count below 0, which is what lets them run on vector instructions.
It is all one file, because Numba renews its cache only when the file of the outer function changes.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from twin.engine.arrays import (
    BLOCKED,
    CLOG,
    FAILURE,
    FEEDING_S,
    OFFERED_KG,
    PAUSED,
    PLANNED,
    RATIO,
    RUNNING,
    SCHEDULED_S,
    STARVED,
    STEPS,
    TAKES_FEED,
    WEAR,
    WORKING,
    Layout,
    Load,
)
from twin.model.spec import Array

_DUST_KG = 1e-9  # Less stays where it is, so that an emptying loop comes to rest.
_IDLE_KG_S = 1e-5  # A unit that passes less is not processing.
_LOOKUP_EVERY_S = 10.0
_LOOKUP_ON_CHANGE = 0.02
_MAX_PACE = 1e6  # Keeps ages finite, however hard a unit is overloaded.

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "nsz", "contract"}, "error_model": "numpy"}


def _compiled(function: Function) -> Function:
    try:
        return cast(Function, numba.njit(function, cache=True, nogil=True, **_OPTIONS))
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        return cast(Function, numba.njit(function, nogil=True, **_OPTIONS))


def _part(function: Function) -> Function:
    """A part of the step. It allocates nothing, so it need not count references to arrays."""
    return cast(Function, register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function))


def advance(plan: Layout, load: Load, steps: int, mode: int, follow: bool, stretch: float) -> int:
    """Take ``steps`` steps, or fewer if a threshold is crossed. Returns how many were taken.

    To ``follow`` a real line, all feed is admitted and interlocks are left to its own signals.
    ``stretch`` multiplies every capacity.
    """
    room_kg, scratch = np.zeros(len(load.waiting_kg)), np.zeros((2, max(plan.materials, 8)))
    return _advance(plan, load, int(steps), int(mode), follow, float(stretch), room_kg, scratch)


@_compiled
def _advance(
    plan: Layout,
    load: Load,
    steps: int,
    mode: int,
    follow: bool,
    stretch: float,
    room_kg: Array,
    scratch: Array,
) -> int:
    units, offered_kg = len(load.wear), 0.0
    for c in range(len(load.offered) - plan.materials):
        offered_kg += load.offered[c]
    for done in range(1, steps + 1):
        load.totals[STEPS] += 1
        for node in range(units, len(room_kg)):
            room_kg[node] = load.space_kg[node - units] - load.waiting_kg[node]
        for u in range(units):
            state = load.halt[u] if mode == WORKING else PLANNED
            if state == RUNNING and not follow and _tripped(plan, load, u):
                state = BLOCKED
            load.live_s[u] = load.live_s[u] + plan.step_s if state == RUNNING else 0.0
            load.state[u] = _move(plan, load, u, state, stretch, room_kg, scratch)
        _feed(plan, load, mode, follow, offered_kg, room_kg[plan.entry])
        if _keep_time(plan, load, mode):
            return done
    return steps


@_part
def _tripped(plan: Layout, load: Load, u: int) -> bool:
    """Whether a unit that this one is interlocked with has stopped, or has only just started."""
    for port in range(plan.first_port[u], plan.first_port[u + 1]):
        to = plan.destination[port]
        tied = to < len(load.wear) and plan.interlocked[u] and plan.interlocked[to]
        if tied and not plan.returns[port] and load.live_s[to] <= plan.restart_s:
            return True
    return False


@_part
def _move(
    plan: Layout, load: Load, u: int, state: int, stretch: float, room_kg: Array, scratch: Array
) -> int:
    """One step of one unit. Returns the state that it was in."""
    waiting_kg, leaving_kg, step_s = load.waiting_kg, load.leaving_kg, plan.step_s
    limit_kg = np.inf  # What its destinations would take.
    for port in range(plan.first_port[u], plan.first_port[u + 1]):
        if load.share[port] > 0 and not plan.returns[port]:
            limit_kg = min(limit_kg, room_kg[plan.destination[port]] / load.share[port])
    if state != RUNNING or limit_kg < _DUST_KG:
        limit_kg = 0.0

    # A belt moves on only when more is wanted than lies at its end.
    slots = plan.first_slot[u + 1] - plan.first_slot[u]
    slot = plan.first_slot[u] + load.head[u]
    turns = slots > 0 and leaving_kg[u] < limit_kg
    intake_kg = plan.capacity_kg[u] * stretch if turns or slots == 0 else 0.0
    if slots == 0:
        intake_kg = min(intake_kg, limit_kg)
        source, source_kg, row, most_kg = load.waiting, waiting_kg, u, intake_kg
    elif turns and leaving_kg[u] == 0 and _DUST_KG < load.slot_kg[slot] <= limit_kg:
        load.belt_kg[u] -= load.slot_kg[slot]  # The usual case: the slot goes straight on.
        source, source_kg, row, most_kg = load.belt, load.slot_kg, slot, limit_kg
    else:
        if turns and load.slot_kg[slot] > 0:
            load.belt_kg[u] -= load.slot_kg[slot]
            leaving_kg[u] += load.slot_kg[slot]
            load.slot_kg[slot] = 0.0
            _pour(load.belt, slot, 1.0, load.leaving, u)
        source, source_kg, row, most_kg = load.leaving, leaving_kg, u, limit_kg

    moved_kg = min(source_kg[row], most_kg)
    if moved_kg > _DUST_KG:
        part = moved_kg / source_kg[row]
        source_kg[row] -= moved_kg
        changed = abs(moved_kg - load.split_for_kg[u]) > _LOOKUP_ON_CHANGE * moved_kg
        if changed or int(load.totals[STEPS]) % max(1, int(_LOOKUP_EVERY_S / step_s)) == 0:
            _look_up(plan, load, u, source[row], part, moved_kg, scratch)
        _hand_on(plan, load, u, source, row, part, moved_kg, room_kg)
        load.age_s[u, CLOG] += load.pace[u, 1] * step_s

    if turns:
        load.head[u] = load.head[u] + 1 if load.head[u] + 1 < slots else 0
        if waiting_kg[u] > _DUST_KG:
            taken_kg = min(waiting_kg[u], intake_kg)
            _pour(load.waiting, u, taken_kg / waiting_kg[u], load.belt, slot)
            waiting_kg[u] -= taken_kg
            load.belt_kg[u] += taken_kg
            load.slot_kg[slot] = taken_kg
    room_kg[u] = plan.buffer_kg[u] + intake_kg - waiting_kg[u]

    idle_kg = _IDLE_KG_S * step_s
    if state != RUNNING:
        return state
    if moved_kg > idle_kg or (turns and load.belt_kg[u] > idle_kg * slots):
        load.age_s[u, FAILURE] += step_s
        load.wear[u] += (1 - load.wear[u]) * min(load.pace[u, 0] * step_s, 1.0)
        return RUNNING
    holds = waiting_kg[u] + load.belt_kg[u] + leaving_kg[u] > idle_kg
    return BLOCKED if holds and limit_kg <= idle_kg else STARVED


@_part
def _pour(source: Array, row: int, part: float, target: Array, to: int) -> None:
    rest = 1.0 - part
    for c in range(source.shape[1]):
        mass = source[row, c]
        source[row, c] = mass * rest
        target[to, c] += mass * part


@_part
def _hand_on(
    plan: Layout, load: Load, u: int, source: Array, row: int, part: float, kg: float, room: Array
) -> None:
    """Split ``part`` of a row of ``source``, which weighs ``kg``, between a unit's ports."""
    waiting, split, through, rest = load.waiting, load.split, load.through, 1.0 - part
    cells, mass_cells = np.uint64(waiting.shape[1]), np.uint64(waiting.shape[1] - plan.materials)
    first, last = plan.first_port[u], plan.first_port[u + 1] - 1
    if first == last:
        to = plan.destination[first]
        for c in range(cells):
            mass = source[row, c]
            source[row, c] = mass * rest
            through[u, c] += mass * part
            waiting[to, c] += mass * part
        load.waiting_kg[to] += kg
        room[to] -= kg
        load.share[first] = 1.0
        return
    # The last two ports go in one pass over the cells, and most units have no others.
    for port in range(first, last - 1):
        to, sent_kg = plan.destination[port], 0.0
        for c in range(mass_cells):
            sent_kg += source[row, c] * part * split[port, c]
        for c in range(cells):
            waiting[to, c] += source[row, c] * part * split[port, c]
        _book(plan, load, port, sent_kg, kg, room)
    one, other, one_kg, other_kg = plan.destination[last - 1], plan.destination[last], 0.0, 0.0
    for c in range(mass_cells):
        mass = source[row, c] * part
        source[row, c] *= rest
        through[u, c] += mass
        to_one, to_other = mass * split[last - 1, c], mass * split[last, c]
        waiting[one, c] += to_one
        waiting[other, c] += to_other
        one_kg += to_one
        other_kg += to_other
    for c in range(mass_cells, cells):
        mass = source[row, c] * part
        source[row, c] *= rest
        through[u, c] += mass
        waiting[one, c] += mass * split[last - 1, c]
        waiting[other, c] += mass * split[last, c]
    _book(plan, load, last - 1, one_kg, kg, room)
    _book(plan, load, last, other_kg, kg, room)


@_part
def _book(plan: Layout, load: Load, port: int, sent_kg: float, of_kg: float, room: Array) -> None:
    load.waiting_kg[plan.destination[port]] += sent_kg
    room[plan.destination[port]] -= sent_kg
    load.share[port] = sent_kg / of_kg


@_part
def _feed(
    plan: Layout, load: Load, mode: int, follow: bool, offered_kg: float, room_kg: float
) -> None:
    """Feed what the first unit has room for."""
    entry = plan.entry
    fed_kg = offered_kg if follow else min(offered_kg, room_kg)
    tripped = mode != WORKING or (plan.interlocked[entry] and load.live_s[entry] == 0)
    feeds = fed_kg > _DUST_KG and (follow or not tripped)
    if feeds:
        part = fed_kg / offered_kg
        for c in range(len(load.fed)):
            load.waiting[entry, c] += load.offered[c] * part
            load.fed[c] += load.offered[c] * part
        load.waiting_kg[entry] += fed_kg
    load.totals[TAKES_FEED] = fed_kg if feeds else 0.0
    if mode != PAUSED:
        load.totals[SCHEDULED_S] += plan.step_s
        load.totals[OFFERED_KG] += offered_kg
        load.totals[FEEDING_S] += plan.step_s if feeds else 0.0


@_part
def _keep_time(plan: Layout, load: Load, mode: int) -> bool:
    """Let balers work, and book each machine's step. Returns whether a threshold is crossed."""
    units, wake = len(load.wear), False
    for machine in range(units, len(load.state)):
        state = load.halt[machine] if mode == WORKING else PLANNED
        if state == RUNNING and load.work_s[machine - units] > 0:
            load.work_s[machine - units] -= plan.step_s
            load.age_s[machine, FAILURE] += plan.step_s
            wake |= load.work_s[machine - units] <= 0
        elif state == RUNNING:
            state = STARVED
        load.state[machine] = state
    for machine in range(len(load.state)):
        load.state_s[machine, load.state[machine]] += plan.step_s
        wake |= load.age_s[machine, FAILURE] >= load.limit_s[machine, FAILURE]
        wake |= load.age_s[machine, CLOG] >= load.limit_s[machine, CLOG]
    for product in range(len(load.bale_kg)):
        wake |= load.waiting_kg[units + product] >= load.bale_kg[product]
    return wake


@_part
def _look_up(
    plan: Layout, load: Load, u: int, stream: Array, part: float, kg: float, scratch: Array
) -> None:
    """Bring a unit's split and its pace of wear and clogging up to ``part`` of ``stream``."""
    split, materials, cells = load.split, plan.materials, len(stream)
    mass_cells, per_s = cells - materials, part / plan.step_s
    first, last = plan.first_port[u], plan.first_port[u + 1] - 1
    load.split_for_kg[u] = kg

    load.pace[u, 0] = plan.wear_per_s[u]
    if plan.first_axis[u + 1] > plan.first_axis[u]:
        for term in range(2):
            load.pace[u, 0] += max(_dot(plan.wear_weights[u, term], stream), 0.0) * per_s
    if plan.clog_law[u, 0] > 0:
        by_load = (kg / plan.step_s / plan.clog_law[u, 0]) ** plan.clog_law[u, 1]
        by_film = 1 + _dot(plan.film, stream) * part / kg / plan.clog_law[u, 2]
        load.pace[u, 1] = min(by_load * by_film, _MAX_PACE)
    if first == last:
        return

    for port in range(first, last + 1):
        for c in range(cells):
            load.sent[port, c] += load.through[u, c] * split[port, c]
            split[port, c] = 0.0
    for c in range(cells):
        load.through[u, c] = 0.0
    _interpolate(plan, load, u, stream, per_s, scratch)

    shifted = False
    for m in range(materials):
        shifted |= load.log_odds[u, m] != 0
    if shifted:
        _shift(plan, load, u, scratch)

    # Water follows the mass of its material.
    for m in range(materials):
        left = 1.0
        for port in range(first, last):
            mass, sent, cell = 0.0, 0.0, np.uint64(m)
            while cell < np.uint64(mass_cells):
                mass += stream[cell]
                sent += stream[cell] * split[port, cell]
                cell += np.uint64(materials)
            split[port, mass_cells + m] = sent / mass if mass > 0 else split[port, m]
            left -= split[port, mass_cells + m]
        split[last, mass_cells + m] = max(left, 0.0)


@_part
def _interpolate(
    plan: Layout, load: Load, u: int, stream: Array, per_s: float, scratch: Array
) -> None:
    """Fill a unit's zeroed split from its table, linearly along each axis."""
    split, tables, mass_cells = load.split, plan.tables, len(stream) - plan.materials
    first, last = plan.first_port[u], plan.first_port[u + 1] - 1
    axes = plan.first_axis[u + 1] - plan.first_axis[u]
    for k in range(axes):
        axis = plan.first_axis[u] + k
        if plan.axis_kind[axis] == WEAR:
            value = load.wear[u]
        elif plan.axis_kind[axis] == RATIO:
            per = max(_dot(plan.axis_weights[axis, 1], stream), 1e-300)
            value = _dot(plan.axis_weights[axis, 0], stream) / per
        else:
            value = _dot(plan.axis_weights[axis, 0], stream) * per_s
        below = 0
        while below < plan.axis_length[axis] - 2 and value > plan.axis_nodes[axis, below + 1]:
            below += 1
        low, high = plan.axis_nodes[axis, below], plan.axis_nodes[axis, below + 1]
        scratch[0, k], scratch[1, k] = below, min(max((value - low) / (high - low), 0.0), 1.0)

    for corner in range(1 << axes):
        weight, node = 1.0, 0
        for k in range(axes):
            upper = (corner >> k) & 1
            weight *= scratch[1, k] if upper else 1 - scratch[1, k]
            node = node * plan.axis_length[plan.first_axis[u] + k] + int(scratch[0, k]) + upper
        if weight > 0:
            for port in range(first, last):
                start = plan.first_entry[u] + (node * (last - first) + port - first) * mass_cells
                for c in range(mass_cells):
                    split[port, c] += weight * tables[np.uint64(start + c)]
    for c in range(mass_cells):
        split[last, c] = 1.0
    for port in range(first, last):
        for c in range(mass_cells):
            split[last, c] -= split[port, c]
    for c in range(mass_cells):
        split[last, c] = split[last, c] if split[last, c] > 1e-14 else 0.0


@_part
def _shift(plan: Layout, load: Load, u: int, scratch: Array) -> None:
    """Apply a unit's log-odds offsets, as ``Unit.shifted`` does."""
    split, materials = load.split, plan.materials
    first, end = plan.first_port[u], plan.first_port[u + 1]
    for m in range(materials):
        scratch[0, m] = np.exp(load.log_odds[u, m])
    for row in range(0, split.shape[1] - materials, materials):
        for m in range(materials):
            scratch[1, m] = 0.0
        for port in range(first, end):
            for m in range(materials):
                split[port, row + m] *= scratch[0, m] if plan.selecting[port] else 1.0
                scratch[1, m] += split[port, row + m]
        for port in range(first, end):
            for m in range(materials):
                split[port, row + m] /= scratch[1, m]


@_part
def _dot(weights: Array, stream: Array) -> float:
    total = 0.0
    for c in range(len(stream)):
        total += weights[c] * stream[c]
    return total
