"""A waste as a blend of the few substances whose pyrolysis is known."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from scipy.optimize import nnls
from typing_extensions import TypedDict

from twin.accounts.fuel import MIN_COVERAGE, dry_parts
from twin.model.plant import Plant

# The three species are those of Younan, van Goethem and Stefanidis (2016). The shares are assumed.
REFERENCE_SPECIES = {
    "cellulosic": {"cellulose": 0.8, "hemicellulose": 0.2},
    "aromatic": {"ps": 0.5, "pet": 0.5},
    "polyolefin": {"pe": 0.5, "pp": 0.5},
}
_ATOMS_CHO = {
    "cellulose": (6, 10, 5),
    "hemicellulose": (5, 8, 4),
    "ps": (8, 8, 0),
    "pet": (10, 8, 4),
    "pe": (2, 4, 0),
    "pp": (3, 6, 0),
}
_G_MOL = {name: np.multiply(atoms, (12.011, 1.008, 15.999)) for name, atoms in _ATOMS_CHO.items()}
_SPECIES_CHO = np.array(
    [
        sum(share * _G_MOL[name] / _G_MOL[name].sum() for name, share in species.items())
        for species in REFERENCE_SPECIES.values()
    ]
)


class Blend(TypedDict):
    shares: dict[str, float]
    """Of the wet mass: moisture, ash and the components. They sum to 1."""
    species: dict[str, float] | None
    """The reference species of the combustible mass that was split by its elements."""
    by_elements: float
    """The share of the combustible mass that was."""
    residual: float
    """How far its C, H and O lie from the nearest mix of the species."""


def reference_species(
    carbon: float, hydrogen: float, oxygen: float
) -> tuple[dict[str, float], float]:
    """The mix of the three species that is nearest to these elements, and its distance.

    The mix stands in for the waste's behaviour. It is no analysis: lignin shows as aromatic.

    >>> round(reference_species(0.58, 0.08, 0.34)[0]["cellulosic"], 3)
    0.649
    """
    elements = np.array([carbon, hydrogen, oxygen]) / (carbon + hydrogen + oxygen)
    weight = 1e4  # Of the equation that makes the shares sum to 1.
    mix, _ = nnls(np.vstack([_SPECIES_CHO.T, np.full(3, weight)]), np.append(elements, weight))
    mix /= mix.sum()
    residual = float(np.linalg.norm(mix @ _SPECIES_CHO - elements))
    return dict(zip(REFERENCE_SPECIES, mix.tolist(), strict=True)), residual


def components_of(species: Mapping[str, float]) -> dict[str, float]:
    return {
        component: amount * share
        for name, amount in species.items()
        for component, share in REFERENCE_SPECIES[name].items()
    }


def blend_of(
    plant: Plant,
    materials_kg: Mapping[str, float],
    water_kg: float | None = None,
    from_elements: bool = False,
) -> Blend | None:
    """Materials of known make-up count as they are, unless ``from_elements``.

    The others are split together by their C, H and O. Nitrogen, sulphur and chlorine count as more
    of the same. ``None`` if there is no mass, or too much of it has no analysis.
    """
    parts = dry_parts(plant, materials_kg, water_kg)
    masses: dict[str, float] = defaultdict(float)
    elements_kg, unsplit_kg = np.zeros(3), 0.0
    for fuel, kg in parts:
        if fuel.ash is None:
            continue
        burning_kg = kg * (1 - fuel.ash)
        elements = np.array([fuel.carbon, fuel.hydrogen, fuel.oxygen], dtype=np.float64)
        if fuel.components and not from_elements:
            for name, share in fuel.components.items():
                masses[name] += burning_kg * share / sum(fuel.components.values())
        elif elements.sum() > 0:  # False where one is unknown.
            elements_kg += kg * elements
            unsplit_kg += burning_kg
        elif burning_kg > 0:
            continue
        masses["ash"] += kg * fuel.ash
    species, residual = None, 0.0
    if unsplit_kg > 0:
        species, residual = reference_species(*elements_kg)
        for component, share in components_of(species).items():
            masses[component] += unsplit_kg * share
    dry_kg, known_kg = sum(kg for _, kg in parts), sum(masses.values())
    if known_kg <= 0 or known_kg < MIN_COVERAGE * dry_kg:
        return None
    dry_share = min(dry_kg / sum(kg for kg in materials_kg.values() if kg > 0), 1.0)
    shares = {name: dry_share * kg / known_kg for name, kg in masses.items()}
    by_elements = min(unsplit_kg / (known_kg - masses["ash"]), 1.0) if unsplit_kg > 0 else 0.0
    shares = {"moisture": 1 - dry_share} | shares
    return Blend(shares=shares, species=species, by_elements=by_elements, residual=residual)
