"""What ``twin fuel`` reports of a product."""

from typing import NamedTuple, NotRequired

from typing_extensions import TypedDict

from twin.accounts.fuel import FuelQuality, fuel_of, fuel_quality
from twin.planning.costing import Basis, CostBasis
from twin.planning.fuels import pyrolysis
from twin.planning.fuels.blend import Blend, blend_of
from twin.planning.fuels.carbonisation import Carbonisation, carbonise
from twin.planning.fuels.pyrolysis import CurveSummary, MassLossCurve, Pellet, Programme


class PyrolysisResults(TypedDict):
    blend: Blend
    powder: CurveSummary
    pellet: CurveSummary | None


class FuelProduct(FuelQuality):
    mass_t: float
    carbonisation: Carbonisation | None
    pyrolysis: NotRequired[PyrolysisResults | None]


class FuelResults(TypedDict):
    basis: Basis
    products: dict[str, FuelProduct]


class Pyrolysis(NamedTuple):
    blend: Blend
    powder: MassLossCurve
    pellet: MassLossCurve | None

    def results(self) -> PyrolysisResults:
        pellet = self.pellet.summary() if self.pellet else None
        return {"blend": self.blend, "powder": self.powder.summary(), "pellet": pellet}


def fuel_results(period: CostBasis, only: str | None, heated: Pyrolysis | None) -> FuelResults:
    """Of all products, or of ``only`` one with its pyrolysis."""
    products: dict[str, FuelProduct] = {}
    for name in period.plant.products if only is None else [only]:
        mix, water_t = period.usage.materials_t.get(name, {}), period.usage.water_t.get(name)
        products[name] = {
            "mass_t": sum(mix.values()),
            **fuel_quality(period.plant, mix, water_t),
            "carbonisation": carbonise(period.plant, mix, water_t),
        }
    if only is not None:
        products[only]["pyrolysis"] = heated.results() if heated else None
    return {"basis": period.basis, "products": products}


def pyrolyse(
    period: CostBasis, name: str, programme: Programme, pellet: Pellet | None, from_elements: bool
) -> Pyrolysis | None:
    """If there is none, ``why_no_pyrolysis`` gives the cause."""
    mix, water_t = period.usage.materials_t.get(name, {}), period.usage.water_t.get(name)
    if not (blend := blend_of(period.plant, mix, water_t, from_elements)):
        return None
    powder = pyrolysis.heat_powder(blend["shares"], programme)
    pressed = pyrolysis.heat_pellet(blend["shares"], programme, pellet) if pellet else None
    return Pyrolysis(blend, powder, pressed)


def why_no_pyrolysis(period: CostBasis, product: str) -> str:
    mix = period.usage.materials_t.get(product, {})
    analyses = {name: fuel_of(period.plant, name) for name, t in mix.items() if t > 0}
    lacking = [n for n, f in analyses.items() if None in (f.ash, f.carbon, f.hydrogen, f.oxygen)]
    if not lacking:
        return f"{product} has no dry mass"
    return f"give the elements and the ash in {', '.join(f'materials.{n}.fuel' for n in lacking)}"
