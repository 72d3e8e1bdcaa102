"""The base class and the number types of every table in a plant file."""

import ast
import inspect
from contextlib import suppress
from itertools import pairwise
from textwrap import dedent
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


def _descriptions(model: type[BaseModel]) -> dict[str, str]:
    """The docstring under each key, from the source.

    Pydantic's ``use_attribute_docstrings`` would parse the source at the start of every command.
    """
    found = {}
    for parent in reversed(model.__mro__[: model.__mro__.index(Spec)]):
        with suppress(OSError, TypeError):  # A kind from another package may lack its source.
            (definition,) = ast.parse(dedent(inspect.getsource(parent))).body
            for pair in pairwise(getattr(definition, "body", ())):
                match pair:
                    case ast.AnnAssign(target=ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                        found[key] = " ".join(text.split())
    return found


def _complete_schema(schema: Any, model: type[BaseModel]) -> None:
    """Describe each key. A number whose key names a unit may also be text, as ``"96 in"``."""
    descriptions = _descriptions(model)
    for key, field in schema.get("properties", {}).items():
        if key in descriptions:
            field.setdefault("description", descriptions[key])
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
        json_schema_extra=_complete_schema,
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
    """The name that pages and reports show. Default: the id."""
    renamed_from: Annotated[str, Field(pattern="^[^/+#]+$", max_length=64)] | None = None
    """The first id, if you have changed the id. The history then continues under the new id."""
