"""A data folder that the release left in mid-run: it opens whole, and the twin goes on from it.

It follows ``single-stream`` from 06:00 to 08:00, the last five minutes live, and ends with a baler
down. ``first.jsonl.gz`` holds its readings, and ``rest.jsonl.gz`` the 45 minutes after them.
"""

import subprocess
import sys
import time

import pytest

from tests.saved.commands import lay_out, run, run_json, series, status
from tests.saved.pinned import (
    FILES,
    assert_near,
    assert_same,
    assert_same_keys,
    pinned,
    unestimated,
    without,
)
from twin.feeds.mqtt.broker import EmbeddedBroker

STATUS, SERIES = pinned("stored/status"), pinned("stored/series")
ENTRIES = 4
"""An acknowledgement, two shelvings and a stop's reason. A recording cannot hold them."""


@pytest.fixture
def here(tmp_path):
    return lay_out(FILES, tmp_path)


def followed(here, recording, data):
    results = run_json(here, f"replay followed.toml {recording} --data {data}")
    return {"results": results, "status": status(here, data), "series": series(here, data)}


@pytest.fixture(scope="module")
def again(tmp_path_factory):
    return lay_out(FILES, tmp_path_factory.mktemp("replayed"))


@pytest.fixture(scope="module")
def replayed(again):
    """The folder's journal, run again into a new folder."""
    return followed(again, "data", "again")


@pytest.fixture(scope="module")
def replayed_and_resumed(again, replayed):
    """It goes on from a snapshot that today's estimator took."""
    return followed(again, "rest.jsonl.gz", "again")


@pytest.fixture(scope="module")
def resumed(tmp_path_factory):
    return followed(lay_out(FILES, tmp_path_factory.mktemp("resumed")), "rest.jsonl.gz", "data")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    here = lay_out(FILES, tmp_path_factory.mktemp("unbroken"))
    parts = [(here / f"{part}.jsonl.gz").read_bytes() for part in ("first", "rest")]
    (here / "whole.jsonl.gz").write_bytes(b"".join(parts))
    return followed(here, "whole.jsonl.gz", "whole")


def measured(points):
    """What the sensors and the operators said, which no better estimator would change."""
    fields = {
        "line": ("time", "seconds", "scheduled_s"),
        "stop": ("time", "state", "seconds", "over", "reason"),
        "audit": ("time", "sample_kg", "purity", "bale", "bale_found"),
    }
    return {
        name: {
            source: {field: points[name][source][field] for field in fields[name]}
            for source in points[name]["sources"]
        }
        for name in fields
    }


def weighed(points):
    """The id and the weight of each bale that was weighed."""
    return {
        bale: kg
        for table in (points["bale"][source] for source in points["bale"]["sources"])
        for bale, kg, is_weighed in zip(
            table["id"], table["mass_kg"], table["weighed"], strict=True
        )
        if is_weighed
    }


def alarm_states(report):
    return {alarm["id"]: alarm["state"] for alarm in report["now"]["alarms"]}


# Stored files open whole


def test_the_status_is_as_stored(here):
    now = status(here, "data")

    assert_same(now, STATUS)
    assert set(alarm_states(now).values()) == {
        "unacknowledged",
        "acknowledged",
        "returned",
        "shelved",
    }
    assert now["forecast"]["feed_t"][0] > 0


def test_every_series_is_as_stored(here):
    now = series(here, "data")

    assert_same(now, SERIES, exact_text=True)
    assert len(SERIES) == 10


def test_the_journal_holds_every_reading_and_entry(replayed):
    assert replayed["results"]["readings"] == STATUS["readings"]
    assert_same(measured(replayed["series"]), measured(SERIES))
    assert weighed(replayed["series"]) == pytest.approx(weighed(SERIES))
    # The one bale of aluminium was not weighed, so whether it was full is an estimate.
    assert_same_keys(replayed["series"], SERIES | {"bale": without(SERIES["bale"], "aluminium")})


def test_the_twin_goes_on_with_all_that_the_folder_held(resumed):
    now, then = resumed["results"], pinned("figures/resumed")

    assert_same_keys(resumed, then)
    assert now["readings"] == then["results"]["readings"]
    assert_same(measured(resumed["series"]), measured(then["series"]))
    stored_kg = SERIES["line"]["feed"]["feed_kg"][:-1]  # The last minute was still open.
    assert_same(resumed["series"]["line"]["feed"]["feed_kg"][: len(stored_kg)], stored_kg)
    # The feed's scale is corrected by the estimator, but only by a little.
    assert now["feed_t"] == pytest.approx(then["results"]["feed_t"], rel=0.01)
    made_t = sum(product["mass_t"] for product in now["products"].values())
    assert made_t + now["in_process_t"] == pytest.approx(now["feed_t"], rel=1e-9)


def test_the_operators_answers_to_alarms_outlast_the_restart(resumed):
    states = alarm_states(resumed["status"])

    assert states["purity/paper"] == "acknowledged"
    assert states["purity/cardboard"] == "shelved"
    assert states["purity/pet"] == "unacknowledged"  # Its half hour on the shelf has run out.


def test_a_live_twin_takes_the_entry_that_waits_in_the_inbox(here):
    [entry], [waiting] = pinned("stored/inbox"), (here / "data" / "inbox").iterdir()

    def is_taken():
        stops = run(here, f"export stop --data data --source {entry['source']}")
        return entry["value"] in stops and not waiting.exists()

    assert not is_taken()
    with EmbeddedBroker() as broker:
        line = f"-m twin live followed.toml --broker {broker.url} --data data"
        with subprocess.Popen([sys.executable, *line.split()], cwd=here) as live:
            try:
                deadline = time.monotonic() + 120
                while not is_taken():
                    assert live.poll() is None and time.monotonic() < deadline
                    time.sleep(0.2)
            finally:
                live.kill()


# The same inputs give the same figures


def test_the_journal_gives_the_same_figures_and_near_estimates(replayed):
    then = {"status": without(STATUS, "health", "forecast"), "series": SERIES}

    assert_same(replayed, unestimated(then))
    # After these two hours the cardboard is 6.5 t. The release had 6.8 t, and the truth is over 7.
    assert_near(replayed["status"], STATUS, of_feed=0.012)


def test_the_resumed_twin_gives_the_same_figures_and_near_estimates(resumed):
    then = pinned("figures/resumed")

    assert_same(resumed, unestimated(then))
    assert weighed(resumed["series"]) == pytest.approx(weighed(then["series"]))
    assert_near(resumed["results"], then["results"])


def test_the_twin_resumed_from_the_release_ends_near_an_unbroken_one(resumed, unbroken):
    assert weighed(resumed["series"]) == weighed(unbroken["series"])
    assert_near(resumed["results"], unbroken["results"])


def test_a_resumed_twin_goes_on_as_an_unbroken_one(replayed_and_resumed, unbroken):
    def comparable(run, entries):
        """Without what the operators' entries changed."""
        now, points = run["status"]["now"], dict(run["series"])
        entered = "acknowledged_ts", "note", "reason", "shelved_ts", "shelved_until"
        for name in ("alarm", "stop"):
            points[name] = {
                source: without(points[name][source], *entered)
                for source in points[name]["sources"]
            }
        alarms = {alarm["id"]: without(alarm, "state", "shelved_until") for alarm in now["alarms"]}
        return {
            "results": without(run["results"], "readings"),
            "accepted": run["results"]["readings"]["accepted"] - entries,
            "now": now | {"alarms": alarms},
            "series": points,
        }

    broken, whole = comparable(replayed_and_resumed, ENTRIES), comparable(unbroken, 0)

    assert_same(broken, whole)
    assert_same(whole, broken)
