"""Mistakes that lie between the tables of a plant file: names, routes and properties.

These checks read the raw tables, so that they also speak when some values are invalid.
"""

from collections.abc import Iterator
from typing import Any

from pydantic import TypeAdapter, ValidationError

from twin.errors import unknown
from twin.model.materials import LIBRARY, Material
from twin.model.plant import Plant, material_tables
from twin.model.routes import trace
from twin.model.spec import Problem
from twin.model.tags import Connection, Tag, tag_problems
from twin.model.units import KINDS, Unit
from twin.readings import FEED

Table = dict[str, Any]
Path = tuple[str | int, ...]


def cross_problems(data: Table) -> Iterator[Problem]:
    materials = material_tables(data | {"materials": _table(data, "materials")})
    units, products, balers = (_table(data, key) for key in ("units", "products", "balers"))
    yield from _clashes(data)
    yield from _route_problems(data)
    for path, name in _material_mentions(data):
        if name not in materials:
            known = [*materials, *LIBRARY] if path[:2] == ("feed", "composition") else materials
            yield path, unknown("material", name, known)
    for name in materials:
        like = _table(materials, name).get("like")
        if isinstance(like, str) and like not in LIBRARY:
            yield ("materials", name, "like"), unknown("library material", like, LIBRARY)
    for name in products:
        baler = _table(products, name).get("baler")
        if isinstance(baler, str) and baler not in balers:
            yield ("products", name, "baler"), unknown("baler", baler, balers)
    for path, name in _names(("interlock", "units"), _table(data, "interlock").get("units")):
        if name not in units:
            yield path, unknown("unit", name, units)
    yield from _lacking_properties(materials, units)
    yield from _tag_problems(data, materials)


def _table(parent: Table, key: str) -> Table:
    value = parent.get(key)
    return value if isinstance(value, dict) else {}


def _kind(unit: Table) -> type[Unit] | None:
    return KINDS.get(str(unit.get("kind")))


def _clashes(data: Table) -> Iterator[Problem]:
    taken = {FEED: "the feed"}
    for section in ("units", "balers", "products"):
        for name in _table(data, section):
            if name in taken:
                yield (section, name), f"this name is taken by {taken[name]}"
            taken.setdefault(name, f"{section}.{name}")


def _route_problems(data: Table) -> Iterator[Problem]:
    units, entry = _table(data, "units"), _table(data, "feed").get("to")
    places = [*units, *_table(data, "products")]
    destinations: dict[str, list[str]] = {}
    for name in units:
        unit, path = _table(units, name), ("units", name, "to")
        to = unit.get("to")
        routes = (
            {(*path, port): d for port, d in to.items()} if isinstance(to, dict) else {path: to}
        )
        destinations[name] = [d for d in routes.values() if isinstance(d, str)]
        for key, destination in routes.items():
            if isinstance(destination, str) and destination not in places:
                yield key, unknown("destination", destination, places)
        if (kind := _kind(unit)) and isinstance(to, str | dict):
            yield from _port_problems(path, to, kind.ports_for(unit))
    if isinstance(entry, str) and entry not in units:
        yield ("feed", "to"), unknown("unit", entry, units)
    elif isinstance(entry, str):
        reached = trace(entry, destinations).order
        for name in units:
            if name not in reached:
                yield ("units", name), "unreachable: no route from the feed leads here"


def _port_problems(path: Path, to: str | Table, ports: tuple[str, ...]) -> Iterator[Problem]:
    if isinstance(to, str):
        if len(ports) > 1:
            yield path, f"needs a destination for each port: {', '.join(ports)}"
        return
    strange = [port for port in to if port not in ports]
    for port in strange:
        yield (*path, port), unknown("port", port, ports)
    missing = [port for port in ports if port not in to]
    if len(missing) > len(strange):
        yield path, f"no destination for {', '.join(missing)}"


def _names(path: Path, value: Any) -> Iterator[tuple[Path, str]]:
    """The names in a list, in a table of lists, or the keys of a table of numbers."""
    if isinstance(value, list | tuple):
        yield from ((path, name) for name in value if isinstance(name, str))
    elif isinstance(value, dict):
        for key, inner in value.items():
            listed = isinstance(inner, list | tuple)
            yield from _names((*path, key), inner) if listed else [((*path, key), key)]


def _material_mentions(data: Table) -> Iterator[tuple[Path, str]]:
    feed, units, products = (_table(data, key) for key in ("feed", "units", "products"))
    yield from _names(("feed", "composition"), feed.get("composition"))
    yield from _names(("feed", "truckloads", "mix_cv"), _table(feed, "truckloads").get("mix_cv"))
    for name in units:
        unit = _table(units, name)
        for key in ("log_odds", *(_kind(unit) or Unit).MATERIAL_KEYS):
            yield from _names(("units", name, key), unit.get(key))
    for name in products:
        product = _table(products, name)
        for key in ("targets", "accepts"):
            yield from _names(("products", name, key), product.get(key))
        grades = product.get("grades")
        for number, grade in enumerate(grades if isinstance(grades, list | tuple) else ()):
            limits = grade.get("max_share") if isinstance(grade, dict) else None
            yield from _names(("products", name, "grades", number, "max_share"), limits)


def _lacking_properties(materials: Table, units: Table) -> Iterator[Problem]:
    needed_by: dict[str, str] = {}
    for name in units:
        if kind := _kind(unit := _table(units, name)):
            known = {key: value for key, value in unit.items() if key in kind.model_fields}
            needed_by = dict.fromkeys(kind.model_construct(**known).needs(), name) | needed_by
    for name, table in materials.items():
        try:
            material = Material.model_validate(table)
        except ValidationError:
            continue  # Reported with the other invalid values.
        if lacking := [key for key in needed_by if material.value(key) is None]:
            users = ", ".join(dict.fromkeys(needed_by[key] for key in lacking))
            advice = 'give them, or borrow them from the library, as with like = "pet"'
            yield ("materials", name), f"lacks {', '.join(lacking)}, needed by {users}; {advice}"


def _tag_problems(data: Table, materials: Table) -> Iterator[Problem]:
    try:
        tags = TypeAdapter(dict[str, Tag]).validate_python(data.get("tags", {}))
        mqtt = Connection.model_validate(data.get("mqtt", {}))
    except ValidationError:
        return  # Reported with the other invalid values.
    named = {key: _table(data, key) for key in ("units", "products", "balers")}
    yield from tag_problems(
        Plant.model_construct(tags=tags, mqtt=mqtt, materials=materials, **named)
    )  # type: ignore[arg-type]
