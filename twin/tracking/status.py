"""The present state of a followed line, as JSON. See docs/series.md for its keys."""

from typing import Any

from twin.accounts.kpis import by_material
from twin.core.readings import FEED
from twin.engine.arrays import STATES
from twin.tracking.twin_state import TwinState

CURRENT_MINUTES = 15
"""Current purity and recovery are those of the last so many minutes of production."""

_INFORMED_FOR_S = 24 * 3600.0


def present(twin_state: TwinState, ts: float) -> dict[str, Any]:
    """``outline``, with the details that no alarm needs."""
    now, line = outline(twin_state, ts), twin_state.follower.line
    for name, product in now["products"].items():
        product["forming"] = twin_state.bunkers.forming(name)
    for name, unit in twin_state.plant.units.items():
        drift = by_material(twin_state.plant, line.drift(name)) if len(unit.ports) > 1 else None
        now["units"][name]["drift"] = drift
    return now


def outline(twin_state: TwinState, ts: float) -> dict[str, Any]:
    findings, informed_ts = twin_state.estimator.findings(), twin_state.estimator.informed_ts
    sensors = twin_state.signals.health(ts)
    for finding in findings:
        sensor = sensors.get(f"{finding['source']}/rate_tph")
        if finding["kind"] == "scale" and sensor and sensor["state"] == "ok":
            sensor["state"] = "suspect"
    return {
        "ts": ts,
        "basis": "estimated" if informed_ts and ts < informed_ts + _INFORMED_FOR_S else "model",
        "line": _line(twin_state, ts),
        "products": _products(twin_state, ts),
        "units": _units(twin_state, ts),
        "sensors": sensors,
        "findings": findings,
    }


def _line(twin_state: TwinState, ts: float) -> dict[str, Any]:
    follower = twin_state.follower
    if follower.is_feeding(ts):
        state = "running"
    elif not follower.infeed.is_known(ts):
        state = "silent"
    else:
        state = "stopped" if follower.downtime.works else "planned"
    return {
        "state": state,
        "culprit": follower.downtime.culprit(ts, follower.full_for) if state == "stopped" else None,
        "feed_tph": follower.feed_kg_s(ts) * 3.6,
        "feed_is_measured": not twin_state.estimator.feed_bias(),
        "usual_feed_tph": follower.usual_kg_s * 3.6,
        "composition": by_material(twin_state.plant, follower.shares),
        "composition_is_measured": twin_state.signals.value(FEED, "composition", ts) is not None,
    }


def _products(twin_state: TwinState, ts: float) -> dict[str, Any]:
    ledger, recent = twin_state.ledger, slice(-CURRENT_MINUTES, None)
    rows = ledger.sums(ledger.mass_kg[recent], ledger.water_kg[recent], ledger.spread[recent])
    sums = {field: column.sum(axis=0).tolist() for field, column in rows.items()}
    products = {}
    for number, (name, spec) in enumerate(twin_state.plant.products.items()):
        product: dict[str, Any] = {}
        for quality, part, whole in (
            ("purity", "good", sums["mass_kg"][number]),
            ("recovery", "target", sums["target_everywhere_kg"][number]),
        ):
            for end in ("", "_low", "_high"):
                part_kg = sums[f"{part}{end}_kg"][number]
                product[quality + end] = part_kg / whole if spec.targets and whole > 0 else None
        bunker_kg = twin_state.bunker_kg(name, ts) if spec.bale_kg else None
        products[name] = product | {
            "rate_tph": twin_state.rates_tph.get(name, 0.0),
            "materials_kg": by_material(
                twin_state.plant, ledger.mass_kg[recent, number].sum(axis=0)
            ),
            "bunker_kg": bunker_kg,
            **_level(twin_state, name, ts, bunker_kg, spec.bunker_kg),
        }
    return products


def _units(twin_state: TwinState, ts: float) -> dict[str, Any]:
    plant, line, downtime = twin_state.plant, twin_state.follower.line, twin_state.follower.downtime
    states, units = downtime.states(), {}
    for name in [*plant.units, *plant.balers]:
        unit: dict[str, Any] = {
            "state": STATES[states[line.machines[name]]].value,
            "state_is_measured": downtime.is_measured(name),
            "stopped_since": downtime.stops.get(name, {}).get("since"),
        }
        if spec := plant.units.get(name):
            held_kg = float(line.load.waiting_kg[line.nodes[name]])
            unit |= {
                "load_tph": twin_state.rates_tph.get(name, 0.0),
                **_level(twin_state, name, ts, held_kg, spec.buffer_kg),
                "wear": line.wear(name) if spec.WEAR else None,
            }
        units[name] = unit
    return units


def _level(
    twin_state: TwinState, name: str, ts: float, held_kg: float | None, size_kg: float | None
) -> dict[str, Any]:
    if (level_pct := twin_state.signals.value(name, "level_pct", ts)) is not None:
        return {"level": level_pct / 100, "level_is_measured": True}
    level = min(held_kg / size_kg, 1.0) if size_kg and held_kg is not None else None
    return {"level": level, "level_is_measured": False}
