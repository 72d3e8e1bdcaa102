import os
from pathlib import Path

import pytest

from twin.cli.secrets import make_secrets
from twin.core.errors import InputError

FOLDER = Path("deploy", "secrets")


def contents():
    return {file.name: file.read_text() for file in FOLDER.glob("[a-z]*")}


def test_secrets_are_distinct_private_and_made_only_once(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"folder that holds"):
        make_secrets()
    Path("docker-compose.yml").touch()
    (FOLDER / "influx_token").mkdir(parents=True)  # As Docker leaves it after a start too early.

    make_secrets()
    first = contents()
    assert len(set(first.values())) == 6
    assert min(map(len, first.values())) >= 20
    assert os.name == "nt" or FOLDER.stat().st_mode & 0o077 == 0
    shown = capsys.readouterr().out
    assert not any(secret in shown for secret in first.values())

    (FOLDER / "viewer_password").unlink()
    make_secrets()
    assert [name for name, now in contents().items() if now != first[name]] == ["viewer_password"]
