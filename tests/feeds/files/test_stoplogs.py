from datetime import UTC

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twin.core.errors import InputError
from twin.feeds.files.options import ReadOptions
from twin.feeds.files.recordings import read_recording
from twin.feeds.files.stoplogs import read_stops
from twin.model.plantfile import with_changes

T0 = 1772427600  # 06:00 in Berlin.


def changes(readings):
    return [((reading.ts - T0) / 60, reading.source, reading.value) for reading in readings]


@pytest.mark.parametrize(
    "log",
    [
        "start,end\n2026-03-02 23:50,2026-03-03 00:10",
        "Date,From,To\n2026-03-02,23:50,00:10",
        "Start Date,Start Time,End Date,End Time\n2026-03-02,23:50,2026-03-03,00:10",
        "Störungen Linie 1\n\nDatum;Beginn;Ende\n02.03.2026;23:50;00:10",
        "StartTime,StopTime\n2026-03-02 11:50 PM,2026-03-03 12:10 AM",
        "stop_start,duration (min)\n2026-03-02 23:50,20",
        "start,duration_s\n2026-03-02 23:50,1200",
        "start,duration\n2026-03-02 23:50,0:20:00",
        "start,duration\n2026-03-02 23:50,20 min",
        "start,duration (h)\n2026-03-02 23:50,20 Minutes",
        "start,duration\n2026-03-02 23:50,19m60s",
        "Beginn;Dauer\n02.03.2026 23:50;0,25 Std. 5 Min.",
    ],
)
def test_ways_to_log_twenty_minutes_over_midnight(read, log):
    readings, rejected = read(log + "\n", unit="rougher")
    assert changes(readings) == [(1070, "rougher", "down"), (1090, "rougher", "running")]
    assert rejected == []


@pytest.mark.parametrize("typed", ["-3 min", "3 months", "1 h 20", "1.200 s", "2-3 min"])
def test_a_duration_that_is_unclear_is_rejected(read, typed):
    _, [rejected] = read(f"start,duration\n{T0},3 min\n{T0 + 900},{typed}\n", unit="rougher")
    assert f"{typed!r} is not a duration" in rejected.detail


@pytest.mark.parametrize(("other", "found"), [("Second", {"rougher"}), ("Bag opener", set())])
def test_a_unit_may_be_logged_by_its_display_name_if_no_other_has_it(
    plant_with, save, other, found
):
    plant = plant_with()
    names = {"units.rougher.name": "Bag opener", f"units.{[*plant.units][1]}.name": other}
    log = save(f"start,duration,machine\n{T0},3 min,BAG OPENER\n{T0 + 900},3 min,rougher\n")
    items = list(read_recording(log, with_changes(plant, names)))
    assert {item[1] for item in items if item[0] == T0} == found


def test_a_duration_tells_how_many_midnights_passed(read):
    readings, _ = read("date,start,end,duration (h)\n2026-03-02,06:00,07:00,49\n", unit="rougher")
    assert readings[1].ts - readings[0].ts == 49 * 3600


def test_a_stop_over_the_change_of_clocks_has_its_true_length(read):
    readings, _ = read("date,start,end\n2026-10-25,02:50,02:10\n", unit="rougher")
    assert readings[1].ts - readings[0].ts == 20 * 60


SEVERAL = """machine,date,start,end,type,reason
Rougher,2026-03-02,06:00,06:10,,Belt torn
M2,2026-03-02,06:05,06:20,Planned,Lens cleaning
Shredder,2026-03-02,06:30,06:40,,
Rougher,2026-03-02,06:45,06:44,,
Rougher,2026-03-02,06:47,,,
Rougher,2026-03-02,06:50,,,jam
"""


def test_a_log_about_several_units(read):
    readings, rejected = read(SEVERAL, '[tags.M2]\nto = "cleaner/state"')
    assert changes(readings) == [
        (0, "rougher", "down"),
        (5, "cleaner", "planned"),
        (10, "rougher", "running"),
        (20, "cleaner", "running"),
        (50, "rougher", "clogged"),
    ]
    details = "\n".join(item.detail for item in rejected)
    assert len(rejected) == 3
    assert "line 4: unknown unit 'Shredder'" in details
    assert "line 5: the stop ends at '06:44', before it starts" in details
    assert "line 6: the stop has no end" in details


def test_stops_can_be_read_without_a_plant(save):
    *_, stop = read_stops(save(SEVERAL), UTC, ReadOptions(unit="m2"))
    assert (stop.end_s - stop.start_s, stop.state, stop.reason) == (900, "planned", "Lens cleaning")
    with pytest.raises(InputError, match="needs the columns start and end"):
        read_stops(save("time,value\n"), UTC)


@pytest.mark.parametrize(
    ("log", "unit", "words"),
    [
        (f"start,end\n{T0},{T0 + 60}\n", None, "--unit .*rougher"),
        (f"start,end\n{T0},{T0 + 60}\n", "ruogher", "did you mean 'rougher'"),
        (f"start,duration\n{T0},5\n", "rougher", r"no unit.*duration \(min\)"),
        (f"start,duration\n{T0},5:00\n", "rougher", r"no unit.*mm:ss"),
        (SEVERAL, "cleaner", "several units"),
    ],
)
def test_a_doubt_names_what_settles_it(read, log, unit, words):
    with pytest.raises(InputError, match=words):
        read(log, unit=unit)


@given(spans=st.lists(st.tuples(st.integers(0, 40), st.integers(1, 10)), min_size=1, max_size=8))
def test_overlapping_stops_count_each_second_once(plant_with, tmp_path_factory, spans):
    path = tmp_path_factory.getbasetemp() / "overlaps.csv"
    path.write_text("start,end\n" + "".join(f"{T0 + a},{T0 + a + n}\n" for a, n in spans))
    readings = list(read_recording(path, plant_with(), ReadOptions(unit="rougher")))

    def state_at(second):
        return [None, *(r.value for r in readings if r.ts <= T0 + second)][-1]

    assert len({reading.ts for reading in readings}) == len(readings)
    assert {second for second in range(60) if state_at(second) == "down"} == {
        second for a, n in spans for second in range(a, a + n)
    }


def test_a_state_is_known_despite_its_punctuation(save):
    (stop,) = read_stops(save("start,end,type\n2026-03-02 06:00,06:05,Clogged.\n"), UTC)
    assert stop.state == "clogged"


def test_a_unit_does_not_run_outside_the_calendars_shifts(read):
    calendar = (
        "[calendar]\nclosed = [2026-03-03]\n"
        '[[calendar.shifts]]\nname = "Day"\nstart = "06:00"\nend = "14:00"'
    )
    log = "date,start,end\n2026-03-02,07:00,07:10\n2026-03-04,07:00,07:10\n"
    readings, _ = read(log, calendar, unit="rougher")
    assert [(minute, state) for minute, _, state in changes(readings)] == [
        (60, "down"),
        (70, "running"),
        (480, "planned"),
        (2880, "running"),
        (2940, "down"),
        (2950, "running"),
    ]


def busy_days(*days):
    rows = (f"2026-03-{day:02},06:{tens}0,06:{tens}5\n" for day in days for tens in range(4))
    return "date,start,end\n" + "".join(rows)


def test_days_without_a_stop_in_a_busy_log_are_closed(read, caplog):
    readings, _ = read(busy_days(2, 5), unit="rougher")
    assert changes(readings)[7:9] == [(35, "rougher", "planned"), (4320, "rougher", "down")]
    assert readings[7].ref == "Taken as closed"
    assert "no stop from 2026-03-02 06:35 to 2026-03-05 06:00" in caplog.text


def test_a_row_whose_date_is_far_out_of_order_is_named(read, caplog):
    read(busy_days(2, 3, 4), unit="rougher")
    assert "against the order" not in caplog.text
    read(busy_days(2, 3, 4).replace("03-03,06:10", "02-03,06:10"), unit="rougher")
    assert "line 7: is dated 28 days before line 6" in caplog.text
