import json

import pytest
from paho.mqtt.subscribe import simple

from benchmarks.forecast import forecast_coverage
from tests.mosquitto import Mosquitto, wait_for
from tests.service import feed
from tests.service.feed import PLANT, messages, send, service, status
from tests.tracking.alarms.test_monitor import SORTER, Site
from twin.core.readings import Reading
from twin.model.plantfile import parse_plant
from twin.service.replay import replay_folder
from twin.stores.folder import DataFolder
from twin.tracking.forecast import forecast

SHORT_SHIFT = '[calendar]\nshifts = [{ name = "Day", start = "06:00", end = "07:00" }]\n'


@pytest.fixture
def site():
    return Site(parse_plant(SORTER + SHORT_SHIFT))


def test_a_line_that_never_stops_makes_its_rate_times_the_time_left(site):
    told = forecast(site.tracker.state)
    low, middle, high = told["feed_t"]
    pet = told["products"]["pet"]

    assert told["until"] == site.run.start + 3600
    assert low < 4 * 50 / 60 < high < 1.1 * low
    assert pet["mass_t"][1] == pytest.approx(0.4 * 0.95 * middle, rel=0.1)
    assert pet["bales"][1] == pytest.approx(pet["mass_t"][1] / 0.1, abs=1.5)
    assert (pet["full_in_s"], pet["full_chance"]) == (None, 0)
    assert pet["miss_grade_chance"] < 0.05
    assert told == json.loads(json.dumps(forecast(site.tracker.state)))


def test_it_tells_when_a_bunker_fills_behind_a_broken_baler():
    repair = 'failure = { mtbf_min = 1e9, mttr_min = 60, distribution = "fixed" }\nbale_s'
    site = Site(parse_plant(SORTER.replace("bale_s =", repair + " =") + SHORT_SHIFT))
    site.run.stop("press", 3600)
    site.follow(minutes=2)
    told = forecast(site.tracker.state)
    while site.run.baling.level("pet") < 0.99:
        site.run.run(5)

    pet = told["products"]["pet"]
    assert pet["full_chance"] == 1
    assert pet["full_in_s"] == pytest.approx(site.run.ts - told["ts"], abs=150)
    assert pet["room_s"] == pytest.approx(site.run.ts - told["ts"], rel=0.1)


def test_a_dirty_bale_is_expected_to_miss_its_grade(site):
    site.run.line.set_drift("nir", site.run.plant.grid.vector({"hdpe": 3.5}))
    site.follow(minutes=45)

    told = forecast(site.tracker.state)
    assert told["products"]["pet"]["miss_grade_chance"] > 0.8


def test_the_intervals_mostly_hold_a_hidden_plants_output():
    found = forecast_coverage(parse_plant(SORTER + SHORT_SHIFT), range(3))["mass_t"]

    assert found["coverage"] >= 0.6
    assert found["width"] < 0.5


def test_a_live_twin_forecasts_alarms_on_silence_and_publishes_both(tmp_path):
    settings = "lateness_s = 0.5\nsilent_after_s = 2\npublish = true"
    plant, data = PLANT.replace("lateness_s = 120", settings), tmp_path / "data"
    made = feed.readings(100, start_s=6 * 3600 + 1800)

    def retained(topic):
        message = simple(f"twin/two-stage/{topic}", hostname="127.0.0.1", port=broker.port)
        return json.loads(message.payload)

    def silence():
        return [a["state"] for a in status(data)["now"].get("alarms", ()) if a["kind"] == "no_data"]

    with Mosquitto(tmp_path) as broker, service(broker, data, plant):
        send(broker, messages(made))
        wait_for(lambda: status(data)["newest_ts"] == made[-1].ts)
        wait_for(lambda: silence() == ["unacknowledged"])
        DataFolder(data).enter(Reading(made[-1].ts, "feed", "acknowledge", "", "no_data/feed"))
        wait_for(lambda: silence() == ["acknowledged"])
        assert not status(data)["health"]["ok"]
        told = wait_for(lambda: status(data).get("forecast"), 180)

        wait_for(lambda: retained("forecast") == {"format": 1} | told)
        assert retained("alarms")["alarms"][0]["id"] == "no_data/feed"
        assert retained("estimates")["products"]["bottle_bales"]["purity"] > 0.9

    replay_folder(plant, DataFolder(data), tmp_path / "again")
    assert status(tmp_path / "again")["now"]["alarms"] == status(data)["now"]["alarms"]
