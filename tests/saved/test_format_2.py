"""What this version stores opens whole, and gives the pinned figures. See ``make_format_2``."""

import json
import re
import shutil
import sqlite3
import zipfile
import zlib
from contextlib import closing

import pytest

from tests.influx import Influxd
from tests.saved.cases_2 import COMPUTED, ESTIMATED, FILES, PASSWORD, STORED, influx_lines, lay_out
from tests.saved.commands import run, run_json
from tests.saved.pinned import assert_near, assert_same, pinned
from tests.service.story import assert_same_series
from twin.core.errors import InputError
from twin.dashboard.common.passwords import Door
from twin.service.entries import listed
from twin.service.handing_in import hand_in
from twin.service.notifying.rules import Rules
from twin.stores.folder import DataFolder
from twin.stores.influx import InfluxStore
from twin.stores.notifications import NotificationFile
from twin.stores.users import Users
from twin.training.attempts import read_attempt

NEAR = 1e-3, 1e-4
"""Relative and absolute, for estimates. That leaves room for rounding, not for another method."""


def then(name):
    return pinned(f"figures/{name}", FILES)


@pytest.fixture(scope="module")
def here(tmp_path_factory):
    return lay_out(FILES, tmp_path_factory.mktemp("format-2"))


@pytest.fixture
def own(here, tmp_path):
    """A copy to change."""
    return shutil.copytree(here, tmp_path / "own")


@pytest.mark.parametrize("name", STORED)
def test_a_stored_file_opens_whole(here, name):
    assert then(name)
    assert_same(STORED[name](here), then(name), exact_text=name != "status")


@pytest.mark.parametrize("name", COMPUTED)
def test_the_files_give_the_same_figures(here, name):
    assert_same(COMPUTED[name](here), then(name))


@pytest.mark.parametrize("name", [name for name in ESTIMATED if name != "whatif"])
def test_the_twin_goes_on_to_near_estimates(here, name):
    assert_same(ESTIMATED[name](here), then(name), within=NEAR)


def test_the_saved_whatif_runs_to_near_figures(here):
    """Its draws follow eigenvectors, whose signs differ between processors."""
    now, was = ESTIMATED["whatif"](here), then("whatif")

    for side in "baseline", "variant":
        assert_near(now[side], was[side])
        assert now[side]["feed_t"] == pytest.approx(was[side]["feed_t"], rel=0.02)
    assert was["variant"]["feed_t"] != pytest.approx(was["baseline"]["feed_t"], rel=0.04)


def test_the_backup_is_restored_and_sound(here, tmp_path):
    run(tmp_path, f"restore '{FILES / 'backup.zip'}' --data data")
    run(tmp_path, "verify --data data")

    assert_same(STORED["journal"](tmp_path), then("journal"))


def test_what_waits_in_the_inbox_is_taken(own):
    folder = DataFolder(own / "data")
    audits = len(folder.series().read("audit"))

    hand_in(folder, [])

    assert len(then("inbox")) == 3 and not folder.inbox.names()
    assert [(each.entry.kind, each.state) for each in listed(folder)[-4:]] == [
        (kind, "used") for kind in ("audit", "import", "ticket", "import")
    ]
    assert len(folder.series().read("audit")) == audits + 1


def test_the_closed_month_differs_from_the_revised_one(here):
    closed, revised = then("closed-month"), run_json(here, "month 2026-03 --revised --data data")

    assert closed["balance"]["residue_t"] == pytest.approx(0.9)  # That shipment is withdrawn.
    assert revised["balance"]["residue_t"] != pytest.approx(0.9)


def test_a_password_and_a_login_still_hold(here, monkeypatch):
    login = then("login")
    monkeypatch.setattr("time.time", lambda: login["ts"])

    assert Users(here / "data").verified("Erik", PASSWORD).role == "engineer"
    assert Door(here / "data").visitor(login["token"]).name == "Olga"


def test_the_message_that_waits_is_sent_and_the_other_is_not_repeated(here):
    folder = DataFolder(here / "data")
    rules = Rules(folder.plant(), kept := NotificationFile(folder.path).read(), report=None)

    assert rules.due("manager", kept.ts + 180).write().is_alarm
    assert kept.mailboxes["lead"].sent and not rules.due("lead", kept.ts + 180)


def test_influxdb_gets_the_same_lines(here):
    assert sorted(influx_lines(here)) == sorted(then("influx"))


def test_the_pinned_lines_are_read_back_from_influxdb(here, tmp_path):
    with Influxd(tmp_path) as influxd, InfluxStore(influxd.url, "depot") as influx:
        influxd.write(then("influx"))
        assert_same_series(influx, DataFolder(here / "data").series())


# Each format has a version, and a later one is refused


def raised(text):
    changed, count = re.subn(rb'(format"?\s*[:=]\s*)\d', rb"\g<1>9", text, count=1)
    assert count, "it has no version"
    return changed


def raise_version(path):
    if path.suffix == ".sqlite":
        with closing(sqlite3.connect(path)) as db:
            assert db.execute("PRAGMA user_version").fetchone() == (1,)
            db.execute("PRAGMA user_version = 9")
    elif path.suffix == ".npz":
        with zipfile.ZipFile(path) as old:
            members = {name: old.read(name) for name in old.namelist()}
        with zipfile.ZipFile(path, "w") as new:
            for name, content in members.items():
                new.writestr(name, raised(content) if name == "snapshot.json" else content)
    elif path.suffix == ".log":
        text = raised(path.read_bytes().partition(b"\n")[0][9:])
        path.write_bytes(b"%08x %b\n" % (zlib.crc32(text), text))
    else:
        path.write_bytes(raised(path.read_bytes()))


@pytest.mark.parametrize(
    ("pattern", "case"),
    [
        ("plant.toml", "balance"),
        ("study.toml", "study"),
        ("exercise.toml", "exercise"),
        ("attempts/assignments.json", "assignments"),
        ("data/folder.json", "status"),
        ("data/journal/*.log", "journal"),
        ("data/snapshots/*.npz", "learnt"),
        ("data/series.sqlite", "series"),
        ("data/users.json", "users"),
        ("data/notifications.json", "notifications"),
        ("data/whatif/*.toml", "saved-whatifs"),
    ],
)
def test_a_later_format_is_refused(own, pattern, case):
    raise_version(max(own.glob(pattern)))

    with pytest.raises((InputError, AssertionError), match=r"9 is newer"):  # A command asserts.
        (STORED | COMPUTED | ESTIMATED)[case](own)


def test_the_other_formats_have_a_version_too(own):
    """A recording need not name its format: without one, it is of format 1."""
    [attempt] = own.glob(f"attempts/{'?' * 16}.json")
    for path in attempt, *own.glob("data/inbox/*"):
        raise_version(path)
    (own / "rest.jsonl.gz").write_text('{"format": 9}\n')

    with pytest.raises(InputError, match="9 is newer"):
        read_attempt(attempt)
    with pytest.raises(InputError, match="in format 9"):
        STORED["recording"](own)
    assert ["9 is newer" in rejected[1] for _, rejected in STORED["inbox"](own)] == [True] * 3
    assert json.loads((own / "data" / "logins.json").read_bytes())["format"] == 1
    assert then("closed-month")["format"] == 1
    assert all(",schema=1," in line for line in then("influx"))
