"""The Python API, by the examples of its manual page."""

import json
import re
from pathlib import Path

import pytest

import twin
from tests.saved.commands import run
from tests.whatif.shifts import PLANT_TEXT, START, readings
from twin.emulation.emulator import emulate
from twin.feeds.files.recordings import write_recording
from twin.service.replay import replay

MANUAL = Path(__file__).parents[1] / "docs" / "python.md"


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plant = twin.load_plant("bottle-plant")
    write_recording("shift.jsonl", plant.name, emulate(plant, 1, seed=0))
    names = {}

    exec("\n".join(re.findall(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL)), names)

    assert names["shift"].line["feed_t"] == pytest.approx(80)
    assert names["shift"].materials.to_numpy().sum() == pytest.approx(80, abs=0.01)
    before, after = names["comparison"].baseline, names["comparison"].variant
    # PP that passes the three stages before: 0.95 * 0.96 * 0.97 (Wolf 2011, Table 6.5).
    gain = after.products.loc["pp", "recovery"] - before.products.loc["pp", "recovery"]
    assert gain == pytest.approx(0.88464 * (0.9 - 0.82), abs=0.01)
    assert ("pp", "recovery") in names["comparison"].differences.index


def test_a_replay_of_a_changed_plant_keeps_all_its_settings(tmp_path):
    plant = twin.load_plant("single-stream", {"units.trommel.rpm": 12})
    write_recording(tmp_path / "shift.jsonl", plant.name, emulate(plant, 0.1, seed=0))

    replayed = twin.replay(plant, tmp_path / "shift.jsonl")

    simulated = twin.simulate(plant, hours=0.1)
    assert replayed.line["feed_t"] == pytest.approx(simulated.line["feed_t"], rel=0.06)


def test_a_replay_has_the_prices_of_the_recordings_date_as_the_command_has(tmp_path):
    later = '[[prices]]\nsince = 2026-03-03\nproduct = "bales"\ngrade = "A"\nprice_per_t = 900\n'
    (plant := tmp_path / "plant.toml").write_text(PLANT_TEXT + later)
    write_recording(tmp_path / "shift.jsonl", "yard", readings(minutes=10))  # Of 2 March.

    bales = twin.replay(plant, tmp_path / "shift.jsonl").products.loc["bales"]

    assert bales["revenue"] / bales["baled_t"] == pytest.approx(200)


def test_a_replay_of_a_folder_has_each_edit_at_its_time_as_the_command_has(tmp_path):
    edited = PLANT_TEXT.replace("price_per_t = 200", "price_per_t = 900")
    (plant := tmp_path / "plant.toml").write_text(edited)
    replay(PLANT_TEXT, readings(minutes=10), tmp_path / "data")
    live = replay(edited, readings(minutes=10, start=START + 660), tmp_path / "data")

    bales = twin.replay(plant, tmp_path / "data").products.loc["bales"]

    assert bales["revenue"] == pytest.approx(live["products"]["bales"]["revenue"])
    assert 200 < bales["revenue"] / bales["baled_t"] < 900


def test_bad_input_names_the_nearest_key():
    with pytest.raises(twin.InputError, match="did you mean 'rate_tph'"):
        twin.load_plant("bottle-plant", {"feed.rate_th": 3})


def test_the_schema_describes_the_keys_of_each_kind():
    trommel = json.loads(run(".", "schema"))["$defs"]["Trommel"]
    assert "aperture_mm" in trommel["required"]
    assert "critical speed" in trommel["properties"]["rpm"]["description"]
