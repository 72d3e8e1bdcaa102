import subprocess
import sys

import pytest
from typer.testing import CliRunner

from tests.service.feed import PLANT
from twin.cli.app import app
from twin.cli.check import check  # noqa: F401 (it registers the command)
from twin.estimation.observability import observability
from twin.model.plantfile import parse_plant


def plant_with(**sensors):
    table = "".join(f"{key} = {value}\n" for key, value in sensors.items())
    return parse_plant(f"{PLANT}\n[sensors]\n{table}")


def margins(plant):
    return observability(plant).margins["bottle_bales"]


def test_the_feeds_scale_alone_reveals_nothing_and_cannot_be_checked():
    found = observability(plant_with(scales=["feed"]))

    for margin in found.margins["bottle_bales"].values():
        assert margin.with_sensors == margin.model_alone > 0.01
        assert not margin.is_revealed
    assert found.unchecked == ["feed"]


def test_scales_on_all_outlets_check_the_feeds():
    assert (
        "feed"
        not in observability(plant_with(scales=["feed", "bottle_bales", "residue"])).unchecked
    )


def test_a_huge_audit_leaves_the_purity_known_to_the_models_noise_and_recovery_open():
    """96 samples, each off by 12 % in both shares and by its truckload, fix purity's log-odds."""
    found = margins(plant_with(audits=["bottle_bales"], audit_kg=1e6, audit_every_min=5))

    assert found["purity"].with_sensors < 0.15 * found["purity"].model_alone
    assert not found["recovery"].is_revealed


def test_the_advice_holds_when_it_is_followed():
    best = observability(plant_with(scales=["feed"])).advice[0]
    _, quality, promised = best.most

    assert best.kind == "analyser"
    after = margins(plant_with(analysers=[best.source]))[quality].with_sensors
    assert after == pytest.approx(promised, rel=0.05)


def test_the_tag_map_tells_of_sensors_too():
    tags = '[tags.WT1]\nto = "feed/total_t"\n[tags.NIR]\nto = "residue/composition"\n'

    assert margins(parse_plant(PLANT + tags)) == margins(plant_with(analysers=["residue"]))


def test_check_says_it_in_words_and_needs_no_compiler():
    command = [sys.executable, "-X", "importtime", "-m", "twin", "check", "single-stream"]
    done = subprocess.run(command, capture_output=True, check=True)

    assert b"Sensors: 8 belt scales, 7 analysers" in done.stdout
    assert b"What would help most:" in done.stdout
    assert b"numba" not in done.stderr


def test_a_failed_analysis_does_not_fail_a_sound_plant(monkeypatch):
    monkeypatch.setattr("twin.estimation.observability.observability", lambda plant: 1 / 0)
    result = CliRunner().invoke(app, ["check", "single-stream"])

    assert result.exit_code == 0
    assert "is sound" in result.output
    assert "could not be assessed" in result.output
