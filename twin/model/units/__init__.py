"""One file for each kind of unit. A class here with a ``kind`` of its own is found by itself."""

import pkgutil
from importlib import import_module

from twin.model.units.base import Unit

KINDS: dict[str, type[Unit]] = {
    member.model_fields["kind"].default: member
    for module in pkgutil.iter_modules(__path__)
    for member in vars(import_module(f"{__name__}.{module.name}")).values()
    if isinstance(member, type)
    and issubclass(member, Unit)
    and not member.model_fields["kind"].is_required()
}
