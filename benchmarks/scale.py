"""What ten times the hours, the readings or the units cost, in CPU time and in peak memory.

Each run has a process of its own. Its time starts once the compiled step is loaded, and includes
setting the plant up. The large plant is ten ``single-stream`` lines that share one feed. Neither
size of that pair has stops, since a line that stands costs less.
"""

# ruff: noqa: E402
from twin.core.process import tune_process

tune_process()  # As the commands do.

import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import tomlkit

import twin
from benchmarks.engine import cpu_s, peak_memory_mb
from twin.emulation.emulator import emulate
from twin.feeds.files.recordings import read_recording, write_recording
from twin.model.plant import Plant
from twin.model.plantfile import plant_from, plant_tables
from twin.model.settings.sensors import SIGNAL_OF
from twin.service.replay import replay


def side_by_side(lines: int) -> Plant:
    """Copies of ``single-stream``, each with its own products and sensors."""
    one = plant_tables(twin.load_plant("single-stream"))
    many: dict[str, Any] = {key: one[key] for key in ("format", "name", "materials", "feed")}
    many |= {"units": {}, "products": {}, "sensors": one["sensors"].copy()}
    first, shares = one["feed"]["to"], one["feed"]["composition"]
    for n in range(lines):
        for name, unit in one["units"].items():
            ports = unit["to"] if isinstance(unit["to"], dict) else {"out": unit["to"]}
            to = {port: f"{destination}_{n}" for port, destination in ports.items()}
            many["units"][f"{name}_{n}"] = without(unit, "failure", "clog") | {"to": to}
        for name, product in one["products"].items():
            many["products"][f"{name}_{n}"] = without(product, "baler")
        if n > 0:  # It takes its line's share, and passes the rest on.
            to = {
                "primary": f"{first}_{n}",
                "secondary": f"divider_{n - 1}" if n > 1 else f"{first}_0",
            }
            split = dict.fromkeys(shares, 1 / (n + 1))
            many["units"][f"divider_{n}"] = {"kind": "splitter", "to": to, "split": split}
    for key in SIGNAL_OF:
        own = [name for name in one["sensors"][key] if name != "feed"]
        many["sensors"][key] = [f"{name}_{n}" for n in range(lines) for name in own]
    many["sensors"]["scales"].append("feed")
    entry = f"divider_{lines - 1}" if lines > 1 else f"{first}_0"
    many["feed"] |= {"to": entry, "rate_tph": lines * one["feed"]["rate_tph"]}
    return plant_from(many)


def without(table: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in keys}


def measure(lines: int | None, hours: float, recording: Path | None) -> tuple[float, float]:
    plant = side_by_side(lines) if lines else twin.load_plant("single-stream")
    twin.simulate("bottle-plant", hours=0.01)
    if recording is None:
        return cpu_s(lambda: twin.simulate(plant, hours=hours)), peak_memory_mb()
    write_recording(recording, plant.name, emulate(plant, hours, seed=1))
    text, data = tomlkit.dumps(plant_tables(plant)), recording.with_suffix("")
    return cpu_s(lambda: replay(text, read_recording(recording, plant), data)), peak_memory_mb()


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh,
    ):
        files = (Path(scratch, f"{n}.jsonl") for n in range(4))
        for what, *sizes in (
            ("Simulating 80 and 800 hours", (None, 80, None), (None, 800, None)),
            ("Simulating a shift of 26 and 269 units", (1, 8, None), (10, 8, None)),
            ("Replaying 4 and 40 hours", (None, 4, next(files)), (None, 40, next(files))),
            ("Replaying 2 hours of 26 and 269 units", (1, 2, next(files)), (10, 2, next(files))),
        ):
            (small_s, small_mb), (large_s, large_mb) = (
                fresh.submit(measure, *size).result() for size in sizes
            )
            print(
                f"{what:40} {small_s:5.2f} and {large_s:5.2f} s ({large_s / small_s:4.1f} times), "
                f"{small_mb:.0f} and {large_mb:.0f} MB",
                flush=True,
            )


if __name__ == "__main__":
    main()
