"""The one way to save and load state, from which a run resumes, forks or rewinds."""

from copy import copy
from functools import cache
from typing import Annotated, Any, Self, TypeVar, get_args, get_type_hints

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from twin.core.errors import InputError

Snapshot = dict[str, Any]
"""Saved state as it is read from disk: a tree of JSON values and NumPy arrays.

Arrays are values of dictionaries, never items of lists. Floats may be infinite. A snapshot
shares nothing with the object that it was taken from.
"""

_T = TypeVar("_T")
Saved = Annotated[_T, "saved"]
"""Marks the attributes of a ``Stateful`` class that are its state."""

SignalKey = Annotated[
    tuple[str, str], BeforeValidator(lambda key: key.split("/")), PlainSerializer("/".join)
]
"""A source and a signal as the key of a dictionary, which is saved as text."""


class DamagedSnapshotError(InputError):
    """A snapshot is missing, cut short or changed, or is no snapshot."""


class Stateful:
    """Saves its ``Saved`` attributes, and checks them against their types when it loads them.

    A missing or unknown key is an error, also where the attribute has a default. An attribute that
    is itself ``Stateful`` is restored in place, so those who refer to it need not be told.

    >>> class Counter(Stateful):
    ...     _count: Saved[int] = 0
    >>> Counter().restored({"count": 3}).snapshot()
    {'count': 3}
    """

    def snapshot(self) -> Snapshot:
        parts, names, adapter = self._schema()
        values = {key: getattr(self, name) for key, name in names.items()}
        own = _with_own_arrays(adapter.dump_python(values, warnings=False))
        return own | {key: getattr(self, name).snapshot() for key, name in parts.items()}

    def restored(self, snapshot: Snapshot | None, place: str = "snapshot") -> Self:
        """Take on a saved state. Call it on a new object, which may be of an edited plant."""
        if snapshot is None:
            return self
        (parts, names, adapter), fresh = self._schema(), copy(self)
        _check_keys({**parts, **names}, snapshot, place)
        own = {key: snapshot[key] for key in names}
        try:
            values = adapter.validate_python(_with_own_arrays(own))
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(map(str, (place, *first["loc"])))
            raise DamagedSnapshotError(f"{where}: {first['msg'].lower()}") from None
        _check_keys(adapter.dump_python(values, warnings=False), own, place)
        for key, name in names.items():
            setattr(self, name, values[key])
        for key, name in parts.items():
            getattr(self, name).restored(snapshot[key] or {}, f"{place}.{key}")
        try:
            self._refit(fresh)
        except (LookupError, TypeError, ValueError) as error:  # Arrays that do not fit their names.
            raise DamagedSnapshotError(f"{place}: {error}") from error
        return self

    def _refit(self, fresh: Self) -> None:
        """Fit the loaded values to today's plant. ``fresh`` holds the values that they replaced."""

    @classmethod
    def saved_attributes(cls) -> tuple[list[str], list[str]]:
        """The names of those that are ``Stateful`` themselves, and of the others."""
        parts, names, _ = cls._schema()
        return list(parts.values()), list(names.values())

    @classmethod
    @cache
    def _schema(cls) -> tuple[dict[str, str], dict[str, str], TypeAdapter[Any]]:
        """By key, the attributes that are parts and those that are values, with their adapter."""
        parts, names, types = {}, {}, {}
        for name, hint in get_type_hints(cls, include_extras=True).items():
            if "saved" in get_args(hint)[1:]:
                key, kind = name.lstrip("_"), get_args(hint)[0]
                if isinstance(kind, type) and issubclass(kind, Stateful):
                    parts[key] = name
                else:
                    names[key], types[key] = name, hint
        values: Any = TypedDict(cls.__name__, types)  # type: ignore[misc]
        with_arrays = with_config({"arbitrary_types_allowed": True})
        return parts, names, TypeAdapter(with_arrays(values))


def kept(saved: dict[str, _T], fresh: dict[str, _T]) -> dict[str, _T]:
    """For the names that today's plant has: what was saved, or else the fresh value."""
    return {name: saved.get(name, value) for name, value in fresh.items()}


def _with_own_arrays(tree: Any) -> Any:
    if isinstance(tree, dict):
        return {key: _with_own_arrays(value) for key, value in tree.items()}
    return tree.copy() if isinstance(tree, np.ndarray) else tree


def _check_keys(expected: object, given: object, place: str) -> None:
    """Pydantic fills in a dataclass's defaults and skips unknown keys. Neither may pass here."""
    if isinstance(expected, dict):
        given = given if isinstance(given, dict) else {}
        for key in sorted(expected.keys() ^ given.keys()):
            cause = "is missing" if key in expected else "is unknown"
            raise DamagedSnapshotError(f"{place}.{key} {cause}")
        pairs: Any = ((key, value, given[key]) for key, value in expected.items())
    elif isinstance(expected, list | tuple) and isinstance(given, list | tuple):
        pairs = zip(range(len(given)), expected, given, strict=False)
    else:
        return
    for key, inner, given_inner in pairs:
        if isinstance(inner, dict | list | tuple):
            _check_keys(inner, given_inner, f"{place}.{key}")
