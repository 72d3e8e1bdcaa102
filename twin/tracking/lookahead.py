"""A run that starts where the followed line now stands."""

import math
from collections.abc import Iterator

import numpy as np

from twin.accounts.kpis import by_material
from twin.core.randomness import excess_s, random_stream
from twin.core.stop import Stop
from twin.engine.simulation import Simulation
from twin.estimation.estimator import Estimator
from twin.estimation.reliability import StopLaws, with_stop_laws
from twin.model.plant import Crew, Truckloads
from twin.model.spec import Array
from twin.model.stops import Failure
from twin.tracking.twin_state import TwinState

_UNKNOWN_STOP = Failure(mtbf_min=1.0, mttr_min=5.0, distribution="lognormal", cv=1.5)  # Assumed.
_USUAL_OVER_MIN = 120.0  # The usual feed rate scatters like a mean over so long.


def look_ahead(
    state: TwinState,
    seed: int,
    scatter: bool = False,
    step_s: float = 1.0,
    loads: Array | float = 1.0,
) -> Simulation:
    """Fork the live state, which is left as it is. All totals start at zero.

    The run has the line's load, wear and drift, its bunkers, its stops and their learnt laws, and
    the feed's lasting mix and usual rate. With ``scatter``, what is only estimated is drawn.
    ``loads`` are factors on that mix.
    """
    plant, estimator = state.plant, state.estimator
    if state.ts is None:
        return Simulation(plant, seed, step_s=step_s)
    learnt = with_stop_laws(plant, plant, stop_laws(state.estimator, seed if scatter else None))
    reported = dict(state.follower.settings.values)
    run = Simulation(learnt, seed, state.ts, step_s, state.line, reported)
    # A stream's names fix its numbers, so to rename this one would change every forecast.
    rng = random_stream(seed, "estimator", "belief", 0) if scatter else None
    best, drawn = estimator.estimate(), estimator.sample(state.line.wears(), rng)
    for unit, drift in drawn.drifts.items():
        run.line.set_drift(unit, run.line.drift(unit) + drift - best.drifts[unit])
    for unit, wear in drawn.wears.items():
        run.line.set_wear(unit, wear)

    for (name, own), mix in zip(state.follower.infeeds.accounts.items(), drawn.mixes, strict=True):
        rate_tph = own.usual_kg_s * 3.6
        if scatter:
            trucks = plant.infeeds[name].truckloads or Truckloads()
            sd = trucks.rate_cv * math.sqrt(min(trucks.minutes / _USUAL_OVER_MIN, 1.0))
            bias = drawn.feed_bias - best.feed_bias
            rate_tph *= float(random_stream(seed, name, "usual", 0).lognormal(-bias, sd))
        run.supply.adjust(name, rate_tph=rate_tph, composition=by_material(plant, mix * loads))

    for unit in state.downtime.bypassed:  # Nothing says when they will run again.
        run.bypass(unit)
    stops = (stop for stop in state.downtime.stops.values() if not stop.is_bypassed)
    for place, stop in enumerate(stops):
        _continue_stop(run, stop, place)
    run.maintenance.reset_counts()
    for name in plant.products:
        run.baling.fill(name, _bunker_loads_kg(state, name, run.ts))
    for baler in plant.balers:
        run.baling.continue_with(baler, state.bunkers.last_baled(baler))
    run.run(0)
    return run


def stop_laws(estimator: Estimator, seed: int | None) -> StopLaws:
    """The learnt laws of stops: a draw for one run, or without a seed the best estimates."""
    rng = None if seed is None else random_stream(seed, "estimator", "stop laws", 0)
    return estimator.reliability.laws(rng)


def _continue_stop(run: Simulation, stop: Stop, place_in_queue: int) -> None:
    """Draw the rest of a stop. One that has outlasted its law gets half as long again (mean)."""
    plant, crew = run.plant, run.plant.crew or Crew(size=1000)
    entries = dict.fromkeys(feed.to for feed in plant.infeeds.values())
    name, *others = entries if stop.cause == "hold" else [stop.machine]
    laws = (plant.stop_law(stop.machine, each) for each in (stop.cause, "clog", "failure"))
    law = next(filter(None, laws), _UNKNOWN_STOP)
    if stop.cause == "cleaning":
        law = Failure(mtbf_min=1.0, mttr_min=crew.cleaning_min, distribution="fixed")
    lasted_s = run.ts - stop.start if place_in_queue < crew.size else 0.0
    rng = random_stream(run.seed, name, "rest", 0)
    left_s = excess_s(law.draw_length_s, lasted_s, rng) or float(rng.exponential(lasted_s / 2))
    cause = "failure" if stop.cause == "hold" else stop.cause
    for machine in (name, *others):
        run.stop(machine, left_s, cause, stop.cause != "hold")


def _bunker_loads_kg(state: TwinState, product: str, ts: float) -> Iterator[Array]:
    """By material: each bale's worth of a bunker, oldest first."""
    spec, ledger = state.plant.products[product], state.ledger
    if not spec.bale_kg:
        return
    mass_kg = min(state.bunker_kg(product, ts), spec.bunker_kg or math.inf)
    for back_kg in np.arange(mass_kg if spec.baler else mass_kg % spec.bale_kg, 0, -spec.bale_kg):
        load_kg, from_kg = min(back_kg, spec.bale_kg), ledger.reached(product) - back_kg
        rows_kg = ledger.rows_of(product, from_kg, from_kg + load_kg)
        mix = ledger.mix(product, rows_kg)[0] if rows_kg.any() else state.estimator.flows()[product]
        # A milligram more, so that rounding never leaves a whole load short of a bale.
        yield mix / mix.sum() * (load_kg + 1e-6)
