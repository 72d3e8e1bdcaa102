"""Two hours whose figures can be worked out on paper.

From 13:00 to 15:00 in Berlin the line takes 6 t/h, but for two stops in the late shift: the
cleaner is down for 10 minutes from 14:10, and nothing is fed for 5 minutes from 14:40.
"""

from pathlib import Path

import pytest

from twin.core.readings import Reading
from twin.queries.figures import Figures
from twin.queries.periods import ReportPeriod
from twin.service.replay import replay
from twin.stores.folder import DataFolder

PLANT = (Path(__file__).parents[1] / "plants" / "two-units.toml").read_text()
START = 1_772_452_800.0


def readings():
    for minute in range(121):
        ts = START + 60 * minute
        if minute in (0, 70, 80):
            yield Reading(ts, "cleaner", "state", "down" if minute == 70 else "running")
            yield Reading(ts, "rougher", "state", "blocked" if minute == 70 else "running")
        yield Reading(
            ts, "feed", "rate_tph", 0.0 if 70 <= minute < 80 or 100 <= minute < 105 else 6.0
        )
    yield Reading(START + 70 * 60, "cleaner", "stop_reason", "=cmd|<b>jam</b>")


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    data = tmp_path_factory.mktemp("reports") / "data"
    replay(PLANT, readings(), data)
    return DataFolder(data)


@pytest.fixture
def figures_of(folder):
    def made(from_min, to_min):
        period = ReportPeriod("Period", START + 60 * from_min, START + 60 * to_min)
        return Figures(folder.plant(), folder.series(), period, folder.status()["newest_ts"])

    return made
