"""What a material is like, and the library of measured ones."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field

from twin.model.fuel import Fuel
from twin.model.spec import Named, Positive, Share

_Flat = Literal["film", "paper", "cardboard", "textile"]
Family = Literal[
    "ferrous", "non_ferrous", "glass", "rigid_plastic", _Flat, "wood", "organic", "other"
]

Shape = Literal["stiff", "limp", "round", "lump"]
"""Flat and stiff, flat and limp, a container, or none of these."""

_SHAPES: dict[Family, Shape] = {
    "cardboard": "stiff",
    **dict.fromkeys(("paper", "film", "textile"), "limp"),
    **dict.fromkeys(("ferrous", "non_ferrous", "glass", "rigid_plastic"), "round"),
}
_HOLLOW = 0.95  # The void fraction at which half rolls (Tanguay-Rioux 2021, eq. 8-9).

# Assumed: an item's thickness over its width. They give a 17 g PET bottle and a 10 g can.
_FLAT_THICKNESS, _ROUND_THICKNESS = 0.1, 0.5


class Material(Named):
    """A material needs only the properties that the plant's units use."""

    like: str | None = None
    """A library material. The properties that are not given here are copied from it."""
    family: Family = "other"
    """Selects the row of a splitter's preset, and the shape on a disc screen. Film and textile also
    cause clogs and blinding."""
    x0_mm: Annotated[float, Field(strict=True, ge=0.01, le=10_000)] | None = None
    """The Rosin-Rammler size: 63.2 % of the mass is finer. Needed by screens, shredders and a
    ballistic separator with a mesh."""
    n: Annotated[float, Field(strict=True, ge=0.1, le=1000)] | None = None
    """The Rosin-Rammler exponent. A larger one gives a narrower range of sizes. Needed with
    ``x0_mm``."""
    bulk_density_kg_m3: Annotated[float, Field(strict=True, ge=0.1, le=25_000)] | None = None
    """The bulk density. Needed by screens."""
    void_fraction: Share | None = None
    """``1 - bulk density / solid density``. A ballistic separator needs it, to tell flat items from
    hollow ones."""
    moisture: Annotated[float, Field(strict=True, ge=0, le=0.95)] = 0.0
    """Water / wet mass, in the feed."""
    area_density_kg_m2: Positive | None = None
    """Mass / the belt area that it covers. Needed by sorters with ``width_m``, and used by tags
    with ``basis = "area"``. Default: assumed from size and density."""
    item_mass_kg: Positive | None = None
    """The mass of one item. Needed by cabins and robots, and used by tags with ``basis = "count"``.
    Default: assumed from size and density."""
    fuel: Fuel = Fuel()
    """The material's analysis as a fuel."""

    @property
    def wraps(self) -> bool:
        return self.family in ("film", "textile")

    @property
    def shape(self) -> Shape:
        """Assumed from its family. Hollow cardboard, such as drink cartons, is round."""
        shape = _SHAPES.get(self.family, "lump")
        return "round" if shape == "stiff" and (self.void_fraction or 0) >= _HOLLOW else shape

    def value(self, key: str) -> float | None:
        """A property as given, or else as it follows from size and density."""
        given: float | None = getattr(self, key)
        if given is not None or key not in ("area_density_kg_m2", "item_mass_kg"):
            return given
        if not (self.x0_mm and self.n and self.bulk_density_kg_m3):
            return None
        median_m = self.x0_mm / 1000 * math.log(2) ** (1 / self.n)
        flat = self.family in get_args(_Flat)
        thickness_m = median_m * (_FLAT_THICKNESS if flat else _ROUND_THICKNESS)
        per_area = self.area_density_kg_m2 or self.bulk_density_kg_m3 * thickness_m
        return per_area if key == "area_density_kg_m2" else per_area * median_m**2


# Sizes, densities and voids: Tanguay-Rioux (2021), Tables 7-1, 7-2, C2 and C3 down to `rejects`,
# then Table D1, where the author estimated many values. Assumed: the size of unbroken glass, the
# void fraction of rejects, the families, and all moistures (rounded from SwolfPy's nearest rows).
_KEYS = ("name", "family", "x0_mm", "n", "bulk_density_kg_m3", "void_fraction", "moisture")
_ROWS = {
    "corrugated_cardboard": ("Corrugated cardboard", "cardboard", 269, 3.53, 75.0, 0.902, 0.16),
    "multilayer": ("Drink cartons", "cardboard", 112, 5.65, 37.2, 0.953, 0.25),
    "flat_cardboard": ("Boxboard", "cardboard", 156, 2.46, 81.6, 0.907, 0.25),
    "newspapers": ("Newspapers", "paper", 176, 3.94, 102.9, 0.894, 0.15),
    "mixed_papers": ("Mixed papers", "paper", 147, 2.60, 111.4, 0.870, 0.10),
    "broken_glass": ("Broken glass", "glass", 23, 1.39, 587.9, 0.769, 0.08),
    "unbroken_glass": ("Glass bottles", "glass", 90, 4.0, 262.5, 0.896, 0.08),
    "pet": ("PET", "rigid_plastic", 119, 2.89, 29.3, 0.978, 0.0),
    "hdpe": ("HDPE", "rigid_plastic", 170, 3.17, 34.4, 0.965, 0.0),
    "plastic_films": ("Plastic film", "film", 157, 2.79, 23.6, 0.966, 0.0),
    "mixed_plastics": ("Other plastics", "rigid_plastic", 113, 2.14, 34.5, 0.960, 0.02),
    "ferrous": ("Steel", "ferrous", 102, 5.49, 88.5, 0.987, 0.13),
    "non_ferrous": ("Aluminium", "non_ferrous", 87, 3.94, 40.0, 0.978, 0.0),
    "rejects": ("Rejects", "other", 147, 1.71, 88.2, 0.800, 0.20),
    "glass": ("Glass", "glass", 22.86, 1.39, 596.1, 0.769, 0.08),
    "papers": ("Papers", "paper", 147.32, 2.60, 125.4, 0.870, 0.10),
    "recyclable_plastics": ("Recyclable plastics", "rigid_plastic", 112.78, 2.14, 35, 0.96, 0.02),
    "non_recyclable_plastics": ("Non-recyclable plastics", "other", 112.78, 2.14, 35, 0.96, 0.07),
    "other_inorganics": ("Other inorganics", "other", 152.4, 2.16, 108.3, 0.800, 0.0),
    "fines": ("Fines", "glass", 2.54, 1.10, 596.1, 0.769, 0.0),
    "other_organics": ("Other organics", "organic", 47.5, 3.94, 264.5, 0.870, 0.62),
    "green_residue": ("Green waste", "organic", 38.1, 1.10, 135.0, 0.800, 0.70),
    "food_waste": ("Food waste", "organic", 45.47, 1.75, 358.2, 0.950, 0.78),
    "tree_branches": ("Branches", "wood", 230.38, 2.80, 179.6, 0.800, 0.08),
    "wood": ("Wood", "wood", 230.38, 2.80, 179.6, 0.800, 0.16),
    "gravel": ("Gravel", "other", 24.64, 1.10, 200.9, 0.769, 0.0),
    "textiles": ("Textiles", "textile", 152.4, 2.16, 102.8, 0.900, 0.20),
    "hazardous": ("Hazardous waste", "other", 84.33, 1.44, 200.9, 0.769, 0.0),
    "linear_objects": ("Cords and hoses", "other", 304.8, 3.00, 108.3, 0.800, 0.0),
}
LIBRARY: dict[str, dict[str, object]] = {
    name: dict(zip(_KEYS, row, strict=True)) for name, row in _ROWS.items()
}


def with_library(material: str, given: dict[str, object]) -> dict[str, object]:
    """A material's table, completed from the library."""
    like = given.get("like")
    if isinstance(like, str):
        return {k: v for k, v in LIBRARY.get(like, {}).items() if k != "name"} | given
    return LIBRARY.get(material, {}) | given


def usual_water(materials: Mapping[str, Material], mass: Mapping[str, float]) -> float:
    """The water in a mix, if each material is as moist as the plant file says."""
    return sum(mass.get(name, 0.0) * material.moisture for name, material in materials.items())


def filled_mix(usual: Mapping[str, float], pinned: Mapping[str, float]) -> dict[str, float]:
    """A mix with some shares set, and the others scaled to fill the rest.

    >>> filled_mix({"pet": 0.5, "hdpe": 0.25, "film": 0.25}, {"pet": 0.75})
    {'hdpe': 0.125, 'film': 0.125, 'pet': 0.75}
    """
    others = {name: share for name, share in usual.items() if name not in pinned}
    room, total = max(1 - sum(pinned.values()), 0.0), sum(others.values()) or 1.0
    return {name: share * room / total for name, share in others.items()} | dict(pinned)


def _not_per_cent(shares: Any) -> Any:
    numbers = isinstance(shares, dict) and all(type(s) in (int, float) for s in shares.values())
    if numbers and 98 <= sum(min(share, 200) for share in shares.values() if share > 0) <= 102:
        raise ValueError("shares run from 0 to 1, so write 12 % as 0.12")
    return shares


def _sums_to_one(shares: dict[str, float]) -> dict[str, float]:
    # Published tables are rounded, so a near miss is scaled to 1.
    if abs(sum(shares.values()) - 1) > 0.02:
        raise ValueError(f"the shares sum to {sum(shares.values()):.4g}, not to 1")
    return shares


Composition = Annotated[
    dict[str, Share], BeforeValidator(_not_per_cent), AfterValidator(_sums_to_one)
]
