import pytest

from twin.core.errors import InputError
from twin.core.readings import Reading

T0 = 1772427600.0  # 06:00 in Berlin.
FEED_RATE = '[tags.FeedRate]\nto = "feed/rate_tph"'
WINCC = '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"\n'


def series(result):
    readings, rejected = result
    assert rejected == []
    return [(reading.ts - T0, reading.value) for reading in readings]


def test_wincc_validity_and_markers_end_the_held_value(read):
    content = WINCC + (
        '"FeedRate";"02.03.2026 06:00:00";18,4;1;46083250000,0\n'
        '"FeedRate";"02.03.2026 06:01:00";0;0;46083250694,4444\n'
        '"FeedRate";"02.03.2026 06:02:00";17;1;46083251388,8889\n'
        '"$RT_OFF$";"02.03.2026 06:03:00";0;2;46083252083,3333\n'
        '"$RT_COUNT$";5;;;\n'
    )
    assert series(read(content, FEED_RATE)) == [(0, 18.4), (60, None), (120, 17), (180, None)]


def test_winccs_second_time_column_settles_a_doubtful_date(read):
    content = WINCC + '"FeedRate";"3/2/2026 6:00:00 AM";18.4;1;46083250000.0\n'
    assert series(read(content, FEED_RATE)) == [(0, 18.4)]


def test_ignition_history_has_a_column_for_each_type(read):
    content = (
        "tagid,intvalue,floatvalue,stringvalue,datevalue,dataintegrity,t_stamp\n"
        "12,NULL,18.4,NULL,NULL,192,1772427600000\n"
        "12,17,,,,192,1772427601000\n"
        "12,,0,,,500,1772427602000\n"
    )
    assert series(read(content, '[tags.12]\nto = "feed/rate_tph"')) == [
        (0, 18.4),
        (1, 17),
        (2, None),
    ]


def test_pi_datalink_runs_backwards_with_words_among_its_numbers(read):
    content = ",FeedRate\n02-Mar-26 06:02,Shutdown\n02-Mar-26 06:01,Bad Input\n02-Mar-26 06:00,18.4"
    assert series(read(content, FEED_RATE)) == [(0, 18.4), (60, None), (120, None)]


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [("Quality", "Good", "Uncertain"), ("quality", 192, 0), ("qc", 3, 1), ("StatusCode", 0, 2**31)],
)
def test_quality_codes_mean_what_their_column_says(read, column, good, bad):
    content = f"time,tag,value,{column}\n{T0},FeedRate,5,{good}\n{T0 + 1},FeedRate,6,{bad}\n"
    assert series(read(content, FEED_RATE)) == [(0, 5), (1, None)]


def test_a_wide_table_takes_quality_from_the_column_that_the_tag_names(read):
    content = f"time,FeedRate,ScaleOK\n{T0},5,TRUE\n{T0 + 1},6,FALSE\n{T0 + 2},,TRUE\n"
    assert series(read(content, FEED_RATE + '\nquality = "ScaleOK"')) == [(0, 5), (1, None)]


def test_materials_come_as_columns_or_as_json(read):
    content = (
        "time,feed/composition/bottles,feed/composition/rest,bottle_bales/audit,bale\n"
        f'{T0},25 %,75 %,"{{""bottles"": 9}}",B-17\n{T0 + 1},Bad Input,75,,\n'
    )
    assert read(content)[0] == [
        Reading(T0, "feed", "composition", {"bottles": 0.25, "rest": 0.75}),
        Reading(T0, "bottle_bales", "audit", {"bottles": 9.0}, "B-17"),
        Reading(T0 + 1, "feed", "composition", None),
    ]


@pytest.mark.parametrize(
    "content",
    [
        f"time,FeedRate (kg/s)\n{T0},2\n",
        f"time,FeedRate\n,[kg/s]\n{T0},2\n",
        f"time,tag,value,unit\n{T0},FeedRate,2,kg/s\n",
    ],
)
def test_a_unit_in_the_file_must_agree_with_the_tag_map(read, content):
    with pytest.raises(InputError, match='unit = "kg/s"'):
        read(content, FEED_RATE)
    assert series(read(content, FEED_RATE + '\nunit = "kg/s"')) == [(0, pytest.approx(7.2))]


def test_columns_that_are_left_out_are_named(read, caplog):
    assert series(read(f"time,FeedRate,FeedRtae\n{T0},5,6\n", FEED_RATE)) == [(0, 5)]
    assert "not in the tag map: 'FeedRtae'" in caplog.text
    with pytest.raises(InputError, match=r"\[tags\].*'FeedRate'"):
        read(f"time,FeedRate\n{T0},5\n")


def test_two_columns_of_one_name_are_refused(read):
    with pytest.raises(InputError, match="two columns"):
        read(f"time,FeedRate,FeedRate\n{T0},5,6\n", FEED_RATE)


@pytest.mark.parametrize("direction", [1, -1])
def test_rows_that_lost_their_seconds_are_spaced_evenly(read, caplog, direction):
    rows = [f"2026-03-02 06:0{n // 4},{n}\n" for n in range(12)][::direction]
    assert series(read("time,feed/total_t\n" + "".join(rows))) == [(15 * n, n) for n in range(12)]
    assert "spaced evenly" in caplog.text


def test_repeated_rows_are_not_mistaken_for_lost_seconds(read):
    rows = "".join(f"2026-03-02 06:0{n},{n}\n" * 2 for n in range(5))
    assert {ts for ts, _ in series(read("time,feed/total_t\n" + rows))} == {0, 60, 120, 180, 240}
