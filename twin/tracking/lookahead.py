"""A run that starts where the followed line now stands."""

import math

import numpy as np

from twin.accounts.kpis import by_material
from twin.core.randomness import random_stream
from twin.core.readings import FEED, UnitState
from twin.core.snapshot import Snapshot
from twin.engine.maintenance import Cause
from twin.engine.simulation import Simulation
from twin.model.grid import mass_of
from twin.model.plant import Crew, Plant, Truckloads
from twin.model.spec import Array
from twin.model.stops import Failure
from twin.tracking.twin_state import TwinState

_CAUSES: dict[str, Cause] = {
    UnitState.DOWN: "failure",
    UnitState.CLOGGED: "clog",
    UnitState.PLANNED: "cleaning",
}
_UNKNOWN_STOP = Failure(mtbf_min=1.0, mttr_min=5.0, distribution="lognormal", cv=1.5)  # Assumed.
_DRAWS = 200
_USUAL_OVER_MIN = 120.0  # The usual feed rate scatters like a mean over so long.


def look_ahead(
    twin_state: TwinState,
    seed: int,
    plant: Plant | None = None,
    scatter: bool = False,
    step_s: float = 1.0,
) -> Simulation:
    """Fork the live state. All totals start at zero, and the tracker is left as it is.

    The run has the line's load, wear and drift, its bunkers, its stops, and the feed's lasting mix
    and usual rate. With ``scatter``, what is only estimated is drawn from the estimator's belief.
    ``plant`` is an edited plant: if it has another feed rate or mix, that is what is offered.
    """
    plant, state = plant or twin_state.plant, _state(twin_state, seed, scatter)
    if twin_state.ts is None:
        return Simulation(plant, seed, step_s=step_s)
    saved = {
        "line": _line(twin_state, state),
        "supply": _supply(twin_state, plant, state, seed, scatter),
    }
    run = Simulation(plant, seed, twin_state.ts, step_s, saved)
    _stop_the_stopped(run, twin_state)
    _fill_bunkers(run, twin_state)
    return run


def _state(twin_state: TwinState, seed: int, scatter: bool) -> Array:
    states, gaussian = twin_state.estimator.states, twin_state.estimator.gaussian
    state = gaussian.mean.copy()
    state[states.wear] = twin_state.follower.wears()
    if scatter:
        state = random_stream(seed, "estimator", "belief", 0).multivariate_normal(
            state, gaussian.covariance, method="eigh", check_valid="ignore"
        )
    state[states.truck] = state[states.truckload_offset] = 0.0  # The run draws its own truckloads.
    return state


def _line(twin_state: TwinState, state: Array) -> Snapshot:
    states, line = twin_state.estimator.states, twin_state.follower.line.snapshot()
    load, network = line["load"], states.network
    for total in ("totals", "fed", "through", "sent", "state_s", "age_s", "halt"):
        load[total][:] = 0
    load["waiting"][len(network.units) :] = load["waiting_kg"][len(network.units) :] = 0
    load["log_odds"] += network.drift_table(states.drifts(state)) - twin_state.estimator.drifts()
    load["wear"][network.wearing] = np.clip(state[states.wear], 0, 0.98)
    load["split_for_kg"][:] = -1
    return line


def _supply(
    twin_state: TwinState, plant: Plant, state: Array, seed: int, scatter: bool
) -> Snapshot:
    estimator, feed, supply = twin_state.estimator, twin_state.plant.feed, Snapshot()
    if plant.feed.rate_tph == feed.rate_tph:
        supply["rate_tph"] = twin_state.follower.usual_kg_s * 3.6
        if scatter:
            trucks = feed.truckloads or Truckloads()
            sd = trucks.rate_cv * math.sqrt(min(trucks.minutes / _USUAL_OVER_MIN, 1.0))
            bias = state[estimator.gaussian.index[f"scale/{FEED}"]] - estimator.feed_bias()
            supply["rate_tph"] *= float(random_stream(seed, FEED, "usual", 0).lognormal(-bias, sd))
    if plant.feed.composition == feed.composition:
        shares = by_material(twin_state.plant, estimator.states.shares(state))
        supply["composition"] = {m: shares[m] for m in plant.materials if m in shares}
    return supply


def _stop_the_stopped(run: Simulation, twin_state: TwinState) -> None:
    plant = run.plant
    crew = plant.crew or Crew(size=1000)
    for place, (source, stop) in enumerate(twin_state.follower.downtime.stops.items()):
        name = plant.feed.to if source == FEED else source
        if spec := plant.units.get(name) or plant.balers.get(name):
            cause = "failure" if source == FEED else _CAUSES[stop["state"]]
            law: Failure | None
            if source == FEED:
                law = _UNKNOWN_STOP
            elif cause == "cleaning":
                law = Failure(mtbf_min=1.0, mttr_min=crew.cleaning_min, distribution="fixed")
            else:
                law = getattr(spec, cause, None) or getattr(spec, "clog", None) or spec.failure
            lasted_s = run.ts - stop["since"] if place < crew.size else 0.0
            left_s = _remainder_s(
                law or _UNKNOWN_STOP, lasted_s, random_stream(run.seed, name, "rest", 0)
            )
            run.stop(name, left_s, cause, crew=source != FEED)
            run.maintenance.health[name].counts[cause] = 0


def _remainder_s(law: Failure, lasted_s: float, rng: np.random.Generator) -> float:
    """Of a stop that has lasted so long. One that has outlasted its law may go on as long again."""
    for _ in range(_DRAWS):
        if (length_s := law.draw_length_s(rng)) > lasted_s:
            return length_s - lasted_s
    return float(rng.exponential(lasted_s / 2))


def _fill_bunkers(run: Simulation, twin_state: TwinState) -> None:
    plant, baling = run.plant, run.baling
    for name, spec in plant.products.items():
        if spec.bale_kg and name in twin_state.plant.products:
            mass_kg = min(twin_state.bunker_kg(name, run.ts), spec.bunker_kg or math.inf)
            mass_kg = mass_kg if spec.baler else mass_kg % spec.bale_kg
            for oldest_kg in np.arange(mass_kg, 0, -spec.bale_kg).tolist():
                load_kg = min(oldest_kg, spec.bale_kg)
                masses_kg = plant.grid.vector(_load(twin_state, name, oldest_kg, load_kg))
                run.line.put(name, plant.grid.stream(masses_kg))
                baling.attend()
        # What was there before is no part of the run's totals.
        loose, bunker = run.line.waiting(name), baling.bunkers[name]
        bunker.cut_kg = by_material(plant, mass_of(loose), -1.0)
        bunker.cut_water_kg = -float(loose[-1].sum())
    for name, press in baling.presses.items():  # Each goes on with the bunker that it is emptying.
        latest = {
            product: bunker.bales[-1]["ts"]
            for product, bunker in twin_state.bunkers.bunkers.items()
            if bunker.bales and product in plant.products and plant.products[product].baler == name
        }
        press.product = max(latest, key=latest.__getitem__, default=None)
    run.run(0)


def _load(
    twin_state: TwinState, product: str, oldest_kg: float, mass_kg: float
) -> dict[str, float]:
    """By material: so much of a bunker, beginning ``oldest_kg`` back from its newest."""
    ledger, states = twin_state.ledger, twin_state.estimator.states
    from_kg = ledger.reached(product) - oldest_kg
    rows_kg = ledger.rows_of(product, from_kg, from_kg + mass_kg)
    if rows_kg.sum() > 0:
        mix = ledger.mix(product, rows_kg)[0]
    else:
        mix = states.respond(twin_state.estimator.gaussian.mean).flow[states.network.nodes[product]]
    # A milligram more, so that rounding never leaves a whole load short of a bale.
    return by_material(twin_state.plant, mix / mix.sum(), mass_kg + 1e-6)
