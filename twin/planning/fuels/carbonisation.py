"""Hydrothermal carbonisation of wet waste, at about 250 C for an hour.

The yield model is that of Tanguay-Rioux (2021), chapter 9, which its author did not validate.
"""

from collections.abc import Mapping
from typing import NamedTuple

from typing_extensions import TypedDict

from twin.accounts.fuel import WATER_OF_HYDROGEN_MJ_KG, Parts, dry_parts, mean_of
from twin.model.fuel import Fuel
from twin.model.plant import Plant


class _Char(NamedTuple):
    dry_yield: float
    gross_mj_kg: float
    hydrogen: float


# As the thesis collects them from Berge et al. (2011), Sharma et al. (2019), Hwang et al. (2012)
# and Lin et al. (2016). Assumed, where our copy is illegible: food's heating value, green's yield.
_CHARS = {
    "paper": _Char(0.341, 23.9, 0.061),
    "food": _Char(0.456, 29.1, 0.066),
    "green": _Char(0.6, 19.6, 0.052),
    "wood": _Char(0.59, 23.5, 0.051),
    "textile": _Char(0.72, 20.89, 0.043),
}
_GAS_YIELD = 0.08
_CO2_IN_GAS = 0.95  # The rest is CO.


class Carbonisation(TypedDict):
    """Shares of the wet mass. The char is dry, and the liquid holds the feed's water."""

    char: float
    liquid: float
    gas: float
    co2: float
    char_lhv_mj_kg: float | None


def carbonise(
    plant: Plant, materials_kg: Mapping[str, float], water_kg: float | None = None
) -> Carbonisation | None:
    """Plastics and inerts stay in the char unchanged. ``None`` without mass."""
    wet_kg = sum(kg for kg in materials_kg.values() if kg > 0)
    if wet_kg <= 0:
        return None
    solids: Parts = []
    gas_kg = 0.0
    for fuel, kg in dry_parts(plant, materials_kg, water_kg):
        if char := _CHARS.get(fuel.carbonises_as or ""):
            lhv_mj_kg = char.gross_mj_kg - WATER_OF_HYDROGEN_MJ_KG * char.hydrogen
            solids.append((Fuel(lhv_dry_mj_kg=lhv_mj_kg), kg * char.dry_yield))
            gas_kg += kg * _GAS_YIELD
        else:
            solids.append((fuel, kg))
    char_kg = sum(kg for _, kg in solids)
    return {
        "char": char_kg / wet_kg,
        "liquid": max(1 - (char_kg + gas_kg) / wet_kg, 0.0),
        "gas": gas_kg / wet_kg,
        "co2": _CO2_IN_GAS * gas_kg / wet_kg,
        "char_lhv_mj_kg": mean_of(solids, "lhv_dry_mj_kg"),
    }
