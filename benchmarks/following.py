"""What users wait for, counted in simulated shifts of ``single-stream``.

Following a shift reads its recording, with all sensors, into a new data folder. It is timed by the
CPU. The what-if runs as a command on that folder, and is timed by the clock from start to end.
"""

# ruff: noqa: E402
from twin.core.process import tune_process

tune_process()  # As the commands do.

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.engine import SHIFT_S, cpu_s
from twin.emulation.emulator import emulate
from twin.engine.simulation import Simulation
from twin.feeds.files.recordings import read_recording, write_recording
from twin.model.plantfile import load_plant, plant_text
from twin.service.replay import replay

PLANT, ROUNDS = "single-stream", 3


def what_if_s(folder: Path) -> float:
    command = ["whatif", PLANT, str(folder), "--set", "feed.rate_tph=18", "--workers", "2"]
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "twin", *command], check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    plant, rounds = load_plant(PLANT), []
    with tempfile.TemporaryDirectory() as scratch:
        write_recording(recording := Path(scratch, "shift.jsonl"), PLANT, emulate(plant, 8, seed=1))
        for folder in (Path(scratch, str(number)) for number in range(ROUNDS)):
            follow = partial(replay, plant_text(PLANT), read_recording(recording, plant), folder)
            shift_s = cpu_s(lambda: Simulation(plant).run(SHIFT_S), 5)
            rounds.append((shift_s, cpu_s(follow), what_if_s(folder)))
    names = "Simulating a shift", "Following a shift", "twin whatif, 20 pairs"
    for name, seconds in zip(names, medians := np.median(rounds, axis=0), strict=True):
        print(f"{name:25} {seconds:6.2f} s  {seconds / medians[0]:5.1f} shifts")


if __name__ == "__main__":
    main()
