"""Shifts, pauses and clock changes."""

import math
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tests.lines import belt, line_of
from twin.core.errors import InputError
from twin.engine.simulation import Simulation

BERLIN = ZoneInfo("Europe/Berlin")


def plant_with(**calendar):
    return line_of({"belt": belt("out")}, timezone="Europe/Berlin", calendar=calendar)


def test_a_run_starts_with_the_first_shift_and_works_only_when_scheduled():
    day = {"name": "Day", "start": "7:30", "end": "15:30", "days": ["tue", "wed"]}
    run = Simulation(plant_with(shifts=[day], pauses=[{"after_min": 240, "minutes": 30}]))
    assert run.ts == datetime(2026, 3, 3, 7, 30, tzinfo=BERLIN).timestamp()
    run.run(7 * 86_400)
    results = run.results()
    assert (results["scheduled_h"], results["line_availability"]) == (15, 1)
    assert results["feed_t"] == pytest.approx(15 * 3.6)


@pytest.mark.parametrize(("month", "day", "hours"), [(3, 28, 7), (10, 24, 9), (6, 1, 8)])
def test_a_night_shift_follows_the_wall_clock_when_it_changes(month, day, hours):
    plant = plant_with(shifts=[{"name": "Night", "start": "22:00", "end": "06:00"}])
    run = Simulation(plant, start=datetime(2026, month, day, 20, tzinfo=BERLIN).timestamp())
    run.run(14 * 3600)
    assert run.results()["scheduled_h"] == hours


@pytest.mark.parametrize(("month", "day"), [(3, 29), (10, 25)])
def test_a_handover_in_the_skipped_or_repeated_hour_loses_no_time(month, day):
    ends = [("A", "02:30", "03:00"), ("B", "03:00", "02:30")]
    plant = plant_with(shifts=[{"name": n, "start": start, "end": end} for n, start, end in ends])
    run = Simulation(plant, start=datetime(2026, month, day, tzinfo=BERLIN).timestamp())
    run.run(6 * 3600)
    assert run.results()["scheduled_h"] == 6


def test_overlapping_shifts_are_refused():
    late = {"name": "Late", "start": "22:00", "end": "06:30", "days": ["sun"]}
    with pytest.raises(InputError, match="'Late' and 'Early' overlap"):
        plant_with(shifts=[late, {"name": "Early", "start": "06:00", "end": "14:00"}])


def test_a_break_rests_pickers_a_new_shift_replaces_them_and_only_cleaning_clears_a_lens():
    cabin = {"kind": "manual", "chutes": {"x": ["pet"]}, "pickers": 1, "fatigue_per_h": 0.1}
    sorter = {"kind": "optical", "targets": ["pet"], "fouling_per_h": 0.1}
    units = {
        "cabin": cabin | {"to": {"x": "out", "pass": "sorter"}},
        "sorter": sorter | {"to": {"eject": "out", "pass": "rest"}},
    }
    pauses = [{"after_min": 60, "minutes": 10}, {"after_min": 120, "minutes": 10, "cleans": True}]
    run = Simulation(line_of(units, composition={"pet": 1.0}, calendar={"pauses": pauses}))
    an_hour = 1 - math.exp(-0.1)
    run.run(70 * 60)
    assert [*map(run.line.wear, units)] == pytest.approx([an_hour / 2, an_hour], abs=1e-4)
    run.run(60 * 60)
    assert run.line.wear("cabin") > run.line.wear("sorter") == 0
    run.run(350 * 60)
    assert run.line.wear("sorter") > run.line.wear("cabin") == 0
