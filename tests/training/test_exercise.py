from pathlib import Path

import pytest

from twin.core.errors import InputError
from twin.model.plantfile import bundled
from twin.training.exercise import load_exercise, offered
from twin.training.policies import play
from twin.training.score import score

HEAD = 'format = 1\ntitle = "T"\nplant = "training-line"\nminutes = 10\nbriefing = "B"\n'
FAULT = HEAD + "[[faults]]\n"


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (FAULT + 'kind = "wear"\nunit = "tromel"\nto = 0.5', 8, "did you mean 'trommel'"),
        (FAULT + 'kind = "wear"\nunit = "infeed_belt"\nto = 0.5', 8, "unit that wears"),
        (FAULT + 'kind = "wear"\nunit = "trommel"\nto = 50', 9, "at most 1"),
        (FAULT + 'kind = "ware"', 7, "did you mean 'wear'"),
        (FAULT + 'kind = "feed"\nrate_tph = 12\nafter_min = 9\nvary_min = 2', 9, "after the end"),
        (FAULT + 'kind = "feed"\nmoisture = { paper = 0.5 }', 8, "unknown material"),
        (FAULT + 'kind = "feed"\nonce = { unit = "trommel" }', 8, "go together"),
        (FAULT + 'kind = "feed"\nonce = { bunker = "glass", level_above = 0.5 }', 8, "bunker"),
        (FAULT + 'kind = "absent"\nunit = "trommel"', 8, "unknown cabin"),
        (FAULT + 'kind = "scale"\nscale = "baler"\nreads = 0.8', 8, "unknown scale"),
        (FAULT + 'kind = "stop"\nunit = "baler"\nminutes = 1', 6, "needs_answer = false"),
        (FAULT + 'kind = "set"\nsettings = { "units.trommel.rpm" = 900 }', 8, "rpm"),
        (FAULT + 'kind = "set"\nsettings = { "crew.size" = 2 }', 8, "units and balers"),
        (FAULT + 'kind = "stop"\nunit = "baler"\nminutes = 3\nwaited_min = 3', 6, "less than"),
        (FAULT + 'kind = "gate"\nunit = "trommel"\nposition = "over"', 8, "gate"),
        (FAULT + 'kind = "audit"\nproduct = "residue"', 8, "no purity"),
        (HEAD + '[settings]\n"units.tromel.rpm" = 9', 6, "did you mean 'trommel'"),
        (HEAD + "[goals]\nrecovry = 0.8", 7, "did you mean 'recovery'"),
        (HEAD + 'starts_at = "03:00"', 6, "not running"),
        (HEAD.replace("training-line", "training-lane"), 3, "did you mean 'training-line'"),
        (HEAD.replace("training-line", "ours.toml"), 3, "no such file"),
        (HEAD.replace("10", "9000"), 4, "at most 480"),
    ],
)
def test_a_mistake_is_refused_with_its_line_and_cause(tmp_path, text, line, cause):
    (path := tmp_path / "mine.toml").write_text(text)

    with pytest.raises(InputError) as refusal:
        load_exercise(path)

    assert f"mine.toml, line {line}:" in str(refusal.value)
    assert cause in str(refusal.value)


def test_a_newer_format_is_refused(tmp_path):
    (path := tmp_path / "mine.toml").write_text(HEAD.replace("format = 1", "format = 2"))

    with pytest.raises(InputError, match="upgrade"):
        load_exercise(path)


def test_it_runs_on_a_plant_beside_it_that_has_no_crew_no_grades_and_no_sensors(tmp_path):
    (tmp_path / "ours.toml").write_text(bundled()["bottle-plant"].read_text())
    (tmp_path / "mine.toml").write_text(HEAD.replace("training-line", "ours.toml"), "utf-16")

    (exercise,) = offered(str(tmp_path))

    # With no fault, the goals that follow from the steady balance are met.
    assert score(play(exercise, "reference", 1)).total == pytest.approx(100)


def test_the_manual_s_example_punishes_doing_nothing(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "training.md").read_text(encoding="utf-8")
    (path := tmp_path / "monday.toml").write_text(manual.split("```toml")[1].split("```")[0])

    fault_events = play(load_exercise(path), "none", 1).history.fault_events

    assert [event.fault.kind for event in fault_events] == ["feed", "stop"]
