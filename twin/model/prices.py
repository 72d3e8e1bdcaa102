"""A plant with the prices of one date."""

from collections.abc import Iterator, Sequence
from datetime import datetime, time

from twin.core.errors import unknown
from twin.model.plant import Plant
from twin.model.settings.trade import DatedPrice
from twin.model.spec import Problem


def since_ts(plant: Plant, price: DatedPrice) -> float:
    return datetime.combine(price.since, time(), plant.zone).timestamp()


def priced(plant: Plant, ts: float, prices: Sequence[DatedPrice] | None = None) -> Plant:
    """The plant with the prices that apply at ``ts``, and with an empty list of dated prices.

    ``prices`` may be those of a later plant file.
    """
    prices = plant.prices if prices is None else prices
    due = sorted((each for each in prices if since_ts(plant, each) <= ts), key=lambda p: p.since)
    if not (due or plant.prices):
        return plant
    latest = {(each.product, each.grade): each for each in due}
    if not (variant := plant.variants.get(key := repr(latest))):
        products, economics = dict(plant.products), plant.economics
        for (name, grade), each in latest.items():
            new: dict[str, object] = {"price_per_t": each.price_per_t}
            if name is None:
                economics = economics.model_copy(update={"gate_fee_per_t": each.gate_fee_per_t})
            elif spec := products.get(name):
                grades = (g.model_copy(update=new) if g.name == grade else g for g in spec.grades)
                products[name] = spec.model_copy(update={"grades": (*grades,)} if grade else new)
        changed = {"products": products, "economics": economics, "prices": ()}
        variant = plant.variants[key] = plant.model_copy(update=changed)
    return variant


def price_problems(plant: Plant) -> Iterator[Problem]:
    seen = set()
    for number, each in enumerate(plant.prices):
        spec = plant.products.get(each.product or "")
        grades = [grade.name for grade in spec.grades] if spec else []
        if each.product and not spec:
            yield ("prices", number, "product"), unknown("product", each.product, plant.products)
        elif each.grade and each.grade not in grades:
            yield ("prices", number, "grade"), unknown("grade", each.grade, grades)
        elif (key := (each.since, each.product, each.grade)) in seen:
            yield ("prices", number), f"this price is given twice for {each.since}"
        else:
            seen.add(key)
