"""Mistakes that lie between the tables of a plant file: names, routes, loops and properties.

These checks read the raw tables, so that they also work when some values are invalid.
"""

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic import ValidationError

from twin.core.errors import nearest, unknown
from twin.core.readings import FEED, SIGNALS
from twin.model.balance import TrapError, flows, split_at, usual_feeds
from twin.model.kinds import kind_of
from twin.model.materials import LIBRARY, Material
from twin.model.plant import MAX_MATERIALS, MAX_RATE_TPH, MAX_UNITS, Feed, Plant, material_tables
from twin.model.routes import trace
from twin.model.settings.alarms import ALARM_KINDS
from twin.model.settings.sensors import SIGNAL_OF
from twin.model.spec import KeyPath, Problem
from twin.model.tag_checks import tag_map_problems
from twin.model.tomlfile import table_in, tables_in
from twin.model.units.base import Unit

MAX_LOOPS = 50
_MAX_BALES_PER_S = 5
_NO_EFFECT_ON_ROUTES = Unit.model_fields.keys() - {"kind", "to", "log_odds", "response"}
_BY_LABEL = {str(row["name"]).casefold().replace(" ", "_"): name for name, row in LIBRARY.items()}


def cross_problems(data: dict[str, Any]) -> Iterator[Problem]:
    materials = material_tables(data | {"materials": table_in(data, "materials")})
    units, products, balers = (tables_in(data, key) for key in ("units", "products", "balers"))
    if len(units) > MAX_UNITS or len(materials) > MAX_MATERIALS:
        return  # Reported with the other invalid values.
    yield from _clashes(data)
    yield from _route_problems(data)
    yield from _material_problems(data, materials)
    yield from _bale_problems(_infeeds(data), products)
    for name in materials:
        if isinstance(like := table_in(materials, name).get("like"), str) and like not in LIBRARY:
            yield ("materials", name, "like"), unknown("library material", like, LIBRARY)
    for name, product in products.items():
        for baler in _listed([given] if isinstance(given := product.get("baler"), str) else given):
            if baler not in balers:
                yield ("products", name, "baler"), unknown("baler", baler, balers)
    for path, name in _names(("interlock", "units"), table_in(data, "interlock").get("units")):
        if name not in units:
            yield path, unknown("unit", name, units)
    yield from _lacking_properties(materials, units)
    named: dict[str, Any] = {"units": units, "products": products, "balers": balers}
    named["feeds"] = tables_in(data, "feeds")
    sources = Plant.model_construct(**named).sources()
    yield from tag_map_problems(data, sources, materials)
    yield from _sensor_problems(table_in(data, "sensors"), sources)
    yield from _alarm_problems(table_in(data, "alarms"), sources)
    yield from _loop_problems(_infeeds(data), materials, units)


def _infeeds(data: dict[str, Any]) -> dict[KeyPath, dict[str, Any]]:
    infeeds: dict[KeyPath, dict[str, Any]] = {("feed",): table_in(data, "feed")}
    infeeds.update((("feeds", name), feed) for name, feed in tables_in(data, "feeds").items())
    return infeeds


def _clashes(data: dict[str, Any]) -> Iterator[Problem]:
    taken = {FEED: "the feed"}
    for section in ("units", "balers", "products", "feeds"):
        for name in table_in(data, section):
            if name in taken:
                yield (section, name), f"this name is taken by {taken[name]}"
            taken.setdefault(name, f"{section}.{name}")


def _route_problems(data: dict[str, Any]) -> Iterator[Problem]:
    units = tables_in(data, "units")
    entries = {path: feed.get("to") for path, feed in _infeeds(data).items()}
    places = [*units, *table_in(data, "products")]
    # Unless all routes are understood, a unit may only seem to be out of reach.
    destinations: dict[str, list[str]] = {name: [] for name in units}
    understood = all(isinstance(entry, str) and entry in units for entry in entries.values())
    for name, unit in units.items():
        to, path = unit.get("to"), ("units", name, "to")
        routes = {(*path, p): d for p, d in to.items()} if isinstance(to, dict) else {path: to}
        for key, destination in routes.items():
            if isinstance(destination, str) and destination not in places:
                if table_in(data, "products"):
                    yield key, unknown("destination", destination, places)
                destination = nearest(destination, places)
            if isinstance(destination, str):
                destinations[name].append(destination)
            else:
                understood = False
        if (kind := kind_of(unit)) and isinstance(to, str | dict):
            for problem in _port_problems(path, to, kind.ports_for(unit)):
                understood = False
                if all(k in unit for k, f in kind.model_fields.items() if f.is_required()):
                    yield problem
    for feed, entry in entries.items():
        if units and isinstance(entry, str) and entry not in units:
            yield (*feed, "to"), unknown("unit", entry, units)
        elif isinstance(entry, list):
            yield (*feed, "to"), "an infeed leads to one unit; add [feeds.ID] for each further one"
    if understood:
        yield from _unreachable([*map(str, entries.values())], destinations)


def _unreachable(entries: list[str], destinations: dict[str, list[str]]) -> Iterator[Problem]:
    """The first unit of each branch that the feed does not reach."""
    seen = set(trace(entries, destinations).order)
    fed = {to for all_of_one in destinations.values() for to in all_of_one}
    for name in sorted(destinations, key=fed.__contains__):
        if name not in seen:
            behind = [unit for unit in trace(name, destinations).order if unit not in seen]
            seen.update(behind)
            others = f", nor to {', '.join(behind[1:])}" if behind[1:] else ""
            yield ("units", name), f"unreachable: no route from the feed leads here{others}"


def _port_problems(path: KeyPath, to: Collection[str], ports: tuple[str, ...]) -> Iterator[Problem]:
    if isinstance(to, str):
        if len(ports) > 1:
            yield path, f"needs a destination for each port: {', '.join(ports)}"
        return
    wrong = [port for port in to if port not in ports]
    for port in wrong:
        yield (*path, port), unknown("port", port, ports)
    missing = [port for port in ports if port not in to]
    if len(missing) > len(wrong):
        yield path, f"no destination for {', '.join(missing)}"


def _listed(value: object) -> list[str]:
    return [n for n in value if isinstance(n, str)] if isinstance(value, list | tuple) else []


def _names(path: KeyPath, value: object) -> Iterator[tuple[KeyPath, str]]:
    """The names in a list, in a table of lists, or the keys of a table of numbers."""
    yield from ((path, name) for name in _listed(value))
    if isinstance(value, dict):
        for key, inner in value.items():
            listed = isinstance(inner, list | tuple)
            yield from _names((*path, key), inner) if listed else [((*path, key), key)]


def _material_problems(data: dict[str, Any], materials: dict[str, Any]) -> Iterator[Problem]:
    fed = [
        (p, name) for p, feed in _infeeds(data).items() for name in table_in(feed, "composition")
    ]
    meant: set[str | None] = set()  # Named in the feed, but not rightly.
    for feed, name in fed:
        if name not in materials:
            likely = _BY_LABEL.get(name.casefold()) or nearest(name, [*materials, *LIBRARY])
            hint = f"; did you mean {likely!r}?" if likely else ""
            problem = f"unknown material {name[:80]!r}{hint} (Declare a new one under [materials].)"
            yield (*feed, "composition", name), problem
            meant |= {name, likely}
    for path, name in _material_mentions(data) if fed else ():
        if name in materials or name in meant:
            continue
        if name in LIBRARY:
            yield (
                path,
                f"{name!r} is not in this plant; add it to the feed, or add [materials.{name}]",
            )
        else:
            yield path, unknown("material", name, materials)


def _bale_problems(infeeds: dict[KeyPath, Any], products: dict[str, Any]) -> Iterator[Problem]:
    rates = (feed.get("rate_tph") for feed in infeeds.values())
    if rate_tph := sum(r for r in rates if isinstance(r, int | float) and 0 < r <= MAX_RATE_TPH):
        least_kg = rate_tph / 3.6 / _MAX_BALES_PER_S
        for name, product in products.items():
            bale_kg = product.get("bale_kg")
            if isinstance(bale_kg, int | float) and 1 <= bale_kg < least_kg:
                cause = f"the feed would fill over {_MAX_BALES_PER_S} bales a second"
                yield ("products", name, "bale_kg"), f"too small: {cause}"


def _material_mentions(data: dict[str, Any]) -> Iterator[tuple[KeyPath, str]]:
    for path, feed in _infeeds(data).items():
        yield from _names(
            (*path, "truckloads", "mix_cv"), table_in(feed, "truckloads").get("mix_cv")
        )
    for name, supplier in tables_in(data, "suppliers").items():
        yield from _names(("suppliers", name, "composition"), supplier.get("composition"))
    for name, unit in tables_in(data, "units").items():
        for key in ("log_odds", *(kind_of(unit) or Unit).MATERIAL_KEYS):
            yield from _names(("units", name, key), unit.get(key))
    for name, product in tables_in(data, "products").items():
        for key in ("targets", "accepts"):
            yield from _names(("products", name, key), product.get(key))
        grades = product.get("grades")
        for number, grade in enumerate(grades if isinstance(grades, list | tuple) else ()):
            path = "products", name, "grades", number
            limits = grade if isinstance(grade, dict) else {}
            yield from _names((*path, "max_share"), limits.get("max_share"))
            for group, limit in tables_in(limits, "groups").items():
                yield from _names((*path, "groups", group, "materials"), limit.get("materials"))


def _lacking_properties(materials: dict[str, Any], units: dict[str, Any]) -> Iterator[Problem]:
    needed_by: dict[str, str] = {}
    for name, unit in units.items():
        if kind := kind_of(unit):
            known = {key: value for key, value in unit.items() if key in kind.model_fields}
            needed_by = dict.fromkeys(kind.model_construct(**known).needs(), name) | needed_by
    for name, table in materials.items():
        try:
            material = Material.model_validate(table)
        except ValidationError:
            continue  # Reported with the other invalid values.
        if material.like is not None and material.like not in LIBRARY:
            continue
        if lacking := [key for key in needed_by if material.value(key) is None]:
            users = ", ".join(dict.fromkeys(needed_by[key] for key in lacking))
            advice = 'give them, or copy them from a library material, as with like = "pet"'
            yield ("materials", name), f"lacks {', '.join(lacking)}, needed by {users}; {advice}"


def _sensor_problems(sensors: dict[str, Any], sources: dict[str, str]) -> Iterator[Problem]:
    for key, signal in SIGNAL_OF.items():
        possible = [name for name, kind in sources.items() if kind in SIGNALS[signal]]
        for name in _listed(sensors.get(key)):
            if name not in possible:
                yield ("sensors", key), unknown(f"source of {signal}", name, possible)


def _alarm_problems(alarms: dict[str, Any], sources: dict[str, str]) -> Iterator[Problem]:
    products = [name for name, kind in sources.items() if kind == "product"]
    for key in ("min_purity", "min_recovery"):
        for name in [*table_in(alarms, key), *_listed(alarms.get(key))]:
            if name not in products:
                yield ("alarms", key), unknown("product", name, products)
    for key in ("delays_s", "priorities", "off"):
        for name in [*table_in(alarms, key), *_listed(alarms.get(key))]:
            kind, slash, source = name.partition("/")
            if kind not in ALARM_KINDS:
                yield ("alarms", key), unknown("kind of alarm", kind, ALARM_KINDS)
            elif slash and source not in sources:
                yield ("alarms", key), unknown("source", source, sources)


def _loop_problems(
    infeeds: dict[KeyPath, Any], material_tables: dict[str, Any], unit_tables: dict[str, Any]
) -> Iterator[Problem]:
    """A unit that cannot be understood counts as a way out, so no trap is reported wrongly."""
    try:
        steady = {"rate_tph": 1, "truckloads": None}
        feed, *further = (Feed.model_validate(table | steady) for table in infeeds.values())
        materials = {m: Material.model_validate(table) for m, table in material_tables.items()}
    except ValidationError:
        return  # Reported with the other invalid values.
    units = {n: unit for n, table in unit_tables.items() if (unit := _valid_unit(table, materials))}
    plant = Plant.model_construct(
        feed=feed,
        materials=materials,
        units=units,
        products={},
        format=1,
        name="",
        feeds={f"/{number}": each for number, each in enumerate(further)},
    )
    if len(plant.routes.returns) > MAX_LOOPS:
        yield ("units",), f"has {len(plant.routes.returns)} loops, and the limit is {MAX_LOOPS}"
    elif plant.routes.returns and plant.composition.keys() <= materials.keys():
        grid, empty = plant.grid, np.zeros_like(plant.grid.feed)
        splits = {name: split_at(units[name], grid, empty) for name in plant.routes.order}
        try:
            flows(plant, splits, usual_feeds(plant))
        except TrapError as error:
            yield from error.traps


def _valid_unit(table: dict[str, Any], materials: dict[str, Material]) -> Unit | None:
    """The unit, if all that decides its split is valid."""
    if not (kind := kind_of(table)):
        return None
    meant = {k: k if k in kind.model_fields else nearest(k, kind.model_fields) for k in table}
    for_routes = {key: table[key] for key in table if meant[key] not in _NO_EFFECT_ON_ROUTES}
    with suppress(ValidationError, KeyError):  # The second, for a port without a destination.
        unit = kind.model_validate(for_routes)
        named = {name for key in unit.MATERIAL_KEYS for _, name in _names((), getattr(unit, key))}
        known = all(m.value(key) is not None for m in materials.values() for key in unit.needs())
        routed = len(unit.destinations) == (1 if isinstance(unit.to, str) else len(unit.to))
        if known and routed and named <= materials.keys():
            return unit
    return None
