"""The areas of a plant: those that its file names, or else groups of closely linked units."""

from collections import Counter, defaultdict
from functools import lru_cache
from math import ceil, sqrt
from typing import NamedTuple

from twin.model.plant import Plant
from twin.model.routes import trace

MOST_UNITS_WITHOUT_AREAS = 30
"""So many fit one screen."""
_USUAL_SIZE = 9


class Area(NamedTuple):
    key: str
    """It holds a ``/``, so it is no id of the plant file."""
    label: str
    units: tuple[str, ...]
    """From upstream to downstream."""
    balers: tuple[str, ...]


def areas_of(plant: Plant, most_without: int = MOST_UNITS_WITHOUT_AREAS) -> list[Area]:
    """From upstream to downstream. A plant with few units has none, unless its file names some."""
    order = plant.routes.order
    named: defaultdict[str | None, list[str]] = defaultdict(list)
    for name in order:
        named[plant.units[name].area].append(name)
    rest = tuple(named.pop(None, ()))
    if not named and len(rest) <= most_without:
        return []
    links = tuple((a, b) for a in order for b in dict.fromkeys(plant.units[a].destinations))
    links = tuple(link for link in links if link not in plant.routes.returns)
    groups = {str(label): tuple(units) for label, units in named.items()}
    for units in _grouped(rest, links):
        label = own = _label(plant, units)
        for number in range(2, len(groups) + 2):
            label = f"{own} ({number})" if label in groups else label
        groups[label] = units
    areas = [
        Area(
            f"/{units[0]}",
            label,
            units,
            tuple(n for n, b in plant.balers.items() if b.area == label),
        )
        for label, units in sorted(groups.items(), key=lambda group: order.index(group[1][0]))
    ]
    return areas if len(areas) > 1 else []


@lru_cache(maxsize=16)
def _grouped(units: tuple[str, ...], links: tuple[tuple[str, str], ...]) -> list[tuple[str, ...]]:
    """Again and again, join the two groups with the strongest links for their size.

    A link is weak if it is one of many outlets or inlets, so a residue belt does not draw in all
    that feed it. Two groups stay apart if a third lies between them, since material would then
    seem to return. ``links`` hold no loop.
    """
    most = max(_USUAL_SIZE, ceil(2 * sqrt(len(units))) - _USUAL_SIZE)
    outlets, inlets = Counter(a for a, _ in links), Counter(b for _, b in links)
    head = {name: name for link in links for name in link}
    groups: dict[str, tuple[str, ...]] = {name: (name,) for name in units}
    while True:
        ties: defaultdict[tuple[str, str], float] = defaultdict(float)
        feeds: defaultdict[str, set[str]] = defaultdict(set)
        for source, to in links:
            if (a := head[source]) == (b := head[to]):
                continue
            feeds[a].add(b)
            if a in groups and b in groups and len(groups[a]) + len(groups[b]) <= most:
                smaller = min(len(groups[a]), len(groups[b]))
                ties[a, b] += 1 / (outlets[source] * inlets[to] ** 2 * smaller)
        for a, b in sorted(ties, key=ties.__getitem__, reverse=True):
            if b not in trace(feeds[a] - {b}, {**feeds, b: ()}).order:
                groups[a] = tuple(sorted(groups[a] + groups.pop(b), key=units.index))
                head |= dict.fromkeys(groups[a], a)
                break
        else:
            return list(groups.values())


def _label(plant: Plant, units: tuple[str, ...]) -> str:
    """After its product, if all ends there. Else after its first and last sorting machine."""
    outlets = {to for name in units for to in plant.units[name].destinations}.difference(units)
    depth = dict.fromkeys(units, 0)
    for name in units:
        later = set(plant.units[name].destinations).intersection(units[units.index(name) + 1 :])
        depth |= {to: max(depth[to], depth[name] + 1) for to in later}
    sorters = sorted((name for name in units if plant.units[name].sorts), key=depth.__getitem__)
    ends = list(map(plant.label, sorters or units))
    if any(feed.to in units for feed in plant.infeeds.values()):
        ends = ["Infeed", *map(plant.label, sorters)]
    elif len(outlets) == 1 and outlets <= plant.products.keys():
        return f"{plant.label(*outlets)} line"
    return " to ".join(dict.fromkeys((ends[0], ends[-1])))
