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
_AMISS = 0.13  # How far a belt's share of the feed may lie from the plan, if truckloads are alike.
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
    yield from _fill_the_gaps(view)
    yield from _turn_the_gates(view, {a["source"] for a in alarms if a["kind"] == "stop"})
    yield from _follow_up_audits(view)

    # Scales and alarms take some minutes to settle after the crew has been at work.
    settled_ts = desk.crew_left_ts + _SETTLING_S
    if not desk.crew_at and now["ts"] > settled_ts:
        fresh = [alarm for alarm in alarms if alarm["since"] > settled_ts]
        wear_ids = {f"{plant.units[u].WEAR}/{u}" for u in plant.places("unit to clean")}
        worn = [alarm["source"] for alarm in fresh if alarm["id"] in wear_ids]
        if _do_not_add_up(view) or any(alarm["id"] == f"scale/{FEED}" for alarm in fresh):
            yield orders.CheckScale(scale=FEED)
        elif suspects := worn or _take_too_little(view):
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


def _do_not_add_up(view: OperatorView) -> bool:
    shares = _over_plan(view, list(view.plant.products))
    return min(shares) > 1 + _AMISS or max(shares) < 1 - _AMISS


def _take_too_little(view: OperatorView) -> list[str]:
    """The screens and sorters that let by what they should take out, from upstream.

    A unit that fails starves those after it, so a smaller deviation upstream comes first.
    """
    plant, amiss = view.plant, {}
    for name in filter(plant.places("unit to clean").__contains__, plant.routes.order):
        taken, *_, left = (_over_plan(view, [to]) for to in plant.units[name].destinations)
        amiss[name] = [max(1 - took, passed - 1) for took, passed in zip(taken, left, strict=True)]
    has_settled = abs(_over_plan(view, list(plant.products))[-1] - 1) < _AMISS
    cv = plant.feed.truckloads.mix_cv if plant.feed.truckloads else 0.0
    limit = max(_AMISS, 3 * (max(cv.values(), default=0.0) if isinstance(cv, dict) else cv))
    if has_settled and any(min(shares) > limit for shares in amiss.values()):
        return [name for name, shares in amiss.items() if shares[-1] > 0.75 * limit]
    return []


def _fill_the_gaps(view: OperatorView) -> Iterator[Order]:
    """A cabin whose belt ends in a graded product comes before one that only wins some back."""
    plant, pickers = view.plant, view.desk.plant.staff
    if view.desk.is_picker_away:
        return

    def guards_a_grade(cabin: str) -> bool:
        product = plant.products.get(plant.units[cabin].destinations[-1])
        return bool(product and product.grades)

    spare = [c for c, count in pickers.items() if not guards_a_grade(c) for _ in range(int(count))]
    for cabin in filter(guards_a_grade, pickers):
        for _ in range(int(plant.staff[cabin] - pickers[cabin])):
            if spare:
                yield orders.MovePicker(source=spare.pop(), to=cabin)


def _turn_the_gates(view: OperatorView, stopped: set[str]) -> Iterator[Order]:
    """Round a machine that stands, unless the gate does that by itself. Else as planned."""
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
    """A full sample outranks the twin. A small one is only a reason to take a full one."""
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
