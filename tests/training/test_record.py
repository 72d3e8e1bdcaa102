import io
import json

import pytest
from openpyxl import load_workbook

from twin.core.errors import InputError
from twin.core.roles import Role
from twin.stores.users import Users
from twin.training import orders
from twin.training.attempts import Attempts
from twin.training.classroom import Classroom
from twin.training.record import Assignments, TrainingRecord

STOP = '[[faults]]\nkind = "stop"\nafter_min = 1\nunit = "infeed_belt"\nminutes = 2\n'


@pytest.fixture
def room(tmp_path):
    return Classroom(Attempts(tmp_path))


@pytest.fixture
def exercise(made):
    return made(STOP, minutes=8)


def finish(room, exercise, trainee, wins):
    current = room.begin(exercise, trainee, 1)
    current.advance(12)
    if wins:
        current.give(orders.Repair(unit="infeed_belt"))
    current.advance(current.run.steps)
    return current.attempt


def record_of(room):
    return TrainingRecord(room.attempts, Users(room.attempts.folder))


def test_a_user_s_attempts_are_found_in_any_letter_case_and_summed_up_by_skill(room, exercise):
    Users(room.attempts.folder).add("Early shift", Role.OPERATOR, "open sesame")
    lost = finish(room, exercise, "EARLY shift", wins=False)
    finish(room, exercise, "early shift", wins=True)
    room.begin(exercise, "Only briefed", 1)

    record = record_of(room)

    assert record.trainees == ["Early shift"]
    assert record.skills("Early shift").rows == [["Stops and repairs", 2, 1, lost.score, 100, 100]]


def test_an_assignment_is_open_until_a_later_attempt_wins(room, exercise):
    finish(room, exercise, "A", wins=True)
    Assignments(room.attempts).assign(["a", "B"], [exercise], "Instructor")
    results = [record_of(room).assigned("A").column("Result")]
    for wins in (False, True):
        finish(room, exercise, "A", wins)
        results.append(record_of(room).assigned("A").column("Result"))

    assert results == [["To do"], ["Not won"], ["Won"]]
    assert record_of(room).overview().column("To do") == [0, 1]
    Assignments(room.attempts).withdraw(*record_of(room).to_do("B"))
    assert record_of(room).trainees == ["A"]


def test_a_name_stays_text_in_a_spreadsheet(room, exercise):
    finish(room, exercise, "=1+1", wins=True)

    record = record_of(room)

    book = load_workbook(io.BytesIO(record.workbook()))
    for sheet in ("Trainees", "Attempts", "Skills"):
        assert (book[sheet]["A3"].value, book[sheet]["A3"].data_type) == ("=1+1", "s")
    assert record.csv().decode("utf-8-sig").splitlines()[1].startswith("'=1+1,")


def test_a_damaged_file_is_named_and_never_overwritten(room, exercise):
    finish(room, exercise, "A", wins=True)
    room.attempts.path("0" * 16).write_text("{")
    (assignments := Assignments(room.attempts)).path.write_text("{")

    record = record_of(room)

    assert [("damaged" in problem) for problem in record.problems] == [True, True]
    assert len(record.attempts("A")) == 1
    with pytest.raises(InputError, match="damaged"):
        assignments.assign(["A"], [exercise], "")


def test_an_attempt_of_format_1_keeps_its_score_and_its_file(room, exercise):
    path = room.attempts.path((attempt := finish(room, exercise, "A", wins=True)).id)
    old = attempt.model_dump(mode="json", exclude={"goals"}) | {"format": 1, "score": 12.0}
    path.write_text(text := json.dumps(old))

    opened = Classroom(room.attempts).open(attempt.id)

    assert opened.debrief().score.parts["feed_tph"].goal == 8.5
    assert (opened.attempt.score, path.read_text()) == (12.0, text)
