"""Files that earlier versions saved. They are never rewritten: a new format gets a new folder."""

import json
import shutil

import pytest

import twin
from tests.saved.pinned import FILES
from twin.core.readings import Reading
from twin.service.replay import replay, replay_folder
from twin.stores.folder import DataFolder


@pytest.fixture
def saved(tmp_path):
    shutil.unpack_archive(FILES / "data.zip", tmp_path / "data")
    results = json.loads((FILES / "results.json").read_text())
    return FILES, DataFolder(tmp_path / "data"), results


def test_the_plant_file_and_the_recording_give_the_same_tonnes(saved):
    files, _, then = saved

    now = twin.replay(files / "plant.toml", files / "recording.jsonl.gz").json

    assert now["feed_t"] == pytest.approx(then["feed_t"], rel=1e-9)
    assert now["readings"]["accepted"] == then["readings"]["accepted"] > 500


def test_the_data_folder_has_its_totals_series_and_journal(saved):
    _, folder, then = saved

    assert folder.status()["products"] == then["products"]
    with folder.series() as series:
        assert series.read("line")["feed_kg"].sum() == pytest.approx(1000 * then["feed_t"])
        assert len(series.read("bale")) == then["products"]["bottle_bales"]["bales"] > 0
        assert len(series.read("audit")) == 1
    again = replay_folder(folder.plants()[-1].text, folder)
    assert again["feed_t"] == pytest.approx(then["feed_t"], rel=1e-9)


def test_the_twin_goes_on_from_the_data_folders_snapshot(saved):
    _, folder, then = saved
    start = folder.status()["newest_ts"] + 1
    more = [Reading(start + s, "feed", "rate_tph", 6.0) for s in range(0, 601, 60)]

    now = replay(folder.plants()[-1].text, more, folder.path)

    assert now["feed_t"] == pytest.approx(then["feed_t"] + 1.0, abs=0.01)
    made_t = sum(product["mass_t"] for product in now["products"].values())
    assert made_t + now["in_process_t"] == pytest.approx(now["feed_t"], rel=1e-9)
