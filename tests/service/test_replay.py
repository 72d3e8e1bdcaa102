import shutil

import pytest

from tests.service import feed
from tests.service.feed import PLANT, T0, figures
from twin.core.errors import InputError
from twin.core.readings import Reading, Rejected
from twin.service.replay import replay, replay_folder
from twin.service.sources import accepted_readings
from twin.stores.folder import DataFolder
from twin.tracking.pipeline import Pipeline
from twin.tracking.tracker import Tracker

FIRST, SECOND = feed.readings(900), feed.readings(900, start_s=900)
BAD = Rejected("not a number", "line 3")
EDITED = PLANT.replace("bottles = 0.85, rest = 0.15", "bottles = 0.7, rest = 0.3")


def test_a_second_replay_into_a_folder_changes_nothing(tmp_path):
    audit = Reading(T0 + 899, "bottle_bales", "audit", {"bottles": 9.0})
    once = replay(PLANT, [BAD, *FIRST, audit], tmp_path)
    records = list(DataFolder(tmp_path).journal())

    assert replay(PLANT, [BAD, *FIRST, audit], tmp_path) == once
    assert list(DataFolder(tmp_path).journal()) == records
    assert once["readings"]["rejected"] == 1


def test_overlapping_recordings_add_up_to_the_whole(tmp_path):
    replay(PLANT, FIRST, tmp_path)

    assert replay(PLANT, FIRST[-100:] + SECOND, tmp_path) == replay(PLANT, FIRST + SECOND)


def test_an_edited_plant_keeps_the_history_and_replays_exactly(tmp_path):
    before = replay(PLANT, FIRST, tmp_path / "a")
    after = replay(EDITED, SECOND, tmp_path / "a")
    folder = DataFolder(tmp_path / "a")

    assert folder.plants() == [(None, PLANT), (FIRST[-1].ts, EDITED)]
    assert after["feed_t"] == pytest.approx(2 * before["feed_t"], rel=0.1)
    assert replay_folder(EDITED, folder) == after
    assert replay_folder(EDITED, folder, tmp_path / "b") == after
    assert DataFolder(tmp_path / "b").plants() == folder.plants()
    assert replay_folder(PLANT, folder) == replay(PLANT, FIRST + SECOND)
    for target in "a", "b":
        with pytest.raises(InputError, match="choose a new folder"):
            replay_folder(EDITED, folder, tmp_path / target)


def test_readings_of_a_unit_that_the_plant_no_longer_has_are_rejected(tmp_path):
    replay(PLANT, FIRST, tmp_path)

    results = replay_folder(PLANT.replace("rougher", "first"), DataFolder(tmp_path))

    assert results["readings"]["causes"]["unknown tag"]["count"] == 3


@pytest.mark.parametrize("lost", ["snapshots", "series.sqlite", "journal"])
def test_a_folder_goes_on_after_losing_a_part(tmp_path, lost):
    replay(PLANT, FIRST, tmp_path / "a")
    whole = replay(PLANT, FIRST + SECOND, tmp_path / "b")
    path = tmp_path / "a" / lost
    shutil.rmtree(path) if path.is_dir() else path.unlink()

    assert replay(PLANT, SECOND, tmp_path / "a") == whole
    resumed, unbroken = (DataFolder(tmp_path / name).series() for name in "ab")
    assert all(resumed.read(name).equals(unbroken.read(name)) for name in unbroken.measurements())
    assert replay_folder(PLANT, DataFolder(tmp_path / "a")) == whole


@pytest.mark.parametrize("segment_bytes", [1, 10**9])
def test_a_period_begins_with_the_values_that_still_hold(tmp_path, monkeypatch, segment_bytes):
    monkeypatch.setattr("twin.stores.journal.SEGMENT_BYTES", segment_bytes)
    for part in FIRST, SECOND:
        replay(PLANT, part, tmp_path)
    start, end = T0 + 1000.5, T0 + 1300

    running, rate, *rest = accepted_readings(DataFolder(tmp_path), start, end)

    assert running == Reading(start, "rougher", "running", True)
    assert (rate.ts, rate.signal, rate.hold_s) == (start, "rate_tph", 299.5)
    assert rest == [reading for reading in SECOND if start <= reading.ts < end]
    assert list(accepted_readings(DataFolder(tmp_path))) == FIRST + SECOND


def test_a_counter_that_jumps_is_counted_under_rejected_alone():
    counts_t = [100.0, 100.1, 9000.0]
    made = [Reading(T0 + 60 * n, "feed", "total_t", t) for n, t in enumerate(counts_t)]

    counts = replay(PLANT, made)["readings"]

    assert (counts["accepted"], counts["rejected"]) == (2, 1)


def test_a_reading_that_trips_the_tracker_is_counted_and_stops_nothing(monkeypatch):
    take = Tracker.take
    monkeypatch.setattr(
        Tracker, "take", lambda t, r: 1 / 0 if r.signal == "bale_kg" else take(t, r)
    )

    results = replay(PLANT, FIRST)

    assert results["readings"]["causes"]["fault in the twin"]["count"] == 3
    assert figures(results)["feed_t"] == pytest.approx(feed.fed_t(FIRST), rel=1e-3)


def test_a_newer_twins_snapshot_is_refused():
    with pytest.raises(InputError, match="format 3 is newer"):
        Pipeline.resume(Pipeline(PLANT).snapshot() | {"format": 3})
