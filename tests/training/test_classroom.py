import json

import pytest

from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.stores.folder import DataFolder
from twin.training import faults, orders
from twin.training.attempts import Attempts, read_attempt
from twin.training.classroom import Classroom, OpenAttempt
from twin.training.exercise_run import STEPS_PER_MIN
from twin.training.score import score


@pytest.fixture
def room(tmp_path):
    return Classroom(Attempts(tmp_path / "attempts"))


def state(current):
    """The screen, the truth and the series."""
    products = current.series.read("product").fillna(0).to_dict("list")
    return current.view, current.run.true_plant.run.results(), products


def test_an_empty_audit_is_refused_as_on_a_live_line(room, made):
    current = room.begin(made(), "Ana", 1)

    with pytest.raises(InputError, match="the sample must weigh something"):
        current.enter(Reading(current.run.ts, "paper", "audit", {"pet": 0.0}))

    assert current.run.log == []


def test_an_attempt_replays_exactly_from_its_file(room, made):
    current = room.begin(made('hints = ["Look."]', minutes=8), "Ana", 3)
    current.advance(7)
    current.inject(faults.StopFault(unit="baler", minutes=3))
    current.give(orders.MovePicker(source="last_cabin", to="paper_cabin"))
    current.advance(4)
    current.give(orders.Repair(unit="baler"))
    current.enter(Reading(current.run.ts, "baler", "acknowledge", "on it", "stop/baler"))
    assert current.view.now["alarms"][0]["state"] == "acknowledged"
    current.enter(Reading(current.run.ts - 60, "paper", "audit", {"mixed_papers": 40, "pet": 9}))
    current.hint()
    current.advance(100)

    again = Classroom(room.attempts).open(current.attempt.id)

    assert state(again) == state(current)
    assert room.attempts.all()[0].score == score(again.run, 1, again.attempt.goals).total
    assert (
        again.debrief().others["none"].parts["response_min"].value is None
    )  # It met the baler too.


def test_a_rewind_forgets_later_orders_but_keeps_an_injected_fault(room, made):
    rewound, straight = (room.begin(made(), name, 1) for name in ("Ana", "Bo"))
    rewound.advance(9)
    rewound.give(orders.SetFeed(rate_tph=16))
    rewound.advance(9)
    rewound.inject(faults.WearFault(unit="trommel", to=0.6))
    rewound.advance(12)
    assert straight.run.step == 0

    rewound.rewind(1)
    assert rewound.series.span("line")[1] <= rewound.run.ts
    rewound.advance(18)
    straight.advance(18)
    straight.inject(faults.WearFault(unit="trommel", to=0.6))
    straight.advance(6)

    assert state(rewound) == state(straight)


def test_it_keeps_its_speed_and_pauses_when_no_page_is_open(room, made):
    wall = [0.0]
    current = OpenAttempt(room.begin(made(), "", 1).attempt, room.attempts, lambda: wall[0])
    current.speed = 60
    current.set_running(True)
    for wall[0] in (0.1, 1.3, 1.4, 3.0):
        current.tick()
    assert current.view.minute == pytest.approx(3, abs=0.17)

    minute, wall[0] = current.view.minute, 600
    current.tick()
    assert (current.view.minute, current.is_running) == (minute, False)


def test_a_full_classroom_closes_no_attempt_that_is_being_watched(room, made, monkeypatch):
    monkeypatch.setattr("twin.training.classroom._KEPT_OPEN", 1)
    watched = room.begin(made(), "Ana", 1)
    monkeypatch.setattr(OpenAttempt, "is_watched", property(lambda current: current is watched))

    unwatched, newest = (room.begin(watched.exercise, name, 1) for name in ("Bo", "Cy"))

    for each in (watched, unwatched, newest):
        each.is_taken_over = True
    assert room.in_progress() == [watched, newest]
    watched.advance(STEPS_PER_MIN)


def test_an_injected_fault_lowers_the_goals_and_a_retry_is_without_it(room, made):
    current = room.begin(made(minutes=10), "Ana", 1)
    before = current.attempt.goals

    current.inject(faults.StopFault(unit="trommel", minutes=4))

    assert current.attempt.goals.feed_tph < 0.6 * before.feed_tph
    assert room.retry(current).attempt.goals == before


def test_attempts_are_never_kept_in_a_data_folder(tmp_path):
    with DataFolder.locked(tmp_path / "live"):
        pass

    with pytest.raises(InputError, match="is a data folder"):
        Attempts(tmp_path / "live" / "attempts")
    assert not (tmp_path / "live" / "attempts").exists()


def test_a_damaged_or_newer_attempt_is_refused_and_hides_no_other(room, made):
    good = room.begin(made(), "Ana", 1).attempt
    (damaged := room.attempts.folder / "a.json").write_text('{"format": 1, "log": 3')
    (newer := room.attempts.folder / "b.json").write_text(json.dumps({"format": 3}))

    with pytest.raises(InputError, match="damaged"):
        read_attempt(damaged)
    with pytest.raises(InputError, match="upgrade"):
        read_attempt(newer)
    with pytest.raises(InputError, match="no such attempt"):
        room.open("../a")
    assert room.attempts.all() == [good]
