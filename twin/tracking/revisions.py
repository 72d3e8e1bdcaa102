"""Revise the ledger's past minutes: for an audit, for what was learnt, or for weighed bales."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from twin.estimation.measurements import Revision
from twin.estimation.offsets import AuditedPurity
from twin.model.spec import Array, Flags
from twin.tracking.ledger import Ledger

# All assumed.
_LEAST_MOVED, _MOST_MOVED = 0.02, 0.5  # Of the mass of the rows that share an error in the books.
_SAME_PLAN = 0.15  # In log-odds of purity.
_VOUCHED_S = 600.0  # After a sample.


class Unbooked(NamedTuple):
    """Mass that came to a product between two times, beyond the books."""

    mass_kg: float
    since: float
    until: float


def catch_up(ledger: Ledger, hindsight: Revision, usual_kg: Array) -> None:
    """Give each row what has been learnt since it was made. Products keep their mass."""
    _shift_offsets(ledger, hindsight, usual_kg)
    factors = hindsight.factors / np.exp(ledger.learnt)
    ledger.learnt = np.zeros_like(ledger.learnt)
    ledger.revise(hindsight._replace(factors=factors), ledger.products, _open_rows(ledger, "", 0.0))


def revise(
    ledger: Ledger,
    revision: Revision,
    usual_kg: Array,
    weighed: list[str],
    source: str,
    sample: AuditedPurity | None,
) -> None:
    """Correct all rows for an audit. The ``weighed`` products keep their mass.

    The sample has the model's purity from before this revision.
    """
    is_open = _open_rows(ledger, source, sample.ts if sample else 0.0)
    if sample:
        ledger.offsets.add(source, sample)
    _shift_offsets(ledger, revision, usual_kg)
    if sample:
        ledger.fit_offsets(source)
    ledger.revise(revision, weighed, is_open)


def _open_rows(ledger: Ledger, sampled: str, ts: float) -> Flags:
    """``[row, product]``: after its last audit, or between the two around a new one.

    Audits vouch for the other rows, which keep their purity.
    """
    is_open = np.zeros(ledger.water_kg.shape, bool)
    for number, name in enumerate(ledger.products):
        previous, following, last = ledger.offsets.neighbours(
            name, ts if name == sampled else np.inf
        )
        between = (ledger.ts > previous + _VOUCHED_S) & (ledger.ts < following)
        is_open[:, number] = between | (ledger.ts > last + _VOUCHED_S)
    return is_open


def _shift_offsets(ledger: Ledger, revision: Revision, usual_kg: Array) -> None:
    """An audit's modelled purity moves as that of the rows with its routes and settings."""
    modelled_kg = ledger.modelled_kg() if ledger.planned.any() else None

    @cache
    def shifts(number: int | None = None, planned: float = 0.0) -> Array:
        kg = usual_kg
        if number is not None and modelled_kg is not None:
            weights = np.exp(-np.abs(ledger.planned[:, number] - planned) / _SAME_PLAN)
            kg = np.tensordot(weights, modelled_kg, 1) + 1e-6 * usual_kg
        return ledger.odds(revision.applied(kg)) - ledger.odds(kg)

    def shift(number: int, planned: float) -> float:
        return float(
            (shifts() if modelled_kg is None else shifts(number, round(planned, 1)))[number]
        )

    for number, name in enumerate(ledger.products):
        ledger.offsets.shift(name, partial(shift, number))


def move(ledger: Ledger, unbooked: dict[str, Unbooked]) -> tuple[dict[str, float], float]:
    """Book more of these products, at the cost of the others. Much reaches further back.

    Returns how much could be added, and the time of the first row that changed.
    """
    names = [name for name in ledger.products if name in unbooked]
    numbers = np.isin(ledger.products, names)
    more_kg, since, until = np.array([unbooked[name] for name in names]).T
    made_kg = ledger.mass_kg.sum(axis=2)[:, numbers]
    earlier_kg = made_kg * (ledger.ts[:, None] < until)
    later_kg = earlier_kg.sum(axis=0) - earlier_kg.cumsum(axis=0)
    shares = (ledger.ts[:, None] >= since) | (later_kg < np.abs(more_kg) / _MOST_MOVED)
    shares &= ledger.ts[:, None] < until
    shares &= np.abs(more_kg) > _LEAST_MOVED * (made_kg * shares).sum(axis=0)
    if not shares.any():
        return dict.fromkeys(names, 0.0), np.inf
    rows = len(shares) - int(shares.any(axis=1).argmax())
    mass_kg, made_kg, shares = ledger.mass_kg[-rows:], made_kg[-rows:], shares[-rows:]
    ratios = np.ones((rows, len(ledger.products)))
    ratios[:, numbers] += shares * np.clip(
        more_kg / ((made_kg * shares).sum(axis=0) + 1e-9), -0.8, 4
    )
    # Most likely the feed held more of what these products are made of, and so did the losses.
    in_feed = (ratios[..., None] * mass_kg).sum(axis=1) / (mass_kg.sum(axis=1) + 1e-12)
    shifted_kg, before_kg = mass_kg * in_feed[:, None], ledger.reached_kg[-1, numbers]
    ledger.replace(
        ledger.with_odds(shifted_kg, ledger.odds(mass_kg)),
        names,
        made_kg * ratios[:, numbers],
    )
    moved_kg = (ledger.reached_kg[-1, numbers] - before_kg).tolist()
    return dict(zip(names, moved_kg, strict=True)), float(ledger.ts[-rows])
