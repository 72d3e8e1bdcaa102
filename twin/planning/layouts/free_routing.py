"""Free routing: every routing of a few sorters, with every sorter of a catalogue in each place."""

from collections.abc import Iterator, Mapping
from itertools import permutations, product
from math import factorial

import numpy as np
from numpy.typing import ArrayLike

from twin.core.errors import unknown
from twin.model.kinds import KINDS
from twin.model.plant import Plant
from twin.model.spec import Ints, Problem
from twin.model.tomlfile import Mistakes
from twin.planning.layouts.batch import ABSENT, LayoutBatch, Machine
from twin.planning.layouts.routings import routings
from twin.planning.layouts.space import Space
from twin.planning.layouts.spec import CatalogueSorter, Routing, leaves, with_value

MAX_CANDIDATES = 5_000_000
MAX_UNDER_LOAD = 100_000
"""Of sorters whose split depends on load or size, which are far slower to solve."""


class FreeRouting(Space):
    def __init__(
        self, plant: Plant, text: str, rules: Routing, catalogue: Mapping[str, CatalogueSorter]
    ) -> None:
        if problems := list(_problems(plant, rules, catalogue)):
            raise Mistakes(*problems)
        super().__init__(plant, text)
        self.routing = rules
        self.machines = [m for name in catalogue for m in self._machines(name, catalogue[name])]
        points = {
            name: [n for n, machine in enumerate(self.machines) if machine.family == name]
            for name in catalogue
        }
        ways = {
            sorters: routings(sorters, len(rules.outlets), bool(rules.sell_as))
            for sorters in sorted(set(rules.sorters))
        }
        counts = {n: len(ways[n]) * _count_fillings(points, n, rules) for n in ways}
        self.count = sum(counts.values())
        parts = (f"{count:,} with {n} sorter{'s' * (n > 1)}" for n, count in counts.items())
        self.summary = ", ".join(parts)
        self._check_size()
        width = max(ways)
        self.slots = [_free_id(plant, f"sorter_{slot + 1}") for slot in range(width)]
        unnamed = width + 1 - len(rules.outlets) if rules.sell_as else 0
        self.outlets = [*rules.outlets, *[None] * unnamed]
        self._blocks = [
            (_padded(ways[n], width, ~0), _padded(list(_fillings(points, n, rules)), width, ABSENT))
            for n in ways
            if counts[n]
        ]

    def _machines(self, name: str, entry: CatalogueSorter) -> Iterator[Machine]:
        """An entry at each of its points."""
        units = self._unit_tables
        if entry.like is not None and entry.like not in units:
            raise Mistakes((("catalogue", name, "like"), unknown("unit", entry.like, units)))
        base = dict(units.get(entry.like or name, {}))
        if entry.like or "name" not in base:
            base = {"name": ""} | base | {"name": name.replace("_", " ").capitalize()}
        if "to" in (entry.model_extra or {}):
            raise Mistakes((("catalogue", name, "to"), "leave it out: the search routes it"))
        for label, point in (entry.points or {"": {}}).items():
            table = base | (entry.model_extra or {}) | {"to": None}
            place = ("catalogue", name, *(("points", label) if label else ()))
            for key, value in leaves(point):
                table = with_value(table, key, value)
            kind = KINDS.get(str(table.get("kind")))
            ports = kind.ports_for(table) if kind else ("primary", "secondary")
            if len(ports) != 2:
                raise Mistakes((place, f"a sorter needs two ports, and this has {len(ports)}"))
            table = table | {
                "name": f"{table['name']}, {label}"[:120] if label else table["name"],
                "to": dict.fromkeys(ports, f"{name[:60]}_out"),
            }
            unit = self._checked_unit(name, table, place, [f"{name[:60]}_out"])
            yield Machine(name, table, unit, entry.sized_for_tph)

    def _check_size(self) -> None:
        grid = self.plant.grid
        slow = [m.family for m in self.machines if m.unit.needs() or m.unit.drivers(grid)]
        limit = MAX_UNDER_LOAD if slow else MAX_CANDIDATES
        if self.count > limit:
            why = f" for sorters that depend on load or size, as {slow[0]!r} does" if slow else ""
            message = (
                f"{self.count:,} candidates are more than the limit of {limit:,}{why}. Use fewer "
                "sorters, name the first, set repeats = false, or shorten the catalogue"
            )
            raise Mistakes((("routing",), message))
        if not self.count:
            message = (
                "no layout is possible: n sorters serve at most n + 1 outlets, "
                "and without repeats they need n entries in the catalogue"
            )
            raise Mistakes((("routing",), message))

    def batch(self, numbers: Ints) -> LayoutBatch:
        which = np.empty((len(numbers), len(self.slots)), np.int64)
        to = np.empty((*which.shape, 2), np.int64)
        first = 0
        for ways, fillings in self._blocks:
            end = first + len(ways) * len(fillings)
            here = (first <= numbers) & (numbers < end)
            way, filling = np.divmod(numbers[here] - first, len(fillings))
            to[here], which[here], first = ways[way], fillings[filling], end
        rate_tph = np.full(len(numbers), self.plant.feed.rate_tph)
        return LayoutBatch(self.machines, which, to, np.zeros_like(numbers), rate_tph)

    def columns(self, numbers: Ints, sold_as: Ints) -> dict[str, ArrayLike]:
        batch, rows = self.batch(numbers), np.arange(len(numbers))
        names = np.array([*(machine.unit.name for machine in self.machines), ""], object)
        products, slots = np.array(list(self.plant.products), object), np.array(self.slots, object)
        tags = [f" (outlet {k + 1})" * (not name) for k, name in enumerate(self.outlets)]
        columns: dict[str, ArrayLike] = {}
        for slot, name in enumerate(self.slots):
            which = batch.which[:, slot]
            columns[name] = names[which]
            for port, to in enumerate(batch.to[:, slot].T, start=1):
                outlet = np.maximum(~to, 0)
                ends = products[sold_as[rows, outlet]] + np.array(tags, object)[outlet]
                places = np.where(to < 0, ends, slots[np.maximum(to, 0)])
                columns[f"{name}_port_{port}"] = np.where(which == ABSENT, "", places)
        return columns

    def describe(self, number: int, sold_as: Ints) -> str:
        batch = self.batch(np.array([number]))
        products = [self.plant.label(name) for name in self.plant.products]
        parts = []
        for slot, (machine, ports) in enumerate(zip(batch.which[0], batch.to[0], strict=True)):
            if machine != ABSENT:
                ends = (products[sold_as[~to]] if to < 0 else f"[{to + 1}]" for to in ports)
                name = self.machines[machine].unit.name
                parts.append(f"[{slot + 1}] {name} to {' / '.join(ends)}")
        return "; ".join(parts)


def _problems(
    plant: Plant, rules: Routing, catalogue: Mapping[str, CatalogueSorter]
) -> Iterator[Problem]:
    if not catalogue:
        yield ("routing",), "needs sorters to choose from: add a [catalogue.ID] table for each"
    elif rules.first is not None and rules.first not in catalogue:
        yield ("routing", "first"), unknown("sorter", rules.first, catalogue)
    seen = set()
    for key in ("outlets", "sell_as"):
        for name in getattr(rules, key):
            if name not in plant.products:
                yield ("routing", key), unknown("product", name, plant.products)
            elif name in seen:
                yield ("routing", key), f"{name!r} is named twice"
            seen.add(name)


def _count_fillings(points: Mapping[str, list[int]], sorters: int, rules: Routing) -> int:
    """How many ``_fillings`` there are, without making them."""
    leading = len(points[rules.first]) if rules.first else 1
    free = sorters - bool(rules.first)
    if rules.repeats:
        return int(leading * sum(map(len, points.values())) ** free)
    sets = [1] + [0] * free  # By size: the ways to pick distinct entries, each at one point.
    for name in points.keys() - {rules.first}:
        sets = [1] + [sets[k] + sets[k - 1] * len(points[name]) for k in range(1, free + 1)]
    return leading * factorial(free) * sets[free]


def _fillings(
    points: Mapping[str, list[int]], sorters: int, rules: Routing
) -> Iterator[tuple[int, ...]]:
    """The machines that may stand in the places of a routing."""
    leading = (rules.first,) if rules.first else ()
    free, others = sorters - len(leading), [name for name in points if name != rules.first]
    for names in product(points, repeat=free) if rules.repeats else permutations(others, free):
        yield from product(*(points[name] for name in (*leading, *names)))


def _padded(rows: ArrayLike, width: int, filler: int) -> Ints:
    given = np.array(rows, np.int64)
    padded = np.full((len(given), width, *given.shape[2:]), filler)
    padded[:, : given.shape[1]] = given
    return padded


def _free_id(plant: Plant, name: str) -> str:
    return _free_id(plant, f"{name}_") if name in plant.products or name in plant.balers else name
