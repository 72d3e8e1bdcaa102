import json
import sys
import time

import pytest

from tests.influx import Influxd
from tests.mosquitto import Mosquitto, wait_for
from tests.service import feed
from tests.service.feed import PLANT, T0, counted, figures, service
from twin.cli import main
from twin.core.readings import Reading
from twin.feeds.files.recordings import write_recording

READINGS = feed.readings(900)


@pytest.fixture
def twin(tmp_path, monkeypatch, capsys):
    """Runs a command beside plant.toml and shift.jsonl. Gives its exit code and both outputs."""
    (tmp_path / "plant.toml").write_text(PLANT)
    write_recording(tmp_path / "shift.jsonl", "two-stage", READINGS)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("twin.cli.live.log_to_stderr", lambda *_, **__: None)
    monkeypatch.setattr("twin.cli.live.stop_on_signals", lambda: None)

    def run(command):
        monkeypatch.setattr(sys, "argv", ["twin", *command.split()])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run


def test_a_replay_its_folder_and_the_folders_replay_agree(twin):
    replayed = json.loads(twin("replay plant.toml shift.jsonl --data data --json")[1])
    code, shown, _ = twin("status --data data --json")

    assert code == 0
    assert replayed["feed_t"] == pytest.approx(feed.fed_t(READINGS), rel=1e-3)
    assert replayed.items() <= json.loads(shown).items()
    assert json.loads(twin("replay plant.toml data --json")[1]) == replayed
    assert f"{len(READINGS)} accepted, 0 duplicate" in twin("status --data data")[1]
    assert twin("status --data data --check")[:2] == (
        1,
        "A recording: no live twin has written this folder\n",
    )


def test_a_period_in_the_plants_time_reads_alike_from_each_kind_of_recording(twin, tmp_path):
    rates = [reading for reading in READINGS if reading.signal == "rate_tph"]
    write_recording(tmp_path / "rates.jsonl", "two-stage", rates)
    twin("replay plant.toml rates.jsonl --data data")
    period = "--from 2026-03-02T07:01 --to 2026-03-02T07:06 --json"

    with Influxd(tmp_path) as influxd:
        lines = [f"rate_tph,source=feed value={r.value!r} {r.ts * 1000:.0f}" for r in rates]
        influxd.write(lines, db="sensors")
        results = [
            json.loads(twin(f"replay plant.toml {recording} {period}")[1])
            for recording in ("rates.jsonl", "data", f"{influxd.url}/sensors")
        ]

    assert results[0]["feed_t"] == pytest.approx(feed.fed_t(rates[60:360]), rel=1e-3)
    assert figures(results[0]) == figures(results[1]) == figures(results[2])


def test_a_recording_published_to_a_broker_gives_the_figures_of_its_replay(twin, tmp_path):
    monday = Reading(T0 + 3 * 86_400, "feed", "rate_tph", 6.0)
    made = [*READINGS, monday, monday._replace(ts=monday.ts + 1)]
    write_recording(tmp_path / "shift.jsonl", "two-stage", made)

    with Mosquitto(tmp_path) as broker, service(broker, tmp_path / "data"):
        began = time.monotonic()
        assert twin(f"replay plant.toml shift.jsonl --broker {broker.url} --speed 1200")[0] == 0
        assert time.monotonic() - began >= 0.99
        wait_for(lambda: counted(tmp_path / "data") == len(made))
        assert twin("status --data data --check")[:2] == (0, "Healthy\n")

    replayed = json.loads(twin("replay plant.toml shift.jsonl --json")[1])
    assert figures(feed.status(tmp_path / "data")) == figures(replayed)


@pytest.mark.parametrize(
    ("command", "complaint"),
    [
        ("status --data data", "not a data folder"),
        ("replay plant.toml missing.csv --data data", "missing.csv"),
        ("replay plant.toml . --data data", "not a data folder"),
        ("replay plant.toml shift.jsonl --data plant.toml", "cannot be a data folder"),
        ("replay plant.toml shift.jsonl --speed 2", "--speed needs --broker"),
        ("replay plant.toml shift.jsonl --from noon", "--from: 'noon'"),
        ("replay plant.toml shift.jsonl --from 2027-01-01 --data data", "no usable reading"),
        ("live plant.toml --broker http://127.0.0.1 --data data", "mqtt://HOST:1883"),
    ],
)
def test_bad_input_is_named_and_makes_no_folder(twin, tmp_path, command, complaint):
    code, shown, told = twin(command)

    assert (code, shown) == (2, "")
    assert complaint in told
    assert not (tmp_path / "data").exists()
