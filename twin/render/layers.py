"""Place a directed graph in layers with few crossings, and fold the layers into rows.

The steps are those of Sugiyama, Tagawa and Toda (1981). Heights come from the linear programme
of Gansner, Koutsofios, North and Vo (1993), which keeps long edges straight.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations, pairwise

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

Node = Hashable
Link = tuple[Node, Node]

_SWEEPS = 8
_MOST_TO_SWAP = 30


def untangled(layers: Sequence[Sequence[Node]], links: Sequence[Link]) -> list[list[Node]]:
    """Reorder each layer. A link joins neighbouring layers, or turns round within one."""
    order = [list(layer) for layer in layers]
    depth = {node: number for number, layer in enumerate(order) for node in layer}
    place = {node: index for layer in order for index, node in enumerate(layer)}
    near: dict[tuple[Node, int], list[Node]] = defaultdict(list)
    for a, b in links:
        near[a, depth[b] - depth[a]].append(b)
        near[b, depth[a] - depth[b]].append(a)

    def tangles(layer: list[Node]) -> int:
        crossed = sum(
            place[p] > place[q]
            for a, b in combinations(layer, 2)
            for side in (-1, 1)
            for p in near[a, side]
            for q in near[b, side]
        )
        return crossed + sum(abs(place[a] - place[b]) - 1 for a in layer for b in near[a, 0])

    def arrange(layer: list[Node], nodes: list[Node]) -> None:
        layer[:] = nodes
        place.update({node: index for index, node in enumerate(layer)})

    def centre(node: Node, side: int) -> float:
        if others := near[node, side]:
            return sum(place[other] for other in others) / len(others)
        turns = [centre(other, side) + 0.01 for other in near[node, 0] if near[other, side]]
        return turns[0] if turns else place[node]

    def improve(layer: list[Node]) -> None:
        least = tangles(layer)
        for index in [*range(len(layer) - 1), *reversed(range(len(layer) - 1))]:
            if not least:
                return
            before = list(layer)
            arrange(layer, [*layer[:index], layer[index + 1], layer[index], *layer[index + 2 :]])
            if (now := tangles(layer)) <= least:
                least = now
            else:
                arrange(layer, before)

    best, fewest = [list(layer) for layer in order], sum(map(tangles, order))
    for sweep in range(_SWEEPS):
        if not fewest:
            break
        side = 1 if sweep % 2 else -1
        for layer in order[::-side]:
            arrange(layer, sorted(layer, key={n: centre(n, side) for n in layer}.__getitem__))
        for layer in order:
            if len(layer) <= _MOST_TO_SWAP:
                improve(layer)
        if (now := sum(map(tangles, order))) < fewest:
            best, fewest = [list(layer) for layer in order], now
    return best


def heights(
    layers: Sequence[Sequence[Node]], pulls: Mapping[Link, float], room: Mapping[Node, float]
) -> tuple[dict[Node, float], float]:
    """Each node's centre, and the height of all. A link's ``pull`` is its wish to lie level."""
    index = {node: n for n, node in enumerate(node for layer in layers for node in layer)}
    links = [(a, b, pull) for (a, b), pull in pulls.items() if a in index and b in index]
    # The unknowns are the centres, the whole height, and each link's rise.
    whole = len(index)
    rules: list[tuple[dict[int, int], float]] = []
    for layer in layers:
        rules.append(({index[layer[0]]: -1}, -room[layer[0]] / 2))
        rules += [
            ({index[a]: 1, index[b]: -1}, -(room[a] + room[b]) / 2) for a, b in pairwise(layer)
        ]
        rules.append(({index[layer[-1]]: 1, whole: -1}, -room[layer[-1]] / 2))
    for rise, (a, b, _) in enumerate(links, start=whole + 1):
        rules += [({index[a]: sign, index[b]: -sign, rise: -1}, 0.0) for sign in (1, -1)]
    rows, columns, values = zip(
        *((row, *term) for row, (terms, _) in enumerate(rules) for term in terms.items()),
        strict=True,
    )
    cost = np.array([0.0] * whole + [2.0 * len(layers)] + [pull for *_, pull in links])
    found = linprog(cost, coo_array((values, (rows, columns))), [most for _, most in rules]).x
    return {node: float(found[n]) for node, n in index.items()}, float(found[whole])
