import pytest

from twin.core.errors import InputError
from twin.feeds.times import iso


@pytest.fixture
def times(read):
    """The time of each cell, in the order of the rows."""

    def times(*cells, name="time", **options):
        rows = "".join(f"{cell};{number}\n" for number, cell in enumerate(cells))
        readings, rejected = read(f"{name};feed/total_t\n{rows}", **options)
        assert rejected == []
        return [iso(reading.ts) for reading in sorted(readings, key=lambda r: r.value)]

    return times


@pytest.mark.parametrize(
    "cell",
    [
        "2026-03-02 06:00",
        "2026/03/02 6:00:00",
        "02.03.2026 06:00:00,000",
        "02-Mar-26 06:00",
        "2. März 2026 06:00",
        "Monday, March 2, 2026 6:00 AM",
        "2026-03-02 06:00:00 CET",
        "2026-03-02T00:00:00-0500",
        "20260302060000",
        "46083.25",
        "46083,25",
        "1772427600",
        "1772427600000",
    ],
)
def test_spellings_of_six_in_the_morning_in_berlin(times, cell):
    assert times(cell) == ["2026-03-02T05:00:00Z"]


@pytest.mark.parametrize(
    ("cells", "day"),
    [
        (("03/04/2026 12:00", "13/04/2026 12:00"), "2026-04-03"),
        (("03/04/2026 12:00", "03/13/2026 12:00"), "2026-03-04"),
        (("03/04/2026 23:00", "04/04/2026 12:00"), "2026-04-03"),
        (("03/04/2026 23:00", "03/05/2026 12:00"), "2026-03-04"),
        (("04/04/26 12:00",), "2026-04-04"),
    ],
)
def test_other_rows_settle_the_order_of_day_and_month(times, cells, day):
    assert times(*cells)[0].startswith(day)


def test_a_date_that_nothing_settles_names_the_option(times):
    with pytest.raises(InputError, match=r"line 2: '03/04/2026 12:00'.*--date-order dmy"):
        times("03/04/2026 12:00", "03/04/2026 13:00")
    assert times("03/04/2026 12:00", date_order="mdy") == ["2026-03-04T11:00:00Z"]


def test_dates_in_both_orders_are_refused(times):
    with pytest.raises(InputError, match=r"not month first.*not day first"):
        times("13/04/2026 12:00", "04/14/2026 12:00")


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    ("local", "utc"),
    [
        ("01:30 02:00 02:30 02:00 02:30 03:00", "23:30 00:00 00:30 01:00 01:30 02:00"),
        ("00:00 01:00 02:00 02:00 03:00 04:00", "22:00 23:00 00:00 01:00 02:00 03:00"),
    ],
)
def test_row_order_settles_the_hour_that_repeats(times, local, utc, direction):
    found = times(*(f"2026-10-25 {clock}" for clock in local.split()[::direction]))
    assert [stamp[11:16] for stamp in found] == utc.split()[::direction]


def test_a_time_that_the_clocks_skip_points_to_the_zone(read):
    _, (rejected,) = read("time,feed/total_t\n2026-03-29 01:30,1\n2026-03-29 02:30,2\n")
    assert "--timezone" in rejected.detail


def test_a_clock_that_was_never_set_costs_only_its_rows(read):
    readings, rejected = read("time,feed/total_t\n1990-01-01,1\n2000-01-01,2\n2026-03-02,3\n")
    assert [reading.value for reading in readings] == [3]
    assert [item.cause for item in rejected] == ["bad time"] * 2


def test_the_heading_or_an_option_gives_another_zone(times):
    assert times("2026-03-02 06:00", name="Time (UTC)") == ["2026-03-02T06:00:00Z"]
    assert times("2026-03-02 06:00", timezone="America/Chicago") == ["2026-03-02T12:00:00Z"]
    with pytest.raises(InputError, match="--timezone: 'Mars'"):
        times("2026-03-02 06:00", timezone="Mars")


def test_a_date_written_once_holds_for_the_rows_below(read):
    readings, _ = read("date,time,feed/total_t\n2026-03-02,06:00,1\n,07:00,2\n")
    assert iso(readings[1].ts) == "2026-03-02T06:00:00Z"


def test_a_time_that_a_spreadsheet_rounded_is_refused(times):
    with pytest.raises(InputError, match="rounded"):
        times("1.77243E+12")
