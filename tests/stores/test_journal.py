import errno
import math
import os
import time
from contextlib import closing
from pathlib import Path

import pytest

from twin.core.errors import InputError
from twin.core.readings import Reading, Rejected
from twin.stores.journal import Arrived, Imported, Journal, PlantChanged, read_journal, segments

RECORDS = [
    PlantChanged('name = "Süd"\n'),
    Arrived([Reading(1.7e9 + 0.1, "feed", "rate_tph", 0.1 + 0.2)], 1.8e9, 0.25, [7]),
    Imported([Rejected("not a number", "line 2\n\udc80"), Reading(1.7e9, "a", "running", False)]),
    Arrived([Reading(1.7e9, "pet", "audit", {"pet": 1.5}, "bale 7", math.inf)], 1.8e9, 0.0, ["x"]),
    Arrived([Reading(1.7e9, "feed", "rate_tph", None, hold_s=60.0)], 1.8e9, 1.0, []),
]


def written(folder, roll_after=()):
    journal = Journal(folder)
    for number, record in enumerate(RECORDS):
        journal.append(record)
        if number in roll_after:
            journal.roll()
    journal.close()
    return journal


@pytest.mark.parametrize("start", range(6))
def test_records_come_back_exactly_from_any_position_across_packed_files(tmp_path, start):
    written(tmp_path, roll_after=(0, 2))

    assert list(read_journal(tmp_path, start)) == RECORDS[start:]
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".gz", ".gz", ".log"]


def test_a_power_cut_at_any_byte_keeps_every_whole_record(tmp_path):
    written(tmp_path)
    (path,) = tmp_path.iterdir()
    content = path.read_bytes()

    for size in range(0, len(content), 23):
        path.write_bytes(content[:size] + b"\0" * (size % 3))
        whole = content[:size].count(b"\n")
        journal = Journal(tmp_path)
        journal.append(RECORDS[1], sync=False)
        journal.close()

        assert journal.position == whole + 1
        assert list(read_journal(tmp_path)) == [*RECORDS[:whole], RECORDS[1]]


def test_a_failed_write_can_be_tried_again(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    journal = Journal(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", full)
        journal.append(RECORDS[0])
    journal.append(RECORDS[0])
    journal.close()

    assert list(read_journal(tmp_path)) == RECORDS[:1]


def test_a_damaged_record_is_counted_and_the_others_are_kept(tmp_path):
    written(tmp_path)
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes().replace(b"0.30000", b"9.30000"))

    first, damaged, *rest = read_journal(tmp_path)

    assert [first, *rest] == [RECORDS[0], *RECORDS[2:]]
    assert [item.cause for item in damaged.items] == ["journal damaged"]


def test_a_missing_file_is_named(tmp_path):
    written(tmp_path, roll_after=(0, 2))
    (tmp_path / "000000000001.log.gz").unlink()

    with pytest.raises(InputError, match="records 1 to 2 are missing"):
        list(read_journal(tmp_path))


@pytest.mark.parametrize(
    ("age_s", "restarts", "kept"), [(-60, [1, 3], [3]), (-60, [1], [1, 3]), (60, [1, 3], [0, 1, 3])]
)
def test_pruning_takes_old_files_only_up_to_a_snapshot(tmp_path, age_s, restarts, kept):
    written(tmp_path, roll_after=(0, 2)).prune(time.time() - age_s, restarts)

    assert segments(tmp_path) == kept
    assert list(read_journal(tmp_path)) == RECORDS[kept[0] :]


def test_a_file_is_as_old_as_its_last_record_however_late_it_is_packed(tmp_path):
    written(tmp_path)
    os.utime(tmp_path / "000000000000.log", (1.7e9, 1.7e9))
    journal = Journal(tmp_path)
    journal.roll()
    journal.close()

    journal.prune(1.7e9 + 60, restarts=[5])

    assert segments(tmp_path) == [5]


@pytest.mark.parametrize(("age_h", "should_roll"), [(23, False), (25, True)])
def test_restarts_do_not_keep_a_file_open_beyond_its_day(tmp_path, age_h, should_roll):
    with closing(Journal(tmp_path)) as journal:
        journal.append(Arrived([], time.time() - age_h * 3600))
    with closing(Journal(tmp_path)) as journal:
        assert journal.should_roll() == should_roll


def test_a_file_that_windows_is_still_deleting_gives_way_to_its_packed_copy(tmp_path, monkeypatch):
    def denying(path, mode, open=Path.open):
        if path.name == "000000000000.log":
            raise PermissionError(errno.EACCES, "Access is denied")
        return open(path, mode)

    written(tmp_path, roll_after=(2,))
    monkeypatch.setattr(Path, "open", denying)

    assert list(read_journal(tmp_path)) == RECORDS
