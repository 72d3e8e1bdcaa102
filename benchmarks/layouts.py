"""The 227,328 layouts of three sorters in ``plastics-recovery``: batched, and one by one."""

import argparse
import threading
import time
from contextlib import suppress

import numpy as np
import psutil

from twin.core.errors import InputError
from twin.model.balance import solve
from twin.planning.layouts.export import candidate
from twin.planning.layouts.search import search
from twin.planning.layouts.study import Study, load_study
from twin.whatif.pool import Pool

SAMPLE = 300


def three_sorters() -> Study:
    routing = load_study("plastics-recovery").file.routing
    assert routing
    return load_study(
        "plastics-recovery", routing=routing.model_dump(exclude_unset=True) | {"sorters": 3}
    )


def on_workers(study: Study, workers: int) -> tuple[float, float]:
    """Seconds on the clock, workers' start included, and the peak of all processes in MB."""
    this, peak_mb, done = psutil.Process(), 0.0, threading.Event()

    def watch() -> None:
        nonlocal peak_mb
        while not done.wait(0.1):
            with suppress(psutil.Error):
                family = [this, *this.children(recursive=True)]
                peak_mb = max(peak_mb, sum(p.memory_info().rss for p in family) / 1e6)

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    with Pool(workers) as pool:
        search(study, pool)
    done.set()
    return time.perf_counter() - start, peak_mb


def one_by_one(study: Study) -> tuple[float, float]:
    """CPU seconds for a candidate: to build and check its plant, and to solve that plant."""
    numbers = np.random.default_rng(0).choice(study.space.count, SAMPLE, replace=False)
    start, plants = time.process_time(), []
    for number in numbers:
        with suppress(InputError):  # It traps a material.
            plants.append(candidate(study, int(number) + 1).plant)
    built = time.process_time()
    for plant in plants:
        solve(plant)
    return (built - start) / len(plants), (time.process_time() - built) / len(plants)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    workers, study = parser.parse_args().workers, three_sorters()
    count = study.space.count

    wall_s, peak_mb = on_workers(study, workers)
    print(f"{count:,} candidates on {workers} workers: {wall_s:.1f} s, at most {peak_mb:.0f} MB")
    start = time.process_time()
    search(study)
    batched_s = (time.process_time() - start) / count
    print(f"Batched, with accounts and ranking: {1 / batched_s:,.0f} a CPU second")
    build_s, solve_s = one_by_one(study)
    print(f"One by one, the balance alone: {1 / solve_s:,.0f} a CPU second")
    print(f"Batched is {solve_s / batched_s:.0f} times as fast,", end=" ")
    print(f"or {(build_s + solve_s) / batched_s:.0f} times if each must be exported first")


if __name__ == "__main__":
    main()
