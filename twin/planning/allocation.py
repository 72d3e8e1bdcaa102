"""Which materials cause a plant's costs."""

import numpy as np
from typing_extensions import TypedDict

from twin.accounts.cost import charges, energy_kwh, machines, ratio
from twin.accounts.usage import Usage
from twin.core.readings import FEED
from twin.model.balance import Balance
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.model.spec import Array


class MaterialCost(TypedDict):
    fed_t: float
    cost: float
    kwh: float
    cost_per_t_fed: float | None
    cost_per_t_recovered: float | None


def allocate(plant: Plant, usage: Usage, balance: Balance) -> dict[str, MaterialCost]:
    """Each material's part of the cost and the electricity. The parts sum to the whole.

    A unit's charges fall on what it takes in or takes out, in the mix of the steady ``balance``.
    A baler's fall on what it presses, wire and disposal on the product, and the rest on the feed.
    """
    grid = plant.grid
    product_t = {name: grid.vector(usage.materials_t.get(name, {})) for name in plant.products}
    basis: dict[str, Array] = {FEED: np.sum([*product_t.values()], axis=0), **product_t}
    for source, machine in machines(plant):
        if source in plant.balers:
            pressed = [product_t[n] for n, p in plant.products.items() if p.baler == source]
            basis[source] = np.sum(pressed, axis=0)
        elif source in plant.units and machine.allocate_by == "removed":
            taken = balance.outflows[source][np.array(plant.units[source].selecting)]
            basis[source] = mass_of(taken).sum(axis=0)
        elif source in plant.units:
            basis[source] = mass_of(balance.inflows[source])

    def shares(source: str) -> Array:
        mass = next(m for m in (basis[source], basis[FEED], mass_of(grid.feed)) if m.sum() > 0)
        return mass / mass.sum()

    cost = np.sum([c.amount * shares(c.source) for c in charges(plant, usage)], axis=0)
    kwh = np.sum([k * shares(source) for source, k in energy_kwh(plant, usage).items()], axis=0)
    parts: dict[str, MaterialCost] = {}
    for i, material in enumerate(plant.materials):
        fed_t = float(usage.feed_t * shares(FEED)[i])
        owners = [name for name, product in plant.products.items() if material in product.targets]
        recovered_t = float(sum(product_t[name][i] for name in owners))
        parts[material] = {
            "fed_t": fed_t,
            "cost": float(cost[i]),
            "kwh": float(kwh[i]),
            "cost_per_t_fed": ratio(float(cost[i]), fed_t),
            "cost_per_t_recovered": ratio(float(cost[i]), recovered_t),
        }
    return parts
