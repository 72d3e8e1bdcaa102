"""Where each box, line and label of a flowsheet goes.

A long line is folded into rows that run left to right and right to left in turn, so that its
streams turn side by side without crossing. A product that is fed from far apart is drawn once in
full, and as a small tag wherever else it is fed. Behind each layer of boxes, all lines run straight
for the length of its longest label, so that no line crosses a label.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from math import ceil
from typing import NamedTuple

from twin.model.routes import trace
from twin.render.layers import Link, Node, heights, untangled

ARROW, THICKEST = 8.0, 7.0
_MARGIN, _BETWEEN_ROWS, _LANE = 6.0, 14.0, 15.0
_BETWEEN_LABELS, _BETWEEN_OUTLETS = 19.0, 10.0

Edge = tuple[str, str]
Wiring = tuple[tuple[str, tuple[str, ...]], ...]
"""Each unit with its ports' destinations."""


class BoxSizes(NamedTuple):
    width: float = 128.0
    height: float = 58.0
    """A box with many outlets is higher."""
    tag_height: float = 22.0
    apart: float = 12.0
    """From the box above."""
    bend: float = 42.0
    """The room in which lines change their height, from layer to layer."""


class Box(NamedTuple):
    name: str
    x: float
    y: float
    """Of the centre."""
    width: float
    height: float
    is_tag: bool


class Connector(NamedTuple):
    source: str
    destination: str
    path: str
    """In SVG's path syntax."""
    start: tuple[float, float]
    end: tuple[float, float]
    leaves: int
    """1 if it leaves its source to the right, and -1 if to the left."""
    arrives: int
    returns: bool
    """Whether it closes a loop."""


class FlowsheetLayout(NamedTuple):
    boxes: tuple[Box, ...]
    """From upstream to downstream, which is the order of the Tab key."""
    lines: tuple[Connector, ...]
    left: float
    width: float
    height: float


class _Spot(NamedTuple):
    x: float
    y: float
    way: int
    """1 in a row that runs to the right, and -1 in one that runs to the left."""


class _Graph:
    """Each edge as a chain of nodes, with one in every layer that it passes."""

    def __init__(self, infeeds: Wiring, wiring: Wiring, tags: frozenset[str]) -> None:
        targets = {unit: tuple(dict.fromkeys(to)) for unit, to in (*infeeds, *wiring)}
        routes = trace(dict(infeeds), targets)
        edges = [(unit, to) for unit in routes.order for to in targets[unit]]
        self.depth: dict[Node, int] = dict.fromkeys(dict(infeeds), 0)
        for unit, to in edges:
            if (unit, to) not in routes.returns and to not in tags:
                self.depth[to] = max(self.depth.get(to, 0), self.depth[unit] + 1)
        self.depth |= {name: self.depth[entry] - 1 for name, (entry,) in infeeds}
        self.names: dict[Node, str] = {node: str(node) for node in self.depth}
        self.chains: dict[Edge, list[Node]] = {}
        for unit, to in edges:
            start, stop = self.depth[unit], self.depth.get(to, 0)
            last: Node = to
            passed = range(start + 1, stop)
            if (unit, to) in routes.returns:
                passed = range(start, stop - 1, -1)
            elif to in tags or (to not in targets and len(passed) > 1):
                last, passed = (unit, to), range(0)
                self.depth[last], self.names[last] = start + 1, to
            self.depth |= {(unit, to, layer): layer for layer in passed}
            self.chains[unit, to] = [unit, *((unit, to, layer) for layer in passed), last]
        self.targets, self.returns = targets, routes.returns
        self.tags = {node for node, name in self.names.items() if node != name or name in tags}
        self.pulls: dict[Link, float] = {
            (a, b): self._pull(a, b) for chain in self.chains.values() for a, b in pairwise(chain)
        }
        unordered: list[list[Node]] = [[] for _ in range(max(self.depth.values()) + 1)]
        for node, depth in self.depth.items():
            unordered[depth].append(node)
        self.layers = untangled(unordered, list(self.pulls))

    def _pull(self, a: Node, b: Node) -> float:
        if self.depth[a] == self.depth[b]:
            return 0.5
        bends = (a not in self.names) + (b not in self.names)
        return 8.0 if bends == 2 else 3.0 if a in self.targets and b in self.targets else 1.0


_graph = lru_cache(maxsize=64)(_Graph)


@lru_cache(maxsize=256)
def lay_out(
    infeeds: Wiring,
    wiring: Wiring,
    sizes: BoxSizes,
    columns: int,
    labels: tuple[tuple[str, float], ...] = (),
    tags: frozenset[str] = frozenset(),
) -> FlowsheetLayout:
    """``labels`` has the width that a unit needs for the labels of its outlets.

    Infeeds and ends that are named in ``tags`` are small, and lie beside each unit that they meet.
    """
    graph, label_widths = _graph(infeeds, wiring, tags), dict(labels)
    layers, names = graph.layers, graph.names
    columns = ceil(len(layers) / ceil(len(layers) / columns))
    steps = {n: _BETWEEN_LABELS if n in label_widths else _BETWEEN_OUTLETS for n in graph.targets}
    tall: dict[Node, float] = dict.fromkeys(names, sizes.height)
    tall |= {
        n: max(sizes.height, steps[n] * (len(graph.targets[n]) - 1) + 20)
        for n in steps
        if n in tall
    }
    tall |= dict.fromkeys(graph.tags, sizes.tag_height)
    room = dict.fromkeys(graph.depth, _LANE) | {
        node: height + (4 if node in graph.tags else sizes.apart) for node, height in tall.items()
    }
    straight = [max(label_widths.get(names.get(n, ""), 0.0) for n in layer) for layer in layers]
    spot: dict[Node, _Spot] = {}
    x, top = 0.0, _MARGIN
    for row, first in enumerate(range(0, len(layers), columns)):
        way = -1 if row % 2 else 1
        part = [layer[::way] for layer in layers[first : first + columns]]
        y, height = heights(part, graph.pulls, room)
        for depth, layer in enumerate(part, first):
            x += way * (sizes.width + straight[depth - 1] + sizes.bend) if depth > first else 0.0
            spot |= {node: _Spot(x, top + y[node], way) for node in layer}
        top += height + _BETWEEN_ROWS
    boxes = {
        node: Box(names[node], *spot[node][:2], sizes.width, tall[node], node in graph.tags)
        for node in spot
        if node in names
    }
    router = _Router(graph, spot, sizes.width, straight)
    lines = tuple(router.line(edge, boxes[edge[0]], steps[edge[0]]) for edge in graph.chains)
    reached = [at.x + side * sizes.width / 2 for at in spot.values() for side in (-1, 1)]
    left, right = min(reached + router.turns) - _MARGIN, max(reached + router.turns) + _MARGIN
    return FlowsheetLayout(
        tuple(boxes.values()), lines, left, right - left, top - _BETWEEN_ROWS + _MARGIN
    )


class _Router:
    def __init__(
        self, graph: _Graph, spot: dict[Node, _Spot], width: float, straight: Sequence[float]
    ) -> None:
        self._graph, self._spot, self._half, self._straight = graph, spot, width / 2, straight
        self.turns: list[float] = []
        """The x of each line that runs down or up."""

    def line(self, edge: Edge, source: Box, step: float) -> Connector:
        chain, returns = self._graph.chains[edge], edge in self._graph.returns
        leaves = heading = self._spot[source.name].way
        x, y = start = source.x + heading * self._half, self._outlet(source, chain[1], step)
        path = [f"M{x:.1f} {y:.1f}"]
        for a, b in pairwise(chain):
            is_last, (_, to_y, way) = b == chain[-1], self._spot[b]
            onward = -way if returns and not is_last else way
            x, to_x = self._side(a, heading), self._side(b, -onward) - onward * ARROW * is_last
            if onward == heading:
                middle = (x + to_x) / 2
                path.append(
                    f"H{x:.1f}C{middle:.1f} {y:.1f} {middle:.1f} {to_y:.1f} {to_x:.1f} {to_y:.1f}"
                )
            else:
                outer = heading * max(heading * x, heading * to_x)
                if self._spot[a].way != way:  # Lanes begin beyond the labels of both rows.
                    outer = self._spot[a].x + heading * (self._half + self._fold(a, b))
                self.turns.append(outer + heading * 12)
                path.append(_u_turn(self.turns[-1], y, to_x, to_y, heading))
            x, y, heading = to_x, to_y, onward
        return Connector(*edge, "".join(path), start, (x, y), leaves, heading, returns)

    def _side(self, node: Node, side: int) -> float:
        """Where a line that meets a node on that side may bend."""
        x, _, way = self._spot[node]
        return x + side * (self._half + (side == way) * self._straight[self._graph.depth[node]])

    def _fold(self, a: Node, b: Node) -> float:
        """How far out a link turns into the next row: beyond all that lie inside it."""
        depth, spot = self._graph.depth, self._spot

        def span(link: Link) -> tuple[float, float]:
            return abs(spot[link[0]].y - spot[link[1]].y), -spot[link[0]].y

        depths = {depth[a], depth[b]}
        beside = [k for k in self._graph.pulls if {depth[k[0]], depth[k[1]]} == depths]
        inside = sum(span(link) < span((a, b)) for link in beside)
        return self._straight[min(depths)] + 2 * ARROW + 12 * inside

    def _outlet(self, box: Box, following: Node, step: float) -> float:
        """Outlets lie in the order of their lines, with the most level one near the middle."""
        graph, spot = self._graph, self._spot

        def rise(node: Node) -> float:
            drop = spot[node].y - box.y
            if graph.depth[node] == graph.depth[box.name]:
                return 1e6 * drop
            return drop if spot[node].way == spot[box.name].way else 1e4 - drop

        nexts = sorted((graph.chains[box.name, to][1] for to in graph.targets[box.name]), key=rise)
        level = nexts.index(min(nexts, key=lambda node: abs(rise(node))))
        reach = box.height / 2 - 10
        first = min(max(-step * level, -reach), reach - step * (len(nexts) - 1))
        return box.y + first + step * nexts.index(following)


def _u_turn(far_x: float, y: float, to_x: float, to_y: float, heading: int) -> str:
    radius = min(10.0, abs(to_y - y) / 2)
    near_x, drop = far_x - heading * radius, radius if to_y > y else -radius
    return (
        f"H{near_x:.1f}Q{far_x:.1f} {y:.1f} {far_x:.1f} {y + drop:.1f}V{to_y - drop:.1f}"
        f"Q{far_x:.1f} {to_y:.1f} {near_x:.1f} {to_y:.1f}H{to_x:.1f}"
    )


def lay_out_bunkers(
    products: Sequence[str], baler: str | None, sizes: BoxSizes, are_tags: bool, across: float
) -> FlowsheetLayout:
    """Bunkers side by side above a belt to their baler, in as many rows as ``across`` asks for."""
    pitch, height = sizes.width + 8, sizes.tag_height if are_tags else sizes.height
    beside = sizes.width + sizes.bend if baler else 0.0
    most = max(int((across - beside - 2 * _MARGIN) // pitch), 1)
    rows = ceil(len(products) / most)
    columns = ceil(len(products) / rows) if rows else 0
    whole = max(rows * (height + 18), sizes.height + 4)
    boxes, lines = [], []
    belt_end = columns * pitch - 8
    end = belt_end + sizes.bend - ARROW, sizes.height / 2 + 2
    for number, name in enumerate(products):
        row, column = divmod(number, columns)
        x, bottom = column * pitch + sizes.width / 2, 2 + row * (height + 18) + height
        boxes.append(Box(name, x, bottom - height / 2, sizes.width, height, are_tags))
        if baler:
            y, riser = bottom + 10, belt_end + 14
            r = min(8.0, abs(y - end[1]) / 2) * (1 if y > end[1] else -1)
            path = (
                f"M{x:.1f} {bottom:.1f}v3q0 7 7 7H{riser - 8:.1f}q8 0 8 {-r:.1f}"
                f"V{end[1] + r:.1f}q0 {-r:.1f} 8 {-r:.1f}H{end[0]:.1f}"
            )
            lines.append(Connector(name, baler, path, (x, bottom), end, 1, 1, False))
    if baler:
        boxes.append(Box(baler, end[0] + ARROW + sizes.width / 2, end[1], *sizes[:2], False))
    return FlowsheetLayout(
        tuple(boxes), tuple(lines), -_MARGIN, belt_end + beside + 2 * _MARGIN, whole
    )
