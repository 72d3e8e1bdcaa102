"""What all tests share: their order, seeded property tests, the field data, and no skips in CI."""

import logging
import os
from pathlib import Path

import pytest
from hypothesis import settings

from twin.core.process import tune_process

tune_process()  # As the commands do.

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

_SLOW_FIRST = (
    *("dashboard", "service", "cli", "queries", "saved", "deploy", "benchmarks", "training"),
    *("estimation", "engine", "model", "tracking", "advice", "whatif", "planning"),
)
"""Folders with long files. The others have short ones, which fill the last gaps of the workers."""


def pytest_collection_modifyitems(items):
    places = {f"tests/{folder}": place for place, folder in enumerate(_SLOW_FIRST)}
    items.sort(key=lambda item: places.get("/".join(item.nodeid.split("/")[:2]), len(places)))


@pytest.fixture(autouse=True)
def own_log():
    """A command that runs in this process sets up its log, which must not outlast the test."""
    log = logging.getLogger("twin")
    handlers, level = list(log.handlers), log.level
    yield
    log.handlers = handlers
    log.setLevel(level)


@pytest.fixture
def field_data():
    """The folder of public field data, which is not part of this project."""
    folder = os.environ.get("TWIN_FIELD_DATA")
    if not folder:
        pytest.skip("TWIN_FIELD_DATA is not set")
    return Path(folder)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("TWIN_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"No test may be skipped: {report.longrepr}"
    return report
