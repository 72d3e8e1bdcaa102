"""The check of belt scales by mass balances, on a line whose true flows are plain arithmetic."""

import numpy as np
import pytest

from twin.estimation.balances import Balances
from twin.estimation.measurements import Made
from twin.estimation.variances import fitted
from twin.model.products import Product

SHARES = {"paper": 0.5, "cans": 0.04, "residue": 0.36, "fines": 0.1}
SPECS = {name: Product() for name in SHARES} | {
    "paper": Product(bale_kg=500.0, bunker_kg=2000.0),
    "cans": Product(bale_kg=200.0, bunker_kg=600.0),
}
BALES_KG = np.array([500.0, 200.0, np.inf, np.inf])
PAPER, CANS, RESIDUE, FINES, FEED = range(5)
FAULT_AT, TWO_HOURS = 150, 60


def windows(seed, *, gains=None, fines=1.0, level_gain=1.0, missed_kg=0, gaps=False):
    """Each change begins at ``FAULT_AT``. The fines have no scale, and the levels read 20 % low."""
    rng, heap_kg, weighed_kg = np.random.default_rng(seed), np.zeros(4), np.zeros(4)
    for window in range(FAULT_AT + TWO_HOURS):
        is_after = window >= FAULT_AT
        if window % 15 == 0:
            mix = np.array(list(SHARES.values())) * rng.lognormal(0, 0.2, 4)
        shares = mix / mix.sum()
        lost = shares[FINES] * (1 - fines) * is_after
        came_kg = (shares + lost * np.array([0, 0, 1, -1])) * rng.normal(200, 20)
        shown_kg = np.append(came_kg, came_kg.sum()) * rng.normal(1, 0.01, 5)
        for place, gain in (gains or {}).items() if is_after else ():
            shown_kg[place] *= gain
        heap_kg += came_kg
        level = 0.8 * (heap_kg - came_kg / 2)[:2] / [2000, 600] + rng.normal(0, 0.01, 2)
        level[CANS] *= level_gain if is_after else 1
        if window % 20 == 0:  # The baler's round.
            baled_kg = np.where(heap_kg > BALES_KG, heap_kg - heap_kg % BALES_KG, 0)
            heap_kg -= baled_kg
            weighed_kg += np.maximum(baled_kg - missed_kg * is_after, 0)
        is_silent = gaps and window % 40 > 34
        made = {
            name: Made(
                came_kg,
                None if place == FINES or is_silent else shown_kg[place],
                level[place] if place < RESIDUE else None,
                weighed_kg[place] or None,
            )
            for place, name in enumerate(SHARES)
        }
        yield made, shown_kg[FEED]


def faults(readings, biases=None):
    balances, found = Balances(SHARES, SPECS), []
    for window, (made, fed_kg) in enumerate(readings):
        balances.add(made, fed_kg, {"feed": 0.0} | (biases or {}))
        if window % 5 == 4 and (fault := balances.check()):
            found.append((window, fault))
    return found


@pytest.mark.parametrize(
    ("place", "name", "gain"),
    [(FEED, "feed", 1.15), (PAPER, "paper", 1.15), (PAPER, "paper", 0.85), (CANS, "cans", 1.15)],
)
def test_a_scale_that_goes_wrong_is_named_and_sized_within_two_hours(place, name, gain):
    [(window, fault)] = faults(windows(1, gains={place: gain}))

    assert fault.source == name
    assert np.exp(fault.bias) == pytest.approx(gain, abs=0.06)  # From as little as 20 minutes.
    assert window - fault.windows_ago == pytest.approx(FAULT_AT, abs=15)


def test_a_scale_that_is_set_right_gets_its_bias_taken_off():
    [(_, fault)] = faults(windows(1, gains={PAPER: 1 / 1.15}), {"paper": np.log(1.15)})

    assert (fault.source, fault.bias) == ("paper", pytest.approx(0, abs=0.04))


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"fines": 0.3},
        {"level_gain": 0.6},
        {"level_gain": 0.0},
        {"missed_kg": 500},
        {"missed_kg": 1e9},
        {"gaps": True},
    ],
    ids=[
        "healthy",
        "blinded screen",
        "level reads low",
        "level dead",
        "missed bales",
        "silent bale scale",
        "dropouts",
    ],
)
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_no_scale_is_blamed_for_another_cause(change, seed):
    assert faults(windows(seed, **change)) == []


@pytest.mark.parametrize(
    ("gain", "bias", "is_refuted"),
    [(1.0, -0.25, True), (1.0, 0.25, True), (1.15, 0.14, False), (0.8, -0.22, False)],
)
def test_a_wrong_correction_of_the_feed_scale_is_refuted_by_the_products(gain, bias, is_refuted):
    balances = Balances(SHARES, SPECS)
    for made, fed_kg in windows(1, gains={FEED: gain}):
        balances.add(made, fed_kg, {"feed": 0.0})

    assert balances.refutes_feed(bias) == is_refuted


def test_the_sizes_of_two_kinds_of_noise_are_told_apart():
    rng, count = np.random.default_rng(0), 400
    walk = np.minimum.outer(np.arange(count), np.arange(count)) + 1.0
    values = rng.normal(0, 3, count) + rng.normal(0, 0.5, count).cumsum()

    fit = fitted(
        values, np.zeros((count, count)), np.array([np.eye(count), walk]), np.ones(2), 1, 20
    )

    # The walk is seen through the other noise, so it is worth only about 30 values.
    assert fit.sizes == pytest.approx([3**2, 0.5**2], rel=0.4)
