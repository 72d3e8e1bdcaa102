"""``twin backup``, ``restore``, ``verify`` and ``repair``, as a user types them."""

import errno
import os
import shutil
import stat
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.mosquitto import Mosquitto, wait_for
from tests.saved.commands import run
from tests.service import feed
from tests.service.feed import PLANT, T0, counted, figures, messages, send, service
from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.service.live import Service
from twin.service.repair import verify
from twin.service.replay import replay, replay_folder
from twin.stores.backup import back_up
from twin.stores.folder import DataFolder


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    replay(PLANT, feed.readings(300), path := tmp_path_factory.mktemp("followed") / "data")
    return path


@pytest.fixture
def here(tmp_path, followed):
    shutil.copytree(followed, tmp_path / "data")
    return tmp_path


def refused(here, line, code, complaint):
    with pytest.raises(AssertionError, match=f"(?s)ended with {code}: .*{complaint}"):
        run(here, line)


def listed(path):
    skipped = (".lock", "-shm", "-wal")
    return {each.relative_to(path) for each in path.rglob("*") if not each.name.endswith(skipped)}


def test_a_backup_restores_all_files_with_their_modes_and_times(here):
    data = here / "data"
    DataFolder(data).enter(Reading(T0, "bottle_bales", "audit", {"bottles": 9.0}))
    (data / "notes").mkdir(0o700)
    (data / "notes" / "users.json").write_text("secret")
    (data / "notes" / "users.json").chmod(0o600)
    journal = Path("journal", "000000000000.log")
    os.utime(data / journal, (1.7e9, 1.7e9))

    run(here, "backup --data data --out monday.zip")
    run(here, "restore monday.zip --data new")

    assert listed(here / "new") == listed(data)
    assert (here / "new" / "notes" / "users.json").read_text() == "secret"
    assert (here / "new" / journal).stat().st_mtime == 1.7e9
    assert run(here, "status --data new") == run(here, "status --data data")
    assert run(here, "verify --data new") == "new is sound\n"
    if sys.platform != "win32":
        names = "monday.zip", "new/notes/users.json", "new/notes"
        assert [stat.S_IMODE((here / n).stat().st_mode) for n in names] == [0o600, 0o600, 0o700]


def test_backups_of_a_twin_that_is_writing_are_sound_and_go_on(tmp_path, monkeypatch):
    monkeypatch.setattr("twin.stores.journal.SEGMENT_BYTES", 1)
    made, data = feed.readings(900), tmp_path / "data"

    def snapshot_each_turn(self, began, take=Service._take_batch):
        take(self, began)
        self._recorder.write_snapshot()

    def send_in_parts():
        for start in range(0, len(made), 30):
            send(broker, messages(made[start : start + 30]))

    monkeypatch.setattr(Service, "_take_batch", snapshot_each_turn)
    with Mosquitto(tmp_path) as broker, service(broker, data), ThreadPoolExecutor(1) as pool:
        sending = pool.submit(send_in_parts)
        for number in range(5):
            wait_for(
                lambda n=number: (
                    len(DataFolder(data).snapshots.positions()) > 2 * n or sending.done()
                )
            )
            back_up(DataFolder(data), tmp_path / f"{number}.zip")
            assert verify(data).damaged == []
        sending.result()
        wait_for(lambda: counted(data) == len(made))

    whole = list(DataFolder(data).journal())
    for number in range(5):
        run(tmp_path, f"restore {number}.zip --data {number}")
        copy = DataFolder(tmp_path / str(number))
        records = list(copy.journal())
        assert records == whole[: len(records)] and verify(copy.path).damaged == []
        assert figures(replay(PLANT, [], copy.path)) == figures(replay_folder(PLANT, copy))


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("backup --data nowhere --out new.zip", "nowhere: not a data folder"),
        ("backup --data data --out old.zip", "old.zip exists"),
        ("backup --data data --out data/journal/new.zip", "inside the data folder"),
        ("backup --data data --out data/folder.json --force", "inside the data folder"),
        ("backup --data data --out nowhere/new.zip", "there is no folder"),
        ("backup --data data --out data", "is a folder"),
        ("restore old.zip --data data", "not an empty folder"),
        ("restore old.zip --data new", "not a backup of a data folder"),
        ("restore none.zip --data new", "none.zip: No such file"),
        ("verify --data nowhere", "not a data folder"),
        ("repair --data .", "not a data folder"),
        ("repair --data old.zip", "not a data folder"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(here, line, complaint):
    (here / "old.zip").write_text("old")
    before = listed(here)

    refused(here, line, 2, complaint)

    assert (listed(here), (here / "old.zip").read_text()) == (before, "old")
    assert not (here / "repair.lock").exists()


def test_a_full_disk_leaves_the_earlier_backup_and_no_part_of_a_new_one(here, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (here / "old.zip").write_text("old")
    before = listed(here)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "copyfileobj", full)
        refused(here, "backup --data data --out old.zip --force", 1, "old.zip: No space")

    assert (listed(here), (here / "old.zip").read_text()) == (before, "old")
    assert "Wrote old.zip" in run(here, "backup --data data --out old.zip --force")


def test_a_file_that_appears_during_a_backup_is_not_replaced(here):
    (here / "b.zip").write_text("theirs")

    with pytest.raises(InputError, match="is left as it is"):
        back_up(DataFolder(here / "data"), here / "b.zip")

    assert (here / "b.zip").read_text() == "theirs"


def test_a_damaged_backup_makes_no_folder(here):
    run(here, "backup --data data --out b.zip")
    content = (here / "b.zip").read_bytes()
    (here / "b.zip").write_bytes(content[:3000] + bytes(100) + content[3100:])

    refused(here, "restore b.zip --data new", 2, "it is damaged")

    assert not (here / "new").exists()


def test_verify_exits_with_1_until_the_folder_is_repaired(here):
    before = run(here, "status --data data")
    (here / "data" / "series.sqlite").write_bytes(b"rubbish" * 1000)

    refused(here, "verify --data data", 1, "")
    run(here, "backup --data data --out damaged.zip")

    assert "series.sqlite: the database is damaged" in run(here, "repair --data data")
    assert run(here, "repair --data data") == "data is sound, and nothing was changed\n"
    assert run(here, "verify --data data") == "data is sound\n"
    assert run(here, "status --data data") == before
