"""Bring a pipeline's snapshot of any earlier format up to today's."""

import math
import re
from copy import deepcopy

import numpy as np

from twin.core.bale import lasting_id
from twin.core.errors import InputError
from twin.core.readings import FEED
from twin.core.snapshot import DamagedSnapshotError, Snapshot
from twin.core.stop import cause_of

FORMAT = 2

_FILE_ERROR_SD = 0.3  # Assumed, in log-odds.
_METER_LAG_KWH = 2000.0  # Assumed: what a meter may yet catch up on.


def migrated(snapshot: Snapshot) -> Snapshot:
    try:
        if (version := snapshot["format"]) <= FORMAT:
            if not isinstance(snapshot["plant"], str):
                raise TypeError("'plant'")
            return _from_format_1(deepcopy(snapshot)) if version == 1 else snapshot
    except (LookupError, TypeError, AttributeError, ValueError) as error:
        raise DamagedSnapshotError(f"snapshot: {error} is missing or wrong") from None
    raise InputError(
        f"the snapshot's format {version} is newer than this twin's {FORMAT}; upgrade mrf-twin"
    )


def _from_format_1(snapshot: Snapshot) -> Snapshot:
    """Format 2 holds the same values under typed keys, and also the twin's own faults."""
    intake, state = snapshot["intake"], snapshot["tracker"]
    order = intake["order"] = intake.pop("clock")
    order["waiting"] = [[reading[0], number, reading] for number, reading in order["waiting"]]
    intake["totalisers"] = {"counters": intake["totalisers"]}
    order |= {"late": [], "late_ts": math.inf, "early": {}, "tally": {"counts": {}, "causes": {}}}
    first_ts = float(order["seen"]["stamps"].min(initial=math.inf))
    order["lateness"] = {"first_ts": first_ts, "behind": {}, "leaps": []}
    intake["merger"] = {"ts": order["ts"], "due": [], "ahead": []}
    intake["scales"] = {"scales": {}}
    intake["edits"] = {"entries": [], "counters": {}}
    intake["shared"] = {"latest": {}, "turns": {}}
    intake["latest"] = {f"{reading[1]}/{reading[2]}": reading for reading in intake["latest"]}

    snapshot["tracker"] = {key: state.pop(key) for key in ("alarms", "opened", "totals", "sent_kg")}
    snapshot["tracker"] |= {"state": state, "assimilator": state.pop("learner")}
    snapshot["tracker"]["assimilator"].setdefault("filling_s", 0.0)  # Early folders lack it.
    del state["loose"]  # The line holds it too.
    state["faults"] = {"count": 0, "last": None}
    state["quality"] = {"closed_kg": {}, "sums_kg": {}}
    state["signals"] = {"held": state["signals"]}
    state["motors"], state["presses"] = {"metered": {}, "is_on": {}}, {"presses": {}}
    for account in state["bunkers"].values():
        account["totals"] = {key: account.pop(key) for key in ("count", "in_grade", "revenue")}
        account["totals"]["mass_kg"] = account.pop("sold_kg")
    state["bunkers"] = {"accounts": state["bunkers"]}

    estimator, follower = state["estimator"], state["follower"]
    estimator["gaussian"] = gaussian = estimator.pop("belief")
    gaussian["keys"] = [re.sub("^sway/", "truckload_offset/", key) for key in gaussian["keys"]]
    estimator["states"] = {"sensor_keys": estimator.pop("sensors")}
    follower["phase"] = follower["phase"] or None
    follower["overtime"] = {"fed_s": 0.0, "idle_ts": None, "minutes": []}
    follower["window"]["overtime_s"] = follower["total"]["overtime_s"] = 0.0
    follower["line"] = {"arrays": follower["line"].pop("load"), "names": follower["line"]}
    _with_routes(follower)
    _with_guarded_meter(intake, state["meter"])
    downtime = follower["downtime"]
    downtime["machines"] = list(downtime["total_s"])
    for key in ("total_s", "window_s"):
        downtime[key] = np.array(list(downtime[key].values()))
    downtime["stops"] = {name: _stop(name, stop) for name, stop in downtime["stops"].items()}
    downtime["last"] = downtime["last"] and _stop(downtime["last"]["name"], downtime["last"])
    _with_learning(state, snapshot["tracker"]["assimilator"])
    return snapshot | {"format": 2}


def _with_guarded_meter(intake: Snapshot, meter: Snapshot) -> None:
    """In format 1 the energy meter's counts did not pass the totalisers."""
    key, kwh, former_kwh = f"{FEED}/energy_kwh", meter["last_kwh"], meter.pop("before_drop_kwh")
    if kwh is not None and key in intake["latest"]:
        counter = {"ts": intake["latest"][key][0], "mark_t": kwh, "total_t": kwh}
        counter |= {"room_t": _METER_LAG_KWH, "last_rise_t": 0.0, "former_mark_t": former_kwh}
        intake["totalisers"]["counters"][key] = counter


def _with_routes(follower: Snapshot) -> None:
    """Format 1 had one infeed, and no settings but the plant file's."""
    fed_kg = follower["window"]["feed_kg"]
    account = {key: follower.pop(key) for key in ("usual_kg_s", "pending_kg")}
    account |= {"meter": follower.pop("infeed"), "window_kg": fed_kg, "last_kg": 0.0}
    follower["infeeds"] = {"accounts": {FEED: account}, "is_stuck": follower.pop("feed_is_stuck")}
    follower["settings"] = {"values": {}, "waiting": {}, "tagged": [], "told": {}}
    follower["settings"] |= {"applied_ts": 0.0, "written_ts": 0.0}
    follower["contradiction"] = {"suspects": {}, "found_ts": 0.0}
    follower["staffing"], follower["downtime"]["bypassed"] = {"paid_s": 0.0, "picker_s": {}}, []


def _with_learning(state: Snapshot, assimilator: Snapshot) -> None:
    """What format 1 did not learn starts empty. Its drifts were too sure, and become less so."""
    estimator, ledger, nothing = state["estimator"], state["ledger"], np.zeros(0)
    gaussian, states = estimator["gaussian"], estimator["states"]
    is_drift = [key.startswith("drift/") for key in gaussian["keys"]]
    gaussian["covariance"] = gaussian["covariance"] + np.diag(is_drift) * _FILE_ERROR_SD**2
    states["sensor_keys"] = [key for key in states["sensor_keys"] if key[0] != "analyser"]
    states |= {"bases": {}, "feeds_kg_s": nothing, "rough_sums": [0.0, 0.0]}
    estimator |= {"scatter": {"sums": {}}, "about": nothing, "learnt": nothing}
    estimator["routing"] = {"changes": [], "planned_shift": nothing}
    estimator["slopes"] = {"set_rate": {"level": nothing, "sums": nothing}, "rates": nothing}
    estimator["slopes"] |= {"settings": [], "in_file": {}}
    estimator["reliability"] = {"records": {}}
    estimator["jumps"] |= {
        "faults": [],
        "direct": nothing,
        "quiet": nothing,
        "is_suspicious": False,
    }
    for found in estimator["found"].values():
        found["selected"] = None
    estimator["diagnoser"] = {key: estimator.pop(key) for key in ("jumps", "found", "rivals")}
    estimator["diagnoser"]["balances"] = {"products": [], "history": nothing, "sizes": {}}

    del assimilator["tallied"], assimilator["last"]
    spreads = np.multiply.outer([1.0, 0.0, 0.0], assimilator.pop("spreads"))
    ledger["spreads"] = {"filter": spreads, "swings": 0 * spreads[0, :, 0]}
    ledger["offset"], ledger["learnt"] = 0 * ledger["water_kg"], 0 * ledger["mass_kg"]
    ledger["planned"], ledger["planned_shift"] = 0 * ledger["water_kg"], nothing
    ledger["wanted"] = []
    ledger["offsets"], state["doubted"] = {"records": {}}, []
    state["audit_keys"], state["decisions"] = [], {"latest": []}
    state["deliveries"] = {"sums": [0.0, 0.0, 0.0], "gap_s": 0.0}
    for product, account in state["bunkers"]["accounts"].items():
        del account["mark"]
        account |= {"run": [], "weighed_ts": 0.0, "is_numbered": False}
        account |= {"runs": 0, "misses_from_run": 0, "longest_run": 1}
        account |= {"checked_ts": 0.0, "unsettled_ts": None}
        account |= {"counted_kg": 0.0, "is_counted": False, "former_specs": []}
        for bale in account["bales"]:
            bale |= {
                "purity": None,
                "filled": None,
                "moisture": 0.0,
                "audit": None,
                "number": None,
                "counted": False,
                "lasting_id": lasting_id(product, bale["ts"]) if bale["weighed"] else "",
                "audited_kg": {},
            }


def _stop(machine: str, old: Snapshot) -> Snapshot:
    times = {"start": old["since"], "end": old.get("end", old["since"]), "is_over": "end" in old}
    cause = cause_of(machine, old["state"])
    new = {"reason": "", "is_bypassed": False}
    return {"machine": machine, "cause": cause, "lost_kg": old["lost_kg"]} | new | times
