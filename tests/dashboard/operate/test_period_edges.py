"""What began before a period, what is open at its end, and periods that readings cover in part."""

import shutil
from datetime import time

import pytest
from typer.testing import CliRunner

from tests.dashboard.visitor import Visitor
from tests.whatif.shifts import PLANT_TEXT, START, readings
from twin.cli import app
from twin.core.readings import Reading
from twin.queries.figures import Figures
from twin.queries.periods import ReportPeriod
from twin.render import downtime, handover, instruments, verdicts
from twin.render.formatter import Formatter
from twin.service.entries import listed
from twin.service.handing_in import hand_in
from twin.service.replay import replay
from twin.stores.folder import DataFolder

SHIFTS = """
[calendar]
shifts = [
    { name = "First", start = "06:00", end = "07:00" },
    { name = "Second", start = "07:00", end = "08:00" },
    { name = "Third", start = "08:00", end = "09:00" },
]
"""
# The sorter stands from the first shift, through the second, into the third.
STOPS = [("belt", "clogged", 10, 20), ("sorter", "down", 50, 130), ("belt", "clogged", 160, 200)]
MARKUP = "<b>Call</b> the fitter"


@pytest.fixture(scope="module")
def morning(tmp_path_factory):
    data = tmp_path_factory.mktemp("morning") / "data"
    entries = [
        Reading(START + 70 * 60, "sorter", "acknowledge", "on its way", "stop/sorter"),
        Reading(START + 125 * 60, "sorter", "shelve", 3600.0, "stop/sorter"),
    ]
    told = sorted([*readings(STOPS, minutes=170), *entries], key=lambda each: each.ts)
    replay(PLANT_TEXT + SHIFTS, told, data)
    return data


@pytest.fixture
def folder(morning, tmp_path):
    return DataFolder(shutil.copytree(morning, tmp_path / "data"))


def figures(folder, from_min, to_min):
    period = ReportPeriod("Shift", START + 60 * from_min, START + 60 * to_min)
    return Figures(folder.plant(), folder.series(), period, folder.status()["now"]["ts"])


def test_a_stop_and_an_alarm_that_began_earlier_are_listed(folder):
    second = figures(folder, 60, 120)
    stops, alarms = downtime.stops(second), instruments.alarms(second)
    assert second.line.lost_kg == pytest.approx(6000, rel=0.02)
    assert (stops.column("Began"), stops.column("Lasted")) == ([START + 3000], [4800])
    assert "shown whole" in stops.note
    [note] = alarms.column("Note")
    assert note.startswith("Raised before this period. Shelved ")
    assert note.endswith("on its way")
    assert downtime.stops(figures(folder, 25, 45)).rows == []
    assert instruments.alarms(figures(folder, 25, 45)).rows == []


@pytest.mark.parametrize(
    ("end_min", "states"),
    [(45, []), (60, ["Unacknowledged"]), (120, ["Acknowledged"]), (128, ["Shelved"]), (150, [])],
)
def test_a_finished_period_keeps_what_was_open_at_its_end(folder, end_min, states):
    own = figures(folder, end_min - 10, end_min)
    matters = handover.open_matters(own, Formatter(own.plant), folder.status()["now"])
    assert matters.column("Alarm") == states
    assert all("Sorter" in what for what in matters.column("What"))


def test_the_compared_column_adds_up_though_only_the_other_period_had_a_cause(folder):
    second, first = figures(folder, 60, 120), figures(folder, 0, 60)
    both = downtime.causes(second).beside(downtime.causes(first), "Feed lost")
    assert both.column("Root cause")[:2] == ["Sorter", "Belt"]
    assert sum(both.column("Compared")) == pytest.approx(first.line.lost_kg)


def test_periods_that_readings_cover_unequally_get_a_warning(folder):
    second = figures(folder, 60, 120)
    assert verdicts.coverage(second, figures(folder, 0, 60)) is None
    assert "and 20 min of the other" in verdicts.coverage(second, figures(folder, -40, 20))
    assert "and none of the other" in verdicts.coverage(second, figures(folder, -60, 0))
    assert "only 20 min of 1 h" in verdicts.coverage(figures(folder, -40, 20), None)
    assert verdicts.coverage(figures(folder, 120, 240), None) is None  # It is not over yet.


def test_the_period_to_compare_with_starts_before_the_one_on_show(folder, monkeypatch):
    visitor = Visitor(monkeypatch, "Downtime", folder.path)
    visitor.choose("Show", "A past shift")
    visitor.choose("Compare with", "A past shift")
    assert "Second shift" in visitor.text
    assert "compared with First shift" in visitor.text
    assert "Readings cover" not in visitor.text
    visitor.choose("Compare with", "From \u2026 to \u2026")
    visitor.app.time_input("Compare with From at").set_value(time(6, 30))
    visitor.run()
    assert "Do not compare their totals" in visitor.text


def test_a_note_stays_with_its_own_alarm(folder, monkeypatch):
    visitor = Visitor(monkeypatch, "Alarms and sensors", folder.path)
    visitor.fill(**{"Note on Belt": "wire on the shaft"})
    visitor.app.button("Unshelve stop/sorter").click().run()
    visitor.app.button("Shelve 1 h stop/belt").click().run()
    hand_in(folder, [])
    alarms = instruments.alarms(figures(folder, 120, 180))
    belt, sorter = alarms.column("Note")
    assert belt.startswith("Shelved ")
    assert belt.endswith("wire on the shaft")
    assert "wire" not in sorter


def test_a_supervisors_note_is_in_the_report_of_its_shift_until_it_is_withdrawn(
    folder, monkeypatch, tmp_path
):
    def twin(*words):
        return CliRunner().invoke(app, [*words, "--data", str(folder.path)], catch_exceptions=False)

    def report(at):
        twin("report", "--shift", f"2026-03-02T{at}", "--out", str(out := tmp_path / "r.html"))
        text = out.read_text("utf-8")
        out.unlink()
        return text

    visitor = Visitor(monkeypatch, "Handover", folder.path)
    visitor.press("Save the note")
    assert "empty" in visitor.refusal
    visitor.choose("Show", "A past shift")
    visitor.fill(Note=MARKUP)
    visitor.press("Save the note")
    assert MARKUP in visitor.text
    assert "For the next shift, as of 08:00" in report("07:30")
    assert "&lt;b&gt;Call" in report("07:30")
    assert "Call" not in report("08:30") + report("06:30")
    [note] = [each.entry for each in listed(folder) if each.entry.kind == "handover"]
    twin("withdraw", note.id)
    assert "Call" not in report("07:30")
