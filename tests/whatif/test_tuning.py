import numpy as np
import pytest
from pytest import approx

from tests.whatif.shifts import PLANT, base
from twin.model.plantfile import with_changes
from twin.whatif.comparison import UNCLEAR, difference
from twin.whatif.scenario import Scenario
from twin.whatif.study import what_if

FALSE_SHARE = "units.sorter.split.rest"


@pytest.fixture(scope="module")
def period():
    changes = {"units.belt.clog": None, "products.bales.bale_kg": 50, "feed.spare_t_per_day": 100}
    plant = with_changes(PLANT, changes)
    return base(plant=plant, minutes=20, analysed=True)


def test_a_sweep_tries_each_pair_of_values(period):
    sweep = {"feed.rate_tph": [3, 9], FALSE_SHARE: [0.05, 0.1]}
    result = what_if(period, Scenario(sweep=sweep), runs=2)
    points = result["tuning"]["points"]

    assert [p["differences"]["feed_t"]["variant"] for p in points] == approx([1, 1, 3, 3], rel=0.01)
    assert result["tuning"]["best"] == {"feed.rate_tph": 9, FALSE_SHARE: 0.1}
    assert result["answer"].startswith("Set feed.rate_tph to 9 and")
    assert "the line takes 9.0 t/h, and 6.0 t/h to 6.0 t/h were observed" in result["warnings"][0]
    assert "edge" in result["warnings"][1]


def test_a_search_stops_short_of_the_edge_of_the_grade(period):
    """Each tonne of rest in a bale earns 250, until purity falls to 0.8 at a share of 0.225."""
    told = []
    scenario = Scenario(search={FALSE_SHARE: (0.0, 0.4)})
    result = what_if(period, scenario, runs=4, progress=lambda *counts: told.append(counts))
    chosen = next(
        p for p in result["tuning"]["points"] if p["settings"] == result["tuning"]["best"]
    )

    assert 0.12 <= result["tuning"]["best"][FALSE_SHARE] <= 0.225
    assert chosen["differences"]["margin"] != result["differences"]["margin"]  # Fresh runs.
    assert told == sorted(told) and told[-1][0] == told[-1][1]


def test_a_search_that_finds_no_gain_says_so(period):
    result = what_if(period, Scenario(search={"feed.rate_tph": (2, 6)}), runs=2)

    assert result["answer"].startswith("Keep the settings as they are (Feed rate 6 t/h)")


def test_a_sweep_of_worse_values_says_that_they_are_worse(period):
    result = what_if(period, Scenario(sweep={"feed.rate_tph": [2, 3]}), runs=2)

    assert "setting feed.rate_tph to 3, lowers the margin" in result["answer"]


def test_whole_people_are_searched_for(period):
    result = what_if(period, Scenario(search={"crew.size": (1, 3)}), runs=2)

    assert sorted(p["settings"]["crew.size"] for p in result["tuning"]["points"]) == [1, 2, 3]


def test_both_intervals_cover_nine_times_in_ten():
    draws = np.random.default_rng(0).normal(size=(1000, 21))
    found = [difference([0.0] * 20, row[:20].tolist()) for row in draws]

    covered = [f["low"] <= row[20] <= f["high"] for f, row in zip(found, draws, strict=True)]
    assert np.mean(covered) == approx(0.9, abs=0.03)
    assert np.mean([f["verdict"] == UNCLEAR for f in found]) == approx(0.9, abs=0.03)


def test_a_gain_that_some_runs_lack_is_only_on_average():
    assert difference([0] * 20, [-1, -1] + [5] * 18)["verdict"] == "higher on average"
