"""The steady balance against closed forms and a measured plant."""

import numpy as np
import pytest

from tests.lines import TWO_SORTERS, belt, line_of, random_plant, splitter
from twin.accounts.kpis import balance_results
from twin.core.errors import InputError
from twin.model.balance import solve, split_at
from twin.model.plantfile import load_plant, parse_plant


def results(plant):
    return balance_results(plant, solve(plant))


@pytest.mark.parametrize(
    ("first", "second", "recovery", "purity", "loads"),
    [
        (("u2", "N"), ("T", "N"), 0.722500, 0.969799, (1, 0.5)),
        (("u2", "N"), ("T", "u1"), 0.828080, 0.969799, (1.146132, 0.573066)),
        (("T", "u2"), ("u1", "N"), 0.974212, 0.850000, (1.146132, 0.573066)),
        (("T", "u2"), ("T", "N"), 0.977500, 0.778884, (1, 0.5)),
    ],
)
def test_the_two_unit_networks_of_wolf(first, second, recovery, purity, loads):
    split = {"a": 0.85, "b": 0.15}
    units = {"u1": splitter(*first, split), "u2": splitter(*second, split)}
    got = results(line_of(units, 1.0, products={"T": {"targets": ["a"]}}))
    assert got["products"]["T"]["recovery"] == pytest.approx(recovery, abs=1e-6)
    assert got["products"]["T"]["purity"] == pytest.approx(purity, abs=1e-6)
    assert [unit["load_tph"] for unit in got["units"].values()] == pytest.approx(loads, abs=1e-6)


@pytest.mark.parametrize(
    ("product", "recovery", "purity"),
    [
        ("hdpe", 0.94, 0.89),
        ("clear_pet", 0.53, 0.95),
        ("coloured_pet", 0.60, 0.95),
        ("pp", 0.76, 0.95),
    ],
)
def test_the_bottle_plant_meets_its_measurements(product, recovery, purity):
    """Wolf (2011), Table 6.10."""
    got = results(load_plant("bottle-plant"))["products"][product]
    assert got["purity"] == pytest.approx(purity, abs=0.02)
    assert got["recovery"] == pytest.approx(recovery, abs=0.04)


def test_returning_flow_counts_against_capacity():
    got = results(parse_plant(TWO_SORTERS, changes={"feed.rate_tph": 20}))
    passes = 0.4 / (1 - 0.9 * 0.05) + 0.6 / (1 - 0.1 * 0.8)
    assert got["bottleneck"] == "rougher"
    assert got["feed_tph"] == pytest.approx(9 / passes)


def test_without_feed_shares_are_undefined():
    got = results(parse_plant(TWO_SORTERS, changes={"feed.rate_tph": 0}))["products"]
    assert (got["bottle_bales"]["purity"], got["bottle_bales"]["recovery"]) == (None, None)


@pytest.mark.parametrize("seed", range(8))
def test_every_unit_of_a_random_plant_balances_at_its_own_load(seed):
    plant = random_plant(seed, troubled=False)
    balance = solve(plant)
    arriving = dict.fromkeys([*plant.units, *plant.products], 0.0)
    arriving[plant.feed.to] = balance.feed
    for name, unit in plant.units.items():
        own = split_at(plant.units[name], plant.grid, balance.inflows[name])
        np.testing.assert_allclose(balance.splits[name], own, atol=1e-8)
        for to, stream in zip(unit.destinations, balance.outflows[name], strict=True):
            assert stream.min() >= 0
            arriving[to] = arriving[to] + stream
    for name, stream in (balance.inflows | balance.products).items():
        np.testing.assert_allclose(stream, arriving[name], atol=1e-9)
    np.testing.assert_allclose(sum(balance.products.values()), balance.feed, atol=1e-9)


def picking_loop(rate_tph):
    """All goes round until it is picked, and the picker takes 0.27 t/h at most."""
    cabin = {"kind": "manual", "chutes": {"x": ["a"]}, "pickers": 1}
    units = {"cabin": cabin | {"to": {"x": "out", "pass": "back"}}, "back": belt("cabin")}
    return line_of(units, rate_tph, {"a": 1.0}, materials={"a": {"item_mass_kg": 0.1}})


@pytest.mark.parametrize("rate_tph", [0.28, 1, 100])
def test_a_loop_that_keeps_filling_has_no_steady_state(rate_tph):
    assert results(picking_loop(0.26))["products"]["out"]["rate_tph"] == pytest.approx(0.26)
    with pytest.raises(InputError, match=r"units\.cabin: no steady state"):
        solve(picking_loop(rate_tph))


def test_oversize_that_returns_to_its_screen_is_trapped():
    screen = {"kind": "trommel", "aperture_mm": 80, "length_m": 5, "diameter_m": 2}
    units = {"drum": screen | {"to": {"under": "out", "over": "drum"}}}
    with pytest.raises(InputError, match=r"units\.drum: a loop traps 'pet':"):
        line_of(units, composition={"pet": 0.5, "fines": 0.5})


def test_a_closed_loop_that_a_material_never_enters_is_no_trap():
    units = {
        "first": splitter("loop", "rest", {"a": 1}),
        "loop": splitter("out", "loop", {"a": 0.5}),
    }
    assert results(line_of(units))["units"]["loop"]["load_tph"] == pytest.approx(3.6)


def test_a_loop_that_is_all_but_closed_is_a_trap():
    with pytest.raises(InputError, match="a loop traps 'b'"):
        line_of({"loop": splitter("out", "loop", {"a": 0.5, "b": 1e-17})})
