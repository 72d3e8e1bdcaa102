"""Simulations that are fed from tickets, and prices that have dates."""

import json

import pytest
from typer.testing import CliRunner

from tests import works
from tests.works import at
from twin.cli import app
from twin.core.book import Ticket
from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.feeds.files.recordings import read_recording
from twin.model.plantfile import changed_text, load_plant, parse_plant
from twin.service.stock import Stock

DAY = "2026-03-02"
SUPPLIERS = """
[suppliers.Bottles]
also_called = ["BTL Ltd"]
composition = { pet = 1.0 }

[suppliers.Rubbish]
composition = { rejects = 1.0 }
"""
TICKETS = [
    Ticket(at(DAY, 5), "btl ltd", 2000.0, "1"),
    Ticket(at(DAY, 6.1), "Rubbish", 1000.0, "2"),
    Ticket(at(DAY, 7.75), "Bottles", 4000.0, "3"),
]


@pytest.fixture
def twin(tmp_path):
    (plant := tmp_path / "works.toml").write_text(works.TEXT + SUPPLIERS)
    tickets = works.ticket_file(tmp_path / "tickets.csv", TICKETS)

    def twin(command, *more):
        words = [command, plant, "--tickets", tickets, *more]
        return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)

    return twin


def test_the_line_gets_each_load_with_its_mix_and_waits_when_none_is_left(twin):
    """Of the last load, a quarter of an hour's feed is taken before the shift ends."""
    results = json.loads(twin("simulate", "--hours", 4, "--json").stdout)
    made = [product["materials_t"] for product in results["products"].values()]
    assert results["feed_t"] == pytest.approx(2 + 1 + 1.5, abs=0.01)
    assert sum(each["rejects"] for each in made) == pytest.approx(1.0, abs=0.1)
    assert sum(each.get("hdpe", 0) for each in made) < 0.001


def test_an_emulated_plant_sends_its_tickets(twin, tmp_path):
    twin("emulate", "--hours", 3, "--out", path := tmp_path / "day.jsonl")
    sent = list(read_recording(path, parse_plant(works.TEXT)))
    assert [Ticket.of(each) for each in sent if each.signal == "ticket"] == TICKETS
    with pytest.raises(InputError, match="no ticket is from the 8 hours"):
        twin("simulate", "--start", "2026-04-01")


def dated(**price):
    return changed_text(works.TEXT, {"prices": [{"since": "2026-03-03", **price}]})


def test_a_bale_has_the_price_of_its_day(tmp_path):
    truth, text = works.run(DAY, 2), dated(product="bottles", grade="A", price_per_t=1000)
    sent = [r for r in truth.readings if isinstance(r, Reading)]
    bales = Stock(works.followed(tmp_path / "data", sent, text)).made("bottles")
    prices = {
        (b.ts > at(DAY, 24), round(b.price / b.mass_kg * 1000)) for b in bales if b.grade == "A"
    }
    assert prices == {(False, 300), (True, 1000)}


def test_a_study_takes_todays_price_unless_it_sets_another(tmp_path):
    rows = [
        {"since": f"{year}-01-01", "gate_fee_per_t": fee}
        for year, fee in ((2099, 9), (2021, 7), (2020, 5))
    ]
    (path := tmp_path / "works.toml").write_text(changed_text(works.TEXT, {"prices": rows}))
    assert load_plant(path).economics.gate_fee_per_t == 7
    assert load_plant(path, ["economics.gate_fee_per_t=1"]).economics.gate_fee_per_t == 1


@pytest.mark.parametrize(
    ("price", "says"),
    [
        ({"product": "botles", "price_per_t": 1}, "did you mean 'bottles'"),
        ({"product": "bottles", "grade": "Z", "price_per_t": 1}, "unknown grade"),
        ({"product": "bottles"}, "either product and price_per_t"),
        ({"product": "bottles", "price_per_t": 1, "gate_fee_per_t": 1}, "either product"),
    ],
)
def test_a_wrong_price_is_refused(price, says):
    with pytest.raises(InputError, match=says):
        parse_plant(dated(**price))
