import pytest

from twin.model.settings.alarms import ALARM_KINDS, AlarmSettings
from twin.tracking.alarms.board import Board, Condition

PURITY = Condition("purity", "pet", "title", "cause", "action", on_delay_s=300, off_delay_s=120)
STOP = Condition("stop", "trommel", "title", "cause", "action")


def hold(board, start, end, *conditions):
    board.review(ALARM_KINDS, conditions, start, end)
    board.pass_time(end)
    return [alarm["state"] for alarm in board.listed()]


@pytest.fixture
def board():
    return Board(AlarmSettings())


def test_a_condition_must_last_to_alarm_and_stay_away_to_clear(board):
    assert hold(board, 0, 290, PURITY) == hold(board, 290, 300) == []
    assert hold(board, 300, 590, PURITY) == []
    assert hold(board, 590, 700, PURITY) == hold(board, 700, 800) == ["unacknowledged"]
    assert hold(board, 800, 900, PURITY) == ["unacknowledged"]
    assert hold(board, 900, 1100) == ["returned"]

    raised, cleared = board.points
    assert raised[:3] == cleared[:3] == ("alarm", "purity/pet", 600)
    assert cleared.fields == {"cleared_ts": 1020}


@pytest.mark.parametrize("clears_first", [False, True])
def test_an_alarm_is_gone_once_it_is_both_over_and_acknowledged(board, clears_first):
    hold(board, 0, 10, STOP)
    if clears_first:
        assert hold(board, 10, 20) == ["returned"]
    board.acknowledge(STOP.id, 20, "on my way")
    if not clears_first:
        assert hold(board, 20, 30, STOP) == ["acknowledged"]

    assert hold(board, 30, 40) == []
    assert {"acknowledged_ts": 20, "note": "on my way"} in [p.fields for p in board.points]
    assert hold(board, 100, 110, STOP) == ["unacknowledged"]


def test_a_shelved_alarm_stays_quiet_when_it_comes_again_and_is_back_in_time(board):
    hold(board, 0, 10, STOP)
    board.shelve(STOP.id, 10, 600)

    assert hold(board, 10, 100) == hold(board, 100, 600, STOP) == ["shelved"]
    assert hold(board, 600, 610, STOP) == ["unacknowledged"]
    board.shelve(STOP.id, 610, 1e9)
    assert board.listed()[0]["shelved_until"] == 610 + 24 * 3600
    board.shelve(STOP.id, 620, 0)
    assert board.listed()[0]["state"] == "unacknowledged"


def test_a_flickering_condition_never_alarms_three_times_in_a_minute(board):
    for second in range(300):
        hold(board, second, second + 1, *[STOP] * (second % 2))
    raised = [point.ts for point in board.points if "kind" in point.fields]

    assert len(raised) > 5
    assert all(third - first > 60 for first, third in zip(raised, raised[2:], strict=False))


def test_settings_go_by_kind_or_by_source_and_the_urgent_come_first():
    settings = {"delays_s": {"purity": 0}, "priorities": {"stop": "low", "purity/pet": "high"}}
    board = Board(AlarmSettings(**settings, off=("stop/magnet",)))
    hold(board, 0, 1, STOP, PURITY, PURITY._replace(source="hdpe"), STOP._replace(source="magnet"))

    assert [alarm["id"] for alarm in board.listed()] == [
        "purity/pet",
        "purity/hdpe",
        "stop/trommel",
    ]
