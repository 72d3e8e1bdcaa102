"""Corrections beside a live twin, against a real Mosquitto and InfluxDB."""

import json
import time

import pytest

from tests.influx import Influxd
from tests.mosquitto import wait_for
from tests.saved.commands import run
from tests.service import feed
from tests.service.feed import T0, counted, figures, messages, send, service, status
from tests.service.story import PLANT, STEP_S, assert_same_series, flat, readings
from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.service.correction import Correction
from twin.service.corrector import Corrector
from twin.service.entries import listed
from twin.service.recorder import Recorder, writing
from twin.service.replay import finish_replay, replay
from twin.stores.folder import DataFolder
from twin.stores.influx import InfluxStore
from twin.stores.journal import Arrived
from twin.stores.sqlite import SqliteStore

ALL = [reading for s in range(0, 4 * 3600, STEP_S) for reading in readings(s)]
RIGHT = Reading(T0 + 5000.5, "bottle_bales", "audit", {"bottles": 45.0, "rest": 5.0})
SWAPPED = Reading(T0 + 4900.5, "bottle_bales", "audit", {"bottles": 5.0, "rest": 45.0})


@pytest.fixture
def data(tmp_path, monkeypatch):
    for name in "_QUIET_S", "_LEAST_REST_S", "_REST", "_RETRY_S":
        monkeypatch.setattr(f"twin.service.corrector.{name}", 0.2)
    return tmp_path / "data"


def between(start_h, end_h):
    return [reading for reading in ALL if start_h <= (reading.ts - T0) / 3600 < end_h]


def publish(broker, data, made, is_corrected=True):
    total = counted(data) + len(made)
    send(broker, messages(made))
    wait_for(lambda: counted(data) >= total, 120)
    wait_for(lambda: not is_corrected or "correction" not in status(data), 120)


def assert_equals_replay(data, made):
    clean = replay(PLANT, sorted(made, key=lambda r: r.ts), data.with_name("clean"))
    assert flat(figures(status(data))) == pytest.approx(flat(figures(clean)))
    assert_same_series(DataFolder(data).series(), DataFolder(data.with_name("clean")).series())


def test_two_hours_that_a_gateway_held_back_are_used_with_no_action(broker, data):
    held = [reading for reading in between(1, 3) if reading.source == "feed"]

    with service(broker, data, PLANT):
        publish(broker, data, [reading for reading in ALL if reading not in held])
        without_t = status(data)["feed_t"]
        publish(broker, data, held)

    fed_t = sum(r.value * 20 / 3600 for r in ALL if r.signal == "rate_tph")
    assert without_t < 0.6 * fed_t
    assert status(data)["feed_t"] == pytest.approx(fed_t, rel=0.03)
    assert (status(data)["readings"]["accepted"], status(data)["readings"]["late"]) == (len(ALL), 0)
    assert_equals_replay(data, ALL)


def test_an_audit_from_during_an_outage_meets_the_material_that_it_sampled(broker, data):
    with service(broker, data, PLANT):
        publish(broker, data, [*between(0, 0.5), RIGHT])
        publish(broker, data, between(0.5, 2))

    assert_equals_replay(data, [*between(0, 2), RIGHT])


def test_a_withdrawal_is_swapped_in_whole_and_in_influxdb_too(broker, data, tmp_path):
    made = sorted([*between(0, 2.5), SWAPPED, RIGHT], key=lambda r: r.ts)

    with Influxd(tmp_path) as influxd:
        with service(broker, data, PLANT, influxd.url):
            publish(broker, data, made)
            wait_for(lambda: status(data)["health"]["influx"]["waiting"] == 0, 90)
            assert len(influxd.query("SELECT * FROM audit")) == 2
            wrong, _ = listed(DataFolder(data))
            influxd.stop()

            run(tmp_path, f"withdraw {wrong.entry.id} --data data")

            assert len(DataFolder(data).series().read("audit")) == 1
            assert DataFolder(data).series().is_resending()
            influxd.start()
            publish(broker, data, between(2.5, 3))
            wait_for(lambda: not DataFolder(data).series().is_resending(), 120)
        with InfluxStore(influxd.url, "two-stage") as influx:
            assert_same_series(influx, DataFolder(data).series())

    assert wrong.entry.by == "MQTT"
    assert_equals_replay(data, [*between(0, 3), RIGHT])


def test_readings_reach_the_status_while_a_correction_shows_its_progress(broker, data, monkeypatch):
    work, held = Correction.work, between(0.5, 0.6)

    with service(broker, data, PLANT):
        publish(broker, data, [reading for reading in between(0, 2) if reading not in held])
        with monkeypatch.context() as patch:  # It gets no further than half way.
            patch.setattr(
                Correction,
                "work",
                lambda own, _: (own.pipeline.ts or 0) < T0 + 3600 and work(own, 0.0),
            )
            publish(broker, data, held, is_corrected=False)
            wait_for(lambda: status(data)["correction"]["done"] > 0.4, 120)
            publish(broker, data, between(2, 2.5), is_corrected=False)

            assert status(data)["newest_ts"] > T0 + 2.4 * 3600
            assert status(data)["correction"]["done"] < 1
            assert "A correction is" in run(data.parent, "status --data data")
        wait_for(lambda: "correction" not in status(data), 120)

    assert_equals_replay(data, between(0, 2.5))


def test_a_correction_that_fails_is_a_health_problem_and_is_tried_again(broker, data, monkeypatch):
    def fail(*_):
        raise InputError("no room for it")

    with service(broker, data, PLANT):
        publish(broker, data, between(0, 0.5))
        with monkeypatch.context() as patch:
            patch.setattr(SqliteStore, "swap", fail)
            with pytest.raises(AssertionError, match=r"(?s)this is saved.*no room"):
                run(data.parent, "rescale feed 2 --from 2026-03-02T07:00 --data data")

            assert "no room" in status(data)["health"]["problems_by_code"]["correction"]
            before_t = status(data)["feed_t"]
        wait_for(lambda: status(data)["health"]["ok"], 120)

    assert status(data)["feed_t"] > 1.5 * before_t


def test_a_gateways_wrong_date_is_voided_when_its_clock_is_back(broker, data):
    def shifted(made, days):
        return [reading._replace(ts=reading.ts + now_s + days * 86_400) for reading in made]

    now_s = time.time() // 60 * 60 - 3600 - T0
    with service(broker, data, PLANT):
        publish(broker, data, shifted(between(0, 0.5), 0))
        publish(broker, data, shifted(between(0.5, 0.7), 20))
        assert status(data)["newest_ts"] > time.time() + 86_400
        publish(broker, data, shifted(between(0.7, 1), 0), is_corrected=False)
        wait_for(lambda: status(data)["newest_ts"] < time.time(), 120)
        wait_for(lambda: "correction" not in status(data), 120)

    (entry,) = (each.entry for each in listed(DataFolder(data)))
    assert (entry.kind, entry.by) == ("wrong_date", "twin")
    assert_equals_replay(data, shifted(between(0, 0.5) + between(0.7, 1), 0))


def test_a_computers_clock_that_leaps_to_2062_and_returns_leaves_no_trace(data):
    """The values have no time of their own, so the computer's clock stamps them."""
    leap = between(0.5, 0.7)
    with writing(data, "two-stage") as folder, Recorder.resumed(folder, feed.PLANT) as recorder:
        corrector = Corrector(recorder)
        for reading in between(0, 1):
            ts = reading.ts + 36 * 365 * 86_400 * (reading in leap)
            recorder.keep(Arrived([reading._replace(ts=ts)], ts, 10.0), sync=False)
            corrector.take_turn()
        results = finish_replay(recorder, [])

    valid = [reading for reading in between(0, 1) if reading not in leap]
    assert figures(results) == figures(replay(feed.PLANT, valid))
    assert results["readings"]["causes"]["wrong date"]["count"] == len(leap)


def test_implausible_values_by_mqtt_are_held_or_rejected(broker, data):
    audit = RIGHT._replace(ts=T0 + 1000.5, value={"bottles": 1e12})
    bale = Reading(T0 + 1001.5, "bottle_bales", "bale_kg", 4999.0)
    long_id = {"ts": T0 + 1002.5, "value": 300, "bale": "9" * 900_000}

    with service(broker, data, PLANT):
        send(broker, [("plant/two-stage/bottle_bales/bale_kg", json.dumps(long_id))])
        wait_for(lambda: counted(data))
        publish(broker, data, sorted([*between(0, 0.5), audit, bale], key=lambda r: r.ts))

    assert [each.state for each in listed(DataFolder(data))] == ["held", "held"]
    assert status(data)["readings"]["rejected"] == 3
    assert figures(status(data)) == figures(replay(PLANT, between(0, 0.5)))


def test_unmapped_tags_are_counted_and_not_stored(broker, data):
    noise = [(f"plant/two-stage/scada/tag{n % 300}", str(n)) for n in range(3000)]

    with service(broker, data, PLANT):
        (journal,) = (data / "journal").iterdir()
        before = journal.stat().st_size
        send(broker, noise + messages(ALL[:1]))
        wait_for(lambda: status(data)["readings"]["accepted"])

    assert status(data)["readings"]["rejected"] == len(noise)
    assert journal.stat().st_size - before < len(noise)  # Each took 100 bytes, if stored.
