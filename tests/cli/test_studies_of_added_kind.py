"""A kind of unit from another package works in the commands that study a plant."""

import json
import os
import subprocess
import sys
from pathlib import Path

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


SERVE = """
import json, sys
from tests.saved.commands import run
for line in sys.stdin:
    print(json.dumps(run(".", line)), flush=True)
"""


@pytest.fixture(scope="module")
def twin(tmp_path_factory):
    """Kinds are found at the first import, so the commands need a process. They share one."""
    here = tmp_path_factory.mktemp("bench")
    for name, text in FILES.items():
        (here / name).parent.mkdir(exist_ok=True)
        (here / name).write_text(text, encoding="utf-8")
    paths = [str(here), str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}

    def run(arguments):
        print(arguments, file=process.stdin, flush=True)
        printed = json.loads(process.stdout.readline())
        return json.loads(printed) if "--json" in arguments else printed

    with subprocess.Popen(
        [sys.executable, "-c", SERVE], cwd=here, env=environment, **pipes
    ) as process:
        yield run
        process.kill()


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
