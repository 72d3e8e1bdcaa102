import tomllib

import pytest

from twin.model.plantfile import find
from twin.planning.layouts.study import load_study


@pytest.fixture
def study_of(tmp_path):
    """Load a study from its text, and from its plant's if that is not bundled."""

    def load(text, plant=None, changes=()):
        if plant:
            (tmp_path / "plant.toml").write_text(plant, encoding="utf-8")
            text = f'plant = "plant.toml"\n{text}'
        (tmp_path / "study.toml").write_text(f"format = 1\n{text}", encoding="utf-8")
        return load_study(tmp_path / "study.toml", changes)

    return load


@pytest.fixture
def two_materials():
    """Half target. Its one unit sends 85 % of either material the right way."""
    return """
    format = 1
    name = "pair"
    materials = { target = {}, other = {} }
    feed = { to = "unit", rate_tph = 4.0, composition = { target = 0.5, other = 0.5 } }
    products = { good = { targets = ["target"], price_per_t = 100 }, rest = { price_per_t = -10 } }
    [units.unit]
    kind = "splitter"
    to = { primary = "good", secondary = "rest" }
    split = { target = 0.85, other = 0.15 }
    """


@pytest.fixture
def bundled_with():
    """A bundled study of free routing, under other rules."""

    def load(name, **rules):
        routing = tomllib.loads(find(name, "studies").read_text(encoding="utf-8"))["routing"]
        return load_study(name, routing=routing | rules)

    return load
