"""What the plant file says of suppliers, of their tickets, and of prices that change."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from twin.model.calendar import Date
from twin.model.materials import Composition
from twin.model.settings.connection import TopicFilter
from twin.model.spec import Label, Number, Positive, Spec


class Weighbridge(Spec):
    """How tickets arrive, and how often a supplier's loads are sampled."""

    topic: TopicFilter | None = None
    """An MQTT topic on which tickets arrive, besides ``plant/<name>/feed/ticket``."""
    sample_every_t: Positive | None = None
    """A supplier is due a sample when it has delivered this mass since its last sample."""


class Supplier(Spec):
    """A supplier that the tickets name. It needs a table only if you set one of these keys."""

    also_called: Annotated[tuple[Label, ...], Field(max_length=100)] = ()
    """Its other names in tickets and samples. Letter case and spaces do not matter."""
    gate_fee_per_t: Number | None = None
    """Its gate fee, for its own margin. The plant's margin uses ``economics.gate_fee_per_t``, so
    set that key to the mean fee."""
    composition: Composition | None = None
    """Its composition in a simulation that is fed from tickets. The twin's estimates never use
    it."""


class DatedPrice(Spec):
    """A new price of a product or of a grade, or a new gate fee.

    Give either ``product`` and ``price_per_t``, or ``gate_fee_per_t``.
    """

    since: Date
    """The date from whose midnight the price applies."""
    product: str | None = None
    """The product's id."""
    grade: str | None = None
    """The grade's name. Without it, this is the price if no grade applies."""
    price_per_t: Number | None = None
    """The new price."""
    gate_fee_per_t: Number | None = None
    """The new gate fee."""

    @model_validator(mode="after")
    def _is_one_price(self) -> Self:
        is_fee = self.gate_fee_per_t is not None
        if {self.product is None, self.price_per_t is None} != {is_fee} or (is_fee and self.grade):
            raise ValueError("give either product and price_per_t, or gate_fee_per_t")
        return self
