"""An 8-hour shift of ``single-stream`` at 1 s steps, against a plain SimPy and NumPy model.

The baseline is fixed: 25 SimPy processes that each weigh, split and delay a 20 by 12 array with
NumPy calls every second. The floor is the same processes doing nothing. Simantha, NIST's
simulator of production lines, hands whole parts down a line and splits nothing. All times are CPU
times.
"""

import random
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
import simantha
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


def simantha_line() -> None:
    """25 machines that take a second a part, with buffers of 10, failures, and one crew."""
    random.seed(0)
    fails = 1 / (20 * 3600)  # In a second. The line then stops about as often as ours.
    line = [simantha.Source()]
    for _ in range(UNITS):
        wear = [[1 - fails, fails], [0, 1]]
        line += [
            simantha.Machine(degradation_matrix=wear, cm_distribution=300),
            simantha.Buffer(capacity=10),
        ]
    line[-1] = simantha.Sink()
    line[0].define_routing(downstream=[line[1]])
    for before, this, after in zip(line, line[1:], line[2:], strict=False):
        this.define_routing(upstream=[before], downstream=[after])
    line[-1].define_routing(upstream=[line[-2]])
    system = simantha.System(list(line), simantha.Maintainer(capacity=1))
    system.simulate(simulation_time=SHIFT_S, verbose=False, collect_data=False)
    assert line[-1].level > SHIFT_S / 2, "the line has hardly run"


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
    Simulation(plant).run(1)  # Loads the compiled step.
    # In turns, so that both meet the same state of the machine.
    rounds = [(cpu_s(lambda: Simulation(plant).run(SHIFT_S), 5), cpu_s(baseline)) for _ in range(3)]
    shift_s, baseline_s = np.median(rounds, axis=0)
    print(f"Shift of single-stream    {shift_s:6.2f} s  in {peak_memory_mb():.0f} MB")
    others = {
        "Baseline": baseline_s,
        "Empty ticks": cpu_s(empty_ticks),
        "Simantha": cpu_s(simantha_line),
    }
    for name, seconds in others.items():
        print(f"{name:25} {seconds:6.2f} s  {seconds / shift_s:.1f} times as long")
    set_up_s = cpu_s(lambda: Simulation(with_changes(plant, {"feed.rate_tph": next(rates_tph)})), 5)
    print(f"Steady balance            {cpu_s(lambda: solve(plant), 5):6.2f} s")
    print(f"Setting up a new plant    {set_up_s:6.2f} s")


if __name__ == "__main__":
    main()
