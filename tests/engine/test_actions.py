from pytest import approx

from tests.whatif.shifts import PLANT, START
from twin.engine.actions import ChangeFeed, ChangeSettings, CleanUnit, HoldLine, problems
from twin.engine.simulation import Simulation
from twin.engine.steering import Steering
from twin.model.plantfile import with_changes

CALM = with_changes(PLANT, {"units.belt.clog": None, "units.sorter.failure": None})


def steered(actions):
    steering = Steering(Simulation(CALM, start=START))
    for action in actions:
        action.schedule(steering)
    return steering


def test_a_time_of_day_is_the_next_one():
    night = START + 16 * 3600
    assert HoldLine(at="02:00").due(CALM, night) == night + 4 * 3600
    assert HoldLine(at="22:00").due(CALM, night + 20) == night + 20


def test_each_action_is_done_once_however_the_run_is_cut():
    actions = [
        CleanUnit(unit="sorter", after_min=10, minutes=5),
        ChangeFeed(rate_tph=3, after_min=20, minutes=10),
    ]
    steering = steered(actions)
    for minute in range(10, 61, 10):
        steering.run_until(START + 60 * minute)

    assert steering.run.results()["feed_t"] == approx(6 - 0.5 - 0.5)


def test_a_new_setting_loses_no_finished_bale():
    actions = [ChangeSettings(settings={"feed.rate_tph": 12}, after_min=30)]
    steering = steered(actions)
    steering.run_until(START + 3600)

    assert len(steering.run.drain()[0]) == 4500 // 200


def test_an_action_is_checked_on_the_plant_as_earlier_ones_leave_it():
    added = {"units.new": {"kind": "conveyor", "to": "sorter"}, "units.belt.to": "new"}
    actions = [CleanUnit(unit="new", after_min=5), ChangeSettings(settings=added, after_min=9)]
    actions += [CleanUnit(unit="new", after_min=20)]

    assert [path for path, _ in problems(actions, CALM, START)] == [("actions", 0, "unit")]


def test_an_action_that_anothers_ending_would_cut_short_is_refused():
    actions = [HoldLine(minutes=30), HoldLine(after_min=10, minutes=5), HoldLine(after_min=30)]
    actions += [ChangeFeed(rate_tph=3, minutes=20), ChangeFeed(moisture={"rest": 0.4}, after_min=5)]
    actions += [ChangeFeed(rate_tph=9, after_min=15, minutes=30)]

    assert list(problems(actions, CALM, START)) == [
        (("actions", 1), "begins before action 1 has ended"),
        (("actions", 5), "begins before action 4 has ended"),
    ]
