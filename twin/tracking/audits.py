"""Set an audit against the material that it sampled: predict it first, and then learn from it."""

import json
import math
from typing import NamedTuple

import numpy as np

from twin.accounts.kpis import by_material
from twin.core.readings import FEED, Reading
from twin.core.series import Point, material_fields
from twin.estimation.classes import audited, by_materials
from twin.estimation.measurements import AUDIT_NOISE, Measurement, item_kg
from twin.estimation.odds import interval, log_odds, sampling_variance, with_purity_odds
from twin.estimation.offsets import AuditedPurity
from twin.model.spec import Array, Flags
from twin.tracking.bunkers import Stretch
from twin.tracking.revisions import catch_up, revise
from twin.tracking.twin_state import TwinState

_KEPT_KEYS = 1000

# All assumed.
_OLD_SD = 0.7  # In log-odds: how far the plant may have moved since a time that is forgotten.
_USUAL_SD = 2.5  # The sorters' condition takes no more of a surprise. The rest is of that hour.
_OWN_COUNTS = 0.8, 0.5  # Their share in its sampling error: in a product's first audit, and later.
_FOREIGN = 0.6  # The share of a sample that must be unlike its product, for it to be doubted.


class _Expected(NamedTuple):
    """What the twin held of the material of a sample."""

    ts: float
    span_s: float
    shares: Array
    spread: float
    offset: float
    """The part of its purity's log-odds that came from other audits, and not from the model."""
    planned: float
    """The part that the routes and the settings of its time should give."""
    is_in_ledger: bool


def take_audit(state: TwinState, entry: Reading, sorted_kg: dict[str, float]) -> Point:
    """Of a product or of the feed, and of any age. Returns its point of the ``audit`` series."""
    plant, source, sample_kg = state.plant, entry.source, sum(sorted_kg.values())
    spec = plant.products.get(source)
    good = plant.grid.among(spec.good if spec and spec.targets else ()) > 0
    bale = state.bunkers.find(source, entry.ref) if spec and entry.ref else None
    with state.estimating():
        catch_up(state.ledger, state.estimator.hindsight(), _usual_kg(state))
    is_of_load = bool(entry.ref) and source in plant.infeeds
    sampled = _sampled(state, source, entry.ts, sample_kg, bale, good, is_of_load)
    classes, shares = audited(plant, sorted_kg, good)
    found = by_materials(classes, shares, sampled.shares)
    found_kg = by_material(plant, found * sample_kg)
    fields = material_fields(found_kg) | {"sample_kg": sample_kg}

    learnt, modelled, sample = found, sampled.shares, None
    if good.any():
        purity, expected = float(found[good].sum()), float(sampled.shares[good].sum())
        noise = sampling_variance(sampled.shares, good.astype(float), item_kg(plant), sample_kg)
        spread = math.sqrt(sampled.spread**2 + noise + state.ledger.offsets.grab_variance(source))
        low, high = map(float, interval(expected, spread))
        fields |= {"purity": purity, "expected_purity": expected}
        fields |= {"expected_low": low, "expected_high": high}
        model_odds = float(log_odds(expected)) - sampled.offset
        gap = float(log_odds(purity)) - model_odds
        modelled = _with_purity(sampled.shares, good, model_odds)
        most = _USUAL_SD * spread if state.ledger.offsets.count(source) else math.inf
        learnt = _with_purity(found, good, model_odds + min(max(gap, -most), most))
        # By its own counts alone, a sample that is poor by chance would seem the most precise.
        own = _OWN_COUNTS[state.ledger.offsets.count(source) > 0]
        likely = own * found + (1 - own) * sampled.shares
        noise = sampling_variance(likely, good.astype(float), item_kg(plant), sample_kg)
        noise += _OLD_SD**2 * (not sampled.is_in_ledger)
        sample = AuditedPurity(
            sampled.ts, sampled.span_s, model_odds + gap, model_odds, noise, sampled.planned
        )

    # One sample may have been entered for the wrong product. A second like it is believed.
    is_doubted = _is_foreign(state, source, found) and source not in state.doubted
    state.doubted = [name for name in state.doubted if name != source] + [source] * is_doubted
    if bale:
        state.bunkers.audit(source, bale, entry.ts, found_kg)
        fields["bale_revised"] = float(sampled.is_in_ledger)
    if is_doubted:
        fields["doubted"] = 1.0
    else:
        noise = AUDIT_NOISE if sampled.is_in_ledger else _OLD_SD
        seen = Measurement("audit", source, classes @ learnt, modelled, noise, sample_kg, classes)
        _learn(state, seen, sample, sampled.ts)
    state.bunkers.revise()
    if source in plant.infeeds:
        fields |= {"classes": json.dumps(sorted_kg)} | ({"load": entry.ref} if entry.ref else {})
    elif entry.ref:
        fields |= {"bale": bale.id if bale else entry.ref, "bale_found": float(bool(bale))}
    return Point("audit", source, _free_ts(state, source, entry.ts), fields)


def _free_ts(state: TwinState, source: str, ts: float) -> float:
    """The time is the series' key, so a further audit of one time moves on by a millisecond."""
    while (key := (source, round(1000 * ts))) in state.audit_keys:
        ts = (key[1] + 1) / 1000
    state.audit_keys = [*state.audit_keys, key][-_KEPT_KEYS:]
    return ts


def _learn(
    state: TwinState, seen: Measurement, sample: AuditedPurity | None, made_ts: float
) -> None:
    estimator, ledger = state.estimator, state.ledger
    with state.estimating():
        usual_kg = _usual_kg(state)
        revision = estimator.audit(state.ts or 0.0, state.line.wears(), seen, made_ts)
        state.follower.apply(estimator.estimate())
        ledger.renew_spreads(estimator.spreads())
        revise(ledger, revision, usual_kg, estimator.weighed(), seen.source, sample)


def _usual_kg(state: TwinState) -> Array:
    """``[product, material]``: the model's last two hours."""
    flows, ledger = state.estimator.flows(), state.ledger
    return ledger.modelled_kg()[-120:].sum(axis=0) + [
        1e-6 * flows[name] for name in ledger.products
    ]


def _sampled(
    state: TwinState,
    source: str,
    ts: float,
    sample_kg: float,
    bale: Stretch | None,
    good: Flags,
    is_of_load: bool,
) -> _Expected:
    """From the ledger if it still holds that time, or else from the bale of that time."""
    ledger, usual = state.ledger, state.estimator.flows()[source]
    usual, is_recent = usual / usual.sum(), bool(len(ledger.ts)) and ts > ledger.ts[0] - 3600
    if is_of_load or (source in state.plant.infeeds and state.plant.feeds):
        # The ledger knows no load and cannot tell the infeeds apart, so the lasting mix stands in.
        return _Expected(ts, 0.0, usual, 0.0, 0.0, 0.0, True)
    if source == FEED:
        fed_kg = ledger.mass_kg[np.argsort(np.abs(ledger.ts + 30 - ts))[:10]].sum(axis=(0, 1))
        shares = fed_kg / fed_kg.sum() if is_recent else usual
        return _Expected(ts, 0.0, shares, 0.0, 0.0, 0.0, is_recent or not len(ledger.ts))

    rows_kg = (
        state.bunkers.rows_of(source, bale) if bale else ledger.rows_near(source, ts, sample_kg)
    )
    if bale:
        ts = sum(bale.filled) / 2 if bale.filled else bale.ts
        is_recent = bool(len(ledger.ts)) and ts >= ledger.ts[0]
        rows_kg = rows_kg if rows_kg.any() else ledger.rows_near(source, ts)
    if is_recent and rows_kg.sum() > 0:
        shares, _, spread = ledger.mix(source, rows_kg)
        weights = rows_kg / rows_kg.sum()
        middle, span_s = float(weights @ ledger.ts) + 30, 60 / float(weights @ weights)
        return _Expected(middle, span_s, shares, spread, *ledger.offset_of(source, rows_kg), True)

    spread, offset, planned = ledger.unseen(source, ts)
    odds = float(log_odds(usual[good].sum()))
    if (bale := bale or state.bunkers.filled_at(source, ts)) and bale.purity is not None:
        offset = float(log_odds(bale.purity)) - odds
    is_ahead = not len(ledger.ts) or ts > ledger.ts[0]  # Nothing of it has been made yet.
    return _Expected(
        ts, 600.0, _with_purity(usual, good, odds + offset), spread, offset, planned, is_ahead
    )


def _with_purity(shares: Array, good: Flags, odds: float) -> Array:
    return with_purity_odds(shares[None], good.astype(float), odds)[0]


def _is_foreign(state: TwinState, source: str, found: Array) -> bool:
    """Whether a sample is far from its own product, and more like another."""
    flows = state.estimator.flows()
    mixes = {name: flows[name] / flows[name].sum() for name in (source, *state.plant.products)}
    unlike = {name: np.abs(mix - found).sum() / 2 for name, mix in mixes.items()}
    return bool(unlike[source] > max(_FOREIGN, min(unlike.values())))
