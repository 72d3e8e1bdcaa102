"""Replays of recordings written by hand, whose answers follow from 6 t/h = 0.1 t a minute."""

import math

import pytest
from pytest import approx

from tests.whatif.shifts import (
    BREAKDOWN,
    JAM,
    PLANT,
    PLANT_TEXT,
    START,
    base,
    gain,
    readings,
    without_doubt_of_laws,
)
from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.emulation.emulator import emulate
from twin.model.plantfile import load_plant, with_changes
from twin.whatif.baseline import followed
from twin.whatif.scenario import Scenario
from twin.whatif.study import what_if
from twin.whatif.summary import match_sentence

SPARE = {"feed.spare_t_per_day": 100}
NO_NEW_CLOGS = with_changes(PLANT, {"units.belt.clog.mtbf_min": 1e9})


@pytest.fixture(scope="module")
def period():
    return base(JAM, BREAKDOWN, plant=NO_NEW_CLOGS)


@pytest.fixture
def sure_laws(monkeypatch):
    without_doubt_of_laws(monkeypatch)


def ask(period, runs=2, **keys):
    return what_if(period, Scenario(**keys), runs)


def all_figures(result):
    line = dict(result["differences"])
    return [f for product in line.pop("products").values() for f in product.values()] + [
        *line.values()
    ]


def test_the_baseline_repeats_the_record(period):
    result = ask(period)
    baseline = result["baseline"]

    assert baseline["feed_t"] == approx(4.5, rel=1e-3)
    assert baseline["units"]["belt"]["state_s"]["clogged"] == 600
    assert baseline["units"]["sorter"]["state_s"]["down"] == 300
    assert result["match"]["worst"] < 0.02


def test_the_recorded_margin_stands_beside_the_baselines(period):
    """Half of the 4.5 t fed sells at 200 a tonne, and the other half costs 50."""
    result = ask(period, settings={"products.residue.price_per_t": 0})
    margin, running_cost = result["match"]["margin"], result["variant"]["cost"]

    assert margin["recorded"] == approx(2.25 * (200 - 50) - running_cost, abs=5)  # A bale's wire.
    assert margin["least"] < margin["baseline"] == result["baseline"]["margin"] < margin["most"]
    assert f"recorded margin is {margin['recorded']:.0f} USD" in match_sentence(result)


def test_an_emulated_shift_is_matched_and_no_change_makes_no_difference():
    plant = load_plant("single-stream")
    period = followed(plant, sorted(emulate(plant, 0.7, seed=3, differ=True), key=lambda r: r.ts))
    result = ask(period, settings={"feed.rate_tph": 20, "units.paper_cabin.pickers": 2})

    assert any(stop.cause == "clog" for stop in period.data.stops)
    assert result["match"]["worst"] < 0.02
    assert result["baseline"] == result["variant"]
    assert {(f["low"], f["high"]) for f in all_figures(result)} <= {(0, 0), (None, None)}


def test_removing_a_jam_wins_back_its_tonnes_although_the_scale_read_zero(period):
    result = ask(period, remove_stops=[{"unit": "belt", "at": "06:20"}])

    assert gain(result, "feed_t") == approx(1.0, rel=0.01)
    assert gain(result, "downtime_min") == approx(-10, abs=0.1)
    assert gain(result, "revenue") == approx(0.5 * 200, rel=0.02)


def test_a_slow_restart_that_the_model_lacks_is_replayed_and_goes_with_its_stop():
    period = base(BREAKDOWN, dry=[(45, 47)], plant=NO_NEW_CLOGS)
    result = ask(period, remove_stops=[{"unit": "sorter"}])

    assert result["baseline"]["feed_t"] == approx(5.3, rel=0.005)
    assert result["variant"]["feed_t"] == approx(6.0, rel=0.005)


def test_waste_that_never_came_is_not_won_back():
    result = ask(base(JAM, dry=[(40, 50)], plant=NO_NEW_CLOGS), remove_stops=[{}])

    assert result["variant"]["feed_t"] == approx(5.0, rel=0.005)


def test_a_clog_comes_at_the_same_accumulated_load(period, sure_laws):
    """The hazard goes with the cube of the load, so at 4.8 t/h it takes 20 / 0.8**3 = 39 min."""
    result = ask(period, settings={"feed.rate_tph": 4.8}, remove_stops=[{"unit": "sorter"}])
    assert result["course"]["variant"]["feed_tph"][38:50] == approx(
        [4.8] + [0] * 10 + [4.8], abs=0.5
    )

    slower = ask(period, settings={"feed.rate_tph": 3})
    assert slower["variant"]["units"]["belt"]["clogs"] == 0
    assert slower["variant"]["units"]["sorter"]["failures"] == 1


def test_overfeeding_brings_clogs_that_the_real_shift_did_not_have(sure_laws):
    plant = with_changes(PLANT, {"units.belt.clog.mttr_min": 0.01})
    result = ask(base(plant=plant), runs=20, settings={"feed.rate_tph": 12} | SPARE)
    clogs = result["differences"]["clogs"]

    # The hour ages it by 8 hours, one of which is known to pass without a clog: Poisson, 7 / 2.
    assert clogs["baseline"] == 0
    assert clogs["variant"] == approx(3.5, abs=3 * math.sqrt(3.5 / 20))
    assert clogs["low"] < clogs["high"]
    assert any("Outside the observed loads" in warning for warning in result["warnings"])


def test_a_changed_split_gives_the_closed_form_even_if_no_sensor_sees_it():
    result = ask(base(bale_share=None), runs=6, settings={"units.sorter.split.bottles": 0.6})
    recovery = result["differences"]["products"]["bales"]["recovery"]

    assert (recovery["baseline"], recovery["variant"]) == approx((0.9, 0.6), abs=0.002)
    assert recovery["high"] - recovery["low"] > 0.03
    assert recovery["verdict"] == "lower"


def test_a_changed_setting_keeps_the_drift_that_was_found():
    found = base(bale_share=0.42)
    result = ask(found, settings={"units.sorter.split.rest": 0.0999})

    assert result["variant"]["products"]["bales"]["mass_t"] == approx(6 * 0.42, rel=0.02)


def test_a_rate_is_meant_as_it_is_said_when_the_line_ran_at_another():
    result = ask(base(tph=4, plant=NO_NEW_CLOGS), settings={"feed.rate_tph": 5} | SPARE)

    assert result["variant"]["feed_t"] == approx(5, rel=1e-3)


def test_more_capacity_takes_the_feed_that_the_line_had_to_leave():
    tight = with_changes(NO_NEW_CLOGS, {"units.sorter.capacity_tph": 4})
    result = ask(base(tph=4, plant=tight), settings={"units.sorter.capacity_tph": 9})

    assert (result["baseline"]["feed_t"], result["variant"]["feed_t"]) == approx((4, 6), rel=0.01)


def test_feed_in_a_pause_of_the_calendar_is_replayed():
    paused = with_changes(PLANT, {"calendar.pauses": [{"after_min": 10, "minutes": 12}]})

    assert ask(base(plant=paused))["baseline"]["feed_t"] == approx(6, rel=0.005)


@pytest.mark.parametrize(
    ("action", "tonnes"),
    [
        ({"kind": "stop", "unit": "sorter", "at": "06:50", "minutes": 4}, -0.4),
        ({"kind": "hold", "after_min": 42, "minutes": 6}, -0.3),  # Half of it in the breakdown.
        ({"kind": "clean", "unit": "sorter", "after_min": 50, "minutes": 2}, -0.2),
        ({"kind": "feed", "rate_tph": 3, "after_min": 50, "minutes": 6}, -0.3),
        ({"kind": "set", "settings": {"feed.rate_tph": 3}, "after_min": 50}, -0.5),
    ],
)
def test_timed_actions_cost_what_they_should(period, action, tonnes):
    assert gain(ask(period, actions=[action]), "feed_t") == approx(tonnes, abs=0.01)


def test_an_action_goes_by_the_clock_of_the_recorded_plant(period):
    stop = {"kind": "stop", "unit": "sorter", "at": "06:50", "minutes": 4}
    result = ask(period, actions=[stop], settings={"timezone": "Asia/Tokyo"})

    assert gain(result, "feed_t") == approx(-0.4, abs=0.01)


def test_a_setting_is_paid_for_from_when_it_is_set(period):
    more = {"economics.labour.operators": PLANT.economics.labour.operators + 3}
    whole = ask(period, settings=more)
    late = ask(period, actions=[{"kind": "set", "settings": more, "after_min": 45}])

    assert gain(late, "cost") == approx(gain(whole, "cost") / 4, rel=1e-3)
    assert gain(late, "cost") > 10


def test_another_mix_sets_the_mean_share(period):
    products = ask(period, settings={"feed.composition.bottles": 0.8})["variant"]["products"]

    assert sum(p["materials_t"]["bottles"] for p in products.values()) == approx(3.6, rel=0.01)


def test_the_laws_of_stops_act_on_the_recorded_ones(period):
    quicker = ask(period, settings={"units.sorter.failure.mttr_min": 2})
    never = ask(period, settings={"units.sorter.failure": None})
    often = ask(period, runs=6, settings={"units.sorter.failure.mtbf_min": 10})

    assert gain(quicker, "downtime_min") == approx(-4, abs=0.1)
    assert gain(never, "downtime_min") == approx(-5, abs=0.1)
    assert often["variant"]["units"]["sorter"]["failures"] > 2


def test_a_larger_crew_ends_the_wait():
    """The sorter failed at minute 25, waited for the jam until 30, and was repaired at 38."""
    period = base(JAM, ("sorter", "down", 25, 38), plant=NO_NEW_CLOGS)

    assert gain(ask(period, settings={"crew.size": 2}), "downtime_min") == approx(-5, abs=0.1)


def test_another_plant_file_sorts_the_same_waste(period, tmp_path):
    text = PLANT_TEXT.replace('secondary = "residue"', 'secondary = "scavenger"') + (
        '[units.scavenger]\nkind = "splitter"\nsplit = { bottles = 0.5 }\n'
        'to = { primary = "seconds", secondary = "residue" }\n'
        '[products.seconds]\ntargets = ["bottles"]\n'
    )
    (tmp_path / "other.toml").write_text(text.replace("mtbf_min = 120", "mtbf_min = 1e9"))
    result = ask(period, runs=20, plant=str(tmp_path / "other.toml"))

    lost_t = result["baseline"]["products"]["residue"]["materials_t"]["bottles"]
    assert result["variant"]["products"]["seconds"]["mass_t"] == approx(lost_t / 2, rel=0.05)
    made = result["differences"]["products"]["seconds"]["mass_t"]
    assert made["high"] > 1.3 * made["low"], "a new machine may not keep its promise"
    assert result["differences"]["products"]["seconds"]["purity"]["difference"] is None


def test_a_recording_may_begin_and_end_within_a_minute():
    late = [*readings(minutes=9, start=START + 17.5), Reading(START + 570, "feed", "rate_tph", 6.0)]
    period = followed(PLANT, late)

    assert (period.start, period.end) == approx((START + 17.5, START + 570))
    assert ask(period)["match"]["worst"] < 0.01


def test_looking_ahead_starts_from_the_stop_that_is_on():
    ahead = base(("sorter", "down", 58, 99), plant=NO_NEW_CLOGS, ahead_h=0.5)
    same, slower = ask(ahead), ask(ahead, settings={"feed.rate_tph": 3})

    assert same["match"] is None and same["baseline"] == same["variant"]
    assert same["differences"]["downtime_min"]["baseline"] == approx(8, abs=0.1)
    assert slower["variant"]["feed_t"] == approx(slower["baseline"]["feed_t"] / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"settings": {"units.sorter.splitt.rest": 0}}, "did you mean 'split'"),
        ({"actions": [{"kind": "clean", "unit": "sortr"}]}, r"actions\[1\].unit.*'sorter'"),
        ({"actions": [{"kind": "hold", "at": "09:00"}]}, "outside the period, 06:00 to 07:00"),
        ({"actions": [{"kind": "set", "settings": {"crew.size": 2}}]}, "whole period"),
        ({"remove_stops": [{"at": "06:10"}]}, "nearest are Belt at 06:20, Sorter at 06:40"),
        ({"remove_stops": [{"unit": "sorter", "at": "06:10"}]}, "nearest are Sorter at 06:40$"),
        ({"plant": "single-stream"}, "lacks bottles, rest"),
        ({"sweep": {"feed.rate_tph": [-1, 5]}}, "must be at least 0"),
    ],
)
def test_mistakes_are_named(period, keys, message):
    with pytest.raises(InputError, match=message):
        ask(period, **keys)


def test_a_period_without_feed_is_refused():
    with pytest.raises(InputError, match="nothing was fed"):
        base(tph=0, minutes=5)
