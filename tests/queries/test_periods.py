from datetime import date, datetime

import pytest

from tests.queries.conftest import START
from twin.core.errors import InputError
from twin.model.plantfile import with_changes
from twin.queries.periods import Periods, ReportPeriod, paid_h

HOUR = 3600


@pytest.fixture
def periods(folder):
    """From 13:00 to 15:00. The shifts change at 14:00."""
    return Periods.of_folder(folder, folder.plant(), START + 2 * HOUR)


def test_a_command_gets_its_default_unless_it_is_given_a_shift_or_times(periods):
    early = ReportPeriod("Early shift", START - 7 * HOUR, START + HOUR, is_shift=True)

    assert periods.choose(periods.last_shift).name == "Late shift"
    assert periods.choose(periods.last_finished_shift) == early
    assert periods.choose(periods.everything, shift="previous") == early
    assert periods.choose(periods.everything, shift="2026-03-02T06:00") == early
    from_two = periods.choose(periods.everything, start="2026-03-02T14:00")
    assert from_two == ReportPeriod("Period", START + HOUR, START + 2 * HOUR)
    assert periods.require_data(early)[1:3] == (START, START + HOUR)
    with pytest.raises(InputError, match="has nothing"):
        periods.require_data(periods.choose(periods.everything, start="2026-03-03T14:00"))


def test_the_period_before_a_shift_is_a_shift_whatever_its_name(periods):
    shift = periods.last_shift()._replace(name="Crew B")
    hour = ReportPeriod("An hour of the late shift", START + HOUR, START + 2 * HOUR)

    assert periods.before(shift).name == "Early shift"
    assert periods.before(hour)[1:] == (START, START + HOUR, False)


def test_a_day_has_the_shifts_that_start_on_it_and_only_shifts_are_paid(periods):
    found = periods.shifts_on(date(2026, 3, 2))
    one = with_changes(
        periods.plant, ['calendar.shifts=[{name="Day", start="06:00", end="14:00"}]']
    )

    assert [shift.name for shift in found] == ["Early shift", "Late shift", "Night shift"]
    assert paid_h(one, START, START + 5 * HOUR) == 1


def test_the_night_of_the_clock_change_is_short_and_a_weekend_belongs_to_friday(folder):
    def last_shift(plant, ts):
        return Periods(plant, folder.series(), ts).last_shift()

    plant = folder.plant()
    night = last_shift(plant, datetime(2026, 3, 29, 5, tzinfo=plant.zone).timestamp())
    assert (night.name, night.end - night.start) == ("Night shift", 7 * 3600)

    days = '[{name = "Day", start = "06:00", end = "14:00", days = ["fri"]}]'
    sunday = datetime(2026, 3, 8, 12, tzinfo=plant.zone).timestamp()
    since_friday = last_shift(with_changes(plant, [f"calendar.shifts={days}"]), sunday)
    assert (since_friday.start, since_friday.end) == (sunday - 54 * 3600, sunday)
