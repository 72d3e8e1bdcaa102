"""A plant's mass flows as a Sankey diagram."""

from collections.abc import Mapping

import plotly.graph_objects as go

from twin.errors import InputError, unknown
from twin.model.balance import Balance
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.readings import FEED

Flows = Mapping[tuple[str, str], Mapping[str, float]]
"""Mass by unit and port, and then by material, in any one unit."""


def port_flows(plant: Plant, balance: Balance) -> Flows:
    """The flows of a steady balance, in t/h."""
    return {
        (name, port): dict(zip(plant.materials, (3.6 * mass_of(stream)).tolist(), strict=True))
        for name, unit in plant.units.items()
        for port, stream in zip(unit.ports, balance.outflows[name], strict=True)
    }


def sankey(plant: Plant, flows: Flows, material: str | None = None, unit: str = "t/h") -> go.Figure:
    """The flows of all materials, or of one. A port that ``flows`` lacks carries nothing."""
    if material is not None and material not in plant.materials:
        raise InputError(unknown("material", material, plant.materials))
    nodes = [FEED, *plant.units, *plant.products]
    links = [
        (name, to, sum(v for m, v in flows.get((name, port), {}).items() if material in (None, m)))
        for name, spec in plant.units.items()
        for port, to in zip(spec.ports, spec.destinations, strict=True)
    ]
    links.append((FEED, plant.feed.to, sum(v for _, to, v in links if to in plant.products)))
    labels = [plant.label(n).replace("&", "&amp;").replace("<", "&lt;") for n in nodes]
    return go.Figure(
        go.Sankey(
            valuesuffix=f" {unit}",
            node={"label": labels, "color": "#7b8794"},
            link={
                "source": [nodes.index(link[0]) for link in links],
                "target": [nodes.index(link[1]) for link in links],
                "value": [link[2] for link in links],
            },
        )
    )
