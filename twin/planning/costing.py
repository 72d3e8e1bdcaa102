"""What ``twin cost`` reports, and the period that it and ``twin fuel`` are about."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple, NotRequired

import numpy as np
from typing_extensions import TypedDict

from twin.accounts.cost import (
    Account,
    account_of_parts,
    capital,
    charges,
    energy_kwh,
    machines,
    ratio,
)
from twin.accounts.losses import LostMaterial, lost_materials, standing_cost_per_h, stop_cost_per_h
from twin.accounts.usage import Usage, usage_of_run
from twin.core.errors import InputError
from twin.core.readings import FEED
from twin.model.balance import Balance, solve
from twin.model.changes import Changes
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.model.plantfile import with_changes
from twin.model.spec import Array
from twin.planning.investment import Appraisal, appraise
from twin.planning.sizing import Needs, needs

Basis = Literal["steady", "simulated", "followed"]


class CostBasis(NamedTuple):
    plant: Plant
    usage: Usage
    basis: Basis
    description: str
    parts: Sequence[tuple[Plant, Usage]] = ()
    """Of a followed period: each part with the plant file that it ran under."""

    @property
    def heading(self) -> str:
        return f"{self.plant.title or self.plant.name}: {self.description}"


class MaterialCost(TypedDict):
    fed_t: float
    cost: float
    kwh: float
    cost_per_t_fed: float | None
    cost_per_t_recovered: float | None


class CostResults(Account):
    basis: Basis
    capital: float
    standing_cost_per_h: float
    stop_cost_per_h: float | None
    materials: dict[str, MaterialCost]
    lost_materials: dict[str, LostMaterial]
    needs: Needs
    appraisal: NotRequired[Appraisal]


def followed(data: Path, changes: Changes, start: str | None, end: str | None) -> CostBasis:
    """A data folder from ``--from`` to ``--to``. Without either, all of its totals."""
    from twin.queries.figures import Figures
    from twin.queries.periods import Periods
    from twin.queries.plant_history import PlantHistory
    from twin.render.formatter import Formatter
    from twin.stores.folder import DataFolder

    try:
        folder = DataFolder(data)
        status, plant = folder.status(), with_changes(folder.plant(), changes)
    except OSError as error:
        raise InputError(f"cannot read {data}: {error.strerror}") from None
    if "products" not in status:
        raise InputError(f"{data}: the twin has not reported any totals yet")
    if changes and (gone := status["products"].keys() - plant.products.keys()):
        raise InputError(f"--set: the folder has tonnes of {min(gone)!r}, so it must stay")
    history = PlantHistory.of(plant) if changes else PlantHistory.of_folder(folder)
    what = "all that the data folder has followed"
    if not (start or end or history.has_edits):
        return CostBasis(plant, usage_of_run(plant, status).within_output(), "followed", what)
    periods = Periods.of_folder(folder, plant, status["newest_ts"])
    period = periods.require_data(periods.choose(periods.everything, start, end))
    figures = Figures(history, periods.series, period, periods.newest_ts)
    what = Formatter(plant).period(period.start, period.end) if start or end else what
    if figures.edits:
        what += ". The plant file was edited; the tables by material use its last version"
    usage = figures.usage_under(figures.line_plant)
    return CostBasis(figures.line_plant, usage, "followed", what, figures.usages)


def cost_results(period: CostBasis, baseline: CostBasis | None, years: float) -> CostResults:
    """With a ``baseline``, the plant is appraised over so many ``years``."""
    plant, usage, balance = period.plant, period.usage, solve(period.plant)
    results: CostResults = {
        "basis": period.basis,
        **account_of_parts(period.parts or [(plant, usage)]),
        "capital": capital(plant),
        "standing_cost_per_h": standing_cost_per_h(plant),
        "stop_cost_per_h": stop_cost_per_h(plant, usage),
        "materials": allocate(plant, usage, balance),
        "lost_materials": lost_materials(plant, usage),
        "needs": needs(plant, balance),
    }
    if baseline:
        results["appraisal"] = appraise(baseline.plant, baseline.usage, plant, usage, years)
    return results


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
            own = {n: len(p.balers) for n, p in plant.products.items() if source in p.balers}
            pressed = [product_t[name] / balers for name, balers in own.items()]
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
