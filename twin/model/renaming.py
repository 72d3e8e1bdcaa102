"""``renamed_from``: a material, a machine or a product goes on under another id.

The key holds the first id, which is the thing's identity. Its series are stored under that.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar

from pydantic import BaseModel

from twin.core.errors import InputError
from twin.core.readings import CLASS_JOIN, FEED
from twin.model.spec import Named, Problem

if TYPE_CHECKING:
    from twin.model.plant import Plant

_T = TypeVar("_T")
_SOURCES = "feeds", "units", "balers", "products"

Rule = Callable[[str, str], str]
"""Renames a text, given its place: a field's name, then a mark for each step into its value.

The marks are ``:`` for a key, ``.`` for a value or an item, and a number for a place in a tuple.
"""


class Renames(NamedTuple):
    """Each is by the id that goes. A material and a product may have one id, so they are apart."""

    sources: Mapping[str, str]
    materials: Mapping[str, str]

    @classmethod
    def between(cls, one: "Plant", other: "Plant") -> Self:
        pairs = zip(_by_identity(one), _by_identity(other), strict=True)
        return cls(*({a[k]: b[k] for k in a if a[k] != b.get(k, a[k])} for a, b in pairs))

    @classmethod
    def to_first(cls, plant: "Plant") -> Self:
        return cls(*({b: a for a, b in own.items() if a != b} for own in _by_identity(plant)))

    def __bool__(self) -> bool:
        return bool(self.sources or self.materials)

    def inverse(self) -> Self:
        return type(self)(*({b: a for a, b in own.items()} for own in self))

    def source(self, text: str, at: int = 0, between: str = "/") -> str:
        """With the id at that place of a path, such as ``pet/rate_tph``."""
        parts = text.split(between)
        return between.join(self.sources.get(p, p) if n == at else p for n, p in enumerate(parts))

    def material(self, text: str) -> str:
        """Also a class of several."""
        return CLASS_JOIN.join(self.materials.get(part, part) for part in text.split(CLASS_JOIN))

    def plant(self, plant: "Plant") -> "Plant":
        """An earlier plant under later ids."""
        if not self:
            return plant
        later, tables = renamed(plant, self.in_plant), (*_SOURCES, "materials")
        pairs = zip(_named(plant, tables), list(_named(later, tables)), strict=True)
        for (table, old, spec), (_, new, own) in pairs:
            first = spec.renamed_from or old
            update = {"renamed_from": None if first == new else first}
            getattr(later, table)[new] = own.model_copy(update=update)
        return later

    def in_plant(self, text: str, place: str) -> str:
        field, is_key = place.rstrip(":.0123456789"), place.endswith(":")
        if place in ("materials:", "materials.") or field in _MATERIAL_KEYS:
            return self.material(text) if is_key or field == "materials" else text
        if field in ("materials", "targets", "accepts", "chutes"):
            return text if is_key else self.material(text)
        if field in (*_SOURCES, "min_purity", "min_recovery", "levels", "scales", "analysers"):
            return self.source(text)
        if field in ("to", "baler", "product", "recipes", "sources", "audits", "bale_scales"):
            return text if is_key else self.source(text)
        if field in ("settings", "controls", "bounds"):
            return self.source(text, 1, ".")
        return self.source(text, 1) if field in ("delays_s", "priorities", "off") else text


_MATERIAL_KEYS = {"composition", "mix_cv", "log_odds", "flat", "shapes", "breaks", "eject"}
_MATERIAL_KEYS |= {"split", "landing", "max_share"}


def renamed(value: _T, rule: Rule, place: str = "") -> _T:
    """A copy of models, dataclasses and containers, with each text as the rule gives it."""
    own: Any = value
    if type(own) is str:
        own = rule(own, place)
    elif isinstance(own, BaseModel):
        values = {name: renamed(getattr(own, name), rule, name) for name in type(own).model_fields}
        own = own.model_construct(own.model_fields_set, **values)
    elif is_dataclass(own) and not isinstance(own, type):
        names = [field.name for field in fields(own)]
        own = replace(own, **{name: renamed(getattr(own, name), rule, name) for name in names})
    elif hasattr(own, "_asdict"):
        own = own._make(renamed(item, rule, name) for name, item in own._asdict().items())
    elif isinstance(own, dict):
        items = own.items()
        own = {renamed(k, rule, f"{place}:"): renamed(v, rule, f"{place}.") for k, v in items}
    elif isinstance(own, tuple):
        own = tuple(renamed(item, rule, f"{place}{n}") for n, item in enumerate(own))
    elif isinstance(own, list):
        own = [renamed(item, rule, f"{place}.") for item in own]
    copy: _T = own
    return copy


def _named(plant: "Plant", tables: tuple[str, ...]) -> Iterator[tuple[str, str, Named]]:
    return ((t, name, spec) for t in tables for name, spec in getattr(plant, t).items())


def _by_identity(plant: "Plant") -> Iterator[dict[str, str]]:
    """The ids of the sources, and those of the materials."""
    for tables in _SOURCES, ("materials",):
        yield {spec.renamed_from or name: name for _, name, spec in _named(plant, tables)}


def renaming_problems(plant: "Plant") -> Iterator[Problem]:
    if plant.feed.renamed_from:
        yield ("feed", "renamed_from"), "the first infeed is always called feed"
    for tables in _SOURCES, ("materials",):
        taken = {name for _, name, _ in _named(plant, tables)} | {FEED}
        for table, name, spec in _named(plant, tables):
            if (first := spec.renamed_from) in taken:
                yield (table, name, "renamed_from"), f"the id {first!r} is still in use"
            taken |= {first} if first else set()


def check_succession(earlier: "Plant", later: "Plant") -> None:
    """Refuse an edit that would cut a history in two, or join two."""
    for tables in _SOURCES, ("materials",):
        before = {name: (table, spec) for table, name, spec in _named(earlier, tables)}
        firsts = {spec.renamed_from or name: table for name, (table, spec) in before.items()}
        for table, name, spec in _named(later, tables):
            key, given = f"{table}.{name}.renamed_from", spec.renamed_from
            _, old = before.get(name) or before.get(given or "") or (table, None)
            if old and (first := old.renamed_from) and given != first:
                raise InputError(f"{key}: keep it at {first!r}, under which its history is stored")
            if name in before and given and not before[name][1].renamed_from:
                raise InputError(f"{key}: {name} has a history of its own by now; remove this key")
            if given and firsts.get(given) != table:
                raise InputError(f"{key}: the last plant file has no {given!r} among its {table}")
