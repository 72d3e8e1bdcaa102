"""What ``twin cost`` reports, and the period that it and ``twin fuel`` are about."""

from pathlib import Path
from typing import Literal, NamedTuple, NotRequired

from twin.accounts.cost import Account, account, capital
from twin.accounts.losses import LostMaterial, lost_materials, standing_cost_per_h, stop_cost_per_h
from twin.accounts.usage import Usage, usage_of_run
from twin.core.errors import InputError
from twin.model.balance import solve
from twin.model.plant import Plant
from twin.model.plantfile import Changes, with_changes
from twin.planning.allocation import MaterialCost, allocate
from twin.planning.investment import Appraisal, appraise
from twin.planning.sizing import Needs, needs

Basis = Literal["steady", "simulated", "followed"]


class CostBasis(NamedTuple):
    plant: Plant
    usage: Usage
    basis: Basis
    description: str

    @property
    def heading(self) -> str:
        return f"{self.plant.title or self.plant.name}: {self.description}"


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
    if not (start or end):
        usage = usage_of_run(plant, status).within_output()
        return CostBasis(plant, usage, "followed", "all that the data folder has followed")
    from twin.queries.figures import Figures
    from twin.queries.periods import Periods
    from twin.render.formatter import Formatter

    periods = Periods.of_folder(folder, plant, status["newest_ts"])
    period = periods.require_data(periods.choose(periods.everything, start, end))
    usage = Figures(plant, periods.series, period, periods.newest_ts).usage
    return CostBasis(plant, usage, "followed", Formatter(plant).period(period.start, period.end))


def cost_results(period: CostBasis, baseline: CostBasis | None, years: float) -> CostResults:
    """With a ``baseline``, the plant is appraised over so many ``years``."""
    plant, usage, balance = period.plant, period.usage, solve(period.plant)
    results: CostResults = {
        "basis": period.basis,
        **account(plant, usage),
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
