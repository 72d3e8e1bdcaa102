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
    """Where tickets come by MQTT, besides ``plant/<name>/feed/ticket``."""
    sample_every_t: Positive | None = None
    """A supplier is due a sample once it has delivered so much since its last one."""


class Supplier(Spec):
    """One that tickets name. It needs a table only for one of these keys."""

    also_called: Annotated[tuple[Label, ...], Field(max_length=100)] = ()
    """Other names that tickets and samples give it."""
    gate_fee_per_t: Number | None = None
    """What it pays, where that is not ``economics.gate_fee_per_t``."""
    composition: Composition | None = None
    """Its mix in a simulation that is fed from tickets. The twin's estimates never use it."""


class DatedPrice(Spec):
    """From its date on, it replaces a product's price, a grade's price, or the gate fee."""

    since: Date
    product: str | None = None
    grade: str | None = None
    price_per_t: Number | None = None
    gate_fee_per_t: Number | None = None

    @model_validator(mode="after")
    def _is_one_price(self) -> Self:
        is_fee = self.gate_fee_per_t is not None
        if {self.product is None, self.price_per_t is None} != {is_fee} or (is_fee and self.grade):
            raise ValueError("give either product and price_per_t, or gate_fee_per_t")
        return self
