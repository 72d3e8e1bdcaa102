"""The compiled time step. It knows no kind of unit: it moves mass by prepared tables.

Units move from downstream to upstream, so that each knows how much room it has. The loops are
flat and take no array views, which is what lets them run on vector instructions.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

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

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiled(function: Function) -> Function:
    options = {"fastmath": {"reassoc", "nsz", "contract"}, "error_model": "numpy", "nogil": True}
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        return cast(Function, numba.njit(function, **options))


@_compiled
def advance(plan: Layout, load: Load, steps: int, mode: int, follow: bool, stretch: float) -> int:
    """Take ``steps`` steps, or fewer if a threshold is crossed. Returns how many were taken.

    To ``follow`` a real line, all feed is admitted and interlocks are left to its own signals.
    ``stretch`` multiplies every capacity.
    """
    waiting, waiting_kg, leaving, leaving_kg = (
        load.waiting,
        load.waiting_kg,
        load.leaving,
        load.leaving_kg,
    )
    belt, split, share, through = load.belt, load.split, load.share, load.through
    destination, first_port, step_s = plan.destination, plan.first_port, plan.step_s
    units, cells = through.shape
    mass_cells = cells - plan.materials
    lookup_every = max(1, int(_LOOKUP_EVERY_S / step_s))
    offered_kg = load.offered[:mass_cells].sum()
    room_kg = np.zeros(len(waiting_kg))
    moving = np.zeros(cells)
    scratch = np.zeros((3, max(plan.materials, 8)))

    for done in range(1, steps + 1):
        wake = False
        load.totals[STEPS] += 1
        for node in range(units, len(waiting_kg)):
            room_kg[node] = load.space_kg[node - units] - waiting_kg[node]

        for u in range(units):
            # Can it run, and how much would its destinations take?
            state = load.halt[u] if mode == WORKING else PLANNED
            limit_kg = np.inf
            for port in range(first_port[u], first_port[u + 1]):
                to = destination[port]
                if plan.returns[port]:
                    continue
                if share[port] > 0:
                    limit_kg = min(limit_kg, room_kg[to] / share[port])
                tied = not follow and to < units and plan.interlocked[u] and plan.interlocked[to]
                if state == RUNNING and tied and load.live_s[to] <= plan.restart_s:
                    state = BLOCKED
            load.live_s[u] = load.live_s[u] + step_s if state == RUNNING else 0.0
            if state != RUNNING or limit_kg < _DUST_KG:
                limit_kg = 0.0

            # Take in. A belt moves on only when more is wanted than lies at its end.
            intake_kg = plan.capacity_kg[u] * stretch
            slots = plan.first_slot[u + 1] - plan.first_slot[u]
            carrying = False
            if slots == 0:
                intake_kg = min(intake_kg, limit_kg)
                moved_kg = min(waiting_kg[u], intake_kg)
            else:
                if leaving_kg[u] < limit_kg:
                    slot = plan.first_slot[u] + load.head[u]
                    load.head[u] = load.head[u] + 1 if load.head[u] + 1 < slots else 0
                    taken_kg = min(waiting_kg[u], intake_kg) if waiting_kg[u] > _DUST_KG else 0.0
                    if taken_kg > 0 or load.slot_kg[slot] > 0:
                        part = taken_kg / waiting_kg[u] if taken_kg > 0 else 0.0
                        rest = 1.0 - part
                        for c in range(cells):
                            leaving[u, c] += belt[slot, c]
                        for c in range(cells):
                            belt[slot, c] = waiting[u, c] * part
                            waiting[u, c] *= rest
                        waiting_kg[u] -= taken_kg
                        leaving_kg[u] += load.slot_kg[slot]
                        load.belt_kg[u] += taken_kg - load.slot_kg[slot]
                        load.slot_kg[slot] = taken_kg
                    carrying = load.belt_kg[u] > _IDLE_KG_S * step_s * slots
                else:
                    intake_kg = 0.0
                moved_kg = min(leaving_kg[u], limit_kg)

            # Split, and hand on.
            if moved_kg > _DUST_KG:
                if slots == 0:
                    part = moved_kg / waiting_kg[u]
                    rest = 1.0 - part
                    waiting_kg[u] -= moved_kg
                    for c in range(cells):
                        moving[c] = waiting[u, c] * part
                        waiting[u, c] *= rest
                else:
                    part = moved_kg / leaving_kg[u]
                    rest = 1.0 - part
                    leaving_kg[u] -= moved_kg
                    for c in range(cells):
                        moving[c] = leaving[u, c] * part
                        leaving[u, c] *= rest
                changed = abs(moved_kg - load.split_for_kg[u]) > _LOOKUP_ON_CHANGE * moved_kg
                if changed or int(load.totals[STEPS]) % lookup_every == 0:
                    _look_up(plan, load, u, moving, moved_kg, scratch)
                for c in range(cells):
                    through[u, c] += moving[c]
                for port in range(first_port[u], first_port[u + 1]):
                    to, sent_kg = destination[port], 0.0
                    for c in range(mass_cells):
                        mass = moving[c] * split[port, c]
                        waiting[to, c] += mass
                        sent_kg += mass
                    for c in range(mass_cells, cells):
                        waiting[to, c] += moving[c] * split[port, c]
                    waiting_kg[to] += sent_kg
                    room_kg[to] -= sent_kg
                    share[port] = sent_kg / moved_kg
                    wake |= to >= units and waiting_kg[to] >= load.bale_kg[to - units]
                load.age_s[u, CLOG] += load.pace[u, 1] * step_s
            room_kg[u] = plan.buffer_kg[u] + intake_kg - waiting_kg[u]

            if state == RUNNING:
                if carrying or moved_kg > _IDLE_KG_S * step_s:
                    load.age_s[u, FAILURE] += step_s
                    load.wear[u] += (1 - load.wear[u]) * min(load.pace[u, 0] * step_s, 1.0)
                elif waiting_kg[u] + load.belt_kg[u] + leaving_kg[u] > _IDLE_KG_S * step_s:
                    state = BLOCKED if limit_kg <= _IDLE_KG_S * step_s else STARVED
                else:
                    state = STARVED
            load.state[u] = state

        for machine in range(units, len(load.state)):
            state = load.halt[machine] if mode == WORKING else PLANNED
            if state == RUNNING and load.work_s[machine - units] > 0:
                load.work_s[machine - units] -= step_s
                load.age_s[machine, FAILURE] += step_s
                wake |= load.work_s[machine - units] <= 0
            elif state == RUNNING:
                state = STARVED
            load.state[machine] = state
        for machine in range(len(load.state)):
            load.state_s[machine, load.state[machine]] += step_s
            wake |= load.age_s[machine, FAILURE] >= load.limit_s[machine, FAILURE]
            wake |= load.age_s[machine, CLOG] >= load.limit_s[machine, CLOG]

        # Feed what the first unit has room for.
        entry = plan.entry
        fed_kg = offered_kg if follow else min(offered_kg, room_kg[entry])
        tripped = mode != WORKING or (plan.interlocked[entry] and load.live_s[entry] == 0)
        feeds = fed_kg > _DUST_KG and (follow or not tripped)
        if feeds:
            part = fed_kg / offered_kg
            for c in range(cells):
                waiting[entry, c] += load.offered[c] * part
                load.fed[c] += load.offered[c] * part
            waiting_kg[entry] += fed_kg
        load.totals[TAKES_FEED] = fed_kg if feeds else 0.0
        if mode != PAUSED:
            load.totals[SCHEDULED_S] += step_s
            load.totals[OFFERED_KG] += offered_kg
            load.totals[FEEDING_S] += step_s if feeds else 0.0
        if wake:
            return done
    return steps


@_compiled
def _look_up(plan: Layout, load: Load, u: int, moving: Array, kg: float, scratch: Array) -> None:
    """Bring a unit's split, and the pace of its wear and clogging, up to its present inflow."""
    split, materials, cells = load.split, plan.materials, len(moving)
    mass_cells = cells - materials
    first, last = plan.first_port[u], plan.first_port[u + 1] - 1
    load.split_for_kg[u] = kg

    load.pace[u, 0] = plan.wear_per_s[u]
    if plan.first_axis[u + 1] > plan.first_axis[u]:
        for term in range(2):
            load.pace[u, 0] += max(_dot(plan.wear_weights, u, term, moving), 0.0) / plan.step_s
    if plan.clog_law[u, 0] > 0:
        film_kg = 0.0
        for c in range(mass_cells):
            film_kg += plan.film[c] * moving[c]
        by_load = (kg / plan.step_s / plan.clog_law[u, 0]) ** plan.clog_law[u, 1]
        load.pace[u, 1] = by_load * (1 + film_kg / kg / plan.clog_law[u, 2])
    if first == last:
        return

    for port in range(first, last + 1):
        for c in range(cells):
            load.sent[port, c] += load.through[u, c] * split[port, c]
            split[port, c] = 0.0
    for c in range(cells):
        load.through[u, c] = 0.0
    _interpolate(plan, load, u, moving, scratch)

    shifted = False
    for m in range(materials):
        shifted |= load.log_odds[u, m] != 0
    if shifted:
        _shift(plan, load, u, scratch)

    # Water follows the mass of its material.
    for m in range(materials):
        scratch[0, m], scratch[1, m] = 0.0, 1.0
    for row in range(0, mass_cells, materials):
        for m in range(materials):
            scratch[0, m] += moving[row + m]
    for port in range(first, last):
        for row in range(0, mass_cells, materials):
            for m in range(materials):
                split[port, mass_cells + m] += moving[row + m] * split[port, row + m]
        for m in range(materials):
            absent = scratch[0, m] <= 0
            wet = split[port, m] if absent else split[port, mass_cells + m] / scratch[0, m]
            split[port, mass_cells + m] = wet
            scratch[1, m] -= wet
    for m in range(materials):
        split[last, mass_cells + m] = max(scratch[1, m], 0.0)


@_compiled
def _interpolate(plan: Layout, load: Load, u: int, moving: Array, scratch: Array) -> None:
    """Fill a unit's zeroed split from its table, linearly along each axis."""
    split, tables, mass_cells = load.split, plan.tables, len(moving) - plan.materials
    first, last = plan.first_port[u], plan.first_port[u + 1] - 1
    axes = plan.first_axis[u + 1] - plan.first_axis[u]
    for k in range(axes):
        axis = plan.first_axis[u] + k
        if plan.axis_kind[axis] == WEAR:
            value = load.wear[u]
        elif plan.axis_kind[axis] == RATIO:
            per = max(_dot(plan.axis_weights, axis, 1, moving), 1e-300)
            value = _dot(plan.axis_weights, axis, 0, moving) / per
        else:
            value = _dot(plan.axis_weights, axis, 0, moving) / plan.step_s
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


@_compiled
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


@_compiled
def _dot(weights: Array, index: int, term: int, moving: Array) -> float:
    total = 0.0
    for c in range(len(moving)):
        total += weights[index, term, c] * moving[c]
    return total
