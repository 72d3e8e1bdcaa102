import pytest

from benchmarks.training import outcome
from twin.core.errors import InputError
from twin.core.stop import Stop
from twin.model.plantfile import plant_text
from twin.training import course
from twin.training.score import is_won


def test_the_large_plant_s_course_is_won_by_acting_and_not_by_waiting(monkeypatch):
    """Some of its topics, on one seed. ``benchmarks.training course`` has all, on twenty."""
    monkeypatch.setattr(course, "_TRIAL_SEEDS", [0])
    monkeypatch.setattr(course, "_MOST_MISSES", 0)
    monkeypatch.setattr(course, "_STOPS", 1)
    for topic in ("_overfeeding", "_absences", "_wear", "_scales", "_audits"):
        monkeypatch.setattr(course, topic, lambda _: [])
    recorded = [
        Stop("news_screen", "clog", 0, 1200, lost_kg=2000),
        Stop("drum_a", "clog", 0, 480, lost_kg=4000),
        Stop("sold_long_ago", "clog", 0, 900, lost_kg=9000),
    ]

    exercises, _ = course.write_course(plant_text("large-plant"), recorded)

    assert [each.name for each in exercises] == ["01-stop-1", "02-bypass", "03-two-faults"]
    assert [(fault.unit, fault.minutes) for fault in exercises[0].spec.faults] == [("drum_a", 8)]
    for run in (outcome(exercise, 7) for exercise in exercises[:2]):
        assert (is_won(run.late), is_won(run.idle), run.has_notice) == (True, False, False)
        assert run.more_good_t > 0


def test_a_plant_without_feed_is_refused():
    with pytest.raises(InputError, match=r"allows no exercise: its feed\.rate_tph is 0"):
        course.write_course(plant_text("training-line", {"feed.rate_tph": 0}))
