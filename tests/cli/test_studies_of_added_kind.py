"""A kind of unit from another package works in the commands that study a plant."""

import json
import os
import subprocess
import sys

import pytest

KIND = '''
from typing import Literal

import numpy as np

from twin.model.economics import Equipment
from twin.model.units.base import Driver, Unit


class Bench(Unit):
    """Each person takes 0.9 t/h of PET off the belt, but never more than 90 % of it."""

    kind: Literal["bench"] = "bench"
    pickers: float

    PORTS = ("taken", "left")
    TYPICAL = Equipment(purchase=1000)

    def drivers(self, grid):
        return [Driver("pet_tph", grid.weights(3.6 * grid.among(["pet"])))]

    def shares(self, grid, drivers, wear):
        taken = np.minimum(0.9, 0.9 * self.pickers / (drivers[0] + 1e-12))
        return [taken * (0.02 + 0.98 * grid.among(["pet"]))]
'''
FILES = {
    "bench.py": KIND,
    "bench-1.dist-info/METADATA": "Name: bench\nVersion: 1\n",
    "bench-1.dist-info/entry_points.txt": "[mrf_twin.unit_kinds]\nbench = bench:Bench\n",
    "line.toml": """
format = 1
name = "line"
feed = { to = "bench", rate_tph = 4.0, composition = { pet = 0.5, rejects = 0.5 } }
products = { pet = { targets = ["pet"] }, residue = {} }
sensors = { scales = ["feed", "pet"] }

[units.bench]
kind = "bench"
pickers = 1
to = { taken = "pet", left = "residue" }
""",
    "study.toml": """
format = 1
plant = "line.toml"
objectives = "recovery.pet"
options.bench.pickers = [1, 2]
trials = { draws = 10, runs = 0 }
""",
    "samples.csv": "stream,pet_kg,rejects_kg\nfeed,50,50\npet,45,5\nresidue,40,60\n",
    "stops.csv": "start,minutes\n" + "".join(f"2026-03-02 {h}:00,5\n" for h in range(10, 16)),
}


@pytest.fixture
def twin(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")

    def run(arguments):
        command = [sys.executable, "-m", "twin", *arguments.split()]
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        printed = subprocess.check_output(command, cwd=tmp_path, env=environment)
        return json.loads(printed) if "--json" in arguments else printed.decode(errors="replace")

    return run


def test_it_is_checked_with_its_sensors(twin):
    assert "2 belt scales" in twin("check line.toml")


def test_it_has_a_balance_with_intervals(twin):
    results = twin("balance line.toml --draws 20 --workers 1 --json")

    assert results["products"]["pet"]["recovery"] == pytest.approx(0.9 / 2)
    inputs = {item["label"]: item["basis"] for item in results["uncertainty"]["inputs"]}
    assert inputs["Bench: capture"] == "assumed"


def test_its_staff_is_paid_and_sized(twin):
    one, two = (twin(f"cost line.toml --set units.bench.pickers={n} --json") for n in (1, 2))

    assert one["needs"]["pickers"] == {"bench": pytest.approx({"needed": 2, "staffed": 1})}
    assert two["costs"]["labour"] > one["costs"]["labour"]


def test_its_settings_are_searched(twin):
    ranking = twin("optimize study.toml --workers 1 --json")["ranking"]

    assert [entry["figures"]["recovery.pet"] for entry in ranking] == pytest.approx([0.9, 0.45])


def test_its_split_and_its_stops_are_fitted(twin):
    split, stops = twin("calibrate line.toml samples.csv stops.csv --json")["fits"]

    assert split["values"]["units.bench.log_odds.rejects"]["fitted"] > 0
    assert stops["values"]["units.bench.failure.mttr_min"]["fitted"] == 5
