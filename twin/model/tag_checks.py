"""Mistakes in the tag map of a plant file. These checks also work when other tables are invalid."""

import re
from collections.abc import Collection, Iterator
from typing import Any

from pydantic import TypeAdapter, ValidationError

from twin.core.errors import unknown
from twin.core.readings import COUNTERS, ENTRIES, MOTOR_UNITS, SIGNALS
from twin.model import signals
from twin.model.kinds import kind_of
from twin.model.settings.connection import Connection, connection_problems
from twin.model.settings.tags import (
    SOURCE,
    SUMMABLE,
    UNITS,
    Offers,
    Tag,
    by_signal,
    is_pattern,
    pattern_members,
    target_problem,
)
from twin.model.spec import Problem
from twin.model.tomlfile import tables_in

_SETTING, _KEPT = "settings", "kept values"
_NUMBERS = (*SUMMABLE, "level_pct", "bale_kg", "bale_count", _SETTING, _KEPT)
SIGNALS_WITH_KEY = {
    "unit": (*UNITS, _KEPT),
    "scale": (*_NUMBERS, "audit"),
    "offset": _NUMBERS,
    **dict.fromkeys(
        ("hex", "bits", "signed"), (*_NUMBERS, "running", "state", "recipe", "position")
    ),
    "min": _NUMBERS,
    "max": _NUMBERS,
    "wraps_at": ("total_t", "bale_count", "energy_kwh"),
    "max_tph": ("total_t",),
    "invert": ("running",),
    "states": ("running", "state"),
    "reasons": ("running", "state"),
    "materials": ("composition", "audit"),
    "ignore": ("composition", "audit"),
    "basis": ("composition",),
    "combine": SUMMABLE,
    "recipes": ("recipe",),
    "positions": ("position",),
    "running_above": tuple(MOTOR_UNITS),
    "volts": ("current_a",),
    "power_factor": ("current_a",),
    "label": (_KEPT,),
}
"""The signals that each key of a tag applies to. The other keys apply to all."""


def tag_map_problems(
    data: dict[str, Any], sources: dict[str, str], materials: Collection[str]
) -> Iterator[Problem]:
    try:
        tags = TypeAdapter(dict[str, Tag]).validate_python(data.get("tags", {}))
        mqtt = Connection.model_validate(data.get("mqtt", {}))
    except ValidationError:
        return  # Reported with the other invalid values.
    yield from _map_problems(tags, sources, _offers(data, sources) if tags else {}, materials)
    yield from ((("mqtt", key), message) for key, message in connection_problems(mqtt))


def _offers(data: dict[str, Any], sources: dict[str, str]) -> Offers:
    def takes(baler: str, given: object) -> bool:
        return baler in (given if isinstance(given, list | tuple) else [given])

    units = {
        name: (kind, kind.ports_for(table))
        for name, table in tables_in(data, "units").items()
        if (kind := kind_of(table))
    }
    products = tables_in(data, "products").items()
    baled = {
        baler: tuple(name for name, table in products if takes(baler, table.get("baler")))
        for baler in tables_in(data, "balers")
    }
    return signals.offers(sources, units, baled)


def _map_problems(
    tags: dict[str, Tag], sources: dict[str, str], offers: Offers, materials: Collection[str]
) -> Iterator[Problem]:
    """Each mistake in the tag map, with the path of its key."""
    sound: dict[str, tuple[str, Tag]] = {}
    for key, own in pattern_members(tags, sources).items():
        own = {name: tag for name, tag in own.items() if key == name or _is_offered(tag, offers)}
        mistakes = list(_pattern_problems(key, tags[key], bool(own), offers))
        for name, tag in own.items():
            mistakes = mistakes or list(_own_problems(name, tag, offers, materials))
        yield from ((("tags", key, *keys), message) for keys, message in mistakes)
        sound |= {} if mistakes else {name: (key, tag) for name, tag in own.items()}
    for (source, signal), names in by_signal({n: tag for n, (_, tag) in sound.items()}).items():
        yield from _sibling_problems(source, signal, [sound[name] for name in names])


def _is_offered(member: Tag, offers: Offers) -> bool:
    source, signal = member.target("")
    return source in offers and (member.keep or signal in offers[source])


def _pattern_problems(key: str, tag: Tag, matches: bool, offers: Offers) -> Iterator[Problem]:
    source, signal = tag.target(key)
    if not is_pattern(key):
        if tag.sources or source == SOURCE:
            yield (), f"is not a pattern; write {SOURCE} in its name, in place of the source's id"
        return
    if source != SOURCE:
        yield ("to",), f'a pattern needs {SOURCE} here too, as in to = "{SOURCE}/running"'
        return
    for listed in tag.sources:
        if not (tag.keep and listed in offers):
            yield from ((("sources",), p) for p in [target_problem(listed, signal, offers)] if p)
    known = [name for own in offers.values() for name in own]
    if not (tag.keep or signal in known or signal in SIGNALS):
        yield ("to",), f"matches nothing: {unknown('signal', signal, known)}"
    elif not (matches or tag.sources):
        yield (), f"matches nothing: no source has {signal}, or each has its own tag for it"


def _own_problems(
    name: str, tag: Tag, offers: Offers, materials: Collection[str]
) -> Iterator[Problem]:
    source, signal = tag.target(name)
    problem = target_problem(source, signal, offers)
    if tag.keep and source in offers:
        if not problem or signal in SIGNALS or signal in ENTRIES:
            yield ("keep",), f"{signal!r} is a signal of the twin; leave keep out, or rename it"
        elif not re.fullmatch(r"[a-z][a-z0-9_]{0,63}", signal):
            yield ("to",), "name the value in small letters, digits and _, as in air_pressure"
        problem = None
    if problem and not (tag.to and source):
        problem = 'say which signal this is, such as to = "feed/rate_tph"'
    if problem:
        yield ("to",) if tag.to else (), problem
        return
    yield from _key_problems(tag, signal, materials)
    for key, what in (("recipes", f"product of {source}"), ("positions", f"port of {source}")):
        for code, meant in getattr(tag, key).items() if signal in SIGNALS_WITH_KEY[key] else ():
            if meant not in offers[source].get(signal, ()):
                yield (key, code), unknown(what, meant, offers[source].get(signal, ()))


def _sibling_problems(source: str, signal: str, tags: list[tuple[str, Tag]]) -> Iterator[Problem]:
    """The tags of one signal must agree on what the signal as a whole is."""
    first, leader = tags[0]
    summed = [key for key, tag in tags if tag.combine]
    wraps = [
        (key, tag.wraps_at * tag.scale * tag.factor(signal))
        for key, tag in tags
        if tag.wraps_at and not tag.combine
    ]
    shared = ("basis", "volts", "power_factor", *(("unit",) if leader.keep else ()))
    for key, tag in tags:
        for own in shared:
            if (value := getattr(leader, own)) != getattr(tag, own):
                yield ("tags", key, own), f"must be {value!r}, as {first!r} has for {source}"
        if summed and not tag.combine:
            yield ("tags", key), f'needs combine = "sum" too, as {summed[0]!r} has for that signal'
    for key, wrap in wraps:
        if abs(wrap - wraps[0][1]) > 1e-6 * wrap:
            yield ("tags", key, "wraps_at"), f"must agree with that of {wraps[0][0]!r}"


def _key_problems(tag: Tag, signal: str, materials: Collection[str]) -> Iterator[Problem]:
    sorts = {_KEPT} if tag.keep else {signal} if signal in SIGNALS else {signal, _SETTING}
    for key in tag.model_dump(exclude_defaults=True):
        if sorts.isdisjoint(SIGNALS_WITH_KEY.get(key, sorts)):
            yield (key,), f"applies to {', '.join(SIGNALS_WITH_KEY[key])}, not to {signal}"
    if tag.unit and not tag.keep and signal in UNITS and tag.unit not in UNITS[signal]:
        if "ton" in tag.unit.casefold() or tag.unit.casefold() == "tph":
            per = "/h" if signal == "rate_tph" else ""
            yield ("unit",), f"say which ton: t{per} (metric), short_ton{per} or long_ton{per}"
        else:
            yield ("unit",), unknown("unit", tag.unit, UNITS[signal])
    if tag.scale == 0 or (tag.scale < 0 and signal in (*COUNTERS, "audit")):
        yield ("scale",), f"cannot be {tag.scale:g} for {signal}"
    if tag.min is not None and tag.max is not None and tag.min >= tag.max:
        yield ("max",), f"must be above min, which is {tag.min:g}"
    for theirs, ours in tag.classes.items():
        place = "materials", theirs
        if not ours:
            yield place, 'the list is empty; name a material, or leave the class out to be "other"'
        if theirs in tag.ignore:
            yield place, "is under ignore too; remove one of the two"
        for material in dict.fromkeys(ours):
            if material not in materials:
                yield place, unknown("material", material, materials)
            elif ours.count(material) > 1:
                yield place, f"lists {material!r} twice"
