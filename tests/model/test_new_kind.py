"""The kind of unit that the docs add in one file works in all commands."""

import re
import subprocess
import sys
from pathlib import Path

# Stands in for putting the file into the package's folder.
SCRIPT = """
import pkgutil, sys
import twin.model

def iter_modules(path, listed=pkgutil.iter_modules):
    if path is sys.modules["twin.model.units"].__path__:
        path.append(sys.argv[1])
    return listed(path)

pkgutil.iter_modules = iter_modules
from tests.lines import line_of
from twin.engine.simulation import Simulation
from twin.model.balance import solve

bath = {"kind": "sink_float", "rated_tph": 9, "liquid_kg_m3": 1150}
units = {"bath": bath | {"to": {"float": "light", "sink": "heavy"}}}
plant = line_of(units, composition={"hdpe": 0.5, "pet": 0.5})
run = Simulation(plant)
run.run(101)
print(*solve(plant).products["light"][0], *run.line.waiting("light")[0] / 100)
"""


def test_the_documented_kind_is_found_and_sorts(tmp_path):
    root = Path(__file__).parents[2]
    page = (root / "docs" / "models.md").read_text(encoding="utf-8")
    (tmp_path / "sink_float.py").write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT, tmp_path], cwd=root)
    hdpe, pet, *in_engine = (round(float(kg_s), 6) for kg_s in printed.split())
    assert hdpe > 0.45 > 0.05 > pet
    assert in_engine == [hdpe, pet]
