"""What a plant costs to own and to run: the ``economics`` table and each machine's ``equipment``.

Defaults are in US dollars. Those marked SwolfPy are single figures from ``swolfpy-inputdata``
(Sardarmehni, Levis and others 2022, doi:10.1111/jiec.13236), and those marked N97 are from
Nishtala and Solano-Mora (1997). Neither source dates its prices.
"""

from typing import Annotated, Literal

from pydantic import Field

from twin.core.measures import FOOT_M
from twin.model.spec import Label, NonNegative, Number, Share, Spec

FT2_PER_M2 = 1 / FOOT_M**2
M2_PER_ACRE = 43_560 / FT2_PER_M2

Years = Annotated[float, Field(strict=True, ge=0.1, le=200)]
People = Annotated[float, Field(strict=True, ge=0, le=10_000)]
Markup = Annotated[float, Field(strict=True, ge=0, le=10)]


class Equipment(Spec):
    """The price and power of one machine.

    A key that is left out takes the typical value of the machine's kind, if the kind has one.
    """

    purchase: NonNegative = 0.0
    """The purchase price."""
    installation: Markup = 0.1
    """The cost of installation, as a share of the purchase price. The default is from SwolfPy, and
    from Nishtala and Solano-Mora."""
    life_years: Years = 10.0
    """The years over which the capital is repaid. The default is from SwolfPy."""
    maintenance_per_year: NonNegative = 0.0
    """The yearly cost of maintenance."""
    motor_kw: NonNegative = 0.0
    """The installed motor power."""
    motor_load: Share = 0.5
    """The share of ``motor_kw`` that it draws while it runs. The default is from SwolfPy."""
    allocate_by: Literal["feed", "removed"] = "feed"
    """Which materials bear its cost: all that enter it (``feed``), or those that it takes out
    (``removed``). The method follows SwolfPy."""

    @property
    def capital(self) -> float:
        return self.purchase * (1 + self.installation)

    def over(self, typical: "Equipment") -> "Equipment":
        """The keys given here, and the others from ``typical``."""
        return typical.model_copy(update=self.model_dump(exclude_unset=True))


class Building(Spec):
    """The hall and its land. All defaults except the area are from SwolfPy."""

    area_m2: NonNegative | None = None
    """The floor area. Default: 500 m2, plus 150 m2 for each machine (assumed)."""
    construction_per_m2: NonNegative = 97.7 * FT2_PER_M2
    """The cost of construction."""
    engineering: Markup = 0.32
    """The cost of engineering, as a share of construction."""
    land_per_m2: NonNegative = 10_000 / M2_PER_ACRE
    """The price of land."""
    land_multiple: NonNegative = 3.0
    """Site area / floor area."""
    life_years: Years = 20.0
    """The years over which the capital is repaid."""
    kwh_per_m2_year: NonNegative = 10.296
    """Yearly electricity for light and offices, without heating."""


class Labour(Spec):
    """The people who are paid for each hour of a shift.

    The pickers are counted from the cabins. All defaults except ``operators`` are from SwolfPy.
    """

    operators: People = 1.0
    """The number of drivers and baler operators. The default is assumed."""
    picker_wage_per_h: NonNegative = 10.0
    """A picker's wage."""
    operator_wage_per_h: NonNegative = 12.0
    """The wage of an operator, and of a member of the repair crew."""
    management: Markup = 0.5
    """The cost of management, as a share of wages."""
    overhead: Markup = 0.3333
    """Benefits, as a share of wages plus management."""


class Economics(Spec):
    """Costs, in the plant's ``currency``. The products have their own prices and disposal fees."""

    gate_fee_per_t: Number = 0.0
    """What the plant is paid for a tonne of feed. It is negative if the plant buys its feed."""
    interest: Share = 0.035
    """The yearly interest rate. The default is from SwolfPy."""
    electricity_per_kwh: Number = 0.10
    """The price of electricity. The default is from SwolfPy."""
    diesel_per_l: NonNegative = 0.70
    """The price of diesel. The default is from SwolfPy."""
    diesel_l_per_t: NonNegative = 1.45
    """Diesel for loaders and forklifts, per tonne of feed. The default is from Nishtala and
    Solano-Mora."""
    wire_per_bale: NonNegative = 3.14
    """The cost of wire for one bale. The default is 20 m at SwolfPy's price."""
    other_per_t: NonNegative = 0.0
    """Any other cost per tonne of feed."""
    grid_kg_co2e_per_kwh: NonNegative = 0.801
    """The emissions of electricity. The default is SwolfPy's figure for fossil CO2: replace it with
    that of your grid."""
    diesel_kg_co2e_per_l: NonNegative = 3.427
    """The emissions of diesel. The default is SwolfPy's figure for fossil CO2, from well to
    exhaust."""
    labour: Labour = Labour()
    """Staff and wages."""
    building: Building = Building()
    """The hall and its land."""
    equipment: Annotated[dict[Label, Equipment], Field(max_length=200)] = Field(
        default_factory=dict
    )
    """Machines that are not units of the line, such as loaders and compressors. Their motors run
    while the line takes feed."""
