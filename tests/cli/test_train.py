import json

import pytest
from typer.testing import CliRunner

from tests.whatif.shifts import JAM, PLANT_TEXT, readings
from twin.cli import app
from twin.core.errors import InputError
from twin.service.replay import replay
from twin.training.attempts import Attempts
from twin.training.classroom import Classroom
from twin.training.exercise import load_exercise, offered
from twin.training.orders import SetFeed


def twin(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_it_lists_the_exercises_from_easy_to_hard():
    names = json.loads(twin("train", "--json"))["exercises"]

    assert (len(names), names[0]) == (9, "overfeeding")


def test_a_kept_attempt_replays_to_its_score(tmp_path):
    (file := tmp_path / "short.toml").write_text(
        'format = 1\ntitle = "T"\nplant = "training-line"\nminutes = 5\nbriefing = "B"\n'
    )
    lesson = Classroom(Attempts(tmp_path)).begin(load_exercise(file), "Ana", 4)
    lesson.advance(7)
    lesson.give(SetFeed(rate_tph=5))
    lesson.advance(30)
    (path,) = tmp_path.glob("*.json")

    assert json.loads(twin("train", "--replay", path, "--json"))["score"] == lesson.attempt.score
    assert lesson.attempt.score < 90
    twin("train", "--attempts", tmp_path, "--record", record := tmp_path / "record.csv")
    assert lesson.attempt.id in record.read_text("utf-8-sig")


def test_a_course_has_the_learnt_plant_and_the_costliest_stop_of_a_data_folder(tmp_path):
    data, folder = tmp_path / "data", tmp_path / "course"
    (plant := tmp_path / "ours.toml").write_text(PLANT_TEXT)
    short = [("belt", "clogged", minute, minute + 3) for minute in (5, 40, 50)]
    replay(PLANT_TEXT, readings([JAM, *short]), data)

    written = json.loads(twin("course", plant, folder, "--data", data, "--json"))

    exercises = offered(str(folder))
    assert [str(folder / f"{each.name}.toml") for each in exercises] == written["exercises"]
    assert [(fault.unit, fault.minutes) for fault in exercises[0].spec.faults] == [("belt", 10)]
    # Four clogs in 41 min of running, and the file's law of 120 min counts as three.
    assert exercises[0].plant.units["belt"].clog.mtbf_min == pytest.approx(401 / 7, abs=0.01)
    assert written["left_out"]["bypass"] == "the plant has no gate"
    with pytest.raises(InputError, match="there already"):
        twin("course", plant, folder)


def test_a_recording_becomes_an_exercise_that_a_policy_can_play(tmp_path):
    recording, file = tmp_path / "shift.jsonl", tmp_path / "shift.toml"
    twin("emulate", "training-line", "--hours", 0.1, "--seed", 1, "--out", recording)

    twin("exercise", "training-line", recording, "--out", file)

    assert "100 of 100" in twin("train", file, "--policy", "none")
    with pytest.raises(InputError, match="there already"):
        twin("exercise", "training-line", recording, "--out", file)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["wet-lod"], "did you mean 'wet-load'"),
        (["wet-load", "--policy", "referense"], "did you mean 'reference'"),
        (["--policy", "none"], "needs an exercise"),
        (["--record", "record.pdf"], "must end in .xlsx or .csv"),
    ],
)
def test_a_slip_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        twin("train", *arguments)
