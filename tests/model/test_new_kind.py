"""Another package adds the kind of docs/models.md by its entry point."""

import os
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path
from typing import Literal

import pytest

from twin.model.kinds import KINDS
from twin.model.units.base import Control, Unit, WearInfo

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "models.md").read_text(encoding="utf-8").partition("## Adding a kind")[2]
SOURCE, PYPROJECT = (re.search(f"```{x}\n(.*?)```", PAGE, re.DOTALL)[1] for x in ("python", "toml"))
[(GROUP, ENTRIES)] = tomllib.loads(PYPROJECT)["project"]["entry-points"].items()


def python_with(folder, source, entries):
    """Install a package with pip, and give a function that runs Python with it."""
    listed = "".join(f"{name} = {target}\n" for name, target in entries.items())
    with zipfile.ZipFile(wheel := folder / "my_kinds-1-py3-none-any.whl", "w") as archive:
        archive.writestr("my_kinds.py", source)
        for name, text in {
            "METADATA": "Metadata-Version: 2.1\nName: my-kinds\nVersion: 1\n",
            "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
            "entry_points.txt": f"[{GROUP}]\n{listed}",
            "RECORD": "",
        }.items():
            archive.writestr(f"my_kinds-1.dist-info/{name}", text)
    environment = os.environ | {"PYTHONPATH": str(folder / "site")}

    def python(*arguments):
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)

    installed = python("-m", "pip", "install", "--no-index", "--target", folder / "site", wheel)
    assert installed.returncode == 0, installed.stderr
    return python


def test_an_installed_kind_works_in_every_part_of_the_twin(tmp_path):
    python = python_with(tmp_path, SOURCE, ENTRIES)

    ran = python("-m", "pytest", "-p", "no:cacheprovider", Path(__file__).with_name("new_kind.py"))

    assert ran.returncode == 0 and " 6 passed" in ran.stdout, ran.stdout
    assert python("-c", "import my_kinds, twin.model.plant").stderr == ""  # In either order.


def test_a_faulty_package_is_named_and_stops_no_other_plant(tmp_path):
    source = SOURCE.replace('"sink_float"', '"trommel"')
    entries = {"a": "my_kinds:SinkFloat", "b": "my_kinds:np", "c": "no_such_module:Kind"}

    ran = python_with(tmp_path, source, entries)("-m", "twin", "check", "bottle-plant")

    assert ran.returncode == 0
    assert "my_kinds:SinkFloat: there is already a kind named 'trommel'" in ran.stderr
    assert "my_kinds:np: it is not a subclass of Unit" in ran.stderr
    assert "no_such_module:Kind: No module named" in ran.stderr
    assert "Traceback" not in ran.stderr


WHOLE = {"PORTS": ("a", "b"), "shares": lambda *_: [0.5], "kind": "new", "gap_mm": 1.0}


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"PORTS": None}, "ports in the tuple PORTS"),
        ({"PORTS": "out"}, "ports in the tuple PORTS"),
        ({"shares": None}, "must define shares"),
        ({"kind": "other"}, r'write kind: Literal\["other"\]'),
        ({"MATERIAL_KEYS": ("targets",)}, "unknown key 'targets'"),
        ({"CONTROLS": (Control("gap", "Gap", "mm", 0, 9, 1),)}, "did you mean 'gap_mm'"),
        ({"CONTROLS": (Control("gap_mm", "Gap", "mm", 9, 0, 1),)}, "low < high"),
        ({"WEAR": "purity"}, "cannot be called 'purity'"),
        ({"WEAR_INFO": WearInfo(alarm_above=40)}, "shares from 0 to 1"),
        ({"WEAR_INFO": WearInfo(effect="{size} is lost")}, "one placeholder"),
        ({"WEAR_INFO": WearInfo(priority="urgent")}, "unknown priority"),
    ],
)
def test_a_kind_is_checked_when_it_is_defined(members, cause):
    def define(members):
        members = {name: value for name, value in members.items() if value is not None}
        annotations = {"kind": Literal["new"], "gap_mm": float}
        return type("New", (Unit,), {"__module__": "new", "__annotations__": annotations} | members)

    assert define(WHOLE).kind_name() == "new"
    with pytest.raises(TypeError, match=cause):
        define(WHOLE | members)


def test_both_ends_of_each_control_of_the_bundled_plants_are_valid_settings():
    from twin.model.plantfile import bundled, load_plant

    tried = set()
    for plant in map(load_plant, bundled()):
        for unit in plant.units.values():
            for control, value in unit.controls():
                assert control.low <= value <= control.high
                for end in (control.low, control.high):
                    type(unit).model_validate(unit.model_dump() | {control.key: end})
                tried.add(unit.kind)

    assert tried == {name for name, kind in KINDS.items() if kind.CONTROLS}
