"""What a plant costs to own and to run: the ``economics`` table and each machine's ``equipment``.

Defaults are in US dollars. Those marked SwolfPy are single figures from ``swolfpy-inputdata``
(Sardarmehni, Levis and others 2022, doi:10.1111/jiec.13236), and those marked N97 are from
Nishtala and Solano-Mora (1997). Neither source dates its prices.
"""

from typing import Annotated, Literal

from pydantic import Field

from twin.model.spec import Label, NonNegative, Number, Share, Spec

FT2_PER_M2 = 1 / 0.3048**2
M2_PER_ACRE = 43_560 / FT2_PER_M2

Years = Annotated[float, Field(strict=True, ge=0.1, le=200)]
People = Annotated[float, Field(strict=True, ge=0, le=10_000)]
Markup = Annotated[float, Field(strict=True, ge=0, le=10)]


class Equipment(Spec):
    """One machine's money and power. What is left out comes from a typical one of its kind."""

    purchase: NonNegative = 0.0
    installation: Markup = 0.1
    """As a share of the purchase (SwolfPy, N97)."""
    life_years: Years = 10.0
    """SwolfPy."""
    maintenance_per_year: NonNegative = 0.0
    motor_kw: NonNegative = 0.0
    motor_load: Share = 0.5
    """The share of ``motor_kw`` that it draws while it turns (SwolfPy)."""
    allocate_by: Literal["feed", "removed"] = "feed"
    """Which materials bear its cost: all that enter it, or those that it takes out."""

    @property
    def capital(self) -> float:
        return self.purchase * (1 + self.installation)

    def over(self, typical: "Equipment") -> "Equipment":
        """The keys given here, and the others from ``typical``."""
        return typical.model_copy(update=self.model_dump(exclude_unset=True))


class Building(Spec):
    """The hall and its land. All defaults but the area are SwolfPy's."""

    area_m2: NonNegative | None = None
    """Without it, 500 m2 and 150 m2 for each machine are assumed."""
    construction_per_m2: NonNegative = 97.7 * FT2_PER_M2
    engineering: Markup = 0.32
    """As a share of construction."""
    land_per_m2: NonNegative = 10_000 / M2_PER_ACRE
    land_multiple: NonNegative = 3.0
    """The site's area over the building's."""
    life_years: Years = 20.0
    kwh_per_m2_year: NonNegative = 10.296
    """Light and offices, without heating."""


class Labour(Spec):
    """Who is paid for each hour of a shift, besides the pickers of the manual units."""

    operators: People = 1.0
    """Drivers and baler operators. Assumed."""
    picker_wage_per_h: NonNegative = 10.0
    """SwolfPy."""
    operator_wage_per_h: NonNegative = 12.0
    """SwolfPy. The repair crew earns it too."""
    management: Markup = 0.5
    """As a share of wages (SwolfPy)."""
    overhead: Markup = 0.3333
    """Benefits, as a share of wages and management (SwolfPy)."""


class Economics(Spec):
    """Prices in the plant's ``currency``. Products carry their own prices and disposal fees."""

    gate_fee_per_t: Number = 0.0
    """What the plant is paid for a tonne of feed. Negative if it buys its feed."""
    interest: Share = 0.035
    """A year (SwolfPy)."""
    electricity_per_kwh: Number = 0.10
    """SwolfPy."""
    diesel_per_l: NonNegative = 0.70
    """SwolfPy."""
    diesel_l_per_t: NonNegative = 1.45
    """Loaders and forklifts, for a tonne of feed (N97)."""
    wire_per_bale: NonNegative = 3.14
    """20 m of wire at SwolfPy's price."""
    other_per_t: NonNegative = 0.0
    """Any further cost of a tonne of feed."""
    grid_kg_co2e_per_kwh: NonNegative = 0.801
    """SwolfPy's figure for fossil CO2. Replace it with your grid's."""
    diesel_kg_co2e_per_l: NonNegative = 3.427
    """Fossil CO2 from well to exhaust (SwolfPy)."""
    labour: Labour = Labour()
    building: Building = Building()
    equipment: Annotated[dict[Label, Equipment], Field(max_length=200)] = Field(
        default_factory=dict
    )
    """What is no unit of the line: loaders, compressors, dust extraction."""
