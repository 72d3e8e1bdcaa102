import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from twin.core.entries import IMPORT, Entry
from twin.core.readings import Reading, Rejected
from twin.stores.journal import Arrived, Imported
from twin.stores.snapshots import load_snapshot, save_snapshot
from twin.tracking.intake.ordering import ReorderBuffer
from twin.tracking.intake.seen import MEMORY

T0 = 1_772_431_200.0
DAY = 86_400.0
NEXT_MONTH = T0 + 30 * DAY
HEADINGS = ("accepted", "duplicate", "late", "rejected")


def rate(at_s, source="feed", value=6.0):
    return Reading(T0 + at_s, source, "rate_tph", value)


def running(at_s, source, value=True):
    return Reading(T0 + at_s, source, "running", value)


def scales(sources, seconds, every_s=1, start_s=0):
    return [rate(t, s) for t in range(start_s, start_s + seconds, every_s) for s in sources]


def in_a_burst(readings, wall_ts=NEXT_MONTH, clock=None):
    """An old recording at full speed, and then a quarter of a minute of quiet."""
    clock = clock or ReorderBuffer(10)
    records = [Arrived(readings[n : n + 20], wall_ts) for n in range(0, len(readings), 20)]
    records += [Arrived([], wall_ts + n, 1.0) for n in range(15)]
    return [reading for record in records for reading in clock.take(record)], clock


def in_real_time(arrivals, start_ts=T0):
    """Each reading at its second of arrival, by a computer whose clock is right."""
    clock, due, last_s = ReorderBuffer(10), [], 0
    for at_s, reading in sorted(arrivals, key=lambda pair: pair[0]):
        while at_s - last_s > 1 and clock.is_waiting():
            last_s += 1
            due += clock.take(Arrived([], start_ts + last_s, 1.0))
        due += clock.take(Arrived([reading], start_ts + at_s, at_s - last_s))
        last_s = at_s
    return due + clock.finish(), clock


def tally(clock):
    return tuple(clock.counts()[name] for name in HEADINGS)


@pytest.mark.parametrize("every_s", [1, 5, 60, 600, 3600])
@pytest.mark.parametrize("sources", [["feed"], ["feed", "a"], ["a", "b", "c", "feed"]])
@pytest.mark.parametrize("wall_ts", [NEXT_MONTH, T0 - 300 * DAY])
def test_a_feed_of_any_date_and_pace_comes_through_whole(every_s, sources, wall_ts):
    said_once = [running(0, f"unit{n}") for n in range(8)]
    readings = said_once + scales(sources, 150 * every_s, every_s)

    due, clock = in_a_burst(readings, wall_ts)

    assert due == readings
    assert tally(clock) == (len(readings), 0, 0, 0)


@given(st.integers(0, 1000), st.sampled_from([1, 2, 5, 10]), st.integers(1, 5))
def test_disorder_within_the_allowance_and_duplicates_change_nothing(seed, every_s, count):
    rng = random.Random(seed)
    readings = scales(["feed", "a", "b", "c", "d"][:count], 60 * every_s, every_s)
    twice = rng.sample(readings, 20)
    arrivals = sorted(readings + twice, key=lambda reading: reading.ts + rng.uniform(0, 10))

    due, clock = in_a_burst(arrivals)

    assert [reading.ts for reading in due] == [reading.ts for reading in readings]
    assert sorted(due) == sorted(readings)
    assert tally(clock) == (len(readings), 20, 0, 0)


def test_a_reading_waits_for_the_allowance_and_no_longer():
    clock = ReorderBuffer(10)

    assert clock.take(Arrived([rate(0)], T0)) == []
    assert clock.take(Arrived([], T0 + 9, 9.0)) == []
    assert clock.take(Arrived([], T0 + 10, 1.0)) == [rate(0)]


def test_a_late_reading_is_counted_and_does_not_undo_a_newer_one():
    readings = scales(["feed"], 100)

    due, clock = in_a_burst([*readings, rate(50.5, value=60.0)])

    assert due == readings
    assert tally(clock) == (100, 0, 1, 0)


def test_a_reading_is_not_late_while_only_its_own_moment_has_been_handed_on():
    clock = ReorderBuffer(10)
    clock.take(Arrived([rate(0)], T0))
    assert clock.take(Arrived([], T0 + 10, 10.0)) == [rate(0)]

    assert clock.take(Arrived([rate(0, "a")], T0 + 10)) == [rate(0, "a")]
    assert tally(clock) == (2, 0, 0, 0)


def test_late_news_of_a_restart_takes_effect_from_now_on():
    due, clock = in_a_burst([running(0, "a", False), *scales(["feed"], 100), running(50, "a")])

    assert running(89, "a") in due
    assert due == sorted(due, key=lambda reading: reading.ts)
    assert tally(clock) == (101, 0, 1, 0)


def test_a_late_rate_holds_only_for_what_is_left_of_its_time():
    due, _ = in_a_burst([*scales(["feed"], 1000), rate(900, "a"), rate(100, "b")])

    assert [r for r in due if r.source != "feed"] == [rate(989, "a")._replace(hold_s=211.0)]


def test_a_stop_and_a_start_within_one_stamp_are_two_readings():
    blip = [running(5, "a", False), running(5, "a", True)]

    due, clock = in_a_burst(blip + blip)

    assert due == blip
    assert tally(clock) == (2, 2, 0, 0)


def test_a_repeat_beyond_memory_is_late_and_adds_nothing():
    bales = [Reading(T0 + n, "pet", "bale_kg", 300.0) for n in range(2 * MEMORY)]

    due, clock = in_a_burst([*bales, bales[0], bales[-MEMORY]])

    assert due == bales
    assert tally(clock) == (len(bales), 1, 1, 0)


OFFSETS_S = [25, 200, 3600, 3650 * DAY, -25, -3600]


@pytest.mark.parametrize("off_s", OFFSETS_S)
@pytest.mark.parametrize("good", [["feed"], ["feed", "a", "b"]])
@pytest.mark.parametrize("wrong_from_s", [0, 300])
@pytest.mark.parametrize("every_s", [1, 30])
def test_one_wrong_clock_costs_the_others_nothing_in_a_replay(off_s, good, wrong_from_s, every_s):
    arrivals = []
    for t in range(900):
        arrivals.append(rate(t + off_s * (t >= wrong_from_s), "odd"))
        arrivals += [rate(t, source) for source in good if t % every_s == 0]

    due, clock = in_a_burst(arrivals)

    assert [r for r in due if r.source != "odd"] == scales(good, 900, every_s)
    assert due == sorted(due, key=lambda reading: reading.ts)
    assert due[-1].ts < T0 + 930
    assert sum(tally(clock)) == len(arrivals)
    assert clock.wrong_clocks() == {"odd": pytest.approx(off_s, abs=every_s + 1)}


@pytest.mark.parametrize("off_s", OFFSETS_S)
@pytest.mark.parametrize("wrong", ["odd", "feed"])
def test_a_wrong_clock_that_talks_alone_through_a_silence_is_not_trusted(off_s, wrong):
    seconds = [*range(0, 600, 5), *range(7200, 7800, 5)]
    good = [rate(t, "a") for t in seconds]
    arrivals = [(t, rate(t + off_s, wrong)) for t in range(0, 7800, 5)]

    due, _ = in_real_time(arrivals + [(r.ts - T0, r) for r in good])

    kept = [reading for reading in due if reading.source == "a"]
    assert kept == good


def test_a_clock_that_leaps_while_all_others_are_silent_is_not_trusted():
    good = scales(["a", "b"], 100, 5) + scales(["a", "b"], 100, 5, start_s=3000)
    arrivals = [(t, rate(t + 3600 * (t > 2000))) for t in range(0, 3100, 5)]

    due, clock = in_real_time(arrivals + [(r.ts - T0, r) for r in good])

    assert [reading for reading in due if reading.source != "feed"] == good
    assert clock.counts()["causes"]["clock ahead"]["count"] == len(range(2005, 3100, 5))


def test_a_clock_that_drifts_ahead_does_not_drag_the_others_late():
    good = scales(["a", "b"], 3000, 5)
    arrivals = [(t, rate(t * 1.02)) for t in range(3000)]

    due, clock = in_real_time(arrivals + [(r.ts - T0, r) for r in good])

    assert [reading for reading in due if reading.source != "feed"] == good
    assert tally(clock) == (len(good) + 3000, 0, 0, 0)


def test_a_backlog_is_not_overtaken_by_values_that_are_stamped_on_arrival():
    bare = ["a", "b", "c"]
    due, clock = in_real_time([(r.ts - T0, r) for r in scales(["feed", *bare], 100)])
    for t in range(100, 3700):
        now_s = 3700 + t / 1000
        batch = [rate(t), *(rate(now_s, source) for source in bare)]
        due += clock.take(Arrived(batch, T0 + now_s, 0.001))
    due += clock.finish()

    assert [reading for reading in due if reading.source == "feed"] == scales(["feed"], 3700)
    assert tally(clock) == (4 * 3700, 0, 0, 0)


def sound_feed(rng):
    """Sources of all habits, with pauses, delayed by up to 9 s, at one of three speeds."""
    pause_s = rng.choice([0, 100, 1000, 2 * DAY])
    readings = []
    for source in ["feed", *"abcdefgh"][: rng.randint(1, 9)]:
        every_s = rng.choice([2, 5, 30, 60, 300, 900])
        is_regular, t = rng.random() < 0.5, rng.choice([0, rng.uniform(0, every_s)])
        while t < 2400:
            readings.append(rate(t + pause_s * (t > 1200), source))
            t += every_s if is_regular else 0.01 + rng.expovariate(1 / every_s)
    speed, start_ts = rng.choice([(1, T0), (1, NEXT_MONTH), (20, T0), (1e6, NEXT_MONTH)])
    arrivals = sorted(((r.ts - T0 + rng.uniform(0, 9)) / speed, r) for r in readings)
    return arrivals, start_ts


@pytest.mark.parametrize("seed", range(30))
def test_sound_clocks_never_lose_a_reading(seed):
    arrivals, start_ts = sound_feed(random.Random(seed))

    due, clock = in_real_time(arrivals, start_ts)

    assert tally(clock) == (len(arrivals), 0, 0, 0)
    assert sorted(due) == sorted(reading for _, reading in arrivals)


@pytest.mark.parametrize("place", [0, 1, 50, 99])
def test_one_stray_stamp_from_the_only_source_is_rejected(place):
    readings = scales(["feed"], 100)
    arrivals = [*readings[:place], rate(3650 * DAY), *readings[place:]]

    due, clock = in_a_burst(arrivals)

    assert due == readings
    assert tally(clock) == (100, 0, 0, 1)


@pytest.mark.parametrize("after_s", [1, 20, 1000])
@pytest.mark.parametrize("sources", [["feed"], ["feed", "a", "b"]])
def test_a_weekend_is_crossed_even_if_most_sources_stay_silent(after_s, sources):
    friday = scales(sources, 100) + [running(100, f"unit{n}", False) for n in range(8)]
    readings = friday + scales(sources, after_s, start_s=int(2.5 * DAY))

    due, clock = in_a_burst(readings)

    assert due == readings
    assert tally(clock) == (len(readings), 0, 0, 0)


def test_units_that_speak_once_on_monday_do_not_vote_for_friday():
    def day(start_s):
        starts = [running(start_s + 30, f"unit{n}") for n in range(5)]
        return sorted(scales(["feed"], 100, start_s=start_s) + starts)

    readings = day(0) + day(int(3 * DAY))
    clock = ReorderBuffer(10)

    assert clock.take(Arrived(readings, NEXT_MONTH)) == readings[:-10]


def test_entries_are_never_late_and_do_not_move_the_clock():
    audit = Reading(T0 - DAY, "pet", "audit", {"pet": 9.0, "film": 1.0})
    from_tomorrow = Reading(T0 + DAY, "a", "acknowledge", True, "clog")
    readings = scales(["feed"], 100)

    due, clock = in_a_burst([*readings[:50], audit, from_tomorrow, audit, *readings[50:]])

    assert [reading for reading in due if reading.signal == "rate_tph"] == readings
    assert tally(clock) == (102, 1, 0, 0)


def test_an_audit_waits_for_the_readings_before_it():
    audit = Reading(T0 + 49.5, "pet", "audit", {"pet": 9.0})
    readings = scales(["feed"], 100)
    readings.insert(50, audit)

    assert in_a_burst(readings)[0] == readings


def test_a_sorted_file_waits_for_nothing():
    clock = ReorderBuffer(10)
    items = [Rejected("not a number", "line 2"), rate(0), rate(0), rate(400 * DAY)]

    assert clock.take(Imported(items)) == [rate(0), rate(400 * DAY)]
    assert tally(clock) == (2, 1, 0, 1)
    assert clock.counts()["causes"] == {"not a number": {"count": 1, "example": "line 2"}}


def test_imported_history_asks_for_a_correction_and_is_not_counted_as_late():
    clock = ReorderBuffer(10)
    clock.take(Imported([rate(DAY)]))

    assert clock.take(Imported([rate(0)], Entry.new(IMPORT, "all", T0, "Ana"))) == []
    assert (tally(clock), clock.late_ts) == ((1, 0, 0, 0), T0)


ANY_READING = st.builds(
    rate,
    st.one_of(st.integers(0, 200), st.integers(-(10**6), 10**8)),
    st.sampled_from(["feed", "a", "b"]),
)
ANY_RECORD = st.builds(
    Arrived,
    st.lists(ANY_READING, max_size=8),
    st.just(T0),
    st.sampled_from([0.0, 1.0, 400.0]),
    entry=st.none(),
)


@settings(max_examples=20)
@given(records=st.lists(ANY_RECORD, max_size=25), cut=st.integers(0, 25))
def test_any_arrivals_leave_in_order_and_resume_exactly(records, cut, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "clock.npz"
    unbroken, broken = ReorderBuffer(10), ReorderBuffer(10)
    due = [reading for record in records for reading in unbroken.take(record)]

    resumed = [reading for record in records[:cut] for reading in broken.take(record)]
    save_snapshot(path, broken.snapshot())
    broken = ReorderBuffer(10).restored(load_snapshot(path))
    resumed += [reading for record in records[cut:] for reading in broken.take(record)]

    assert resumed == due == sorted(due, key=lambda reading: reading.ts)
    assert broken.counts() == unbroken.counts()
    assert sum(tally(unbroken)) == sum(len(record.items) for record in records)


def test_a_doubted_reading_outlives_a_restart_and_counts_when_the_others_follow():
    clock, early = ReorderBuffer(10), rate(1000, "a")
    clock.take(Arrived([*scales(["feed", "b"], 30), early], NEXT_MONTH))
    assert clock.counts()["rejected"] == 1

    later = scales(["feed", "b"], 30, start_s=1000)
    due, resumed = in_a_burst(later, clock=ReorderBuffer(10).restored(clock.snapshot()))

    assert early in due
    assert tally(resumed) == (121, 0, 0, 0)


def test_a_restart_ends_what_holds_for_ever_once_and_a_doubted_value_apart():
    clock, ts = ReorderBuffer(10.0), T0
    rates = [Reading(ts + s, "feed", "rate_tph", 6.0, hold_s=math.inf) for s in range(30)]
    ahead = rates[0]._replace(ts=ts + DAY)
    queued = Reading(ts + 29, "rougher", "running", True)
    handed_on = clock.take(Arrived([*rates, queued, ahead], ts + 30))

    ends = clock.ends(handed_on)

    assert [end.ts - ts for end in ends] == pytest.approx([30.001, DAY + 0.001], abs=1e-4)
    assert {end[1:4] for end in ends} == {("feed", "rate_tph", None)}
    handed_on += clock.take(Arrived(ends, ts + 7200))
    assert clock.ends(handed_on) == []


def put_in_place(arrivals):
    clock, late = ReorderBuffer(10), []
    for reading in arrivals:
        clock.take(Arrived([reading], NEXT_MONTH))
        late += clock.late
    return late


def test_a_backlog_is_put_in_its_place_and_a_clock_that_stays_behind_is_not():
    on_time = scales(["feed", "a"], 9000, every_s=10)
    backlog = scales(["odd"], 3600, every_s=10)
    behind = [rate(t - 3600, "odd") for t in range(3600, 9000, 10)]
    with_wrong_clock = sorted(on_time + behind, key=lambda r: r.ts + 3600 * (r.source == "odd"))

    assert put_in_place(on_time + backlog) == backlog
    assert put_in_place(with_wrong_clock) == behind[:30]


def test_two_backlogs_that_happen_to_be_equally_late_are_no_wrong_clock():
    first, second = (scales(["feed", "a"], 3600, 10, start_s) for start_s in (0, 3600))
    stops = [running(100, "odd", False), running(3700, "odd")]

    assert put_in_place([*first, stops[0], *second, stops[1]]) == stops


def test_clocks_that_all_fall_back_by_an_hour_are_no_backlog():
    clock, late = ReorderBuffer(10), []
    for t in range(0, 7200, 10):
        clock.take(Arrived([rate(t - 3605 * (t >= 4000))], T0 + t, 10.0))
        late += clock.late

    assert 0 < len(late) <= 36
    assert clock.counts()["late"] == 320
