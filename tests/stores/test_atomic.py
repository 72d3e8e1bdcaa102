import os
from pathlib import Path

import pytest

from twin.stores.atomic import replacing


def save(path, monkeypatch, refusals):
    """As on Windows, where a file that someone reads cannot be replaced."""
    replace, turns = Path.replace, iter(range(refusals))

    def replace_when_free(draft, target):
        if next(turns, None) is not None:
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", replace_when_free)
    monkeypatch.setattr("twin.stores.atomic._PAUSES_S", (0, 0, 0))
    path.write_bytes(b"old")
    with replacing(path) as file:
        file.write(b"new")


def test_a_reader_that_lets_go_is_waited_for(tmp_path, monkeypatch):
    save(tmp_path / "index", monkeypatch, refusals=2)
    assert (tmp_path / "index").read_bytes() == b"new"


def test_a_reader_that_stays_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    with pytest.raises(PermissionError):
        save(tmp_path / "index", monkeypatch, refusals=100)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_all_of_a_file_is_on_disk_before_it_gets_its_name(tmp_path, monkeypatch):
    path, synced = tmp_path / "index", []
    monkeypatch.setattr(
        os, "fsync", lambda fd: synced.append((os.fstat(fd).st_size, path.exists()))
    )
    with replacing(path) as file:
        file.write(b"new")
    assert synced[0] == (3, False)
