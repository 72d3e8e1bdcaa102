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


def state(lesson):
    """The screen, the truth and the series."""
    products = lesson.series.read("product").fillna(0).to_dict("list")
    return lesson.view, lesson.run.true_plant.run.results(), products


def test_an_attempt_replays_exactly_from_its_file(room, made):
    lesson = room.begin(made('hints = ["Look."]', minutes=8), "Ana", 3)
    lesson.advance(7)
    lesson.inject(faults.StopFault(unit="baler", minutes=3))
    lesson.give(orders.MovePicker(source="last_cabin", to="paper_cabin"))
    lesson.advance(4)
    lesson.give(orders.Repair(unit="baler"))
    lesson.enter(Reading(lesson.run.ts, "baler", "acknowledge", "on it", "stop/baler"))
    assert lesson.view.now["alarms"][0]["state"] == "acknowledged"
    lesson.enter(Reading(lesson.run.ts - 60, "paper", "audit", {"mixed_papers": 40, "pet": 9}))
    lesson.hint()
    lesson.advance(100)

    again = Classroom(room.attempts).open(lesson.attempt.id)

    assert state(again) == state(lesson)
    assert room.attempts.all()[0].score == score(again.run, hints=1).total
    assert (
        again.debrief().others["none"].parts["response_min"].value is None
    )  # It met the baler too.


def test_a_rewind_forgets_later_orders_but_keeps_an_injected_fault(room, made):
    rewound, straight = (room.begin(made(), name, 3) for name in ("Ana", "Bo"))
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
    lesson = OpenAttempt(room.begin(made(), "", 1).attempt, room.attempts, lambda: wall[0])
    lesson.speed = 60
    lesson.set_running(True)
    for wall[0] in (0.1, 1.3, 1.4, 3.0):
        lesson.tick()
    assert lesson.view.minute == pytest.approx(3, abs=0.17)

    minute, wall[0] = lesson.view.minute, 600
    lesson.tick()
    assert (lesson.view.minute, lesson.is_running) == (minute, False)


def test_a_full_classroom_closes_no_lesson_that_is_being_watched(room, made, monkeypatch):
    monkeypatch.setattr("twin.training.classroom._KEPT_OPEN", 1)
    watched = room.begin(made(), "Ana", 1)
    monkeypatch.setattr(OpenAttempt, "is_watched", property(lambda lesson: lesson is watched))

    _, newest = (room.begin(watched.exercise, name, 1) for name in ("Bo", "Cy"))

    assert room.in_progress() == [watched, newest]
    watched.advance(STEPS_PER_MIN)


def test_attempts_are_never_kept_in_a_data_folder(tmp_path):
    with DataFolder.locked(tmp_path / "live"):
        pass

    with pytest.raises(InputError, match="is a data folder"):
        Attempts(tmp_path / "live" / "attempts")
    assert not (tmp_path / "live" / "attempts").exists()


def test_a_damaged_or_newer_attempt_is_refused_and_hides_no_other(room, made):
    good = room.begin(made(), "Ana", 1).attempt
    (damaged := room.attempts.folder / "a.json").write_text('{"format": 1, "log": 3')
    (newer := room.attempts.folder / "b.json").write_text(json.dumps({"format": 2}))

    with pytest.raises(InputError, match="damaged"):
        read_attempt(damaged)
    with pytest.raises(InputError, match="upgrade"):
        read_attempt(newer)
    with pytest.raises(InputError, match="no such attempt"):
        room.open("../a")
    assert room.attempts.all() == [good]
