"""Where the compiled step is kept. ``python -m benchmarks.start`` times the compiling."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from twin.engine import kernel
from twin.engine.simulation import Simulation
from twin.model.plantfile import load_plant


def printed(script, **options):
    return subprocess.check_output([sys.executable, "-c", script], encoding="utf-8", **options)


def test_a_second_process_compiles_nothing():
    Simulation(load_plant("bottle-plant")).run(1)
    script = (
        "from twin.engine import kernel, simulation; from twin.model.plantfile import load_plant;"
        "simulation.simulate(load_plant('training-line'), 0.01, 0);"
        "print(len(kernel._advance.stats.cache_hits), len(kernel._advance.stats.cache_misses))"
    )
    assert printed(script).split() == ["1", "0"]


def test_an_install_that_cannot_be_written_uses_the_users_cache(tmp_path):
    install, home = tmp_path / "install", tmp_path / "home"
    install.mkdir()
    shutil.copy(kernel.__file__, install)
    (install / "__pycache__").touch()  # Rights would not keep an administrator out.
    env = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    script = "import kernel; print(kernel._advance.stats.cache_path)"
    cache = Path(printed(script, cwd=install, env=env | {"HOME": str(home)}).strip())
    assert cache.is_dir() and not cache.is_relative_to(install)
