"""The units other than screens, one at a time."""

import math

import pytest

from tests.lines import line_of, splitter
from twin.model.balance import solve
from twin.model.grid import mass_of
from twin.model.units.ballistic import flat_share


def shares(unit, rate_tph=3.6, wear=0.0, **tables):
    """By port and material: the share that leaves a lone unit. Ports name their products."""
    plant = line_of({"unit": unit}, rate_tph, **tables)
    balance = solve(plant, wear={"unit": wear})
    return {
        port: dict(zip(plant.materials, mass_of(stream) / mass_of(balance.feed), strict=True))
        for port, stream in balance.products.items()
    }


def unit_of(kind, *ports, **keys):
    return {"kind": kind, "to": {port: port for port in ports}} | keys


def test_ballistic_curve():
    """Tanguay-Rioux (2021), eq. 8-9."""
    flat = flat_share([0.902, 0.950, 0.965, 0.978, 0.84])
    assert flat == pytest.approx([0.8224, 0.4115, 0.0795, 0.0125, 0.05], abs=5e-5)


def test_ballistic_takes_fines_first_and_measured_shares_replace_the_curve():
    unit = unit_of("ballistic", "fines", "flat", "rolling", mesh_mm=45, flat={"plastic_films": 0.7})
    got = shares(unit, composition={"glass": 0.5, "plastic_films": 0.3, "hdpe": 0.2})
    assert got["fines"]["glass"] == pytest.approx(1 - math.exp(-((45 / 22.86) ** 1.39)), abs=1e-4)
    for material, flat in [("plastic_films", 0.7), ("hdpe", 0.0795)]:
        assert got["flat"][material] / (1 - got["fines"][material]) == pytest.approx(flat, abs=1e-4)


def test_a_loaded_ballistic_deck_sorts_worse_both_ways():
    unit, mix = unit_of("ballistic", "flat", "rolling", width_m=2), {"pet": 0.5, "newspapers": 0.5}
    light, heavy = (shares(unit, rate_tph, composition=mix)["flat"] for rate_tph in (1, 10))
    assert heavy["pet"] > light["pet"]
    assert heavy["newspapers"] < light["newspapers"]


def optical(occupancy=0.3, wear=0.0, **keys):
    unit = unit_of("optical", "eject", "pass", targets=["a"], width_m=1, speed_m_s=1, **keys)
    materials = {name: {"area_density_kg_m2": 1} for name in "ab"}
    rate_tph = -3.6 * math.log(1 - occupancy)
    ejected = shares(unit, rate_tph, wear, composition={"a": 0.3, "b": 0.7}, materials=materials)
    return ejected["eject"]["a"], ejected["eject"]["b"]


@pytest.mark.parametrize(
    ("occupancy", "hits", "purity"), [(0.1, 0.938, 0.943), (0.3, 0.910, 0.884), (0.6, 0.851, 0.803)]
)
def test_optical_sorter_against_the_worked_poisson_model(occupancy, hits, purity):
    target, other = optical(occupancy)
    assert target == pytest.approx(hits, abs=5e-4)
    assert 0.3 * target / (0.3 * target + 0.7 * other) == pytest.approx(purity, abs=5e-4)


def test_optical_sorter_in_bad_condition():
    clean, fouled, keen = optical(), optical(wear=0.2), optical(sensitivity=1.0)
    assert optical(dead_valves=0.2)[0] == pytest.approx(0.8 * clean[0])
    assert fouled[0] < clean[0] < keen[0]
    assert fouled[1] > clean[1] < keen[1]


def picked(rate_tph, wear=0.0, **keys):
    unit = unit_of("manual", "x", "y", "pass", chutes={"x": ["a"], "y": ["b"]}, pickers=2, **keys)
    materials = {name: {"item_mass_kg": 0.1, "area_density_kg_m2": 2} for name in "abc"}
    mix = {"a": 0.25, "b": 0.25, "c": 0.5}
    return shares(unit, rate_tph, wear, composition=mix, materials=materials)


def test_pickers_with_time_to_spare_take_what_they_see():
    got = picked(0.36)
    assert got["x"] == pytest.approx({"a": 0.9, "b": 0, "c": 0})
    assert got["pass"] == pytest.approx({"a": 0.1, "b": 0.1, "c": 1})
    one_layer = picked(0.36, width_m=0.1, speed_m_s=0.5)
    assert one_layer["y"]["b"] == pytest.approx(0.9 * (1 - math.exp(-1)))


def test_busy_pickers_make_their_picks_a_minute_and_fewer_when_tired():
    """1 kg/s brings 300 wanted items a minute, and two pickers make 90 picks."""
    assert picked(3.6)["x"]["a"] == pytest.approx(90 / 300)
    assert picked(3.6, wear=0.2)["x"]["a"] == pytest.approx(72 / 300)
    assert picked(3.6, speed_m_s=1.0)["x"]["a"] == pytest.approx(45 / 300)


@pytest.mark.parametrize(
    ("preset", "material", "share"),
    [
        ("magnet", "ferrous", 0.951),
        ("eddy_current", "non_ferrous", 0.846),
        ("air_classifier", "papers", 0.82),
    ],
)
def test_presets_give_the_published_share_unless_one_is_listed(preset, material, share):
    unit = splitter("x", "y", {"pet": 0.5}, preset=preset)
    got = shares(unit, composition={material: 0.5, "pet": 0.5})
    assert got["x"] == pytest.approx({material: share, "pet": 0.5})


def test_a_splitter_sorts_worse_beyond_its_rating_only():
    unit = splitter("x", "y", {"a": 0.9, "b": 0.1}, rated_tph=4)
    assert shares(unit, 4)["x"] == pytest.approx({"a": 0.9, "b": 0.1})
    overloaded = shares(unit, 8)["x"]
    assert 0.1 < overloaded["b"] < overloaded["a"] < 0.9


def test_log_odds_multiply_the_odds():
    got = shares(splitter("x", "y", {"a": 0.5}, log_odds={"a": math.log(3), "b": 5}))
    assert got["x"] == pytest.approx({"a": 0.75, "b": 0})


def test_a_diverter_sends_one_share_of_all_that_is_not_listed():
    plant = line_of({"flap": splitter("left", "right", {"a": 0.9}, share=0.3)})
    assert solve(plant).products["left"][0] == pytest.approx([0.45, 0.15])
