"""What is pinned of ``format-2``. Each case gives JSON, in a folder that ``lay_out`` has filled."""

import json
import shutil
import zipfile
from pathlib import Path
from unittest.mock import patch

from tests.saved.commands import run, run_json, series, status
from twin.feeds.files.recordings import read_recording
from twin.model.plantfile import load_plant
from twin.stores.folder import DataFolder
from twin.stores.influx import InfluxStore
from twin.stores.influx_api import InfluxApi
from twin.stores.notifications import NotificationFile
from twin.stores.outbox import Forwarder
from twin.stores.users import Users
from twin.tracking.pipeline import Pipeline
from twin.training.attempts import Attempts
from twin.training.record import Assignments
from twin.whatif.scenario import load_scenario

FILES = Path(__file__).parent / "format-2"
PASSWORD = "pinned password"
PERIOD = "--from 2026-04-01T00:00 --to 2026-04-01T01:00"


def lay_out(files, here):
    """Copy the user's files to ``here``, and unpack the backup as ``data``."""
    shutil.copytree(files / "inputs", here, dirs_exist_ok=True)
    with zipfile.ZipFile(files / "backup.zip") as backup:
        backup.extractall(here / "data")
    return here


def influx_lines(here):
    """What the outbox sends for the whole folder. No server is asked."""
    lines, copy = [], shutil.copy(here / "data" / "series.sqlite", here / "outbox.sqlite")
    with (
        patch.object(InfluxApi, "send", lambda _, more: lines.extend(more) or []),
        patch.object(InfluxApi, "is_v3", lambda _: False),
        InfluxStore("http://127.0.0.1:8086", "depot") as influx,
    ):
        forwarder = Forwarder(copy, influx)
        forwarder.start()
        forwarder.stop(flush_s=120)
    return lines


def _plain(value):
    return json.loads(json.dumps(value))


def _readings(name):
    return lambda here: _plain([*read_recording(here / name, load_plant(here / "plant.toml"))])


def _journal(here):
    return [[type(each).__name__, *_plain(each)] for each in DataFolder(here / "data").journal()]


def _dumped(models):
    return [each.model_dump(mode="json") for each in models]


def _command(line):
    return lambda here: run_json(here, line)


STORED = {
    "recording": _readings("rest.jsonl.gz"),
    "export": _readings("export.csv"),
    "journal": _journal,
    "plants": lambda here: _plain(DataFolder(here / "data").plants()),
    "status": lambda here: status(here, "data"),
    "series": lambda here: series(here, "data"),
    "entries": lambda here: [
        {key: value for key, value in each.items() if key != "why"}
        for each in run_json(here, "entries --data data")["entries"]
    ],
    "inbox": lambda here: _plain([*DataFolder(here / "data").inbox.read()]),
    "closed-month": _command("month 2026-03 --data data"),
    "users": lambda here: _dumped(Users(here / "data").all()),
    "notifications": lambda here: _dumped([NotificationFile(here / "data").read()]),
    "saved-whatifs": lambda here: [
        load_scenario(path).tables() for path in sorted(here.glob("data/whatif/*.toml"))
    ],
    "attempts": lambda here: _dumped(Attempts(here / "attempts").all()),
    "assignments": lambda here: _dumped(Assignments(Attempts(here / "attempts")).all()),
}
"""What the files hold. It is only read."""


def _played(line):
    """Its score. The alarms of its timeline rest on the estimator."""

    def case(here):
        played = run_json(here, f"train {line}")
        return {key: played[key] for key in ("score", "parts")}

    return case


def _attempt(here):
    [attempt] = Attempts(here / "attempts").all()
    return _played(f"--replay attempts/{attempt.id}.json")(here)


COMPUTED = {
    "balance": _command("balance plant.toml"),
    "simulate": _command("simulate plant.toml --hours 2 --seed 1 --start 2026-03-31T23:00"),
    "cost": _command("cost --data data"),
    "study": _command("optimize study.toml --steady --workers 1"),
    "exercise": _played("exercise.toml --policy none --seed 1"),
    "course": _command("train course"),
    "attempt": _attempt,
}
"""What follows from the files without the estimator."""


def _learnt(here):
    pipeline = Pipeline.resume(DataFolder(here / "data").latest_snapshot())
    now = _plain(pipeline.now())
    return {key: now[key] for key in ("ts", "line", "products", "units")}


def _totals(results):
    return {key: results[key] for key in ("feed_t", "in_process_t", "products")}


def _followed(line):
    """On a copy of the folder."""

    def case(here):
        shutil.rmtree(here / "copy", ignore_errors=True)
        shutil.copytree(here / "data", here / "copy")
        run(here, f"{line} --data copy")
        now = status(here, "copy")
        return _totals(now) | {"accepted": now["readings"]["accepted"]}

    return case


def _whatif(here):
    [saved] = here.glob("data/whatif/*.toml")
    line = f"whatif plant.toml data --scenario data/whatif/{saved.name} {PERIOD}"
    results = run_json(here, f"{line} --runs 2 --seed 3 --workers 1")
    return {side: _totals(results[side]) for side in ("baseline", "variant")}


ESTIMATED = {
    "learnt": _learnt,
    "resumed": _followed("replay plant.toml rest.jsonl.gz"),
    "corrected": _followed("rescale feed 1.1 --from 2026-04-01T00:30 --by Erik"),
    "replayed": lambda here: _totals(run_json(here, "replay plant.toml data")),
    "whatif": _whatif,
}
"""What goes on from a snapshot, or follows the journal again."""
