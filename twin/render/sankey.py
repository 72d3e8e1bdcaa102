"""A plant's mass flows as a Sankey diagram."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping
from graphlib import TopologicalSorter
from typing import NamedTuple

import plotly.graph_objects as go

from twin.accounts.kpis import balance_results
from twin.core.errors import InputError, unknown
from twin.model.balance import Balance
from twin.model.plant import Plant
from twin.model.routes import trace
from twin.queries.flows import PortFlows, steady_port_flows
from twin.render import palette
from twin.render.areas import Area, areas_of
from twin.render.markup import plot_text
from twin.render.page import Page
from twin.render.table import Column, Table

_LEAST_SHARE = 1e-4  # Of the feed. A thinner band could not be seen.
_MATERIALS_LISTED = 5
_LETTERS_ACROSS = 130
_LEAST_COLUMN_PX, _LETTER_PX, _LINE_PX = 82, 6.2, 20
_USUALLY_FIT = 12  # Units. So few are not worth joining into areas.
_TO_PRODUCT, _OTHER, _UNSEEN = "rgba(127,176,214,0.6)", "rgba(154,165,177,0.35)", "rgba(0,0,0,0)"


class SankeyNode(NamedTuple):
    name: str
    stub_of: str | None = None
    """Returns and products end beside the unit that they leave, and so cross no other band."""
    area: str | None = None
    """If it stands for a whole area, that area's label."""


class Band(NamedTuple):
    source: SankeyNode
    target: SankeyNode
    mass: Counter[str]


def sankey(
    plant: Plant,
    flows: PortFlows,
    material: str | None = None,
    unit: str = "t/h",
    across: float | None = None,
) -> go.Figure:
    """The flows of all materials, or of one. A port that ``flows`` lacks carries nothing.

    With the pixels ``across`` a screen, it shows areas if the units would not fit, and then takes
    the width that its labels need. Without, it shrinks its labels to fit a report.
    """
    if material is not None and material not in plant.materials:
        raise InputError(unknown("material", material, plant.materials))
    bands = _bands(plant, flows, material)
    figure = go.Figure(layout={"template": palette.TEMPLATE})
    if not bands:
        figure.add_annotation(text="Nothing flows", showarrow=False, font_color=palette.MUTED)
        return figure.update_layout(height=160, xaxis_visible=False, yaxis_visible=False)
    is_crowded = across and _LEAST_COLUMN_PX * (max(_columns(bands).values()) + 1) > across
    if is_crowded and (areas := areas_of(plant, most_without=_USUALLY_FIT)):
        bands = _by_area(plant, bands, areas)
    columns = _columns(bands)
    nodes, last = list(columns), max(columns, key=columns.__getitem__)
    count = columns[last] + 1
    width = across and max(across, _LEAST_COLUMN_PX * count)
    letters = max(
        9, int(width / _LETTER_PX if width else _LETTERS_ACROSS) // count - 3 * bool(width)
    )
    through = {
        node: max((_sum(b for b in bands if b[end] == node) for end in (0, 1)), key=Counter.total)
        for node in nodes
    }

    def is_product(node: SankeyNode) -> bool:
        return node.name in plant.products and bool(plant.products[node.name].targets)

    def label(node: SankeyNode) -> str:
        name = _name(plant, node)
        whole_words = min(max(map(len, name.split()), default=0), letters + 4)
        lines = textwrap.wrap(
            name, max(letters, whole_words), max_lines=6 if node.area else 4, placeholder="\u2026"
        )
        if node.name in plant.infeeds or node.stub_of or node.name in plant.products:
            lines.append(_amount(through[node].total(), unit))
        return "<br>".join(map(plot_text, lines))

    def route(band: Band) -> str:
        return f"{_name(plant, band.source)} \u2192 {_name(plant, band.target)}"

    labels, pad, height = list(map(label, nodes)), 44.0, min(320 + 11 * len(nodes), 1200)
    if width:  # Room between any two nodes for half of each one's label.
        pad = max(pad, _LINE_PX * sum(sorted(own.count("<br>") + 1 for own in labels)[-2:]) / 2)
        height = max(height, round(1.6 * pad * max(Counter(columns.values()).values())))

    # Plotly sets the last column's labels to the left, onto others. An unseen node goes there.
    figure.add_sankey(
        arrangement="snap",
        textfont={"size": 13 if width else 10 if letters < 12 else 12, "color": palette.INK},
        node={
            "label": [*labels, ""],
            "color": [palette.BLUE if is_product(n) else palette.MUTED for n in nodes] + [_UNSEEN],
            "customdata": [_hover(plant, _name(plant, n), through[n], unit) for n in nodes] + [""],
            "hovertemplate": "%{customdata}<extra></extra>",
            "align": "left",
            "line": {"width": 0},
            "thickness": 6,
            "pad": pad,
        },
        link={
            "source": [nodes.index(band.source) for band in bands] + [nodes.index(last)],
            "target": [nodes.index(band.target) for band in bands] + [len(nodes)],
            "value": [band.mass.total() for band in bands] + [1e-9 * through[last].total()],
            "color": [_TO_PRODUCT if is_product(b.target) else _OTHER for b in bands] + [_UNSEEN],
            "customdata": [_hover(plant, route(band), band.mass, unit) for band in bands] + [""],
            "hovertemplate": "%{customdata}<extra></extra>",
        },
    )
    margin = {"l": 10, "r": 10, "t": 8 + pad / 2, "b": 8 + pad / 2}
    return figure.update_layout(width=width, height=height, margin=margin)


def _bands(plant: Plant, flows: PortFlows, material: str | None) -> list[Band]:
    """What goes from node to node. Belts are passed over, since they split nothing."""
    belts = _belts(plant, flows)
    infeeds = {feed.to: name for name, feed in reversed(plant.infeeds.items())}
    fed = {entry: Counter[str]() for entry in infeeds}
    merged = {
        (SankeyNode(name), SankeyNode(_beyond(plant, belts, name, entry)[0])): fed[entry]
        for entry, name in infeeds.items()
    }
    for name, unit in plant.units.items():
        for port, to in zip(unit.ports, unit.destinations, strict=True):
            carried = flows.get((name, port), {})
            mass = {m: part for m, part in carried.items() if material in (None, m)}
            # The feed is what the first unit has passed on, less what came back to it.
            for entry, own in fed.items():
                own.update({m: kg * ((name == entry) - (to == entry)) for m, kg in mass.items()})
            if name not in belts:
                end, returns = _beyond(plant, belts, name, to)
                target = SankeyNode(end, name if returns or end in plant.products else None)
                merged.setdefault((SankeyNode(name), target), Counter()).update(mass)
    bands = [Band(*pair, +mass) for pair, mass in merged.items()]
    least = _LEAST_SHARE * sum((+own).total() for own in fed.values())
    return [band for band in bands if band.mass.total() > least]


def _by_area(plant: Plant, bands: list[Band], areas: list[Area]) -> list[Band]:
    """Those that stay within an area are left out."""
    own = {name: SankeyNode(area.key, area=area.label) for area in areas for name in area.units}
    ends = [(own.get(a.name, a), own.get(b.name, SankeyNode(b.name))) for a, b, _ in bands]
    onward: dict[str, list[str]] = {}
    for source, target in ends:
        onward.setdefault(source.name, []).append(target.name)
    returns = trace([*plant.infeeds, *onward], onward).returns
    merged: dict[tuple[SankeyNode, SankeyNode], Counter[str]] = {}
    for (source, target), band in zip(ends, bands, strict=True):
        if source != target:
            is_stub = target.name in plant.products or (source.name, target.name) in returns
            pair = source, target._replace(stub_of=source.name if is_stub else None)
            merged.setdefault(pair, Counter()).update(band.mass)
    return [Band(*pair, mass) for pair, mass in merged.items()]


def _belts(plant: Plant, flows: PortFlows) -> dict[str, str]:
    """Each unit that sent all one way, with that way. A gate counts if its ways meet again."""
    belts = {name: u.destinations[0] for name, u in plant.units.items() if len(u.ports) == 1}
    for name in plant.unit_order:
        if (unit := plant.units[name]).is_diverter:
            outlets = zip(unit.ports, unit.destinations, strict=True)
            sent = {(to, sum(flows.get((name, port), {}).values())) for port, to in outlets}
            used = sorted(to for to, mass in sent if mass > _LEAST_SHARE * max(m for _, m in sent))
            ends = {_beyond(plant, belts, name, to)[0] for to in used}
            if len(ends) == 1 and name not in ends:
                belts[name] = used[0]
    return belts


def _beyond(plant: Plant, belts: Mapping[str, str], source: str, end: str) -> tuple[str, bool]:
    """The next sorting unit or product, and whether the way there closes a loop."""
    returns = (source, end) in plant.routes.returns
    while end in belts:
        source, end = end, belts[end]
        returns |= (source, end) in plant.routes.returns
    return end, returns


def _sum(bands: Iterable[Band]) -> Counter[str]:
    return sum((band.mass for band in bands), Counter())


def _name(plant: Plant, node: SankeyNode) -> str:
    if feed := plant.infeeds.get(node.name):  # Those that enter one unit share a band.
        return " + ".join(
            plant.infeed_label(n) for n, f in plant.infeeds.items() if f.to == feed.to
        )
    label = node.area or plant.label(node.name)
    return f"Back to {label}" if node.stub_of and node.name not in plant.products else label


def _columns(bands: list[Band]) -> dict[SankeyNode, int]:
    """As Plotly places the nodes: each one column beyond the last of its sources."""
    sources: dict[SankeyNode, list[SankeyNode]] = {}
    for band in bands:
        sources.setdefault(band.target, []).append(band.source)
    columns: dict[SankeyNode, int] = {}
    for node in TopologicalSorter(sources).static_order():
        columns[node] = 1 + max((columns[source] for source in sources.get(node, ())), default=-1)
    return columns


def _amount(mass: float, unit: str) -> str:
    significant = 3 if mass >= 1 else 2
    return f"{mass:,.{max(significant - 1 - math.floor(math.log10(mass)), 0)}f} {unit}"


def _hover(plant: Plant, title: str, mass: Counter[str], unit: str) -> str:
    lines = [f"{title}: {_amount(mass.total(), unit)}"] + [
        f"{100 * part / mass.total():.1f} % {plant.material_label(material)}"
        for material, part in mass.most_common(_MATERIALS_LISTED)
    ]
    return "<br>".join(map(plot_text, lines))


def balance_page(plant: Plant, balance: Balance, material: str | None = None) -> Page:
    """The diagram of a steady balance, above the table of its products."""
    figure = sankey(plant, steady_port_flows(plant, balance), material)
    results = balance_results(plant, balance)
    state = f"Modelled steady state at {results['feed_tph']:.2f} t/h"
    page = Page(plant.title or plant.name, f"{state}, with clean machines and no stops")
    page.heading(f"Flow of {plant.material_label(material)}" if material else "Mass flow")
    page.plot(
        figure,
        "Point at a band to see what it carries. Belts are left out, "
        "and a product shows once for each unit that feeds it.",
    )
    rows = (
        (plant.label(name), made["rate_tph"], made["purity"], made["recovery"])
        for name, made in results["products"].items()
    )
    shares = Column("Purity", "share"), Column("Recovery", "share")
    page.table(Table(["Product", Column("t/h", "number", 3), *shares], rows, "Products"))
    return page
