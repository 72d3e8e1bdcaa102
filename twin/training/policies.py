"""Operators that are programs. Once a minute, each looks at the screens and gives orders."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from twin.core.errors import InputError, unknown
from twin.core.readings import FEED
from twin.training.exercise import Exercise
from twin.training.exercise_run import STEPS_PER_MIN, ExerciseRun, OperatorView
from twin.training.faults import Fault
from twin.training.orders import (
    FLAT_OUT,
    BaleNext,
    CheckScale,
    Clean,
    MovePicker,
    Order,
    Repair,
    SetFeed,
    Switch,
    cleanable,
)

Policy = Callable[[OperatorView], Iterable[Order]]

_TOO_FAST = 1.2  # Times the plan.
_AMISS = 0.13  # How far a belt's share of the feed may lie from the plan, if truckloads are alike.
_SETTLING_S = 300.0
_AS_PLANNED = [1.0, 1.0, 1.0]


def reference(screen: OperatorView) -> Iterator[Order]:
    """A steady operator who heeds the alarms and the belt scales. No rule knows the exercise."""
    plant, now, desk = screen.plant, screen.now, screen.desk
    alarms = [alarm for alarm in now["alarms"] if alarm["state"] != "returned"]
    for alarm in alarms:
        if alarm["kind"] == "stop":
            yield Repair(unit=alarm["source"])
        elif alarm["kind"] == "bunker":
            yield BaleNext(product=alarm["source"])
    if FEED in screen.scales and screen.scales[FEED].tph[-1] > _TOO_FAST * plant.feed.rate_tph:
        yield SetFeed(rate_tph=plant.feed.rate_tph)
    yield from _fill_the_gaps(screen)

    # Scales and alarms take some minutes to settle after the crew has been at work.
    settled_ts = desk.crew_left_ts + _SETTLING_S
    if not desk.crew_at and now["ts"] > settled_ts:
        fresh = [alarm for alarm in alarms if alarm["since"] > settled_ts]
        worn = [alarm["source"] for alarm in fresh if alarm["kind"] in ("fouling", "blinding")]
        if _do_not_add_up(screen) or any(alarm["id"] == f"scale/{FEED}" for alarm in fresh):
            yield CheckScale(scale=FEED)
        elif suspects := worn or _take_too_little(screen):
            yield Clean(unit=suspects[0])


def _over_plan(screen: OperatorView, belts: list[str]) -> list[float]:
    """For each of the last minutes, these belts' share of the feed, over the planned share."""
    scales = screen.scales
    if not scales.keys() >= {FEED, *belts}:
        return _AS_PLANNED
    planned = sum(scales[name].planned_tph for name in belts) / scales[FEED].planned_tph
    if planned <= 0 or min(scales[FEED].tph) < scales[FEED].planned_tph / 2:
        return _AS_PLANNED
    return [
        sum(scales[name].tph[minute] for name in belts) / fed_tph / planned
        for minute, fed_tph in enumerate(scales[FEED].tph)
    ]


def _do_not_add_up(screen: OperatorView) -> bool:
    shares = _over_plan(screen, list(screen.plant.products))
    return min(shares) > 1 + _AMISS or max(shares) < 1 - _AMISS


def _take_too_little(screen: OperatorView) -> list[str]:
    """The screens and sorters that let by what they should take out, from upstream.

    A unit that fails starves those after it, so a lesser doubt upstream comes first.
    """
    plant, amiss = screen.plant, {}
    for name in filter(cleanable(plant).__contains__, plant.routes.order):
        taken, *_, left = (_over_plan(screen, [to]) for to in plant.units[name].destinations)
        amiss[name] = [max(1 - took, passed - 1) for took, passed in zip(taken, left, strict=True)]
    has_settled = abs(_over_plan(screen, list(plant.products))[-1] - 1) < _AMISS
    cv = plant.feed.truckloads.mix_cv if plant.feed.truckloads else 0.0
    limit = max(_AMISS, 3 * (max(cv.values(), default=0.0) if isinstance(cv, dict) else cv))
    if has_settled and any(min(shares) > limit for shares in amiss.values()):
        return [name for name, shares in amiss.items() if shares[-1] > 0.75 * limit]
    return []


def _fill_the_gaps(screen: OperatorView) -> Iterator[Order]:
    """A cabin whose belt ends in a graded product comes before one that only wins some back."""
    plant, pickers = screen.plant, screen.desk.pickers
    if any(words.startswith("A picker") for words in screen.desk.under_way):
        return

    def guards_a_grade(cabin: str) -> bool:
        product = plant.products.get(plant.units[cabin].destinations[-1])
        return bool(product and product.grades)

    spare = [c for c, count in pickers.items() if not guards_a_grade(c) for _ in range(int(count))]
    for cabin in filter(guards_a_grade, pickers):
        for _ in range(int(getattr(plant.units[cabin], "pickers", 0) - pickers[cabin])):
            if spare:
                yield MovePicker(source=spare.pop(), to=cabin)


def _nothing(screen: OperatorView) -> list[Order]:
    return []


def _stop(screen: OperatorView) -> list[Order]:
    return [] if screen.desk.is_stopped else [Switch(on=False)]


def _flat_out(screen: OperatorView) -> list[Order]:
    return [SetFeed(rate_tph=FLAT_OUT * screen.plant.feed.rate_tph)]


def _always_clean(screen: OperatorView) -> list[Order]:
    """Each unit in turn, as soon as the crew is free."""
    return [] if screen.desk.crew_at else [Clean(unit=unit) for unit in cleanable(screen.plant)]


POLICIES: dict[str, Policy] = {
    "reference": reference,
    "none": _nothing,
    "stop": _stop,
    "flat-out": _flat_out,
    "always-clean": _always_clean,
}


def play(exercise: Exercise, policy: str, seed: int, injected: Iterable[Fault] = ()) -> ExerciseRun:
    """A whole run. As on the page, an order that cannot be carried out is refused."""
    if policy not in POLICIES:
        raise InputError(f"--policy: {unknown('policy', policy, POLICIES)}")
    session = ExerciseRun(exercise, seed, injected, watched=policy == "reference")
    while not session.is_over:
        for order in POLICIES[policy](session.screen()):
            with suppress(InputError):
                session.give(order)
        session.advance(STEPS_PER_MIN)
    return session
