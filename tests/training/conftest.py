import pytest

from twin.model.plantfile import bundled
from twin.training.exercise import parse_exercise


@pytest.fixture(scope="session")
def made():
    """An exercise on the training line, from the TOML of its goals and faults."""

    def make(rest="", minutes=20):
        head = f'format = 1\ntitle = "T"\nplant = "p"\nminutes = {minutes}\nbriefing = "B"\n'
        return parse_exercise("t", head + rest, bundled()["training-line"].read_text(), "t")

    return make
