"""A pytest plugin that limits each step of a run: collecting a file, setup, call, teardown, exit.

At the limit, the step fails and its child processes are killed. If it still does not end, as in
compiled code, ``faulthandler`` prints every thread's stack and ends the process. pytest-timeout
cannot interrupt code that holds the GIL, and it stops its timer at a test's first failure.
"""

import faulthandler
import os
import signal
from contextlib import contextmanager, suppress

import psutil
import pytest

_GRACE = 1.2  # Times the limit, until the process is ended.


def pytest_addoption(parser):
    parser.addoption("--time-limit", type=float, default=300.0, help="in seconds; 0 for none")


def pytest_configure(config):
    if (limit_s := config.getoption("time_limit")) and not config.getoption("usepdb"):
        config.pluginmanager.register(TimeLimit(limit_s))


class TimeLimit:
    def __init__(self, limit_s):
        self._limit_s, self._stderr = limit_s, os.dup(2)  # Later, pytest captures it.

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self):
        with self._limited():
            return (yield)

    pytest_runtest_setup = pytest_runtest_teardown = pytest_runtest_call
    pytest_make_collect_report = pytest_runtest_call

    def pytest_unconfigure(self):
        """A thread that a test has left running must not keep the interpreter from ending."""
        self._end_process_later()

    @contextmanager
    def _limited(self):
        self._end_process_later()
        self._set_alarm(self._limit_s)
        try:
            yield
        finally:
            self._set_alarm(0)
            faulthandler.cancel_dump_traceback_later()

    def _end_process_later(self):
        faulthandler.dump_traceback_later(_GRACE * self._limit_s, file=self._stderr, exit=True)

    def _set_alarm(self, seconds):
        if hasattr(signal, "SIGALRM"):  # Windows has none.
            signal.signal(signal.SIGALRM, self._fail)
            signal.setitimer(signal.ITIMER_REAL, seconds)

    def _fail(self, *_):
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                child.kill()
        pytest.fail(f"not finished after {self._limit_s:g} s")
