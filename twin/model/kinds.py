"""All kinds of unit: those in ``twin.model.units``, and those that other packages add."""

import logging
import pkgutil
from collections.abc import Mapping
from importlib import import_module
from importlib.metadata import entry_points

from twin.model import units
from twin.model.units.base import Unit

ENTRY_POINTS = "mrf_twin.unit_kinds"


def _found() -> dict[str, type[Unit]]:
    kinds = {
        name: member
        for module in pkgutil.iter_modules(units.__path__)
        for member in vars(import_module(f"{units.__name__}.{module.name}")).values()
        if (name := _kind_name(member))
    }
    for entry in sorted(entry_points(group=ENTRY_POINTS), key=lambda entry: entry.value):
        try:
            if not (name := _kind_name(member := entry.load())):
                raise TypeError("it is not a subclass of Unit with a kind of its own")
            if kinds.setdefault(name, member) is not member:
                raise TypeError(f"there is already a kind named {name!r}")
        except Exception as error:  # Plants that do not use this kind must still run.
            logging.getLogger(__name__).warning("cannot add the kind %s: %s", entry.value, error)
    return kinds


def _kind_name(member: object) -> str | None:
    return member.kind_name() if isinstance(member, type) and issubclass(member, Unit) else None


KINDS = _found()


def kind_of(table: Mapping[str, object]) -> type[Unit] | None:
    """The kind that a unit's unchecked table names."""
    return KINDS.get(str(table.get("kind")))
