"""Bunkers fill one bale's worth at a time, and shared balers empty them first in, first out."""

from dataclasses import asdict, dataclass, field
from typing import NamedTuple

import numpy as np

from twin.accounts.kpis import by_material
from twin.core.snapshot import Snapshot
from twin.engine.clock import Clock, Process
from twin.engine.line import Line
from twin.model.grid import mass_of


class Bale(NamedTuple):
    """A finished bale. Times are Unix seconds."""

    product: str
    number: int
    """Counts from 1 within its product."""
    ts: float
    mass_kg: float
    materials_kg: dict[str, float]
    water_kg: float
    purity: float | None
    grade: str | None
    """``None`` if it meets no grade."""
    price: float
    """Of the whole bale."""
    filled: tuple[float, float]
    """From when to when its material fell into the bunker."""


@dataclass
class Bunker:
    loads: list[Snapshot] = field(default_factory=list)
    """Each is one bale's worth, oldest first."""
    filling_since: float | None = None
    cut_kg: dict[str, float] = field(default_factory=dict)
    """By material: all that has gone into loads."""
    cut_water_kg: float = 0.0
    bales: int = 0
    bales_in_grade: int = 0
    baled_kg: float = 0.0
    revenue: float = 0.0
    """The sum of its bales' prices."""


@dataclass
class Press:
    product: str | None = None
    """What it is pressing, or pressed last."""
    busy: bool = False
    wanted: str | None = None
    """What an operator has asked it to press next."""


class Baling:
    """The bunkers of all products, and one process for each baler."""

    def __init__(self, line: Line, clock: Clock, saved: Snapshot | None) -> None:
        self._line, self._clock, self._plant = line, clock, line.plant
        bunkers, presses = (saved["bunkers"], saved["presses"]) if saved else ({}, {})
        self.bunkers = {name: Bunker(**bunkers.get(name, {})) for name in self._plant.products}
        self.presses = {name: Press(**presses.get(name, {})) for name in self._plant.balers}
        self.finished: list[Bale] = []
        # In whole milligrams, so that the running sums are the same in a resumed run.
        self._queued_mg = {
            name: sum(_mg(load) for load in bunker.loads) for name, bunker in self.bunkers.items()
        }
        line.load.bale_kg[:] = [p.bale_kg or np.inf for p in self._plant.products.values()]
        for name in self.bunkers:
            self._hand_on(name)
        for number, name in enumerate(self.presses):
            clock.env.process(self._press(number, name))

    def snapshot(self) -> Snapshot:
        return {
            "bunkers": {name: asdict(bunker) for name, bunker in self.bunkers.items()},
            "presses": {name: asdict(press) for name, press in self.presses.items()},
        }

    def bunker_kg(self, product: str) -> float:
        """What has reached a product and is not yet a bale."""
        loose_kg = self._line.load.waiting_kg[self._line.nodes[product]]
        return float(loose_kg) + self._queued_kg(product)

    def level(self, product: str) -> float | None:
        """How full its bunker is, from 0 to 1."""
        size_kg = self._plant.products[product].bunker_kg
        return min(self.bunker_kg(product) / size_kg, 1.0) if size_kg else None

    def materials_kg(self, product: str) -> dict[str, float]:
        """All that has reached a product, baled or not."""
        loose = by_material(self._plant, mass_of(self._line.waiting(product)))
        return {
            name: kg + self.bunkers[product].cut_kg.get(name, 0.0) for name, kg in loose.items()
        }

    def water_kg(self, product: str) -> float:
        return float(self._line.waiting(product)[-1].sum()) + self.bunkers[product].cut_water_kg

    def bale_next(self, product: str) -> None:
        """Have a product's baler turn to it after the present bale."""
        if baler := self._plant.products[product].baler:
            self.presses[baler].wanted = product
            self._clock.ring(f"load for {baler}")

    def attend(self) -> None:
        """Cut the loads that are complete, and tell the balers what has happened."""
        load, names = self._line.load, list(self.bunkers)
        for number in (load.waiting_kg[len(self._line.units) :] >= load.bale_kg).nonzero()[0]:
            while load.waiting_kg[self._line.nodes[names[number]]] >= load.bale_kg[number]:
                self._cut(names[number], float(load.bale_kg[number]))
        for baler, left_s in zip(self.presses, load.work_s, strict=True):
            if left_s <= 0:
                self._clock.ring(f"pressed {baler}")

    def _cut(self, product: str, mass_kg: float) -> None:
        bunker, now = self.bunkers[product], self._clock.ts
        stream = self._line.take(product, mass_kg)
        materials, water_kg = by_material(self._plant, mass_of(stream)), float(stream[-1].sum())
        since = self._clock.start if bunker.filling_since is None else bunker.filling_since
        bunker.loads.append(
            {
                "mass_kg": mass_kg,
                "materials": materials,
                "water_kg": water_kg,
                "filled": [since, now],
            }
        )
        self._queued_mg[product] += _mg(bunker.loads[-1])
        bunker.filling_since = now
        bunker.cut_kg |= {m: kg + bunker.cut_kg.get(m, 0.0) for m, kg in materials.items()}
        bunker.cut_water_kg += water_kg
        self._hand_on(product)

    def _hand_on(self, product: str) -> None:
        if baler := self._plant.products[product].baler:
            self._clock.ring(f"load for {baler}")
        while not baler and self.bunkers[product].loads:
            self._tie(product)
        self._update_space(product)

    def _press(self, number: int, name: str) -> Process:
        baler, press, load = self._plant.balers[name], self.presses[name], self._line.load
        while True:
            while not press.busy:
                if load.halt[self._line.machines[name]]:
                    yield self._clock.bell(f"mended {name}")
                elif product := self._choice(name):
                    changes = press.product not in (None, product)
                    load.work_s[number] = baler.bale_s + changes * baler.changeover_s
                    press.product, press.busy = product, True
                else:
                    yield self._clock.bell(f"load for {name}")
            if load.work_s[number] > 0:
                yield self._clock.bell(f"pressed {name}")
            press.busy = False
            if press.product in self.bunkers and self.bunkers[press.product].loads:
                self._tie(press.product)

    def _choice(self, name: str) -> str | None:
        press, products = self.presses[name], self._plant.products
        ready = [p for p, b in self.bunkers.items() if b.loads and products[p].baler == name]
        if press.wanted in ready:
            wanted, press.wanted = press.wanted, None
            return wanted
        # A bunker with no room for another load will stop the line, so it cannot wait.
        tight = [p for p in ready if self._space_kg(p) <= (products[p].bale_kg or 0)]
        if press.product in (tight or ready):
            return press.product
        start_at = self._plant.balers[name].start_at
        queued_kg = {p: self._queued_kg(p) for p in ready}
        due = tight or [p for p in ready if queued_kg[p] >= start_at * (products[p].bunker_kg or 0)]
        fullness = {
            p: (queued_kg[p] / (products[p].bunker_kg or np.inf), queued_kg[p]) for p in due
        }
        return max(due, key=fullness.__getitem__, default=None)

    def _tie(self, product: str) -> None:
        bunker, spec = self.bunkers[product], self._plant.products[product]
        load = bunker.loads.pop(0)
        self._queued_mg[product] -= _mg(load)
        mass_kg, materials = load["mass_kg"], load["materials"]
        grade = spec.grade(materials)
        bunker.bales += 1
        bunker.bales_in_grade += grade is not None or not spec.grades
        self.finished.append(
            Bale(
                product=product,
                number=bunker.bales,
                ts=self._clock.ts,
                mass_kg=mass_kg,
                materials_kg=materials,
                water_kg=load["water_kg"],
                purity=spec.purity(materials),
                grade=grade.name if grade else None,
                price=spec.price(materials) * mass_kg / 1000,
                filled=tuple(load["filled"]),
            )
        )
        bunker.baled_kg += mass_kg
        bunker.revenue += self.finished[-1].price
        self._update_space(product)

    def _queued_kg(self, product: str) -> float:
        return self._queued_mg[product] / 1e6

    def _space_kg(self, product: str) -> float:
        return (self._plant.products[product].bunker_kg or np.inf) - self._queued_kg(product)

    def _update_space(self, product: str) -> None:
        # A gram to spare, so that rounding never leaves the last load short of a bale.
        number = self._line.nodes[product] - len(self._line.units)
        self._line.load.space_kg[number] = self._space_kg(product) + 0.001


def _mg(load: Snapshot) -> int:
    return int(load["mass_kg"] * 1e6)
