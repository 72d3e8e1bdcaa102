"""Suppliers and the floor, on made-up queues whose truth is known."""

import numpy as np
import pytest

from twin.estimation.blending import Queue, trace
from twin.estimation.floor_stock import FloorStock
from twin.estimation.supplier_mixes import SortedSample, mixes

MIXES = np.array([[0.5, 0.3, 0.2], [0.3, 0.3, 0.4], [0.4, 0.45, 0.15]])
DAY_S = 86_400.0


def estimated(seed, suppliers, shuffled=0.0, samples=(), lost=()):
    """Loads of a tonne are fed in their order, give or take so many places."""
    rng = np.random.default_rng(seed)
    loads = MIXES[suppliers] * rng.lognormal(0, 0.1, (len(suppliers), 3))
    order = np.argsort(np.arange(len(suppliers)) + rng.normal(0, shuffled, len(suppliers)))
    fed_kg = np.repeat(250 * (loads / loads.sum(axis=1, keepdims=True))[order], 4, axis=0)
    listed = np.delete(suppliers, list(lost)) + 1
    queue, seen = Queue(listed, np.full(len(listed), 1000.0), 4), np.ones(3)
    blend = trace(queue, fed_kg, seen, np.full(len(fed_kg) + 1, 8000.0), 0.0)
    fed = np.bincount(listed, minlength=4) / len(listed)
    usual = fed_kg.sum(axis=0) / fed_kg.sum()
    drawn = mixes(blend, usual, seen, fed, samples, np.full(3, 0.1), np.full(3, 0.05))[:, 1:]
    return drawn.mean(axis=0), *np.quantile(drawn, [0.05, 0.95], axis=0)


def at_random(seed, count=300):
    return np.random.default_rng(seed).integers(0, 3, count)


@pytest.mark.parametrize("lost", [(), range(140, 147)])
def test_loads_that_are_fed_in_their_order_are_told_apart(lost):
    """Also if some tickets are lost, which moves all later loads in the queue."""
    mean, low, high = estimated(1, at_random(1), lost=lost)
    assert mean == pytest.approx(MIXES, abs=0.025)
    assert ((low < MIXES) & (high > MIXES) & (high - low < 0.12)).all()


@pytest.mark.parametrize("shuffled", [2, 10, 1000])
def test_the_intervals_hold_however_the_loads_blend(shuffled):
    found = np.array([estimated(seed, at_random(seed), shuffled) for seed in range(6)])
    _, low, high = found.swapaxes(0, 1)
    assert ((low < MIXES) & (high > MIXES)).mean() > 0.8
    if shuffled > 100:
        assert np.median(high - low) > 0.15


def test_suppliers_that_always_come_together_are_told_apart_only_by_samples():
    pairs = np.where(at_random(2, 150)[:, None] == 2, 2, [0, 1]).ravel()
    _, low, high = estimated(2, pairs, shuffled=3)
    assert low[1, 2] < high[0, 2] and (high - low)[0, 2] > 1.3 * (high - low)[2, 2]
    taken = [SortedSample(np.eye(4)[s + 1], np.eye(3), MIXES[s], 60.0) for s in (0, 1) * 3]
    _, low, high = estimated(2, pairs, shuffled=3, samples=taken)
    assert low[0, 2] < 0.2 < high[0, 2] < low[1, 2] < 0.4 < high[1, 2]


def floor(received_t, gain=0.0):
    """A line that takes 50 t each day, all round the clock. Trucks come at 10:00."""
    days = DAY_S * np.arange(len(received_t) + 1.0)
    times = np.arange(0, days[-1] + 1, 3600.0)
    fed_kg = 50_000 * times / DAY_S / (1 + gain)
    return FloorStock(times, fed_kg, days[:-1] + 36_000, 1000 * np.array(received_t, float), days)


@pytest.mark.parametrize("gain", [0.0, 0.04])
def test_weekends_and_a_holiday_that_is_made_up_for_are_no_missing_tickets(gain):
    weeks = [70, 70, 70, 70, 70, 0, 0] * 4
    weeks[8:10] = 0, 140
    found = floor(weeks, gain)
    assert not found.gaps
    assert abs(found.gain - gain) < 2 * found.gain_sd < 0.045


def test_days_without_tickets_are_found_with_their_tonnes():
    received_t = (50 + np.diff(np.random.default_rng(0).normal(0, 4, 31))).tolist()
    received_t[10:12] = 0, 0
    [(start, end, mass_kg)] = floor(received_t).gaps
    assert (start / DAY_S, end / DAY_S, mass_kg) == (10, 12, pytest.approx(100_000, rel=0.12))
