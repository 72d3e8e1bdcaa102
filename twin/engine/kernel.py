"""The compiled time step. It knows no kind of unit: it moves mass by prepared tables.

Units move from downstream to upstream, so that each knows how much room it has.

Three habits here are for Numba's sake. It is all one file, because the cache is renewed only when
the file of the outer function changes. Only the outer function calls the larger parts, because each
level of calls compiles all that is below it again. Loops over cells are flat and count up from 0,
which lets them run on vector instructions.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from twin.core.readings import BLOCKED, DOWN, PLANNED, RUNNING, STARVED
from twin.engine.arrays import (
    CLOG,
    FAILURE,
    FEEDING_S,
    NONE,
    OFFERED_KG,
    PAUSED,
    RATIO,
    SCHEDULED_S,
    STEPS,
    TAKES_FEED,
    WEAR,
    WORKING,
    LineState,
    PlantArrays,
)
from twin.model.spec import Array, Flags

_DUST_KG = 1e-9  # Less stays where it is, so that an emptying loop comes to rest.
_FULL_KG = 0.01  # A bunker with less room is full.
_IDLE_KG_S = 1e-5  # A unit that passes less is not processing.
_LOOKUP_EVERY_STEPS, _LOOKUP_WITHIN_S = 10, 30.0
_LOOKUP_ON_CHANGE = 0.02
_MAX_AXES = 16
_MAX_PACE = 1e6  # Keeps ages finite, however hard a unit is overloaded.

Function = TypeVar("Function", bound=Callable[..., Any])


def _tuned(jit: Callable[..., Any], function: Function, **options: bool) -> Function:
    fastmath = {"reassoc", "nsz", "contract"}
    # The step allocates nothing, so it need not count references to arrays (``_nrt``).
    options |= {"no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, jit(fastmath=fastmath, error_model="numpy", **options)(function))


def _compiled(function: Function) -> Function:
    try:
        return _tuned(numba.njit, function, cache=True, nogil=True)
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        return _tuned(numba.njit, function, nogil=True)


def _part(function: Function) -> Function:
    return _tuned(register_jitable, function, forceinline=True)


def advance(
    plan: PlantArrays,
    load: LineState,
    steps: int,
    mode: int,
    follow: bool,
    stretch: float,
    leak: float,
) -> int:
    """Take ``steps`` steps, or fewer if a threshold is crossed. Returns how many were taken.

    To ``follow`` a real line, all feed is admitted and interlocks are left to its own signals.
    ``stretch`` multiplies every capacity. See ``leak_factors`` for ``leak``.
    """
    (nodes, cells), infeeds = load.waiting.shape, len(plan.entries)
    scratch = np.zeros(nodes), np.zeros(nodes, np.bool_), np.zeros(infeeds), np.zeros(cells)
    options = int(steps), int(mode), follow, float(stretch), float(leak)
    return _advance(plan, load, *options, *scratch, np.zeros((2, _MAX_AXES)), np.zeros((5, cells)))


@_compiled
def _advance(
    plan: PlantArrays,
    load: LineState,
    steps: int,
    mode: int,
    follow: bool,
    stretch: float,
    leak: float,
    room_kg: Array,
    is_stopped: Flags,
    offered_kg: Array,
    pieces: Array,
    scratch: Array,
    by_cell: Array,
) -> int:
    """``is_stopped`` is by node: whether it stands, or is blocked by something that does."""
    units, cells = len(load.wear), plan.mass_cells + plan.materials
    for infeed in range(len(offered_kg)):
        sum_kg = 0.0
        for c in range(plan.mass_cells):
            sum_kg += load.offered[np.uint64(infeed * cells + c)]
        offered_kg[infeed] = sum_kg
    every = max(1, min(_LOOKUP_EVERY_STEPS, int(_LOOKUP_WITHIN_S / plan.step_s)))
    for done in range(1, steps + 1):
        load.totals[STEPS] += 1
        due = int(load.totals[STEPS]) % every == 0
        for node in range(units, len(room_kg)):
            room_kg[node] = load.space_kg[node - units] - load.waiting_kg[node]
            is_stopped[node] = room_kg[node] < _FULL_KG
        for u in range(units):
            way = (
                plan.route[u] if plan.route[u] == NONE else _turn(plan, load, u, follow, is_stopped)
            )
            limit_kg, turns, intake_kg = _allow(plan, load, u, way, mode, follow, stretch, room_kg)
            stream, part, kg = _release(plan, load, u, turns, limit_kg, intake_kg)
            if kg > 0 and plan.breaker[u] != NONE and not plan.is_bypassed[u]:
                _break(plan.breakage[plan.breaker[u]], stream, part, pieces)
                stream, part = pieces, 1.0
            if kg > 0 and (due or abs(kg - load.split_for_kg[u]) > _LOOKUP_ON_CHANGE * kg):
                _set_pace(plan, load, u, stream, part, kg)
                first, end = plan.first_port[u], plan.first_port[u + 1]
                if end > first + 1:
                    split = load.split[first:end]
                    _close_account(load.through[u], split, load.sent[first:end])
                    if way == NONE:
                        _interpolate(plan, u, stream, part, load.wear[u], split, scratch)
                        _shift(plan, load, u, split, leak, by_cell)
                    else:
                        for c in range(cells):
                            split[way - first, c] = 1.0
                    _split_water(plan, split, stream, by_cell)
            if kg > 0:
                _hand_on(plan, load, u, stream, part, kg, room_kg)
            _take_in(plan, load, u, turns, limit_kg, intake_kg, kg)
            room_kg[u] = plan.buffer_kg[u] + intake_kg - load.waiting_kg[u]
            is_stopped[u] = _is_stopped(plan, load, u, way, is_stopped)
        _feed(plan, load, mode, follow, offered_kg, room_kg)
        if _keep_time(plan, load, mode):
            return done
    return steps


@_part
def _turn(plan: PlantArrays, load: LineState, u: int, follow: bool, is_stopped: Flags) -> int:
    """The port that a unit sends all by. A gate leaves its fallback once its own way is live."""
    way, spare = plan.route[u], plan.fallback[u]
    if spare != NONE and not _leads_to_a_stop(plan, load, spare, is_stopped):
        is_starting = load.share[spare] > 0 and _trips(plan, load, u, way, follow)
        way = spare if is_starting or _leads_to_a_stop(plan, load, way, is_stopped) else way
    if load.share[way] < 0.5 or load.split_for_kg[u] < 0:
        for port in range(plan.first_port[u], plan.first_port[u + 1]):
            load.share[port] = 1.0 if port == way else 0.0
        load.split_for_kg[u] = -1.0
    return way


@_part
def _leads_to_a_stop(plan: PlantArrays, load: LineState, port: int, is_stopped: Flags) -> bool:
    to = plan.destination[port]  # If it lies upstream, it has not had its turn in this step.
    return _stands(plan, load, to) if plan.returns[port] else is_stopped[to]


@_part
def _stands(plan: PlantArrays, load: LineState, u: int) -> bool:
    return load.halt[u] != RUNNING and not plan.is_bypassed[u]


@_part
def _is_stopped(plan: PlantArrays, load: LineState, u: int, way: int, is_stopped: Flags) -> bool:
    if load.state[u] == BLOCKED:
        for port in range(plan.first_port[u], plan.first_port[u + 1]):
            if (
                way in (NONE, port)
                and not plan.returns[port]
                and is_stopped[plan.destination[port]]
            ):
                return True
    return _stands(plan, load, u)


@_part
def _trips(plan: PlantArrays, load: LineState, u: int, port: int, follow: bool) -> bool:
    """Whether the interlock holds a unit: the next one has stopped, or has only just started."""
    to = plan.destination[port]
    tied = not follow and to < len(load.wear) and plan.interlocked[u] and plan.interlocked[to]
    return tied and not plan.returns[port] and load.live_s[to] <= plan.restart_s


@_part
def _allow(
    plan: PlantArrays,
    load: LineState,
    u: int,
    way: int,
    mode: int,
    follow: bool,
    stretch: float,
    room_kg: Array,
) -> tuple[float, bool, float]:
    """What a unit's destinations would take, whether its belt turns, and what it may take in."""
    state = load.halt[u] if _stands(plan, load, u) else RUNNING
    state, limit_kg = state if mode == WORKING else PLANNED, np.inf
    for port in range(plan.first_port[u], plan.first_port[u + 1]):
        to, share = plan.destination[port], load.share[port]
        if plan.returns[port] or way not in (NONE, port):
            continue
        if share > 0:
            limit_kg = min(limit_kg, room_kg[to] / share)
        if state == RUNNING and _trips(plan, load, u, port, follow):
            state = BLOCKED
    load.state[u] = state
    load.live_s[u] = load.live_s[u] + plan.step_s if state == RUNNING else 0.0
    if state != RUNNING or limit_kg < _DUST_KG:
        limit_kg = 0.0
    capacity_kg = np.inf if plan.is_bypassed[u] else plan.capacity_kg[u] * stretch
    if plan.first_slot[u + 1] == plan.first_slot[u]:
        return limit_kg, False, min(capacity_kg, limit_kg)
    turns = load.leaving_kg[u] < limit_kg  # Only when more is wanted than lies at its end.
    return limit_kg, turns, capacity_kg if turns else 0.0


@_part
def _release(
    plan: PlantArrays, load: LineState, u: int, turns: bool, limit_kg: float, intake_kg: float
) -> tuple[Array, float, float]:
    """The stream at a unit's end, the part of it that leaves now, and that part's mass."""
    slot, leaving_kg = plan.first_slot[u] + load.head[u], load.leaving_kg
    arrives_kg = load.slot_kg[slot] if turns else 0.0
    load.belt_kg[u] -= arrives_kg
    if plan.first_slot[u + 1] == plan.first_slot[u]:
        streams, masses_kg, row, most_kg = load.waiting, load.waiting_kg, u, intake_kg
    elif leaving_kg[u] == 0 and _DUST_KG < arrives_kg <= limit_kg:  # The slot goes straight on.
        streams, masses_kg, row, most_kg = load.belt, load.slot_kg, slot, limit_kg
    else:
        if arrives_kg > 0:
            leaving_kg[u] += arrives_kg
            load.slot_kg[slot] = 0.0
            _pour(load.belt[slot], 1.0, load.leaving[u])
        streams, masses_kg, row, most_kg = load.leaving, leaving_kg, u, limit_kg
    there_kg = masses_kg[row]
    kg = min(there_kg, most_kg)
    kg = kg if kg > _DUST_KG else 0.0
    masses_kg[row] = there_kg - kg
    return streams[row], kg / there_kg, kg


@_part
def _break(breakage: Array, stream: Array, part: float, pieces: Array) -> None:
    """Move ``part`` of ``stream`` into the empty ``pieces``, and make it smaller there."""
    _pour(stream, part, pieces)
    sizes, _, materials = breakage.shape
    for after in range(sizes):  # Nothing grows, so a class is final once the smaller ones are.
        for m in range(materials):
            pieces[after * materials + m] *= breakage[after, after, m]
        for before in range(after + 1, sizes):
            for m in range(materials):
                gained = breakage[after, before, m] * pieces[before * materials + m]
                pieces[after * materials + m] += gained


@_part
def _hand_on(
    plan: PlantArrays,
    load: LineState,
    u: int,
    stream: Array,
    part: float,
    kg: float,
    room_kg: Array,
) -> None:
    """Split ``part`` of ``stream``, which weighs ``kg``, between a unit's ports."""
    mass_cells = np.uint64(plan.mass_cells)
    for port in range(plan.first_port[u], plan.first_port[u + 1]):
        to = plan.destination[port]
        split, target, sent_kg = load.split[port], load.waiting[to], 0.0
        for c in range(mass_cells):
            sent = stream[c] * part * split[c]
            target[c] += sent
            sent_kg += sent
        for c in range(mass_cells, np.uint64(len(stream))):
            target[c] += stream[c] * part * split[c]
        load.waiting_kg[to] += sent_kg
        room_kg[to] -= sent_kg
        load.share[port] = sent_kg / kg
    _pour(stream, part, load.through[u])
    load.age_s[u, CLOG] += load.pace[u, 1] * plan.step_s


@_part
def _take_in(
    plan: PlantArrays,
    load: LineState,
    u: int,
    turns: bool,
    limit_kg: float,
    intake_kg: float,
    kg: float,
) -> None:
    """Load a turning belt from its buffer. A unit that has moved something has worn and aged."""
    step_s, slots = plan.step_s, plan.first_slot[u + 1] - plan.first_slot[u]
    waiting_kg, belt_kg, idle_kg = load.waiting_kg, load.belt_kg, _IDLE_KG_S * step_s
    if turns:
        head = load.head[u]
        load.head[u] = head + 1 if head + 1 < slots else 0
        if waiting_kg[u] > _DUST_KG:
            slot, taken_kg = plan.first_slot[u] + head, min(waiting_kg[u], intake_kg)
            _pour(load.waiting[u], taken_kg / waiting_kg[u], load.belt[slot])
            waiting_kg[u] -= taken_kg
            belt_kg[u] += taken_kg
            load.slot_kg[slot] = taken_kg
    if load.state[u] != RUNNING:
        return
    is_busy = kg > idle_kg or (turns and belt_kg[u] > idle_kg * slots)
    if is_busy and not plan.is_bypassed[u]:
        load.age_s[u, FAILURE] += step_s
        load.wear[u] += (1 - load.wear[u]) * min(load.pace[u, 0] * step_s, 1.0)
    elif waiting_kg[u] + belt_kg[u] + load.leaving_kg[u] > idle_kg >= limit_kg and not is_busy:
        load.state[u] = BLOCKED
    else:
        load.state[u] = DOWN if plan.is_bypassed[u] else PLANNED if plan.on_standby[u] else STARVED


@_part
def _feed(
    plan: PlantArrays, load: LineState, mode: int, follow: bool, offered_kg: Array, room_kg: Array
) -> None:
    """Feed what the first unit of each infeed has room for."""
    cells, taken_kg = plan.mass_cells + plan.materials, 0.0
    for infeed, entry in enumerate(plan.entries):
        fed_kg = offered_kg[infeed] if follow else min(offered_kg[infeed], room_kg[entry])
        tripped = mode != WORKING or (plan.interlocked[entry] and load.live_s[entry] == 0)
        if fed_kg > _DUST_KG and (follow or not tripped):
            part, own = fed_kg / offered_kg[infeed], slice(infeed * cells, (infeed + 1) * cells)
            offered, fed = load.offered[own], load.fed[own]
            for c in range(cells):
                load.waiting[entry, c] += offered[c] * part
                fed[c] += offered[c] * part
            load.waiting_kg[entry] += fed_kg
            room_kg[entry] -= fed_kg
            taken_kg += fed_kg
        load.totals[OFFERED_KG] += offered_kg[infeed] if mode != PAUSED else 0.0
    load.totals[TAKES_FEED] = taken_kg
    if mode != PAUSED:
        load.totals[SCHEDULED_S] += plan.step_s
        load.totals[FEEDING_S] += plan.step_s if taken_kg > 0 else 0.0


@_part
def _keep_time(plan: PlantArrays, load: LineState, mode: int) -> bool:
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
def _set_pace(
    plan: PlantArrays, load: LineState, u: int, stream: Array, part: float, kg: float
) -> None:
    """How fast a unit wears and clogs, while it passes ``part`` of ``stream`` in each step."""
    pace, law = load.pace[u], plan.clog_law[u]
    pace[0] = plan.wear_per_s[u]
    if plan.first_axis[u + 1] > plan.first_axis[u]:
        for term in range(2):
            pace[0] += max(_dot(plan.wear_weights[u, term], stream), 0.0) * part / plan.step_s
    if law[0] > 0:
        by_load = (kg / plan.step_s / law[0]) ** law[1]
        by_film = 1 + _dot(plan.film, stream) * part / kg / law[2]
        pace[1] = min(by_load * by_film, _MAX_PACE)
    load.split_for_kg[u] = kg


@_part
def _close_account(through: Array, split: Array, sent: Array) -> None:
    """Book what has passed under a split, and blank the split for a new one."""
    for port in range(len(split)):
        for c in range(len(through)):
            sent[port, c] += through[c] * split[port, c]
            split[port, c] = 0.0
    for c in range(len(through)):
        through[c] = 0.0


@_part
def _interpolate(
    plan: PlantArrays, u: int, stream: Array, part: float, wear: float, split: Array, scratch: Array
) -> None:
    """Fill a unit's blank split from its table, linearly along each axis."""
    mass_cells, last = plan.mass_cells, len(split) - 1
    first_axis, axes = plan.first_axis[u], plan.first_axis[u + 1] - plan.first_axis[u]
    for k in range(axes):
        axis, value = first_axis + k, wear
        if plan.axis_kind[axis] != WEAR:
            per = plan.step_s / part
            if plan.axis_kind[axis] == RATIO:
                per = max(_dot(plan.axis_weights[axis, 1], stream), 1e-300)
            value = _dot(plan.axis_weights[axis, 0], stream) / per
        nodes, below = plan.axis_nodes[axis], 0
        while below < plan.axis_length[axis] - 2 and value > nodes[below + 1]:
            below += 1
        upper = (value - nodes[below]) / (nodes[below + 1] - nodes[below])
        scratch[0, k], scratch[1, k] = below, min(max(upper, 0.0), 1.0)

    for corner in range(1 << axes):
        weight, node = 1.0, 0
        for k in range(axes):
            is_upper = (corner >> k) & 1
            weight *= scratch[1, k] if is_upper else 1 - scratch[1, k]
            node = node * plan.axis_length[first_axis + k] + int(scratch[0, k]) + is_upper
        if weight > 0:
            for port in range(last):
                start = plan.first_entry[u] + (node * last + port) * mass_cells
                for c in range(mass_cells):
                    split[port, c] += weight * plan.tables[np.uint64(start + c)]
    for c in range(mass_cells):
        split[last, c] = 1.0
    for port in range(last):
        for c in range(mass_cells):
            left = split[last, c] - split[port, c]
            split[last, c] = left if left > 1e-14 else 0.0


@_part
def _shift(
    plan: PlantArrays, load: LineState, u: int, split: Array, leak: float, by_cell: Array
) -> None:
    """Apply the file's log-odds offsets as ``Unit.shifted`` does, and then the drift."""
    first, materials = plan.first_port[u], plan.materials
    in_file, drift, taken, left, share = by_cell[0], by_cell[1], by_cell[2], by_cell[3], by_cell[4]
    mass_cells, is_shifted = plan.mass_cells, False
    for m in range(materials):
        of_file = of_drift = 0.0  # Such a material is left exactly as it is.
        if load.log_odds[u, m] != 0 or plan.file_log_odds[u, m] != 0:
            of_file = np.exp(plan.file_log_odds[u, m]) if plan.file_log_odds[u, m] else 1.0
            of_drift, is_shifted = np.exp(load.log_odds[u, m]) / of_file, True
        in_file[m], drift[m] = of_file, of_drift
    if not is_shifted:
        return
    filled = materials
    while filled < mass_cells:  # Each size class is like the first.
        count = min(filled, mass_cells - filled)
        for c in range(count):
            in_file[np.uint64(filled + c)], drift[np.uint64(filled + c)] = in_file[c], drift[c]
        filled += count

    selecting, choosers = plan.selecting[first : first + len(split)], 0
    for c in range(mass_cells):
        taken[c] = left[c] = 0.0
    for port in range(len(split)):
        choosers += selecting[port]
        side = taken if selecting[port] else left
        for c in range(mass_cells):
            side[c] += split[port, c]
    least, least_left = leak * plan.leak_factors[0, u], leak * plan.leak_factors[1, u]
    for c in range(mass_cells):
        filed = taken[c] * in_file[c] / (taken[c] * in_file[c] + left[c])
        base = min(max(filed, least), 1 - least_left)
        odds = base * drift[c]
        share[c] = min(max(odds / (odds + 1 - base) - (base - filed), 0.0), 1.0)
    for port in range(len(split)):
        selects = selecting[port]
        side, ports = (taken, choosers) if selects else (left, len(split) - choosers)
        for c in range(mass_cells):
            old, new = split[port, c], share[c] if selects else 1 - share[c]
            if ports > 1:
                new *= old / side[c] if side[c] > 0 else 1 / ports
            split[port, c] = new if in_file[c] > 0 else old


@_part
def _split_water(plan: PlantArrays, split: Array, stream: Array, by_cell: Array) -> None:
    """Water follows the mass of its material."""
    mass, sent, last = by_cell[0], by_cell[1], len(split) - 1
    for c in range(plan.mass_cells):
        mass[c] = stream[c]
    _add_sizes(plan, mass)
    left = split[last, plan.mass_cells :]
    for m in range(plan.materials):
        left[m] = 1.0
    for port in range(last):
        for c in range(plan.mass_cells):
            sent[c] = stream[c] * split[port, c]
        _add_sizes(plan, sent)
        water = split[port, plan.mass_cells :]
        for m in range(plan.materials):
            water[m] = sent[m] / mass[m] if mass[m] > 0 else split[port, m]
            left[m] = max(left[m] - water[m], 0.0)


@_part
def _add_sizes(plan: PlantArrays, cells: Array) -> None:
    """Sum the size classes into the first. Adding half to half keeps the loops long."""
    sizes = plan.mass_cells // plan.materials
    while sizes > 1:
        moved, sizes = sizes // 2, (sizes + 1) // 2
        upper = cells[sizes * plan.materials :]
        for c in range(moved * plan.materials):
            cells[c] += upper[c]


@_part
def _pour(source: Array, part: float, target: Array) -> None:
    rest = 1.0 - part
    for c in range(len(source)):
        mass = source[c]
        source[c] = mass * rest
        target[c] += mass * part


@_part
def _dot(weights: Array, stream: Array) -> float:
    total = 0.0
    for c in range(len(stream)):
        total += weights[c] * stream[c]
    return total
