"""The flat arrays that the compiled step reads and writes.

*Units* are numbered from downstream to upstream. *Nodes* are the units and then the products.
*Machines* are the units and then the balers. A *cell* is an entry of a flattened stream.
Arrays with a row of cells for each unit, port or slot are ``aligned``.
"""

import math
from typing import NamedTuple

import numpy as np

from twin.model.spec import Array, Flags, Ints

FAILURE, CLOG = range(2)
STEPS, SCHEDULED_S, FEEDING_S, OFFERED_KG, TAKES_FEED = range(5)
WORKING, PAUSED, HELD = range(3)
NONE = -1
_LINE = 8  # The floats in a line of the processor's cache.


def aligned(values: Array) -> Array:
    """A copy whose rows are padded with zeros, so that each starts on a line of the cache.

    Vector instructions are a third faster on such rows.
    """
    shape = (*values.shape[:-1], -(-values.shape[-1] // _LINE) * _LINE)
    spare = np.zeros(math.prod(shape) + _LINE)
    start = -spare.ctypes.data // spare.itemsize % _LINE
    rows = spare[start : start + math.prod(shape)].reshape(shape)
    rows[..., : values.shape[-1]] = values
    return rows


class PlantArrays(NamedTuple):
    """What a plant file fixes. ``first_*`` has one entry more than there are units."""

    step_s: float
    materials: int
    mass_cells: int
    """The cells before those of the water."""
    entries: Ints
    """[infeed]: the unit that takes it."""
    restart_s: float
    capacity_kg: Array
    """[unit], in one step."""
    buffer_kg: Array
    interlocked: Flags
    first_slot: Ints
    first_port: Ints
    destination: Ints
    """[port]: a node."""
    returns: Flags
    """[port]: whether it closes a loop."""
    route: Ints
    """[unit]: the port by which it sends all, or ``NONE`` if it splits by its table."""
    fallback: Ints
    """[unit]: the port that a gate takes while the way behind its ``route`` is stopped."""
    on_standby: Flags
    is_bypassed: Flags
    """[unit]: it stands, and material passes it all the same."""
    breaker: Ints
    """[unit]: its row of ``breakage``, or ``NONE``."""
    breakage: Array
    """[breaker, size after, size before, material]."""
    selecting: Flags
    leak_factors: Array
    """[2, unit]: for the selecting ports, and for the others."""
    file_log_odds: Array
    """[unit, material]."""
    first_axis: Ints
    """A unit's table has an axis for each driver, and last one for its wear."""
    axis_weights: Array
    """[axis, 2, cell]: a driver's sum, and the sum that divides it."""
    axis_kind: Ints
    """[axis]: ``SUM``, ``RATIO`` or ``WEAR``."""
    axis_nodes: Array
    axis_length: Ints
    first_entry: Ints
    tables: Array
    """For each unit and node of its axes, the split of the mass cells to all ports but the last."""
    wear_per_s: Array
    wear_weights: Array
    """[unit, 2, cell]."""
    clog_law: Array
    """[unit, 3]: the reference load in kg/s, the exponent, and the film share that doubles it."""
    film: Array
    """[cell]: 1 for film and textile."""


SUM, RATIO, WEAR = range(3)


class LineState(NamedTuple):
    """All that changes while mass moves."""

    totals: Array
    """Counters of the whole line: ``STEPS`` to ``TAKES_FEED``."""
    offered: Array
    """The cells of each infeed in turn, in one step."""
    fed: Array
    """The same, so far."""
    waiting: Array
    """[node, cell]: a unit's buffer, or what has reached a product and is not yet a bale."""
    waiting_kg: Array
    belt: Array
    """[slot, cell]: for each unit with a delay, a ring of one slot for each step."""
    slot_kg: Array
    head: Ints
    belt_kg: Array
    leaving: Array
    """[unit, cell]: what has come to the end of the belt."""
    leaving_kg: Array
    split: Array
    """[port, cell]."""
    split_for_kg: Array
    """[unit]: the mass a step for which ``split`` was looked up. Negative asks for a new one."""
    share: Array
    """[port]: its share of the unit's last step."""
    through: Array
    """[unit, cell]: what has passed under the present ``split``."""
    sent: Array
    """[port, cell]: what passed before that."""
    log_odds: Array
    """[unit, material]."""
    wear: Array
    pace: Array
    """[unit, 2]: how fast it wears, and how fast it ages toward a clog."""
    live_s: Array
    """[unit]: how long it has been free to run."""
    halt: Ints
    """[machine]: the state in which it is stopped, or ``RUNNING``."""
    state: Ints
    state_s: Array
    """[machine, state]."""
    age_s: Array
    """[machine, 2]: toward a ``FAILURE``, and toward a ``CLOG``."""
    limit_s: Array
    """The age at which the step hands back control."""
    work_s: Array
    """[baler]: what is left of its present bale."""
    space_kg: Array
    """[product]: what ``waiting`` may hold."""
    bale_kg: Array
    """[product]: the mass at which the step hands back control."""
