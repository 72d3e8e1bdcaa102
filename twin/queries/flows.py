"""Where the materials went, and which units sent them to the wrong place."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from twin.accounts.blame import PortFlows, destinations, mean_at_end
from twin.accounts.kpis import by_material
from twin.core.series import materials_of
from twin.model.balance import Balance
from twin.model.grid import mass_of
from twin.model.plant import Plant

if TYPE_CHECKING:  # A steady balance is drawn without the stores and pandas.
    from twin.queries.figures import Figures

_LEAST_SHARE = 0.0005  # A material below this share of a product is not listed.
_TRACE = 1e-9  # Of each material at each port in use, since an audit may find it anywhere.


def port_flows(figures: "Figures") -> PortFlows:
    """The kilograms of a period, as they were first estimated."""
    ports = destinations(figures.plant)
    return {port: materials_of(figures.totals("flow", "/".join(port))) for port in ports}


def revised_port_flows(figures: "Figures", unit_kg: float = 1.0) -> PortFlows:
    """Of a period, in a unit that weighs ``unit_kg``. They add up to the products' masses.

    Audits and weighed bales revise the ``product`` series, but not ``flow``. So each flow is scaled
    by the mean revision of the products in which it ends. That keeps every unit's balance.
    """
    plant, ends, first = figures.plant, destinations(figures.plant), port_flows(figures)
    made = {name: materials_of(figures.totals("product", name)) for name in plant.products}
    traces = {port: _TRACE * sum(kg.values()) for port, kg in first.items()}
    flows: dict[tuple[str, str], dict[str, float]] = {port: {} for port in ends}
    for material in plant.materials:
        kg = {port: first[port].get(material, 0.0) + traces[port] for port in ends}
        came = {name: sum(kg[port] for port in ends if ends[port] == name) for name in made}
        ratios = {name: made[name].get(material, 0.0) / came[name] for name in made if came[name]}
        factors = mean_at_end(plant, kg, ratios)
        for port, to in ends.items():
            flows[port][material] = kg[port] * max(factors.get(to, 0.0), 0.0) / unit_kg
    return flows


def steady_port_flows(plant: Plant, balance: Balance) -> PortFlows:
    """In t/h."""
    return {
        (name, port): by_material(plant, mass_of(stream), 3.6)
        for name, unit in plant.units.items()
        for port, stream in zip(unit.ports, balance.outflows[name], strict=True)
    }


def line_flows(
    plant: Plant, flows: PortFlows, fed: Mapping[str, float]
) -> dict[tuple[str, str], float]:
    """The mass on each line of the flowsheet, by source and destination. ``fed`` is by infeed."""
    lines = defaultdict(float, {(name, feed.to): fed[name] for name, feed in plant.infeeds.items()})
    for port, to in destinations(plant).items():
        lines[port[0], to] += sum(flows[port].values())
    return lines


def route(
    plant: Plant,
    flows: PortFlows,
    fed: Mapping[str, float],
    material: str | None = None,
    product: str | None = None,
) -> dict[tuple[str, str], float]:
    """Of a material, or of a product: the share that came by each line of the flowsheet.

    It is traced back from the products, so what is still on the line does not count. Each unit's
    share is divided among its inlets as their flows are. In a loop, a share can be more than 1.
    """
    place = {name: n for n, name in enumerate([*plant.infeeds, *plant.units, *plant.products])}
    ends = [place[name] for name in plant.products if product in (None, name)]
    ports, traced, total = destinations(plant), np.zeros((len(place), len(place))), 0.0
    for own in [material] if material else plant.materials:
        kg = np.zeros_like(traced)
        for port, to in ports.items():
            kg[place[port[0]], place[to]] += flows[port].get(own, 0.0)
        # What a unit passes on beyond what other units gave it came from its infeeds.
        gained = np.maximum(kg.sum(axis=1) - kg.sum(axis=0), 0.0)
        for name, feed in plant.infeeds.items():
            if together := sum(fed[n] for n, each in plant.infeeds.items() if each.to == feed.to):
                kg[place[name], place[feed.to]] = gained[place[feed.to]] * fed[name] / together
        inlets, made = kg / (kg.sum(axis=0) * (1 + 1e-12) + 1e-300), np.zeros(len(place))
        made[ends] = kg.sum(axis=0)[ends]
        traced += inlets * np.linalg.solve(np.eye(len(place)) - inlets, made)
        total += made.sum()
    lines = line_flows(plant, flows, fed) if total > 0 else {}
    return {(a, b): float(traced[place[a], place[b]] / total) for a, b in lines}


def steady_flows(plant: Plant, balance: Balance) -> dict[tuple[str, str], float]:
    """The t/h on each line of the flowsheet."""
    fed_tph = {name: 3.6 * float(mass_of(fed).sum()) for name, fed in balance.feeds.items()}
    return line_flows(plant, steady_port_flows(plant, balance), fed_tph)


def main_shares(kg: Mapping[str, float], total_kg: float) -> dict[str, float]:
    """Of the materials that are worth listing, the largest first."""
    listed = Counter(kg).most_common()
    return {name: mass / total_kg for name, mass in listed if mass >= _LEAST_SHARE * total_kg > 0}


def contaminants(figures: "Figures", product: str) -> dict[str, float]:
    """Each one's share of the product. For a product without targets, all that it holds."""
    made, spec = figures.products[product], figures.plant.products[product]
    shares = main_shares(made.materials_kg, made.mass_kg)
    return {m: share for m, share in shares.items() if m not in spec.good}


def wrong_products(figures: "Figures", material: str) -> dict[str, float]:
    """The products in which a lost material ended, each with its share, the largest first."""
    kg = {
        name: figures.products[name].materials_kg.get(material, 0.0)
        for name, spec in figures.plant.products.items()
        if material not in spec.good
    }
    return {name: mass / sum(kg.values()) for name, mass in Counter(kg).most_common()}
