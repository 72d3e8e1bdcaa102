"""Advice on a live twin, in Chromium: from the overview to its outcome."""

import re

import pytest
from playwright.sync_api import expect

from tests.advice.yard import START, yard
from tests.browser import assert_no_exception, figure, go_to, press, serving
from tests.dashboard.visitor import Visitor
from tests.mosquitto import Mosquitto, wait_for
from tests.service.feed import service, status
from twin.emulation.emulator import emulate
from twin.feeds.mqtt.publisher import Publisher
from twin.model.plantfile import parse_plant
from twin.service.entries import listed
from twin.service.replay import replay, replay_folder
from twin.stores.folder import DataFolder

PICKERS = "units.cabin.pickers"
TEXT = yard({PICKERS: 4, "units.cabin.name": "<b>Cabin</b>"})


def test_advice_is_taken_and_its_outcome_is_added_up(page, tmp_path):
    """Two of four pickers have nothing to do, at 20 EUR an hour each."""

    def run(pickers, start_h, hours):
        plant = parse_plant(yard({PICKERS: pickers}))
        with Publisher(broker.url, plant) as publisher:
            for reading in emulate(plant, hours, 1, START + 3600 * start_h):
                publisher.publish(reading)

    data = tmp_path / "data"
    with (
        Mosquitto(tmp_path) as broker,
        service(broker, data, TEXT),
        serving("dashboard", "--data", data, "--port", 0) as served,
    ):
        run(4, 0, 0.5)
        page.goto(served.url)
        card = page.locator(".alarm-card.advice")
        expect(card).to_contain_text("Take 2 pickers off <b>Cabin</b>: 2 in all.")
        expect(card).to_contain_text(re.compile(r"\+\d\d EUR an hour \(\+\d+ to \+\d\d\)"))

        go_to(page, "Advice")
        press(page, "Take", times=2)
        expect(page.get_by_text("Leave it as it is")).to_be_visible()
        expect(page.get_by_role("cell", name="Its outcome comes after 2 hours")).to_be_visible()
        wait_for(lambda: status(data)["now"]["units"]["cabin"].get("settings") == {"pickers": 2})
        run(2, 0.501, 2.1)

        expect(page.get_by_role("cell", name="over 2 h")).to_be_visible()
        assert float(figure(page, "advice_gain").inner_text().split()[0]) == pytest.approx(
            80, abs=10
        )
        expect(figure(page, "advice_taken")).to_have_text("1")
        go_to(page, "Entries")
        expect(page.get_by_text("Outcome of advice")).to_be_visible()
        assert_no_exception(page)

    folder = DataFolder(data)
    assert sorted(each.entry.kind for each in listed(folder)) == ["advice_outcome", "advice_taken"]
    assert replay_folder(TEXT, folder)["products"] == folder.status()["products"]


@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        (0.995, ["Bottles is off grade", "No control can bring Bottles into grade", "Look at"]),
        (0.9785, ["Take an audit of Bottles"]),
    ],
)
def test_a_product_in_doubt_gets_a_next_step_though_no_alarm_is_on(
    tmp_path, monkeypatch, limit, expected
):
    """Its purity is 97.9 %."""
    grades = [{"name": "A", "min_purity": limit, "price_per_t": 300}]
    text = yard({"products.bottles.grades": grades, "alarms.off": ["purity"]})
    replay(text, emulate(parse_plant(text), 0.5, 1, START), tmp_path / "data")
    visitor = Visitor(monkeypatch, "Advice", tmp_path / "data")

    wait_for(lambda: visitor.run() or "calculating advice" not in visitor.text)
    assert [each for each in expected if each not in visitor.text] == []
