"""The rest of the shift, from a small ensemble of runs that start at the live state."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from twin.accounts.kpis import by_material
from twin.core.results import RunResults
from twin.core.status import Forecast, ProductForecast
from twin.engine.simulation import Simulation
from twin.model.spec import Array
from twin.tracking.bunkers import FULL
from twin.tracking.lookahead import look_ahead
from twin.tracking.status import CURRENT_MINUTES
from twin.tracking.twin_state import TwinState

RUNS = 19
"""One more run falls outside the range of 19 runs with a chance of 2 / 20 = 10 %."""

_PIECE_S = 120.0
_STEP_S = 10.0
_NORMAL = ndtri((np.arange(100) + 0.5) / 100)


def forecast(
    state: TwinState, rest: Callable[[], None] = lambda: None, loads: Array | float = 1.0
) -> Forecast:
    """What is still to come in this shift. The same state gives the same forecast.

    See docs/alarms.md for the keys. ``rest`` is called often, and may sleep or raise.
    ``loads`` is by material: a factor on its share, for the loads that wait on the floor.
    """
    plant, flows = state.plant, state.estimator.flows()
    ts = plant.calendar.first_start(plant.zone) if state.ts is None else state.ts
    until = plant.calendar.shift_at(plant.zone, ts).end
    # The seeds hold for a shift, so that two forecasts do not differ by chance alone.
    seeds = range(int(abs(until)), int(abs(until)) + RUNS)
    runs = (look_ahead(state, seed, True, _STEP_S, loads) for seed in seeds)
    outcomes = [_outcome(run, until, rest) for run in runs]
    products: dict[str, ProductForecast] = {}
    for name in plant.products:
        made = [results["products"][name] for results, _ in outcomes]
        fills_s = sorted(full_in_s.get(name, math.inf) for _, full_in_s in outcomes)
        products[name] = {
            "mass_t": _range([max(each["mass_t"], 0.0) for each in made]),
            "bales": _range([each["bales"] for each in made]),
            "full_in_s": fills_s[RUNS // 2] if fills_s[RUNS // 2] < math.inf else None,
            "full_chance": float(np.isfinite(fills_s).mean()),
            "room_s": _room_s(state, name, ts, float(flows[name].sum())),
            "miss_grade_chance": _miss_grade_chance(state, name),
        }
    feed_t = _range([results["feed_t"] for results, _ in outcomes])
    return {"ts": ts, "until": until, "runs": RUNS, "feed_t": feed_t, "products": products}


def _outcome(
    run: Simulation, until: float, rest: Callable[[], None]
) -> tuple[RunResults, dict[str, float]]:
    """A run's results, and after how many seconds each bunker was first full."""
    start, full_in_s = run.ts, {}
    bunkers = [name for name, spec in run.plant.products.items() if spec.baler and spec.bunker_kg]
    for ts in [*np.arange(start, until, _PIECE_S).tolist(), until]:
        run.run_until(ts)
        for name in bunkers:
            if name not in full_in_s and (run.baling.level(name) or 0) >= FULL:
                full_in_s[name] = ts - start
        rest()
    return run.results(), full_in_s


def _range(values: list[float]) -> list[float]:
    return [min(values), sorted(values)[len(values) // 2], max(values)]


def _room_s(state: TwinState, product: str, ts: float, share: float) -> float | None:
    """How long the bunker lasts with its share of the usual feed, if nothing is taken out."""
    size_kg = state.plant.products[product].bunker_kg
    kg_s = share * state.follower.infeeds.usual_kg_s
    if not size_kg or kg_s < 1e-9:
        return None
    return max(size_kg - state.bunker_kg(product, ts), 0.0) / kg_s


def _miss_grade_chance(state: TwinState, product: str) -> float | None:
    """The chance that the forming bale is off grade, if the rest is like the last minutes."""
    plant, ledger, spec = state.plant, state.ledger, state.plant.products[product]
    rows_kg = ledger.mass_kg[:, ledger.products.index(product)].sum(axis=1)
    rows_kg[:-CURRENT_MINUTES] = 0
    if not (spec.grades and spec.bale_kg and rows_kg.sum() > 0):
        return None
    shares, moisture, spread = ledger.mix(product, rows_kg)
    forming = state.bunkers.forming(product)
    formed_kg = plant.grid.vector(forming["materials_kg"] if forming else {})
    bale_kg = formed_kg + shares * (spec.bale_kg - formed_kg.sum())
    is_impurity = 1 - plant.grid.among(spec.good)
    possible_kg = bale_kg * np.exp(np.outer(_NORMAL * spread, is_impurity))
    grades = [spec.grade(by_material(plant, kg), moisture * kg.sum()) for kg in possible_kg]
    return float(np.mean([grade is None for grade in grades]))
