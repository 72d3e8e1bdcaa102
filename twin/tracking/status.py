"""The present state of a followed line. See docs/series.md for its keys."""

import numpy as np

from twin.accounts.kpis import by_material, quality_estimate
from twin.core.readings import STATES
from twin.core.status import LineActivity, LineStatus, LiveState, ProductStatus, UnitStatus
from twin.model.units.gate import Gate
from twin.tracking.twin_state import TwinState

CURRENT_MINUTES = 15
"""Current purity and recovery are those of the last so many minutes of production."""

_INFORMED_FOR_S = 24 * 3600.0


def live_state(state: TwinState, ts: float, details: bool = True) -> LiveState:
    """Its ``alarms`` are still empty. They need no ``details``: forming bales, and the
    units' levels, wear and drift."""
    findings, informed_ts = state.estimator.findings(), state.estimator.informed_ts
    sensors = state.signals.health(ts)
    for finding in findings:
        sensor = sensors.get(f"{finding['source']}/rate_tph")
        if finding["kind"] == "scale" and sensor and sensor["state"] == "ok":
            sensor["state"] = "suspect"
    return {
        "ts": ts,
        "basis": "estimated" if informed_ts and ts < informed_ts + _INFORMED_FOR_S else "model",
        "line": _line(state, ts),
        "products": _products(state, ts, details),
        "units": _units(state, ts, details),
        "sensors": sensors,
        "findings": findings,
        "alarms": [],
    }


def _line(state: TwinState, ts: float) -> LineStatus:
    follower, infeeds, plant = state.follower, state.follower.infeeds, state.plant
    doing: LineActivity = "stopped" if state.downtime.works else "planned"
    if infeeds.is_feeding(ts):
        doing = "running"
    elif not infeeds.is_known(ts):
        doing = "silent"
    rates_kg_s = infeeds.kg_s(ts)
    rows = zip(infeeds.accounts.items(), rates_kg_s, infeeds.mixes, strict=True)
    analysed = (state.signals.value(name, "composition", ts) is not None for name in plant.infeeds)
    return {
        "state": doing,
        "culprit": state.downtime.culprit(ts, follower.full_for) if doing == "stopped" else None,
        "is_overtime": follower.overtime.is_on,
        "feed_tph": sum(rates_kg_s) * 3.6,
        "feed_is_measured": not state.estimator.feed_bias(),
        "usual_feed_tph": infeeds.usual_kg_s * 3.6,
        "composition": by_material(plant, infeeds.shares),
        "composition_is_measured": all(analysed),
        "infeeds": {
            name: {
                "feed_tph": kg_s * 3.6 if own.meter.is_known(ts) else None,
                "load_tph": state.rates_tph.get(name, 0.0),
                "composition": by_material(plant, mix),
            }
            for (name, own), kg_s, mix in rows
        },
    }


def _products(state: TwinState, ts: float, details: bool) -> dict[str, ProductStatus]:
    ledger = state.ledger
    rows = ledger.series.fields(latest := ledger.latest(CURRENT_MINUTES))
    sums = np.array(list(rows.values())).sum(axis=1).T.tolist()
    products: dict[str, ProductStatus] = {}
    each = zip(state.plant.products.items(), sums, latest.mass_kg.sum(axis=0), strict=True)
    for (name, spec), summed, kg in each:
        bunker_kg = state.bunker_kg(name, ts) if spec.bale_kg else None
        level, is_measured = _level(state, name, ts, bunker_kg, spec.bunker_kg)
        products[name] = {
            **quality_estimate(spec, dict(zip(rows, summed, strict=True))),
            "rate_tph": state.rates_tph.get(name, 0.0),
            "materials_kg": by_material(state.plant, kg),
            "bunker_kg": bunker_kg,
            "level": level,
            "level_is_measured": is_measured,
            "forming": state.bunkers.forming(name) if details else None,
        }
    return products


def _units(state: TwinState, ts: float, details: bool) -> dict[str, UnitStatus]:
    plant, line, downtime = state.plant, state.line, state.downtime
    states, units = downtime.states().tolist(), {}
    ports, reported = line.ports_in_use(), state.follower.settings.by_unit()
    for name in [*plant.units, *plant.balers]:
        units[name] = unit = UnitStatus(
            state=STATES[states[line.machines[name]]].value,
            state_is_measured=downtime.is_measured(name),
            stopped_since=downtime.stops[name].start if name in downtime.stops else None,
        )
        if spec := plant.units.get(name):
            unit["load_tph"] = state.rates_tph.get(name, 0.0)
            if details:
                level = _level(state, name, ts, line.waiting_kg(name), spec.buffer_kg)
                unit["level"], unit["level_is_measured"] = level
                unit["wear"] = line.wear(name) if spec.WEAR else None
                unit["drift"] = by_material(plant, line.drift(name)) if spec.sorts else None
            unit["on_standby"], unit["is_bypassed"] = (
                name in downtime.standby,
                name in line.bypassed,
            )
            unit["position"] = spec.ports[ports[name]] if isinstance(spec, Gate) else None
            unit["settings"] = reported.get(name, {})
    return units


def _level(
    state: TwinState, name: str, ts: float, held_kg: float | None, size_kg: float | None
) -> tuple[float | None, bool]:
    """From 0 to 1, and whether it is measured."""
    if (level := state.signals.level(name, ts)) is not None:
        return level, True
    return min(held_kg / size_kg, 1.0) if size_kg and held_kg is not None else None, False
