"""Closed days, rotas, and work outside the shifts. Expected values are from the clock."""

from datetime import date, datetime

import pytest

from twin.accounts.usage import usage_of_run
from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.model.plantfile import parse_plant
from twin.queries.figures import Figures
from twin.queries.periods import Periods
from twin.service.replay import replay
from twin.stores.folder import DataFolder
from twin.tracking.pipeline import Pipeline, in_records
from twin.whatif.baseline import followed

PLANT = """
format = 1
name = "weekdays"
timezone = "America/Chicago"
feed = { to = "belt", rate_tph = 6.0, composition = { pet = 0.5, rejects = 0.5 } }
units.belt = { kind = "conveyor", to = "sorter", transit_s = 20 }
products = { bottles = { targets = ["pet"] }, residue = {} }

[units.sorter]
kind = "splitter"
split = { pet = 0.9 }
to = { primary = "bottles", secondary = "residue" }

[calendar]
shifts = [
    { name = "Day", start = "06:00", end = "14:00", days = ["mon", "tue", "wed", "thu", "fri"] },
]
"""
ZONE = parse_plant(PLANT).zone


def at(day, clock):
    """In November 2026, whose 7th is a Saturday."""
    return datetime.fromisoformat(f"2026-11-{day:02} {clock}").replace(tzinfo=ZONE).timestamp()


def fed(start, *spans):
    """Each span is minutes and t/h. The feed scale reports every 30 s."""
    readings = []
    for minutes, tph in spans:
        readings += [Reading(start + 30 * n, "feed", "rate_tph", tph) for n in range(2 * minutes)]
        start += 60 * minutes
    return [*readings, Reading(start, "feed", "rate_tph", spans[-1][1])]


def flags(start, *changes, signal="running"):
    return [Reading(start + 60 * minute, "sorter", signal, value) for minute, value in changes]


def kept(tmp_path, *readings, plant=PLANT):
    results = replay(plant, sorted(readings, key=lambda reading: reading.ts), tmp_path / "data")
    folder = DataFolder(tmp_path / "data")
    periods = Periods.of_folder(folder, folder.plant())
    return results, periods, Figures(periods.plant, periods.series, periods.everything(), 0.0)


SATURDAY = at(7, "06:00")
WITH_A_STOP = [
    *fed(SATURDAY, (20, 6.0), (20, 0.0), (20, 6.0)),
    *flags(SATURDAY, (0, True), (20, False), (40, True)),
]


def test_a_stop_in_overtime_is_downtime_with_an_alarm_and_the_hours_are_paid(tmp_path):
    results, periods, figures = kept(tmp_path, *WITH_A_STOP)

    assert results["line_availability"] == pytest.approx(2 / 3)
    assert results["overtime_h"] == results["scheduled_h"] == pytest.approx(1)
    [stop] = figures.stops()
    assert (stop.machine, stop.seconds, stop.lost_kg) == ("sorter", 1200, pytest.approx(2000))
    assert [alarm.title for alarm in figures.alarms()] == ["Sorter has stopped"]
    assert usage_of_run(periods.plant, results).paid_h == pytest.approx(1)
    assert figures.line.overtime_s == pytest.approx(3600)
    assert periods.last_shift()[:3] == ("Overtime", SATURDAY, SATURDAY + 3600)


@pytest.mark.parametrize("switched_off_min", [60, 65, None], ids=["at once", "run empty", "never"])
@pytest.mark.parametrize("zeros_min", [1, 200], ids=["then silent", "then zeros"])
def test_the_end_of_overtime_is_no_downtime(tmp_path, switched_off_min, zeros_min):
    monday, changes = at(9, "06:00"), [(switched_off_min, False)] if switched_off_min else []
    weekend = *fed(SATURDAY, (60, 6.0), (zeros_min, 0.0)), *flags(SATURDAY, (0, True), *changes)

    results, periods, figures = kept(
        tmp_path, *weekend, *flags(monday, (0, True)), *fed(monday, (30, 6.0))
    )

    assert results["line_availability"] == figures.oee.availability == pytest.approx(1)
    assert results["overtime_h"] == pytest.approx(figures.line.overtime_s / 3600) == 1
    assert results["units"]["sorter"]["availability"] == 1
    assert (figures.stops(), figures.line.lost_kg, figures.machine("sorter").fault_s) == ([], 0, 0)
    # Where all stops at once, nothing tells the end of the work from a breakdown in time.
    assert len(figures.alarms()) == (switched_off_min == 60)
    assert periods.before(periods.last_shift())[:3] == ("Overtime", SATURDAY, SATURDAY + 3600)
    assert [period.name for period in periods.shifts_on(date(2026, 11, 7))] == ["Overtime"]


def test_a_shift_that_ends_a_little_late_has_no_stop_after_it(tmp_path):
    start = at(6, "13:30")

    results, periods, figures = kept(
        tmp_path, *fed(start, (34, 6.0), (30, 0.0)), *flags(start, (0, True), (34, False))
    )

    assert (results["line_availability"], figures.alarms()) == (1, [])
    assert results["overtime_h"] == pytest.approx(4 / 60)
    assert periods.last_shift().name == "Day shift"


def test_an_empty_belts_zero_error_is_no_overtime(tmp_path):
    results, _, _ = kept(tmp_path, *fed(SATURDAY, (60, 0.12)))

    assert results["overtime_h"] == 0


def test_a_twin_that_restarts_in_doubtful_minutes_takes_them_back_too():
    readings = [*fed(SATURDAY, (30, 6.0), (130, 0.0)), *flags(SATURDAY, (0, True), (30, False))]
    readings.sort(key=lambda reading: reading.ts)
    pipeline = Pipeline(PLANT)
    list(pipeline.follow(in_records(readings[:100])))
    assert pipeline.now()["line"]["is_overtime"] and pipeline.now()["line"]["culprit"] == "sorter"

    pipeline = Pipeline.resume(pipeline.snapshot())
    list(pipeline.follow(in_records(readings[100:])))

    assert pipeline.results()["line_availability"] == pytest.approx(1)
    assert (pipeline.now()["line"]["state"], pipeline.now()["line"]["culprit"]) == ("planned", None)


def test_a_what_if_knows_the_stop_of_an_overtime():
    period = followed(parse_plant(PLANT), sorted(WITH_A_STOP, key=lambda r: r.ts)).data

    assert period.overtime[:60].all() and period.disturbed[20:40].all()
    assert [(stop.seconds, stop.unseen_s) for stop in period.stops] == [(1200, 0)]


@pytest.mark.parametrize("closed", ['"2026-11-26"', "2026-11-26"])
def test_silence_on_a_closed_day_is_no_alarm_and_no_downtime(tmp_path, closed):
    wednesday, friday = fed(at(25, "13:00"), (60, 6.0), (1, 0.0)), fed(at(27, "06:00"), (60, 6.0))

    results, periods, figures = kept(
        tmp_path, *wednesday, *friday, plant=f"{PLANT}closed = [{closed}]"
    )

    assert (results["line_availability"], figures.alarms()) == (1, [])
    assert periods.before(periods.last_shift()).start == at(25, "06:00")
    assert periods.shifts_on(date(2026, 11, 26)) == []


def test_the_shift_before_is_found_across_a_month_of_closed_days(tmp_path):
    closed = ", ".join(f"2026-11-{day:02}" for day in range(3, 30))

    _, periods, _ = kept(
        tmp_path,
        *fed(at(2, "13:58"), (2, 6.0), (1, 0.0)),
        *fed(at(30, "06:00"), (2, 6.0)),
        plant=f"{PLANT}closed = [{closed}]",
    )

    assert periods.last_finished_shift().start == at(2, "06:00")


def test_crews_take_turns_by_the_rota():
    text = PLANT.replace('name = "Day",', 'name = "Day", crew = ["A", "B", "C"],')
    plant = parse_plant(f"{text}rota_from = 2026-11-09\nrota_days = 7")

    crews = [plant.calendar.shift_at(ZONE, at(day, "07:00")).crew for day in (6, 9, 13, 16, 23, 30)]

    assert crews == ["C", "A", "A", "B", "C", "A"]
    assert Periods(plant, None, 0.0).shifts_on(date(2026, 11, 16))[0].name == "Day shift (crew B)"


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (f'{PLANT}closed = ["26/11/2026"]', "closed.*year-month-day"),
        (f'{PLANT}closed = ["0226-11-26"]', "closed.*2000 to 2099"),
        (f"{PLANT}closed = [20261126]", "closed.*year-month-day"),
        (PLANT.replace('name = "Day",', 'name = "Day", crew = ["A", "B"],'), "needs rota_from"),
    ],
)
def test_a_mistake_in_the_calendar_is_named(text, told):
    with pytest.raises(InputError, match=told):
        parse_plant(text)
