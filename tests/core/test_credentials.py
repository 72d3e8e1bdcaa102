import pytest

from twin.core.credentials import from_environment
from twin.core.errors import InputError


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_read_as_editors_and_powershell_save_it(tmp_path, monkeypatch, encoding):
    (tmp_path / "secret").write_bytes("pä ss \r\n".encode(encoding))
    monkeypatch.setenv("WORD_FILE", str(tmp_path / "secret"))
    assert from_environment("WORD") == "pä ss"


def test_an_empty_variable_is_unset(monkeypatch):
    monkeypatch.setenv("WORD", "")
    assert from_environment("WORD") is None
    monkeypatch.setenv("WORD", "open")
    assert from_environment("WORD") == "open"


def test_mistakes_are_named_without_the_secret(tmp_path, monkeypatch):
    monkeypatch.setenv("WORD_FILE", "sesame")
    with pytest.raises(InputError, match="WORD_FILE: cannot read") as refusal:
        from_environment("WORD")
    assert "sesame" not in str(refusal.value)

    (tmp_path / "secret").write_text("\n")
    monkeypatch.setenv("WORD_FILE", str(tmp_path / "secret"))
    with pytest.raises(InputError, match="empty"):
        from_environment("WORD")

    monkeypatch.setenv("WORD", "sesame")
    with pytest.raises(InputError, match="not both"):
        from_environment("WORD")
