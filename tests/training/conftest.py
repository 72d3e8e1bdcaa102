from functools import cache

import pytest

from tests.training import runs
from twin.model.plantfile import bundled
from twin.training.exercise import parse_exercise


@pytest.fixture(autouse=True)
def shared_runs(monkeypatch):
    """Goals, debriefs and the benchmark all play the same two policies."""
    for module in ("twin.training.fairness", "twin.training.debrief", "benchmarks.training"):
        monkeypatch.setattr(f"{module}.play", runs.play)


@pytest.fixture(scope="session")
def made():
    """An exercise on the training line, from the TOML of its goals and faults."""

    @cache
    def make(rest="", minutes=20):
        head = 'format = 1\ntitle = "T"\nplant = "training-line"\nbriefing = "B"\n'
        head += f"minutes = {minutes}\n"
        return parse_exercise("t", head + rest, bundled()["training-line"].read_text(), "t")

    return make
