"""An 8-hour shift of ``single-stream`` at 1 s steps, against a plain SimPy and NumPy model.

The baseline is fixed: 25 SimPy processes that each weigh, split and delay a 20 by 12 array with
NumPy calls every second. The floor is the same processes doing nothing. All times are CPU times.
"""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
import simpy

from twin.engine.simulation import Simulation
from twin.model.balance import solve
from twin.model.plantfile import load_plant, with_changes

SHIFT_S = 8 * 3600
UNITS, CELLS, DELAY_STEPS = 25, (20, 12), 10


def baseline() -> None:
    env, rng = simpy.Environment(), np.random.default_rng(0)
    feed = rng.random(CELLS)
    buffers, products = np.zeros((2, UNITS + 1, *CELLS))

    def unit(number: int) -> Iterator[simpy.Event]:
        split, belt = rng.random(CELLS) / 10, deque(np.zeros((DELAY_STEPS, *CELLS)))
        while True:
            yield env.timeout(1)
            waiting = buffers[number] if number else feed.copy()
            taken = waiting * min(1.0, 200 / max(waiting.sum(), 1e-9))
            waiting -= taken
            selected = taken * split
            products[number] += selected
            belt.append(taken - selected)
            buffers[number + 1] += belt.popleft()

    for number in range(UNITS):
        env.process(unit(number))
    env.run(until=SHIFT_S)


def empty_ticks() -> None:
    env = simpy.Environment()

    def unit() -> Iterator[simpy.Event]:
        while True:
            yield env.timeout(1)

    for _ in range(UNITS):
        env.process(unit())
    env.run(until=SHIFT_S)


def cpu_s(task: Callable[[], object], repeats: int = 1) -> float:
    """The median of some runs."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        task()
        times.append(time.process_time() - started)
    return float(np.median(times))


def peak_memory_mb() -> float:
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e6
    import resource

    unit_bytes = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit_bytes / 1e6


def main() -> None:
    plant, rates_tph = load_plant("single-stream"), iter(range(15, 20))
    start_s = cpu_s(lambda: Simulation(plant).run(1))
    shift_s = cpu_s(lambda: Simulation(plant).run(SHIFT_S), repeats=7)
    memory_mb = peak_memory_mb()
    baseline_s, floor_s = cpu_s(baseline), cpu_s(empty_ticks)
    solve_s = cpu_s(lambda: solve(plant), repeats=5)
    set_up_s = cpu_s(lambda: Simulation(with_changes(plant, {"feed.rate_tph": next(rates_tph)})), 5)
    print(f"Baseline                  {baseline_s:6.2f} s")
    print(f"Empty ticks               {floor_s:6.2f} s  {baseline_s / floor_s:4.0f} times as fast")
    print(f"Shift of single-stream    {shift_s:6.2f} s  {baseline_s / shift_s:4.0f} times as fast")
    print(f"Peak memory               {memory_mb:6.0f} MB")
    print(f"Steady balance            {solve_s:6.2f} s")
    print(f"Setting up a new plant    {set_up_s:6.2f} s")
    print(f"First step of a process   {start_s:6.2f} s  (loads the compiled step, or compiles it)")


if __name__ == "__main__":
    main()
