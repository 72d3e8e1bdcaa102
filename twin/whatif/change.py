"""A scenario, checked against the period that it is asked of."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from twin.core.errors import InputError, unknown
from twin.core.readings import FEED
from twin.engine.actions import Action
from twin.engine.actions import problems as action_problems
from twin.estimation.estimator import selected_shares
from twin.model import tomlfile
from twin.model.balance import solve_or_none
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.model.plantfile import load_plant, with_changes
from twin.model.settings_in_force import setting_key
from twin.model.spec import Array
from twin.whatif.scenario import Removal, Scenario, whole_if_can
from twin.whatif.stops import RecordedStop
from twin.whatif.supply import NewSupply

_FIXED_IN_A_REPLAY = {"failure", "clog", "crew", "truckloads"}
_NEAR_S = 60.0  # People give times to the minute.


@dataclass(frozen=True)
class Change:
    """All that a run needs to know of its scenario."""

    plant: Plant
    named: tuple[tuple[str, ...], ...]
    """The keys that were set."""
    pinned: frozenset[str]
    """The units' settings that it changes, and which the record therefore does not set."""
    actions: tuple[Action, ...]
    removed: frozenset[int]
    """The numbers of the recorded stops that do not happen."""
    selected: Array
    """[unit, material]: the share that each unit selects at its usual load."""
    loads: dict[str, float]
    """By unit: the log of the share of the feed that it gets, over the share that it got."""
    supply: NewSupply | None = None


def changed_plant(scenario: Scenario, was: Plant) -> Plant:
    plant = with_changes(load_plant(scenario.plant) if scenario.plant else was, scenario.settings)
    if plant.currency != was.currency:
        raise InputError(f"currency: one plant is in {was.currency}, the other in {plant.currency}")
    return plant


def check_settings(scenario: Scenario, was: Plant) -> None:
    """Raise ``InputError`` for a wrong key or value, also at the ends of a sweep or a search."""
    ranges = scenario.sweep or scenario.search
    for end in (min, max) if ranges else (min,):
        point = {key: whole_if_can(end(values)) for key, values in ranges.items()}
        changed_plant(scenario.at(point), was)


def removed_stops(
    scenario: Scenario,
    was: Plant,
    start: float,
    end: float,
    stops: Sequence[RecordedStop] | None,
) -> frozenset[int]:
    """Their numbers. Raises ``InputError`` with all that does not fit the period."""
    plant = changed_plant(scenario, was)
    problems = list(action_problems(scenario.actions, plant, start))
    if lacking := [m for m in was.materials if m not in plant.materials]:
        message = f"the changed plant lacks {', '.join(lacking)}, which the waste holds"
        problems.append(((), message))
    if lacking := [name for name in was.feeds if name not in plant.feeds]:
        problems.append(((), f"to leave out the infeed {lacking[0]}, set its rate_tph to 0"))
    span = f"{_clock(was, start)} to {_clock(was, end)}"
    for number, action in enumerate(scenario.actions):
        if action.due(was, start) >= end:
            problems.append((("actions", number), f"{action.when()} is outside the period, {span}"))
        for key in getattr(action, "settings", ()) if stops is not None else ():
            if _FIXED_IN_A_REPLAY & set(tomlfile.split_key(key)):
                message = f"in a replay, {key} can change only for the whole period"
                problems.append((("actions", number, "settings"), message))
    removed: set[int] = set()
    for number, removal in enumerate(scenario.remove_stops):
        try:
            removed |= _matches(removal, was, start, stops)
        except InputError as error:
            problems.append((("remove_stops", number), str(error)))
    if problems:
        raise tomlfile.located(problems, "", "what-if")
    return frozenset(removed)


def change_of(
    scenario: Scenario,
    was: Plant,
    start: float,
    end: float,
    stops: Sequence[RecordedStop] | None,
    supply: NewSupply | None = None,
) -> Change:
    """Raises ``InputError`` with all that is wrong. A look ahead has no ``stops``."""
    removed, plant = removed_stops(scenario, was, start, end, stops), changed_plant(scenario, was)
    if supply:
        fee = plant.economics.gate_fee_per_t + supply.gate_fee_per_t - was.economics.gate_fee_per_t
        plant = with_changes(plant, {"economics.gate_fee_per_t": fee})
    named = tuple(map(tomlfile.split_key, scenario.settings))
    pinned = frozenset([*map(tomlfile.join_key, named), *_differing(was, plant)])
    actions, selected = scenario.actions, selected_shares(plant)
    return Change(plant, named, pinned, actions, removed, selected, _loads(was, plant), supply)


def _loads(was: Plant, plant: Plant) -> dict[str, float]:
    """At the same feed, so that only other routes, sizes and settings count."""
    same = {name: was.infeeds.get(name, feed) for name, feed in plant.infeeds.items()}
    same = {n: feed.model_copy(update={"to": plant.infeeds[n].to}) for n, feed in same.items()}
    fed_alike = plant.model_copy(update={"feed": same.pop(FEED), "feeds": same})
    if fed_alike == was or not (
        (before := solve_or_none(was)) and (after := solve_or_none(fed_alike))
    ):
        return {}
    ends = {
        name: [
            float(mass_of(b.inflows[name]).sum() / (mass_of(b.feed).sum() or 1.0))
            for b in (before, after)
        ]
        for name in was.units.keys() & plant.units
    }
    return {name: math.log(new / old) for name, (old, new) in ends.items() if min(old, new) > 1e-6}


def _differing(was: Plant, plant: Plant) -> Iterator[str]:
    """The settings of units that two plant files give otherwise, in any shift too."""
    for name in was.units.keys() & plant.units:
        before, after = vars(was.units[name]), vars(plant.units[name])
        yield from (setting_key(name, key) for key in before if before[key] != after.get(key))
    for one, other in zip(was.calendar.shifts, plant.calendar.shifts, strict=False):
        keys = one.settings.keys() | other.settings
        yield from (key for key in keys if one.settings.get(key) != other.settings.get(key))


def _matches(
    removal: Removal, plant: Plant, start: float, stops: Sequence[RecordedStop] | None
) -> set[int]:
    if stops is None:
        raise InputError("a look ahead has no recorded stops to remove")
    known = [name for name, kind in plant.sources().items() if kind == "unit" or name == FEED]
    if removal.unit and removal.unit not in known:
        raise InputError(unknown("unit", removal.unit, known))
    ts = removal.due(plant, start)
    found = {
        number
        for number, stop in enumerate(stops)
        if removal.unit in (None, stop.machine)
        and removal.cause in (None, stop.cause)
        and (not removal.is_timed or stop.start - _NEAR_S < ts <= stop.end)
    }
    if not found and removal.is_timed:
        own = [stop for stop in stops if stop.machine == removal.unit]
        nearest = sorted(own or stops, key=lambda stop: abs(stop.start - ts))[:5]
        nearest.sort(key=lambda stop: stop.start)
        listed = ", ".join(f"{plant.label(s.machine)} at {_clock(plant, s.start)}" for s in nearest)
        hint = f"; the nearest are {listed}" if listed else ""
        raise InputError(f"no such stop was recorded {removal.when()}{hint}")
    return found


def _clock(plant: Plant, ts: float) -> str:
    return f"{datetime.fromtimestamp(ts, plant.zone):%H:%M}"
