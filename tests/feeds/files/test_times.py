from datetime import UTC
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twin.core.readings import EARLIEST_S, LATEST_S
from twin.feeds.times import iso, parse_time

SIX_UTC = 1772431200  # date -u -d "2026-03-02 06:00" +%s


@pytest.mark.parametrize(
    "raw",
    [
        "2026-03-02T06:00:00Z",
        "2026-03-02T07:00:00.000+01:00",
        "2026-03-02 07:00:00",
        " 2026-03-02 06:00:00 utc",
        SIX_UTC,
        SIX_UTC * 1e3,
        SIX_UTC * 10**6,
        str(SIX_UTC * 10**9),
    ],
)
def test_spellings_of_one_moment(raw):
    assert parse_time(raw, ZoneInfo("Europe/Berlin")) == SIX_UTC


@pytest.mark.parametrize("raw", [0, True, None, 10**400, float("nan"), "1970-01-01", "03/04/2026"])
def test_what_is_no_time_is_refused(raw):
    with pytest.raises(ValueError, match="time"):
        parse_time(raw, UTC)


@given(st.integers(int(EARLIEST_S) * 1000, int(LATEST_S) * 1000 - 1))
def test_written_times_read_back_to_the_millisecond(milliseconds):
    assert round(parse_time(iso(milliseconds / 1000), UTC) * 1000) == milliseconds
