"""Outages, against a real Mosquitto and InfluxDB. Each ends with an undisturbed run's totals."""

import random
import time

import psutil
import pytest

from tests.influx import Influxd
from tests.mosquitto import wait_for
from tests.service import feed
from tests.service.feed import PLANT, counted, figures, send, service, status
from twin.feeds.mqtt.subscriber import Subscriber
from twin.service.replay import replay, replay_folder
from twin.stores.folder import DataFolder

READINGS = feed.readings(1500)
MESSAGES = feed.untidy_messages(READINGS)
HALF = len(MESSAGES) // 2


@pytest.fixture
def data(tmp_path):
    return tmp_path / "data"


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """The same readings from a tidy file."""
    path = tmp_path_factory.mktemp("undisturbed")
    assert replay(PLANT, READINGS, path)["feed_t"] == pytest.approx(feed.fed_t(READINGS), rel=1e-3)
    return DataFolder(path)


def wait_for_all(data):
    wait_for(lambda: counted(data) >= len(MESSAGES), 120)


def assert_undisturbed(data, undisturbed):
    folder = DataFolder(data)
    results = folder.status()
    assert figures(results) == figures(undisturbed.status())
    twice = len(READINGS[::50])
    rubbish = len(MESSAGES) - len(READINGS) - twice
    assert [results["readings"][h] for h in feed.HEADINGS] == [len(READINGS), twice, 0, rubbish]
    assert folder.series().measurements() == undisturbed.series().measurements()
    for name in folder.series().measurements():
        assert folder.series().read(name).equals(undisturbed.series().read(name)), name
    replayed = replay_folder(PLANT, folder)
    assert replayed == {key: results[key] for key in replayed}


def test_kill_9_at_random_moments(broker, data, undisturbed):
    rng = random.Random(9)
    with service(broker, data):
        pass
    send(broker, MESSAGES)
    (journal,) = (data / "journal").iterdir()

    for _ in range(2):
        kill_at_bytes = journal.stat().st_size + rng.randrange(2_000, 12_000)
        with feed.process(broker, data) as twin:
            deadline = time.monotonic() + 120
            while journal.stat().st_size < kill_at_bytes and counted_little(journal):
                assert twin.poll() is None, twin.stderr.read()
                assert time.monotonic() < deadline
                time.sleep(0.005)
    with service(broker, data):
        wait_for_all(data)

    assert_undisturbed(data, undisturbed)


def counted_little(journal):
    """On a busy machine, one run may get through the whole feed before the signal arrives."""
    return journal.stat().st_size < 35 * len(READINGS)


def test_a_crash_between_journal_and_acknowledgement(broker, data, undisturbed, monkeypatch):
    with monkeypatch.context() as patch, service(broker, data):
        patch.setattr(Subscriber, "acknowledge", lambda *_: None)
        send(broker, MESSAGES)
        wait_for(lambda: counted(data))
    with service(broker, data):
        wait_for_all(data)

    assert_undisturbed(data, undisturbed)


def test_a_broker_restart(broker, data, undisturbed):
    with service(broker, data):
        send(broker, MESSAGES[:HALF])
        broker.stop()
        assert broker.url in wait_for(lambda: status(data)["health"]["problems"])[0]
        broker.start()
        send(broker, MESSAGES[HALF:])
        wait_for_all(data)
        assert status(data)["health"]["ok"]

    assert_undisturbed(data, undisturbed)


def test_influxdb_away_then_back(broker, data, undisturbed, tmp_path):
    with Influxd(tmp_path) as influxd:
        with service(broker, data, influx_url=influxd.url):
            send(broker, MESSAGES[:HALF])
            wait_for(lambda: influxd.query("SHOW DATABASES") and counted(data) == HALF)
            influxd.stop()
            send(broker, MESSAGES[HALF:])
            wait_for_all(data)
            assert "InfluxDB" in wait_for(lambda: status(data)["health"]["problems"])[0]
            influxd.start()
            wait_for(lambda: status(data)["health"]["influx"]["waiting"] == 0, 90)

        series = undisturbed.series()
        for name in series.measurements():
            points = series.read(name).to_dict("records")
            rows = sorted(influxd.query(f'SELECT * FROM "{name}"'), key=_time_and_source)
            assert len(rows) == len(points) > 0
            for row, point in zip(rows, points, strict=True):
                expected = {k: v for k, v in point.items() if k != "ts" and v == v}
                assert {key: row[key] for key in expected} == expected

    assert_undisturbed(data, undisturbed)


def _time_and_source(row):
    return row["time"], row["source"]


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs a limit on file sizes")
def test_writes_that_fail_for_lack_of_space(broker, data, undisturbed):
    """The kernel refuses to let any file grow, and cuts one write to the journal short."""
    with feed.process(broker, data) as twin:
        wait_for(lambda: status(data)["health"]["ok"], 180)
        send(broker, MESSAGES[:HALF])
        wait_for(lambda: counted(data) == HALF)
        (journal,) = (data / "journal").iterdir()
        limits = psutil.Process(twin.pid).rlimit(psutil.RLIMIT_FSIZE)
        psutil.Process(twin.pid).rlimit(
            psutil.RLIMIT_FSIZE, (journal.stat().st_size + 3000, limits[1])
        )
        send(broker, MESSAGES[HALF:])
        assert any("cannot write" in line for line in iter(twin.stderr.readline, ""))
        assert counted(data) < len(MESSAGES)

        psutil.Process(twin.pid).rlimit(psutil.RLIMIT_FSIZE, limits)
        wait_for_all(data)
        twin.terminate()
        log = twin.stderr.read()
        assert twin.wait() == 0

    assert "can be written again" in log
    assert "Traceback" not in log
    assert_undisturbed(data, undisturbed)
