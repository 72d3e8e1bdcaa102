import csv
import io
from datetime import datetime
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from twin.core.errors import InputError
from twin.core.series import Point
from twin.stores.export import readable, series_tables, write_csv
from twin.stores.sqlite import SqliteStore

BERLIN = ZoneInfo("Europe/Berlin")
T0 = datetime(2026, 3, 28, tzinfo=BERLIN).timestamp()  # The clocks go forward a day later.


@pytest.fixture
def store(tmp_path):
    with SqliteStore(tmp_path / "series.sqlite") as opened:
        opened.write(Point("line", "feed", T0 + 60 * n, {"kg": 1.0}) for n in range(71 * 60))
        yield opened


def series_frame(*args, **options):
    return pd.concat(series_tables(*args, **options), ignore_index=True)


def cells(table, **options):
    file = io.BytesIO()
    write_csv(table, file, **options)
    text = io.StringIO(file.getvalue().decode("utf-8-sig"), newline="")
    return list(csv.reader(text, delimiter=";" if options else ","))


def test_every_point_comes_once_with_its_local_time(store):
    frame = series_frame(store, "line", zone=BERLIN)
    assert list(frame) == ["time", "source", "kg"]
    assert list(frame["time"]) == list(
        pd.date_range("2026-03-28", periods=71 * 60, freq="min", tz=BERLIN)
    )


def test_days_and_shifts_follow_the_wall_clock(store):
    days = series_frame(store, "line", every_s=86_400, zone=BERLIN)
    assert list(days["kg"] / 60) == [24, 23, 24]
    shifts = series_frame(store, "line", T0 - 10 * 3600, every_s=8 * 3600, zone=BERLIN)
    assert list(shifts["time"].dt.hour) == [22, 6, 14] * 3 + [22]
    assert list(shifts["kg"] / 60) == [6, 8, 8, 7, 8, 8, 8, 8, 8, 2]


def test_short_periods_are_cut_at_the_ends(store):
    frame = series_frame(store, "line", T0 + 300, T0 + 2000, every_s=900)
    assert list(frame["kg"]) == [10, 15, 4]
    assert list(series_frame(store, "line", end=T0)) == ["time", "source", "kg"]


def test_users_text_stays_text_and_numbers_stay_numbers():
    formulas = ["=1+1", "+A1", "-2 bales", "@SUM(A1)", "  =1", "\tx", "\r=1"]
    plain = ['said "no", twice\nand left', "a\rb", "Förderband"]
    table = pd.DataFrame({"=name": formulas + plain, "kg": -1.5}).astype({"=name": "category"})
    assert cells(table) == [
        ["'=name", "kg"],
        *(["'" + text, "-1.5"] for text in formulas),
        *([text, "-1.5"] for text in plain),
    ]


def test_a_decimal_comma_reaches_every_number_and_no_text():
    table = pd.DataFrame({"kg": [1.5, None], "mixed": [2.5, "v1.2"]}, index=[7, 7])
    assert cells(table, decimal_comma=True) == [["kg", "mixed"], ["1,5", "2,5"], ["", "v1.2"]]


def test_a_failed_export_leaves_the_old_file(tmp_path):
    def parts():
        yield pd.DataFrame({"kg": [1.0]})
        raise InputError("the server went away")

    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(InputError, match="went away"):
        write_csv(parts(), tmp_path / "out.csv")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"out.csv": "old"}


def test_a_readable_table_shows_every_time_as_a_time_and_sums_none():
    times = ["cleared_ts", "shelved_ts", "shelved_until", "filled_from"]
    table = pd.DataFrame([dict.fromkeys(times, T0) | {"kg_bags_ts": 2.0}])

    assert [*readable(table, BERLIN).iloc[0]] == [datetime(2026, 3, 28, tzinfo=BERLIN)] * 4 + [2]
    assert [*readable(table, BERLIN, is_summed=True)] == ["kg_bags_ts"]
