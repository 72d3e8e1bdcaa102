"""How a process of the twin is set up for speed. This imports nothing heavy."""

import atexit
import gc
import os

ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
"""On the estimator's small matrices, more threads only spin. One thread also sums in one order,
so a replay's last digits do not depend on the cores."""

_OBJECTS_PER_COLLECTION = 20_000  # At Python's 700, a tenth of a replay goes on looking for cycles.


def tune_process() -> None:
    """Call it before NumPy is imported."""
    for name, value in ONE_THREAD.items():
        os.environ.setdefault(name, value)
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # Or the exit looks for cycles in all that was imported.
