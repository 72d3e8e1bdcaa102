"""Run a study's tasks in this process, on local processes, or on a Dask cluster.

>>> with Pool(workers=1) as pool:
...     list(pool.map(abs, [-1, 2, -3]))
[1, 2, 3]

A task must depend on nothing but its argument. Then the results are the same wherever it runs.
"""

import os
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager, suppress
from itertools import islice
from pkgutil import resolve_name
from typing import Any, Self, TypeVar

from twin.core.errors import InputError
from twin.core.process import ONE_THREAD, tune_process

Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_WORKERS = 61  # The most that Windows can wait for.
_CONNECT_S = 5
_WAIT_FOR_WORKER_S = 30


class Pool:
    """Workers that start at the first ``map``, and serve every later one until ``close``.

    ``workers`` counts local processes: one for each core by default, and 1 means this process.
    With ``background``, even one worker is a process of its own. Local processes run at low
    priority, so that a live twin goes first. ``dask`` is the address of a scheduler to use instead.
    """

    def __init__(
        self, workers: int | None = None, dask: str | None = None, *, background: bool = False
    ) -> None:
        if workers is not None and dask:
            raise InputError("give --workers or --dask, not both: a cluster has its own workers")
        if workers is not None and not 1 <= workers <= MAX_WORKERS:
            raise InputError(f"workers must be from 1 to {MAX_WORKERS}, got {workers}")
        if workers is None:
            from loky import cpu_count  # It knows a container's share of the cores.

            workers = min(cpu_count(), MAX_WORKERS)
        self._here = workers == 1 and not dask and not background
        self._workers, self._address = workers, dask
        self._backend: _Processes | _Cluster | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Drop unfinished tasks and end the local processes. A cluster is left running."""
        backend, self._backend = self._backend, None
        if backend:
            backend.close()

    def warm_up(self, function: str) -> None:
        """Start the local processes now. They call ``"module:function"`` while the caller prepares.

        It goes by name, so that the caller need not import it first.
        """
        if not (self._here or self._address or self._backend):
            self._backend = _Processes(self._workers)
            for _ in range(self._workers):
                self._backend.submit(_call, function)

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Iterable[Task],
        progress: Callable[[int], object] | None = None,
    ) -> Iterator[Result]:
        """Yield ``function(task)`` in the order of ``tasks``, and raise what a task raises.

        Only a few tasks for each worker are under way at a time, so memory stays flat.
        ``progress`` gets the number done. Bind shared arguments with ``functools.partial``.
        """
        results = map(function, tasks) if self._here else self._spread(function, iter(tasks))
        for done, result in enumerate(results, start=1):
            if progress:
                progress(done)
            yield result

    def _spread(
        self, function: Callable[[Task], Result], tasks: Iterator[Task]
    ) -> Iterator[Result]:
        if self._backend is None:
            self._backend = _Cluster(self._address) if self._address else _Processes(self._workers)
        backend = self._backend
        under_way = deque(backend.submit(function, t) for t in islice(tasks, 3 * backend.size))
        try:
            while under_way:
                result = backend.result(under_way.popleft())
                under_way.extend(backend.submit(function, t) for t in islice(tasks, 1))
                yield result
        except BrokenExecutor as error:
            self.close()
            raise InputError(
                f"the Dask cluster at {self._address!r} failed: {error}"
                if self._address
                else "a worker process died, most likely for lack of memory. Try fewer --workers"
            ) from None
        finally:
            if self._backend is backend:
                for future in under_way:
                    future.cancel()


class _Processes:
    """Fresh interpreters. Unlike ``multiprocessing``, loky does not run the caller's script again
    in each, which would break a Streamlit page or a script with no ``__main__`` guard."""

    def __init__(self, size: int) -> None:
        from multiprocessing import Pipe

        from loky import ProcessPoolExecutor

        self.size = size
        self._lifeline = Pipe(duplex=False)
        self._executor = ProcessPoolExecutor(
            size, initializer=_become_worker, initargs=(self._lifeline[0],), env=ONE_THREAD
        )

    def submit(self, function: Callable[[Any], Any], task: Any) -> Any:
        return self._executor.submit(function, task)

    def result(self, future: Any) -> Any:
        while True:
            with suppress(TimeoutError):  # On Windows, Ctrl-C cannot break an endless wait.
                future.exception(timeout=0.5)
                break
        return future.result()

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)
        for end in self._lifeline:
            end.close()


def _call(function: str) -> None:
    resolve_name(function)()


def _become_worker(lifeline: Any) -> None:
    """Give way to other programs, leave Ctrl-C to the parent, and never outlive it."""
    tune_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "win32":
        from ctypes import c_void_p, windll

        this_process, below_normal = c_void_p(-1), 0x4000
        windll.kernel32.SetPriorityClass(this_process, below_normal)
    else:
        os.nice(10)

    def end_with_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


class _Cluster:
    """A Dask scheduler. It runs a lost worker's tasks again by itself."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "a Dask cluster needs the extra 'dask': pip install \"mrf-twin[dask]\""
            ) from None
        self._address = address
        try:
            self._client: Any = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address!r} ({error}). "
                "Start one with 'dask scheduler', and give its address as tcp://HOST:8786"
            ) from None
        try:
            self._need_a_worker()
            self._need_our_version()
        except BaseException:
            self.close()
            raise
        self.size = max(sum(self._client.nthreads().values()), 2)

    def _need_a_worker(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=_WAIT_FOR_WORKER_S)
        except TimeoutError:
            raise InputError(
                f"the Dask scheduler at {self._address!r} has no workers. "
                f"Start some with 'dask worker {self._address}'"
            ) from None

    def _need_our_version(self) -> None:
        """Dask sends no code along, and its scheduler unpickles the tasks too."""

        def installed() -> str | None:  # A local function travels whole.
            from importlib.metadata import distributions

            return next((found.version for found in distributions(name="mrf-twin")), None)

        ours, theirs = installed(), self._client.run(installed)
        theirs[self._address] = self._client.run_on_scheduler(installed)
        for address, version in theirs.items():
            if version != ours:
                raise InputError(
                    f"Dask at {address!r} has {f'mrf-twin {version}' if version else 'no mrf-twin'}"
                    f". Install version {ours} for the scheduler and every worker"
                )

    def submit(self, function: Callable[[Any], Any], task: Any) -> Any:
        # Bound here, or Dask would search the task's lists and tuples for tasks of its own.
        with _as_broken_executor(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # A month's record is 15 MB.
            return self._client.submit(lambda: function(task), pure=False)

    def result(self, future: Any) -> Any:
        with _as_broken_executor():
            while True:
                with suppress(TimeoutError):
                    future.exception(timeout=5)
                    return future.result()
                if future.status == "error":  # The task itself timed out.
                    return future.result()
                self._need_a_worker()

    def close(self) -> None:
        self._client.close()


@contextmanager
def _as_broken_executor() -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.client import ClosedClientError
    from distributed.comm import CommClosedError

    lost = CancelledError, ClosedClientError, CommClosedError, ConnectionError, KilledWorker
    try:
        yield
    except lost as error:
        raise BrokenExecutor(error) from None
