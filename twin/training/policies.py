"""Operators that are programs. Once a minute, each looks at the screens and gives orders."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from twin.core.errors import InputError, unknown
from twin.core.readings import FEED
from twin.model.detours import chosen_ports, gates, reached
from twin.training import orders
from twin.training.exercise import Exercise
from twin.training.exercise_run import STEPS_PER_MIN, ExerciseRun, OperatorView
from twin.training.faults import Fault
from twin.training.orders import Order

Policy = Callable[[OperatorView], Iterable[Order]]

_TOO_FAST = 1.2  # Times the plan.
_TOLERANCE = 0.13  # Of a belt's share of the feed against the plan, with uniform truckloads.
_SETTLING_S = 300.0
_SURPRISE = 0.03  # How far an audit's purity may lie under the plan's.
_AS_PLANNED = [1.0, 1.0, 1.0]


def reference(view: OperatorView) -> Iterator[Order]:
    """A steady operator who watches the alarms and the belt scales. No rule knows the exercise."""
    plant, now, desk = view.plant, view.now, view.desk
    assert now
    alarms = [alarm for alarm in now["alarms"] if alarm["state"] != "returned"]
    for alarm in alarms:
        if alarm["kind"] == "stop":
            yield orders.Repair(unit=alarm["source"])
        elif alarm["kind"] == "bunker":
            yield orders.BaleNext(product=alarm["source"])
    if FEED in view.scales and view.scales[FEED].tph[-1] > _TOO_FAST * plant.feed_tph:
        yield orders.SetFeed(rate_tph=plant.feed_tph)
    yield from _move_pickers(view)
    yield from _set_gates(view, {a["source"] for a in alarms if a["kind"] == "stop"})
    yield from _follow_up_audits(view)

    # Scales and alarms take some minutes to settle after the crew has been at work.
    settled_ts = desk.crew_left_ts + _SETTLING_S
    if not desk.crew_at and now["ts"] > settled_ts:
        fresh = [alarm for alarm in alarms if alarm["since"] > settled_ts]
        wear_ids = {f"{plant.units[u].WEAR}/{u}" for u in plant.places("unit to clean")}
        worn = [alarm["source"] for alarm in fresh if alarm["id"] in wear_ids]
        if _scales_disagree(view) or any(alarm["id"] == f"scale/{FEED}" for alarm in fresh):
            yield orders.CheckScale(scale=FEED)
        elif suspects := worn or _failing_units(view):
            yield orders.Clean(unit=suspects[0])


def _over_plan(view: OperatorView, belts: list[str]) -> list[float]:
    """For each of the last minutes, these belts' share of the feed, over the planned share."""
    scales = view.scales
    if not scales.keys() >= {FEED, *belts}:
        return _AS_PLANNED
    planned = sum(scales[name].planned_tph for name in belts) / scales[FEED].planned_tph
    if planned <= 0 or min(scales[FEED].tph) < scales[FEED].planned_tph / 2:
        return _AS_PLANNED
    return [
        sum(scales[name].tph[minute] for name in belts) / fed_tph / planned
        for minute, fed_tph in enumerate(scales[FEED].tph)
    ]


def _scales_disagree(view: OperatorView) -> bool:
    shares = _over_plan(view, list(view.plant.products))
    return min(shares) > 1 + _TOLERANCE or max(shares) < 1 - _TOLERANCE


def _failing_units(view: OperatorView) -> list[str]:
    """The screens and sorters that select too little, from upstream.

    A unit that fails starves those after it, so a smaller deviation upstream comes first.
    """
    plant, deviations = view.plant, {}
    for name in filter(plant.places("unit to clean").__contains__, plant.routes.order):
        taken, *_, left = (_over_plan(view, [to]) for to in plant.units[name].destinations)
        deviations[name] = [
            max(1 - took, passed - 1) for took, passed in zip(taken, left, strict=True)
        ]
    has_settled = abs(_over_plan(view, list(plant.products))[-1] - 1) < _TOLERANCE
    cv = plant.feed.truckloads.mix_cv if plant.feed.truckloads else 0.0
    limit = max(_TOLERANCE, 3 * (max(cv.values(), default=0.0) if isinstance(cv, dict) else cv))
    if has_settled and any(min(shares) > limit for shares in deviations.values()):
        return [name for name, shares in deviations.items() if shares[-1] > 0.75 * limit]
    return []


def _move_pickers(view: OperatorView) -> Iterator[Order]:
    """Fill the cabins that feed a graded product, with pickers from the other cabins."""
    plant, pickers = view.plant, view.desk.plant.staff
    if view.desk.is_picker_away:
        return

    def feeds_graded_product(cabin: str) -> bool:
        product = plant.products.get(plant.units[cabin].destinations[-1])
        return bool(product and product.grades)

    spare = [
        c for c, count in pickers.items() if not feeds_graded_product(c) for _ in range(int(count))
    ]
    for cabin in filter(feeds_graded_product, pickers):
        for _ in range(int(plant.staff[cabin] - pickers[cabin])):
            if spare:
                yield orders.MovePicker(source=spare.pop(), to=cabin)


def _set_gates(view: OperatorView, stopped: set[str]) -> Iterator[Order]:
    """Bypass a stopped machine, unless the gate has a fallback. Otherwise as planned."""
    plant, ports = view.plant, chosen_ports(view.desk.plant)
    for name, gate in gates(plant).items():
        clear = [
            port
            for number, port in enumerate(gate.ports)
            if not stopped & reached(plant, ports | {name: number}, [name])
        ]
        wanted = gate.port if gate.fallback or gate.port in clear or not clear else clear[0]
        if wanted != gate.ports[ports[name]]:
            yield orders.SetGate(unit=name, position=wanted)


def _follow_up_audits(view: OperatorView) -> Iterator[Order]:
    """Trust a full sample over the twin. After a small sample, take a full one."""
    plant = view.plant
    for audit in (audit for audit in view.audits if audit.ts > view.ts - 60):
        limit = plant.products[audit.product].min_purity or 0.0
        if audit.purity < min(limit, audit.planned_purity - _SURPRISE):
            if audit.sample_kg < plant.instruments.audit_kg / 2:
                yield orders.Audit(product=audit.product)
            elif suspects := orders.cleanable_before(plant, audit.product):
                yield orders.Clean(unit=suspects[0])


def _nothing(view: OperatorView) -> list[Order]:
    return []


def _stop(view: OperatorView) -> list[Order]:
    return [] if view.desk.is_stopped else [orders.Switch(on=False)]


def _flat_out(view: OperatorView) -> list[Order]:
    return [orders.SetFeed(rate_tph=orders.FLAT_OUT * view.plant.feed_tph)]


def _always_clean(view: OperatorView) -> list[Order]:
    """Each unit in turn, as soon as the crew is free."""
    units = [] if view.desk.crew_at else view.plant.places("unit to clean")
    return [orders.Clean(unit=unit) for unit in units]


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
    run = ExerciseRun(exercise, seed, injected, watched=policy == "reference")
    while not run.is_over:
        for order in POLICIES[policy](run.view()):
            with suppress(InputError):
                run.give(order)
        run.advance(STEPS_PER_MIN)
    return run
