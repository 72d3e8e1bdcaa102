"""The mass on a line, and the step that moves it. Nothing here is random."""

from collections.abc import Collection
from typing import Self

import numpy as np

from twin.core.readings import STARVED, STATES, UnitState
from twin.core.snapshot import Saved, Stateful
from twin.engine import kernel
from twin.engine.arrays import CLOG, NONE, TAKES_FEED, WORKING, LineState, aligned
from twin.engine.plant_arrays import plant_arrays, with_bypasses
from twin.engine.refit import RowNames, refit
from twin.model.calendar import Phase
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.model.spec import Array, Ints
from twin.model.units.base import LEAK

_OF_CELLS = "waiting", "belt", "leaving", "split", "through", "sent"
_KEPT_AT_RESTART = (
    "offered", "waiting", "waiting_kg", "belt", "slot_kg", "head", "belt_kg", "leaving",
    "leaving_kg", "split", "share", "log_odds", "wear", "pace", "live_s", "state",
)  # fmt: skip


class Line(Stateful):
    """Buffers, belts and the condition of each unit. Masses are in kilograms.

    Only the engine may use ``plant_arrays`` and ``state_arrays``. A snapshot also fits an edited
    plant: see ``twin.engine.refit``.
    """

    _names: Saved[RowNames]
    _arrays: Saved[dict[str, np.ndarray]]

    def __init__(self, plant: Plant, step_s: float = 1.0) -> None:
        self.plant, self.step_s = plant, step_s
        self.plant_arrays = plant_arrays(plant, step_s)
        self.units, self._file_log_odds = plant.unit_order, self.plant_arrays.file_log_odds
        self.bypassed: frozenset[str] = frozenset()
        """The units that stand while material passes them. A snapshot leaves them out."""
        self.leak = LEAK
        """With 0, drift cannot send a material where the plant file never does."""
        self.nodes = {name: i for i, name in enumerate([*self.units, *plant.products])}
        self.machines = {name: i for i, name in enumerate([*self.units, *plant.balers])}
        self.ports = [(name, port) for name in self.units for port in plant.units[name].ports]
        """The rows of ``sent``."""
        arrays, cells = self._empty()._asdict(), plant.grid.feed.size
        arrays |= {name: aligned(arrays[name]) for name in _OF_CELLS}
        self._padded = LineState(**arrays)
        """What the kernel gets. ``state_arrays`` is a view of it."""
        arrays |= {name: arrays[name][:, :cells] for name in _OF_CELLS}
        self.state_arrays = LineState(**arrays)
        self._names, self._arrays = self._row_names(), arrays
        self.removed: dict[str, tuple[dict[str, float], float]] = {}
        """What had reached the products that an edit has removed: by material, and the water."""

    def _refit(self, fresh: Self) -> None:
        old, saved = self._names, LineState(**self._arrays)
        self._names, self._arrays = fresh._names, fresh._arrays
        refit(old, saved, self._names, self.state_arrays, self.plant.grid)
        for name, cells in zip(old["products"], saved.waiting[len(old["units"]) :], strict=True):
            if name not in self.plant.products:
                stream = cells.reshape(-1, len(old["materials"]))
                masses_kg = dict(zip(old["materials"], mass_of(stream).tolist(), strict=True))
                self.removed[name] = masses_kg, float(stream[-1].sum())

    def restarted(self) -> "Line":
        """A copy with the same load and condition, but no stops, empty products and no totals."""
        line = Line(self.plant, self.step_s)
        for kept in _KEPT_AT_RESTART:
            line._arrays[kept][...] = self._arrays[kept]
        for product in self.plant.products:
            line.take(product)
        return line

    def adjust(self, plant: Plant) -> None:
        """Go on with other settings of the same plant."""
        line = Line(plant, self.step_s).restored(self.snapshot())
        line.state_arrays.split_for_kg[:] = -1
        # The estimator keeps the leaks of the plant file, and the two must agree.
        line.plant_arrays = line.plant_arrays._replace(leak_factors=self.plant_arrays.leak_factors)
        line.bypass(self.bypassed)
        vars(self).update(vars(line), leak=self.leak)

    def bypass(self, units: Collection[str], as_saved: bool = False) -> None:
        """From now on, material goes round these units, or through them unsorted.

        ``as_saved`` says that the line's snapshot was taken so.
        """
        self.bypassed, before = frozenset(units), self.plant_arrays
        self.plant_arrays = with_bypasses(self.plant, before, self.bypassed)
        for unit in () if as_saved else np.flatnonzero(self.plant_arrays.route != before.route):
            self.state_arrays.split_for_kg[unit] = -1
            self.state_arrays.share[slice(*before.first_port[unit : unit + 2])] = 0.0

    def _empty(self) -> LineState:
        plant, layout, cells = self.plant, self.plant_arrays, self.plant.grid.feed.size
        units, nodes, machines = len(self.units), len(self.nodes), len(self.machines)
        slots, ports = int(layout.first_slot[-1]), len(self.ports)
        return LineState(
            totals=np.zeros(5),
            offered=np.zeros(len(layout.entries) * cells),
            fed=np.zeros(len(layout.entries) * cells),
            waiting=np.zeros((nodes, cells)),
            waiting_kg=np.zeros(nodes),
            belt=np.zeros((slots, cells)),
            slot_kg=np.zeros(slots),
            head=np.zeros(units, np.int64),
            belt_kg=np.zeros(units),
            leaving=np.zeros((units, cells)),
            leaving_kg=np.zeros(units),
            split=np.ones((ports, cells)),
            split_for_kg=np.full(units, -1.0),
            share=np.zeros(ports),
            through=np.zeros((units, cells)),
            sent=np.zeros((ports, cells)),
            log_odds=np.zeros((units, len(plant.materials))) + self._file_log_odds,
            wear=np.zeros(units),
            pace=np.zeros((units, 2)),
            live_s=np.full(units, np.inf),
            halt=np.zeros(machines, np.int64),
            state=np.full(machines, STARVED, np.int64),
            state_s=np.zeros((machines, len(STATES))),
            age_s=np.zeros((machines, 2)),
            limit_s=np.full((machines, 2), np.inf),
            work_s=np.zeros(len(plant.balers)),
            space_kg=np.full(len(plant.products), np.inf),
            bale_kg=np.full(len(plant.products), np.inf),
        )

    def _row_names(self) -> RowNames:
        return {
            "step_s": self.step_s,
            "materials": list(self.plant.materials),
            "units": list(self.units),
            "products": list(self.plant.products),
            "balers": list(self.plant.balers),
            "ports": [f"{unit}/{port}" for unit, port in self.ports],
            "first_slot": self.plant_arrays.first_slot.tolist(),
            "file_log_odds": self._file_log_odds.tolist(),
        }

    # Moving

    def offer(
        self, rate_tph: float, shares: Array, moisture: Array | None = None, infeed: int = 0
    ) -> None:
        """Set what is on offer at an infeed: its rate, and each material's share and moisture."""
        step_kg = rate_tph / 3.6 * self.step_s * shares / (shares.sum() or 1.0)
        self._by_infeed(self.state_arrays.offered)[infeed] = self.plant.grid.stream(
            step_kg, moisture
        )

    def advance(self, steps: int, mode: int = WORKING) -> int:
        """Step on, at most until a threshold is crossed. Returns the steps taken."""
        return kernel.advance(self.plant_arrays, self._padded, steps, mode, False, 1.0, self.leak)

    def follow(self, steps: int, stretch: float = 1.0) -> int:
        """Step on with all the feed on offer, no interlocks, and capacities times ``stretch``."""
        arrays = self.plant_arrays, self._padded
        return kernel.advance(*arrays, steps, WORKING, True, stretch, self.leak)

    def halt(self, machine: str, state: UnitState | None) -> None:
        """Stop a unit or a baler in this state, or with ``None`` let it run."""
        self.state_arrays.halt[self.machines[machine]] = STATES.index(state or UnitState.RUNNING)

    def halt_all(self, states: Ints) -> None:
        """The same for all ``machines``, by their numbers in ``STATES``."""
        self.state_arrays.halt[:] = states

    def take(self, product: str, mass_kg: float = np.inf) -> Array:
        """Remove up to ``mass_kg`` of what waits at a unit or a product, and return that stream."""
        node = self.nodes[product]
        there_kg = self.state_arrays.waiting_kg[node]
        part = min(mass_kg / there_kg, 1.0) if there_kg > 0 else 0.0
        taken = self.state_arrays.waiting[node] * part
        self.state_arrays.waiting[node] -= taken
        self.state_arrays.waiting_kg[node] -= min(mass_kg, there_kg)
        return self._streams(taken)

    def put(self, node: str, stream: Array) -> None:
        """Add a stream to a unit's buffer or to a product."""
        self.state_arrays.waiting[self.nodes[node]] += stream.ravel()
        self.state_arrays.waiting_kg[self.nodes[node]] += mass_of(stream).sum()

    def reweigh(self, factors: Array) -> None:
        """Change the mix of all that is on the line by a factor for each material, not its mass."""
        load, units = self.state_arrays, len(self.units)
        before = self.in_process()
        if (weighed_kg := mass_of(before) @ factors) <= 0:
            return
        factors = factors * mass_of(before).sum() / weighed_kg
        self._by_infeed(load.fed)[0] += before * (factors - 1)
        by_cell, is_mass = np.tile(factors, len(before)), self.plant.grid.weights().ravel()
        for cells, masses in (
            (load.waiting[:units], load.waiting_kg[:units]),
            (load.belt, load.slot_kg),
            (load.leaving, load.leaving_kg),
        ):
            cells *= by_cell
            masses[:] = cells @ is_mass
        load.belt_kg[:] = np.diff(np.append(0, load.slot_kg.cumsum())[self.plant_arrays.first_slot])

    # Condition

    def wear(self, unit: str) -> float:
        """From 0 to 1: blinded holes, a fouled lens or a tired crew."""
        return float(self.state_arrays.wear[self.nodes[unit]])

    def set_wear(self, unit: str, wear: float) -> None:
        self.state_arrays.wear[self.nodes[unit]] = min(max(wear, 0.0), 1.0)
        self.state_arrays.split_for_kg[self.nodes[unit]] = -1

    def recover(self, phase: Phase) -> list[str]:
        """Undo the wear that a calendar phase undoes, at its end. Returns the units now clean."""
        worn = [name for name in self.units if self.wear(name) > 0]
        for name, unit in self.plant.units.items():
            in_a_break = unit.WEAR_INFO.rest_undoes
            rest = 1.0 if phase.ends_shift else 0.0 if phase.works else in_a_break
            if undone := rest if in_a_break else float(phase.cleans):
                self.set_wear(name, self.wear(name) * (1 - undone))
        return [name for name in worn if self.wear(name) == 0]

    def drift(self, unit: str) -> Array:
        """By material: the log-odds of being selected, beyond those of the plant file."""
        in_file = self._file_log_odds[self.nodes[unit]]
        return self.state_arrays.log_odds[self.nodes[unit]] - in_file

    def set_drift(self, unit: str, log_odds: Array) -> None:
        in_file = self._file_log_odds[self.nodes[unit]]
        self.state_arrays.log_odds[self.nodes[unit]] = (in_file + log_odds).clip(-40, 40)
        self.state_arrays.split_for_kg[self.nodes[unit]] = -1

    def wears(self) -> Array:
        """Of all ``units``."""
        return self.state_arrays.wear.copy()

    def drifts(self) -> Array:
        return self.state_arrays.log_odds - self._file_log_odds

    def set_condition(self, drifts: Array, wears: Array) -> None:
        """Of all ``units`` at once."""
        self.state_arrays.log_odds[:] = (self._file_log_odds + drifts).clip(-40, 40)
        self.state_arrays.wear[:] = wears.clip(0, 1)
        self.state_arrays.split_for_kg[:] = -1  # So that the kernel works the splits out anew.

    # Reading

    def state(self, machine: str) -> UnitState:
        """What it did in the last step."""
        return STATES[self.state_arrays.state[self.machines[machine]]]

    def states(self) -> Ints:
        """The same for all ``machines``, by their numbers in ``STATES``."""
        return self.state_arrays.state.copy()

    def is_halted(self, machine: str) -> bool:
        return bool(self.state_arrays.halt[self.machines[machine]])

    def has_halts(self) -> bool:
        """Whether any unit is stopped."""
        return bool(self.state_arrays.halt[: len(self.units)].any())

    def is_full(self, unit: str) -> bool:
        """Whether its buffer has no more room, or it has none."""
        return self.waiting_kg(unit) >= 0.99 * self.plant.units[unit].buffer_kg - 1e-6

    def all_state_s(self) -> Array:
        """``[machine, state]``: the seconds so far."""
        return self.state_arrays.state_s.copy()

    def clog_age_s(self, unit: str) -> float:
        """The age that brings its clogs, which runs faster under load."""
        return float(self.state_arrays.age_s[self.machines[unit], CLOG])

    def tripped_by(self, machine: str) -> list[str]:
        """The units whose stop trips this machine by the interlock."""
        fixed, units, number = self.plant_arrays, len(self.units), self.machines[machine]
        if number >= units or not fixed.interlocked[number]:
            return []
        ports = range(*fixed.first_port[number : number + 2])
        used = (p for p in ports if not fixed.returns[p] and fixed.route[number] in (NONE, p))
        fed = [fixed.destination[port] for port in used]
        return [self.units[to] for to in fed if to < units and fixed.interlocked[to]]

    def ports_in_use(self) -> dict[str, int]:
        """For each unit that now sends all by one port, the number of that port."""
        fixed, share = self.plant_arrays, self.state_arrays.share
        ways = np.where(
            (fixed.fallback != NONE) & (share[fixed.fallback] > 0), fixed.fallback, fixed.route
        )
        return {
            self.units[u]: int(ways[u] - fixed.first_port[u]) for u in np.flatnonzero(ways != NONE)
        }

    def backlog_kg(self) -> dict[str, float]:
        """By unit, if there is any: what waits beyond its buffer and cannot go on."""
        load, fixed, units = self.state_arrays, self.plant_arrays, len(self.units)
        arriving_kg = 2 * load.totals[TAKES_FEED] + 1e-3
        beyond_kg = load.waiting_kg[:units] - fixed.buffer_kg - arriving_kg
        return {self.units[u]: float(beyond_kg[u]) for u in np.flatnonzero(beyond_kg > 0)}

    def waiting_kg(self, node: str) -> float:
        return float(self.state_arrays.waiting_kg[self.nodes[node]])

    def fed_kg(self) -> float:
        return float(mass_of(self.fed()).sum())

    def state_s(self, machine: str) -> dict[UnitState, float]:
        seconds = self.state_arrays.state_s[self.machines[machine]]
        return dict(zip(STATES, seconds.tolist(), strict=True))

    def waiting(self, node: str) -> Array:
        """The stream in a unit's buffer, or at a product."""
        return self._streams(self.state_arrays.waiting[self.nodes[node]])

    def fed(self) -> Array:
        """The stream that has entered the line."""
        return self.fed_by_infeed().sum(axis=0)

    def fed_by_infeed(self) -> Array:
        return self._by_infeed(self.state_arrays.fed)

    def sent(self) -> Array:
        """``[port, size + 1, material]``: the stream that has left by each of ``ports``."""
        load, ports = self.state_arrays, np.diff(self.plant_arrays.first_port)
        return self._streams(load.sent + np.repeat(load.through, ports, axis=0) * load.split)

    def passed_kg(self) -> dict[str, float]:
        """What has left each unit."""
        by_port = mass_of(self.sent()).sum(axis=1)
        by_unit = np.add.reduceat(by_port, self.plant_arrays.first_port[:-1])
        return dict(zip(self.units, by_unit.tolist(), strict=True))

    def arrivals(self, sent_kg: Array, fed_kg: Array) -> Array:
        """As ``arrived_kg``, but of these masses by port and by infeed."""
        arrived = np.zeros((len(self.nodes), fed_kg.shape[1]))
        np.add.at(arrived, self.plant_arrays.destination, sent_kg)
        np.add.at(arrived, self.plant_arrays.entries, fed_kg)
        return np.vstack([arrived, fed_kg])

    def arrived_kg(self) -> Array:
        """``[node, material]``, and last the infeeds: all that has come there so far."""
        return self.arrivals(mass_of(self.sent()), mass_of(self.fed_by_infeed()))

    def in_process(self) -> Array:
        """The stream in all buffers and on all belts."""
        load, units = self.state_arrays, len(self.units)
        return self._streams(load.waiting[:units].sum(0) + load.belt.sum(0) + load.leaving.sum(0))

    def _by_infeed(self, cells: Array) -> Array:
        return cells.reshape(-1, *self.plant.grid.feed.shape)

    def _streams(self, cells: Array) -> Array:
        return cells.reshape(*cells.shape[:-1], *self.plant.grid.feed.shape)
