"""What a user does with the kind ``sink_float``. test_new_kind.py installs it, and runs this."""

import json
from html import unescape

import pytest
from streamlit.testing.v1 import AppTest
from typer.testing import CliRunner

import twin
from twin.cli import cost  # noqa: F401 (it registers the command)
from twin.cli.app import app
from twin.emulation.emulator import Emulator
from twin.engine.simulation import Simulation
from twin.model.plantfile import parse_plant
from twin.service.replay import replay
from twin.stores.folder import DataFolder
from twin.training.exercise import parse_exercise
from twin.training.exercise_run import ExerciseRun
from twin.training.orders import Adjust
from twin.training.policies import play
from twin.training.score import score
from twin.whatif.pool import Pool

PLANT = """
format = 1
name = "flakes"
feed = { to = "bath", rate_tph = 3.6, composition = { hdpe = 0.5, pet = 0.5 } }
products.light = { targets = ["hdpe"], bale_kg = 200, price_per_t = 400 }
products.heavy = { targets = ["pet"], price_per_t = 100 }
sensors = { scales = ["feed", "light", "heavy"], analysers = ["feed"], scale_noise = 0.01 }
alarms.priorities = { sludge = "high" }

[units.bath]
kind = "sink_float"
rated_tph = 9
liquid_kg_m3 = 1150
to = { float = "light", sink = "heavy" }
"""


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """An hour, in whose second half the bath loses 40 % of what should float."""
    emulator, readings = Emulator(Simulation(parse_plant(PLANT), seed=1)), []
    for wear in (0.0, 0.4):
        emulator.run.line.set_wear("bath", wear)
        readings += [reading for _ in range(180) for reading in emulator.step()]
    folder = tmp_path_factory.mktemp("flakes") / "data"
    replay(PLANT, sorted(readings, key=lambda reading: reading.ts), folder)
    return folder, emulator.run.results()


def test_the_balance_and_the_engine_agree():
    steady, run = twin.balance(parse_plant(PLANT)), twin.simulate(parse_plant(PLANT), hours=1)

    assert (
        steady.materials.loc["light", "hdpe"]
        > 0.9 * 1.8
        > 0.1 * 1.8
        > steady.materials.loc["light", "pet"]
    )
    assert run.materials.to_numpy() == pytest.approx(steady.materials.to_numpy(), abs=0.002)


def test_a_replay_follows_its_wear(data):
    folder, truth = data

    light_t = twin.replay(parse_plant(PLANT), folder).products.loc["light", "mass_t"]

    # Without the wear it would be 25 % too high. The twin needs some minutes to find that.
    assert light_t == pytest.approx(truth["products"]["light"]["mass_t"], rel=0.08)


def test_its_wear_raises_an_alarm_in_its_own_words(data):
    alarms = {alarm["id"]: alarm for alarm in DataFolder(data[0]).status()["now"]["alarms"]}

    assert alarms["sludge/bath"]["title"] == "Bath: the bath is full of sludge"
    assert alarms["sludge/bath"]["priority"] == "high"
    assert "% of what should float is lost" in alarms["sludge/bath"]["cause"]
    assert alarms["recovery/light"]["action"] == "Drain the bath, and fill it again."


def test_it_costs_what_its_kind_usually_does(tmp_path):
    def money(text):
        (path := tmp_path / "plant.toml").write_text(text)
        return json.loads(CliRunner().invoke(app, ["cost", str(path), "--json"]).stdout)["cost"]

    assert money(PLANT) == money(f"{PLANT}equipment = {{ purchase = 150000, motor_kw = 20 }}")
    assert money(PLANT) > money(f"{PLANT}equipment = {{ purchase = 80000 }}")


def test_the_what_if_page_offers_its_control_and_runs_it(data, monkeypatch):
    from twin.dashboard import console

    monkeypatch.setattr(console, "PAGES", {"What-if": console.PAGES["What-if"]})
    monkeypatch.setattr("twin.whatif.job.Pool", lambda background: Pool(1))
    script = f"from twin.dashboard.console import main\nmain({str(data[0])!r}, '', '')"
    page = AppTest.from_string(script, default_timeout=120).run()

    def press(label):
        assert not next(b for b in page.button if b.label == label).click().run().exception

    page.selectbox("whatif-set-of").select("bath").run()
    assert page.selectbox("whatif-set-key-bath").options[0] == "Liquid density, kg/m3"
    next(box for box in page.number_input if box.value == 1150).set_value(1300)
    press("Add the setting")
    assert any("Bath: liquid density 1300 kg/m3" in unescape(m.value) for m in page.markdown)
    press("Run")
    study = page.session_state["whatif-job"]
    study._thread.join()

    assert not page.run().exception
    assert study.result["differences"]["products"]["light"]["purity"]["verdict"] == "lower"


def test_a_trainee_can_clean_it_and_adjust_it():
    text = 'format = 1\ntitle = "T"\nplant = "flakes"\nbriefing = "B"\nminutes = 60\n'
    text += 'faults = [{ kind = "wear", unit = "bath", to = 0.5, after_min = 2 }]'
    exercise = parse_exercise("t", text, PLANT, "t")

    idle, reference = (play(exercise, policy, seed=1) for policy in ("none", "reference"))
    run = ExerciseRun(exercise, seed=1)
    run.give(order := Adjust(unit="bath", key="liquid_kg_m3", value=1200))
    run.advance(12)

    assert [order.kind for _, order in reference.log] == ["clean"]
    assert score(reference).total > score(idle).total + 10
    assert order.describe(exercise.plant) == "Set the liquid density of Bath to 1200 kg/m3"
    assert run.true_plant.run.plant.units["bath"].liquid_kg_m3 == 1200
    assert run.pipeline.plant.units["bath"].liquid_kg_m3 == 1200
