"""What a material is as a fuel: the ``fuel`` table of a material, and typical analyses."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.model.spec import Share, Spec

ELEMENTS = ("carbon", "hydrogen", "oxygen", "nitrogen", "sulphur")

Component = Literal["cellulose", "hemicellulose", "ps", "pet", "pe", "pp"]
Feedstock = Literal["paper", "food", "green", "wood", "textile"]


class Fuel(Spec):
    """A material's analysis as a fuel. A key that is left out is typical, or unknown."""

    carbon: Share | None = None
    """Carbon / dry mass. If you give it, also give hydrogen, oxygen and ash."""
    hydrogen: Share | None = None
    """Hydrogen / dry mass."""
    oxygen: Share | None = None
    """Oxygen / dry mass."""
    nitrogen: Share | None = None
    """Nitrogen / dry mass. It is 0 if you give carbon without it."""
    sulphur: Share | None = None
    """Sulphur / dry mass. It is 0 if you give carbon without it."""
    ash: Share | None = None
    """Ash / dry mass. If you give only ash, it dilutes the typical elements."""
    chlorine: Share | None = None
    """Chlorine / dry mass."""
    mercury_mg_kg: Annotated[float, Field(strict=True, ge=0, le=1e6)] | None = None
    """Mercury in the dry mass. No material has a default."""
    lhv_dry_mj_kg: Annotated[float, Field(strict=True, ge=0, le=60)] | None = None
    """The net heating value of the dry mass. Default: from the elements, by the correlation of
    Channiwala and Parikh (2002)."""
    components: dict[Component, Share] | None = None
    """For pyrolysis: the shares of ``cellulose``, ``hemicellulose``, ``pe``, ``pp``, ``ps`` and
    ``pet`` in the combustible part. Default: from the elements."""
    carbonises_as: Feedstock | None = None
    """Selects the yields of hydrothermal carbonisation. Without it, the material stays in the char
    unchanged."""

    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        parts = [getattr(self, key) for key in (*ELEMENTS, "ash")]
        total = sum(part or 0.0 for part in parts) + (self.chlorine or 0.0)
        if total > 1.03 or (None not in parts and total < 0.97):
            raise ValueError(f"the elements and the ash sum to {total:.3g}, not to 1")
        if self.components is not None and abs(sum(self.components.values()) - 1) > 0.02:
            raise ValueError("the shares of the components must sum to 1")
        return self


def _analysis(*percent: float, **others: object) -> Fuel:
    keys = (*ELEMENTS, "ash", "chlorine")
    return Fuel.model_validate({k: p / 100 for k, p in zip(keys, percent, strict=True)} | others)


# C, H, O, N, S, ash and Cl, in per cent of dry mass. The pure polymers follow from their
# formulas. The chlorine of paper, cardboard, textiles, wood and dirty plastics is SwolfPy's. All
# else is assumed: textbook values for clean fractions, and round ones for film and rejects.
_FIBRE = {"components": {"cellulose": 0.8, "hemicellulose": 0.2}, "carbonises_as": "paper"}
_INERT = _analysis(0, 0, 0, 0, 0, 100, 0, lhv_dry_mj_kg=0.0)
_BY_FAMILY = {
    "paper": _analysis(43.5, 6.0, 44.0, 0.3, 0.2, 6.0, 0.07, **_FIBRE),
    "cardboard": _analysis(44.0, 5.9, 44.6, 0.3, 0.2, 5.0, 0.09, **_FIBRE),
    "rigid_plastic": _analysis(60.0, 7.2, 22.8, 0, 0, 10.0, 1.0),
    "film": _analysis(77.0, 12.9, 0, 0, 0, 10.0, 0.1, components={"pe": 1.0}),
    "textile": _analysis(55.0, 6.6, 31.2, 4.6, 0.15, 2.5, 0.05, carbonises_as="textile"),
    "wood": _analysis(49.5, 6.0, 42.7, 0.2, 0.1, 1.5, 0.14, carbonises_as="wood"),
    "organic": _analysis(48.0, 6.4, 37.6, 2.6, 0.4, 5.0, 0.5, carbonises_as="food"),
    "ferrous": _INERT,
    "non_ferrous": _INERT,
    "glass": _INERT,
}
_DIRTY_PLASTIC = _analysis(68.0, 10.0, 11.0, 0.5, 0.1, 5.8, 4.6)
_BY_NAME = {
    "pet": _analysis(62.5, 4.2, 33.3, 0, 0, 0, 0, components={"pet": 1.0}),
    "hdpe": _analysis(85.6, 14.4, 0, 0, 0, 0, 0, components={"pe": 1.0}),
    "pp": _analysis(85.6, 14.4, 0, 0, 0, 0, 0, components={"pp": 1.0}),
    "ps": _analysis(92.3, 7.7, 0, 0, 0, 0, 0, components={"ps": 1.0}),
    "pvc": _analysis(38.4, 4.9, 0, 0, 0, 0, 56.7),
    "green_residue": _analysis(47.8, 6.0, 38.0, 3.4, 0.3, 4.5, 0.3, carbonises_as="green"),
    "non_recyclable_plastics": _DIRTY_PLASTIC,
    "linear_objects": _DIRTY_PLASTIC,
    "rejects": _analysis(38.0, 5.0, 24.8, 1.0, 0.2, 30.0, 1.0),
    "other_inorganics": _INERT,
    "gravel": _INERT,
}


def typical_fuel(name: str, like: str | None, family: str) -> Fuel:
    """The analysis that goes with a material's name, likeness or family. It may be all unknown."""
    return _BY_NAME.get(name) or _BY_NAME.get(like or "") or _BY_FAMILY.get(family) or Fuel()
