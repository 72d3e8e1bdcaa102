"""What each drawing of a plant holds: all of it, its areas, one area, or a baler's bunkers."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from twin.model.plant import Plant
from twin.render.areas import Area
from twin.render.flowsheet_layout import BoxSizes, Edge, FlowsheetLayout, lay_out, lay_out_bunkers
from twin.render.formatter import one_line

LABEL_SIZE = 11
LEAST_SCALE = 0.86
"""A drawing shrinks no further, so that its text can be read. It is folded, or else it scrolls."""

MOST_COLUMNS = 12

_FEWEST_COLUMNS, _LONGEST_LABEL = 3, 14
_PORT_WORDS = {"primary": "selected", "secondary": "rest"}


class Diagram(NamedTuple):
    layout: FlowsheetLayout
    streams: Mapping[Edge, Sequence[Edge]]
    """The plant's own lines that each drawn line stands for."""
    labels: Mapping[Edge, str]


def text_width(text: str, size: float) -> float:
    """An estimate, since SVG cannot measure text."""
    narrow, wide = "fijlrtI .,:;'()-/\u00a0\u00b7", "mwMW%\u2026"
    return size * sum(
        1.0
        if ord(c) > 0x2E7F
        else 0.34
        if c in narrow
        else 0.86
        if c in wide
        else 0.64
        if c.isupper()
        else 0.55
        for c in text
    )


def fits(layout: FlowsheetLayout, across: float) -> bool:
    return LEAST_SCALE * layout.width <= across


def port_word(port: str) -> str:
    return _PORT_WORDS.get(port, one_line(port).replace("_", " "))


def whole_plant(
    plant: Plant, sizes: BoxSizes, columns: int, across: float | None = None
) -> Diagram:
    """At most ``columns`` boxes wide, and fewer if it would not fit ``across``, in pixels."""
    return _diagram(plant, lambda *edge: edge, frozenset(), sizes, columns, across)


def plant_by_area(plant: Plant, areas: Sequence[Area], across: float) -> Diagram:
    """Each area is one box, and each product a tag beside it."""
    key = {name: area.key for area in areas for name in area.units}

    def drawn(source: str, to: str) -> Edge | None:
        ends = key.get(source, source), key.get(to, to)
        return ends if ends[0] != ends[1] else None

    roomy, tight = (
        _diagram(plant, drawn, frozenset(plant.products), sizes, MOST_COLUMNS, across)
        for sizes in (BoxSizes(160, 84, apart=16, bend=54), BoxSizes(130, 84, apart=16, bend=36))
    )
    return tight if tight.layout.height < 0.6 * roomy.layout.height else roomy  # It saves a fold.


def one_area(plant: Plant, area: Area, across: float) -> Diagram:
    """Its units. All that they meet outside is a tag, named ``SOURCE/UNIT`` if it feeds one."""

    def drawn(source: str, to: str) -> Edge | None:
        if source in area.units:
            return source, to
        return (f"{source}/{to}", to) if to in area.units else None

    names = {name for edge in _edges(plant) for name in drawn(*edge) or ()}
    tags = frozenset(names.difference(area.units))
    return _diagram(plant, drawn, tags, BoxSizes(tag_height=29), MOST_COLUMNS, across)


def bunkers(plant: Plant, baler: str | None, are_tags: bool, across: float) -> Diagram:
    """Those that a baler empties. Without one, the products that pass no baler."""
    products = [name for name, spec in plant.products.items() if baler in (spec.balers or [None])]
    layout = lay_out_bunkers(products, baler, BoxSizes(), are_tags, across / LEAST_SCALE)
    return Diagram(layout, {}, {})


def _edges(plant: Plant) -> Iterator[Edge]:
    yield from ((name, feed.to) for name, feed in plant.infeeds.items())
    for name in plant.routes.order:
        yield from ((name, to) for to in dict.fromkeys(plant.units[name].destinations))


def _diagram(
    plant: Plant,
    drawn: Callable[[str, str], Edge | None],
    tags: frozenset[str],
    sizes: BoxSizes,
    columns: int,
    across: float | None,
) -> Diagram:
    streams: defaultdict[Edge, list[Edge]] = defaultdict(list)
    for edge in _edges(plant):
        if line := drawn(*edge):
            streams[line].append(edge)
    labels = {line: label for line in streams if (label := _label(plant, *line))}
    targets: defaultdict[str, tuple[str, ...]] = defaultdict(tuple)
    widths: dict[str, float] = {}
    for source, to in streams:
        targets[source] += (to,)
    for (source, _), label in labels.items():
        widths[source] = max(widths.get(source, 0.0), text_width(label, LABEL_SIZE) + 4)
    reached = {to for _, to in streams}
    infeeds = tuple(each for each in targets.items() if each[0] not in reached)
    wiring = tuple(each for each in targets.items() if each[0] in reached)

    def folded(most: int) -> FlowsheetLayout:
        return lay_out(infeeds, wiring, sizes, most, tuple(widths.items()), tags)

    layout = folded(columns)
    if across and not fits(layout, across):
        # If it must scroll sideways even so, one row is the easiest to follow.
        most = min(columns, int(across / LEAST_SCALE / (sizes.width + sizes.bend)) + 1)
        narrower = map(folded, range(most, _FEWEST_COLUMNS - 1, -1))
        fitting = (each for each in narrower if fits(each, across))
        layout = next(fitting, None) or folded(len(streams) + 1)
    return Diagram(layout, streams, labels)


def _label(plant: Plant, source: str, destination: str) -> str:
    unit = plant.units.get(source)
    if unit is None or len(unit.ports) < 2:
        return ""
    outlets = zip(unit.ports, unit.destinations, strict=True)
    words = ", ".join(port_word(port) for port, to in outlets if to == destination)
    words = words[:1].upper() + words[1:]
    return words if len(words) <= _LONGEST_LABEL else words[: _LONGEST_LABEL - 1] + "\u2026"
