import threading
import time

import pytest

from tests.mosquitto import wait_for
from tests.service import feed
from tests.service.feed import PLANT, T0, counted, figures, messages, send, service, status
from tests.wire import T0_MS, gateway, metric, payload
from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.service.live import run_service
from twin.service.replay import replay, replay_folder
from twin.stores.folder import DataFolder
from twin.stores.inbox import Inbox
from twin.stores.sqlite import SqliteStore


def test_figures_catch_up_when_the_feed_pauses_and_then_it_is_called_silent(broker, tmp_path):
    plant = PLANT.replace("lateness_s = 120", "lateness_s = 1\nsilent_after_s = 3")
    made = feed.readings(100)

    with service(broker, tmp_path / "data", plant):
        send(broker, messages(made))
        wait_for(lambda: status(tmp_path / "data")["newest_ts"] == made[-1].ts)
        problems = wait_for(lambda: status(tmp_path / "data")["health"]["problems"])
        live = status(tmp_path / "data")

    assert problems[0].startswith("no usable reading for")
    assert live["feed_t"] == pytest.approx(feed.fed_t(made), rel=1e-3)
    assert figures(replay_folder(plant, DataFolder(tmp_path / "data"))) == figures(live)


def test_a_weekend_and_a_wrong_clock_cost_no_time_and_yield_no_tonnes(broker, tmp_path):
    friday, monday = feed.readings(500), feed.readings(500, start_s=3 * 86_400)
    sent = []
    for reading in friday + monday:
        sent += [reading, Reading(reading.ts + 86_400 * 365, "cleaner", "running", True)]

    with service(broker, tmp_path / "data"):
        send(broker, messages(sent))
        wait_for(lambda: counted(tmp_path / "data") == len(sent))
    results = status(tmp_path / "data")

    until_stale_t = friday[-1].value * 300 / 3600
    expected_t = feed.fed_t(friday) + until_stale_t + feed.fed_t(monday)
    assert results["feed_t"] == pytest.approx(expected_t, rel=1e-3)
    assert results["readings"]["accepted"] == len(friday + monday)
    clock, lost = results["health"]["warnings"]
    assert clock == "the clock of cleaner is 365 days ahead of the others"
    assert "readings of cleaner/" in lost and "(clock ahead)" in lost


def test_a_bale_weight_that_is_sent_at_every_scan_is_pointed_out(broker, tmp_path):
    """The scale still swings, so the weights cannot be told for repeats."""
    scans = [
        Reading(T0 + t + 0.5, "bottle_bales", "bale_kg", 300.0 + 10 * (t % 2))
        for t in range(200, 230)
    ]
    sent = sorted(feed.readings(400) + scans)

    with service(broker, tmp_path / "data"):
        send(broker, messages(sent))
        warnings = wait_for(lambda: status(tmp_path / "data")["health"]["warnings"])

    assert warnings == [
        "the bales of bottle_bales weigh far more than was made; is each weight sent once?"
    ]


def test_an_entry_is_journalled_once_even_if_it_outlives_a_restart(broker, tmp_path, monkeypatch):
    replay(PLANT, feed.readings(600), tmp_path / "data")
    folder = DataFolder(tmp_path / "data")
    before = folder.status()["readings"]
    audit = Reading(T0 + 300, "bottle_bales", "audit", {"bottles": 19.0, "rest": 1.0})
    entry = folder.enter(audit)

    with monkeypatch.context() as patch:
        patch.setattr(Inbox, "remove", lambda *_: None)
        with service(broker, folder.path):
            pass
    with service(broker, folder.path):
        wait_for(lambda: not folder.inbox.names())

    assert folder.status()["readings"] == before | {"accepted": before["accepted"] + 1}
    assert [r.entry for r in folder.journal() if getattr(r, "receipts", None)] == [entry]


def test_a_restart_does_not_shorten_the_wait_for_stragglers(broker, tmp_path):
    made = feed.readings(100)
    straggler = made[-5]

    for part in [reading for reading in made if reading != straggler], [straggler]:
        with service(broker, tmp_path / "data"):
            before = counted(tmp_path / "data")
            send(broker, messages(part))
            wait_for(
                lambda part=part, before=before: counted(tmp_path / "data") == before + len(part)
            )

    results = status(tmp_path / "data")
    assert results["readings"]["late"] == 0
    assert figures(results) == figures(replay(PLANT, made))


def test_a_sparkplug_rate_is_not_booked_while_the_twin_is_down(broker, tmp_path):
    plant = PLANT + '[tags.Rate]\nto = "feed/rate_tph"\n[mqtt]\nsparkplug = ["G"]\n'
    data = tmp_path / "data"

    for start_s in 0, 7200:
        with service(broker, data, plant), gateway(broker.port) as node:
            before = counted(data)
            for seq in range(61):
                ms = T0_MS + 1000 * (start_s + 10 * seq)
                kind = "NDATA" if seq else "NBIRTH"
                node.send(f"spBv1.0/G/{kind}/N", payload(metric("Rate", 6.0), seq=seq, ms=ms))
            wait_for(lambda before=before: counted(data) == before + 61)

    # Twice ten minutes at 6 t/h. The two hours between them would add 11 t.
    assert status(data)["feed_t"] == pytest.approx(2.0, abs=0.15)
    assert figures(replay_folder(plant, DataFolder(data))) == figures(status(data))


def test_retention_keeps_the_totals_and_a_journal_that_still_replays(broker, tmp_path, monkeypatch):
    monkeypatch.setattr("twin.stores.journal.SEGMENT_BYTES", 1)
    plant = PLANT + "keep_journal_days = 1\nkeep_series_days = 1\n"
    for start_s in 0, 2 * 86_400:
        kept = replay(plant, feed.readings(600, start_s), tmp_path / "data")
    folder = DataFolder(tmp_path / "data")
    with SqliteStore(folder.series_path) as series:
        series.send_to("an InfluxDB that is no longer used")
    real_time = time.time
    monkeypatch.setattr(time, "time", lambda: real_time() + 2 * 86_400)

    with service(broker, folder.path, plant):
        wait_for(lambda: folder.origin()[0] > 0)

    assert figures(folder.status()) == figures(kept) == figures(replay_folder(plant, folder))
    spans = map(folder.series().span, folder.series().measurements())
    assert min(span[0] for span in spans if span) >= T0 + 86_400


def test_another_plants_folder_is_refused(broker, tmp_path):
    replay(PLANT, feed.readings(10), tmp_path / "data")
    other = PLANT.replace('"two-stage"', '"other"')

    with pytest.raises(InputError, match="follows the plant 'two-stage'"):
        run_service(other, broker.url, tmp_path / "data", threading.Event())
