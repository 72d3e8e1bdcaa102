"""Wrong passwords are counted by user, however the name is typed."""

from types import SimpleNamespace

import pytest

from twin.core.errors import InputError
from twin.dashboard.common import passwords


def test_other_capitals_or_spaces_in_a_name_give_no_more_tries(tmp_path, monkeypatch):
    monkeypatch.setattr(passwords, "time", SimpleNamespace(monotonic=lambda: 0.0, sleep=float))
    door = passwords.Door(tmp_path)
    monkeypatch.setattr(door.users, "verified", lambda *_: None)  # Without the slow hash.
    for name in ("Anna B", "anna b", "ANNA B", "Anna  B", " anNa B"):
        with pytest.raises(InputError, match="name or password is wrong"):
            door.sign_in(name, "open barley")

    with pytest.raises(InputError, match="try again in 5 s"):
        door.sign_in("annA B", "open barley")
