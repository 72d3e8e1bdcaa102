import pytest

from tests.browser import browser, page  # noqa: F401


@pytest.fixture(autouse=True)
def no_passwords(monkeypatch):
    for role in ("OPERATOR", "VIEWER"):
        monkeypatch.delenv(f"TWIN_{role}_PASSWORD", raising=False)
