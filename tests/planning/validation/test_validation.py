import json
import math
import re
from functools import cache

import pytest
from typer.testing import CliRunner

from docs.scripts.validation_table import PAGE, results
from twin.cli import app
from twin.core.errors import InputError
from twin.model.units import ballistic as ballistic_unit
from twin.planning.validation import run_topic, topic_names, validation
from twin.planning.validation.table import cells
from twin.planning.validation.topics import ballistic, mixed_waste
from twin.planning.validation.topics.two_machines import efficiency

NUMBER = r"[-+]?\d+\.?\d*"

topic = cache(run_topic)


@pytest.mark.parametrize("name", topic_names())
def test_every_figure_is_within_its_tolerance(name):
    assert topic(name).rows or topic(name).gaps
    assert [row for row in topic(name).rows if not row.passed] == []


def test_the_manual_shows_the_present_table():
    shown = PAGE.read_text(encoding="utf-8").partition("-->\n\n")[2].partition("\n<!--")[0]
    present = results(map(topic, topic_names()))

    advice = "run python docs/scripts/validation_table.py"
    assert re.sub(NUMBER, "#", shown) == re.sub(NUMBER, "#", present), advice
    for old, new in zip(re.findall(NUMBER, shown), re.findall(NUMBER, present), strict=True):
        # Another machine may round a last decimal the other way.
        decimals = len(new.partition(".")[2])
        slack = 1.01 * 10**-decimals if decimals else 0
        assert float(old) == pytest.approx(float(new), abs=slack), advice


def test_a_fault_in_the_physics_fails_the_command(monkeypatch):
    assert CliRunner().invoke(app, ["validate", "ballistic"]).exit_code == 0
    curve = ballistic_unit.flat_share
    monkeypatch.setattr(ballistic_unit, "flat_share", lambda void: 0.9 * curve(void))

    result = CliRunner().invoke(app, ["validate", "ballistic"])

    assert result.exit_code == 1
    assert "MISS" in result.stdout
    assert "Missed in ballistic: Newspapers to flat" in result.stderr


def test_a_figure_that_is_not_a_number_misses_and_is_null_in_json(monkeypatch):
    row = validation("Mass", "A source", 1.0, math.nan, 0.1)
    monkeypatch.setattr(ballistic, "rows", lambda: [row])

    result = CliRunner().invoke(app, ["validate", "ballistic", "--json"])

    data = json.loads(result.stdout)
    assert (result.exit_code, data["passed"], data["rows"][0]["ours"]) == (1, False, None)
    assert data["not_reproduced"][0]["topic"] == "ballistic"
    assert cells(row)[-1] == "MISS"


def test_a_wrong_topic_gets_the_nearest_name():
    with pytest.raises(InputError, match="did you mean 'trommel'"):
        run_topic("tromel")


def test_the_closed_form_has_the_two_known_limits():
    """With no buffer both machines' stops add up. With an endless one, only one's count."""
    assert efficiency(0) == pytest.approx(1 / (1 + 2 * 5 / 20))
    assert efficiency(1e9) == pytest.approx(20 / 25)


def test_the_inlets_that_are_not_reproduced_are_stated_truly():
    plant = mixed_waste.thin_bed_plant()
    inlets = {
        "pet_sorter": ["pet"],
        "plastics_sorter": ["recyclable_plastics", "hdpe"],
        "eddy_current": ["non_ferrous"],
    }
    ours = [mixed_waste.inlet_pct(plant, unit, targets) for unit, targets in inlets.items()]

    assert "{:.1f}, {:.1f} and {:.1f} %".format(*ours) in mixed_waste.GAPS[0].why
