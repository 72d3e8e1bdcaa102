"""What stops and missed materials cost."""

from typing_extensions import TypedDict

from twin.accounts.cost import STANDING, account, product_values
from twin.accounts.usage import Usage
from twin.core.readings import FEED
from twin.model.materials import usual_water
from twin.model.plant import Plant


class LostMaterial(TypedDict):
    product: str
    """Where it belongs."""
    lost_t: float
    cost: float
    cost_per_t: float | None


def stop_cost_per_h(plant: Plant, usage: Usage) -> float | None:
    """The margin that is lost for each hour in which the line takes no feed.

    It is (revenue - variable cost) / running hours, since capital and wages are paid during a stop
    too. Lost feed is not caught up later. ``None`` if the line never ran.
    """
    running_h = usage.running_h.get(FEED, 0.0)
    if running_h <= 0:
        return None
    idle = account(plant, Usage(paid_h=usage.paid_h))
    return (account(plant, usage)["margin"] - idle["margin"]) / running_h


def standing_cost_per_h(plant: Plant) -> float:
    """Capital, maintenance and wages of one paid hour, whether the line runs or not."""
    costs = account(plant, Usage(paid_h=1.0))["costs"]
    return sum(costs[kind] for kind in STANDING)


def lost_materials(plant: Plant, usage: Usage) -> dict[str, LostMaterial]:
    """The loss of each target material, the most costly first.

    A tonne is lost if it ends in a product that neither targets nor accepts it. It costs the
    price of its own product less the price where it went, both as the period averaged them. The
    harm that it does to another product's grade is not counted.
    """
    values, price_per_t = product_values(plant, usage), {}
    for name, product in plant.products.items():
        mass_t = sum(usage.materials_t.get(name, {}).values())
        pure = dict.fromkeys(product.targets[:1], 1.0)
        if_pure = product.price(pure, usual_water(plant.materials, pure))
        price_per_t[name] = values[name] / mass_t if mass_t > 0 else if_pure
    losses: dict[str, LostMaterial] = {}
    for material in plant.materials:
        owners = [name for name, product in plant.products.items() if material in product.targets]
        if not owners:
            continue
        best = max(owners, key=price_per_t.__getitem__)
        misplaced_t = {
            name: usage.materials_t.get(name, {}).get(material, 0.0)
            for name, product in plant.products.items()
            if material not in product.good
        }
        lost_t = sum(misplaced_t.values())
        cost = sum(t * (price_per_t[best] - price_per_t[name]) for name, t in misplaced_t.items())
        per_t = cost / lost_t if lost_t > 0 else None
        losses[material] = {"product": best, "lost_t": lost_t, "cost": cost, "cost_per_t": per_t}
    return dict(sorted(losses.items(), key=lambda item: -item[1]["cost"]))
