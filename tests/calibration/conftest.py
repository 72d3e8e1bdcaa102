"""A small line, and a way to calibrate it from sheets given as text."""

import pytest

from twin.calibration.fitting import calibrate
from twin.feeds.files.options import ReadOptions
from twin.model.plantfile import parse_plant

LINE = """\
format = 1
name = "line"

[feed]
to = "magnet"
rate_tph = 4.0
composition = { ferrous = 0.2, pet = 0.3, rejects = 0.5 }

[units.magnet]
kind = "splitter"
to = { primary = "steel", secondary = "sorter" }
split = { ferrous = 0.9, pet = 0.01, rejects = 0.01 }

[units.sorter]
name = "PET sorter"
kind = "optical"
to = { eject = "bottles", pass = "residue" }
targets = ["pet"]
width_m = 1.0

[products]
steel = { targets = ["ferrous"] }
bottles = { targets = ["pet"] }
residue = {}
"""


@pytest.fixture
def line():
    return lambda *changes: parse_plant(LINE, changes=changes)


@pytest.fixture
def fit(tmp_path, line):
    def run(*sheets, plant=None, unit=None, **options):
        paths = [tmp_path / f"sheet{number}.csv" for number in range(len(sheets))]
        for path, sheet in zip(paths, sheets, strict=True):
            if not isinstance(sheet, str):
                sheet = "\n".join(",".join(map(str, row)) for row in sheet)
            path.write_text(sheet + "\n", encoding="utf-8")
        return calibrate(plant or line(), paths, ReadOptions(unit=unit), **options)

    return run
