"""The common ground of every table in a plant file."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from twin.core.measures import QUANTITY, unit_of

Array = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def _not_vanishing(value: float) -> float:
    if value < 1e-12:
        raise ValueError(f"must be at least 1e-12, not {value:g}")
    return value


# Strict, so that `true` is no number. The bounds keep products and ratios of settings finite.
Number = Annotated[float, Field(strict=True, ge=-1e12, le=1e12)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e12), AfterValidator(_not_vanishing)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=1e12)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]


def _allow_quantities(schema: Any) -> None:
    """In the JSON Schema, a number whose key names a unit may also be text, as ``"96 in"``."""
    for key, field in schema.get("properties", {}).items():
        for form in field.get("anyOf", [field]) if unit_of(key) else ():
            if (number := form.get("items", form)).get("type") == "number":
                number["anyOf"] = [
                    {"type": number.pop("type")},
                    {"type": "string", "pattern": QUANTITY},
                ]


class Spec(BaseModel):
    """A frozen table of settings that knows all of its keys."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        json_schema_extra=_allow_quantities,
    )


Label = Annotated[str, Field(min_length=1, max_length=120)]
"""A name for people to read."""

Key = tuple[str, ...]
KeyPath = tuple[str | int, ...]
Problem = tuple[KeyPath, str]
"""The path of a key in a plant file, and what is wrong with it."""


class Named(Spec):
    """A table that pages and reports show by name."""

    name: Label | None = None
    """What people call it. Without it, its id is shown."""
    renamed_from: Annotated[str, Field(pattern="^[^/+#]+$", max_length=64)] | None = None
    """Its first id, if that was another. Its history then goes on under the new one."""
