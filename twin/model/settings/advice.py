"""The ``advice`` table: which controls advice may turn, and how far."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from twin.core.readings import FEED
from twin.model.dotted import flattened
from twin.model.spec import Number, Spec
from twin.model.tomlfile import join_key, split_key


def _in_order(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("give the lower bound first")
    return bounds


class AdviceSettings(Spec):
    """The controls that advice may change, and how far."""

    controls: tuple[str, ...] | None = None
    """The dotted keys that advice may change. With ``[]``, advice is only about cleaning, baling
    and audits. Default: the feed rates and all units' controls."""
    bounds: Annotated[
        dict[str, Annotated[tuple[Number, Number], AfterValidator(_in_order)]],
        BeforeValidator(flattened),
    ] = Field(default_factory=dict)
    """By dotted key: ``[lowest, highest]``. These replace the control's usual range."""

    def allows(self, key: str) -> bool:
        return self.controls is None or split_key(key) in map(split_key, self.controls)

    def bounds_of(self, key: str) -> tuple[float, float] | None:
        return next((own for k, own in self.bounds.items() if split_key(k) == split_key(key)), None)


def rate_key(infeed: str) -> str:
    return join_key((FEED, "rate_tph") if infeed == FEED else ("feeds", infeed, "rate_tph"))
