"""Any plant's flowsheet as SVG, laid out by itself."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from math import isfinite, sqrt

from twin.model.plant import Plant
from twin.render import palette
from twin.render.areas import Area
from twin.render.flowsheet_diagrams import (
    LABEL_SIZE,
    LEAST_SCALE,
    Diagram,
    text_width,
    whole_plant,
)
from twin.render.flowsheet_layout import THICKEST, Box, BoxSizes, Connector, Edge
from twin.render.flowsheet_notes import Note as Note
from twin.render.flowsheet_notes import note_of_area, remark
from twin.render.formatter import DOT, one_line, percent
from twin.render.markup import Html, Part, tag

CLOSE = "close"
"""In a button's ``data-opens``, it stands before the key of an area that is to be closed."""
LEAST_ON_ROUTE = 0.01
"""A line that carries a smaller share is not marked."""

_THINNEST, _MOST_SQUEEZED = 1.3, 1.15
_SVG = "http://www.w3.org/2000/svg"
_FADED = "#d3d9df"


def flowsheet(
    plant: Plant,
    notes: Mapping[str, Note] | None = None,
    flows: Mapping[Edge, float] | None = None,
    *,
    columns: int = 8,
) -> Html:
    """The drawing, on one line, with users' text escaped. It shrinks to fit its container.

    ``notes`` are by unit, product or infeed. ``flows`` are by source and destination, in any
    unit: the largest gets the widest line. A row holds at most ``columns`` boxes: 8 suit a full
    screen, and 6 a sheet of paper. Streams that return round a loop are dashed.
    """
    diagram = whole_plant(plant, BoxSizes(148, 44 if notes is None else 62), columns)
    return Painter(plant, notes or {}, flows or {}).svg(diagram, plant.title or plant.name)


class Painter:
    """Draws the diagrams of one plant at one moment.

    ``route`` is the share of a material or a product on each line. ``opened`` are keys of
    ``areas``. It is ``None`` on paper, where no box is a button.
    """

    def __init__(
        self,
        plant: Plant,
        notes: Mapping[str, Note],
        flows: Mapping[Edge, float],
        route: Mapping[Edge, float] | None = None,
        areas: Sequence[Area] = (),
        opened: Collection[str] | None = None,
    ) -> None:
        self._plant, self._route, self._opened = plant, route, opened
        self._areas = {area.key: area for area in areas}
        self._area_of = {name: area for area in areas for name in area.units}
        self._notes = {**notes, **{area.key: note_of_area(plant, area, notes) for area in areas}}
        self._flows = {edge: flow for edge, flow in flows.items() if isfinite(flow) and flow > 0}
        self._most = max(self._flows.values(), default=1.0)
        self._shares: defaultdict[str, float] = defaultdict(float)
        for (source, to), share in (route or {}).items():
            self._shares[to] += share
            self._shares[source] += share if source in plant.infeeds else 0.0
            if (area := self._area_of.get(to)) and source not in area.units:
                self._shares[area.key] += share
        for name, product in plant.products.items():
            for baler in product.balers:
                self._shares[baler] = max(self._shares[baler], self._shares[name])

    def svg(self, diagram: Diagram, title: str) -> Html:
        layout = diagram.layout
        lines = sorted(layout.lines, key=lambda line: self._is_marked(diagram, line))
        met = {line.end: line for line in layout.lines} | {x.start: x for x in layout.lines}
        parts: list[Part] = [self._line(diagram, line) for line in lines]
        for box in layout.boxes:
            own = (line for point, line in met.items() if box.is_tag and _touches(box, point))
            is_faded = not all(self._is_marked(diagram, line) for line in own)
            parts.append(self._box(box, self._route is not None and is_faded))
        width, height = round(layout.width), round(layout.height)
        size = {
            "viewBox": f"{layout.left:.0f} 0 {width} {height}",
            "width": width,
            "height": height,
        }
        style = f"max-width:100%;height:auto;font-family:{palette.FONT}"
        if self._opened is not None:
            style = f"min-width:{LEAST_SCALE * width:.0f}px"
        role, label = "img" if self._opened is None else "group", f"Flowsheet of {one_line(title)}"
        return tag("svg", "", parts, **size, xmlns=_SVG, style=style, role=role, aria_label=label)

    def _share(self, diagram: Diagram, line: Connector) -> float:
        if line.destination in self._plant.balers:
            return self._shares[line.source]
        streams = diagram.streams[line.source, line.destination]
        return sum((self._route or {}).get(edge, 0.0) for edge in streams)

    def _is_marked(self, diagram: Diagram, line: Connector) -> bool:
        return self._share(diagram, line) >= LEAST_ON_ROUTE

    def _is_shut(self, source: str, to: str) -> bool:
        unit, port = self._plant.units.get(source), self._notes.get(source, Note()).port
        return bool(unit and port in unit.ports and unit.destinations[unit.ports.index(port)] != to)

    def _line(self, diagram: Diagram, line: Connector) -> Part:
        edge = line.source, line.destination
        streams = diagram.streams.get(edge, ())
        share = sum(self._flows.get(each, 0.0) for each in streams) / self._most
        colour, kind = palette.LINE, "stream"
        if self._is_marked(diagram, line):
            colour, kind, share = palette.BLUE, "stream route", self._share(diagram, line)
        elif self._route is not None:
            colour, share = _FADED, 0.0
        width = _THINNEST + (THICKEST - _THINNEST) * sqrt(min(share, 1.0)) if streams else 2.0
        dashes = f"{6 + width:.0f} 4" if line.returns else None
        (x, y), way, bar = line.start, line.leaves, None
        if streams and all(self._is_shut(*each) for each in streams):
            kind, width, dashes = f"{kind} shut", _THINNEST, "2 3"
            bar = tag(
                "path",
                "",
                d=f"M{x + 2 * way:.1f} {y - 5:.1f}v10",
                stroke=palette.INK,
                stroke_width=3,
            )
        label = None
        if words := diagram.labels.get(edge):
            anchor, above = "start" if way > 0 else "end", y - 3.5 - width / 2
            label = _text(
                x + 5 * way, above, words, LABEL_SIZE, text_anchor=anchor, fill=palette.MUTED
            )
        (x, y), half, way = line.end, 3.5 + width / 2, line.arrives
        head = f"M{x - way:.1f} {y - half:.1f}v{2 * half:.1f}l{9 * way} {-half:.1f}z"
        stroke = {"stroke": colour, "stroke_width": width, "stroke_dasharray": dashes}
        named = " ".join(map(_named, edge))
        stream = tag("path", kind, d=line.path, fill="none", **stroke, data_line=named)
        # One group, so that a refresh finds each box in its place, and keeps the focus on it.
        return tag("g", "", stream, tag("path", "", d=head, fill=colour), bar, label)

    def _box(self, box: Box, is_faded: bool) -> Html:
        plant, area = self._plant, self._areas.get(box.name)
        name = _named(box.name)
        label = (
            area.label
            if area
            else (plant.infeed_label if name in plant.infeeds else plant.label)(name)
        )
        note = Note() if box.is_tag else self._notes.get(name, Note())
        is_end = name in plant.products or name in plant.infeeds
        stroke, fill = (
            (palette.BLUE, palette.PALE_BLUE) if is_end else (palette.MUTED, palette.PAPER)
        )
        if box.is_tag:
            fill = palette.PAPER if is_end else palette.PANEL
        if note.state and note.state != "running":
            stroke, fill = palette.STATES.get(note.state, palette.STATES["unknown"])
        if self._route is not None and not note.gravity:
            share = self._shares[name]
            is_faded |= share < LEAST_ON_ROUTE
            stroke = stroke if is_faded else palette.BLUE
            if not box.is_tag and name not in plant.balers:
                said = percent(share, 0) + " of it" * (not remark(note._replace(text="")))
                note = note._replace(text="" if is_faded else said)
        is_faded &= not note.gravity
        is_open = name in (self._opened or ())
        is_strong = note.gravity or is_open or (self._route is not None and not is_faded)
        fill = palette.PALE_BLUE if is_open and not note.gravity else fill
        look = {
            "fill": fill,
            "stroke": stroke,
            "stroke_width": 2 if is_strong and not box.is_tag else 1,
        }
        told = one_line(". ".join(filter(None, (label, remark(note)))))
        parts: list[Part] = [tag("title", "", told), self._outline(box, name, look)]
        if box.is_tag:
            parts += self._tag_text(box, name, label)
        else:
            parts += _texts(box, label, note, 12 if area else 0)
            parts += [self._machines(box, area, is_open) if area else _level(box, note, stroke)]
        marks: dict[str, object] = {"data_tag" if box.is_tag else "data_node": name}
        if self._opened is not None and name not in plant.infeeds:
            leads_to = self._area_of[name].key if box.is_tag and name in self._area_of else name
            leads_to = CLOSE + name if is_open else leads_to
            marks |= {"role": "button", "tabindex": 0, "data_opens": leads_to, "aria_label": told}
            marks |= {"aria_expanded": str(is_open).lower() if area else None}
        return tag("g", "faded" if is_faded else "", parts, **marks, text_anchor="middle")

    def _outline(self, box: Box, name: str, look: Mapping[str, object]) -> Part:
        """A gate has cut corners, a baler two rams, and an area a second sheet behind it."""
        plant, left, top = self._plant, box.x - box.width / 2, box.y - box.height / 2
        if name in plant.units and plant.units[name].is_diverter and not box.is_tag:
            across, down = box.width - 20, box.height - 20
            path = (
                f"M{left + 10:.1f} {top:.1f}h{across}l10 10v{down}l-10 10h{-across}l-10-10v{-down}z"
            )
            return tag("path", "outline", d=path, **look)
        radius = 11 if name in plant.products or name in plant.infeeds else 3
        shape = {"width": box.width, "height": box.height, "rx": radius, **look}
        outline = tag("rect", "outline", x=left, y=top, **shape)
        if name in self._areas:
            behind = shape | {"fill": palette.PAPER, "stroke": palette.LINE, "stroke_width": 1}
            return tag("rect", "", x=left + 4, y=top - 4, **behind), outline
        if name in plant.balers:
            rams = f"M{left + 6:.1f} {top:.1f}v{box.height}m{box.width - 12} 0v{-box.height}"
            return outline, tag("path", "", d=rams, stroke=look["stroke"])
        return outline

    def _tag_text(self, box: Box, name: str, label: str) -> Iterator[Part]:
        """A unit of another area has that area's name above its own."""
        room, area = box.width - 12, self._area_of.get(name)
        if area:
            yield _text(box.x, box.y - 3, _cut(area.label, 11, room), 11, room, fill=palette.MUTED)
        colour, y = palette.INK if area else palette.BLUE, box.y + (10 if area else 4)
        yield _text(box.x, y, _cut(label, 12, room), 12, room, fill=colour)

    def _machines(self, box: Box, area: Area, is_open: bool) -> Iterator[Part]:
        """A mark for each machine of an area, in the colour of its state, and a plus or a minus."""
        names, y = (*area.units, *area.balers), box.y + box.height / 2 - 14
        pitch, left = min(11.0, (box.width - 40) / len(names)), box.x - box.width / 2 + 10
        for number, name in enumerate(names):
            note = self._notes.get(name, Note())
            is_idle = note.state not in (None, "running")
            colour = (palette.PAPER if is_idle else palette.LINE, palette.WARNING, palette.ALARM)
            size: dict[str, object] = {"width": 0.75 * pitch, "height": 7, "rx": 1}
            size |= {"stroke": palette.LINE} if is_idle and not note.gravity else {}
            yield tag("rect", "", x=left + number * pitch, y=y, **size, fill=colour[note.gravity])
        sign = f"M{left + box.width - 29:.1f} {y + 3:.1f}h10" + "m-5-5v10" * (not is_open)
        yield tag("path", "", d=sign, stroke=palette.BLUE, stroke_width=2)


def _named(node: str) -> str:
    """The area, machine, infeed or product that a box stands for."""
    return node.partition("/")[0] or node


def _touches(box: Box, point: tuple[float, float]) -> bool:
    return abs(point[0] - box.x) <= box.width / 2 + 9 and abs(point[1] - box.y) <= box.height / 2


def _text(x: float, y: float, text: str, size: float, room: float = 1e6, **style: object) -> Html:
    if text_width(text, size) > room:
        style |= {"textLength": room, "lengthAdjust": "spacingAndGlyphs"}
    return tag("text", "", one_line(text), x=x, y=y, font_size=size, **style)


def _cut(text: str, size: float, room: float) -> str:
    """What is a little too long will be squeezed. What is longer ends in dots."""
    while text_width(text, size) > _MOST_SQUEEZED * room:
        text = text[:-2].rstrip() + "\u2026"
    return text


def _two_lines(label: str, size: float, room: float) -> list[str]:
    if text_width(label, size) <= room:
        return [label]
    # A closing number stays with its word.
    spaces = [space.start() for space in re.finditer(r" (?!\w{1,2}$)", label)]
    splits = [[label[:at], label[at + 1 :]] for at in spaces]
    splits = [lines for lines in splits if text_width(lines[0], size) <= room] or [[label]]
    evenest = min(splits, key=lambda lines: max(text_width(line, size) for line in lines))
    return [_cut(line, size, room) for line in evenest]


def _texts(box: Box, label: str, note: Note, below: float) -> Iterator[Part]:
    """The name and the remark, in the middle of what is left above ``below``."""
    room, said = box.width - 12, remark(note)
    names = _two_lines(one_line(label), 14, room)
    has_room = 15 * (len(names) + 2) + below + 12 <= box.height
    is_long = text_width(said, 13) > _MOST_SQUEEZED * room
    remarks = said.split(DOT, 1 if has_room and is_long else 0) if said else []
    y = box.y + 12 - 7.5 * len(names + remarks) - below / 2 - 2 * (note.level is not None)
    for name in names:
        yield _text(box.x, y, name, 14, room, fill=palette.INK, font_weight=600)
        y += 15
    for line in remarks:
        colour = palette.INK if note.gravity else palette.MUTED
        yield _text(box.x, y + 1, _cut(line, 13, room), 13, room, fill=colour)
        y += 14


def _level(box: Box, note: Note, colour: str) -> Iterator[Part]:
    if note.level is not None and isfinite(note.level):
        width, filled = box.width - 24, min(max(note.level, 0.0), 1.0)
        bar = {"x": box.x - width / 2, "y": box.y + box.height / 2 - 6, "height": 3, "rx": 1.5}
        yield tag("rect", "", **bar, width=width, fill=palette.LINE, opacity=0.4)
        yield tag("rect", "", **bar, width=width * filled, fill=colour)
