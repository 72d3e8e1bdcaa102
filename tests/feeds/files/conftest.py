"""Save some content as a file, and read it as a recording of the two-stage plant."""

from pathlib import Path

import pytest

from twin.core.readings import Reading, Rejected
from twin.feeds.files.options import ReadOptions
from twin.feeds.files.recordings import read_recording
from twin.model.plantfile import parse_plant

TWO_STAGE = (Path(__file__).parents[2] / "plants" / "two-stage.toml").read_text(encoding="utf-8")


@pytest.fixture(scope="session")
def plant_with():
    """The plant, which is in Berlin, with more tables in its file."""
    return lambda tables="": parse_plant(f"{TWO_STAGE}\n{tables}")


@pytest.fixture
def save(tmp_path):
    def save(content, name="export.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(save, plant_with):
    """The readings of a file or of its content, and what was rejected."""

    def read(content, tags="", **options):
        path = content if isinstance(content, Path) else save(content)
        items = list(read_recording(path, plant_with(tags), ReadOptions(**options)))
        return (
            [item for item in items if isinstance(item, Reading)],
            [item for item in items if isinstance(item, Rejected)],
        )

    return read
