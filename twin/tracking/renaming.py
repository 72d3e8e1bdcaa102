"""Where the twin's saved state holds ids, so that it can go on under others."""

import re
from copy import copy
from functools import partial
from typing import TypeVar

from twin.core.snapshot import Stateful
from twin.engine.line import Line
from twin.model.products import Product
from twin.model.renaming import Renames, renamed
from twin.tracking.assimilation import Assimilator

_S = TypeVar("_S", bound=Stateful)

# Places, as a ``Rule`` gets them. Any other text that begins with an id is about a source.
_MATERIALS = {"value:", "sums:", "audited_kg:", "names1.", "new_materials.", "older.:"}
_MATERIALS |= {"closed_kg.:", "composition:"}
_TEXTS = {"signal", "ref", "kind", "state", "cause", "reason", "value", "id", "priority", "by"}
_TEXTS |= {
    "names:",
    "held:1",
    "latest:1",
    "turns:1",
    "counters:1",
    "sensor_keys.0",
    "bases.",
    "tag",
}
_AFTER_A_KIND = {"keys.", "faults.", "alarms:", "pending:", "found:", "rivals.", "rivals:"}
_AFTER_A_KIND |= {"rivals..", "sums:"}


def with_ids(state: _S, renames: Renames) -> _S:
    """A copy that is only good for taking its snapshot."""

    def rule(text: str, place: str) -> str:
        kind, slash, _ = text.partition("/")
        if place in _AFTER_A_KIND and slash:
            head, _, last = text.rpartition("/")
            if kind in ("mix", "truck") or (kind in ("drift", "analyser") and "/" in head):
                return f"{renames.source(head, 1)}/{renames.material(last)}"
            return renames.source(text, 1)
        if place in _MATERIALS or (place == "ports." and not slash):
            return renames.material(text)
        if place == "former_specs.1":
            spec = renamed(Product.model_validate_json(text), renames.in_plant)
            return spec.model_dump_json(exclude_defaults=True)
        if place == "in_file.":  # A unit's response, as Python writes it.
            return re.sub("(?<=')[^']+(?=': )", lambda key: renames.material(key[0]), text)
        if text.startswith(("units.", "feeds.")):
            return renames.source(text, 1, ".")
        return text if place in _TEXTS else renames.source(text)

    own, (parts, values) = copy(state), state.saved_attributes()
    for name in parts:
        setattr(own, name, with_ids(getattr(state, name), renames))
    for name in filter(partial(hasattr, state), values):
        setattr(own, name, renamed(getattr(state, name), rule, name.lstrip("_")))
    if isinstance(state, Line):  # Its names are listed by axis.
        materials = vars(state)["_names"]["materials"]
        vars(own)["_names"]["materials"] = list(map(renames.material, materials))
    elif isinstance(state, Assimilator):  # Its names end with the materials.
        materials = vars(state)["_plant"].materials
        vars(own)["_names"][-len(materials) :] = map(renames.material, materials)
    return own
