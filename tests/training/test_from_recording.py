import pytest

from tests.training.runs import play
from twin.core.errors import InputError
from twin.emulation.emulator import Emulator
from twin.engine.simulation import Simulation
from twin.model.plantfile import load_plant
from twin.training.exercise import load_exercise
from twin.training.fairness import fair_seed
from twin.training.from_recording import exercise_text
from twin.training.score import score


def test_a_recorded_clog_and_a_fast_spell_come_back_at_their_minutes(tmp_path):
    plant = load_plant("training-line")
    emulator, readings = Emulator(run := Simulation(plant, 1)), []
    script = {
        5: lambda: run.stop("trommel", 240, "clog"),
        15: lambda: run.supply.adjust(rate_tph=14),
        25: lambda: run.supply.adjust(rate_tph=None),
    }
    for minute in range(30):
        script.get(minute, lambda: None)()
        readings += [reading for _ in range(6) for reading in emulator.step()]

    (path := tmp_path / "shift.toml").write_text(exercise_text(plant, "training-line", readings))
    clog, spell = load_exercise(path).spec.faults

    assert (clog.unit, clog.cause, clog.after_min, clog.minutes) == ("trommel", "clog", 5, 4)
    assert (spell.after_min, spell.minutes) == (15, 10)
    assert spell.rate_tph == pytest.approx(14, rel=0.05)


def test_recorded_stops_last_no_longer_for_a_good_operator_than_they_did(tmp_path):
    """The trommel waited 6 min for the crew, which was at the baler, and then took 4."""
    plant = load_plant("training-line")
    emulator, readings = Emulator(run := Simulation(plant, 1)), []
    script = {
        2: lambda: run.stop("baler", 480, "failure"),
        4: lambda: run.stop("trommel", 240, "clog"),
    }
    for minute in range(20):
        script.get(minute, lambda: None)()
        readings += [reading for _ in range(6) for reading in emulator.step()]
    (path := tmp_path / "shift.toml").write_text(exercise_text(plant, "training-line", readings))

    seed, goals = fair_seed(exercise := load_exercise(path), 1)

    reference = play(exercise, "reference", seed)
    stood = [n for n, minute in enumerate(reference.history.minutes) if minute.held_by]
    assert stood == list(range(4, 14))
    assert goals.feed_tph == pytest.approx(0.98 * 5, rel=0.03)  # Truckloads scatter.
    assert score(reference, goals=goals).total == pytest.approx(100)


def test_a_recording_without_readings_is_refused():
    with pytest.raises(InputError, match="at least 5 min"):
        exercise_text(load_plant("training-line"), "training-line", [])
