import re
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.browser import browser, page, serving  # noqa: F401
from tests.influx import wait_until
from twin.stores.folder import DataFolder

PLANT = Path(__file__).parents[1] / "plants" / "two-units.toml"


class Demo(NamedTuple):
    url: str
    folder: DataFolder


@pytest.fixture(scope="module")
def demo(browser):  # noqa: F811
    """A real ``twin demo``: broker, emulated plant, twin and dashboard."""
    with serving("demo", PLANT, "--speed", 20) as served:

        def folder():
            return re.search(r"deletes the data folder (.+)\n", served.log.read_text())

        wait_until(folder)
        yield Demo(served.url, DataFolder(folder()[1].strip()))
