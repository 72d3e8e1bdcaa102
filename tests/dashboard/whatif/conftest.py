import re
import shutil

import pytest

from tests.dashboard.visitor import Visitor
from tests.influx import wait_until
from tests.whatif.shifts import BREAKDOWN, JAM, PLANT_TEXT, readings
from twin.service.replay import replay
from twin.stores.folder import DataFolder
from twin.whatif.pool import Pool


class Asker(Visitor):
    """A visitor of the What-if page."""

    @property
    def scenario(self):
        return self.app.session_state["whatif-scenario"]

    @property
    def changes(self):
        return re.findall('data-figure="change">(.*?)</div>', self.text)

    @property
    def outdated(self):
        found = re.search(r"out of date: (.*?)\. Press Run", self.text)
        return found and found[1]

    def set_rate(self, rate):
        self.fill(**{"New value": rate})
        self.press("Add the setting")

    def answer(self):
        self.fill(Pairs=2)
        self.press("Run")
        wait_until(lambda: not self.app.session_state["whatif-job"].is_running)
        self.run()

    def save(self, name):
        self.press("Save")
        self.fill(Name=name)
        self.press("Save it")


@pytest.fixture(scope="session")
def yard_hour(tmp_path_factory):
    data = tmp_path_factory.mktemp("whatif") / "data"
    replay(PLANT_TEXT, readings([JAM, BREAKDOWN]), data)
    return data


@pytest.fixture
def folder(yard_hour, tmp_path):
    return DataFolder(shutil.copytree(yard_hour, tmp_path / "data"))


@pytest.fixture
def visit(monkeypatch):
    """Runs stay in this process."""
    monkeypatch.setattr("twin.whatif.job.Pool", lambda background: Pool(1))
    return lambda folder: Asker(monkeypatch, "What-if", folder.path)


@pytest.fixture
def asker(visit, folder):
    return visit(folder)
