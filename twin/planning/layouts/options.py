"""Options on a plant: units that may be absent, and lists of settings and destinations."""

from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from twin.core.errors import nearest, unknown
from twin.core.readings import FEED
from twin.model.plant import Plant
from twin.model.routes import trace
from twin.model.spec import Ints, Key, Problem
from twin.model.tomlfile import Mistakes, join_key
from twin.planning.layouts.batch import ABSENT, LayoutBatch, Machine
from twin.planning.layouts.space import Space
from twin.planning.layouts.spec import UnitOptions, leaves, with_value

MAX_COMBINATIONS = 50_000
MAX_FOR_ONE_UNIT = 1000

UnitChoice = tuple[int, ...] | None
"""The place of each of a unit's settings in its list, or ``None`` if the unit is absent."""


class _OptionLayout(NamedTuple):
    entry: str
    rate_tph: float
    units: tuple[tuple[int, tuple[str, ...]], ...]
    """The machine and the destinations of each unit that the feed reaches."""


class Options(Space):
    """A unit that no route reaches is not built, so its own options do not multiply the count."""

    def __init__(self, plant: Plant, text: str, options: Mapping[str, UnitOptions]) -> None:
        super().__init__(plant, text)
        self._options = dict(options)
        self._lists = {name: dict(leaves(o.model_extra or {})) for name, o in options.items()}
        if problems := [problem for name in options for problem in self._problems(name)]:
            raise Mistakes(*problems)
        self._check_size()
        self.slots, self.outlets = list(plant.units), list(plant.products)
        self.machines: list[Machine] = []
        self._numbers: dict[object, int] = {}
        self._consequences = {name: list(leaves(o.when_absent)) for name, o in options.items()}
        found: dict[_OptionLayout, dict[str, UnitChoice]] = {}
        combinations = list(product(*map(self._choices, options)))
        for choices in combinations:
            chosen = dict(zip(options, choices, strict=True))
            if layout := self._layout(chosen):
                found.setdefault(layout, chosen)
        self._layouts, self._chosen = list(found), list(found.values())
        today = self._layout({name: None for name, option in options.items() if option.bypass})
        if not found:
            raise Mistakes((("options",), "no combination leaves the feed a unit to enter"))
        self.baseline = self._batch([today]) if today else None
        self.count = len(found)
        self.summary = f"{len(options)} part{'s' * (len(options) > 1)} of the plant varied"
        if left_out := len(combinations) - self.count:
            self.summary += f"; {left_out:,} combinations repeat another or leave no line"

    def _problems(self, name: str) -> Iterator[Problem]:
        place, option, units = ("options", name), self._options[name], self.plant.units
        if name != FEED and name not in units:
            yield place, unknown("unit", name, [*units, FEED])
            return
        if not (option.bypass or self._lists[name]):
            yield place, "gives no choice: add a bypass, or a key with a list of values"
        for key, values in self._lists[name].items():
            if isinstance(values, str) and nearest(key[0], ["bypass"]):
                yield (*place, *key), unknown("key", key[0], ["bypass"])
            elif not (isinstance(values, list) and values):
                yield (*place, *key), "must be a list of the values to try, such as [40, 50]"
            elif name == FEED:
                yield from (((*place, *key), p) for p in self._feed_problems(key, values))
        ports = units[name].ports if name in units else ()
        if option.bypass is not None and option.bypass not in ports:
            yield (*place, "bypass"), unknown("port", option.bypass, ports)
        if option.when_absent and not option.bypass:
            yield (*place, "when_absent"), "needs a bypass, or the unit is never absent"
        for key, _ in leaves(option.when_absent):
            if len(key) < 3 or key[0] != "units":
                yield (*place, "when_absent"), f"{join_key(key)}: write units.ID.KEY"
            elif key[1] not in units:
                yield (*place, "when_absent"), unknown("unit", key[1], units)

    def _feed_problems(self, key: Key, values: list[Any]) -> Iterator[str]:
        if key == ("to",):
            units = self.plant.units
            yield from (unknown("unit", str(v), units) for v in values if v not in [*units])
        elif key != ("rate_tph",):
            yield "of the feed, only rate_tph and to can vary"
        elif not all(type(v) in (int, float) and 0 < v <= 1e6 for v in values):
            yield "must be numbers above 0 and at most 1,000,000"

    def _check_size(self) -> None:
        sizes = {
            name: prod(map(len, self._lists[name].values())) + bool(option.bypass)
            for name, option in self._options.items()
        }
        total, largest = prod(sizes.values()), max(sizes, key=sizes.__getitem__)
        if total > MAX_COMBINATIONS or sizes[largest] > MAX_FOR_ONE_UNIT:
            message = (
                f"{total:,} combinations are too many: the limit is {MAX_COMBINATIONS:,}, and "
                f"{MAX_FOR_ONE_UNIT:,} for one unit. Shorten the lists, starting with the "
                f"{sizes[largest]:,} choices of {largest!r}, or study the line a part at a time"
            )
            raise Mistakes((("options", largest), message))

    def _choices(self, name: str) -> list[UnitChoice]:
        present = product(*(range(len(values)) for values in self._lists[name].values()))
        return [*[None] * bool(self._options[name].bypass), *present]

    def _settings(self, name: str, choice: UnitChoice) -> list[tuple[Key, Any]]:
        lists = self._lists.get(name, {})
        return [(key, lists[key][at]) for key, at in zip(lists, choice or (), strict=False)]

    def _machine(self, name: str, choice: UnitChoice, absent: tuple[str, ...]) -> int:
        """The number of the unit with these settings, while those other units are absent."""
        causes = tuple(a for a in absent if any(k[1] == name for k, _ in self._consequences[a]))
        if (name, choice, causes) not in self._numbers:
            table = self._unit_tables[name]
            changes = (change for cause in causes for change in self._consequences[cause])
            entailed = [(key[2:], value) for key, value in changes if key[1] == name]
            for key, value in (*self._settings(name, choice), *entailed):
                table = with_value(table, key, value)
            if (same := self._numbers.get(repr((name, table)))) is None:
                place = ("options", causes[0], "when_absent") if causes else ("options", name)
                places = [*self.plant.units, *self.plant.products]
                unit = self._checked_unit(name, table, place, places)
                same = self._numbers[repr((name, table))] = len(self.machines)
                self.machines.append(Machine(name, table, unit))
            self._numbers[name, choice, causes] = same
        return self._numbers[name, choice, causes]

    def _layout(self, chosen: Mapping[str, UnitChoice]) -> _OptionLayout | None:
        """``None`` if the feed reaches no unit, or circles among absent ones."""
        absent = tuple(name for name, choice in chosen.items() if choice is None)
        causes = tuple(name for name in absent if self._consequences[name])
        numbers = {name: self._machine(name, chosen.get(name), causes) for name in self.slots}
        onward = {}
        for name in absent:
            unit, port = self.machines[numbers.pop(name)].unit, self._options[name].bypass
            onward[name] = dict(zip(unit.ports, unit.destinations, strict=True))[str(port)]

        def past_gaps(place: str) -> str:
            for _ in onward:
                if place not in onward:
                    break
                place = onward[place]
            return place

        feed = dict(self._settings(FEED, chosen.get(FEED)))
        entry = past_gaps(feed.get(("to",), self.plant.feed.to))
        to = {
            name: tuple(map(past_gaps, self.machines[number].unit.destinations))
            for name, number in numbers.items()
        }
        reached = sorted(trace(entry, to).order)
        if not reached or any(place in onward for name in reached for place in to[name]):
            return None
        rate_tph = float(feed.get(("rate_tph",), self.plant.feed.rate_tph))
        return _OptionLayout(entry, rate_tph, tuple((numbers[name], to[name]) for name in reached))

    def batch(self, numbers: Ints) -> LayoutBatch:
        return self._batch([self._layouts[number] for number in numbers])

    def _batch(self, layouts: list[_OptionLayout]) -> LayoutBatch:
        index = {name: slot for slot, name in enumerate(self.slots)}
        index |= {name: ~outlet for outlet, name in enumerate(self.plant.products)}
        ports = max(len(to) for layout in layouts for _, to in layout.units)
        which = np.full((len(layouts), len(self.slots)), ABSENT)
        to = np.full((*which.shape, ports), ~0)
        for row, layout in enumerate(layouts):
            for number, places in layout.units:
                slot = index[self.machines[number].family]
                which[row, slot], to[row, slot, : len(places)] = number, [index[p] for p in places]
        entry = np.array([index[layout.entry] for layout in layouts])
        return LayoutBatch(self.machines, which, to, entry, np.array([x.rate_tph for x in layouts]))

    def _built(self, number: int) -> dict[str, list[tuple[Key, Any]]]:
        """The varied parts that this candidate has, each with its settings."""
        units, chosen = self._layouts[number].units, self._chosen[number]
        built = {FEED, *(self.machines[machine].family for machine, _ in units)}
        return {name: self._settings(name, chosen[name]) for name in chosen if name in built}

    def columns(self, numbers: Ints, sold_as: Ints) -> dict[str, ArrayLike]:
        rows = [self._built(number) for number in numbers]
        columns: dict[str, ArrayLike] = {}
        for name, option in self._options.items():
            if option.bypass:
                columns[name] = ["present" if name in row else "absent" for row in rows]
            for key in self._lists[name]:
                values = (dict(row.get(name, ())).get(key, "") for row in rows)
                cells = [str(v) if isinstance(v, list | dict) else v for v in values]
                columns[join_key((name, *key))] = np.array(cells, object)
        return columns

    def describe(self, number: int, sold_as: Ints) -> str:
        parts = []
        for name, settings in self._built(number).items():
            text = ", ".join(self._setting_text(key, value) for key, value in settings)
            parts.append(f"{self.plant.label(name)} ({text})" if text else self.plant.label(name))
        return "; ".join(parts) or "None of the optional units"

    def _setting_text(self, key: Key, value: object) -> str:
        if key[0] == "to" and isinstance(value, str):
            return " ".join((*key[1:], "to", self.plant.label(value)))
        return f"{join_key(key)} {value}"
