import pytest

from tests.mosquitto import Mosquitto


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture(autouse=True)
def quick_status(monkeypatch):
    """These tests wait for the status at every step. A twin in another process keeps its pace."""
    monkeypatch.setattr("twin.service.live._REPORT_EVERY_S", 0.15)
    monkeypatch.setattr("twin.service.live._POLL_S", 0.05)
