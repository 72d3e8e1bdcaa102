"""Where material leaves the line: products, their buyers' grades, and balers."""

from collections.abc import Callable, Mapping
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from twin.model.economics import Equipment
from twin.model.spec import Label, Named, NonNegative, Number, Positive, Share, Spec
from twin.model.stops import Failure

ROUNDING = 1 + 1e-12
"""A mix that is exactly at a limit meets it, however its sums are rounded."""


class MaterialGroup(Spec):
    """Materials that a buyer limits together, such as prohibitives."""

    materials: Annotated[tuple[str, ...], Field(min_length=1)]
    """The materials of the group."""
    max_share: Share
    """The limit on their sum, as a share of the wet mass."""


class GradeLimit(NamedTuple):
    """The most that a buyer takes of one material, of a group, or of water."""

    kind: Literal["material", "group", "moisture"]
    name: str
    materials: tuple[str, ...]
    max_share: float

    def share(self, mass: Mapping[str, float], water: float | None) -> float:
        """Of the wet mass. ``water`` is in the unit of ``mass``, and ``None`` counts as dry."""
        amount = water if self.kind == "moisture" else sum(mass.get(m, 0) for m in self.materials)
        return (amount or 0.0) / (sum(mass.values()) or 1.0)

    def label(self, material: Callable[[str], str]) -> str:
        return material(self.name) if self.kind == "material" else self.name


class Grade(Spec):
    """A buyer's limits, and the price of a bale that meets them."""

    name: Label
    """The grade's name."""
    min_purity: Share = 0.0
    """The lowest purity that the buyer accepts."""
    max_share: dict[str, Share] = Field(default_factory=dict)
    """By material: the largest share of the wet mass that the buyer accepts."""
    groups: dict[Label, MaterialGroup] = Field(default_factory=dict)
    """Limits on groups of materials, by the buyer's name for each group."""
    max_moisture: Share | None = None
    """The limit on water / wet mass."""
    price_per_t: Number = 0.0
    """The price of a bale in this grade."""

    @property
    def limits(self) -> list[GradeLimit]:
        """All but that on purity. Moisture comes last, since no sensor gives it."""
        limits = [GradeLimit("material", m, (m,), most) for m, most in self.max_share.items()]
        for name, group in self.groups.items():
            limits.append(
                GradeLimit("group", name, (*dict.fromkeys(group.materials),), group.max_share)
            )
        if self.max_moisture is not None:
            limits.append(GradeLimit("moisture", "Moisture", (), self.max_moisture))
        return limits

    def exceeded(self, mass: Mapping[str, float], water: float | None) -> list[GradeLimit]:
        return [each for each in self.limits if each.share(mass, water) > each.max_share * ROUNDING]


class Product(Named):
    """An outlet of the line."""

    targets: tuple[str, ...] = ()
    """The materials that belong in this product. Without targets, it has no purity and no
    recovery."""
    accepts: tuple[str, ...] = ()
    """Other materials that count toward purity, but not toward recovery."""
    bale_kg: Annotated[float, Field(strict=True, ge=1, le=1e9)] | None = None
    """The mass of a bale. Without it, the product is not baled."""
    baler: str | Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    """The baler that empties the bunker, or a list of all that may. Without a baler, bales are made
    at once."""
    bunker_kg: Positive | None = None
    """The bunker's capacity, at least one bale. A full bunker blocks the line. Default: no
    limit."""
    grades: tuple[Grade, ...] = ()
    """The grades, from best to worst. A bale takes the first grade that it meets, or is off
    grade."""
    price_per_t: Number = 0.0
    """The price if no grade applies. A disposal fee is a negative price."""
    price_rule: Literal["fixed", "linear"] = "fixed"
    """``linear`` pays ``price_per_t * max(0, 2 * purity - 1)`` (Wolf 2011, eq. 5.1)."""
    fuel: bool = False
    """Whether it is sold as a fuel. Pages then show its class and its heating value."""
    planned_bales: NonNegative | None = None
    """The bales that a shift should make. Default: from the steady balance."""

    @model_validator(mode="after")
    def _can_be_emptied(self) -> Self:
        if self.bale_kg is None and (self.baler or self.bunker_kg):
            raise ValueError("a product with a baler or a bunker needs bale_kg")
        if self.bale_kg and self.bunker_kg and self.bunker_kg < self.bale_kg:
            raise ValueError(f"bunker_kg must hold one bale of {self.bale_kg:g} kg")
        return self

    @property
    def good(self) -> tuple[str, ...]:
        """The materials that count toward purity."""
        return (*self.targets, *self.accepts)

    @property
    def is_residue(self) -> bool:
        return not (self.targets or self.fuel)

    @property
    def balers(self) -> tuple[str, ...]:
        return (self.baler,) if isinstance(self.baler, str) else (*dict.fromkeys(self.baler or ()),)

    @property
    def min_purity(self) -> float | None:
        """The purity below which no grade is met."""
        return min((grade.min_purity for grade in self.grades), default=None)

    @property
    def is_sold_by_purity(self) -> bool:
        has_limit = any(grade.min_purity or grade.groups for grade in self.grades)
        return bool(self.targets) and (has_limit or self.price_rule == "linear")

    def purity(self, mass: Mapping[str, float]) -> float | None:
        """The share of this mix of materials that the product takes."""
        total = sum(mass.values())
        if not (self.targets and total > 0):
            return None
        good = self.good
        return min(sum(kg for name, kg in mass.items() if name in good) / total, 1.0)

    def grade(self, mass: Mapping[str, float], water: float | None = None) -> Grade | None:
        """The best grade that this mix meets. Without its ``water``, moisture is not judged."""
        purity = self.purity(mass) or 0.0
        for grade in self.grades:
            if purity >= grade.min_purity and not grade.exceeded(mass, water):
                return grade
        return None

    def price(self, mass: Mapping[str, float], water: float | None = None) -> float:
        """What a tonne of this mix sells for."""
        if grade := self.grade(mass, water):
            return grade.price_per_t
        if self.price_rule == "linear":
            return self.price_per_t * max(0.0, 2 * (self.purity(mass) or 0.0) - 1)
        return self.price_per_t


class Baler(Named):
    """A press that several bunkers share. It turns to the fullest bunker, and empties it."""

    area: Label | None = None
    """The area of the flowsheet in which it is drawn."""
    bale_s: NonNegative = 0.0
    """The time to press and tie one bale."""
    changeover_s: NonNegative = 0.0
    """The time to change from one product to another."""
    start_at: Share = 0.0
    """How full a bunker must be before the baler turns to it."""
    failure: Failure | None = None
    """Its random failures. Default: none."""
    equipment: Equipment = Equipment()
    """Its price and power."""

    TYPICAL: ClassVar = Equipment(purchase=500_000, maintenance_per_year=5_000, motor_kw=60)
