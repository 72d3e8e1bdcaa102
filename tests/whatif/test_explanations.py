"""Finite waste, and what a what-if says beside its figures. The yard's sums are done by hand."""

import re

import pytest

from tests.whatif.shifts import BREAKDOWN, JAM, PLANT_TEXT, base, gain
from twin.model.plantfile import changed_text, parse_plant
from twin.render.formatter import Formatter
from twin.whatif.scenario import Scenario
from twin.whatif.study import what_if
from twin.whatif.wording import remarks

NEVER_CLOGS = parse_plant(re.sub(r"clog = .*", "", PLANT_TEXT).replace("size = 1", "size = 2"))


def with_settings(period, settings, runs=4):
    return what_if(period, Scenario(settings=settings), runs=runs)


def test_a_faster_line_ends_sooner_and_makes_no_more_tonnes():
    result = with_settings(base(plant=NEVER_CLOGS, minutes=120), {"feed.rate_tph": 9})

    assert result["variant"]["feed_t"] == pytest.approx(12, rel=0.005)
    assert result["variant"]["scheduled_h"] == pytest.approx(12 / 9, abs=0.09)
    assert result["differences"]["feed_t"]["high"] < 0.05
    assert "Waste is finite" in result["notes"][0]
    on_the_page = next(remarks(Formatter(NEVER_CLOGS), result, result["notes"]))
    assert on_the_page.endswith("set the feed's spare waste.")


def test_a_faster_line_draws_down_the_floor_as_far_as_the_file_allows():
    period = base(plant=NEVER_CLOGS, minutes=120)
    gains = [
        gain(with_settings(period, {"feed.rate_tph": 9, "feed.spare_t_per_day": t}), "feed_t")
        for t in (2, 100)
    ]

    assert gains == pytest.approx([2, 6], rel=0.03)


def test_a_slower_line_catches_up_when_the_real_one_had_run_out():
    period = base(plant=NEVER_CLOGS, minutes=150, dry=[(60, 90)])

    # At 5 t/h it is 1 t behind after an hour, makes that up in the gap, and then loses 1 t again.
    assert gain(with_settings(period, {"feed.rate_tph": 5}), "feed_t") == pytest.approx(-1, abs=0.1)


def test_a_removed_stop_that_wins_back_less_says_why():
    period = base(JAM, ("sorter", "down", 26, 36), plant=NEVER_CLOGS)  # They overlap by 4 min.
    lost_t = sum(stop.lost_kg for stop in period.data.stops if stop.machine == "belt") / 1000
    result = what_if(period, Scenario(remove_stops=[{"unit": "belt"}]), runs=4)

    assert gain(result, "feed_t") == pytest.approx(0.6, abs=0.05)
    [note] = result["notes"]
    assert f"lost {lost_t:.2f} t, and {gain(result, 'feed_t'):.2f} t are won back" in note
    assert "because another stop held the line at the same time" in note


def test_a_removed_stop_is_not_blamed_for_what_another_change_loses():
    scenario = Scenario(remove_stops=[{"unit": "belt"}], actions=[{"kind": "hold", "minutes": 5}])
    [note] = what_if(base(JAM, plant=NEVER_CLOGS), scenario, runs=2)["notes"]

    assert note.endswith("The difference in feed includes the other changes.")


def test_a_removed_stop_that_wins_all_back_needs_no_reason():
    period = base(BREAKDOWN, plant=NEVER_CLOGS)
    result = what_if(period, Scenario(remove_stops=[{"unit": "sorter"}]), runs=4)

    assert gain(result, "feed_t") == pytest.approx(0.5, abs=0.03)
    assert result["notes"] == []


def test_a_removed_clog_that_brings_the_next_one_sooner_says_so():
    period = base(("belt", "clogged", 20, 50), ("belt", "clogged", 80, 86), minutes=120)
    result = what_if(period, Scenario(remove_stops=[{"unit": "belt", "after_min": 25}]))

    assert 2 < gain(result, "feed_t") < 2.85
    assert "its next clogs come sooner" in result["notes"][0]


def test_a_look_ahead_that_reaches_no_shift_says_so():
    calendar = '[calendar]\nshifts = [{ name = "Only", start = "06:00", end = "06:30" }]'
    period = base(plant=parse_plant(PLANT_TEXT + calendar), dry=[(30, 61)], ahead_h=0.5)

    assert "no feed in these hours" in what_if(period, Scenario(), runs=2)["warnings"][-1]


def test_a_dearer_machine_pays_back_from_what_it_wins():
    """It finds 5 % more of 3 t/h of bottles, at 200 in place of -50: 37.5 an hour."""
    settings = {"units.sorter.equipment.purchase": 100_000}
    period = base(plant=parse_plant(changed_text(PLANT_TEXT, settings)), analysed=True)
    better = {"units.sorter.equipment.purchase": 200_000, "units.sorter.split.bottles": 0.95}
    payback = with_settings(period, better, runs=20)["payback"]

    assert payback["years"] == payback["extra_capital"] / payback["cash_gain_per_year"]
    assert payback["cash_gain_per_year"] == pytest.approx(37.5 * 8760, rel=0.2)
    assert payback["low"] < payback["years"] < payback["high"]


def test_a_period_of_more_than_a_week_is_run_again():
    period = base(("sorter", "down", 9000, 9120), plant=NEVER_CLOGS, minutes=8 * 1440, bale_share=0)
    result = what_if(period, Scenario(remove_stops=[{"unit": "sorter"}]), runs=2)

    assert result["match"]["worst"] < 0.002
    assert gain(result, "feed_t") == pytest.approx(12, rel=0.03)
