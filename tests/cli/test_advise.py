"""``twin advise``, and ``twin calibrate`` on what a data folder has taught."""

import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.advice.yard import START, yard
from tests.estimation import smooth
from tests.estimation.test_responses import LEVELS_TPH, TRUE_GAINS, record
from twin.api import balance
from twin.cli import app
from twin.emulation.emulator import emulate
from twin.feeds.files.recordings import write_recording
from twin.model.plantfile import load_plant, parse_plant
from twin.service.replay import replay

SHIFTS = [{"name": "Early", "start": "06:00", "end": "08:00"}]
TEXT = yard({"units.cabin.pickers": 4, "calendar.shifts": SHIFTS})


def twin(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("yard.toml").write_text(TEXT)


@pytest.mark.parametrize("hours", [2, 3])
def test_it_says_what_to_do_and_what_was_best_for_the_finished_shift(hours):
    """Two of four pickers have nothing to do, at 20 an hour each."""
    write_recording(Path("shift.jsonl"), "cabin-yard", emulate(parse_plant(TEXT), hours, 1, START))
    twin("replay yard.toml shift.jsonl --data data")

    for recording in ("shift.jsonl", "data"):
        results = json.loads(twin(f"advise yard.toml {recording} --json"))
        [advice], shift = results["advice"], results["shift"]
        assert advice["settings"] == shift["settings"] == {"units.cabin.pickers": 2}
        assert advice["low"] <= advice["gain_per_h"] <= advice["high"]
        assert (advice["gain_per_h"], shift["gain"]) == pytest.approx((40, 80), rel=0.1)
    assert "1. Take 2 pickers off Cabin" in twin("advise yard.toml data")


def test_a_few_minutes_give_no_advice_and_say_why():
    write_recording(Path("short.jsonl"), "cabin-yard", emulate(parse_plant(TEXT), 0.1, 1, START))

    said = twin("advise yard.toml short.jsonl")

    assert "needs 15 minutes of production" in said and "Leave it" not in said


def test_calibration_writes_what_was_learnt_and_the_new_file_predicts_another_rate():
    text = smooth.plant_text().replace('kind = "splitter"', 'kind = "splitter"\nrated_tph = 20')
    Path("smooth.toml").write_text(text)
    replay(text, record(2 * LEVELS_TPH), "data")

    assert "The record shows the response to load" in " ".join(
        twin("calibrate smooth.toml data").split()
    )

    def purities(tph):
        made = balance(load_plant("smooth-fitted.toml", {"feed.rate_tph": tph})).json["products"]
        return np.array([made[name]["purity"] for name in smooth.PRODUCTS[:3]])

    assert purities(6) == pytest.approx(smooth.purities(smooth.flows_tph()), abs=0.015)
    assert purities(4.5) - purities(6) == pytest.approx(TRUE_GAINS, rel=0.4)
